"""`transmit`: sending a test signal for a limited time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from measure.masks.mask import TransmitBand
from measure.plans import load_plan
from radio.info import describe_ranges
from radio.interface import Radio
from radio.sources import RadioSet, names_radio
from radio.transmission import Transmission, Waveform
from radio.waveforms.generators import ofdm_sample_rate_hz, ofdm_waveform, tone_waveform
from wscore.arguments import DEFAULT_PLAN, parameter
from wscore.errors import InputError, RadioError
from wscore.files.text import FilePath
from wscore.results import Result
from wscore.units import format_frequency
from wsradio.api.bands import Channels, choose_band, reserved_warnings
from wsradio.api.config import TestSignal, TransmitConfig

# A radio's own limit counts from before it is set up, and a Lime or a USRP calibrates itself for seconds.
_SET_UP_S = 5.0
_POLL_S = 0.1
_TONE_RATE_HZ = 2e6


@dataclass(frozen=True)
class TransmitResult(Result):
    """What was sent. The settings were read back from the radio while it transmitted."""

    source: str
    signal: str
    frequency_hz: float
    width_hz: float
    sample_rate_hz: float
    gain_db: float
    power_dbm: float | None
    """None where the transmitter has no calibration."""
    duration_s: float
    simulated: bool
    warnings: tuple[str, ...]

    def _document(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "signal": self.signal,
            "frequency_mhz": self.frequency_hz / 1e6,
            "low_mhz": (self.frequency_hz - self.width_hz / 2) / 1e6,
            "high_mhz": (self.frequency_hz + self.width_hz / 2) / 1e6,
            "sample_rate_hz": self.sample_rate_hz,
            "gain_db": self.gain_db,
            "power_dbm": self.power_dbm,
            "duration_s": self.duration_s,
            "simulated": self.simulated,
            "warnings": self.warnings,
        }


def transmit(
    source: str | None = None,
    *,
    channel: Channels | None = None,
    plan: FilePath = DEFAULT_PLAN,
    frequency_hz: float | None = None,
    width_hz: float | None = None,
    signal: TestSignal = TransmitConfig.signal,
    duration_s: float = TransmitConfig.duration_s,
    power_dbm: float | None = None,
    gain_db: float | None = None,
    allow_transmit: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> TransmitResult:
    """Send an OFDM test signal that fills a band, or a tone at its centre. Return when the radio is silent.

    Nothing is sensed first, so use a cable and an attenuator, or a channel that you may use.

    Args:
        source: The transmitter's name. None is the attached radio.
        channel: The channel to send in: 30, or "30-31" when bonded.
        plan: The channel plan, by name or as a file.
        frequency_hz: The centre frequency in Hz, in place of `channel`.
        width_hz: The width of the signal in Hz. By default, the channel's.
        signal: "ofdm" or "tone".
        duration_s: The time to send, in seconds, up to an hour.
        power_dbm: The mean power in dBm, which needs the transmitter's calibration.
        gain_db: The gain in dB, in place of a power. By default, the lowest.
        allow_transmit: Whether real hardware may transmit.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> print(wsradio.transmit("sim#transmitter", channel=33, power_dbm=10).gain_db)
    """
    config = TransmitConfig(signal, duration_s, power_dbm, gain_db)
    if signal == "tone" and width_hz is not None:
        raise InputError("a tone has no width", f"Leave out {parameter('width_hz')}.")
    channels = load_plan(plan)
    band = choose_band(channels, channel, frequency_hz, width_hz, "frequency_hz")
    half_hz = band.width_hz / 2 if signal == "ofdm" else 1.0
    with RadioSet() as radios:
        radio = open_transmitter(radios, source, allow_transmit)
        waveform = ofdm_for(radio, band) if signal == "ofdm" else _tone_for(radio)
        with keyed(
            radio, waveform, band.centre_hz, config.power_dbm, config.gain_db, duration_s + _SET_UP_S
        ) as sent:
            end_s = radio.clock.now_s() + duration_s
            while (left_s := end_s - radio.clock.now_s()) > 1e-9 and radio.transmission():
                radio.clock.sleep(min(left_s, _POLL_S))
                if on_progress:
                    on_progress(1 - left_s / duration_s)
    return TransmitResult(
        radio.info.source,
        signal,
        sent.frequency_hz,
        sent.bandwidth_hz,
        sent.sample_rate_hz,
        sent.gain_db,
        sent.power_dbm,
        duration_s,
        radio.info.simulated,
        reserved_warnings(channels, band.centre_hz - half_hz, band.centre_hz + half_hz),
    )


def open_transmitter(radios: RadioSet, source: str | None, allow_transmit: bool) -> Radio:
    """Open a radio by name in order to transmit, and refuse a file."""
    if not names_radio(source):
        raise InputError(f"{source} is not a radio", "Name one that transmits, or try sim#transmitter.")
    return radios.open(source, allow_transmit=allow_transmit)


def ofdm_for(radio: Radio, band: TransmitBand) -> Waveform:
    """Return the OFDM test waveform for a band, at a sample rate that the radio supports."""
    limits = radio.transmitter
    rate_hz = limits.lowest_rate_hz(ofdm_sample_rate_hz(band.width_hz))
    rate_hz = rate_hz or limits.lowest_rate_for_width_hz(band.width_hz)
    if rate_hz is None:
        cause = f"{radio.info.source} cannot send a signal {format_frequency(band.width_hz)} wide"
        rates = describe_ranges(limits.sample_rate_ranges_hz, "S/s")
        raise InputError(cause, f"It runs at {rates}: choose a narrower band.")
    return ofdm_waveform(band.width_hz, rate_hz)


def _tone_for(radio: Radio) -> Waveform:
    limits = radio.transmitter
    return tone_waveform(limits.lowest_rate_hz(_TONE_RATE_HZ) or limits.default_sample_rate_hz)


@contextmanager
def keyed(
    radio: Radio,
    waveform: Waveform,
    frequency_hz: float,
    power_dbm: float | None,
    gain_db: float | None,
    limit_s: float,
) -> Iterator[Transmission]:
    """Transmit while the block runs, at the lowest gain if neither a power nor a gain is given.

    The radio stops by itself after `limit_s`, even if this program dies.
    """
    if power_dbm is None and gain_db is None:
        gain_db = min(radio.transmitter.gains_db, default=0.0)
    try:
        sent = radio.transmit(waveform, frequency_hz, limit_s, power_dbm=power_dbm, gain_db=gain_db)
        yield radio.transmission() or sent
        if radio.transmission() is None:
            raise RadioError(
                f"{radio.info.source} stopped sending before its time", "Check it, and try again."
            )
    finally:
        radio.stop_transmitting()
