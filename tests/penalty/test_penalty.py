import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import shrink

from farsa._kernels import selection
from farsa._kernels.penalty import WeightedL1
from farsa._kernels.selection import survey
from farsa._kernels.subproblem import Subproblem


@pytest.fixture
def case():
    random = np.random.default_rng(0)
    x = random.standard_normal(2000) * (random.random(2000) < 0.6)
    return x, 2 * random.standard_normal(2000), random.uniform(0.1, 2, 2000)


def plain(lam, scale=None):
    return WeightedL1(lam, np.ones(len(lam)) if scale is None else scale, None, None, None)


def test_beta_and_phi_are_as_section_2_defines_them(case):
    x, g, lam = case
    beta, phi = plain(lam).measures(x, g)
    assert_array_equal(
        beta, np.select([(x == 0) & (g + lam < 0), (x == 0) & (g - lam > 0)], [g + lam, g - lam])
    )
    expected = np.select(
        [x == 0, (x > 0) & (g + lam > 0), (x < 0) & (g - lam < 0)],
        [0, np.minimum(g + lam, np.maximum(x, g - lam)), np.maximum(g - lam, np.minimum(x, g + lam))],
        g + lam * np.sign(x),
    )
    assert_array_equal(phi, expected)
    assert_allclose(plain(lam).norms(x, g), np.linalg.norm([beta, phi, beta + phi], axis=1))


def test_lemma_a1(case):
    x, g, lam = case
    assert_allclose(sum(plain(lam).measures(x, g)), x - shrink(x - g, lam), atol=1e-15)


def test_measures_do_not_depend_on_units(case):
    x, g, lam = case
    scale = np.geomspace(1e-8, 1e8, len(x))
    assert_allclose(
        plain(lam * scale, scale).measures(x / scale, g * scale), plain(lam).measures(x, g), atol=1e-14
    )


def test_screening(case):
    _, g, lam = case
    taken = np.arange(0, len(g), 3)
    scores = plain(lam).scores(g)
    index, norm = survey(plain(lam), taken, scores, 0.8)
    clearance = selection.clearance(plain(lam), taken, scores, 2 * np.ones(len(g)))
    assert_array_equal(index, np.setdiff1d(np.flatnonzero(abs(g) > 0.8 * lam), taken))
    assert_allclose(excess := (scores - lam)[index], (abs(g) - lam)[index])
    assert clearance == -excess.max() / 2
    assert norm == pytest.approx(np.linalg.norm(np.maximum(excess, 0)))


def test_projection_onto_the_orthant(case):
    x, d, lam = case
    y, left = Subproblem(plain(lam), x, d, True).project(d, 1.0)
    assert left
    assert_array_equal(y, np.select([x > 0, x < 0], [np.maximum(x + d, 0), np.minimum(x + d, 0)]))


def test_the_boundary_step_ends_at_an_exact_zero():
    x, d = np.array([0.1, -0.7, 0.3]), np.array([-0.3, 0.2, 0.4])
    step, y = Subproblem(plain(np.ones(3)), x, d, True).boundary(d)
    assert step == pytest.approx(1 / 3)
    assert y[0] == 0
    assert_allclose(y[1:], (x + d / 3)[1:])


@pytest.mark.parametrize("l2", [None, 0.5])
@pytest.mark.parametrize("edge", [None, 0.4])
def test_gap_bounds_the_error_and_vanishes_at_the_minimizer(l2, edge):
    """For f = |x - c|^2 / 2, whose minimizer has a closed form."""
    random, ones = np.random.default_rng(0), np.ones(6)
    c = 2 * random.standard_normal(6)
    penalty = WeightedL1(ones, ones, l2 and l2 * ones, edge and -edge * ones, edge and edge * ones)
    reach = edge or np.inf
    best = np.clip(shrink(c, 1) / (1 + (l2 or 0)), -reach, reach)

    def value(x):
        return (x - c) @ (x - c) / 2 + abs(x).sum() + (l2 or 0) * x @ x / 2

    for distance in (0, 1e-6, 1e-2, 1):
        x = np.clip(best + distance * random.standard_normal(6), -reach, reach)
        gap = penalty.gap(x, (x - c, 0, ones), (x - c) @ (x - c) / 2, 1e-15, False)
        assert value(x) - value(best) <= gap <= 50 * distance + 1e-13
