"""The races. Each is a list of jobs, as the settings of a `Job` with a label, and a list of peers."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import derived
from drawing import draw
from job import save

Jobs = Iterator[dict[str, Any]]
PATH_PEERS = "glmnet", "adelie", "scikit-learn", "pybiglasso", "glmstar"
LOGISTIC_PEERS = "liblinear-official", "glum", "skglm", "adelie", "celer", "scipy"
# The paper's problems with at least 400,000 stored entries.
LARGE = """cod-rna a9a w8a ijcnn1 skin-nonskin skin-nonskin-raw madelon madelon-raw mnist mnist-raw
covtype covtype-raw rcv1-like real-sim-like news20-like gisette-like""".split()  # noqa: SIM905
ONE_SOLVE = {"task": "solve", "intercept": False}


@dataclass(frozen=True)
class Suite:
    title: str
    jobs: Callable[[Path, int], Jobs]  # for the folder of data, and a seed
    peers: tuple[str, ...]
    is_tuned: bool = False  # whether a peer gets the loosest tolerance that is enough, and not its default
    also: tuple[str, ...] = ()  # further ways to run farsa
    ours: str = "farsa"
    cap: float = 60  # seconds for one fit
    alone_from: float = inf  # If the fastest peer's path takes so many seconds, no other peer runs.
    count: int | None = None  # With this, jobs are taken until so many have cost the peer over 20 ms.


def files(folder: str, names: Any = None, **settings: Any) -> Callable[[Path, int], Jobs]:
    """Those of a folder that have one of these `names`, or whose name passes that test; by default all."""

    def jobs(data: Path, seed: int) -> Jobs:
        stems = sorted(file.stem for file in (data / folder).glob("*.npz"))
        for name in names.split() if isinstance(names, str) else filter(names, stems):
            own = {"is_joint": name.startswith("joint"), "label": name}
            yield {"file": str(data / folder / f"{name}.npz")} | own | settings

    return jobs


def made(maker: Callable[[Path], derived.Made], **settings: Any) -> Callable[[Path, int], Jobs]:
    def jobs(data: Path, seed: int) -> Jobs:
        for label, X, parts in maker(data):
            with tempfile.TemporaryDirectory() as scratch:
                save(file := Path(scratch, "job.npz"), X, **parts)
                yield {"file": str(file), "label": label} | settings

    return jobs


def both(*parts: Callable[[Path, int], Jobs]) -> Callable[[Path, int], Jobs]:
    return lambda data, seed: itertools.chain.from_iterable(part(data, seed) for part in parts)


def drawn(data: Path, seed: int) -> Jobs:
    for number in itertools.count():
        with tempfile.TemporaryDirectory() as scratch:
            label = draw(seed, number, file := Path(scratch, "job.npz"))
            yield {"file": str(file), "label": label, "peers": ["adelie" if "groups" in label else "glmnet"]}


def genotypes(data: Path, seed: int) -> Jobs:
    for family in "gaussian", "binomial":
        yield {"bed": str(data / "genotypes"), "family": family, "min_ratio": 0.02, "label": family}


def small_jobs(task: str, names: str) -> Callable[[Path, int], Jobs]:
    return both(made(derived.riboflavin, task=task), files("jobs", names, task=task))


SUITES = {
    "paths": Suite("Paths", files("jobs"), PATH_PEERS),
    "cv": Suite(
        "Cross-validation",
        files("jobs", task="cv"),
        PATH_PEERS[:3],
        also=("two threads", "the estimator"),
        cap=400,
        alone_from=3,
    ),
    "drawn": Suite("Drawn at random", drawn, ("glmnet", "adelie"), cap=15, count=200),
    "hard": Suite("Hard paths", files("neighbours"), PATH_PEERS),
    "groups": Suite("Groups", made(derived.grouped), ("adelie",), cap=120),
    "survival": Suite("Cox with late entry or strata", made(derived.survival), PATH_PEERS[:2]),
    "insurance": Suite("Insurance tables", made(derived.insurance), ("glum",)),
    "probit": Suite(
        "Your own loss",
        files(
            "jobs",
            "binomial-splice binomial-a9a binomial-leukemia binomial-mnist binomial-rcv1-sample",
            family="probit",
        ),
        ("glmnet",),
    ),
    "responses": Suite(
        "Many responses",
        files("responses", family="gaussian", **ONE_SOLVE),
        ("spams-bin", "celer", "scikit-learn", "skglm", "adelie", "glmnet"),
        is_tuned=True,
        also=("two threads",),
    ),
    "genotypes": Suite("Genotypes", genotypes, ("adelie",), also=("two threads",), cap=200),
    "relax": Suite(
        "Relaxed cross-validation",
        small_jobs(
            "relax", "gaussian-scheetz gaussian-california gaussian-kegg binomial-splice binomial-leukemia"
        ),
        ("glmnet",),
    ),
    "mcp": Suite(
        "MCP paths",
        small_jobs(
            "mcp", "gaussian-scheetz gaussian-california gaussian-kegg gaussian-madelon binomial-splice"
        ),
        ("skglm", "skein-glm"),
    ),
    "intervals": Suite(
        "Intervals",
        both(
            small_jobs("intervals", "gaussian-madelon"),
            files(
                "responses",
                "joint-wheat joint-cookie",
                task="intervals",
                family="gaussian",
                response=0,
                is_joint=False,
            ),
        ),
        ("hidimstat",),
        cap=200,
    ),
    "large": Suite(
        "One large logistic regression",
        files("problems", LARGE.__contains__, **ONE_SOLVE),
        LOGISTIC_PEERS,
        True,
        ("two threads",),
        cap=20,
    ),
    "small": Suite(
        "One small logistic regression",
        files("problems", lambda name: name not in LARGE, **ONE_SOLVE),
        LOGISTIC_PEERS,
        True,
    ),
    "lasso": Suite(
        "One lasso",
        files("jobs", lambda name: "gaussian" in name, share=0.01, **ONE_SOLVE),
        ("scikit-learn", "celer", "skglm", "adelie"),
        is_tuned=True,
        cap=20,
    ),
    "callable": Suite(
        "A callable with a gradient",
        files("problems", "a9a w8a ijcnn1 madelon rcv1-like real-sim-like", **ONE_SOLVE),
        ("pylbfgs",),
        is_tuned=True,
        ours="farsa by a callable",
        cap=10,
    ),
    "dask": Suite(
        "Dask, against one process",
        files("problems", "covtype mnist real-sim-like", **ONE_SOLVE),
        ("farsa",),
        ours="farsa on Dask",
    ),
}
