"""Random problems, judged by NumPy and SciPy. FARSA_CASES=20000 asks for more than the usual few hundred."""

import os
import warnings

import numpy as np
import pytest
from hidden_columns import Hidden
from losses import NAMES, Twin, build, responses
from scipy.optimize import Bounds, minimize
from support import LAYOUTS

import farsa

CASES = int(os.environ.get("FARSA_CASES", "400"))
pytestmark = pytest.mark.usefixtures("in_place")


class Case:
    """A problem with columns of moderate size, which has a minimizer, and the ways to disguise it."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.name = name = random.choice(NAMES)
        self.n_rows = n_rows = int(
            np.exp(random.uniform(np.log(4), np.log(40 if name[:3] == "Cox" else 400)))
        )
        self.n_cols = n_cols = int(np.exp(random.uniform(0, np.log(250))))
        if name[:3] != "Cox" and random.random() < 0.02:
            self.n_rows, self.n_cols = n_rows, n_cols = 20_000, n_cols % 12 + 1
        rank = random.integers(1, n_cols + 1) if random.random() < 0.3 else n_cols
        X = random.standard_normal((n_rows, rank))
        if rank < n_cols:
            X = (
                X @ random.standard_normal((rank, n_cols)) / np.sqrt(rank)
                if seed % 2
                else X[:, np.arange(n_cols) % rank]
            )
        X *= random.random(X.shape) < random.choice([0.05, 0.4, 1, 1])
        self.y = responses(name, np.clip(X[:, :4].sum(axis=1), -4, 4), random)
        if name == "Huber" and seed % 3 == 0:
            self.y *= 10 ** random.uniform(0, 4)  # Then nearly all residuals are beyond delta.
        self.X = X + (random.random() < 0.3) * random.choice([0, 1, 30], n_cols)

        self.options = {"intercept": random.random() < 0.5}
        if random.random() < 0.3:
            weights = (
                random.integers(0, 3, n_rows) if random.random() < 0.5 else random.exponential(size=n_rows)
            )
            self.options["sample_weight"] = np.r_[1, 1, 1, weights[3:]]
        if random.random() < 0.2:
            self.options["offset"] = random.standard_normal((n_rows, 3) if name == "Multinomial" else n_rows)
        self.twin = twin = Twin(name, self.X, self.y, **self.options)

        count = twin.n_coefficients
        self.lam = np.full(count, 10 ** random.uniform(-4, 0.3))
        if random.random() < 0.3:
            self.lam *= random.choice([0.3, 1, 3, np.inf], count)
        self.l2 = 10 ** random.uniform(-6, 0) if random.random() < 0.25 else 0.0
        if (self.l2 or name in ("LeastSquares", "Huber", "Gamma")) and random.random() < 0.3:
            self.lam[: min(count, n_rows // 4)] = 0
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        if random.random() < 0.2:
            self.lower, self.upper = (
                random.choice([-np.inf, -0.3, 0], count),
                random.choice([np.inf, 0.5], count),
            )
        self.x0 = random.standard_normal(twin.size) * random.choice([0, 0, 0.01, 1, 100])
        self.subproblem = random.choice(["auto", "auto", "cg", "cd", "direct"])

    def solve(self, scales, order):
        """With the columns rescaled and reordered. Returns the result, and x as the plain problem has it."""
        outputs, count = self.twin.outputs, self.twin.n_coefficients
        units, places = np.tile(scales, outputs), (order + self.n_cols * np.arange(outputs)[:, None]).ravel()
        X = LAYOUTS[self.random.choice(list(LAYOUTS))]((self.X * scales)[:, order])
        result = farsa.minimize(
            build(self.name, X, self.y, **self.options),
            np.r_[(self.x0[:count] / units)[places], self.x0[count:]],
            (self.lam * units)[places],
            l2=(self.l2 * units**2)[places],
            bounds=Bounds((self.lower / units)[places], (self.upper / units)[places]),
            options=farsa.Options(subproblem=self.subproblem),
            max_time=60,
        )
        x = result.x.copy()
        x[places] = result.x[:count] * units[places]
        return result, x

    def value(self, x):
        w = x[: len(self.lam)]
        return self.twin(x)[0] + self.lam[w != 0] @ abs(w[w != 0]) + self.l2 * w @ w / 2

    def polish(self, x):
        """The least F that L-BFGS-B finds from x, on the split form."""
        count, live = len(self.lam), np.isfinite(self.lam)
        lam, free = np.where(live, self.lam, 0), np.full(len(x) - count, np.inf)

        def split(u):
            w = u[:count] - u[count : 2 * count]
            value, g = self.twin(np.r_[w, u[2 * count :]])
            g[:count] += self.l2 * w
            value += lam @ (u[:count] + u[count : 2 * count]) + self.l2 * w @ w / 2
            return value, np.r_[lam + g[:count], lam - g[:count], g[count:]]

        bounds = Bounds(
            np.r_[np.zeros(2 * count), -free],
            np.r_[np.where(live, self.upper, 0), np.where(live, -self.lower, 0), free],
        )
        start = np.r_[np.maximum(x[:count], 0), np.maximum(-x[:count], 0), x[count:]]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return minimize(
                split, start, jac=True, bounds=bounds, options={"ftol": 0, "gtol": 0, "maxfun": 40}
            ).fun


# The solver that these force crawls: on nearly parallel columns, or on what is nearly a linear program.
HARD_SEEDS = [8490, 13653]


@pytest.mark.parametrize("seed", sorted({*range(CASES), *HARD_SEEDS}))
def test_random_problem(seed):
    case = Case(seed)
    plain = case.solve(np.ones(case.n_cols), np.arange(case.n_cols))
    disguised = case.solve(
        10 ** case.random.uniform(-8, 8, case.n_cols), case.random.permutation(case.n_cols)
    )
    best = np.nanmin([case.polish(plain[1]), case.value(plain[1]), case.value(disguised[1])])
    for result, x in (plain, disguised):
        value, w = case.value(x), x[: len(case.lam)]
        rounding = 1e-11 * abs(value) + 1e-13
        assert result.fun == pytest.approx(value, rel=0, abs=rounding)
        assert ((case.lower * (1 + 1e-15) <= w) & (w <= case.upper * (1 + 1e-15))).all()
        assert result.gap >= value - best - rounding
        assert not result.success or value - best <= 1e-6 * abs(best) + rounding
    assert plain[0].success
    assert disguised[0].success


# These start where f is near 1e100.
@pytest.mark.parametrize("seed", sorted({*range(CASES // 10), 610, 643, 678}))
def test_random_function_of_a_user(seed):
    """The same problems as callables, which get no help with their start and may fail, but never wrongly."""
    case = Case(seed)
    twin, count = case.twin, case.twin.n_coefficients

    def padded(values, intercept):
        return np.r_[np.broadcast_to(values, count), np.full(twin.size - count, intercept)]

    with np.errstate(all="ignore"):
        x0 = np.clip(case.x0, padded(case.lower, -np.inf), padded(case.upper, np.inf))
        x0 *= padded(np.isfinite(case.lam), 1)
        while not abs(twin(x0)[0]) < 1e100:
            x0 /= 2
        result = farsa.minimize(
            twin,
            x0,
            padded(case.lam, 0),
            l2=padded(case.l2, 0),
            bounds=Bounds(padded(case.lower, -np.inf), padded(case.upper, np.inf)),
            jac=True,
            max_iter=600 if case.name in ("Poisson", "Gamma") else 100,  # They fall by e in a step.
        )
    best = case.value(case.solve(np.ones(case.n_cols), np.arange(case.n_cols))[1])
    assert result.fun == pytest.approx(case.value(result.x), rel=1e-11, abs=1e-13)
    assert result.gap is None or result.gap >= result.fun - best - 1e-11 * abs(result.fun) - 1e-13
    assert not result.success or result.fun - best <= 1e-6 * abs(best) + 1e-13
    assert result.status in (0, 1, 3)


# In the last, differences across a kink overstate the curvature, so that Newton's step promises too little.
@pytest.mark.parametrize("seed", sorted({*range(CASES if "FARSA_CASES" in os.environ else 150), 8661}))
def test_random_problem_with_hidden_columns(seed):
    """Operators, quadratics and callables on hard columns, against the problem solved from its matrix."""
    case = Hidden(seed)
    hard = case.digits >= 3  # Then a solve may fail, and need not be waited for.
    shown, hidden = case.solve_from_matrix(), case.solve_hidden(max_time=3 if hard else None)
    best = min(case.value(shown.x), case.value(hidden.x))
    rounding = 1e-12 * (abs(best) + abs(case.constant))
    # Q is rounded, and so it is another problem than that of the matrix.
    for result, constant in [(hidden, 0)] + [(shown, case.constant)] * ("Q" not in case.form):
        error = max(case.value(result.x), result.fun - constant) - best
        assert result.gap is None or result.gap >= error - rounding
        assert not result.success or error <= 1e-6 * abs(best + constant) + rounding
    if not hard:
        assert shown.success
        assert hidden.success


def test_a_gap_allows_for_the_rounding_error_at_the_last_point():
    """This Q is singular to its last digit, and rounding error draws x far from where a bound was proven."""
    case = Hidden(2953)
    result, best = case.solve_hidden(max_iter=20), case.value(case.solve_from_matrix().x)
    assert not result.success
    assert result.gap is None or result.gap >= case.value(result.x) - best
