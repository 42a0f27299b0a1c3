"""Helpers that build scenes and measure their samples."""

import numpy as np
from scipy import signal

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.transmission import Waveform

FRIIS_1M_600MHZ_DB = 28.01
TONE = Waveform(np.ones(64, np.complex64), 1e6, 0.0)


def db(power):
    return 10 * np.log10(power)


def listener(flaws=None, model="dongle", radio=None, **scene):
    spec = {
        "name": "rx",
        "model": model,
        "ideal": True,
        "calibrated": True,
        "flaws": flaws or {},
        **(radio or {}),
    }
    return SimRadio(Air(Scene.model_validate({"radios": [spec], **scene})))


def tone(mhz, dbm=-70):
    return {"interferers": [{"frequency_mhz": mhz, "level_dbm": dbm}]}


def heard(radio, mhz=600, duration_s=0.01, **tuning):
    radio.tune(mhz * 1e6, **tuning)
    return radio.capture(duration_s)


def power_dbm(capture):
    return db(np.mean(np.abs(capture.samples) ** 2)) + capture.level_offset_db


def density(capture, size=256):
    hz, psd = signal.welch(
        capture.samples, capture.sample_rate_hz, nperseg=size, return_onesided=False, detrend=False
    )
    return np.fft.fftshift(hz), db(np.fft.fftshift(psd)) + capture.level_offset_db


def pair(apart_m, **scene):
    radios = [
        {"name": name, "model": "wideband", "ideal": True, "calibrated": True, "position_m": position}
        for name, position in (("tx", [0, 0]), ("rx", apart_m))
    ]
    air = Air(Scene.model_validate({"radios": radios, **scene}))
    return SimRadio(air, "tx"), SimRadio(air, "rx")
