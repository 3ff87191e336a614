import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from losses import LOG_LINKS, NAMES, Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import logit
from support import classification, violation

import farsa

X = classification(60, 8)[0]


def data(name):
    return responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("wrap", [np.asarray, sp.csc_array])
def test_derivatives_agree_with_finite_differences(name, wrap):
    random = np.random.default_rng(1)
    options = {"sample_weight": random.random(60), "intercept": True}
    objective, twin = build(name, wrap(X), data(name), **options), Twin(name, X, data(name), **options)
    x = 0.3 * random.standard_normal(twin.size)
    assert set(farsa.check_derivatives(objective, x, tol=1e-7)) == {"gradient", "hessian"}
    evaluator = objective._open(1, plain=True)[0]
    value, state = evaluator.evaluate(x)
    assert value == pytest.approx(twin(x)[0], rel=1e-13)
    assert_allclose(evaluator.gradient(state, None), twin(x)[1], atol=1e-13)
    hessian = evaluator.hessian(x, state)
    assert_allclose(hessian.matrix(5) @ x, hessian.operator().product(x), atol=1e-10)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("standardize", [False, True])
def test_whole_weights_are_repeated_rows(name, standardize):
    counts, y = np.arange(60) % 4 + (np.arange(60) == 0), data(name)
    options = {"intercept": True, "standardize": standardize}
    weighted = farsa.minimize(build(name, X, y, sample_weight=counts, **options), None, 0.02, l2=1e-3)
    repeated = farsa.minimize(
        build(name, X.repeat(counts, 0), y.repeat(counts, 0), **options), None, 0.02, l2=1e-3
    )
    assert weighted.fun == pytest.approx(repeated.fun, rel=1e-9)
    assert_allclose(weighted.x, repeated.x, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_standardize_is_a_fit_to_standardized_columns(name):
    scales, y = np.geomspace(1e-3, 1e3, 8), data(name)
    raw = farsa.minimize(
        build(name, sp.csr_array(X * scales), y, intercept=True, standardize=True), None, 0.02, l2=0.1
    )
    standard = farsa.minimize(build(name, (X - X.mean(0)) / X.std(0), y, intercept=True), None, 0.02, l2=0.1)
    assert raw.fun == pytest.approx(standard.fun, rel=1e-8)
    assert_allclose(raw.x[:8] * scales * X.std(0), standard.x[:8], atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_pickling(name):
    objective = build(name, X, data(name), sample_weight=np.arange(60), intercept=True, standardize=True)
    assert b"farsa._" not in pickle.dumps(objective)
    copy = pickle.loads(pickle.dumps(objective))
    assert_array_equal(farsa.minimize(copy, None, 0.02).x, farsa.minimize(objective, None, 0.02).x)


def test_huber_without_a_threshold_is_least_squares():
    fits = [farsa.Huber(X, X[:, 0] ** 2, delta=np.inf), farsa.LeastSquares(X, X[:, 0] ** 2)]
    assert_allclose(*(farsa.minimize(objective, None, 0.01).x for objective in fits), atol=1e-5)


def fit(objective):
    return farsa.minimize(objective, None, 0.02, tol=1e-12)


@pytest.mark.parametrize(("power", "name", "inside"), [(1, "Poisson", 1 + 1e-6), (2, "Gamma", 2 - 1e-6)])
def test_tweedie_at_and_near_its_ends(power, name, inside):
    end = fit(build(name, X, y := data(name), intercept=True))
    assert_array_equal(fit(farsa.Tweedie(X, y, power, intercept=True)).x, end.x)
    near = farsa.minimize(farsa.Tweedie(X, y, inside, intercept=True), None, 0.02)
    assert near.success
    assert_allclose(near.x, end.x, atol=1e-3)


@pytest.mark.parametrize("dispersion", [1e-9, 1e-50])
def test_negative_binomial_without_dispersion_is_poisson(dispersion):
    y = data("Poisson")
    assert_allclose(fit(farsa.NegativeBinomial(X, y, dispersion)).x, fit(farsa.Poisson(X, y)).x, atol=1e-5)


def test_a_rate_is_its_successes_and_its_failures():
    rates, trials = data("Binomial"), 1 + np.arange(60) % 5
    counts = np.r_[rates * trials, (1 - rates) * trials]
    twice = fit(farsa.Logistic(np.r_[X, X], np.arange(120) < 60, sample_weight=counts, intercept=True))
    once = fit(farsa.Binomial(X, rates, sample_weight=trials, intercept=True))
    assert once.fun == pytest.approx(twice.fun, rel=1e-11)
    assert_allclose(once.x, twice.x, atol=1e-5)


@pytest.mark.parametrize("name", ["Binomial", *LOG_LINKS])
@pytest.mark.parametrize("size", [1e-20, 1e-5, 0.5])
def test_the_floor_is_the_loss_of_an_exact_fit(name, size):
    y = size * np.linspace(0.1, 1.9, 60)
    exact = Twin(name, X, y, offset=logit(y) if name == "Binomial" else np.log(y))(np.zeros(8))[0]
    assert build(name, X, y)._open(1)[0].floor.value == pytest.approx(exact, rel=1e-13, abs=0)


def test_multinomial_with_two_classes_is_logistic():
    y = np.where(data("Logistic") > 0, "b", "a")
    objective = farsa.Multinomial(X, y, intercept=True)
    both, one = (
        farsa.minimize(objective, None, 0.02, tol=1e-12).x,
        farsa.minimize(farsa.Logistic(X, y, intercept=True), None, 0.02, tol=1e-12).x,
    )
    assert objective.classes.tolist() == ["a", "b"]
    assert_allclose(np.r_[both[8:16] - both[:8], both[17] - both[16]], one, atol=1e-5)
    assert both[16] + both[17] == pytest.approx(0, abs=1e-14)


def test_cox_is_finite_over_any_range_of_margins():
    model, x = farsa.Cox(np.eye(3), [1, 2, 3], [1, 1, 1]), [3000.0, 0, 0]
    assert model.value(x) == pytest.approx(np.log(2) / 3)
    assert_allclose(model.gradient(x), [0, -1 / 6, 1 / 6], atol=1e-15)


@pytest.mark.parametrize(
    "wrap", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array, aslinearoperator]
)
@pytest.mark.parametrize("shape", [(60, 8), (80, 300)], ids=str)
def test_quadratic_is_least_squares(wrap, shape):
    A, y = classification(*shape)
    lasso = farsa.minimize(farsa.LeastSquares(A, y), None, 0.02, tol=1e-10)
    result = farsa.minimize(farsa.Quadratic(wrap(A.T @ A / len(y)), -A.T @ y / len(y)), None, 0.02)
    assert result.success
    assert -1e-9 <= result.fun + 0.5 - lasso.fun <= result.gap <= 1e-6 * abs(result.fun)


@pytest.mark.parametrize("intercept", [False, True])
def test_least_squares_on_an_operator(intercept):
    A, y = classification(80, 300)
    options = {"sample_weight": np.arange(80), "offset": A[:, 7], "intercept": intercept}
    result = farsa.minimize(farsa.LeastSquares(aslinearoperator(A), y, **options), None, 0.02)
    matrix = farsa.minimize(farsa.LeastSquares(A, y, **options), None, 0.02, tol=1e-10)
    assert result.success
    assert -1e-9 <= result.fun - matrix.fun <= result.gap <= 1e-6 * result.fun


def test_compressed_sensing_recovers_a_signal():
    from scipy.fft import dct, idct

    random = np.random.default_rng(0)
    rows, signal = random.choice(8192, 1000, replace=False), np.zeros(8192)
    signal[random.choice(8192, 60, replace=False)] = random.choice([-1, 1], 60)
    A = LinearOperator(
        (1000, 8192),
        lambda x: dct(x, norm="ortho")[rows],
        lambda r: idct(np.bincount(rows, r, 8192), norm="ortho"),
    )
    result = farsa.minimize(farsa.LeastSquares(A, A @ signal), None, 1e-7)
    assert result.success
    assert violation(result.x, A.T @ (A @ (result.x - signal)) / 1000, 1e-7) < 1e-8
    assert_allclose(result.x, signal, atol=0.01)


ones = np.ones(60)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: farsa.Poisson(X, np.r_[1, -2, ones[2:]]),
            r"at least 0 for the Poisson loss, but y\[1\] is -2",
        ),
        (lambda: farsa.Gamma(X, np.r_[1, 0, ones[2:]]), r"positive for the gamma loss, but y\[1\] is 0"),
        (lambda: farsa.Binomial(X, np.r_[1, 2, ones[2:]]), r"in \[0, 1\] for the binomial loss, but y\[1\]"),
        (lambda: farsa.Tweedie(X, -ones), "at least 0 for the Tweedie loss of power 1.5"),
        (lambda: farsa.Tweedie(X, 0 * ones, power=2), "positive for the Tweedie loss of power 2"),
        (lambda: farsa.Tweedie(X, ones, power=2.5), r"power must lie in \[1, 2\]"),
        (lambda: farsa.Tweedie(X, ones, power="1"), "power must be a number"),
        (lambda: farsa.NegativeBinomial(X, -ones), "at least 0 for the negative binomial loss"),
        (lambda: farsa.NegativeBinomial(X, ones, dispersion=0), "dispersion must lie in"),
        (lambda: farsa.NegativeBinomial(X, ones, dispersion=np.nan), "dispersion must not be negative"),
        (lambda: farsa.LeastSquares(X, ones * np.nan), "y contains NaN"),
        (lambda: farsa.LeastSquares(X, ones * 1e200), "y has entries up to"),
        (lambda: farsa.LeastSquares(X, ["a"] * 60), "y must hold numbers"),
        (lambda: farsa.LeastSquares(aslinearoperator(X), ones, standardize=True), "standardize needs"),
        (lambda: farsa.LeastSquares(LinearOperator((60, 8), X.dot), ones), "without rmatvec"),
        (lambda: farsa.Huber(X, ones, delta=0), "delta must be positive"),
        (lambda: farsa.SquaredHinge(X, np.arange(60) % 3), "y has 3 classes"),
        (lambda: farsa.Multinomial(X, ones), "only one class"),
        (lambda: farsa.Multinomial(X, np.arange(60) / 7), "is it a real response"),
        (lambda: farsa.Multinomial(X, np.arange(60) % 3, offset=ones), r"offset must have shape \(60, 3\)"),
        (lambda: farsa.Cox(X, ones, 2 * ones), r"event must be 0 or 1, but event\[0\] is 2"),
        (lambda: farsa.Cox(X, ones, 0 * ones), "all are censored"),
        (lambda: farsa.Cox(X, ones * np.inf, ones), "time contains inf"),
        (lambda: farsa.Cox(X, ones, ones, ties="exact"), "ties must be"),
        (lambda: farsa.Quadratic(X, ones), "Q must be square"),
        (lambda: farsa.Quadratic([[1, 2], [0, 1]], [1, 1]), "Q is not symmetric"),
        (lambda: farsa.Quadratic([[-1]], [1]), "not positive semidefinite"),
        (lambda: farsa.Quadratic([[np.nan]], [1]), "Q contains NaN"),
        (lambda: farsa.Quadratic([[1]], [1, 2]), "c has length 2, but Q has 1 rows"),
    ],
)
def test_bad_data(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("loss", [farsa.Gamma, farsa.Tweedie])
def test_a_sample_keeps_the_largest_amounts_and_makes_up_for_the_others(loss):
    A = classification(40_000, 5)[0]
    y = np.random.default_rng(0).lognormal(A[:, 0] / 2, 2.5)
    sample = loss(A, y, intercept=True)._open(1)[0].sample
    assert len(sample.rows) < 4000
    assert np.isin(y.argsort()[-30:], sample.rows).all()
    assert sample.estimate.weights @ np.c_[np.ones(len(y)), y][sample.rows] == pytest.approx(
        [1, y.mean()], rel=0.05
    )


@pytest.mark.parametrize("length", [1e-4, 0.3, 30])
def test_a_multinomial_minorant_lies_below_the_function(length):
    """It is checked where it comes nearest. For a short step, its slopes are the quadratic model's."""
    random = np.random.default_rng(0)
    f = farsa.Multinomial(X, data("Multinomial"), sample_weight=random.random(60), intercept=True)
    evaluator, (x, d) = f._open(1)[0], random.normal(size=(2, f.size)) * [[0.3], [length]]
    value, state = evaluator.evaluate(x)
    hessian = evaluator.hessian(x, state)
    deficit, change = hessian.minorant(x, state, d, np.zeros(f.size))
    slope = evaluator.gradient(state, None) + change

    def height(move):
        there, state = evaluator.evaluate(x + move)
        return there - value + deficit - slope @ move, evaluator.gradient(state, None) - slope

    assert minimize(height, d, jac=True, tol=1e-14).fun > -1e-14 * (value + deficit)
    if length < 0.01:
        assert_allclose(change, hessian.product(d), rtol=1e-9)
        assert_allclose(deficit, change @ d / 2, rtol=0.01)
