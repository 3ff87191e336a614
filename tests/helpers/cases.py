"""Random problems of every loss."""

import warnings

import numpy as np
from losses import NAMES, Twin, build, drawn, responses
from scipy.optimize import Bounds, minimize
from support import LAYOUTS, as_table, with_factors

import farsa


class Case:
    """A problem with columns of moderate size, which has a minimizer, and the ways to disguise it."""

    def __init__(self, seed, name=None):
        self.random = random = np.random.default_rng(seed)
        self.name = name = name or drawn(NAMES, random, seed)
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
        self.X, self.owners = with_factors(self.X, seed) if seed % 5 == 4 else (self.X, None)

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
        self.held = np.zeros(count, bool)  # the first of two levels
        if self.owners is not None and (self.options["intercept"] or name[:3] == "Cox"):
            has_rows = self.X[twin.weights > 0].any(axis=0)
            for owner in np.unique(self.owners[self.owners >= 0]):
                if len(levels := np.flatnonzero(has_rows & (self.owners == owner))) == 2:
                    self.held.reshape(twin.outputs, -1)[:, levels[0]] = True
        self.lam[self.held] = np.inf

    def laid_out(self, X):
        if self.owners is None:
            return LAYOUTS[self.random.choice(list(LAYOUTS))](X)
        return as_table(X, self.owners, sparse=self.random.random() < 0.3)

    def possible(self, scales):
        """A level cannot be rescaled."""
        return scales if self.owners is None else np.where(self.owners < 0, scales, 1)

    def solve(self, scales, order):
        """With the columns rescaled and reordered. Returns the result, and x as the plain problem has it."""
        outputs, count = self.twin.outputs, self.twin.n_coefficients
        scales, order = self.possible(scales), order if self.owners is None else np.sort(order)
        units, places = np.tile(scales, outputs), (order + self.n_cols * np.arange(outputs)[:, None]).ravel()
        X = self.laid_out((self.X * scales)[:, order])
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
