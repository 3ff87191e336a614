"""The package as a new user meets it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from support import classification, run_python

ROOT = Path(__file__).parent.parent


def test_importing_the_source_folder_says_what_to_do():
    done = subprocess.run(
        [sys.executable, "-S", "-c", "import farsa"], cwd=ROOT, capture_output=True, text=True
    )
    assert "pip install ." in done.stderr


def test_import_loads_no_extra():
    extras = {"sklearn", "matplotlib", "dask", "distributed", "pandas"}
    code = f"import sys, farsa; print(sorted({extras} & set(sys.modules)))"
    assert run_python(code).strip() == "[]"


def test_the_extras_load_on_first_use():
    assert (
        run_python("import farsa; print(farsa.estimators.Lasso(), farsa.plot.__name__)")
        == "Lasso() farsa.plot\n"
    )


def test_quickstart(tmp_path):
    X, y = classification()
    np.savez(tmp_path / "data.npz", X=X, y=y)
    (tmp_path / "data.txt").write_text("1 1:9\n-1 2:9\n" * 5)
    for arguments in ([], [tmp_path / "data.npz"], [tmp_path / "data.txt"]):
        command = [sys.executable, ROOT / "examples" / "quickstart.py", *arguments]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert "|beta|" in output
        assert "Converged" in output
