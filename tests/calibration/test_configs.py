"""The command line imports every configuration for its help, so they must load quickly."""

import subprocess
import sys

from tests.support import ROOT


def test_no_configuration_imports_numpy_or_pydantic():
    modules = [f"calibration.{path.parent.name}.config" for path in ROOT.glob("calibration/*/config.py")]
    code = f"import sys, {', '.join(modules)}; print({{'numpy', 'pydantic'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
