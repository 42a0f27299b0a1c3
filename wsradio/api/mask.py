"""`mask`: checking a transmitter's spectrum against an emission mask."""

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
    measure_recorded_hops,
    same_gain,
    with_noise_hops,
)
from measure.masks.result import MaskResult, mask_result
from measure.masks.scan_trace import scan_measurement
from measure.masks.trace import with_noise
from measure.plans import ChannelPlan, load_plan
from measure.scans.formats.reader import read_scan
from measure.scans.scan import Scan
from radio.interface import Radio
from radio.recordings.playback import RecordingRadio
from radio.sources import RadioSet
from radio.transmission import Transmission
from wscore.arguments import DEFAULT_PLAN, check_range, parameter
from wscore.errors import FileError, InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import format_frequency
from wsradio.api.bands import Channels, choose_band, reserved_warnings
from wsradio.api.checks import check_outputs, check_tuning, refuse_unused
from wsradio.api.config import LEVEL_RANGE_DB, MAX_TRANSMIT_S
from wsradio.api.sources import SampleSource, input_files, is_live, is_scan_file, open_source, source_name
from wsradio.api.transmit import keyed, ofdm_for, open_transmitter


def mask(
    source: SampleSource = None,
    *,
    channel: Channels | None = None,
    plan: FilePath = DEFAULT_PLAN,
    centre_hz: float | None = None,
    width_hz: float | None = None,
    mask: FilePath = DEFAULT_MASK,
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    eirp_dbm: float | None = None,
    antenna_gain_db: float | None = None,
    detector: Detector = MaskConfig.detector,
    gate: bool = MaskConfig.gate,
    loss_db: float = MaskConfig.loss_db,
    noise: SampleSource = None,
    full_scale_dbm: float | None = None,
    rbw_hz: float | None = None,
    level_column: str | None = None,
    table: TableOptions | None = None,
    dwell_s: float | None = None,
    reach_hz: float | None = None,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    bias_tee: bool = False,
    transmitter: str | Radio | None = None,
    tx_power_dbm: float | None = None,
    tx_gain_db: float | None = None,
    allow_transmit: bool = False,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> MaskResult:
    """Measure a transmitter's spectrum, and check it against an emission mask.

    Args:
        source: A radio's name, a recording, an analyser's trace file, an open `Radio` (which stays open), a
            `Capture`, or an array of complex samples. None is the attached radio.
        channel: The transmitter's channel: 30, or "30-31" when bonded. By default, the recording's own.
            The ETSI masks also take channels that are apart: "30,32".
        plan: The channel plan, by name or as a file.
        centre_hz: The centre of the band in Hz, in place of `channel`.
        width_hz: The width of the band in Hz. By default, the channel's.
        mask: The mask, by name (such as "fcc-2008", "fcc-fixed", "etsi-class-3" or "paper") or as a file.
        l_db: For the mask "paper", its level L at the band's edge, in dB relative to the channel.
        alpha_db_per_mhz: For the mask "paper", its slope α, in dB/MHz.
        eirp_dbm: For a mask with power classes, the EIRP in dBm that chooses the class. For an ETSI mask,
            the database's limit for each channel.
        antenna_gain_db: The gain of the transmitter's antenna, in dB over isotropic (dBi).
        detector: "average" or "peak".
        gate: Whether to measure a bursty signal only while it is on.
        loss_db: The loss between the transmitter and the receiver, in dB.
        noise: The same measurement with the transmitter off: a file, a `Capture` or an array.
        full_scale_dbm: The power in dBm that reads as 0 dBFS, for a source with no calibration.
        rbw_hz: The resolution bandwidth of a trace, in Hz.
        level_column: The column of a trace file that holds the levels, by name or by number from "1".
        table: How to read a trace file whose layout is ambiguous.
        dwell_s: The time to measure at each tuning, in seconds. By default, all of any recorded samples.
        reach_hz: How far beyond each edge of the band a live radio sweeps, in Hz, for the limits further out.
        frequency_hz: The centre frequency of an array or a raw recording, in Hz.
        sample_rate_hz: The sample rate of an array or a raw recording, or to set a radio to, in Hz.
        gain_db: A live radio's gain, in dB. By default it is chosen for the signal.
        bias_tee: Whether to put DC power on the antenna connector.
        transmitter: A radio, by name or open, that sends the OFDM test signal while a live radio measures.
        tx_power_dbm: That transmitter's mean power in dBm, which needs its calibration.
        tx_gain_db: Its gain in dB, in place of a power. By default, the lowest.
        allow_transmit: Whether real hardware may transmit.
        output: A file to save the result in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the trace and the mask in.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> result = wsradio.mask("examples/analyser-trace.csv", channel=30)
        >>> print(result.verdict, result.passed, result.margin_db)
    """
    check_outputs([*input_files(source, noise), mask, plan], output, plot=plot)
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    if transmitter is not None:
        check_range(parameter("dwell_s"), dwell_s, 1e-6, MAX_KEYED_DWELL_S, "s")
        check_range(parameter("tx_power_dbm"), tx_power_dbm, *LEVEL_RANGE_DB, "dBm")
        check_range(parameter("tx_gain_db"), tx_gain_db, *LEVEL_RANGE_DB, "dB")
    config = MaskConfig(detector, gate, loss_db, full_scale_dbm, rbw_hz, dwell_s, reach_hz)
    choice = choose_mask(
        mask, l_db=l_db, alpha_db_per_mhz=alpha_db_per_mhz, eirp_dbm=eirp_dbm, antenna_gain_db=antenna_gain_db
    )
    request = MaskRequest(choice, load_plan(plan), channel, centre_hz, width_hz)
    if transmitter is None:
        refuse_unused(parameter("transmitter"), tx_power_dbm=tx_power_dbm, tx_gain_db=tx_gain_db)
    if not is_live(source):
        refuse_unused(
            "a live radio", gain_db=gain_db, bias_tee=bias_tee, transmitter=transmitter, reach_hz=reach_hz
        )
    elif request.names_band:
        refuse_unused("a recording", "A live radio is tuned to suit the band.", frequency_hz=frequency_hz)

    def check_at(tuned_hz: float | None) -> MaskCheck:
        return MaskCheck(request.target(tuned_hz), config, noise, on_progress or (lambda _: None))

    if is_scan_file(source):
        refuse_unused(
            "I/Q samples", frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, dwell_s=dwell_s
        )
        check, name, used_detector = check_at(None), os.fspath(source), None
        scan = read_scan(source, table, level_column=level_column, on_progress=on_progress)
        check = check.covering(float(scan.frequencies_hz[0]), float(scan.frequencies_hz[-1]))
        measurement = check.measure_scan(scan, level_column, table)
    else:
        refuse_unused("an analyser's trace", rbw_hz=rbw_hz, level_column=level_column)
        radios = RadioSet()
        with open_source(
            source, radios, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        ) as radio:
            name, used_detector = radio.info.source, detector
            if isinstance(radio, RecordingRadio):
                tunings = radio.info.recorded_tunings
                check = check_at(tunings[0].frequency_hz if len(tunings) == 1 else None)
                ends_hz = [t.frequency_hz + side * t.sample_rate_hz / 2 for t in tunings for side in (-1, 1)]
                check = check.covering(min(ends_hz), max(ends_hz))
                measurement = check.measure_recording(radio, frequency_hz, sample_rate_hz)
            else:
                check, key = check_at(frequency_hz), None
                if reach_hz is not None:
                    check = check.reaching(reach_hz)
                if transmitter is not None:
                    sender = _open_sender(radios, transmitter, source, allow_transmit)
                    key = _keying(sender, check.target.band, tx_power_dbm, tx_gain_db)
                measurement = check.measure_radio(radio, sample_rate_hz, gain_db, key)
                if key:
                    measurement = _with_keying_warnings(
                        measurement, request.channel_plan, check.target, loss_db
                    )
    measurement = replace(measurement, notes=(*request.notes, *measurement.notes))
    result = mask_result(at_transmitter(measurement, loss_db), check.target, used_detector, name)
    if output is not None:
        result.save(output)
    if plot is not None:
        result.plot(plot)
    return result


def _open_sender(
    radios: RadioSet, transmitter: str | Radio, source: SampleSource, allow_transmit: bool
) -> Radio:
    """Return the transmitter to key. A simulated receiver hears only the radios of its own `RadioSet`."""
    if not isinstance(transmitter, Radio):
        sender = open_transmitter(radios, transmitter, allow_transmit)
    elif not (sender := transmitter).transmit_allowed:
        cause = f"{sender.info.source} is real hardware, and was opened with transmitting switched off"
        raise InputError(cause, "Check that you may transmit, then give allow_transmit=True to open_radio().")
    if sender.info.simulated and isinstance(source, Radio) != isinstance(transmitter, Radio):
        fix = "Give both by name, or open both from one RadioSet."
        raise InputError("the simulated transmitter and the receiver do not share a scene", fix)
    return sender


def _keying(
    sender: Radio, band: TransmitBand, power_dbm: float | None, gain_db: float | None
) -> Callable[[float], AbstractContextManager[Transmission]]:
    """Return a function that sends the test signal for a time limit in seconds, at most `MAX_TRANSMIT_S`."""
    if band.gaps:
        raise InputError(
            "the test signal fills one band, and these channels are apart", "Bond neighbours only."
        )
    waveform = ofdm_for(sender, band)
    return lambda limit_s: keyed(
        sender, waveform, band.centre_hz, power_dbm, gain_db, min(limit_s, MAX_TRANSMIT_S)
    )


def _with_keying_warnings(
    measurement: MaskMeasurement, plan: ChannelPlan, target: MaskGrid, loss_db: float
) -> MaskMeasurement:
    """Add warnings about a reserved channel, and about absolute limits with no known loss."""
    warnings = reserved_warnings(plan, target.band.low_hz, target.band.high_hz)
    if measurement.keyed_dbm is None and not loss_db and target.mask.reference == "absolute":
        no_loss = f"No {parameter('loss_db')} is given"
        warnings += (f"{no_loss}, so the limits are applied to the level at the receiver.",)
    return replace(measurement, warnings=measurement.warnings + warnings)


@dataclass(frozen=True)
class MaskRequest:
    """The mask, and the band as the user named it."""

    choice: MaskTemplate | PaperMaskTemplate
    plan: ChannelPlan
    channel: Channels | None
    centre_hz: float | None
    width_hz: float | None

    @property
    def names_band(self) -> bool:
        """Whether a channel or a centre was given. If not, the source's tuning decides the band."""
        return self.channel is not None or self.centre_hz is not None

    @property
    def channel_plan(self) -> ChannelPlan:
        """The plan, or Europe's where the default has channels that the mask was not written for."""
        is_default = self.plan.built_in and self.plan.name == DEFAULT_PLAN
        return load_plan("eu") if is_default and self.choice.channel_hz == 8e6 else self.plan

    @property
    def notes(self) -> tuple[str, ...]:
        """A note if channel numbers were read in another plan than the default."""
        changed = self.channel is not None and self.channel_plan is not self.plan
        return ("The mask is for channels of 8 MHz, so they are those of the plan 'eu'.",) * changed

    def target(self, tuned_hz: float | None = None) -> MaskGrid:
        """Place the mask on the band. With none named, that is the channel at `tuned_hz`."""
        plan, centre_hz, mask_width_hz = self.channel_plan, self.centre_hz, self.choice.width_hz
        if not self.names_band and tuned_hz is not None:
            here = plan.touching(tuned_hz - 1, tuned_hz + 1)
            in_one_channel = len(here) == 1 and self.width_hz is None and mask_width_hz is None
            centre_hz = here[0].centre_hz if in_one_channel else tuned_hz
        apart = self.choice.channel_hz is not None
        band = choose_band(plan, self.channel, centre_hz, self.width_hz, "centre_hz", allow_gaps=apart)
        if mask_width_hz:
            # Such a mask is for equipment with its own channel raster, so adjacent channels have its width.
            half_hz = (band.width_hz if self.width_hz else _checked_mask_width_hz(mask_width_hz, band)) / 2
            band = TransmitBand(band.centre_hz - half_hz, band.centre_hz + half_hz, 2 * half_hz)
        return MaskGrid(self.choice.on(band), band)


def _checked_mask_width_hz(mask_width_hz: float, named: TransmitBand) -> float:
    """Return the mask's own width, unless it would leave out a whole channel of those that were bonded."""
    if mask_width_hz <= named.width_hz - named.adjacent_hz:
        cause = f"the mask is for {format_frequency(mask_width_hz)}, and the channels are wider"
        raise InputError(cause, f"To stretch it over them, add {parameter('width_hz', named.width_hz)}.")
    return mask_width_hz


@dataclass(frozen=True)
class MaskCheck:
    """Measures the spectrum on a mask's grid from each kind of source, with the receiver's noise if given."""

    target: MaskGrid
    config: MaskConfig
    noise: SampleSource
    on_progress: Callable[[float], None]

    def covering(self, low_hz: float, high_hz: float) -> "MaskCheck":
        """Return the check with its grid extended to the limits in a measured range."""
        return replace(self, target=self.target.covering(low_hz, high_hz))

    def reaching(self, reach_hz: float) -> "MaskCheck":
        """Return the check with its grid extended to a distance beyond each edge of the band."""
        if self.target.mask.outermost_hz is None:
            refuse_unused("a mask that has limits further out", reach_hz=reach_hz)
        return self.covering(self.target.band.low_hz - reach_hz, self.target.band.high_hz + reach_hz)

    def measure_scan(
        self, scan: Scan, level_column: str | None, table: TableOptions | None
    ) -> MaskMeasurement:
        """Measure from an analyser's trace. The column and table options are for the noise's file."""

        def measure(trace: Scan) -> MaskMeasurement:
            if self.target.mask.max_hold_rbw_hz and trace.sweeps > 1 and self.config.detector == "average":
                trace = replace(trace, levels=trace.peak_levels)
            return scan_measurement(trace, self.target, self.config)

        measurement = measure(scan)
        if self.noise is None:
            return measurement
        if not is_scan_file(self.noise):
            cause = "this is a recording, and the source is a trace"
            raise FileError(source_name(self.noise), cause, "Measure both the same way.")
        quiet = measure(read_scan(self.noise, table, level_column=level_column, on_progress=self.on_progress))
        if not quiet.trace.covers(self.target.span):
            raise self._noise_outside_mask()
        warnings = tuple(dict.fromkeys(measurement.warnings + quiet.warnings))
        return replace(measurement, trace=with_noise(measurement.trace, quiet.trace), warnings=warnings)

    def measure_recording(
        self, recording: RecordingRadio, frequency_hz: float | None, sample_rate_hz: float | None
    ) -> MaskMeasurement:
        """Measure from recorded samples. The frequency and rate describe those of the noise."""
        noises = self._noise_hops(frequency_hz, sample_rate_hz)
        hops = measure_recorded_hops(recording, self.target, self.config, self.on_progress)
        if self.config.full_scale_dbm is not None and len({hop.capture.gain_db for hop in hops}) > 1:
            cause = f"{parameter('full_scale_dbm')} holds at one gain only, and the hops have several"
            raise InputError(cause, "Leave it out, or record every hop at one gain.")
        if self.noise is not None and not any(same_gain(hop, quiet) for hop in hops for quiet in noises):
            raise FileError(
                source_name(self.noise), "it was recorded at another gain", "Record both at the same gain."
            )
        return join_hops([with_noise_hops(hop, noises, self.target) for hop in hops], self.target)

    def measure_radio(
        self,
        radio: Radio,
        sample_rate_hz: float | None,
        gain_db: float | None,
        keyed: Callable[[float], AbstractContextManager[Transmission]] | None,
    ) -> MaskMeasurement:
        """Measure with a live radio, while `keyed`, if given, transmits."""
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
        """The spectrum of the noise recording at each of its tunings."""
        if self.noise is None:
            return []
        if is_live(self.noise):
            raise InputError(
                f"{parameter('noise')} cannot be a live radio", "Record it with the transmitter off."
            )
        with open_source(self.noise, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz) as quiet:
            assert isinstance(quiet, RecordingRadio)
            hops = measure_recorded_hops(quiet, self.target, replace(self.config, gate=False, dwell_s=None))
        if not any(hop.trace.covers(self.target.span) for hop in hops):
            raise self._noise_outside_mask()
        return hops

    def _noise_outside_mask(self) -> FileError:
        fix = f"Measure the noise around {format_frequency(self.target.band.centre_hz)}."
        return FileError(source_name(self.noise), "it covers none of the mask", fix)

    def _live_gain_db(self, gain_db: float | None, noises: list[HopTrace]) -> float | None:
        """The gain to measure at. A noise recording and a given calibration each hold at one gain only."""
        recorded_db = noises[0].capture.gain_db if noises else None
        if self.noise is not None and None not in (gain_db, recorded_db) and gain_db != recorded_db:
            cause = f"it was recorded at a gain of {recorded_db:g} dB"
            raise FileError(source_name(self.noise), cause, f"Leave out {parameter('gain_db')}.")
        gain_db = recorded_db if gain_db is None else gain_db
        if gain_db is None and (noises or self.config.full_scale_dbm is not None):
            given = parameter("noise" if noises else "full_scale_dbm")
            raise InputError(f"{given} holds at one gain only", f"Add that {parameter('gain_db')}.")
        return gain_db
