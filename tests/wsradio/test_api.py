"""What must hold for every name of `import wsradio`."""

import inspect
import pickle
from dataclasses import fields

import numpy as np
import pytest
import typer.main

import wsradio
from tests.support import ROOT
from wsradio.cli.app import COMMANDS, build_app
from wsradio.cli.flags import as_flag

EXAMPLES = ROOT / "examples"
FUNCTIONS = [name for name in dir(wsradio) if inspect.isfunction(getattr(wsradio, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_refuses_a_wrong_type_by_name(name):
    function = getattr(wsradio, name)
    parameters = inspect.signature(function).parameters
    needed = {key: object() for key, parameter in parameters.items() if parameter.default is parameter.empty}
    for key in parameters:
        named = "|".join([key, *needed])
        with pytest.raises(wsradio.InputError, match=rf"^{name}\(\): ({named}) cannot be .*\. Give \S"):
            function(**needed | {key: object()})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wsradio.transmit("sim", allow_transmit="no"), "cannot be 'no'. Give True or False"),
        (lambda: wsradio.sense("sim", dwell_s="50ms"), "dwell_s cannot be '50ms'. Give a number"),
        (lambda: wsradio.sense("sim", gain_db=True), "gain_db cannot be True"),
        (lambda: wsradio.sense("sim", channels=[21, "22"]), "a list in which each is a whole number"),
        (lambda: wsradio.allocate({"aps": []}), "Give an instance of Problem or a path"),
        (lambda: wsradio.allocate(wsradio.extrapolate(EXAMPLES / "survey.toml")), r"Give its \.problem"),
    ],
    ids=range(6),
)
def test_the_likely_slips_get_the_fix(call, message):
    with pytest.raises(wsradio.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "channels", [np.array([21, 22]), range(21, 23), {21, 22}, iter([21, 22])], ids=lambda c: type(c).__name__
)
def test_numpy_values_and_any_iterable_will_do(channels):
    result = wsradio.sense(EXAMPLES / "scan.csv", channels=channels, false_alarm=np.float32(0.01))
    assert [channel["channel"] for channel in result.to_json()["channels"]] == [21, 22]


def test_a_function_can_go_to_a_process_pool():
    assert pickle.loads(pickle.dumps(wsradio.sense)) is wsradio.sense


@pytest.mark.parametrize(
    ("name", "command"), typer.main.get_command(build_app()).commands.items(), ids=COMMANDS
)
def test_every_option_of_a_command_is_a_keyword(name, command):
    functions = (
        [wsradio.sense, wsradio.watch] if name == "sense" else [getattr(wsradio, name.replace("-", "_"))]
    )
    keywords = {keyword for function in functions for keyword in inspect.signature(function).parameters}
    for keyword, holder in (("table", wsradio.TableOptions), ("columns", wsradio.PathLossColumns)):
        keywords |= {f"{keyword}.{field.name}" for field in fields(holder) if keyword in keywords}
    spelled = {*keywords, *map(as_flag, keywords), "--json", "--verbose", "--watch"}
    assert [each.opts[0] for each in command.params if each.opts[0] not in spelled] == []


@pytest.mark.parametrize(
    ("keyword", "fix"),
    [
        ("gain", "Give it as gain_db"),
        ("sheet", r"table=TableOptions\(sheet="),
        ("chanels", "mean 'channels'"),
    ],
)
def test_an_unknown_keyword_gets_the_right_one(keyword, fix):
    with pytest.raises(TypeError, match=rf"sense\(\) has no argument '{keyword}'.*{fix}"):
        wsradio.sense("sim", **{keyword: 1})


def test_an_error_names_the_keyword_in_python_and_the_option_in_a_command(cli):
    with pytest.raises(wsradio.InputError, match=r"^sample_rate_hz cannot be"):
        wsradio.sense("sim", sample_rate_hz=1)
    assert cli("sense", "sim", "--rate", "1").err.startswith("Error: --rate cannot be")


def test_an_output_is_not_named_as_what_it_is_not(tmp_path):
    with pytest.raises(wsradio.FileError, match=r"does not write \.toml"):
        wsradio.extrapolate(EXAMPLES / "survey.toml", output=tmp_path / "problem.toml")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_and_its_function_have_the_same_defaults(name):
    parameters = inspect.signature(getattr(wsradio, name.replace("-", "_"))).parameters
    defaults = {as_flag(keyword): each.default for keyword, each in parameters.items()}
    options = typer.main.get_command(build_app(name)).commands[name].params
    numbers = {each.opts[0]: each.default for each in options if isinstance(each.default, int | float)}
    differing = {flag for flag, default in numbers.items() if defaults.get(flag, default) != default}
    assert differing <= {"--tone"}


def test_the_help_shows_a_default_with_its_unit(cli):
    assert "(698M)" in cli("design", "--help").out
    assert "(99%)" in cli("extrapolate", "--help").out
