"""Reading a tone out of samples, with none of the code under test."""

import numpy as np


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples - samples.mean()) ** 2) + 1e-30)


def tone_db(samples, sample_rate_hz, offset_hz, frame=512):
    """The level in dBFS at one offset, in each frame."""
    frames = samples[: len(samples) // frame * frame].reshape(-1, frame)
    window = np.hanning(frame)
    probe = window * np.exp(-2j * np.pi * offset_hz / sample_rate_hz * np.arange(frame)) / window.sum()
    return 20 * np.log10(np.abs(frames @ probe) + 1e-15)


def peak_offset_hz(samples, sample_rate_hz):
    spectrum = np.abs(np.fft.fft((samples - samples.mean()) * np.hanning(len(samples))))
    return np.fft.fftfreq(len(samples), 1 / sample_rate_hz)[spectrum.argmax()]


def worst_phase_step(samples, sample_rate_hz, offset_hz, frame=16):
    """In radians. Samples missing from a strong tone show as a step."""
    steady = samples * np.exp(-2j * np.pi * offset_hz / sample_rate_hz * np.arange(len(samples)))
    means = steady[: len(steady) // frame * frame].reshape(-1, frame).mean(axis=1)
    return np.abs(np.angle(means[2:] * means[:-2].conj())).max(initial=0)
