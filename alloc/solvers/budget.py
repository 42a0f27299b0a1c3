"""The time and the number of iterations that a solver may use."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from wscore.clock import Clock, SystemClock


@dataclass
class SolveTimer:
    """Measures a whole solve against its time limit."""

    limit_s: float = math.inf
    clock: Clock = field(default_factory=SystemClock)
    start_s: float = field(init=False)

    def __post_init__(self) -> None:
        self.start_s = self.clock.now_s()

    @property
    def used_s(self) -> float:
        """The time since the start, without what was excluded."""
        return self.clock.now_s() - self.start_s

    def exclude(self, duration_s: float) -> None:
        """Do not count `duration_s` against the limit. This is for a first-run compile."""
        self.start_s += duration_s


@dataclass(frozen=True)
class Budget:
    """The limits of a stage of a solve: it ends when `timer` reads `until_s`, or after `iterations`."""

    timer: SolveTimer = field(default_factory=SolveTimer)
    until_s: float = math.inf
    iterations: int | None = None
    seed: int = 0
    on_progress: Callable[[float], None] | None = None
    on_note: Callable[[str], None] | None = None

    @property
    def left_s(self) -> float:
        """The time until this stage must end, which is negative after that."""
        return self.until_s - self.timer.used_s

    def expired(self) -> bool:
        """Return whether the time is used up. Every solver asks often, so this also reports progress."""
        self.report_progress()
        return self.left_s <= 0

    def report_progress(self, share: float | None = None) -> None:
        """Report the share of the time limit that is used or, if there is no limit, the `share` given."""
        if self.on_progress and math.isfinite(self.timer.limit_s):
            self.on_progress(min(self.timer.used_s / self.timer.limit_s, 1.0))
        elif self.on_progress and share is not None:
            self.on_progress(min(share, 1.0))

    def part(self, share: float) -> "Budget":
        """Return a budget with `share` of the remaining time and of the iterations."""
        iterations = None if self.iterations is None else math.ceil(self.iterations * share)
        return replace(self, until_s=self.timer.used_s + self.left_s * share, iterations=iterations)

    def after(self, share: float) -> "Budget":
        """Return the budget that remains after `part(share)`: the other iterations, and the same deadline."""
        return replace(self, iterations=self.part(1 - share).iterations)

    def at_most(self, duration_s: float) -> "Budget":
        """Return a budget that ends within `duration_s` from now."""
        return replace(self, until_s=min(self.until_s, self.timer.used_s + duration_s))
