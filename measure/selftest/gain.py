"""The checks that a receiver's gain acts, and that its samples have settled after a change."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from measure.dsp.psd import hann, welch
from measure.selftest.report import SelfTestCheck
from measure.selftest.spectrum import BINS, ReceivedSignal, spectrum_db
from radio.capture import Tuning
from radio.interface import Radio
from wscore.arrays import Bools, from_db_array, to_db_array
from wscore.units import format_duration

_GAIN_STEPS = 6
_MIN_RANGE_DB = 10.0
_MIN_CHANGE_DB = 3.0
_MIN_VISIBLE_DB = 6.0
_WATCH_S = 0.8
_BLOCK_SAMPLES = 8 * BINS


def check_gain(radio: Radio, highest: Tuning, wait_s: float) -> SelfTestCheck:
    """Check that the level rises with the gain, up to that of `highest`, and by no more than the gain does.

    It may rise by less, because the converter's own noise hides the tuner's at a low gain. `wait_s` is added
    to the settling time.
    """
    result = partial(SelfTestCheck, name="gain")
    steps_db = [step for step in radio.receiver.gains_db if step <= (highest.gain_db or 0.0)]
    if not steps_db or (range_db := steps_db[-1] - steps_db[0]) < _MIN_RANGE_DB:
        if len(radio.receiver.gains_db) < 2:
            return result(status="inconclusive", finding="its gain cannot be set")
        fix = "Add an attenuator, or take the antenna off."
        return result(status="inconclusive", finding="it clips at all but its lowest gains", fix=fix)
    levels_db = []
    for index in np.linspace(0, len(steps_db) - 1, _GAIN_STEPS):
        radio.tune(highest.frequency_hz, gain_db=steps_db[round(index)])
        levels_db.append(float(np.median(spectrum_db(radio, highest.frequency_hz, wait_s))))
    rise_db, fall_db = levels_db[-1] - levels_db[0], -float(np.diff(levels_db).min())
    finding = f"the noise rises by {rise_db:.1f} dB over {range_db:.1f} dB of gain"
    measured = {"gain_range_db": round(range_db, 1), "noise_rise_db": round(rise_db, 1)}
    if rise_db < _MIN_CHANGE_DB:
        fix = "The gain does not act. Check that no AGC is on in the driver or the server."
    elif fall_db > _MIN_CHANGE_DB or rise_db > 1.25 * range_db + _MIN_CHANGE_DB:
        finding += f", but falls by {fall_db:.1f} dB at one step" * (fall_db > _MIN_CHANGE_DB)
        fix = "Its gains are not in dB, or a signal came and went. Try again with the antenna off."
    else:
        return result(status="pass", finding=finding, measured=measured)
    return result(status="fail", finding=finding, fix=fix, measured=measured)


def gain_lag_s(radio: Radio, highest: Tuning) -> float | None:
    """Return how long the noise of the highest gain lasts into a capture at the lowest."""
    lowest = replace(highest, gain_db=min(radio.receiver.gains_db, default=None))
    return _lag_s(radio, highest, lowest, np.abs(np.arange(BINS) - BINS // 2) > BINS // 64)


def retune_lag_s(radio: Radio, tuning: Tuning, signal: ReceivedSignal, quiet_hz: list[float]) -> float | None:
    """Return how long a signal lasts into a capture after a retune from it to the first of `quiet_hz`."""
    away_hz = next(
        (hz for hz in quiet_hz if abs(hz - signal.frequency_hz) > tuning.sample_rate_hz), quiet_hz[0]
    )
    before, after = (replace(tuning, frequency_hz=hz) for hz in (signal.frequency_hz, away_hz))
    return _lag_s(radio, before, after, signal.bins)


def check_settling(after_gain_s: float | None, after_retune_s: float | None) -> SelfTestCheck:
    """Judge how long old samples lasted after each kind of change. None is a change that did not show."""
    lags_s = {"a change of gain": after_gain_s, "a retune": after_retune_s}
    known_s = {change: lag_s for change, lag_s in lags_s.items() if lag_s is not None}
    figures = {"after_gain_change_s": after_gain_s, "after_retune_s": after_retune_s}
    measured = {name: round(lag_s, 3) for name, lag_s in figures.items() if lag_s is not None}
    result = partial(SelfTestCheck, name="settling", measured=measured)
    if not known_s:
        return result(status="inconclusive", finding="no change of gain or frequency changed the level")
    change, worst_s = max(known_s.items(), key=lambda each: each[1])
    if not worst_s:
        return result(status="pass", finding=f"no old samples follow {' or '.join(known_s)}")
    # The lag is counted from the end of the present settling time, which is at most 150 ms by default.
    needed_ms = 50 * math.ceil((1.5 * worst_s + 0.15) / 0.05)
    fix = f"Add settle={needed_ms}ms to the radio's name, or that much more if it has one."
    finding = f"old samples last for {format_duration(round(worst_s, 3))} too long after {change}"
    return result(status="fail", finding=finding, fix=fix)


def _lag_s(radio: Radio, before: Tuning, after: Tuning, bins: Bools) -> float | None:
    """Return how long the power in `bins` stays nearer its old value than its new one, in a capture.

    None if the change does not alter it clearly. A lag counts only if it shows twice, since signals vary.
    """
    lags_s: list[float] = []
    while len(lags_s) < 2 and all(lags_s):
        radio.tune(before.frequency_hz, gain_db=before.gain_db)
        old_db = to_db_array(from_db_array(spectrum_db(radio, before.frequency_hz, _WATCH_S))[bins].mean())
        rate_hz, window = radio.tune(after.frequency_hz, gain_db=after.gain_db).sample_rate_hz, hann(BINS)
        blocks = [b for b in radio.stream(_WATCH_S, _BLOCK_SAMPLES) if len(b.samples) == _BLOCK_SAMPLES]
        # About 400 blocks are enough, and a fast radio has ten times as many.
        blocks = blocks[:: len(blocks) // 400 + 1]
        levels_db = to_db_array(
            np.array([welch([b.samples], rate_hz, window).density[bins].mean() for b in blocks])
        )
        final_db = np.median(levels_db[-len(blocks) // 8 :]) if blocks else old_db
        if (change_db := abs(old_db - final_db)) < _MIN_VISIBLE_DB:
            return None
        settled = int(np.argmax(np.abs(levels_db - final_db) < change_db / 2))
        lags_s.append(blocks[settled].time_s - blocks[0].time_s)
    return min(lags_s)
