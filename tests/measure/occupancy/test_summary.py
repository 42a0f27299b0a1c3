import numpy as np
import pytest

from measure.findings import SpectrumTrace
from measure.occupancy.history import MAX_COLUMNS
from measure.occupancy.spectrum import PeakWaterfall, ThinnedSpectrum
from measure.occupancy.summary import format_share, format_span, summarise
from tests.measure.occupancy.sweeps import history_of, occupied, sweep, unknown, us, vacant


def summary_of(*sweeps):
    return summarise([history_of(*sweeps)])


def stretches(summary):
    return [(s.low_hz / 1e6, s.high_hz / 1e6) for s in summary.clear_stretches]


def test_time_that_no_sweep_covers_is_unknown_and_breaks_a_run():
    times_s = (0, 10, 20, 70, 80)
    summary = summary_of(*(sweep(at, vacant(21)) for at in times_s), sweep(90, occupied(21)))
    (channel,) = summary.channels
    assert (channel.free_share, channel.busy_share, channel.unknown_share) == (0.5, 0.1, 0.4)
    assert (channel.longest_free_s, summary.gap_share) == (30, 0.4)
    assert summary.answer == "No channel stayed free. The best was 21, free for 50% of the time."


def test_channels_are_ranked_by_time_free_and_then_by_level():
    steady = vacant(21, -95), vacant(22, -101), occupied(24), vacant(37, -110, closed=True)
    summary = summary_of(sweep(0, *steady, vacant(23, -120)), sweep(10, *steady, occupied(23)))
    assert (summary.ranking, summary.always_free) == ([22, 21, 23], [21, 22])


@pytest.mark.parametrize(
    ("middle", "protect_faint", "expected"),
    [
        (vacant(22), False, [(512, 530)]),
        (occupied(22, "microphone", 520.01), False, [(512, 519.6), (520.425, 530)]),
        (occupied(22, "narrowband", 521), False, [(512, 520.25), (521.75, 530)]),
        (occupied(22, "microphone", 518.1), False, [(512, 517.7), (518.5, 530)]),
        (occupied(22, "microphone", 520, faint=True), False, [(512, 530)]),
        (occupied(22, "microphone", 520, faint=True), True, [(512, 519.6), (520.4, 530)]),
        (occupied(22, "microphone", 520, reason="half was measured"), False, [(512, 518), (524, 530)]),
        (occupied(22, "wideband"), False, [(512, 518), (524, 530)]),
        (unknown(22), False, [(512, 518), (524, 530)]),
        (vacant(22, closed=True), False, [(512, 518), (524, 530)]),
    ],
    ids=range(10),
)
def test_clear_stretches(middle, protect_faint, expected):
    summary = summary_of(sweep(0, vacant(21), middle, vacant(23), protect_faint=protect_faint))
    assert stretches(summary) == expected


@pytest.mark.parametrize("failure", [None, "unplugged"])
def test_a_sensor_that_judged_nothing_is_left_out_and_the_answer_says_so(failure):
    roof = history_of(*(sweep(at, vacant(21), occupied(22)) for at in (0, 10)))
    stage = history_of(sweep(0, unknown(21), unknown(22), failure=failure))
    summary = summarise([roof, stage])
    assert (summary.ranking, stretches(summary), summary.gap_share) == ([21], [(512, 518)], 0)
    assert summary.answer == (
        "Channel 21 stayed free the whole time. This leaves out 1 sensor that could judge no channel."
    )
    assert summarise([stage, stage]).answer == "Nothing is known: no channel could be judged."


def test_a_channel_that_one_working_sensor_could_not_judge_is_not_free():
    roof = history_of(sweep(0, vacant(21), occupied(22)))
    stage = history_of(sweep(0, unknown(21), occupied(22)))
    assert summarise([roof, stage]).answer == "No open channel was found free at every sensor."


def test_a_channel_that_was_long_unknown_is_not_said_to_have_been_busy():
    summary = summary_of(sweep(0, unknown(21)), sweep(10, vacant(21)))
    assert summary.answer.startswith("No channel is known to have stayed free. The best was 21")


def test_a_stretch_avoids_every_microphone_that_was_ever_on_at_any_sensor():
    roof = history_of(sweep(0, occupied(21, "microphone", 513)), sweep(10, vacant(21)))
    stage = history_of(sweep(0, vacant(21)), sweep(10, occupied(21, "microphone", 513.9)))
    dead = history_of(sweep(0, unknown(21), failure="unplugged"))
    # Between the two, 0.1 MHz is left, which is too narrow.
    assert stretches(summarise([roof, stage, dead])) == [(512, 512.6), (514.3, 518)]


@pytest.mark.parametrize(
    ("at", "level", "false_alarm", "excused"),
    [
        ({50, 120}, -99.9, 0.01, True),
        ({50, 120}, -99.9, 1e-6, False),
        ({50}, -90, 0.01, False),
        ({50, 51, 52}, -99.9, 0.01, False),
        (set(range(0, 200, 20)), -99.9, 0.01, False),
    ],
    ids=["noise", "too many for the Pfa", "strong", "lasting", "frequent"],
)
def test_only_what_noise_explains_leaves_a_channel_always_free(at, level, false_alarm, excused):
    readings = (occupied(21, "ofdm", level=level) if n in at else vacant(21) for n in range(200))
    summary = summary_of(*(sweep(10 * n, r, false_alarm=false_alarm) for n, r in enumerate(readings)))
    assert (summary.always_free, stretches(summary)) == (([21], [(512, 518)]) if excused else ([], []))
    assert summary.channels[0].busy_share == len(at) / 200


def test_a_channel_that_was_mostly_unknown_is_not_called_free():
    summary = summary_of(sweep(0, vacant(21)), sweep(10, unknown(21)), sweep(20, unknown(21)))
    assert (summary.always_free, stretches(summary)) == ([], [])


def test_the_timeline_keeps_its_size_and_its_sums():
    history = history_of(
        *(sweep(7 * n, occupied(21) if n >= 2000 else vacant(21), length_s=7) for n in range(3000))
    )
    tally = history.channels[21]
    assert MAX_COLUMNS / 2 <= len(tally.busy_by_column_ms) <= MAX_COLUMNS
    assert (sum(tally.free_by_column_ms), sum(tally.busy_by_column_ms)) == (14_000_000, 7_000_000)
    assert np.flatnonzero(tally.busy_by_column_ms)[0] == 14_000_000 // history.column_ms


def test_a_clock_that_is_set_back_gives_no_share_over_one():
    (channel,) = summary_of(sweep(100, vacant(21)), sweep(0, vacant(21)), sweep(10, vacant(21))).channels
    assert (channel.free_share, channel.unknown_share) == (1, 0)


def test_changes_name_a_failure_once_and_not_for_each_channel():
    down = {"failure": "unplugged"}
    history = history_of(
        sweep(0, vacant(21)),
        *(sweep(at, unknown(21), **down) for at in (10, 20)),
        sweep(30, vacant(21)),
        sweep(40, occupied(21, "microphone", 513.25)),
    )
    assert [str(change) for change in history.changes] == [
        "the radio is down: unplugged",
        "the radio is up",
        "channel 21 is busy: microphone at 513.25 MHz",
    ]


def test_thinning_keeps_a_narrow_peak_in_its_place_through_every_step():
    hz = np.arange(470e6, 608e6, 25e3)
    levels = np.where(hz == 540.325e6, -40.3, np.where(hz < 476e6, np.nan, -100.0))
    thinned = ThinnedSpectrum.of(SpectrumTrace(hz, levels[None], 25e3), [us(14), us(36)])
    decoded = ThinnedSpectrum.decoded(thinned.low_hz, thinned.step_hz, 25e3, *thinned.encoded())
    waterfall = PeakWaterfall()
    waterfall.add(decoded, range(5, 6), 1000)
    waterfall.add(ThinnedSpectrum(680e6, 25e3, 25e3, np.full(240, -90.0)), range(2, 3), 4000)
    held = waterfall.spectra
    row, column = np.unravel_index(np.nanargmax(held.levels), held.levels.shape)
    assert (row, held.levels[row, column]) == (1, pytest.approx(-40.3, abs=0.25))
    assert abs(held.frequencies_hz[column] - 540.325e6) <= held.step_hz / 2
    assert np.isnan(held.levels[1, held.frequencies_hz < 476e6]).all()


def test_a_share_is_never_rounded_to_none_or_all():
    shares = [format_share(share) for share in (0, 1e-5, 0.034, 0.5, 0.995, 0.99999, 1)]
    assert shares == ["0%", "<0.1%", "3.4%", "50%", "99.5%", ">99.9%", "100%"]
    assert [format_span(s) for s in (0.5, 59.7, 3725, 604_800)] == ["0.5 s", "1 min", "1 h 2 min", "7 d"]
