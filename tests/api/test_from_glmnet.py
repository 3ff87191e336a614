"""Each recipe of docs/from-glmnet.md, against the values that glmnet.R and relax.R have stored."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import farsa
from farsa import estimators

random = np.random.RandomState(0)  # Its stream never changes.
X = (random.normal(size=(300, 6)) + 0.5) * [1, 2, 0.5, 1, 3, 1]
SIGNAL, time = X @ [0.5, -0.3, 0.6, 0.2, 0, 0], random.exponential(size=300)
ROWS = pd.DataFrame(X).assign(
    real=4 + 2 * SIGNAL + random.normal(size=300),
    binary=1 * (random.logistic(size=300) < SIGNAL),
    count=random.poisson(np.exp(SIGNAL / 2)),
    **{"class": np.digitize(SIGNAL + random.normal(size=300), [0, 1])},
    time=np.ceil(3 * time * np.exp(-SIGNAL)),
    event=1 * (random.uniform(size=300) < 0.7),
    w=random.lognormal(0, 0.7, 300),
    o=random.normal(0.3, 0.4, 300),
    fold=random.permutation(np.repeat([1, 2, 3, 4, 5], [140, 80, 40, 25, 15])),
)
LAMBDA, GRID, DEFAULTS = 0.05, np.geomspace(0.5, 0.002, 40), {"intercept": True, "standardize": True}
LOGISTIC = farsa.Logistic(X, ROWS.binary, **DEFAULTS)


def by_r(name):
    return json.loads(Path(__file__).with_name("glmnet.json").read_text())[name]


def assert_is_glmnets(name, model, **arguments):
    found = farsa.minimize(model, tol=1e-13, **{"lam": LAMBDA} | arguments).x
    assert_allclose(found, by_r(name)[: len(found)], atol=2e-5)


def test_the_lasso():
    assert_is_glmnets("binomial", LOGISTIC)
    options = {"sample_weight": ROWS.w, "offset": ROWS.o}
    assert_is_glmnets("poisson", farsa.Poisson(X, ROWS["count"], **options, **DEFAULTS))


def test_the_elastic_net_with_factors():
    alpha, factors = 0.25, np.array([0, 1, 1, 2, 1, 3]) / (8 / 6)
    lam, ratio = alpha * LAMBDA * factors, (1 - alpha) / alpha
    assert_is_glmnets("elastic net", LOGISTIC, lam=lam, l2=ratio * lam, bounds=(0, None))
    path = farsa.path(LOGISTIC, [alpha * LAMBDA], l2_ratio=ratio, penalty_factor=factors, bounds=(0, None))
    assert_allclose(path.coefs[0], by_r("elastic net"), atol=1e-4)


def test_an_excluded_column_counts_as_1_in_the_mean_of_the_factors():
    assert_is_glmnets("exclude", LOGISTIC, lam=LAMBDA * np.array([0, 1, 1, np.inf, 1, 3]) / (7 / 6))


def test_the_ridge():
    assert_is_glmnets("ridge", LOGISTIC, lam=0, l2=LAMBDA)
    search = estimators.GeneralizedLinearRegressorCV(
        loss="binomial", l1_ratio=0, alphas=[LAMBDA], standardize=True
    )
    search.fit(X, ROWS.binary)
    assert_allclose(np.append(search.coef_, search.intercept_), by_r("ridge"), atol=1e-4)


def test_several_responses():
    Y, groups = ROWS[["real", "count", "time"]], farsa.Groups("columns", np.ones(6))
    assert_is_glmnets("mgaussian", farsa.LeastSquares(X, Y, sample_weight=ROWS.w, **DEFAULTS), groups=groups)


def test_limits():
    lower, upper = -np.arange(1, 7) / 20, np.arange(6, 0, -1) / 20
    assert_is_glmnets("limits", farsa.LeastSquares(X, ROWS.real, **DEFAULTS), bounds=(lower, upper))


@pytest.mark.parametrize("intercept", [True, False])
def test_the_gaussian_elastic_net(intercept):
    rest = ROWS.real - ROWS.o
    size = np.sqrt(np.average((rest - intercept * np.average(rest, weights=ROWS.w)) ** 2, weights=ROWS.w))
    model = farsa.LeastSquares(
        X, ROWS.real, sample_weight=ROWS.w, offset=ROWS.o, intercept=intercept, standardize=True
    )
    assert_is_glmnets(f"gaussian {str(intercept).upper()}", model, lam=0.3 * LAMBDA, l2=0.7 * LAMBDA / size)


def test_the_grouped_multinomial():
    groups = farsa.Groups("columns", weights=np.ones(X.shape[1]))
    assert_is_glmnets("grouped", farsa.Multinomial(X, ROWS["class"], **DEFAULTS), groups=groups)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox(ties):
    model = farsa.Cox(X, ROWS.time, ROWS.event, 0 * ROWS.time, ROWS.binary, ties=ties, standardize=True)
    assert_is_glmnets(ties, model)


@pytest.mark.parametrize(
    ("family", "loss", "columns"),
    [
        ("gaussian", farsa.LeastSquares, ["real"]),
        ("binomial", farsa.Logistic, ["binary"]),
        ("poisson", farsa.Poisson, ["count"]),
        ("multinomial", farsa.Multinomial, ["class"]),
        ("cox", farsa.Cox, ["time", "event"]),
    ],
)
def test_cross_validation_on_unequal_folds_and_tied_times(family, loss, columns):
    options = {"standardize": True} if family == "cox" else DEFAULTS
    offset = ROWS.o if family == "poisson" else None
    model = loss(X, *(ROWS[name] for name in columns), sample_weight=ROWS.w, offset=offset, **options)
    found, (best, simple, *errors) = (
        farsa.cross_validate(model, GRID, folds=ROWS.fold, tol=1e-13),  # Two Poisson losses differ by 6e-8.
        by_r(f"cv {family}"),
    )
    assert [found.lam_best, found.lam_1se] == GRID[[best, simple]].tolist()
    assert_allclose(2 * found.standard_errors, errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "loss", "columns"),
    [
        ("gaussian", farsa.LeastSquares, ["real"]),
        ("binomial", farsa.Logistic, ["binary"]),
        ("poisson", farsa.Poisson, ["count"]),
        ("cox", farsa.Cox, ["time", "event"]),
    ],
)
def test_the_relaxed_lasso(family, loss, columns):
    options = {"standardize": True} if family == "cox" else DEFAULTS
    model = loss(X, *(ROWS[name] for name in columns), sample_weight=ROWS.w, **options)
    found = farsa.cross_validate(model, GRID, folds=ROWS.fold, tol=1e-11, relax=True)
    expected = json.loads(Path(__file__).with_name("relax.json").read_text())[family]
    assert_allclose(found.refits.coef.ravel(), expected["refits"], atol=2e-5)
    # Its means are deviances: twice ours, and a constant.
    assert np.ptp(2 * found.relaxed_means.ravel() - expected["means"]) < 1e-4
    assert [found.lam_best, found.lam_1se] == GRID[expected["places"]].tolist()
    assert [found.gamma_best, found.gamma_1se] == expected["gammas"]


if __name__ == "__main__":
    ROWS.to_csv(sys.argv[1], index=False)
