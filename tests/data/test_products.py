"""Products, Gram matrices and copies, in every layout and type, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import LAYOUTS, classification

from farsa._data.inputs import as_matrix
from farsa._data.panels import Panels
from farsa._kernels.gram import DOUBLE, ERRORS, OUTER, SINGLE, gram
from farsa._kernels.panel import WeightedGram
from farsa._kernels.sampling import even_rows, weighted_rows
from farsa._kernels.storage import largest

pytestmark = pytest.mark.usefixtures("in_place")


@pytest.fixture(params=[(1, 1), (7, 3), (37, 161), (5003, 50)], ids=str)
def dense(request):
    return classification(*request.param)[0]


@pytest.fixture(params=[(name, kind) for name in LAYOUTS for kind in ("f4", "f8")], ids="-".join)
def matrix(request, dense):
    name, kind = request.param
    return as_matrix(LAYOUTS[name](dense.astype(kind)))


def views(matrix, dense):
    """Views with their columns and dense twins: of all, few and most columns; bare, centred, or full."""
    n = dense.shape[1]
    for centres, intercept in [(None, False), (np.linspace(-1, 1, n), False), (np.linspace(-1, 1, n), True)]:
        columns = Panels(matrix, 3 if intercept else 1, centres, intercept)
        for index in (None, np.arange(0, n, 9), np.arange(0, n, 7), np.arange(n // 4, n)):
            chosen = np.arange(n) if index is None else index
            A = (dense if centres is None else dense - centres)[:, chosen]
            yield columns.panel(index), chosen, np.c_[A, np.ones((len(dense), int(intercept)))]


def test_products(matrix, dense):
    random = np.random.default_rng(1)
    for view, chosen, A in views(matrix, dense):
        x, r, X = random.standard_normal(A.shape[1]), random.random(len(A)), dense[:, chosen]
        assert_allclose(view.product(x), A @ x, atol=1e-12)
        assert_allclose(view.transposed_product(r), A.T @ r, atol=1e-10)
        assert_allclose(view.moments(r), [r @ X, r @ X**2], atol=1e-10)
        assert_allclose(view.squared_product(x[: len(chosen)]), X**2 @ x[: len(chosen)], atol=1e-12)
        assert_allclose(WeightedGram(view, r).product(x), A.T @ (r * (A @ x)), atol=1e-9)


@pytest.mark.parametrize(("method", "error"), [(OUTER, 1e-12), (DOUBLE, 1e-12), (SINGLE, 1e-5)])
def test_gram(matrix, dense, method, error):
    random = np.random.default_rng(2)
    method = DOUBLE if method == OUTER and not matrix.sparse else method
    for view, chosen, A in views(matrix, dense):
        for rows in (None, np.arange(0, len(A), 3)):
            B = A if rows is None else A[rows]
            weights, scales = random.random(len(B)), random.uniform(0.1, 10, len(chosen))
            expected = B.T @ (weights[:, None] * B)
            found = gram(view, rows, weights, dense.mean(axis=0)[chosen], scales, method)
            assert_allclose(found, expected, rtol=0, atol=error * max(abs(expected).max(), 1))


def test_take_rows(matrix, dense):
    rows = np.arange(0, len(dense), 2)
    taken = matrix.take_rows(rows).as_scipy()
    assert_array_equal(taken.toarray() if matrix.sparse else taken, dense[rows])


def test_float32_gram_keeps_the_spread_of_columns_far_from_zero():
    X = 1e4 + classification(500, 30)[0]
    view, weights = Panels(as_matrix(X), 1).all, np.full(500, 1 / 500)
    found = gram(view, None, weights, X.mean(axis=0), np.ones(30), SINGLE)
    assert_allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(X.T @ X / 500), rtol=1e-4)


def test_samples():
    assert_array_equal(even_rows(1005, 10) // 10, np.arange(100))
    weights = np.random.default_rng(0).random(100_000)
    weights[7] = 1e3
    rows, boosted = weighted_rows(weights, None, 0.0, 0.2, 1)
    assert boosted[rows == 7] == 1e3
    assert len(rows) == pytest.approx(10_000, rel=0.05)
    assert boosted.sum() == pytest.approx(weights.sum(), rel=0.05)


def test_a_gram_matrix_of_many_equal_terms_keeps_its_digits():
    n, codes = 2_000_003, np.random.default_rng(0).integers(4, size=2_000_003)
    view = Panels(as_matrix(sp.csr_array((np.ones(n), (np.arange(n), codes)))), 1).all
    found = gram(view, None, np.full(n, 1 / n), np.zeros(4), np.ones(4), OUTER)
    assert_allclose(found.diagonal(), np.bincount(codes) / n, rtol=2 * ERRORS[OUTER])


@pytest.mark.parametrize("n_threads", [2, 5])
@pytest.mark.parametrize("index", [None, np.arange(1, 700, 2)], ids=["all", "some"])
def test_threads_that_share_short_sparse_columns(n_threads, index):
    X, random = classification(2001, 700, density=0.4)[0], np.random.default_rng(0)
    view = Panels(as_matrix(LAYOUTS["csc"](X)), n_threads, X.mean(axis=0), True).panel(index)
    A = np.c_[(X - X.mean(axis=0))[:, slice(None) if index is None else index], np.ones(2001)]
    x, weights = random.normal(size=view.size), random.random(2001)
    assert_allclose(view.product(x), A @ x, atol=1e-10)
    assert_allclose(WeightedGram(view, weights).product(x), A.T @ (weights * (A @ x)), atol=1e-7)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_columns_with_few_gaps(layout, kind):
    """Stored as sparse, they are read in runs, and their rows are found without a search."""
    random = np.random.default_rng(3)
    X = random.integers(1, 99, (20011, 9)) * (random.random((20011, 9)) >= np.geomspace(1e-6, 0.3, 9))
    X[:700, 1] = X[-700:, 2] = X[5000:6000, 3] = 0
    matrix, x, r = as_matrix(LAYOUTS[layout](X.astype(kind))), np.arange(9.0), random.integers(9, size=len(X))
    for threads in (1, 3):
        view = Panels(matrix, threads).all
        assert_array_equal(view.product(x), X @ x)
        assert_array_equal(view.transposed_product(r.astype(float)), r @ X)
        assert_allclose(view.moments(None), [X.mean(axis=0), (X * X).mean(axis=0)], rtol=1e-12)
        for rows in (even_rows(len(X), 12), np.arange(len(X))):
            assert_array_equal(matrix.take_rows(rows).densified().as_scipy(), X[rows])


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_the_largest_entry_is_found_in_any_place(kind):
    for place in range(70):
        for value in (-7.0, np.inf, np.nan):
            values = np.ones(70, kind)
            values[place] = value
            assert_array_equal(largest(values), abs(value))


@pytest.mark.parametrize("shape", [(3000, 200), (30_000, 700), (50, 400_000), (5_000_000, 3000)], ids=str)
@pytest.mark.parametrize("kinds", [("f4", "i4"), ("f8", "i4"), ("f8", "i8")], ids="-".join)
def test_columns_are_copied_out_of_rows(shape, kinds):
    """The shapes give buckets of one column, of as many entries as fit, and of as many columns as fit."""
    random = np.random.default_rng(4)
    places = random.integers(shape[0], size=400_000), (shape[1] * random.random(400_000) ** 4).astype(int)
    X = sp.csr_array((random.random(400_000).astype(kinds[0]), places), shape=shape)
    X.indices, X.indptr = X.indices.astype(kinds[1]), X.indptr.astype(kinds[1])
    chosen = np.flatnonzero(random.random(shape[1]) < 0.9)
    expected = X.tocsc()[:, chosen]
    for threads in (1, 3):
        copy = as_matrix(X).take_columns(chosen, threads).storage
        assert_array_equal(copy.starts, expected.indptr)
        assert_array_equal(copy.indices, expected.indices)
        assert_array_equal(copy.values, expected.data)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("value", [-7.0, -np.inf, np.nan, -np.nan])
def test_the_largest_entry_is_found_at_each_place(kind, value):
    for place in range(77):
        values = np.linspace(-2, 3, 77, dtype=kind)
        values[place] = value
        assert_array_equal(largest(values), abs(value))


def test_a_converted_matrix_gets_short_indices():
    places = np.arange(3, dtype=np.int64)
    assert as_matrix(sp.coo_array((np.ones(3), (places, places)))).storage.indices.dtype == np.int32
