"""A simulated radio's front end: gain error, passband, noise, distortion, spurs and the ADC."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from radio.capture import Calibration, ReceiverSpur, Tuning
from radio.sim.downconvert import MAX_PASSBAND_OFFSET, ReceiveWindow
from radio.sim.models import MODELS
from radio.sim.scene import RadioSpec, rng_for
from radio.sim.signals import raised_cosine
from wscore.arrays import Floats, Samples, phasor
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db, to_db

TUNING_SPUR_OFFSET = 0.21
"""The offset of the spur that moves with the tuning, as a fraction of the sample rate."""
_USB_CLOCK_HZ = 480e6
_USB_CLOCK_ERROR_PPM = 50.0
"""The computer's USB clock has a crystal of its own, which is off by up to this."""
_STRAY_SPURS_DBM = (-144.0, -129.0)
"""SNRs of -29 to -14 dB in 200 kHz at a noise figure of 6 dB, as measured on real dongles."""
_STRAY_BLOCK_HZ = 10e6
"""Stray spurs are drawn for each block of this width, so that every tuning finds the same ones."""
_RIPPLE_PERIODS = (0.28, 0.34)
"""As a share of the sample rate. Three real dongles all have about 0.31."""
_ADC_NOISE_CODES = 0.4
"""The RMS noise of the ADC on each of I and Q, in quantisation steps."""
# Arbitrary phases, on neither the I nor the Q axis.
_IMAGE_PHASE, _DC_PHASE = complex(0.6, 0.8), complex(0.8, -0.6)


def _amplitude(level_db: float) -> float:
    return math.sqrt(from_db(level_db))


def _roll_off(offsets: Floats) -> Floats:
    """Return the anti-alias filter's voltage gain, 2^(-(2x)¹²), at offsets x in fractions of the rate.

    It is 6 dB down at the edges, so signals just beyond them alias into the band.
    """
    square = np.minimum(4 * offsets**2, 4 * MAX_PASSBAND_OFFSET**2).astype(np.float32)
    cube = square * square * square
    return np.exp(-math.log(2) * cube * cube).astype(np.float64)


class SimulatedPassband(NamedTuple):
    """A receiver's frequency response. Offsets are from the centre, as shares of the sample rate."""

    roll_off: bool
    ripple_db: float
    ripple_period: float
    ripple_phase: float
    """In radians. At zero, the ripple has a maximum at the centre."""
    tilt_db: float
    """The rise from one edge to the other."""
    droop_db: float

    def amplitude(self, offsets: Floats) -> Floats:
        """Return the voltage gain: the anti-alias filter's, times that of the ripple, tilt and droop.

        At an offset x those add ripple/2·cos(2πx / period + phase) + tilt·x - 4·droop·x² in dB, less their
        mean over the central 60%.
        """
        edges = _roll_off(offsets) if self.roll_off else raised_cosine(offsets, 0.47, 0.5)
        return edges * self._shape(offsets) if self.ripple_db or self.droop_db else edges

    def noise_amplitude(self, offsets: Floats) -> Floats:
        """Return the voltage gain for noise, which without a roll-off reaches to the very edges."""
        return self.amplitude(offsets) if self.roll_off else self._shape(offsets)

    def _shape(self, offsets: Floats) -> Floats:
        def level_db(x: Floats) -> Floats:
            angle = (2 * np.pi / self.ripple_period * x + self.ripple_phase).astype(np.float32)
            return self.ripple_db / 2 * np.cos(angle) + x * (self.tilt_db - 4 * self.droop_db * x)

        mean_db = float(level_db(np.linspace(-0.3, 0.3, 61)).mean())
        nepers = (level_db(np.clip(offsets, -0.5, 0.5)) - mean_db) * (math.log(10) / 20)
        return np.exp(nepers.astype(np.float32)).astype(np.float64)


@lru_cache(maxsize=8)
def _noise_amplitude_over_bins(passband: SimulatedPassband, size: int) -> NDArray[np.float32]:
    return passband.noise_amplitude(np.asarray(fft.fftfreq(size), np.float64)).astype(np.float32)


class FrontEnd:
    """One radio's true gains and impairments. It is also the `Profile` that a perfect calibration gives."""

    def __init__(self, spec: RadioSpec, seed: int) -> None:
        self.model = MODELS[spec.model]
        self.flaws = self.model.flaws_of(spec, seed)
        self.clock_error_ppm = self.flaws.clock_error_ppm or 0.0
        phases = rng_for(seed, spec.name, "gain").uniform(0, 2 * np.pi, (2, 4))
        self._receive_phases, self._transmit_phases = phases
        self._random = rng_for(seed, spec.name, "noise")
        self._unit = seed, spec.name
        random, ripple_db = rng_for(*self._unit, "passband"), self.flaws.ripple_db or 0.0
        self.passband = SimulatedPassband(
            roll_off=bool(self.flaws.roll_off),
            ripple_db=ripple_db,
            ripple_period=random.uniform(*_RIPPLE_PERIODS),
            ripple_phase=random.uniform(-0.4, 0.4),
            tilt_db=ripple_db * random.uniform(-0.7, 0.7),
            droop_db=self.flaws.droop_db or 0.0,
        )

    def input_dbm_at_full_scale(self, frequency_hz: float, gain_db: float) -> float:
        """Return the true input power that gives 0 dBFS."""
        true_db = self._true_gain_db(frequency_hz, gain_db, self._receive_phases)
        return self.model.input_dbm_at_full_scale - true_db

    def output_dbm_at_full_scale(self, frequency_hz: float, gain_db: float) -> float:
        """Return the true output power of a 0 dBFS signal."""
        true_db = self._true_gain_db(frequency_hz, gain_db, self._transmit_phases)
        return self.model.output_dbm_at_full_scale + true_db

    def calibration(self, tuning: Tuning) -> Calibration:
        """Return the true calibration. Its noise PSD is thermal noise plus ADC and quantisation noise.

        That is kT·F + 2·Δ²·(σ² + 1/12) / rate, for a quantisation step Δ and ADC noise of σ steps.
        """
        full_scale_dbm = self.input_dbm_at_full_scale(tuning.frequency_hz, tuning.gain_db or 0.0)
        noise = from_db(self._noise_dbm_per_hz - full_scale_dbm)
        if self.flaws.bits:
            code = 2.0 ** (1 - self.flaws.bits)
            noise += 2 * code**2 * (_ADC_NOISE_CODES**2 + 1 / 12) / tuning.sample_rate_hz
        spurs = tuple(ReceiverSpur(hz, dbm - full_scale_dbm) for hz, dbm in self._fixed_spurs(tuning))
        return Calibration("the simulator", full_scale_dbm, self.clock_error_ppm, to_db(noise), spurs)

    def window(self, tuning: Tuning, start_s: float, count: int) -> ReceiveWindow:
        """Return the true frequency and rate of a tuning. Both have the crystal's error."""
        speed = 1 + self.clock_error_ppm * 1e-6
        return ReceiveWindow(
            tuning.frequency_hz * speed,
            tuning.sample_rate_hz * speed,
            start_s,
            count,
            self.passband.amplitude,
        )

    def digitise(self, at_connector: Samples, tuning: Tuning, start_s: float) -> Samples:
        """Convert the signal at the connector, in √mW, to ADC samples with full scale at ±1.

        In order: thermal noise, gain, third-order compression y = x·(1 - |x|² / IP3), spurs, the I/Q image,
        the DC offset, and quantisation with ADC noise and clipping.
        """
        flaws, count = self.flaws, len(at_connector)
        full_scale_dbm = self.input_dbm_at_full_scale(tuning.frequency_hz, tuning.gain_db or 0.0)
        samples = at_connector + self._thermal_noise(count, tuning.sample_rate_hz)
        samples *= _amplitude(-full_scale_dbm)
        if flaws.intercept_dbfs is not None:
            compression = (samples.real**2 + samples.imag**2) * from_db(-flaws.intercept_dbfs)
            # The cubic law has its maximum at 1/3, far above the level at which the ADC clips.
            samples *= 1 - np.minimum(compression, 1 / 3)
        first = start_s * tuning.sample_rate_hz * (1 + self.clock_error_ppm * 1e-6)
        for offset, level_dbfs in self._spur_tones(tuning, full_scale_dbm):
            samples += _amplitude(level_dbfs) * phasor(offset * (first + np.arange(count)))
        if flaws.image_rejection_db is not None:
            samples += _amplitude(-flaws.image_rejection_db) * _IMAGE_PHASE * samples.conj()
        if flaws.dc_dbfs is not None:
            samples += _amplitude(flaws.dc_dbfs) * _DC_PHASE
        if flaws.bits:
            codes = 2.0 ** (flaws.bits - 1)
            parts = samples.view(np.float32)
            dither = _ADC_NOISE_CODES * self._random.standard_normal(2 * count, np.float32)
            parts[:] = (np.clip(np.floor(parts * codes + dither), -codes, codes - 1) + 0.5) / codes
        return samples

    @property
    def _noise_dbm_per_hz(self) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + (self.flaws.noise_figure_db or 0.0)

    def _true_gain_db(self, frequency_hz: float, gain_db: float, phases: Floats) -> float:
        """Return the nominal gain plus an error: an offset, a ripple over frequency, and uneven steps."""
        error = (
            math.sin(phases[0])
            + 0.7 * math.sin(2 * math.pi * frequency_hz / 500e6 + phases[1])
            + 0.5 * math.sin(gain_db / 12 + phases[2])
            + 0.15 * math.sin(gain_db * 1.7 + phases[3])
        )
        return gain_db + (self.flaws.gain_error_db or 0.0) * error

    def _thermal_noise(self, count: int, sample_rate_hz: float) -> Samples:
        """Return Gaussian noise with the PSD kT·F, in √mW, shaped by the passband."""
        size = fft.next_fast_len(count, real=True)
        noise = self._random.standard_normal(2 * size, np.float32).view(np.complex64)
        noise *= _amplitude(self._noise_dbm_per_hz + to_db(sample_rate_hz / 2))
        if self.flaws.roll_off or self.flaws.ripple_db or self.flaws.droop_db:
            noise *= _noise_amplitude_over_bins(self.passband, size)
            noise = fft.ifft(noise, norm="ortho", overwrite_x=True).astype(np.complex64, copy=False)
        return noise[:count]

    def _fixed_spurs(self, tuning: Tuning) -> list[tuple[float, float]]:
        """Return the frequency in Hz, on the radio's own scale, and the level in dBm of each spur in view."""
        flaws, spurs = self.flaws, []
        low_hz, high_hz = (tuning.frequency_hz + side * tuning.sample_rate_hz / 2 for side in (-1, 1))
        if flaws.spur_dbm is not None:
            # The crystal's harmonics share its error, so they lie on round numbers of its own scale.
            crystal_hz, spread_db = self.model.crystal_hz, flaws.spur_spread_db or 0.0
            for harmonic in range(math.ceil(low_hz / crystal_hz), math.floor(high_hz / crystal_hz) + 1):
                offset_db = rng_for(*self._unit, "harmonic", harmonic).uniform(-spread_db, spread_db)
                spurs.append((harmonic * crystal_hz, flaws.spur_dbm + offset_db))
        if flaws.usb_spur_dbm is not None:
            error_ppm = rng_for(*self._unit, "usb").uniform(-1, 1) * _USB_CLOCK_ERROR_PPM
            usb_hz = _USB_CLOCK_HZ * (1 + (error_ppm - self.clock_error_ppm) * 1e-6)
            spurs.append((usb_hz, flaws.usb_spur_dbm))
        if flaws.stray_spurs_per_mhz:
            for block in range(int(low_hz // _STRAY_BLOCK_HZ), int(high_hz // _STRAY_BLOCK_HZ) + 1):
                random = rng_for(*self._unit, "stray spurs", block)
                spurs += [
                    ((block + random.random()) * _STRAY_BLOCK_HZ, random.uniform(*_STRAY_SPURS_DBM))
                    for _ in range(random.poisson(flaws.stray_spurs_per_mhz * _STRAY_BLOCK_HZ / 1e6))
                ]
        return sorted(spur for spur in spurs if low_hz <= spur[0] <= high_hz)

    def _spur_tones(self, tuning: Tuning, full_scale_dbm: float) -> list[tuple[float, float]]:
        """Return each spur's offset, as a fraction of the sample rate, and its level in dBFS."""
        tones = []
        for frequency_hz, level_dbm in self._fixed_spurs(tuning):
            offset = (frequency_hz - tuning.frequency_hz) / tuning.sample_rate_hz
            gain_db = 2 * to_db(float(self.passband.amplitude(np.array([offset]))[0]))
            tones.append((offset, level_dbm - full_scale_dbm + gain_db))
        if self.flaws.tuning_spur_dbfs is not None:
            tones.append((TUNING_SPUR_OFFSET, self.flaws.tuning_spur_dbfs))
        return tones
