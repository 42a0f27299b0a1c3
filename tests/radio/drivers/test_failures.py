"""Lost samples, stalls, unplugging and crashes."""

import os
import signal
import threading
import time

import pytest

from radio.capture import join_captures
from radio.drivers import process
from radio.drivers.faults import DeviceError
from radio.sources import open_radio
from tests.standins.signals import tone_db, worst_phase_step
from tests.standins.world import dongle, wait_for
from wscore.errors import RadioError, WsradioWarning

TONE_HZ = 600_201_317.3
TONE = [(TONE_HZ, -55)]


def disturbed(radio, disturb, duration_s=0.6):
    """A stream during which something happens, and the time that it gives for its end."""
    stream = radio.stream(duration_s, block_samples=20_000)
    first = next(stream)
    disturb()
    blocks = [first, *stream]
    return join_captures(blocks), blocks[-1].time_s + blocks[-1].duration_s


def assert_only_gaps_break_the_tone(world, capture):
    assert capture.gaps
    offset_hz = world.offset_hz(TONE_HZ, 600e6)
    assert all(
        worst_phase_step(run, capture.sample_rate_hz, offset_hz) < 0.2 for run in capture.unbroken_runs()
    )


@pytest.mark.parametrize("name", ["rtlsdr", "rtltcp", "lime", "plutosdr"])
def test_lost_samples_become_a_counted_gap_whether_or_not_the_driver_reports_them(opened, name):
    world, radio = opened(name, tone=TONE)
    capture, end_s = disturbed(
        radio, lambda: world.set(lose=[(time.monotonic(), time.monotonic() + 0.4)]), 1.0
    )
    assert_only_gaps_break_the_tone(world, capture)
    assert 0.25e6 < sum(gap.lost_samples for gap in capture.gaps) < 6e6
    assert -0.05 < time.monotonic() - end_s < 1


@pytest.mark.parametrize("name", ["rtlsdr", "plutosdr"])
def test_a_worker_that_is_kept_from_running_reports_the_overflow(opened, name):
    world, radio = opened(name, tone=TONE)

    def freeze():
        os.kill(world.owner(), signal.SIGSTOP)
        time.sleep(1.4)
        os.kill(world.owner(), signal.SIGCONT)

    assert_only_gaps_break_the_tone(world, disturbed(radio, freeze, 1.5)[0])


def test_samples_that_queued_while_the_worker_was_held_up_are_not_taken_for_fresh(opened):
    world, radio = opened("rtlsdr")
    radio.capture(1.1)
    os.kill(world.owner(), signal.SIGSTOP)
    world.set(tone=[(*TONE[0], 0, time.monotonic() + 0.5)])
    time.sleep(0.5)
    threading.Timer(0.05, os.kill, [world.owner(), signal.SIGCONT]).start()
    capture = radio.capture(0.1)
    assert tone_db(capture.samples, 1e6, world.offset_hz(TONE_HZ, 600e6)).max() < -45


def test_a_slow_reader_gets_an_exactly_counted_gap(opened):
    world, radio = opened("rtlsdr", tone=TONE)
    radio.tune(600.15e6, 250e3)
    capture, _ = disturbed(radio, lambda: time.sleep(4.5), 0.2)
    gap = capture.gaps[0]
    assert 0.4 * 250e3 < gap.lost_samples < 4 * 250e3
    before, after = capture.samples[gap.index - 1], capture.samples[gap.index]
    turns = world.offset_hz(TONE_HZ, 600.15e6) / 250e3 * (gap.lost_samples + 1)
    assert after / before == pytest.approx(1j ** (4 * (turns % 1)), abs=0.2)


@pytest.mark.parametrize("name", ["rtlsdr", "rtltcp", "lime"])
def test_unplugging_ends_in_an_error_that_names_the_radio_and_keeps_what_came_before(opened, name):
    world, radio = opened(name)
    stream = radio.stream(block_samples=10_000)
    blocks = [next(stream)]
    time.sleep(0.6)
    world.server.kill() if name == "rtltcp" else world.set(unplugged=True)
    with pytest.raises(RadioError, match="2 tries") as raised:
        blocks.extend(stream)
    assert raised.value.exit_status == 3
    assert raised.value.cause.startswith(radio.info.source)
    assert len(blocks) > 10
    with pytest.raises(RadioError):
        radio.tune(500e6)


@pytest.mark.filterwarnings("ignore:.*opened again")
@pytest.mark.parametrize("name", ["rtlsdr", "lime"])
def test_a_stall_is_retried_twice_and_then_given_up(opened, name):
    world, radio = opened(name, stalled=True)
    with pytest.raises(RadioError, match="sent no samples for 2 s"):
        radio.capture(0.01)
    assert len(world.events("open")) == 3


def test_a_call_that_never_returns_is_ended_with_its_process(opened, monkeypatch):
    world, radio = opened("rtlsdr")
    world.set(hang=True)
    stuck = world.owner()
    monkeypatch.setattr(process, "CALL_DEADLINE_S", 0.3)
    monkeypatch.setattr("radio.drivers.hardware.RETRY_DELAYS_S", ())
    with pytest.raises(RadioError, match="did not answer"):
        radio.tune(500e6)
    with pytest.raises(ProcessLookupError):
        os.kill(stuck, 0)


def test_a_crash_in_the_driver_is_an_error_with_its_last_words(opened):
    world, radio = opened("lime")
    world.set(crash=True)
    with pytest.raises(RadioError, match=r"lost its driver.*crashing as asked"):
        radio.tune(500e6)


@pytest.mark.parametrize("name", ["rtlsdr", "hackrf"])
def test_a_radio_that_comes_back_carries_on_as_it_was_set_after_a_gap(opened, name):
    world, radio = opened(name, bias_tee=True, tone=TONE)
    with pytest.warns(WsradioWarning, match="opened again"):
        capture, _ = disturbed(radio, lambda: os.kill(world.owner(), signal.SIGKILL))
    assert_only_gaps_break_the_tone(world, capture)
    levels_db = tone_db(capture.samples[-5000:], 1e6, world.offset_hz(TONE_HZ, 600e6))
    assert levels_db == pytest.approx(-55 + 22 + 20 + world.passband_db(TONE_HZ, 600e6, 1e6), abs=0.6)
    assert world.events("bias_tee")[-1] == "1"


def test_a_radio_that_keeps_failing_is_not_retried_for_ever(opened):
    world, radio = opened("rtlsdr")

    def kill_at_every_block():
        for _ in radio.stream(block_samples=1000):
            os.kill(world.owner(), signal.SIGKILL)
            time.sleep(0.05)

    with pytest.warns(WsradioWarning), pytest.raises(DeviceError, match="2 tries"):
        kill_at_every_block()


def test_another_dongle_is_not_taken_for_the_one_that_went(attach):
    world = attach(dongle=[dongle("00000001")] * 3)
    with open_radio("rtlsdr:index=0") as radio:
        world.set(dongle=[dongle("00000001")] * 2)
        os.kill(world.owner(), signal.SIGKILL)
        with pytest.raises(RadioError):
            radio.tune(600e6)


def test_a_radio_that_is_dropped_is_let_go(backend):
    world, source = backend("rtlsdr")
    open_radio(source, bias_tee=True)
    wait_for(lambda: world.events("close"))
    assert world.events("bias_tee") == ["1", "0"]
