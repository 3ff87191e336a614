"""Block descent on each kind of Hessian, judged by the model's optimality conditions in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from losses import build, responses
from numpy.testing import assert_allclose, assert_array_equal
from support import as_if_large

import farsa
from farsa._kernels.dense import DenseHessian
from farsa._kernels.dense_blocks import DenseBlocks
from farsa._kernels.groups import partition
from farsa._kernels.panel import LANES
from farsa._kernels.ray_blocks import RayBlocks
from farsa._penalty.groups import GroupPenalty
from farsa._solver.continuation import Continuation

random = np.random.default_rng(0)
X = (random.normal(size=(150, 30)) + random.normal(size=(150, 1)) + 0.5) * (random.random((150, 30)) < 0.6)


def grouped(ids, weights, l1=0.0, units=1.0):
    ones = np.ones(len(ids))
    return GroupPenalty((l1 * ones, ones), units * ones, weights, partition(ids, len(ids)))


def scattered_groups(count, size, share, random):
    """The first two coordinates are free, as are those from `count` on."""
    ids = np.r_[0, 1, 2 + random.permutation(count - 2) % 7, 9 + np.arange(size - count)]
    weights = np.r_[0, 0, random.uniform(0.01, 0.3, 7), np.zeros(size - count)]
    return grouped(ids, weights, np.where(weights[ids] > 0, share, 0.0), random.uniform(0.5, 2, size))


def dual_lengths(groups, slopes):
    return np.sqrt(np.bincount(groups.ids, (slopes / groups.units) ** 2))


def violation(groups, y, slopes):
    lengths = np.sqrt(np.bincount(groups.ids, (groups.units * y) ** 2))
    slopes = slopes + (groups.weights / np.maximum(lengths, 1e-300))[groups.ids] * groups.units**2 * y
    left = np.where(y == 0, np.maximum(abs(slopes) - groups.l1, 0), slopes + groups.l1 * np.sign(y))
    return (dual_lengths(groups, left) - np.where(lengths > 0, 0, groups.weights)).max()


def solved(solver, groups, x, gradient, ridge):
    solver.set_ridge(ridge)
    return solver.solve(groups.subproblem(x, gradient, False), 4e-7)


@pytest.mark.parametrize("share", [0, 0.02])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asfortranarray, sp.csc_array, None], ids=["dense", "sparse", "matrix"])
@pytest.mark.parametrize("name", ["Logistic", "Multinomial"])
def test_a_solve_reaches_the_minimum(name, layout, intercept, share):
    random = np.random.default_rng(1)
    f = build(
        name, (layout or np.asarray)(X), responses(name, X[:, 3] - X[:, 4], random), intercept=intercept
    )
    evaluator, size = f._open(1)[0], f._size
    groups = scattered_groups(size - f._n_intercepts, size, share, random)
    x, ridge = random.normal(size=size) / 20 * (groups.ids % 2), np.full(size, 0.01)
    ridge[size - f._n_intercepts :] = 0
    state = evaluator.evaluate(x)[1]
    gradient, hessian = evaluator.gradient(state, None), evaluator.hessian(x, state)
    plain = np.array([hessian.operator().product(unit) for unit in np.eye(size)])
    matrix = plain if layout else hessian.matrix(2)  # That resists a shift of all intercepts.
    solver = hessian.sweeps(groups, False) if layout else DenseBlocks(DenseHessian(matrix.copy()), groups)
    d = solved(solver, groups, x, gradient, ridge)
    assert violation(groups, x + d, gradient + matrix @ d + ridge * d) < 1e-6
    assert 0 < np.count_nonzero(np.bincount(groups.ids, abs(x + d))[2:9]) < 7 or not share


@pytest.mark.parametrize("n_rows", [15, 2048, 4999])
def test_float32_tiles_cover_all_rows_and_groups_of_any_width(n_rows):
    ids = np.r_[np.arange(5), 5 + np.arange(11).repeat([*range(1, 10), 13, 25])]
    A = np.asfortranarray(random.normal(size=(n_rows, size := len(ids))))
    model, x = farsa.LeastSquares(A, A[:, ::3].sum(axis=1)), np.zeros(size)
    groups, matrix, gradient = (
        grouped(ids, np.r_[np.zeros(5), np.full(11, 0.1)]),
        A.T @ A / n_rows,
        model.gradient(x),
    )
    solver = model._open(1)[0].hessian(x, None).sweeps(groups, False)
    assert isinstance(solver, RayBlocks)
    assert_allclose([solver.product(unit) for unit in np.eye(size)[:5]], matrix[:5], atol=3e-6)
    d = solved(solver, groups, x, gradient, np.ones(size))
    rounding = 4 * np.finfo(np.float32).eps * np.linalg.norm(gradient)
    assert violation(groups, d, gradient + matrix @ d + d) < rounding


@pytest.mark.parametrize(
    "kept", [np.r_[0:6, 12:24], np.r_[3:6], np.r_[0:30]], ids=["more", "fewer", "too many"]
)
@pytest.mark.parametrize("intercept", [False, True])
def test_copies_that_are_taken_over_give_the_same_step(intercept, kept):
    """The earlier columns that are kept are then overwritten in X, so only their copies can give it."""
    A, y, first = np.asfortranarray(X), X[:, 3] - X[:, 13] + X[:, 20], np.r_[3:15]
    evaluator = farsa.LeastSquares(A, y, intercept=intercept)._open(1)[0]
    gradient = np.r_[-y @ (X - intercept * X.mean(axis=0)) / len(y), 0]

    def solver_on(columns):
        index = np.r_[columns, [30] * intercept].astype(np.int64)
        ids, x = np.arange(size := len(index)) // 3, np.zeros(size)
        groups = grouped(ids, 0.01 * (index[::3] < 30))
        evaluator.focus(index)
        solver = evaluator.hessian(x, None).sweeps(groups, False)
        return solver, index, lambda: solved(solver, groups, x, gradient[index], x)

    expected = solver_on(kept)[2]()
    earlier, old, solve = solver_on(first)
    solve()
    solver, new, solve = solver_on(kept)
    solver.take_over(earlier, np.where(np.isin(new, old), old.searchsorted(new), -1))
    if len(kept) <= 2 * len(first):
        A[:, first] = np.nan
    assert np.count_nonzero(expected) >= 3
    assert_array_equal(solve(), expected)


@pytest.mark.parametrize("l1", [0, 0.02])
def test_a_groups_score_is_the_factor_that_holds_it_at_zero(l1):
    groups, gradients, lams = (
        scattered_groups(30, 30, l1, random),
        random.normal(size=(30, LANES)),
        np.r_[3.0, 2, 1],
    )
    scores = groups.scores(gradients, lams)
    assert not scores[:2].any()
    factors = np.r_[1, 1, scores[2:] / groups.lam[2:]]
    excess = np.maximum(abs(gradients[:, :3] / lams).T / factors - groups.l1, 0)
    assert_allclose(np.max([dual_lengths(groups, row) for row in excess], axis=0)[2:], groups.weights[2:])


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Multinomial", "Cox"])
def test_a_path_needs_the_driver_only_to_begin(name, layout, by_columns, monkeypatch):
    as_if_large(monkeypatch, swept=by_columns and name != "Cox")
    driven, solve = [], Continuation._solve_next
    monkeypatch.setattr(Continuation, "_solve_next", lambda *given: driven.append(1) or solve(*given))
    f = build(name, layout(X), responses(name, X[:, 3] - X[:, 4], random), intercept=name != "Cox")
    groups = farsa.Groups(np.arange(30) // 3, l1_ratio=0.2)
    found = farsa.path(f, min_ratio=0.03, l2_ratio=0.5, tol=1e-6, groups=groups)
    assert found.success
    assert len(driven) == 1
    for lam, fun, gap in list(zip(found.lams, found.funs, found.gaps, strict=True))[::11]:
        best = farsa.minimize(f, lam=lam, l2=0.5 * lam, tol=1e-12, groups=groups)
        assert -best.gap <= fun - best.fun <= gap <= 1e-6 * abs(fun)
