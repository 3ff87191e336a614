"""What is particular to a user's loss. The tests of all models also take some, as `OWN`."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from losses import OWN, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from own_losses import cloglog, inverse_gaussian, probit, tobit
from scipy.special import expit, ndtr, xlogy
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from support import classification, violation

import farsa
from farsa.estimators import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV

X, signs = classification(300, 12)
random = np.random.default_rng(0)
labels, amounts = 1.0 * (signs > 0), np.exp(X[:, 0] / 3 + random.normal(0, 0.2, 300))
latent = 2 * X[:, 0] - X[:, 1] + random.normal(size=300)
RECORDS = np.rec.fromarrays([latent.clip(-0.5), latent < -0.5], names="value,censored")
NUMBERED = np.rec.fromarrays([labels, np.arange(300)], names="label,number")
JOBS = {
    "minimize": lambda model: farsa.minimize(model, lam=0.002),
    "path": farsa.path,
    "folds": lambda model: farsa.cross_validate(model, n_lams=30),
}
each_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)


def assert_stationary(loss, y, x, lam, A=X):
    slopes = loss(A @ x[:-1] + x[-1], y)[1] / len(A)
    assert violation(x, np.append(slopes @ A, slopes.sum()), np.append(np.full(A.shape[1], lam), 0)) < 1e-5


@pytest.mark.parametrize("name", OWN)
def test_cross_validation_is_that_of_the_built_in_loss(name):
    y, weights = responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0)), np.arange(300) % 3
    own, given = (build(kind, X, y, intercept=True, sample_weight=weights) for kind in (name, str(name)))
    found, expected = (
        farsa.cross_validate(model, n_lams=25, min_ratio=0.01, tol=1e-11) for model in (own, given)
    )
    assert found.success
    assert_allclose(found.deviances, expected.deviances, rtol=1e-4)
    assert_allclose([found.lam_best, found.lam_1se], [expected.lam_best, expected.lam_1se], rtol=1e-6)
    assert_allclose(own.predict(x := found.path.coefs[-1], X[:5]), given.predict(x, X[:5]), rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("loss", "least"),
    [
        (lambda z, y: (np.exp(z) - y * z, np.exp(z) - y), lambda y: y - xlogy(y, y)),
        (lambda z, y: (np.where(z > 0, z - y * np.log(z), np.inf), 1 - y / z), lambda y: y - xlogy(y, y)),
        (lambda z, y: (np.hypot(z / y - 3, 1), (z / y - 3) / np.hypot(z / y - 3, 1) / y), np.ones_like),
        (lambda z, y: (y + np.logaddexp(0, z), expit(z)), lambda y: y),
        (lambda z, y: (np.where(z < 1, 2 - z, 1 / z) * y, -y / np.maximum(z, 1) ** 2), np.zeros_like),
    ],
    ids=["exponential", "domain", "linear tails", "fading", "fading slowly"],
)
def test_the_floor_is_the_mean_of_the_rows_least_losses(loss, least, unit):
    floor, exact = farsa.RowLoss(X, unit * amounts, loss)._null.floor.value, least(unit * amounts).mean()
    rounding = 1e-15 * abs(exact) + 1e-100
    assert exact - 1e5 * rounding <= floor <= exact + 10 * rounding


def test_a_loss_without_a_floor_is_proven_by_its_slopes():
    def gamma(z, y):  # It is linear where y is 0.
        return z + y * np.exp(-z), 1 - y * np.exp(-z)

    model = farsa.RowLoss(X, y := amounts * (np.arange(300) % 7 > 0), gamma, intercept=True)
    found = farsa.cross_validate(model, n_lams=8, min_ratio=0.1, tol=1e-11)
    assert found.success and (found.path.gaps < 1e-9).all() and np.isfinite(found.standard_errors).all()
    assert_stationary(gamma, y, found.path.coefs[-1], found.lams[-1])


def test_records_reach_the_function_whole_and_rows_without_weight_never():
    weights, seen = np.arange(300) % 4, set()

    def loss(z, y):
        assert z.shape == y.shape == (len(z),)
        seen.update(y["number"].tolist())
        found = probit(z, y["label"])
        z[:], y["label"] = np.nan, np.nan  # They are its own.
        return found

    found = farsa.path(farsa.RowLoss(X, NUMBERED, loss, sample_weight=weights))
    expected = farsa.path(farsa.RowLoss(X.repeat(weights, 0), labels.repeat(weights), probit))
    assert seen == set(np.flatnonzero(weights))
    assert_allclose(found.funs, expected.funs, rtol=1e-6)


def test_a_censored_response_undoes_the_bias_of_least_squares():
    found = farsa.minimize(farsa.RowLoss(X, RECORDS, tobit, intercept=True), lam=0.005)
    assert_stationary(tobit, RECORDS, found.x, 0.005)
    assert_allclose(found.coef[:2], [2, -1], atol=0.15)
    assert farsa.minimize(farsa.LeastSquares(X, RECORDS.value, intercept=True), lam=0.005).x[0] < 1.5


@each_job
@pytest.mark.parametrize("outside", [np.inf, np.nan])
def test_a_loss_with_a_domain(job, outside):
    def loss(z, y):
        values, slopes, _ = inverse_gaussian(z, y)
        return np.where(z > 0, values, outside), slopes

    own, exact = (job(farsa.RowLoss(X, amounts**3, f, intercept=True)) for f in (loss, inverse_gaussian))
    assert own.success
    assert_allclose(
        *(found.get("path", found).get("funs", found.get("fun")) for found in (own, exact)), rtol=2e-6
    )


def test_without_an_intercept_a_domain_needs_a_start():
    model = farsa.RowLoss(A := abs(X) + 0.1, amounts, inverse_gaussian)
    for job in JOBS.values():
        with pytest.raises(
            ValueError, match=r"not finite at x0: the loss gives the value inf .* row 0 .* margin 0$"
        ):
            job(model)
    found = farsa.minimize(model, np.ones(12), 0.01, tol=1e-12)
    assert found.success
    assert violation(found.x, inverse_gaussian(A @ found.x, amounts)[1] @ A / 300, 0.01) < 1e-5


def spoilt(change, where=lambda z, y: y["number"] == 17):
    """The probit loss, whose (values, slopes, curvatures) have a `change` in some entries."""

    def loss(z, y):
        right = probit(z, y["label"])
        return [np.where(where(z, y), new, old) for new, old in zip(change(z, *right), right, strict=False)]

    return loss


FAULTS = {
    "a slope of the wrong sign": (lambda z, v, s, c: (v, -s), "slope seems wrong"),
    "a slope 2% too large": (lambda z, v, s, c: (v, 1.02 * s, c), "slope seems wrong"),
    "a concave loss": (lambda z, v, s, c: (-v, -s), "not convex"),
    "a NaN value": (lambda z, v, s, c: (np.nan, s), "value nan"),
    "a NaN slope": (lambda z, v, s, c: (v, np.nan), "slope nan"),
    "a NaN curvature": (lambda z, v, s, c: (v, s, np.nan), "curvature is NaN"),
}


@each_job
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_one_row_names_it(job, fault):
    change, words = FAULTS[fault]
    with pytest.raises(ValueError, match=rf"{words}.* in row 17 \(y = .*\) at the margin -?\d"):
        job(farsa.RowLoss(X, NUMBERED, spoilt(change), intercept=True))


@each_job
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("edge", [0.5, 1.1])
def test_a_fault_at_margins_that_only_a_search_or_the_fit_reaches(job, fault, edge):
    change, words = FAULTS[fault]
    loss = spoilt(change, lambda z, y: (z > edge) & (y["label"] == 0))
    with pytest.raises(
        ValueError, match=rf"({words}|slope seems wrong).* in row \d+ .* at the margin \d?\.?\d"
    ):
        job(farsa.RowLoss(X, NUMBERED, loss, intercept=True))


def test_a_redescending_loss_is_not_convex():
    with pytest.raises(ValueError, match=r"not convex in row \d+ .* its slope is"):
        farsa.RowLoss(X, latent, lambda z, y: (np.log1p((z - y) ** 2), 2 * (z - y) / (1 + (z - y) ** 2)))


@pytest.mark.parametrize(
    ("loss", "y", "words"),
    [
        (lambda z, y: (2 * (np.exp(z) - y * z), np.exp(z) - y), 1e4 * amounts, "slope seems wrong"),
        (lambda z, y: ((z - y) ** 2, z - y), 1e5 + latent, "slope seems wrong"),
        (lambda z, y: (np.minimum((z - y) ** 2, 9), 2 * (z - y) * (abs(z - y) < 3)), latent, "not convex"),
        (lambda z, y: ((z - y) ** 2 / 2 / len(z), (z - y) / len(z)), latent, "each entry by itself"),
        (lambda z, y: (abs(z - y), np.sign(z - y)), latent, "not smooth"),
        (lambda z, y: (np.maximum(1 - y * z, 0), -y * (y * z < 1)), signs, "not smooth"),
    ],
    ids=["large values", "large margins", "truncated", "a mean", "absolute", "hinge"],
)
def test_usual_mistakes(loss, y, words):
    with pytest.raises(ValueError, match=rf"{words}.* in row \d+ .* at the margin"):
        farsa.minimize(farsa.RowLoss(X, y, loss, intercept=True), lam=0.01)


def single_logistic(z, y):
    z, y = np.float32(z), np.float32(y)
    return np.log(1 + np.exp(z)) - y * z, 1 / (1 + np.exp(-z)) - y


@pytest.mark.parametrize(
    ("loss", "y"),
    [
        (single_logistic, labels),
        (lambda z, y: (np.sqrt(1 + (z - y) ** 2) - 1, (z - y) / np.sqrt(1 + (z - y) ** 2)), 1e-5 * latent),
        (lambda z, y: (1e9 + (z - y) ** 2, 2 * (z - y), None), latent),
    ],
    ids=["float32", "cancellation", "a large constant"],
)
def test_rounding_error_is_no_fault(loss, y):
    found = farsa.path(farsa.RowLoss(X, y, loss, intercept=True), n_lams=20, min_ratio=0.01, tol=1e-3)
    assert found.success


def test_a_minimum_on_the_edge_of_the_domain_is_named():
    def log_binomial(z, y):
        values = np.where(y == 1, -z, -np.log(-np.expm1(z)))
        return np.where(z < 0, values, np.inf), np.where(y == 1, -1, 1 / np.expm1(-z))

    found = farsa.minimize(farsa.RowLoss(X, labels, log_binomial, intercept=True), lam=0.001)
    assert found.status == 3 and "edge of the domain of f: the loss gives the value inf" in found.message


def test_check_derivatives_allows_for_a_jump_and_for_flat_tails():
    def expectile(z, y):
        return (weights := np.where(z > y, 0.2, 0.8)) * (z - y) ** 2 / 2, weights * (z - y), weights

    def softplus(z, y):
        return np.logaddexp(0, z - y) - (z - y) / 2, expit(z - y) - 0.5, expit(z - y) * expit(y - z)

    for loss, y in (expectile, latent.round()), (softplus, 150 + latent):
        assert max(farsa.check_derivatives(farsa.RowLoss(X, y, loss), np.zeros(12)).values()) < 1e-6


@pytest.mark.parametrize("factor", [0.3, 5, -1])
def test_a_wrong_curvature_cannot_spoil_a_gap(factor):
    loss = spoilt(lambda z, v, s, c: (v, s, factor * c), lambda z, y: True)
    best = farsa.path(farsa.RowLoss(X, labels, probit), n_lams=20, min_ratio=0.05, tol=1e-13)
    found = farsa.path(model := farsa.RowLoss(X, NUMBERED, loss), best.lams, tol=1e-6)
    assert found.success and (found.funs - best.funs <= found.gaps + 1e-14).all()
    with pytest.raises(ValueError, match=r"curvature seems wrong in row \d+ .* at the margin"):
        farsa.check_derivatives(model, np.full(12, 0.1))


def test_check_derivatives_tests_each_row():
    x = np.full(13, 0.1)
    assert list(farsa.check_derivatives(farsa.RowLoss(X, labels, cloglog, intercept=True), x)) == ["gradient"]
    assert max(farsa.check_derivatives(farsa.RowLoss(X, labels, probit, intercept=True), x).values()) < 1e-8
    model = farsa.RowLoss(X, NUMBERED, spoilt(lambda z, v, s, c: (v, 1.0001 * s)), intercept=True)
    with pytest.raises(ValueError, match=r"slope seems wrong in row 17 .* finite differences give"):
        farsa.check_derivatives(model, x)
    with pytest.raises(ValueError, match=r"value inf .* in row \d+ .* at the margin -"):
        farsa.check_derivatives(farsa.RowLoss(X, amounts, inverse_gaussian, intercept=True), x)


@pytest.mark.parametrize(
    ("loss", "error", "words"),
    [
        ("probit", TypeError, "loss must be a function"),
        (lambda z, y: (z - y) ** 2, TypeError, r"must return \(values, slopes\) .* not ndarray"),
        (lambda z, y: (((z - y) ** 2).mean(), z - y), ValueError, r"values must have an entry .* not \(\)"),
        (lambda z, y: (z * z, 2 * z[:, None]), ValueError, r"slopes must have .* not \(\d+, 1\)"),
        (lambda z, y: (z * z, 2j * z), TypeError, "slopes is complex|slopes are complex"),
    ],
)
def test_what_is_no_loss(loss, error, words):
    with pytest.raises(error, match=words):
        farsa.RowLoss(X, labels, loss)


@each_job
@pytest.mark.parametrize("calls", [0, 40])
@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_an_exception_arrives_unchanged(job, calls, kind):
    error, left = kind("mine"), [np.inf if calls else 0]

    def loss(z, y):
        if (left.append(left.pop() - 1) or left[0]) < 0:
            raise error
        return probit(z, y)

    with pytest.raises(kind) as caught:
        model, left[0] = farsa.RowLoss(X, labels, loss, sample_weight=np.arange(300) % 5), calls // 10
        job(model)
    assert caught.value is error


def test_a_pickle_has_the_functions_and_the_records():
    model = farsa.RowLoss(X, RECORDS, tobit, mean=ndtr, offset=X[:, 0], standardize=True)
    stored, x = pickle.loads(pickle.dumps(model)), np.full(12, 0.1)
    assert_array_equal(farsa.minimize(stored, lam=0.01).x, farsa.minimize(model, lam=0.01).x)
    assert_allclose(stored.predict(x), ndtr(X @ x + X[:, 0]))


def test_a_path_takes_at_most_32_vectors_more_than_a_built_in_one():
    A, y = classification(100_000, 10)
    peaks = []
    for make in farsa.Logistic, lambda *data, **options: farsa.RowLoss(*data, probit, **options):
        given = 1.0 * (y > 0)
        tracemalloc.start()
        assert farsa.path(make(A, given, intercept=True), n_lams=30, min_ratio=0.1, n_threads=1).success
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] <= peaks[0] + 32 * y.nbytes


def test_a_path_calls_the_loss_about_three_times_for_each_point():
    A, y = classification(5000, 30)
    entries = []
    model = farsa.RowLoss(A, y > 0, lambda z, y: entries.append(len(z)) or probit(z, y), intercept=True)
    assert farsa.path(model).success
    assert sum(entries) < 3.5 * 100 * 5000 and len(entries) < 200


def test_the_estimators_take_a_function():
    search = GeneralizedLinearRegressorCV(loss=probit, mean=ndtr, alphas=20, eps=0.01).fit(X, labels)
    chosen = farsa.cross_validate(farsa.RowLoss(X, labels, probit, intercept=True), search.alphas_)
    assert search.alpha_ == chosen.lam_best
    single = pickle.loads(
        pickle.dumps(clone(GeneralizedLinearRegressor(search.alpha_, loss=probit, mean=ndtr)))
    )
    assert_allclose(single.fit(X, labels).predict(X), ndtr(X @ search.coef_ + search.intercept_), atol=1e-3)
    null = -xlogy(shares := np.array([labels.mean(), 1 - labels.mean()]), shares).sum()
    left = probit(X @ single.coef_ + single.intercept_, labels)[0].mean()
    assert single.deviance_explained(X, labels) == pytest.approx(1 - left / null)
    with pytest.raises(ValueError, match="mean goes with a function"):
        GeneralizedLinearRegressor(mean=ndtr).fit(X, labels)


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_the_estimators_take_records(wrap):
    weights = np.arange(300) % 9
    search = GeneralizedLinearRegressorCV(loss=tobit, alphas=20, eps=0.01).fit(wrap(X), RECORDS, weights)
    assert_allclose(search.coef_[:2], [2, -1], atol=0.3)
    grid = GridSearchCV(GeneralizedLinearRegressor(loss=tobit), {"alpha": [5, 0.01]}).fit(wrap(X), RECORDS)
    assert grid.best_params_ == {"alpha": 0.01} and 0.5 < grid.best_score_ < 1
    with pytest.raises(ValueError, match="needs one number for each row"):
        search.set_params(scoring="r2").fit(wrap(X), RECORDS)


def test_a_wrong_curvature_is_found_though_no_margin_at_x_has_any():
    def quantile(z, y, factor):
        share = expit((z - y) / 0.05)
        return (
            0.9 * (y - z) + 0.05 * np.logaddexp(0, (z - y) / 0.05),
            share - 0.9,
            factor * share * (1 - share),
        )

    right, wrong = (farsa.RowLoss(X, 6 + amounts, partial(quantile, factor=own)) for own in (20, 1))
    assert max(farsa.check_derivatives(right, np.zeros(12)).values()) < 1e-6
    with pytest.raises(ValueError, match="curvature seems wrong"):
        farsa.check_derivatives(wrong, np.zeros(12))


def test_a_frame_that_was_meant_as_one_response_gets_the_remedy():
    with pytest.raises(ValueError, match="to_records"):
        farsa.RowLoss(X, pd.DataFrame({"y": amounts, "w": 1.0}), lambda z, y: ((z - y["y"]) ** 2, z - y["y"]))
