"""Reading the levels that were measured between access points: from a table, or from results of `rssi`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field

from calibration.extrapolation.prediction import few_names
from calibration.extrapolation.survey import MAX_LEVEL_DBM
from wscore.arguments import parameter
from wscore.arrays import Floats
from wscore.errors import FileError, suggest
from wscore.files.documents import Document, refuse_newer, validate
from wscore.files.json_toml import read_mapping
from wscore.files.tables import Column, Table
from wscore.results import RESULT_VERSION, Result
from wscore.units import format_frequency
from wsradio.planning.access_points import ApTable
from wsradio.planning.columns import columns_by_role, known, open_table, optional_numbers
from wsradio.planning.config import POWER_RANGE_DBM, PlanSiteConfig
from wsradio.planning.sources import head_text, source_label

_AP = r"(_?(ap|name|id|site|node))?"
_ROLES = {
    "sender": rf"(from|tx|sender|source|src|transmitter|von|heard|a|ap_?[a1]){_AP}",
    "receiver": rf"(to|rx|receiver|listener|dest(ination)?|dst|target|nach|at|heard_(at|by)|b|ap_?[b2]){_AP}",
    "level": r"(measured_|mean_)?"
    r"(rssi?|rsl|level|signal(_level|_strength)?|(rx|received)_(power|level)|dbm)",
    "path loss": r"(path_?)?loss",
    "power": r"((tx|transmit|beacon|sender)_?)?(power|eirp)",
    "frequency": r"freq(uency)?|[kmg]?hz",
    "unit": r"unit",
}
_LEVEL_RANGE_DBM = (-200.0, float(MAX_LEVEL_DBM))
_MINUS_SIGN = "Is a minus sign missing?"


@dataclass(frozen=True)
class LinkReading:
    """The loss from one AP's EIRP to another AP's receiver, at one frequency."""

    sender: str
    receiver: str
    loss_db: float
    frequency_hz: float
    wideband: bool
    """Whether it counts as in-band if it is in a TV channel. A beacon does not, as it may be in a fade."""


class _SavedSender(Document):
    model_config = ConfigDict(extra="ignore")

    name: str
    rssi: float
    power_dbm: float | None = None
    overload: bool = False


class _SavedRssi(Document):
    """What planning needs of a result of `rssi`."""

    model_config = ConfigDict(extra="ignore")

    unit: str
    senders: tuple[_SavedSender, ...]
    beacon_frequency_mhz: float | None = Field(None, ge=0.003, le=1e5)
    simulated: bool = False


@dataclass
class RssiReader:
    """Collects the readings of several sources, and what there is to say about them."""

    aps: ApTable
    config: PlanSiteConfig
    readings: list[LinkReading] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False

    def read(self, source: Any, receiver: str | None) -> None:
        """Add a table or a result. `receiver` is the AP that measured, if the source is not to say."""
        label = source_label(source)
        if isinstance(source, Result):
            self._read_result(source.to_json(), label, receiver)
        elif isinstance(source, str | PathLike) and head_text(source).startswith("{"):
            self._read_result(read_mapping(source), label, receiver or self.aps.find(Path(source).stem))
        else:
            self._read_table(open_table(source, "the table of RSSI", None), receiver)

    def _read_result(self, content: Mapping[str, Any], label: str, receiver: str | None) -> None:
        if "senders" not in content:
            raise FileError(
                label, "this is not a result of rssi", "Give one, or a table of from, to and RSSI."
            )
        refuse_newer(content, RESULT_VERSION, label)
        saved = validate(content, _SavedRssi, label)
        receiver = _require_receiver(label, receiver)
        _require_dbm(label, saved.unit)
        self.simulated |= saved.simulated
        frequency_hz = saved.beacon_frequency_mhz and saved.beacon_frequency_mhz * 1e6
        for sender in saved.senders:
            if (name := self.aps.find(sender.name)) and name != receiver:
                # An overloaded receiver reads low, so the pair is taken to be as close as can be.
                level_dbm = MAX_LEVEL_DBM if sender.overload else sender.rssi
                self._add(name, receiver, level_dbm, sender.power_dbm, frequency_hz)
        if strangers := [sender.name for sender in saved.senders if not self.aps.find(sender.name)]:
            self.warnings.append(
                f"{label}: no access point is named {few_names(strangers)}, so that is left out."
            )
        if not saved.senders:
            self.warnings.append(f"{label} holds no beacon, so the model stands for the pairs of {receiver}.")

    def _read_table(self, table: Table, receiver: str | None) -> None:
        self.warnings += table.notes
        named = [column for column in table.columns[1:] if self.aps.find(column.header)]
        if len(named) > 1 and all(column.is_numeric or column.missing().all() for column in named):
            self._read_matrix(table, named)
            return
        roles = columns_by_role(table, _ROLES)
        ends = [c for c in table.columns if c not in roles.values() and self.aps.find(c.texts()[0])]
        senders = roles.get("sender") or (ends.pop(0) if ends else None)
        receivers = roles.get("receiver") or (ends.pop(0) if ends else None)
        if senders is None or not {"level", "path loss"} & roles.keys():
            fix = "Name the columns from, to and RSSI (dBm)."
            raise FileError(
                table.path, "it does not have two columns of access points and one of levels", fix
            )
        if receivers is None:
            receiver = _require_receiver(str(table.path), receiver or self.aps.find(Path(table.path).stem))
        for unit in set(roles["unit"].texts()) - {""} if "unit" in roles else ():
            _require_dbm(str(table.path), unit)
        levels_dbm = self._levels_dbm(table, roles.get("level"))
        losses_db = optional_numbers(table, roles.get("path loss"), "dB", (0, 300))
        powers_dbm = optional_numbers(table, roles.get("power"), "dBm", POWER_RANGE_DBM)
        frequencies_hz = optional_numbers(table, roles.get("frequency"), "MHz", (1, 1e5)) * 1e6
        rows = np.flatnonzero(~np.isnan(levels_dbm) | ~np.isnan(losses_db)).tolist()
        if beacons := bool(table.find("kind") and table.find("overload")):
            # In the table that rssi saves, only a beacon has a sender. Overload counts as in its JSON.
            names, overloads = senders.texts(), table.column("overload").texts()
            rows = [row for row in rows if self.aps.find(names[row]) not in (None, receiver)]
            levels_dbm[[text.lower() == "true" for text in overloads]] = MAX_LEVEL_DBM
            self.simulated |= table.find("simulated") is not None
        ones = self._names(senders, rows)
        others = self._names(receivers, rows) if receivers else [str(receiver)] * len(rows)
        for row, one, other in zip(rows, ones, others, strict=True):
            if one == other:
                raise senders.error(row, f"'{one}' is paired with itself", "Name two access points.")
            by_loss = not math.isnan(losses_db[row])
            level_dbm, power_dbm = (-losses_db[row], 0.0) if by_loss else (levels_dbm[row], powers_dbm[row])
            self._add(
                one, other, level_dbm, known(power_dbm), known(frequencies_hz[row]), wideband=not beacons
            )

    def _read_matrix(self, table: Table, receivers: list[Column]) -> None:
        """Read a table with a row for each sender and a column for each receiver."""
        senders = self._names(table.columns[0], list(range(len(table))))
        for column in table.columns[1:]:
            if column in receivers or column.is_numeric:
                receiver = self.aps.require(column.header, str(table.path))
                for sender, level_dbm in zip(senders, self._levels_dbm(table, column).tolist(), strict=True):
                    if sender != receiver and not math.isnan(level_dbm):
                        self._add(sender, receiver, level_dbm, None, None)

    def _levels_dbm(self, table: Table, column: Column | None) -> Floats:
        """Return the levels, with NaN for blank cells. `<-110`, under the sensitivity, counts as -110."""
        if column and column.unit in ("dbfs", "db"):
            _require_dbm(str(table.path), "dBFS" if column.unit == "dbfs" else "dB")
        if column and any("<" in chunk for chunk in column.chunks):
            column = replace(column, chunks=tuple(chunk.replace("<", "") for chunk in column.chunks))
        return optional_numbers(table, column, "dBm", _LEVEL_RANGE_DBM, _MINUS_SIGN)

    def _names(self, column: Column, rows: list[int]) -> list[str]:
        texts, names = column.texts(), []
        for row in rows:
            if not (name := self.aps.find(texts[row])):
                cause = f"'{texts[row][:80]}' is not an access point of {self.aps.source}"
                raise column.error(row, cause, suggest(texts[row][:80], [ap.name for ap in self.aps.aps]))
            names.append(name)
        return names

    def _add(
        self,
        sender: str,
        receiver: str,
        level_dbm: float,
        power_dbm: float | None,
        frequency_hz: float | None,
        *,
        wideband: bool = False,
    ) -> None:
        config, assumed, wideband = self.config, [], wideband and frequency_hz is not None
        if power_dbm is None:
            power_dbm = config.rssi_power_dbm
            assumed.append(f"sent at {power_dbm:g} dBm EIRP ({parameter('rssi_power_dbm')})")
        if frequency_hz is None:
            frequency_hz = config.rssi_frequency_hz
            assumed.append(f"on {format_frequency(frequency_hz)} ({parameter('rssi_frequency_hz')})")
        warning = f"Where a reading of RSSI does not say, it is taken as {' and '.join(assumed)}."
        if assumed and warning not in self.warnings:
            self.warnings.append(warning)
        self.readings.append(
            LinkReading(sender, receiver, float(power_dbm - level_dbm), frequency_hz, wideband)
        )


def _require_receiver(label: str, receiver: str | None) -> str:
    if receiver is None:
        fix = f"Name the file after that access point, or give it as NAME={label}."
        raise FileError(label, "it does not say at which access point it was measured", fix)
    return receiver


def _require_dbm(label: str, unit: str) -> None:
    if unit.lower() != "dbm":
        cause = f"its levels are in {unit[:20]}, and not in dBm, so they give no path loss"
        raise FileError(label, cause, "Calibrate the receiver with calibrate-receiver, and measure again.")
