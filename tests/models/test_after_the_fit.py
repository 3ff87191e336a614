"""What a built-in objective and its results offer once the fit is done."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from losses import LOG_LINKS, NAMES, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, softmax
from support import classification

import farsa

X = classification(60, 8)[0]
MEANS = dict.fromkeys([*LOG_LINKS, "Cox", "CoxEfron"], np.exp) | {
    "Logistic": expit,
    "Binomial": expit,
    "Multinomial": lambda z: softmax(z, axis=1),
}


def model_and_twin(name, A=X, **options):
    y = responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))
    return build(name, A, y, standardize=True, **options), Twin(name, A, y, **options)


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("scale", [1, 1e-160])
def test_value_gradient_and_size(name, intercept, scale):
    model, twin = model_and_twin(
        name, (X + 3) * scale, intercept=intercept, sample_weight=np.arange(60) % 3 + 1
    )
    x = 0.1 * np.random.default_rng(1).standard_normal(twin.size)
    x[: twin.n_coefficients] /= scale
    assert model.size == twin.size
    assert model.value(x) == pytest.approx(twin(x)[0], rel=1e-12)
    assert_allclose(model.gradient(x), twin(x)[1], rtol=1e-8, atol=1e-14 * scale)


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, aslinearoperator])
def test_a_quadratic_has_them_too(wrap):
    Q, c, x = X.T @ X, X[0], X[1]
    f = farsa.Quadratic(wrap(Q), c)
    assert (f.size, repr(f)) == (8, "Quadratic(<8 x 8>)")
    assert f.value(x) == pytest.approx(x @ Q @ x / 2 + c @ x)
    assert_allclose(f.gradient(x), Q @ x + c)
    assert "coef" not in farsa.minimize(f, lam=0.1)


@pytest.mark.parametrize("name", ["Poisson", "Tweedie", "Multinomial", "Cox"])
def test_overflow(name):
    model = model_and_twin(name, 1e100 * X)[0]
    assert model.value(x := np.full(model.size, 1e300)) == np.inf
    assert np.isnan(model.gradient(x)).all()


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
def test_predictions_and_the_parts_of_x(name):
    offset = np.random.default_rng(2).normal(0, 0.3, (60, 3) if name == "Multinomial" else 60)
    model, mean = model_and_twin(name, intercept=True, offset=offset)[0], MEANS.get(name, np.asarray)
    result = farsa.minimize(model, lam=0.02)
    assert_array_equal(np.append(result.coef, result.intercept)[: model.size], result.x)
    assert result.feature_names is None
    margins = X @ result.coef.T + result.intercept
    assert_allclose(model.predict(result.x), mean(margins + offset), atol=1e-14)
    assert_allclose(model.predict(result.x, offset=-offset), mean(margins - offset), atol=1e-14)
    assert_allclose(model.predict(result.x, X[:5].tolist(), offset=0), mean(margins[:5]), atol=1e-14)
    assert_allclose(model.predict(result.x, sp.coo_array(X), offset), mean(margins + offset), atol=1e-14)


def test_predictions_of_an_operator():
    model = farsa.LeastSquares(aslinearoperator(X), X[:, 0], offset=X[:, 1], intercept=True)
    result = farsa.minimize(model, lam=0.01)
    margins = X @ result.coef + result.intercept
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(result.x), margins + X[:, 1])
    assert_allclose(model.predict(result.x, X, offset=0), margins)
    assert model.value(result.x) + 0.01 * abs(result.coef).sum() == pytest.approx(result.fun)


@pytest.mark.parametrize("name", ["Logistic", "Multinomial", "Cox"])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_path_has_the_parts_of_each_point(name, intercept):
    model = model_and_twin(name, intercept=intercept)[0]
    one = farsa.minimize(model, lam=0.02, tol=1e-12)
    found = farsa.cross_validate(model, [0.1, 0.02], tol=1e-12).path
    for path in found, pickle.loads(pickle.dumps(found)), farsa.path(model, [0.1, 0.02], tol=1e-12):
        assert (path.coef.shape, path.intercept.shape) == (
            (2, *one.coef.shape),
            (2, *np.shape(one.intercept)),
        )
        assert_allclose(path.coef[1], one.coef, atol=1e-4)
        assert_allclose(path.intercept[1], one.intercept, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.value(np.zeros(8)), "x has length 8, but the objective has 9 variables, the intercept"),
        (lambda f: f.gradient(np.full(9, np.nan)), "x contains NaN"),
        (lambda f: f.predict(np.zeros(9), X[:, :7]), "X has 7 columns, but the model has 8"),
        (lambda f: f.predict(np.zeros(9), X * np.nan), "X contains NaN"),
        (lambda f: f.predict(np.zeros(9), X[:5], np.ones(4)), "offset has length 4, but X has 5 rows"),
        (lambda f: farsa.minimize(f, 0.1), r"call minimize\(f_obj, lam=0.1\)"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model_and_twin("Poisson", intercept=True)[0])


def test_what_is_printed():
    model = farsa.Tweedie(X, np.ones(60), 1.2, offset=X[:, 0], intercept=True)
    assert repr(model) == "Tweedie(<60 x 8>, offset=..., intercept=True, power=1.2)"
    exact = farsa.minimize(farsa.LeastSquares(np.eye(10), np.arange(1.0, 11) * (-1) ** np.arange(10)), lam=0)
    lines = [line.split() for line in str(exact).splitlines()]
    assert lines[5:8] == [["largest", "coefficients"], ["column", "9", "-10"], ["column", "8", "9"]]
    assert lines[-1] == ["and", "2", "more"]
    assert ", class b " in str(farsa.minimize(farsa.Multinomial(np.eye(3), list("abc")), lam=0.1))


def test_a_subclass_may_have_a_size_of_its_own():
    class Mine(farsa.LeastSquares):
        def __init__(self):
            super().__init__(X, X[:, 0])
            self.size = "large"

    assert farsa.minimize(Mine(), lam=0.1).success
