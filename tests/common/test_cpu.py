import os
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
    code = f"""
import pytest, sys
from farsa._kernels.cpu import instruction_set
assert instruction_set == {name!r}
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *{[str(tests / part) for part in chosen]!r}]))
"""
    assert " passed" in run_python(code, FARSA_CPU=name)


def test_an_unknown_instruction_set_is_refused(tmp_path):
    environment = os.environ | {"FARSA_CPU": "neon512"}
    done = subprocess.run(
        [sys.executable, "-c", "import farsa"], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert "FARSA_CPU is 'neon512'" in done.stderr
