"""`refit` and the relaxed lasso. tests/api/test_from_glmnet.py compares the latter with glmnet's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from losses import NAMES, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from support import LAYOUTS

import farsa


def data(name, n_rows=200, n_cols=10):
    random = np.random.default_rng(0)
    X = random.normal(size=(n_rows, n_cols)) + random.normal(size=(n_rows, 1)) / 2 + 1
    return X, responses(name, (X[:, :3] - 1) @ [0.7, -0.5, 0.3], random)


@pytest.mark.parametrize("name", [*NAMES, *SOME_OWN])
def test_a_refit_keeps_the_zeros_and_levels_the_other_slopes(name):
    X, y = data(name)
    model = build(name, X, y, intercept=True, standardize=True)
    first = farsa.minimize(model, lam=farsa.lam_max(model) / 3)
    found = farsa.refit(model, first, tol=1e-12)
    value, gradient = Twin(name, X, y, intercept=True)(found.x)
    assert found.success and found.fun == pytest.approx(value) and value < model.value(first.x)
    assert_array_equal(found.x == 0, first.x == 0)
    assert abs(gradient[first.x != 0]).max() < 1e-5 < abs(gradient).max()


@pytest.mark.parametrize("name", [*NAMES, *SOME_OWN])
def test_the_refits_of_a_path_are_within_their_gaps(name):
    X, y = data(name)
    weights = 1 + np.arange(200) % 3
    model, twin = (f(name, X, y, intercept=True, sample_weight=weights) for f in (build, Twin))
    chosen = farsa.cross_validate(model, n_lams=12, min_ratio=0.05, folds=3, relax=True)
    assert chosen.success and len(chosen.refits.lams) == 12
    for lasso, x, fun, gap in zip(
        chosen.path.coefs, *map(chosen.refits.__getitem__, ("coefs", "funs", "gaps")), strict=True
    ):
        least = twin(farsa.refit(model, lasso, tol=1e-13).x)[0]
        assert fun == pytest.approx(twin(x)[0], rel=1e-12)
        assert fun - least <= gap + 1e-13 * abs(fun) <= 1.01e-6 * abs(fun)
        assert_array_equal(x[: twin.n_coefficients] == 0, lasso[: twin.n_coefficients] == 0)


@pytest.mark.parametrize("layout", [*LAYOUTS.values(), aslinearoperator])
def test_relaxed_losses_are_those_of_plain_least_squares(layout):
    X, y = data("LeastSquares", 60, 150)
    folds, lams = np.arange(60) % 3, np.array([0.3, 0.8, 0.5, 0.2])
    model = farsa.LeastSquares(layout(X), y, intercept=True)
    chosen = farsa.cross_validate(model, lams, folds=folds, relax=True, keep=True, tol=1e-12)
    A, losses = np.c_[X, np.ones(60)], np.zeros((5, 4))
    for k, found in enumerate(chosen.fold_paths):
        for i, x in enumerate(found.coefs):
            z = A[:, x != 0] @ np.linalg.lstsq(A[folds != k][:, x != 0], y[folds != k], rcond=None)[0]
            mixes = np.outer(chosen.gammas, A @ x) + np.outer(1 - chosen.gammas, z)
            losses[:, i] += ((mixes - y)[:, folds == k] ** 2).mean(axis=1) / 6
    assert_allclose(chosen.relaxed_means, losses, rtol=1e-4)
    row, column = np.unravel_index(losses.argmin(), losses.shape)
    assert (chosen.gamma_best, chosen.lam_best) == (chosen.gammas[row], lams[column])
    assert_allclose(chosen.mean_losses, losses[row], rtol=1e-4)
    lasso, gamma = chosen.path.coefs[column], chosen.gamma_best
    result = pickle.loads(pickle.dumps(chosen)).result()
    assert_allclose(result.x, gamma * lasso + (1 - gamma) * farsa.refit(model, lasso, tol=1e-12).x, atol=1e-4)
    assert_array_equal(result.x, np.append(result.coef, result.intercept))


def test_a_scorer_judges_the_mixes():
    X, y = data("LeastSquares")

    def scorer(found, train, test):
        return -((X[test] @ found.coef.T + found.intercept - y[test, None]) ** 2).mean(axis=0) / 2

    model = farsa.LeastSquares(X, y, intercept=True)
    plain, scored = (farsa.cross_validate(model, relax=True, n_lams=20, scorer=s) for s in (None, scorer))
    assert_allclose(scored.relaxed_means, -plain.relaxed_means)
    assert [scored[key] == plain[key] for key in ("lam_1se", "gamma_1se")] == [True, True]
    assert "sparse_coefs" not in scored.fold_paths[0] and "gamma" in repr(scored)


def test_relaxing_keeps_bounds_and_works_with_groups_and_levels():
    X, y = data("LeastSquares")
    table = pd.DataFrame(X).assign(kind=pd.Categorical(np.digitize(y + X[:, 9], [3, 5])))
    model = farsa.LeastSquares(table, y, intercept=True)
    boxed = farsa.cross_validate(model, n_lams=10, relax=True, bounds=(0, 0.5)).refits
    assert boxed.coef.min() == 0 and boxed.coef.max() == 0.5
    grouped = farsa.cross_validate(model, n_lams=10, relax=True, groups="columns")
    assert grouped.path.coef[-1].all() and np.count_nonzero(grouped.refits.coef[-1, -3:]) == 2
    assert grouped.refits.funs[-1] == pytest.approx(farsa.minimize(model, lam=0.0).fun)


def with_empty_level(name):
    """No row of the level "rare" has an event."""
    X, y = data(name)
    y[-12:] = [9, 0] if name == "Cox" else -(name == "Logistic")
    table = pd.DataFrame(X).assign(kind=["a", "b"] * 94 + ["rare"] * 12)
    return build(name, table, y, intercept=True, standardize=True)


@pytest.mark.parametrize("name", ["Logistic", "Poisson", "Cox", "Multinomial", SOME_OWN[0]])
def test_a_refit_of_a_level_without_events_has_no_minimizer(name):
    model = with_empty_level(name)
    found = farsa.refit(model, farsa.minimize(model, lam=0.02))
    assert (found.status, found.success) == (4, False)
    assert "no minimizer" in found.message and "kind[rare]" in found.message
    assert "no minimizer" in repr(found.summary())


def test_mixes_end_before_a_refit_without_a_minimizer():
    chosen = farsa.cross_validate(with_empty_level("Logistic"), relax=True, min_ratio=0.01, n_lams=30)
    count = len(chosen.refits.lams)
    assert 0 < count <= (chosen.path.coef[:, -1] != 0).argmax()
    assert np.isnan(chosen.relaxed_means[:-1, count:]).all() and np.isfinite(chosen.relaxed_means[-1]).all()
    assert chosen.success and abs(chosen.result().coef).max() < 5


def test_refits_that_are_cut_off_are_no_success(monkeypatch):
    model, plain = farsa.Logistic(*data("Logistic")), farsa._api.relax.refits_of
    monkeypatch.setattr(
        farsa._api.relax, "refits_of", lambda job, *rest: job.deadline.cancel() or plain(job, *rest)
    )
    chosen = farsa.cross_validate(model, relax=True)
    assert chosen.path.success and not chosen.success
    assert "refit this result" in farsa.refit(model, chosen.result(), max_iter=1).message


def test_separable_classes_have_no_refit():
    X = data("Logistic")[0]
    model = farsa.Logistic(X, X[:, 0] > 1, intercept=True)
    assert "column 0" in farsa.refit(model, farsa.minimize(model, lam=0.1)).message
    chosen = farsa.cross_validate(model, [0.1, 0.01], relax=True)
    assert chosen.gamma_best == 1 and chosen.result().success and "no points" in repr(chosen.refits)


def test_an_outlying_row_is_no_endless_ray():
    X, y = data("Logistic")
    X[1, 0] = 1e7
    model = farsa.Logistic(X, y, intercept=True)
    assert farsa.refit(model, farsa.minimize(model, lam=0.02)).success


def test_several_responses_and_a_callable():
    X, y = data("Poisson")
    model = farsa.Poisson(X, Y := np.c_[y, y[::-1]], intercept=True)
    first = farsa.minimize(model, lam=0.1, groups="columns")
    for own, coef, start in zip(Y.T, farsa.refit(model, first).coef, first.coef, strict=True):
        alone = farsa.refit(Twin("Poisson", X, own, intercept=True), np.append(start, 1), jac=True, tol=1e-12)
        assert_allclose(coef, alone.x[:-1], atol=1e-4)
    assert farsa.cross_validate(model, n_lams=5, groups="columns", relax=True).result().coef.shape == (2, 10)
    with pytest.raises(ValueError, match="relax cannot serve several responses"):
        farsa.cross_validate(model, relax=True)


def test_refusals():
    model = farsa.LeastSquares(*data("LeastSquares", 20, 50))
    with pytest.raises(ValueError, match="50 nonzeros for 20 rows"):
        farsa.refit(model, np.ones(50))
    with pytest.raises(ValueError, match="has 50 variables"):
        farsa.refit(model, np.ones(3))
    with pytest.raises(TypeError, match=r"pass its \.result"):
        farsa.refit(model, farsa.cross_validate(model))
    with pytest.raises(TypeError, match="refit takes no lam"):
        farsa.refit(model, np.ones(50), lam=1)
