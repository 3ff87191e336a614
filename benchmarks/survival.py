"""Race farsa against its peers on paths of Cox models, and print the report.

    python benchmarks/survival.py FOLDER

FOLDER holds oldmort.csv.xz, hdfail.csv.xz, nafld-intervals.npz, nafld.npz and dlbcl.npz.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import report
from machine import describe
from whole_jobs import race


def studies(folder: Path) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """The name, X, and the vectors that `Job` reads."""
    table = pd.read_csv(folder / "oldmort.csv.xz")
    yield (
        "oldmort",
        pd.get_dummies(table.iloc[:, 4:]),
        {"y": table.exit, "event": table.event, "start": table.enter},
    )
    table = pd.read_csv(folder / "hdfail.csv.xz")
    yield (
        "hdfail",
        table.iloc[:, 3:],
        {"y": table.time, "event": table.status, "strata": table.model.factorize()[0]},
    )
    for name in "nafld-intervals", "nafld", "dlbcl":
        with np.load(folder / f"{name}.npz") as stored:
            kept = stored["time"] > 0  # glmnet refuses a time of 0.
            rows = {
                key: stored[key][kept].astype(float) for key in ("time", "event", "start") if key in stored
            }
            yield name, stored["X"][kept], {"y": rows.pop("time"), **rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    output = arguments.output
    results = report.load(output)
    results |= {"survival_machine": describe(["glmnet", "adelie", "scikit-survival"]), "survival": []}
    with tempfile.TemporaryDirectory() as scratch:
        for name, given, rows in studies(arguments.folder):
            X, file = np.asarray(given, float), Path(scratch, f"{name}.npz")
            X = (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
            np.savez(file, X=X, family="cox", min_ratio=1e-3 if len(X) > X.shape[1] else 5e-2, **rows)
            results["survival"].append(race(file, "path", ["coxnet", "glmnet", "adelie"]))
    report.save(results, output)
    print(report.section("survival", results))


if __name__ == "__main__":
    main()
