"""The status page, in headless Chromium."""

import html
import re
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from tests.browser import rendered
from tests.wsradio.network.live import pretend_agents, running_controller
from tests.wsradio.network.sites import wait_for
from wsradio.api.status import status
from wsradio.network.controller.page import serve_status_page
from wsradio.network.messages import Incumbent

MARKUP = "<b id=bold>A & B</b>"


def part(page, name):
    return re.search(rf'<(\w+) id="{name}".*?</\1>', page, re.DOTALL)[0]


def test_the_page_shows_the_site_and_names_stay_text(tmp_path):
    notes, television = [], Incumbent(channel=24, kind="atsc", frequency_mhz=533)
    with (
        running_controller(
            tmp_path, (MARKUP, "__proto__"), notes, name="<i>Hall</i>", timers={"lease_s": 4}
        ) as path,
        pretend_agents(path, clear_channels=(21, 22, 23), incumbents=[television]),
    ):
        wait_for(lambda: len(status(path).radios) == 2, "both on the air")
        page = rendered(notes[1].split()[-1], tmp_path / "profile")
    assert "<b " not in re.sub(r'title="[^"]*"', "", page)
    assert "&lt;i&gt;Hall&lt;/i&gt;" in part(page, "site")
    assert "Simulated · 2 of 2 agents online · 3 of 4 channels open · 2 grants" in part(page, "summary")
    for name in ("spectrum", "agents", "graph", "events"):
        assert html.escape(MARKUP) in part(page, name)
    assert (part(page, "spectrum").count('class="on-air"'), part(page, "graph").count("<line")) == (2, 1)
    assert '<line class="assumed"' in part(page, "graph")
    assert "Solid: 0 measured. Dashed: 1 assumed." in part(page, "conflict-key")
    assert "24<br>atsc" in part(page, "spectrum")
    assert "closed channel 24" in part(page, "events")
    assert "hidden" in part(page, "stale")
    assert not re.search(r"(src|href)=\"(https?:)?//", page)


@pytest.fixture
def stalled():
    def no_answer():
        raise TimeoutError

    server = serve_status_page(0, no_answer)
    yield server
    server.close()


def test_the_page_says_when_the_controller_does_not_answer(stalled, tmp_path):
    assert "The controller does not answer" in part(rendered(stalled.url, tmp_path), "stale")


@pytest.mark.parametrize(
    ("method", "target", "headers", "expected"),
    [
        ("GET", "/", {}, 200),
        ("POST", "/", {}, 501),
        ("GET", "/server.py", {}, 404),
        ("GET", "/", {"Host": "example.org"}, 403),
    ],
)
def test_it_serves_only_itself_on_loopback_and_changes_nothing(stalled, method, target, headers, expected):
    assert stalled.server_address[0] == "127.0.0.1"
    connection = HTTPConnection(urlsplit(stalled.url).netloc, timeout=30)
    connection.request(method, target, headers=headers)
    assert connection.getresponse().status == expected
    connection.close()
