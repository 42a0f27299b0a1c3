"""Running every check of the self-test on one receiver."""

import re
from collections.abc import Callable, Iterator

from measure.selftest.gain import check_gain, check_settling, gain_lag_s, retune_lag_s
from measure.selftest.report import CheckName, SelfTestCheck
from measure.selftest.spectrum import WAIT_S, SpectrumSurvey, check_orientation
from measure.selftest.stream import check_lost_samples, check_sample_rate
from radio.capture import Tuning
from radio.drivers.faults import WrongRateError
from radio.info import nearest_in_ranges
from radio.interface import Radio
from wscore.errors import RadioError

_ORDER: tuple[CheckName, ...] = (
    *("sample_rate", "lost_samples", "gain", "passband"),
    *("spurs", "orientation", "settling"),
)
_TEST_FREQUENCIES_HZ = (610e6, 520e6, 670e6)
"""The first is in channel 37, which carries no television in the Americas."""


def run_self_test(
    radio: Radio, sample_rate_hz: float | None = None, on_progress: Callable[[float], None] | None = None
) -> list[SelfTestCheck]:
    """Return the result of every check. If the radio fails, so does the check in progress."""
    checks: list[SelfTestCheck] = []
    try:
        for check in _checks(radio, sample_rate_hz):
            checks.append(check)
            if on_progress:
                on_progress(len(checks) / len(_ORDER))
    except RadioError as error:
        left = list(_ORDER[len(checks) :])
        # A stream that stops says nothing about its rate.
        failed = "lost_samples" if not checks and not isinstance(error, WrongRateError) else left[0]
        # What follows the first clause is the text of a library, which can hold names and paths.
        clause = re.split(r":| \(|,", error.cause.removeprefix(radio.info.source.partition("#")[0]))[0]
        checks += [
            SelfTestCheck(name=name, status="fail", finding=f"it {clause.strip()}", fix=error.fix)
            if name == failed
            else SelfTestCheck(name=name, status="inconclusive", finding="not checked, as the radio failed")
            for name in left
        ]
    return checks


def _checks(radio: Radio, sample_rate_hz: float | None) -> Iterator[SelfTestCheck]:
    """Yield the checks in `_ORDER`."""
    places_hz = [nearest_in_ranges(radio.receiver.frequency_ranges_hz, hz) for hz in _TEST_FREQUENCIES_HZ]
    radio.tune(places_hz[0], sample_rate_hz)
    yield check_sample_rate(radio)
    yield check_lost_samples(radio)
    highest = _highest_unclipped(radio, places_hz)
    after_gain_s = gain_lag_s(radio, highest)
    yield check_gain(radio, highest, wait_s := 1.5 * (after_gain_s or 0.0))
    radio.tune(highest.frequency_hz, gain_db=highest.gain_db)
    survey = SpectrumSurvey(radio, wait_s)
    yield survey.check_passband()
    yield survey.check_spurs()
    signal = survey.find_signal()
    yield check_orientation(signal)
    yield check_settling(
        after_gain_s, retune_lag_s(radio, highest, signal, survey.quietest_hz) if signal else None
    )


def _highest_unclipped(radio: Radio, places_hz: list[float]) -> Tuning:
    """Return the tuning, at one of these frequencies, that takes the highest gain without clipping."""
    top_db, tunings = max(radio.receiver.gains_db, default=None), []
    for frequency_hz in places_hz:
        radio.tune(frequency_hz, gain_db=top_db)
        radio.clock.sleep(WAIT_S)
        radio.capture_unclipped(0.02)
        tunings.append(radio.tuning)
        if top_db is None or (radio.tuning.gain_db or 0.0) > top_db - 1:
            break
    return max(tunings, key=lambda tuning: tuning.gain_db or 0.0)
