"""Measuring the bursts on a control channel, from a radio or a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from measure.rssi.acquire import RssiAcquirer, RssiRun
from measure.rssi.bursts import BurstKind, ReceivedBurst
from measure.rssi.config import RssiConfig
from measure.rssi.meter import SenderSummary
from radio.interface import Radio
from radio.sources import RadioSet, names_radio
from radio.waveforms.control_channel import BANDWIDTH_HZ, CONTROL_FREQUENCY_HZ, CONTROL_SAMPLE_RATE_HZ
from wscore.arguments import refuse_given
from wscore.errors import RadioError
from wscore.files.text import FilePath
from wscore.results import Result
from wscore.units import format_duration
from wsradio.api.checks import check_outputs, check_tuning


@dataclass(frozen=True)
class RssiResult(Result):
    """Levels are in `unit`: dBm from a calibrated radio, and otherwise dBFS."""

    unit: str
    rssi: float | None
    """The median over bursts of the power while the carrier is on. None with no burst."""
    noise: float | None
    """Between bursts, in the whole of the sample rate. None where the samples show none."""
    overload: bool
    bursts: tuple[ReceivedBurst, ...]
    """In order of time, which runs from the start of listening."""
    senders: tuple[SenderSummary, ...]
    """The strongest first."""
    sensitivity: float | None
    """A beacon this strong would have been heard, unless it collided."""
    frequency_hz: float
    """The centre of the band that was received."""
    beacon_frequency_hz: float
    """Where beacons were looked for."""
    sample_rate_hz: float
    gain_db: float | None
    duration_s: float
    simulated: bool
    interrupted: bool
    """Ctrl-C ended it early. What was heard until then is kept."""
    failure: str | None
    """Why the radio stopped early, if it did. What was heard until then is kept."""
    warnings: tuple[str, ...]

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
    source: FilePath | None = None,
    *,
    frequency_hz: float | None = None,
    duration_s: float | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    beacon_frequency_hz: float | None = None,
    bias_tee: bool = False,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> RssiResult:
    """Measure every burst, of any modulation, and name the sender of each of our own beacons.

    A radio listens at 433.92 MHz for 2 s by default, and with no `gain_db` it lowers its gain until nothing
    clips. A recording is read to its end, in constant memory. Beacons are looked for at the centre of the
    band, or else at `beacon_frequency_hz`.
    """
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    config = RssiConfig(duration_s, beacon_frequency_hz)
    if not names_radio(source):
        refuse_given({"--gain": gain_db, "--bias-tee": bias_tee}, "a live radio")
    check_outputs([source], plot=plot)
    with RadioSet() as radios:
        radio = radios.open(
            source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        )
        acquirer = RssiAcquirer(radio, config, on_progress)
        if radio.info.live:
            rate_hz = sample_rate_hz or radio.receiver.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ)
            radio.tune(frequency_hz or beacon_frequency_hz or CONTROL_FREQUENCY_HZ, rate_hz, gain_db)
            run = acquirer.measure_live(auto_gain=gain_db is None)
        else:
            run = acquirer.measure_recording()
    result = _result(radio, acquirer, run)
    if plot is not None:
        from wsradio.plots.rssi import plot_rssi

        plot_rssi(plot, result)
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
        warnings=(*acquirer.notes, *_doubts(radio, run)),
    )


def _doubts(radio: Radio, run: RssiRun) -> Iterator[str]:
    summary, tuning = run.summary, run.tuning
    if summary.overload:
        fix = "Lower --gain or add an attenuator." if radio.info.live else "Record again at a lower gain."
        yield f"The receiver is overloaded, so the true power of a clipped burst is higher. {fix}"
    flat_hz = (radio.receiver.usable_fraction * tuning.sample_rate_hz - BANDWIDTH_HZ) / 2
    from_centre_hz = run.beacon_frequency_hz - tuning.frequency_hz
    if any(abs(from_centre_hz + sender.offset_hz) > flat_hz for sender in summary.senders):
        yield "Beacons lie on the slope of the receiver's filter, so they read low. Tune nearer to them."
    if spoilt := sum(burst.kind in (BurstKind.COLLISION, BurstKind.DAMAGED) for burst in summary.bursts):
        yield f"No sender is credited with {spoilt:,} of the bursts: beacons collided or failed their CRC."
    if summary.steady_signal:
        yield "A signal that never pauses is counted as noise, and not as a burst."
    if summary.gaps:
        yield f"The stream has {summary.gaps:,} gaps, and a burst may be missing or cut short at each."
    if summary.silent and not summary.bursts:
        yield "The samples hold no noise at all. Check that the receiver works."
    elif summary.noise is None and not summary.bursts:
        yield f"{format_duration(summary.duration_s)} of samples is too little to measure."
