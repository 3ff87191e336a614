"""Threads, forks, signals and pickles."""

import os
import pickle
import platform
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import LAYOUTS, classification, logistic_gradient, logistic_value, run_python

import farsa
from farsa._common.process import cpu_quota, thread_count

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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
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
import signal, threading, farsa, support
X, y = support.classification(3000, 1500)
signal.signal(signal.SIGINT, signal.default_int_handler)
objective, seen = farsa.Logistic(X + 1000, y), []
def callback(state):
    seen.append(state.nit)
    if state.nit == 1:
        threading.Timer(0.02, signal.raise_signal, [signal.SIGINT]).start()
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


@pytest.mark.skipif(
    platform.machine() != "x86_64" or sys.platform != "linux", reason="knows only glibc's modes"
)
@pytest.mark.parametrize("mode", [0x400, 0x800, 0xC00], ids=["down", "up", "towards zero"])
def test_the_hosts_rounding_mode_changes_nothing_and_is_kept(mode):
    """The pool's threads start under that mode too."""
    code = f"""
import ctypes, io, farsa, support
X, y = support.classification(40_000, 20)
libm, objective = ctypes.CDLL("libm.so.6"), farsa.Logistic(X, y)
libm.fesetround({mode})
x = farsa.minimize(objective, None, 0.01, n_threads=2).x
value = farsa.path(objective, [0.01], n_threads=2).funs[0]
number = farsa.load_libsvm(io.StringIO("0.3 1:0.1"))
kept = libm.fegetround()
libm.fesetround(0)
print(kept, value, support.logistic_value(X, y, x) + 0.01 * abs(x).sum(), number[1][0], number[0].data[0])
"""
    kept, value, true, *numbers = map(float, run_python(code, OMP_NUM_THREADS="1").split())
    assert (kept, numbers) == (mode, [0.3, 0.1])
    assert value == pytest.approx(true, rel=1e-13)


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("0::/pod/box", {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "200000 100000"}, 0.5),
        (
            "5:memory:/\n4:cpu,cpuacct:/not/mounted",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
        ("", {}, np.inf),
    ],
)
def test_threads_follow_a_containers_quota(groups, files, quota, tmp_path, monkeypatch):
    for name, text in (
        {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{n}": t for n, t in files.items()}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("farsa._common.process.cpu_quota", partial(cpu_quota, str(tmp_path)))
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert thread_count(None, 1e9) == min(np.ceil(quota), 64)


@pytest.mark.parametrize("subproblem", ["cg", "direct"])
def test_max_time_covers_lam_max_and_the_points_that_it_cuts_off(subproblem, monkeypatch):
    """The clock counts calls of f, so that the test does not depend on the machine."""
    (X, y), calls = classification(300, 100), []
    monkeypatch.setattr("farsa._common.deadline.monotonic", lambda: len(calls))

    def hessp(x, v):
        calls.append(1)
        return X.T @ (X @ v) / 1200

    def f(x):
        calls.append(1)
        return logistic_value(X, y, x), logistic_gradient(X, y, x)

    factors, options = np.arange(100) >= 60, farsa.Options(subproblem=subproblem)
    found = farsa.path(
        f, x0=np.zeros(100), jac=True, hessp=hessp, penalty_factor=factors, max_time=5, options=options
    )
    assert len(calls) < (12 if subproblem == "cg" else 112)
    assert set(found.statuses) == {2}
    assert_allclose(found.funs, [logistic_value(X, y, x) for x in found.coefs])
