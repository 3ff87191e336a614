"""Pickles of commit 9d7a510, and the predictions that it gave. Its table has a level typed in two ways."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from support import released_objects

import farsa


@pytest.fixture
def stored():
    found = released_objects("objects-2.pickle")
    return found | {"columns": pd.DataFrame(found["columns"]).astype({"ward": "category"})}


def test_objectives_predict_as_they_did_and_solve_again(stored):
    assert len(stored["objectives"]) == 24
    for objective, result, predictions in stored["objectives"]:
        assert_allclose(objective.predict(result.x), predictions, rtol=1e-12)
        assert str(result).startswith("Converged")
        again = farsa.minimize(objective, result.x, 0.02, l2=0.01, options=stored["options"])
        assert again.success
        if result.feature_names is None:
            assert again.fun == pytest.approx(result.fun, rel=1e-6)


def test_estimators_predict_as_they_did(stored):
    assert len(stored["estimators"]) == 20
    for model, data, _, given in stored["estimators"]:
        strata = stored["strata"] if type(model).__name__ == "CoxRegression" else None
        for method, expected in given.items():
            more = ([2, 5, 99], strata) if method == "predict_survival" else ()
            found = getattr(model, method)(stored[data], *more)
            assert_array_equal(found, expected) if found.dtype.kind == "U" else assert_allclose(
                found, expected
            )


def test_estimators_refit_and_clone(stored):
    for model, data, y, _ in stored["estimators"]:
        assert_array_equal(clone(model).fit(stored[data], y).coef_, model.fit(stored[data], y).coef_)


def test_searches_print_and_plot(stored):
    searches = [model for model, *_ in stored["estimators"] if type(model).__name__.endswith("CV")]
    for search in stored["cv"], *searches:
        for draw in farsa.plot.cv_curve, farsa.plot.coefficient_path:
            assert draw(search, ax=Figure().subplots()).lines
    assert f"loss {stored['cv'].losses.mean(axis=0).min():.6g}" in str(stored["cv"])
    assert np.shape(stored["path"].coef) == (4, 6)
    assert farsa.plot.group_path(stored["path"], ax=Figure().subplots()).lines
