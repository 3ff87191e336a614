"""Random problems with groups, judged in NumPy. FARSA_CASES asks for more than the usual."""

import numpy as np
import pytest
from cases import Case
from losses import build
from scipy.optimize import Bounds, minimize
from support import CASES, as_if_large

import farsa
from farsa._models import narrowing

pytestmark = pytest.mark.usefixtures("in_place")


class Grouped:
    """Groups of unequal sizes, spread over columns that may be dependent, constant or badly scaled."""

    def __init__(self, seed):
        case, random = Case(seed), np.random.default_rng([seed, 4])
        self.case, self.twin, count = case, case.twin, case.twin.n_coefficients
        self.scales = case.possible(
            10 ** random.uniform(-4, 4, case.n_cols) if seed % 3 == 0 else np.ones(case.n_cols)
        )
        if seed % 7 == 0 and case.owners is None:
            case.X[:, -1] = 2
        labels = random.geometric(random.choice([0.03, 0.2, 0.6]), count)
        if seed % 16 > 5:  # A column is in one group with all its classes.
            labels = np.tile(labels[: case.n_cols], self.twin.outputs)
        self.ids = ids = np.unique(labels, return_inverse=True)[1]
        self.weights = np.sqrt(np.bincount(ids)) * random.choice([0.5, 1, 2], ids.max() + 1)
        self.share, self.lam, self.l2 = (
            random.choice([0, 0, 0.3, 0.9]),
            10 ** random.uniform(-3, -0.5),
            case.l2,
        )
        if self.l2 and seed % 2 and seed % 3:
            self.weights[0] = 0
        self.units = np.tile(self.scales, self.twin.outputs)
        self.model = build(case.name, case.laid_out(case.X * self.scales), case.y, **case.options)
        self.options = {"l2": self.l2, "groups": farsa.Groups(labels, self.weights, self.share)}
        ends = np.full(self.twin.size - count, np.inf)
        self.box = Bounds(np.append(case.lower, -ends), np.append(case.upper, ends))
        if np.isfinite([case.lower, case.upper]).any():
            self.options["bounds"] = Bounds(case.lower / self.units, case.upper / self.units)

    def smoothed(self, u, lam, blur):
        """F and its gradient in the variables u = x * units, with each kink rounded off by `blur`."""
        value, gradient = self.twin(u)
        w = u[: len(self.ids)] / self.units
        lengths, sizes = np.sqrt(np.bincount(self.ids, w * w) + blur**2), np.sqrt(w * w + blur**2)
        value += lam * (
            (1 - self.share) * self.weights @ (lengths - blur) + self.share * (sizes - blur).sum()
        )
        with np.errstate(all="ignore"):
            pull = (1 - self.share) * (self.weights / lengths)[self.ids] + self.share / sizes
            gradient[: len(w)] += (lam * pull + self.l2) * w / self.units
        gradient[: len(w)][self.case.held] = 0
        return value + self.l2 * w @ w / 2, gradient

    def check(self, lam, x, fun, gap, success):
        def value(u):
            return self.smoothed(u, lam, 0)[0]

        def variables(x):
            return x * np.append(self.units, np.ones(len(x) - len(self.units)))

        tight = farsa.minimize(self.model, x, lam, tol=1e-13, max_iter=50, **self.options).x
        with np.errstate(all="ignore"):
            polished = minimize(
                self.smoothed,
                variables(x).clip(self.box.lb, self.box.ub),
                (lam, 1e-9),
                "L-BFGS-B",
                True,
                bounds=self.box,
                tol=0,
                options={"maxfun": 40},
            )
        own, best = value(variables(x)), np.nanmin([value(polished.x), value(variables(tight))])
        rounding = 1e-11 * abs(own) + 1e-13
        assert not x[: len(self.ids)][self.case.held].any()
        assert np.min(self.box.residual(variables(x))) >= -1e-15
        assert fun == pytest.approx(own, rel=0, abs=rounding)
        assert gap is None or not gap < own - best - rounding
        assert not success or own - best <= 1e-6 * abs(best) + rounding


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_random_problem(seed):
    grouped = Grouped(seed)
    options = farsa.Options(subproblem=grouped.case.subproblem)
    result = farsa.minimize(grouped.model, lam=grouped.lam, options=options, max_time=20, **grouped.options)
    grouped.check(grouped.lam, result.x, result.fun, result.gap, result.success)
    assert result.success


@pytest.mark.parametrize("seed", sorted({*range(CASES // 10), 209}))  # That one starts with no coordinate.
def test_random_path(seed, monkeypatch):
    """Small problems are made to take the ways of large ones. A coarse grid goes to the driver."""
    as_if_large(monkeypatch, screened=seed % 4 > 0, swept=seed % 4 > 1)
    if seed % 4:
        monkeypatch.setattr(narrowing, "L1_ENTRIES", 0)
    grouped = Grouped(seed)
    lams, tol = grouped.lam * np.geomspace(10, 1, 5 if seed % 5 == 0 else 16), (None, 1e-6)[seed // 4 % 2]
    found = farsa.path(grouped.model, lams, tol=tol, max_time=20, **grouped.options)
    points = list(zip(lams, found.coefs, found.funs, found.gaps, found.statuses == 0, strict=True))
    for point in points[:: -(len(points) // 5)]:
        grouped.check(*point)
    assert found.success
