"""`load_libsvm`"""

import warnings
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ._checks import Vector, whole_number
from ._kernels.parser import TextParser
from ._textfile import line_blocks, name_of, parse


def load_libsvm(
    file: Any, *, n_features: int | None = None, zero_based: bool | Literal["auto"] = "auto"
) -> tuple[sp.csr_matrix, Vector]:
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
    X : scipy.sparse.csr_matrix of float64
    y : ndarray of float64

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
    if zero_based not in (True, False, "auto"):
        raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
    if n_features is not None:
        n_features = whole_number("n_features", n_features, 0)
    name, parser = name_of(file), TextParser()
    parse(name, parser, line_blocks(file))
    (labels, values, indices, starts), (least, greatest) = parser.arrays(), parser.index_range
    if not len(labels):
        raise ValueError(f"{name}, line 1: the file has no rows")
    if least == 0 and zero_based == "auto":
        warnings.warn(
            f"{name} has the index 0, so it is read as zero-based; "
            "pass zero_based=True for it and for related files",
            stacklevel=2,
        )
    elif least == 0 and not zero_based:
        raise ValueError(f"{name} has the index 0, but zero_based is False")
    first = 0 if least == 0 or (zero_based != "auto" and zero_based) else 1
    if first:
        indices -= 1
    width = max(greatest + 1 - first, 0)
    X = sp.csr_matrix(
        (values, indices, starts.astype(np.int32) if len(values) < 2**31 else starts), (len(labels), width)
    )
    if n_features not in (None, width):
        X.resize(len(labels), n_features)
    return X, labels
