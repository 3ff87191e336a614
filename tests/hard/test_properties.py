"""Random problems, judged by NumPy and SciPy. FARSA_CASES=20000 asks for more than the usual hundred."""

from functools import lru_cache

import numpy as np
import pytest
from cases import Case
from hidden_columns import Hidden
from losses import LOG_LINKS, with_own
from scipy.optimize import Bounds
from support import CASES

import farsa

pytestmark = pytest.mark.usefixtures("in_place")


# The solver that these force crawls: on nearly parallel columns, or on what is nearly a linear program.
HARD_SEEDS = [8490, 13653]


@pytest.mark.parametrize(("seed", "name"), with_own({*range(CASES), *HARD_SEEDS}, CASES // 3))
def test_random_problem(seed, name):
    case = Case(seed, name)
    plain = case.solve(np.ones(case.n_cols), np.arange(case.n_cols))
    disguised = case.solve(
        10 ** case.random.uniform(-8, 8, case.n_cols), case.random.permutation(case.n_cols)
    )
    best = np.nanmin([case.polish(plain[1]), case.value(plain[1]), case.value(disguised[1])])
    for result, x in (plain, disguised):
        value, w = case.value(x), x[: len(case.lam)]
        rounding = 1e-11 * abs(value) + 1e-13
        assert result.fun == pytest.approx(value, rel=0, abs=rounding)
        assert ((case.lower * (1 + 1e-15) <= w) & (w <= case.upper * (1 + 1e-15))).all()
        assert result.gap >= value - best - rounding
        assert not result.success or value - best <= 1e-6 * abs(best) + rounding
    assert plain[0].success
    assert disguised[0].success


@lru_cache(200)
def solved_as_a_callable(seed):
    case = Case(seed)
    twin, count = case.twin, case.twin.n_coefficients

    def padded(values, intercept):
        return np.r_[np.broadcast_to(values, count), np.full(twin.size - count, intercept)]

    with np.errstate(all="ignore"):
        x0 = np.clip(case.x0, padded(case.lower, -np.inf), padded(case.upper, np.inf))
        x0 *= padded(np.isfinite(case.lam), 1)
        while not abs(twin(x0)[0]) < 1e100:
            x0 /= 2
        result = farsa.minimize(
            twin,
            x0,
            padded(case.lam, 0),
            l2=padded(case.l2, 0),
            bounds=Bounds(padded(case.lower, -np.inf), padded(case.upper, np.inf)),
            jac=True,
            max_iter=600 if case.name in LOG_LINKS else 100,  # They fall by e in a step.
        )
    return case, result


# Those in the six hundreds start where f is near 1e100. In the others, differences of the gradient overflow.
@pytest.mark.parametrize("seed", sorted({*range(CASES // 10), 610, 643, 678, 1039, 1339, 1795, 1994}))
def test_random_function_of_a_user(seed):
    """The same problems as callables, which get no help with their start and may fail, but never wrongly."""
    case, result = solved_as_a_callable(seed)
    best = case.value(case.solve(np.ones(case.n_cols), np.arange(case.n_cols))[1])
    assert result.fun == pytest.approx(case.value(result.x), rel=1e-11, abs=1e-13)
    assert result.gap is None or result.gap >= result.fun - best - 1e-11 * abs(result.fun) - 1e-13
    assert not result.success or result.fun - best <= 1e-6 * abs(best) + 1e-13
    assert result.status in (0, 1, 3)


def test_most_functions_of_a_user_are_solved():
    assert sum(solved_as_a_callable(seed)[1].success for seed in range(40)) >= 33


@lru_cache(200)
def solved_both_ways(seed):
    case = Hidden(seed)
    hard = case.digits >= 3  # Then a solve may fail, and need not be waited for.
    return case, hard, case.solve_from_matrix(), case.solve_hidden(**({"max_iter": 400} if hard else {}))


# In the last, differences across a kink overstate the curvature, so that Newton's step promises too little.
@pytest.mark.parametrize("seed", sorted({*range(CASES // 2), 8661}))
def test_random_problem_with_hidden_columns(seed):
    """Operators, quadratics and callables on hard columns, against the problem solved from its matrix."""
    case, hard, shown, hidden = solved_both_ways(seed)
    best = min(case.value(shown.x), case.value(hidden.x))
    rounding = 1e-12 * (abs(best) + abs(case.constant))
    # Q is rounded, and so it is another problem than that of the matrix.
    for result, constant in [(hidden, 0)] + [(shown, case.constant)] * ("Q" not in case.form):
        error = max(case.value(result.x), result.fun - constant) - best
        assert result.gap is None or result.gap >= error - rounding
        assert not result.success or error <= 1e-6 * abs(best + constant) + rounding
    if not hard:
        assert shown.success
        assert hidden.success


def test_most_problems_with_hard_columns_are_solved():
    outcomes = [results for _, hard, *results in map(solved_both_ways, range(150)) if hard]
    shown, hidden = np.mean([[result.success for result in results] for results in outcomes], axis=0)
    assert shown >= 0.9
    assert hidden >= 0.75


def test_a_gap_allows_for_the_rounding_error_at_the_last_point():
    """This Q is singular to its last digit, and rounding error draws x far from where a bound was proven."""
    case = Hidden(2953)
    result, best = case.solve_hidden(max_iter=20), case.value(case.solve_from_matrix().x)
    assert not result.success
    assert result.gap is None or result.gap >= case.value(result.x) - best
