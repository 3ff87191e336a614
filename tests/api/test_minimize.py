"""The arguments of `minimize`, and its result."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, OptimizeResult
from support import classification, logistic_gradient, violation

import farsa

X, y = classification()
objective = farsa.Logistic(X, y)


def test_result():
    result = farsa.minimize(objective, None, 0.03)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.nit) == (True, 0, result.n_phi + result.n_beta)
    assert min(result.nfev, result.njev, result.nhev) > 0
    assert result.optimality < 1e-5
    assert 0 < np.count_nonzero(result.x) < 15
    assert str(result).startswith("Converged")
    assert len(str(result).splitlines()) == 6 + np.count_nonzero(result.x)


def test_one_lam_a_coordinate():
    lam = np.r_[0, np.inf, np.linspace(0.001, 0.1, 13)]
    x = farsa.minimize(objective, np.ones(15), lam).x
    assert x[1] == 0
    assert violation(x, logistic_gradient(X, y, x), lam) < 1e-7


@pytest.mark.parametrize("options", [None, farsa.Options.paper()])
@pytest.mark.parametrize(
    "bounds", [Bounds(-0.5, np.inf), (-0.5, None), [(-0.5, None)] * 15, np.tile([-0.5, np.inf], (15, 1))]
)
def test_l2_and_bounds(bounds, options):
    x = farsa.minimize(objective, np.full(15, -3), 0.01, l2=0.02, bounds=bounds, options=options).x
    assert x.min() == -0.5
    assert violation(x, logistic_gradient(X, y, x) + 0.02 * x, 0.01, -0.5) < 2e-6


@pytest.mark.parametrize("lam", [0.02, np.full(15, 0.02), np.full(16, 0.02)])
def test_nothing_touches_the_intercept(lam):
    x = farsa.minimize(farsa.Logistic(X + 3, y, intercept=True), None, lam, l2=0.1, bounds=(-1, 1)).x
    g = logistic_gradient(np.c_[X + 3, np.ones(120)], y, x)
    assert abs(x[-1]) > 1
    assert abs(g[-1]) < 1e-7
    assert violation(x[:-1], g[:-1] + 0.1 * x[:-1], 0.02, -1, 1) < 1e-6


@pytest.mark.parametrize("intercept", [False, True])
def test_a_warm_start_at_the_optimum_takes_no_iteration(intercept):
    shifted = farsa.Logistic(X + 1, y, intercept=intercept)
    best = farsa.minimize(shifted, None, 0.01)
    again = farsa.minimize(shifted, best.x, 0.01, tol=1e-4)
    assert (again.success, again.nit) == (True, 0)
    assert_allclose(again.x, best.x, atol=1e-14)
    assert farsa.minimize(shifted, best.x, 0.0105).nit < best.nit


def test_limits_have_their_own_status():
    for limit, status, word in [({"max_iter": 2}, 1, "max_iter"), ({"max_time": 0}, 2, "max_time")]:
        result = farsa.minimize(objective, None, 1e-3, **limit)
        assert (result.success, result.status) == (False, status)
        assert word in result.message
        assert result.fun <= np.log(2) + 1e-15
        assert result.nit == limit.get("max_iter", 0)


def test_callback_can_stop_the_solve():
    def callback(intermediate_result):
        seen.append(intermediate_result.x.copy())
        intermediate_result.x[:] = np.nan
        if intermediate_result.nit == 2:
            raise StopIteration

    seen = []
    result = farsa.minimize(objective, None, 1e-3, callback=callback)
    assert (result.success, result.status, result.nit) == (False, 5, 2)
    assert_allclose(result.x, seen[-1])


def test_verbose_prints_a_row_an_iteration(capsys):
    farsa.minimize(objective, None, 0.01)
    assert capsys.readouterr().out == ""
    result = farsa.minimize(objective, None, 0.01, verbose=True)
    rows = [row.split() for row in capsys.readouterr().out.splitlines()[1:]]
    assert [int(row[0]) for row in rows] == list(range(1, result.nit + 1))
    assert float(rows[-1][2]) == pytest.approx(result.fun)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f_obj": X}, "f_obj must be"),
        ({"x0": np.zeros(3)}, "x0 has length 3, but the objective has 15 variables"),
        ({"x0": np.full(15, np.nan)}, "x0 contains NaN"),
        ({"lam": -1.0}, "lam must not be negative"),
        ({"lam": np.nan}, "lam must not be negative or NaN"),
        ({"lam": np.r_[np.ones(14), -1]}, "lam must not be negative"),
        ({"lam": np.ones(4)}, "lam must be a number or have length 15"),
        ({"lam": None}, "lam must be a number"),
        ({"lam": "0.1"}, "lam must hold numbers"),
        ({"l2": np.inf}, "l2 must be finite"),
        ({"bounds": (1, 2)}, "bounds must contain 0"),
        ({"bounds": (np.nan, 2)}, "bounds must contain 0"),
        ({"bounds": [1, 2, 3]}, "bounds must be"),
        ({"tol": -1}, "tol must not be negative"),
        ({"max_iter": 2.5}, "max_iter must be an integer"),
        ({"max_time": "1"}, "max_time must be a number"),
        ({"n_threads": 0}, "n_threads must be at least 1"),
        ({"callback": 3}, "callback must be callable"),
        ({"options": {"eta": 0.1}}, "options must be a farsa.Options"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        farsa.minimize(**{"f_obj": objective, "x0": None, "lam": 0.1} | arguments)


@pytest.mark.parametrize(
    "bad",
    [{"subproblem": "qr"}, {"gamma": 0}, {"eta": 0.6}, {"xi": 1}, {"xi": "a"}, {"variant": "x"}, {"typo": 1}],
)
def test_bad_options(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        farsa.Options(**bad)


def test_options_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        farsa.Options().eta = 0.1


def test_scipys_conventions_for_a_scalar_start_and_for_bounds():
    def f(x):
        return ((x - 2) ** 2).sum() / 2, x - 2

    assert farsa.minimize(f, 0.0, 0.5, jac=True).x == pytest.approx([1.5])
    assert farsa.path(f, [0.5], x0=np.float64(0), jac=True).coefs[0] == pytest.approx([1.5])
    assert farsa.check_derivatives(f, 1, jac=True)["gradient"] < 1e-8
    bounds = zip([-1, None], [1, None], strict=True)
    assert farsa.minimize(f, np.zeros(2), 0.5, jac=True, bounds=bounds).x == pytest.approx([1, 1.5])


@pytest.mark.parametrize("loss", [farsa.Logistic, farsa.Poisson])
def test_a_warm_start_on_few_sparse_columns(loss):
    objective = loss(sp.csr_array([[1.0, 0], [0, 1], [1, 1]]), [1, 0, 1])
    cold = farsa.minimize(objective, None, 0.01)
    assert farsa.minimize(objective, cold.x + 0.1, 0.01).fun == pytest.approx(cold.fun, rel=1e-6)
