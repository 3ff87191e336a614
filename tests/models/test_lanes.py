"""Each model in lanes: values, gradients, Hessians and the minorants that proofs rest on."""

import numpy as np
import pytest
from losses import NAMES, Twin, build, responses
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import LAYOUTS, classification

import farsa
from farsa._kernels.panel import LANES

pytestmark = pytest.mark.usefixtures("in_place")
X = classification(70, 5)[0]
TAME = [name for name in NAMES if name not in ("Huber", "SquaredHinge")]


def opened(name, layout="F"):
    """A model's evaluator, its twin in the same coordinates, a working set, and points on that."""
    random = np.random.default_rng(0)
    y, offset = (
        responses(name, X[:, 0], random),
        random.normal(size=(70, 3) if name == "Multinomial" else 70) / 3,
    )
    options = {"sample_weight": np.r_[1, 1, 1, np.arange(67) % 3], "offset": offset, "intercept": True}
    evaluator = build(name, LAYOUTS[layout](X), y, **options)._open(1)[0]
    centres = evaluator.design.centres
    twin = Twin(name, X if centres is None else X - centres, y, **options)
    working = np.delete(np.arange(twin.size), 1)
    evaluator.focus(working)

    def on_working(x):
        value, gradient = twin(np.insert(x, 1, 0))
        return value, gradient[working]

    return evaluator, twin, on_working, random.normal(size=(len(working), LANES)) / 10


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_values_and_gradients(name, layout):
    evaluator, twin, _, points = opened(name, layout)
    values, gradients = zip(*(twin(np.insert(x, 1, 0)) for x in points.T), strict=True)
    assert_allclose(evaluator.values(points), values, rtol=1e-13)
    assert_allclose(evaluator.evaluate(points)[0], values, rtol=1e-13)
    assert_allclose(evaluator.gradient(evaluator.evaluate(points)[1], None).T, gradients, atol=1e-13)


@pytest.mark.parametrize("name", TAME)
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
def test_hessians(name, layout):
    evaluator, _, f, points = opened(name, layout)
    x = points[:, 0].copy()
    expected = np.array([f(x + move)[1] - f(x - move)[1] for move in 1e-5 * np.eye(len(x))]) / 2e-5
    hessian = evaluator.hessian(x, None)
    found, differences = hessian.matrix(np.inf), points - points[-3:].mean(axis=0) * (name == "Multinomial")
    assert_allclose(found @ differences, expected @ differences, atol=1e-8)
    assert_allclose(hessian.operator().lane_products(points), found @ points, atol=1e-12)
    magnitudes = evaluator.magnitudes[[0, 2, 3, 4]]
    peak = hessian.deficit_ratios(points, points)[1]
    assert (expected.diagonal()[:4] <= (1 + 1e-8) * peak * magnitudes**2).all()


@pytest.mark.parametrize("name", [name for name in TAME if name != "LeastSquares"])
def test_a_tilted_tangent_sinks_by_no_more_than_its_deficit(name):
    """The Hessian is taken elsewhere. SciPy finds how far f dips below the tilted tangent."""
    evaluator, _, f, points = opened(name)
    hessian = evaluator.hessian(there := points[:, 0] * 2, None)
    H, steps = hessian.matrix(np.inf), points[::-1] * np.geomspace(0.01, 5, LANES)
    if name == "Multinomial":
        steps[-3:] -= steps[-3:].mean(axis=0)
    ratios = hessian.deficit_ratios(points - there[:, None], steps)[0]
    assert ratios[0] < np.inf == ratios[-1]
    if closer := hessian.close_ratios(points - there[:, None], steps, np.inf):
        assert closer[0] < ratios[0]
    assert bool(closer) != name.startswith("Cox")
    for x, d, ratio in [
        *zip(points.T, steps.T, ratios, strict=True),
        *zip(points.T, steps.T, closer, strict=False),
    ]:
        if ratio < np.inf:
            value, slope = f(x)[0], f(x)[1] + H @ d
            tilted = lambda y, x=x, slope=slope: (f(y)[0] - slope @ (y - x), f(y)[1] - slope)  # noqa: E731
            dip = value - minimize(tilted, x, jac=True, method="BFGS", tol=1e-12).fun
            assert ratio * (d @ H @ d) / 100 < dip <= ratio * (d @ H @ d)


def test_columns_of_a_dense_hessian():
    X, y = classification(300, 99, density=1)
    hessian = (
        build("Logistic", LAYOUTS["F"](X), y, intercept=True)
        ._open(2)[0]
        .hessian(np.linspace(-0.1, 0.1, 100), None)
    )
    units = np.eye(100)[:, 1:25:3].copy()
    assert_allclose(hessian.operator().lane_products(units), hessian.matrix(np.inf) @ units, atol=1e-12)


def test_deficits_go_by_the_rate_of_the_curvature():
    random = np.random.default_rng(0)
    X, (drifts, steps) = random.normal(size=(50, 4)), random.normal(size=(2, 4, 3)) / 50
    evaluator = farsa.Logistic(X, X[:, 0] > 0)._open(1)[0]
    hessian = evaluator.hessian(np.zeros(4), None)
    doubled = hessian.deficit_ratios(2 * drifts, 2 * steps)[0]
    assert (np.array(doubled) > hessian.deficit_ratios(drifts, steps)[0]).all()
    evaluator.curvature_rate = 2
    assert hessian.deficit_ratios(drifts, steps)[0] == doubled
