import json
import signal
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from tests.support import SHARED, require
from wsradio.cli.app import run

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--radio", help="the receiver for the hardware tests, such as rtlsdr")
    parser.addoption("--transmitter", help="a transmitter cabled to it through an attenuator")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference signals, field data and allocation problems."""
    require(SHARED.is_dir(), f"the reference material is not at {SHARED}")
    return SHARED


@pytest.fixture(autouse=True)
def own_profiles(tmp_path_factory, monkeypatch):
    """Keep tests away from the device profiles of whoever runs them."""
    monkeypatch.setenv("WSRADIO_HOME", str(tmp_path_factory.mktemp("home")))


@pytest.fixture(autouse=True)
def no_real_radios(request, tmp_path_factory, monkeypatch):
    """Only the hardware tests may find the driver libraries, and so the radios, of whoever runs them."""
    if not request.node.get_closest_marker("hardware"):
        for name in ("SOAPY_SDR_ROOT", "WSRADIO_LIBRTLSDR"):
            monkeypatch.setenv(name, str(tmp_path_factory.getbasetemp() / "absent"))


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process: cli("sense", path, "--json")."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call
