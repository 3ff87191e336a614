"""R's glmnet as a peer. R starts once for each job, and times each fit itself."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp


class Glmnet:
    """X is by columns. `vectors` are y and lams, and any other arguments that r_glmnet.R reads."""

    seconds = 0.0  # of the last fit

    def __init__(self, X: Any, family: str, intercept: bool, **vectors: Any) -> None:
        self.folder = tempfile.mkdtemp()
        arrays = {"x": X.data, "i": X.indices, "p": X.indptr} if sp.issparse(X) else {"x": X}
        for name, array in (arrays | vectors).items():
            if array is not None:
                np.asarray(array, float).T.tofile(Path(self.folder, name))
        command = ["Rscript", Path(__file__).with_suffix(".R"), self.folder, family, *X.shape, int(intercept)]
        self.process: Any = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.process.stdout.readline()

    def __call__(self, tol: float | None) -> Any:
        print(1e-7 if tol is None else tol / 100, file=self.process.stdin, flush=True)
        self.seconds = float(self.process.stdout.readline())
        answer = np.fromfile(Path(self.folder, "answer"))
        columns, rows, values = answer[2:].reshape(-1, 3).T
        places = rows.astype(int) - 1, columns.astype(int) - 1
        return sp.csr_matrix((values, places), shape=(int(answer[1]), int(answer[0])))
