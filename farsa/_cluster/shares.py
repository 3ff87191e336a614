"""What a worker holds of a model, beside its blocks of rows."""

from typing import Any

import numpy as np

from .._data.matrix import Matrix
from .._data.rows import Rows
from .._models.design import Design
from .._models.evaluator import ModelEvaluator
from .._models.loss import Loss
from .._protocol import Floor
from .tasks import RowBlock


def same(a: Any, b: Any) -> bool:
    return a is b if a is None or b is None else np.array_equal(a, b)


def aligned(value: Any) -> Any:
    """An array that has crossed the network may start at any byte, which kernels do not allow."""
    return np.require(value, None, ("C", "A")) if isinstance(value, np.ndarray) else value


class Common:
    """What all blocks' evaluators are made from. A worker has one copy."""

    def __init__(self, loss: Loss, floor: Floor, design: Design) -> None:
        self.loss, self.floor, self.design = loss, floor, Design(*map(aligned, design))

    def __reduce__(self) -> tuple[Any, ...]:
        return Common, (self.loss, self.floor, self.design)


class Share:
    """A block's response, weights and offset. Its loss is a mean, and `weight` is its part in the whole."""

    def __init__(self, common: Common, weight: float, *vectors: Any) -> None:
        self.common, self.weight, self.vectors = common, weight, list(map(aligned, vectors))

    def __reduce__(self) -> tuple[Any, ...]:
        return Share, (self.common, self.weight, *self.vectors)

    def __sizeof__(self) -> int:
        return sum(vector.nbytes for vector in self.vectors if vector is not None)

    def evaluator(self, matrix: Matrix, plain: bool) -> ModelEvaluator:
        """It is never a guided one: a block must not need a memory of earlier points."""
        common, (response, weights, offset) = self.common, self.vectors
        design = common.design.plain() if plain else common.design
        return ModelEvaluator(
            matrix, common.loss, Rows(response, weights, offset=offset), common.floor, design, 1, True
        )


def share_of(n_rows: int, block: RowBlock, common: Common, response: Any, weights: Any, offset: Any) -> Share:
    """It takes the block so as to be made on the block's worker."""
    weight = block.matrix.n_rows / n_rows if weights is None else float(weights.sum())
    return Share(common, weight, response, None if weights is None else weights / (weight or 1), offset)
