"""Each loss against a conic solver, on real data."""

import numpy as np
import pytest
import scipy.sparse as sp
from losses import DELTA, DISPERSION, NAMES, POWER, Twin, build, responses

import farsa

cp = pytest.importorskip("cvxpy", reason="it cannot be installed for the newest Pythons")
# Clarabel may stop short of its own 1e-8. Its value must still agree with ours.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

CASES = [
    ("LeastSquares", "cpusmall.xz"),
    ("LeastSquares", "riboflavin.npz"),
    ("Huber", "cpusmall.xz"),
    ("Poisson", "nmes1988.xz"),
    ("Gamma", "nmes1988.xz"),
    ("Tweedie", "nmes1988.xz"),
    ("NegativeBinomial", "nmes1988.xz"),
    ("Binomial", "nmes1988.xz"),
    ("Logistic", "dna.xz"),
    ("SquaredHinge", "dna.xz"),
    ("Multinomial", "dna.xz"),
    ("Cox", "gse7390-survival.npz"),
    ("CoxEfron", "gse7390-survival.npz"),
]


def read(shared, name, file):
    X, y = shared.script.read(shared.folder / "other" / file)
    X = X.toarray() if sp.issparse(X) else X
    if name.startswith("Cox"):  # By months, so that there are ties.
        y = np.c_[y // 30, np.load(shared.folder / "other" / file)["event"]]
    if len(y) > 4000:
        X, y = X[::4], y[::4]
    if file == "dna.xz":  # An interior-point method needs minutes for all of it.
        X, y = X[::4, 60:120], y[::4] - 1 if name == "Multinomial" else np.where(y[::4] == 3, 1.0, -1.0)
    return X, y / (y + 3) if name == "Binomial" else y + (name == "Gamma")


def conic_loss(name, z, y, weights):
    if name.startswith("Cox"):
        (time, event), total = y.T, -(weights * y[:, 1]) @ z
        for moment in np.unique(time[(event == 1) & (weights > 0)]):
            tied = (time == moment) & (event == 1)
            terms = round(weights[tied].sum()) if name == "CoxEfron" else 1
            for term in range(terms):
                at_risk = weights * ((time >= moment) - tied * term / terms)
                total += (
                    weights[tied].sum()
                    / terms
                    * cp.log_sum_exp(z[at_risk > 0] + np.log(at_risk[at_risk > 0]))
                )
        return total / weights.sum()
    values = {
        "LeastSquares": lambda: cp.square(z - y) / 2,
        "Huber": lambda: cp.huber(z - y, DELTA) / 2,
        "Poisson": lambda: cp.exp(z) - cp.multiply(y, z),
        "Gamma": lambda: z + cp.multiply(y, cp.exp(-z)),
        "Tweedie": lambda: (
            cp.exp((2 - POWER) * z) / (2 - POWER) + cp.multiply(y, cp.exp((1 - POWER) * z)) / (POWER - 1)
        ),
        "NegativeBinomial": lambda: (
            cp.multiply(y + 1 / DISPERSION, cp.logistic(z + np.log(DISPERSION)))
            - cp.multiply(y, z + np.log(DISPERSION))
        ),
        "Binomial": lambda: cp.logistic(z) - cp.multiply(y, z),
        "Logistic": lambda: cp.logistic(-cp.multiply(y, z)),
        "SquaredHinge": lambda: cp.square(cp.pos(1 - cp.multiply(y, z))),
        "Multinomial": lambda: (
            cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(np.eye(3)[y.astype(int)], z), axis=1)
        ),
    }[name]()
    return weights @ values / weights.sum()


@pytest.mark.parametrize(("name", "file"), CASES)
@pytest.mark.parametrize("all_options", [False, True])
def test_against_a_conic_solver(shared, name, file, all_options):
    X, y = read(shared, name, file)
    random, outputs = np.random.default_rng(0), (3,) if name == "Multinomial" else ()
    lam, l2, lower, options, weights, units = 0.02, 0.0, -np.inf, {}, np.ones(len(y)), np.ones(X.shape[1])
    if all_options:
        l2, lower, weights = 0.01, 0.0, random.integers(0, 3, len(y)).astype(float)
        options = {
            "sample_weight": weights,
            "offset": random.normal(0, 0.2, (len(y), *outputs)),
            "intercept": True,
        }
        units = np.sqrt(np.average((X - np.average(X, 0, weights)) ** 2, 0, weights))
    twin, norms = Twin(name, X, y, **options), np.sqrt((X**2).mean(axis=0))

    scaled = cp.Variable((X.shape[1], *outputs), nonneg=all_options)  # The conic solver needs scaled columns.
    intercept = cp.Variable((1, *outputs)) if twin.size > twin.n_coefficients else np.zeros((1, *outputs))
    z = cp.Variable((len(y), *outputs))
    margins = sp.csr_array(X / norms) @ scaled + np.ones((len(y), 1)) @ intercept + options.get("offset", 0)
    penalized = sp.diags(units / norms) @ scaled
    total = (
        conic_loss(name, z, y, weights) + lam * cp.sum(cp.abs(penalized)) + l2 / 2 * cp.sum_squares(penalized)
    )
    best = cp.Problem(cp.Minimize(total), [z == margins]).solve(cp.CLARABEL, canon_backend="SCIPY")

    for data in (X, sp.csr_array(X)):
        objective = build(name, data, y, standardize=all_options, **options)
        result = farsa.minimize(objective, None, lam, l2=l2, bounds=(lower, None))
        w = result.x[: twin.n_coefficients] * np.tile(units, twin.outputs)
        assert result.success
        assert w.min() >= lower
        assert result.fun == pytest.approx(twin(result.x)[0] + lam * abs(w).sum() + l2 / 2 * w @ w, rel=1e-11)
        assert result.fun == pytest.approx(best, rel=1e-6)
        assert result.gap <= 1e-6 * abs(result.fun)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("share", [0, 0.4])
@pytest.mark.parametrize("standardize", [False, True])
def test_groups_against_a_conic_solver(name, share, standardize):
    random, outputs = np.random.default_rng(0), (3,) if name == "Multinomial" else ()
    X, labels = (
        random.normal(size=(70, 14)) * random.uniform(0.5, 2, 14),
        np.array([0, 0, 1, *[2, 3, 4] * 3, 5, 5]),
    )
    y, weights, ones = (
        responses(name, X[:, :3] @ [0.5, -0.5, 0.4], random),
        [1, 0, 3, 1.5, 9, 90],
        np.ones(70),
    )
    lam, l2, units = 0.06, 0.01 * standardize, X.std(axis=0) if standardize else np.ones(14)
    w = cp.Variable((14, *outputs))
    intercept = np.zeros((1, *outputs)) if "Cox" in name else cp.Variable((1, *outputs))
    scaled = np.diag(units) @ w
    norms = sum(weight * cp.norm(cp.vec(scaled[labels == g], "F")) for g, weight in enumerate(weights))
    total = conic_loss(name, X @ w + ones[:, None] @ intercept, y, ones) + l2 / 2 * cp.sum_squares(scaled)
    total += lam * ((1 - share) * norms + share * cp.sum(cp.abs(scaled)))
    best = cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL, canon_backend="SCIPY")

    objective = build(name, X, y, intercept=True, standardize=standardize)
    result = farsa.minimize(objective, lam=lam, l2=l2, groups=farsa.Groups(labels, weights, share))
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert result.gap <= 1e-6 * abs(result.fun)
    assert (result.coef == 0).any()
    assert np.array_equal(result.coef.T == 0, abs(w.value) < 1e-5)
