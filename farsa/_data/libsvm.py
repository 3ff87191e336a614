"""`load_libsvm`, in steps that the reader for Dask shares."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector, whole_number
from .._kernels.parser import TextParser
from .textfile import line_blocks, name_of, parse


def load_libsvm(
    file: Any, *, n_features: int | None = None, zero_based: bool | Literal["auto"] = "auto"
) -> tuple[Any, Vector]:
    """Read rows of the form ``label index:value index:value ...``.

    Parameters
    ----------
    file : path, "-" for standard input, or an open file
        It may be compressed with gzip, bzip2 or xz.
    n_features : int, optional
        The width of X. Later columns are dropped, and missing ones are zero. By default the file's own width.
    zero_based : bool or "auto"
        Whether the first column has index 0. "auto" takes it to if that index occurs, and then warns: pass
        True for files that belong together, since one of them may lack the index.

    Returns
    -------
    X : scipy.sparse.csr_array of float64
        The rows.
    y : ndarray of float64
        The labels.

    Raises
    ------
    ValueError
        With the file, the line and the cause, if the text is not in this format.

    Examples
    --------
    >>> import farsa, io
    >>> X, y = farsa.load_libsvm(io.StringIO("+1 1:0.5 3:2\\n-1 2:1  # a comment"))
    >>> X.toarray().tolist(), y.tolist()
    ([[0.5, 0.0, 2.0], [0.0, 1.0, 0.0]], [1.0, -1.0])
    """
    check_arguments(n_features, zero_based)
    rows = read_rows(file)
    first = first_index(name_of(file) if rows.least == 0 else None, zero_based)
    rows.indices -= first
    return rows.matrix(rows.indices, first, n_features), rows.labels


@dataclass
class Rows:
    """What a file holds, with its own indices, of which `least` and `greatest` are the extremes."""

    labels: Vector
    values: Vector
    indices: Any
    starts: Any
    least: int
    greatest: int

    def matrix(self, columns: Any, first: int, n_features: int | None) -> Any:
        """`columns` are the indices less the `first`."""
        shape = len(self.labels), max(self.greatest + 1 - first, 0)
        starts = self.starts.astype(np.int32) if len(self.values) < 2**31 else self.starts
        X = sp.csr_array((self.values, columns, starts), shape)
        if n_features not in (None, shape[1]):
            X.resize(shape[0], n_features)
        return X


def check_arguments(n_features: Any, zero_based: Any) -> None:
    if zero_based not in (True, False, "auto"):
        raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
    if n_features is not None:
        whole_number("n_features", n_features, 0)


def read_rows(file: Any) -> Rows:
    name, parser = name_of(file), TextParser()
    parse(name, parser, line_blocks(file))
    rows = Rows(*parser.arrays(), *parser.index_range)
    if not len(rows.labels):
        raise ValueError(f"{name}, line 1: the file has no rows")
    return rows


def first_index(with_zero: str | None, zero_based: bool | Literal["auto"]) -> int:
    """The index of the first column, given the name of a file that has the index 0, if there is one."""
    if with_zero is None:
        return 0 if zero_based != "auto" and zero_based else 1
    if zero_based == "auto":
        warnings.warn(
            f"{with_zero} has the index 0, so it is read as zero-based; "
            "pass zero_based=True for it and for related files",
            stacklevel=3,
        )
    elif not zero_based:
        raise ValueError(f"{with_zero} has the index 0, but zero_based is False")
    return 0
