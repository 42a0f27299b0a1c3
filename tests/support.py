"""Helpers that tests of every package use."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
WSRADIO = [sys.executable, "-m", "wsradio"]


def require(present, reason):
    """Skip a test that lacks a component, except in CI, which must have them all."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def simulated_passband_db(radio, frequency_hz, tuning):
    """The true gain of a simulated radio's passband for a carrier on the air, given its clock error."""
    heard_hz = frequency_hz / (1 + radio.front_end.clock_error_ppm * 1e-6)
    offset = (heard_hz - tuning.frequency_hz) / tuning.sample_rate_hz
    return 20 * np.log10(radio.front_end.passband.amplitude(np.array([offset]))[0])
