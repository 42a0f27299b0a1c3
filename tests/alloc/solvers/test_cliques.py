"""Finding cliques."""

from itertools import combinations

import numpy as np
import pytest

from alloc.solvers.cliques import find_cliques


@pytest.mark.parametrize(("count", "density"), [(12, 0.5), (40, 1.0), (70, 0.8)])
def test_cliques_are_cliques_and_hold_every_pair(count, density):
    random = np.random.default_rng(count)
    pairs = [pair for pair in combinations(range(count), 2) if random.random() < density]
    cliques = find_cliques(np.array(pairs))
    assert {pair for clique in cliques for pair in combinations(sorted(clique), 2)} == set(pairs)
    assert len(cliques) <= (1 if density == 1 else len(pairs))
