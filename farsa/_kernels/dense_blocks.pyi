from .dense import DenseHessian
from .minimizer import Minimizer
from .penalty import WeightedL1

class DenseBlocks(Minimizer):
    def __init__(self, hessian: DenseHessian, groups: WeightedL1) -> None: ...
