"""The three ways to solve a problem, each from a grid and a budget to spans and a bound."""

from dataclasses import dataclass

from alloc.bounds.alone import bound_alone
from alloc.budget import Budget
from alloc.grid import Grid, Span
from alloc.layout import allocate_greedily
from alloc.paper.local_search import allocate_as_paper
from alloc.result import Method


@dataclass(frozen=True)
class Solution:
    spans: list[Span]
    bound: float
    warnings: tuple[str, ...] = ()


def run_method(method: Method, grid: Grid, budget: Budget, start: list[Span]) -> Solution:
    spans, _ = allocate_as_paper(grid, budget)
    if method != "paper":
        spans = max(start, spans, allocate_greedily(grid, budget), key=grid.total_utility)
    return Solution(spans, bound_alone(grid))
