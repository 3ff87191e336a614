"""Block descent on each kind of Hessian, judged by the model's optimality conditions in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from losses import build, responses
from numpy.testing import assert_allclose, assert_array_equal

import farsa
from farsa._kernels.dense_blocks import DenseBlocks
from farsa._kernels.direct import DenseHessian
from farsa._kernels.panel import LANES
from farsa._kernels.penalty import WeightedL1
from farsa._kernels.ray_blocks import RayBlocks
from farsa._kernels.selection import group_pulls
from farsa._kernels.subproblem import Subproblem
from farsa._penalty.norms import GroupNorms
from farsa._solver import working_groups
from farsa._solver.continuation import Continuation

random = np.random.default_rng(0)
X = (random.normal(size=(150, 30)) + random.normal(size=(150, 1)) + 0.5) * (random.random((150, 30)) < 0.6)


def scattered_groups(count, size, share):
    """The first two coordinates are free, as are those from `count` on."""
    ids = np.r_[0, 1, 2 + random.permutation(count - 2) % 7, 9 + np.arange(size - count)]
    weights = np.r_[0, 0, random.uniform(0.01, 0.3, 7), np.zeros(size - count)]
    lam = np.where(weights[ids] > 0, share, 0.0)
    return GroupNorms.of(ids, weights, random.uniform(0.5, 2, size)), WeightedL1(
        lam, np.ones(size), *[None] * 3
    )


def violation(norms, lam, y, slopes):
    slopes = slopes + norms.stiffness(lengths := norms.lengths(y)) * y + lam * np.sign(y)
    left = np.where(y == 0, np.maximum(abs(slopes) - lam, 0), slopes)
    return (norms.dual_lengths(left) - np.where(lengths > 0, 0, norms.weights)).max()


@pytest.mark.parametrize("share", [0, 0.02])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asfortranarray, sp.csc_array, None], ids=["dense", "sparse", "matrix"])
@pytest.mark.parametrize("name", ["Logistic", "Multinomial"])
def test_a_solve_reaches_the_minimum(name, layout, intercept, share):
    f = build(
        name, (layout or np.asarray)(X), responses(name, X[:, 3] - X[:, 4], random), intercept=intercept
    )
    evaluator, size = f._open(1), f._size
    norms, l1 = scattered_groups(size - f._n_intercepts, size, share)
    x, ridge = random.normal(size=size) / 20 * (norms.ids % 2), np.full(size, 0.01)
    ridge[size - f._n_intercepts :] = 0
    evaluator.evaluate(x)
    gradient, hessian, penalty = evaluator.accept(), evaluator.hessian(), norms.plus(l1)
    plain = np.array([hessian.product(unit) for unit in np.eye(size)])
    matrix = plain if layout else hessian.block(2).matrix  # That resists a shift of all intercepts.
    solver = hessian.blocks(penalty) if layout else DenseBlocks(DenseHessian(matrix, np.zeros(size)), penalty)
    d = solver.solve(Subproblem(l1, x, gradient, False), penalty, ridge, 1e-14)
    assert violation(norms, l1.lam, x + d, gradient + matrix @ d + ridge * d) < 1e-6
    assert 0 < np.count_nonzero(norms.lengths(x + d)[2:9]) < 7 or not share


@pytest.mark.parametrize("n_rows", [15, 2048, 4999])
def test_float32_tiles_cover_all_rows_and_groups_of_any_width(n_rows):
    ids = np.r_[np.arange(5), 5 + np.arange(11).repeat([*range(1, 10), 13, 25])]
    A = np.asfortranarray(random.normal(size=(n_rows, size := len(ids))))
    evaluator, x = farsa.LeastSquares(A, A[:, ::3].sum(axis=1))._open(1), np.zeros(size)
    evaluator.evaluate(x)
    norms = GroupNorms.of(ids, np.r_[np.zeros(5), np.full(11, 0.1)], np.ones(size))
    l1, matrix = WeightedL1(np.zeros(size), np.ones(size), *[None] * 3), A.T @ A / n_rows
    gradient, penalty = evaluator.accept(), norms.plus(l1)
    solver = evaluator.hessian().blocks(penalty)
    assert isinstance(solver, RayBlocks)
    assert_allclose(solver.free_block(), matrix[:5, :5], atol=3e-6)
    d = solver.solve(Subproblem(l1, x, gradient, False), penalty, np.ones(size), 1e-14)
    rounding = 4 * np.finfo(np.float32).eps * np.linalg.norm(gradient)
    assert violation(norms, l1.lam, d, gradient + matrix @ d + d) < rounding


@pytest.mark.parametrize(
    "kept", [np.r_[0:6, 12:24], np.r_[3:6], np.r_[0:30]], ids=["more", "fewer", "too many"]
)
@pytest.mark.parametrize("intercept", [False, True])
def test_copies_that_are_taken_over_give_the_same_step(intercept, kept):
    """The earlier columns that are kept are then overwritten in X, so only their copies can give it."""
    A, y, first = np.asfortranarray(X), X[:, 3] - X[:, 13] + X[:, 20], np.r_[3:15]
    batches = farsa.LeastSquares(A, y, intercept=intercept)._open(1).for_tables()
    gradient = np.r_[-y @ (X - intercept * X.mean(axis=0)) / len(y), 0]

    def solver_on(columns):
        index = np.r_[columns, [30] * intercept].astype(np.int64)
        ids, x = np.arange(size := len(index)) // 3, np.zeros(size)
        norms = GroupNorms.of(ids, 0.01 * (index[::3] < 30), np.ones(size))
        penalty = norms.plus(l1 := WeightedL1(x, np.ones(size), *[None] * 3))
        batches.focus(index)
        solver, model = batches.blocks(x, penalty), Subproblem(l1, x, gradient[index], False)
        return solver, index, lambda: solver.solve(model, penalty, None, 1e-14)

    expected = solver_on(kept)[2]()
    earlier, old, solve = solver_on(first)
    solve()
    solver, new, solve = solver_on(kept)
    solver.take_over(earlier, np.where(np.isin(new, old), old.searchsorted(new), -1))
    if len(kept) <= 2 * len(first):
        A[:, first] = np.nan
    assert np.count_nonzero(expected) >= 3
    assert_array_equal(solve(), expected)


def test_a_groups_pull_is_the_factor_that_holds_it_at_zero():
    norms, l1 = scattered_groups(30, 30, 0.02)
    gradients, lams, scores = random.normal(size=(30, LANES)), np.array([3.0, 2, 1]), np.empty(30)
    group_pulls(norms.plus(l1), gradients, lams, 0, None, scores)
    assert (scores[:2] == np.inf).all()
    scores[:2] = 1
    excess = np.maximum(abs(gradients[:, :3] / lams).T / scores - l1.lam, 0)
    assert_allclose(np.max([norms.dual_lengths(row) for row in excess], axis=0)[2:], norms.weights[2:])


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Multinomial", "Cox"])
def test_a_path_needs_the_driver_only_to_begin(name, layout, by_columns, monkeypatch):
    monkeypatch.setattr(working_groups, "MATRIX_ENTRY", 1e9 if by_columns else 0)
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
