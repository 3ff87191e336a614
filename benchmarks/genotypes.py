"""Race paths on genotypes against adelie's own format, and measure how time and memory grow.

    python benchmarks/genotypes.py STEM [--larger STEM ...]

A STEM names PLINK files, and STEM.npy has a trait. A logistic model gets whether that is above its median.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from threading import Thread
from time import perf_counter, sleep
from typing import Any

import numpy as np
from job_solvers import resident

FAMILIES, RACED, LARGER = ("gaussian", "binomial"), 0.02, 0.1


def trait(stem: str, family: str) -> np.ndarray:
    y = np.load(f"{stem}.npy")
    return y if family == "gaussian" else 1.0 * (y > np.median(y))


def by_farsa(stem: str, family: str, min_ratio: float, n_threads: int) -> dict[str, Any]:
    """The clock includes loading. Memory is the peak of what is not a mapped file."""
    import farsa

    def watch() -> None:
        while True:
            sizes.append(resident("RssAnon"))
            sleep(0.02)

    y, sizes = trait(stem, family), [resident("RssAnon")]
    Thread(target=watch, daemon=True).start()
    start, G = perf_counter(), farsa.load_bed(stem)
    model = (farsa.LeastSquares if family == "gaussian" else farsa.Logistic)(G, y, intercept=True)
    found = farsa.path(model, min_ratio=min_ratio, n_threads=n_threads)
    assert found.success
    outcome = {"seconds": perf_counter() - start, "bytes": max(sizes) - sizes[0], "shape": G.shape}
    return outcome | {"support": found.sparse_coefs[[-1]].nnz - 1}


def by_adelie(stem: str, family: str) -> dict[str, Any]:
    """Its file is written, and read, before the clock starts."""
    import adelie

    y, values = (
        trait(stem, family),
        np.array([2, -9, 1, 0], np.int8)[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3],
    )
    lines = np.fromfile(f"{stem}.bed", np.uint8, offset=3).reshape(-1, (len(y) + 3) // 4)
    with tempfile.TemporaryDirectory() as folder:
        file = adelie.io.snp_unphased(f"{folder}/calls.snpdat")
        file.write(
            np.asfortranarray(values[lines].reshape(len(lines), -1)[:, : len(y)].T), impute_method="mean"
        )
        matrix, start = adelie.matrix.snp_unphased(file), perf_counter()
        settings = {"min_ratio": RACED, "lmda_path_size": 100, "early_exit": False, "progress_bar": False}
        state = adelie.grpnet(matrix, getattr(adelie.glm, family)(y), **settings)
        return {"seconds": perf_counter() - start, "support": state.betas[-1].nnz}


def run(stem: str, solver: str, family: str, _: str) -> dict[str, Any]:
    if solver == "adelie":
        return by_adelie(stem, family)
    return by_farsa(stem, family, LARGER if solver == "larger" else RACED, 1 + (solver == "two threads"))


def main() -> None:
    import report
    from machine import describe
    from whole_jobs import timed

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stem", type=Path)
    parser.add_argument("--larger", nargs="*", type=Path, default=[])
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    def best(stem: Path, solver: str, family: str, repeats: int = 1) -> Any:
        runs = (timed(stem, solver, family, script="genotypes.py") for _ in range(repeats))
        return min(runs, key=lambda outcome: outcome["seconds"])

    results = report.load(arguments.output) | {"genotypes_machine": describe(["adelie"])}
    repeats = {"farsa": 2, "two threads": 2, "adelie": 1}
    results["genotypes"] = [
        {"label": family}
        | {name: best(arguments.stem, name, family, count) for name, count in repeats.items()}
        for family in FAMILIES
    ]
    results["genotype_sizes"] = [
        {"label": stem.name} | best(stem, "larger", FAMILIES[0])
        for stem in (arguments.stem, *arguments.larger)
    ]
    report.save(results, arguments.output)
    print(*(report.section(name, results) for name in ("genotypes", "genotype_sizes")), sep="\n\n")


if __name__ == "__main__":
    if sys.argv[3:4] and sys.argv[3] in FAMILIES:
        print(json.dumps(run(*sys.argv[1:])))
    else:
        main()
