import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import run_python

from farsa._kernels.cpu import available, instruction_set


@pytest.mark.parametrize("name", [name for name in available() if name != instruction_set])
def test_other_instruction_sets_pass_the_kernel_and_solver_tests(name):
    tests = Path(__file__).parent.parent
    chosen = ["data/test_products.py", "models/test_rowwise.py", "penalty", "solver"]
    of_sources = (
        "products_and_moments",
        "sweeps_share_their_rows_among_threads",
        "sweeps_over_patterns_of_calls",
    )
    chosen += [f"data/test_source.py::test_{name}" for name in of_sources]
    chosen += ["api/test_responses.py::test_random_responses_of_least_squares"]
    paths = [str(tests / part) for part in chosen]
    code = f"""
import pytest, sys
from farsa._kernels.cpu import instruction_set
assert instruction_set == {name!r}
sys.exit(pytest.main(["-q", "-n0", "-p", "no:cacheprovider", "--halved", *{paths!r}]))
"""
    assert " passed" in run_python(code, FARSA_CPU=name)


def test_an_unknown_instruction_set_is_refused(tmp_path):
    environment = os.environ | {"FARSA_CPU": "neon512"}
    done = subprocess.run(
        [sys.executable, "-c", "import farsa"], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert "FARSA_CPU is 'neon512'" in done.stderr


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="it builds on Linux")
def test_macos_before_12_2_gets_no_avx512(tmp_path):
    """The runtime is built as for macOS, on a processor with every feature and a kernel of any release."""
    tests, program = Path(__file__).parent.parent, tmp_path / "darwin"
    if platform.machine() != "x86_64":
        pytest.skip("only x86-64 has AVX-512")
    subprocess.run(["cc", tests / "platforms" / "darwin.c", "-pthread", "-o", program], check=True)
    releases = ["19.6.0", "21.2.0", "21.3.0", "22.0.0", "unknown"]
    assert subprocess.run([program, *releases], capture_output=True, text=True).stdout == "00110"
