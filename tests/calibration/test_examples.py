"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
import shutil

import pytest

from tests.support import ROOT

PATHS = [path for path in sorted(ROOT.glob("calibration/*/*.py")) if ">>>" in path.read_text("utf-8")]


@pytest.mark.parametrize("name", [f"calibration.{path.parent.name}.{path.stem}" for path in PATHS])
def test_the_examples_of_a_module(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert (failed, attempted > 0) == (0, True)
