"""Signals of known spectrum, made with numpy alone, so that expected margins are arithmetic."""

import json

import numpy as np

CENTRE_HZ = 569e6  # US channel 30
RBW_HZ = 100e3


def shoulders(level_db, edge_hz=3e6):
    """Flat to the channel's very edge, then a cliff."""
    return lambda f: np.where(np.abs(f) < edge_hz, 0.0, level_db)


def skirts(l_db, alpha_db_per_mhz, edge_hz=3e6):
    return lambda f: np.where(np.abs(f) < edge_hz, 0.0, l_db - alpha_db_per_mhz * (np.abs(f) - edge_hz) / 1e6)


def noise(shape_db, rate_hz=20e6, duration_s=0.03, *, tuned_off_hz=0.0, seed=1):
    """Gaussian noise with a power of 1 in each 100 kHz where the shape, a function of offset, is 0 dB.

    It is cut from a longer piece, so that its ends do not meet.
    """
    count = round(rate_hz * duration_s)
    size = 1 << (count + 1000).bit_length()
    white = np.random.default_rng(seed).standard_normal(2 * size).view(complex)
    gain = 10 ** (shape_db(np.fft.fftfreq(size, 1 / rate_hz) + tuned_off_hz) / 20)
    return np.fft.ifft(white * gain, norm="ortho")[:count] * np.sqrt(rate_hz / RBW_HZ / 2)


def tone(offset_hz, level_db, count, rate_hz=20e6):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(count))


def bursts(samples, on_s, period_s, rate_hz=20e6):
    """Switched hard, which splatters unless it is gated."""
    return samples * ((np.arange(len(samples)) / rate_hz + 0.37 * on_s) % period_s < on_s)


def save(path, samples, rate_hz=20e6, centre_hz=CENTRE_HZ, datatype="cf32_le", scale=0.02, **capture):
    """A SigMF pair. The default scale puts a 6 MHz signal at -16.2 dBFS."""
    parts = (np.asarray(samples, complex) * scale).view(float)
    if datatype == "cu8":
        stored = np.clip(np.rint(parts * 128 + 127.5), 0, 255).astype("u1")
    elif datatype == "cf32_le":
        stored = parts.astype("<f4")
    else:
        full, code = {"ci8": (128, "i1"), "ci16_le": (32768, "<i2")}[datatype]
        stored = np.clip(np.rint(parts * full), -full, full - 1).astype(code)
    stored.tofile(path.with_suffix(".sigmf-data"))
    described = {"core:sample_start": 0, "core:frequency": centre_hz}
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": rate_hz, "core:version": "1.2.0"},
        "captures": [described | {f"wsradio:{key}": value for key, value in capture.items()}],
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return path.with_suffix(".sigmf-meta")
