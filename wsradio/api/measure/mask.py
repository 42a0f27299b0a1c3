"""Checking a transmitter against a spectral mask."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from measure.masks.analysis.analyser import Detector, Hop, Method
from measure.masks.library import MaskChoice, PaperChoice, choose_mask
from measure.masks.mask import Band, Target
from measure.masks.report import MaskResult, report
from measure.masks.sources.live import DEFAULT_DWELL_S, Bench, measure_live
from measure.masks.sources.measurement import Measurement, hears_like, join_hops, with_noise_hops
from measure.masks.sources.stored import recorded_hops, scan_measurement
from measure.masks.trace import with_noise
from measure.plans import ChannelPlan, load_plan
from measure.scans import read_scan
from radio.recordings.opening import is_recording, open_recording
from radio.recordings.playback import RecordingRadio
from radio.sources import RadioSet, names_radio
from wscore.arguments import check_choice, check_range, refuse_given
from wscore.errors import FileError, InputError
from wscore.files.output import RESULT_VERSION, write_json
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import format_frequency, from_db
from wsradio.api.bands import Channels, choose_band
from wsradio.api.outputs import check_outputs
from wsradio.api.radios.transmit import keyed, ofdm_for, open_transmitter

_MOST_DB = 300.0
_MAX_DWELL_S = 86_400.0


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
    that has no calibration, and `rbw_hz` and `table` describe a trace. `frequency_hz` and
    `sample_rate_hz` describe a raw recording. A `transmitter` is keyed with the test waveform while a live
    radio listens. The result is saved as JSON in `output`, and drawn in `plot`.
    """
    check_outputs([source, noise, mask, plan], output, plot=plot)
    for option, level_db in (("--loss", loss_db), ("--full-scale", full_scale_dbm), ("--gain", gain_db)):
        check_range(option, level_db, -_MOST_DB, _MOST_DB, "dB")
    for option, hertz in (("--rbw", rbw_hz), ("--frequency", frequency_hz), ("--rate", sample_rate_hz)):
        check_range(option, hertz, 1, 1e12, "Hz")
    check_range("--dwell", dwell_s, 1e-6, _MAX_DWELL_S, "s")
    check_choice("detector", detector, ("average", "peak"))
    choice = choose_mask(mask, l_db=l_db, alpha_db_per_mhz=alpha_db_per_mhz, eirp_dbm=eirp_dbm)
    aim = partial(_target, choice, load_plan(plan), channel, centre_hz, width_hz)
    method, progress = Method(detector, gate, full_scale_dbm), on_progress or (lambda _: None)
    if transmitter is None:
        refuse_given({"--tx-power": tx_power_dbm, "--tx-gain": tx_gain_db}, "--transmitter")
    if source is not None and not names_radio(source):
        refuse_given(
            {"--gain": gain_db, "--bias-tee": bias_tee, "--transmitter": transmitter}, "a live radio"
        )
    if source is not None and not names_radio(source) and not is_recording(source):
        refuse_given(
            {"--frequency": frequency_hz, "--rate": sample_rate_hz, "--dwell": dwell_s}, "I/Q samples"
        )
        target = aim(None)
        measurement = _measure_scan(source, noise, target, method, rbw_hz, table)
        return _deliver(report(_before_loss(measurement, loss_db), target, detector), output, plot)
    refuse_given({"--rbw": rbw_hz}, "an analyser's trace")
    with RadioSet() as radios:
        radio = radios.open(
            source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        )
        if isinstance(radio, RecordingRadio):
            tunings = radio.info.recorded_tunings
            target = aim(tunings[0].frequency_hz if len(tunings) == 1 else None)
            noises = _noise_hops(noise, target, method, frequency_hz, sample_rate_hz)
            hops = recorded_hops(radio, target, method, dwell_s, progress)
            if noise is not None and not any(hears_like(hop, quiet) for hop in hops for quiet in noises):
                raise FileError(noise, "it was recorded at another gain", "Record both at the same gain.")
            measurement = join_hops([with_noise_hops(hop, noises) for hop in hops], target)
        else:
            target = aim(frequency_hz)
            noises = _noise_hops(noise, target, method, None, None)
            gain_db = _live_gain_db(gain_db, noise, noises, full_scale_dbm)
            bench = Bench(radio, target, method, dwell_s or DEFAULT_DWELL_S, sample_rate_hz, gain_db, noises)
            if transmitter is not None:
                sender = open_transmitter(radios, transmitter, allow_transmit)
                signal = ofdm_for(sender, target.band), target.band.centre_hz
                bench = replace(bench, keyed=partial(keyed, sender, *signal, tx_power_dbm, tx_gain_db))
            measurement = measure_live(replace(bench, on_progress=progress))
    return _deliver(report(_before_loss(measurement, loss_db), target, detector), output, plot)


def _deliver(result: MaskResult, output: FilePath | None, plot: FilePath | None) -> MaskResult:
    if output is not None:
        write_json(output, {"version": RESULT_VERSION, **result.to_json()})
    if plot is not None:
        from wsradio.plots.mask import plot_mask

        plot_mask(result, plot)
    return result


def _target(
    choice: MaskChoice | PaperChoice,
    plan: ChannelPlan,
    channel: Channels | None,
    centre_hz: float | None,
    width_hz: float | None,
    tuned_hz: float | None,
) -> Target:
    """With no band named, it is the channel that the source is tuned to, or is centred on the tuning."""
    if channel is None and centre_hz is None and tuned_hz is not None:
        here = plan.touching(tuned_hz - 1, tuned_hz + 1)
        in_one_channel = len(here) == 1 and width_hz is None and choice.width_hz is None
        centre_hz = here[0].centre_hz if in_one_channel else tuned_hz
    band = choose_band(
        plan, channel, centre_hz, choice.width_hz if width_hz is None else width_hz, "--centre"
    )
    if choice.width_hz:
        band = Band(band.low_hz, band.high_hz, band.width_hz)
    return Target(choice.on(band), band)


def _measure_scan(
    source: FilePath,
    noise: FilePath | None,
    target: Target,
    method: Method,
    rbw_hz: float | None,
    table: TableOptions | None,
) -> Measurement:
    measurement = scan_measurement(read_scan(source, table), target, method, rbw_hz)
    if noise is None:
        return measurement
    if is_recording(noise):
        raise FileError(noise, "this is a recording, and the source is a trace", "Measure both the same way.")
    quiet = scan_measurement(read_scan(noise, table), target, method, rbw_hz).trace
    _check_overlap(noise, bool(quiet.covered[target.cells(target.low_hz, target.high_hz)].any()), target)
    return replace(measurement, trace=with_noise(measurement.trace, quiet))


def _noise_hops(
    noise: FilePath | None, target: Target, method: Method, frequency_hz: float | None, rate_hz: float | None
) -> list[Hop]:
    if noise is None:
        return []
    with open_recording(noise, frequency_hz=frequency_hz, sample_rate_hz=rate_hz) as recording:
        hops = recorded_hops(recording, target, replace(method, gate=False))
    span = target.cells(target.low_hz, target.high_hz)
    _check_overlap(noise, any(hop.trace.covered[span].any() for hop in hops), target)
    return hops


def _check_overlap(noise: FilePath, overlaps: bool, target: Target) -> None:
    if not overlaps:
        fix = f"Measure the noise around {format_frequency(target.band.centre_hz)}."
        raise FileError(noise, "it covers none of the mask", fix)


def _live_gain_db(
    gain_db: float | None, noise: FilePath | None, noises: list[Hop], full_scale_dbm: float | None
) -> float | None:
    """A recorded floor, and a calibration that the user gives, hold at one gain only."""
    recorded_db = noises[0].capture.gain_db if noises else None
    if noise is not None and None not in (gain_db, recorded_db) and gain_db != recorded_db:
        raise FileError(noise, f"it was recorded at a gain of {recorded_db:g} dB", "Leave out --gain.")
    gain_db = recorded_db if gain_db is None else gain_db
    if gain_db is None and (noises or full_scale_dbm is not None):
        raise InputError(
            f"{'--noise' if noises else '--full-scale'} holds at one gain only", "Add that --gain."
        )
    return gain_db


def _before_loss(measurement: Measurement, loss_db: float) -> Measurement:
    """Levels at the transmitter. Those with no calibration stay as the receiver saw them."""
    if not loss_db:
        return measurement
    if measurement.trace.unit != "dBm":
        return replace(
            measurement, notes=(*measurement.notes, "Levels are not in dBm, so --loss is not added.")
        )
    notes = measurement.notes
    if loss_db < 0:
        notes += (f"A negative --loss is a gain, so levels were lowered. An attenuator is {-loss_db:g}dB.",)
    return replace(measurement, trace=measurement.trace.scaled(from_db(loss_db)), notes=notes)
