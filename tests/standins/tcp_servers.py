"""Emulated servers of the rtl_tcp protocol, on loopback: a dongle's, airspy_tcp and rsp_tcp.

with AirspyTcp(tones=[(600.2e6, -70)]) as server:
    wsradio.sense(server.source)
"""

import bisect
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

from tests.standins.world import FULL_SCALE_DBM

_NOISE_DBM_PER_HZ = -168
_NOISE = np.random.default_rng(0).normal(0, 0.5**0.5, 1 << 21).astype(np.float32).view(np.complex64)


class DongleTcp:
    """A server that greets as rtl_tcp does. `tones` is a list of (Hz, dBm).

    | Option | Meaning |
    |---|---|
    | `own_rate_hz` | It refuses every other rate. |
    | `start_s` | The time from its greeting until it samples and reads commands. |
    | `once` | It ends with its first client, as Android's does. |
    | `burst_s` | It holds samples back for random times up to this. |
    | `slowness` | Each buffer takes this many times as long as it should. |
    | `lose_s` | Set this while it runs, and it drops that many seconds of samples. |
    """

    greeting = b"RTL0" + struct.pack(">II", 5, 29)
    buffer_samples = 131_072
    rate_hz, frequency_hz, gain_db = 2.048e6, 100e6, 30.0

    def __init__(self, tones=(), own_rate_hz=None, start_s=0.0, once=False, burst_s=0.0, slowness=1.0):
        self.tones, self.own_rate_hz, self.slowness = tones, own_rate_hz, slowness
        self.start_s, self.once, self.burst_s = start_s, once, burst_s
        self.rate_hz = own_rate_hz or self.rate_hz
        self.commands, self.clients, self.lose_s = [], 0, 0.0
        self._random = np.random.default_rng(1)

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.source = f"rtltcp:127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def obey(self, command, value):
        if command == 1:
            self.frequency_hz = value
        elif command == 2 and not self.own_rate_hz:
            self.rate_hz = value
        elif command == 4:
            self.gain_db = value / 10

    def encode(self, parts):
        return np.clip(parts * 128 + 128, 0, 255).astype(np.uint8).tobytes()

    def samples(self, first):
        to_dbfs = self.gain_db - FULL_SCALE_DBM
        floor = max(10 ** ((_NOISE_DBM_PER_HZ + to_dbfs) / 20) * self.rate_hz**0.5, 0.6 / 128)
        start = self._random.integers(len(_NOISE) - self.buffer_samples)
        samples = _NOISE[start : start + self.buffer_samples] * np.float32(floor)
        for tone_hz, level_dbm in self.tones:
            if abs(step := (tone_hz - self.frequency_hz) / self.rate_hz) < 0.5:
                coarse = np.exp(2j * np.pi * step * (first + np.arange(0, len(samples), 256)))
                fine = 10 ** ((level_dbm + to_dbfs) / 20) * np.exp(2j * np.pi * step * np.arange(256))
                samples += np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()
        return samples

    def _accept(self):
        with suppress(OSError):
            while not (self.once and self.clients):
                with self._listener.accept()[0] as client, suppress(OSError):
                    self.clients += 1
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    client.sendall(self.greeting)
                    time.sleep(self.start_s)
                    threading.Thread(target=self._read_commands, args=(client,), daemon=True).start()
                    self._stream(client)
        self._listener.close()

    def _read_commands(self, client):
        with suppress(OSError, struct.error):
            while True:
                self.commands.append(struct.unpack(">Bi", client.recv(5, socket.MSG_WAITALL)))
                self.obey(*self.commands[-1])

    def _stream(self, client):
        due_s, count, held, release_s = time.monotonic(), 0, [], 0.0
        while True:
            # A buffer has the settings of the moment at which it began.
            held.append(self.encode(self.samples(count).view(np.float32)))
            count += self.buffer_samples
            due_s += self.slowness * self.buffer_samples / self.rate_hz + self.lose_s
            self.lose_s = 0.0
            time.sleep(max(due_s - time.monotonic(), 0))
            if due_s >= release_s:
                client.sendall(b"".join(held))
                held, release_s = [], due_s + self._random.uniform(0, self.burst_s)


def _wrapped(parts):
    return (np.floor(parts * 128).astype(np.int32) + 128).astype(np.uint8).tobytes()


class AirspyTcp(DongleTcp):
    """airspy_tcp. It takes only `rates_hz`, has 22 gain presets, and wraps round on overload."""

    greeting = b"RTL0" + struct.pack(">II", 5, 22)
    buffer_samples = 65_536
    PRESETS_DB = (
        *(0, 3.5, 6.4, 7.7, 9.1, 12.3, 16.9, 17.8, 21.6, 26.7, 30.3),
        *(34.6, 37.7, 39.9, 44, 47.4, 52.5, 57.5, 59, 64.9, 69.7, 73.4),
    )

    def __init__(self, rates_hz=(2.5e6, 10e6), **options):
        super().__init__(**options)
        self.rates_hz, self.rate_hz = rates_hz, rates_hz[0]

    def obey(self, command, value):
        if command == 1 or (command == 2 and value in self.rates_hz):
            super().obey(command, value)
        elif command in (3, 4, 13):
            self.gain_db = self.PRESETS_DB[min(value if command == 13 else (value + 250) // 37, 21)]

    def encode(self, parts):
        return _wrapped(parts)


class RspTcp(DongleTcp):
    """rsp_tcp with an RSP1A. `extended` is its -E, `bits` its -b, and each change takes it `change_s`."""

    buffer_samples = 4096
    rate_hz = 2e6
    _LNA_REDUCTIONS_DB = (0, 7, 13, 19, 20, 27, 33, 39, 45, 64)
    _BAND_EDGES_HZ = (60e6, 120e6, 250e6, 420e6, 1000e6)

    def __init__(self, extended=True, bits=8, change_s=0.0, **options):
        super().__init__(**options)
        self.extended, self.bits, self.change_s = extended, bits, change_s
        self.agc, self.lna_state, self.if_reduction_db = True, 9, 59
        self.greeting = b"RTL0" + struct.pack(">II", 5, 28)
        if extended:
            self.greeting += b"RSP0" + struct.pack(
                ">5IB13siBBB", 1, 0x99, 0, 255, bits // 8, 1, b"", 0, 1, 20, 59
            )

    @property
    def gain_db(self):
        if self.agc:
            return FULL_SCALE_DBM - 30 - max((level_dbm for _, level_dbm in self.tones), default=-105)
        return 78 - self._LNA_REDUCTIONS_DB[self.lna_state] - self.if_reduction_db

    def obey(self, command, value):
        if command in (1, 2, 0x20, 0x21):
            time.sleep(self.change_s)
        if command == 1:
            bands = [bisect.bisect(self._BAND_EDGES_HZ, hz) for hz in (self.frequency_hz, value)]
            self.frequency_hz = value
            if bands[0] != bands[1]:
                time.sleep(self.change_s)
                self.lna_state, self.if_reduction_db = 9, 59
        elif command == 2:
            self.rate_hz = value
        elif self.extended and command == 0x20:
            self.lna_state = value
        elif self.extended and command == 0x21 and not self.agc:
            self.if_reduction_db = value
        elif self.extended and command == 0x22:
            self.agc = bool(value)

    def encode(self, parts):
        if self.bits == 8:
            return _wrapped(parts)
        return np.clip(parts * 8192, -32768, 32767).astype("<i2").tobytes()
