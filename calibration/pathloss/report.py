"""The outcome of a path-loss calibration."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from calibration.pathloss.fitting.estimates import CONFIDENCE, Estimate
from calibration.pathloss.fitting.fit import Fit
from calibration.pathloss.fitting.references import Comparison
from calibration.pathloss.model import PathLossModel
from calibration.pathloss.readings import LeftOut, Readings
from wscore.arrays import Floats

DEFAULT_PRECISION = 0.2


@dataclass(frozen=True, eq=False)
class PathLossReport:
    """`model` has the fitted values, and `intervals` their 95% intervals."""

    readings: Readings = field(repr=False)
    fit: Fit = field(repr=False)
    comparisons: tuple[Comparison, ...]
    precision: float
    left_out: tuple[LeftOut, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def rows_used(self) -> int:
        """Censored readings included."""
        return len(self.readings)

    @property
    def rows_censored(self) -> int:
        return int(self.readings.censored.sum())

    @property
    def rows_left_out(self) -> int:
        return sum(left.rows for left in self.left_out)

    @property
    def cross_validated_error_db(self) -> float | None:
        return self.fit.law.cross_validated_db if self.fit.law else None

    @property
    def more_links_needed(self) -> int | None:
        """To know the frequency exponent to ±`precision`. None without paired readings."""
        paired = self.fit.paired
        if paired is None or not paired.clustered:
            return None
        reached = paired.exponent.half_width <= self.precision
        return 0 if reached else max(paired.links_needed(self.precision) - paired.links, 1)

    @property
    def intervals(self) -> dict[str, Estimate | None]:
        """By the names of the model's fields. Walls are in `wall_intervals`."""
        return {
            "distance_exponent": self.fit.distance_exponent,
            "frequency_exponent": self.fit.frequency_exponent,
            "intercept_db": self.fit.intercept_db if self.readings.absolute else None,
            "sigma_db": self.fit.sigma_db,
            "carry_error_db": self.fit.carry_error_db,
        }

    @property
    def wall_intervals(self) -> dict[str, Estimate]:
        return self.fit.walls_db

    @property
    def model(self) -> PathLossModel:
        fit, frequency_hz = self.fit, self.readings.frequency_hz
        content: dict[str, Any] = {name: one and one.value for name, one in self.intervals.items()}
        return PathLossModel(
            **content,
            distance_exponent_error=fit.distance_exponent.standard_error if fit.distance_exponent else None,
            frequency_exponent_error=fit.frequency_exponent.standard_error
            if fit.frequency_exponent
            else None,
            wall_loss_db={name: loss.value for name, loss in fit.walls_db.items()},
            frequency_mhz=fit.reference_hz and fit.reference_hz / 1e6,
            frequency_range_mhz=None if frequency_hz is None else _range(frequency_hz / 1e6),
            distance_range_m=_range(self.readings.distance_m),
            simulated=self.readings.simulated,
            warnings=self.warnings,
        )

    def to_json(self) -> dict[str, Any]:
        def ends(estimate: Estimate | None) -> list[float] | None:
            return [estimate.low, estimate.high] if estimate else None

        return self.model.model_dump(mode="json", exclude={"version"}) | {
            "confidence": CONFIDENCE,
            "intervals": {name: ends(estimate) for name, estimate in self.intervals.items()}
            | {"wall_loss_db": {name: ends(loss) for name, loss in self.wall_intervals.items()}},
            "undetermined": self.fit.undetermined,
            "cross_validated_error_db": self.cross_validated_error_db,
            "comparisons": [asdict(comparison) for comparison in self.comparisons],
            "paired_links": self.fit.paired.links if self.fit.paired else 0,
            "precision": self.precision,
            "more_links_needed": self.more_links_needed,
            "rows_used": self.rows_used,
            "rows_censored": self.rows_censored,
            "rows_left_out": self.rows_left_out,
            "left_out": [asdict(left) for left in self.left_out],
            "notes": list(self.notes),
        }


def _range(values: Floats) -> tuple[float, float] | None:
    return None if np.isnan(values).all() else (float(np.nanmin(values)), float(np.nanmax(values)))
