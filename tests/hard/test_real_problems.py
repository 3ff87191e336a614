"""The paper's problems, against certified optima and its tables."""

import numpy as np
import pytest
from support import LARGE, SMALL, logistic_value

import farsa


def solve(shared, name, **arguments):
    """The result, and its relative error by NumPy."""
    X, y = shared.problem(name)
    result = farsa.minimize(farsa.Logistic(X, y), np.zeros(X.shape[1]), 1 / len(y), **arguments)
    value = logistic_value(X, y, result.x) + abs(result.x).sum() / len(y)
    assert result.success
    assert result.fun == pytest.approx(value, rel=1e-12)
    assert result.gap >= value - shared.optimum(name) - 1e-14  # The optima are printed to 15 digits.
    return result, value / shared.optimum(name) - 1


@pytest.mark.parametrize("name", SMALL + LARGE)
def test_default_options(shared, name):
    result, error = solve(shared, name)
    assert error <= 1e-6
    assert result.gap <= 1e-6 * result.fun
    assert result.nit <= 50


@pytest.mark.parametrize(
    "name", [*(name for name in SMALL if name != "mushrooms"), "madelon", "cod-rna", "ijcnn1"]
)
def test_the_papers_options_give_the_papers_figures(shared, name):
    published, result = shared.reference[name], solve(shared, name, options=farsa.Options.paper())[0]
    assert published["zeros_comparable"] == "yes"
    assert round(100 * np.mean(result.x == 0), 1) == float(published["paper_zeros_percent"])
    assert (
        0.5
        <= (result.n_phi + result.n_beta) / (int(published["paper_phi"]) + int(published["paper_beta"]))
        <= 2
    )


@pytest.mark.parametrize("subproblem", ["cg", "cd", "direct"])
@pytest.mark.parametrize("name", [*SMALL, "madelon", "ijcnn1", "rcv1-like"])
def test_forced_subproblem_solvers(shared, name, subproblem):
    assert solve(shared, name, options=farsa.Options(subproblem=subproblem))[1] <= 1e-6


def test_a_poor_sample_of_the_rows_gives_way_to_a_larger_one(shared):
    """Few rows lie within delta, so an even sample misjudges the Hessian. Kept on, it takes 70 iterations."""
    X, y = shared.problem("ijcnn1")
    y = y + X @ np.cos(np.arange(X.shape[1])) + np.random.default_rng(0).standard_cauchy(len(y))
    result = farsa.minimize(farsa.Huber(X, y, delta=0.1, intercept=True), None, 1e-4)
    assert result.success
    assert result.nit < 20
