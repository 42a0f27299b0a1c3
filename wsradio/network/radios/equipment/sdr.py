"""Data radios that are SDRs. They send the OFDM test signal, which carries no traffic."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from radio.interface import Radio
from radio.waveforms.ofdm import ofdm_sample_rate_hz, ofdm_waveform
from wscore.arrays import mean_power
from wscore.errors import RadioError, WsradioError
from wscore.units import to_db
from wsradio.network.protocol.values import Band, as_dbm
from wsradio.network.radios.jobs import Abilities, Tune, Tuned
from wsradio.network.radios.power import most_dbm
from wsradio.network.site import Site

OUT_OF_SERVICE_S = 60.0
_ROUNDING_DB = 0.01


@dataclass
class _Unit:
    radio: Radio
    band: Band | None = None
    """What it may be sending, until `until_s`."""
    until_s: float = -math.inf
    fault: str = ""
    failed_s: float = -math.inf


class Sdrs:
    """A radio whose output power is unknown takes no grant: nothing could hold it to the limit.

    `reopen` closes a radio that has failed, and gives it back newly opened.
    """

    def __init__(
        self,
        site: Site,
        radios: Sequence[Radio],
        antenna_gain_dbi: float = 0.0,
        reopen: Callable[[Radio], Radio] = lambda radio: radio,
    ) -> None:
        self._gain_dbi, self._reopen = antenna_gain_dbi, reopen
        self._units: list[_Unit] = []
        self._wanted: tuple[Band, ...] = ()
        channels, widest_mhz, unusable = set(site.channels), site.settings.allocation.max_width_mhz, []
        for radio in radios:
            known = {n for n, c in site.channels.items() if most_dbm(radio, c.centre_hz) is not None}
            if known and (width_mhz := _widest_mhz(site, radio)):
                self._units.append(_Unit(radio))
                channels, widest_mhz = channels & known, min(widest_mhz, width_mhz)
            elif known:
                unusable.append(f"{radio.info.source} takes no grant: it is too narrow for a channel.")
            else:
                why = "its power is unknown, so run wsradio calibrate-transmitter."
                unusable.append(f"{radio.info.source} takes no grant: {why}")
        self._unusable = " ".join(unusable)
        self.abilities = Abilities(len(self._units), widest_mhz, frozenset(channels))

    def announce(self, tune: Tune) -> None:
        self._wanted = tune.bands
        for unit in self._units:
            if unit.band and unit.band not in tune.bands:
                with suppress(WsradioError):  # `apply` tries again, and reports it.
                    unit.radio.stop_transmitting()

    def apply(self, tune: Tune) -> Tuned:
        for unit in self._units:
            if unit.band not in tune.bands:
                self._drive(unit, None, tune.until_s)
        for band in tune.bands:
            # A radio stays on its band, and the next free one takes a new band.
            able = [unit for unit in self._units if not unit.fault and unit.band in (band, None)]
            if able and band in self._wanted:
                self._drive(min(able, key=lambda unit: unit.band is None), band, tune.until_s)
        # Opening is slow, so the radios that work come first.
        for unit in self._units:
            if unit.fault and unit.radio.clock.now_s() >= max(unit.failed_s + OUT_OF_SERVICE_S, unit.until_s):
                self._recover(unit)
        on_air = [sent for unit in self._units if (sent := self._read_back(unit))]
        faults = " ".join(filter(None, (self._unusable, *(unit.fault for unit in self._units))))
        in_service = sum(not unit.fault for unit in self._units)
        return Tuned(tune.number, tuple(sorted(on_air, key=lambda band: band.low_mhz)), in_service, faults)

    def _recover(self, unit: _Unit) -> None:
        unit.band, unit.fault = None, ""
        try:
            unit.radio = self._reopen(unit.radio)
        except WsradioError as error:
            _fail(unit, error)

    def _drive(self, unit: _Unit, band: Band | None, until_s: float) -> None:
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
            full_scale_dbm = most_dbm(radio, centre_hz) or 0.0  # If unknown, the radio refuses any power.
            reach_dbm = full_scale_dbm + to_db(mean_power(waveform.samples)) - _ROUNDING_DB
            # Stopping takes a real radio a while, which would otherwise be added to the deadline.
            radio.stop_transmitting()
            unit.band, unit.until_s = band, until_s
            if (duration_s := until_s - radio.clock.now_s()) > 0:
                power_dbm = min(band.power_dbm - self._gain_dbi, reach_dbm)
                radio.transmit(waveform, centre_hz, duration_s, power_dbm=power_dbm)
            if band not in self._wanted:
                radio.stop_transmitting()
        except WsradioError as error:
            _fail(unit, error)

    def _read_back(self, unit: _Unit) -> Band | None:
        try:
            if (sending := unit.radio.transmission()) is None:
                return None
            power_dbm = as_dbm((sending.power_dbm or 0.0) + self._gain_dbi)
            sent = Band(low_mhz=sending.low_hz / 1e6, high_mhz=sending.high_hz / 1e6, power_dbm=power_dbm)
            if unit.band and sent.within(unit.band):
                return sent
            raise RadioError(f"it reads back {sent} at {power_dbm:g} dBm, which is not its grant")
        except WsradioError as error:
            _fail(unit, error)
            return unit.band if unit.radio.clock.now_s() < unit.until_s else None


def _fail(unit: _Unit, error: WsradioError) -> None:
    """The first failure counts: a dead radio fails at every read-back, and its minute would never end."""
    if not unit.fault:
        unit.fault = f"{unit.radio.info.source} is out of service: {error}"
        unit.failed_s = unit.radio.clock.now_s()
    with suppress(WsradioError):
        unit.radio.stop_transmitting()


def _widest_mhz(site: Site, radio: Radio) -> float:
    channel_mhz, limits = site.rules.channel_width_mhz, radio.transmitter
    widths_mhz = (count * channel_mhz for count in range(1, len(site.channels) + 1))
    return max(
        (w for w in widths_mhz if ofdm_sample_rate_hz(w * 1e6) <= limits.default_sample_rate_hz), default=0.0
    )
