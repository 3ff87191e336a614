"""Race farsa against glum on the freMTPL2 table, and measure the memory that many levels take.

    python benchmarks/insurance.py FOLDER

FOLDER holds fremtpl2-freq.csv.xz and fremtpl2-sev.csv.xz. docs/performance-jobs.md has the method.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import glum
import numpy as np
import pandas as pd
import report
import tabmat
from alone import peak_bytes
from machine import describe
from threadpoolctl import threadpool_limits

import farsa

FACTORS = ["Area", "VehBrand", "VehGas", "Region"]
# A path ends at this share of lam_max. A single fit is at its last value but a quarter.
MIN_RATIO, SINGLE = 1e-4, 74
# The solvers take turns for so many seconds, and at least twice.
TURNS_TIME = 3


class Model(NamedTuple):
    label: str
    loss: Callable[..., Any]
    family: Any  # glum's
    table: pd.DataFrame
    y: Any
    rows: dict[str, Any]  # `sample_weight` or `offset`

    def objective(self) -> Any:
        return self.loss(self.table, self.y, intercept=True, **self.rows)


def models(folder: Path) -> Iterator[Model]:
    policies = pd.read_csv(folder / "fremtpl2-freq.csv.xz", index_col="IDpol")
    claims = pd.read_csv(folder / "fremtpl2-sev.csv.xz").groupby("IDpol").ClaimAmount.agg(["sum", "size"])
    amounts, counts = claims.reindex(policies.index, fill_value=0).to_numpy(float).T
    numbers, exposure = policies.pop("ClaimNb").to_numpy(float), policies.pop("Exposure").to_numpy()
    table = policies.astype(dict.fromkeys(FACTORS, "category")).assign(Density=np.log(policies.Density))
    offset, paid = {"offset": np.log(exposure)}, counts > 0
    yield Model("frequency, Poisson", farsa.Poisson, "poisson", table, numbers, offset)
    severity = amounts[paid] / counts[paid], {"sample_weight": counts[paid]}
    yield Model("severity, gamma", farsa.Gamma, "gamma", table[paid], *severity)
    premium = amounts / exposure, {"sample_weight": exposure}
    yield Model("pure premium, Tweedie", farsa.Tweedie, glum.TweedieDistribution(1.5), table, *premium)
    family = glum.NegativeBinomialDistribution(1)
    yield Model("frequency, negative binomial", farsa.NegativeBinomial, family, table, numbers, offset)


def by_farsa(model: Model, lams: Any) -> Any:
    if len(lams) == 1:
        return farsa.minimize(model.objective(), lam=float(lams[0]), n_threads=1).x[None]
    return farsa.path(model.objective(), lams, n_threads=1).coefs


def by_glum(model: Model, matrix: Any, lams: Any) -> Any:
    alpha = {"alpha": lams[0]} if len(lams) == 1 else {"alpha": list(lams), "alpha_search": True}
    fit = glum.GeneralizedLinearRegressor(family=model.family, link="log", l1_ratio=1, **alpha)
    fit.fit(matrix, model.y, **model.rows)
    return (
        np.append(fit.coef_, fit.intercept_)[None]
        if len(lams) == 1
        else np.c_[fit.coef_path_, fit.intercept_path_]
    )


def glums_objective(model: Model, matrix: Any, lam: float, x: Any) -> float:
    """Half the mean deviance by glum's own code, and the penalty."""
    family = glum.GeneralizedLinearRegressor(family=model.family).family_instance
    means = np.exp(matrix.matvec(x[:-1]) + x[-1] + model.rows.get("offset", 0))
    weights = model.rows.get("sample_weight", np.ones(len(means)))
    return float(
        family.deviance(model.y, means, sample_weight=weights / weights.sum()) / 2 + lam * abs(x[:-1]).sum()
    )


def race(model: Model, lams: Any) -> dict[str, Any]:
    matrix = tabmat.from_df(model.table, cat_threshold=1)
    solvers = {"farsa": partial(by_farsa, model, lams), "glum": partial(by_glum, model, matrix, lams)}
    seconds: dict[str, list[float]] = {name: [] for name in solvers}
    points = {}
    while len(seconds["glum"]) < 2 or sum(seconds["glum"]) < TURNS_TIME:
        for name, solve in solvers.items():
            start = time.perf_counter()
            points[name] = solve()
            seconds[name].append(time.perf_counter() - start)
    values = np.array([list(map(partial(glums_objective, model, matrix), lams, x)) for x in points.values()])
    errors = (values / values.min(axis=0) - 1).max(axis=1)
    return {
        name: {"seconds": min(seconds[name]), "error": error}
        for name, error in zip(solvers, errors, strict=True)
    }


def many_levels(share: float) -> dict[str, Any]:
    """Counts that depend on a tenth of the levels of four columns, at this share of lam_max."""
    random = np.random.default_rng(0)
    codes = random.integers(20_000, size=(4, 500_000))
    effects = random.normal(0, 0.5, (4, 20_000)) * (random.random((4, 20_000)) < 0.1)
    y = random.poisson(np.exp(np.take_along_axis(effects, codes, axis=1).sum(axis=0))).astype(float)
    levels = [f"level {k}" for k in range(20_000)]
    table = pd.DataFrame(
        {name: pd.Categorical.from_codes(row, levels) for name, row in zip("abcd", codes, strict=True)}
    )
    lam, row = share * farsa.lam_max(farsa.Poisson(table, y, intercept=True)), {"label": share}

    def fit() -> None:
        start, result = (
            time.perf_counter(),
            farsa.minimize(farsa.Poisson(table, y, intercept=True), lam=lam, n_threads=1),
        )
        assert result.success
        row.update(seconds=time.perf_counter() - start, support=int(np.count_nonzero(result.coef)))

    size = peak_bytes(fit)
    return row | {"bytes": size}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("build/results.json"))
    arguments = parser.parse_args()

    output = arguments.output
    results = report.load(output)
    results |= {"insurance_machine": describe(["glum", "tabmat", "pandas"]), "insurance": []}
    with threadpool_limits(1):
        results["levels"] = [many_levels(share) for share in (0.3, 0.1, 0.03, 0.001)]
        for model in models(arguments.folder):
            lams = farsa.lam_max(model.objective()) * np.geomspace(1, MIN_RATIO, 100)
            row = {"label": model.label, "fit": race(model, lams[[SINGLE]]), "path": race(model, lams)}
            results["insurance"].append(row)
    report.save(results, output)
    print(*(report.section(name, results) for name in ("insurance", "levels")), sep="\n\n")


if __name__ == "__main__":
    main()
