"""Jobs that are made from others, or from tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from job import Job

#: A label, X, and the other arrays and settings of a `Job`.
Made = Iterator[tuple[str, Any, dict[str, Any]]]


def standardized(X: Any) -> np.ndarray:
    X = np.asarray(X, float)
    return (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)


def grouped(data: Path) -> Made:
    def source(name: str) -> tuple[Any, dict[str, Any]]:
        job = Job(str(data / "jobs" / f"{name}.npz"))
        parts = {key: getattr(job, key) for key in ("y", "family", "min_ratio", "offset")}
        return job.X, {key: value for key, value in parts.items() if value is not None}

    X, parts = source("poisson-fremtpl2")  # Each row has one level of each factor.
    firsts = X.indices.reshape(X.shape[0], -1).min(axis=0)
    yield "fremtpl2 by factor", X, parts | {"groups": firsts.searchsorted(np.arange(X.shape[1]), "right") - 1}
    X, parts = source("binomial-splice")
    blocks = [pd.get_dummies(column).to_numpy(float) for column in X.T]
    labels = np.arange(len(blocks)).repeat([block.shape[1] for block in blocks])
    yield "splice by position", np.hstack(blocks), parts | {"groups": labels, "min_ratio": 1e-2}
    for label, name, width in [
        ("dna by position", "multinomial-dna", 3),
        ("dna by column", "multinomial-dna", 1),
        ("mice-snp in tens", "gaussian-mice-snp", 10),
    ]:
        X, parts = source(name)
        yield label, X, parts | {"groups": np.arange(X.shape[1]) // width}
    X, parts = source("gaussian-madelon")
    X = standardized(np.stack([X, X**2, X**3], axis=2).reshape(len(X), -1))
    yield (
        "madelon cubic",
        X,
        parts | {"groups": np.arange(X.shape[1]) // 3, "family": "binomial", "min_ratio": 5e-2},
    )


def survival(data: Path) -> Made:
    table = pd.read_csv(data / "other" / "oldmort.csv.xz")
    rows = {"y": table.exit, "event": table.event, "start": table.enter}
    yield "oldmort", standardized(pd.get_dummies(table.iloc[:, 4:])), rows | {"family": "cox"}
    table = pd.read_csv(data / "other" / "hdfail.csv.xz")
    rows = {"y": table.time, "event": table.status, "strata": table.model.factorize()[0]}
    yield "hdfail", standardized(table.iloc[:, 3:]), rows | {"family": "cox"}
    stored = np.load(data / "other" / "nafld-intervals.npz")
    kept = stored["time"] > 0  # glmnet refuses a time of 0.
    rows = {
        key: stored[name][kept] * 1.0
        for key, name in {"y": "time", "event": "event", "start": "start"}.items()
    }
    yield "nafld-intervals", standardized(stored["X"][kept]), rows | {"family": "cox"}


def insurance(data: Path) -> Made:
    """freMTPL2, with six numeric columns and three factors."""
    policies = pd.read_csv(data / "other" / "fremtpl2-freq.csv.xz", index_col="IDpol")
    claims = (
        pd.read_csv(data / "other" / "fremtpl2-sev.csv.xz").groupby("IDpol").ClaimAmount.agg(["sum", "size"])
    )
    amounts, counts = claims.reindex(policies.index, fill_value=0).to_numpy(float).T
    numbers, exposure = policies.pop("ClaimNb").to_numpy(), policies.pop("Exposure").to_numpy()
    levels = [
        sp.csr_matrix(pd.get_dummies(policies.pop(name)), dtype=float)
        for name in ("Area", "VehBrand", "Region")
    ]
    policies = policies.assign(Density=np.log(policies.Density), VehGas=policies.VehGas.factorize()[0])
    X, paid = sp.hstack([sp.csr_matrix(policies.to_numpy(float)), *levels], "csr"), counts > 0
    common = {"factors": [own.shape[1] for own in levels], "min_ratio": 1e-4}
    yield "frequency", X, common | {"family": "poisson", "y": numbers, "offset": np.log(exposure)}
    yield (
        "severity",
        X[paid],
        common | {"family": "gamma", "y": amounts[paid] / counts[paid], "weights": counts[paid]},
    )
    yield "pure premium", X, common | {"family": "tweedie", "y": amounts / exposure, "weights": exposure}


def riboflavin(data: Path) -> Made:
    stored = np.load(data / "other" / "riboflavin.npz")
    yield "riboflavin", standardized(stored["X"]), {"y": stored["y"], "family": "gaussian", "min_ratio": 1e-2}
