"""Choosing a receiver's gain for one hop."""

import math
from collections.abc import Sequence

import numpy as np

from measure.masks.sources.hops import HopPlan
from radio.capture import Tuning
from radio.interface import GAIN_BACKOFF_DB, Radio

_PEAK = 0.7
_ROUNDS = 8
_NEAR_ENOUGH_DB = 2.0


def calibrated_gains_db(radio: Radio, plan: HopPlan) -> tuple[float, ...]:
    def known(gain_db: float) -> bool:
        tuning = Tuning(plan.frequency_hz, plan.sample_rate_hz, gain_db)
        calibration = radio.profile.calibration(tuning) if radio.profile else None
        return calibration is not None and calibration.dbm_at_full_scale is not None

    return tuple(filter(known, radio.receiver.gains_db))


def best_gain_db(radio: Radio, plan: HopPlan, steps_db: Sequence[float], probe_s: float) -> float:
    """The highest of the steps at which the peaks stay a few decibels under full scale."""
    gain_db, ceiling_db = steps_db[len(steps_db) // 2], steps_db[-1]
    for _ in range(_ROUNDS):
        radio.tune(plan.frequency_hz, plan.sample_rate_hz, gain_db)
        capture = radio.capture(probe_s)
        peak = max(float(np.abs(capture.samples.view(np.float32)).max()), 1e-6)
        room_db = -2 * GAIN_BACKOFF_DB if capture.overload else 20 * math.log10(_PEAK / peak)
        if room_db < 0:
            ceiling_db = gain_db - 0.01
        wanted_db = min(gain_db + room_db, ceiling_db)
        before_db, gain_db = gain_db, max((s for s in steps_db if s <= wanted_db), default=steps_db[0])
        if abs(gain_db - before_db) <= (0 if capture.overload else _NEAR_ENOUGH_DB):
            break
    return gain_db


def lowered_gain_db(radio: Radio, gain_db: float) -> float | None:
    """A step 6 dB lower, or at least 3 dB. Intermodulation then falls by twice that against the signal."""
    steps_db = radio.receiver.gains_db
    lower_db = [step for step in steps_db if step <= gain_db - GAIN_BACKOFF_DB] or steps_db[:1]
    return lower_db[-1] if lower_db and lower_db[-1] <= gain_db - GAIN_BACKOFF_DB / 2 else None
