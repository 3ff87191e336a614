"""The freMTPL2 table as it comes, against the minima that glum 3.4.1 finds with gradient_tol=1e-8."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

import farsa

# Half of each model's deviance, which is glum's loss.
HALF_DEVIANCES = {
    "Poisson": lambda y, mean: xlogy(y, y / mean) - y + mean,
    "Gamma": lambda y, mean: np.log(mean / y) + y / mean - 1,
    "Tweedie": lambda y, mean: 2 * (y**0.5 - mean**0.5) ** 2 / mean**0.5,
    "NegativeBinomial": lambda y, mean: xlogy(y, y / mean) - (y + 1) * np.log((y + 1) / (mean + 1)),
}


@pytest.fixture(scope="module")
def models(shared):
    table = pd.read_csv(shared.folder / "other" / "fremtpl2-freq.csv.xz", index_col="IDpol")
    claims = pd.read_csv(shared.folder / "other" / "fremtpl2-sev.csv.xz").groupby("IDpol").ClaimAmount
    amounts, counts = claims.agg(["sum", "size"]).reindex(table.index, fill_value=0).to_numpy(float).T
    numbers, exposure, paid = table.pop("ClaimNb"), table.pop("Exposure"), counts > 0
    return {
        "Poisson": (table, numbers, {"offset": np.log(exposure)}),
        "Gamma": (table[paid], amounts[paid] / counts[paid], {"sample_weight": counts[paid]}),
        "Tweedie": (table, amounts / exposure, {"sample_weight": exposure}),
        "NegativeBinomial": (table, numbers, {"offset": np.log(exposure)}),
    }


@pytest.mark.parametrize(
    ("name", "lam", "least"),
    [
        ("Poisson", 1e-4, 0.1604044193643465),
        ("Gamma", 1e-3, 0.7960046340794286),
        ("Tweedie", 1e-2, 40.290612376115746),
        ("NegativeBinomial", 1e-4, 0.13975336398358565),
    ],
)
def test_a_fit_and_a_path_reach_glums_objective(models, name, lam, least):
    table, y, rows = models[name]
    model = getattr(farsa, name)(table, y, intercept=True, **rows)
    result, path = farsa.minimize(model, lam=lam), farsa.path(model, lam * np.geomspace(10, 1, 20))
    assert result.success and path.success
    for x in result.x, path.coefs[-1]:
        loss = np.average(HALF_DEVIANCES[name](y, model.predict(x)), weights=rows.get("sample_weight"))
        assert loss + lam * abs(x[:-1]).sum() == pytest.approx(least, rel=1e-6)
