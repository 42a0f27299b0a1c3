import subprocess
import sys
import tomllib
from fnmatch import fnmatch

import pytest

from tests.support import ROOT
from wsradio.shadowing import PACKAGES

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def test_every_data_file_goes_into_the_wheel():
    folders = [ROOT / pattern.rstrip("*") for pattern in SETUP["packages"]["find"]["include"]]
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    data = [path for path in files if path.suffix != ".py" and "__pycache__" not in path.parts]
    patterns = SETUP["package-data"]["*"]
    assert len(data) > 20
    assert [path for path in data if not any(fnmatch(path.name, pattern) for pattern in patterns)] == []


def import_beside(folder, code="import wsradio"):
    (folder / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


def test_every_top_level_package_is_checked_for_shadowing():
    assert {f"{name}*" for name in (*PACKAGES, "wsradio")} == set(SETUP["packages"]["find"]["include"])


@pytest.mark.parametrize("path", [*(f"{name}.py" for name in PACKAGES), "measure/__init__.py"])
def test_a_users_module_that_hides_one_of_ours_is_named_and_not_run(tmp_path, path):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("print('it ran')")
    done, theirs = import_beside(tmp_path), path.split("/")[0]
    assert done.stdout == ""
    assert done.stderr.splitlines()[-1].startswith(f"ImportError: {tmp_path / theirs} hides the package")
    assert f"Rename it, for example to my_{theirs}," in done.stderr


def test_it_is_named_if_the_user_imported_it_first(tmp_path):
    (tmp_path / "calibration.py").write_text("GAIN = 1")
    assert "calibration.py hides" in import_beside(tmp_path, "import calibration, wsradio").stderr


def test_a_data_folder_of_the_same_name_does_no_harm(tmp_path):
    for name in PACKAGES:
        (tmp_path / name).mkdir()
        (tmp_path / name / "readings.csv").write_text("1,2\n")
    done = import_beside(tmp_path, "import wsradio; print(wsradio.design().guard_hz)")
    assert (done.stdout, done.stderr) == ("20000000.0\n", "")
