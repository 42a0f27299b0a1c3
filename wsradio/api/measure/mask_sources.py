"""Measuring for a mask check, from each kind of source: an analyser's trace, a recording or a live radio."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from measure.masks.analysis.analyser import Hop, Method
from measure.masks.library import MaskChoice, PaperChoice
from measure.masks.mask import Band, Target
from measure.masks.sources.live import DEFAULT_DWELL_S, Bench, measure_live
from measure.masks.sources.measurement import Measurement, hears_like, join_hops, with_noise_hops
from measure.masks.sources.recorded import recorded_hops
from measure.masks.sources.scanned import scan_measurement
from measure.masks.trace import with_noise
from measure.plans import ChannelPlan
from measure.scans import read_scan
from radio.interface import Radio
from radio.recordings.opening import is_recording, open_recording
from radio.recordings.playback import RecordingRadio
from radio.transmission import Transmission
from wscore.errors import FileError, InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import format_frequency
from wsradio.api.bands import Channels, choose_band


@dataclass(frozen=True)
class Aim:
    """The mask, and the band as the user named it. A source's tuning may have to settle the band."""

    choice: MaskChoice | PaperChoice
    plan: ChannelPlan
    channel: Channels | None
    centre_hz: float | None
    width_hz: float | None

    @property
    def names_band(self) -> bool:
        return self.channel is not None or self.centre_hz is not None

    def target(self, tuned_hz: float | None = None) -> Target:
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
            band = Band(band.centre_hz - half_hz, band.centre_hz + half_hz, 2 * half_hz)
        return Target(self.choice.on(band), band)


def _fitting(masks_width_hz: float, named: Band) -> float:
    """A mask's own width must not leave out a whole channel of those that were bonded."""
    if masks_width_hz <= named.width_hz - named.adjacent_hz:
        cause = f"the mask is for {format_frequency(masks_width_hz)}, and the channels are wider"
        raise InputError(cause, f"To stretch it over them, add --width {named.width_hz / 1e6:g}M.")
    return masks_width_hz


@dataclass(frozen=True)
class Check:
    """What is to be measured and how, whatever the source."""

    target: Target
    method: Method
    noise: FilePath | None
    dwell_s: float | None
    on_progress: Callable[[float], None]

    def of_scan(
        self, path: FilePath, rbw_hz: float | None, level_column: str | None, table: TableOptions | None
    ) -> Measurement:
        def measure(file: FilePath) -> Measurement:
            scan = read_scan(file, table, level_column=level_column, on_progress=self.on_progress)
            return scan_measurement(scan.with_rbw(rbw_hz), self.target, self.method)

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
    ) -> Measurement:
        """The frequency and rate describe raw samples, those of the noise too."""
        noises = self._noise_hops(frequency_hz, sample_rate_hz)
        hops = recorded_hops(recording, self.target, self.method, self.dwell_s, self.on_progress)
        if self.method.full_scale_dbm is not None and len({hop.capture.gain_db for hop in hops}) > 1:
            cause = "--full-scale holds at one gain only, and the hops were recorded at several"
            raise InputError(cause, "Leave it out, or record every hop at one gain.")
        if self.noise is not None and not any(hears_like(hop, quiet) for hop in hops for quiet in noises):
            raise FileError(self.noise, "it was recorded at another gain", "Record both at the same gain.")
        return join_hops([with_noise_hops(hop, noises, self.target) for hop in hops], self.target)

    def of_radio(
        self,
        radio: Radio,
        sample_rate_hz: float | None,
        gain_db: float | None,
        keyed: Callable[[float], AbstractContextManager[Transmission]] | None,
        loss_db: float,
    ) -> Measurement:
        noises = self._noise_hops(None, None)
        return measure_live(
            Bench(
                radio,
                self.target,
                self.method,
                dwell_s=self.dwell_s or DEFAULT_DWELL_S,
                sample_rate_hz=sample_rate_hz,
                gain_db=self._live_gain_db(gain_db, noises),
                noise=noises,
                keyed=keyed,
                loss_db=loss_db,
                on_progress=self.on_progress,
            )
        )

    def _noise_hops(self, frequency_hz: float | None, sample_rate_hz: float | None) -> list[Hop]:
        if self.noise is None:
            return []
        with open_recording(self.noise, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz) as quiet:
            hops = recorded_hops(quiet, self.target, replace(self.method, gate=False))
        if not any(hop.trace.covers(self.target.span) for hop in hops):
            raise self._noise_is_elsewhere(self.noise)
        return hops

    def _noise_is_elsewhere(self, noise: FilePath) -> FileError:
        fix = f"Measure the noise around {format_frequency(self.target.band.centre_hz)}."
        return FileError(noise, "it covers none of the mask", fix)

    def _live_gain_db(self, gain_db: float | None, noises: list[Hop]) -> float | None:
        """A recorded floor, and a calibration that the user gives, hold at one gain only."""
        recorded_db = noises[0].capture.gain_db if noises else None
        if self.noise is not None and None not in (gain_db, recorded_db) and gain_db != recorded_db:
            cause = f"it was recorded at a gain of {recorded_db:g} dB"
            raise FileError(self.noise, cause, "Leave out --gain.")
        gain_db = recorded_db if gain_db is None else gain_db
        if gain_db is None and (noises or self.method.full_scale_dbm is not None):
            option = "--noise" if noises else "--full-scale"
            raise InputError(f"{option} holds at one gain only", "Add that --gain.")
        return gain_db
