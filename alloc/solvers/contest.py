"""The best allocation and the tightest bound so far, whichever solver they came from."""

import math
import time
from collections.abc import Sequence

from alloc.grid.cells import Anchors, Grid, Span
from alloc.solvers.bounds.alone import bound_alone
from alloc.solvers.budget import Budget
from alloc.solvers.exact.stages import Limits, Standing, solve_in_stages
from alloc.solvers.exact.worker import Job

_POLL_S = 0.05
# HiGHS is told to stop a little early, since what it has found is lost if it is killed.
_HIGHS_TIME_SHARE = 0.9
_ITERATIONS_PER_NODE = 1000
_MOST_NODES = 2**30  # HiGHS keeps its limit in 32 bits.


class Contest:
    """Worth is total utility plus the anchors' bonus. Nothing worth less than `hurdle` is wanted."""

    def __init__(self, grid: Grid, anchors: Anchors, hurdle: float = -math.inf) -> None:
        self.grid, self.anchors = grid, anchors
        self.best: list[Span] = []
        self.bound = bound_alone(grid) + anchors.bonus(anchors.spans)
        self.warnings: list[str] = []
        self._worth = -math.inf
        self._hurdle = hurdle
        self._job: Job[Standing] | None = None
        self._seen: Standing | None = None

    def offer(self, spans: Sequence[Span]) -> None:
        if (worth := self.grid.total_utility(spans) + self.anchors.bonus(spans)) > self._worth:
            self.best, self._worth = list(spans), worth

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def enough(self) -> float:
        """The worth at which a search may stop: any at all, once the contest is decided."""
        self._collect()
        enough = self.grid.good_enough(self.bound)
        return -math.inf if self._worth >= enough or self.bound <= self._hurdle else enough

    @property
    def decided(self) -> bool:
        return self.enough() == -math.inf

    def start_highs(self, budget: Budget, most_spans: int) -> None:
        nodes = None
        if budget.iterations is not None:
            nodes = 1 + min(budget.iterations // _ITERATIONS_PER_NODE, _MOST_NODES)
        limits = Limits(time.time() + budget.left_s * _HIGHS_TIME_SHARE, nodes, most_spans)
        self._job = Job(solve_in_stages, self.grid, self.best, self.anchors, limits)

    def wait_for_highs(self, budget: Budget) -> None:
        """Return when it has ended or decided the contest, or at the end of `budget`."""
        while self._job and not self._job.wait(min(budget.left_s, _POLL_S)):
            # Which report a poll happens to see must not decide a result that is meant to repeat.
            if budget.expired or (self.decided and budget.iterations is None):
                break
        self._collect()

    def close(self) -> None:
        if self._job:
            # After its last report it needs a moment to end, which saves starting another next time.
            if self.decided:
                self._job.wait(_POLL_S / 5)
            self._job.close()
            if self._job.failure:
                self.warnings.append(f"HiGHS failed ({self._job.failure}), so the bound may be loose.")

    def _collect(self) -> None:
        if self._job and (standing := self._job.latest) and standing is not self._seen:
            self._seen = standing
            self.offer(standing.spans)
            self.tighten(standing.bound)
