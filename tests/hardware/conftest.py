"""Tests for someone with a real radio. hardware.md says how to wire it."""

import pytest

from radio.sources import RadioSet

FIGURES = []


@pytest.fixture(scope="session")
def radios():
    with RadioSet() as opened:
        yield opened


@pytest.fixture(scope="session")
def receiver(request, radios):
    if not (source := request.config.getoption("--radio")):
        pytest.skip("name a receiver with --radio, such as --radio rtlsdr")
    radio = radios.open(source)
    FIGURES.append(f"Receiver: {radio.info.source}, {radio.info.model}")
    return radio


@pytest.fixture(scope="session")
def cabled_transmitter(request, radios):
    if not (source := request.config.getoption("--transmitter")):
        pytest.skip("name a transmitter with --transmitter, once it is cabled through an attenuator")
    radio = radios.open(source, allow_transmit=True)
    FIGURES.append(f"Transmitter: {radio.info.source}, {radio.info.model}")
    return radio


@pytest.fixture
def transmitter(cabled_transmitter):
    yield cabled_transmitter
    cabled_transmitter.stop_transmitting()


@pytest.fixture
def report():
    """Adds a line to the figures that are printed at the end."""
    return FIGURES.append


def pytest_terminal_summary(terminalreporter):
    if FIGURES:
        terminalreporter.section("measured")
        terminalreporter.write_line("\n".join(FIGURES))
