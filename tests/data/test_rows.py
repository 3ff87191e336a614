"""What goes with the rows of an objective: labels, strata, times, offsets, and rows without weight."""

import pickle
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from losses import NAMES, SOME_OWN, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from support import classification

import farsa

X, signs = classification(120, 4)
CODES = (signs > 0).astype(int)
ORDERED = {
    "pandas": lambda codes, levels: pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True)),
    "a pandas table": lambda *parts: ORDERED["pandas"](*parts).to_frame(),
    "polars": lambda codes, levels: pl.Series(np.array(levels)[codes], dtype=pl.Enum(levels)),
    "arrow": lambda codes, levels: pa.DictionaryArray.from_arrays(codes, levels, ordered=True),
    "dask": lambda *parts: dd.from_pandas(ORDERED["pandas"](*parts), 2),
}


def solution(objective):
    return farsa.minimize(objective, lam=0.01, l2=0.01, tol=1e-12).x


@pytest.mark.parametrize("make", ORDERED.values(), ids=ORDERED)
def test_an_ordered_outcome_goes_by_its_own_order(make):
    for loss in farsa.Logistic, farsa.SquaredHinge:
        found = solution(loss(X, make(CODES, ["control", "case", "unused"])))
        assert_array_equal(found, solution(loss(X, CODES)))
    codes = CODES + (X[:, 3] > 0)
    model = farsa.Multinomial(X, make(codes, ["low", "mid", "high"]))
    for copy in model, pickle.loads(pickle.dumps(model)):
        assert farsa.minimize(copy, lam=0.1).classes.tolist() == ["low", "mid", "high"]
        assert_array_equal(solution(copy), solution(farsa.Multinomial(X, codes)))


@pytest.mark.parametrize("values", [["no", "yes"], [0, 1]], ids=str)
@pytest.mark.parametrize(
    "make",
    [pa.array, lambda v: pa.chunked_array([v]).dictionary_encode(), pl.Series, pd.Categorical],
    ids=["arrow", "dictionary", "polars", "pandas"],
)
def test_a_null_among_labels_or_strata_is_refused(make, values):
    labels = make([None, *(values[k] for k in CODES[1:])])
    for loss in farsa.Logistic, farsa.Multinomial:
        with pytest.raises(ValueError, match=r"y (contains (None or )?NaN|has a missing value)"):
            loss(X, labels)
    with pytest.raises(ValueError, match=r"strata has a missing value, first at strata\[0\]"):
        farsa.Cox(X, np.arange(120), CODES, strata=labels)


def test_a_column_of_labels_typed_in_two_ways():
    labels = pd.Series(np.resize(["yes", "no", "Yes"], 120))
    with pytest.raises(ValueError, match="y has both 'yes' and 'Yes'"):
        farsa.Multinomial(X, labels)
    with pytest.raises(ValueError, match="strata has both 'yes' and 'Yes'"):
        farsa.Cox(X, np.arange(120), CODES, strata=labels)
    assert len(farsa.Multinomial(X, labels.astype("category")).classes) == 3


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, lambda c: np.c_[c["site"], c["sex"]]])
def test_strata_of_several_columns(make):
    site, sex = np.resize(["p", "q", "r"], 120), np.arange(120) // 60
    found, expected = (
        solution(farsa.Cox(X, np.arange(120) % 17, CODES, strata=strata))
        for strata in (make({"site": site, "sex": sex}), np.char.add(site, sex.astype(str)))
    )
    assert_allclose(found, expected, atol=1e-9)


MINUTES = np.random.default_rng(0).permutation(120)
BERLIN = [
    (datetime(2020, 10, 25, tzinfo=timezone.utc) + timedelta(minutes=int(m))).astimezone(
        ZoneInfo("Europe/Berlin")
    )
    for m in MINUTES
]
DAYS = np.where(MINUTES == 119, np.datetime64("9999-12-31"), np.datetime64("2020-01-02") + MINUTES)


@pytest.mark.parametrize(
    ("time", "start"),
    [
        (BERLIN, None),
        (pd.Series(BERLIN), [datetime(2020, 1, 1, tzinfo=timezone.utc)] * 120),
        (DAYS, np.full(120, np.datetime64("2020-01-01", "ns"))),
        (DAYS.tolist(), pd.Series(pd.Timestamp("2020-01-01"), range(120))),
        (DAYS.astype("M8[s]"), [date(2020, 1, 1)] * 120),
        (pd.to_timedelta(MINUTES + 1, "ns").tolist(), np.zeros(120, "m8[D]")),
    ],
    ids=["the repeated hour", "two zones", "9999 beside nanoseconds", "dates", "seconds", "durations"],
)
def test_times_keep_their_order(time, start):
    assert_allclose(solution(farsa.Cox(X, time, CODES, start)), solution(farsa.Cox(X, MINUTES, CODES)))


def test_messages_name_the_remedy():
    with pytest.raises(ValueError, match=r"swapped: the order is \(time, event\)"):
        farsa.Cox(X, CODES, MINUTES)
    for name in "strata", "start", "offset", "sample_weight":
        with pytest.raises(TypeError, match=rf"{name} must hold .* table\['sex'\]"):
            farsa.Cox(X, MINUTES, CODES, **{name: "sex"})


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
def test_new_rows_need_their_offset(name):
    offset = X[:, :3] if name == "Multinomial" else X[:, 0]
    model = build(name, X, y := responses(name, X[:, 1], np.random.default_rng(0)), offset=offset)
    with pytest.raises(ValueError, match="new rows need theirs: pass offset, or offset=0"):
        model.predict(x := solution(model), X)
    assert_array_equal(model.predict(x, X, offset=0), build(name, X, y).predict(x, X))


@pytest.mark.parametrize("name", [*NAMES, "operator"])
def test_rows_without_weight_may_hold_anything(name):
    wrap, name = (aslinearoperator, "LeastSquares") if name == "operator" else (np.asarray, name)
    y, weights = responses(name, X[:, 1], np.random.default_rng(0)).astype(float), np.arange(120) % 4
    offset, counts = (X[:, :3] if name == "Multinomial" else X[:, 0]).copy(), weights > 0
    y[~counts], offset[~counts] = np.nan, -np.inf
    whole, fewer = (
        build(name, wrap(X[rows]), y[rows], sample_weight=weights[rows], offset=offset[rows], intercept=True)
        for rows in (slice(None), counts)
    )
    assert_allclose(solution(pickle.loads(pickle.dumps(whole))), solution(fewer), atol=1e-5)
    found, expected = (farsa.cross_validate(f, [0.1, 0.03], tol=1e-10).losses for f in (whole, fewer))
    assert_allclose(found, expected, rtol=1e-4)
    if name == "Poisson":
        assert not whole.predict(solution(whole))[~counts].any()
    with pytest.raises(ValueError, match="NaN"):
        build(name, wrap(X), y, sample_weight=np.roll(weights, 1))
