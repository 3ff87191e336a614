"""farsa minimizes ``f(x) + lam * |x|_1`` for smooth convex ``f``. Start at `minimize`."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec

if _find_spec("farsa._kernels.cpu") is None:
    raise ImportError(
        f"farsa was imported from its source folder, {__path__[0]}, which holds no compiled kernels. "
        "Run `pip install .` in the checkout, and then start Python in another folder (or with -P). "
        "To work on farsa itself, see docs/architecture.md."
    )

from ._derivatives import check_derivatives
from ._install import get_include
from ._libsvm import load_libsvm
from ._minimize import minimize
from ._objectives.cox import Cox
from ._objectives.losses import Gamma, Huber, LeastSquares, Logistic, Poisson, SquaredHinge
from ._objectives.multinomial import Multinomial
from ._objectives.native import Native
from ._objectives.objective import Objective
from ._objectives.quadratic import Quadratic
from ._options import Options
from ._path import lam_max, path
from ._result import PathResult, Result

__version__ = "0.1.0"
__all__ = [
    "Cox",
    "Gamma",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Multinomial",
    "Native",
    "Objective",
    "Options",
    "PathResult",
    "Poisson",
    "Quadratic",
    "Result",
    "SquaredHinge",
    "check_derivatives",
    "get_include",
    "lam_max",
    "load_libsvm",
    "minimize",
    "path",
]

# Pickles and tracebacks name the public module, so private ones are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__


def __getattr__(name: str) -> object:
    """The modules that need an extra are imported on first use."""
    if name in ("dask", "estimators", "plot"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
