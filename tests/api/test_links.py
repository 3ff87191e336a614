"""R's families as a user's losses, against the values that links.R has stored in links.json."""

import json
import sys
from pathlib import Path

import numpy as np
import own_losses
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import farsa

random = np.random.RandomState(1)  # Its stream never changes.
X = (random.uniform(-1.5, 1.5, size=(400, 6)) + 0.5) * [1, 2, 0.5, 1, 3, 1]
SIGNAL = X @ [0.5, -0.3, 0.6, 0.2, 0, 0]
ROWS = pd.DataFrame(X).assign(
    binary=1 * (random.normal(size=400) < SIGNAL),
    amount=random.wald((1 + SIGNAL / 4) ** -0.5, 10),
    w=random.lognormal(0, 0.5, 400),
)
FAMILIES = {
    "probit": ("binary", [0.1, 0.03, 0.005]),
    "cloglog": ("binary", [0.1, 0.03, 0.005]),
    "inverse_gaussian": ("amount", [0.02, 0.006, 0.001]),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_agrees_with_glm_and_glmnet(name):
    (column, lams), options = (
        FAMILIES[name],
        {"sample_weight": ROWS.w, "intercept": True, "standardize": True},
    )
    plain, *penalized = json.loads(Path(__file__).with_name("links.json").read_text())[name]
    model = farsa.RowLoss(X, ROWS[column], getattr(own_losses, name), **options)
    assert_allclose(farsa.minimize(model, lam=0, tol=1e-13).x, plain, atol=2e-6)
    found = farsa.path(model, np.append(lams, np.geomspace(lams[0], lams[-1], 30)), tol=1e-12)
    assert found.success
    assert_allclose(found.coefs[:3], penalized, atol=2e-5)
    assert ((found.coefs[:3] == 0) == np.equal(penalized, 0)).all()


if __name__ == "__main__":
    ROWS.to_csv(sys.argv[1], index=False)
