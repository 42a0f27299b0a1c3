"""Readings taken in the whitespaces themselves, and the lower bounds on path loss that they give.

Fading differs between bands, so a loss carried from the control channel needs a wide margin. A reading in a
channel needs only a small one. A whitespace is cut into channels of the survey's rated width, and a pair's
loss there is the lowest of its channels' bounds. A channel's bound is:

1. If a probe was heard in it: the lowest such loss, in either direction, less the small margin.
2. Otherwise the highest of three. The loss that the sensitivity proves, where a probe was not heard, less the
   small margin. The mean m of the pair's n channels, carried to this frequency, less z·s·√(1 + 1/n), where s
   is the spread of a link's loss across the band. And the bound from the control channel or the positions,
   but no more than the mean of the losses that were heard.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from calibration.extrapolation.bounds import ASSUMED_CARRY_ERROR_DB, ASSUMED_EXPONENT_ERROR
from calibration.extrapolation.config import IN_BAND_MARGIN_DB
from calibration.extrapolation.survey import Survey, SurveyArrays, SurveyedWhitespace
from calibration.pathloss.model import SQUARE_LAW, PathLossModel
from wscore.arrays import Bools, Floats, Ints

ASSUMED_SPREAD_DB = 4.0
"""The spread of one link's loss from channel to channel, until the site's own readings show it."""
_ASSUMED_WEIGHT = 10
"""An assumed or earlier variance counts as much as this many new degrees of freedom."""
_MAX_CHANNELS = 1000


@dataclass(frozen=True, eq=False)
class InBandLosses:
    """A survey's in-band readings as path losses, with one entry for each reading."""

    keys: Ints
    """The distinct pairs, sorted: lower index · (number of APs) + higher index."""
    pair: Ints
    """An index into `keys`."""
    frequency_hz: Floats
    path_db: Floats
    """From the sender's EIRP to an isotropic antenna. A lower bound if the probe was not heard."""
    heard: Bools

    def refine(self, fit: PathLossModel, control_hz: float, control_path_db: Floats) -> PathLossModel | None:
        """Return the model's γ and carry error, updated by any pairs that were heard in both bands.

        `control_path_db` has each pair's loss on the control channel, or NaN. γ is the precision-weighted
        mean of the model's and of the least-squares fit of Eq. 11. A pair's readings share its fade on the
        control channel, so together they count as one.
        """
        used = self.heard & np.isfinite(control_path_db[self.pair])
        if not used.any():
            return None
        pair, decibels = self.pair[used], 10 * np.log10(self.frequency_hz[used] / control_hz)
        extra_db, weight = self.path_db[used] - control_path_db[pair], 1 / np.bincount(pair)[pair]
        exponent, error = fit.frequency_exponent, fit.frequency_exponent_error or 0.0
        if exponent is None:
            exponent, error = SQUARE_LAW, ASSUMED_EXPONENT_ERROR
        carry_variance = (ASSUMED_CARRY_ERROR_DB if fit.carry_error_db is None else fit.carry_error_db) ** 2
        variance = error**2 / (1 + error**2 * float(weight @ decibels**2) / max(carry_variance, 1.0))
        exponent += (
            variance
            * float(weight @ (decibels * (extra_db - exponent * decibels)))
            / max(carry_variance, 1.0)
        )
        squares = _ASSUMED_WEIGHT * carry_variance + float(weight @ (extra_db - exponent * decibels) ** 2)
        refined = {
            "frequency_exponent": exponent,
            "frequency_exponent_error": math.sqrt(variance),
            "carry_error_db": math.sqrt(squares / (_ASSUMED_WEIGHT + float(weight.sum()))),
        }
        return PathLossModel().model_copy(update=refined)


def in_band_losses(survey: Survey, arrays: SurveyArrays) -> InBandLosses:
    """Return the survey's in-band readings as path losses."""
    index, rows = {ap.id: position for position, ap in enumerate(survey.aps)}, []
    for receiver, ap in enumerate(survey.aps):
        for reading in ap.in_band:
            sender = index[reading.sender]
            power_dbm = survey.aps[sender].data_power_dbm if reading.power_dbm is None else reading.power_dbm
            loss_db = (survey.data_power_dbm if power_dbm is None else power_dbm) - reading.level_dbm
            key = min(sender, receiver) * len(index) + max(sender, receiver)
            rows.append(
                (key, reading.frequency_mhz * 1e6, loss_db + arrays.antenna_gain_dbi[receiver], reading.heard)
            )
    keys, frequency_hz, path_db, heard = np.array(rows, np.float64).reshape(-1, 4).T
    distinct, pair = np.unique(keys.astype(np.int64), return_inverse=True)
    return InBandLosses(distinct, pair, frequency_hz, path_db, heard > 0)


class InBandBounds:
    """Lower bounds on the path loss of the pairs that have in-band readings. `carry` gives γ."""

    def __init__(
        self, losses: InBandLosses, carry: PathLossModel, confidence: float, channel_hz: float
    ) -> None:
        self._losses, self._channel_hz = losses, channel_hz
        self._exponent = SQUARE_LAW if carry.frequency_exponent is None else carry.frequency_exponent
        pairs, heard = len(losses.keys), losses.heard
        # The loss less its frequency term, so that readings of different channels can be compared.
        flat_db = losses.path_db - self._frequency_term_db(losses.frequency_hz)
        # Both directions of a channel share one fade, so together they count as one reading.
        _, place, alike = np.unique(
            np.column_stack([losses.pair, losses.frequency_hz // channel_hz]),
            axis=0,
            return_inverse=True,
            return_counts=True,
        )
        weight = 1 / alike[place.ravel()]
        channels = np.bincount(losses.pair, weight, pairs)
        mean_db = np.bincount(losses.pair, weight * flat_db, pairs) / channels
        heard_channels = np.bincount(losses.pair, weight * heard, pairs)
        heard_sum_db = np.bincount(losses.pair, weight * heard * flat_db, pairs)
        self._heard_mean_db = np.divide(
            heard_sum_db, heard_channels, np.full(pairs, np.inf), where=heard_channels > 0
        )
        squares = float((weight[heard] * (flat_db - self._heard_mean_db[losses.pair])[heard] ** 2).sum())
        freedom = float(np.maximum(heard_channels - 1, 0).sum())
        spread_db = math.sqrt(
            (_ASSUMED_WEIGHT * ASSUMED_SPREAD_DB**2 + squares) / (_ASSUMED_WEIGHT + freedom)
        )
        margin_db = NormalDist().inv_cdf(confidence) * spread_db * np.sqrt(1 + 1 / channels)
        self._inferred_db = mean_db - np.maximum(margin_db, IN_BAND_MARGIN_DB)

    def min_path_db(self, space: SurveyedWhitespace, predicted_db: Floats) -> tuple[Floats, Floats]:
        """Return each pair's least loss in a whitespace, and the least in its channels with a heard probe.

        `predicted_db` is the bound without in-band readings. The second result is infinite if none was heard.
        """
        losses, low_hz, width_hz = self._losses, space.low_mhz * 1e6, (space.high_mhz - space.low_mhz) * 1e6
        count = min(max(round(width_hz / self._channel_hz), 1), _MAX_CHANNELS)
        channel = np.floor((losses.frequency_hz - low_hz) / width_hz * count).astype(np.int64)
        inside = (channel >= 0) & (channel < count)

        def lowest_db(chosen: Bools) -> Floats:
            table_db = np.full((len(losses.keys), count), np.inf)
            np.minimum.at(table_db, (losses.pair[chosen], channel[chosen]), losses.path_db[chosen])
            return np.asarray(table_db - IN_BAND_MARGIN_DB)

        heard_db, unheard_db = lowest_db(inside & losses.heard), lowest_db(inside & ~losses.heard)
        term_db = self._frequency_term_db(low_hz + (np.arange(count) + 0.5) * (width_hz / count))
        carried_db = np.minimum(
            predicted_db[:, None], self._heard_mean_db[:, None] + term_db - IN_BAND_MARGIN_DB
        )
        other_db = np.maximum(carried_db, self._inferred_db[:, None] + term_db)
        other_db = np.maximum(other_db, np.where(np.isfinite(unheard_db), unheard_db, -np.inf))
        return np.where(np.isfinite(heard_db), heard_db, other_db).min(axis=1), heard_db.min(axis=1)

    def _frequency_term_db(self, frequency_hz: Floats) -> Floats:
        return 10 * self._exponent * np.log10(frequency_hz / 1e6)
