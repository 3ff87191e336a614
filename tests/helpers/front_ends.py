"""One way to call each front end: `fit(loss, X, y, lam, **arguments)` returns x and the status.

The arguments are `intercept`, `standardize`, `sample_weight`, `x0` and `tol`. Bad input raises.
"""

import contextlib
import functools
import io
import re
import sys
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path

import cffi
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from losses import DELTA, DISPERSION, LOG_LINKS, NAMES, OWN, PARAMETERS, POWER, SOME_OWN, Own, build
from sklearn.exceptions import ConvergenceWarning

import farsa
from farsa._cli import main
from farsa._cli.model import read_model
from farsa._common.result import MESSAGES


def status_in(text):
    """The status whose message is in `text`, or 0."""
    return next((int(status) for status, message in MESSAGES.items() if message in text), 0)


def by_minimize(loss, X, y, lam, x0=None, tol=None, **options):
    result = farsa.minimize(build(loss, X, y, **options), x0, lam, tol=tol)
    return result.x, result.status


def by_path(loss, X, y, lam, tol=None, **options):
    lams, factors = ([3 * lam, lam], 1.0) if np.isscalar(lam) else ([3, 1], lam)
    found = farsa.path(build(loss, X, y, **options), lams, penalty_factor=factors, tol=tol)
    return found.coefs[-1], found.statuses[-1]


def by_table(loss, X, y, lam, x0=None, tol=None, **options):
    """X follows a categorical column whose levels are held at zero, in one mixed matrix."""
    if np.ndim(X) != 2 or 0 in np.shape(X):
        return by_minimize(loss, X, y, lam, x0, tol, **options)
    (n_rows, n_cols), outputs = np.shape(X), 3 if loss == "Multinomial" else 1
    table = pd.DataFrame(X.toarray() if sp.issparse(X) else X)
    table = table.astype(pd.SparseDtype(table.dtypes[0], 0)) if sp.issparse(X) else table
    table.insert(0, "factor", pd.Categorical(np.arange(n_rows) % 2, [0, 1]))
    places = np.arange(outputs).repeat(2) * n_cols
    lams = np.insert(np.full(outputs * n_cols, lam, float) if np.isscalar(lam) else lam, places, np.inf)
    x, status = by_minimize(
        loss, table, y, lams, x0 if x0 is None else np.insert(x0, places, 0), tol, **options
    )
    return np.delete(x, places + np.arange(len(places))), status


def estimator_for(loss, lam, total_weight, **common):
    if isinstance(loss, Own):
        return farsa.estimators.GeneralizedLinearRegressor(lam, loss=loss.function, mean=loss.mean, **common)
    if loss in ("Logistic", "Multinomial"):
        return farsa.estimators.LogisticRegression(C=1 / (lam * total_weight) if lam else np.inf, **common)
    if loss == "LeastSquares":
        return farsa.estimators.Lasso(lam, **common)
    name = re.sub("(?<=.)([A-Z])", r"_\1", loss).lower()
    return farsa.estimators.GeneralizedLinearRegressor(lam, loss=name, **PARAMETERS.get(loss, {}), **common)


def by_estimator(loss, X, y, lam, x0=None, tol=None, intercept=False, sample_weight=None, standardize=False):
    total = max(len(y), 1) if sample_weight is None else abs(sample_weight).sum()
    model = estimator_for(loss, lam, total, fit_intercept=intercept, tol=tol, warm_start=x0 is not None)
    model.set_params(standardize=standardize)
    if x0 is not None:
        count = len(x0) - intercept * (3 if loss == "Multinomial" else 1)
        model.coef_, model.intercept_ = x0[:count], x0[count:] if intercept else 0.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.filterwarnings("ignore", "A column-vector y was passed")  # scikit-learn's rule
        model.fit(X, y, sample_weight)
    x = np.append(model.coef_, model.intercept_ if intercept else [])
    return x, status_in(" ".join(str(warning.message) for warning in caught))


def as_libsvm(X, y):
    """Each row ends with the last column, even if that is 0, so that the file has the width of X."""
    X, lines = sp.csr_array(X), []
    for row, label in zip(X, np.asarray(y).tolist(), strict=True):
        entries = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
        entries.setdefault(X.shape[1] - 1, 0)
        lines.append(f"{label!r} " + " ".join(f"{j + 1}:{v!r}" for j, v in entries.items()) + "\n")
    return "".join(lines)


def all_weights(model):
    return model.weights_of(np.arange(model.n_features + (model.bias >= 0)))


def by_command(loss, X, y, lam, tol=None, intercept=False):
    flags = [
        "-s",
        "6" if loss == "Logistic" else "5",
        f"--lam={float(lam)!r}",
        *["-B", "1", "-R"] * intercept,
    ]
    flags += [] if tol is None else ["-e", repr(max(tol, 1e-300) ** 0.5)]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as errors:
        Path(folder, "data").write_text(as_libsvm(X, y))
        try:
            code = main(["train", "-q", *flags, f"{folder}/data", f"{folder}/model"])
        except SystemExit as leaving:
            code = leaving.code
        if code:
            raise KeyboardInterrupt if code == 130 else ValueError(errors.getvalue())
        model = read_model(f"{folder}/model")
    return all_weights(model)[:, 0] * np.sign(model.labels[0] - model.labels[1]), status_in(errors.getvalue())


@functools.cache
def c_library():
    if sys.platform == "win32":
        pytest.skip("libfarsa is not built for Windows")
    ffi, header = cffi.FFI(), Path(farsa.get_include(), "farsa.h").read_text()
    ffi.cdef(re.sub(r"#ifdef __cplusplus.*?#endif|^#[^\n]*", "", header, flags=re.S | re.M))
    (library,) = (file for file in (files("farsa") / "lib").iterdir() if "farsa" in file.name)
    return ffi, ffi.dlopen(str(library))


def c_matrix(X):
    """The struct, and the arrays that it points to."""
    ffi = c_library()[0]
    if sp.issparse(X):
        arrays = {"values": X.data, "indices": X.indices, "starts": X.indptr}
        fields = {"format": 2 + (X.format == "csc"), "index_type": int(X.indices.dtype == np.int64)}
    else:
        X = np.asarray(X, None if getattr(X, "dtype", None) == np.float32 else float)
        arrays, fields = {"values": X.ravel("K")}, {"format": int(not X.flags.c_contiguous)}
    fields |= {name: ffi.from_buffer(array) for name, array in arrays.items()}
    fields |= {"n_rows": X.shape[0], "n_cols": X.shape[1], "value_type": int(X.dtype == np.float32)}
    return c_struct("matrix", fields), arrays


def c_struct(name, fields):
    """The caller keeps alive any float64 arrays among the fields."""
    ffi = c_library()[0]
    fields = {
        key: ffi.from_buffer("double[]", v) if type(v) is np.ndarray else v for key, v in fields.items()
    }
    return ffi.new(f"farsa_{name} *", {"struct_size": ffi.sizeof(f"farsa_{name}"), **fields})


def call_c(function, objective, size, lam, x0, tol):
    (ffi, library), result = c_library(), c_struct("result", {})
    x, lams = np.zeros(size) if x0 is None else np.array(x0, float), np.full(size, lam, float)
    options = c_struct("options", {"lams": lams, "tol": tol or 0, "warm_start": x0 is not None})
    code = function(objective, options, size, ffi.from_buffer("double[]", x), result)
    message = ffi.string(result.message).decode()
    if code == library.FARSA_ERROR_PYTHON and "KeyboardInterrupt" in message:
        raise KeyboardInterrupt
    if code:
        raise ValueError(message)
    return x, result.status


# In the order of their numbers in farsa.h.
C_LOSSES = ["Logistic", "LeastSquares", "SquaredHinge", "Huber", "Poisson", "Gamma"]
C_LOSSES += ["Multinomial", "Cox", "CoxEfron", "Binomial", "Tweedie", "NegativeBinomial"]


def by_c(loss, X, y, lam, x0=None, tol=None, intercept=False, standardize=False, sample_weight=None):
    library, (matrix, _owners) = c_library()[1], c_matrix(X)
    y, intercept = np.array(y, float), intercept and not loss.startswith("Cox")
    vectors = {"y": y[:, 0].copy(), "event": y[:, 1].copy()} if loss.startswith("Cox") else {"y": y}
    if sample_weight is not None:
        vectors["sample_weight"] = np.array(sample_weight, float)
    fields = {
        "loss": C_LOSSES.index(loss),
        "intercept": intercept,
        "standardize": standardize,
        "delta": DELTA,
        "power": POWER,
        "dispersion": DISPERSION,
    }
    model, outputs = c_struct("model", fields | vectors | {"X": matrix}), 3 if loss == "Multinomial" else 1
    lam = np.r_[lam, np.zeros(outputs * intercept)] if np.ndim(lam) else lam
    return call_c(library.farsa_fit, model, outputs * (matrix.n_cols + intercept), lam, x0, tol)


def function_by_minimize(function, x0, lam):
    """`function` returns the value and the gradient."""
    result = farsa.minimize(function, x0, lam, jac=True)
    return result.x, result.status


def function_by_path(function, x0, lam):
    found = farsa.path(function, [2 * lam, lam], x0=x0, jac=True)
    return found.coefs[-1], found.statuses[-1]


def function_by_c(function, x0, lam):
    ffi, library = c_library()

    @ffi.callback("farsa_value_grad")
    def value_grad(n, x, value, gradient, data):
        value[0], slopes = function(np.array(list(x[0:n])))
        if gradient:
            gradient[0:n] = list(slopes)
        return 0

    return call_c(
        library.farsa_minimize, c_struct("function", {"value_grad": value_grad}), len(x0), lam, x0, None
    )


FITS = {
    "minimize": by_minimize,
    "path": by_path,
    "table": by_table,
    "estimator": by_estimator,
    "command": by_command,
    "c": by_c,
}
FUNCTION_FITS = {"minimize": function_by_minimize, "path": function_by_path, "c": function_by_c}
LOSSES = {
    "minimize": NAMES + OWN,
    "path": NAMES + OWN,
    "table": NAMES + SOME_OWN,
    "c": C_LOSSES,
    "estimator": ["Logistic", "LeastSquares", "Huber", "Binomial", *LOG_LINKS, "Multinomial", *SOME_OWN],
    "command": ["Logistic", "SquaredHinge"],
}
