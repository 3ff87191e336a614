"""Every point of random paths, against a gap computed in NumPy. FARSA_CASES asks for more than the usual."""

import numpy as np
import pytest
import scipy.sparse as sp
from cases import Case
from losses import LOG_LINKS, OWN, Twin, build, responses, with_own
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from support import CASES, LAYOUTS, as_if_large, classification

import farsa
from farsa._kernels.active_set import ActiveSet
from farsa._kernels.lane_sweeps import LaneSweeps
from farsa._kernels.slack_set import SlackSet
from farsa._solver.continuation import Continuation
from farsa._solver.curvature import Curvature
from farsa._solver.lanes import Lanes

pytestmark = pytest.mark.usefixtures("in_place")


class Judge:
    """F and a lower bound on its minimum, for one lam. The vectors leave out the intercepts."""

    def __init__(self, twin, lam, l2=0.0, lower=-np.inf, upper=np.inf):
        def padded(vector, fill):
            return np.r_[np.broadcast_to(vector, len(lam)), np.full(twin.size - len(lam), fill)]

        self.twin, held = twin, lam == np.inf
        self.lam, self.l2 = padded(np.where(held, 0, lam), 0), padded(l2, 0)
        self.lower, self.upper = (
            padded(np.where(held, 0, lower), -np.inf),
            padded(np.where(held, 0, upper), np.inf),
        )

    def value(self, x):
        return self.twin(x)[0] + self.lam @ abs(x) + self.l2 @ x**2 / 2

    def subgradient(self, x):
        """The smallest one."""
        g = self.twin(x)[1] + self.l2 * x
        rising, falling = g + np.where(x < 0, -1, 1) * self.lam, g + np.where(x > 0, 1, -1) * self.lam
        return np.minimum(rising, 0) * (x < self.upper) + np.maximum(falling, 0) * (x > self.lower)

    def polished(self, x):
        """After Newton's steps on the face of x, with a Hessian from differences."""
        for _ in range(4):
            slopes = self.subgradient(x)
            face = np.flatnonzero(((x != 0) | (self.lam == 0)) & (self.lower < x) & (x < self.upper))
            if abs(slopes).max() < 1e-13 or not len(face):
                break
            g, moves = self.twin(x)[1], 1e-7 * np.eye(len(x))[face]
            hessian = np.array([(self.twin(x + move)[1] - g)[face] / 1e-7 for move in moves]) + np.diag(
                self.l2[face]
            )
            y = x.copy()
            y[face] -= np.linalg.lstsq(hessian, slopes[face], rcond=1e-9)[0]
            y = np.clip(np.where(x * y * self.lam < 0, 0, y), self.lower, self.upper)
            if not abs(self.subgradient(y)).max() < abs(slopes).max():
                break
            x = y
        return x

    def bounds(self, near):
        """On the minimum, from a point whose entries are within their own size, or 1, of a minimizer's."""
        for end in self.lower, self.upper:  # A change of units may have moved it off a bound.
            near = np.where(abs(near - end) < 1e-15 * abs(near), end, near)
        x = self.polished(near)
        return self.value(x) - abs(self.subgradient(x)) @ np.maximum(abs(x), 1), self.value(x)


def assert_proven(judge, x, fun, gap, near):
    value, (least, most) = judge.value(x), judge.bounds(near)
    rounding = 1e-11 * max(abs(value), 1e-3)
    assert fun == pytest.approx(value, abs=100 * rounding)
    assert value - least <= 1e-6 * abs(value) + 1000 * rounding
    assert value - most <= gap + rounding
    assert ((judge.lower <= x + 1e-15) & (x - 1e-15 <= judge.upper)).all()


# The first two begin with an empty Hessian. In the next two, a lane lacks curved rows. In the last, a level
# next to zero is put there, which changes f.
@pytest.mark.parametrize(
    ("seed", "name"), with_own({*range(CASES // 4), 1501, 2792, 2614, 3744, 3959}, CASES // 8)
)
def test_random_path(seed, name, monkeypatch):
    """The columns have scales from 1e-8 to 1e8, and may be dependent, far from centred, or nearly empty."""
    as_if_large(monkeypatch, screened=seed % 3 > 0, swept=seed % 5 == 4)
    case = Case(seed, name)
    random, twin, count = case.random, case.twin, case.twin.n_coefficients
    scales = case.possible(10 ** random.uniform(-8, 8, case.n_cols)) if seed % 2 else np.ones(case.n_cols)
    units, X = np.tile(scales, twin.outputs), case.laid_out(case.X * scales)
    ratio = random.choice([0, 0, 0.5]) * (seed % 2 == 0) * np.isfinite(case.lam).all()
    factors, bounds = case.lam * units, Bounds(case.lower / units, case.upper / units)
    objective, arguments = (
        build(case.name, X, case.y, **case.options),
        {"l2": case.l2 * units**2, "bounds": bounds},
    )
    largest = farsa.lam_max(objective, penalty_factor=factors, **arguments) or 1
    lams = max(largest, 1) * random.choice([1.1, 1, 0.2]) * np.geomspace(1, random.choice([0.3, 0.03]), 20)
    lams = random.permutation(np.append(lams, lams[5]))
    tol = random.choice([None, 1e-6, 1e-6, 1e-9])
    found = farsa.path(objective, lams, penalty_factor=factors, l2_ratio=ratio, tol=tol, **arguments)
    assert found.success

    plain, limits = build(case.name, case.X, case.y, **case.options), Bounds(case.lower, case.upper)
    for lam, x, fun, gap in zip(lams, found.coefs, found.funs, found.gaps, strict=True):
        x[:count] *= units
        l2 = case.l2 + (ratio * lam * case.lam if ratio else 0)
        near = farsa.minimize(plain, x, lam * case.lam, l2=l2, bounds=limits, tol=1e-14).x
        assert_proven(Judge(twin, lam * case.lam, l2, case.lower, case.upper), x, fun, gap, near)


def assert_path_proven(name, X, y, factors=None, wrap=np.asarray, every=1, **arguments):
    twin, objective = Twin(name, X, y, intercept=True), build(name, wrap(X), y, intercept=True)
    factors = np.ones(twin.n_coefficients) if factors is None else factors
    found = farsa.path(objective, penalty_factor=factors, tol=1e-6, **arguments)
    assert found.success
    for lam, x, fun, gap in list(zip(found.lams, found.coefs, found.funs, found.gaps, strict=True))[::every]:
        near = farsa.minimize(objective, x, lam * factors, tol=1e-14).x
        assert_proven(Judge(twin, lam * factors), x, fun, gap, near)
    return found


@pytest.fixture
def driven(monkeypatch):
    """The places of the points that the driver has to solve."""
    places, solve = [], Continuation._solve_next
    monkeypatch.setattr(
        Continuation,
        "_solve_next",
        lambda self, s, monitor: places.append(s.pending[0]) or solve(self, s, monitor),
    )
    return places


@pytest.mark.parametrize(
    "name", ["LeastSquares", "Logistic", "Binomial", *LOG_LINKS, "Multinomial", "Cox", "CoxEfron", *OWN[:4]]
)
@pytest.mark.parametrize(
    ("shape", "layout"), [((300, 20), "C"), ((300, 20), "csc"), ((60, 1800), "F")], ids=str
)
def test_the_driver_solves_only_the_first_point(name, shape, layout, driven):
    X = classification(*shape, density=0.3)[0]
    y = responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))
    assert_path_proven(name, X, y, wrap=LAYOUTS[layout], every=11, min_ratio=0.03)
    assert driven == [0]


@pytest.mark.parametrize("name", ["Huber", "SquaredHinge"])
@pytest.mark.parametrize("layout", ["C", "csc"])
@pytest.mark.parametrize(
    ("shape", "method"), [((4000, 12), ActiveSet), ((60, 300), SlackSet), ((300, 40), LaneSweeps)]
)
def test_lanes_follow_a_loss_with_kinks(name, layout, shape, method, driven, monkeypatch):
    as_if_large(monkeypatch, swept=method is LaneSweeps)
    used, use = set(), Curvature.use
    monkeypatch.setattr(Curvature, "use", lambda *given: used.add(type(found := use(*given))) or found)
    X = classification(*shape, density=0.5)[0]
    y = responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))
    assert_path_proven(name, X, y, wrap=LAYOUTS[layout], every=11, min_ratio=0.03)
    assert method in used and len(driven) <= 2


def test_few_nonzeros_among_many_working_columns_repay_a_matrix(monkeypatch):
    """A common factor brings all slopes near lam. Each lam needs a new factor, but only of the nonzeros."""
    random, work, refill = np.random.default_rng(0), [], Lanes.refill
    X = 3 * random.normal(size=(1500, 1)) + random.normal(size=(1500, 360))
    y = X[:, :3].sum(axis=1) + random.normal(size=1500)
    monkeypatch.setattr(Lanes, "refill", lambda *given: work.append(given[0]._sweeps) or refill(*given))
    assert farsa.path(farsa.LeastSquares(X, y, intercept=True), min_ratio=0.001, l2_ratio=0.1).success
    assert len(work) > 10 and sum(work) <= 2


def test_an_outlier_does_not_loosen_the_proofs_of_a_path():
    X = classification(2000, 10)[0]
    y = X[:, 0] - X[:, 1] + np.random.default_rng(0).normal(size=2000)
    near, far = (farsa.Huber(X, np.append(outlier, y[1:]), intercept=True) for outlier in (100, 1e7))
    expected = farsa.path(near, tol=1e-10)
    assert_allclose(farsa.path(far, expected.lams).coefs, expected.coefs, atol=5e-3)


def test_lanes_take_up_an_elastic_net_far_below_lam_max(driven):
    X, y = classification(300, 20)
    assert farsa.path(farsa.Logistic(X, y), np.geomspace(1e-3, 1e-4, 30), l2_ratio=100).success
    assert driven == [0]


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Multinomial", "Cox"])
@pytest.mark.parametrize("wrap", [sp.csr_array, sp.csc_array])
@pytest.mark.halved
def test_words_too_rare_to_enter_are_covered_by_the_gap(name, wrap):
    random = np.random.default_rng(0)
    X = random.exponential(size=(150, 5000)) * (random.random((150, 5000)) < 0.5 / np.arange(1, 5001) ** 0.7)
    X[0, 4999] = 60  # One of the rarest is large enough to enter.
    y, factors = responses(name, X[:, 0] - X[:, 1], random), np.ones(5000 * (1 + 2 * (name == "Multinomial")))
    factors[np.flatnonzero(X.any(axis=0))[-2]] = 1e-3  # And one is cheap enough.
    assert_path_proven(
        name, X, y, factors, wrap, every=13, min_ratio=1e-3 if name == "LeastSquares" else 3e-3
    )


def test_a_rare_class_that_single_words_give_away():
    """The curvature then changes severalfold from one lam to the next."""
    random = np.random.default_rng(1)
    X = random.exponential(size=(2000, 40)) ** 2 * (random.random((2000, 40)) < 0.01)
    assert_path_proven("Logistic", X, np.where(X[:, :3].sum(axis=1) > 0.05, 1.0, -1.0), every=3, n_lams=60)


@pytest.mark.parametrize("mean", [1e3, 1e7])
def test_a_response_far_from_zero(mean):
    X, y = classification(60, 400)
    y = y + X[:, 0]
    found, centred = (farsa.path(farsa.LeastSquares(X, y + shift, intercept=True)) for shift in (mean, 0))
    assert found.success
    assert_allclose(found.funs, centred.funs, rtol=2e-6)


@pytest.mark.parametrize("name", ["LeastSquares", "Huber", *OWN[-2:]])
@pytest.mark.parametrize("in_offset", [False, True])
def test_a_timestamp_as_the_response(name, in_offset):
    """Its entries are exact in either form, so only the intercept may change."""
    X, y = classification(200, 20)
    y = np.round(64 * (y + X[:, 0])) / 64
    options = {"offset": np.full(200, -1e9)} if in_offset else {}
    far, near = (
        build(name, X, y + 1e9 * (not in_offset), intercept=True, **options),
        build(name, X, y, intercept=True),
    )
    found, expected = (farsa.cross_validate(f, n_lams=20, min_ratio=0.01) for f in (far, near))
    assert found.path.success
    assert_allclose(found.path.funs, expected.path.funs, rtol=2e-6)
    assert_allclose(found.path.coefs - 1e9 * (np.arange(21) == 20), expected.path.coefs, atol=1e-3)
    assert_allclose(found.losses, expected.losses, rtol=1e-3)
    start = farsa.minimize(far, found.path.coefs[9], found.lams[9], max_iter=0)
    assert start.fun == pytest.approx(found.path.funs[9])


def test_two_timestamps_whose_difference_matters():
    random = np.random.default_rng(0)
    X, wait = random.normal(size=(2000, 4)), np.round(random.exponential(15, 2000))
    X[:, 2] = np.round(1.6e9 + random.uniform(0, 2e7, 2000))
    X[:, 3], y = X[:, 2] + wait, np.digitize(X[:, 0] + wait / 8 + random.normal(size=2000), [1, 3])
    found, shifted = (
        farsa.minimize(farsa.Multinomial(A, y, intercept=True), lam=0.003) for A in (X, X - X[0])
    )
    assert found.success
    assert found.fun == pytest.approx(shifted.fun, rel=2e-6)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", *OWN[:2]])
@pytest.mark.parametrize("digits", [4, 7, 10])
def test_free_columns_that_nearly_agree(name, digits):
    """Their difference carries the signal, and a Gram matrix cannot see it."""
    X = classification(400, 8, density=1)[0]
    y, factors = responses(name, X[:, 1] - X[:, 2], np.random.default_rng(0)), np.r_[0, 0, np.ones(6)]
    hidden = X.copy()
    hidden[:, 1] = X[:, 0] + 10.0**-digits * X[:, 1]
    X[:, 1] = (hidden[:, 1] - X[:, 0]) * 10.0**digits
    plain = farsa.path(build(name, X, y), n_lams=20, min_ratio=0.1, penalty_factor=factors, tol=1e-10)
    found = farsa.path(build(name, hidden, y), plain.lams, penalty_factor=factors)
    assert found.success or digits > 7
    assert (found.funs - plain.funs <= found.gaps + 1e-9).all()


@pytest.mark.parametrize("last", [0, 1e-320])
def test_a_lam_of_zero_frees_columns_that_nearly_agree(last):
    X = classification(200, 4, density=1)[0]
    y = X[:, 0] + X[:, 1] + X[:, 3] ** 2
    X[:, 1] = X[:, 0] + 1e-10 * X[:, 1]
    plain = np.c_[X[:, 0], (X[:, 1] - X[:, 0]) * 1e10, X[:, 2:]]
    least = np.linalg.lstsq(plain, y, rcond=None)[1][0] / 400
    found = farsa.path(farsa.LeastSquares(X, y), [0.1, 0.01, last], penalty_factor=1e-5 if last else 1)
    assert not found.gaps[-1] < found.funs[-1] - least - 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_an_exact_fit_goes_back_to_the_rows(seed):
    """At the end, F is far below the rounding error of a Gram matrix, and steps are in x's last digit."""
    X = classification(200, 6, density=1, seed=seed)[0]
    y = X @ np.arange(6.0)
    found = farsa.path(farsa.LeastSquares(X, y), min_ratio=1e-13)
    assert found.success
    values = ((found.coefs @ X.T - y) ** 2).mean(axis=1) / 2 + found.lams * abs(found.coefs).sum(axis=1)
    assert_allclose(found.funs, values, rtol=1e-7)
    assert (values <= (1 + 1e-6) * found.lams * 15).all()


@pytest.mark.parametrize(("min_ratio", "order"), [(0.3, range(30)), (1e-3, [301])])
def test_a_gram_matrix_is_formed_whole_only_if_most_columns_enter(min_ratio, order, monkeypatch):
    X, orders, use = classification(9000, 300, density=1)[0], [], Curvature.use
    monkeypatch.setattr(Curvature, "use", lambda *given: orders.append((found := use(*given)).size) or found)
    y = X[:, :5].sum(axis=1) + np.random.default_rng(1).normal(size=9000)
    assert farsa.path(farsa.LeastSquares(X, y, intercept=True), min_ratio=min_ratio).success
    assert max(orders) in order


def test_columns_that_all_classes_use_leave_the_dense_matrix_definite(driven):
    """Moving such a column alike in all classes changes nothing, and rounding error must not drive that."""
    random = np.random.default_rng(0)
    X = random.standard_normal((300, 50))
    y = (X[:, :6] + random.gumbel(size=(300, 6))).argmax(axis=1)
    evaluator = farsa.Multinomial(X, y, intercept=True)._open(1)[0]
    matrix = evaluator.hessian(random.normal(0, 0.3, 306), None).matrix(np.inf)
    assert np.linalg.eigvalsh(matrix / np.sqrt(np.outer(*[matrix.diagonal()] * 2)))[0] > 5e-14
    found = assert_path_proven("Multinomial", X, y, every=33)
    assert (found.coef[-1] != 0).sum(axis=0).max() >= 5 and len(driven) <= 5
