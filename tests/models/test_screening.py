"""Bounds on the slopes of columns that are not read, against NumPy's gradients."""

import numpy as np
import pytest
from losses import Twin, build, responses
from numpy.testing import assert_allclose
from support import LAYOUTS, classification

from farsa._kernels.panel import LANES
from farsa._models import screening

pytestmark = pytest.mark.usefixtures("in_place")


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Poisson", "Multinomial", "Cox", "CoxEfron"])
@pytest.mark.parametrize("layout", ["F", "csc"])
@pytest.mark.parametrize("weighted", [False, True])
def test_bounds_hold_along_a_walk_and_stay_near_the_slopes(name, layout, weighted, monkeypatch):
    """With eight rows, some of the columns are nearly parallel to a remainder: that makes a bound tight."""
    monkeypatch.setattr(screening, "L2_ENTRIES", 0)
    random, X = np.random.default_rng(0), classification(8, 400, density=1)[0] + 1
    y, options = responses(name, X[:, 0] - 1, random), {"intercept": True}
    options["sample_weight"] = np.r_[1, 1, 1, 0, 1e-3, 2, 5, 1] if weighted else None
    evaluator = build(name, LAYOUTS[layout](X), y, **options)._open(1)[0]
    centres = evaluator.design.centres
    twin = Twin(name, X if centres is None else X - centres, y, **options)
    count = twin.n_coefficients
    evaluator.focus(working := np.r_[0:5, count : twin.size])
    x, lams = np.zeros(twin.size), np.linspace(2, 1.99, 5)

    for turn in range(6):
        points = np.zeros((twin.size, LANES))
        points[working] = x[working, None] + random.normal(size=(len(working), LANES)) / 300
        values, state = evaluator.evaluate(points[working])
        bounds = evaluator.slope_bounds(state, lams)
        expected, gradients = map(np.array, zip(*map(twin, points.T), strict=True))
        slopes = (abs(gradients[:5]) / lams[:, None]).max(axis=0)
        assert_allclose(values, expected, rtol=1e-12)
        assert (slopes <= bounds).all()
        if turn:
            assert bounds[:count].mean() < 1.5 * slopes[:count].mean()
            assert (slopes / bounds).max() > 0.95
        read = np.union1d(working, np.arange(turn, count, 1 + turn))
        assert_allclose(evaluator.gradient(state, read), gradients.T[read], atol=1e-12)
        x = points[:, 0]
