"""LIBSVM files as Dask arrays. This module needs the extra `dask`."""

import glob as _glob
import os as _os
from typing import Any as _Any
from typing import Literal as _Literal

import numpy as _np
import scipy.sparse as _sp

try:
    import dask as _dask
    import dask.array as _da
except ImportError:
    raise ImportError("farsa.dask needs Dask. Install the extra: pip install '.[dask]'") from None

from ._data import libsvm as _libsvm

__all__ = ["load_libsvm"]


def load_libsvm(
    files: _Any, *, n_features: int | None = None, zero_based: bool | _Literal["auto"] = "auto"
) -> tuple[_da.Array, _da.Array]:
    """Read a set of LIBSVM files on the workers, and keep the rows there: one block for each file.

    Parameters
    ----------
    files : path, glob pattern, or a sequence of paths
        The matches of a pattern are taken in sorted order. Every worker must find the files at these paths.
    n_features, zero_based
        As for `farsa.load_libsvm`, but for all files together: by default X is as wide as the widest,
        and if one has the index 0, all are zero-based.

    Returns
    -------
    X : dask.array.Array
        The rows, in CSR blocks.
    y : dask.array.Array
        The labels, in the same blocks.

    Examples
    --------
    >>> import farsa, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for part in "ab":
    ...         _ = pathlib.Path(folder, part).write_text("+1 1:0.5 3:2")
    ...     X, y = farsa.dask.load_libsvm(f"{folder}/*")
    >>> X.shape, X.numblocks
    ((2, 3), (2, 1))
    """
    _libsvm.check_arguments(n_features, zero_based)
    paths = _paths(files)
    parsed = _dask.persist(*map(_dask.delayed(_libsvm.read_rows, pure=False), paths))
    heights, leasts, greatests = zip(*_dask.compute(*map(_dask.delayed(_outline), parsed)), strict=True)
    first = _libsvm.first_index(paths[leasts.index(0)] if 0 in leasts else None, zero_based)
    width = max(max(greatests) + 1 - first, 0) if n_features is None else int(n_features)
    blocks, labels = [], []
    for rows, height in zip(parsed, heights, strict=True):
        block = _dask.delayed(_matrix)(rows, first, width)
        blocks.append(_da.from_delayed(block, (height, width), meta=_sp.csr_array((0, 0))))
        labels.append(_da.from_delayed(rows.labels, (height,), float))
    X, y = _dask.persist(_da.concatenate(blocks), _da.concatenate(labels))
    return X, y


def _paths(files: _Any) -> list[str]:
    if isinstance(files, (str, bytes, _os.PathLike)):
        pattern = _os.fsdecode(files)
        files = [pattern] if _os.path.isfile(pattern) else sorted(_glob.glob(pattern))
        if not files:
            raise FileNotFoundError(f"no file matches {pattern!r}")
    paths = [_os.path.abspath(_os.fsdecode(file)) for file in files]
    if not paths:
        raise ValueError("files is empty")
    return paths


def _outline(rows: _libsvm.Rows) -> tuple[int, int, int]:
    return len(rows.labels), rows.least, rows.greatest


def _matrix(rows: _libsvm.Rows, first: int, width: int) -> _Any:
    """A task may run twice, so it leaves `rows` as they are."""
    return rows.matrix(_np.subtract(rows.indices, first), first, width)
