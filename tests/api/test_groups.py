"""The argument `groups`, through each function, objective and front end."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from losses import NAMES, SOME_OWN, build, responses
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone
from support import classification, shrink

import farsa
from farsa import estimators, plot
from farsa._models import narrowing

X, y = classification(150, 12)
LABELS = np.array(list("aabbbcdcdeee"))
WIDE = classification(90, 400)[0]


def violation(x, gradient, lam, labels):
    """The largest error in a group's condition for a minimum."""
    errors = []
    for label in set(labels):
        own, slope = x[labels == label], gradient[labels == label]
        weight, size = lam * np.sqrt(len(own)), np.linalg.norm(own)
        errors.append(np.linalg.norm(slope + weight * own / size) if size else np.linalg.norm(slope) - weight)
    return max(errors)


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_groups_of_one_or_a_whole_l1_share_give_the_l1_answer(name, share):
    model = build(name, X, responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0)), intercept=True)
    expected = farsa.minimize(model, lam=0.02, l2=1e-3)
    groups = farsa.Groups(LABELS if share == 1 else np.arange(expected.coef.size), l1_ratio=share)
    found = farsa.minimize(model, lam=0.02, l2=1e-3, groups=groups)
    assert found.fun == pytest.approx(expected.fun, rel=1e-6)
    assert_array_equal(found.coef == 0, expected.coef == 0)
    assert farsa.lam_max(model, groups=groups) == pytest.approx(farsa.lam_max(model))


@pytest.mark.parametrize("form", ["matrix", "sparse", "operator", "quadratic", "gradient", "hessp"])
@pytest.mark.parametrize("A", [X, WIDE], ids=["tall", "wide"])
def test_every_kind_of_objective(form, A):
    target, n = A[:, :4].sum(axis=1) + np.sin(np.arange(len(A))), A.shape[1]
    model, labels, arguments = farsa.LeastSquares(A, target), np.arange(n) % (n // 4), {}
    f = {
        "matrix": model,
        "sparse": farsa.LeastSquares(sp.csr_array(A), target),
        "operator": farsa.LeastSquares(aslinearoperator(A), target),
        "quadratic": farsa.Quadratic(A.T @ A / len(A), -A.T @ target / len(A)),
    }.get(form, model.value)
    if form in ("gradient", "hessp"):
        arguments = {
            "jac": model.gradient,
            "hessp": None if form == "gradient" else lambda x, v: A.T @ (A @ v) / len(A),
        }
    result = farsa.minimize(f, np.zeros(n), 0.05, groups=labels, **arguments)
    best = farsa.minimize(model, lam=0.05, groups=labels, tol=1e-13)
    assert result.success
    assert violation(best.x, model.gradient(best.x), 0.05, labels) < 1e-6
    assert (
        -1e-12
        <= result.fun + (form == "quadratic") * model.value(np.zeros(n)) - best.fun
        <= result.gap + 1e-12
    )
    assert result.gap <= 1e-6 * abs(result.fun)


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_path_starts_where_the_first_group_enters(share):
    model, groups = farsa.Logistic(X, y, intercept=True), farsa.Groups(LABELS, {"c": 0.5}, share)
    found = farsa.path(model, n_lams=8, groups=groups, l2_ratio=0.5)
    assert found.success
    assert found.lams[0] == farsa.lam_max(model, groups=groups)
    assert not found.coef[0].any()
    assert farsa.minimize(model, lam=0.999 * found.lams[0], groups=groups, tol=1e-14).coef.any()
    one = farsa.minimize(model, lam=found.lams[5], l2=0.5 * found.lams[5], groups=groups)
    assert found.funs[5] == pytest.approx(one.fun, rel=1e-6)


def test_a_weight_frees_or_drops_a_group():
    model = farsa.LeastSquares(X, y)
    result = farsa.minimize(model, lam=1e6, groups=farsa.Groups(LABELS, [0, 1, 1, 1, 1]))
    assert_allclose(result.x, np.r_[np.linalg.lstsq(X[:, :2], y, rcond=None)[0], np.zeros(10)], atol=1e-7)
    dropped = farsa.minimize(model, lam=0, groups=farsa.Groups(LABELS, {"b": np.inf}))
    assert_array_equal(dropped.x == 0, LABELS == "b")


TABLE = pd.DataFrame(
    {"x": X[:, 0], "kind": pd.cut(X[:, 1], 4, labels=list("pqrs")), "noise": np.arange(150) % 3 == 1}
)


def test_columns_group_levels_and_classes():
    model = farsa.Multinomial(TABLE, np.digitize(X[:, 0] + X[:, 1], [-0.5, 0.5]), intercept=True)
    result = farsa.minimize(model, lam=0.02, groups="columns")
    assert result.fun == farsa.minimize(model, lam=0.02, groups=[0, 1, 1, 1, 1, 2]).fun
    assert_array_equal(result.coef != 0, [[1, 1, 1, 1, 1, 0]] * 3)


def test_cross_validation_and_the_estimators():
    folds, groups = np.arange(150) % 3, farsa.Groups(LABELS, l1_ratio=0.2)
    found = farsa.cross_validate(
        farsa.LeastSquares(X, y, intercept=True), n_lams=6, folds=folds, groups=groups
    )
    alone = estimators.Lasso(found.lams[2], feature_groups=groups, tol=1e-6).fit(X[folds != 0], y[folds != 0])
    assert found.losses[0, 2] == pytest.approx(np.mean((alone.predict(X) - y)[folds == 0] ** 2) / 2, rel=1e-4)
    pairs = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(3)]
    search = clone(pickle.loads(pickle.dumps(estimators.LassoCV(alphas=6, cv=pairs, feature_groups=groups))))
    assert_allclose(search.fit(X, y).mse_path_, 2 * found.losses.T, rtol=1e-4)


@pytest.mark.parametrize("groups", ["columns", ["x", "kind", "noise"]])
def test_a_label_for_a_column_serves_its_levels_and_names_its_curve(groups):
    search = estimators.LogisticRegressionCV(Cs=[0.01, 1], feature_groups=groups).fit(TABLE, y)
    lines = {
        line.get_label(): line.get_ydata() for line in plot.group_path(search, ax=Figure().subplots()).lines
    }
    assert lines["kind"][-1] == pytest.approx(np.linalg.norm(search.coef_[0, 1:5]))
    assert lines["kind"][0] == 0 < lines["kind"][1]


def test_a_plot_has_the_norms_that_the_penalty_has():
    def curves(A, **options):
        found = farsa.path(farsa.LeastSquares(A, y, intercept=True, **options), n_lams=5, groups=LABELS)
        return [line.get_ydata() for line in plot.group_path(found, ax=Figure().subplots()).lines]

    assert_allclose(
        curves(X * np.geomspace(1e-200, 1e4, 12), standardize=True), curves(X / X.std(axis=0)), atol=1e-4
    )


def test_columns_that_are_nearly_zero_or_constant():
    A = np.c_[X, 1e-200 * X[:, 0], np.full(150, 3.0), np.zeros(150)]
    for standardize in False, True:
        A[:, 12] *= not standardize
        model, plain = (farsa.Logistic(B, y, intercept=True, standardize=standardize) for B in (A, X))
        result = farsa.minimize(model, lam=0.02, groups=farsa.Groups([*LABELS, *"aab"], np.ones(5)))
        assert result.success
        assert not result.coef[12:].any()
        assert result.fun == pytest.approx(
            farsa.minimize(plain, lam=0.02, groups=farsa.Groups(LABELS, np.ones(5))).fun
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": LABELS[1:]}, "a label for each of 12 coordinates"),
        ({"groups": "rows"}, 'or "columns"'),
        ({"groups": [np.nan] * 12}, "missing label"),
        ({"groups": farsa.Groups(LABELS, [1, 2])}, "there are 5 groups"),
        ({"groups": farsa.Groups(LABELS, [1, 2, -1, 1, 1])}, "weight must not be negative"),
        ({"groups": farsa.Groups(LABELS, {"z": 1})}, "'z', which is no group"),
        ({"lam": np.arange(12)}, "lam must not differ within a group, but does in group 'a'"),
        ({"l2": np.arange(12) == 3}, "l2 must not differ within a group, but does in group 'b'"),
        ({"options": farsa.Options.paper()}, "cannot be combined with Options.paper"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        farsa.minimize(farsa.Logistic(X, y), **{"lam": 0.1, "groups": LABELS} | arguments)
    with pytest.raises(ValueError, match="l1_ratio must lie in"):
        farsa.Groups(LABELS, l1_ratio=2)


@pytest.mark.parametrize("name", ["Logistic", "Multinomial"])
def test_wide_sparse_data_loses_only_groups_that_cannot_enter(name, monkeypatch):
    random = np.random.default_rng(0)
    X = sp.random(200, 6000, 0.002, "csr", random_state=0) + sp.csr_array(
        np.pad(random.random((200, 8)), ((0, 0), (0, 5992)))
    )
    model = build(
        name, X, responses(name, 6 * (X[:, [0]] - X[:, [1]]).toarray()[:, 0], random), intercept=True
    )
    groups = farsa.Groups(np.arange(6000) % 2000, {7: 0.1}, l1_ratio=0.1)
    lams = farsa.lam_max(model, groups=groups) * np.geomspace(1, 0.02, 12)
    found = farsa.path(model, lams, groups=groups)
    single = farsa.minimize(model, lam=lams[-1], groups=groups)
    monkeypatch.setattr(narrowing, "L1_ENTRIES", np.inf)
    whole = farsa.path(model, lams, groups=groups)
    assert found.success and single.success and (found.groups == whole.groups).all()
    assert np.count_nonzero(whole.coefs[-1, 8:6000]) > 0
    assert_allclose(np.append(found.funs, single.fun), np.append(whole.funs, whole.funs[-1]), rtol=1e-6)


@pytest.mark.parametrize("subproblem", ["auto", "direct", "cd", "cg"])
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_a_positive_group_is_its_positive_part_shrunk(subproblem, wrap):
    A, options = 2 * np.eye(4), farsa.Options(subproblem=subproblem)
    model, groups = farsa.LeastSquares(wrap(A), A @ [3, -2, 0.6, 0.8]), farsa.Groups([0, 0, 1, 1], [1, 1])
    found = farsa.minimize(model, lam=0.5, groups=groups, bounds=(0, None), options=options, tol=1e-12)
    assert_allclose(found.x, [2.5, 0, 0.3, 0.4], atol=1e-6)
    assert farsa.lam_max(model, groups=groups, bounds=(0, None)) == pytest.approx(3)
    assert farsa.lam_max(model, groups=groups, bounds=(None, 0)) == pytest.approx(2)


def test_each_column_of_a_sparse_group_lasso_has_its_own_factor():
    """On orthogonal columns: shrink each by its own factor, and then the group by their mean."""
    A, target, factors = 2 * np.eye(4), np.array([3, -2, 0.6, 2]), np.array([1, 3, 4, 1])
    groups = farsa.Groups([0, 0, 1, 1], [1, 1], l1_ratio=0.5)
    shrunk = shrink(target, 0.4 * 0.5 * factors).reshape(2, 2)
    norms = 0.4 * 0.5 * factors.reshape(2, 2).mean(axis=1, keepdims=True)
    expected = (shrunk * (1 - norms / np.linalg.norm(shrunk, axis=1, keepdims=True))).ravel()
    model = farsa.LeastSquares(A, A @ target)
    assert_allclose(farsa.minimize(model, lam=0.4 * factors, groups=groups).x, expected, atol=1e-6)
    lams = np.geomspace(2, 0.4, 12)
    assert_allclose(
        farsa.path(model, lams, penalty_factor=factors, groups=groups).coefs[-1], expected, atol=1e-6
    )
    lasso = estimators.Lasso(0.4, fit_intercept=False, penalty_factor=factors, feature_groups=groups)
    assert_allclose(lasso.fit(A, A @ target).coef_, expected, atol=1e-6)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Multinomial", "Cox"])
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_groups_that_are_too_wide_for_a_block(name, wrap, monkeypatch):
    monkeypatch.setattr("farsa._models.gram.MOST_DENSE", 0)
    A, labels = classification(40, 150, density=0.2)[0], np.arange(150) // 50
    model = build(name, wrap(A), responses(name, A[:, :9].sum(axis=1), np.random.default_rng(0)))
    lam = farsa.lam_max(model, groups=labels) / 5
    found = farsa.minimize(model, lam=lam, groups=labels, options=farsa.Options(subproblem="cd"), tol=1e-12)
    assert found.success
    assert violation(found.x, model.gradient(found.x), lam, np.resize(labels, len(found.x))) < 1e-4 * lam
