"""The gain stages and filters of radios that are reached both through SoapySDR and through a TCP server."""

from radio.info import Filters

# The gain that each step of an R820T's stages adds, in tenths of a dB, as measured for librtlsdr at 928 MHz.
_R820T_STEPS = {
    "LNA": (9, 13, 40, 38, 13, 31, 22, 26, 31, 26, 14, 19, 5, 35),
    "MIX": (5, 10, 10, 19, 9, 10, 25, 17, 10, 8, 16, 13),
    "VGA": (26, 26, 30, 42, 35, 24, 13, 14, 32, 36, 34, 35, 37),
}
# The step of each stage in libairspy's 22 linearity presets, from the lowest gain to the highest.
_AIRSPY_PRESETS = {
    "LNA": (0, 0, 0, 0, 0, 0, 0, 1, 3, 5, 6, 8, 9, 8, 9, 9, 10, 12, 13, 14, 14, 14),
    "MIX": (0, 0, 1, 1, 1, 1, 2, 2, 0, 0, 1, 0, 0, 5, 6, 6, 7, 8, 9, 11, 12, 12),
    "VGA": (4, 5, 6, 7, 8, 9, 10, 10, 10, 10, 10, 10, 10, 10, 10, 11, 11, 11, 11, 11, 12, 13),
}


def _preset_tenths_db(preset: int) -> int:
    return sum(sum(_R820T_STEPS[stage][: steps[preset]]) for stage, steps in _AIRSPY_PRESETS.items())


AIRSPY_GAINS_DB = tuple((_preset_tenths_db(preset) - _preset_tenths_db(0)) / 10 for preset in range(22))
"""The gain of each linearity preset over the lowest."""
AIRSPY_DEFAULT_GAIN_DB = AIRSPY_GAINS_DB[16]
"""Its LNA and mixer have about the gain that a dongle's have by default."""

SDRPLAY_FILTERS: Filters = (
    (0.0, 200e3),
    *((width_hz, width_hz) for width_hz in (300e3, 600e3, 1536e3, 5e6, 6e6, 7e6, 8e6)),
)
"""An SDRplay is given the widest IF filter that is not wider than its sample rate."""
SDRPLAY_MAX_IF_REDUCTION_DB = 59
SDRPLAY_IF_GAINS_DB = tuple(map(float, range(40)))


def airspy_preset(gain_db: float) -> int:
    """Return the number of the linearity preset that is nearest to a gain."""
    return min(range(len(AIRSPY_GAINS_DB)), key=lambda preset: abs(AIRSPY_GAINS_DB[preset] - gain_db))


def airspy_stages(gain_db: float) -> dict[str, float]:
    """Return the step of each of an Airspy's stages, in the linearity preset nearest to a gain."""
    preset = airspy_preset(gain_db)
    return {stage: steps[preset] for stage, steps in _AIRSPY_PRESETS.items()}
