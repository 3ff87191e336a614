import copy
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from losses import NAMES, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose
from support import classification, logistic_gradient, logistic_value, violation

import farsa

X, labels = classification(80, 12)


def data(name, X=X):
    return responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_lam_max_is_where_the_first_coefficient_enters(name, bounds):
    objective = build(
        name, X + 2, data(name), intercept=True, sample_weight=np.arange(80) % 3 + 0.5, standardize=True
    )
    factors = np.tile(np.r_[0, np.inf, np.linspace(0.5, 2, 10)], Twin(name, X, data(name)).outputs)
    largest = farsa.lam_max(objective, penalty_factor=factors, bounds=bounds)
    for ratio in (1.001, 0.999):
        x = farsa.minimize(objective, None, ratio * largest * factors, bounds=bounds, tol=1e-12).x
        assert x[: len(factors)][factors > 0].any() == (ratio < 1)
    assert (
        not farsa.path(objective, n_lams=2, penalty_factor=factors, bounds=bounds)
        .coefs[0, : len(factors)][factors > 0]
        .any()
    )


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize(("shape", "wrap"), [((80, 12), np.asarray), ((50, 300), sp.csr_array)], ids=str)
def test_each_point_is_optimal_on_all_columns(name, shape, wrap):
    A = classification(*shape)[0]
    twin = Twin(name, A, data(name, A), intercept=True)
    found = farsa.path(build(name, wrap(A), data(name, A), intercept=True))
    assert found.success
    assert found.coefs.shape == (100, twin.size)
    assert found.lams[-1] / found.lams[0] == pytest.approx(1e-2 if shape[1] > shape[0] else 1e-3)
    assert (found.gaps <= 1e-6 * abs(found.funs)).all()
    for lam, x, fun in list(zip(found.lams, found.coefs, found.funs, strict=True))[::9]:
        lams = np.where(np.arange(twin.size) < twin.n_coefficients, lam, 0)
        assert fun == pytest.approx(twin(x)[0] + lams @ abs(x))
        assert violation(x, twin(x)[1], lams) < 2e-3


@pytest.mark.parametrize(
    "options", [farsa.Options.paper(), *(farsa.Options(subproblem=s) for s in ("cg", "cd", "direct"))]
)
def test_given_lams_keep_their_order(options):
    A, y = classification(100, 200)
    objective, lams = farsa.Logistic(A, y, standardize=True), [0.02, 0.5, 0.01, 0.02, 0.05, 0]
    found = farsa.path(objective, lams, l2=0.01, l2_ratio=2, options=options)
    assert found.success
    assert found.lams.tolist() == lams
    assert_allclose(
        found.funs, [farsa.minimize(objective, None, lam, l2=0.01 + 2 * lam).fun for lam in lams], rtol=2e-6
    )


def test_a_users_function():
    found = farsa.path(
        lambda x: logistic_value(X, labels, x),
        x0=np.zeros(12),
        jac=lambda x: logistic_gradient(X, labels, x),
        n_lams=20,
    )
    assert found.success
    assert_allclose(found.funs, farsa.path(farsa.Logistic(X, labels), n_lams=20).funs, rtol=2e-6)


def test_a_subclass_with_a_constructor_of_its_own():
    class Shifted(farsa.Logistic):
        def __init__(self, pair):
            super().__init__(*pair, intercept=True)

    A, y = classification(60, 100)
    found = farsa.cross_validate(Shifted((sp.csr_array(A), y)), n_lams=10).path
    assert_allclose(found.funs, farsa.path(farsa.Logistic(A, y, intercept=True), n_lams=10).funs, rtol=2e-6)


def test_whole_weights_are_repeated_rows():
    counts = np.arange(80) % 3
    weighted = farsa.path(farsa.Logistic(X, labels, sample_weight=counts, intercept=True))
    repeated = farsa.path(farsa.Logistic(X.repeat(counts, 0), labels.repeat(counts), intercept=True))
    assert_allclose(weighted.lams, repeated.lams)
    assert_allclose(weighted.coefs, repeated.coefs, atol=1e-3)


def test_a_response_of_zeros():
    found = farsa.path(farsa.LeastSquares(X, np.zeros(80), intercept=True))
    assert found.success
    assert not found.coefs.any()


def test_limits_progress_and_summary(capsys):
    objective = farsa.Logistic(X, labels)
    found = farsa.path(objective, n_lams=5, max_time=0, verbose=True)
    assert (found.success, found.statuses[1:].tolist()) == (False, [2] * 4)
    assert "4 did not converge. Reached max_time" in str(found)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lams": [1, -1]}, "lams must not be negative"),
        ({"lams": [np.nan]}, "lams contains NaN"),
        ({"lams": []}, "the length of lams"),
        ({"n_lams": 0}, "n_lams must be at least 1"),
        ({"min_ratio": 2}, "min_ratio must lie in"),
        ({"penalty_factor": -1}, "penalty_factor must not be negative"),
        (
            {
                "f_obj": farsa.Logistic(X, X[:, 0] + X[:, 1] > 1e-9, intercept=True),
                "penalty_factor": [0, 0] + [1] * 10,
            },
            "no minimizer",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        farsa.path(**{"f_obj": farsa.Logistic(X, labels)} | arguments)


def test_the_dense_solutions_are_built_only_when_asked_for():
    A = sp.random(40, 200_000, 1e-4, "csc", random_state=np.random.default_rng(0))
    objective = farsa.LeastSquares(A, np.arange(40.0), intercept=True)
    tracemalloc.start()
    found = farsa.path(objective)
    stored, text = pickle.dumps(found), repr(found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 200_000 * 8 / 4
    assert len(stored) < 200_000
    assert f"1 to {found.sparse_coefs[[-1]].nnz} of 200001" in text
    assert found.sparse_coefs.format == "csr"
    assert (pickle.loads(stored).sparse_coefs != found.sparse_coefs).nnz == 0


@pytest.mark.parametrize(
    "read",
    [
        lambda found: found.coefs,
        lambda found: found["coefs"],
        lambda found: copy.deepcopy(found).coefs,
    ],
)
def test_every_way_to_read_the_dense_solutions(read):
    found = farsa.path(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]), [1, 2, 0.1])
    assert_allclose(read(found), [[1, 0], [0, 0], [2.8, 0.3]], atol=1e-6)
    assert found.sparse_coefs.nnz == 3
    assert found.get("other", 7) == 7
    assert not hasattr(found, "other")
