"""Small surveys and models whose predictions can be worked out by hand."""

from hypothesis import strategies as st

from calibration.extrapolation.survey import Survey
from calibration.pathloss.model import PathLossModel
from tests.support import ROOT
from wsradio.api.extrapolate import extrapolate

EXAMPLE = ROOT / "examples/survey.toml"
# From 250 MHz, the square law adds 6.02 dB at the first of these and 12.04 dB at the second.
SPACES = [{"low_mhz": 500, "high_mhz": 506}, {"low_mhz": 1000, "high_mhz": 1006}]
EXACT = PathLossModel(frequency_exponent=2.0, carry_error_db=0.0)
PLACED = PathLossModel(
    frequency_exponent=2.0, carry_error_db=3.0, distance_exponent=3.0, intercept_db=-14.0, sigma_db=4.0
)


def survey(*aps, **more):
    listed = [
        {"id": name, "heard": {}, "clients": [{"rssi_dbm": -70, "demand_mbps": 1}]} | ap
        for name, ap in zip("abc", aps, strict=False)
    ]
    return Survey(
        **{
            "aps": listed,
            "whitespaces": SPACES,
            "control_frequency_mhz": 250,
            "sensitivity_dbm": -120,
            "step_mhz": 1,
        }
        | more
    )


def conflicts(measured, model=EXACT, **options):
    return [len(space.conflicts) for space in extrapolate(measured, model, **options).problem.whitespaces]


NUMBERS = st.sampled_from([None, 0, -1, 5e-324, 1e-3, 0.5, 3, 100, -100, 600, 1e4, 1e308])
