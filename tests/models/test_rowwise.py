import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import LAYOUTS, classification, logistic_gradient, logistic_value

from farsa._data.inputs import as_matrix
from farsa._data.panels import Panels
from farsa._kernels.rowwise import CompiledLoss

pytestmark = pytest.mark.usefixtures("in_place")


def value_at(loss, z):
    return loss.evaluate(Panels(as_matrix(np.c_[z]), 1).all, np.ones(1), None, False)[0]


def test_logistic_is_accurate_to_rounding_error_over_its_range():
    z = np.concatenate([np.linspace(-490, 490, 2001), np.geomspace(1e-18, 5, 300), [0]])
    ones = np.ones(len(z))
    loss = CompiledLoss("logistic", 0, ones, ones, None, 1)
    assert_allclose(loss.derivative(z, 1), -expit(-z), rtol=2e-15)
    assert_allclose(loss.derivative(z, 2), expit(z) * expit(-z), rtol=2e-15)
    one = CompiledLoss("logistic", 0, ones[:1], None, None, 1)
    values = [value_at(one, [t]) for t in z]
    assert_allclose(values, np.logaddexp(0, -z), rtol=2e-15)


def test_logistic_at_huge_margins():
    z, y = np.array([-1e300, -1e4, 1e4, 1e300]), np.ones(4)
    loss = CompiledLoss("logistic", 0, y, y, None, 1)
    assert value_at(loss, z) == 1e300
    assert loss.derivative(z, 1).tolist() == [-1, -1, 0, 0]
    assert not loss.derivative(z, 2).any()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n_threads", [1, 2])
def test_one_pass_gives_value_gradient_and_margins(layout, n_threads):
    X, y = classification(30_001, 9)
    view, x = Panels(as_matrix(LAYOUTS[layout](X)), n_threads).all, np.linspace(-1, 1, 9)
    loss = CompiledLoss("logistic", 0, y, None, None, n_threads)
    value, margins, _, gradient = loss.evaluate(view, x, view, False)
    assert value == pytest.approx(logistic_value(X, y, x), rel=1e-14)
    assert_allclose(gradient, logistic_gradient(X, y, x), atol=1e-15)
    assert_allclose(margins, X @ x, atol=1e-14)


@pytest.mark.parametrize("length", [1e-3, 0.3, 30])
def test_minorant_lies_below_the_function(length):
    X, y = classification(700, 4)
    random = np.random.default_rng(0)
    view, x, d = (
        Panels(as_matrix(X), 1).all,
        random.standard_normal(4),
        length * random.standard_normal(4),
    )
    loss = CompiledLoss("logistic", 0, y, None, None, 1)
    value, margins, _, gradient = loss.evaluate(view, x, view, False)
    weights = loss.derivative(margins, 2)
    deficit, tilt = loss.minorant(view, margins, weights, d, None)
    for step in np.linspace(-1, 3, 41):
        assert logistic_value(X, y, x + step * d) >= value - deficit + step * (gradient + tilt) @ d
    if length < 0.01:
        assert_allclose(tilt, X.T @ (weights * (X @ d)), rtol=1e-10)
        assert deficit < 1.2 * tilt @ d
