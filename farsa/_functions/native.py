"""A function that is given by C function pointers."""

import ctypes
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import LowLevelCallable

from .._common.checks import one_dimensional, real_array, whole_number
from .._kernels.native import NativeHessian, call_value_grad, open_capsule
from .objective import Objective


def address_of(name: str, pointer: Any) -> int:
    if isinstance(pointer, int) and pointer >= 0:
        return pointer
    if isinstance(pointer, LowLevelCallable):
        return open_capsule(tuple.__getitem__(pointer, 0))[0]
    if type(pointer).__name__ == "PyCapsule":
        return open_capsule(pointer)[0]
    if type(pointer).__module__ == "_cffi_backend":
        return int(sys.modules["_cffi_backend"].FFI().cast("uintptr_t", pointer))
    if isinstance(getattr(pointer, "address", None), int):  # a Numba cfunc
        return int(pointer.address)
    if name == "user_data" and isinstance(pointer, np.ndarray):
        return pointer.ctypes.data
    by_value = ctypes.Structure, ctypes.c_double, ctypes.c_int64, ctypes.c_int
    if name == "user_data" and isinstance(pointer, by_value):
        return ctypes.addressof(pointer)
    if type(pointer).__name__ == "CArgObject" or isinstance(pointer, ctypes.c_void_p.__mro__[-2]):
        return ctypes.cast(pointer, ctypes.c_void_p).value or 0
    raise TypeError(
        f"{name} must be a pointer from ctypes, cffi, numba.cfunc or scipy.LowLevelCallable, or an address, "
        f"not {type(pointer).__name__}"
    )


def function_at(name: str, pointer: Any) -> int:
    if not (address := address_of(name, pointer)):
        raise ValueError(f"{name} is a NULL pointer")
    return address


def own_data(function: Any) -> int:
    """The address of the data that a LowLevelCallable carries, or 0."""
    return open_capsule(tuple.__getitem__(function, 0))[1] if isinstance(function, LowLevelCallable) else 0


class Native(Objective):
    """A smooth convex function in C, or in anything else that makes C function pointers::

        int value_grad(int64_t n, const double *x, double *value, double *grad, void *user_data);
        int hessp(int64_t n, const double *x, int64_t k, const int64_t *index, const double *v,
                  double *out, void *user_data);

    `grad` is NULL when only the value is wanted. `v` and `out` hold the `k` entries that `index` names.
    Both functions are called without the GIL. A return other than 0 ends the solve with status 8.

    Parameters
    ----------
    n : int
        The length of `x`.
    value_grad, hessp : ctypes or cffi function, numba.cfunc, scipy.LowLevelCallable, or address
        Without `hessp`, a quasi-Newton matrix is used. Their signatures are not checked.
    user_data : pointer, ctypes structure, ndarray or address, optional
        Passed to both functions. By default each gets that of its own LowLevelCallable, or else that of the
        other's, or NULL.

    Examples
    --------
    Here ctypes makes the pointer, for ``(x - 3)**2 / 2``. In earnest it would come from a compiled library.

    >>> import farsa
    >>> from ctypes import CFUNCTYPE, POINTER, c_double, c_int, c_int64, c_void_p
    >>> @CFUNCTYPE(c_int, c_int64, POINTER(c_double), POINTER(c_double), POINTER(c_double), c_void_p)
    ... def value_grad(n, x, value, grad, user_data):
    ...     value[0] = (x[0] - 3) ** 2 / 2
    ...     if grad:
    ...         grad[0] = x[0] - 3
    ...     return 0
    >>> print(farsa.minimize(farsa.Native(1, value_grad), lam=1.0).x.round(3))
    [2.]
    """

    def __init__(self, n: int, value_grad: Any, hessp: Any = None, user_data: Any = None) -> None:
        self.size = whole_number("n", n, 1)
        self._owners = value_grad, hessp, user_data  # The addresses are good only while these live.
        first, second = own_data(value_grad), own_data(hessp)
        if user_data is not None:
            first = second = address_of("user_data", user_data)
        self._value_grad = function_at("value_grad", value_grad), first or second
        self._hessp = None if hessp is None else (function_at("hessp", hessp), second or first)

    def _point(self, x: Any) -> NDArray[np.float64]:
        return one_dimensional("x", real_array("x", x), self.size, "the function has {} variables")

    def value(self, x: NDArray[np.float64]) -> float:
        """f(x)."""
        return call_value_grad(*self._value_grad, self._point(x), False)[0]

    def gradient(self, x: NDArray[np.float64]) -> Any:
        """The gradient at x."""
        return call_value_grad(*self._value_grad, self._point(x), True)[1]

    def hessian(self, x: NDArray[np.float64], index: NDArray[np.int64]) -> Any:
        """`hessp` at x, in the form that the solver's kernels call; or None without it."""
        index = np.ascontiguousarray(index, np.int64)
        return self._hessp and NativeHessian(*self._hessp, self._point(x), index)

    def __reduce__(self) -> Any:
        raise TypeError("a Native cannot be pickled: its pointers mean nothing in another process")
