"""farsa minimizes ``f(x) + lam * |x|_1`` for smooth convex ``f``. Start at `minimize`."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec

if _find_spec("farsa._kernels.cpu") is None:
    raise ImportError(
        f"farsa was imported from its source folder, {__path__[0]}, which holds no compiled kernels. "
        "Run `pip install .` in the checkout, and then start Python in another folder (or with -P). "
        "To work on farsa itself, see docs/architecture.md."
    )

from . import _cluster as _cluster
from ._api.cross_validate import cross_validate
from ._api.derivatives import check_derivatives
from ._api.groups import Groups
from ._api.install import get_include
from ._api.least_squares import LeastSquares
from ._api.minimize import minimize
from ._api.path import lam_max, path
from ._api.refit import refit
from ._api.survival import baseline_hazards, concordance
from ._common.effects import Effects
from ._common.options import Options
from ._common.result import CVResult, PathResult, Result
from ._data.genotypes import Genotypes as _Genotypes
from ._data.genotypes import load_bed
from ._data.libsvm import load_libsvm
from ._data.plink import reopened as _reopened
from ._data.schema import Table as _Table
from ._findings.intervals import intervals
from ._findings.stability import StabilityResult, stability
from ._functions.native import Native
from ._functions.objective import Objective
from ._functions.quadratic import Quadratic
from ._models import losses as _losses
from ._models.cox import Cox
from ._models.huber import Huber
from ._models.log_link import Gamma, NegativeBinomial, Poisson, Tweedie
from ._models.losses import *  # noqa: F403
from ._models.multinomial import Multinomial
from ._models.row_loss import RowLoss

__version__ = "0.1.0"
__all__ = [
    "CVResult",
    "Cox",
    "Effects",
    "Gamma",
    "Groups",
    "Huber",
    "LeastSquares",
    "Multinomial",
    "Native",
    "NegativeBinomial",
    "Objective",
    "Options",
    "PathResult",
    "Poisson",
    "Quadratic",
    "Result",
    "RowLoss",
    "StabilityResult",
    "Tweedie",
    "baseline_hazards",
    "check_derivatives",
    "concordance",
    "cross_validate",
    "get_include",
    "intervals",
    "lam_max",
    "load_bed",
    "load_libsvm",
    "minimize",
    "path",
    "refit",
    "stability",
]
__all__ += _losses.__all__

# Pickles and tracebacks name the public module, so private ones are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
for _stored in _Genotypes, _Table, _reopened:
    _stored.__module__, _stored.__qualname__ = __name__, f"_{_stored.__name__}"


def __getattr__(name: str) -> object:
    """The modules that need an extra are imported on first use."""
    if name in ("dask", "estimators", "plot"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
