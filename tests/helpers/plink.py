"""PLINK files, written and read in NumPy."""

from pathlib import Path

import numpy as np

import farsa


def calls(n_people, n_variants, seed=0, missing=0.05):
    """Counts with NaN for no call. Neighbours are alike; variants 4 and 6 are constant, and 5 has no call."""
    random = np.random.default_rng(seed)
    X = random.binomial(2, random.uniform(0.1, 0.9, n_variants), (n_people, n_variants)).astype(float)
    for j in range(7, n_variants, 3):
        X[:, j] = np.where(random.random(n_people) < 0.6, X[:, j + 1 - 2 * (j + 1 == n_variants)], X[:, j])
    X[:, 4], X[:, 6] = 2, 1
    X[random.random(X.shape) < missing] = np.nan
    X[:, 5] = np.nan
    return X


def write(stem, X, ids=None, alleles=None):
    codes = np.where(np.isnan(X), 1, np.array([3, 2, 0])[np.nan_to_num(X).astype(int)]).T
    codes = np.pad(codes, [(0, 0), (0, -len(X) % 4)]).reshape(X.shape[1], -1, 4)
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + (codes @ [1, 4, 16, 64]).astype(np.uint8).tobytes())
    ids, alleles = ids or [f"rs{j}" for j in range(X.shape[1])], alleles or ["A G"] * X.shape[1]
    Path(f"{stem}.bim").write_text("".join(f"1\t{v}\t0\t7\t{a}\n" for v, a in zip(ids, alleles, strict=True)))
    Path(f"{stem}.fam").write_text("".join(f"f{i} p{i} 0 0 1 -9\n" for i in range(len(X))))
    return farsa.load_bed(f"{stem}.bed")


def filled(X, fitted=slice(None)):
    """With the means of the `fitted` rows."""
    means = np.nansum(X[fitted], axis=0) / (~np.isnan(X[fitted])).sum(axis=0).clip(1)
    return np.where(np.isnan(X), means, X)
