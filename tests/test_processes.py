"""Threads, forks, signals and pickles."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import LAYOUTS, classification, run_python

import farsa

pytestmark = pytest.mark.usefixtures("in_place")


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("shape", [(40_000, 20), (500, 1500)], ids=str)
def test_solves_repeat_bit_for_bit_in_threads_that_share_an_objective(layout, shape):
    X, y = classification(*shape)
    objective = farsa.Logistic(LAYOUTS[layout](X), y, intercept=True)
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: farsa.minimize(objective, None, 0.01, n_threads=2), range(8)))
    alone = farsa.minimize(objective, None, 0.01, n_threads=2)
    for result in results:
        assert_array_equal(result.x, alone.x)
    for n_threads in (1, 5):
        assert farsa.minimize(objective, None, 0.01, n_threads=n_threads).fun == pytest.approx(
            alone.fun, rel=1e-6
        )


def test_a_forked_child_can_solve():
    code = """
import os, signal, farsa, support
objective = farsa.Logistic(*support.classification(40_000, 20))
first = farsa.minimize(objective, None, 0.01, n_threads=2)
if os.fork() == 0:
    signal.alarm(20)
    os._exit(int(farsa.minimize(objective, None, 0.01, n_threads=2).fun != first.fun))
print(os.wait()[1])
"""
    assert run_python(code).strip() == "0"


def test_ctrl_c_interrupts_a_long_solve_and_the_next_one_works():
    code = """
import os, signal, threading, farsa, support
X, y = support.classification(3000, 1500)
signal.signal(signal.SIGINT, signal.default_int_handler)
objective, seen = farsa.Logistic(X + 1000, y), []
def callback(state):
    seen.append(state.nit)
    if state.nit == 1:
        threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    farsa.minimize(objective, None, 1e-4, tol=0, callback=callback, options=farsa.Options(subproblem="cd"))
except KeyboardInterrupt:
    print("interrupted", len(seen) < 20, farsa.minimize(farsa.Logistic(X, y), None, 0.05).success)
"""
    assert run_python(code).split() == ["interrupted", "True", "True"]


def test_an_exception_in_a_callback_reaches_the_caller():
    error = ZeroDivisionError("mine")

    def callback(state):
        raise error

    with pytest.raises(ZeroDivisionError) as caught:
        farsa.minimize(farsa.Logistic(*classification()), None, 0.01, callback=callback)
    assert caught.value is error


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_pickling(layout, protocol):
    X, y = classification()
    objective = farsa.Logistic(LAYOUTS[layout](X), y, intercept=True, sample_weight=np.arange(120))
    result = farsa.minimize(objective, None, 0.01)
    assert b"farsa._" not in pickle.dumps((objective, result, farsa.Options()), protocol)
    objective, stored = pickle.loads(pickle.dumps((objective, result), protocol))
    assert_array_equal(farsa.minimize(objective, None, 0.01).x, result.x)
    assert_allclose(stored.x, result.x, rtol=0)
    assert str(stored) == str(result)
