"""Stability selection. benchmarks/simulations.py has larger simulations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from losses import build, responses
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import farsa


def draw(seed, name="LeastSquares", effect=1.0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(200, 200)) + random.normal(size=(200, 1)) / 2
    return X, responses(name, effect * X[:, :3] @ [1.5, -1.5, 1.5], random)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Cox", "Huber"])
def test_strong_effects_are_found(name):
    found = farsa.stability(build(name, *draw(0, name), intercept=True), 10, pairs=15)
    assert found.success and 5 < found.mean_selected <= 10
    assert_array_equal(pickle.loads(pickle.dumps(found)).selected(false=0.2), [0, 1, 2])


def test_the_bound_holds_on_noise():
    models = (farsa.LeastSquares(*draw(seed, effect=0), intercept=True) for seed in range(12))
    counts = [len(farsa.stability(model, 12, pairs=20).selected()) for model in models]
    assert np.mean(counts) < 1


def test_the_bound_holds_beside_neighbours_that_are_much_alike():
    counts = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        X = lfilter([0.19**0.5], [1, -0.9], random.normal(size=(200, 500)))
        model = farsa.LeastSquares(X, X[:, 50::100].sum(axis=1) + random.normal(size=200), intercept=True)
        chosen = farsa.stability(model, pairs=20).selected()
        counts.append(np.bincount(chosen % 100 == 50, minlength=2))
    false, true = np.mean(counts, axis=0)
    assert false < 1 and true > 4


def test_thresholds_are_those_of_the_paper():
    """By hand, with a share of 0.04: the bound is 0.8 times the factor of Theorem 1, or from 0.9 on of 2."""
    found = farsa.StabilityResult(candidates=np.arange(500), mean_selected=20.0, pairs=50)
    assert [found.threshold(false) for false in (2.05, 1, 0.2, 0.05, 0.01)] == [0.7, 0.9, 0.95, 1.0, np.inf]
    found.update(candidates=np.arange(30))  # Too large a share for that theorem: 13.3 / (2 * level - 1).
    assert found.threshold(20.1) == 0.84
    with pytest.raises(ValueError, match="smaller max_nonzero"):
        found.selected()


def test_frequencies_are_those_of_complementary_and_even_halves(monkeypatch):
    X, y = draw(0)
    y, halves, plain = y > np.quantile(y, 0.9), [], farsa.Logistic._on_rows
    monkeypatch.setattr(
        farsa.Logistic, "_on_rows", lambda self, counts: halves.append(counts > 0) or plain(self, counts)
    )
    found = farsa.stability(farsa.Logistic(X, y, intercept=True, standardize=True), 6, pairs=3, n_threads=1)
    assert all((a ^ b).all() for a, b in zip(halves[::2], halves[1::2], strict=True))
    assert [(half.sum(), y[half].sum()) for half in halves] == [(100, 10)] * 6
    models = (farsa.Logistic(X[half], y[half], intercept=True, standardize=True) for half in halves)
    assert_allclose(
        found.frequencies,
        np.mean([farsa.path(m, max_nonzero=6, min_ratio=1e-3).coef[-1] != 0 for m in models], axis=0),
    )


def test_seeds_and_threads():
    model = farsa.LeastSquares(*draw(0))
    one, two, other = (
        farsa.stability(model, 8, pairs=4, **own).frequencies
        for own in ({"n_threads": 1}, {"n_threads": 2}, {"seed": 1})
    )
    assert_array_equal(one, two)
    assert (one != other).any()


def test_groups_free_columns_and_the_plot():
    X, y = draw(0)
    table = pd.DataFrame(X[:, 2:60]).add_prefix("g").assign(dose=pd.qcut(X[:, 0], 4), age=X[:, 1], same=1.0)
    model = farsa.LeastSquares(table, y, intercept=True, standardize=True)
    found = farsa.stability(
        model, 5, pairs=10, groups="columns", penalty_factor={"age": 0}, row_groups=np.arange(200) // 2
    )
    assert list(found.names) == list(table) and len(found.candidates) == 59 and found.frequencies[-2] == 1
    assert list(found.names[found.selected(0.2)]) == ["g0", "dose"] and "dose" in repr(found)
    ax = farsa.plot.stability(found, 0.2, n_labels=2, ax=Figure().subplots())
    assert {label.get_text() for label in ax.get_yticklabels()} == {"g0", "dose"}
    assert ax.lines[1].get_xdata()[0] == found.threshold(0.2)


def test_classes_and_refusals():
    X, y = draw(0, "Multinomial")
    found = farsa.stability(farsa.Multinomial(X, y, intercept=True), 10, pairs=5)
    assert found.frequencies.shape == (600,) and found.names[found.selected(0.1)[0]] == "column 0, class 0.0"
    with pytest.raises(TypeError, match="rows to split"):
        farsa.stability(farsa.Quadratic(np.eye(2), np.ones(2)))
    with pytest.raises(ValueError, match="several responses"):
        farsa.stability(farsa.LeastSquares(X, X[:, :2]))
    with pytest.raises(ValueError, match="nothing to select"):
        farsa.stability(farsa.LeastSquares(X, y), penalty_factor=0)
