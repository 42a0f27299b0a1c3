"""A running monitor: its failures, its page in Chromium, and its metrics in Prometheus."""

import html
import json
import re
import shutil
import signal
import socket
import subprocess
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import pytest
from prometheus_client.parser import text_string_to_metric_families

import wsradio
from radio.drivers import hardware
from tests.browser import rendered
from tests.standins import build
from tests.standins.world import World, dongle, wait_for
from tests.support import ROOT, WSRADIO, require
from tests.wsradio.monitoring.test_store import query
from wscore.clock import SystemClock
from wsradio.api import sweep_loop
from wsradio.pages.monitor import MonitorPage

HOSTILE = "<script>alert('\"')</script>"
QUICK = {"dwell_s": 0.002, "port": 0}
SCENE = """
version = 1
radios = [
  { name = "roof", model = "wideband", calibrated = true },
  { name = "yard", model = "wideband", flaws = { unplug_s = 0 } },
]
microphones = [{ name = "mic", frequency_mhz = 520.2, level_dbm = -70 }]
"""
EXAMPLES = ROOT / "examples/prometheus"


def scene(folder):
    (folder / "scene.toml").write_text(SCENE)
    return f"sim:{folder / 'scene.toml'}"


def get(url):
    with urlopen(url, timeout=60) as reply:
        return reply.read().decode()


def metric(url, name, **labels):
    samples = (s for family in text_string_to_metric_families(get(f"{url}metrics")) for s in family.samples)
    found = [s.value for s in samples if s.name == f"wsradio_{name}" and labels.items() <= s.labels.items()]
    return found[0] if found else None


@contextmanager
def running(sources, folder, **options):
    """Yield the URL of a monitor that runs in a thread."""
    stop, url = threading.Event(), Future()
    options = {"channels": "21-22", "store": folder / "s.sqlite", **QUICK, **options}
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(wsradio.monitor, sources, stop=stop, on_start=url.set_result, **options)
        try:
            wait_for(lambda: url.done() or ended.done(), 60)
            yield url.result() if url.done() else ended.result()
        finally:
            stop.set()
        ended.result()


@pytest.fixture
def site(tmp_path):
    """Two sensors, of which one is down."""
    source = scene(tmp_path)
    with (
        warnings.catch_warnings(action="ignore", category=wsradio.WsradioWarning),
        running([f"{source}#{HOSTILE}", f"{source}#yard"], tmp_path, interval_s=30) as url,
    ):
        wait_for(
            lambda: (
                metric(url, "sensor_up", sensor=HOSTILE)
                and metric(url, "sensor_outages_total", sensor="yard")
            )
        )
        yield url


def test_the_page_shows_each_sensor_keeps_itself_fresh_and_labels_stay_text(site, tmp_path, monkeypatch):
    draw, fetches = MonitorPage.html, count(1)
    monkeypatch.setattr(
        MonitorPage, "html", lambda page: draw(page).replace("Updated", f"Fetch {next(fetches)}")
    )
    page = rendered(site, tmp_path / "profile", after_ms=2500)
    up, down = re.findall(r"<section.*?</section>", page, re.DOTALL)
    assert (page.count("<script"), "Fetch 2" in page) == (1, True)
    assert f"<h2>{html.escape(HOSTILE, quote=False)} " in up
    assert re.findall(r'data-channel="(\d+)".*?class="tag (\w+)"', up, re.DOTALL) == [
        ("21", "free"),
        ("22", "busy"),
    ]
    for shown in (
        'class="line trace"',
        "data:image/png",
        "microphone at 520.2",
        "512.000–519.",
        "Best channels",
    ):
        assert shown in up
    assert ("was unplugged" in down, down.count('class="tag unknown"'), "tag free" in down) == (
        True,
        2,
        False,
    )
    assert re.search(r'id="stale"[^>]* hidden', page)
    assert not re.search(r"(src|href)=\"(https?:)?//", page)


def test_prometheus_takes_the_examples_and_scrapes_the_monitor(site, tmp_path):
    require(shutil.which("prometheus") and shutil.which("promtool"), "prometheus is not installed")
    for check in (("check", "config", EXAMPLES / "prometheus.yml"), ("test", "rules", "alerts_test.yml")):
        subprocess.run(["promtool", *check], cwd=Path(__file__).parent, check=True)
    subprocess.run(["promtool", "check", "metrics"], input=get(f"{site}metrics"), text=True, check=True)
    shutil.copy(EXAMPLES / "alerts.yml", tmp_path)
    config = (EXAMPLES / "prometheus.yml").read_text().replace("127.0.0.1:7547", site.split("/")[2])
    (tmp_path / "prometheus.yml").write_text(config.replace("15s", "1s"))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def ask(expression):
        with suppress(OSError):
            return json.loads(get(f"http://{address}/api/v1/query?query={quote(expression)}"))["data"][
                "result"
            ]

    options = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"
    with subprocess.Popen(["prometheus", *options], cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        try:
            (alert,) = wait_for(lambda: ask('ALERTS{alertname="SensorDown"}'), 120)
            found = wait_for(lambda: ask("wsradio_channel_occupied"), 120)
        finally:
            server.kill()
    assert alert["metric"]["sensor"] == "yard"
    assert {(each["metric"]["sensor"], each["metric"]["channel"], each["value"][1]) for each in found} == {
        (HOSTILE, "21", "0"),
        (HOSTILE, "22", "1"),
    }


def test_the_metrics_give_levels_in_their_unit(site):
    # kT in 6 MHz is -106.2 dBm, and the simulated radio has a noise figure of about 5 dB.
    assert metric(site, "noise_floor_db", unit="dBm") == pytest.approx(-101, abs=2)
    assert metric(site, "channel_level_db", channel="22") == pytest.approx(-70, abs=1.5)
    assert metric(site, "last_sweep_age_seconds", sensor=HOSTILE) >= 0
    assert metric(site, "channel_usable", sensor="yard") == 0


def test_a_dongle_that_is_missing_or_unplugged_is_tried_again(tmp_path, monkeypatch):
    require(not build.missing_for_rtlsdr(), build.missing_for_rtlsdr())
    monkeypatch.setattr(hardware, "RETRY_DELAYS_S", ())
    monkeypatch.setattr(sweep_loop, "RETRY_DELAYS_S", (0.2,))
    monkeypatch.setattr(sweep_loop, "_PROBE_EVERY_S", 0.1)
    world = World(tmp_path / "world", dongle=[dongle()], unplugged=True)
    for name, value in world.environment().items():
        monkeypatch.setenv(name, value)
    # With so long an interval, only the probes between sweeps can see it go.
    with running("rtlsdr#roof", tmp_path, channels=21, interval_s=1000) as url:
        for outages in (1, 2):
            wait_for(lambda outages=outages: metric(url, "sensor_outages_total") == outages, 60)
            assert (metric(url, "sensor_up"), metric(url, "channel_occupied")) == (0, None)
            world.set(unplugged=False)
            wait_for(lambda: metric(url, "sensor_up", sensor="roof"), 60)
            world.set(unplugged=outages == 1)
    states = "".join(
        state[0] for (state,) in query(tmp_path / "s.sqlite", "SELECT state FROM occupancy ORDER BY time")
    )
    assert re.fullmatch("u+[vo]u+[vo]", states)


class SkippingClock(SystemClock):
    """Real time, which a test can move on."""

    skipped_s = 0.0

    def now_s(self):
        return super().now_s() + self.skipped_s


def test_a_radio_that_hangs_is_down_while_the_others_go_on_and_the_gap_is_not_free(tmp_path):
    clock, hangs, released = SkippingClock(), threading.Event(), threading.Event()
    with wsradio.RadioSet(clock) as radios:
        radio = radios.open(f"{scene(tmp_path)}#roof")
        read = radio._read

        def read_or_hang(count):
            if hangs.is_set() and not released.is_set():
                clock.skipped_s += 9.5
                released.wait()
            return read(count)

        radio._read = read_or_hang
        with running([radio, "sim#wideband"], tmp_path, channels=21, interval_s=0.2) as url:
            try:
                wait_for(lambda: metric(url, "sensor_up", sensor="roof"))
                hangs.set()
                wait_for(lambda: metric(url, "sensor_outages_total", sensor="roof"))
                assert metric(url, "channel_occupied", sensor="roof") is None
                so_far = metric(url, "sweeps_total", sensor="wideband")
                wait_for(lambda: metric(url, "sweeps_total", sensor="wideband") > so_far)
            finally:
                released.set()
            wait_for(lambda: metric(url, "sensor_up", sensor="roof"))
    spans = "SELECT from_ms - time_ms FROM sweeps WHERE until_ms - time_ms > 9000"
    ((uncovered_ms,),) = query(tmp_path / "s.sqlite", spans)
    assert uncovered_ms >= 9500


def test_the_command_ends_well_on_sigterm_and_its_store_gives_a_report(tmp_path):
    command = [
        *WSRADIO,
        "monitor",
        f"{scene(tmp_path)}#roof",
        "--channels",
        "21",
        "--dwell",
        "2ms",
        "--port",
        "0",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("usable: 21" in line for line in process.stdout)
        finally:
            process.send_signal(signal.SIGTERM)
        assert "Channel 21 " in process.stdout.read()
    assert process.returncode == 0
    (store,) = tmp_path.glob("monitor-*")
    assert wsradio.report(store).occupancy.always_free == [21]


def test_a_store_is_not_continued_with_another_plan(tmp_path):
    options = {"channels": 21, "store": tmp_path / "s.sqlite", "duration_s": 0.01, **QUICK}
    result = wsradio.monitor(f"{scene(tmp_path)}#roof", **options)
    assert list(result.to_dataframe()[["sensor", "channel", "free_share"]].iloc[0]) == ["roof", 21, 1]
    with pytest.raises(wsradio.FileError, match="another plan"):
        wsradio.monitor(f"{scene(tmp_path)}#roof", plan="eu", **options)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ((), 3, "no radio is attached"),
        (("sim", "sim"), 2, "two sensors are named 'sim'"),
        (("notes.txt",), 2, "is not a radio"),
        (("rtltcp:1234",), 2, "not a host and a port"),
        (("sim", "--store", "notes.txt"), 2, "left alone"),
        (("sim", "--max-size", "200"), 2, "--max-size cannot be 200 B"),
        (("sim", "--port", "70000"), 2, "--port cannot be"),
        (("sim", "--rate", "50M"), 2, "50 MS/s"),
    ],
    ids=range(8),
)
def test_a_slip_is_named_and_leaves_no_file(cli, tmp_path, monkeypatch, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    Path("notes.txt").write_text("notes")
    outcome = cli("monitor", "--port", "0", *arguments)
    assert (outcome.status, message in outcome.err) == (status, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.txt", "notes")]
