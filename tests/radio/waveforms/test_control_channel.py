"""The duty-cycle limiter."""

import numpy as np
import pytest

from radio.waveforms.control_channel import DutyCycle, DutyLimiter
from wscore.clock import VirtualClock
from wscore.errors import InputError


def test_no_window_holds_more_than_its_share():
    clock, random = VirtualClock(), np.random.default_rng(1)
    limiter, on_air = DutyLimiter(clock, DutyCycle(0.1, window_s=2.0)), np.zeros(100_000)
    while clock.now_s() < 90:
        length_ms = int(random.integers(5, 46))
        limiter.acquire(length_ms / 1e3)
        on_air[round(clock.now_s() * 1e3) :][:length_ms] += 1
        clock.sleep(length_ms / 1e3)
    assert on_air.max() == 1
    assert 180 < np.convolve(on_air, np.ones(2000), "valid").max() <= 200
    assert on_air.sum() > 0.08 * 90_000


def test_silence_follows_each_burst():
    limiter = DutyLimiter(VirtualClock(), DutyCycle(silence_s=10.0))
    assert limiter.wait_s(0.01) == 0
    limiter.acquire(0.01)
    assert limiter.wait_s(0.01) == pytest.approx(10.01)
    with pytest.raises(InputError, match="duty cycle"):
        limiter.wait_s(361)
