"""`rssi`: the received power of bursts on a control channel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from measure.rssi.acquire import RssiAcquirer, RssiRun
from measure.rssi.bursts import BurstKind, ReceivedBurst
from measure.rssi.config import RssiConfig
from measure.rssi.meter import SenderSummary
from radio.interface import Radio
from radio.waveforms.control_channel import BANDWIDTH_HZ, CONTROL_FREQUENCY_HZ, CONTROL_SAMPLE_RATE_HZ
from wscore.arguments import parameter
from wscore.errors import RadioError
from wscore.files.text import FilePath
from wscore.results import Columns, PlottableResult, TabularResult, columns_of
from wscore.units import format_duration
from wsradio.api.checks import check_outputs, check_tuning, refuse_unused
from wsradio.api.sources import SampleSource, input_files, is_live, open_source


@dataclass(frozen=True)
class RssiResult(TabularResult, PlottableResult):
    """The bursts that were received, and their senders. Levels are in `unit`: dBm if calibrated, else dBFS.

    `to_dataframe()` has a row for each burst. `plot()` draws their power against time.
    """

    unit: str
    rssi: float | None
    """The median over bursts of the power while the carrier is on. None with no burst."""
    noise: float | None
    """The noise power between bursts, in the whole sample rate. None where the samples show none."""
    overload: bool
    bursts: tuple[ReceivedBurst, ...]
    """In order of time, which is 0 at the start of the measurement."""
    senders: tuple[SenderSummary, ...]
    """The strongest first."""
    sensitivity: float | None
    """The weakest beacon that would have been decoded, unless it collided."""
    frequency_hz: float
    """The centre of the band that was received."""
    beacon_frequency_hz: float
    """Where beacons were looked for."""
    sample_rate_hz: float
    gain_db: float | None
    duration_s: float
    simulated: bool
    interrupted: bool
    """Ctrl-C ended it early. The bursts until then are kept."""
    failure: str | None
    """Why the radio stopped early, if it did. The bursts until then are kept."""
    warnings: tuple[str, ...]

    _SUMMARY = ("rssi", "noise", "unit", "bursts", "senders", "frequency_hz", "duration_s")

    def _columns(self) -> Columns:
        frames = [burst.frame for burst in self.bursts]
        measured = (
            "start_s",
            "duration_s",
            "kind",
            "rssi",
            "noise",
            "snr_db",
            "bandwidth_hz",
            "offset_hz",
            "overload",
        )
        return columns_of(self.bursts, measured) | {
            "sender": [frame and frame.sender for frame in frames],
            "power_dbm": [frame and frame.power_dbm for frame in frames],
        }

    def _saved_columns(self) -> Columns:
        """The bursts, with what `plan_site` needs to turn a beacon's level into a path loss."""
        shared = {"unit": self.unit, "frequency_mhz": (self.beacon_frequency_hz or self.frequency_hz) / 1e6}
        return super()._saved_columns() | {name: [value] * len(self.bursts) for name, value in shared.items()}

    def _document(self) -> dict[str, Any]:
        return {
            "unit": self.unit,
            "rssi": None if self.rssi is None else round(self.rssi, 2),
            "noise": self.noise,
            "overload": self.overload,
            "bursts": [burst.to_json() for burst in self.bursts],
            "senders": [sender.to_json() for sender in self.senders],
            "sensitivity": self.sensitivity,
            "frequency_mhz": self.frequency_hz / 1e6,
            "beacon_frequency_mhz": self.beacon_frequency_hz / 1e6,
            "sample_rate_hz": self.sample_rate_hz,
            "gain_db": self.gain_db,
            "duration_s": round(self.duration_s, 6),
            "simulated": self.simulated,
            "interrupted": self.interrupted,
            "failure": self.failure,
            "warnings": self.warnings,
        }


def rssi(
    source: SampleSource = None,
    *,
    frequency_hz: float | None = None,
    duration_s: float | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    beacon_frequency_hz: float | None = None,
    bias_tee: bool = False,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> RssiResult:
    """Measure the power of every burst, of any modulation, and name the sender of each wsradio beacon.

    Args:
        source: A radio's name, a recording, an open `Radio` (which stays open), a `Capture`, or an array of
            complex samples. None is the attached radio.
        frequency_hz: The frequency to tune a radio to, or the centre of an array or raw recording, in Hz.
            By default, a radio is tuned to the control channel at 433.92 MHz.
        duration_s: The time to measure, in seconds. By default, 2 s of a radio, or all of a recording.
        sample_rate_hz: The sample rate of an array or a raw recording, or to set a radio to, in Hz.
        gain_db: A live radio's gain, in dB. By default it is lowered until no sample clips.
        beacon_frequency_hz: Where to look for beacons, in Hz. By default, at the centre frequency.
        bias_tee: Whether to put DC power on the antenna connector.
        output: A file to save the result in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the bursts in.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> for sender in wsradio.rssi("sim").senders:
        ...     print(sender.name, sender.rssi, sender.path_loss_db)
    """
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    config = RssiConfig(duration_s, beacon_frequency_hz)
    if not is_live(source):
        refuse_unused("a live radio", gain_db=gain_db, bias_tee=bias_tee)
    check_outputs(input_files(source), output, plot=plot)
    with open_source(
        source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
    ) as radio:
        acquirer = RssiAcquirer(radio, config, on_progress)
        if radio.info.live:
            rate_hz = sample_rate_hz or radio.receiver.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ)
            radio.tune(frequency_hz or beacon_frequency_hz or CONTROL_FREQUENCY_HZ, rate_hz, gain_db)
            run = acquirer.measure_live(auto_gain=gain_db is None)
        else:
            run = acquirer.measure_recording()
    result = _result(radio, acquirer, run)
    if output is not None:
        result.save(output)
    if plot is not None:
        result.plot(plot)
    return result


def _result(radio: Radio, acquirer: RssiAcquirer, run: RssiRun) -> RssiResult:
    summary, tuning, ended_by = run.summary, run.tuning, acquirer.ended_by
    return RssiResult(
        unit=summary.unit,
        rssi=summary.rssi,
        noise=summary.noise,
        overload=summary.overload,
        bursts=summary.bursts,
        senders=summary.senders,
        sensitivity=summary.sensitivity,
        frequency_hz=tuning.frequency_hz,
        beacon_frequency_hz=run.beacon_frequency_hz,
        sample_rate_hz=tuning.sample_rate_hz,
        gain_db=tuning.gain_db,
        duration_s=summary.duration_s,
        simulated=radio.info.simulated,
        interrupted=isinstance(ended_by, KeyboardInterrupt),
        failure=str(ended_by) if isinstance(ended_by, RadioError) else None,
        warnings=(*acquirer.notes, *_warnings(radio, run)),
    )


def _warnings(radio: Radio, run: RssiRun) -> Iterator[str]:
    """Yield the reasons to doubt the measurement."""
    summary, tuning = run.summary, run.tuning
    if summary.overload:
        lower = f"Lower {parameter('gain_db')} or add an attenuator."
        fix = lower if radio.info.live else "Record again at a lower gain."
        yield f"The receiver is overloaded, so the true power of a clipped burst is higher. {fix}"
    flat_hz = (
        radio.receiver.usable_fraction_at(tuning.sample_rate_hz) * tuning.sample_rate_hz - BANDWIDTH_HZ
    ) / 2
    from_centre_hz = run.beacon_frequency_hz - tuning.frequency_hz
    if any(abs(from_centre_hz + sender.offset_hz) > flat_hz for sender in summary.senders):
        yield "Beacons lie outside the flat part of the passband, so they read low. Tune nearer to them."
    if lost := sum(burst.kind in (BurstKind.COLLISION, BurstKind.DAMAGED) for burst in summary.bursts):
        yield f"No sender is credited with {lost:,} of the bursts: beacons collided or failed their CRC."
    if summary.steady_signal:
        yield "A signal that never pauses is counted as noise, and not as a burst."
    if summary.gaps:
        yield f"The stream has {summary.gaps:,} gaps, and a burst may be missing or cut short at each."
    if summary.silent and not summary.bursts:
        yield "The samples hold no noise at all. Check that the receiver works."
    elif summary.noise is None and not summary.bursts:
        yield f"{format_duration(summary.duration_s)} of samples is too little to measure."
