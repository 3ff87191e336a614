"""The choice of candidates, against a sort."""

import numpy as np
import pytest

from farsa._kernels.selection import best_candidates


@pytest.mark.parametrize("seed", range(50))
def test_the_best_scores_join_the_support(seed):
    random = np.random.default_rng(seed)
    kinds = random.integers(5, size=200)  # in the support, inside, outside, and far from entering, twice
    scores = random.normal(size=200).round(seed % 3)  # Rounding makes ties.
    candidates, outside = np.flatnonzero((kinds < 2) | (kinds == 3)), np.flatnonzero(kinds == 2)
    support, inside = (np.flatnonzero(kinds[candidates] == kind) for kind in (0, 1))
    most, spare = random.integers(1, 90, 2)
    scored = (inside, scores[candidates[inside]]), (outside, scores[outside])
    chosen, crowded = best_candidates(candidates, support, *scored, most, spare)

    ranked = np.sort(scores[(kinds == 1) | (kinds == 2)])[::-1]
    best = ranked[: min(most, (ranked > 0).sum() + spare)]
    assert crowded == ((ranked > 0).sum() > most)
    if chosen is None:
        assert scores[outside].max() <= best[-1]
        return
    assert (np.diff(chosen) > 0).all() and set(candidates[support]) <= set(chosen)
    assert np.sort(scores[np.setdiff1d(chosen, candidates[support])])[::-1].tolist() == best.tolist()


def test_nothing_changes_unless_one_comes_from_outside():
    inside, outside = (np.array([1, 2]), np.array([3.0, 2.0])), (np.array([9]), np.array([1.0]))
    assert best_candidates(np.array([4, 5, 6]), np.array([0]), inside, outside, 2, 5) == (None, True)
