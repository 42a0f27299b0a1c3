import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wscore import units
from wscore.errors import FileError, InputError


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (units.parse_frequency_hz, "433.92M", 433_920_000),
        (units.parse_frequency_hz, "600 mhz", 600e6),
        (units.parse_frequency_hz, "2.4MS/s", 2.4e6),
        (units.parse_frequency_hz, "1.42GHz", 1.42e9),
        (units.parse_frequency_hz, "6e8", 600e6),
        (units.parse_duration_s, "50ms", 0.05),
        (units.parse_duration_s, "2min", 120),
        (units.parse_distance_m, "50cm", 0.5),
        (units.parse_power_dbm, "−100dBm", -100),
        (units.parse_power_dbm, "1W", 30),
        (units.parse_power_dbm, "100mW", 20),
        (units.parse_power_dbm, "-10dBW", 20),
        (units.parse_share, "5%", 0.05),
        (units.parse_share, "0.99", 0.99),
        (units.parse_ratio_db, "-2.5 dB", -2.5),
        (units.parse_frequencies_hz, "600M, 470M-495M:10M", (470e6, 480e6, 490e6, 495e6, 600e6)),
        (units.parse_frequencies_hz, "470M-600M", (470e6, 600e6)),
    ],
)
def test_quantities_are_read_with_their_units(parse, text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize("text", ["", "fast", "nan", "inf", "1e999", "1e308G", "-5M", "0", "5ms", "1,5M"])
def test_what_is_no_frequency_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"433\.92M"):
        units.parse_frequency_hz(text)


@given(st.text("0123456789.,-+:eEkMGHzdBmWs ", max_size=14))
def test_no_text_crashes_a_parser(text):
    for parse in (units.parse_frequencies_hz, units.parse_duration_s, units.parse_power_dbm):
        try:
            parsed = parse(text)
        except InputError:
            continue
        assert all(abs(value) < float("inf") for value in (parsed if isinstance(parsed, tuple) else [parsed]))


def test_an_error_survives_a_trip_between_processes():
    error = pickle.loads(pickle.dumps(FileError("a.csv", "bad", "Mend it.", place="line 3")))
    assert (type(error), str(error), error.exit_status) == (FileError, "a.csv, line 3: bad. Mend it.", 2)
