import tomllib
from fnmatch import fnmatch

from tests.support import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def test_every_data_file_goes_into_the_wheel():
    folders = [ROOT / pattern.rstrip("*") for pattern in SETUP["packages"]["find"]["include"]]
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    data = [path for path in files if path.suffix != ".py" and "__pycache__" not in path.parts]
    patterns = SETUP["package-data"]["*"]
    assert len(data) > 20
    assert [path for path in data if not any(fnmatch(path.name, pattern) for pattern in patterns)] == []
