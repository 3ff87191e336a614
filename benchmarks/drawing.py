"""Simulated whole jobs, each drawn from a seed across shape, correlation, loss and penalty."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from job import save
from scipy.signal import lfilter

Random = np.random.Generator
FAMILIES = {"gaussian": 0.3, "binomial": 0.3, "multinomial": 0.14, "poisson": 0.13, "cox": 0.13}
# The stored entries of X, times the root of the number of classes.
LEAST_ENTRIES, MOST_DENSE_ENTRIES, MOST_SPARSE_ENTRIES = 5e4, 6e6, 1e6


def log_uniform(random: Random, low: float, high: float) -> int:
    return round(low * (high / low) ** random.random())


def dense_columns(random: Random, most: float, width: int) -> tuple[Any, str]:
    entries = log_uniform(random, LEAST_ENTRIES, most)
    n_rows = log_uniform(random, 60, entries / 15)
    X = random.standard_normal((-(-entries // n_rows // width) * width, n_rows))
    kind, share = random.choice(["apart", "chained", "common"]), random.choice([0.3, 0.6, 0.9])
    if kind == "chained":
        X = lfilter([np.sqrt(1 - share**2)], [1, -share], X, axis=0)
    elif kind == "common":
        X = np.sqrt(1 - share) * X + np.sqrt(share) * random.standard_normal(n_rows)
    return X.T, "dense" if kind == "apart" else f"dense, {kind} {share}"


def sparse_columns(random: Random, most: float, width: int) -> tuple[Any, str]:
    """Columns of even lengths, words of a heavy-tailed vocabulary, or the levels of a few factors."""
    entries, kind = log_uniform(random, LEAST_ENTRIES / 3, most), random.choice(["even", "words", "levels"])
    length = log_uniform(random, 2, 10) if kind == "levels" else log_uniform(random, 5, 100)
    n_rows = entries // length
    n_cols = -(-log_uniform(random, 20 * length, max(10 * n_rows, 40 * length)) // width) * width
    places, values = random.random((n_rows, length)), random.exponential(size=(n_rows, length))
    if kind == "levels":
        n_cols = -(-min(n_cols, n_rows // 2) // width) * width
        places, values = (np.arange(length) + places**2) / length, np.ones(places.shape)
    columns = (n_cols * places ** (3 if kind == "words" else 1)).astype(int)
    X = sp.csr_matrix((values.ravel(), (np.arange(n_rows).repeat(length), columns.ravel())), (n_rows, n_cols))
    return X, f"sparse, {kind}"


def responses(random: Random, family: str, z: np.ndarray) -> dict[str, np.ndarray]:
    """For margins of deviation 1, with a column for each class."""
    strength = random.choice([0.7, 1.5, 3])
    if family in ("binomial", "multinomial"):
        z = np.c_[z, np.zeros(len(z))] if family == "binomial" else z
        y = (strength * z + random.gumbel(size=z.shape)).argmax(axis=1)
        y[: 5 * z.shape[1]] = np.arange(z.shape[1]).repeat(5)[: len(y)]  # Each fold has each class.
        return {"y": y}
    z = strength * z[:, 0]
    if family == "gaussian":
        return {"y": z + random.standard_normal(len(z))}
    rates = np.exp(np.clip(z / 2, -4, 4))
    if family == "poisson":
        return {"y": random.poisson(rates)}
    return {"y": random.exponential(1 / rates), "event": random.random(len(z)) < 0.7}


def draw(seed: int, number: int, file: Path) -> str:
    """Write a job, and say what it is. A third are sparse, and half are elastic nets."""
    random = np.random.default_rng([seed, number])
    family = str(random.choice(list(FAMILIES), p=list(FAMILIES.values())))
    classes = log_uniform(random, 3, 30) if family == "multinomial" else 1
    width = log_uniform(random, 2, 200 // classes) if random.random() < 0.15 else 1
    columns, most = (
        (sparse_columns, MOST_SPARSE_ENTRIES) if number % 3 == 0 else (dense_columns, MOST_DENSE_ENTRIES)
    )
    X, form = columns(random, most / np.sqrt(classes), width)
    (n_rows, n_cols), blocks = X.shape, X.shape[1] // width
    effects = random.choice(blocks, log_uniform(random, 1, max(min(blocks, n_rows / width) / 2, 1)), False)
    used = (width * effects[:, None] + np.arange(width)).ravel()
    z = X[:, used] @ random.standard_normal((len(used), classes))
    parts: dict[str, Any] = responses(random, family, (z - z.mean(axis=0)) / (z.std(axis=0) + 1e-9))
    words = [
        family if classes == 1 else f"{classes} classes",
        f"{n_rows} x {n_cols}",
        form,
        f"{len(used)} effects",
    ]

    weights = np.ones(n_rows)
    if random.random() < 0.25:
        parts["weights"] = weights = random.gamma(3, size=n_rows)
        words.append("weights")
    if family == "gaussian":
        parts["y"] /= np.sqrt(np.cov(parts["y"], aweights=weights, bias=True))
    if number % 2:
        words.append(f"l1 share {(share := random.choice([0.01, 0.1, 0.5, 0.9]))}")
        parts["l2_ratio"] = 1 / share - 1
    if random.random() < 0.5:
        parts["standardize"] = True
        words.append("standardized")
    if width > 1:
        parts["groups"] = np.arange(n_cols) // width
        words.append(f"groups of {width}")
    parts["task"] = kind = "cv" if random.random() < 0.15 else "path"
    save(file, X, family=family, min_ratio=1e-2 if n_cols > n_rows else 1e-3, **parts)
    return ", ".join(words + ["folds"] * (kind == "cv"))
