"""farsa under C, C++ and Cython."""

import ctypes
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
import scipy
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support import run_python

import farsa

HERE = Path(__file__).parent
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
ENVIRONMENT = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
LIBRARIES, VERSION = sysconfig.get_config_vars("LIBDIR", "LDVERSION")
pytestmark = pytest.mark.skipif(
    sys.platform != "linux"
    or not shutil.which("cc")
    or not any(Path(LIBRARIES).glob(f"libpython{VERSION}.so*")),
    reason="needs Linux, cc, and CPython as a shared library",
)


def run(*command, env=ENVIRONMENT, **arguments):
    done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=200, **arguments)
    # Under tests/sanitize, the linker objects to functions of the sanitizer's own library.
    complaints = [line for line in done.stderr.splitlines() if "/libasan.so" not in line]
    assert (done.returncode, complaints) == (0, [])
    return done.stdout


@pytest.fixture(scope="module")
def flags():
    return run("farsa", "config", "--cflags", "--libs").split()


@pytest.fixture(scope="module")
def caller(flags, tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "caller"
    run("cc", "-std=c99", *STRICT, HERE / "caller.c", "-o", program, *flags, "-lm")
    return program


@pytest.fixture(scope="module")
def seen(caller):
    rows = [line.split("|") for line in run(caller).splitlines()]
    return {
        name: (int(code), int(status), float(fun), int(nit), text)
        for name, code, status, fun, nit, text in rows
    }


i, j = np.ogrid[:40, :5]
X, y = (i * i * (j + 2) + j) % 7 - 3.0, 1.0 + (np.arange(40) % 3 == 0)


def test_the_example_gives_pythons_answers(tmp_path):
    folder = shutil.copytree(
        HERE.parent.parent / "examples" / "c", tmp_path / "c", ignore=shutil.ignore_patterns("example")
    )
    output = run("make", "-s", "-C", folder, "run", f"CFLAGS=-std=c99 {' '.join(STRICT)}")
    logistic, own = (
        np.array(line.split()[2:], float) for line in output.splitlines() if line.startswith("x =")
    )
    data = [1, 2, -1, 1, 3, -2, 1, 1, -1, 2, 1], [0, 2, 1, 3, 0, 0, 1, 2, 3, 1, 2], [0, 2, 4, 5, 7, 9, 11]
    objective = farsa.Logistic(sp.csr_array(data), [1, 0, 1, 0, 1, 0], intercept=True)
    assert_allclose(logistic, farsa.minimize(objective, None, 0.05).x, rtol=1e-8)
    centre = np.array([2, -0.3, -3])
    result = farsa.minimize(
        lambda x: np.cosh(x - centre).sum(), np.zeros(3), 0.5, jac=lambda x: np.sinh(x - centre)
    )
    assert_allclose(own, result.x, atol=1e-5)
    assert_allclose(own, [2 - np.arcsinh(0.5), 0, np.arcsinh(0.5) - 3], atol=1e-5)


def test_layouts_and_options(seen):
    best = farsa.minimize(farsa.Logistic(X, y), None, 0.02).fun
    for name in ("csr", "csc", "rows", "columns", "warm", "older struct"):
        assert seen[name][:3] == (0, 0, pytest.approx(best, rel=1e-9))
    assert seen["warm"][3] == 0
    assert (seen["stopped"][:2], seen["stopped"][3]) == ((0, 5), 1)
    assert seen["bounded"][2] == pytest.approx(
        farsa.minimize(farsa.Logistic(X, y), None, 0.02, l2=0.1, bounds=(0, None)).fun
    )


def test_every_loss(seen):
    names = ["Logistic", "LeastSquares", "SquaredHinge", "Huber", "Poisson", "Gamma", "Multinomial"]
    objectives = [getattr(farsa, name)(X, y) for name in names]
    objectives += [farsa.Cox(X, y, np.arange(40) % 2, ties=ties) for ties in ("breslow", "efron")]
    objectives += [farsa.Binomial(X, np.arange(40) % 2), farsa.Tweedie(X, y), farsa.NegativeBinomial(X, y)]
    for letter, objective in zip("abcdefghijkl", objectives, strict=True):
        assert seen[letter][:3] == (0, 0, pytest.approx(farsa.minimize(objective, None, 0.02).fun))


def test_groups(seen):
    groups = farsa.Groups(np.arange(X.shape[1]) % 2, l1_ratio=0.25)
    assert seen["groups"][:3] == (
        0,
        0,
        pytest.approx(farsa.minimize(farsa.Logistic(X, y), lam=0.02, groups=groups).fun),
    )


def test_start_and_strata(seen):
    rows = np.arange(40)
    objective = farsa.Cox(X, y, rows % 2, y - 0.5 - rows % 5 / 4, rows % 7 < 3)
    assert seen["intervals"][:3] == (0, 0, pytest.approx(farsa.minimize(objective, None, 0.02).fun))


def test_error_codes(seen):
    codes = {"null": 1, "size": 2, "index": 3, "bad": 4}
    errors = {name: row for name, row in seen.items() if name.split()[0] in codes}
    assert len(errors) == 16
    for name, (code, status, _, _, message) in errors.items():
        assert (code, status) == (codes[name.split()[0]], -1), name
        assert message or name == "null result"
    assert "X contains NaN" in seen["bad entry"][4]


def test_a_failing_callback(seen):
    assert seen["fails after 0"][:2] == seen["fails after 5"][:2] == (5, 8)
    assert np.isnan(seen["fails after 0"][2])
    assert seen["fails after 5"][2] < np.cosh(5)
    assert "value_grad returned 42" in seen["fails after 5"][4]


def test_signals_are_left_alone(seen):
    assert seen["signals"][0] == 0


def test_four_threads_agree_and_memory_does_not_grow(caller):
    differences, pages = np.loadtxt(run(caller, "threads").splitlines()).T
    assert not differences.any()
    assert pages[3] - pages[1] < 100  # 2,000 solves apart


def test_from_threads_of_a_process_that_runs_python(flags, tmp_path):
    run("cc", "-shared", "-fPIC", HERE / "caller.c", "-o", tmp_path / "caller.so", *flags, "-lm")
    assert ctypes.CDLL(str(tmp_path / "caller.so")).threads() == 0


@pytest.fixture(scope="module")
def host(flags, tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "host"
    run("cc", "-std=c11", *STRICT, HERE / "host.c", "-o", program, flags[0], "-pthread", "-ldl", "-lm")
    return program


def assert_minima(output, count):
    assert_allclose(np.array(output.split(), float), [np.log(100 / 99) + np.log(99) / 100] * count, rtol=1e-9)


@pytest.mark.parametrize(
    ("scene", "count"),
    [
        ("", 1),
        ("reload", 12),
        ("fork", 22),
        ("fork after a thread", 12),
        ("fork beside a solve", 12),
        ("fork while a thread enters", 12),
        ("rounding", 2),
    ],
)
def test_a_host_that_loads_the_library_privately(host, scene, count):
    assert_minima(run(host, Path(farsa.get_include()).parent / "lib" / "libfarsa.so", scene), count)


def plug_in(folder, flags):
    (folder / "plug.c").write_text("#include <farsa.h>\nvoid *needed = (void *)farsa_fit;\n")
    run("cc", "-shared", "-fPIC", "-Wl,--as-needed", folder / "plug.c", "-o", folder / "plug.so", *flags)
    return folder / "plug.so"


def test_a_plug_in_that_links_the_library(host, flags, tmp_path):
    assert_minima(run(host, plug_in(tmp_path, flags)), 1)


def test_an_install_outside_a_venv_ignores_the_python_on_the_path(host, flags, tmp_path):
    """The other Python's packages would come first, and its NumPy cannot be imported."""
    site, other = tmp_path / "a" / "b" / "c" / "site", tmp_path / "other"
    shutil.copytree(Path(farsa.__file__).parent, site / "farsa")
    for package in (np, scipy):
        for folder in Path(package.__file__).parent.parent.glob(f"{package.__name__}*"):
            (site / folder.name).symlink_to(folder)
    venv.create(other, symlinks=True)
    next(other.glob("lib/*/site-packages")).joinpath("numpy.py").write_text(
        "raise ImportError('the wrong one')"
    )
    moved = [flag.replace(str(Path(farsa.__file__).parent), str(site / "farsa")) for flag in flags]
    environment = os.environ | {"PATH": f"{other}/bin:{os.environ['PATH']}"}
    assert_minima(run(host, plug_in(tmp_path, moved), env=environment), 1)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs c++")
def test_the_header_serves_cpp(flags, tmp_path):
    (tmp_path / "main.cpp").write_text(
        "#include <farsa.h>\nint main() { return farsa_fit(0, 0, 0, 0, 0) != FARSA_ERROR_NULL; }\n"
    )
    run("c++", *STRICT, tmp_path / "main.cpp", "-o", tmp_path / "main", *flags)
    run(tmp_path / "main")


def test_the_pxd_serves_cython(flags, tmp_path):
    (tmp_path / "user.pyx").write_text("""
from libc.stdint cimport int64_t
from libc.string cimport memset
from farsa.capi cimport farsa_function, farsa_minimize, farsa_options, farsa_result

cdef int bowl(int64_t n, const double* x, double* value, double* grad, void* data) noexcept nogil:
    value[0] = (x[0] - 3) * (x[0] - 3) / 2
    if grad:
        grad[0] = x[0] - 3
    return 0

def solve():
    cdef farsa_function f = farsa_function(sizeof(farsa_function), bowl, NULL, NULL)
    cdef farsa_options options
    cdef farsa_result result
    cdef double x
    memset(&options, 0, sizeof(options))
    options.struct_size, options.lam, result.struct_size = sizeof(options), 1, sizeof(result)
    return farsa_minimize(&f, &options, 1, &x, &result), round(x, 4)
""")
    run("cython", "-3", "-I", Path(farsa.get_include()).parent.parent, "user.pyx", cwd=tmp_path)
    run(
        "cc",
        "-shared",
        "-fPIC",
        "user.c",
        "-o",
        "user.so",
        f"-I{sysconfig.get_path('include')}",
        *flags,
        cwd=tmp_path,
    )
    assert run_python("import user; print(user.solve())", PYTHONPATH=str(tmp_path)).strip() == "(0, 2.0)"
