import math

import numpy as np
import pytest

from wscore.arguments import check_count, check_range
from wscore.errors import InputError


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (698, r"centre_hz cannot be 698 Hz.*Did you mean 698 MHz\?"),
        (2e11, "cannot be 200 GHz. Keep it from 1 MHz to 100 GHz"),
        (math.nan, "cannot be nan"),
        ("569M", "cannot be '569M'. Give a plain number, in Hz"),
        (True, "cannot be True"),
        pytest.param(10**400, "cannot be inf", id="huge"),
    ],
)
def test_a_number_out_of_range_is_refused_with_the_fix(value, message):
    with pytest.raises(InputError, match=message):
        check_range("centre_hz", value, 1e6, 1e11, "Hz")


def test_a_count_is_whole_and_may_come_from_numpy():
    check_count("count", np.int64(3), 1, 5)
    with pytest.raises(InputError, match="whole number from 1 to 5"):
        check_count("count", 2.5, 1, 5)
    with pytest.raises(InputError, match="cannot be True"):
        check_count("count", True, 1, 5)
