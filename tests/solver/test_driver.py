"""What the convergence proof asks of each iteration, for each way of solving the subproblem."""

import numpy as np
import pytest
from support import LAYOUTS, classification, logistic_gradient, logistic_value, violation

import farsa
from farsa._solver.default import DefaultVariant
from farsa._solver.paper import PaperVariant

pytestmark = pytest.mark.usefixtures("in_place")

SOLVERS = ["auto", "cg", "cd", "direct"]
ALL_OPTIONS = [farsa.Options(subproblem=name) for name in SOLVERS] + [farsa.Options.paper()]


@pytest.mark.parametrize("options", ALL_OPTIONS, ids=[*SOLVERS, "paper"])
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("shape", [(300, 20), (60, 400), (20_000, 12)], ids=str)
def test_f_never_rises_and_ends_at_the_optimum(options, layout, shape):
    X, y = classification(*shape)
    states, lam, tol = [], 3e-3, 1e-7 if options.variant == "paper" else 1e-9
    result = farsa.minimize(
        farsa.Logistic(LAYOUTS[layout](X), y), None, lam, tol=tol, options=options, callback=states.append
    )
    assert result.success
    assert violation(result.x, logistic_gradient(X, y, result.x), lam) < 1e-5
    values = [state.fun for state in states]
    assert values == sorted(values, reverse=True)
    assert values == pytest.approx(
        [logistic_value(X, y, s.x) + lam * abs(s.x).sum() for s in states], rel=1e-13
    )


@pytest.mark.parametrize("subproblem", SOLVERS)
@pytest.mark.parametrize("seed", range(4))
def test_line_10_by_default(monkeypatch, subproblem, seed):
    """In column scale. A step that zeroes a variable without raising F is excused the first condition."""
    X, y = classification(200, 25, seed=seed)
    X, checked, original = X * np.geomspace(0.1, 100, 25), [], DefaultVariant.phi_direction

    def phi_direction(self, point, model):
        d = original(self, point, model)
        g = (point.gradient + 0.01 * np.sign(point.x)) * (point.x != 0)
        steepest = -g / model.scale**2
        reference = steepest * (-g @ steepest) / (self.newton.curvature(model, steepest) / self.relaxation)
        assert g @ d + self.newton.curvature(model, d) / self.relaxation / 2 <= 0
        assert not d[point.x == 0].any()
        if not g @ d <= g @ reference * (1 - 1e-9):
            assert np.count_nonzero(point.x + d) < np.count_nonzero(point.x)
            assert logistic_value(X, y, point.x + d) + 0.01 * abs(point.x + d).sum() <= point.value
        checked.append(d)
        return d

    monkeypatch.setattr(DefaultVariant, "phi_direction", phi_direction)
    options = farsa.Options(subproblem=subproblem, gamma=1)
    objective = farsa.Logistic(X, y)
    for lam_before in (0.001, 0.003, 0.03):
        x0 = farsa.minimize(objective, None, lam_before, options=farsa.Options.paper()).x
        assert farsa.minimize(objective, x0, 0.01, tol=1e-7, options=options).success
    assert len(checked) > 2


def test_line_10_in_the_papers_variant(monkeypatch):
    X, y = classification(200, 25)
    checked, original = [], PaperVariant.phi_direction

    def phi_direction(self, point, model):
        d = original(self, point, model)
        g = (logistic_gradient(X, y, point.x) + 0.01 * np.sign(point.x)) * (point.x != 0)
        H = X.T @ (X / (2 + 2 * np.cosh(X @ point.x))[:, None]) / len(y) + 1e-8 * np.eye(25)
        assert g @ d <= -((g @ g) ** 2) / (g @ H @ g) * (1 - 1e-6)
        assert g @ d + d @ H @ d / 2 <= 0
        checked.append(d)
        return d

    monkeypatch.setattr(PaperVariant, "phi_direction", phi_direction)
    assert farsa.minimize(farsa.Logistic(X, y), None, 0.01, options=farsa.Options.paper()).success
    assert len(checked) > 2


@pytest.mark.parametrize("options", ALL_OPTIONS, ids=[*SOLVERS, "paper"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("shape", [(300, 20), (60, 400)], ids=str)
def test_gap_bounds_the_error_at_every_iteration(options, intercept, shape):
    X, y = classification(*shape)
    objective = farsa.Logistic(X + 0.5, y, intercept=intercept)
    best = farsa.minimize(objective, None, 0.01, tol=1e-12).fun
    for max_iter in (0, 1, 2, 3, 5, 1000):
        result = farsa.minimize(objective, None, 0.01, max_iter=max_iter, options=options)
        assert result.gap >= result.fun - best
    assert result.gap < (1e-3 if options.variant == "paper" else 1e-6) * best
