"""Look for cliffs: race farsa on whole jobs that are drawn from a seed, and print the worst first.

    python benchmarks/drawn.py SEED [--count 200]

The peer is glmnet, or adelie for groups. docs/performance-jobs.md has the method.
"""

import argparse
import itertools
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import report
from drawing import draw
from machine import describe
from whole_jobs import judge, timed

# A job counts if the peer takes longer than the first, and a solver is stopped after the second.
LEAST_SECONDS, PATIENCE = 0.02, 15


def race(seed: int, number: int, file: Path) -> dict[str, Any] | None:
    kind, words = draw(seed, number, file)
    try:
        peer = timed(file, "adelie" if "groups" in words else "glmnet", kind, PATIENCE)
    except SystemExit as failure:
        print(failure, file=sys.stderr)
        return None
    if peer is None or peer.get("seconds", PATIENCE) <= LEAST_SECONDS:
        return None
    judge(row := {"farsa": timed(file, "farsa", kind, PATIENCE), "peer": peer}, [])
    return {"label": f"{number}: {words}", **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("seed", type=int)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    os.environ.setdefault("REPEAT_SECONDS", "0.3")
    results = report.load(arguments.output)
    results["drawn"], results["drawn_machine"] = (
        [],
        f"{describe(['glmnet', 'adelie'])}; seed {arguments.seed}",
    )
    with tempfile.TemporaryDirectory() as folder:
        rows = (race(arguments.seed, number, Path(folder, "job.npz")) for number in itertools.count())
        for row in itertools.islice(filter(None, rows), arguments.count):
            print(row["label"], report.cell(row["farsa"]), report.cell(row["peer"]), file=sys.stderr)
            results["drawn"].append(row)
            report.save(results, arguments.output)
    print(report.drawn(results["drawn"], len(results["drawn"])))


if __name__ == "__main__":
    main()
