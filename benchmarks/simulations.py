"""How often intervals cover, and what stability selection finds, with 200 rows, 500 columns and 5 effects."""

import warnings
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import farsa

DESIGNS = ("chained", 0.5), ("chained", 0.9), ("common", 0.5)
MODELS = {"least squares": farsa.LeastSquares, "logistic": farsa.Logistic}
DRAWS, PEER_DRAWS, STABILITY_DRAWS = 50, 4, 15


def draw(seed: int, design: tuple[str, float], name: str, size: float = 1.0) -> tuple[Any, Any, Any]:
    """X, y and the effects, of this `size` and random signs. Columns and noise have deviation 1."""
    random, (kind, share), truth = np.random.default_rng(seed), design, np.zeros(500)
    X = random.normal(size=(200, 600))
    if kind == "chained":
        X = lfilter([np.sqrt(1 - share**2)], [1, -share], X)[:, 100:]
    else:
        X = np.sqrt(1 - share) * X[:, 100:] + np.sqrt(share) * X[:, :1]
    truth[random.choice(500, 5, replace=False)] = random.choice([-size, size], 5)
    z = X @ truth
    return X, z > random.logistic(size=200) if name == "logistic" else z + random.normal(size=200), truth


def hidimstat_width(X: Any, y: Any, nodewise: bool) -> float:
    """In 0.4, its nodewise penalty is the documented hundredth of its greatest value only with this None.

    By default it is 1, at which standardized columns are not regressed on each other at all.
    """
    from hidimstat import DesparsifiedLasso

    (model := DesparsifiedLasso(preconfigure_model_x_path=None if nodewise else True).fit(X, y)).importance()
    return float(np.mean(model.confidence_bound_max_ - model.confidence_bound_min_))


def intervals(design: tuple[str, float], name: str) -> dict[str, str]:
    zeros, effects, ratios = [], [], []
    for seed in range(DRAWS):
        X, y, truth = draw(seed, design, name)
        found = farsa.intervals(MODELS[name](X, y, intercept=True))
        covers = (found.lower <= truth) & (truth <= found.upper)
        zeros, effects = [*zeros, *covers[truth == 0]], [*effects, *covers[truth != 0]]
        if seed < PEER_DRAWS and name != "logistic":
            ratios.append(
                [np.mean(found.upper - found.lower) / hidimstat_width(X, y, own) for own in (True, False)]
            )
    widths = ", ".join(f"{ratio:.2f}" for ratio in np.mean(ratios, axis=0)) if ratios else "-"
    return {
        "Zeros covered": f"{np.mean(zeros):.1%}",
        "Effects covered": f"{np.mean(effects):.0%}",
        "Width": widths,
    }


def stability(design: tuple[str, float], name: str) -> dict[str, str]:
    def counts(seed: int, size: float) -> tuple[int, int]:
        X, y, truth = draw(seed, design, name, size)
        chosen = truth[farsa.stability(MODELS[name](X, y, intercept=True, standardize=True)).selected()]
        return np.count_nonzero(chosen), np.count_nonzero(chosen == 0)

    (found, false), (_, noise) = (
        np.mean([counts(seed, size) for seed in range(STABILITY_DRAWS)], axis=0) for size in (1, 0)
    )
    return {"Effects selected": f"{found:.1f}", "False ones": f"{false:.2f}", "On noise": f"{noise:.2f}"}


def simulate() -> list[dict[str, str]]:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # hidimstat's
        return [
            {"Model": name, "Columns": "{} {}".format(*design)}
            | intervals(design, name)
            | stability(design, name)
            for name in MODELS
            for design in DESIGNS
        ]
