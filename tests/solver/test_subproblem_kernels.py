"""CG, coordinate descent and the active-set method, judged by the subproblem's optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import LAYOUTS, as_table, classification, violation, with_factors

import farsa
from farsa._data.inputs import as_matrix
from farsa._data.panels import Panels
from farsa._kernels.active_set import ActiveSet
from farsa._kernels.cg import conjugate_gradients
from farsa._kernels.dense import DenseHessian
from farsa._kernels.panel import WeightedGram
from farsa._kernels.penalty import WeightedL1
from farsa._kernels.subproblem import Subproblem
from farsa._kernels.sweeps import ColumnSweeps

pytestmark = pytest.mark.usefixtures("in_place")


def random_model(size, orthant, seed=0, free_last=False):
    random = np.random.default_rng(seed)
    lam, edge = random.uniform(0, 1, size), random.choice([0.5, np.inf], size)
    lam[::7] = 0
    if free_last:
        lam[-1], edge[-1] = 0, np.inf
    x = np.clip(random.standard_normal(size) * (random.random(size) < 0.5), -edge, edge)
    return Subproblem(
        WeightedL1(lam, np.ones(size), None, -edge, edge), x, random.standard_normal(size), orthant
    )


def error(model, H, d):
    return violation(model.x + d, model.gradient + H @ d, model.lam, model.lower, model.upper)


def random_hessian(size, rank, common=0.0):
    random = np.random.default_rng(size)
    A = random.standard_normal((rank, size)) + common
    return A.T @ A / rank


@pytest.mark.parametrize("orthant", [False, True])
@pytest.mark.parametrize(("size", "rank", "common"), [(1, 3, 0), (33, 80, 0), (150, 60, 0), (150, 400, 100)])
def test_active_set_method(size, rank, common, orthant):
    H = random_hessian(size, rank, common) + 1e-3 * np.eye(size)
    solver = ActiveSet(DenseHessian(H.copy()))
    for seed in range(3):  # Later solves start from the factor that the last one left.
        model = random_model(size, orthant, seed)
        assert error(model, H, solver.solve(model, 0)) < 1e-8


def test_factor_follows_bfgs_updates():
    H, model = random_hessian(70, 200), random_model(70, False)
    solver = ActiveSet(DenseHessian(H.copy()))
    step = solver.solve(model, 0)
    change = (H + np.diag(np.linspace(0, 0.05, 70))) @ step
    solver.hessian.learn(step, change)
    H += np.outer(change, change) / (step @ change) - np.outer(H @ step, H @ step) / (step @ H @ step)
    assert_allclose(solver.product(step), change)
    assert error(model, H, solver.solve(model, 0)) < 1e-10


def swept(panel, weights, model, ridge):
    sweeps = ColumnSweeps(WeightedGram(panel, weights), panel, weights, np.ones(panel.size))
    sweeps.budget = 200
    sweeps.set_ridge(ridge)
    return sweeps.solve(model, 1e-6), not sweeps.ran_out


@pytest.mark.parametrize("layout", [*LAYOUTS, "table", "sparse table"])
@pytest.mark.parametrize("intercept", [False, True])
def test_column_sweeps(layout, intercept):
    X = classification(300, 20)[0] + intercept * np.arange(20) % 2
    X, owners = (X, None) if layout in LAYOUTS else with_factors(X, 4)
    given = LAYOUTS[layout](X) if owners is None else as_table(X, owners, layout != "table")
    weights, centres = np.linspace(0.5, 1, 300) / 300, X.mean(axis=0) if intercept else None
    A = np.c_[X - centres, np.ones(300)] if intercept else X
    view = Panels(as_matrix(given), 1, centres, intercept).by_columns(None)
    model, ridge = (
        random_model(view.size, False, free_last=intercept),
        np.append(np.full(20, 0.1), [0] * intercept),
    )
    d, converged = swept(view, weights, model, ridge)
    assert converged
    assert error(model, A.T @ (weights[:, None] * A) + np.diag(ridge), d) < 1e-4


def test_conjugate_gradients_and_its_three_stops():
    H, g, far = random_hessian(40, 100), np.linspace(-1, 1, 40), np.full(40, np.inf)
    arguments = DenseHessian(H.copy()), np.zeros(40), g, np.ones(40)
    d, image, products, _ = conjugate_gradients(*arguments, 1e-12, 100, -far, far)
    assert_allclose(d, np.linalg.solve(H, -g), atol=1e-10)
    assert_allclose(image, -g, atol=1e-10)
    assert 5 < conjugate_gradients(*arguments, 1e-2, 100, -far, far)[2] < products
    assert conjugate_gradients(*arguments, 0, 100, -far, far, radius=1e-3)[2] == 1
    assert conjugate_gradients(*arguments, 0, 100, -far, np.zeros(40), max_outside=5)[2] == 1


@pytest.mark.parametrize("layout", ["F", "csc"])
@pytest.mark.parametrize("n_threads", [2, 3])
@pytest.mark.parametrize("common", [0.0, 1.0])
def test_threads_that_sweep_side_by_side(layout, n_threads, common):
    """With a `common` factor in all columns, their moves clash."""
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 400)) + common * random.normal(size=(3000, 1))
    X *= random.random(X.shape) < 0.7
    weights, centres = np.linspace(0.5, 1, 3000) / 3000, X.mean(axis=0)
    A, ridge = np.c_[X - centres, np.ones(3000)], np.append(np.full(400, 0.1), 0)
    model, steps = random_model(401, False, free_last=True), []
    for threads in n_threads, n_threads, 1:
        view = Panels(as_matrix(LAYOUTS[layout](X)), threads, centres, True).all
        d, converged = swept(view, weights, model, ridge)
        assert converged
        assert error(model, A.T @ (weights[:, None] * A) + np.diag(ridge), d) < 1e-4
        steps.append(d)
    assert np.array_equal(steps[0], steps[1]) and not np.array_equal(steps[0], steps[2])


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize(("size", "outlier"), [(1, 1), (1e-25, 1), (1e12, 1e20), (1, 1e100)])
def test_sweeps_on_columns_of_float32(layout, kind, size, outlier):
    """They are read in place, or from a rounded copy of the rows. The outlier's row has no weight."""
    X, y = classification(203, 150, density=0.5)
    X, weights = (X * size).astype(kind), None if outlier == 1 else np.r_[0, np.ones(202)]
    X[0] *= min(outlier, 1e25 if kind == "f4" else np.inf)
    found, direct = (
        farsa.minimize(
            farsa.Logistic(LAYOUTS[layout](X), y, sample_weight=weights, intercept=True),
            None,
            0.003 * size,
            options=farsa.Options(subproblem=method),
        )
        for method in ("cd", "direct")
    )
    assert found.success and found.nit <= 2 * direct.nit + 5
    assert_allclose(found.fun, direct.fun, rtol=1e-6)
