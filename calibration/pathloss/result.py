"""The outcome of a path-loss calibration."""

from dataclasses import asdict, dataclass
from typing import Any

from calibration.pathloss.fitting.estimates import CONFIDENCE, Estimate
from calibration.pathloss.fitting.references import Comparison
from calibration.pathloss.model import PathLossModel
from calibration.pathloss.readings import LeftOut
from wscore.results import Result

DEFAULT_PRECISION = 0.2


@dataclass(frozen=True)
class PathLossResult(Result):
    """`model` has the fitted values, and the other fields say how far to trust them."""

    model: PathLossModel
    intervals: dict[str, Estimate | None]
    """By the name of the model's field: its `value`, `standard_error`, and 95% interval `low` to `high`."""
    wall_intervals: dict[str, Estimate]
    """The same for each kind of wall."""
    undetermined: dict[str, str]
    """Why `distance_exponent` or `frequency_exponent` is None."""
    cross_validated_error_db: float | None
    comparisons: tuple[Comparison, ...]
    """How free space and ITU-R P.1238 do on the same readings."""
    paired_links: int
    """The links whose readings at several frequencies gave the frequency exponent."""
    precision: float
    more_links_needed: int | None
    """To know the frequency exponent to ±`precision`. None without paired readings."""
    rows_used: int
    """Censored readings included."""
    rows_censored: int
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]
    """How the tables were read, for the record. Whatever may call for action is in `warnings`."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.model.warnings

    @property
    def simulated(self) -> bool:
        return self.model.simulated

    @property
    def rows_left_out(self) -> int:
        return sum(left.rows for left in self.left_out)

    def _document(self) -> dict[str, Any]:
        def ends(estimate: Estimate | None) -> list[float] | None:
            return [estimate.low, estimate.high] if estimate else None

        return self.model.model_dump(mode="json", exclude={"version"}) | {
            "confidence": CONFIDENCE,
            "intervals": {name: ends(estimate) for name, estimate in self.intervals.items()}
            | {"wall_loss_db": {name: ends(loss) for name, loss in self.wall_intervals.items()}},
            "undetermined": dict(self.undetermined),
            "cross_validated_error_db": self.cross_validated_error_db,
            "comparisons": [asdict(comparison) for comparison in self.comparisons],
            "paired_links": self.paired_links,
            "precision": self.precision,
            "more_links_needed": self.more_links_needed,
            "rows_used": self.rows_used,
            "rows_censored": self.rows_censored,
            "rows_left_out": self.rows_left_out,
            "left_out": [asdict(left) for left in self.left_out],
            "notes": self.notes,
        }
