"""Helpers that tests of every package use."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
WSRADIO = [sys.executable, "-m", "wsradio"]


def require(present, reason):
    """Skip a test that lacks a component, except in CI, which must have them all."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
