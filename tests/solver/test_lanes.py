"""The subproblems of a path's lanes, judged by their optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import violation

from farsa._data.inputs import as_matrix
from farsa._kernels import selection
from farsa._kernels.active_set import ActiveSet
from farsa._kernels.dense import DenseHessian
from farsa._kernels.lane_copy import LaneCopy
from farsa._kernels.lane_sweeps import LaneSweeps
from farsa._kernels.lanes import LaneSolver
from farsa._kernels.panel import LANES, WeightedGram
from farsa._kernels.selection import select, survey
from farsa._kernels.standard import Standard
from farsa._penalty.l1 import Penalty
from farsa._protocol import Floor

random = np.random.default_rng(0)
A, N = random.normal(size=(200, 90)) + 0.5, 90
H, C = A.T @ A / 200, A.T @ random.normal(size=200) / 200
FACTORS, LOWER, UPPER = np.r_[0, random.uniform(0.5, 2, N - 1)], np.full(N, -0.05), np.full(N, np.inf)
PENALTY, ONES = Penalty(FACTORS, np.ones(N), None, LOWER, UPPER), np.ones(N)
STANDARD = Standard(1e-8, 1e-8)
LAMS = np.geomspace(0.1, 0.02, LANES)


def solver_on(index, l2_ratio=None, minimizer=None, is_quadratic=True):
    minimizer = minimizer or ActiveSet(DenseHessian(H[np.ix_(index, index)]))
    penalty = Penalty(FACTORS, ONES, None, LOWER, UPPER, l2_ratio and l2_ratio * FACTORS).take(index)
    return LaneSolver(minimizer, penalty, ONES[index], STANDARD, Floor(0.0), 2e-13, is_quadratic)


def test_trace_with_a_ridge_that_follows_lam():
    rows, proofs = solver_on(np.arange(N), 3).trace(np.zeros(N), np.ones(1), C, LAMS)
    funs, gaps, roundings, _ = proofs.T
    for x, lam, fun in zip(rows, LAMS, funs, strict=True):
        l2 = 3 * lam * FACTORS
        assert violation(x, C + H @ x + l2 * x, lam * FACTORS, LOWER, UPPER) < 1e-9
        assert_allclose(fun, 1 + C @ x + x @ H @ x / 2 + lam * FACTORS @ abs(x) + l2 @ x**2 / 2)
    assert (gaps < 1e-8).all() and all(map(STANDARD.accepts, gaps, funs, funs, roundings))


def test_the_factor_follows_a_change_of_coordinates():
    old, points, gradients = np.arange(60), np.zeros((60, LANES)), C[:, None].repeat(LANES, axis=1)
    hessian = DenseHessian(H[:60, :60].copy())
    solver_on(old, None, ActiveSet(hessian)).steps(points, np.ones(LANES), gradients[old], LAMS)
    for index in np.r_[0, 5:70], np.r_[0, 5:N], np.r_[0:3, 20:N], np.r_[0:12, 20:40, 55:N], np.r_[0:N:2]:
        places = np.where(np.isin(index, old), old.searchsorted(index), -1)
        hessian = hessian.moved(places, H[np.ix_(index, index[places < 0])], 1e-13)
        solver = solver_on(index, None, ActiveSet(hessian))
        steps, _, proofs = solver.steps(np.zeros((len(index), LANES)), np.ones(LANES), gradients[index], LAMS)
        old, block = index, H[np.ix_(index, index)]
        for d, lam, curvature in zip(steps.T, LAMS, proofs[:, 3], strict=True):
            assert violation(d, C[index] + block @ d, lam * FACTORS[index], LOWER[index], UPPER[index]) < 1e-9
            assert_allclose(curvature, d @ block @ d)


def test_predictions_are_exact_if_the_gradient_drifts_with_lam_and_its_logarithm():
    def drift(lams):
        return (
            C[:, None] + np.outer(np.cos(np.arange(N)), lams) + np.outer(np.sin(range(N)), np.log(lams)) / 50
        )

    points, new = random.random((N, LANES)), np.array([0.015, 0.01])
    steps = random.random((N, LANES))
    slopes = drift(LAMS) + H @ (points + steps)
    found = solver_on(np.arange(N), is_quadratic=False).advance(points, steps.copy(), slopes, LAMS, [6], new)
    assert_allclose(found[:, 0], (points + steps)[:, 6])
    for x, c, lam in zip(found.T[1:], drift(new).T, new, strict=False):
        assert violation(x, c + H @ x, lam * FACTORS, LOWER, UPPER) < 1e-9


@pytest.mark.parametrize("l2_ratio", [None, 3])
def test_sweeps_give_a_slope_of_zero_in_a_free_coordinate(l2_ratio):
    """They work in float32, so that takes a product and a step of its own."""
    panel, weights = as_matrix(np.asfortranarray(A)).panel(None, None, False, 1), np.full(200, 1 / 200)
    solver = solver_on(
        np.arange(N),
        l2_ratio,
        LaneSweeps(WeightedGram(panel, weights), LaneCopy([panel], weights, ONES, ONES, False), None),
    )
    # A step that is too long for a proof is rough, so the second is judged.
    points, gradients, _ = solver.steps(
        np.zeros((N, LANES)), np.ones(LANES), C[:, None].repeat(LANES, axis=1), LAMS
    )
    steps, _, proofs = solver.steps(points, np.ones(LANES), gradients, LAMS)
    for y, d, lam, curvature in zip((points + steps).T, steps.T, LAMS, proofs[:, 3], strict=True):
        slopes = C + H @ y + (l2_ratio or 0) * lam * FACTORS * y
        assert violation(y, slopes, lam * FACTORS, LOWER, UPPER) < 1e-4
        assert y[0] == LOWER[0] or abs(slopes[0]) < 1e-15
        assert_allclose(curvature, d @ H @ d)


def test_the_working_set_follows_the_slopes():
    gradients, index = random.normal(size=(N, LANES)) / 100, np.arange(0, N, 3)
    scores = PENALTY.scores(gradients, LAMS[:5])
    assert_allclose(scores, abs(gradients[:, :5] / LAMS[:5]).max(axis=1))
    outside, nonzeros = np.setdiff1d(np.arange(N), index), np.flatnonzero((index % 2 == 1) | (index == 0))
    near = survey(PENALTY, index, scores, 0.2)[0]
    clearance = selection.clearance(PENALTY, index, scores, 2 * ONES)
    assert near.tolist() == outside[scores[outside] > 0.2 * FACTORS[outside]].tolist()
    kept = np.union1d(index[nonzeros], index[scores[index] > 0.1 * FACTORS[index]])
    assert select(PENALTY, index, nonzeros, near, scores, 0.1, N, N)[0].tolist() == sorted([*kept, *near])
    assert select(PENALTY, index, nonzeros, near[:0], scores, 0.1, N, N)[0] is None
    assert_allclose(clearance, ((FACTORS - scores)[outside] / 2).min())


def test_only_coordinates_that_are_read_get_new_scores():
    bounds, read, gradients = 2 * random.random(N), np.array([0, 3, 7, 8]), random.normal(size=(N, LANES))
    scores, exact = (
        PENALTY.scores(gradients[read], LAMS, 0.3, read, bounds.copy()),
        PENALTY.scores(gradients, LAMS, 0.3),
    )
    unread = np.setdiff1d(np.arange(N), read)
    assert (scores[read] == exact[read]).all() and (scores[unread] == bounds[unread]).all()
    scores[4] = np.nan
    near = survey(PENALTY, read, scores, 9)[0]
    clearance = selection.clearance(PENALTY, read, scores, ONES)
    assert near.tolist() == [4] and clearance == -np.inf


@pytest.mark.parametrize("is_final", [False, True])
@pytest.mark.parametrize("gap", [0.0, np.inf])
def test_no_proof_holds_where_the_allowance_is_infinite(gap, is_final):
    """Sweeps on a subproblem without a minimizer leave such a one."""
    assert not STANDARD.accepts(gap, np.inf, np.inf, 0.0, is_final)
