"""Coded columns, apart from their products: `Coded` in simd/simd.h has the format."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t

from farsa._kernels.arrays cimport doubles, integers, length, zeros
from farsa._kernels.cpu cimport BYTES, CALLS, DOUBLES, SIGNED_BYTES, simd
from farsa._kernels.storage cimport Storage

CODED = [("address", "u8"), ("kind", "i8"), ("values", "f8", 4)]
KINDS = {"d": DOUBLES, "b": SIGNED_BYTES, "B": BYTES, "?": BYTES, "calls": CALLS}


def decode(Storage storage, cnp.ndarray out):
    """Write all columns to `out`, one after another."""
    cdef double* values = doubles(out)
    cdef int64_t j, n_rows = storage.layout.n_rows
    with nogil:
        for j in range(storage.layout.n_cols):
            simd.decode(storage.layout.coded + j, 0, n_rows, values + j * n_rows)


def count_calls(Storage storage, cnp.ndarray times):
    """For each column of calls, how often it has the codes 1, 2 and 3. Each row counts so many `times`."""
    cdef int64_t i, j, level = 0, n_rows = length(times)
    cdef const double* own = doubles(times)
    cdef double* count = doubles(counts := zeros(3 * storage.layout.n_cols))
    cdef uint64_t* mask
    for level in range(int(times.max())):
        mask = <uint64_t*>integers(_words := zeros(n_rows // 32 + 1, cnp.NPY_INT64))
        with nogil:
            for i in range(n_rows):
                mask[i // 32] |= <uint64_t>(own[i] > level) << 2 * (i % 32)
            for j in range(storage.layout.n_cols):
                simd.count_calls(storage.layout.coded[j].bytes, (n_rows + 3) // 4, mask, count + 3 * j)
    return counts.reshape(-1, 3)


def take_calls(const unsigned char[:, ::1] lines, const int64_t[::1] columns, const int64_t[::1] rows,
               unsigned char[:, ::1] out):
    """Pack some rows of some columns of two bits a row."""
    cdef const unsigned char* line
    cdef int64_t i, j, k, count = rows.shape[0]
    cdef unsigned char byte
    with nogil:
        for j in range(columns.shape[0]):
            line = &lines[columns[j], 0]
            for i in range(out.shape[1]):
                byte = 0
                for k in range(4 * i, min(4 * i + 4, count)):
                    byte |= (line[rows[k] >> 2] >> 2 * (rows[k] & 3) & 3) << 2 * (k & 3)
                out[j, i] = byte
