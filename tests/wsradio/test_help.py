"""`help()` on each public function gives every argument with its unit, and an example that runs."""

import doctest
import inspect
import re
import shutil

import pytest

import wsradio
from tests.support import ROOT

FUNCTIONS = [name for name in dir(wsradio) if inspect.isfunction(getattr(wsradio, name))]
UNITS = {
    "_db_per_mhz": "dB/MHz",
    "_hz": "Hz|hertz|per second",
    "_s": "seconds",
    "_dbm": "dBm",
    "_db": "dB",
    "_m": "metres",
    "_mbps": "Mbit/s",
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described_with_its_unit(name):
    function = getattr(wsradio, name)
    section = re.search(r"^Args:\n((?: .*\n)+)", inspect.getdoc(function), re.MULTILINE)[1]
    described = dict(re.findall(r"^    (\w+): (.*(?:\n     .*)*)", section, re.MULTILINE))
    assert list(described) == list(inspect.signature(function).parameters)
    for keyword, text in described.items():
        unit = next((unit for suffix, unit in UNITS.items() if keyword.endswith(suffix)), r"\w+")
        assert re.search(rf"\b(?:{unit})\b", text), keyword


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch, capsys):
    """An example that needs a running network is marked to be skipped, and only its arguments are checked."""
    function = getattr(wsradio, name)
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(function))
    assert any(f"wsradio.{name}(" in example.source for example in examples)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"wsradio": wsradio}
    for example in examples:
        if example.options.get(doctest.SKIP):
            assert set(re.findall(r"(\w+)=", example.source)) <= set(inspect.signature(function).parameters)
            continue
        exec(compile(example.source, name, "single"), names)
        printed = capsys.readouterr().out
        assert not example.want or printed == example.want
