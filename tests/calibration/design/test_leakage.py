"""The emission envelope of Eq. 2, nominal and measured."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration.design.leakage import EmissionEnvelope
from tests.measure.masks.shapes import noise, save, shoulders, skirts
from wscore.errors import InputError
from wsradio.api.design import design
from wsradio.api.mask import mask


def test_the_adjacent_channels_share():
    envelope = EmissionEnvelope(-50, 2.28)
    assert envelope.alpha_per_mhz == pytest.approx(0.525, abs=5e-4)
    assert envelope.leakage_db(6e6, 6e6) == pytest.approx(-55.17, abs=0.005)
    offsets_mhz = np.linspace(3, 11, 4001)
    integral = np.trapezoid(1e-5 / 20 * 10 ** (-0.228 * offsets_mhz), offsets_mhz)
    assert envelope.leakage_db(20e6, 8e6, 3e6) == pytest.approx(10 * math.log10(integral), abs=1e-3)


def test_a_measured_mask_gives_the_guard_of_its_shape(tmp_path):
    measured = design(mask(save(tmp_path / "x", noise(skirts(-45, 3.2))), channel=30))
    nominal = design(l_db=-45, alpha_db_per_mhz=-3.2)
    assert measured.printed_guard_hz == pytest.approx(nominal.printed_guard_hz, abs=0.3e6)


def test_a_measurement_that_shows_no_slope_is_refused(tmp_path):
    samples = noise(shoulders(-60), duration_s=0.01)
    for stored, message in ((("cf32_le",), "does not fall"), (("ci8",), "floor"), (("ci8", 0.1), "clipped")):
        with pytest.raises(InputError, match=message):
            design(mask(save(tmp_path / "x", samples, 20e6, 569e6, *stored), channel=30))


def test_a_fit_from_an_inconclusive_check_is_used_with_a_warning(tmp_path):
    check = mask(save(tmp_path / "x", noise(skirts(-62, 3), 9e6, 0.01), 9e6), channel=30)
    assert "inconclusive (not-covered)" in design(check).warnings[-1]


SAVED = '{"version": 1, "verdict": "pass", "fit": {"envelope_l_db": -50.0, "alpha_db_per_mhz": 2.28}}'


@pytest.mark.filterwarnings("ignore::wscore.errors.WsradioWarning")
@settings(max_examples=80)
@given(st.integers(0, len(SAVED)), st.integers(0, 4), st.text('0123456789e-.,{}":', max_size=4))
def test_a_damaged_saved_check_is_refused_or_sound(tmp_path, at, cut, put):
    (tmp_path / "m.json").write_text(SAVED[:at] + put + SAVED[at + cut :])
    try:
        result = design(tmp_path / "m.json")
    except InputError:
        return
    assert 0 <= result.guard_hz < math.inf
