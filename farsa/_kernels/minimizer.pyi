from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .operators import Operator
from .subproblem import Subproblem

class Minimizer:
    size: int
    hessian: Operator
    ridge: Vector
    corner: Vector | None
    work: int
    budget: int
    ran_out: bool
    deadline: Deadline
    def __init__(self, hessian: Operator) -> None: ...
    def set_ridge(self, ridge: Vector) -> None: ...
    def solve(self, problem: Subproblem, rtol: float) -> Vector: ...
    def product(self, v: Vector) -> Vector: ...
    def take_over(self, earlier: Minimizer, places: Index) -> None: ...
