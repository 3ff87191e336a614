"""Race farsa against its peers, and print the tables. docs/performance.md has the method.

DATA has the folders problems, jobs, neighbours and responses, of .npz files as job.py reads them; the folder
other, with the tables that derived.py reads; and genotypes.bed, .bim and .fam, with a trait in genotypes.npy.
Larger files of genotypes may stand beside those, under names that begin alike.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import report
from machine import describe
from race import race, sizes
from simulations import simulate
from suites import SUITES, Suite

RESULTS = Path(__file__).with_name("results.json")
LEAST_SECONDS = 0.02
#: Tables that have no peer.
ALONE: dict[str, Any] = {"sizes": sizes, "simulations": lambda _: simulate()}


def rows_of(
    suite: Suite, arguments: argparse.Namespace, paths: list[dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    """The peer with the fastest of these `paths` goes first, so that the others can be stopped sooner."""
    times, left = {row["label"]: {row["peer"]: row["peers"][row["peer"]]} for row in paths}, suite.count
    for job in suite.jobs(arguments.data, arguments.seed):
        if arguments.only and not any(word in job["label"] for word in arguments.only):
            continue
        row = race(suite, job, times.get(job["label"], {}))
        if row and (left is None or abs(row["peers"][row["peer"]]) > LEAST_SECONDS):
            print(job["label"], *report.cells(row), file=sys.stderr, flush=True)
            yield {"label": job["label"]} | row
            if left is not None and not (left := left - 1):
                return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--suites", nargs="*", default=(names := [*SUITES, *ALONE]), choices=names)
    parser.add_argument("--only", nargs="+", help="jobs whose labels hold one of these words")
    parser.add_argument("--seed", type=int, default=0, help="for the drawn jobs")
    parser.add_argument("--publish", action="store_true", help="write results.json and the docs' tables")
    arguments = parser.parse_args()

    output = RESULTS if arguments.publish else Path("build/results.json")
    output.parent.mkdir(exist_ok=True)
    results = json.loads(output.read_text()) if output.exists() else {}
    raced = [SUITES[name] for name in SUITES if name in results or name in arguments.suites]
    peers = sorted({peer for suite in raced for peer in suite.peers} - {"farsa"})
    if arguments.suites:
        results["machine"] = f"{describe(peers)}. The drawn jobs have the seed {arguments.seed}."
    for name in arguments.suites:
        paths = results.get("paths", [])
        rows = ALONE[name](arguments.data) if name in ALONE else rows_of(SUITES[name], arguments, paths)
        results[name] = list(rows)
        output.write_text(json.dumps(results, separators=(",", ":")).replace('{"label"', '\n{"label"') + "\n")
    print(*report.sections(results).values(), sep="\n\n")
    if arguments.publish:
        report.rewrite_docs(results)


if __name__ == "__main__":
    main()
