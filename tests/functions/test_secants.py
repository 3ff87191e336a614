"""Quasi-Newton matrices against the textbook's update, and the calls that solves with them take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from scipy.special import expit
from support import classification

import farsa
from farsa._functions import quasi_newton
from farsa._functions.quasi_newton import QuasiNewton, Secants

N = 70
A = np.random.default_rng(0).normal(size=(100, N)) * np.geomspace(1, 30, N)
H = A.T @ A / 100


def learned(count, widths):
    """Secants of H, whose steps move more and more of the coordinates."""
    random, secants = np.random.default_rng(1), Secants(N)
    secants.restart(np.full(N, 3.0))
    order = random.permutation(N)
    for width in np.linspace(*widths, count).astype(int):
        step = np.zeros(N)
        step[order[:width]] = random.normal(size=width)
        secants.add(step, H @ step)
    return secants, np.sort(order[: widths[1]])


def textbook(secants):
    matrix, used = np.diag(secants.factor * secants.base), secants.used
    for row in secants.order:
        s, y = secants.steps[row, : len(used)], secants.whole_changes[row][used]
        assert_allclose(y, H[np.ix_(used, used)] @ s, atol=1e-10)
        image = matrix @ s
        matrix += np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)
    return matrix


@pytest.mark.parametrize("count", [0, 1, 5, 45, 131])
@pytest.mark.parametrize("waits", [False, True])
def test_products_and_blocks(count, waits, monkeypatch):
    if waits:
        monkeypatch.setattr(quasi_newton, "CALL_COST", 0)
        monkeypatch.setattr(quasi_newton, "L2_ENTRIES", 1000)
    secants, index = learned(count, (3, 50))[0], np.arange(0, N, 2)
    hessian, v = QuasiNewton(secants, index, None), np.cos(index)
    expected = textbook(secants)[np.ix_(secants.places[index], secants.places[index])]
    assert_allclose(hessian.matrix(0), expected, atol=1e-8 * expected.max())
    assert_allclose(hessian.operator().product(v), expected @ v, atol=1e-8 * expected.max())


def test_the_inverse_is_exact_on_a_face_that_holds_all_steps():
    secants, face = learned(20, (10, 40))
    hessian, free = QuasiNewton(secants, np.arange(N), None), np.isin(np.arange(N), face)
    v = np.cos(np.arange(N)) * free
    assert_allclose(
        hessian.operator().inverse(free / hessian.diagonal()).product(hessian.operator().product(v)),
        v,
        atol=1e-8,
    )

    free[face[:15]] = False
    inverse = hessian.operator().inverse(free / hessian.diagonal())
    matrix = np.array([inverse.product(unit) for unit in np.eye(N)])
    assert_allclose(matrix, matrix.T, atol=1e-12)
    assert not matrix[~free].any() and np.linalg.eigvalsh(matrix[np.ix_(free, free)])[0] > 0


@pytest.mark.parametrize("shape", [(400, 20), (400, 600)], ids=str)
@pytest.mark.parametrize("n_free", [0, 1, 3])
def test_a_proof_from_gradients_takes_about_twice_the_calls_that_reach_the_tolerance(shape, n_free):
    """A free coordinate takes a few more."""
    lam = np.r_[np.zeros(n_free), np.full(shape[1] - n_free, 0.01)]
    X, y = classification(*shape)
    optimum, errors = farsa.minimize(farsa.Logistic(X, y), None, lam, tol=1e-12).fun, []

    def f(x):
        value = np.logaddexp(0, -y * (X @ x)).mean()
        errors.append((value + lam @ abs(x)) / optimum - 1)
        return value, X.T @ (-y * expit(-y * (X @ x))) / len(y)

    result = farsa.minimize(f, np.zeros(shape[1]), lam, jac=True)
    assert result.success and result.fun - optimum - 1e-12 <= result.gap <= 1e-6 * optimum
    assert len(errors) <= 2 * (np.argmax(np.array(errors) < 1e-6) + 1) + 2 + 6 * n_free


@pytest.mark.parametrize("share", [0.1, 0.001])
def test_sparse_recovery_takes_fewer_products_than_accelerated_gradient_steps(share):
    random, calls = np.random.default_rng(0), []
    X = np.linalg.qr(random.normal(size=(1000, 250)))[0].T
    y = X @ (random.normal(size=1000) * (random.random(1000) < 0.03)) + random.normal(size=250) / 1000
    lam = share * abs(X.T @ y).max()
    operator = LinearOperator(
        X.shape, lambda v: calls.append(1) or X @ v, lambda r: calls.append(1) or X.T @ r, dtype=float
    )
    result = farsa.minimize(farsa.LeastSquares(operator, y), None, lam / 250)
    exact = farsa.minimize(farsa.LeastSquares(X, y), None, lam / 250, tol=1e-12)
    assert result.success and result.fun - exact.fun - 1e-15 <= result.gap <= 1e-6 * exact.fun

    x = z = np.zeros(1000)
    for k in range(len(calls) // 2):
        step = z - X.T @ (X @ z - y)
        before, x = x, step - step.clip(-lam, lam)
        z = x + k / (k + 3) * (x - before)
    assert (np.sum((X @ x - y) ** 2) / 2 + lam * abs(x).sum()) / 250 > result.fun
