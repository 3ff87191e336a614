"""Every form of the same data gives the same fit, and bad data gets an error that names its cause."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from losses import Twin
from numpy.testing import assert_allclose, assert_array_equal
from support import FORMS, classification, logistic_gradient, untidy, violation

import farsa

X, y = classification()


def fit(X, y, lam=0.01, **arguments):
    result = farsa.minimize(farsa.Logistic(X, y, **arguments), None, lam)
    assert result.success
    return result.x


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_x(form):
    assert_allclose(fit(FORMS[form](X), y), fit(X, y), atol=1e-6)


@pytest.mark.parametrize("kind", [bool, np.uint8, np.int64, np.float16])
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_other_types_of_x(kind, wrap):
    if kind is np.float16 and wrap is sp.csr_array:
        kind = np.int8
    assert_allclose(fit(wrap((X > 0).astype(kind)), y), fit((X > 0) * 1.0, y), atol=1e-6)


@pytest.mark.parametrize(
    "labels",
    [
        (y + 1) // 2,
        (y + 3).astype(int) // 2,
        y > 0,
        np.where(y > 0, "yes", "no"),
        y[:, None],
        pd.Series(y).astype(str).str[-3:-2].where(y < 0, "z"),
        (y + 1).astype(np.int64) + 2**60,
    ],
)
def test_forms_of_y(labels):
    assert_array_equal(fit(X, labels), fit(X, y))


def test_no_input_is_modified(tmp_path):
    np.save(tmp_path / "X.npy", X)
    mapped, messy = np.load(tmp_path / "X.npy", mmap_mode="r"), untidy(X)
    labels, weights, x0, lam = y.copy(), np.full(len(y), 2.0), np.full(16, 0.01), np.full(16, 0.01)
    for array in (labels, weights, x0, lam, messy.data, messy.indices, messy.indptr):
        array.flags.writeable = False
    for data in (mapped, messy):
        result = farsa.minimize(farsa.Logistic(data, labels, sample_weight=weights, intercept=True), x0, lam)
        assert_allclose(result.x, fit(X, y, intercept=True), atol=1e-5)
    assert messy.nnz == 2 * X.size
    assert (x0 == 0.01).all()
    assert (lam == 0.01).all()
    assert (weights == 2).all()


def spoilt(array, value):
    array = array.astype(type(value))
    array.flat[17] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": spoilt(X, np.nan)}, r"X contains NaN, first at X\[1, 2\]"),
        ({"X": spoilt(X, -np.inf)}, "X contains inf"),
        ({"X": sp.csr_array(spoilt(X, np.nan))}, "X contains NaN"),
        ({"X": sp.csr_array(spoilt(X, np.inf)), "sample_weight": np.arange(120) != 1}, "X contains inf"),
        ({"X": np.ma.masked_less(X, -2)}, "X has masked entries"),
        ({"X": X * 1j}, "X is complex"),
        ({"X": sp.csr_array(X * 1j)}, "X is complex"),
        ({"X": X.astype(str)}, "X must hold numbers"),
        ({"X": [[1, 2], [3]]}, "X is not a rectangular array"),
        ({"X": X[:0], "y": y[:0]}, "X has no rows"),
        ({"X": X[:, :0]}, "X has no columns"),
        ({"X": X[0]}, "X must be two-dimensional"),
        ({"X": X * 1e200}, "X has a column with entries above"),
        ({"y": y[1:]}, "y has length 119, but X has 120 rows"),
        ({"y": np.c_[y, y][..., None]}, "y must be one-dimensional"),
        ({"y": spoilt(y, np.nan)}, "y contains NaN"),
        ({"y": np.where(y > 0, np.inf, 0)}, "y contains inf"),
        ({"y": [None, *y[1:]]}, "y contains None"),
        ({"y": y * 1j}, "y is complex"),
        ({"y": abs(y)}, "y has only one class"),
        ({"y": spoilt(y, 5.0)}, "y has 3 classes"),
        ({"sample_weight": y > 0}, "one class among the rows with a positive sample_weight"),
        ({"sample_weight": y}, "sample_weight is negative"),
        ({"sample_weight": 0 * y}, "sample_weight is zero for all rows"),
        ({"sample_weight": spoilt(y**2, np.nan)}, "sample_weight contains NaN"),
        ({"offset": y[1:]}, "offset has length 119"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        farsa.Logistic(**{"X": X, "y": y} | arguments)


@pytest.mark.parametrize("wrap", [sp.csr_array, sp.csc_array, sp.bsr_array, sp.coo_array])
@pytest.mark.parametrize("index", [-1, 120, 2**30])
@pytest.mark.parametrize("place", [0, 5, -1])
def test_indices_out_of_range(wrap, index, place):
    broken = wrap(X)
    (broken.col if broken.format == "coo" else broken.indices)[place] = index
    with pytest.raises(ValueError, match="X is a corrupt sparse matrix"):
        farsa.Logistic(broken, y)


@pytest.mark.parametrize(("place", "start"), [(0, 1), (3, 10**6), (3, -1), (-1, 10**6)])
def test_offsets_out_of_range(place, start):
    broken = sp.csr_array(X)
    broken.indptr[place] = start
    with pytest.raises(ValueError, match="X is a corrupt sparse matrix: indptr"):
        farsa.Logistic(broken, y)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_million_sparse_columns_take_linear_memory(layout):
    random = np.random.default_rng(0)
    wide = sp.csr_array(
        (random.random(5000), (np.arange(5000) % 100, random.integers(10**6, size=5000))), (100, 10**6)
    )
    wide = wide.asformat(layout)
    tracemalloc.start()
    x = fit(wide, y[:100], 1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert violation(x, logistic_gradient(wide, y[:100], x), 1e-3) < 1e-5


def sparse_frame(A, dense=()):
    columns = {
        f"c{j}": c if j in dense else pd.arrays.SparseArray(c, fill_value=0) for j, c in enumerate(A.T)
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    "frame", [sparse_frame(X), sparse_frame(X, (0, 7)), pd.DataFrame(X).astype("Float64")]
)
def test_sparse_and_nullable_frames(frame):
    result = farsa.minimize(farsa.Logistic(frame, y), None, 0.01)
    assert violation(result.x, logistic_gradient(X, y, result.x), 0.01) < 1e-4
    model = farsa.estimators.LogisticRegression().fit(frame, y)
    assert_allclose(model.decision_function(frame), X @ model.coef_[0] + model.intercept_)


@pytest.mark.parametrize("fit", [farsa.LeastSquares, farsa.estimators.Lasso().fit])
def test_a_frame_with_one_dense_column_stays_sparse(fit):
    frame = sparse_frame(classification(5000, 1000, 0.001)[0], (0,))
    tracemalloc.start()
    fit(frame, np.arange(5000.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 1000 / 10


@pytest.mark.parametrize("kind", ["Float64", "Int64", "boolean", object, "Sparse[float]"])
@pytest.mark.parametrize("fit", [farsa.Logistic, farsa.estimators.LogisticRegression().fit])
def test_a_missing_value_in_a_frame_names_its_column(kind, fit):
    frame = pd.DataFrame({"height": X[:, 0], "smoker": pd.array([1, 0, None] * 40, dtype=kind)})
    with pytest.raises(ValueError, match=r"column 'smoker' of X has a missing value .* first in row 2"):
        fit(frame, y)


@pytest.mark.parametrize("kind", ["boolean", "string", "Float64"])
def test_a_missing_label(kind):
    with pytest.raises(ValueError, match="y contains"):
        farsa.Logistic(X, pd.Series([1, 0, None] * 40, dtype="Int64").astype(kind))


DAYS = np.arange(120) * 7 % 31
MOMENTS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "ns"))


@pytest.mark.parametrize(
    "time",
    [
        DAYS.astype("m8[D]"),
        DAYS.astype("M8[D]"),
        DAYS.astype("m8[D]").tolist(),
        DAYS.astype("M8[D]").tolist(),
        MOMENTS,
        MOMENTS.dt.tz_localize("UTC"),
    ],
)
def test_times_as_durations_or_dates(time):
    x = farsa.minimize(farsa.Cox(X, time, y > 0), None, 0.01).x
    assert violation(x, Twin("Cox", X, np.c_[DAYS, y > 0])(x)[1], 0.01) < 1e-3
    with pytest.raises(ValueError, match=r"time has a missing value, first at time\[3\]"):
        farsa.Cox(X, pd.Series(time).where(np.arange(120) != 3), y > 0)


def products_of(A, backward=None):
    """An operator in the manner of PyLops, which does not derive from SciPy's."""
    return SimpleNamespace(shape=A.shape, matvec=A.__matmul__, rmatvec=backward or A.T.__matmul__)


def test_an_operator_that_is_not_scipys():
    for objective in (
        farsa.LeastSquares(products_of(X), y),
        farsa.Quadratic(products_of(X.T @ X / 120), -y @ X / 120),
    ):
        x = farsa.minimize(objective, None, 0.01, tol=1e-10).x
        assert violation(x, (X @ x - y) @ X / 120, 0.01) < 1e-4
    with pytest.raises(TypeError, match="only LeastSquares and Quadratic"):
        farsa.Logistic(products_of(X), y)


@pytest.mark.parametrize(
    "mistake", [np.negative, np.zeros_like, np.flip, lambda g: 1.01 * g, lambda g: np.r_[g[:-1] / 2, g[-1]]]
)
@pytest.mark.parametrize("size", [1, 1e12])
def test_a_wrong_adjoint_is_named(mistake, size):
    """The last mistake is hidden from a random probe by a huge last column."""
    A = X * np.r_[np.ones(X.shape[1] - 1), size]
    with pytest.raises(ValueError, match="rmatvec is not the adjoint"):
        farsa.minimize(farsa.LeastSquares(products_of(A, lambda r: mistake(r @ A)), y), None, 0.01)


def test_an_operator_in_float32_is_no_wrong_adjoint():
    A = X.astype(np.float32)
    single = SimpleNamespace(
        shape=A.shape, matvec=lambda v: A @ np.float32(v), rmatvec=lambda r: np.float32(r) @ A
    )
    x = farsa.minimize(farsa.LeastSquares(single, y), None, 0.01).x
    assert violation(x, (X @ x - y) @ X / 120, 0.01) < 1e-3


def test_an_operator_that_is_not_symmetric():
    with pytest.raises(ValueError, match="Q is not symmetric"):
        farsa.Quadratic(products_of(np.triu(np.ones((5, 5)))), np.ones(5))
