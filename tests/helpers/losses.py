"""Each built-in loss in plain NumPy: its value and its slopes, as functions of the margins."""

import numpy as np
from scipy.special import expit, logsumexp, softmax

DELTA, POWER, DISPERSION = 0.7, 1.3, 0.6
PARAMETERS = {
    "Huber": {"delta": DELTA},
    "Tweedie": {"power": POWER},
    "NegativeBinomial": {"dispersion": DISPERSION},
}
LOG_LINKS = ["Poisson", "Gamma", "Tweedie", "NegativeBinomial"]


def tweedie(z, y):
    rising, falling = np.exp((2 - POWER) * z), y * np.exp((1 - POWER) * z * (y > 0))
    return rising / (2 - POWER) + falling / (POWER - 1), rising - falling


def negative_binomial(z, y):
    t = z + np.log(DISPERSION)
    return np.logaddexp(0, t) / DISPERSION + y * np.logaddexp(0, -t), expit(t) / DISPERSION - y * expit(-t)


ROW_LOSSES = {
    "Logistic": lambda z, y: (np.logaddexp(0, -y * z), -y * expit(-y * z)),
    "LeastSquares": lambda z, y: ((z - y) ** 2 / 2, z - y),
    "SquaredHinge": lambda z, y: (np.maximum(1 - y * z, 0) ** 2, -2 * y * np.maximum(1 - y * z, 0)),
    "Huber": lambda z, y: (
        np.where(abs(z - y) <= DELTA, (z - y) ** 2 / 2, DELTA * (abs(z - y) - DELTA / 2)),
        np.clip(z - y, -DELTA, DELTA),
    ),
    "Poisson": lambda z, y: (np.exp(z) - y * z, np.exp(z) - y),
    "Gamma": lambda z, y: (z + y * np.exp(-z), 1 - y * np.exp(-z)),
    "Binomial": lambda z, y: (
        (1 - y) * np.logaddexp(0, z) + y * np.logaddexp(0, -z),
        (1 - y) * expit(z) - y * expit(-z),
    ),
    "Tweedie": tweedie,
    "NegativeBinomial": negative_binomial,
}
NAMES = [*ROW_LOSSES, "Multinomial", "Cox", "CoxEfron"]
OWN_CURVATURES = {
    "Logistic": lambda z, y: expit(z) * expit(-z),
    "Poisson": lambda z, y: np.exp(z),
    "Huber": lambda z, y: 1.0 * (abs(z - y) <= DELTA),
}


class Own(str):
    """The name of a built-in loss, which `build` writes as a RowLoss with so many derivatives."""

    def __new__(cls, name, order=1):
        (self := super().__new__(cls, name)).order = order
        return self

    def function(self, z, y):
        found = ROW_LOSSES[self](z, y)
        return found if self.order == 1 else (*found, OWN_CURVATURES[self](z, y))

    @property
    def mean(self):
        return {"Logistic": expit, "Poisson": np.exp}.get(self)


OWN = [Own(name, order) for name in OWN_CURVATURES for order in (1, 2)]
SOME_OWN = [Own("Logistic", 2), Own("Huber", 1)]


def drawn(names, random, seed):
    """One of `names`. Three of them go by the seed alone, so that the seeds known to be hard stay so."""
    by_seed = ["Binomial", "Tweedie", "NegativeBinomial"]
    name = random.choice([name for name in names if name not in by_seed])
    return by_seed[seed // 4 % 3] if seed % 4 == 3 else name


def with_own(seeds, count):
    """Pairs (seed, name): the seeds with None, and then so many with a loss that is written as a user's."""
    return [(seed, None) for seed in sorted(seeds)] + [(seed, OWN[seed % 6]) for seed in range(count)]


def cox(z, y, weights, efron, start=None, strata=None):
    """Straight from the definition. Whole weights stand for repeated rows."""
    (time, event), value, slopes = y.T, 0.0, -weights * y[:, 1]
    start, strata = -np.inf if start is None else start, np.zeros(len(z)) if strata is None else strata
    for moment, stratum in np.unique(np.c_[time, strata][(event == 1) & (weights > 0)], axis=0):
        there = (start < moment) & (moment <= time) & (strata == stratum)
        tied = there & (time == moment) & (event == 1) & (weights > 0)
        total = weights[tied].sum()
        terms = 1 if not efron else round(total) if (weights % 1 == 0).all() else tied.sum()
        value -= weights[tied] @ z[tied]
        for term in range(terms):
            at_risk = weights * (there - tied * term / terms)
            top = z[kept := at_risk > 0].max()  # SciPy's logsumexp would take most of some tests' time.
            log_sum = top + np.log(at_risk[kept] @ np.exp(z[kept] - top))
            value += total / terms * log_sum
            slopes = slopes + total / terms * at_risk * np.exp(np.minimum(z - log_sum, 700))
    return value / weights.sum(), slopes / weights.sum()


def loss(name, z, y, weights):
    """The weighted mean and its slopes, for margins with one column an output."""
    if name == "Multinomial":
        own = np.eye(z.shape[1])[y.astype(int)]
        values, slopes = logsumexp(z, axis=1) - (z * own).sum(axis=1), softmax(z, axis=1) - own
    elif name in ROW_LOSSES:
        with np.errstate(over="ignore"):
            values, slopes = ROW_LOSSES[name](z[:, 0], y)
    else:
        value, slopes = cox(z[:, 0], y, weights, name == "CoxEfron")
        return value, slopes[:, None]
    kept = weights > 0
    slopes = np.where(kept[:, None], slopes.reshape(z.shape), 0)
    return weights[kept] @ values[kept] / weights.sum(), slopes * weights[:, None] / weights.sum()


def responses(name, signal, random):
    """Responses that depend on `signal`. The first three rows hold every class, and an event."""
    noisy = signal + random.standard_normal(len(signal))
    if name in ("Logistic", "SquaredHinge"):
        return np.r_[-1, 1, np.sign(noisy[2:])]
    if name == "Multinomial":
        return np.r_[0, 1, 2, np.digitize(noisy[3:], [-0.5, 1])].astype(float)
    if name == "Poisson":
        return np.r_[1.0, random.poisson(np.exp(1 + signal[1:]))]
    if name == "Binomial":
        return np.r_[0.5, random.binomial(4, expit(signal[1:])) / 4]
    if name == "Tweedie":
        return random.gamma(np.r_[1, random.poisson(np.exp(signal[1:]))], 2.0)
    if name == "NegativeBinomial":
        return np.r_[1.0, random.poisson(random.gamma(2, np.exp(signal[1:])))]
    if name == "Gamma":
        return random.gamma(2, np.exp(signal))
    if name.startswith("Cox"):
        return np.c_[
            np.digitize(-noisy, np.linspace(-2, 2, 5)), np.r_[1, random.random(len(signal) - 1) < 0.7]
        ]
    return 3 + 2 * noisy


def build(name, X, y, **options):
    import farsa

    if isinstance(name, Own):
        return farsa.RowLoss(X, y, name.function, mean=name.mean, **options)
    if name.startswith("Cox"):
        options.pop("intercept", None)
        return farsa.Cox(X, y[:, 0], y[:, 1], ties="efron" if name == "CoxEfron" else "breslow", **options)
    return getattr(farsa, name)(X, y, **options, **PARAMETERS.get(name, {}))


class Twin:
    """A linear model in plain NumPy, with x laid out as farsa has it."""

    def __init__(self, name, X, y, sample_weight=None, offset=None, intercept=False):
        self.name, self.X, self.y = name, X, y
        self.weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
        self.outputs = int(y.max()) + 1 if name == "Multinomial" else 1
        self.offset = 0 if offset is None else offset.reshape(len(y), -1)
        self.n_coefficients = self.outputs * X.shape[1]
        self.size = self.n_coefficients + self.outputs * (intercept and not name.startswith("Cox"))

    def __call__(self, x):
        """f and its gradient."""
        W, b = x[: self.n_coefficients].reshape(self.outputs, -1), x[self.n_coefficients :]
        z = self.X @ W.T + (b if len(b) else 0) + self.offset
        value, slopes = loss(self.name, z, self.y, self.weights)
        return value, np.r_[(self.X.T @ slopes).T.ravel(), slopes.sum(axis=0)[: len(b)]]
