"""Every exit of Algorithms 2 and 3, on quadratics small enough to follow by hand."""

import numpy as np
import pytest

from farsa._common.deadline import Deadline
from farsa._penalty.l1 import Penalty
from farsa._protocol import Evaluator
from farsa._solver.iterate import Iterate
from farsa._solver.linesearch import search_beta, search_phi


class Bowl(Evaluator):
    """f = |x - centre|^2 / 2, or NaN beyond `wall`."""

    def __init__(self, centre, wall=np.inf):
        self.centre, self.wall, self.trials = np.array(centre), wall, []

    def evaluate(self, y):
        self.trials.append(y.tolist())
        return ((y - self.centre) ** 2).sum() / 2 if y.max() < self.wall else np.nan, y

    def gradient(self, state, index):
        return state - self.centre

    hessian = None


def search(method, bowl, x, d):
    """With lam = 1, eta = 0.01 and xi = 1/2. Returns the step, the new point and the trials."""
    ones = np.ones(len(x))
    point = Iterate(bowl, Penalty(ones, ones), Deadline())
    point.place(np.array(x), None)
    step = method(point, point.subproblem(orthant=method is search_phi), np.array(d), 0.01, 0.5)
    return step, point.x.tolist(), bowl.trials[1:]


def test_line_5_takes_a_projected_point_that_does_not_raise_f():
    assert search(search_phi, Bowl([0.0, 3]), [1.0, 1], [-2.0, 1]) == (1, [0, 2], [[0, 2]])


def test_line_5_after_shortening():
    assert search(search_phi, Bowl([0.0, 3]), [1.0, 1], [-8.0, 8]) == (0.25, [0, 3], [[0, 9], [0, 5], [0, 3]])


def test_line_11_takes_the_boundary():
    step, x, trials = search(search_phi, Bowl([0.0, 3]), [1.0, 1], [-1.6, 4])
    assert (step, x, trials) == (0.625, [0, 3.5], [[0, 5], [0, 3.5]])


def test_line_14_takes_the_whole_step_within_the_orthant():
    assert search(search_phi, Bowl([4.0]), [1.0], [2.0]) == (1, [3], [[3]])


def test_line_14_after_backtracking():
    assert search(search_phi, Bowl([4.0]), [1.0], [8.0]) == (0.25, [3], [[9], [5], [3]])


def test_line_13_tests_the_step_again_when_the_boundary_fails():
    assert search(search_phi, Bowl([3.0]), [3.0], [-4.0]) == (0.25, [2], [[0], [0], [1], [2]])


def test_a_direction_of_ascent_ends_without_a_move():
    assert search(search_phi, Bowl([4.0]), [1.0], [-0.5])[:2] == (0, [1])


@pytest.mark.parametrize(("d", "wall", "step"), [(3.0, np.inf, 1), (12.0, np.inf, 0.25), (3.0, 1, 0.25)])
def test_algorithm_3(d, wall, step):
    assert search(search_beta, Bowl([4.0], wall), [0.0], [d])[:2] == (step, [step * d])
