from .dense import DenseHessian
from .minimizer import Minimizer

class ActiveSet(Minimizer):
    def __init__(self, hessian: DenseHessian) -> None: ...
