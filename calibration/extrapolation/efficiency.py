"""Design Rule 4: spectral efficiencies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.extrapolation.survey import AMBIENT_WIDTH_MHZ, Site, Survey
from calibration.pathloss.model import PathLossModel
from wscore.arrays import Floats, to_db_array
from wscore.errors import FileError, InputError, suggest
from wscore.files.tables import Table, TableOptions, read_table
from wscore.files.text import FilePath
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db

DEFAULT_RATES = "802.16d"
MAX_EFFICIENCY = 100.0
MAX_SINR_DB = 200.0
_GOOD_R_SQUARED = 0.9
_WIFI_NOISE_DBM, _WIFI_WIDTH_MHZ = -91.0, 20.0
# The SINRs in dB, and the efficiencies that they allow. 802.11g gives sensitivities and rates instead.
_BUILT_IN = {
    "802.16d": ((6.4, 9.4, 11.2, 16.4, 18.2, 22.7, 24.4), (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 4.5)),
    "802.11g": (
        tuple(level_dbm - _WIFI_NOISE_DBM for level_dbm in (-82, -81, -79, -77, -74, -70, -66, -65)),
        tuple(rate_mbps / _WIFI_WIDTH_MHZ for rate_mbps in (6, 9, 12, 18, 24, 36, 48, 54)),
    ),
}


@dataclass(frozen=True)
class RateModel:
    """bit/s/Hz = `ase_at_0_db` + `ase_per_db` × SINR, held between 0 and `top_ase`."""

    name: str
    ase_at_0_db: float
    ase_per_db: float
    top_ase: float
    r_squared: float = 1.0
    warnings: tuple[str, ...] = ()

    def efficiency(self, sinr_db: Floats) -> Floats:
        return np.clip(self.ase_at_0_db + self.ase_per_db * sinr_db, 0.0, self.top_ase)


def fit_rates(
    name: str, sinr_db: Sequence[float] | Floats, efficiency: Sequence[float] | Floats, *warnings: str
) -> RateModel:
    """Least squares, as in the paper's Figure 4."""
    x, y = np.asarray(sinr_db, np.float64), np.asarray(efficiency, np.float64)
    if not ((np.abs(x) <= MAX_SINR_DB).all() and ((y >= 0) & (y <= MAX_EFFICIENCY)).all()):
        fix = f"Give SNR within ±{MAX_SINR_DB:g} dB, and 0 to {MAX_EFFICIENCY:g} bit/s/Hz."
        raise InputError("a value is out of range", fix)
    if len(x) < 2 or np.ptp(x) < 0.01:
        raise InputError("a line needs rates at two SNRs or more", "Add a row for each modulation.")
    slope, intercept = np.polyfit(x, y, 1).tolist()
    if slope <= 1e-6:
        raise InputError("the rate does not rise with SNR", "Check that the columns are not swapped.")
    r_squared = float(np.corrcoef(x, y)[0, 1] ** 2)
    if r_squared < _GOOD_R_SQUARED:
        warnings = (*warnings, f"A straight line fits the rates of {name} badly (R² {r_squared:.2f}).")
    return RateModel(name, intercept, slope, float(y.max()), r_squared, warnings)


def load_rates(
    name_or_path: FilePath = DEFAULT_RATES, options: TableOptions | None = None, *, beside: Path = Path()
) -> RateModel:
    """`802.16d`, `802.11g`, or a table of SNR with either bit/s/Hz, or Mbit/s and a width.

    A table is looked for from the folder `beside`.
    """
    name, path = str(name_or_path).strip().lower(), beside / name_or_path
    if name in _BUILT_IN:
        return fit_rates(name, *_BUILT_IN[name])
    if name.startswith("802") and not path.exists():
        fix = f"{suggest(name, list(_BUILT_IN))} A table of your own will do too."
        raise InputError(f"'{name_or_path}' is not a rate model that we hold", fix)
    table = read_table(path, options or TableOptions())
    sinr_db = table.column("snr", "sinr", "min_snr", "min_sinr", "required_snr", "cnr").numbers("db")
    efficiency = _efficiencies(table, path)
    try:
        return fit_rates(path.name, sinr_db, efficiency, *table.notes)
    except InputError as error:
        raise FileError(path, error.cause, error.fix) from None


def _efficiencies(table: Table, path: FilePath) -> Floats:
    if column := table.find("efficiency", "spectral_efficiency", "ase", "bits_per_hz"):
        return column.numbers("bit/s/hz")
    rates, widths = table.find("rate", "data_rate", "throughput"), table.find("width", "bandwidth")
    if rates is None or widths is None:
        fix = "Name a column efficiency (bit/s/Hz), or two columns rate (Mbit/s) and width (MHz)."
        raise FileError(path, "it has no column of spectral efficiencies", fix)
    widths_mhz = widths.numbers("mhz")
    return np.asarray(rates.numbers("mbps") / np.where(widths_mhz > 1e-9, widths_mhz, math.nan))


IDLE_SHARE_OF_TOP_RATE = 0.5
"""An AP that has no clients yet is rated at this, because an efficiency of 0 would shut it out."""
# More would only lengthen the problem's file.
_DECIMALS = 4


def find_efficiencies(survey: Survey, site: Site, model: PathLossModel, rates: RateModel) -> Floats:
    """The mean over each AP's clients, in bit/s/Hz, at the middle of each whitespace. 0 where it is closed.

    Only the path loss is carried over from the control channel. Power and noise are the data radio's own.
    """
    counts = np.array([len(ap.clients) for ap in survey.aps], np.int64)
    owners = np.repeat(np.arange(len(counts)), counts)
    loss_db = [
        (ap_dbm if client.beacon_power_dbm is None else client.beacon_power_dbm) - client.rssi_dbm
        for ap, ap_dbm in zip(survey.aps, site.beacon_power_dbm.tolist(), strict=True)
        for client in ap.clients
    ]
    level_dbm = site.data_power_dbm[owners] - loss_db
    unwanted_dbm = to_db_array(_unwanted_mw(survey, site))
    efficiencies = np.zeros(site.available.shape)
    for column, space in enumerate(survey.whitespaces):
        middle_hz = (space.low_mhz + space.high_mhz) / 2 * 1e6
        carry_db = model.carry_db(survey.control_frequency_mhz * 1e6, middle_hz)
        each = rates.efficiency(level_dbm - carry_db - unwanted_dbm[owners, column])
        efficiencies[:, column] = np.bincount(owners, each, len(counts)) / np.maximum(counts, 1)
    efficiencies[counts == 0] = IDLE_SHARE_OF_TOP_RATE * rates.top_ase
    return np.where(site.available, efficiencies.round(_DECIMALS), 0.0)


def _unwanted_mw(survey: Survey, site: Site) -> Floats:
    noise_mw = from_db(THERMAL_NOISE_DBM_PER_HZ + survey.noise_figure_db) * survey.rated_width_mhz * 1e6
    network_mw = 0.0 if survey.interference_dbm is None else from_db(survey.interference_dbm)
    return noise_mw + network_mw + site.ambient_mw * (survey.rated_width_mhz / AMBIENT_WIDTH_MHZ)
