"""Design Rule 4: each AP's aggregate spectral efficiency in each whitespace."""

import numpy as np

from calibration.extrapolation.rates import RateModel
from calibration.extrapolation.site import Site
from calibration.extrapolation.survey import AMBIENT_WIDTH_MHZ, Survey
from calibration.pathloss.model import PathLossModel
from wscore.arrays import Floats, to_db_array
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db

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
