"""What a user reads off the coefficients of a table's levels."""

import numpy as np
import pandas as pd
import pytest
from losses import NAMES, SOME_OWN, build, responses
from numpy.testing import assert_allclose, assert_array_equal

import farsa

random = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "sex": random.choice(["F", "M"], 400),
        "age": random.normal(size=400),
        "arm": pd.Categorical(random.choice(list("pqrs"), 400), list("opqrs")),
        "site": random.choice(list("uvwx"), 400),
    }
)
ONE_HOT = (
    np.column_stack([pd.get_dummies(TABLE[name]) if name != "age" else TABLE.age for name in TABLE]) * 1.0
)
ARM, SITE = slice(4, 8), slice(8, 12)
SIGNAL = ONE_HOT @ [0, 1, 0.5, 0, -1, -0.4, 0.4, 1, 0.9, -0.8, 0.3, -0.2] - 0.5
each_loss = pytest.mark.parametrize("name", NAMES + SOME_OWN)


def model_of(name, X, **options):
    return build(name, X, responses(name, SIGNAL, np.random.default_rng(1)), **{"intercept": True} | options)


@each_loss
@pytest.mark.parametrize(
    "penalty",
    [{}, {"l2": 0.1}, {"groups": "columns"}, {"bounds": (0, None)}],
    ids=["l1", "l2", "groups", "box"],
)
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.halved
def test_two_levels_are_one_column_of_0_and_1(name, penalty, standardize):
    table = TABLE[["sex", "age"]]
    levels, dummy = (
        model_of(name, X, standardize=standardize) for X in (table, table.assign(sex=table.sex == "M"))
    )
    for solve in farsa.minimize, lambda f, lam, **more: farsa.cross_validate(f, [lam, lam / 2], **more).path:
        found, expected = (solve(f, lam=0.01, tol=1e-12, **penalty) for f in (levels, dummy))
        assert not found.coef[..., 0].any()
        assert found.coef[..., 1].any() or "bounds" in penalty
        assert_allclose(found.coef[..., 1:], expected.coef, atol=1e-4)


def test_the_odds_ratio_of_a_two_by_two_table():
    table = pd.DataFrame({"exposed": ["no", "no", "yes", "yes"]})
    model = farsa.Logistic(table, [0, 1, 0, 1], sample_weight=[80, 20, 30, 45], intercept=True)
    assert_allclose(np.exp(farsa.minimize(model, lam=0).x), [1, 6, 1 / 4], rtol=1e-5)


def test_without_an_intercept_both_levels_are_needed():
    assert_allclose(farsa.minimize(farsa.LeastSquares(TABLE[["sex"]], 1 + ONE_HOT[:, 1]), lam=0).x, [1, 2])


@each_loss
@pytest.mark.parametrize("groups", [None, "columns"])
def test_a_free_factor_is_measured_from_its_first_level_that_has_rows(name, groups):
    model, arguments = model_of(name, TABLE[["age", "arm"]]), {"groups": groups, "tol": 1e-12}
    plain = model_of(name, ONE_HOT[:, [2, 5, 6, 7]])
    expected = farsa.minimize(plain, lam={0: 0.01, 1: 0, 2: 0, 3: 0}, **arguments)
    result = farsa.minimize(model, lam={"arm": 0, "age": 0.01}, **arguments)
    path = farsa.path(model, [0.1, 0.03, 0.01], penalty_factor={"arm": 0}, l2_ratio=1e-9, **arguments)
    for coef in result.coef, path.coef[-1]:
        assert not coef[..., 1:3].any()
        # Only the differences between classes are unique.
        found, wanted = (
            np.diff(c, axis=0) if c.ndim > 1 else c for c in (coef[..., 3:], expected.coef[..., 1:])
        )
        assert_allclose(found, wanted, atol=1e-3)
    assert_allclose(
        model.predict(result.x)[:5] / model.predict(result.x)[5],
        plain.predict(expected.x)[:5] / plain.predict(expected.x)[5],
        rtol=1e-3,
    )


@each_loss
@pytest.mark.parametrize("intercept", [True, False])
def test_a_tie_under_l1_ends_with_a_level_at_zero(name, intercept):
    """Four levels with two on each side can be shifted at no cost."""
    model, plain = (model_of(name, X, intercept=intercept) for X in (TABLE[["arm", "site"]], ONE_HOT[:, 3:]))
    found = farsa.path(model, [*np.geomspace(0.1, 1e-3, 30), 0], tol=1e-10)
    assert_allclose(found.funs, farsa.path(plain, found.lams, tol=1e-10).funs, rtol=1e-8)
    values = [
        model.value(x) + lam * abs(c).sum()
        for x, lam, c in zip(found.coefs, found.lams, found.coef, strict=True)
    ]
    assert_allclose(found.funs, values, rtol=1e-12)
    with_zeros = sum((found.coef[..., part] == 0).any(axis=-1) for part in (slice(1, 5), slice(5, 9)))
    assert with_zeros.min() == (2 if intercept or "Cox" in name else 1)
    assert abs(found.coef[found.coef != 0]).min() > 1e-8
    if intercept and name != "Multinomial":
        assert_allclose(farsa.minimize(model, lam=1e-3, tol=1e-10).coef, found.coef[-2], atol=1e-3)


def test_levels_with_the_same_rows_are_at_zero_together():
    table, y = pd.DataFrame({"arm": list("abcdef") * 3}), np.tile([-2, -1, 0.3, 1.7, 0.3, 2], 3)
    coef = farsa.minimize(farsa.LeastSquares(table, y, intercept=True), [1, 2, 3, 4, 5, 6, 7], 1e-3).coef
    assert np.flatnonzero(coef == 0).tolist() == [2, 4]


@pytest.mark.parametrize("constant", [False, True])
def test_a_free_column_or_factor_takes_the_place_of_the_intercept(constant):
    table = TABLE[["arm", "site"]].assign(one=-2.0) if constant else TABLE[["arm", "site"]]
    y = ONE_HOT[:, 4:] @ [1, 2, 3, 4, 0, 5, 6, 7]
    expected = [0, 0, 1, 2, 3, 0, 5, 6, 7, -0.5] if constant else [0, 1, 2, 3, 4, 0, 5, 6, 7]
    found = farsa.minimize(farsa.LeastSquares(table, y), lam=0).x
    assert_allclose(found, expected, atol=1e-6)
    assert_array_equal(found == 0, np.equal(expected, 0))


def test_a_shift_stays_within_the_bounds():
    model = farsa.LeastSquares(TABLE[["site"]], ONE_HOT[:, SITE] @ [3, 1, 2, 4], intercept=True)
    found = farsa.minimize(model, np.ones(5), 0, bounds=(0, None)).x
    assert_allclose(found, [2, 0, 1, 3, 1], atol=1e-6)
    assert found[1] == 0


def test_a_ridge_has_one_solution_and_keeps_it():
    model = farsa.LeastSquares(TABLE[["site"]], SIGNAL, intercept=True)
    for coef in farsa.minimize(model, lam=0, l2=0.1).coef, farsa.path(model, [1e-6], l2_ratio=1e5).coef[0]:
        assert coef.all()
        assert coef.sum() == pytest.approx(0, abs=1e-4)


def test_a_response_far_from_zero_keeps_its_small_effects():
    y = 1e9 + ONE_HOT[:, 4:] @ [1, 2, 3, 4, 0, 0.5, 0.1, 0.2]
    found = farsa.minimize(farsa.LeastSquares(TABLE[["arm", "site"]], y), lam=0).x
    assert_allclose(found[5:], [0, 0.5, 0.1, 0.2], atol=1e-4)


@pytest.mark.parametrize("penalty", [{"l2": 0.1}, {"groups": "columns"}], ids=["l2", "groups"])
def test_levels_without_rows_or_weight_do_not_count(penalty):
    sex, weights = np.where(np.arange(400) < 20, "U", TABLE.sex), np.arange(400) >= 20
    table = pd.DataFrame({"sex": pd.Categorical(sex, list("AFUM"))})
    found, expected = (
        farsa.minimize(
            farsa.LeastSquares(X, SIGNAL, sample_weight=weights, intercept=True), lam=0.01, **penalty
        ).x
        for X in (table, ONE_HOT[:, 1:2])
    )
    assert not found[:3].any()
    assert_allclose(found[3:], expected, atol=1e-5)


def test_a_key_for_a_level_that_is_held_at_zero_is_not_passed_over():
    model = farsa.LeastSquares(TABLE, SIGNAL, intercept=True)
    for fit in (
        lambda **given: farsa.path(model, [0.1], **given),
        lambda **given: farsa.estimators.Lasso(**given).fit(TABLE, SIGNAL),
    ):
        with pytest.raises(ValueError, match=r"'sex\[F\]', but that level is held at zero.* 'sex'"):
            fit(penalty_factor={"sex[F]": 0})
        fit(penalty_factor={"sex[F]": np.inf})


@pytest.mark.parametrize("wrap", [pd.DataFrame, lambda table: pd.get_dummies(table, drop_first=True) + 1e6])
def test_a_column_that_is_constant_within_strata_has_no_effect(wrap):
    y, table = (
        responses("Cox", SIGNAL, np.random.default_rng(1)),
        TABLE[["age"]].assign(early=np.where(TABLE.site < "w", "no", "yes")),
    )
    model = farsa.Cox(wrap(table), *y.T, strata=TABLE.site)
    expected = farsa.minimize(farsa.Cox(TABLE[["age"]], *y.T, strata=TABLE.site), lam=0).x
    for x in farsa.minimize(model, lam=0).x, farsa.cross_validate(model, [0.1, 0.01, 0]).path.coefs[-1]:
        assert not x[1:].any()
        assert_allclose(x[:1], expected, atol=1e-3)
