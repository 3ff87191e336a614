"""Sweeps in lanes, and the parts of a lane's proof that read rows, against dense Hessians."""

from dataclasses import replace

import numpy as np
import pytest
from losses import build, responses
from numpy.testing import assert_allclose
from support import LAYOUTS, as_if_large, violation

import farsa
from farsa._kernels.lanes import LaneSolver
from farsa._kernels.panel import LANES
from farsa._kernels.standard import Standard
from farsa._models import multinomial
from farsa._models.lane_hessian import Shared
from farsa._penalty.l1 import Penalty
from farsa._protocol import Floor
from farsa._solver.continuation import Continuation
from farsa._solver.curvature import Curvature
from farsa._solver.newton import Newton

NAMES = ["LeastSquares", "Logistic", "Poisson", "Multinomial", "Cox"]
LAMS = np.geomspace(0.02, 0.01, LANES)


def setting(name, layout, intercept, n_rows=203):
    """Some rows have no weight, and the number of columns fills no bundle."""
    random = np.random.default_rng(1)
    X = (
        (random.normal(size=(n_rows, 23)) + 1)
        * (random.random((n_rows, 23)) < 0.5)
        * np.geomspace(0.1, 10, 23)
    )
    y, weights = responses(name, X[:, 9] - X[:, 12], random), random.integers(3, size=n_rows)
    options = {"sample_weight": weights, "intercept": intercept and name != "Cox"}
    evaluator = build(name, LAYOUTS[layout](X), y, **options)._open(1)[0]
    x = evaluator.origin + 0.02 * random.normal(size=len(evaluator.scale)) / evaluator.scale
    value, state = evaluator.evaluate(x)
    return evaluator, x, value, evaluator.gradient(state, None)


def penalty_of(evaluator, l2_ratio, boxed):
    lams = evaluator.scale * (np.arange(len(evaluator.scale)) < len(evaluator.scale) - evaluator.n_intercepts)
    ends = np.where(lams > 0, 0.09 / evaluator.scale if boxed else np.inf, np.inf)
    return Penalty(lams, evaluator.scale, None, -ends, ends, l2_ratio * lams**2 if l2_ratio else None)


@pytest.mark.parametrize(("l2_ratio", "boxed"), [(0, False), (5, False), (0, True)])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", NAMES)
def test_one_solve_reaches_the_minimum(name, layout, intercept, l2_ratio, boxed):
    evaluator, x, _, gradient = setting(name, layout, intercept)
    penalty = penalty_of(evaluator, l2_ratio, boxed).times(0.04)
    minimizer, matrix = (hessian := evaluator.hessian(x, None)).sweeps(penalty, True), hessian.matrix(np.inf)
    minimizer.set_ridge(ridge := penalty.ridge(0.0))
    d = minimizer.solve(penalty.subproblem(x, gradient, False), 1e-9)
    if evaluator.n_intercepts > 1:  # f ignores a shift of all intercepts, but its matrix does not.
        d[-evaluator.n_intercepts :] -= d[-evaluator.n_intercepts :].mean()
    y, scale = np.where(abs(x + d) < 1e-15, 0, x + d), evaluator.scale
    y = np.where(np.isclose(abs(y), penalty.upper, 1e-12, 0), np.copysign(penalty.upper, y), y)
    slopes = (gradient + matrix @ d + ridge * y) / scale
    assert violation(y, slopes, penalty.lam / scale, penalty.lower, penalty.upper) < 1e-5
    assert y.any() and not (intercept and y.all())
    assert (abs(y) == penalty.upper).any() == boxed


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", NAMES)
def test_each_lane_gets_its_own_step_and_exact_slopes(name, layout):
    evaluator, x, value, gradient = setting(name, layout, True)
    base, hessian = penalty_of(evaluator, 5, False), evaluator.hessian(x, None)
    arguments = base, evaluator.magnitudes, Standard(1e-12, 1e-12), Floor(-1e3), 2e-13, True
    solver, matrix = LaneSolver(hessian.sweeps(base, True), *arguments), hessian.matrix(np.inf)
    points, gradients = (v[:, None].repeat(LANES, axis=1) for v in (x, gradient))
    steps, slopes, _ = solver.steps(points, np.full(LANES, value), gradients, LAMS[:6])
    assert_allclose(slopes, gradients + matrix @ steps, atol=1e-11)
    assert not steps[:, 6:].any() and abs(slopes[base.lam == 0, :6]).max(initial=0) < 1e-14
    for d, own, lam in zip(steps.T, slopes.T, LAMS[:6], strict=False):
        own = (own + lam * base.l2_rates * (x + d)) / base.scale
        assert violation(x + d, own, lam * base.lam / base.scale, base.lower, base.upper) < 1e-4


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", NAMES)
def test_products_beyond_the_working_set(name, layout):
    evaluator, x, *_ = setting(name, layout, True)
    is_working = (np.arange(len(x)) % 3 == 0) | (np.arange(len(x)) >= len(x) - evaluator.n_intercepts)
    matrix, outside = evaluator.hessian(x * is_working, None).matrix(np.inf), np.flatnonzero(~is_working)[::2]
    evaluator.focus(index := np.flatnonzero(is_working))
    steps = np.random.default_rng(0).normal(size=(len(index), LANES))
    found = evaluator.hessian(x[index], None).beyond(steps, outside, np.inf)
    assert_allclose(found, matrix[np.ix_(outside, index)] @ steps, atol=1e-10)


def test_lanes_that_could_be_proven_wait_for_the_others_if_a_round_costs_little():
    evaluator, x, value, gradient = setting("LeastSquares", "F", True)
    base, hessian = penalty_of(evaluator, 0, False), evaluator.hessian(x, None)
    minimizer, standard = hessian.sweeps(base, True), Standard(1e-6, 1e-6)
    exact, solver = (
        LaneSolver(minimizer, base, evaluator.magnitudes, standard, Floor(0.0), 2e-13, is_quadratic)
        for is_quadratic in (True, False)
    )
    points, gradients = (v[:, None].repeat(LANES, axis=1) for v in (x, gradient))
    points[:, :2] += exact.steps(points, np.full(LANES, value), gradients, LAMS)[0][:, :2]
    values, state = evaluator.evaluate(points)

    def attempt(patience):
        before = minimizer.work
        proofs = solver.steps(points, values, evaluator.gradient(state, None), LAMS, patience)[2]
        return minimizer.work - before, list(solver.proven(proofs, dict.fromkeys(range(LANES), 0.5)))

    (work, proven), (less_work, waiting) = attempt(np.inf), attempt(0)
    assert proven == [0, 1] and less_work < work and not waiting


def test_sweeps_leave_out_only_the_rows_that_are_faint_in_all_their_columns():
    """The last column has only rows of little curvature, and the second to last one of them."""
    X = np.c_[np.ones(40), np.arange(40) < 11, np.arange(40) >= 30]
    offset = -20.0 * ((np.arange(40) == 10) | (np.arange(40) >= 30))
    evaluator = farsa.Poisson(LAYOUTS["csc"](X), np.ones(40), offset=offset)._open(1)[0]
    (hessian := evaluator.hessian(np.zeros(3), None)).sweeps(penalty_of(evaluator, 0, False), True)
    assert np.flatnonzero(hessian.weights == 0).tolist() == [10]


def test_a_row_that_has_drifted_far_spoils_no_bound_for_the_others():
    """The deficit of a turned tangent of exp has a closed form."""
    random = np.random.default_rng(0)
    X = np.c_[random.normal(size=(50, 2)), np.arange(50) == 0]
    evaluator = farsa.Poisson(X, np.ones(50))._open(1)[0]
    drifts = np.outer([0.02, 0.02, -4], np.ones(3))
    steps = np.outer([1e-3, -1e-3, 0], [1, -3, 1000])
    ratios = evaluator.hessian(np.zeros(3), None).close_ratios(drifts, steps, np.inf)
    means, changes = np.exp(X @ drifts[:, :2]), X @ steps[:, :2]
    deficits = ((means + changes) * np.log1p(changes / means) - changes).sum(axis=0)
    least = deficits / (changes**2).sum(axis=0)
    assert (least <= ratios[:2]).all() and (ratios[:2] < 1.5 * least).all() and ratios[2] == np.inf


@pytest.mark.parametrize("l2_ratio", [0, 2])
@pytest.mark.parametrize("name", NAMES)
def test_a_swept_path_equals_one_on_dense_hessians(name, l2_ratio, monkeypatch):
    random = np.random.default_rng(2)
    X = random.normal(size=(300, 150)) * (random.random((300, 150)) < 0.2)
    f = build(
        name, LAYOUTS["csr"](X), responses(name, X[:, :9].sum(axis=1) / 2, random), intercept=name != "Cox"
    )
    expected = farsa.path(f, l2_ratio=l2_ratio, min_ratio=0.1, options=farsa.Options(subproblem="direct"))
    as_if_large(monkeypatch, swept=True)
    driven, solve = [], Continuation._solve_next
    monkeypatch.setattr(Continuation, "_solve_next", lambda *given: driven.append(1) or solve(*given))
    found = farsa.path(f, l2_ratio=l2_ratio, min_ratio=0.1)
    assert found.success and len(driven) == 1
    assert (found.funs - found.gaps <= expected.funs).all()
    assert_allclose(found.funs, expected.funs, rtol=1e-6)


def at_lanes(name, layout, n_rows):
    """A loss with kinks, at points whose rows lie on different pieces; and its value and gradients there."""
    evaluator, x, *_ = setting(name, layout, True, n_rows)
    moves = np.random.default_rng(0).normal(size=len(x)) / evaluator.scale
    points = x[:, None] + 0.03 * moves[:, None] * np.linspace(0, 1, LANES)
    values, state = evaluator.evaluate(points)
    return evaluator, points, values, evaluator.gradient(state, None)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["Huber", "SquaredHinge"])
def test_each_lane_can_have_its_own_hessian(name, layout):
    evaluator, points, values, gradients = at_lanes(name, layout, 603)
    base, hessian = penalty_of(evaluator, 5, False), evaluator.hessian(points, None)
    arguments = base, evaluator.magnitudes, Standard(1e-12, 1e-12), Floor(0.0), 2e-13, True
    steps, slopes, _ = LaneSolver(hessian.sweeps(base, True), *arguments).steps(
        points, values, gradients, LAMS
    )
    nearby = evaluator.gradient(evaluator.evaluate(points + 1e-7 * steps)[1], None)
    assert_allclose(slopes, gradients + (nearby - gradients) / 1e-7, atol=1e-6)
    for y, own, lam in zip((points + steps).T, slopes.T, LAMS, strict=True):
        own = (own + lam * base.l2_rates * y) / base.scale
        assert violation(y, own, lam * base.lam / base.scale, base.lower, base.upper) < 1e-4


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["Huber", "SquaredHinge"])
def test_slack_variables_give_the_true_minimum_in_one_step(name, layout):
    evaluator, points, values, gradients = at_lanes(name, layout, 103)
    base, hessian = penalty_of(evaluator, 0, False), evaluator.hessian(points, None)
    weights = evaluator.rows.weights
    hessian.shared = Shared(0 * weights, np.flatnonzero(weights))
    arguments = base, evaluator.magnitudes, Standard(1e-12, 1e-12), Floor(0.0), 2e-13, True
    solver = LaneSolver(hessian.matrix(np.inf), *arguments)
    steps, slopes, _ = solver.steps(points, values, gradients, LAMS)
    assert_allclose(slopes, evaluator.gradient(evaluator.evaluate(points + steps)[1], None), atol=1e-10)
    for y, own, lam in zip((points + steps).T, slopes.T, LAMS, strict=True):
        assert violation(y, own, lam * base.lam) < 1e-9


@pytest.mark.parametrize("astray", [0, LANES - 1])
def test_slack_variables_own_up_to_the_digits_that_a_stray_lane_costs_them(astray):
    evaluator, points, values, gradients = at_lanes("Huber", "F", 103)
    base, weights = penalty_of(evaluator, 0, False), evaluator.rows.weights
    hessian = evaluator.hessian(points * np.where(np.arange(LANES) == astray, 1e13, 1), None)
    hessian.shared = Shared(0 * weights, np.flatnonzero(weights))
    arguments = base, evaluator.magnitudes, Standard(1e-12, 1e-12), Floor(0.0), 2e-13, True
    steps, slopes, proofs = LaneSolver(hessian.matrix(np.inf), *arguments).steps(
        points, values, gradients, LAMS
    )
    errors = abs(slopes - evaluator.gradient(evaluator.evaluate(points + steps)[1], None))
    assert (np.einsum("jk,jk->k", errors, abs(points + steps)) <= proofs[:, 2]).all()


@pytest.mark.parametrize("name", ["Huber", "SquaredHinge"])
def test_a_row_that_would_pass_its_kink_spoils_the_proof(name):
    evaluator, points, *_ = at_lanes(name, "F", 203)
    (hessian := evaluator.hessian(points, None)).sweeps(penalty_of(evaluator, 0, False), True)
    ratios = hessian.deficit_ratios(0 * points, points * np.geomspace(1e-9, 10, LANES))[0]
    assert 0.5 <= ratios[0] < 1.2 and ratios[-1] == np.inf


@pytest.mark.parametrize(("share", "l2_ratio"), [(0, 0), (0.3, 0), (0, 2)])
@pytest.mark.parametrize(
    ("name", "layout"),
    [("LeastSquares", "csc"), ("Logistic", "csr"), ("Cox", "F"), ("Huber", "F"), ("Huber", "csc")],
)
def test_groups_are_swept_in_lanes(name, layout, share, l2_ratio, monkeypatch):
    random = np.random.default_rng(2)
    X = random.normal(size=(400, 90)) * (random.random((400, 90)) < 0.3)
    f = build(
        name, LAYOUTS[layout](X), responses(name, X[:, :9].sum(axis=1) / 2, random), intercept=name != "Cox"
    )
    options = {
        "groups": farsa.Groups(np.arange(90) % 13, l1_ratio=share),
        "l2_ratio": l2_ratio,
        "min_ratio": 0.1,
    }
    expected = farsa.path(f, n_lams=40, options=farsa.Options(subproblem="direct"), **options)
    as_if_large(monkeypatch, swept=True)
    driven, solve = [], Continuation._solve_next
    monkeypatch.setattr(Continuation, "_solve_next", lambda *given: driven.append(1) or solve(*given))
    found = farsa.path(f, n_lams=40, tol=1e-8, **options)
    assert found.success and len(driven) <= 2
    assert (found.funs - found.gaps <= expected.funs).all()
    assert_allclose(found.funs, expected.funs, rtol=1e-6)


@pytest.mark.parametrize(
    ("layout", "intercept", "share", "l2_ratio", "free"),
    [
        ("csc", True, 0, 0, 0),
        ("csc", True, 0, 1, 0),
        ("C", True, 0.3, 0, 0),
        ("C", True, 0, 0, 2),
        ("F", False, 0, 0, 2),
    ],
)
def test_groups_of_all_classes_are_swept_in_lanes(layout, intercept, share, l2_ratio, free, monkeypatch):
    """Without a ridge, a free column's coefficients could all move alike, which only the driver allows."""
    random = np.random.default_rng(2)
    X = (random.normal(size=(301, 40)) + 1) * (random.random((301, 40)) < 0.3) * np.geomspace(0.3, 3, 40)
    y = (X[:, ::8] + random.gumbel(size=(301, 5))).argmax(axis=1)
    weights = random.integers(3, size=301)
    f = farsa.Multinomial(LAYOUTS[layout](X), y, sample_weight=weights, intercept=intercept)
    groups = farsa.Groups(np.tile(np.arange(40) % 17, 5), np.arange(17) >= free, share)
    options = {"groups": groups, "l2_ratio": l2_ratio, "l2": free / 100}
    expected = farsa.path(f, n_lams=40, min_ratio=0.05, options=farsa.Options(subproblem="direct"), **options)
    as_if_large(monkeypatch, swept=True)
    driven, copies, solve, copy = [], [], Continuation._solve_next, multinomial.ClassCopy
    monkeypatch.setattr(Continuation, "_solve_next", lambda *given: driven.append(1) or solve(*given))
    monkeypatch.setattr(multinomial, "ClassCopy", lambda *given: copies.append(1) or copy(*given))
    found = farsa.path(f, expected.lams, tol=1e-8, **options)
    assert found.success and len(driven) <= 2 < len(copies)
    assert (found.funs - found.gaps <= expected.funs).all()
    assert_allclose(found.funs, expected.funs, rtol=1e-6)


def test_sweeps_keep_their_digits_where_classes_are_nearly_certain(monkeypatch):
    """Rare levels separate the rows, so most chances end within a millionth of 0 or 1."""
    random = np.random.default_rng(0)
    X = np.hstack([np.eye(25)[random.integers(25, size=160)] for _ in range(4)])
    f = farsa.Multinomial(LAYOUTS["csc"](X), random.integers(4, size=160), intercept=True, standardize=True)
    as_if_large(monkeypatch, swept=True)
    driven, solve = [], Continuation._solve_next
    monkeypatch.setattr(Continuation, "_solve_next", lambda *given: driven.append(1) or solve(*given))
    assert farsa.path(f, n_lams=130, min_ratio=1e-4, tol=1e-6).success
    assert len(driven) <= 2


def test_rare_columns_and_the_intercepts_do_not_hold_up_a_single_solve(monkeypatch):
    """A row's only column may take a huge step, and sweeps leave slopes in the intercepts."""
    iterations, solves, solve, options = 0, [], Newton.solve_closely, farsa.Options(subproblem="cd")
    monkeypatch.setattr(Newton, "solve_closely", lambda *given: solves.append(1) or solve(*given))
    for random in map(np.random.default_rng, range(4)):  # Rounding can double the counts of any one.
        X = LAYOUTS["csc"](random.random((600, 900)) * (random.random((600, 900)) < 0.003))
        f = farsa.Multinomial(X, random.integers(8, size=600), intercept=True, standardize=True)
        found = farsa.minimize(f, None, 0.05 * farsa.lam_max(f), tol=1e-6, options=options)
        assert found.success
        iterations += found.nit
    assert iterations < 120 and len(solves) < 45


def test_only_a_clipped_loss_gets_slack_variables():
    evaluator, points, *_ = at_lanes("Huber", "F", 103)
    assert (hessian := evaluator.hessian(points, None)).n_slacks and hessian.matrix_cost(np.inf) < np.inf
    evaluator.loss = replace(evaluator.loss, is_clipped=False)
    assert hessian.matrix_cost(np.inf) == np.inf


def test_a_column_that_all_classes_use_is_levelled_at_once():
    """Only the l2 term decides its level, so sweeps alone would take thousands of visits."""
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 3))
    y = (X @ random.normal(size=(3, 4)) + random.gumbel(size=(400, 4))).argmax(axis=1)
    f, options = farsa.Multinomial(X, y), {"lam": 1e-5, "l2": 1e-6}
    best = farsa.minimize(f, tol=1e-13, **options).x
    evaluator, x = f._open(1)[0], best + 0.5
    penalty = Penalty(np.full(12, 1e-5), evaluator.scale, np.full(12, 1e-6), None, None, None)
    minimizer = evaluator.hessian(x, None).sweeps(penalty, True)
    minimizer.set_ridge(penalty.ridge(0.0))
    assert_allclose(x + minimizer.solve(penalty.subproblem(x, f.gradient(x), False), 1e-3), best, atol=0.02)
    assert minimizer.work < 30


@pytest.mark.parametrize("l2_ratio", [0, 0.1])
def test_wide_groups_with_a_common_factor_take_few_sweeps(l2_ratio, monkeypatch):
    """Their rays are nearly parallel. So whole groups in turn crawl, and a move past an origin looks good."""
    random = np.random.default_rng(0)
    X = random.normal(size=(150, 2000)) + 3 * random.normal(size=(150, 1))
    z = X[:, :100] @ random.normal(size=100)
    f = farsa.LeastSquares(X, z / z.std() + random.normal(size=150), intercept=True)
    as_if_large(monkeypatch, swept=True)
    sweeps, note = [], Curvature.note
    monkeypatch.setattr(Curvature, "note", lambda own, work: sweeps.append(work) or note(own, work))
    options = {"groups": np.arange(2000) // 100, "tol": 1e-6}
    path = farsa.path(f, l2_ratio=l2_ratio, min_ratio=1e-3, **options)
    assert path.success and 0 < sum(sweeps) < 1500
    alone = farsa.minimize(f, None, path.lams[-1], l2=l2_ratio * path.lams[-1], **options)
    assert alone.success and alone.fun == pytest.approx(path.funs[-1], rel=1e-6)


def test_one_solve_goes_on_sweeping_after_a_subproblem_without_a_minimum(monkeypatch):
    """An event with next to no exposure has a slope but no curvature, and wide data can move it alone."""
    random = np.random.default_rng(0)
    X = random.normal(size=(150, 6000))
    f = farsa.Cox(X, random.exponential(np.exp(-X[:, :40].sum(axis=1) / 4)), random.random(150) < 0.7)
    groups, methods, use = np.arange(6000) // 40, [], Curvature.use
    monkeypatch.setattr(Curvature, "use", lambda own, matrix: methods.append(own.method) or use(own, matrix))
    assert farsa.minimize(f, None, 0.03 * farsa.lam_max(f, groups=groups), groups=groups).success
    assert methods[:8].count("cd") >= 6
