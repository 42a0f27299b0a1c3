"""Whatever the network reads, damaged in one place, is refused in words or does no harm."""

import json
import sqlite3
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from zmq.utils import z85

from measure.findings import ChannelFinding
from radio.waveforms.beacon import BeaconFrame
from tests.support import ROOT
from tests.wsradio.network.damage import damaged, damaged_bytes, damaged_json
from tests.wsradio.network.sites import band, full_report, make_site, measurements, report, site_content
from wscore.clock import VirtualClock
from wscore.errors import FileError, InputError
from wscore.files.documents import validate
from wscore.files.output import format_json
from wsradio.network.agent.state_machine import Agent
from wsradio.network.agent.transmitters import CommandTransmitters
from wsradio.network.client import ClientDevice
from wsradio.network.controller.database import DatabaseQuery, DatabaseReply
from wsradio.network.controller.database_answer import AvailabilityPeriod, DatabaseAnswer
from wsradio.network.controller.paws import PawsClient
from wsradio.network.controller.paws_devices import paws_devices
from wsradio.network.controller.paws_transport import PawsTransport
from wsradio.network.controller.plan import AllocationPlan, PlanInput
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.status import site_status
from wsradio.network.controller.store import StateStore
from wsradio.network.frames import BeaconPayload, ClientRequest, short_id
from wsradio.network.jobs import (
    ListenDone,
    ListenJob,
    ReceivedFrame,
    SweepDone,
    TuneDone,
    TuneJob,
    TxCapabilities,
)
from wsradio.network.messages import Command, RetuneRequest, decode, encode
from wsradio.network.schedule import TimeWindow
from wsradio.network.security import read_key_pair
from wsradio.network.site import read_site, resolve_site
from wsradio.network.site_file import SiteFile
from wsradio.network.values import BandEdges

pytestmark = pytest.mark.filterwarnings("ignore:.*as a title")

SERVER = {"url": "http://127.0.0.1:9/", "latitude": 1, "longitude": 2}
SITE, PAWS_SITE = make_site(), make_site(database=SERVER)
EXAMPLE = ROOT / "examples/site/site.toml"
CHANNEL_21 = BandEdges(low_mhz=512, high_mhz=518)


def carry_on(controller, now_s=13.0):
    """It plans with what it has, leases within the site's limits, and can say how things stand."""
    controller.receive(report(controller.site, "b", 2, measurements=measurements()), now_s)
    for action in controller.poll(now_s + 13):
        if isinstance(action, PlanInput):
            plan = Planner(controller.site, iterations=0).plan(action)
            assert isinstance(plan, AllocationPlan), plan
            controller.handle(plan, now_s + 13)
    controller.receive(report(controller.site, "b", 3), now_s + 13)
    for command in controller.poll(now_s + 14):
        if isinstance(command, Command):
            assert all(grant.within(band(21, 24)) for grant in decode(encode(command)).grants)
    assert controller.wake_s > now_s + 14
    format_json(site_status(controller, now_s + 14, 10))
    controller.state.close()


@given(damaged_json(full_report(SITE)))
def test_a_report(content):
    controller = Controller(SITE, StateStore(), 0.0)
    with suppress(InputError):
        controller.receive(decode(content), 12.0)
    carry_on(controller)


@given(damaged_json(RetuneRequest(ap="b", bands=(CHANNEL_21,)).model_dump(mode="json")))
def test_an_operators_request(content):
    controller = Controller(SITE, StateStore(), 0.0)
    controller.receive(report(SITE, "b", measurements=measurements()), 12.0)
    (situation,) = (action for action in controller.poll(13.0) if isinstance(action, PlanInput))
    controller.handle(Planner(SITE, iterations=0).plan(situation), 13.0)
    with suppress(InputError):
        controller.retune(decode(content), "op", 13.0)
    carry_on(controller)


def cleared_agent():
    agent = Agent(SITE, "a", "one", TxCapabilities(2, 12.0, frozenset(SITE.channels)))
    vacant = tuple(ChannelFinding(channel, "vacant") for channel in SITE.channels.values())
    for time_s in (0, 15, 30):
        agent.handle(SweepDone(time_s, vacant, ""), time_s)
    return agent


COMMAND = Command(
    ap="a",
    session="one",
    order=(1, 1),
    report_number=1,
    lease_s=10,
    grants=(band(21),),
    measurements_number=0,
    received_s=33,
    sent_s=33,
    schedule=SITE.schedule,
    slot=0,
)


@given(damaged_json(COMMAND.model_dump(mode="json")))
def test_a_command(content):
    agent, now_s = cleared_agent(), 33.0
    agent.report(now_s)
    with suppress(InputError):
        agent.handle(decode(content), now_s)
    for _ in range(100):
        for tune in agent.poll(now_s):
            if isinstance(tune, TuneJob):
                assert all(sent.within(band(21, 24)) and tune.until_s <= 43 for sent in tune.bands)
                agent.handle(TuneDone(tune.number, tune.bands, 2), now_s)
        now_s = agent.wake_s + 1e-6
    assert now_s > 43


BEACON = BeaconPayload(SITE.schedule, 1, (CHANNEL_21,), (5,)).pack()
FRAMES = st.builds(
    BeaconFrame,
    st.sampled_from(["b", "laptop"]),
    st.sampled_from([10, 100, -100, None]),
    damaged_bytes(BEACON) | damaged_bytes(ClientRequest(short_id("a"), 5.0, -70.0).pack()),
)


@given(FRAMES)
def test_a_frame_that_an_access_point_hears(frame):
    agent, controller = cleared_agent(), Controller(SITE, StateStore(), 0.0)
    agent.handle(ListenDone(ListenJob(TimeWindow(31, 32)), (ReceivedFrame(frame, -60, 31.5),), -116), 32.0)
    controller.receive(decode(encode(agent.report(32.0))), 12.0)
    carry_on(controller)


@given(damaged_bytes(BEACON))
def test_a_beacon_that_a_client_hears(payload):
    client, now_s = ClientDevice(SITE, "laptop", 1.0, seed=0), 0.0
    for _ in range(6):
        for job in list(client.poll(now_s)):
            if isinstance(job, ListenJob):
                assert job.window.stop_s < now_s + 70
                now_s = job.window.stop_s
                heard = ReceivedFrame(BeaconFrame("a", 10, payload), -60, job.window.start_s)
                client.handle(ListenDone(job, (heard,), -116), now_s)
                break
        else:
            assert client.wake_s <= now_s + 60
            now_s = client.wake_s


PAWS_ANSWER = {
    "id": "2",
    "result": {
        "type": "AVAIL_SPECTRUM_RESP",
        "timestamp": "2013-03-02T14:30:00Z",
        "spectrumSpecs": [
            {
                "rulesetInfo": {"rulesetId": "FccTvBandWhiteSpace-2010", "maxPollingSecs": 900},
                "maxTotalBwHz": 12e6,
                "maxContiguousBwHz": 12e6,
                "needsSpectrumReport": True,
                "spectrumSchedules": [
                    {
                        "eventTime": {
                            "startTime": "2013-03-02T14:30:00Z",
                            "stopTime": "2013-03-02T15:30:00Z",
                        },
                        "spectra": [
                            {
                                "resolutionBwHz": 6e6,
                                "profiles": [[{"hz": 512e6, "dbm": 20}, {"hz": 536e6, "dbm": 20}]],
                            }
                        ],
                    }
                ],
            }
        ],
    },
}


QUERY = DatabaseQuery(paws_devices(PAWS_SITE)["a"])


def ask_paws(content):
    transport, bodies = PawsTransport(), iter([b'{"id": "1", "result": {}}'])
    transport.post = lambda *_: (200, {}, next(bodies, content))
    return PawsClient(PAWS_SITE, [SERVER["url"]], lambda: 1.0, transport).perform(QUERY)


def test_the_paws_answer_is_sound_before_it_is_damaged():
    assert ask_paws(json.dumps(PAWS_ANSWER).encode()).outcome.powers_dbm(1, 60) == dict.fromkeys(
        range(21, 25), 20
    )


@given(damaged_json(PAWS_ANSWER) | damaged_json({"id": "2", "error": {"code": -301, "message": "no"}}))
def test_a_paws_answer(content):
    controller = Controller(PAWS_SITE, StateStore(), 0.0)
    controller.handle(ask_paws(content), 1.0)
    carry_on(Controller(PAWS_SITE, controller.state, 2.0))  # After a restart, so that it is stored too.


@given(damaged_json({"bands": [dict(band(21))]}))
def test_what_an_operators_command_prints(content):
    site = make_site(access_points=[{"name": "a", "command": ["unused"]}])
    equipment = CommandTransmitters(site, site.access_points["a"], VirtualClock())
    equipment._execute = lambda *_: content
    equipment.announce(tune := TuneJob(1, (band(21),), 5.0))
    tuned = equipment.apply(tune)
    assert tuned.fault or all(sent.within(band(21)) for sent in tuned.on_air)
    report(site, "a", on_air=tuned.on_air)


FULL_SITE = read_site(EXAMPLE).settings.model_dump(mode="json") | {"database": SERVER}


@given(damaged(FULL_SITE) | damaged(site_content()))
def test_the_keys_of_a_site(content):
    with suppress(FileError):
        site = resolve_site(validate(content, SiteFile, "site.json"), Path("site.json"))
        assert (bool(site.channels), len(site.digest)) == (True, 16)
        BeaconPayload(site.schedule, 0, (), ()).pack()
        with closing(StateStore()) as state:
            format_json(site_status(Controller(site, state, 0.0), 1.0, 10))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@given(content=damaged_bytes(EXAMPLE.read_bytes()))
def test_the_text_of_a_site(folder, content):
    (folder / "site.toml").write_bytes(content)
    with suppress(FileError):
        assert read_site(folder / "site.toml").channels


SECRET = z85.encode(bytes(range(32)))
KEY_PAIR = {"version": 1, "public_key": zmq.curve_public(SECRET).decode(), "secret_key": SECRET.decode()}


@given(content=damaged_json(KEY_PAIR) | st.just(json.dumps(KEY_PAIR).encode()))
def test_a_key_file(folder, content):
    (folder / "a.key").write_bytes(content)
    try:
        public_key = read_key_pair(folder / "a.key").public_key
    except FileError as error:
        assert content != json.dumps(KEY_PAIR).encode()
        assert KEY_PAIR["secret_key"] not in str(error)  # noqa: PT017
    else:
        assert public_key == KEY_PAIR["public_key"]


@cache
def stored():
    """The rows of a controller that has an answer, a plan, a manual grant and an incumbent."""
    with closing(StateStore()) as state:
        controller = Controller(PAWS_SITE, state, 0.0)
        period = AvailabilityPeriod(start_s=0, stop_s=1000, powers_dbm={21: 20.0})
        controller.handle(
            DatabaseReply(QUERY, DatabaseAnswer(asked_s=0, periods=(period,)), ("https://new.example/",)), 1.0
        )
        controller.receive(decode(json.dumps(full_report(PAWS_SITE)).encode()), 12.0)
        (situation,) = (action for action in controller.poll(13.0) if isinstance(action, PlanInput))
        controller.handle(Planner(PAWS_SITE, iterations=0).plan(situation), 13.0)
        controller.retune(RetuneRequest(ap="a", bands=(CHANNEL_21,)), "op", 13.0)
        facts = {name: json.loads(value) for name, value in state._db.execute("SELECT * FROM facts")}
        facts["plan"][1] = json.loads(facts["plan"][1])
        assert len(facts) == 8
        return {"facts": facts, "hold": list(state._db.execute("SELECT * FROM holds").fetchone())}


@given(st.data())
def test_the_controllers_state(data):
    state, facts = StateStore(), data.draw(st.just(stored()["facts"]) | damaged(stored()["facts"]))
    for name, value in facts.items():
        nested = name == "plan" and isinstance(value, list) and len(value) == 2
        state.save_value(name, [value[0], json.dumps(value[1])] if nested else value)
    with suppress(sqlite3.Error, OverflowError, UnicodeError):
        state._db.execute(
            "INSERT INTO holds VALUES (?, ?, ?, ?, ?, ?)",
            data.draw(damaged(stored()["hold"]) | st.just(stored()["hold"])),
        )
    try:
        controller = Controller(PAWS_SITE, state, 13.0)
    except FileError:
        state.close()
    else:
        carry_on(controller)
