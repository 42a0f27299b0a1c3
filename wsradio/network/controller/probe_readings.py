"""The path losses that probes have measured: storing them, ageing them, and handing them to the planner."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, NamedTuple, TypeAlias

from pydantic import Field, TypeAdapter

from calibration.extrapolation.config import IN_BAND_MARGIN_DB
from calibration.extrapolation.survey import InBandReading
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import Measurements
from wsradio.network.site import Site
from wsradio.network.values import SiteTime

RSSI_SHIFT_DB = 6.0
"""A pair's readings are dropped when the loss of its beacons changes by more than this."""
_ROUNDS_TO_MISS = 2

_Loss = Annotated[float, Field(ge=0, le=300)]


class ProbedLoss(NamedTuple):
    """The loss from one access point to another in one channel. If not `heard`, it is at least this."""

    loss_db: _Loss
    heard: bool
    time_s: SiteTime
    beacon_loss_db: _Loss | None
    """That of the sender's beacon at the time. None if it was not heard."""


ListenerLosses: TypeAlias = Mapping[tuple[str, int], ProbedLoss]
"""One access point's readings, by sender and channel."""
_SAVED = TypeAdapter(tuple[str, list[tuple[str, int, ProbedLoss]]])


class ProbeReadings:
    """Each access point's readings of the others' probes. They are kept across a restart."""

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self._site, self._state = site, state
        self.by_listener: dict[str, ListenerLosses] = {}
        """The inner mappings are replaced and never changed, so another thread can read a shallow copy."""
        for ap in site.access_points:
            digest, rows = state.load_value(f"probes {ap}", _SAVED.validate_python) or ("", [])
            # A reading from the future means that the date was changed, so its age is unknown.
            self.by_listener[ap] = {
                (sender, channel): loss
                for sender, channel, loss in (rows if digest == site.digest else ())
                if sender in site.access_points.keys() - {ap}
                and channel in site.channels
                and loss.time_s <= now_s
            }

    def add(self, listener: str, losses: ListenerLosses) -> None:
        """Take in new readings, which replace older ones of the same sender and channel."""
        self._replace(listener, {**self.by_listener[listener], **losses})

    def drop_old(self, now_s: float) -> None:
        """Drop the readings that are older than `timers.probe_age_s`."""
        oldest_s = now_s - self._site.settings.timers.probe_age_s
        for ap, losses in self.by_listener.items():
            if any(loss.time_s < oldest_s for loss in losses.values()):
                self._replace(ap, {key: loss for key, loss in losses.items() if loss.time_s >= oldest_s})

    def drop_shifted(
        self, listener: str, measured: Measurements, sent: Callable[[str], Iterable[int]]
    ) -> set[str]:
        """Drop the pairs whose beacon loss at `listener` has shifted, and return their other ends.

        `sent` gives the rounds in which an access point sent a beacon. One that is not heard has a loss
        beyond the sensitivity, but only if the listener was listening for it.
        """
        now_db, listened = beacon_losses_db(measured), set(measured.rounds_heard)
        most_db = None
        if measured.sensitivity_dbm is not None:
            most_db = self._site.settings.control_channel.power_dbm - measured.sensitivity_dbm
        shifted = set()
        for sender, then_db in {
            (key[0], loss.beacon_loss_db) for key, loss in self.by_listener[listener].items()
        }:
            if then_db is not None and sender in now_db:
                shift_db = abs(now_db[sender] - then_db)
            elif most_db is not None and sender in now_db:
                shift_db = most_db - now_db[sender]
            elif most_db is not None and then_db is not None:
                missed = len(listened.intersection(sent(sender))) >= _ROUNDS_TO_MISS
                shift_db = most_db - then_db if missed else 0.0
            else:
                continue
            if shift_db > RSSI_SHIFT_DB:
                shifted.add(sender)
        for ap, others in (
            ((listener, shifted), *((sender, {listener}) for sender in shifted)) if shifted else ()
        ):
            self._replace(
                ap, {key: loss for key, loss in self.by_listener[ap].items() if key[0] not in others}
            )
        return shifted

    def _replace(self, ap: str, losses: ListenerLosses) -> None:
        self.by_listener[ap] = losses
        self._state.save_value(
            f"probes {ap}", (self._site.digest, [(*key, loss) for key, loss in losses.items()])
        )


def beacon_losses_db(measured: Measurements) -> dict[str, float]:
    """Return the control-channel loss from each neighbour that an access point hears."""
    return {link.name: link.power_dbm - link.rssi_dbm for link in measured.neighbours}


def in_band_readings(
    site: Site,
    listener: str,
    losses: Mapping[str, ListenerLosses],
    powers_dbm: Mapping[str, Mapping[int, float]],
) -> tuple[InBandReading, ...]:
    """Return a listener's readings of the senders in `losses`, for the survey, as if sent at 0 dBm.

    A channel counts once both directions are measured. One direction alone can only show a conflict.
    The sensor's antenna has 0 dBi, so any gain of the data radios' antenna is added to its levels.
    """
    limit_dbm, readings = site.settings.allocation.conflict_dbm - IN_BAND_MARGIN_DB, []
    gain_db = max(site.access_points[listener].antenna_gain_dbi, 0.0)
    for (sender, channel), loss in losses.get(listener, {}).items():
        if sender in losses:
            level_dbm = gain_db - loss.loss_db
            conflicts = loss.heard and powers_dbm[sender].get(channel, limit_dbm) + level_dbm > limit_dbm
            if conflicts or (listener, channel) in losses[sender]:
                centre_mhz = site.channels[channel].centre_hz / 1e6
                readings.append(
                    InBandReading(
                        sender=sender,
                        frequency_mhz=centre_mhz,
                        level_dbm=level_dbm,
                        power_dbm=0,
                        heard=loss.heard,
                    )
                )
    return tuple(readings)
