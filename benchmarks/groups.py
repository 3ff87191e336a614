"""Race farsa against its peers with a group penalty, and print the report.

    python benchmarks/groups.py FOLDER [--only NAME ...]

FOLDER holds the jobs of whole_jobs.py, from which the grouped ones are made. docs/performance-jobs.md has
the method.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import report
from machine import describe
from speed import measured
from whole_jobs import race

# X, each column's group, and whatever else differs from the job that it is made from.
Design = tuple[Any, np.ndarray, dict[str, Any]]


def by_factor(X: Any) -> Design:
    """The columns are indicators, and each row has one level of each factor."""
    firsts = X.indices.reshape(X.shape[0], -1).min(axis=0)
    return X, firsts.searchsorted(np.arange(X.shape[1]), "right") - 1, {}


def as_indicators(X: Any) -> Design:
    codes = [np.unique(column, return_inverse=True)[1] for column in X.T]
    labels = np.concatenate([np.full(code.max() + 1, j) for j, code in enumerate(codes)])
    return np.hstack([np.eye(code.max() + 1)[code] for code in codes]), labels, {"min_ratio": 1e-2}


def in_blocks(size: int, X: Any) -> Design:
    return X, np.arange(X.shape[1]) // size, {}


def cubic(X: Any) -> Design:
    powers = np.stack([X, X**2, X**3], axis=2).reshape(len(X), -1)
    standardized = (powers - powers.mean(axis=0)) / powers.std(axis=0)
    return standardized, np.arange(powers.shape[1]) // 3, {"family": "binomial", "min_ratio": 5e-2}


JOBS: dict[str, tuple[str, Callable[[Any], Design]]] = {
    "fremtpl2-by-factor": ("poisson-fremtpl2", by_factor),
    "splice-by-position": ("binomial-splice", as_indicators),
    "dna-by-position": ("multinomial-dna", partial(in_blocks, 3)),
    "mice-snp-in-tens": ("gaussian-mice-snp", partial(in_blocks, 10)),
    "madelon-cubic": ("gaussian-madelon", cubic),
    "dna-by-column": ("multinomial-dna", partial(in_blocks, 1)),
    "newsgroups20-by-column": ("multinomial-newsgroups20", partial(in_blocks, 1)),
}
# skglm and celer take dense least squares, and skglm logistic regression.
SINGLE = "splice-by-position", "mice-snp-in-tens", "madelon-cubic"
# adelie is stopped after so many seconds.
PATIENCE = 300


def write(folder: Path, name: str, file: Path) -> None:
    source, design = JOBS[name]
    given, y = datasets.load(str(folder), source)
    X, labels, changes = design(given)
    with np.load(folder / f"{source}.npz") as stored:
        parts = {key: stored[key] for key in ("family", "min_ratio", "offset") if key in stored} | changes
    datasets.save(file, X, y=y, groups=labels, **parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    results = report.load(arguments.output)
    results |= {"groups_machine": describe(["adelie", "skglm", "celer"]), "groups": [], "group_fits": []}
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            print(name, file=sys.stderr, flush=True)
            write(arguments.folder, name, file := Path(scratch, f"{name}.npz"))
            results["groups"].append(race(file, "path", ["adelie"], PATIENCE))
            if name in SINGLE:
                fits = measured(file, script="group_fits.py")
                results["group_fits"] += [{"label": name} | fit for fit in fits]
    report.save(results, arguments.output)
    print(*(report.section(name, results) for name in ("groups", "group_fits") if results[name]), sep="\n\n")


if __name__ == "__main__":
    main()
