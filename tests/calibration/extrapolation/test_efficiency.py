"""Design Rule 4: rate models and spectral efficiencies."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.extrapolation.efficiency import load_rates
from tests.calibration.extrapolation.surveys import EXACT, EXAMPLE, survey
from wscore.errors import InputError
from wsradio.api.extrapolate import extrapolate


def test_rule_4_clamps_each_client_and_uses_the_data_radios_power_and_noise():
    clients = [
        {"rssi_dbm": -30},
        {"rssi_dbm": -115},
        {"rssi_dbm": -90, "beacon_power_dbm": 0, "demand_mbps": 7},
    ]
    (ap,) = extrapolate(survey({"clients": clients}), EXACT).problem.aps
    sinr_db = 16 - 90 - 20 * math.log10(503 / 250) - (-174 + 6 + 10 * math.log10(6e6))
    middling = -1.06 + 0.22 * sinr_db
    assert ap.ase == pytest.approx([(4.5 + middling) / 3, (4.5 + middling - 0.22 * 6.0) / 3], abs=0.01)
    assert ap.demand_mbps == 7


def test_interference_and_width_lower_the_efficiency():
    def ase(ap=(), **more):
        return (
            extrapolate(survey({"clients": [{"rssi_dbm": -80}], **dict(ap)}, **more), EXACT)
            .problem.aps[0]
            .ase[0]
        )

    doubled = pytest.approx(ase() - 0.22 * 3.01, abs=0.01)
    assert ase(rated_width_mhz=12) == doubled
    assert ase(interference_dbm=-100.2) == doubled
    assert ase({"ambient_dbm": [-100.2, None]}) == doubled


@pytest.mark.parametrize(
    ("name", "line"), [("802.16d", (-1.06, 0.220, 4.5)), ("802.11G", (-1.00, 0.137, 2.7))]
)
def test_built_in_rates(name, line):
    rates = load_rates(name)
    assert (rates.ase_at_0_db, rates.ase_per_db, rates.top_ase) == pytest.approx(line, abs=0.005)


@pytest.mark.parametrize(
    "text",
    [
        "SNR (dB);Efficiency\n10;0,5\n20;2,5\n30;4,5\n",
        "MCS,SINR,Rate (kbit/s),Bandwidth (MHz)\na,10,4000,8\nb,20,20000,8\nc,30,36000,8\n",
    ],
)
def test_a_table_of_rates_is_fitted(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    rates = load_rates(tmp_path / "rates.csv")
    assert (rates.ase_at_0_db, rates.ase_per_db, rates.top_ase) == pytest.approx((-1.5, 0.2, 4.5))


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ("bits per symbol\n10,2\n20,4", "no column of"),
        ("efficiency\n10,1", "two SNRs"),
        ("efficiency\n10,2\n20,1", "rise"),
        ("rate\n10,6\n20,9", "width"),
    ],
)
def test_a_bad_table_of_rates_is_refused(cli, tmp_path, rows, told):
    (tmp_path / "rates.csv").write_text(f"snr,{rows}\n")
    outcome = cli("extrapolate", EXAMPLE, "--rates", tmp_path / "rates.csv")
    assert (outcome.status, "rates.csv" in outcome.err, told in outcome.err) == (2, True, True)


@given(
    st.lists(
        st.tuples(st.integers(0, 8), st.sampled_from(["", "0", "-1", "7", "x", "1e308", "1e-300"])),
        max_size=5,
    )
)
def test_a_damaged_table_of_rates_is_refused_or_gives_a_rising_line(tmp_path, damage):
    cells = np.array([[10, 4, 8], [20, 20, 8], [30, 36, 8]]).astype("U9")
    for at, text in damage:
        cells.flat[at] = text
    (tmp_path / "rates.csv").write_text("\n".join(["snr,rate,width", *map(",".join, cells)]))
    with suppress(InputError):
        rates = load_rates(tmp_path / "rates.csv")
        assert 0 < rates.ase_per_db < math.inf
        assert 0 < rates.top_ase <= 100
