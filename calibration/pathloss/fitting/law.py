"""Loss against distance, frequency and walls, with each term kept only if the readings can tell it."""

from dataclasses import dataclass

import numpy as np

from calibration.pathloss.fitting.estimates import Estimate
from calibration.pathloss.fitting.regression import Regression, regress
from calibration.pathloss.readings import group_numbers
from wscore.arrays import Bools, Floats, Ints

FOLDS = 10
_MAX_VALIDATION_ROWS = 50_000
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Law:
    """A regression on a constant and on `names`, each less its centre."""

    names: list[str]
    centres: Floats
    regression: Regression
    constant: list[str]
    """Terms that were left out because they never change."""
    tangled: list[str]
    """Terms that move in step with others, so that their effects cannot be told apart."""
    links: int
    cross_validated_db: float | None

    def estimate(self, name: str, *, clustered: bool = True) -> Estimate | None:
        if name not in self.names or name in self.tangled:
            return None
        at = self.names.index(name) + 1
        fit = self.regression if clustered else self.regression.unclustered or self.regression
        return Estimate.from_variance(fit.coefficients[at], fit.covariance[at, at], fit.freedom)

    def at_zero(self, names: list[str]) -> tuple[float, float]:
        """The prediction and its variance where these terms are zero, and the others at their centres."""
        point = np.append(
            1.0, [-centre * (name in names) for name, centre in zip(self.names, self.centres, strict=True)]
        )
        return float(point @ self.regression.coefficients), float(point @ self.regression.covariance @ point)

    def predict_db(self, terms: dict[str, Floats], count: int) -> Floats:
        constant, *slopes = self.regression.coefficients
        total_db = np.full(count, constant)
        for name, centre, slope in zip(self.names, self.centres, slopes, strict=True):
            total_db += slope * (terms[name] - centre)
        return total_db


def fit_law(terms: dict[str, Floats], loss_db: Floats, censored: Bools, links: Ints, rows: Bools) -> Law:
    """Fit the readings in `rows`, of which some must have been heard."""
    heard = rows & ~censored
    constant = [name for name, values in terms.items() if np.ptp(values[heard]) < _DEPENDENT]
    for name in constant:
        # Where such a term does differ nothing was heard, and its unknown loss may be the reason.
        rows = rows & (np.abs(terms[name] - terms[name][heard][0]) < _DEPENDENT)
    varying = [name for name in terms if name not in constant]
    centres = np.array([terms[name][heard].mean() for name in varying])
    design = np.ones((int(rows.sum()), len(varying) + 1), order="F")
    for at, name in enumerate(varying):
        design[:, at + 1] = terms[name][rows] - centres[at]
    loss_db, censored = loss_db[rows], censored[rows]
    links = links if rows.all() else group_numbers(links[rows])
    kept, tangled = _independent(design[~censored] if censored.any() else design)
    design = design if len(kept) == design.shape[1] else design[:, kept]
    return Law(
        [varying[at - 1] for at in kept[1:]],
        centres[np.array(kept[1:], np.int64) - 1],
        regress(design, loss_db, censored, clusters=links),
        constant,
        [varying[at - 1] for at in tangled if at],
        int(links.max()) + 1,
        _cross_validate(design, loss_db, censored, links),
    )


def _independent(design: Floats) -> tuple[list[int], list[int]]:
    """A largest set of independent columns, and all the columns that take part in some dependence."""
    gram = design.T @ design
    gram /= np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    kept: list[int] = []
    for at in range(len(gram)):
        if np.linalg.eigvalsh(gram[np.ix_([*kept, at], [*kept, at])])[0] > _DEPENDENT:
            kept.append(at)
    null_space = np.linalg.eigh(gram)[1][:, : len(gram) - len(kept)]
    return kept, [at for at in range(len(gram)) if np.abs(null_space[at]).sum() > 1e-4]


def _cross_validate(design: Floats, loss_db: Floats, censored: Bools, links: Ints) -> float | None:
    """The RMS error on readings that were heard, each predicted by a fit that never saw its link."""
    random = np.random.default_rng(0)
    number = int(links.max()) + 1
    if number < 3:
        return None
    folds = (random.permutation(number) % FOLDS)[links]
    if len(links) > _MAX_VALIDATION_ROWS:
        sample = random.choice(len(links), _MAX_VALIDATION_ROWS, replace=False)
        design, loss_db, censored, folds = design[sample], loss_db[sample], censored[sample], folds[sample]
    errors_db = []
    for fold in np.unique(folds):
        training, tested = folds != fold, (folds == fold) & ~censored
        if np.count_nonzero(training & ~censored) < design.shape[1]:
            return None
        fit = regress(design[training], loss_db[training], censored[training])
        errors_db.append(loss_db[tested] - design[tested] @ fit.coefficients)
    return float(np.sqrt(np.mean(np.concatenate(errors_db) ** 2)))
