"""Tables of effects, and their plots."""

import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import farsa

random = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": random.normal(60, 10, 3000),
        "noise": random.normal(size=3000),
        "smokes": random.choice(["no", "yes"], 3000),
        "site": pd.Categorical(random.choice(["a", "b", "c"], 3000), ["unused", "a", "b", "c"]),
    }
)
MARGINS = (
    (TABLE.age - 60) / 20
    + (TABLE.smokes == "yes")
    + TABLE.site.map({"a": -1.0, "b": 0.0, "c": 1.0}).astype(float)
)
EVENT = random.logistic(size=3000) < MARGINS
MODEL = farsa.Logistic(TABLE, EVENT, intercept=True, standardize=True)


def odds(result, **values):
    row = {"age": 0.0, "noise": 0.0, "smokes": "no"} | values
    return (chance := MODEL.predict(result.x, pd.DataFrame([row]))[0]) / (1 - chance)


@pytest.mark.parametrize(
    ("penalty", "base"),
    [({"lam": 0.02}, "b"), ({"lam": 0.02, "l2": 0.01}, "b"), ({"lam": 0.0, "l2": 0.01}, "a")],
)
def test_ratios_are_those_of_the_predictions(penalty, base):
    found = (result := farsa.minimize(MODEL, **penalty)).summary(exponentiate=True)
    frame = pd.DataFrame(found.to_dict()).set_index("names").drop("noise", errors="ignore")
    assert list(frame) == ["against", "estimate"] and found.standard_error is None
    others = sorted(set("abc") - {base})
    assert list(frame.index) == ["age", "smokes[yes]", *(f"site[{level}]" for level in others)]
    assert list(frame.against) == ["", "no", base, base]
    changes = [{"age": 1.0}, {"smokes": "yes"}, *({"site": level} for level in others)]
    assert_allclose(
        frame.estimate * found.intercept, [odds(result, **{"site": base} | own) for own in changes]
    )
    assert found.intercept == pytest.approx(odds(result, site=base))


def test_the_printed_table():
    table = pd.DataFrame({"kind": list("aabbcc"), "size": [0.0, 1] * 3})
    result = farsa.minimize(farsa.LeastSquares(table, [1, 3, 1, 3, 6, 8], intercept=True), lam=1e-7)
    assert repr(result.summary()).splitlines() == [
        "         against  estimate",
        "kind[c]  a, b            5",
        "size                     2",
        "intercept: 1",
    ]
    assert (
        repr(farsa.minimize(farsa.LeastSquares(table, np.arange(6)), lam=9).summary())
        == "No effect is selected."
    )
    long = farsa.minimize(farsa.Quadratic(np.eye(100), np.ones(100)), lam=0.5).summary()
    assert len(long) == 100 and len(repr(long).splitlines()) == 62 and "(40 more)" in repr(long)


def test_names_stay_text():
    names = ["<script>alert(1)</script>", "a & b", "$x^$", "_y", "two\nlines"]
    X = random.normal(size=(50, 5))
    found = farsa.minimize(
        farsa.LeastSquares(pd.DataFrame(X, columns=names), X.sum(axis=1)), lam=0.01
    ).summary()
    cells = [row[0].text for row in ElementTree.fromstring(found._repr_html_()).iter("tr")]
    assert cells[1:] == [*names[:4], repr(names[4])] and len(repr(found).splitlines()) == 6
    ax = farsa.plot.effects(found, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [label.get_text() for label in ax.get_yticklabels()] == names


def test_classes_and_responses_are_named():
    X = random.normal(size=(300, 3))
    found = farsa.minimize(farsa.Multinomial(X, np.array(list("pqr"))[X.argmax(axis=1)]), lam=0.2).summary()
    assert list(found.names) == [f"column {k}, class {label}" for k, label in enumerate("pqr")]
    found = farsa.minimize(farsa.LeastSquares(X, X[:, [2, 0]]), lam=0.5).summary()
    assert list(pickle.loads(pickle.dumps(found)).names) == ["column 2, response 0", "column 0, response 1"]


def test_the_plot_shows_the_surest_intervals():
    found = farsa.intervals(MODEL).exponentiated()
    ax = farsa.plot.effects(found, n_labels=4, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "age",
        "smokes[yes] vs no",
        "site[b] vs a",
        "site[c] vs a",
    ]
    assert_array_equal(
        np.array(ax.collections[0].get_segments())[:, :, 0], np.c_[found.lower, found.upper][[0, 2, 3, 4]]
    )
    assert ax.get_xscale() == "log"
    with pytest.raises(ValueError, match="ratios already"):
        found.exponentiated()


def test_effects_are_measured_from_the_levels_that_are_asked_for():
    result = farsa.minimize(MODEL, lam=0.02)
    found = result.summary(True, against=["site[a]", "smokes[yes]"])
    ratios, base = dict(zip(found.names, found.estimate, strict=True)), odds(result, site="a", smokes="yes")
    assert found.against.tolist() == ["", "yes", "a", "a"]
    assert ratios["site[c]"] == pytest.approx(odds(result, site="c", smokes="yes") / base)
    assert ratios["smokes[no]"] == pytest.approx(odds(result, site="a") / base)
    assert found.intercept == pytest.approx(base)
    for against, words in ("site[unused]", "with rows"), (["site[a]", "site[b]"], "the same column"):
        with pytest.raises(ValueError, match=words):
            result.summary(against=against)


def test_a_cox_model_has_no_intercept_whatever_its_levels_are_measured_from():
    y = np.c_[np.random.default_rng(1).exponential(np.exp(-MARGINS)), np.ones(3000)]
    result = farsa.minimize(farsa.Cox(TABLE, *y.T), lam=0.01, groups="columns")
    fitted = farsa.estimators.CoxRegression(0.01, feature_groups="columns").fit(TABLE, y)
    for found in result.summary(True), fitted.summary(True), fitted.summary(True, against="site[c]"):
        assert found.intercept == 1 and "intercept" not in repr(found)


def test_a_ratio_near_one_shows_its_effect():
    result = farsa.minimize(farsa.Logistic(1e4 * TABLE[["age"]], EVENT, intercept=True), lam=1.0)
    shown = float(repr(result.summary(exponentiate=True)).split()[2])
    assert np.log(shown) == pytest.approx(result.coef[0], rel=0.05)


def test_a_result_is_not_taken_for_its_x():
    with pytest.raises(TypeError, match=r"result\.x"):
        MODEL.predict(farsa.minimize(MODEL, lam=0.02))
