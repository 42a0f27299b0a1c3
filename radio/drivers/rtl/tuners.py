"""What the RTL2832U and each tuner that is sold with it can do."""

from dataclasses import dataclass

from radio.capture import Tuning
from radio.drivers.faults import DeviceError, Trouble
from radio.info import Capabilities, Ranges

SAMPLE_RATE_RANGES_HZ = ((225_001.0, 300_000.0), (900_001.0, 3_200_000.0))
_LOSSLESS_RATE_HZ = 2.4e6
_DEFAULT_GAIN_DB = 40.0
_CRYSTAL_HZ = 28_800_000


@dataclass(frozen=True)
class Tuner:
    name: str
    frequency_ranges_hz: Ranges
    gains_tenths_db: tuple[int, ...]

    def capabilities(self) -> Capabilities:
        gains_db = tuple(sorted({tenths / 10 for tenths in self.gains_tenths_db}))
        default_db = min(gains_db, key=lambda gain_db: abs(gain_db - _DEFAULT_GAIN_DB))
        ranges_hz = self.frequency_ranges_hz
        return Capabilities(ranges_hz, SAMPLE_RATE_RANGES_HZ, _LOSSLESS_RATE_HZ, gains_db, default_db, bits=8)


_R82XX_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
_E4000_GAINS = (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420)
_FC0013_GAINS = (
    *(-99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67),
    *(68, 70, 71, 179, 181, 182, 184, 186, 188, 191, 197),
)
_TUNERS = {
    1: Tuner("E4000", ((52e6, 1100e6), (1250e6, 2200e6)), _E4000_GAINS),
    2: Tuner("FC0012", ((22e6, 948e6),), (-99, -40, 71, 179, 192)),
    3: Tuner("FC0013", ((22e6, 1100e6),), _FC0013_GAINS),
    4: Tuner("FC2580", ((146e6, 308e6), (438e6, 924e6)), (0,)),
    5: Tuner("R820T", ((24e6, 1764e6),), _R82XX_GAINS),
    6: Tuner("R828D", ((24e6, 1764e6),), _R82XX_GAINS),
}


def tuner_of_type(number: int) -> Tuner:
    """By librtlsdr's number for it."""
    if number not in _TUNERS:
        fix = "Plug it in again. If that does not help, it needs a newer librtlsdr, or is broken."
        raise DeviceError("has a tuner that librtlsdr does not know", fix, Trouble.UNSUPPORTED)
    return _TUNERS[number]


def whole_rate_hz(sample_rate_hz: float) -> int:
    """The nearest rate that librtlsdr accepts."""
    rates_hz = (min(max(sample_rate_hz, low), high) for low, high in SAMPLE_RATE_RANGES_HZ)
    return round(min(rates_hz, key=lambda rate_hz: abs(rate_hz - sample_rate_hz)))


def true_rate_hz(sample_rate_hz: float) -> float:
    """The rate that comes of asking for one: the resampler divides the crystal in steps of 2⁻²⁰."""
    scaled_hz = _CRYSTAL_HZ << 20
    return scaled_hz / (scaled_hz // whole_rate_hz(sample_rate_hz))


def true_tuning(wanted: Tuning) -> Tuning:
    """What a dongle is set to when it is asked for `wanted`."""
    return Tuning(float(round(wanted.frequency_hz)), true_rate_hz(wanted.sample_rate_hz), wanted.gain_db)
