"""The choice of a working set, against a sort."""

import numpy as np
import pytest

from farsa._kernels.penalty import WeightedL1
from farsa._kernels.selection import select

PENALTY = WeightedL1(np.full(200, 9.0), np.ones(200))


@pytest.mark.parametrize("seed", range(50))
def test_the_best_scores_join_the_support(seed):
    random = np.random.default_rng(seed)
    kinds = random.integers(5, size=200)  # in the support, inside, outside, and far from entering, twice
    scores = (9 + random.normal(size=200).round(seed % 3)) * (kinds < 3)  # Rounding makes ties.
    working, outside = np.flatnonzero((kinds < 2) | (kinds == 3)), np.flatnonzero(kinds == 2)
    support, (most, spare) = np.flatnonzero(kinds[working] == 0), random.integers(1, 90, 2)
    chosen, crowded = select(PENALTY, working, support, outside, scores, 0.1, most, spare)

    ranked = np.sort(scores[(kinds == 1) | (kinds == 2)])[::-1]
    best = ranked[: min(most, (ranked > 9).sum() + spare)]
    assert crowded == ((ranked > 9).sum() > most)
    if chosen is None:
        assert scores[outside].max() <= best[-1]
        return
    assert (np.diff(chosen) > 0).all() and set(working[support]) <= set(chosen)
    assert np.sort(scores[np.setdiff1d(chosen, working[support])])[::-1].tolist() == best.tolist()


def test_nothing_changes_unless_one_comes_from_outside():
    scores = np.zeros(200)
    scores[[5, 6, 9]] = 12, 11, 10
    assert select(PENALTY, np.array([4, 5, 6]), np.array([0]), np.array([9]), scores, 0.8, 2, 5) == (
        None,
        True,
    )
