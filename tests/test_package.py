"""The package as a new user meets it."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from support import classification, run_python

import farsa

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


WITHOUT_MATRICES = """
import io, pickle, pandas as pd, scipy.sparse as sp, sklearn.linear_model, sklearn.model_selection
for name in [name for name in dir(sp) if name.endswith("_matrix")]:
    delattr(sp, name)
import farsa, farsa._cli
X, y = farsa.load_libsvm(io.StringIO("1 1:9 3:1\\n-1 2:9\\n" * 5))
table = pd.DataFrame({"a": pd.arrays.SparseArray(y > 0), "b": list("uv" * 5)})
for data in (X, X.tocoo(), table):
    model = pickle.loads(pickle.dumps(farsa.Logistic(data, y, intercept=True, standardize=True)))
    assert farsa.cross_validate(model, n_lams=5).success
print(type(X).__name__, type(farsa.estimators.LogisticRegression().fit(X, y).sparsify().coef_).__name__)
"""


def test_nothing_needs_the_sparse_matrices_that_scipy_is_retiring():
    assert run_python(WITHOUT_MATRICES) == "csr_array csr_array\n"


def test_a_loaded_file_is_a_sparse_array():
    X, _ = farsa.load_libsvm(io.StringIO("1 1:2 2:3\n-1 2:5"))
    assert isinstance(X, sp.csr_array)
    assert (X @ np.ones(2)).tolist() == [5, 5]
