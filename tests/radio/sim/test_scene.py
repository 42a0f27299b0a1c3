"""Reading scene files."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Impairments, Propagation, Scene
from radio.sources import open_radio
from tests.radio.sim.support import heard, listener
from wscore.errors import FileError, RadioError
from wscore.files.documents import validate


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stations = [{frequency_mhz = 500}]", r"stations\[0\]: its strength is missing"),
        ("station = []", "Did you mean 'stations'"),
        ("radios = [{name = 'a'}, {name = 'a'}]", "2 radios are named 'a'"),
        ("radios = [{name = 'a', flaws = {bits = true}}]", "Give it a number"),
        ("cables = [{between = ['dongle', 'b'], loss_db = 3}]", "a cable goes to 'b'"),
        ("beacons = [{name = '" + "x" * 40 + "', level_dbm = -80}]", r"beacons\[0\]"),
        ("version = 2", "Upgrade"),
        ("interferers = [{frequency_mhz = 500, level_dbm = -80, width_mhz = 3}]", "width_mhz does not apply"),
        ("stations = [{frequency_mhz = 500, level_dbm = -80, width_mhz = 8}]", "the kind 'atsc'"),
        ("stations = [{frequency_mhz = 500, level_dbm = -80, fft_size = 2048}]", "fft_size does not apply"),
        (
            "microphones = [{frequency_mhz = 500, level_dbm = -80, kind = 'digital', tone_khz = 1}]",
            "tone_khz",
        ),
        ("cables = [{between = ['dongle', 'dongle'], loss_db = 3}]", "to itself"),
        (
            "radios = [{name = 'a'}, {name = 'b'}]\n"
            "cables = [{between = ['a', 'b'], loss_db = 3}, {between = ['b', 'a'], loss_db = 9}]",
            "2 cables join 'a' and 'b'",
        ),
        pytest.param("beacons = [" + "{level_dbm = -80}," * 1001 + "]", "at most 1000", id="too many"),
    ],
)
def test_a_bad_scene_names_the_place(tmp_path, text, message):
    (tmp_path / "scene.toml").write_text(text)
    with pytest.raises(FileError, match=message):
        open_radio(f"sim:{tmp_path / 'scene.toml'}")


def test_a_flaw_may_be_spelt_as_any_other_key():
    assert listener({"Roll-Off": True}).front_end.flaws.roll_off


EXTREMES = st.sampled_from(
    [-1e300, -1e7, -200, -60, 0, 1e-320, 0.01, 1, 10, 100, 120, 300, 2e4, 1e300, "x", True]
)


def odd_keys(keys):
    return st.dictionaries(st.sampled_from(list(keys)), EXTREMES, max_size=1)


@pytest.mark.filterwarnings("error")
@given(
    odd_keys(Propagation.model_fields),
    odd_keys(Impairments.model_fields),
    odd_keys(["frequency_mhz", "power_dbm", "on_s", "off_s"]),
    st.sampled_from(["stations", "microphones", "interferers", "beacons"]),
)
@example({"shadowing_db": 300, "band_shadowing_db": 300}, {}, {"power_dbm": 120}, "interferers")
@example({"floor_height_m": 1e-320}, {}, {}, "interferers")
@example({}, {"dropouts_per_s": 1e-320}, {}, "interferers")
@example({}, {}, {"on_s": -1e300}, "interferers")
def test_an_odd_scene_gives_finite_samples_or_is_refused(propagation, flaws, emitter, group):
    scene = {
        "propagation": propagation,
        "radios": [{"name": "rx", "flaws": flaws}],
        group: [{"frequency_mhz": 600, "power_dbm": 0, "position_m": [5, 5, 5], **emitter}],
    }
    with suppress(FileError, RadioError):
        radio = SimRadio(Air(validate(scene, Scene, "scene.toml")))
        assert np.isfinite(heard(radio, duration_s=2e-4).samples).all()
