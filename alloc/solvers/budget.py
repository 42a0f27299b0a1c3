"""How long a solver may work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from wscore.clock import Clock, SystemClock


@dataclass
class Timer:
    """The time that a solve has used of its limit. A first-run compile is not counted."""

    limit_s: float = math.inf
    clock: Clock = field(default_factory=SystemClock)
    start_s: float = field(init=False)

    def __post_init__(self) -> None:
        self.start_s = self.clock.now_s()

    @property
    def used_s(self) -> float:
        return self.clock.now_s() - self.start_s

    def refund(self, duration_s: float) -> None:
        self.start_s += duration_s


@dataclass(frozen=True)
class Budget:
    """One stage's part of a solve: it ends when `timer` reaches `until_s`, or after `iterations` moves."""

    timer: Timer = field(default_factory=Timer)
    until_s: float = math.inf
    iterations: int | None = None
    seed: int = 0
    on_progress: Callable[[float], None] = lambda share: None
    on_note: Callable[[str], None] = lambda text: None

    @property
    def left_s(self) -> float:
        return self.until_s - self.timer.used_s

    @property
    def expired(self) -> bool:
        """Whether time is up. Every solver asks often, so this also reports progress."""
        self.report_progress()
        return self.left_s <= 0

    def report_progress(self, moves: int = 0) -> None:
        if math.isfinite(self.timer.limit_s):
            self.on_progress(min(self.timer.used_s / self.timer.limit_s, 1.0))
        elif moves and self.iterations:
            self.on_progress(min(moves / self.iterations, 1.0))

    def part(self, share: float) -> "Budget":
        """The next `share` of what is left."""
        iterations = None if self.iterations is None else math.ceil(self.iterations * share)
        return replace(self, until_s=self.timer.used_s + self.left_s * share, iterations=iterations)

    def after(self, share: float) -> "Budget":
        """What is left once `part(share)` has been spent. The clock takes care of the time."""
        return replace(self, iterations=self.part(1 - share).iterations)
