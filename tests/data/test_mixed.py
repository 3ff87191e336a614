"""The kernels of a matrix with factors, against its one-hot twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import as_table, classification, with_factors

from farsa._data.inputs import as_matrix
from farsa._data.panels import Panels
from farsa._kernels.gram import DOUBLE, ERRORS, OUTER, SINGLE, gram
from farsa._kernels.panel import LANES, WeightedGram


@pytest.fixture(params=[(1, 2, 1), (7, 9, 2), (37, 361, 3), (9003, 50, 4), (60_001, 30, 11)], ids=str)
def twin(request):
    X, owners = with_factors(classification(*request.param[:2])[0], request.param[2])
    assert (owners >= 0).any()
    return X, owners


@pytest.fixture(params=[(kind, sparse) for kind in ("f4", "f8") for sparse in (False, True)], ids=str)
def matrix(request, twin):
    return as_matrix(as_table(twin[0].astype(request.param[0]), twin[1], request.param[1]))


def views(matrix, X, owners):
    """Of all, few and most columns, the numbers and the levels; bare, centred, or with an intercept."""
    n = X.shape[1]
    centres, subsets = np.linspace(-1, 1, n), [np.flatnonzero(owners < 0), np.flatnonzero(owners >= 0)]
    for shift, intercept in [(None, False), (centres * (owners < 0), False), (centres, True)]:
        columns = Panels(matrix, 3 if intercept else 1, shift, intercept)
        for index in (None, np.arange(0, n, 7), np.arange(n // 4, n), *subsets):
            chosen = np.arange(n) if index is None else index
            A = np.c_[(X if shift is None else X - shift)[:, chosen], np.ones((len(X), int(intercept)))]
            yield columns.panel(index), chosen, A


def test_products(matrix, twin):
    random = np.random.default_rng(1)
    for view, chosen, A in views(matrix, *twin):
        x, r, X = random.standard_normal(A.shape[1]), random.random(len(A)) / len(A), twin[0][:, chosen]
        assert_allclose(view.product(x), A @ x, atol=1e-12)
        assert_allclose(view.transposed_product(r), A.T @ r, atol=1e-12)
        assert_allclose(view.moments(r), [r @ X, r @ X**2], atol=1e-12)
        assert_allclose(view.moments(None), [X.mean(axis=0), (X**2).mean(axis=0)], atol=1e-11)
        assert_allclose(view.squared_product(x[: len(chosen)]), X**2 @ x[: len(chosen)], atol=1e-12)


def test_products_with_tables(matrix, twin):
    random, weights = np.random.default_rng(2), np.arange(len(twin[0])) % 3 / len(twin[0])
    for view, _, A in views(matrix, *twin):
        x, r = random.normal(size=(view.size, LANES)), random.normal(size=(len(A), LANES))
        margins, sums = view.product(x), view.transposed_product(r)
        assert_allclose(margins, A @ x, atol=1e-11)
        assert_allclose(sums, A.T @ r, atol=1e-9)
        assert_allclose(
            WeightedGram(view, weights).lane_products(x), A.T @ (weights[:, None] * (A @ x)), atol=1e-10
        )


@pytest.mark.parametrize(("method", "error"), [(OUTER, 1e-12), (DOUBLE, 1e-12), (SINGLE, 1e-5)])
@pytest.mark.halved
def test_gram(matrix, twin, method, error):
    random = np.random.default_rng(3)
    method = DOUBLE if method == OUTER and not matrix.numbers.sparse else method
    for view, chosen, A in views(matrix, *twin):
        for rows in (None, np.arange(0, len(A), 3)):
            B = A if rows is None else A[rows]
            weights, scales = random.random(len(B)), random.uniform(0.1, 10, len(chosen))
            expected = B.T @ (weights[:, None] * B)
            found = gram(view, rows, weights, twin[0].mean(axis=0)[chosen], scales, method)
            assert_allclose(found, expected, rtol=0, atol=error * abs(expected).max(initial=1))


def test_a_gram_matrix_of_many_equal_terms_keeps_its_digits():
    n, codes = 2_000_003, np.random.default_rng(0).integers(4, size=2_000_003)
    view = Panels(as_matrix(as_table(np.eye(4)[codes], np.zeros(4))), 1).all
    found = gram(view, None, np.full(n, 1 / n), np.zeros(4), np.ones(4), DOUBLE)
    assert_allclose(found.diagonal(), np.bincount(codes) / n, rtol=2 * ERRORS[DOUBLE])


def test_copies_and_counts(matrix, twin):
    (X, owners), rows = twin, np.arange(0, len(twin[0]), 2)
    assert_array_equal(matrix.as_scipy().toarray(), X)
    assert_array_equal(matrix.take_rows(rows).as_scipy().toarray(), X[rows])
    levels = np.flatnonzero(owners >= 0)
    assert_array_equal(matrix.counts(levels), X[:, levels].sum(axis=0))
