"""Columns that are huge, tiny, nearly equal or nearly constant.

Each problem has a tame twin in other variables, whose minimum SciPy finds.
"""

import numpy as np
import pytest
import scipy.sparse as sp
from front_ends import FITS, FUNCTION_FITS, LOSSES
from hidden_columns import CURVATURES
from losses import NAMES, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator
from support import classification

import farsa

X = classification(150, 10, 1.0)[0]
WIDE = classification(300, 140, 1.0)[0]
each_front_end = pytest.mark.parametrize(
    ("end", "loss"), [(end, loss) for end in FITS for loss in LOSSES[end]]
)


def data(loss, A=X):
    return responses(loss, (A[:, 0] - A[:, 1]) / 2, np.random.default_rng(0))


def least_value(twin, lam, constraint=None):
    """The minimum of twin + lam'|x|, on the split form. `constraint` is a matrix C with C x = 0."""
    size = twin.size
    lam = np.r_[np.broadcast_to(lam, twin.n_coefficients), np.zeros(size - twin.n_coefficients)]

    def split(u):
        value, gradient = twin(u[:size] - u[size:])
        return value + np.tile(lam, 2) @ u, np.r_[lam + gradient, lam - gradient]

    method = {"method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 1e-11}}
    if constraint is not None:
        C = np.c_[constraint, -constraint]
        equal = {"type": "eq", "fun": lambda u: C @ u, "jac": lambda u: C}
        method = {"method": "SLSQP", "constraints": equal, "options": {"ftol": 1e-14, "maxiter": 500}}
    return minimize(split, np.zeros(2 * size), jac=True, bounds=[(0, None)] * 2 * size, **method).fun


def value(loss, A, y, x, lam, intercept=False):
    """F, with margins in extended precision."""
    twin = Twin(loss, A, y, intercept=intercept)
    W, b = x[: twin.n_coefficients].reshape(twin.outputs, -1), x[twin.n_coefficients :]
    margins = A.astype(np.longdouble) @ W.T + (b if len(b) else 0)
    margins -= margins.mean() * loss.startswith("Cox")
    at_margins = Twin(loss, A, y, offset=margins.astype(float))
    return at_margins(np.zeros(at_margins.size))[0] + (lam * abs(W)).sum()


def assert_optimal(result, best):
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert result.gap is None or result.gap >= result.fun - best - 1e-10 * abs(best)


def hidden(form, loss, A, y):
    """The arguments of `minimize` for a form of f that does not show its columns, and what it takes off f."""
    twin, start = Twin(loss, A, y), np.zeros(A.shape[1])
    if form == "operator":
        return {"f_obj": farsa.LeastSquares(aslinearoperator(A), y), "x0": None}, 0
    if form.endswith("Q"):
        Q = A.T @ A / len(y)
        wrap = aslinearoperator if form == "operator Q" else np.asarray
        return {"f_obj": farsa.Quadratic(wrap((Q + Q.T) / 2), -y @ A / len(y)), "x0": None}, twin(start)[0]
    derivatives = {
        "hessp": lambda x, v: A.T @ (CURVATURES[loss](A @ x, y) * (A @ v)) / len(y),
        "hess": lambda x: A.T @ (CURVATURES[loss](A @ x, y)[:, None] * A) / len(y),
    }
    return {"f_obj": twin, "x0": start, "jac": True} | {k: f for k, f in derivatives.items() if k == form}, 0


FORMS = [(form, "LeastSquares") for form in ("operator", "Q", "operator Q")]
FORMS += [(form, loss) for form in ("gradient", "hessp", "hess") for loss in ("LeastSquares", "Logistic")]


def with_timestamp(size):
    """The columns, the same in tame units, and those units."""
    tame, units = WIDE.copy(), np.r_[np.ones(139), size]
    tame[:, -1] = 1 + WIDE[:, -1] / 100
    return tame * units, tame, units


@pytest.mark.parametrize(("form", "loss"), FORMS)
@pytest.mark.parametrize("size", [1e8, 1e13, 1e18])
def test_a_timestamp_among_hidden_columns(form, loss, size):
    (A, tame, units), y = with_timestamp(size), data(loss, WIDE)
    arguments, constant = hidden(form, loss, A, y)
    assert_optimal(
        farsa.minimize(lam=0.03, **arguments), least_value(Twin(loss, tame, y), 0.03 / units) - constant
    )


@pytest.mark.parametrize("end", FUNCTION_FITS)
def test_a_timestamp_behind_a_gradient_in_each_front_end(end):
    (A, tame, units), y = with_timestamp(1.7e18), data("Logistic", WIDE)
    x, status = FUNCTION_FITS[end](Twin("Logistic", A, y), np.zeros(140), 0.03)
    assert status == 0
    best = least_value(Twin("Logistic", tame, y), 0.03 / units)
    assert value("Logistic", A, y, x, 0.03) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("max_iter", range(6))
@pytest.mark.parametrize(("form", "loss"), FORMS)
def test_a_solve_that_is_cut_off_has_a_true_gap_or_none(form, loss, max_iter):
    (A, tame, units), y = with_timestamp(1e18), data(loss, WIDE)
    arguments, constant = hidden(form, loss, A[:, -20:], y)
    result = farsa.minimize(lam=0.03, max_iter=max_iter, **arguments)
    best = least_value(Twin(loss, tame[:, -20:], y), 0.03 / units[-20:]) - constant
    assert result.gap is None or result.gap >= result.fun - best - 1e-10


def test_a_tolerance_out_of_reach_still_gives_a_small_gap():
    A, y = with_timestamp(1e18)[0], data("LeastSquares", WIDE)
    result = farsa.minimize(farsa.LeastSquares(aslinearoperator(A), y), None, 0.03, tol=0)
    assert result.status == 3
    assert result.gap < 1e-9 * result.fun


def test_a_huge_column_beside_l2():
    """Its slope's rounding error, squared and over l2, is far more than F."""
    (A, _, units), y = with_timestamp(1e18), data("LeastSquares", WIDE)
    tame, ridge = A / units, np.diag(0.01 / units**2)
    x = np.linalg.solve(tame.T @ tame / 300 + ridge, y @ tame / 300)
    best = np.mean((tame @ x - y) ** 2) / 2 + x @ ridge @ x / 2
    assert_optimal(farsa.minimize(farsa.LeastSquares(A, y), None, 0, l2=0.01), best)


def created_and_updated(A=X):
    """Two times that agree in seven digits and differ by A's first column; the tame twin, and its lam."""
    created = np.round(1e9 * (2 + A[:, -1] / 4)) * 2.0**10
    delay = np.round(2**17 * A[:, 0])
    hard, tame = np.c_[created + delay, A[:, 1:-1], created], np.c_[delay / 2**17, A[:, 1:-1], created / 1e12]
    return hard, tame, np.r_[0.02 / 2**17, np.full(A.shape[1] - 2, 0.01), 0]


@each_front_end
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.halved
def test_columns_that_agree_in_seven_digits(end, loss, intercept):
    (A, tame, lam), y = created_and_updated(), data(loss)
    x, status = FITS[end](loss, A, y, 0.01, intercept=intercept)
    twin = Twin(loss, tame, y, intercept=intercept)
    assert status == 0
    assert value(loss, A, y, x, 0.01, intercept) == pytest.approx(
        least_value(twin, np.tile(lam, twin.outputs)), rel=1e-6
    )


@pytest.mark.parametrize("loss", ["LeastSquares", "Logistic"])
@pytest.mark.parametrize("shape", [(20_000, 30), (60, 200)], ids=str)
@pytest.mark.parametrize("wrap", [np.asarray, sp.csc_array])
def test_such_columns_take_few_iterations(loss, shape, wrap):
    plain = classification(*shape, 1.0)[0]
    (A, tame, lam), y = created_and_updated(plain), data(loss, plain)
    result = farsa.minimize(build(loss, wrap(A), y, intercept=True), None, 0.01)
    assert_optimal(result, least_value(Twin(loss, tame, y, intercept=True), lam))
    assert result.nit < 50


@pytest.mark.parametrize(("form", "loss"), [pair for pair in FORMS if "Q" not in pair[0]])
def test_such_columns_when_hidden(form, loss):
    (A, tame, lam), y = created_and_updated(), data(loss)
    result = farsa.minimize(lam=0.01, **hidden(form, loss, A, y)[0])
    assert_optimal(result, least_value(Twin(loss, tame, y), lam))


@each_front_end
@pytest.mark.parametrize("mean", [1e6, 1e9])
@pytest.mark.halved
def test_nearly_constant_columns_without_an_intercept(end, loss, mean):
    """Then the coefficients' sum, times the mean, is an intercept."""
    A, y = X + mean, data(loss)
    twin = Twin(loss, A - mean, y, intercept=True)
    sums = np.c_[np.kron(np.eye(twin.outputs), np.ones(10)), -np.eye(twin.outputs) / mean]
    if loss == "Multinomial":  # Only differences between classes count.
        sums = np.diff(sums, axis=0)
    best = least_value(twin, 0.01, None if loss.startswith("Cox") else sums)
    x, status = FITS[end](loss, A, y, 0.01)
    assert status == 0
    assert value(loss, A, y, x, 0.01) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("mean", [1e2, 1e4, 1e7])
def test_many_more_nearly_constant_columns_than_rows(mean):
    A = classification(30, 400, 1.0)[0] + mean
    y = data("LeastSquares", A - mean)
    result = farsa.minimize(farsa.LeastSquares(A, y), None, 0.05)
    # A dual point in extended precision, from the equations of the support.
    support = np.flatnonzero(result.x)
    Z, signs = np.c_[A[:, support] - mean, np.ones(30)], np.sign(result.x[support])
    sums = np.r_[np.ones(len(support)), -1 / mean]
    system = np.block([[Z.T @ Z / 30, sums[:, None]], [sums, 0]])
    *x, multiplier = np.linalg.solve(system, np.r_[y @ Z / 30 - 0.05 * np.r_[signs, 0], 0])
    assert abs((Z @ x - y) @ (A - mean) / 30 + multiplier).max() <= 0.05 * (1 + 1e-9)
    assert_optimal(result, np.mean((Z @ x - y) ** 2) / 2 + 0.05 * abs(np.array(x[:-1])).sum())
    assert result.nit < 50


@pytest.mark.parametrize("loss", [name for name in NAMES + SOME_OWN if not name.startswith("Cox")])
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("mean", [0, 1e6, 1e9])
def test_a_free_column_of_ones_is_an_intercept_under_standardize(loss, wrap, mean):
    y, rounded = data(loss), (X + mean) - mean
    twin = Twin(loss, rounded / rounded.std(axis=0), y, intercept=True)
    objective = build(loss, wrap(np.c_[np.ones(150), X + mean]), y, standardize=True)
    factors = np.tile(np.r_[0, np.ones(10)], twin.outputs)
    assert_optimal(farsa.minimize(objective, None, 0.01 * factors), least_value(twin, 0.01))
    found = farsa.path(objective, [0.1, 0.01], penalty_factor=factors)
    assert found.funs[-1] == pytest.approx(least_value(twin, 0.01), rel=1e-6)


@each_front_end
@pytest.mark.parametrize("size", [1e-130, 1e-200, 1e-320])
def test_a_nearly_zero_column_that_cannot_matter(end, loss, size):
    y, twin = data(loss), Twin(loss, X, data(loss), intercept=True)
    A = np.c_[size * X[:, 0] ** 2, X]
    x, status = FITS[end](loss, A, y, 0.01, intercept=True)
    assert status == 0
    assert not x[: 11 * twin.outputs : 11].any()
    assert value(loss, A, y, x, 0.01, True) == pytest.approx(least_value(twin, 0.01), rel=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, sp.csc_array])
def test_a_nearly_zero_column_that_does_matter(wrap):
    """It is ordinary in a row without weight, as it may be outside a fold."""
    y, weights, units = data("LeastSquares"), np.r_[0, np.ones(149)], np.r_[1e-200, np.ones(9)]
    A = np.r_[X[:1], X[1:] * units]
    objective = farsa.LeastSquares(wrap(A), y, sample_weight=weights)
    best = np.linalg.lstsq(X[1:], y[1:], rcond=None)[0]
    assert_allclose(farsa.minimize(objective, 1 / units, 0).x * units, best, atol=1e-4)
    assert farsa.minimize(objective, None, 0, l2=0.1).x[0] == pytest.approx(0, abs=1e-190)
    assert farsa.minimize(objective, None, 0, bounds=(-1e199, 1e199)).x[0] == 1e199
    standardized = farsa.LeastSquares(wrap(A), y, sample_weight=weights, standardize=True)
    twin = Twin("LeastSquares", X[1:] / X[1:].std(axis=0), y[1:])
    assert_optimal(farsa.minimize(standardized, None, 0.01), least_value(twin, 0.01))
