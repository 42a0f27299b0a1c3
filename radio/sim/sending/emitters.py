"""The signal that each kind of emitter in a scene sends."""

import math
from dataclasses import replace

import numpy as np

from radio.sim.scene import AnyEmitter, Beacon, Interferer, Microphone, Station, Transmitter
from radio.sim.sending import signals
from radio.sim.sending.amplifier import amplified
from radio.sim.sending.signals import Signal
from radio.waveforms.beacon import beacon_waveform
from radio.waveforms.generators import ofdm_waveform
from wscore.arrays import mean_power

_TONE_RATE_HZ = 100e3


def signal_of(emitter: AnyEmitter, seed: int) -> Signal:
    match emitter:
        case Station(kind="atsc"):
            return signals.atsc(seed)
        case Station(kind="ofdm"):
            return signals.ofdm(emitter, seed)
        case Station():
            return signals.analog_tv(emitter.width_mhz)
        case Microphone(kind="fm"):
            return signals.fm(emitter)
        case Microphone():
            return signals.digital_microphone(seed)
        case Interferer(kind="noise"):
            return signals.noise(emitter.width_mhz * 1e6, seed)
        case Interferer():
            return signals.looped(np.ones(1, np.complex64), _TONE_RATE_HZ)
        case Transmitter():
            return _test_waveform(emitter)
        case Beacon():
            return _beacon(emitter)


def _test_waveform(transmitter: Transmitter) -> Signal:
    waveform = ofdm_waveform(transmitter.width_mhz * 1e6)
    unit_power = (waveform.samples / math.sqrt(mean_power(waveform.samples))).astype(np.complex64)
    return amplified(replace(waveform, samples=unit_power), 0.0, transmitter.backoff_db)


def _beacon(beacon: Beacon) -> Signal:
    frame = beacon_waveform(beacon.frame())
    return signals.repeated(frame.samples, frame.sample_rate_hz, beacon.interval_s)
