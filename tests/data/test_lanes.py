"""Products with lanes, and Hessians of sparse columns, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support import LAYOUTS, classification

from farsa._data.inputs import as_matrix
from farsa._data.panels import Panels
from farsa._kernels.panel import LANES
from farsa._kernels.sparse_gram import sparse_gram

pytestmark = pytest.mark.usefixtures("in_place")


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (37, 361), (9003, 50)], ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_products(shape, layout, kind):
    X, random = classification(*shape)[0].astype(kind), np.random.default_rng(0)
    matrix, n = as_matrix(LAYOUTS[layout](X)), shape[1]
    for centres, intercept in [(None, False), (np.linspace(-1, 1, n), False), (np.linspace(-1, 1, n), True)]:
        columns = Panels(matrix, 3 if intercept else 1, centres, intercept)
        for index in (None, np.arange(0, n, 9), np.arange(n // 4, n), np.arange(0)):
            view, A = (
                columns.panel(index),
                (X if centres is None else X - centres)[:, slice(None) if index is None else index],
            )
            A = np.c_[A, np.ones((len(X), int(intercept)))]
            x, r = random.normal(size=(view.size, LANES)), random.normal(size=(len(X), LANES))
            x[::3] = 0
            assert_allclose(view.product(x), A @ x, atol=1e-11)
            assert_allclose(view.transposed_product(r), A.T @ r, atol=1e-9)
            counted = (A @ x)[(weights := 1.0 * (np.arange(len(X)) % 3 == 0)) > 0]
            assert_allclose(view.extremes(x, weights), [counted.max(0), -counted.min(0)], atol=1e-11)


@pytest.mark.parametrize("shape", [(9, 4), (9003, 50)], ids=str)
@pytest.mark.parametrize("layout", ["csc", "csc64"])
@pytest.mark.parametrize("n_outputs", [1, 3])
@pytest.mark.parametrize("intercept", [False, True])
def test_sparse_gram(shape, layout, n_outputs, intercept):
    X, random = classification(*shape)[0], np.random.default_rng(0)
    centres = np.linspace(-1, 1, shape[1]) * intercept
    view = Panels(as_matrix(LAYOUTS[layout](X)), 2, centres if intercept else None, intercept).panel(
        np.arange(1, shape[1])
    )
    chosen = [
        np.arange(k, shape[1] - 1, k + 1) for k in (0, 50, 1)[:n_outputs]
    ]  # The second output has none.
    weights, chances = (
        random.random(len(X)) * (random.random(len(X)) < 0.8),
        random.dirichlet([1, 1, 1], len(X)),
    )
    in_margins = (
        chances[:, :, None] * (np.eye(3) - chances[:, None]) if n_outputs > 1 else np.ones((len(X), 1, 1))
    )
    in_margins *= weights[:, None, None]

    places, outputs = np.concatenate(chosen), np.arange(n_outputs).repeat([len(part) for part in chosen])
    A = np.c_[(X - centres)[:, 1 + places], np.ones((len(X), n_outputs * intercept))]
    outputs = np.r_[outputs, : n_outputs * intercept]
    expected = np.array(
        [(A * in_margins[:, k, outputs]).T @ column for k, column in zip(outputs, A.T, strict=True)]
    )
    ends, given = np.cumsum([len(part) for part in chosen]), chances if n_outputs > 1 else None
    found = sparse_gram(view, places, ends, weights, given, in_margins.sum(axis=0), 0)
    assert_allclose(found, expected, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize("wrap", [sp.csr_array, sp.csc_array, LAYOUTS["csr64"]])
def test_take_columns(wrap):
    X, columns = classification(50, 30)[0], np.array([0, 7, 8, 29])
    taken = as_matrix(wrap(X)).take_columns(columns, 2).as_scipy()
    assert taken.format == "csc"
    assert (taken.toarray() == X[:, columns]).all()
