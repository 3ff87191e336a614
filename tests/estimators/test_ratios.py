"""Searches over several l1 ratios, and with scorers whose weights are not those of the fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold

from farsa.estimators import ElasticNetCV, LassoCV, LogisticRegressionCV

random = np.random.default_rng(0)
X = random.normal(size=(150, 6))
Y = X[:, 0] - X[:, 1] + X[:, 2] / 2 + random.normal(size=150)
RATIOS = [0.1, 0.5, 0.9, 1]


@pytest.mark.parametrize("count", [2, 5, 100])
def test_grids_go_on_together_whatever_the_order_of_the_ratios(count):
    uneven = X * [1e4, 1, 1e-2, 1, 1, 1]
    rising, falling = (ElasticNetCV(l1_ratio=r, alphas=count).fit(uneven, Y) for r in (RATIOS, RATIOS[::-1]))
    assert_allclose(rising.alphas_, falling.alphas_[::-1])
    assert_allclose(rising.mse_path_, falling.mse_path_[::-1])
    shares = rising.alphas_ / rising.alphas_[:, :1]
    assert_allclose(shares, shares[[0] * 4])
    assert 1e-16 < shares[0, -1] < 1e-6
    assert shares.shape[1] == count or count == 100


def test_a_ratio_without_scores_loses():
    def correlation(model, X, y):
        return np.corrcoef(model.predict(X), y)[0, 1] if model.coef_.any() else np.nan

    assert ElasticNetCV(l1_ratio=[0.5, 1], alphas=[1.0], scoring=correlation).fit(X, Y).l1_ratio_ == 0.5


def test_class_weights_do_not_weigh_the_folds_of_a_named_score():
    options = {"class_weight": "balanced", "cv": KFold(5), "use_legacy_attributes": False}
    search = LogisticRegressionCV(scoring="neg_log_loss", **options).fit(X, Y > 1.5)
    assert_allclose(search._summary[0], search.scores_.mean(axis=0)[0])


def test_a_scorer_that_declines_the_weights_gets_all_rows():
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(lambda y, _, sample_weight=None: len(y)).set_score_request(sample_weight=False)
        search = LassoCV(alphas=[0.1], cv=KFold(3), scoring=scorer, n_jobs=2)
        assert (search.fit(X, Y, 1.0 * (np.arange(150) >= 60)).score_path_ == 50).all()
