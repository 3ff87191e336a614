from .._common.checks import Index, Vector
from .direct import DenseHessian
from .minimizer import Minimizer

class MovingHessian(DenseHessian):
    def __init__(self, matrix: Vector) -> None: ...
    def moved(self, places: Index, columns: Vector, error: float) -> MovingHessian: ...

class FaceSearch(Minimizer):
    def __init__(self, hessian: MovingHessian) -> None: ...
