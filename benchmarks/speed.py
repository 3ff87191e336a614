"""Race farsa against its peers, write the results to a file, and print the report.

    python benchmarks/speed.py FOLDER [--suites main settings ...] [--other FOLDER] [--quick]

FOLDER holds the problems as .npz or LIBSVM files. docs/performance.md explains the method and the suites.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import datasets
import report
from machine import describe
from race import Racer
from tasks import Task

HERE = Path(__file__).parent
PEERS = ["liblinear", "glum", "adelie", "skglm", "lbfgsb", "celer"]
LASSO_PEERS = ["sklearn", "adelie", "celer", "skglm"]
DESIGNS = ["correlated-5000x2000", "factor-2000x5000", "text-100000x50000"]
# The smaller design, the larger one, and the size of the support in both.
GROWTH = [
    ("unscaled-500000x18", "unscaled-5000000x18", 8),
    ("correlated-2000x500", "correlated-20000x500", 80),
    ("correlated-2000x500", "correlated-2000x5000", 80),
    ("text-20000x20000", "text-200000x20000", 2000),
    ("text-20000x20000", "text-20000x200000", 2000),
]
# A run names the versions of these, and of those that its suites add.
PACKAGES = ["numpy", "scipy", "liblinear-official", "skglm", "celer", "glum", "adelie", "scikit-learn"]
MORE_PACKAGES = {
    "two_threads": "liblinear-multicore",
    "losses": "glmnet",
    "gradients": "pylbfgs",
    "recovery": "spgl1",
}
CALLABLES = ["a9a", "w8a", "ijcnn1", "madelon", "rcv1-like", "real-sim-like"]
QUICK_BYTES = 6_000_000
Rows = Iterator[dict[str, Any]]


class Suites:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.scratch, self.racer = tempfile.TemporaryDirectory(), Racer(arguments.cap)
        self.folder = datasets.as_arrays(arguments.folder, self.scratch.name)
        self.other = arguments.other and datasets.as_arrays(arguments.other, self.scratch.name)
        self.names = [n for n in datasets.names_in(self.folder) if not arguments.only or n in arguments.only]
        if arguments.quick:
            small = [n for n in self.names if Path(self.folder, f"{n}.npz").stat().st_size < QUICK_BYTES]
            self.names = small[:: max(len(small) // 7, 1)]
        self.large = [name for name in self.names if datasets.is_large(self.folder, name)]

    def main(self) -> Rows:
        for name in self.names:
            yield self.racer.race(Task(self.folder, name), PEERS, ("farsa", "farsa-rows", "farsa-default"))

    def two_threads(self) -> Rows:
        for name in self.large:
            yield self.racer.race(Task(self.folder, name, threads=2), PEERS)

    def settings(self) -> Rows:
        for name in self.large + DESIGNS:
            yield self.racer.race(Task(self.folder, name, share=0.01, intercept=True), PEERS)

    def lasso(self) -> Rows:
        problems = [(self.folder, name) for name in self.large]
        for folder, name in problems + [(self.other, "riboflavin")] * bool(self.other):
            for share in (0.01, 0.001):
                yield self.racer.race(Task(folder, name, "LeastSquares", share), LASSO_PEERS)

    def losses(self) -> Rows:
        tasks = [
            Task(self.folder, name, "SquaredHinge", 0.01)
            for name in ("a9a", "rcv1-like")
            if name in self.names
        ]
        if self.other:
            tasks.append(Task(self.other, "nmes1988", "Poisson", 0.001, intercept=True))
            tasks.append(Task(self.other, "dna", "Multinomial", 0.01, intercept=True))
        for task in tasks:
            yield self.racer.race(task, ["liblinear", "glmnet", "adelie", "glum", "skglm", "sklearn"])

    def anatomy(self) -> Rows:
        for name in self.large:
            yield measured("anatomy", self.folder, name)

    def growth(self) -> Rows:
        for small, big, support in GROWTH:
            yield {
                "label": f"{small} to {big}",
                "sizes": [measured("growth", self.folder, n, support) for n in (small, big)],
            }

    def gradients(self) -> Rows:
        for name in self.names:
            if name in CALLABLES:
                yield measured("gradients", self.folder, name, script="functions.py")

    def recovery(self) -> Rows:
        for grid in ("16384", "512x512"):
            for share in (0.1, 0.01, 0.001):
                yield measured("recovery", grid, share, script="functions.py")


def measured(*arguments: Any, script: str = "alone.py") -> dict[str, Any]:
    """One of the measurements of a script, in a fresh process."""
    command = [sys.executable, HERE / script, *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument(
        "--suites", nargs="+", default=["main"], choices=[s for s in vars(Suites) if s[0] != "_"]
    )
    parser.add_argument("--other", help="a folder with riboflavin, nmes1988 and dna")
    parser.add_argument("--only", nargs="+", help="the problems to take from FOLDER")
    parser.add_argument("--cap", type=float, default=60, help="seconds for one fit")
    parser.add_argument("--quick", action="store_true", help="a few of the smaller problems")
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    suites, output = Suites(arguments), arguments.output
    results = report.load(output)
    for name in arguments.suites:
        rows: Callable[[], Rows] = getattr(suites, name)
        results[name] = []
        more = [package for suite, package in MORE_PACKAGES.items() if suite in results]
        results["machine"] = describe(PACKAGES + more)
        for row in rows():
            print(f"{name}: {row['label']}", file=sys.stderr, flush=True)
            results[name].append(row)
            report.save(results, output)
        print(f"\n{report.section(name, results)}\n")


if __name__ == "__main__":
    main()
