"""The standard models."""

import numpy as np
import pytest

from calibration.pathloss.readings import PathLossReadings
from calibration.pathloss.references import compare_with_references


def test_references_at_10_m_and_1_ghz():
    readings = PathLossReadings(np.array([60.0]), np.array([False]), np.array([10.0]), np.array([1e9]))
    expected_db = [60 - 52.45, 60 - (14.6 + 34.62), 60 - (24.6 + 29.53)]
    assert [one.bias_db for one in compare_with_references(readings)] == pytest.approx(expected_db, abs=0.01)
