"""The target of tests/fuzz/run: any bytes, as data, a model or PLINK files, are read or get a ValueError."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np
import scipy.optimize
import scipy.sparse.linalg  # noqa: F401 (loaded first, so that only farsa is instrumented)

with atheris.instrument_imports(include=["farsa"]):
    import farsa
    from farsa._cli.model import read_model


FOLDER = tempfile.TemporaryDirectory()


def read_genotypes(data):
    """Two bars part the three files."""
    for end, part in zip(("bim", "fam", "bed"), [*data.split(b"|", 2), b"", b""], strict=False):
        Path(FOLDER.name, f"g.{end}").write_bytes(part)
    with contextlib.suppress(ValueError):
        G = farsa.load_bed(Path(FOLDER.name, "g"))
        assert all(((X := np.asarray(own)) >= 0).all() and X.max() <= 2 for own in (G, G[::-2]))


def read_all(data):
    read_genotypes(data)
    with contextlib.suppress(ValueError):
        X, y = farsa.load_libsvm(io.BytesIO(data), zero_based=True)
        assert X.has_canonical_format
        assert X.shape[0] == len(y)
        assert np.isfinite(X.data).all()
        assert X.indices.max(initial=-1) < X.shape[1]
    with contextlib.suppress(ValueError):
        assert np.isfinite(read_model(io.BytesIO(data)).weights).all()


atheris.Setup(sys.argv, read_all)
atheris.Fuzz()
