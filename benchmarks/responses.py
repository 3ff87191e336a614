"""Race farsa against its peers on least squares with many responses.

    python benchmarks/responses.py FOLDER [--only NAME ...]

FOLDER holds a NAME.npz for each job, with X, Y and `share`, which is lam over its greatest useful value. The
responses are separate unless NAME starts with "joint". With `own_column_dropped`, response k may not use
column k.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import datasets
import report
from machine import describe
from whole_jobs import PATIENCE, timed

FIRST_PATIENCE, LEAST_PATIENCE, WORTH_THREADS = 60.0, 1.0, 0.2


def race(file: Path) -> dict[str, Any]:
    def run(solver: str, optimum: Any = 0, patience: float = 0) -> Any:
        return timed(file, solver, optimum, patience, script="response_solvers.py")

    row, fastest = {"farsa": run("farsa", optimum := run("reference"))}, FIRST_PATIENCE
    for peer in report.RESPONSE_PEERS:
        row[peer] = run(peer, optimum, max(PATIENCE * fastest, LEAST_PATIENCE))
        fastest = min(fastest, (row[peer] or {}).get("seconds", fastest))
    row["two threads"] = run("two threads") if row["farsa"]["seconds"] > WORTH_THREADS else None
    return {"label": file.stem, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="+", help="the jobs to take from FOLDER")
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    packages = ["spams-bin", "celer", "skglm", "adelie", "glmnet", "scikit-learn"]
    results = report.load(arguments.output) | {"responses_machine": describe(packages), "responses": []}
    for name in arguments.only or sorted(datasets.names_in(arguments.folder)):
        print(name, file=sys.stderr, flush=True)
        results["responses"].append(race(Path(arguments.folder, f"{name}.npz")))
        report.save(results, arguments.output)
    print(report.section("responses", results))


if __name__ == "__main__":
    main()
