"""R's glmnet as a peer. R starts once for each request, and times the fit itself."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from tasks import Instance

FAMILIES = {
    "Logistic": "binomial",
    "LeastSquares": "gaussian",
    "Poisson": "poisson",
    "Multinomial": "multinomial",
    "Cox": "cox",
}


class Glmnet:
    """After a call, `seconds` is the time that R measured."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.seconds = instance, 0.0
        self.folder = tempfile.TemporaryDirectory()  # made in the parent, which outlives a cut-off fit

    def start(self) -> None:
        instance, X = self.instance, self.instance.matrix(by_columns=True)
        arrays = {"y": instance.y.T, "lams": instance.lams}
        arrays |= {"x": X.data, "i": X.indices, "p": X.indptr} if sp.issparse(X) else {"x": X.T}
        for name, array in arrays.items():
            np.asarray(array, float).tofile(Path(self.folder.name, name))
        settings = [
            self.folder.name,
            FAMILIES[instance.task.loss],
            instance.n_rows,
            instance.n_cols,
            int(instance.task.intercept),
        ]
        self.process = subprocess.Popen(
            ["Rscript", Path(__file__).with_suffix(".R"), *map(str, settings)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.process.stdout
        self.process.stdout.readline()

    def __call__(self, tol: float) -> np.ndarray:
        assert self.process.stdin and self.process.stdout
        print(tol * 1e-2, file=self.process.stdin, flush=True)
        self.seconds = float(self.process.stdout.readline())
        instance, outputs = self.instance, len(self.instance.classes)
        rows = (
            np.fromfile(Path(self.folder.name, "answer"))
            .reshape(outputs, -1, instance.n_cols + 1)
            .swapaxes(0, 1)
        )
        weights = rows[:, :, :-1].reshape(len(rows), -1)
        return np.c_[weights, rows[:, :, -1]] if instance.task.intercept else weights
