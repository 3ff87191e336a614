"""Late entry and strata in the Cox model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from losses import cox
from numpy.testing import assert_allclose, assert_array_equal
from support import CASES, violation
from survival import Study

import farsa
from farsa._models.risk_sets import chains_of, spans_of
from farsa._solver import driver

SEEDS = range(CASES // 4)


def twin(study, x, offset=0):
    z = study.X @ x + offset
    value, slopes = cox(z, study.y, study.weights, study.ties == "efron", study.start, study.strata)
    return value, study.X.T @ slopes


@pytest.mark.parametrize("seed", SEEDS)
def test_values_and_derivatives_follow_the_definition(seed):
    study = Study(seed)
    x, offset = study.random.normal(size=study.X.shape[1]), study.random.normal(size=len(study.X))
    model = study.objective(offset=offset)
    value, gradient = twin(study, x, offset)
    assert model.value(x) == pytest.approx(value, rel=1e-12, abs=1e-14)
    assert_allclose(model.gradient(x), gradient, atol=1e-13)
    assert model._null.floor.value <= value + 1e-14
    hessian = model._open(1)[0].hessian(x, None)
    differences = [
        (twin(study, x + d, offset)[1] - twin(study, x - d, offset)[1]) / 2e-5 for d in 1e-5 * np.eye(len(x))
    ]
    assert_allclose(hessian.matrix(2), differences, atol=1e-8)
    assert_allclose(hessian.operator().product(x), differences @ x, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS[:20])
@pytest.mark.parametrize("spread", [30, 1e4])
def test_margins_that_lie_far_apart(seed, spread):
    """A sum that took out the rows yet to enter would lose all digits here."""
    study = Study(seed)
    x, offset = np.zeros(study.X.shape[1]), spread * study.random.normal(size=len(study.X))
    value, gradient = twin(study, x, offset)
    assert study.objective(offset=offset).value(x) == pytest.approx(value, rel=1e-12, abs=1e-12)
    assert_allclose(study.objective(offset=offset).gradient(x), gradient, atol=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_cutting_rows_into_intervals_changes_nothing(seed):
    cut = (whole := Study(seed)).cut()
    scale, lams = whole.weights.sum() / cut.weights.sum(), np.geomspace(0.2, 0.01, 12)
    assert len(cut.X) > len(whole.X)
    wrap = [np.asarray, sp.csr_array, sp.csc_array, pd.DataFrame][seed % 4]
    expected = farsa.path(whole.objective(), lams, l2_ratio=1, tol=1e-13)
    found = farsa.path(cut.objective(wrap), scale * lams, l2_ratio=1)
    one = farsa.minimize(cut.objective(wrap), lam=scale * lams[-1], l2=scale * lams[-1], tol=1e-13)
    assert found.success
    assert (found.funs - scale * expected.funs <= found.gaps + 1e-13).all()
    assert_allclose(found.funs, scale * expected.funs, rtol=1e-6, atol=1e-13)
    assert_allclose(one.x, expected.coefs[-1], atol=1e-5)
    assert violation(one.x, twin(whole, one.x)[1] + lams[-1] * one.x, lams[-1]) < 1e-6


def test_the_work_is_about_linear_in_the_rows():
    random = np.random.default_rng(0)
    start, everyone = random.random(100_000), np.ones(100_000, bool)
    time = start + random.exponential(0.1, 100_000)
    chains = chains_of(spans_of(time, everyone, everyone, start, None))
    assert len(chains.rows) <= 2 * 100_000
    assert len(chains.groups) <= 17 * 100_000
    assert len(chains_of(spans_of(time, everyone, everyone, None, np.arange(100_000) % 7)).groups) == 100_000


def test_folds_and_pickles_keep_start_and_strata():
    study = Study(1, n_rows=90)
    model, folds = study.objective(), np.arange(90) % 3
    found = farsa.cross_validate(pickle.loads(pickle.dumps(model)), [0.03], folds=folds, tol=1e-12)
    study.weights, given = study.weights * (folds != 0), study.weights
    x = farsa.minimize(study.objective(), lam=0.03, tol=1e-12).x
    added = given.sum() * model.value(x) - study.weights.sum() * twin(study, x)[0]
    assert found.losses[0, 0] == pytest.approx(added / given[folds == 0].sum(), rel=1e-5)


X, TIME, EVENT = np.arange(8.0)[:, None] % 3, np.arange(8) + 2, np.arange(8) < 5
DAY = np.timedelta64(1, "D")


def solution(*arguments):
    return farsa.minimize(farsa.Cox(X, *arguments), lam=0.001).x


def test_dates_and_labels_of_any_kind():
    expected, origin = solution(TIME, EVENT, TIME - 3, TIME % 2), np.datetime64("2020-01-01")
    assert expected != solution(TIME, EVENT)
    for strata in np.where(TIME % 2, "a", "b"), pd.Series(["a", 1] * 4), pd.Categorical(TIME % 2):
        assert_allclose(solution(TIME * DAY, EVENT, pd.Series((TIME - 3) * DAY), strata), expected)
        assert_allclose(solution(origin + TIME * DAY, EVENT, origin + (TIME - 3) * DAY, strata), expected)


def test_a_stratum_without_events_only_counts_its_rows():
    few = farsa.minimize(farsa.Cox(X[:6], TIME[:6], EVENT[:6]), lam=0.001 * 8 / 6)
    for label in -1, 1:
        assert_allclose(solution(TIME, EVENT, None, label * (TIME > 7)), few.x, rtol=1e-5)


def test_a_row_is_not_at_risk_at_its_start():
    assert_array_equal(solution(TIME, EVENT, TIME - 3), solution(TIME, EVENT, TIME - 2.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((EVENT, np.minimum(TIME + 1, 4)), "start must be before time, but is not in row 0"),
        ((EVENT, np.where(TIME == 5, 5, 0)), "start must be before time, but is not in row 3"),
        ((EVENT, TIME[1:]), "start has length 7"),
        ((EVENT, TIME * np.nan), "start contains NaN"),
        ((EVENT, TIME * DAY), "must both be numbers, durations or dates"),
        ((EVENT, None, TIME[1:]), "strata has length 7"),
        ((EVENT, None, np.where(TIME == 4, np.nan, 1)), r"strata has a missing value, first at strata\[2\]"),
        ((EVENT, None, ["a", None] * 4), r"strata has a missing value, first at strata\[1\]"),
        ((EVENT + 1,), "looks like R's 1 for censored and 2 for dead"),
        ((EVENT * 2,), r"event\[0\] is 2.0$"),
        ((EVENT * 0, TIME - 1, TIME % 2), "all are censored"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        farsa.Cox(X, TIME, *arguments)


def test_a_coefficient_that_runs_off_is_proven_after_the_search_has_stopped(monkeypatch):
    """The last column sets one censored row apart, so the limit is the fit without that row.

    The search is made blind to small gains, as rounding error makes it on many rows.
    """
    search, points = driver.search_phi, []
    monkeypatch.setattr(
        driver,
        "search_phi",
        lambda at, model, d, *more: -model.slope(d) > 1e-11 and search(at, model, d, *more),
    )
    random, first = np.random.default_rng(0), np.arange(300) == 0
    X, event = random.normal(size=(300, 4)), (random.random(300) < 0.5) & ~first
    time = np.where(first, 1e3, random.exponential(np.exp(X[:, 0])))
    result = farsa.minimize(farsa.Cox(np.c_[X, first], time, event), lam=0, callback=points.append)
    monkeypatch.undo()
    limit = farsa.minimize(farsa.Cox(X[1:], time[1:], event[1:]), lam=0, tol=1e-13).fun * 299 / 300
    assert result.success
    assert 0 < result.fun - limit <= result.gap
    assert np.array_equal(result.x, points[-1].x)
