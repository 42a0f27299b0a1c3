"""A large conflict graph, kept as an array of indices and shared by the whitespaces in which it holds."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Self, overload

import numpy as np

from wscore.arrays import Ints

MAX_LISTED_CONFLICTS = 100_000
"""A whitespace with more conflicts than this keeps them as a `ConflictGraph`, and not as a tuple."""


class ConflictGraph(Sequence[tuple[str, str]]):
    """Pairs of AP ids, which read and compare like a tuple of them but take a fifth of its memory."""

    def __init__(self, ids: Sequence[str], pairs: Ints) -> None:
        """`pairs` has a row of two positions in `ids` for each conflict."""
        self.ids, self.pairs = tuple(ids), pairs

    @classmethod
    def from_adjacency(cls, adjacency: Mapping[str, Sequence[str]]) -> Self:
        """Return the graph that `adjacency` gave."""
        ids = list(dict.fromkeys(chain(adjacency, *adjacency.values())))
        index = {name: position for position, name in enumerate(ids)}
        others = np.fromiter(map(index.__getitem__, chain.from_iterable(adjacency.values())), np.int64)
        ones = np.repeat(np.arange(len(adjacency)), np.fromiter(map(len, adjacency.values()), np.int64))
        return cls(ids, np.column_stack([ones, others]))

    def adjacency(self) -> dict[str, list[str]]:
        """Return the second id of each pair, grouped by the first. This is the graph's form in a file."""
        return self._grouped(*self.pairs.T)

    @cached_property
    def neighbours(self) -> dict[str, list[str]]:
        """The APs that each AP conflicts with. One with none is left out."""
        return self._grouped(self.pairs.ravel(), self.pairs[:, ::-1].ravel())

    def _grouped(self, ones: Ints, others: Ints) -> dict[str, list[str]]:
        names = np.array(self.ids, object)[others[np.argsort(ones, kind="stable")]]
        groups = np.split(names, np.cumsum(np.bincount(ones, minlength=len(self.ids))))
        return {name: group.tolist() for name, group in zip(self.ids, groups, strict=False) if len(group)}

    def __len__(self) -> int:
        return len(self.pairs)

    @overload
    def __getitem__(self, at: int) -> tuple[str, str]: ...

    @overload
    def __getitem__(self, at: slice) -> tuple[tuple[str, str], ...]: ...

    def __getitem__(self, at: int | slice) -> tuple[str, str] | tuple[tuple[str, str], ...]:
        if isinstance(at, slice):
            return tuple(ConflictGraph(self.ids, self.pairs[at]))
        return self.ids[self.pairs[at, 0]], self.ids[self.pairs[at, 1]]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(*np.array(self.ids, object)[self.pairs.T].tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, ConflictGraph | tuple) and tuple(self) == tuple(other))

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"<{len(self):,} conflicts>"


def neighbours_in(conflicts: Sequence[tuple[str, str]]) -> Mapping[str, list[str]]:
    """Return the APs that each AP conflicts with. One with none is left out."""
    if isinstance(conflicts, ConflictGraph):
        return conflicts.neighbours
    neighbours: dict[str, list[str]] = {}
    for one, other in conflicts:
        neighbours.setdefault(one, []).append(other)
        neighbours.setdefault(other, []).append(one)
    return neighbours
