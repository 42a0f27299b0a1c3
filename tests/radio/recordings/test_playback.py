"""Finding clipping in recordings."""

import json

import numpy as np
import pytest

from tests.radio.recordings.support import encoded, whole, write_pair


@pytest.mark.parametrize("scale", [1e-3, 1, 3000])
def test_clipping_is_found_in_floats_at_any_scale(tmp_path, scale):
    noise = np.random.default_rng(0).standard_normal(40_000)
    for parts, expected in ((noise, 0), (np.clip(noise, -2, 2), 1 - 0.9545**2)):
        content = (parts * scale).astype("<f4").tobytes()
        assert whole(write_pair(tmp_path, content=content)).clipped_fraction == pytest.approx(
            expected, rel=0.1
        )


@pytest.mark.parametrize("cycles_per_sample", [0, 0.1, 0.125, 0.25, 0.01, 0.001])
@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_a_clean_tone_is_not_taken_for_clipping(tmp_path, cycles_per_sample, datatype):
    turns = 2j * np.pi * np.arange(20_000)
    samples = 0.5 * np.exp(cycles_per_sample * turns) + 1e-4 * np.exp(0.25 * turns)
    assert whole(write_pair(tmp_path, datatype, content=encoded(samples, datatype))).clipped_fraction == 0


def test_clipping_of_real_captures_is_as_listed(shared):
    for name, facts in json.loads((shared / "field/expected.json").read_text()).items():
        if name.startswith("bursts/"):
            # The list counts I and Q apart; a sample clips when either does.
            percent = 100 * whole(shared / "field" / name).clipped_fraction
            assert facts["clipped_percent"] - 0.05 <= percent <= 2 * facts["clipped_percent"] + 0.05
