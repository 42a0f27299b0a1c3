"""Other equipment, driven by the operator's command: JSON on its stdin, and a read-back on its stdout."""

import math
import os
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from typing import IO

from pydantic import BaseModel, ValidationError

from wscore.clock import Clock
from wscore.errors import RadioError
from wscore.files.output import format_json
from wsradio.network.protocol.values import MAX_BANDS_ON_AIR, Band, BandsOnAir, first_fault
from wsradio.network.radios.jobs import Abilities, Tune, Tuned
from wsradio.network.site import AccessPointEntry, Site

COMMAND_VERSION = 1
MAX_OUTPUT_BYTES = 1 << 16
_DYING_S = 0.5


class _ReadBack(BaseModel):
    bands: BandsOnAir


class OperatorCommand:
    """The equipment must stop by itself when its order ends: nothing else holds if the agent is killed."""

    def __init__(self, site: Site, entry: AccessPointEntry, clock: Clock) -> None:
        self._site, self._entry, self._clock = site, entry, clock
        widest_mhz = site.settings.allocation.max_width_mhz
        self.abilities = Abilities(entry.command_radios, widest_mhz, frozenset(site.channels))
        self._unconfirmed: dict[Band, float] = {}
        """What may be on the air, and until when."""
        self._wanted: tuple[Band, ...] = ()
        self._running: tuple[subprocess.Popen[bytes], tuple[Band, ...]] | None = None
        self._lock = threading.Lock()

    def announce(self, tune: Tune) -> None:
        with self._lock:
            self._wanted = tune.bands
            if self._running and not set(self._running[1]) <= set(tune.bands):
                _kill(self._running[0])

    def apply(self, tune: Tune) -> Tuned:
        fault = self._attempt(tune.bands, tune.until_s)
        if not set(tune.bands) <= set(self._wanted):
            fault = ""  # It was interrupted, and its successor is waiting.
        elif fault and tune.bands:
            self._attempt((), math.inf)
        now_s = self._clock.now_s()
        self._unconfirmed = {band: until_s for band, until_s in self._unconfirmed.items() if now_s < until_s}
        on_air = tuple(self._unconfirmed)[-MAX_BANDS_ON_AIR:]
        return Tuned(tune.number, on_air, self._entry.command_radios, fault)

    def _attempt(self, bands: tuple[Band, ...], until_s: float) -> str:
        started_s = self._clock.now_s()
        try:
            on_air = self._run(bands, until_s)
        except RadioError as error:
            return f"The command {self._entry.command[0]} {error.cause.rstrip('.')}."
        finally:
            # The equipment may have begun to count `valid_for_s` only as the command ended.
            until_s += self._clock.now_s() - started_s
            for band in bands:
                self._unconfirmed[band] = max(until_s, self._unconfirmed.get(band, until_s))
        strays = [sent for sent in on_air if not any(sent.within(band) for band in bands)]
        self._unconfirmed = {sent: math.inf if sent in strays else until_s for sent in on_air}
        if strays:
            stray = strays[0]
            return f"The equipment reads back {stray} at {stray.power_dbm:g} dBm, which is not granted."
        return ""

    def _run(self, bands: tuple[Band, ...], until_s: float) -> tuple[Band, ...]:
        utc_s = self._clock.utc().timestamp()
        left_s = max(until_s - self._clock.now_s(), 0.0) if bands else 0.0
        order = {
            "version": COMMAND_VERSION,
            "ap": self._entry.name,
            "simulated": self._site.simulated,
            "bands": [dict(band) for band in bands],
            "valid_for_s": left_s,
            "valid_until_unix_s": utc_s + left_s,
        }
        try:
            return _ReadBack.model_validate_json(self._execute(bands, format_json(order, indent=None))).bands
        except ValidationError as error:
            raise RadioError(f"printed no valid read-back ({first_fault(error)})") from None

    def _execute(self, bands: tuple[Band, ...], order: str) -> bytes:
        """What the command prints."""
        timeout_s = self._site.legal.channel_move_s
        # Files, unlike pipes, do not keep us waiting on a child that the command leaves running.
        with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
            process = self._start(bands, stdout, stderr)
            try:
                process.communicate(f"{order}\n".encode(), timeout_s)
            except subprocess.TimeoutExpired:
                _kill(process)
                with suppress(subprocess.TimeoutExpired):  # Silence must be ordered even if it lives on.
                    process.wait(_DYING_S)
                raise RadioError(f"did not finish within {timeout_s:g} s") from None
            finally:
                with self._lock:
                    self._running = None
            if process.returncode:
                complaint = _head(stderr).decode(errors="replace").strip()[-200:]
                raise RadioError(f"ended with status {process.returncode}: {complaint}".rstrip(": "))
            return _head(stdout)

    def _start(
        self, bands: tuple[Band, ...], stdout: IO[bytes], stderr: IO[bytes]
    ) -> "subprocess.Popen[bytes]":
        with self._lock:
            if not set(bands) <= set(self._wanted):
                raise RadioError("was overtaken")
            try:
                process = subprocess.Popen(
                    self._entry.command,
                    stdin=subprocess.PIPE,
                    stdout=stdout,
                    stderr=stderr,
                    cwd=self._site.path.parent,
                    start_new_session=True,
                )
            except OSError as error:
                raise RadioError(f"cannot be run ({error.strerror})") from None
            self._running = process, bands
            return process


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With its children, one of which could otherwise switch the transmitter on after we switch it off.

    A command that has become another user, as through sudo, may not let itself be killed.
    """
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg") and process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def _head(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    return stream.read(MAX_OUTPUT_BYTES)
