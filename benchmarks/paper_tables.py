"""Print the paper's Tables 2 to 5 for a folder of problems, beside the published counts.

python benchmarks/paper_tables.py FOLDER [--max-time SECONDS]
"""

import argparse
import csv
from pathlib import Path
from time import perf_counter

import numpy as np
from job import Job
from report import table

import farsa

OPTIONS = {"paper()": farsa.Options.paper(), "default": farsa.Options()}
FAILURES = {1: "max iter", 2: "max time", 3: "stalled", 4: "unbounded"}


def measure(folder: str, name: str, max_time: float) -> dict[str, list[str]]:
    """Each quantity, for each set of options."""
    job = Job(f"{folder}/{name}.npz", task="solve")
    X, y = job.X, job.y
    row: dict[str, list[str]] = {
        quantity: [] for quantity in ("seconds", "zeros", "fevals", "hv", "iterations")
    }
    for options in OPTIONS.values():
        start = perf_counter()
        result = farsa.minimize(farsa.Logistic(X, y), None, 1 / len(y), max_time=max_time, options=options)
        row["seconds"].append(FAILURES.get(result.status, f"{perf_counter() - start:.3g}"))
        row["zeros"].append(f"{100 * np.mean(result.x == 0):.1f}")
        row["fevals"].append(str(result.nfev))
        row["hv"].append(str(result.nhev))
        row["iterations"].append(f"({result.n_phi}, {result.n_beta})")
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--max-time", type=float, default=20)
    arguments = parser.parse_args()
    with Path(__file__).with_name("published.tsv").open() as file:
        published = {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}
    names = [
        file.stem
        for file in sorted(Path(arguments.folder).glob("*.npz"), key=lambda file: file.stat().st_size)
    ]
    for first, kind in [(2, "scaled"), (4, "unscaled")]:
        chosen = [name for name in names if name.endswith("-raw") == (kind == "unscaled")]
        rows = {name: measure(arguments.folder, name, arguments.max_time) for name in chosen}
        for number, quantities in [
            (first, ["seconds", "zeros"]),
            (first + 1, ["fevals", "hv", "iterations"]),
        ]:
            header = [f"{quantity}: {who}" for quantity in quantities for who in [*OPTIONS, "FaRSA", "OBA"]]
            body = []
            for name, row in rows.items():
                theirs = published.get(name, {})
                cells = [
                    [*row[q], theirs.get(f"farsa_{q}", "-"), theirs.get(f"oba_{q}", "-")] for q in quantities
                ]
                body.append([name, *(cell for group in cells for cell in group)])
            print(f"Table {number}: {kind} problems\n\n{table(['problem', *header], body)}\n", flush=True)
    print("FaRSA and OBA are as published: MATLAB, on another machine. Zeros are per cent of x.")
    print("By default, hv also counts each coordinate sweep and each Gram matrix as one.")


if __name__ == "__main__":
    main()
