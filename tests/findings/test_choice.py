"""`CVResult.result`, `seed` and `max_nonzero`."""

import numpy as np
import pandas as pd
import pytest
from losses import build, responses
from numpy.testing import assert_allclose, assert_array_equal
from support import as_if_large, released_objects

import farsa

random = np.random.default_rng(0)
X = random.normal(size=(150, 200))
SIGNAL = X[:, :8] @ np.linspace(1, 0.3, 8)
SQUARES = farsa.LeastSquares(X, y := SIGNAL + random.normal(size=150), intercept=True)


@pytest.mark.parametrize("name", ["Logistic", "Multinomial", "Cox", "two"])
@pytest.mark.parametrize("rule", ["best", "1se"])
def test_the_result_is_that_of_a_solve(name, rule):
    table = pd.DataFrame(X[:, :10]).assign(kind=["a", "b", "c"] * 50)
    own = np.c_[y, X[:, 9] + y] if name == "two" else responses(name, SIGNAL, np.random.default_rng(1))
    model = build("LeastSquares" if name == "two" else name, table, own, intercept=True)
    chosen = farsa.cross_validate(model, l2=0.01, tol=1e-12, n_lams=20)
    result, again = chosen.result(rule), farsa.minimize(model, lam=chosen[f"lam_{rule}"], l2=0.01, tol=1e-12)
    for key in "x", "coef", "intercept", "fun":
        assert np.shape(result[key]) == np.shape(again[key])
        assert_allclose(result[key], again[key], atol=1e-5)
    assert result.success and 0 <= result.gap < 1e-11 and repr(result).startswith("Converged")
    assert_array_equal(result.summary().names, again.summary().names)


def test_a_stored_search_has_a_result_and_a_summary():
    stored = released_objects("objects-2.pickle")
    (chosen,) = (item for item in stored.values() if isinstance(item, farsa.CVResult))
    x = chosen.path.coefs[chosen.lams == chosen.lam_best][0]
    assert_array_equal(chosen.result().x, x)
    assert_array_equal(chosen.result().summary().estimate, (coef := chosen.result().coef)[coef != 0])
    with pytest.raises(ValueError, match="rule must be"):
        chosen.result("min")


def test_the_seed_deals_the_folds():
    first, same, other = (
        farsa.cross_validate(SQUARES, [0.2], **seed).losses for seed in ({}, {"seed": 0}, {"seed": 1})
    )
    assert_array_equal(first, same)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("most", [0, 5, 40])
@pytest.mark.parametrize(
    "arguments",
    [{}, {"concave": "mcp"}, {"groups": np.arange(200) // 4}, {"options": farsa.Options(subproblem="cd")}],
    ids=lambda arguments: "".join(arguments),
)
def test_a_path_ends_before_it_has_too_many(most, arguments, monkeypatch):
    as_if_large(monkeypatch, screened=True)
    arguments = arguments | {"penalty_factor": 1.0 * (np.arange(200) >= 4), "tol": 1e-10}
    whole, cut = (farsa.path(SQUARES, max_nonzero=limit, **arguments) for limit in (None, most))
    used = whole.coef[:, 4:] != 0
    counts = (used.reshape(100, -1, 4).any(axis=2) if "groups" in arguments else used).sum(axis=1)
    assert len(cut.lams) == (counts > most).argmax() > 0
    assert_allclose(cut.coefs, whole.coefs[: len(cut.lams)], atol=1e-4)
    assert cut.success and len(cut.funs) == len(cut.intercept) == len(cut.lams)


def test_later_points_are_not_solved(capsys):
    farsa.path(SQUARES, max_nonzero=3, verbose=True)
    assert "100/100" not in capsys.readouterr().err


def test_given_lams_keep_their_order():
    assert farsa.path(SQUARES, [0.6, 0.01, 2, 0.8], max_nonzero=8).lams.tolist() == [0.6, 2, 0.8]
    with pytest.raises(ValueError, match="even the largest lam leaves more than max_nonzero=8"):
        farsa.path(SQUARES, [0.01], max_nonzero=8)
    with pytest.raises(ValueError, match="max_nonzero cannot serve several responses"):
        farsa.path(farsa.LeastSquares(X, X[:, :2]), max_nonzero=8)


def test_cross_validation_ends_where_the_path_on_all_rows_does():
    whole, cut = farsa.cross_validate(SQUARES), farsa.cross_validate(SQUARES, max_nonzero=6)
    assert_array_equal(cut.lams, farsa.path(SQUARES, max_nonzero=6).lams)
    assert_allclose(cut.losses, whole.losses[:, : len(cut.lams)], rtol=1e-3)
    assert np.count_nonzero(cut.result().coef) <= 6 < np.count_nonzero(whole.result().coef)


@pytest.mark.parametrize("most", [1, 2])
def test_a_grid_that_goes_on_keeps_the_limit(most):
    model = farsa.LeastSquares(X[:, :3] * [1, 1e-4, 1e-8], X[:, :3].sum(axis=1) + y / 10)
    chosen = farsa.cross_validate(model, max_nonzero=most)
    assert len(chosen.lams) > 100 and np.count_nonzero(chosen.path.coefs, axis=1).max() == most
