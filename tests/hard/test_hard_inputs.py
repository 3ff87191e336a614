"""Each kind of input that has broken other l1 solvers, through each front end that it can reach.

test_numbers, test_arrays, test_processes and test_libsvm go into more cases of each kind, through one.
"""

import functools
import multiprocessing
import os
import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from files import RECODINGS
from front_ends import FITS, FUNCTION_FITS, LOSSES, as_libsvm, estimator_for
from losses import Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from support import FORMS, LAYOUTS, classification, logistic_gradient, logistic_value, violation

import farsa
from farsa._cli import main

X, labels = classification(150, 10)
FIT_ERRORS = (ValueError, TypeError)


def through(*, but="", losses=None):
    """Each front end as `fit`, with each `loss` that it has among `losses`, if those are given."""
    ends = [end for end in FITS if end not in but.split()]
    if losses is None:
        return pytest.mark.parametrize("fit", [pytest.param(FITS[end], id=end) for end in ends])
    pairs = [(end, loss) for end in ends for loss in LOSSES[end] if losses == "all" or loss in losses.split()]
    return pytest.mark.parametrize(
        ("fit", "loss"),
        [
            pytest.param(FITS[end], loss, id=f"{end}-{loss}{getattr(loss, 'order', '')}")
            for end, loss in pairs
        ],
    )


through_functions = pytest.mark.parametrize("fit", FUNCTION_FITS.values(), ids=FUNCTION_FITS)


def data(loss):
    return responses(loss, X[:, 0] - X[:, 1], np.random.default_rng(0))


def solved(outcome):
    x, status = outcome
    assert status == 0
    return x


def value(loss, A, x, lam, intercept=False):
    twin = Twin(loss, A, data(loss), intercept=intercept)
    return twin(x)[0] + (lam * abs(x[: twin.n_coefficients])).sum()


@functools.cache
def optimum(loss, lam=0.01, intercept=False):
    """A minimizer for the plain data, vouched for by NumPy."""
    twin = Twin(loss, X, data(loss), intercept=intercept)
    x = farsa.minimize(build(str(loss), X, data(loss), intercept=intercept), None, lam, tol=1e-14).x
    assert violation(x, twin(x)[1], lam * (np.arange(twin.size) < twin.n_coefficients)) < 1e-6
    return x


def assert_optimal(loss, x, lam=0.01, intercept=False):
    best = value(loss, X, optimum(loss, lam, intercept), lam, intercept)
    assert value(loss, X, x, lam, intercept) == pytest.approx(best, rel=1e-6)


# Numbers


@through()
def test_separable(fit):
    assert solved(fit("Logistic", [[1], [-1]], [1, -1], 0.01)) == pytest.approx([np.log(99)], rel=1e-3)


@through()
def test_huge_lam_leaves_the_log_odds(fit):
    x = solved(fit("Logistic", X[:10], [1] * 7 + [0] * 3, 1e30, intercept=True))
    assert not x[:-1].any()
    assert x[-1] == pytest.approx(np.log(7 / 3), rel=1e-9)


@through(but="command")
def test_equal_columns(fit):
    column = np.arange(1.0, 5)
    assert solved(fit("LeastSquares", np.c_[column, column], 2 * column, 0.1)).sum() == pytest.approx(
        2 - 0.1 / 7.5
    )


@through(losses="all")
@pytest.mark.parametrize("factor", [1, 1.5])
def test_lam_at_or_above_lam_max(fit, loss, factor):
    twin = Twin(loss, X, data(loss))
    assert not solved(fit(loss, X, data(loss), factor * abs(twin(np.zeros(twin.size))[1]).max())).any()


@through(losses="LeastSquares Huber")
def test_y_all_zero(fit, loss):
    assert not solved(fit(loss, X, np.zeros(150), 0.1, intercept=True)).any()


@through(losses="all")
def test_columns_far_from_centred(fit, loss):
    x = solved(fit(loss, X + 1e7, data(loss), 0.01, intercept=True))
    best = value(loss, X, optimum(loss, intercept=True), 0.01, True)
    assert value(loss, X + 1e7, x, 0.01, True) == pytest.approx(best, rel=1e-6)


@through(losses="all")
def test_column_scales_far_apart(fit, loss):
    """With one lam for all, the slope of each column must be within it, relative to the column's size."""
    scales = np.geomspace(1e-6, 1e6, 10)
    units = np.tile(scales, Twin(loss, X, data(loss)).outputs)
    x = solved(fit(loss, X * scales, data(loss), 0.01)) * units
    assert violation(x, Twin(loss, X, data(loss))(x)[1], 0.01 / units) < 2e-3


@through(losses="all")
@pytest.mark.parametrize("unit", [1e-200, 1e-100, 1e100])
def test_x_in_other_units(fit, loss, unit):
    assert_optimal(loss, solved(fit(loss, X * unit, data(loss), 0.01 * unit)) * unit)


@through(but="command")
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_y_in_other_units(fit, unit):
    x = solved(fit("LeastSquares", X, data("LeastSquares") * unit, 0.01 * unit, intercept=True))
    assert_optimal("LeastSquares", x / unit, intercept=True)


@through()
def test_entries_near_1e200_get_an_error(fit):
    with pytest.raises(ValueError, match=r"X has a column .* rescale it"):
        fit("Logistic", X * 1e200, labels, 1e198)


@through()
def test_margins_beyond_1000(fit):
    A, y = np.r_[X, 1e4 * X[:5]], np.r_[data("Logistic"), np.sign(X[:5] @ optimum("Logistic"))]
    x = solved(fit("Logistic", A, y, 0.01))
    assert abs(A @ x).max() > 1000
    assert violation(x, logistic_gradient(A, y, x), 0.01) < 1e-3


@through(losses="all")
def test_empty_and_constant_columns_beside_an_intercept(fit, loss):
    x = solved(fit(loss, np.c_[np.zeros(150), np.full(150, 0.1), X], data(loss), 0.01, intercept=True))
    count = 12 * Twin(loss, X, data(loss)).outputs
    W = x[:count].reshape(-1, 12)
    assert not W[:, :2].any()
    assert_optimal(loss, np.append(W[:, 2:], x[count:]), intercept=True)


@through(but="estimator command", losses="all")
def test_a_constant_column_under_standardize(fit, loss):
    W = solved(fit(loss, np.c_[np.full(150, 0.1), X / X.std(axis=0)], data(loss), 0.01, standardize=True))
    assert not W.reshape(-1, 11)[:, 0].any()
    x = W.reshape(-1, 11)[:, 1:].ravel()
    assert violation(x, Twin(loss, X / X.std(axis=0), data(loss))(x)[1], 0.01) < 2e-3


@through(but="command", losses="all")
def test_lam_zero(fit, loss):
    assert_optimal(loss, solved(fit(loss, X, data(loss), 0.0)), 0.0)


@through(but="estimator command", losses="all")
def test_lam_infinite_on_some_columns(fit, loss):
    outputs = Twin(loss, X, data(loss)).outputs
    lam = np.tile(np.r_[np.full(10, 0.01), np.inf], outputs)
    W = solved(fit(loss, np.c_[X, X[:, 0] - X[:, 1]], data(loss), lam)).reshape(outputs, 11)
    assert not W[:, -1].any()
    assert_optimal(loss, W[:, :-1].ravel())


@through(but="command")
def test_separable_with_lam_zero_has_no_minimizer(fit):
    x, status = fit("Logistic", X, np.sign(X @ np.arange(10) + 1e-9), 0.0)
    assert status == 4
    assert np.isfinite(x).all()


@through_functions
def test_f_unbounded_below(fit):
    assert fit(lambda x: (x.sum(), np.ones(3)), np.zeros(3), 0.3)[1] == 4


@through(but="command")
@pytest.mark.parametrize("lam", [1e-6, 1e-14, 1e-30])
def test_tiny_lam_with_more_columns_than_rows(fit, lam):
    A, y = classification(20, 60)
    x, status = fit("LeastSquares", A, y, lam)
    least = linprog(np.ones(120), A_eq=np.c_[A, -A], b_eq=y).fun
    assert status == 0 or lam < 1e-6
    assert status != 0 or abs(x).sum() == pytest.approx(least, rel=1e-6 + 1000 * lam)


@through()
def test_tiny_lam_with_more_columns_than_rows_in_two_classes(fit):
    A, y = classification(20, 60)
    x = solved(fit("Logistic", A, y, 1e-10))
    assert abs(logistic_gradient(A, y, x)).max() == pytest.approx(1e-10, rel=1e-2)


@through(losses="all")
@pytest.mark.parametrize("tol", [1e-16, 1e-300])
def test_a_tolerance_below_rounding_error(fit, loss, tol):
    """The estimators and the command do not complain of a stall within 1e-6."""
    x, status = fit(loss, X, data(loss), 0.01, tol=tol)
    assert status == (0 if fit in (FITS["estimator"], FITS["command"]) else 3)
    assert value(loss, X, x, 0.01) == pytest.approx(value(loss, X, optimum(loss), 0.01), rel=1e-12)


@through(but="command", losses="all")
def test_whole_weights_are_repeated_rows(fit, loss):
    weights, y = np.r_[1, 1, 1, np.arange(147) % 4], data(loss)
    weighted = solved(fit(loss, X, y, 0.01, sample_weight=weights, intercept=True, tol=1e-11))
    repeated = solved(fit(loss, X.repeat(weights, 0), y.repeat(weights, 0), 0.01, intercept=True, tol=1e-11))
    assert_allclose(weighted, repeated, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "y", "options", "scores"),
    [
        ("LassoCV", data("Huber"), {"alphas": 8}, "mse_path_"),
        ("GeneralizedLinearRegressorCV", data("Poisson"), {"alphas": 8}, "score_path_"),
        ("LogisticRegressionCV", labels, {"Cs": 5, "use_legacy_attributes": False}, "scores_"),
    ],
    ids=["lasso", "poisson", "logistic"],
)
def test_whole_weights_are_repeated_rows_in_cross_validation(name, y, options, scores):
    weights = np.arange(150) % 4

    def fit(rows, weights):
        folds = [(np.flatnonzero(rows % 3 != k), np.flatnonzero(rows % 3 == k)) for k in range(3)]
        return getattr(farsa.estimators, name)(cv=folds, **options).fit(X[rows], y[rows], weights)

    weighted, repeated = fit(np.arange(150), weights), fit(np.arange(150).repeat(weights), None)
    assert_allclose(getattr(weighted, scores), getattr(repeated, scores), rtol=1e-3)
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-3)


@through(but="command")
def test_poisson_with_zero_counts_and_large_predictors(fit):
    y = np.random.default_rng(0).poisson(np.exp(7 * X[:, 0])).astype(float)
    assert solved(fit("Poisson", X, y, 0.1, intercept=True))[0] == pytest.approx(7, abs=0.02)


@through(but="path command", losses="all")
@pytest.mark.parametrize("factor", [-1, 1e12])
def test_a_start_far_away_or_with_every_sign_wrong(fit, loss, factor):
    x0 = factor * optimum(loss, intercept=True)
    assert_optimal(loss, solved(fit(loss, X, data(loss), 0.01, x0=x0, intercept=True)), intercept=True)


@through_functions
@pytest.mark.parametrize("outside", [np.inf, np.nan])
def test_a_function_that_is_not_finite_everywhere(fit, outside):
    def barrier(x):
        return (-np.log(1 - x).sum() - 100 * x.sum(), 1 / (1 - x) - 100) if x.max() < 1 else (outside, x)

    assert_allclose(solved(fit(barrier, np.zeros(2), 1)), 1 - 1 / 99, rtol=1e-4)
    with pytest.raises(ValueError, match="not finite at x0"):
        fit(lambda x: barrier(x + 2), np.zeros(2), 1)


@through_functions
def test_a_wrong_gradient_and_negative_curvature(fit):
    def doubled(x):
        return logistic_value(X, labels, x), 3 * logistic_gradient(X, labels, x)

    assert fit(doubled, np.zeros(10), 0.01)[1] == 6
    assert fit(lambda x: ((x - 1) ** 2 @ [1, -1], (x - 1) * [2, -2]), np.zeros(2), 0.1)[1] == 7


# Arrays


@through(but="command c")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_x(fit, form):
    assert_optimal("Logistic", solved(fit("Logistic", FORMS[form](X), data("Logistic"), 0.01)))


@pytest.mark.parametrize("form", [*LAYOUTS, "float32", "untidy", "untidy csc"])
def test_forms_of_x_in_c(form):
    assert_optimal("Logistic", solved(FITS["c"]("Logistic", FORMS[form](X), data("Logistic"), 0.01)))


@through()
@pytest.mark.parametrize("kind", [bool, np.uint8])
def test_whole_numbers_in_x(fit, kind):
    A = (X > 0).astype(int if fit is FITS["command"] else kind)
    assert_array_equal(
        solved(fit("Logistic", A, labels, 0.01)), solved(fit("Logistic", 1.0 * A, labels, 0.01))
    )


@through(but="command")
def test_no_input_is_modified(fit, tmp_path):
    """A write to a read-only memory map would be a crash."""

    def mapped(name, array):
        np.save(tmp_path / name, array)
        return np.load(tmp_path / f"{name}.npy", mmap_mode="r")

    messy = FORMS["untidy"](X)
    for name in ("data", "indices", "indptr"):
        setattr(messy, name, mapped(name, getattr(messy, name)))
    y, weights = mapped("y", data("Logistic")), mapped("weights", np.full(150, 2.0))
    for A in (mapped("X", X), messy):
        assert_optimal("Logistic", solved(fit("Logistic", A, y, 0.01, sample_weight=weights)))
    assert messy.nnz == 2 * X.size


@through()
@pytest.mark.parametrize("pair", [(0, 1), (1, 2)], ids=str)
def test_labels_that_are_numbers(fit, pair):
    assert_optimal("Logistic", solved(fit("Logistic", X, np.where(data("Logistic") < 0, *pair), 0.01)))


@through(but="command c")
@pytest.mark.parametrize(
    "form", [lambda y: y > 0, lambda y: np.where(y > 0, "yes", "no"), lambda y: y[:, None]]
)
def test_labels_in_other_forms(fit, form):
    assert_optimal("Logistic", solved(fit("Logistic", X, form(data("Logistic")), 0.01)))


def spoilt(array, entry):
    array = array.astype(type(entry))
    array.flat[17] = entry
    return array


BAD = {
    "NaN in X": ({"X": spoilt(X, np.nan)}, "X contains NaN|column 7 of X has a missing|line 2: .*finite", ""),
    "inf in X": ({"X": spoilt(X, np.inf)}, "X contains inf|line 2: .*finite", ""),
    "NaN in y": ({"y": spoilt(labels, np.nan)}, "y contains NaN|line 18: .*not a number", ""),
    "complex": ({"X": X * 1j}, "X is complex|Complex data|column 0 of X must hold real", "command c"),
    "no rows": ({"X": X[:0], "y": labels[:0]}, "no rows|0 sample|X cannot have 0 rows", ""),
    "one class": ({"y": np.ones(150)}, "has only one class", "command"),
    "lengths": ({"y": labels[1:]}, "y has length 149|inconsistent numbers of samples", "command c"),
    "negative lam": ({"lam": -0.1}, "(lams?|C) must not be negative|--lam: .* must be a positive", ""),
    "negative weights": ({"sample_weight": labels}, "sample_weight is negative", "command"),
}


@pytest.mark.parametrize(
    ("end", "case"),
    [(end, case) for case, (*_, but) in BAD.items() for end in FITS if end not in but.split()],
)
def test_bad_data_gets_an_error_that_names_it(end, case):
    changes, message, _ = BAD[case]
    with pytest.raises(FIT_ERRORS, match=message):
        FITS[end]("Logistic", **{"X": X, "y": labels, "lam": 0.01} | changes)


@through(but="command table")
@pytest.mark.parametrize("wrap", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("index", [-1, 2**30])
def test_indices_out_of_range(fit, wrap, index):
    broken = wrap(X)
    broken.indices[5] = index
    with pytest.raises(ValueError, match="X is a corrupt sparse matrix"):
        fit("Logistic", broken, labels, 0.01)


@pytest.mark.parametrize("wrap", [sp.csr_array, sp.coo_array])
def test_indices_out_of_range_where_estimators_use_scipy(wrap):
    broken = wrap(X)
    (broken.col if broken.format == "coo" else broken.indices)[5] = 2**30
    with pytest.raises(ValueError, match="X is a corrupt sparse matrix"):
        farsa.estimators.Lasso().fit(X, labels).predict(broken)
    with pytest.raises(ValueError, match="X is a corrupt sparse matrix"):
        farsa.estimators.LassoCV().fit(broken, labels)


@pytest.mark.parametrize("end", [end for end in FITS if end != "table"])
def test_a_million_sparse_columns(end, tmp_path):
    random = np.random.default_rng(0)
    entries = (
        random.random(5000),
        (np.arange(5000) % 100, np.r_[10**6 - 1, random.integers(10**6, size=4999)]),
    )
    wide, y = sp.csr_array(entries, (100, 10**6)), labels[:100]
    tracemalloc.start()
    x = solved(FITS[end]("Logistic", wide, y, 1e-3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 250e6
    assert violation(x, logistic_gradient(wide, y, x), 1e-3) < 1e-5


# Processes


@functools.cache
def large():
    """Enough for the kernels to use threads."""
    return classification(6000, 20)


@through()
def test_the_same_call_gives_the_same_bits_also_in_threads(fit):
    first = solved(fit("Logistic", *large(), 0.01))
    with ThreadPoolExecutor(1 if fit in (FITS["command"], FITS["estimator"]) else 8) as pool:
        for x, _ in pool.map(lambda _: fit("Logistic", *large(), 0.01), range(3)):
            assert_array_equal(x, first)


def test_estimators_in_threads():
    with ThreadPoolExecutor(8) as pool:
        models = list(pool.map(lambda _: farsa.estimators.LogisticRegression().fit(*large()), range(8)))
    for model in models:
        assert_array_equal(model.coef_, models[0].coef_)


@through()
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_child_can_solve(fit):
    first = solved(fit("Logistic", *large(), 0.01))
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_array_equal(solved(fit("Logistic", *large(), 0.01)), first), daemon=True
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0


@through()
def test_ctrl_c_reaches_the_caller_and_the_next_solve_works(fit, monkeypatch):
    """The signal comes from another thread once the first iteration is over, and the solve waits for it."""
    timer = threading.Timer(0, signal.raise_signal, [signal.SIGINT])

    def interrupt(*arguments):
        timer.start()
        for _ in range(6000):
            threading.Event().wait(0.01)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("farsa._solver.monitor.Monitor.record", interrupt)
        fit("Logistic", X, data("Logistic"), 0.01)
    signal.signal(signal.SIGINT, handler)
    assert_optimal("Logistic", solved(fit("Logistic", X, data("Logistic"), 0.01)))


@pytest.mark.parametrize("end", ["minimize", "path"])
def test_an_exception_in_a_function_reaches_the_caller(end):
    error = ZeroDivisionError("mine")

    def function(x):
        if x.any():
            raise error
        return 1.0, np.ones(2)

    with pytest.raises(ZeroDivisionError) as caught:
        FUNCTION_FITS[end](function, np.zeros(2), 0.1)
    assert caught.value is error


@pytest.mark.parametrize("loss", LOSSES["estimator"])
def test_pickling_an_estimator_and_a_path(loss):
    model = estimator_for(loss, 0.01, 150).fit(X, data(loss))
    found = farsa.path(build(loss, X, data(loss)), n_lams=3)
    stored_model, stored_path = pickle.loads(pickle.dumps((model, found)))
    assert_array_equal(stored_model.predict(X), model.predict(X))
    assert_array_equal(stored_path.coefs, found.coefs)


# LIBSVM files


def train_and_predict(folder, content):
    """The model and the predictions that the command makes of a file."""
    (folder / "data").write_bytes(content)
    assert main(["train", "-q", f"{folder}/data", f"{folder}/model"]) == 0
    assert main(["predict", "-q", f"{folder}/data", f"{folder}/model", f"{folder}/output"]) == 0
    return (folder / "model").read_text(), (folder / "output").read_text()


@pytest.mark.parametrize("form", RECODINGS)
def test_forms_of_a_file_give_the_same_model(form, tmp_path):
    clean = "1 1:0.5 3:2\n-1 2:1\n1\n-1 1:-3 2:4 3:0\n" * 5
    untidy = "+1 qid:3 3:2 1:0.5\n-1.0 2:1\n1\n-1 1:-3 2:4 3:0e-320\n" * 5
    assert train_and_predict(tmp_path, RECODINGS[form](untidy)) == train_and_predict(tmp_path, clean.encode())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:nan", "finite"),
        ("1 2:inf", "finite"),
        ("1 2:1 2:3", "repeated"),
        ("1 2:1 3", "index:value"),
        ("1 2:1,5", "decimal comma"),
        ("1,2,3", "CSV"),
        ("1 2:", "value"),
        ("1 99999999999:1", "limit"),
    ],
)
@pytest.mark.parametrize("command", ["train", "predict"])
def test_a_fault_in_a_file_gets_its_line_and_cause(command, line, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    train_and_predict(tmp_path, as_libsvm(X, labels).encode())
    (tmp_path / "bad").write_text(f"-1 1:1\n{line}")
    assert main([command, "bad", "model", *["output"] * (command == "predict")]) == 1
    message = capsys.readouterr().err
    assert message.startswith("farsa: bad, line 2: ")
    assert cause in message
