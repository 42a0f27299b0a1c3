"""Messages name a keyword in Python, and its option on the command line."""

import ast
import re

import pytest
import typer.main

from tests.support import ROOT
from wscore.arguments import parameter, spelling_parameters
from wsradio.cli.app import build_app
from wsradio.cli.flags import as_flag

PACKAGES = ("wscore", "radio", "measure", "calibration", "alloc", "wsradio")
COMMANDS = typer.main.get_command(build_app()).commands.values()
FLAGS = {flag for command in COMMANDS for option in command.params for flag in option.opts}


@pytest.mark.parametrize(
    ("given", "in_python", "as_option"),
    [
        (("gain_db",), "gain_db", "--gain"),
        (("dwell_s", 0.05), "dwell_s=0.05", "--dwell 50ms"),
        (("sample_rate_hz", 2.4e6), "sample_rate_hz=2.4e6", "--rate 2.4M"),
        (("floor_dbm", -100), "floor_dbm=-100", "--floor=-100dBm"),
        (("interval_s", 10.034), "interval_s=10.034", "--interval 10.034s"),
        (("plan", "eu"), "plan='eu'", "--plan eu"),
        (("allow_transmit", True), "allow_transmit=True", "--allow-transmit"),
        (("table.header_line",), "table.header_line", "--header-line"),
        (("columns.rssi",), "columns.rssi", "--rssi-column"),
        (("columns.distance_unit", "km"), "columns.distance_unit='km'", "--distance-unit km"),
    ],
)
def test_both_spellings(given, in_python, as_option):
    with spelling_parameters(as_flag):
        assert parameter(*given) == as_option
    assert parameter(*given) == in_python


@pytest.mark.parametrize(
    "typed",
    ["12e6", "433.92e6", "600.201317e6", "1.09e9", "250e3", "-45e3", "100e6", "2500", "40.2", "0", "500e-6"],
)
def test_a_suggested_number_reads_as_it_is_typed(typed):
    assert parameter("frequency_hz", float(typed)) == f"frequency_hz={typed}"
    assert parameter("frequency_hz", float(typed) * (1 + 1e-14)) == f"frequency_hz={typed}"


def test_every_parameter_that_a_message_names_is_an_option():
    named = {
        node.args[0].value
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "parameter"
        and isinstance(node.args[0], ast.Constant)
    }
    assert {keyword for keyword in named if as_flag(keyword) not in FLAGS} == set()


def test_only_the_command_line_names_its_flags():
    naming = re.compile(rf"(?<![\w-])(?:{'|'.join(flag for flag in FLAGS if flag[:2] == '--')})(?![\w-])")
    found = {
        f"{path.relative_to(ROOT)}: {flag}"
        for package in PACKAGES
        for path in (ROOT / package).rglob("*")
        if path.suffix in (".py", ".toml", ".html", ".js") and not path.is_relative_to(ROOT / "wsradio/cli")
        for flag in naming.findall(path.read_text())
    }
    assert found == set()
