"""X and its vectors from one lazy Dask frame, without a cluster. Each run of a shuffle has its own order."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shuffles import FRAME, SHUFFLES, lazy

import farsa

each_shuffle = pytest.mark.parametrize("shuffle", SHUFFLES.values(), ids=SHUFFLES)


def objectives(rows):
    X, options = rows[["a", "b", "kind"]], {"sample_weight": rows.w * 2, "offset": rows.o}
    yield farsa.LeastSquares(X, rows.y, **options)
    yield farsa.Logistic(X, rows.y > 0, **options)
    yield farsa.Cox(X, rows.y, rows.w > 0.7, rows.y - 3, rows[["kind"]], **options)


@each_shuffle
def test_each_row_keeps_what_goes_with_it(shuffle):
    for pair in zip(objectives(shuffle(lazy())), objectives(FRAME), strict=True):
        found, expected = (farsa.minimize(model, lam=0.01, tol=1e-12) for model in pair)
        assert_allclose(found.x, expected.x, atol=1e-5)
        assert found.feature_names.tolist() == ["a", "b", "kind[3]", "kind[1]", "kind[2]"]


@each_shuffle
def test_a_prediction_keeps_each_row_with_its_offset(shuffle):
    model, rows = farsa.LeastSquares(FRAME[["a", "b"]], FRAME.y), shuffle(lazy())
    assert_allclose(model.predict([1, 0], rows[["b", "a"]], offset=-rows.a), 0, atol=1e-15)


@each_shuffle
def test_arrays_with_shuffles_of_their_own_are_refused(shuffle):
    rows = shuffle(lazy())
    for X in rows[["a", "b"]], rows[["a", "b"]].values:
        with pytest.raises(ValueError, match=r"would not stay with those of .* persist\(\)"):
            farsa.LeastSquares(X, rows.y.values)
    rows = rows.persist()
    found = farsa.minimize(farsa.LeastSquares(rows[["a", "b"]].values, (rows.y - rows.o).values), lam=1e-3)
    assert_allclose(found.x, [2, -1], atol=0.05)


def test_text_in_a_frame_is_levels():
    rows = dd.from_pandas(pd.DataFrame({"ward": np.resize(["east", "west"], 10)}), 2)
    assert farsa.minimize(farsa.LeastSquares(rows, np.arange(10) % 2), lam=0).x.round(6).tolist() == [0, 1]


@each_shuffle
def test_a_shuffled_frame_is_not_paired_with_rows_that_were_computed_apart(shuffle):
    rows = shuffle(lazy())
    for X, y in (rows[["a"]], rows.y.compute()), (rows[["a"]].compute().to_numpy(), rows.y):
        with pytest.raises(ValueError, match=r"would not stay with those of [Xy]\. Call persist"):
            farsa.LeastSquares(X, y)
    with pytest.raises(ValueError, match="folds comes from a Dask frame that is shuffled"):
        farsa.cross_validate(farsa.LeastSquares(rows[["a"]], rows.y), folds=rows.kind.cat.codes)
    found, expected = (
        farsa.cross_validate(
            farsa.LeastSquares(frame[["a"]], frame.y), [0.1], folds=frame.kind.cat.codes
        ).losses
        for frame in (rows.persist(), FRAME)
    )
    assert_allclose(found, expected)
