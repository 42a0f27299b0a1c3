"""The agent's state machine, step by step. Its clock and the controller's agree here."""

import pytest

from measure.findings import ChannelFinding
from tests.wsradio.network.sites import band, make_site
from wsradio.network.agent.state_machine import Agent
from wsradio.network.jobs import (
    LogLine,
    SensorFailed,
    SuspendDetected,
    SweepDone,
    TuneDone,
    TuneJob,
    TxCapabilities,
)
from wsradio.network.messages import Command, Refusal, Report
from wsradio.network.site_edits import SiteEdited

SITE = make_site()  # A lease of 10 s, and quiet for the first 2 s of every 15.


class Bench:
    def __init__(self, site=SITE):
        self.notes = []
        self.agent = Agent(site, "a", "one", TxCapabilities(2, 12.0, frozenset(SITE.channels)))
        self.tune, self.report, self.serial = TuneJob(0, (), 0), None, 0

    def give(self, event, now_s):
        self.agent.handle(event, now_s)
        return self.poll(now_s)

    def poll(self, now_s):
        for action in self.agent.poll(now_s):
            if isinstance(action, TuneJob):
                self.tune = action
                self.give(TuneDone(action.number, action.bands, 2), now_s)
            elif isinstance(action, LogLine):
                self.notes.append(action.text)
            elif isinstance(action, Report) and action.number > (self.report.number if self.report else 0):
                self.report = action
        return self.tune.bands

    def sweep(self, now_s, **states):
        findings = (ChannelFinding(c, states.get(f"ch{n}", "vacant")) for n, c in SITE.channels.items())
        return self.give(SweepDone(now_s, tuple(findings), ""), now_s)

    def command(self, now_s, *grants, **changes):
        self.serial += 1
        content = {
            "ap": "a",
            "session": "one",
            "order": (1, self.serial),
            "report_number": self.agent.report(now_s).number,
            "lease_s": 10,
            "grants": grants,
            "measurements_number": 0,
            "received_s": now_s,
            "sent_s": now_s,
            "schedule": SITE.schedule,
            "slot": 0,
        }
        return Command(**content | changes)

    def grant(self, now_s, *grants, **changes):
        return self.give(self.command(now_s, *grants, **changes), now_s)


def test_the_control_channel_is_not_reported_to_a_released_controller_which_refuses_it():
    def named():
        found = bench.report.measurements
        return {*found.clear_channels, *(one.channel for one in found.incumbents)}

    bench = Bench(make_site(control_channel={"frequency_mhz": 533}))
    for time_s in (0, 15, 30):
        bench.sweep(time_s)
    bench.give(Refusal(reason="channel 24 is not one of the site's"), 33)
    assert (named(), bench.grant(33, band(21))) == ({21, 22, 23}, (band(21),))
    bench.sweep(34, ch24="occupied")
    assert named() == {21, 22, 23}
    bench.grant(35, band(21), order=(2, 1))
    assert named() == {21, 22, 23, 24}


@pytest.fixture
def cleared():
    bench = Bench()
    for time_s in (0, 15, 30):
        bench.sweep(time_s)
    return bench


def test_a_grant_is_not_used_before_thirty_seconds_of_vacancy():
    bench = Bench()
    for time_s in (0, 15, 29):
        bench.sweep(time_s)
    assert bench.grant(33, band(21)) == ()
    assert bench.sweep(34) == (band(21),)


@pytest.mark.parametrize("failed", [False, True])
def test_a_sweep_that_cannot_tell_starts_the_availability_check_again(failed):
    bench = Bench()
    bench.sweep(0)
    if failed:
        bench.give(SweepDone(15, (), "The sensor failed"), 15)
    else:
        bench.sweep(15, ch21="unknown")
    for time_s in (30, 45):
        bench.sweep(time_s)
    assert bench.grant(48, band(21)) == ()
    bench.sweep(60)
    assert bench.grant(63, band(21)) == (band(21),)


def test_a_fault_on_the_control_channel_is_reported_and_does_not_undo_the_sweeps():
    bench = Bench()
    for time_s in (0, 15, 30):
        bench.sweep(time_s)
        bench.give(SensorFailed("No beacon"), time_s + 1)
    assert (bench.grant(33, band(21)), bench.report.fault) == ((band(21),), "No beacon")


def test_a_channel_that_goes_unchecked_for_a_minute_is_given_up(cleared):
    for time_s in (45, 60, 75):
        cleared.sweep(time_s, ch21="unknown")
    assert cleared.grant(84, band(21)) == (band(21),)
    assert cleared.tune.until_s == 90
    assert cleared.grant(93, band(21), band(24)) == (band(24),)
    assert cleared.sweep(94) == (band(24),)  # The availability check starts again.


def test_it_stops_on_an_incumbent_unasked_and_checks_the_channel_afresh(cleared):
    cleared.grant(33, band(21, 22), band(24))
    assert cleared.sweep(34, ch22="occupied") == (band(24),)
    assert [found.channel for found in cleared.report.measurements.incumbents] == [22]
    for time_s in (45, 60):
        cleared.sweep(time_s)
    assert cleared.grant(63, band(22)) == ()
    cleared.sweep(75)
    assert cleared.grant(78, band(22)) == (band(22),)


def test_a_lease_runs_from_the_report_however_long_its_answer_took(cleared):
    assert cleared.give(cleared.command(33, band(21), sent_s=39), 39) == (band(21),)
    assert cleared.tune.until_s == 43
    assert cleared.poll(43) == ()


def test_radios_are_told_to_stop_for_the_quiet_period_and_then_resume(cleared):
    cleared.grant(40, band(21))
    assert cleared.tune.until_s == 45
    assert [cleared.poll(time_s) for time_s in (45, 46.9, 47)] == [(), (), (band(21),)]


def test_late_repeated_reordered_and_foreign_commands_change_nothing(cleared):
    old, new = cleared.command(33, band(21)), cleared.command(34, band(23))
    foreign = [cleared.command(34, band(24), session="two"), cleared.command(34, band(24), ap="b")]
    late = cleared.command(20, band(24))
    cleared.give(new, 34)
    tune = cleared.tune
    for command in (old, new, late, *foreign, old.model_copy(update={"order": (0, 99)})):
        cleared.give(command, 35)
    assert cleared.tune is tune
    assert tune.bands == (band(23),)


def test_a_controller_that_has_lost_count_is_obeyed_once_it_answers_a_new_report(cleared):
    cleared.grant(33, band(21), order=(500, 1))
    assert cleared.grant(36, band(22), order=(1, 1)) == (band(22),)


def test_it_trusts_no_command_with_its_power_its_lease_or_the_rules(cleared):
    assert cleared.grant(33, band(21, power_dbm=30), band(37), band(24, 25), lease_s=3600) == (band(21),)
    assert cleared.tune.until_s == 43


def test_a_command_is_acknowledged_only_once_the_radios_have_followed(cleared):
    cleared.grant(33, band(21))
    agent = cleared.agent
    agent.handle(cleared.command(34), 34)
    (stop,) = (action for action in agent.poll(34) if isinstance(action, TuneJob))
    assert agent.report(35).applied_order == (1, 1)
    cleared.give(TuneDone(stop.number, (), 2), 35)
    assert (cleared.report.applied_order, cleared.report.on_air) == ((1, 2), ())


def test_after_a_suspend_neither_the_lease_nor_the_availability_check_holds(cleared):
    assert cleared.grant(33, band(21)) == (band(21),)
    on_its_way = cleared.command(34, band(21))
    assert cleared.give(SuspendDetected(), 34) == ()
    cleared.give(on_its_way, 34)
    assert cleared.agent.lease.until_s < 34
    for time_s in (30, 45, 60):  # The first is the late verdict of a sweep from before.
        cleared.sweep(time_s)
    assert cleared.grant(63, band(21)) == ()
    cleared.sweep(75)
    assert cleared.grant(78, band(21)) == (band(21),)


def test_an_agent_keeps_to_its_own_site_file_whatever_it_is_granted():
    bench = Bench(make_site(database={"channels": "22,24", "max_eirp_dbm": 10}))
    for time_s in (0, 15, 30):
        bench.sweep(time_s)
    assert bench.grant(33, band(21, 22), band(24)) == (band(24, power_dbm=10),)
    assert bench.report.measurements.clear_channels == (22, 24)
    assert "Not using 512-524 MHz: the site file here forbids 21." in bench.notes


def test_and_leaves_a_channel_that_is_taken_out_of_the_file(cleared):
    cleared.grant(33, band(21), band(24))
    assert cleared.give(SiteEdited({24: 16}, "changed"), 34) == (band(24),)
    assert cleared.give(SiteEdited(None, "faulty"), 35) == (band(24),)


def test_the_log_says_when_transmission_stops_and_resumes_but_passes_over_quiet_periods(cleared):
    cleared.grant(33, band(21))
    cleared.poll(43)
    cleared.grant(44, band(21))
    assert (cleared.poll(45), cleared.poll(47)) == ((), (band(21),))
    sending = "Transmitting on 512-518 MHz at 16 dBm."
    told = [note for note in cleared.notes if note.startswith(("Transmitting", "Silent"))]
    assert told == [sending, "Silent.", sending]


@pytest.mark.parametrize(("changes", "times"), [({}, 1), ({"database": {"channels": "21-24"}}, 0)])
def test_with_no_database_the_log_names_the_dwell_that_atsc_3_needs_once(changes, times):
    bench = Bench(make_site(**changes))
    findings = tuple(
        ChannelFinding(c, "vacant", dwell_for_thresholds_s=n / 100) for n, c in SITE.channels.items()
    )
    for time_s in (0, 15):
        bench.give(SweepDone(time_s, findings, ""), time_s)
    assert sum("ATSC 3.0" in note and "timers.dwell_s = 0.24 " in note for note in bench.notes) == times
