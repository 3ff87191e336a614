"""A y with several columns: separate problems without groups, and one problem with them."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from losses import ROW_LOSSES, SOME_OWN, Twin, build, responses
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model
from support import LAYOUTS, as_table, classification, with_factors

import farsa
from farsa._api.separate import SeparateJob
from farsa._models.evaluator import ModelEvaluator

X, K = classification(120, 15)[0], 4
WEIGHTS, OFFSETS = np.r_[1, 1, 1, np.arange(117) % 3], np.random.default_rng(1).normal(0, 0.3, (120, K))
each_loss = pytest.mark.parametrize("name", [*ROW_LOSSES, *SOME_OWN])


def several(name, A=X, count=K):
    random = np.random.default_rng(0)
    return np.array([responses(name, A[:, k % 3] - A[:, 3 + k % 5] / 2, random) for k in range(count)]).T


def one_by_one(name, A, Y, offset=None, **options):
    offsets = [offset] * Y.shape[1] if offset is None or offset.ndim == 1 else offset.T
    return [build(name, A, y, offset=own, **options) for y, own in zip(Y.T, offsets, strict=True)]


@pytest.fixture
def by_algorithm_1(monkeypatch):
    """The responses that the kernel has left."""
    left, job_of = [], SeparateJob._job_of
    monkeypatch.setattr(
        SeparateJob, "_job_of", lambda s, model, k, lams: left.append(k) or job_of(s, model, k, lams)
    )
    return left


@each_loss
@pytest.mark.parametrize("layout", ["C", "csc"])
@pytest.mark.parametrize("offset", [None, OFFSETS[:, 0], OFFSETS], ids=["none", "one", "each"])
def test_separate_responses_equal_single_solves(name, layout, offset):
    options = {"intercept": True, "offset": offset, "sample_weight": WEIGHTS, "standardize": layout == "C"}
    Y, A, lams = (
        several(name),
        LAYOUTS[layout](X),
        np.random.default_rng(2).choice([0.01, 0.05, np.inf], (K, 15)),
    )
    model, singles = build(name, A, Y, **options), one_by_one(name, A, Y, **options)
    found = farsa.minimize(model, lam=lams, l2=0.01, tol=1e-10)
    expected = [
        farsa.minimize(own, lam=lam, l2=0.01, tol=1e-10) for own, lam in zip(singles, lams, strict=True)
    ]
    assert found.success and (found.response_gaps <= 1e-10 * abs(found.response_funs)).all()
    assert_allclose(found.response_funs, [own.fun for own in expected], rtol=1e-9)
    assert_allclose(found.coef, [own.coef for own in expected], atol=1e-4)
    assert_array_equal(found.x, np.append(found.coef, found.intercept))
    assert model.value(found.x) == pytest.approx(
        sum(f.value(r.x) for f, r in zip(singles, expected, strict=True)), rel=1e-4
    )
    predictions = [f.predict(r.x) for f, r in zip(singles, expected, strict=True)]
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(found.x).T, predictions, rtol=1e-3, atol=1e-3)


@each_loss
def test_paths_and_folds_equal_those_of_single_responses(name):
    Y, folds = several(name), np.arange(120) % 3
    model, singles = build(name, X, Y, intercept=True), one_by_one(name, X, Y, intercept=True)
    found = farsa.cross_validate(model, n_lams=15, min_ratio=0.05, folds=folds, l2_ratio=0.5, tol=1e-10)
    expected = [
        farsa.cross_validate(own, found.lams, folds=folds, l2_ratio=0.5, tol=1e-10) for own in singles
    ]
    assert found.success and found.lams[0] == pytest.approx(max(map(farsa.lam_max, singles)))
    assert_allclose(
        found.response_losses, np.stack([own.losses for own in expected], axis=2), rtol=1e-4, atol=1e-5
    )
    assert_allclose(found.deviances, sum(own.deviances for own in expected), rtol=1e-4)
    assert_allclose(found.path.coef, np.stack([own.path.coef for own in expected], axis=1), atol=1e-3)
    assert found.response_lam_best.tolist() == [own.lam_best for own in expected]
    assert found.response_lam_1se.tolist() == [own.lam_1se for own in expected]


def lasso_gaps(A, Y, W, lams, lower=-np.inf):
    """F and its duality gap for each response, from the scaled residuals."""
    R = Y - A @ W.T
    slopes, funs = (
        (A.T @ R).T / len(A),
        (R * R).mean(axis=0) / 2 + (np.where(W != 0, lams, 0) * abs(W)).sum(axis=1),
    )
    D = R / np.maximum(((abs(slopes) if lower else slopes) / lams).max(axis=1), 1)
    return funs, funs - (D * (Y - D / 2)).mean(axis=0)


@pytest.mark.parametrize("seed", range(40))
def test_random_responses_of_least_squares(seed, by_algorithm_1):
    """More columns than rows, which may be alike, equal or empty, in units of their own."""
    random = np.random.default_rng(seed)
    n_rows, n_cols, count = random.integers(5, 60), random.integers(2, 150), random.integers(20, 50)
    A = random.normal(size=(n_rows, n_cols)) + random.choice([0, 1, 5]) * random.normal(size=(n_rows, 1))
    A[:, -1], units = A[:, 0] * (seed % 2), 10 ** random.uniform(-4, 4, n_cols)
    Y = (
        A[:, random.integers(n_cols, size=count)] + random.normal(size=(n_rows, count))
    ) * 10 ** random.uniform(-3, 3, count)
    lams = abs(Y.T @ A).max(axis=1, keepdims=True) / n_rows * 10 ** random.uniform(-3, 0.1, (count, 1))
    lams, lower = lams * random.choice([1, 2, np.inf], (count, n_cols)), 0 if seed % 3 == 0 else -np.inf
    model = farsa.LeastSquares(LAYOUTS[random.choice(list(LAYOUTS))](A * units), Y)
    found = farsa.minimize(model, lam=lams * units, bounds=Bounds(lower, np.inf), n_threads=1 + seed % 2)
    funs, gaps = lasso_gaps(A, Y, found.coef * units, lams, lower)
    assert found.success and (found.coef >= lower).all() and len(by_algorithm_1) <= count / 10
    assert_allclose(found.response_funs, funs, rtol=1e-7)
    assert (gaps <= 1e-6 * funs).all()


def test_bounds_and_free_columns_in_a_pursuit(by_algorithm_1):
    Y, lam = several("LeastSquares", count=20), np.r_[0, np.full(14, 0.02)]
    for bounds in (-0.3, 0.5), (np.full((20, 15), -0.3), 0.5):
        found = farsa.path(farsa.LeastSquares(X, Y), [3, 30, 1], penalty_factor=lam, bounds=bounds, tol=1e-10)
        assert len(by_algorithm_1) == 20 * np.ndim(bounds[0]) // 2
        for k in 0, 19:
            own = farsa.path(
                farsa.LeastSquares(X, Y[:, k]), found.lams, penalty_factor=lam, bounds=(-0.3, 0.5), tol=1e-10
            )
            assert_allclose(found.coef[:, k], own.coef, atol=1e-4)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
def test_wide_responses_share_their_passes(name, monkeypatch):
    A, shared, share = np.asfortranarray(classification(60, 6000)[0]), [], ModelEvaluator.share_pass
    monkeypatch.setattr(
        ModelEvaluator, "share_pass", lambda *given: shared.append(len(given[2])) or share(*given)
    )
    Y = several(name, A, 20)
    found = farsa.minimize(build(name, A, Y, intercept=True), lam=0.05, n_threads=1)
    expected = [farsa.minimize(own, lam=0.05).fun for own in one_by_one(name, A, Y, intercept=True)]
    assert found.success and np.median(shared) == 8
    assert_allclose(found.response_funs, expected, rtol=1e-6)


def test_many_responses_on_many_columns_stay_sparse():
    random = np.random.default_rng(0)
    A = sp.csr_array(
        (random.random(20_000), (random.integers(50, size=20_000), np.arange(20_000) * 5)), (50, 100_000)
    )
    A = sp.hstack([A * 0.01, sp.csr_array(random.normal(size=(50, 20)))], format="csr")
    Y = A[:, -20:].toarray()[:, np.arange(300) % 20] > 0
    tracemalloc.start()
    found = farsa.minimize(farsa.Logistic(A, Y, intercept=True), lam=0.2)
    words, peak = repr(found), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.success and peak < 300 * 100_000 / 2 and "in each of 300 responses" in words
    assert_array_equal(np.ravel(found.sparse_coef.argmax(axis=1)), 100_000 + np.arange(300) % 20)


def test_a_grid_goes_on_for_separate_responses():
    A, Y = X * np.r_[1e5, np.ones(14)], several("LeastSquares")
    found = farsa.cross_validate(farsa.LeastSquares(A, Y, intercept=True))
    assert len(found.lams) > 100 and found.path.response_funs.shape == (len(found.lams), K)
    assert found.lam_best < found.lams[99] / 10 and found.path.coef[found.lams == found.lam_best][0, 1, 1] > 1


def test_a_fold_may_lack_a_rare_label():
    Y = several("Logistic")
    Y[:, 1] = np.arange(120) == 7
    assert farsa.cross_validate(farsa.Logistic(X, Y, intercept=True), n_lams=10, min_ratio=0.1).success


@pytest.mark.parametrize("groups", [None, "columns"])
def test_tables_go_by_name(groups):
    A, owners = with_factors(X, 3)
    table, Y = as_table(A, owners), pd.DataFrame(several("LeastSquares", A), columns=list("abcd"))
    model, factors = farsa.LeastSquares(table, Y, intercept=True), {table.columns[0]: 0}
    found = farsa.path(model, [0.05], penalty_factor=factors, groups=groups, tol=1e-10)
    assert found.success and found.coef.shape == (1, K, len(found.feature_names))
    if groups is None:
        own = farsa.path(
            farsa.LeastSquares(table, Y.c, intercept=True), [0.05], penalty_factor=factors, tol=1e-10
        )
        assert_allclose(found.coef[:, 2], own.coef, atol=1e-4)


def test_a_start_and_the_limits():
    model = farsa.Logistic(X, several("Logistic"), intercept=True)
    best, cut = farsa.minimize(model, lam=0.01), farsa.minimize(model, lam=0.01, max_iter=1)
    assert farsa.minimize(model, best.x, 0.01).nit <= 2 < best.response_nits.min()
    assert cut.status == 1 and cut.message.startswith("4 responses failed, first number 0. Reached max_iter")
    assert farsa.minimize(farsa.LeastSquares(X, several("Huber")), lam=0.01, max_time=0).status == 2
    assert farsa.minimize(model, lam=0.01, options=farsa.Options.paper()).fun == pytest.approx(
        best.fun, rel=1e-6
    )


def test_errors_name_the_response():
    Y = pd.DataFrame(several("Logistic"), columns=list("abcd"))
    for given, words in (
        (Y.assign(c=Y.c.mask(Y.index == 7)), "'c'"),
        (np.where(OFFSETS[7, 2] == OFFSETS, np.nan, Y), "2"),
    ):
        for loss in farsa.LeastSquares, farsa.Logistic, farsa.Gamma:
            with pytest.raises(
                ValueError, match=rf"in the response {words}, y contains NaN, first at y\[7\]"
            ):
                loss(X, abs(given) if loss is farsa.Gamma else given)
    with pytest.raises(ValueError, match="in the response 'b', y has only one class"):
        farsa.Logistic(X, Y.assign(b=1))
    with pytest.raises(ValueError, match="several responses need the columns"):
        farsa.LeastSquares(aslinearoperator(X), Y)
    with pytest.raises(ValueError, match="callback cannot follow"):
        farsa.minimize(farsa.LeastSquares(X, Y), lam=1, callback=print)
    with pytest.raises(ValueError, match=r"lam must .* \(4, 1\) or \(4, 15\), but has shape \(4,\)"):
        farsa.minimize(farsa.LeastSquares(X, Y), lam=np.ones(4))


# With groups.


def group_violation(name, A, Y, x, lam, share, **options):
    """The longest proximal gradient step, for a group of weight 1 for each column."""
    count, n = Y.shape[1], A.shape[1]
    W, intercepts = x[: count * n].reshape(count, n), x[count * n :]
    G = np.array(
        [
            Twin(name, A, y, intercept=True, **options)(np.append(w, b))[1]
            for y, w, b in zip(Y.T, W, intercepts, strict=True)
        ]
    )
    V = np.sign(V := W - G[:, :n]) * np.maximum(abs(V) - lam * share, 0)
    V *= np.maximum(1 - lam * (1 - share) / np.linalg.norm(V, axis=0).clip(1e-300), 0)
    return max(abs(V - W).max(), abs(G[:, n]).max())


@each_loss
@pytest.mark.parametrize("subproblem", ["auto", "cd", "cg"])
@pytest.mark.parametrize(
    ("shape", "layout", "share"), [((120, 15), "csr", 0), ((50, 200), "F", 0.3)], ids=str
)
def test_joint_responses_are_optimal(name, subproblem, shape, layout, share):
    A = classification(*shape)[0]
    Y, groups = several(name, A), farsa.Groups("columns", np.ones(shape[1]), share)
    model = build(name, LAYOUTS[layout](A), Y, intercept=True, sample_weight=(weights := WEIGHTS[: len(A)]))
    options = {"groups": groups, "options": farsa.Options(subproblem=subproblem)}
    found = farsa.path(model, n_lams=12 if subproblem == "auto" else 2, min_ratio=0.2, tol=1e-6, **options)
    best = farsa.minimize(model, lam=(lam := found.lams[-1]), tol=1e-11, **options)
    assert found.success and best.success and not found.coef[0].any() and found.coef[1].any()
    assert group_violation(name, A, Y, best.x, lam, share, sample_weight=weights) < 1e-4
    assert -1e-10 * abs(best.fun) <= found.funs[-1] - best.fun <= found.gaps[-1]
    assert share or (best.coef.any(axis=0) == best.coef.all(axis=0)).all()


@pytest.mark.parametrize("subproblem", ["cd", "direct"])
@pytest.mark.parametrize(
    "labels", [np.arange(200) // 100, np.arange(200) // 3, np.arange(800).reshape(4, 200) % 7]
)
def test_labels_give_the_fit_of_one_long_response(labels, subproblem):
    """That has a copy of X for each response, along the diagonal."""
    A = classification(50, 200)[0]
    Y, long = several("LeastSquares", A), farsa.Groups(np.resize(labels, 800))
    found = farsa.minimize(
        farsa.LeastSquares(A, Y), lam=0.1, groups=labels, options=farsa.Options(subproblem=subproblem)
    )
    expected = farsa.minimize(
        farsa.LeastSquares(sp.block_diag([A] * K, "csc"), Y.T.ravel()), lam=0.1 / K, groups=long
    )
    assert found.success and found.fun == pytest.approx(K * expected.fun, rel=2e-6)


def test_joint_responses_far_from_zero_and_their_folds():
    Y, shifts = np.round(64 * several("LeastSquares")) / 64, [0, 1e9, -1e9, 5]
    near, far = (
        farsa.cross_validate(
            farsa.LeastSquares(X, Y + s, intercept=True),
            groups="columns",
            n_lams=10,
            min_ratio=0.01,
            tol=1e-10,
        )
        for s in (0, shifts)
    )
    assert far.success
    assert_allclose(far.losses, near.losses, rtol=1e-4)
    assert_allclose(far.path.intercept - shifts, near.path.intercept, atol=1e-4)


@pytest.mark.parametrize("name", ["MultiTaskLasso", "MultiTaskElasticNet", "Lasso", "ElasticNet"])
@pytest.mark.parametrize("count", [1, K])
def test_an_estimator_agrees_with_scikit_learn(name, count):
    Y = several("LeastSquares", count=count)
    ours, theirs = (
        getattr(module, name)(0.1, tol=1e-10).fit(X, Y) for module in (farsa.estimators, linear_model)
    )
    for attribute in "coef_", "intercept_":
        assert np.shape(getattr(ours, attribute)) == np.shape(getattr(theirs, attribute))
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=1e-5)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4)


@pytest.mark.parametrize("name", ["MultiTaskLassoCV", "MultiTaskElasticNetCV"])
def test_a_search_agrees_with_scikit_learn(name):
    Y, pairs = several("LeastSquares"), [(np.arange(120) % 3 != k, np.arange(120) % 3 == k) for k in range(3)]
    options = {
        "cv": [tuple(map(np.flatnonzero, pair)) for pair in pairs],
        "eps": 0.01,
        "tol": 1e-9,
    }
    ours, theirs = (
        getattr(farsa.estimators, name)(alphas=12, **options),
        getattr(linear_model, name)(**options),
    )
    ours.fit(X, Y)
    theirs.set_params(**{"alphas" if theirs.alphas else "n_alphas": 12}).fit(X, Y)  # as before 1.7
    for attribute in "alphas_", "alpha_", "mse_path_", "coef_", "intercept_":
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), rtol=1e-4, atol=1e-5)
    scored = ours.set_params(scoring="neg_mean_squared_error").fit(X, Y)
    assert_allclose(-scored.score_path_, theirs.mse_path_, rtol=1e-4)


def test_groups_in_the_lasso_select_for_all_responses():
    model = farsa.estimators.Lasso(0.15, feature_groups="columns").fit(
        X, several("LeastSquares"), offset=OFFSETS
    )
    assert 0 < model.coef_.any(axis=0).sum() == model.coef_.all(axis=0).sum() < 15
    assert_allclose(model.predict(X, offset=OFFSETS) - model.predict(X, offset=0), OFFSETS, atol=1e-12)


@pytest.mark.parametrize("groups", [None, "columns"])
def test_a_plot_names_the_responses(groups):
    found = farsa.path(farsa.LeastSquares(X[:, :2], X[:, :3]), groups=groups)
    axis = farsa.plot.coefficient_path(found, ["a", "b"], n_labels=2, ax=Figure().subplots())
    assert {text.get_text() for text in axis.get_legend().get_texts()} == {"a, response 0", "b, response 1"}


def test_a_large_support_leaves_the_pursuit(by_algorithm_1):
    random = np.random.default_rng(0)
    A = random.normal(size=(400, 300))
    Y, lams = A[:, :24] + random.normal(size=(400, 24)), np.where(np.arange(24) % 6, 0.1, 1e-3)[:, None]
    found = farsa.minimize(farsa.LeastSquares(A, Y), lam=lams)
    funs, gaps = lasso_gaps(A, Y, found.coef, lams)
    assert found.success and sorted(by_algorithm_1) == [0, 6, 12, 18] and (gaps <= 1e-4 * funs).all()


@pytest.mark.parametrize("seed", range(20))
def test_random_joint_responses(seed):
    """Columns that stand in for each other, some of them bounded. The dual point is the scaled residual."""
    random = np.random.default_rng(seed)
    n_rows, n_cols, count = random.integers(10, 60), random.integers(20, 300), random.integers(2, 30)
    A = random.normal(size=(n_rows, n_cols)).cumsum(axis=1) * 10 ** random.uniform(-0.5, 0.5, n_cols)
    Y, lower = random.normal(size=(n_rows, count)) * 10.0 ** random.integers(-60, 60), [0, -np.inf][seed % 2]
    model, options = farsa.LeastSquares(A, Y), farsa.Options(subproblem="cd")
    terms = {"groups": farsa.Groups("columns", np.ones(n_cols)), "bounds": (lower, None)}
    lam = farsa.lam_max(model, **terms) * random.choice([0.03, 0.3])
    found, best = (farsa.minimize(model, lam=lam, tol=tol, options=options, **terms) for tol in (1e-6, 1e-10))
    slopes = A.T @ (R := Y - A @ best.coef.T) / n_rows
    D = R / max(np.linalg.norm(np.maximum(slopes, lower), axis=1).max() / lam, 1)
    dual = (D * (Y - D / 2)).sum() / n_rows
    assert found.success and best.success and (found.coef >= lower).all()
    assert (
        0 <= best.fun - dual + 1e-12 * dual <= 1e-4 * dual
        and found.fun - best.fun <= found.gap <= 1e-6 * dual
    )


@pytest.mark.parametrize("count", [K, 40])
def test_least_squares_keeps_its_start(count):
    model, terms = (
        farsa.LeastSquares(X, several("Huber", count=count), intercept=True),
        {"bounds": (-1, None)},
    )
    lam = np.where(np.eye(count, 15), np.inf, 0.05)
    best = farsa.minimize(model, lam=lam, **terms)
    again = farsa.minimize(model, best.x, lam, max_time=0, **terms)
    assert again.fun == pytest.approx(best.fun)
    assert farsa.minimize(model, np.full(model.size, -5), lam, **terms).fun == pytest.approx(best.fun)


def test_a_response_in_small_units_gets_its_own_lam():
    Y = (X[:, :3] + OFFSETS[:, :3]) * [1, 1, 1e-4]
    found, own = (farsa.cross_validate(farsa.LeastSquares(X, y, intercept=True)) for y in (Y, Y[:, 2]))
    assert found.response_lam_best[2] == pytest.approx(own.lam_best, rel=0.2)


@pytest.mark.parametrize("groups", [None, farsa.Groups("columns", l1_ratio=0.5)])
def test_a_table_of_lams_has_a_row_for_each_response(groups):
    table, lams = (
        pd.DataFrame(X[:, :3], columns=list("abc")),
        np.array([[0.01, 9, 9], [0.01, 0.01, 9]] * 2)[:3],
    )
    model = farsa.LeastSquares(table, X[:, :3] + 1 * X[:, :1])
    found = farsa.minimize(model, lam=pd.DataFrame(lams, columns=list("abc"))[list("cab")], groups=groups)
    assert_array_equal(found.coef, farsa.minimize(model, lam=lams, groups=groups).coef)


def test_a_response_without_a_minimizer_is_named():
    model = farsa.Poisson(X, several("Poisson") * [1, 0, 1, 1], intercept=True)
    assert farsa.minimize(model, lam=0.1).response_statuses.tolist() == [0, 4, 0, 0]
    with pytest.raises(ValueError, match="the response 1 has one value in all rows"):
        farsa.minimize(model, lam=0.1, groups="columns")
    with pytest.raises(ValueError, match="column 0 of the response 2"):
        farsa.minimize(model, lam=0.1, bounds=(np.array([[0], [0], [1], [0]]), None))
