"""What `cross_validate` offers for a choice of one's own: scorers, the folds' paths, and groups of rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import classification

import farsa

X, labels = classification(90, 12)
Y = X[:, 0] - X[:, 1] + np.random.default_rng(0).normal(size=90)
WEIGHTS, LAMS = 1.0 + np.arange(90) % 4, np.geomspace(0.5, 0.005, 9)
MODEL = farsa.LeastSquares(X, Y, intercept=True, sample_weight=WEIGHTS)


def negative_loss(path, train, test):
    errors = X[test] @ path.coef.T + path.intercept - Y[test, None]
    return -np.average(errors**2, axis=0, weights=WEIGHTS[test]) / 2


def test_a_scorer_of_the_loss_chooses_as_the_loss_does():
    plain, scored = (farsa.cross_validate(MODEL, LAMS, scorer=own) for own in (None, negative_loss))
    assert_allclose(scored.scores, -plain.losses)
    assert_allclose(scored.mean_scores, -plain.fold_weights @ plain.losses)
    assert_allclose(scored.standard_errors, plain.standard_errors)
    assert (scored.lam_best, scored.lam_1se) == (plain.lam_best, plain.lam_1se)
    assert plain.lam_1se > plain.lam_best
    assert "score" in repr(pickle.loads(pickle.dumps(scored)))
    assert farsa.plot.cv_curve(scored).get_ylabel() == "held-out score"


def test_the_highest_mean_wins_and_a_fold_without_scores_is_left_out():
    def scorer(path, train, test):
        return -abs(np.arange(9.0) - 2) * (np.nan if 0 in test else 1)

    found = farsa.cross_validate(MODEL, LAMS, scorer=scorer)
    assert found.lam_best == LAMS[2]
    assert np.isnan(found.scores).all(axis=1).sum() == 1
    assert_allclose(found.mean_scores, -abs(np.arange(9) - 2))


@pytest.mark.parametrize("against_sum", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_kept_paths_are_those_of_the_training_rows(against_sum, layout):
    train, test = np.arange(60), np.arange(60, 90)
    model = farsa.Logistic(layout(X), labels, intercept=True, sample_weight=WEIGHTS)
    options = {"folds": [(train, test)], "against_sum": against_sum, "tol": 1e-12}
    (found,) = farsa.cross_validate(model, LAMS, keep=True, **options).fold_paths
    lams = LAMS * (WEIGHTS.sum() / WEIGHTS[train].sum() if against_sum else 1)
    part = farsa.Logistic(X[train], labels[train], intercept=True, sample_weight=WEIGHTS[train])
    assert_allclose(found.lams, lams)
    assert_allclose(found.coefs, farsa.path(part, lams, tol=1e-12).coefs, atol=1e-5)


@pytest.mark.parametrize("scorer", [None, negative_loss])
def test_without_keep_a_fold_has_its_proofs_but_no_solutions(scorer):
    found = farsa.cross_validate(MODEL, LAMS, scorer=scorer).fold_paths[0]
    assert (found.gaps <= 1e-6 * found.funs).all()
    with pytest.raises(AttributeError, match="keep=True"):
        farsa.plot.coefficient_path(found)
    assert "not kept" in repr(found)


def test_without_any_score_no_lam_is_chosen():
    found = farsa.cross_validate(MODEL, LAMS, scorer=lambda *_: np.full(9, np.nan))
    assert np.isnan([found.lam_best, found.lam_1se]).all()
    assert not found.success
    assert "chose no lam" in repr(found)


def test_scores_count_by_their_own_weights_even_on_rows_that_are_not_fitted():
    model = farsa.LeastSquares(X, Y, sample_weight=np.arange(90) >= 30)
    pairs = [(np.arange(30, 90), np.arange(10)), (np.arange(30, 90), np.arange(10, 30))]
    options = {"folds": pairs, "scorer": lambda path, train, test: np.full(9, len(test))}
    found = farsa.cross_validate(model, LAMS, score_weight=np.ones(90), **options)
    assert_allclose(found.mean_scores, (10 * 10 + 20 * 20) / 30)
    assert np.isnan(found.losses).all()


def test_groups_of_rows_stay_together():
    subjects, seen = np.array(list("abcdefghi")).repeat(10), []

    def scorer(path, train, test):
        seen.append(set(subjects[test]))
        assert seen[-1].isdisjoint(subjects[train])
        return np.zeros(9)

    farsa.cross_validate(MODEL, LAMS, folds=3, row_groups=subjects, scorer=scorer)
    assert sorted(map(len, seen)) == [3, 3, 3]


def test_a_given_grid_goes_on_by_request():
    short = np.geomspace(0.5, 0.25, 5)
    longer = farsa.cross_validate(MODEL, short, extend=True, keep=True)
    assert_array_equal(longer.lams[:5], short)
    assert longer.lam_best < short[-1]
    assert_allclose(np.diff(np.log(longer.lams)), np.log(short[1] / short[0]))
    assert_allclose(longer.losses, farsa.cross_validate(MODEL, longer.lams).losses, rtol=1e-5)
    assert longer.fold_paths[0].coef.shape == (len(longer.lams), 12)
    thinned = farsa.cross_validate(MODEL, short, extend=True, n_lams=5)
    assert_array_equal(thinned.lams[[0, 4]], longer.lams[[0, -1]])


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"scorer": "accuracy"}, TypeError, "scorer must be a function"),
        ({"scorer": lambda *_: [1, 2]}, ValueError, "length 2, but there are 9 values"),
        ({"score_weight": WEIGHTS}, ValueError, "needs a scorer"),
        ({"row_groups": [1, 2]}, ValueError, "row_groups has length 2"),
        ({"lams": [1, 0.5, 0.5 - 1e-13], "extend": True}, ValueError, "extend needs"),
        ({"extend": True, "n_lams": 0}, ValueError, "n_lams must be at least 1"),
        ({"folds": np.arange(90) % 2, "row_groups": np.arange(90)}, ValueError, "needs a count of folds"),
        ({"row_groups": np.arange(90) % 2}, ValueError, "only 2 groups"),
        ({"lams": LAMS[::-1], "extend": True}, ValueError, "extend needs"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        farsa.cross_validate(MODEL, **{"lams": LAMS} | arguments)


def test_an_infinite_l2_ratio_is_ridge_regression():
    factors, found = np.r_[0.0, np.linspace(0.5, 2, 11)], farsa.LeastSquares(X, Y)
    coefs = farsa.path(found, LAMS, l2_ratio=np.inf, penalty_factor=factors, tol=1e-12).coefs
    expected = [np.linalg.solve(X.T @ X / 90 + np.diag(lam * factors), X.T @ Y / 90) for lam in LAMS]
    assert_allclose(coefs, expected, atol=1e-6)
    with pytest.raises(ValueError, match="pass the lams"):
        farsa.path(found, l2_ratio=np.inf)


def test_deviances_and_base_levels():
    counts, table = np.arange(90) % 5, pd.DataFrame({"x": X[:, 0], "ill": ["no", "yes"] * 45})
    model = farsa.Poisson(table, counts, intercept=True)
    means = model.predict(x := [0.1, 0, 0.3, 0.5])
    terms = counts * np.log(np.maximum(counts, 1) / means) - counts + means
    assert model.deviance(x) == pytest.approx(2 * terms.mean())
    assert model.base_levels.tolist() == [1]
    assert not len(farsa.Poisson(table, counts).base_levels)


def test_survival_functions_refuse_bad_input():
    with pytest.raises(TypeError, match=r"must be a farsa\.Cox"):
        farsa.baseline_hazards(MODEL, np.zeros(13))
    with pytest.raises(ValueError, match="x has length 1"):
        farsa.baseline_hazards(farsa.Cox(X, abs(Y), np.ones(90)), [0.0])
    with pytest.raises(ValueError, match="risks contains NaN"):
        farsa.concordance([np.nan, 1], [1, 2], [1, 1])
    assert farsa.concordance(np.exp([40, 3, 2, 1]), [1, 2, 3, 4], [1] * 4) == 1
    assert farsa.concordance([np.inf, 1, -np.inf], [1, 2, 3], [1, 1, 1]) == 1


@pytest.mark.parametrize("form", [list, pd.Series, pd.Categorical])
def test_baselines_come_in_the_order_of_the_rows_and_are_copies(form):
    model = farsa.Cox([[1], [0], [1], [0]], [1, 2, 3, 4], [1] * 4, strata=form(["b", "b", "a", "a"]))
    farsa.baseline_hazards(model, [0.0])[0].times[:] = 0
    for own in model, pickle.loads(pickle.dumps(model)):
        assert [found.times.tolist() for found in farsa.baseline_hazards(own, [0.0])] == [[1, 2], [3, 4]]
