from .dense import DenseHessian
from .minimizer import Minimizer

class Pursuit(Minimizer):
    def __init__(self, hessian: DenseHessian) -> None: ...
