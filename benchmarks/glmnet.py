"""R's glmnet as a peer. R starts once for each request, and times the fit itself."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

FAMILIES = {
    "Logistic": "binomial",
    "LeastSquares": "gaussian",
    "Poisson": "poisson",
    "Multinomial": "multinomial",
    "Cox": "cox",
}


class Glmnet:
    """X is by columns. `vectors` are y and lams, and any of glmnet's other arguments that glmnet.R reads.

    After a fit, `seconds` is the time that R measured.
    """

    def __init__(self, X: Any, family: str, intercept: bool, **vectors: Any) -> None:
        self.X, self.family, self.intercept, self.vectors, self.seconds = X, family, intercept, vectors, 0.0
        self.folder = tempfile.TemporaryDirectory()  # made in the parent, which outlives a cut-off fit

    def start(self) -> None:
        X = self.X
        arrays = {"x": X.data, "i": X.indices, "p": X.indptr} if sp.issparse(X) else {"x": X}
        for name, array in (arrays | self.vectors).items():
            if array is not None:
                np.asarray(array.T, float).tofile(Path(self.folder.name, name))
        settings = [self.folder.name, self.family, *X.shape, int(self.intercept)]
        self.process = subprocess.Popen(
            ["Rscript", Path(__file__).with_suffix(".R"), *map(str, settings)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.process.stdout
        self.process.stdout.readline()

    def fit(self, threshold: float = 1e-7) -> Any:
        """A sparse row for each lam, laid out as farsa's x. The default is glmnet's own."""
        assert self.process.stdin and self.process.stdout
        print(threshold, file=self.process.stdin, flush=True)
        self.seconds = float(self.process.stdout.readline())
        answer = np.fromfile(Path(self.folder.name, "answer"))
        columns, rows, values = answer[2:].reshape(-1, 3).T
        places = rows.astype(int) - 1, columns.astype(int) - 1
        return sp.csr_matrix((values, places), shape=(int(answer[1]), int(answer[0])))

    def __call__(self, tol: float) -> np.ndarray:
        return self.fit(tol * 1e-2).toarray()
