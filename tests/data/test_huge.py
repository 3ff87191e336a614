"""Matrices with more than 2^31 entries. FARSA_HUGE=1 runs these tests, which need Linux and 8 GB.

Most of each matrix is one tile of rows, mapped into memory many times. The last tile is another.
"""

import ctypes
import mmap
import os

import numpy as np
import pytest
import scipy.sparse as sp
from losses import Twin
from support import classification, violation

import farsa

pytestmark = pytest.mark.skipif(not os.environ.get("FARSA_HUGE"), reason="FARSA_HUGE is not set")

HEIGHT, WIDTH, REPEATS = 2**18, 128, 64
N_ROWS = HEIGHT * (REPEATS + 1)
MAP_FIXED = 0x10


def end_to_end(runs):
    """The concatenation of (vector, count) pairs, with each vector in memory once. They fill whole pages."""
    whole = np.frombuffer(mmap.mmap(-1, sum(v.nbytes * count for v, count in runs)), runs[0][0].dtype)
    libc, address = ctypes.CDLL(None), whole.ctypes.data
    libc.mmap.restype = ctypes.c_size_t
    libc.mmap.argtypes = [ctypes.c_size_t] * 2 + [ctypes.c_int] * 3 + [ctypes.c_long]
    for vector, count in runs:
        with open(os.memfd_create("tile"), "wb") as file:
            vector.tofile(file)
            for _ in range(count):
                flags = mmap.MAP_SHARED | MAP_FIXED
                assert libc.mmap(address, vector.nbytes, mmap.PROT_READ, flags, file.fileno(), 0) == address
                address += vector.nbytes
    return whole


def huge(layout, first, last):
    shape = N_ROWS, WIDTH
    if layout in ("C", "csr"):
        values = end_to_end([(first.ravel(), REPEATS), (last.ravel(), 1)])
    else:
        values = end_to_end(
            [run for a, b in zip(first.T, last.T, strict=True) for run in [(a, REPEATS), (b, 1)]]
        )
    if layout in ("C", "F"):
        return values.reshape(shape, order=layout)
    if layout == "csr":
        X, length, indices = sp.csr_array(shape), WIDTH, (np.tile(np.arange(WIDTH), HEIGHT), REPEATS + 1)
    else:
        X, length, indices = sp.csc_array(shape), N_ROWS, (np.arange(N_ROWS), WIDTH)
    X.data, X.indices, X.indptr = values, end_to_end([indices]), np.arange(0, len(values) + 1, length)
    return X


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
def test_more_than_two_billion_entries(layout):
    X, y = classification(2 * HEIGHT, WIDTH)
    X[:, -1] = np.r_[
        np.zeros(HEIGHT), y[HEIGHT:] * (np.arange(HEIGHT) % 10 - 1)
    ]  # Only the last tile has it.
    matrix = huge(layout, *np.split(X.astype(np.float32), 2))
    assert matrix.size > 2**31
    result = farsa.minimize(
        farsa.Logistic(matrix, np.r_[np.tile(y[:HEIGHT], REPEATS), y[HEIGHT:]]), None, 1e-3
    )
    value, gradient = Twin("Logistic", X, y, sample_weight=np.repeat([REPEATS, 1], HEIGHT))(result.x)
    assert result.success
    assert result.fun == pytest.approx(value + 1e-3 * abs(result.x).sum(), rel=1e-10)
    assert violation(result.x, gradient, 1e-3) < 2e-4
    assert result.x[-1] > 0.1
