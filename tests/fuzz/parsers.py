"""The target of tests/fuzz/run: any bytes, as a data file and as a model, are read or get a ValueError."""

import contextlib
import io
import sys

import atheris
import numpy as np
import scipy.optimize
import scipy.sparse.linalg  # noqa: F401 (loaded first, so that only farsa is instrumented)

with atheris.instrument_imports(include=["farsa"]):
    import farsa
    from farsa._cli.model import read_model


def read_both(data):
    with contextlib.suppress(ValueError):
        X, y = farsa.load_libsvm(io.BytesIO(data), zero_based=True)
        assert X.has_canonical_format
        assert X.shape[0] == len(y)
        assert np.isfinite(X.data).all()
        assert X.indices.max(initial=-1) < X.shape[1]
    with contextlib.suppress(ValueError):
        assert np.isfinite(read_model(io.BytesIO(data)).weights).all()


atheris.Setup(sys.argv, read_both)
atheris.Fuzz()
