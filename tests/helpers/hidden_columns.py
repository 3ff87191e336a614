"""Random problems whose columns are hard, and the forms of f that hide those columns from the solver."""

import numpy as np
import scipy.sparse as sp
from losses import DELTA, DISPERSION, POWER, ROW_LOSSES, build, drawn, responses
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import farsa

CURVATURES = {
    "Logistic": lambda z, y: expit(z) * expit(-z),
    "LeastSquares": lambda z, y: np.ones(len(z)),
    "SquaredHinge": lambda z, y: 2.0 * (y * z < 1),
    "Huber": lambda z, y: 1.0 * (abs(z - y) <= DELTA),
    "Poisson": lambda z, y: np.exp(z),
    "Gamma": lambda z, y: y * np.exp(-z),
    "Binomial": lambda z, y: expit(z) * expit(-z),
    "Tweedie": lambda z, y: (2 - POWER) * np.exp((2 - POWER) * z) + (POWER - 1) * y * np.exp((1 - POWER) * z),
    "NegativeBinomial": lambda z, y: (
        (1 + DISPERSION * y) / (np.exp(-z / 2) + DISPERSION * np.exp(z / 2)) ** 2
    ),
}
QUADRATICS = ["operator", "Q", "sparse Q", "operator Q"]
FUNCTIONS = ["gradient", "hessp", "hess", "floor"]


class Hidden:
    """A model of one margin a row. With `zeroed`, a user's f has a constant taken off, so that f(0) = 0."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 1])
        self.form = random.choice(QUADRATICS + FUNCTIONS, p=[0.25, 0.1, 0.05, 0.1, 0.2, 0.15, 0.1, 0.05])
        self.name = "LeastSquares"
        if self.form in FUNCTIONS and random.random() < 0.6:
            self.name = drawn(ROW_LOSSES, random, seed)
        n_cols = random.integers(100, 300) if random.random() < 0.6 else random.integers(4, 100)
        n_rows = int((n_cols + 20) * random.choice([0.5, 1.5, 3]))
        X = random.standard_normal((n_rows, n_cols))
        X += random.choice([0, 0, 1]) * random.standard_normal((n_rows, 1))
        X *= random.random(X.shape) < random.choice([0.2, 1, 1])
        signal, self.digits = X[:, :4] @ random.uniform(-0.7, 0.7, 4), 0
        self.scales = np.ones(n_cols)
        self.kind = random.choice(["plain", "timestamp", "some", "all"])
        if self.kind == "timestamp":
            j = random.integers(n_cols)
            X[:, j], self.scales[j] = 1 + random.uniform(0, 0.02, n_rows), 10 ** random.uniform(8, 18)
        elif self.kind != "plain":
            chosen = random.random(n_cols) < (0.05 if self.kind == "some" else 1)
            self.scales[chosen] = 10 ** random.uniform(0, random.choice([6, 18]), chosen.sum())
        if random.random() < 0.3:  # The signal is in the difference of two nearly equal columns.
            self.digits = random.uniform(2, 9)
            X[:, 1] = random.standard_normal(n_rows)
            X[:, 0] = X[:, 1] + 10**-self.digits * X[:, 0]
            self.scales[:2] = 10 ** (self.digits + random.uniform(0, 3))
        self.y = responses(self.name, np.clip(signal, -3, 3), random)
        self.X = X * self.scales

        # A column on which lam is as good as 0 could separate the rows, so there are few of them.
        self.lam = np.full(n_cols, 10 ** random.uniform(-2.3, -0.7))
        unfelt = np.flatnonzero(self.scales > 10)
        kept = n_rows // (2 if self.name in ("LeastSquares", "Huber", "Gamma") else 30) + 2
        felt = unfelt[kept if random.random() < 0.7 else 2 :]
        self.lam[felt] *= self.scales[felt]
        if random.random() < 0.25:
            self.lam[-1] = 0
        self.l2 = 10 ** random.uniform(-4, -1) if random.random() < 0.15 else 0.0
        self.bounds = None
        if random.random() < 0.15:
            self.bounds = Bounds(
                random.choice([-np.inf, -0.3, 0], n_cols) / self.scales,
                random.choice([np.inf, 0.5], n_cols) / self.scales,
            )
        self.zeroed = self.form in FUNCTIONS[:3] and random.random() < 0.4
        self.constant = self.loss(np.zeros(n_rows))[0].mean() if self.zeroed else 0.0
        if "Q" in self.form:
            Q = self.X.T @ self.X / n_rows
            self.Q, self.c = (Q + Q.T) / 2, -self.X.T @ self.y / n_rows

    def loss(self, margins):
        return ROW_LOSSES[self.name](margins, self.y)

    def value(self, x):
        """F as the form has it, in extended precision."""
        x = x.astype(np.longdouble)
        if "Q" in self.form:
            smooth = x @ (self.Q @ x / 2 + self.c)
        else:
            smooth = self.loss((self.X @ x).astype(float))[0].mean() - self.constant
        return float(smooth + self.lam @ abs(x) + self.l2 * x @ x / 2)

    def function(self, x):
        values, slopes = self.loss(self.X @ x)
        return values.mean() - self.constant, self.X.T @ slopes / len(slopes)

    def weights(self, x):
        return CURVATURES[self.name](self.X @ x, self.y) / len(self.y)

    def solve(self, f_obj, **arguments):
        with np.errstate(over="ignore", invalid="ignore"):  # in the user's f, at trial points
            return farsa.minimize(
                f_obj, np.zeros(len(self.lam)), self.lam, l2=self.l2, bounds=self.bounds, **arguments
            )

    def solve_from_matrix(self, **arguments):
        return self.solve(build(self.name, self.X, self.y), **arguments)

    def solve_hidden(self, **arguments):
        X, case = self.X, self
        if self.form == "operator":
            return self.solve(farsa.LeastSquares(aslinearoperator(X), self.y), **arguments)
        if "Q" in self.form:
            wrap = {"Q": np.asarray, "sparse Q": sp.csr_array, "operator Q": aslinearoperator}[self.form]
            return self.solve(farsa.Quadratic(wrap(self.Q), self.c), **arguments)
        if self.form == "floor":

            class Floored(farsa.Objective):
                lower_bound = -100.0 if case.name in ("Poisson", "Gamma") else 0.0

                def value(self, x):
                    return case.function(x)[0]

                def gradient(self, x):
                    return case.function(x)[1]

            return self.solve(Floored(), **arguments)
        derivatives = {
            "gradient": {},
            "hessp": {"hessp": lambda x, v: X.T @ (self.weights(x) * (X @ v))},
            "hess": {"hess": lambda x: X.T @ (self.weights(x)[:, None] * X)},
        }
        return self.solve(self.function, jac=True, **derivatives[self.form], **arguments)
