"""Design Rule 4: the aggregate spectral efficiency (ASE) of each AP in each whitespace, in bit/s/Hz."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.extrapolation.bounds import LossBounds, antenna_heights_m
from calibration.extrapolation.survey import AMBIENT_WIDTH_MHZ, Survey, SurveyArrays
from wscore.arrays import Floats, to_db_array
from wscore.errors import FileError, InputError, suggest
from wscore.files.tables import Table, TableOptions, read_table
from wscore.files.text import FilePath
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db

# An AP with no clients gets this fraction of the top rate, because an ASE of 0 would get it no grant.
_NO_CLIENTS_FRACTION = 0.5
_CLIENT_HEIGHT_M = 1.5
# More would only lengthen the problem's file.
_DECIMALS = 4
_MAX_EFFICIENCY = 100.0
_MAX_SINR_DB = 200.0
_MIN_R_SQUARED = 0.9
_WIFI_NOISE_DBM, _WIFI_WIDTH_MHZ = -91.0, 20.0
# The SINR in dB that each modulation needs, and its bit/s/Hz. 802.11g states sensitivities and rates instead.
_BUILT_IN = {
    "802.16d": ((6.4, 9.4, 11.2, 16.4, 18.2, 22.7, 24.4), (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 4.5)),
    "802.11g": (
        tuple(level_dbm - _WIFI_NOISE_DBM for level_dbm in (-82, -81, -79, -77, -74, -70, -66, -65)),
        tuple(rate_mbps / _WIFI_WIDTH_MHZ for rate_mbps in (6, 9, 12, 18, 24, 36, 48, 54)),
    ),
}


@dataclass(frozen=True)
class RateModel:
    """Spectral efficiency as a straight line in SINR: the paper's a + b·SINR, limited to 0 and `top_ase`."""

    name: str
    ase_at_0_db: float
    """a, in bit/s/Hz."""
    ase_per_db: float
    """b, in bit/s/Hz for each dB."""
    top_ase: float
    r_squared: float = 1.0
    """How well the line fits the radio's table of rates."""
    warnings: tuple[str, ...] = ()

    def efficiency(self, sinr_db: Floats) -> Floats:
        """Return the spectral efficiency in bit/s/Hz at each SINR."""
        return np.clip(self.ase_at_0_db + self.ase_per_db * sinr_db, 0.0, self.top_ase)


def find_efficiencies(survey: Survey, arrays: SurveyArrays, bounds: LossBounds, rates: RateModel) -> Floats:
    """Return the ASE, the mean efficiency of an AP's clients, for each AP (row) and whitespace (column).

    A client's SINR is data power - loss - (noise + interference + ambient power), in `rated_width_mhz`. The
    loss is that on the control channel, converted by Eq. 11 to the middle of the whitespace with no margin.
    An AP with a `range_m` and no clients has one at that distance, with the model's median loss.
    The ASE is 0 in a whitespace that is closed to the AP.
    """
    counts = np.array([len(ap.clients) for ap in survey.aps], np.int64)
    ap_of_client = np.repeat(np.arange(len(counts)), counts)
    loss_db = [
        (ap_dbm if client.beacon_power_dbm is None else client.beacon_power_dbm) - client.rssi_dbm
        for ap, ap_dbm in zip(survey.aps, arrays.beacon_power_dbm.tolist(), strict=True)
        for client in ap.clients
    ]
    noise_mw = from_db(THERMAL_NOISE_DBM_PER_HZ + survey.noise_figure_db) * survey.rated_width_mhz * 1e6
    network_mw = 0.0 if survey.interference_dbm is None else from_db(survey.interference_dbm)
    ambient_mw = arrays.ambient_mw * (survey.rated_width_mhz / AMBIENT_WIDTH_MHZ)
    unwanted_dbm = to_db_array(noise_mw + network_mw + ambient_mw)
    ranged = np.flatnonzero([ap.range_m is not None and not ap.clients for ap in survey.aps])
    range_m = np.array([survey.aps[row].range_m for row in ranged], np.float64)
    ap_heights_m = antenna_heights_m(arrays.positions_m)[ranged]
    heights_m = np.minimum(ap_heights_m, _CLIENT_HEIGHT_M), np.maximum(ap_heights_m, _CLIENT_HEIGHT_M)
    efficiencies = np.zeros(arrays.available.shape)
    for column, space in enumerate(survey.whitespaces):
        middle_hz = (space.low_mhz + space.high_mhz) / 2 * 1e6
        extra_loss_db = bounds.fit.carry_db(survey.control_frequency_mhz * 1e6, middle_hz)
        signal_dbm = arrays.data_power_dbm[ap_of_client, column] - loss_db
        each = rates.efficiency(signal_dbm - extra_loss_db - unwanted_dbm[ap_of_client, column])
        efficiencies[:, column] = np.bincount(ap_of_client, each, len(counts)) / np.maximum(counts, 1)
        efficiencies[counts == 0, column] = _NO_CLIENTS_FRACTION * rates.top_ase
        median_db = bounds.median_loss_db(range_m, middle_hz, *heights_m)
        if median_db is not None:
            sinr_db = (arrays.data_power_dbm - unwanted_dbm)[ranged, column] - median_db
            efficiencies[ranged, column] = rates.efficiency(sinr_db)
    return np.where(arrays.available, efficiencies.round(_DECIMALS), 0.0)


def load_rates(
    name_or_path: FilePath, options: TableOptions | None = None, *, beside: Path = Path()
) -> RateModel:
    """Return the rate model `802.16d` or `802.11g`, or fit one to a table in the folder `beside`.

    The table has a column of SNR, and either one of bit/s/Hz, or one of Mbit/s and one of width.
    """
    name, path = str(name_or_path).strip().lower(), beside / name_or_path
    if name in _BUILT_IN:
        return _fit_rates(name, *_BUILT_IN[name])
    if name.startswith("802") and not path.exists():
        fix = f"{suggest(name, list(_BUILT_IN))} Or give a table of your own."
        raise InputError(f"'{name_or_path}' is not a built-in rate model", fix)
    table = read_table(path, options)
    sinr_db = table.column("snr", "sinr", "min_snr", "min_sinr", "required_snr", "cnr").numbers("db")
    efficiency = _efficiency_column(table)
    try:
        return _fit_rates(path.name, sinr_db, efficiency, table.notes)
    except InputError as error:
        raise FileError(path, error.cause, error.fix) from None


def _fit_rates(
    name: str,
    sinr_db: Sequence[float] | Floats,
    efficiency: Sequence[float] | Floats,
    warnings: tuple[str, ...] = (),
) -> RateModel:
    """Fit the line by least squares, as in the paper's Figure 4."""
    x, y = np.asarray(sinr_db, np.float64), np.asarray(efficiency, np.float64)
    if not ((np.abs(x) <= _MAX_SINR_DB).all() and ((y >= 0) & (y <= _MAX_EFFICIENCY)).all()):
        fix = f"Give SNR within ±{_MAX_SINR_DB:g} dB, and 0 to {_MAX_EFFICIENCY:g} bit/s/Hz."
        raise InputError("a value is out of range", fix)
    if len(x) < 2 or np.ptp(x) < 0.01:
        raise InputError("a line needs rates at two SNRs or more", "Add a row for each modulation.")
    slope, intercept = np.polyfit(x, y, 1).tolist()
    if slope <= 1e-6:
        raise InputError("the rate does not rise with SNR", "Check that the columns are not swapped.")
    r_squared = float(np.corrcoef(x, y)[0, 1] ** 2)
    if r_squared < _MIN_R_SQUARED:
        warnings += (f"A straight line fits the rates of {name} badly (R² {r_squared:.2f}).",)
    return RateModel(name, intercept, slope, float(y.max()), r_squared, warnings)


def _efficiency_column(table: Table) -> Floats:
    """Return the table's bit/s/Hz, from their own column or as rate / width."""
    if column := table.find("efficiency", "spectral_efficiency", "ase", "bits_per_hz"):
        return column.numbers("bit/s/hz")
    rates, widths = table.find("rate", "data_rate", "throughput"), table.find("width", "bandwidth")
    if rates is None or widths is None:
        fix = "Name a column efficiency (bit/s/Hz), or two columns rate (Mbit/s) and width (MHz)."
        raise FileError(table.path, "it has no column of spectral efficiencies", fix)
    widths_mhz = widths.numbers("mhz")
    return np.asarray(rates.numbers("mbps") / np.where(widths_mhz > 1e-9, widths_mhz, math.nan))
