"""Race probit paths, with the loss in NumPy and SciPy, against glmnet's for R's family object.

    python benchmarks/own_loss.py FOLDER

FOLDER holds the jobs of whole_jobs.py.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import report
from machine import describe
from whole_jobs import judge, reference, timed

JOBS, PATIENCE = ["splice", "a9a", "leukemia", "mnist", "rcv1-sample"], 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    results = report.load(arguments.output) | {"own_loss_machine": describe(["glmnet"]), "own_loss": []}
    with tempfile.TemporaryDirectory() as scratch:
        for name in JOBS:
            given, file = arguments.folder / f"binomial-{name}.npz", Path(scratch, f"{name}.npz")
            np.savez(file, **dict(np.load(given)) | {"family": "probit"})
            row = {solver: timed(file, solver, "path", PATIENCE) for solver in ("farsa", "slopes", "glmnet")}
            judge(row, [reference(file)])
            results["own_loss"].append({"label": name, "logistic": timed(given, "farsa", "path"), **row})
            del results["own_loss"][-1]["logistic"]["values"]
    report.save(results, arguments.output)
    print(report.section("own_loss", results))


if __name__ == "__main__":
    main()
