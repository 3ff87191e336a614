"""Arguments that go by the names of a table's columns, and the forms of `bounds`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

import farsa

random = np.random.default_rng(0)
X, KINDS = random.normal(size=(90, 2)), random.choice(list("pqr"), 90)
y = X @ [1, -1] + (KINDS == "q") + random.normal(0, 0.1, 90)
NAMES = [["a", "kind", "b"], [2023, 2021, 2022], [2, 0, 1], [("x", 1), ("y", 1), ("x", 2)]]
CALLS = {
    "lam_max": lambda f, **given: farsa.lam_max(f, **given),
    "path": lambda f, **given: farsa.path(f, n_lams=5, **given).coefs,
    "cross_validate": lambda f, **given: farsa.cross_validate(f, [0.1], **given).losses,
    "minimize": lambda f, penalty_factor=1, **given: farsa.minimize(f, lam=penalty_factor, **given).x,
}


def table(names):
    return pd.DataFrame(dict(zip(names, [X[:, 0], KINDS, X[:, 1]], strict=True)))


@pytest.mark.parametrize("names", NAMES, ids=str)
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    "wrap", [dict, lambda pairs: pd.Series(dict(pairs)).sort_index()], ids=["dict", "Series"]
)
@pytest.mark.parametrize("loss", [farsa.LeastSquares, farsa.Multinomial])
@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("penalty_factor", [0.03, 0.01, 0.2]),
        ("l2", [0.0, 1.0, 2.0]),
        ("groups", ["u", "v", "v"]),
        ("bounds", [(0, 0.1), (None, None), (-0.2, None)]),
    ],
)
@pytest.mark.halved
def test_a_dict_or_a_series_goes_by_name(names, call, wrap, loss, argument, values):
    model = loss(table(names), np.digitize(y, [0, 1]), intercept=True)
    listed = [values[j] for j in (0, 1, 1, 1, 2)] * (3 if loss is farsa.Multinomial else 1)
    found, expected = (
        call(model, **{"penalty_factor": 0.01, argument: value})
        for value in (wrap(zip(names, values, strict=True)), listed)
    )
    assert_array_equal(found, expected)


def test_a_result_is_not_taken_for_values_by_name():
    model = farsa.LeastSquares(table(NAMES[0]), y, intercept=True)
    for found in farsa.minimize(model, lam=0.1), farsa.path(model, [0.1]):
        with pytest.raises(TypeError, match="not the result itself"):
            model.predict(found)


def test_columns_that_are_left_out_and_levels_that_are_named():
    model = farsa.LeastSquares(table(NAMES[0]), y, intercept=True)
    named = {"penalty_factor": {"kind[q]": 0, "kind": 3}, "l2": {"b": 1}, "bounds": ({"b": -0.1}, None)}
    listed = {"penalty_factor": [1, 3, 0, 3, 1], "l2": [0, 0, 0, 0, 1], "bounds": ([None] * 4 + [-0.1], None)}
    assert_array_equal(*(farsa.path(model, [0.01], **given).coefs for given in (named, listed)))
    with pytest.raises(ValueError, match="lam has no entry for the column 'kind'"):
        farsa.minimize(model, lam={"a": 0, "b": 1})
    with pytest.raises(ValueError, match="penalty_factor has the key 'age', which is no column of X"):
        farsa.path(model, penalty_factor={"age": 0})


def test_coefficients_as_a_series():
    result = farsa.minimize(model := farsa.LeastSquares(table(NAMES[1]), y, intercept=True), lam=0.01)
    named = pd.Series(result.x, [*result.feature_names, "intercept"])[::-1]
    assert_array_equal(model.predict(named), model.predict(result.x))
    assert_allclose(farsa.minimize(model, named, 0.01, max_iter=0).x, result.x)


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        (
            (np.array([-0.5, -0.2, -0.3]), np.array([0.1, 0.2, np.inf])),
            [-0.5, -0.2, -0.3],
            [0.1, 0.2, np.inf],
        ),
        ((-0.2, [0.1, None, 0.3]), -0.2, [0.1, np.inf, 0.3]),
        (([-0.5, -0.2], [0.1, 0.3]), [-0.5, -0.2], [0.1, 0.3]),
        (([0, 0], [0.1, 0.3]), 0, [0.1, 0.3]),
        (((-0.5, 0.2), (-0.1, 0.3)), [-0.5, -0.1], [0.2, 0.3]),
        (([0, 0], [None, None]), 0, [np.inf, np.inf]),
        ([(0, 0), (None, None)], [0, -np.inf], [0, np.inf]),
        (([None, 0.2], [-0.1, None]), [-np.inf, -0.1], [0.2, np.inf]),
        ((None, [0.1, 0.3]), -np.inf, [0.1, 0.3]),
    ],
)
def test_bounds_as_two_vectors(bounds, lower, upper):
    target = np.array([1.0, -1.0, 1.0])[: len(upper)]
    for given in bounds, Bounds(lower, upper):
        found = farsa.minimize(farsa.LeastSquares(np.eye(len(upper)), target), lam=0, bounds=given).x
        assert_allclose(found, np.clip(target, lower, upper))


@pytest.mark.parametrize("groups", [[[0, 1], [2, 3, 4]], [[0, 1, 2, 3, 4]], [range(2), range(2, 5)]])
def test_lists_of_columns_are_not_labels(groups):
    with pytest.raises(ValueError, match="groups must have a label for each"):
        farsa.minimize(farsa.LeastSquares(np.eye(5), np.ones(5)), lam=0.1, groups=groups)
