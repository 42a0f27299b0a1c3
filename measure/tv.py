"""Constants of the television systems and of wireless microphones."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal, TypeAlias, get_args

from wscore.units import FrequencySpan

TvSystem: TypeAlias = Literal["ATSC 1.0", "ATSC 3.0", "DVB-T", "DVB-T2", "ISDB-T"]
TV_SYSTEMS: tuple[TvSystem, ...] = get_args(TvSystem)
"""The systems of digital television."""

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
ATSC_SYMBOL_RATE_HZ = 4.5e6 * 684 / 286
ATSC_SEGMENT_RATE_HZ = ATSC_SYMBOL_RATE_HZ / 832
ATSC_SYNC_SHARE = 4 * 5**2 / 832 / (21 + 1.25**2)
"""The segment sync's share of the power. Each segment of 832 symbols starts with +5, -5, -5, +5."""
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
_T2_PILOT_SPACINGS = (3, 6, 12, 24)
"""Of the patterns PP1; PP2, PP3 and PP8; PP4 and PP5; and PP6 and PP7."""
_T2_P1_SAMPLES = 2048
_ATSC3_RATE_PER_WIDTH = 6.912e6 / 6e6
_ATSC3_GUARD_SAMPLES = (192, 384, 512, 768, 1024, 1536, 2048, 2432, 3072, 3648, 4096, 4864)
_ATSC3_GUARD_CHOICES = {8192: 7, 16384: 11, 32768: 12}
"""Each FFT size may have this many of the guards, from the shortest."""
_ATSC3_PILOT_SPACINGS = (3, 4, 6, 8, 12, 16, 24, 32)
_ATSC3_BOOTSTRAP_S = 2e-3


@dataclass(frozen=True)
class OfdmMode:
    """One FFT size and guard interval of one OFDM television system, in a channel of one width."""

    system: TvSystem
    sample_rate_hz: float
    """The rate at which the standard counts its samples."""
    fft_size: int
    guard_samples: int
    pilot_spacings: tuple[int, ...]
    """What Dx may be: every Dx-th subcarrier carries a scattered pilot in some symbols."""
    pilot_cycles: tuple[int, ...]
    """What Dy may be: the pilots repeat after Dy symbols. Empty where their signs change, as in DVB-T2."""
    frame_gap_s: float = 0.0
    """The length of what starts each frame, and so delays the symbols: the P1 symbol, or the bootstrap."""

    @property
    def useful_s(self) -> float:
        """Tu: the length of a symbol without its guard interval, or one over the subcarrier spacing."""
        return self.fft_size / self.sample_rate_hz

    @property
    def guard_s(self) -> float:
        """Tg: the length of the guard interval."""
        return self.guard_samples / self.sample_rate_hz

    @property
    def symbol_s(self) -> float:
        """Ts = Tu + Tg."""
        return self.useful_s + self.guard_s

    @property
    def fft_name(self) -> str:
        """Such as `8K`."""
        return f"{self.fft_size // 1024}K"

    @property
    def name(self) -> str:
        """Such as `32K, guard 1/128`. ATSC 3.0 states its guards in samples."""
        in_samples = self.system == "ATSC 3.0"
        guard = self.guard_samples if in_samples else Fraction(self.guard_samples, self.fft_size)
        return f"{self.fft_name}, guard {guard}"


def atsc_pilot_hz(channel: FrequencySpan) -> float | None:
    """Return the nominal frequency of a channel's ATSC 1.0 pilot, or None unless it is 6 MHz wide."""
    return channel.low_hz + ATSC_PILOT_OFFSET_HZ if _is_6_mhz(channel.width_hz) else None


def ofdm_offset_hz(width_hz: float) -> float:
    """Return the most that OFDM television is moved from a channel's centre. In Europe that is 1/6 MHz."""
    return STATION_OFFSET_HZ if _is_6_mhz(width_hz) else 1e6 / 6


def dvb_sample_rate_hz(width_hz: float) -> float:
    """Return the rate at which DVB-T and DVB-T2 count their FFT sizes, in a channel of this width."""
    return 131e6 / 71 if 1.69e6 < width_hz < 1.76e6 else width_hz * 8 / 7


@lru_cache(maxsize=16)
def ofdm_modes(width_hz: float) -> tuple[OfdmMode, ...]:
    """List the modes of DVB-T, DVB-T2 (1K to 32K), ISDB-T and, in 6, 7 or 8 MHz, ATSC 3.0.

    They are those of ETSI EN 300 744 and EN 302 755, ARIB STD-B31 and ATSC A/322. A mode is given every
    pilot spacing of its system that can follow an echo as long as its guard: Dx ≤ Tu / Tg. DVB-T2
    also allows PP8 with every guard.
    """

    def spacings(choices: tuple[int, ...], size: int, guard: int) -> tuple[int, ...]:
        return tuple(spacing for spacing in choices if spacing * guard <= size)

    dvb_hz, isdb_hz = dvb_sample_rate_hz(width_hz), width_hz * 256 / 189
    modes = []
    for share in _COMMON_GUARDS:
        modes += [OfdmMode("DVB-T", dvb_hz, n, round(n * share), (3,), (4,)) for n in (2048, 8192)]
        modes += [OfdmMode("ISDB-T", isdb_hz, n, round(n * share), (3,), (4,)) for n in (2048, 4096, 8192)]
    for size in (1024, 2048, 4096, 8192, 16384, 32768):
        shares = _COMMON_GUARDS[size == 1024 :] + _T2_GUARDS * (size >= 8192)
        for guard in (round(size * share) for share in shares):
            allowed = spacings(_T2_PILOT_SPACINGS, size, min(guard, size // 6) if size >= 8192 else guard)
            modes.append(OfdmMode("DVB-T2", dvb_hz, size, guard, allowed, (), _T2_P1_SAMPLES / dvb_hz))
    if round(width_hz, -3) in (6e6, 7e6, 8e6):
        atsc_hz = _ATSC3_RATE_PER_WIDTH * round(width_hz, -3)
        for size, choices in _ATSC3_GUARD_CHOICES.items():
            for guard in _ATSC3_GUARD_SAMPLES[:choices]:
                allowed = spacings(_ATSC3_PILOT_SPACINGS, size, guard)
                modes.append(OfdmMode("ATSC 3.0", atsc_hz, size, guard, allowed, (2, 4), _ATSC3_BOOTSTRAP_S))
    return tuple(modes)


def _is_6_mhz(width_hz: float) -> bool:
    return abs(width_hz - 6e6) < 1e3
