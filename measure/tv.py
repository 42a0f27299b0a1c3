"""Constants of the television systems and of wireless microphones."""

from dataclasses import dataclass

from wscore.units import FrequencySpan

MICROPHONE_HZ = 200e3
"""The widest that a wireless microphone may be, and the bandwidth in which its SNR is stated."""
DIGITAL_MICROPHONE_HZ = 180e3
"""The width over which a digital microphone's spectrum is flat."""

# ATSC 1.0 (8-VSB), from ATSC A/53 Part 2.
ATSC_PILOT_OFFSET_HZ = 309_440.559
"""From the channel's lower edge."""
ATSC_PILOT_SHARE = 1.25**2 / (21 + 1.25**2)
"""The pilot's share of the power. A constant of 1.25 is added to symbols whose mean square is 21."""
ATSC_BANDWIDTH_HZ = 5.381e6
"""The noise bandwidth of the data: half the symbol rate."""
STATION_OFFSET_HZ = 33e3
"""The most that a station moves its carrier, to protect a station on the same or the next channel."""

# Analog television.
PICTURE_OFFSET_HZ = 1.25e6
"""From the channel's lower edge to the picture carrier."""
SOUND_SPACINGS_HZ = (4.5e6, 5.5e6, 6.0e6, 6.5e6)
"""From the picture carrier to the sound carrier, in systems M, B/G, I and D/K."""
LINE_RATES_HZ = (4.5e6 / 286, 15625.0)
"""Of 525-line and 625-line pictures. The picture carrier has sidebands at their multiples."""

OFDM_OCCUPIED_SHARE = 0.95
"""The share of a channel that the subcarriers of OFDM television fill."""
_COMMON_GUARDS = (1 / 32, 1 / 16, 1 / 8, 1 / 4)
_T2_GUARDS = (1 / 128, 19 / 256, 19 / 128)
_ATSC3_RATE_HZ = 6.912e6
_ATSC3_GUARD_SAMPLES = (192, 384, 512, 768, 1024, 1536, 2048, 2432, 3072, 3648, 4096, 4864)


@dataclass(frozen=True)
class OfdmMode:
    """One FFT size of one OFDM television system."""

    useful_s: float
    """The length of a symbol without its guard interval: one over the subcarrier spacing."""
    guards: tuple[float, ...]
    """The guard intervals that it may have, as shares of `useful_s`."""


def atsc_pilot_hz(channel: FrequencySpan) -> float | None:
    """Return the nominal frequency of a channel's ATSC 1.0 pilot, or None unless it is 6 MHz wide."""
    return channel.low_hz + ATSC_PILOT_OFFSET_HZ if _is_6_mhz(channel.width_hz) else None


def dvb_sample_rate_hz(width_hz: float) -> float:
    """Return the rate at which DVB-T and DVB-T2 count their FFT sizes, in a channel of this width."""
    return width_hz * 8 / 7


def ofdm_modes(width_hz: float) -> list[OfdmMode]:
    """List the modes of DVB-T and DVB-T2 (1K to 32K), of ISDB-T and, in 6 MHz, of ATSC 3.0."""
    dvb_hz, isdb_hz = dvb_sample_rate_hz(width_hz), width_hz * 256 / 189
    modes = [OfdmMode(size / dvb_hz, _COMMON_GUARDS) for size in (1024, 2048, 4096)]
    modes += [OfdmMode(size / dvb_hz, _COMMON_GUARDS + _T2_GUARDS) for size in (8192, 16384, 32768)]
    modes += [OfdmMode(size / isdb_hz, _COMMON_GUARDS) for size in (2048, 4096, 8192)]
    if _is_6_mhz(width_hz):
        for size, choices in ((8192, 7), (16384, 11), (32768, 12)):
            guards = tuple(samples / size for samples in _ATSC3_GUARD_SAMPLES[:choices])
            modes.append(OfdmMode(size / _ATSC3_RATE_HZ, guards))
    return modes


def _is_6_mhz(width_hz: float) -> bool:
    return abs(width_hz - 6e6) < 1e3
