"""A C objective under Python."""

import ctypes
import pickle
import shutil
import subprocess
from pathlib import Path

import cffi
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import LowLevelCallable

import farsa

CENTRE = np.linspace(-3, 3, 300)
BEST = np.sign(CENTRE) * np.maximum(abs(CENTRE) - np.arcsinh(2), 0)
DOUBLES, INDEX = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
VALUE_GRAD = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p)
HESSP = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_int64, DOUBLES, ctypes.c_int64, INDEX, DOUBLES, DOUBLES, ctypes.c_void_p
)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """The two functions of the C example, which sum cosh(x - centre)."""
    if not shutil.which("cc"):
        pytest.skip("needs cc")
    file = tmp_path_factory.mktemp("native") / "cosh.so"
    source = Path(__file__).parents[2] / "examples" / "c" / "example.c"
    text = source.read_text().partition("/* f(x)")[2].partition("static int minimize")[0]
    code = "#include <math.h>\n#include <stdint.h>\n/*" + text.replace("static ", "")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", file, "-lm"], input=code, text=True, check=True
    )
    return str(file)


def check(objective, **arguments):
    result = farsa.minimize(objective, None, 2.0, tol=1e-10, **arguments)
    assert result.success
    assert_allclose(result.x, BEST, atol=1e-3)
    return result


@pytest.mark.parametrize("subproblem", ["auto", "cg", "direct"])
def test_ctypes(library, subproblem):
    c = ctypes.CDLL(library)
    objective = farsa.Native(300, c.value_grad, c.hessp, CENTRE)
    assert check(objective, options=farsa.Options(subproblem=subproblem)).nhev > 0
    assert farsa.check_derivatives(objective, CENTRE / 2)["hessian"] < 1e-6
    assert check(farsa.Native(300, c.value_grad, None, CENTRE.ctypes.data_as(DOUBLES))).nhev == 0


def test_cffi(library):
    ffi = cffi.FFI()
    ffi.cdef("int value_grad(int64_t, double *, double *, double *, void *);")
    c = ffi.dlopen(library)
    check(farsa.Native(300, c.value_grad, user_data=ffi.from_buffer(CENTRE)))


def test_low_level_callables_bring_their_user_data(library):
    c, data = ctypes.CDLL(library), ctypes.c_void_p(CENTRE.ctypes.data)
    check(
        farsa.Native(
            300,
            LowLevelCallable(VALUE_GRAD(("value_grad", c)), data),
            LowLevelCallable(HESSP(("hessp", c)), data),
        )
    )


@pytest.mark.parametrize("carrier", [0, 1])
def test_one_low_level_callable_brings_the_user_data_of_both(library, carrier):
    c = ctypes.CDLL(library)
    functions = [VALUE_GRAD(("value_grad", c)), HESSP(("hessp", c))]
    functions[carrier] = LowLevelCallable(functions[carrier], ctypes.c_void_p(CENTRE.ctypes.data))
    check(farsa.Native(300, *functions))


def test_numba():
    @numba.cfunc("intc(int64, CPointer(float64), CPointer(float64), voidptr, voidptr)")
    def value_grad(n, x, value, grad, data):
        distance = numba.carray(x, n) - numba.carray(data, n, np.float64)
        value[0] = np.cosh(distance).sum()
        gradient = numba.carray(grad, n, np.float64)
        if gradient.ctypes.data:
            for j in range(n):
                gradient[j] = np.sinh(distance[j])
        return 0

    check(farsa.Native(300, value_grad, user_data=CENTRE))


@pytest.mark.parametrize("subproblem", ["cg", "direct"])
def test_a_failing_hessp_ends_the_solve(library, subproblem):
    objective = farsa.Native(300, ctypes.CDLL(library).value_grad, HESSP(lambda *arguments: 7), CENTRE)
    result = farsa.minimize(objective, None, 2.0, options=farsa.Options(subproblem=subproblem))
    assert (result.success, result.status, result.gap) == (False, 8, None)
    assert "hessp returned 7" in result.message
    assert result.fun == pytest.approx(np.cosh(CENTRE).sum())
    assert set(farsa.path(objective, [3.0, 2.0]).statuses) == {8}


def test_a_function_that_fails_before_lam_max_is_known():
    for entry in (farsa.lam_max, farsa.path):
        with pytest.raises(ValueError, match=r"lam_max needs .* value_grad returned 3"):
            entry(farsa.Native(2, VALUE_GRAD(lambda *arguments: 3)))


def test_bad_arguments():
    with pytest.raises(TypeError, match="value_grad must be a pointer"):
        farsa.Native(3, lambda x: 0)
    with pytest.raises(ValueError, match="value_grad is a NULL pointer"):
        farsa.Native(3, VALUE_GRAD())
    with pytest.raises(ValueError, match="n must be at least 1"):
        farsa.Native(0, 1)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(farsa.Native(3, VALUE_GRAD(lambda *arguments: 0)))
