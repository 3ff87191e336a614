import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from losses import NAMES, POWER, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from sklearn.metrics import mean_tweedie_deviance
from support import LAYOUTS, classification

import farsa
from farsa._api.folds import as_folds

X, labels = classification(90, 12)
NUMBERS = np.arange(90) % 3
PAIRS = [(np.flatnonzero(k != NUMBERS), np.flatnonzero(k == NUMBERS)) for k in range(3)]


def separate_losses(name, X, y, lams, pair, standardize=False, arguments=None, **vectors):
    """Of tight fits on copied rows, in NumPy."""

    def part(rows):
        return {key: vector[rows] for key, vector in vectors.items()}

    def total(rows, x):
        twin = Twin(name, X[rows], y[rows], intercept=True, **part(rows))
        return np.array([twin(x)[0] * twin.weights.sum(), twin.weights.sum()])

    (train, test), losses = pair, []
    objective = build(name, X[train], y[train], intercept=True, standardize=standardize, **part(train))
    for lam in lams:
        x = farsa.minimize(objective, None, lam, tol=1e-13, **arguments or {}).x
        loss, weight = total(np.r_[train, test], x) - total(train, x) if "Cox" in name else total(test, x)
        losses.append(loss / weight)
    return losses


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize(
    ("extras", "layout"),
    [("", "F"), ("weights", "csr"), ("offset", "F"), ("standardize", "csr")]
    + [("weights offset standardize", layout) for layout in ("F", "csr")],
)
@pytest.mark.halved
def test_held_out_losses_are_those_of_separate_fits(name, extras, layout):
    random = np.random.default_rng(0)
    y, A = responses(name, X[:, 0] - X[:, 1], random), X * np.geomspace(0.3, 3, 12)
    A[0, 3], A[NUMBERS != 0, 4] = 25, 0  # These scales differ much between the folds.
    options = {"standardize": "standardize" in extras}
    if "weights" in extras:
        options["sample_weight"] = random.integers(0, 4, 90) * (1 if name == "CoxEfron" else 0.7)
    if "offset" in extras:
        options["offset"] = random.normal(size=(90, 3) if name == "Multinomial" else 90) / 2
    objective = build(name, LAYOUTS[layout](A), y, intercept=True, **options)
    found = farsa.cross_validate(objective, folds=NUMBERS, n_lams=12, min_ratio=0.1, tol=1e-11)
    assert found.success
    expected = [separate_losses(name, A, y, found.lams, pair, **options) for pair in PAIRS]
    assert_allclose(found.losses, expected, rtol=2e-4)
    assert_allclose(found.path.funs, farsa.path(objective, found.lams).funs, rtol=2e-6)


@pytest.mark.parametrize("name", ["Logistic", "LeastSquares", "Multinomial"])
def test_wide_sparse_data_with_bounds_and_l2(name):
    random = np.random.default_rng(0)
    A = random.exponential(size=(90, 5000)) * (random.random((90, 5000)) < 0.5 / np.arange(1, 5001) ** 0.7)
    y = responses(name, A[:, 0] - A[:, 1], random)
    objective = build(name, sp.csr_array(A), y, intercept=True)
    size = Twin(name, A, y).n_coefficients
    arguments = {"l2": random.uniform(0.01, 0.1, size), "bounds": [(-0.2 - j % 2, None) for j in range(size)]}
    found = farsa.cross_validate(objective, folds=PAIRS, n_lams=8, min_ratio=0.1, tol=1e-11, **arguments)
    assert_allclose(
        found.losses[1], separate_losses(name, A, y, found.lams, PAIRS[1], False, arguments), rtol=2e-4
    )
    assert not found.path.coefs[0, :size].any()
    assert_allclose(
        found.path.coefs[-1],
        farsa.minimize(objective, None, found.lams[-1], tol=1e-11, **arguments).x,
        atol=1e-4,
    )


def test_pairs_may_repeat_rows_and_leave_some_out():
    pair = np.random.default_rng(0).integers(60, size=80), np.r_[70:85, 70]
    for name in "Logistic", "Cox":
        y = responses(name, X[:, 0], np.random.default_rng(0))
        found = farsa.cross_validate(build(name, X, y, intercept=True), [0.1, 0.03], folds=iter([pair]))
        assert_allclose(found.losses, [separate_losses(name, X, y, found.lams, pair)], rtol=1e-4)
        assert found.lam_1se == found.lam_best


def test_every_form_of_folds_and_any_number_of_threads():
    objective = farsa.Logistic(X, labels, intercept=True)
    expected = farsa.cross_validate(objective, folds=NUMBERS, n_threads=1)
    masks = [(k != NUMBERS, k == NUMBERS) for k in range(3)]
    for folds in PAIRS, masks, (10.0 * NUMBERS - 1).tolist(), [(a - 90, b.tolist()) for a, b in PAIRS]:
        assert_array_equal(farsa.cross_validate(objective, folds=folds).losses, expected.losses)
    for n_threads in 2, 3, 9:
        assert_allclose(
            farsa.cross_validate(objective, folds=NUMBERS, n_threads=n_threads).losses, expected.losses
        )


def test_an_operator():
    y, lams = X[:, 0] + labels, [0.3, 0.1, 0.01]
    options = {"sample_weight": np.arange(90) % 4, "offset": X[:, 1], "intercept": True}
    found, expected = (
        farsa.cross_validate(farsa.LeastSquares(A, y, **options), lams, tol=1e-12)
        for A in (aslinearoperator(X), X)
    )
    assert_allclose(found.losses, expected.losses, rtol=1e-5)


def test_counted_folds_are_seeded_and_stratified():
    rare = np.arange(90) < 10
    for objective in farsa.Logistic(X, rare), farsa.Multinomial(X, rare), farsa.Cox(X, np.arange(90), rare):
        folds = as_folds(5, objective)
        assert [(len(fold.held_out()), rare[fold.held_out()].sum()) for fold in folds] == [(18, 2)] * 5
        assert_array_equal(folds[0].held_out(), as_folds(5, objective)[0].held_out())
    weighted = as_folds(5, farsa.LeastSquares(X, labels, sample_weight=rare))
    assert [rare[fold.held_out()].sum() for fold in weighted] == [2] * 5


@pytest.mark.parametrize("model", [farsa.Logistic, farsa.Multinomial])
def test_a_class_that_the_training_rows_lack_is_all_but_ruled_out(model):
    y = np.where(np.arange(90) == 0, 9, labels * (model is farsa.Multinomial))
    found = farsa.cross_validate(model(X, y, intercept=True), [1.0], folds=NUMBERS)
    assert 25 / 30 < found.losses[0, 0] - (model is farsa.Multinomial) * np.log(2) < 30 / 30


def test_cox_folds_without_events_have_a_loss():
    y = np.c_[np.arange(90.0), NUMBERS > 0]
    found = farsa.cross_validate(build("Cox", X, y), [0.05], folds=NUMBERS)
    assert_allclose(found.losses[0], separate_losses("Cox", X, y, [0.05], PAIRS[0]), rtol=1e-4)


def test_the_choice_and_the_summary(capsys):
    lams = np.random.default_rng(0).permutation(np.geomspace(1, 1e-3, 30))
    found = farsa.cross_validate(farsa.Logistic(X, labels), lams, verbose=True)
    assert capsys.readouterr().err.count("180/180") == 1
    means, best = found.losses.mean(axis=0), found.losses.mean(axis=0).argmin()
    assert found.lam_best == lams[best]
    assert (
        found.lam_1se
        == lams[means <= means[best] + found.losses[:, best].std(ddof=1) / 5**0.5].max()
        > lams[best]
    )
    assert f"lam_best    {found.lam_best:.3g}" in str(found)
    assert_array_equal(pickle.loads(pickle.dumps(found)).path.coefs, found.path.coefs)


@pytest.mark.parametrize(("name", "power"), [("Poisson", 1), ("Tweedie", POWER), ("Gamma", 2)])
def test_standard_errors_are_those_of_the_deviance(name, power):
    y, weights = responses(name, X[:, 0], np.random.default_rng(0)), 1 + np.arange(90) % 4
    objective = build(name, X, y, intercept=True, sample_weight=weights)
    found = farsa.cross_validate(objective, folds=NUMBERS, n_lams=20, tol=1e-12)
    halves = []
    for train, test in PAIRS:
        model = build(name, X[train], y[train], intercept=True, sample_weight=weights[train])
        means = (model.predict(x, X[test]) for x in farsa.path(model, found.lams, tol=1e-12).coefs)
        deviance = partial(mean_tweedie_deviance, y[test], sample_weight=weights[test], power=power)
        halves.append([deviance(mean) / 2 for mean in means])
    shares = np.bincount(NUMBERS, weights)
    means = np.average(halves, 0, shares)
    errors = np.sqrt(np.average((halves - means) ** 2, 0, shares) / 2)
    assert_allclose(found.standard_errors, errors, rtol=1e-3)
    assert found.lam_1se == found.lams[means <= means.min() + errors[means.argmin()]].max()


def test_a_held_out_loss_that_overflows_is_inf():
    A, y = X.copy(), responses("Poisson", X[:, 0], np.random.default_rng(0))
    A[0, 0] = 1e5
    found = farsa.cross_validate(farsa.Poisson(A, y, intercept=True), [1e7, 0.01], folds=NUMBERS)
    assert (found.losses[0, 1], found.lam_best, found.lam_1se) == (np.inf, 1e7, 1e7)


def test_max_time_is_for_the_whole_job():
    found = farsa.cross_validate(farsa.Logistic(X, labels), n_lams=5, max_time=0)
    assert not found.success
    assert "Some points did not converge" in str(found)


def test_the_folds_share_x():
    A, y = classification(8000, 200, density=1)
    objective = farsa.Logistic(np.asfortranarray(A), y)
    tracemalloc.start()
    farsa.cross_validate(objective, n_lams=10, min_ratio=0.5, n_threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 2


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"folds": 1}, ValueError, "folds must be at least 2"),
        ({"folds": 91}, ValueError, "only 90 rows count"),
        ({"folds": 2.5}, TypeError, "folds must be a count"),
        ({"folds": NUMBERS[1:]}, ValueError, "a number for each of the 90 rows"),
        ({"folds": []}, ValueError, "a number for each of the 90 rows"),
        ({"folds": np.zeros(90)}, ValueError, "only one fold"),
        ({"folds": np.where(NUMBERS, 1, np.nan)}, ValueError, "finite numbers"),
        ({"folds": [([0, 1], [90])]}, ValueError, "rows from 90 to 90"),
        ({"folds": [([0.5], [1])]}, ValueError, "a vector of integers"),
        ({"folds": [PAIRS[0], [1, 2, 3]]}, ValueError, "pair"),
        ({"folds": [PAIRS[0], (PAIRS[0][0], [])]}, ValueError, "fold 1 holds out no row"),
        ({"folds": [([], [1])]}, ValueError, "fold 0 has no training row"),
        (
            {"f_obj": farsa.Cox(X, np.arange(90), NUMBERS == 2), "folds": NUMBERS},
            ValueError,
            "fold 2 holds out all",
        ),
        ({"f_obj": farsa.Quadratic(np.eye(2), np.ones(2))}, TypeError, "must be a built-in model"),
        ({"n_lam": 3}, TypeError, "unexpected keyword argument 'n_lam'"),
        ({"lams": [-1]}, ValueError, "lams must not be negative"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        farsa.cross_validate(**{"f_obj": farsa.Logistic(X, labels)} | arguments)


@pytest.mark.parametrize("outlier", [1, 1e7])
def test_least_squares_folds_share_their_gram_matrices(outlier, monkeypatch):
    """Unless an outlier puts the centres of all rows far from a fold's own."""
    A, y, formed, gram = X + 3, X[:, 0] + labels, [], farsa._models.row_sums.gram
    A[0, 0] *= outlier
    monkeypatch.setattr(
        "farsa._models.row_sums.gram", lambda *arguments: formed.append(1) or gram(*arguments)
    )
    found = farsa.cross_validate(
        farsa.LeastSquares(A, y, intercept=True), np.geomspace(0.3, 0.03, 30), folds=PAIRS
    )
    assert len(formed) == (outlier > 1)
    assert_allclose(
        found.losses, [separate_losses("LeastSquares", A, y, found.lams, p) for p in PAIRS], rtol=1e-6
    )


def test_a_column_that_one_fold_holds_nearly_alone_needs_no_new_gram_matrix(monkeypatch):
    A, y = np.c_[X, 1e-3 * X[:, 1] ** 2], X[:, 0] + labels
    A[PAIRS[0][1][:2], -1] = 1, -1
    monkeypatch.setattr("farsa._models.row_sums.gram", None)
    found = farsa.cross_validate(
        farsa.LeastSquares(A, y, intercept=True), np.geomspace(0.3, 1e-5, 30), folds=PAIRS
    )
    monkeypatch.undo()
    assert_allclose(found.losses[0], separate_losses("LeastSquares", A, y, found.lams, PAIRS[0]), rtol=1e-6)


def test_repeated_folds_do_not_shrink_the_standard_error():
    objective = farsa.Logistic(X, labels)
    once, thrice = (farsa.cross_validate(objective, [0.1, 0.01], folds=PAIRS * k) for k in (1, 3))
    assert_allclose(thrice.standard_errors, once.standard_errors)
    assert_allclose(once.standard_errors, once.losses.std(axis=0, ddof=1) / np.sqrt(3))


def in_other_units(name, n_noise, wrap=np.asarray):
    """The second column is in units a million times smaller than all others."""
    random = np.random.default_rng(1)
    A = random.normal(size=(500, 2 + n_noise))
    y = responses(name, A[:, 0] / 2 + A[:, 1], random)
    return build(name, wrap(A * np.where(np.arange(2 + n_noise) == 1, 1, 1e6)), y, intercept=True)


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize(
    ("n_noise", "wrap", "groups"), [(0, np.asarray, "columns"), (10, sp.csr_array, None)]
)
@pytest.mark.halved
def test_a_default_grid_goes_on_until_a_column_in_small_units_has_had_its_chance(name, n_noise, wrap, groups):
    objective = in_other_units(name, n_noise, wrap)
    found = farsa.cross_validate(objective, groups=groups)
    assert found.success
    assert_allclose(np.diff(np.log10(found.lams)), -3 / 99)
    chosen, best = found.path.coef[found.lams == found.lam_best][0], farsa.minimize(objective, lam=0).coef
    assert np.ptp(np.append(chosen[..., 1], 0)) == pytest.approx(np.ptp(np.append(best[..., 1], 0)), rel=0.15)
    given = farsa.cross_validate(objective, found.lams[::20], groups=groups)
    assert_allclose(found.losses[:, ::20], given.losses, rtol=2e-3)
    assert_allclose(found.path.funs[::20], given.path.funs, rtol=2e-6)


def test_a_count_of_values_is_kept_and_an_end_that_is_given_too():
    objective = in_other_units("LeastSquares", 0)
    counted, ended = (
        farsa.cross_validate(objective, n_lams=30),
        farsa.cross_validate(objective, min_ratio=1e-3),
    )
    assert counted.losses.shape == ended.losses[:, :30].shape == (5, len(counted.path.coefs))
    assert counted.lams[-1] < 1e-7 * counted.lams[0]
    assert ended.lams[-1] == pytest.approx(1e-3 * ended.lams[0])


def test_a_default_grid_goes_on_while_the_loss_falls_but_not_for_ever():
    A = np.random.default_rng(0).normal(size=(200, 3))
    precise = farsa.cross_validate(farsa.LeastSquares(A[:, :2], A @ [1, 1, 1e-4]))
    assert precise.mean_losses.min() == pytest.approx(1e-8 / 2, rel=0.2)
    for objective in farsa.LeastSquares(A, A[:, 0]), farsa.Logistic(np.sign(A), A[:, 0] > 0):
        found = farsa.cross_validate(objective)
        assert found.success
        assert found.lams[-1] > 1e-8 * found.lams[0]


def test_a_column_that_the_penalty_rules_out_does_not_prolong_the_grid():
    objective = in_other_units("LeastSquares", 3)
    for arguments in {"penalty_factor": {1: np.inf}}, {"bounds": {1: (None, 0)}}:
        assert len(farsa.cross_validate(objective, **arguments).lams) == 100


def test_the_unit_of_the_weights_does_not_move_the_grid():
    weights = np.random.default_rng(0).lognormal(size=90)
    found = [
        farsa.cross_validate(farsa.LeastSquares(X, labels, sample_weight=k * weights)).lams for k in (1, 1e9)
    ]
    assert_allclose(*found)


def test_rates_of_0_and_1_are_dealt_out_as_classes():
    folds = (as_folds(5, loss(X, np.arange(90) < 10)) for loss in (farsa.Binomial, farsa.Logistic))
    assert_array_equal(*([fold.held_out() for fold in own] for own in folds))


def test_families_of_unequal_sizes_give_folds_of_about_equal_sizes():
    families = np.arange(64).repeat([200, 150, 90, 40, *[8] * 30, *[3] * 30])
    random = np.random.default_rng(0)
    model = farsa.Logistic(random.normal(size=(810, 2)), random.random(810) < 0.5, intercept=True)
    found = [[fold.held_out() for fold in as_folds(4, model, families, seed)] for seed in range(10)]
    for folds in found:
        assert sum(len(set(families[rows])) for rows in folds) == 64
    assert np.median([min(map(len, folds)) for folds in found]) > 190
    assert len({frozenset(map(frozenset, folds)) for folds in found}) == 10
