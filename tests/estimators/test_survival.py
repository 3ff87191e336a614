"""The Cox estimators on real data, against R's survival and glmnet. survival.R made survival.json."""

import functools
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import farsa
from farsa.estimators import CoxRegression

LAMS = np.geomspace(1e-2, 1e-4, 5)
CASES = [(name, ties) for name in ("oldmort", "hdfail", "nafld-intervals") for ties in ("breslow", "efron")]


@functools.cache
def study(folder, name):
    """X of full rank; time, event, and start or strata; and the rows and the times of some curves."""
    if name == "nafld-intervals":
        with np.load(folder / "other" / f"{name}.npz") as stored:
            X, rows = (
                pd.DataFrame(stored["X"]),
                pd.DataFrame({key: stored[key] for key in ("time", "event", "start")}),
            )
        pivots = abs(np.linalg.qr(X - X.mean(), "r").diagonal())
        X = X.loc[:, pivots > 1e-9 * pivots.max()]
    elif name == "oldmort":
        table = pd.read_csv(folder / "other" / f"{name}.csv.xz")
        rows = pd.DataFrame({"time": table.exit, "event": table.event, "start": table.enter})
        X = pd.get_dummies(table.iloc[:, 4:], drop_first=True, dtype=float)
    else:
        table = pd.read_csv(folder / "other" / f"{name}.csv.xz")
        rows, X = (
            pd.DataFrame({"time": table.time, "event": table.status, "strata": table.model}),
            table.iloc[:, 3:],
        )
    events = np.flatnonzero(rows.event)
    return (
        X,
        rows,
        events[:: len(events) // 3],
        np.quantile(rows.time[events], [0.05, 0.3, 0.7, 1], method="lower"),
    )


def by_r(name, ties):
    return json.loads(Path(__file__).with_name("survival.json").read_text())[f"{name}, {ties}"]


@pytest.mark.parametrize(("name", "ties"), CASES[:-1])  # The last study is slow, so it gets one kind of ties.
def test_without_a_penalty_it_is_coxph(shared, name, ties):
    (X, rows, shown, times), expected = study(shared.folder, name), by_r(name, ties)
    y, more = rows[["time", "event"]], dict(rows.iloc[:, 2:].items())
    sizes = np.diag(X.std())
    if name == "nafld-intervals":  # Two columns differ in one censored row, so only their sum is finite.
        sizes[4, 9], sizes[9, 9] = sizes[4, 4], 0
    for tol, error in (None, 2e-3), (1e-6, 2e-6):
        model = CoxRegression(0, ties=ties, tol=tol).fit(X, y, **more)
        assert_allclose(sizes @ model.coef_, sizes @ expected["coef"], atol=error)
    assert model.score(X, y, **more) == pytest.approx(expected["concordance"], abs=1e-6)
    curves = model.predict_survival(X.iloc[shown], times, rows.strata[shown] if "strata" in rows else None)
    ends = rows.time.groupby(rows.get("strata", 0 * rows.time)).transform("max")[shown].to_numpy()
    known = np.where(times <= ends[:, None], np.reshape(expected["curves"], curves.shape), np.nan)
    assert_allclose(curves, known, atol=1e-6)  # R was asked to extend its curves.


@pytest.mark.parametrize(("name", "ties"), CASES)
def test_a_path_has_glmnets_objective(shared, name, ties):
    X, rows = study(shared.folder, name)[:2]
    found = farsa.path(farsa.Cox(X / X.std(), **rows, ties=ties), LAMS)
    assert found.success
    assert_allclose(found.funs, by_r(name, ties)["glmnet"], rtol=1e-6)


if __name__ == "__main__":
    for name in dict(CASES):
        X, rows, shown, times = study(Path(os.environ["FARSA_DATA"]), name)
        parts = {
            "X": X,
            "rows": rows,
            "shown": {"row": shown},
            "times": {"time": times},
            "lams": {"lam": LAMS},
        }
        for part, columns in parts.items():
            pd.DataFrame(columns).to_csv(Path(sys.argv[1], f"{name}-{part}.csv"), index=False)
