"""`sense` through the real rtl_tcp, on an emulated dongle with a real dongle's passband."""

import math

from scipy.special import jv

import wsradio
from tests.measure.sensing.synthetic import passband
from tests.standins.world import passband_taps

NOISE_DBM = -115
"""In 200 kHz."""


def test_an_uncalibrated_dongle_with_every_flaw(backend, shared):
    # A sine wave of 3.9 kHz that deviates the carrier by 15 kHz gives lines of Bessel functions' heights.
    lines = [(order * 3.9e3, 20 * math.log10(abs(jv(order, 15 / 3.9)))) for order in range(-6, 7)]
    tones = [(547.2e6 * (1 + 41e-6) + offset_hz, NOISE_DBM + 8 + level_db) for offset_hz, level_db in lines]
    tones += [(527.7e6, NOISE_DBM - 14), (536_309_441, -123.8)]
    _, source = backend(
        "rtltcp",
        passband=passband_taps(passband(shared, "mirrored")),
        clock_ppm=41,
        spur=[(518.4e6, NOISE_DBM + 6), (547.2e6, NOISE_DBM + 3)],
        tone=tones,
        band=[(536.31e6, 541.69e6, -112.5)],
    )
    result = wsradio.sense(source, channels="22-23,25-26", false_alarm=1e-4)
    assert [(c.state, c.usable, len(c.spurs)) for c in result.channels] == [
        ("vacant", True, 1),
        ("occupied", True, 0),
        ("occupied", False, 0),
        ("occupied", False, 0),
    ]
    assert [result.channel(number).signals[0].kind for number in (25, 26)] == ["atsc", "microphone"]
