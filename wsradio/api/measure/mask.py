"""Checking a transmitter against a spectral mask."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

from measure.masks.analysis.analyser import Detector, Method
from measure.masks.library import choose_mask
from measure.masks.mask import Band, Target
from measure.masks.report import MaskResult, report
from measure.masks.sources.measurement import Measurement, before_loss
from measure.plans import load_plan
from radio.interface import Radio
from radio.recordings.opening import is_recording
from radio.recordings.playback import RecordingRadio
from radio.sources import RadioSet, names_radio
from radio.transmission import Transmission
from wscore.arguments import check_choice, check_range, refuse_given
from wscore.files.output import write_json
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wsradio.api.bands import Channels, reserved_warnings
from wsradio.api.measure.mask_sources import Aim, Check
from wsradio.api.outputs import check_outputs
from wsradio.api.radios.transmit import MAX_DURATION_S, keyed, ofdm_for, open_transmitter
from wsradio.api.tuning import check_tuning

_MOST_DB = 300.0
_MAX_DWELL_S = 86_400.0
_MAX_KEYED_DWELL_S = 60.0


def mask(
    source: FilePath | None = None,
    *,
    channel: Channels | None = None,
    plan: FilePath = "us",
    centre_hz: float | None = None,
    width_hz: float | None = None,
    mask: FilePath = "fcc-2008",
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    eirp_dbm: float | None = None,
    detector: Detector = "average",
    gate: bool = True,
    loss_db: float = 0.0,
    noise: FilePath | None = None,
    full_scale_dbm: float | None = None,
    rbw_hz: float | None = None,
    level_column: str | None = None,
    table: TableOptions | None = None,
    dwell_s: float | None = None,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    bias_tee: bool = False,
    transmitter: str | None = None,
    tx_power_dbm: float | None = None,
    tx_gain_db: float | None = None,
    allow_transmit: bool = False,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> MaskResult:
    """Judge what a recording, an analyser's trace or a live radio shows of one channel against a mask.

    The band is `channel` (30, or "30-31" when bonded), or `centre_hz` and `width_hz`. A recording's own
    channel is the default. `mask` is a name or a file; `l_db` and `alpha_db_per_mhz` shape "paper", and
    `eirp_dbm` picks the class of "fcc-fixed". `loss_db` lies between the transmitter and the receiver.
    `noise` was measured in the same way with the transmitter off. `full_scale_dbm` calibrates a source
    that has no calibration, and `rbw_hz`, `level_column` and `table` describe a trace. `frequency_hz` and
    `sample_rate_hz` describe a raw recording. A `transmitter` is keyed with the test waveform while a live
    radio listens. The result is saved as JSON in `output`, and drawn in `plot`.
    """
    check_outputs([source, noise, mask, plan], output, plot=plot)
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    check_range("--loss", loss_db, -_MOST_DB, _MOST_DB, "dB")
    check_range("--full-scale", full_scale_dbm, -_MOST_DB, _MOST_DB, "dBm")
    check_range("--rbw", rbw_hz, 1, 1e8, "Hz")
    check_range("--dwell", dwell_s, 1e-6, _MAX_DWELL_S if transmitter is None else _MAX_KEYED_DWELL_S, "s")
    check_choice("detector", detector, ("average", "peak"))
    choice = choose_mask(mask, l_db=l_db, alpha_db_per_mhz=alpha_db_per_mhz, eirp_dbm=eirp_dbm)
    aim = Aim(choice, load_plan(plan), channel, centre_hz, width_hz)
    live = names_radio(source)
    scan = None if source is None or live or is_recording(source) else source

    if transmitter is None:
        refuse_given({"--tx-power": tx_power_dbm, "--tx-gain": tx_gain_db}, "--transmitter")
    if not live:
        refuse_given(
            {"--gain": gain_db, "--bias-tee": bias_tee, "--transmitter": transmitter}, "a live radio"
        )
    elif aim.names_band:
        refuse_given({"--frequency": frequency_hz}, "a recording", "A live radio is tuned to suit the band.")
    if scan is None:
        refuse_given({"--rbw": rbw_hz, "--level-column": level_column}, "an analyser's trace")
    else:
        refuse_given(
            {"--frequency": frequency_hz, "--rate": sample_rate_hz, "--dwell": dwell_s}, "I/Q samples"
        )

    def check_at(tuned_hz: float | None) -> Check:
        method = Method(detector, gate, full_scale_dbm)
        return Check(aim.target(tuned_hz), method, noise, dwell_s, on_progress or (lambda _: None))

    with RadioSet() as radios:
        if scan is not None:
            check, name = check_at(None), os.fspath(scan)
            measurement = check.of_scan(scan, rbw_hz, level_column, table)
        else:
            radio = radios.open(
                source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
            )
            name = radio.info.source
            if isinstance(radio, RecordingRadio):
                tunings = radio.info.recorded_tunings
                check = check_at(tunings[0].frequency_hz if len(tunings) == 1 else None)
                measurement = check.of_recording(radio, frequency_hz, sample_rate_hz)
            else:
                check, key = check_at(frequency_hz), None
                if transmitter is not None:
                    sender = open_transmitter(radios, transmitter, allow_transmit)
                    key = _key(sender, check.target.band, tx_power_dbm, tx_gain_db)
                measurement = check.of_radio(radio, sample_rate_hz, gain_db, key, loss_db)
                if key:
                    measurement = _with_keying_warnings(measurement, aim, check.target, loss_db)
    result = report(before_loss(measurement, loss_db), check.target, detector if scan is None else None, name)
    _save(result, output, plot)
    return result


def _key(
    sender: Radio, band: Band, power_dbm: float | None, gain_db: float | None
) -> Callable[[float], AbstractContextManager[Transmission]]:
    """Sends the test waveform for at most the seconds asked, and never for longer than `transmit` would."""
    waveform = ofdm_for(sender, band)
    return lambda limit_s: keyed(
        sender, waveform, band.centre_hz, power_dbm, gain_db, min(limit_s, MAX_DURATION_S)
    )


def _with_keying_warnings(measurement: Measurement, aim: Aim, target: Target, loss_db: float) -> Measurement:
    warnings = reserved_warnings(aim.plan, target.band.low_hz, target.band.high_hz)
    if measurement.keyed_dbm is None and not loss_db and target.mask.reference == "absolute":
        warnings += ("No --loss is given, so the limits are held against the level at the receiver.",)
    return replace(measurement, warnings=measurement.warnings + warnings)


def _save(result: MaskResult, output: FilePath | None, plot: FilePath | None) -> None:
    if output is not None:
        write_json(output, result.to_json())
    if plot is not None:
        from wsradio.plots.mask import plot_mask

        plot_mask(result, plot)
