"""A user's own function."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit
from support import SMALL, classification, logistic_gradient, logistic_value

import farsa


def fun(x, X, y):
    return logistic_value(X, y, x)


def jac(x, X, y):
    return logistic_gradient(X, y, x)


def curvatures(x, X):
    return expit(X @ x) * expit(-(X @ x)) / X.shape[0]


def hessp(x, v, X, y):
    return X.T @ (curvatures(x, X) * (X @ v))


def hess(x, X, y):
    return X.T @ (curvatures(x, X)[:, None] * X)


FORMS = {
    "gradient": {"jac": jac},
    "hessp": {"jac": jac, "hessp": hessp},
    "dense": {"jac": jac, "hess": hess},
    "sparse": {"jac": jac, "hess": lambda *a: sp.coo_array(hess(*a))},
    "operator": {"jac": jac, "hess": lambda *a: aslinearoperator(hess(*a))},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(200, 10), (80, 300)], ids=str)
@pytest.mark.parametrize("subproblem", ["auto", "cg", "cd", "direct"])
def test_forms_of_derivatives(form, shape, subproblem):
    X, y = classification(*shape)
    best = farsa.minimize(farsa.Logistic(X, y), None, 0.01, tol=1e-12).fun
    result = farsa.minimize(
        fun,
        np.zeros(shape[1]),
        0.01,
        args=(X, y),
        options=farsa.Options(subproblem=subproblem),
        **FORMS[form],
    )
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert result.fun - best <= result.gap <= 1e-6 * best


@pytest.mark.parametrize("form", ["gradient", "hessp"])
def test_the_papers_options_and_free_and_bounded_coordinates(form):
    X, y = classification(200, 10)
    arguments = {"lam": np.r_[0, 0, np.full(8, 0.02)], "bounds": (-1, None), "l2": 1e-3 * (np.arange(10) > 5)}
    best = farsa.minimize(farsa.Logistic(X, y), None, **arguments).fun
    for options in (None, farsa.Options.paper()):
        result = farsa.minimize(fun, np.ones(10), args=(X, y), options=options, **arguments, **FORMS[form])
        assert result.success
        assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("form", ["gradient", "hessp"])
@pytest.mark.parametrize("free", [False, True])
def test_column_scales_far_apart(form, free):
    X, y = classification(200, 10)
    scales, lam = np.geomspace(1e-6, 1e6, 10), np.r_[0.01 * (not free), np.full(9, 0.01)]
    best = farsa.minimize(farsa.Logistic(X, y), None, lam).fun
    result = farsa.minimize(fun, np.zeros(10), lam * scales, args=(X * scales, y), **FORMS[form])
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("form", ["gradient", "hessp"])
@pytest.mark.parametrize("name", SMALL)
def test_the_small_problems(shared, name, form):
    X, y = shared.problem(name)
    result = farsa.minimize(fun, np.zeros(X.shape[1]), 1 / len(y), args=(X, y), **FORMS[form])
    assert result.success
    assert result.fun == pytest.approx(shared.optimum(name), rel=1e-6)


def test_jac_true_reused_buffers_and_counts():
    X, y = classification(200, 10)
    calls, buffer = [], np.empty(10)

    def both(x, data):
        calls.append(1)
        value, buffer[:] = fun(x, data, y), jac(x, data, y)
        x[:] = np.nan
        return np.array([value]), buffer

    result = farsa.minimize(both, np.zeros(10), 0.01, jac=True, args=X)
    assert result.fun == pytest.approx(farsa.minimize(farsa.Logistic(X, y), None, 0.01).fun, rel=1e-6)
    assert (result.success, result.nfev, result.nhev) == (True, len(calls), 0)


def test_an_objective_class_sees_only_the_reduced_space():
    X, y = classification(100, 2000)

    class Reduced(farsa.Objective):
        size, lower_bound, largest = 2000, 0.0, 0

        def value(self, x):
            return fun(x, X, y)

        def gradient(self, x):
            return jac(x, X, y)

        def hessian(self, x, index):
            assert set(np.flatnonzero(x)) <= set(index)
            self.largest = max(self.largest, len(index))
            columns, weights = X[:, index], curvatures(x, X)
            return lambda v: columns.T @ (weights * (columns @ v))

    objective = Reduced()
    result = farsa.minimize(objective, None, 0.02)
    assert result.gap <= 1e-6 * result.fun
    assert result.fun == pytest.approx(farsa.minimize(farsa.Logistic(X, y), None, 0.02).fun, rel=1e-6)
    assert objective.largest < 200
    assert farsa.check_derivatives(objective, np.linspace(-0.1, 0.1, 2000))["hessian"] < 1e-6


def test_check_derivatives_finds_mistakes():
    X, y = classification(200, 10)
    x = np.linspace(-1, 1, 10)
    assert max(farsa.check_derivatives(fun, x, args=(X, y), **FORMS["dense"]).values()) < 1e-7
    with pytest.raises(ValueError, match="the gradient differs"):
        farsa.check_derivatives(fun, x, args=(X, y), jac=lambda *a: 1.01 * jac(*a))
    with pytest.raises(ValueError, match="the gradient differs"):
        farsa.check_derivatives(fun, x, args=(X, y), jac=lambda *a: np.zeros(10))
    with pytest.raises(ValueError, match="the hessian differs"):
        farsa.check_derivatives(
            fun, x, args=(X, y), jac=jac, hessp=lambda x, v, *a: hessp(x, v, *a) + 1e-3 * v
        )


@pytest.mark.parametrize("where", ["fun", "jac", "hessp"])
def test_an_exception_reaches_the_caller(where):
    error, calls = KeyError("mine"), []
    functions = {"fun": fun, "jac": jac, "hessp": hessp}
    working = functions[where]

    def failing(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise error
        return working(*arguments)

    functions[where] = failing
    with pytest.raises(KeyError) as caught:
        farsa.minimize(
            functions.pop("fun"),
            np.zeros(15),
            0.01,
            args=classification(),
            options=farsa.Options(subproblem="cg"),
            **functions,
        )
    assert caught.value is error


def square(x):
    return (x - 1) @ (x - 1) / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jac": None}, "jac=gradient"),
        ({"jac": "2-point"}, "jac=gradient"),
        ({"jac": True}, "must return the pair"),
        ({"x0": None}, "x0 is needed"),
        ({"x0": []}, "the length of x0 must be at least 1"),
        ({"jac": lambda x: x[1:]}, r"the gradient must have shape \(3,\)"),
        ({"f_obj": lambda x: x}, "must return one number"),
        ({"hessp": 1}, "hessp must be callable"),
        ({"hessp": lambda x, v: v * np.nan}, "hessp contains NaN"),
        ({"hess": lambda x: np.eye(2)}, r"hess must return a matrix of shape \(3, 3\)"),
        ({"f_obj": farsa.Quadratic(np.eye(3), np.ones(3))}, "has its own derivatives"),
        ({"f_obj": farsa.Logistic}, "f_obj must be an objective"),
    ],
)
def test_bad_functions(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        farsa.minimize(**{"f_obj": square, "x0": np.zeros(3), "lam": 0.1, "jac": lambda x: x - 1} | arguments)


@pytest.mark.parametrize("l2_ratio", [0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_alone_proves_a_path_with_an_intercept(l2_ratio, seed):
    X, y = classification(300, 40, seed=seed)
    A, factors = np.c_[X, np.ones(300)], np.r_[np.ones(40), 0]
    options = {"n_lams": 20, "penalty_factor": factors, "l2_ratio": l2_ratio}
    found = farsa.path(fun, x0=np.zeros(41), jac=jac, args=(A, y), **options)
    tight = farsa.path(farsa.Logistic(A, y), found.lams, tol=1e-13, **options)
    assert (found.gaps <= 1e-6 * found.funs).all()
    assert (found.funs - tight.funs <= found.gaps).all()
