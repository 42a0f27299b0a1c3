"""The gain of the two antennas together, which is otherwise counted as part of the path."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.units import format_frequency, parse_frequency_hz, parse_ratio_db

AntennaGain: TypeAlias = float | Mapping[float, float]
"""Decibels, either for every frequency or by frequency in hertz."""

MAX_GAIN_DB = 200.0
_REACH = 1.02
"""How far past its first and last frequency a list of gains still holds."""


def parse_antenna_gain(text: str) -> AntennaGain:
    """`4dB`, or `433M:1dB,600M:4.5dB`."""
    try:
        if ":" not in text:
            return parse_ratio_db(text)
        pairs = [item.partition(":") for item in text.split(",")]
        gains_db = {parse_frequency_hz(frequency): parse_ratio_db(gain) for frequency, _, gain in pairs}
    except InputError as error:
        raise InputError(
            f"--antenna-gain: {error.cause}", "Write it like 4dB or 433M:1dB,600M:4dB."
        ) from None
    if len(gains_db) < len(pairs):
        raise InputError("--antenna-gain names a frequency twice", "Keep one.")
    return gains_db


def antenna_gain_db(gain: AntennaGain, frequency_hz: Floats | None) -> Floats | float:
    """The gain at each frequency, on a straight line in log frequency between those that are listed."""
    listed = dict(sorted(gain.items())) if isinstance(gain, Mapping) else {1.0: gain}
    if not listed or not all(0 < hz < math.inf and abs(db) <= MAX_GAIN_DB for hz, db in listed.items()):
        fix = f"Give positive frequencies, and up to ±{MAX_GAIN_DB:g} dB."
        raise InputError("--antenna-gain is out of range", fix)
    if not isinstance(gain, Mapping):
        return gain
    if frequency_hz is None:
        raise InputError("--antenna-gain goes by frequency, and the readings have none", "Add --frequency.")
    outside = (frequency_hz < min(listed) / _REACH) | (frequency_hz > max(listed) * _REACH)
    if outside.any():
        cause = f"--antenna-gain does not reach {format_frequency(frequency_hz[outside][0])}"
        raise InputError(cause, "List the gain at the lowest and the highest frequency too.")
    return np.interp(np.log(frequency_hz), np.log(list(listed)), list(listed.values()))
