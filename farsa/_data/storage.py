"""Arrays and SciPy's sparse matrices as the buffers that kernels read, without a copy where possible."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._common.checks import real_array
from .._kernels.storage import Storage, check_indices
from .._tuning import SMALL_BYTES


class CorruptMatrix(ValueError):
    """A sparse matrix whose indices cannot be followed."""


def dense_storage(X: NDArray[Any]) -> Storage:
    if X.nbytes <= SMALL_BYTES and X.shape[0] > X.shape[1]:
        X = np.asfortranarray(X)
    if X.flags.f_contiguous:
        return Storage(X, None, None, X.shape, False)
    return Storage(np.ascontiguousarray(X), None, None, X.shape, True)


def sparse_storage(X: Any, name: str) -> Storage:
    """Compressed rows or columns with rising indices. SciPy's routines never see an index out of range."""
    if X.format not in ("csr", "csc"):
        X = compressed(X, name)
    by_rows = X.format == "csr"
    starts, n_lines = X.indptr, X.shape[0 if by_rows else 1]
    if starts.shape != (n_lines + 1,) or starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise CorruptMatrix(
            f"{name} is a corrupt sparse matrix: indptr must rise from 0, in {n_lines + 1} entries"
        )
    if starts[-1] > min(len(X.indices), len(X.data)):
        raise CorruptMatrix(f"{name} is a corrupt sparse matrix: indptr points past the end of its data")
    narrow = X.indices.dtype == np.int32 and max(starts[-1], *X.shape) < 2**31
    kind = np.int32 if narrow else np.int64
    indices, starts = (np.require(a, kind, ("C", "A")) for a in (X.indices, starts))
    values = np.ascontiguousarray(real_array(name, X.data, keep_single=True))
    storage = Storage(values[: starts[-1]], indices[: starts[-1]], starts, X.shape, by_rows)
    in_range, rising = check_indices(storage)
    if not in_range:
        raise CorruptMatrix(
            f"{name} is a corrupt sparse matrix: an index is out of range for the shape {X.shape}"
        )
    if rising:
        return storage
    # Duplicates add up in the matrix's own type, as they do in its toarray().
    X = type(X)((X.data, indices, starts), shape=X.shape, copy=True)
    X.sum_duplicates()
    return sparse_storage(X, name)


def compressed(X: Any, name: str) -> Any:
    """CSR from any other format, by way of constructors that check the indices."""
    try:
        if X.format == "bsr":
            X = X.copy()
            X.check_format(full_check=True)
        entries = X.tocoo()
        return with_short_indices(sp.coo_array((entries.data, (entries.row, entries.col)), X.shape).tocsr())
    except ValueError as error:
        raise CorruptMatrix(f"{name} is a corrupt sparse matrix: {error}") from None


def with_short_indices(X: Any) -> Any:
    """Give a new CSR or CSC array 32-bit indices if they fit. SciPy keeps the type that it was given."""
    if max(X.nnz, *X.shape) < 2**31:
        X.indices, X.indptr = (part.astype(np.int32, copy=False) for part in (X.indices, X.indptr))
    return X
