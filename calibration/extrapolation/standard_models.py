"""Published path-loss models, for a site that has no fitted one, and choosing a model by name or file."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from calibration.pathloss.model import PathLossModel, read_model
from calibration.pathloss.references import FREE_SPACE, REFERENCES, ReferenceModel
from wscore.arrays import Floats
from wscore.errors import InputError, suggest
from wscore.files.text import FilePath

ASSUMED_HEIGHT_M = 10.0
"""The height of an access point's antenna over the ground, where none is given."""
_EFFECTIVE_EARTH_RADIUS_KM = 8500.0
"""4/3 of the true radius, which allows for refraction in the standard atmosphere."""


@dataclass(frozen=True)
class StandardModel:
    """A published path-loss model. Nothing in it was measured at the site."""

    name: str
    title: str
    median_db: Callable[[Floats, float, Floats, Floats], Floats]
    """The median loss, from the distance in m, the frequency in Hz, and the lower and higher antenna in m."""
    sigma_db: float
    """The standard deviation of the shadowing."""
    distance_range_m: tuple[float, float] | None = None
    frequency_range_mhz: tuple[float, float] | None = None
    uses_heights: bool = False


PropagationModel: TypeAlias = PathLossModel | StandardModel


def hata_loss_db(
    area: Literal["urban", "suburban", "rural"],
    distance_m: Floats,
    frequency_hz: float,
    lower_m: Floats,
    higher_m: Floats,
) -> Floats:
    """Return the median loss by the extended Hata model of Report ITU-R SM.2028, for 150 to 1500 MHz.

    It is Hata's formula for a medium city, extended to any two antenna heights and to distances from 0.1 to
    100 km. Up to 40 m the loss is that of free space, from there to 100 m it is interpolated in log d, and it
    is never under that of free space. `rural` is Hata's open area.
    """
    frequency_mhz, distance_km = frequency_hz / 1e6, np.maximum(distance_m / 1e3, 0.1)
    log_f, log_height = math.log10(frequency_mhz), np.log10(np.maximum(higher_m, 30.0))
    lower_gain_db = (1.1 * log_f - 0.7) * np.minimum(lower_m, 10.0) - (1.56 * log_f - 0.8)
    lower_gain_db += 20 * np.log10(np.maximum(lower_m / 10, 1.0))
    higher_gain_db = 20 * np.log10(np.minimum(higher_m / 30, 1.0))
    past_20_km = np.log10(np.clip(distance_km / 20, 1.0, 5.0))
    alpha = 1 + (0.14 + 1.87e-4 * frequency_mhz + 1.07e-3 * np.minimum(higher_m, 200.0)) * past_20_km**0.8
    loss_db = 69.6 + 26.2 * log_f - 13.82 * log_height - lower_gain_db - higher_gain_db
    loss_db = loss_db + (44.9 - 6.55 * log_height) * np.log10(distance_km) ** alpha
    if area == "suburban":
        loss_db -= 2 * math.log10(frequency_mhz / 28) ** 2 + 5.4
    elif area == "rural":
        loss_db -= 4.78 * log_f**2 - 18.33 * log_f + 40.94
    at_40_m_db = FREE_SPACE.loss_db(np.array(40.0), frequency_hz)
    share = np.minimum(np.log10(distance_m / 40) / math.log10(100 / 40), 1.0)
    interpolated_db = np.where(share > 0, at_40_m_db + share * (loss_db - at_40_m_db), -np.inf)
    return np.asarray(np.maximum(interpolated_db, FREE_SPACE.loss_db(distance_m, frequency_hz)))


def radio_horizon_m(height_m: Floats) -> Floats:
    """Return the distance from an antenna to the horizon of a smooth earth: √(2·effective radius·height)."""
    return np.asarray(np.sqrt(2e3 * _EFFECTIVE_EARTH_RADIUS_KM * height_m))


def beyond_horizon_loss_db(
    distance_m: Floats, frequency_hz: float, lower_m: Floats, higher_m: Floats
) -> Floats:
    """Return the loss of free space plus diffraction round a smooth earth, for links beyond the horizon.

    The diffraction loss is -F(X) - G(Y1) - G(Y2), in the normalised distance X and heights Y: the first term
    of the residue series, as in ITU-R P.1812, equations 31 to 36, with β = 1.
    """
    frequency_ghz, radius_km = frequency_hz / 1e9, _EFFECTIVE_EARTH_RADIUS_KM
    x = 21.88 * (frequency_ghz / radius_km**2) ** (1 / 3) * distance_m / 1e3
    gain_db = np.where(x >= 1.6, 11 + 10 * np.log10(x) - 17.6 * x, -20 * np.log10(x) - 5.6488 * x**1.425)
    for height_m in (lower_m, higher_m):
        y = 0.9575 * (frequency_ghz**2 / radius_km) ** (1 / 3) * height_m
        high = np.maximum(y, 2.0) - 1.1
        gain_db += np.where(y > 2, 17.6 * high**0.5 - 5 * np.log10(high) - 8, 20 * np.log10(y + 0.1 * y**3))
    return np.asarray(FREE_SPACE.loss_db(distance_m, frequency_hz) - np.minimum(gain_db, 0.0))


def _log_distance(name: str, law: ReferenceModel, sigma_db: float) -> StandardModel:
    """Return a standard model whose loss does not depend on the antennas' heights."""
    ranges = (law.distance_range_m, (law.lowest_hz / 1e6, 82_000.0)) if law.lowest_hz else (None, None)
    return StandardModel(name, law.name, partial(_loss_at_any_height, law), sigma_db, *ranges)


def _loss_at_any_height(law: ReferenceModel, distance_m: Floats, frequency_hz: float, *_: Floats) -> Floats:
    return law.loss_db(distance_m, frequency_hz)


def _hata(area: Literal["urban", "suburban", "rural"]) -> StandardModel:
    # 9 dB is the report's shadowing beyond 600 m.
    loss = partial(hata_loss_db, area)
    return StandardModel(f"hata-{area}", f"extended Hata, {area}", loss, 9.0, (1.0, 1e5), (150, 1500), True)


STANDARD_MODELS = {
    model.name: model
    for model in (
        _log_distance("free-space", FREE_SPACE, 0.0),
        _hata("rural"),
        _hata("suburban"),
        _hata("urban"),
        _log_distance("itu-p1238", REFERENCES[2], 5.04),
        _log_distance("itu-p1238-los", REFERENCES[1], 3.76),
    )
}
# Each matches a name in lower case with only its letters and digits.
_SPELLINGS = {
    "free-space": r"freespace|fspl|friis",
    "hata-rural": r"(okumura)?hata(rural|open)|rural",
    "hata-suburban": r"((okumura)?hata)?suburban",
    "hata-urban": r"((okumura)?hata)?urban",
    "itu-p1238": r"(itur?)?(p?1238(11)?|indoor)(office)?(nlos)?",
    "itu-p1238-los": r"(itur?)?p?1238(11)?(office)?los",
}


def standard_model(name: FilePath) -> StandardModel | None:
    """Return the standard model of a name in any usual spelling, such as `ITU-R P.1238`, or else None."""
    plain = re.sub(r"[-\s_.,]", "", str(name).lower())
    return next((STANDARD_MODELS[key] for key, said in _SPELLINGS.items() if re.fullmatch(said, plain)), None)


def load_model(given: PropagationModel | FilePath | None, beside: Path = Path()) -> PropagationModel:
    """Return the model in a file in the folder `beside`, or else the standard model of that name.

    None gives the model of a site with no calibration, which has no distance term.
    """
    if given is None or isinstance(given, PathLossModel | StandardModel):
        return given or PathLossModel()
    if not isinstance(given, str | Path) or (beside / given).is_file():
        return read_model(beside / given if isinstance(given, str | Path) else given)
    if model := standard_model(given):
        return model
    if re.fullmatch(r"[\w\s-]{0,80}(\.\d[\w\s-]{0,20})?", str(given)):
        fix = f"{suggest(str(given), list(STANDARD_MODELS))} Or give a file from calibrate-pathloss."
        raise InputError(f"'{given}' is neither a standard path-loss model nor a file", fix)
    return read_model(beside / given)


def site_fit(model: PropagationModel) -> PathLossModel:
    """Return what was fitted at the site. For a standard model, that is nothing."""
    return model if isinstance(model, PathLossModel) else PathLossModel()
