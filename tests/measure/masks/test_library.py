"""Faults in the mask files that users write."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from measure.masks.library import choose_mask
from measure.masks.mask import MaskGrid, TransmitBand
from tests.support import ROOT
from wscore.errors import InputError

EXAMPLE = (ROOT / "examples/mask.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("reference", "refrence", "Did you mean 'reference'"),
        ("[3, -58]", "[7, -58]", r"points\[4\]"),
        (", -", ", ", "as -55"),
        ("rbw_khz = 100", "power_dbm = 16", "relative mask"),
        ("version = 1", "version = 2", "Upgrade"),
    ],
)
def test_faults_in_a_mask_file_are_named(tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        choose_mask(tmp_path / "m.toml")


@pytest.mark.filterwarnings("ignore::wscore.errors.WsradioWarning")
@settings(max_examples=120)
@given(st.integers(0, len(EXAMPLE)), st.integers(0, 6), st.text('0123456789e-.,[]="\n n', max_size=5))
def test_a_damaged_mask_is_refused_or_sound(tmp_path, at, cut, put):
    (tmp_path / "m.toml").write_text(EXAMPLE[:at] + put + EXAMPLE[at + cut :])
    band = TransmitBand(566e6, 572e6, 6e6)
    try:
        grid = MaskGrid(choose_mask(tmp_path / "m.toml").on(band), band)
    except InputError:
        return
    assert np.all((grid.shape > 0) & np.isfinite(grid.shape))
