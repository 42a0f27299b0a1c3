"""An access point's data radios: SDRs, or other equipment that is driven by the operator's command."""

import math
import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Protocol

from pydantic import BaseModel, ValidationError

from radio.interface import Radio
from radio.waveforms.generators import ofdm_sample_rate_hz, ofdm_waveform
from wscore.arrays import mean_power
from wscore.clock import Clock
from wscore.errors import RadioError, WsradioError
from wscore.files.output import format_json
from wscore.units import to_db
from wsradio.network.jobs import TuneDone, TuneJob, TxCapabilities
from wsradio.network.sensor import max_output_dbm
from wsradio.network.site import Site
from wsradio.network.site_file import AccessPointEntry
from wsradio.network.values import (
    MAX_BANDS_ON_AIR,
    MAX_EIRP_DBM,
    BandsOnAir,
    TxBand,
    as_dbm,
    first_validation_error,
)

OUT_OF_SERVICE_S = 60.0
"""How long after its failure an SDR is opened again."""
_ROUNDING_DB = 0.01
COMMAND_VERSION = 1
"""The version of the JSON that the operator's command is given."""
MAX_OUTPUT_BYTES = 1 << 16
_KILL_WAIT_S = 0.5


class Transmitters(Protocol):
    """What an agent needs of its data radios."""

    capabilities: TxCapabilities

    def apply(self, tune: TuneJob) -> TuneDone:
        """Carry out a job and read the result back. This may be slow. A failure is returned, not raised."""

    def announce(self, tune: TuneJob) -> None:
        """Begin at once to stop the bands that a job leaves out.

        It is called before each `apply`, from another thread, so that a slow `apply` cannot delay a stop.
        """


@dataclass
class _DataRadio:
    """One SDR, and what it was last told to send."""

    radio: Radio
    band: TxBand | None = None
    """The band that it may be sending, until `until_s`."""
    until_s: float = -math.inf
    fault: str = ""
    failed_s: float = -math.inf


class SdrTransmitters:
    """Data radios that are SDRs. They send the OFDM test signal, which carries no traffic.

    A radio whose output power is not calibrated takes no grant, because it cannot be kept under the limit.
    `reopen` closes a failed radio and returns it newly opened.
    """

    def __init__(
        self,
        site: Site,
        radios: Sequence[Radio],
        antenna_gain_dbi: float = 0.0,
        reopen: Callable[[Radio], Radio] = lambda radio: radio,
    ) -> None:
        self._gain_dbi, self._reopen = antenna_gain_dbi, reopen
        self._units: list[_DataRadio] = []
        self._wanted: tuple[TxBand, ...] = ()
        channels, widest_mhz, unusable = set(site.channels), site.settings.allocation.max_width_mhz, []
        for radio in radios:
            known = {n for n, c in site.channels.items() if max_output_dbm(radio, c.centre_hz) is not None}
            if known and (width_mhz := _max_width_mhz(site, radio)):
                self._units.append(_DataRadio(radio))
                channels, widest_mhz = channels & known, min(widest_mhz, width_mhz)
            elif known:
                unusable.append(f"{radio.info.source} takes no grant: it is too narrow for a channel.")
            else:
                why = "its power is unknown, so run wsradio calibrate-transmitter."
                unusable.append(f"{radio.info.source} takes no grant: {why}")
        self._unusable = " ".join(unusable)
        self.capabilities = TxCapabilities(len(self._units), widest_mhz, frozenset(channels))

    def announce(self, tune: TuneJob) -> None:
        """Stop each radio whose band the job leaves out."""
        self._wanted = tune.bands
        for unit in self._units:
            if unit.band and unit.band not in tune.bands:
                with suppress(WsradioError):  # `apply` tries again, and reports it.
                    unit.radio.stop_transmitting()

    def apply(self, tune: TuneJob) -> TuneDone:
        """Put each band on one radio, reopen failed radios that are due, and read all of them back."""
        for unit in self._units:
            if unit.band not in tune.bands:
                self._set_band(unit, None, tune.until_s)
        for band in tune.bands:
            # A radio stays on its band, and the next free one takes a new band.
            free = [unit for unit in self._units if not unit.fault and unit.band in (band, None)]
            if free and band in self._wanted:
                self._set_band(min(free, key=lambda unit: unit.band is None), band, tune.until_s)
        # Opening is slow, so the radios that work come first.
        for unit in self._units:
            if unit.fault and unit.radio.clock.now_s() >= max(unit.failed_s + OUT_OF_SERVICE_S, unit.until_s):
                self._recover(unit)
        on_air = [sent for unit in self._units if (sent := self._read_back(unit))]
        faults = " ".join(filter(None, (self._unusable, *(unit.fault for unit in self._units))))
        in_service = sum(not unit.fault for unit in self._units)
        return TuneDone(tune.number, tuple(sorted(on_air, key=lambda band: band.low_mhz)), in_service, faults)

    def _recover(self, unit: _DataRadio) -> None:
        unit.band, unit.fault = None, ""
        try:
            unit.radio = self._reopen(unit.radio)
        except WsradioError as error:
            _take_out_of_service(unit, error)

    def _set_band(self, unit: _DataRadio, band: TxBand | None, until_s: float) -> None:
        """Stop a radio, or transmit on `band` until `until_s`.

        The conducted power is the grant's EIRP minus the antenna gain, or the radio's maximum if that is
        lower.
        """
        radio = unit.radio
        try:
            if band is None:
                radio.stop_transmitting()
                unit.band = None
                return
            width_hz = round((band.high_mhz - band.low_mhz) * 1e6)
            centre_hz = (band.low_mhz + band.high_mhz) / 2 * 1e6
            rate_hz = radio.transmitter.lowest_rate_hz(ofdm_sample_rate_hz(width_hz))
            waveform = ofdm_waveform(width_hz, rate_hz)
            # If this is unknown, the radio refuses any power.
            full_scale_dbm = max_output_dbm(radio, centre_hz) or 0.0
            max_dbm = full_scale_dbm + to_db(mean_power(waveform.samples)) - _ROUNDING_DB
            # Stop before the duration is computed, or the time taken to stop would extend the deadline.
            radio.stop_transmitting()
            unit.band, unit.until_s = band, until_s
            if (duration_s := until_s - radio.clock.now_s()) > 0:
                power_dbm = min(band.power_dbm - self._gain_dbi, max_dbm)
                radio.transmit(waveform, centre_hz, duration_s, power_dbm=power_dbm)
            if band not in self._wanted:
                radio.stop_transmitting()
        except WsradioError as error:
            _take_out_of_service(unit, error)

    def _read_back(self, unit: _DataRadio) -> TxBand | None:
        """Return what a radio is sending. One that fails counts as on its band until its deadline."""
        try:
            if (sending := unit.radio.transmission()) is None:
                return None
            power_dbm = as_dbm((sending.power_dbm or 0.0) + self._gain_dbi, MAX_EIRP_DBM)
            sent = TxBand(low_mhz=sending.low_hz / 1e6, high_mhz=sending.high_hz / 1e6, power_dbm=power_dbm)
            if unit.band and sent.within(unit.band):
                return sent
            raise RadioError(f"it reads back {sent} at {power_dbm:g} dBm, which is not its grant")
        except WsradioError as error:
            _take_out_of_service(unit, error)
            return unit.band if unit.radio.clock.now_s() < unit.until_s else None


def _take_out_of_service(unit: _DataRadio, error: WsradioError) -> None:
    """Record a radio's first fault, and try to stop it. Later faults must not postpone its reopening."""
    if not unit.fault:
        unit.fault = f"{unit.radio.info.source} is out of service: {error}"
        unit.failed_s = unit.radio.clock.now_s()
    with suppress(WsradioError):
        unit.radio.stop_transmitting()


def _max_width_mhz(site: Site, radio: Radio) -> float:
    """Return the widest whole number of channels that the radio's sample rate can carry, or 0."""
    channel_mhz, limits = site.rules.channel_width_mhz, radio.transmitter
    widths_mhz = (count * channel_mhz for count in range(1, len(site.channels) + 1))
    return max(
        (w for w in widths_mhz if ofdm_sample_rate_hz(w * 1e6) <= limits.default_sample_rate_hz), default=0.0
    )


class _ReadBack(BaseModel):
    """What the operator's command prints."""

    bands: BandsOnAir


class CommandTransmitters:
    """Equipment driven by the operator's command, which reads an order in JSON and prints a read-back.

    The equipment must stop by itself at the order's deadline: nothing else stops it if the agent is killed.
    """

    def __init__(self, site: Site, entry: AccessPointEntry, clock: Clock) -> None:
        self._site, self._entry, self._clock = site, entry, clock
        widest_mhz = site.settings.allocation.max_width_mhz
        self.capabilities = TxCapabilities(entry.command_radios, widest_mhz, frozenset(site.channels))
        self._unconfirmed: dict[TxBand, float] = {}
        """The bands that may be on the air, each with the latest time at which it stops."""
        self._wanted: tuple[TxBand, ...] = ()
        self._running: tuple[subprocess.Popen[bytes], tuple[TxBand, ...]] | None = None
        self._lock = threading.Lock()

    def announce(self, tune: TuneJob) -> None:
        """Kill a running command if it is setting a band that the job leaves out."""
        with self._lock:
            self._wanted = tune.bands
            if self._running and not set(self._running[1]) <= set(tune.bands):
                _kill(self._running[0])

    def apply(self, tune: TuneJob) -> TuneDone:
        """Run the command for a job. If it fails, run it again to order silence."""
        fault = self._attempt(tune.bands, tune.until_s)
        if not set(tune.bands) <= set(self._wanted):
            fault = ""  # A newer job interrupted it, and runs next.
        elif fault and tune.bands:
            self._attempt((), math.inf)
        now_s = self._clock.now_s()
        self._unconfirmed = {band: until_s for band, until_s in self._unconfirmed.items() if now_s < until_s}
        on_air = tuple(self._unconfirmed)[-MAX_BANDS_ON_AIR:]
        return TuneDone(tune.number, on_air, self._entry.command_radios, fault)

    def _attempt(self, bands: tuple[TxBand, ...], until_s: float) -> str:
        """Run the command once, update what may be on the air, and return the fault, or ""."""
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
        ungranted = [sent for sent in on_air if not any(sent.within(band) for band in bands)]
        self._unconfirmed = {sent: math.inf if sent in ungranted else until_s for sent in on_air}
        if ungranted:
            first = ungranted[0]
            return f"The equipment reads back {first} at {first.power_dbm:g} dBm, which is not granted."
        return ""

    def _run(self, bands: tuple[TxBand, ...], until_s: float) -> tuple[TxBand, ...]:
        """Give the command its order, and return the bands that it reads back."""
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
            raise RadioError(f"printed no valid read-back ({first_validation_error(error)})") from None

    def _execute(self, bands: tuple[TxBand, ...], order: str) -> bytes:
        """Run the command for at most the channel move time, and return what it prints."""
        timeout_s = self._site.legal_timers.channel_move_s
        # Files, unlike pipes, do not keep us waiting on a child that the command leaves running.
        with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
            process = self._start(bands, stdout, stderr)
            try:
                process.communicate(f"{order}\n".encode(), timeout_s)
            except subprocess.TimeoutExpired:
                _kill(process)
                with suppress(subprocess.TimeoutExpired):  # Silence must be ordered even if it lives on.
                    process.wait(_KILL_WAIT_S)
                raise RadioError(f"did not finish within {timeout_s:g} s") from None
            finally:
                with self._lock:
                    self._running = None
            if process.returncode:
                message = _read_output(stderr).decode(errors="replace").strip()[-200:]
                raise RadioError(f"ended with status {process.returncode}: {message}".rstrip(": "))
            return _read_output(stdout)

    def _start(
        self, bands: tuple[TxBand, ...], stdout: IO[bytes], stderr: IO[bytes]
    ) -> "subprocess.Popen[bytes]":
        with self._lock:
            if not set(bands) <= set(self._wanted):
                raise RadioError("was replaced by a newer order")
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
    """Kill a command and its children, one of which could otherwise switch the transmitter on again.

    A command that runs as another user, as through sudo, may not be killable.
    """
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg") and process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def _read_output(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    return stream.read(MAX_OUTPUT_BYTES)
