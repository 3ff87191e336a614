"""Paths on which a plain method crawls or diverges. Their work is counted."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from losses import responses

import farsa
from farsa._kernels.panel import LANES
from farsa._models.row_sums import RowSum
from farsa._solver.continuation import Continuation
from farsa._solver.lanes import Lanes


@pytest.fixture
def work(monkeypatch):
    """The sweeps of all lanes, and the points that Algorithm 1 solves."""
    counts, solver, solve_next, seen = Counter(), Lanes.solver, Continuation._solve_next, {}

    def counted_solver(lanes):
        found = solver(lanes)
        seen[id(lanes.curvature.minimizer)] = lanes.curvature.minimizer
        return found

    def counted_point(*arguments):
        counts["solved"] += 1
        solve_next(*arguments)

    monkeypatch.setattr(Lanes, "solver", counted_solver)
    monkeypatch.setattr(Continuation, "_solve_next", counted_point)
    return lambda: (sum(minimizer.work for minimizer in seen.values()) // LANES, counts["solved"])


def factors(random, n_rows, count, n_levels):
    """One-hot columns, of which the later ones in each factor are rare."""
    codes = (n_levels * (np.arange(count) + random.random((n_rows, count)) ** 2)).astype(int)
    return sp.csr_array((np.ones(codes.size), codes.ravel(), count * np.arange(n_rows + 1)))


def proven_path(model, l2_ratio=0, groups=None, **grid):
    """Its last point is compared with a solve that has no lanes and no sweeps."""
    found = farsa.path(model, groups=groups, l2_ratio=l2_ratio, n_threads=1, **grid)
    terms = {"groups": groups, "l2": l2_ratio * found.lams[-1], "options": farsa.Options(subproblem="cg")}
    alone = farsa.minimize(model, found.coefs[-1], found.lams[-1], tol=1e-9, **terms)
    assert found.success and found.funs[-1] - alone.fun <= found.gaps[-1] <= 1e-6 * alone.fun


def test_factors_with_many_levels(work):
    X = factors(random := np.random.default_rng(0), 4000, 4, 500)
    y = X[:, :50] @ random.normal(size=50) + random.normal(size=4000)
    proven_path(farsa.Logistic(X, y > 0, intercept=True, standardize=True))
    assert work()[0] < 2000


def test_wide_groups_in_few_rows(work):
    X = (random := np.random.default_rng(0)).normal(size=(150, 2000))
    y = X[:, :10] @ random.normal(size=10) + random.normal(size=150)
    proven_path(farsa.LeastSquares(X, y, intercept=True), groups=np.arange(2000) // 50)
    assert work()[0] < 220


def test_groups_that_are_all_alike(work):
    X = (random := np.random.default_rng(0)).normal(size=(80, 1500)) + 3 * random.normal(size=(80, 1))
    model = farsa.Multinomial(X, responses("Multinomial", X[:, :30].sum(axis=1) / 90, random), intercept=True)
    proven_path(model, 9, np.arange(1500) // 10, n_lams=30, min_ratio=0.03)
    assert work()[0] < 400


def test_rare_levels_with_large_hazards(work):
    X = factors(random := np.random.default_rng(0), 6000, 3, 800)
    times = random.exponential(np.exp(-X[:, :20] @ random.normal(size=20)))
    model = farsa.Cox(X, times, random.random(6000) < 0.7, standardize=True)
    proven_path(model, n_lams=40, min_ratio=0.06)
    sweeps, solved = work()
    assert sweeps < 200 and solved <= 3


@pytest.mark.parametrize("unit", [1e-15, 1e-25])
def test_lam_max_fits_a_free_coordinate_whose_slope_only_seems_small(unit):
    X = np.random.default_rng(0).normal(size=(50, 4)) + 2
    y, A = 3 * X[:, 0] + X[:, 1] / 9, X * [unit, 1, 1, 1]
    expected = abs(X.T @ (y - X[:, 0] * (X[:, 0] @ y) / (X[:, 0] @ X[:, 0]))).max()

    def squares(x):
        return (r := A @ x - y) @ r / 2, A.T @ r

    found = farsa.lam_max(squares, x0=np.zeros(4), jac=True, penalty_factor=[0, 1, 1, 1])
    assert found == pytest.approx(expected, rel=1e-6)


def test_lam_max_reads_all_columns_about_twice(monkeypatch):
    sizes, gradient = [], RowSum.gradient
    monkeypatch.setattr(RowSum, "gradient", lambda *given: sizes.append(given[1].size) or gradient(*given))
    for seed in range(12):
        X = np.random.default_rng(seed).normal(size=(2000, 300)).T
        model = farsa.Logistic(X, X[:, 0] + X[:, 1] + X[:, 2] > 0, intercept=True)
        farsa.lam_max(model, penalty_factor=1.0 * (np.arange(2000) > 1))
    assert 12 <= sizes.count(2001) <= 2 * 12 + 3
