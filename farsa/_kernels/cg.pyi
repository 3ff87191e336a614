from collections.abc import Callable

from .._common.checks import Vector
from .operators import Operator

def conjugate_gradients(
    hessian: Operator,
    ridge: Vector,
    gradient: Vector,
    preconditioner: Vector,
    tolerance: float,
    max_products: int,
    lower: Vector,
    upper: Vector,
    max_outside: float = ...,
    radius: float = ...,
    is_late: Callable[[], bool] | None = ...,
    inverse: Operator | None = ...,
) -> tuple[Vector, Vector, int, bool]: ...
