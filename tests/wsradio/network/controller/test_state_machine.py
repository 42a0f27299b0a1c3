"""The controller's state machine, step by step, with a lease of 10 s."""

import sqlite3
from contextlib import closing

import pytest

from tests.wsradio.network.sites import band, make_site, measurements, report
from wscore.errors import FileError, InputError
from wsradio.network.controller.database import DatabaseCall, DatabaseFailed, DatabaseReply
from wsradio.network.controller.database_answer import AvailabilityPeriod, DatabaseAnswer
from wsradio.network.controller.plan import PlanFailed, PlanInput
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.status import site_status
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import AssociatedClient, Command, Incumbent, LinkRssi, RetuneRequest
from wsradio.network.site_edits import SiteEdited
from wsradio.network.values import BandEdges

MICROPHONE = Incumbent(channel=21, kind="microphone", frequency_mhz=515.0)
PAWS = {"url": "http://127.0.0.1:9/", "latitude": 40, "longitude": -100}


class Bench:
    """Agents `a` and `b`, which hear each other, and do at once whatever they are told."""

    def __init__(self, state=None, names=("a", "b"), **changes):
        self.site, self.state, self.now_s = make_site(names, **changes), state or StateStore(), 0.0
        self.planner = Planner(self.site, iterations=0)
        self.controller = Controller(self.site, self.state, 0.0)
        self.found = {ap: measurements(hears=set(names) - {ap}) for ap in names}
        self.commands, self.database_calls, self.numbers = {}, [], 0

    def poll(self):
        for action in self.controller.poll(self.now_s):
            if isinstance(action, Command):
                self.commands[action.ap] = action
            elif isinstance(action, PlanInput):
                self.controller.handle(self.planner.plan(action), self.now_s)
                self.poll()
            elif isinstance(action, DatabaseCall):
                self.database_calls.append((self.now_s, action))

    def reply(self, outcome):
        self.controller.handle(DatabaseReply(self.database_calls[-1][1], outcome), self.now_s)

    def report(self, ap, **changes):
        self.numbers += 1
        last = self.commands.get(ap)
        followed = {"applied_order": last.order, "on_air": last.grants} if last else {}
        content = {"measurements": self.found[ap], **followed, **changes}
        self.controller.receive(report(self.site, ap, self.numbers, **content), self.now_s)
        self.poll()

    def run(self, seconds, names=None):
        for _ in range(seconds):
            self.now_s += 1
            self.poll()
            for ap in self.found if names is None else names:
                self.report(ap)
        return self

    def retune(self, ap, *bands):
        spans = tuple(BandEdges(low_mhz=one.low_mhz, high_mhz=one.high_mhz) for one in bands)
        self.controller.retune(RetuneRequest(ap=ap, bands=spans), "op", self.now_s)

    def grants(self, ap):
        return self.commands[ap].grants

    def channels(self):
        return {n for ap in self.found for one in self.grants(ap) for n in self.site.channels_of(one)}

    def audit(self, kind):
        return [event for event in self.state.events(1000) if event.kind == kind]


def pinned(state=None):
    bench = Bench(state).run(14)
    bench.retune("a", band(21))
    bench.retune("b", band(24))
    return bench.run(3)


def swap_in_b(bench):
    bench.retune("a")
    bench.retune("b", band(21))


def test_a_controller_with_no_state_waits_out_its_predecessors_leases():
    bench = Bench().run(12)
    assert bench.channels() == set()
    assert bench.run(3).channels() == {21, 22, 23, 24}


def test_a_neighbour_gets_spectrum_only_once_its_holder_confirms_release():
    bench = pinned()
    before = bench.commands["a"]
    swap_in_b(bench)
    bench.run(1, names=["b"])
    assert (bench.grants("a"), bench.grants("b")) == ((), ())
    bench.report(
        "a", applied_order=before.order, on_air=()
    )  # Silent, but it could still take the grant up again.
    bench.report("a", applied_order=(2**40, 1), on_air=())  # From a lost controller, whose clock was ahead.
    assert bench.grants("b") == ()
    bench.report("a", on_air=(band(21),))  # It has the order, but its radio has not stopped.
    assert bench.grants("b") == ()
    bench.report("a")
    assert bench.grants("b") == (band(21),)


@pytest.mark.parametrize("new_session", [False, True])
def test_or_once_the_holders_lease_has_surely_ended(new_session):
    bench = pinned()
    swap_in_b(bench)
    bench.run(7, names=["b"])
    if new_session:  # A new run of the agent knows nothing of the old one's radios.
        bench.report("a", session="two", applied_order=(2**40, 1), on_air=())
    assert bench.run(5, names=["b"]).grants("b") == ()
    assert bench.run(1, names=["b"]).grants("b") == (band(21),)


@pytest.mark.parametrize("restarted", ["controller", "agent"])
def test_a_report_from_before_an_incumbent_was_found_does_not_reopen_its_channel(restarted):
    bench = Bench().run(15)
    clear, old_order = bench.found["a"], bench.commands["a"].order
    bench.found["a"] = measurements(
        (21, 22, 24), "b", incumbents=[MICROPHONE.model_copy(update={"channel": 23})]
    )
    bench.run(1)
    if restarted == "controller":
        bench.controller = Controller(bench.site, bench.state, bench.now_s)
    bench.run(9, names=["b"])
    session = {"session": "earlier"} if restarted == "agent" else {}
    bench.report("a", measurements=clear, applied_order=old_order, **session)
    assert 23 not in bench.controller.channels.powers_dbm
    bench.report("a", measurements=clear, **session)
    assert 23 in bench.controller.channels.powers_dbm


def test_holds_pins_incumbents_and_the_audit_log_outlast_a_restart(tmp_path):
    bench = pinned(StateStore(tmp_path / "state.sqlite"))
    bench.found["a"] = measurements(
        (21, 22, 24), "b", incumbents=[MICROPHONE.model_copy(update={"channel": 23})]
    )
    bench.report("a")
    swap_in_b(bench)
    bench.run(1, names=["b"])
    order = bench.commands["b"].order
    bench.state.close()

    bench.state = StateStore(tmp_path / "state.sqlite")
    bench.controller = Controller(bench.site, bench.state, bench.now_s)
    assert bench.run(12, names=["b"]).grants("b") == ()
    assert bench.run(1, names=["b"]).grants("b") == (band(21),)
    assert bench.commands["b"].order > order
    assert 23 not in bench.controller.channels.powers_dbm
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as reader:
        rows = reader.execute(
            "SELECT ap, low_mhz, power_dbm, reason FROM audit WHERE kind = 'grant'"
        ).fetchall()
    assert ("a", 512, 16, "a manual grant") in rows
    assert rows[-1] == ("b", 512, 16, "a manual grant")
    bench.state.close()


def test_an_incumbent_heard_by_one_closes_the_channel_to_all_without_waiting_for_a_plan():
    bench = pinned()
    bench.found["b"] = measurements((22, 23, 24), "a", incumbents=[MICROPHONE])
    bench.report("b")
    assert bench.grants("a") == ()
    assert 21 not in bench.run(30).channels()
    assert bench.grants("a") != ()  # Its manual grant is suspended, and it is served like any other.
    bench.found["b"] = measurements(hears="a")
    assert bench.run(3).grants("a") == (band(21),)


def test_a_channel_that_one_access_point_has_not_cleared_goes_only_to_the_other():
    bench = Bench()
    bench.found["b"] = measurements((24,), "a")
    bench.run(15)
    assert (bench.grants("a"), bench.grants("b")) == ((band(21, 23),), (band(24),))


@pytest.mark.parametrize(("rounds", "share"), [((1,), True), ((2,), False), ((), False)])
def test_silence_lets_two_share_only_after_a_round_of_beacons_together(rounds, share):
    bench = Bench()
    bench.found = {"a": measurements(), "b": measurements(rounds_sent=rounds, rounds_heard=rounds)}
    bench.run(15)
    assert (bench.grants("a") == bench.grants("b") == (band(21, 24),)) is share


def test_demand_moves_spectrum_and_a_periodic_review_takes_in_drifting_levels():
    bench = Bench().run(15)
    client = AssociatedClient(name="pc", power_dbm=10, rssi_dbm=-50, demand_mbps=30)
    bench.found["a"] = measurements(hears="b", clients=[client])
    assert [one.high_mhz - one.low_mhz for one in bench.run(3).grants("a")] == [18]
    for ap, other in ("ab", "ba"):
        faint = (LinkRssi(name=other, power_dbm=10, rssi_dbm=-115),)
        bench.found[ap] = bench.found[ap].model_copy(update={"neighbours": faint})
    assert bench.run(50).grants("b") != (band(21, 24),)
    assert bench.run(12).grants("b") == (band(21, 24),)


@pytest.mark.parametrize(
    ("bands", "reason"),
    [
        ([band(24)], "interferes with .* b is set by hand.* retune auto=True"),
        ([band(25)], "not within the site's channels"),
        ([band(21), band(23)], "more grants"),
        ([BandEdges(low_mhz=513, high_mhz=519)], "grid"),
    ],
)
def test_an_illegal_manual_grant_is_refused_and_changes_nothing(bands, reason):
    bench = pinned()
    with pytest.raises(InputError, match=reason):
        bench.retune("a", *bands)
    assert bench.run(2).grants("a") == (band(21),)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"site_digest": "other"}, "site file differs"),
        ({"session": "two"}, "another agent"),
        ({"measurements": measurements(clear_channels=(21, 60))}, "channel 60"),
        ({"measurements": measurements(hears="a")}, "hear itself"),
        ({"measurements": measurements(hears="bb")}, "twice"),
    ],
)
def test_an_implausible_report_is_refused_and_changes_nothing(changes, reason):
    bench = pinned()
    with pytest.raises(InputError, match=reason):
        bench.report("a", **changes)
    assert bench.run(2).grants("a") == (band(21),)


def test_a_flood_of_rejections_is_counted_but_does_not_fill_the_log():
    bench = Bench()
    for number in range(1000):
        bench.controller.reject("someone", f"reason {number}", 1.0)
    assert bench.controller.rejected == 1000
    assert len(bench.audit("rejected")) == 100


def test_nor_does_a_fault_whose_wording_keeps_changing():
    bench = Bench()
    for number in range(50):
        bench.report("a", fault=f"failure {number}")
    assert [event.reason for event in bench.audit("fault")] == ["failure 0", "failure 1", "failure 2"]
    assert bench.run(61).audit("fault")[-1].reason == "its fault has cleared"


def test_an_operators_order_to_be_silent_does_not_wait_for_the_solver():
    bench = Bench().run(15)
    assert bench.grants("a") != ()
    bench.planner.plan = lambda _: PlanFailed("no plan today")
    bench.retune("a")
    bench.poll()
    assert bench.grants("a") == bench.run(30).grants("a") == ()


def test_the_status_credits_no_rate_to_a_grant_that_is_still_waiting():
    bench = pinned()
    swap_in_b(bench)
    row = site_status(bench.run(1, names=["b"]).controller, bench.now_s, 0)["agents"][1]
    assert (row["rate_mbps"], [band["held_by"] for band in row["waiting"]]) == (0, ["a"])


def test_a_static_database_limits_channels_and_power():
    bench = Bench(database={"channels": [22, 23, 30], "max_eirp_dbm": 12.5}).run(15)
    assert sorted(bench.grants("a") + bench.grants("b"), key=str) == [band(22, 22, 12.5), band(23, 23, 12.5)]


def answered(stop_s=1e6, powers_dbm=None, **changes):
    bench = Bench(names=("a",), database=PAWS, timers={"database_recheck_s": 60, "database_expiry_s": 120})
    assert bench.run(14).channels() == set()
    period = AvailabilityPeriod(start_s=0, stop_s=stop_s, powers_dbm=powers_dbm or {21: 36.0, 22: 9.97})
    bench.reply(DatabaseAnswer(asked_s=14, periods=(period,), **changes))
    return bench.run(2)


def last_lease_ends_s(bench):
    while bench.run(1).grants("a"):
        ends_s = bench.now_s + bench.commands["a"].lease_s
        assert bench.now_s < 300
    return ends_s


def test_in_an_outage_the_last_answer_holds_until_it_expires_and_no_lease_outlasts_it():
    bench = answered()
    assert bench.grants("a") == (band(21, 22, 9.9),)
    bench.run(52)
    assert [time_s for time_s, _ in bench.database_calls] == [1, 68]
    bench.reply(DatabaseFailed("it cannot be reached"))
    assert 14 + 120 - 4 <= last_lease_ends_s(bench) <= 14 + 120
    assert [time_s for time_s, _ in bench.database_calls] == [1, 68, 69]


def test_no_lease_outlasts_a_scheduled_stop():
    assert 56 <= last_lease_ends_s(answered(stop_s=60)) <= 60


def test_a_database_that_refuses_takes_its_answer_back_at_once():
    bench = answered()
    bench.reply(DatabaseFailed("UNAUTHORIZED", refuses=True))
    bench.poll()
    assert bench.grants("a") == ()


def test_a_databases_limit_on_width_holds_and_it_is_told_what_is_used():
    bench = answered(powers_dbm=dict.fromkeys(range(21, 25), 20.0), max_contiguous_mhz=13, wants_reports=True)
    assert bench.grants("a") == ()
    bench.reply(None)
    (grant,) = bench.run(1).grants("a")
    assert grant.high_mhz - grant.low_mhz == 12
    assert bench.database_calls[-1][1].powers_dbm == dict.fromkeys(bench.channels(), 16)


def test_a_new_limit_on_width_does_not_wait_for_the_periodic_review():
    bench = answered()
    narrower = bench.controller.channels.database.answer("a").model_copy(update={"max_contiguous_mhz": 6})
    bench.reply(narrower)
    assert [grant.high_mhz - grant.low_mhz for grant in bench.run(2).grants("a")] == [6]


def test_the_plan_says_when_the_sites_time_limit_cut_the_papers_algorithm_short():
    bench = Bench(allocation={"method": "paper", "time_limit_s": 1e-6})
    bench.planner = Planner(bench.site)
    warnings = bench.run(2).controller.plan.warnings
    assert any("algorithm short" in warning and "allocation.time_limit_s" in warning for warning in warnings)


def test_a_sites_rates_are_the_built_in_ones_or_a_table_beside_it_and_no_other(tmp_path, monkeypatch):
    def rate_mbps(rates):
        bench = Bench(folder=folder, allocation={"method": "paper", "rates": rates}).run(15)
        return sum(agent["rate_mbps"] for agent in site_status(bench.controller, bench.now_s, 0)["agents"])

    (folder := tmp_path / "site").mkdir()
    monkeypatch.chdir(tmp_path)
    built_in_mbps = rate_mbps("802.16d")
    for path in (tmp_path / "stray.csv", folder / "own.csv", folder / "802.16d"):
        path.write_text("snr,efficiency\n-100,0.1\n-90,0.5\n")
    # Four channels are 24 MHz, and an AP with no clients is given half the top rate.
    assert rate_mbps("own.csv") == 24 * 0.5 / 2 < built_in_mbps == rate_mbps("802.16d")
    with pytest.raises(FileError, match=r"site.stray\.csv"):
        rate_mbps("stray.csv")


def test_a_stricter_site_file_applies_without_a_plan():
    bench = Bench(database={"channels": "21-23"}).run(15)
    bench.controller.handle(SiteEdited({23: 10}, "It has changed."), bench.now_s)
    bench.poll()
    assert bench.channels() <= {23}
    assert bench.run(3).grants("a") + bench.grants("b") == (band(23, power_dbm=10),)
    assert site_status(bench.controller, bench.now_s, 0)["warnings"][0] == "It has changed."


def test_the_end_of_an_ordered_silence_does_not_bring_back_the_old_grant():
    bench = pinned()
    bench.retune("a")
    bench.poll()
    bench.retune("a", band(22))
    bench.poll()
    assert bench.grants("a") == ()
    assert bench.run(2).grants("a") == (band(22),)


def test_the_status_and_a_refusal_say_why_a_channel_is_closed():
    bench = Bench(channels="21-24,37", database={"channels": "21-23"})
    bench.found["b"] = measurements((22, 23), "a", incumbents=[MICROPHONE])
    rows = site_status(bench.run(15).controller, bench.now_s, 0)["channels"]
    assert [row["state"] for row in rows] == ["occupied", "open", "open", "closed", "closed"]
    assert "astronomy" in rows[-1]["reason"]
    for channel, why in ((21, "b hears microphone at 515 MHz"), (24, "settings do not allow")):
        with pytest.raises(InputError, match=why):
            bench.retune("a", band(channel))


def test_the_status_says_why_an_access_point_has_no_grant():
    bench = Bench(names="abc")
    bench.found = {
        "a": measurements((21,), "bc"),
        "b": measurements((21,), "ac"),
        "c": measurements((), "ab"),
    }
    a, b, c = (row["note"] for row in site_status(bench.run(15).controller, bench.now_s, 0)["agents"])
    assert (a, b) == ("no grant: no 6 MHz is clear of its neighbours (b)", "")
    assert "availability check" in c
