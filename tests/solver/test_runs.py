"""The quadratic model of a run of points, judged by its optimality conditions."""

import numpy as np
from numpy.testing import assert_allclose
from support import violation

from farsa._kernels.faces import FaceSearch, MovingHessian
from farsa._kernels.panel import LANES
from farsa._kernels.runs import RunModel
from farsa._kernels.selection import clearance, in_doubt, pulls, working_set
from farsa._penalty.l1 import L1Penalty

random = np.random.default_rng(0)
A, N = random.normal(size=(200, 90)) + 0.5, 90
H, C = A.T @ A / 200, A.T @ random.normal(size=200) / 200
FACTORS, LOWER, UPPER = np.r_[0, random.uniform(0.5, 2, N - 1)], np.full(N, -0.05), np.full(N, np.inf)
PENALTY, ONES = L1Penalty(FACTORS, np.ones(N), None, LOWER, UPPER), np.ones(N)
STANDARD = {
    "aim": 1e-8,
    "tol": 1e-8,
    "floor": 0.0,
    "noise": 4e-15,
    "matrix_error": 2e-13,
    "is_quadratic": True,
}
LAMS = np.geomspace(0.1, 0.02, LANES)


def model_on(index, l2_factors=None, hessian=None):
    solver = FaceSearch(hessian or MovingHessian(H[np.ix_(index, index)]))
    rates = None if l2_factors is None else (l2_factors * FACTORS)[index]
    return RunModel(solver, PENALTY.take(index), FACTORS[index], rates, ONES[index], STANDARD)


def test_trace_with_a_ridge_that_follows_lam():
    rows, (funs, gaps, slacks) = model_on(np.arange(N), 3 * ONES).trace(np.zeros(N), 1.0, C, LAMS)
    for x, lam, fun in zip(rows, LAMS, funs, strict=True):
        l2 = 3 * lam * FACTORS
        assert violation(x, C + H @ x + l2 * x, lam * FACTORS, LOWER, UPPER) < 1e-9
        assert_allclose(fun, 1 + C @ x + x @ H @ x / 2 + lam * FACTORS @ abs(x) + l2 @ x**2 / 2)
    assert (gaps < 1e-8).all() and (slacks >= 0).all()


def test_the_factor_follows_a_change_of_coordinates():
    old, points, gradients = np.arange(60), np.zeros((60, LANES)), C[:, None].repeat(LANES, axis=1)
    model = model_on(old)
    model.test(points, np.ones(LANES), gradients[old], LAMS)
    for index in np.r_[0, 5:70], np.r_[0, 5:N], np.r_[0:3, 20:N], np.r_[0:12, 20:40, 55:N], np.r_[0:N:2]:
        places = np.where(np.isin(index, old), old.searchsorted(index), -1)
        model = model_on(
            index, None, model.solver.hessian.moved(places, H[np.ix_(index, index[places < 0])], 1e-13)
        )
        steps, report = model.test(np.zeros((len(index), LANES)), np.ones(LANES), gradients[index], LAMS)
        old, block = index, H[np.ix_(index, index)]
        for d, lam, curvature in zip(steps.T, LAMS, report[3], strict=True):
            assert violation(d, C[index] + block @ d, lam * FACTORS[index], LOWER[index], UPPER[index]) < 1e-9
            assert_allclose(curvature, d @ block @ d)


def test_predictions_are_exact_if_the_gradient_drifts_as_a_parabola():
    def drift(lams):
        return C[:, None] + 0.01 * np.outer(np.cos(np.arange(N)), np.log(lams) ** 2)

    points, new = random.random((N, LANES)), np.array([0.015, 0.01])
    steps = random.random((N, LANES))
    found = model_on(np.arange(N)).advance(points, drift(LAMS) + H @ points, LAMS, steps, [6], new, 3)
    assert_allclose(found[:, 0], (points + steps)[:, 6])
    for x, c, lam in zip(found.T[1:], drift(new).T, new, strict=False):
        assert violation(x, c + H @ x, lam * FACTORS, LOWER, UPPER) < 1e-9


def test_the_working_set_follows_the_slopes():
    gradients, index = random.normal(size=(N, LANES)) / 100, np.arange(0, N, 3)
    pulls(PENALTY, gradients, LAMS[:5], 0, None, scores := np.empty(N))
    assert scores[0] == np.inf
    assert_allclose(scores[1:], abs(gradients[1:, :5] / LAMS[:5]).max(axis=1) / FACTORS[1:])
    points = np.outer(index % 2, np.arange(LANES) == 3).astype(float)
    chosen, places, table = working_set(index, points, scores, 0.2, 0.1, 7)
    outside = np.setdiff1d(np.arange(N), index)
    kept = index[(index % 2 == 1) | (scores[index] > 0.1)]
    assert chosen.tolist() == sorted([*kept, *outside[scores[outside].argsort()[-7:]]])
    assert (index[places[places >= 0]] == kept).all()
    assert (table[places >= 0] == points[places[places >= 0]]).all() and not table[places < 0].any()
    assert working_set(index, points, scores, 9, 0.1, 7) is None
    assert_allclose(
        clearance(PENALTY, index, scores, 2 * ONES), ((1 - scores[outside]) * FACTORS[outside] / 2).min()
    )


def test_only_coordinates_in_doubt_get_new_scores():
    bounds, working, gradients = 2 * random.random(N), np.array([0, 7, 8]), random.normal(size=(N, LANES))
    bounds[[3, 4, 7]] = np.nan, np.inf, 0
    read = in_doubt(PENALTY, scores := bounds.copy(), working, 0.9)
    assert read.tolist() == sorted({0, 3, 4, 7, 8, *np.flatnonzero(bounds > 0.9 * FACTORS)})
    pulls(PENALTY, gradients[read], LAMS, 0.3, read, scores)
    pulls(PENALTY, gradients, LAMS, 0.3, None, exact := np.empty(N))
    unread = np.setdiff1d(np.arange(N), read)
    assert (scores[read] == exact[read]).all() and (scores[unread] == bounds[unread] / FACTORS[unread]).all()
