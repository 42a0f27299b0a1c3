import numpy as np
import pytest

from radio.drivers.receive_buffer import SampleTimeline

RATE_HZ, CHUNK = 1e6, 4000


def play(timeline, arrivals_s):
    states = []
    for arrived_s in arrivals_s:
        timeline.add(CHUNK, arrived_s)
        states.append("broken" if timeline.lost_samples else "complete" if timeline.on_time else "doubt")
    return states


def ends_s(count, ppm=0):
    return np.arange(1, count + 1) * CHUNK / (RATE_HZ * (1 + ppm * 1e-6))


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_ten_minutes_of_jitter_and_clock_error_lose_nothing(ppm):
    taken_s = ends_s(150_000, ppm)
    delays_s = np.random.default_rng(1).exponential(0.004, len(taken_s))
    timeline = SampleTimeline(RATE_HZ, 0, 0.015)
    assert "broken" not in play(timeline, np.maximum.accumulate(taken_s + delays_s))
    assert timeline.arrival_s(timeline.count) == pytest.approx(taken_s[-1], abs=0.002)


def test_a_backlog_is_dated_by_when_it_was_taken_and_confirmed_once_read():
    taken_s = ends_s(500)
    timeline = SampleTimeline(RATE_HZ, 0, 0.015)
    states = play(timeline, np.where(taken_s > 1.2, 2.0, taken_s)[:350])
    assert states[-1] == "doubt"
    assert timeline.earliest_s(timeline.count) == pytest.approx(1.4, abs=0.001)
    assert "broken" not in states + play(timeline, [2.0] * 150)
    assert timeline.on_time


@pytest.mark.parametrize("lost_s", [0.02, 0.5, 5])
def test_nothing_after_a_loss_is_ever_confirmed(lost_s):
    timeline = SampleTimeline(RATE_HZ, 0, 0.015)
    play(timeline, ends_s(100))
    states = play(timeline, ends_s(400)[100:] + lost_s)
    assert "complete" not in states[: states.index("broken")]


def test_a_late_start_does_not_make_old_samples_look_new():
    timeline = SampleTimeline(RATE_HZ, 0, 0.015)
    play(timeline, [0.3] * 10)
    assert timeline.earliest_s(timeline.count) == pytest.approx(0.04)
