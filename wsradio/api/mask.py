"""Checking a transmitter against a spectral mask."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from measure.masks.analyser import HopTrace
from measure.masks.config import DEFAULT_MASK, MAX_KEYED_DWELL_S, Detector, MaskConfig
from measure.masks.library import MaskTemplate, PaperMaskTemplate, choose_mask
from measure.masks.live import LiveSetup, measure_live
from measure.masks.mask import MaskGrid, TransmitBand
from measure.masks.measurement import (
    MaskMeasurement,
    at_transmitter,
    join_hops,
    recorded_hops,
    same_gain,
    with_noise_hops,
)
from measure.masks.result import MaskResult, mask_result
from measure.masks.scan_trace import scan_measurement
from measure.masks.trace import with_noise
from measure.plans import ChannelPlan, load_plan
from measure.scans.formats.reader import read_scan
from radio.interface import Radio
from radio.recordings.opening import is_recording, open_recording
from radio.recordings.playback import RecordingRadio
from radio.sources import RadioSet, names_radio
from radio.transmission import Transmission
from wscore.arguments import check_range, parameter, refuse_given
from wscore.errors import FileError, InputError
from wscore.files.output import write_json
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import format_frequency
from wsradio.api.bands import Channels, choose_band, reserved_warnings
from wsradio.api.checks import check_outputs, check_tuning
from wsradio.api.transmit import MAX_DURATION_S, keyed, ofdm_for, open_transmitter


def mask(
    source: FilePath | None = None,
    *,
    channel: Channels | None = None,
    plan: FilePath = "us",
    centre_hz: float | None = None,
    width_hz: float | None = None,
    mask: FilePath = DEFAULT_MASK,
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    eirp_dbm: float | None = None,
    detector: Detector = MaskConfig.detector,
    gate: bool = MaskConfig.gate,
    loss_db: float = MaskConfig.loss_db,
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
    if transmitter is not None:
        check_range(parameter("dwell_s"), dwell_s, 1e-6, MAX_KEYED_DWELL_S, "s")
    config = MaskConfig(detector, gate, loss_db, full_scale_dbm, rbw_hz, dwell_s)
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
        return Check(aim.target(tuned_hz), config, noise, on_progress or (lambda _: None))

    with RadioSet() as radios:
        if scan is not None:
            check, name = check_at(None), os.fspath(scan)
            measurement = check.of_scan(scan, level_column, table)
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
                measurement = check.of_radio(radio, sample_rate_hz, gain_db, key)
                if key:
                    measurement = _with_keying_warnings(measurement, aim, check.target, loss_db)
    result = mask_result(
        at_transmitter(measurement, loss_db), check.target, detector if scan is None else None, name
    )
    _save(result, output, plot)
    return result


def _key(
    sender: Radio, band: TransmitBand, power_dbm: float | None, gain_db: float | None
) -> Callable[[float], AbstractContextManager[Transmission]]:
    """Sends the test waveform for at most the seconds asked, and never for longer than `transmit` would."""
    waveform = ofdm_for(sender, band)
    return lambda limit_s: keyed(
        sender, waveform, band.centre_hz, power_dbm, gain_db, min(limit_s, MAX_DURATION_S)
    )


def _with_keying_warnings(
    measurement: MaskMeasurement, aim: "Aim", target: MaskGrid, loss_db: float
) -> MaskMeasurement:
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


@dataclass(frozen=True)
class Aim:
    """The mask, and the band as the user named it. A source's tuning may have to settle the band."""

    choice: MaskTemplate | PaperMaskTemplate
    plan: ChannelPlan
    channel: Channels | None
    centre_hz: float | None
    width_hz: float | None

    @property
    def names_band(self) -> bool:
        return self.channel is not None or self.centre_hz is not None

    def target(self, tuned_hz: float | None = None) -> MaskGrid:
        """With no band named, it is the channel that the source is tuned to, or is centred on the tuning."""
        centre_hz, masks_width_hz = self.centre_hz, self.choice.width_hz
        if not self.names_band and tuned_hz is not None:
            here = self.plan.touching(tuned_hz - 1, tuned_hz + 1)
            in_one_channel = len(here) == 1 and self.width_hz is None and masks_width_hz is None
            centre_hz = here[0].centre_hz if in_one_channel else tuned_hz
        band = choose_band(self.plan, self.channel, centre_hz, self.width_hz, "--centre")
        if masks_width_hz:
            # Such a mask is for equipment with a raster of its own, whose neighbours are as wide as it is.
            half_hz = (band.width_hz if self.width_hz else _fitting(masks_width_hz, band)) / 2
            band = TransmitBand(band.centre_hz - half_hz, band.centre_hz + half_hz, 2 * half_hz)
        return MaskGrid(self.choice.on(band), band)


def _fitting(masks_width_hz: float, named: TransmitBand) -> float:
    """A mask's own width must not leave out a whole channel of those that were bonded."""
    if masks_width_hz <= named.width_hz - named.adjacent_hz:
        cause = f"the mask is for {format_frequency(masks_width_hz)}, and the channels are wider"
        raise InputError(cause, f"To stretch it over them, add --width {named.width_hz / 1e6:g}M.")
    return masks_width_hz


@dataclass(frozen=True)
class Check:
    """What is to be measured and how, whatever the source."""

    target: MaskGrid
    config: MaskConfig
    noise: FilePath | None
    on_progress: Callable[[float], None]

    def of_scan(
        self, path: FilePath, level_column: str | None, table: TableOptions | None
    ) -> MaskMeasurement:
        def measure(file: FilePath) -> MaskMeasurement:
            scan = read_scan(file, table, level_column=level_column, on_progress=self.on_progress)
            return scan_measurement(scan, self.target, self.config)

        measurement = measure(path)
        if self.noise is None:
            return measurement
        if is_recording(self.noise):
            cause = "this is a recording, and the source is a trace"
            raise FileError(self.noise, cause, "Measure both the same way.")
        quiet = measure(self.noise)
        if not quiet.trace.covers(self.target.span):
            raise self._noise_is_elsewhere(self.noise)
        warnings = tuple(dict.fromkeys(measurement.warnings + quiet.warnings))
        return replace(measurement, trace=with_noise(measurement.trace, quiet.trace), warnings=warnings)

    def of_recording(
        self, recording: RecordingRadio, frequency_hz: float | None, sample_rate_hz: float | None
    ) -> MaskMeasurement:
        """The frequency and rate describe raw samples, those of the noise too."""
        noises = self._noise_hops(frequency_hz, sample_rate_hz)
        hops = recorded_hops(recording, self.target, self.config, self.on_progress)
        if self.config.full_scale_dbm is not None and len({hop.capture.gain_db for hop in hops}) > 1:
            cause = "--full-scale holds at one gain only, and the hops were recorded at several"
            raise InputError(cause, "Leave it out, or record every hop at one gain.")
        if self.noise is not None and not any(same_gain(hop, quiet) for hop in hops for quiet in noises):
            raise FileError(self.noise, "it was recorded at another gain", "Record both at the same gain.")
        return join_hops([with_noise_hops(hop, noises, self.target) for hop in hops], self.target)

    def of_radio(
        self,
        radio: Radio,
        sample_rate_hz: float | None,
        gain_db: float | None,
        keyed: Callable[[float], AbstractContextManager[Transmission]] | None,
    ) -> MaskMeasurement:
        noises = self._noise_hops(None, None)
        return measure_live(
            LiveSetup(
                radio,
                self.target,
                self.config,
                sample_rate_hz=sample_rate_hz,
                gain_db=self._live_gain_db(gain_db, noises),
                noise=noises,
                keyed=keyed,
                on_progress=self.on_progress,
            )
        )

    def _noise_hops(self, frequency_hz: float | None, sample_rate_hz: float | None) -> list[HopTrace]:
        if self.noise is None:
            return []
        with open_recording(self.noise, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz) as quiet:
            hops = recorded_hops(quiet, self.target, replace(self.config, gate=False, dwell_s=None))
        if not any(hop.trace.covers(self.target.span) for hop in hops):
            raise self._noise_is_elsewhere(self.noise)
        return hops

    def _noise_is_elsewhere(self, noise: FilePath) -> FileError:
        fix = f"Measure the noise around {format_frequency(self.target.band.centre_hz)}."
        return FileError(noise, "it covers none of the mask", fix)

    def _live_gain_db(self, gain_db: float | None, noises: list[HopTrace]) -> float | None:
        """A recorded floor, and a calibration that the user gives, hold at one gain only."""
        recorded_db = noises[0].capture.gain_db if noises else None
        if self.noise is not None and None not in (gain_db, recorded_db) and gain_db != recorded_db:
            cause = f"it was recorded at a gain of {recorded_db:g} dB"
            raise FileError(self.noise, cause, "Leave out --gain.")
        gain_db = recorded_db if gain_db is None else gain_db
        if gain_db is None and (noises or self.config.full_scale_dbm is not None):
            option = "--noise" if noises else "--full-scale"
            raise InputError(f"{option} holds at one gain only", "Add that --gain.")
        return gain_db
