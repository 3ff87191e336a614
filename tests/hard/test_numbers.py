"""Numbers that have broken other l1 solvers."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from losses import DELTA, NAMES, OWN, Own, Twin, build, responses
from numpy.testing import assert_allclose
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import expit, logsumexp, softmax, xlogy
from support import classification, logistic_gradient, logistic_value, shrink, violation

import farsa

X, labels = classification(150, 10)
each_loss = pytest.mark.parametrize("name", NAMES + OWN)
each_wrap = pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])


def written(*names):
    """These as built-in losses, and those that the tests have as a user's too."""
    return pytest.mark.parametrize("name", [*names, *(own for own in OWN if own in names)])


def data(name):
    return responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))


def solve(objective, lam, x0=None, **arguments):
    result = farsa.minimize(objective, x0, lam, **arguments)
    assert result.success, result.message
    return result


@written("Logistic")
def test_separable(name):
    assert solve(build(name, [[1], [-1]], [1, -1]), 0.01).x == pytest.approx([np.log(99)], rel=1e-5)


@written("Logistic")
def test_huge_lam_leaves_the_log_odds(name):
    x = solve(build(name, X[:10], [1] * 7 + [-1] * 3, intercept=True), 1e30).x
    assert not x[:-1].any()
    assert x[-1] == pytest.approx(np.log(7 / 3), rel=1e-9)


def test_equal_columns():
    column = np.arange(1.0, 5)
    assert solve(farsa.LeastSquares(np.c_[column, column], 2 * column), 0.1).x.sum() == pytest.approx(
        2 - 0.1 / 7.5
    )


@each_loss
@pytest.mark.parametrize("factor", [1, 1.5])
def test_lam_at_or_above_its_largest_useful_value(name, factor):
    twin = Twin(name, X, data(name))
    assert not solve(build(name, X, data(name)), factor * abs(twin(np.zeros(twin.size))[1]).max()).x.any()


@pytest.mark.parametrize("loss", [farsa.LeastSquares, farsa.Huber])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("lam", [0, 0.1])
def test_y_all_zero(loss, intercept, lam):
    assert not solve(loss(X, np.zeros(150), intercept=intercept), lam, np.ones(10 + intercept)).x.any()


@each_loss
@each_wrap
def test_columns_far_from_centred_and_scales_far_apart(name, wrap):
    scales, y = np.geomspace(1e-9, 1e9, 10), data(name)
    plain = solve(build(name, X, y, intercept=True), 0.01, tol=1e-8)
    lam = np.tile(0.01 * scales, Twin(name, X, y).outputs)
    hard = solve(build(name, wrap((X + 1e5) * scales), y, intercept=True), lam, tol=1e-8)
    assert hard.fun == pytest.approx(plain.fun, rel=1e-7)
    assert hard.nit <= plain.nit + 6


@pytest.mark.parametrize("x_unit", [1e-100, 1e-3, 1e100])
@pytest.mark.parametrize("y_unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("subproblem", ["cg", "cd", "direct"])
def test_other_units(x_unit, y_unit, subproblem):
    y, options = data("LeastSquares"), farsa.Options(subproblem=subproblem)
    plain = solve(farsa.LeastSquares(X, y, intercept=True), 0.1).x
    x = solve(
        farsa.LeastSquares(X * x_unit, y * y_unit, intercept=True), 0.1 * x_unit * y_unit, options=options
    ).x
    assert_allclose(np.r_[x[:-1] * x_unit, x[-1]] / y_unit, plain, atol=1e-5)


@each_loss
@pytest.mark.parametrize("unit", [1e100, 1e-200, 1e-300])
def test_entries_near_the_ends_of_the_range(name, unit):
    y = data(name)
    plain, result = solve(build(name, X, y), 0.01), solve(build(name, X * unit, y), 0.01 * unit)
    assert result.fun == pytest.approx(plain.fun, rel=1e-6)
    assert_allclose(result.x * unit, plain.x, atol=5e-3)


def test_a_coefficient_that_would_overflow():
    with pytest.raises(ValueError, match="so small that its coefficient overflows; rescale it"):
        farsa.minimize(farsa.Logistic(X * 1e-320, labels), None, 0)


@written("Logistic")
def test_margins_beyond_1000(name):
    outliers, y = (
        np.r_[X, 1e4 * X[:5]],
        np.r_[labels, np.sign(X[:5] @ solve(farsa.Logistic(X, labels), 0.01).x)],
    )
    x = solve(build(name, outliers, y), 0.01).x
    assert abs(outliers @ x).max() > 1000
    assert violation(x, logistic_gradient(outliers, y, x), 0.01) < 1e-5
    offset = np.r_[2000, -2000, np.zeros(148)]
    x = solve(build(name, X, labels, offset=-offset * labels), 0.01).x
    assert violation(x, Twin("Logistic", X, labels, offset=-offset * labels)(x)[1], 0.01) < 1e-4


@each_loss
@each_wrap
@pytest.mark.parametrize("options", [{"intercept": True}, {"standardize": True}])
def test_empty_and_constant_columns(name, wrap, options):
    padded, y = np.c_[np.zeros(150), np.full(150, 0.1), X], data(name)
    outputs = Twin(name, X, y).outputs
    lam = np.tile(np.r_[0, 0.01 * ("standardize" in options), np.full(10, 0.01)], outputs)
    result = solve(
        build(name, wrap(padded), y, **options),
        lam,
        np.full(Twin(name, padded, y, intercept="intercept" in options).size, 1e-3),
    )
    assert not result.x[: 12 * outputs].reshape(outputs, 12)[:, :2].any()
    assert result.fun == pytest.approx(solve(build(name, X, y, **options), 0.01).fun, rel=1e-6)


@each_loss
def test_lam_zero_everywhere_or_infinite_on_some_columns(name):
    y = data(name)
    twin = Twin(name, X[:, :4], y)
    result = solve(build(name, X, y), np.tile(np.r_[np.zeros(4), np.full(6, np.inf)], twin.outputs))
    W = result.x.reshape(twin.outputs, 10)
    assert not W[:, 4:].any()
    assert abs(twin(W[:, :4].ravel())[1]).max() < 1e-3
    assert result.fun == pytest.approx(solve(build(name, X[:, :4], y), 0).fun, rel=1e-6)


def test_an_exact_fit():
    x = np.linspace(-1, 1, 10)
    assert_allclose(solve(farsa.LeastSquares(X, X @ x), 0).x, x, atol=1e-9)


separable = np.sign(X @ np.arange(10) + 1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        {"f_obj": farsa.Logistic(X, separable), "lam": 0},
        {"f_obj": farsa.Logistic([[1], [-1]], [1, -1]), "lam": 0},
        {"f_obj": farsa.Logistic([[1], [-1]], [1, -1]), "x0": [1000], "lam": 0},
        {"f_obj": farsa.Multinomial(X, X[:, :3].argmax(axis=1), intercept=True), "lam": 0},
        {"f_obj": farsa.Cox([[3], [2], [1]], [1, 2, 3], [1, 1, 1]), "lam": 0},
        {"f_obj": farsa.Poisson(X, np.zeros(150), intercept=True), "lam": 0.1},
        {"f_obj": build(Own("Logistic"), X, separable), "lam": 0},
        {"f_obj": build(Own("Logistic", 2), [[1], [-1]], [1, -1]), "x0": [1000], "lam": 0},
        {"f_obj": build(Own("Poisson"), X, np.zeros(150), intercept=True), "lam": 0.1},
        {"f_obj": farsa.RowLoss(X, labels, lambda z, y: (y * z, y)), "lam": 0.01},
        {"f_obj": farsa.Quadratic([[1, 0], [0, 0]], [1, 2]), "lam": 1},
        {"f_obj": farsa.Quadratic([[1, 1], [1, 1]], [1, -1]), "lam": 0.5},
        {"f_obj": np.sum, "x0": np.zeros(3), "jac": np.ones_like, "lam": 0.5},
        {"f_obj": np.sum, "x0": np.ones(3), "jac": np.ones_like, "hessp": lambda x, v: 0 * v, "lam": 0.5},
        {
            "f_obj": lambda x: logistic_value(X, separable, x),
            "x0": np.zeros(10),
            "jac": lambda x: logistic_gradient(X, separable, x),
            "lam": 0,
        },
    ],
)
def test_no_minimizer(arguments):
    result = farsa.minimize(**{"x0": None} | arguments)
    assert (result.success, result.status) == (False, 4)
    assert "no minimizer" in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("lam", [1e-6, 1e-10, 1e-14, 1e-20, 1e-30])
def test_tiny_lam_with_more_columns_than_rows(lam):
    """As lam falls, F / lam tends to the least l1 norm of an exact fit, which is a linear program."""
    from scipy.optimize import linprog

    A, y = classification(20, 60)
    result = farsa.minimize(farsa.LeastSquares(A, y), None, lam)
    least = linprog(np.ones(120), A_eq=np.c_[A, -A], b_eq=y).fun
    assert result.success or lam < 1e-6
    assert not result.success or result.fun / lam == pytest.approx(least, rel=1e-6 + 100 * lam)
    assert result.gap >= result.fun - lam * least


@each_loss
@pytest.mark.parametrize("tol", [1e-16, 0])
def test_a_tolerance_below_rounding_error(name, tol):
    objective = build(name, X, data(name))
    result = farsa.minimize(objective, None, 0.01, tol=tol)
    assert (result.success, result.status) == (False, 3)
    assert result.nit < 40
    assert result.gap < 1e-11
    assert result.fun <= solve(objective, 0.01).fun + 1e-15


@pytest.mark.parametrize("intercept", [False, True])
@written("Poisson")
def test_poisson_with_zero_counts_and_large_predictors(name, intercept):
    y = np.random.default_rng(0).poisson(np.exp(7 * X[:, 0])).astype(float)
    assert y.max() > 1e6
    assert (y == 0).sum() > 20
    x = solve(build(name, X, y, intercept=intercept), 0.1).x
    assert x[0] == pytest.approx(7, abs=0.02)
    assert (
        violation(x, Twin("Poisson", X, y, intercept=intercept)(x)[1], np.r_[[0.1] * 10, [0] * intercept])
        < 1e-6 * y.mean()
    )


@each_loss
@pytest.mark.parametrize("factor", [-1, 1e3, -1e12])
def test_a_start_far_away_or_with_every_sign_wrong(name, factor):
    objective = build(name, X, data(name), intercept=True)
    best = solve(objective, 0.01)
    assert solve(objective, 0.01, factor * best.x).fun == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("factor", [-1, 1e3])
def test_a_far_start_for_a_users_function(factor):
    best = solve(farsa.Logistic(X, labels), 0.01)
    result = solve(
        lambda x: logistic_value(X, labels, x),
        0.01,
        factor * best.x,
        jac=lambda x: logistic_gradient(X, labels, x),
    )
    assert result.fun == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("lam", [0, 0.5])
@pytest.mark.parametrize("start", [50, 300])
@pytest.mark.parametrize("hessp", [None, lambda x, v: np.cosh(x - 2) * v], ids=["gradient", "hessp"])
def test_a_start_where_f_is_astronomical(lam, start, hessp):
    """F falls by over a hundred orders of magnitude, and that is not an exact fit."""
    with np.errstate(over="ignore"):
        result = farsa.minimize(
            lambda x: np.cosh(x - 2).sum(), [start, 1], lam, jac=lambda x: np.sinh(x - 2), hessp=hessp
        )
    assert result.success
    assert result.x == pytest.approx([2 - np.arcsinh(lam)] * 2, abs=2e-3)


@pytest.mark.parametrize("lam", [0, 0.01])
@written("Poisson")
def test_an_offset_that_makes_f_astronomical_at_the_origin(name, lam):
    A, y = np.c_[X, np.ones(150)], data("Poisson")
    lams = np.r_[np.full(10, lam), 0]
    result = solve(build(name, A, y, offset=np.full(150, 100)), lams)
    assert result.fun == pytest.approx(solve(farsa.Poisson(A, y), lams).fun, rel=1e-6)


def test_a_flat_minimum_at_zero_is_a_minimum():
    assert abs(solve(lambda x: (x**4).sum(), 0, np.ones(3), jac=lambda x: 4 * x**3).x).max() < 1e-6


@pytest.mark.parametrize("lam", [1e-15, 1e-20, 1e-50])
@written("Logistic")
def test_separable_with_a_tiny_lam_has_a_minimizer(name, lam):
    result = farsa.minimize(build(name, [[1], [-1]], [1, -1]), None, lam)
    assert result.status in (0, 3)
    assert result.x == pytest.approx([-np.log(lam)], rel=1e-3)


@pytest.mark.parametrize("shape", [(150, 10), (40, 100)], ids=str)
@pytest.mark.parametrize("unit", [1e3, 1e7])
@written("Huber")
def test_huber_with_y_far_above_delta_is_least_absolute_deviations(name, shape, unit):
    from scipy.optimize import linprog

    A = classification(*shape)[0]
    y = A[:, :3].sum(axis=1) + np.random.default_rng(1).standard_t(3, len(A))
    costs = np.r_[np.full(2 * shape[1], 0.01), np.full(2 * len(y), 1 / len(y))]
    least = linprog(costs, A_eq=np.c_[A, -A, np.eye(len(y)), -np.eye(len(y))], b_eq=y).fun
    result = solve(build(name, A, DELTA * unit * y), DELTA * 0.01)
    assert unit * least - 0.5 <= result.fun / DELTA**2 <= unit * least * (1 + 1e-6)
    assert result.nit < 100


@each_loss
@each_wrap
def test_columns_whose_spread_is_in_their_last_digits(name, wrap):
    exact, y = np.round(X * 1024) / 1024, data(name)
    plain, remote = (solve(build(name, wrap(A), y, intercept=True), 0.01) for A in (exact, exact + 2.0**36))
    count = Twin(name, X, y).n_coefficients
    assert_allclose(remote.x[:count], plain.x[:count], atol=1e-3)
    assert Twin(name, exact + 2.0**36, y, intercept=True)(remote.x)[0] == pytest.approx(
        Twin(name, exact, y, intercept=True)(plain.x)[0], rel=1e-4
    )
    assert remote.nit <= plain.nit + 2


@pytest.mark.parametrize("outside", [np.inf, np.nan, -np.inf])
@pytest.mark.parametrize("hessp", [None, lambda x, v: v / (1 - x) ** 2])
def test_a_function_that_is_not_finite_everywhere(outside, hessp):
    def barrier(x):
        return -np.log(1 - x).sum() - 100 * x.sum() if x.max() < 1 else outside

    arguments = {"jac": lambda x: 1 / (1 - x) - 100, "hessp": hessp}
    assert_allclose(solve(barrier, 1, np.zeros(2), **arguments).x, 1 - 1 / 99, rtol=1e-4)
    with pytest.raises(ValueError, match="not finite at x0"):
        farsa.minimize(barrier, np.full(2, 2), 1, **arguments)


@pytest.mark.parametrize(
    "mistake", [lambda g: -g, lambda g: g / 2, lambda g: 3 * g, lambda g: g + 0.03, lambda g: g[::-1]]
)
@pytest.mark.parametrize("hess", [None, lambda x: X.T @ X / 600])
def test_a_wrong_gradient(mistake, hess):
    result = farsa.minimize(
        lambda x: logistic_value(X, labels, x),
        np.zeros(10),
        0.01,
        jac=lambda x: mistake(logistic_gradient(X, labels, x)),
        hess=hess,
    )
    assert (result.success, result.status, result.gap) == (False, 6, None)
    assert "gradient seems wrong" in result.message


@pytest.mark.parametrize(
    "derivatives", [{}, {"hess": lambda x: np.diag([2.0, -2])}, {"hessp": lambda x, v: v * [2, -2]}]
)
def test_negative_curvature(derivatives):
    result = farsa.minimize(
        lambda x: x[0] ** 2 - x[1] ** 2, [1, 1], 0.1, jac=lambda x: x * [2, -2], **derivatives
    )
    assert (result.success, result.status, result.gap) == (False, 7, None)
    assert "negative curvature" in result.message
    assert farsa.minimize(farsa.Quadratic([[1, 3], [3, 1]], [1, -1]), None, 0.1).status == 7


@pytest.mark.parametrize("unit", [1e-60, 1e-3, 1, 1e8, 1e60])
@pytest.mark.parametrize("size", [3, 200])
@pytest.mark.parametrize("form", ["gradient", "hessp", "hess", "Q", "operator Q"])
def test_f_that_is_zero_at_the_start(unit, size, form):
    c, identity = unit * np.random.default_rng(0).standard_normal(size), np.eye(size)
    derivatives = {"hessp": {"hessp": lambda x, v: v}, "hess": {"hess": lambda x: identity}}.get(form, {})
    if form.endswith("Q"):
        f_obj = farsa.Quadratic(identity if form == "Q" else aslinearoperator(identity), -c)
    else:
        f_obj, derivatives["jac"] = lambda x: (x @ x / 2 - c @ x, x - c), True
    result = solve(f_obj, unit / 10, np.zeros(size), **derivatives)
    assert result.fun == pytest.approx(-(shrink(c, unit / 10) ** 2).sum() / 2, rel=1e-6, abs=0)


def test_f_that_is_zero_by_cancellation_is_no_wrong_gradient():
    """Its rounding error is that of the constant, and not of its own size."""
    lam = 0.999 * abs(logistic_gradient(X, labels, np.zeros(10))).max()
    result = farsa.minimize(
        lambda x: (1e4 + logistic_value(X, labels, x)) - (1e4 + np.log(2)),
        np.zeros(10),
        lam,
        jac=lambda x: logistic_gradient(X, labels, x),
    )
    assert result.status in (0, 3)
    assert violation(result.x, logistic_gradient(X, labels, result.x), lam) < 1e-5


@pytest.mark.parametrize("sharpness", [1e2, 1e3])
@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize("seed", range(2))
def test_a_sharp_log_sum_exp_is_convex(sharpness, form, seed):
    """It lies within log(rows) / sharpness above the maximum, whose minimum is a linear program."""
    from scipy.optimize import linprog

    random = np.random.default_rng(seed)
    A, b = random.standard_normal((200, 30)), random.standard_normal(200)

    def chances(x):
        return softmax(sharpness * (A @ x - b))

    def hess(x):
        return sharpness * (A.T * chances(x) @ A - np.outer(chances(x) @ A, chances(x) @ A))

    result = solve(
        lambda x: logsumexp(sharpness * (A @ x - b)) / sharpness,
        0.01,
        np.zeros(30),
        jac=lambda x: chances(x) @ A,
        **{form: hess if form == "hess" else lambda x, v: hess(x) @ v},
    )
    bounds = [(0, None)] * 60 + [(None, None)]
    least = linprog(np.r_[np.full(60, 0.01), 1], np.c_[A, -A, -np.ones(200)], b, bounds=bounds).fun
    assert least <= result.fun <= least + np.log(200) / sharpness
    assert violation(result.x, chances(result.x) @ A, 0.01) < 1e-3 * np.sqrt(sharpness)


def test_a_hessian_of_the_wrong_sign_is_named():
    result = farsa.minimize(
        lambda x: (x - 1) @ (x - 1), np.zeros(3), 0.1, jac=lambda x: 2 * (x - 1), hessp=lambda x, v: -2 * v
    )
    assert result.status == 7


@pytest.mark.parametrize("factor", [1, 3, 40])
@pytest.mark.parametrize("spread", [0.1, 3, 30])
def test_efrons_terms_are_those_of_repeated_rows(factor, spread):
    y, weights = data("Cox")[:60], factor * (1 + np.arange(60) % 3)
    x = spread * np.linspace(-1, 1, 10)
    objective = build("CoxEfron", X[:60], y, sample_weight=weights, offset=X[:60] @ x)
    result = farsa.minimize(objective, None, np.inf)
    assert result.fun == pytest.approx(Twin("CoxEfron", X[:60], y, weights)(x)[0], rel=1e-13)
    if spread < 30:  # Beyond that, the Hessian is as good as zero.
        assert max(farsa.check_derivatives(objective, np.zeros(10)).values()) < 1e-6


@pytest.mark.parametrize("factor", [1e7, 1e15, 1e100])
def test_efron_with_huge_weights_is_the_limit_of_repeated_rows(factor):
    """A time's terms then become the integral of log(risk set - t * tied rows) over t in [0, 1]."""
    (time, event), weights = data("Cox").T, 1.0 + np.arange(150) % 3
    result = solve(build("CoxEfron", X, data("Cox"), sample_weight=factor * weights), 0.01, tol=1e-10)

    def limit(x):
        risks, total = weights * np.exp(X @ x), -(weights * event) @ (X @ x)
        for moment in np.unique(time[event == 1]):
            tied = (time == moment) & (event == 1)
            whole, rest = risks[time >= moment].sum(), risks[(time >= moment) & ~tied].sum()
            total += weights[tied].sum() * ((xlogy(whole, whole) - xlogy(rest, rest)) / (whole - rest) - 1)
        return total / weights.sum()

    gradient = np.array([limit(result.x + h) - limit(result.x - h) for h in 1e-5 * np.eye(10)]) / 2e-5
    assert violation(result.x, gradient, 0.01) < 1e-4


@pytest.mark.parametrize("shape", [(150, 10), (40_000, 10), (100, 300)], ids=str)
@pytest.mark.parametrize("intercept", [False, True])
@written("Huber")
def test_huber_outliers_far_beyond_delta(name, shape, intercept):
    """Beyond delta, their size changes only a constant."""
    A = classification(*shape)[0]
    y, outliers = A[:, 0] - A[:, 1] + np.sin(np.arange(len(A))), np.arange(len(A)) % 20 == 0
    x = solve(build(name, A, y + 1e8 * outliers, intercept=intercept), 0.02).x
    gradient = Twin("Huber", A, y + 1e3 * outliers, intercept=intercept)(x)[1]
    assert violation(x, gradient, np.r_[np.full(shape[1], 0.02), [0] * intercept]) < 2e-3


@written("Logistic", "SquaredHinge", "Poisson")
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.halved
def test_a_handful_of_positives_in_a_million_rows(name, n_threads):
    """Nearly all margins of the hinge then lie within 1e-5 of its kink, which a proof must not step over."""
    A = np.random.default_rng(0).standard_normal((1_000_000, 4))
    y = np.full(len(A), 0.0 if name == "Poisson" else -1)
    y[np.flatnonzero(A[:, 0] > 1)[:5]] = 1
    x = solve(build(name, A, y, intercept=True), 1e-6, n_threads=n_threads).x
    assert x[0] > 0
    assert abs(x - shrink(x - Twin(name, A, y, intercept=True)(x)[1], np.r_[[1e-6] * 4, 0])).max() < 2e-8


@pytest.mark.parametrize("loss", [farsa.Logistic, farsa.SquaredHinge, farsa.Multinomial])
@pytest.mark.parametrize("rates", [(0.2, 0.6), (0, 0.5), (0.25, 1)], ids=str)
def test_two_fractions_are_not_classes(loss, rates):
    with pytest.raises(ValueError, match=r"look like rates.*farsa\.Binomial"):
        loss(X, np.where(labels < 0, *rates))
    assert solve(loss(X, labels), 0.01).fun == solve(loss(X, np.where(labels < 0, 0.5, 1.5)), 0.01).fun


@pytest.mark.parametrize("form", ["operator", "gradient"])
def test_sparse_recovery_with_a_tiny_lam_takes_few_products(form):
    random, n, products = np.random.default_rng(1), 4096, []
    rows, truth = random.choice(n, 1024, replace=False), np.zeros(n)
    truth[random.choice(n, 80, replace=False)] = random.standard_normal(80)

    def forward(x):
        products.append(1)
        return dct(x, norm="ortho")[rows]

    def backward(r):
        products.append(1)
        return idct(np.bincount(rows, r, n), norm="ortho")

    y, history = forward(truth), []
    if form == "operator":
        f_obj, jac = farsa.LeastSquares(LinearOperator((1024, n), forward, backward, dtype=float), y), None
    else:
        f_obj, jac = lambda x: ((r := forward(x) - y) @ r / 2048, backward(r) / 1024), True
    result = solve(f_obj, 1e-8, np.zeros(n), jac=jac, callback=history.append)
    assert len(products) < 300
    assert_allclose(result.x, truth, atol=1e-3)
    assert [state.nit for state in history] == list(range(1, result.nit + 1))
    for state in history:
        assert state.fun == pytest.approx(
            np.mean((forward(state.x) - y) ** 2) / 2 + 1e-8 * abs(state.x).sum()
        )


@pytest.mark.parametrize("with_hessian", [False, True])
def test_a_flat_coordinate_whose_slope_barely_passes_lam(with_hessian):
    """It goes so far that f falls by many times its size."""
    curvatures, c = np.array([1, 1e-12]), np.array([3, 1 + 1e-7])
    result = farsa.minimize(
        lambda x: curvatures @ (x * x) / 2 - c @ x,
        np.zeros(2),
        1,
        jac=lambda x: curvatures * x - c,
        hess=(lambda x: np.diag(curvatures)) if with_hessian else None,
    )
    assert result.success
    assert result.fun == pytest.approx(-((c - 1) ** 2 / curvatures).sum() / 2, rel=1e-6)


@pytest.mark.parametrize("with_hessian", [False, True])
def test_a_free_coordinate_of_a_users_function_that_separates_some_rows(with_hessian):
    """F tends to the minimum for the other rows, and no proof exists."""
    A = np.c_[np.arange(150) < 10, X] * np.c_[labels, np.ones((150, 10))]

    def hess(x):
        return A.T * (expit(A @ x) * expit(-A @ x)) @ A / 150

    result = solve(
        Twin("Logistic", A, labels),
        np.r_[0, np.full(10, 0.01)],
        np.zeros(11),
        jac=True,
        hess=hess if with_hessian else None,
    )
    others = solve(farsa.Logistic(X[10:], labels[10:]), 0.01 * 150 / 140)
    assert result.fun == pytest.approx(others.fun * 140 / 150, rel=1e-6)


@written("Logistic", "Poisson", "Tweedie")
def test_a_tight_proof_at_lam_max_needs_no_step_that_rounding_would_hide(name):
    """The intercept's error costs 1e-16 of F, and a proof for a much smaller lam lets a variable enter."""
    f = build(name, X, data(name), intercept=True, offset=X[:, 0] / 2)
    x = farsa.minimize(f, None, 2 * (lam := farsa.lam_max(f)), tol=0).x
    for error in np.linspace(-3e-8, 3e-8, 61):
        assert farsa.minimize(f, np.r_[x[:-1], x[-1] + error], lam, tol=1e-11).success


@pytest.mark.parametrize(
    ("name", "seed"), [*product(["Huber"], range(8)), *zip(OWN[-2:], range(2), strict=True)]
)
def test_huber_with_a_handful_of_many_rows_within_delta(name, seed):
    """Such as prices with the default delta. Those few rows have to carry the proof."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(20_000, 6))
    y, scales = 1e5 * (X[:, :4].sum(axis=1) + random.normal(size=20_000)), 10 ** random.uniform(-3, 3, 6)
    for groups in None, [0, 0, 1, 2, 3, 4]:
        model = build(name, X * scales, DELTA * y, intercept=True)
        assert farsa.path(model, DELTA * np.geomspace(0.1, 0.01, 5), groups=groups).success
