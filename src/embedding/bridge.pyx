"""The Python side of farsa.h: wraps a C caller's structs and buffers, and calls `minimize`."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memcpy, memset

from farsa cimport capi
from farsa._kernels.arrays cimport doubles

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

import farsa
from farsa._data.storage import CorruptMatrix

LOSSES = [
    farsa.Logistic, farsa.LeastSquares, farsa.SquaredHinge, farsa.Huber, farsa.Poisson, farsa.Gamma,
    farsa.Multinomial, farsa.Cox, farsa.Cox, farsa.Binomial, farsa.Tweedie, farsa.NegativeBinomial,
]
SUBPROBLEMS = ["auto", "cg", "cd", "direct"]


class NullPointer(ValueError):
    pass


class BadSize(ValueError):
    pass


CODES = [
    (NullPointer, capi.FARSA_ERROR_NULL), (BadSize, capi.FARSA_ERROR_SIZE),
    (CorruptMatrix, capi.FARSA_ERROR_INDEX), ((ValueError, TypeError), capi.FARSA_ERROR_VALUE),
    (MemoryError, capi.FARSA_ERROR_MEMORY),
]


cdef read_struct(name, const void* given, void* own, size_t size):
    """Copy a struct of any version. What the caller's lacks is zero, and what ours lacks must be."""
    if given == NULL:
        raise NullPointer(f"{name} is NULL")
    cdef size_t theirs = (<const size_t*>given)[0]
    if not 2 * sizeof(size_t) <= theirs <= 4096 or theirs % 8:
        raise BadSize(f"{name}->struct_size is {theirs}; set it to the size of the struct")
    if theirs > size and any((<const char*>given)[size:theirs]):
        raise BadSize(f"{name} sets fields that this version of farsa does not have")
    memset(own, 0, size)
    memcpy(own, given, min(size, theirs))


cdef borrow(name, const void* data, cnp.npy_intp count, int kind=cnp.NPY_FLOAT64):
    """The caller's buffer as an array, without a copy."""
    if data == NULL and count:
        raise NullPointer(f"{name} is NULL")
    return cnp.PyArray_SimpleNewFromData(1, &count, kind, <void*>data)


cdef choice(name, int64_t value, options):
    if not 0 <= value < len(options):
        raise ValueError(f"{name} is {value}, which is none of its constants")
    return options[value]


cdef read_matrix(const capi.farsa_matrix* given):
    cdef capi.farsa_matrix m
    read_struct("X", given, &m, sizeof(m))
    shape = m.n_rows, m.n_cols
    form = choice("X->format", m.format, ["C", "F", sp.csr_array, sp.csc_array])
    if min(shape) <= 0 or (shape[0] * shape[1] if form in ("C", "F") else max(shape)) >= 2**59:
        raise BadSize(f"X cannot have {m.n_rows} rows and {m.n_cols} columns")
    kind = choice("X->value_type", m.value_type, [cnp.NPY_FLOAT64, cnp.NPY_FLOAT32])
    if form in ("C", "F"):
        return borrow("X->values", m.values, m.n_rows * m.n_cols, kind).reshape(shape, order=form)
    index_kind = choice("X->index_type", m.index_type, [cnp.NPY_INT32, cnp.NPY_INT64])
    starts = borrow("X->starts", m.starts, shape[m.format == capi.FARSA_CSC] + 1, index_kind)
    count = int(starts[len(starts) - 1])
    if not 0 <= count < 2**59:
        raise CorruptMatrix(f"X is a corrupt sparse matrix: its starts end at {count}")
    X = form(shape)  # SciPy's constructor would copy 64-bit indices, so the buffers are set afterwards.
    X.indptr, X.indices = starts, borrow("X->indices", m.indices, count, index_kind)
    X.data = borrow("X->values", m.values, count, kind)
    return X


cdef read_model(const void* given):
    cdef capi.farsa_model m
    read_struct("model", given, &m, sizeof(m))
    loss, X = choice("model->loss", m.loss, LOSSES), read_matrix(m.X)
    n_rows = X.shape[0]
    y, options = borrow("model->y", m.y, n_rows), {"standardize": m.standardize != 0}
    if m.sample_weight:
        options["sample_weight"] = borrow("sample_weight", m.sample_weight, n_rows)
    if m.offset:
        width = len(np.unique(y)) if loss is farsa.Multinomial else 1
        options["offset"] = borrow("offset", m.offset, n_rows * width).reshape(n_rows, width)
    if loss is farsa.Cox:
        if m.intercept:
            raise ValueError("a Cox model has no intercept")
        ties = "efron" if m.loss == capi.FARSA_COX_EFRON else "breslow"
        if m.start:
            options["start"] = borrow("model->start", m.start, n_rows)
        if m.strata:
            options["strata"] = borrow("model->strata", m.strata, n_rows, cnp.NPY_INT64)
        return loss(X, y, borrow("model->event", m.event, n_rows), ties=ties, **options)
    if m.start or m.strata:
        raise ValueError("only a Cox model has start and strata")
    for owner, name, value in [(farsa.Huber, "delta", m.delta), (farsa.Tweedie, "power", m.power),
                               (farsa.NegativeBinomial, "dispersion", m.dispersion)]:
        if loss is owner and value != 0:
            options[name] = value
    return loss(X, y, intercept=m.intercept != 0, **options)


cdef read_function(const void* given, int64_t n):
    cdef capi.farsa_function f
    read_struct("function", given, &f, sizeof(f))
    if f.value_grad == NULL:
        raise NullPointer("function->value_grad is NULL")
    return farsa.Native(n, <uintptr_t>f.value_grad, <uintptr_t>f.hessp or None, <uintptr_t>f.user_data)


cdef class Progress:
    cdef capi.farsa_progress function
    cdef void* data

    def __call__(self, state):
        x = state.x
        cdef const double* point = doubles(x)
        cdef int64_t iteration = state.nit, n = len(x)
        cdef double fun = state.fun, beta = state.beta, phi = state.phi
        cdef int stop
        with nogil:
            stop = self.function(iteration, n, point, fun, beta, phi, self.data)
        if stop:
            raise StopIteration


cdef read_options(const void* given, x):
    """The arguments of `minimize`."""
    cdef capi.farsa_options o
    cdef Progress progress = None
    read_struct("options", given, &o, sizeof(o))
    if o.progress:
        progress = Progress()
        progress.function, progress.data = o.progress, o.progress_data
    subproblem, n = choice("options->subproblem", o.subproblem, SUBPROBLEMS), len(x)
    lower = borrow("lower", o.lower, n) if o.lower else -np.inf
    upper = borrow("upper", o.upper, n) if o.upper else np.inf
    labels = borrow("groups", o.groups, n, cnp.NPY_INT64) if o.groups else None
    return {
        "x0": x if o.warm_start else None,
        "lam": borrow("lams", o.lams, n) if o.lams else o.lam,
        "l2": o.l2,
        "bounds": Bounds(lower, upper) if o.lower or o.upper else None,
        "groups": farsa.Groups(labels, None, o.l1_ratio) if o.groups else None,
        "tol": o.tol or None,
        "max_iter": o.max_iter or 1000,
        "max_time": o.max_time or None,
        "callback": progress,
        "n_threads": o.n_threads or None,
        "options": farsa.Options.paper() if o.paper else farsa.Options(subproblem=subproblem),
    }


cdef write_message(capi.farsa_result* out, text):
    cdef bytes encoded = text.encode("ascii", "replace")[: sizeof(out.message) - 1]
    memcpy(out.message, <char*>encoded, len(encoded) + 1)


def solve(str kind, uintptr_t objective, uintptr_t options, int64_t n, uintptr_t point, uintptr_t outcome):
    """Do one call of farsa.h, and return its code. `outcome` is a farsa_result of this version."""
    cdef capi.farsa_result* out = <capi.farsa_result*>outcome
    try:
        if not 0 < n < 2**59:
            raise BadSize(f"n is {n}; it must be positive")
        x = borrow("x", <void*>point, n)
        f_obj = read_model(<void*>objective) if kind == "model" else read_function(<void*>objective, n)
        if kind == "model" and f_obj.size != n:
            raise BadSize(f"n is {n}, but the model has {f_obj.size} variables")
        result = farsa.minimize(f_obj, **read_options(<void*>options, x))
    except (ValueError, TypeError, MemoryError) as error:
        write_message(out, str(error) or "out of memory")
        return [code for kinds, code in CODES if isinstance(error, kinds)][0]
    x[:] = result.x
    write_message(out, result.message)
    out.status, out.fun, out.optimality = result.status, result.fun, result.optimality
    out.gap = NAN if result.gap is None else result.gap
    out.nit, out.n_phi, out.n_beta = result.nit, result.n_phi, result.n_beta
    out.nfev, out.njev, out.nhev = result.nfev, result.njev, result.nhev
    return capi.FARSA_ERROR_CALLBACK if out.status == capi.FARSA_FUNCTION_FAILED else capi.FARSA_OK
