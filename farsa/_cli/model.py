"""LIBLINEAR's model of a linear classifier, and its file."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp
from scipy.special import log_expit, softmax

from .._common.checks import Index, Vector
from .._data.textfile import BLOCK, line_blocks, name_of, parse
from .._kernels.parser import INDEX_LIMIT, TextFault, TextParser

LOGISTIC = ("L1R_LR", "L2R_LR", "L2R_LR_DUAL")
HINGED = ("L1R_L2LOSS_SVC", "L2R_L2LOSS_SVC", "L2R_L2LOSS_SVC_DUAL", "L2R_L1LOSS_SVC_DUAL")
FIELDS = ("solver_type", "nr_class", "label", "nr_feature", "bias")
LINE = re.compile(rb"(.*)\n")


def used_columns(X: Any) -> tuple[Index, Any]:
    """A CSR matrix on fewer columns, and which they are. With hashed features, nearly all are empty."""
    if X.shape[1] <= X.nnz:
        return np.arange(X.shape[1]), X
    columns, places = np.unique(X.indices, return_inverse=True)
    parts = X.data, places.astype(X.indices.dtype), X.indptr
    return columns.astype(np.int64), sp.csr_array(parts, (X.shape[0], len(columns)))


@dataclass(frozen=True)
class Model:
    """The weights have a row a feature, and one more if bias >= 0. A column is one label's against the rest.

    With two labels there is one column, whose margin is positive for the first label.
    """

    solver: str
    labels: list[int]
    bias: float
    n_features: int
    rows: Index  # rising; all other rows of the weights are zero
    weights: Vector  # of those rows
    zero_based: bool = False  # whether the first feature has index 0 in the data

    def weights_of(self, rows: Index) -> Vector:
        """`rows` must rise."""
        result = np.zeros((len(rows), self.weights.shape[1]))
        _, wanted, stored = np.intersect1d(rows, self.rows, assume_unique=True, return_indices=True)
        result[wanted] = self.weights[stored]
        return result

    def margins(self, X: Any) -> Vector:
        columns, used = used_columns(X)
        return used @ self.weights_of(columns) + self.bias * self.weights_of(np.array([self.n_features]))

    def predict(self, margins: Vector) -> Any:
        best = 1 * (margins[:, 0] <= 0) if len(self.labels) == 2 else margins.argmax(axis=1)
        return np.take(self.labels, best)

    def probabilities(self, margins: Vector) -> Vector:
        return softmax(log_expit(np.c_[margins, -margins] if len(self.labels) == 2 else margins), axis=1)

    def write(self, stream: TextIO) -> None:
        # The format has no field for zero-based data. A leading 0, which LIBLINEAR reads past, stands for it.
        count = "0" * self.zero_based + str(self.n_features)
        values = self.solver, len(self.labels), " ".join(map(str, self.labels)), count, f"{self.bias:.17g}"
        stream.writelines(f"{field} {value}\n" for field, value in zip(FIELDS, values, strict=True))
        stream.write("w\n")
        zeros, done = "0 " * self.weights.shape[1] + "\n", 0
        for place in np.flatnonzero(self.weights.any(axis=1)):
            repeat(stream, zeros, self.rows[place] - done)
            stream.write("".join(f"{w:.17g} " for w in self.weights[place]) + "\n")
            done = self.rows[place] + 1
        repeat(stream, zeros, self.n_features + (self.bias >= 0) - done)


def repeat(stream: TextIO, line: str, count: int) -> None:
    """Write `line` so many times, about a block at a time."""
    step = BLOCK // len(line) + 1
    stream.writelines(line * min(step, count - done) for done in range(0, count, step))


class Header:
    """The lines of a model file up to `w`. `rest` is the text after them."""

    def __init__(self, name: str, blocks: Iterator[bytes]) -> None:
        self.name, self.line = name, 0
        self.fields: dict[str, tuple[int, list[str]]] = {}
        try:
            for block in blocks:
                for match in LINE.finditer(block):
                    self.line += 1
                    if self._ends_with(match[1].partition(b"#")[0].decode("ascii", "replace").split()):
                        self.rest = block[match.end() :]
                        return
        except TextFault as fault:
            raise self.error(self.line + 1, fault.args[0]) from None
        raise self.error(max(self.line, 1), "the file ends before its weights; is it empty or cut off?")

    def _ends_with(self, words: list[str]) -> bool:
        if words and words != ["w"]:
            if words[0] not in FIELDS or words[0] in self.fields:
                raise self.error(
                    self.line, f"{words[0][:40]!r} is not expected here; is this a classifier's model?"
                )
            self.fields[words[0]] = self.line, words[1:]
        return words == ["w"]

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, line {line}: {cause}")

    def get(
        self, field: str, kind: Callable[[str], Any], holds: Callable[[Any], bool], rule: str, count: int = 1
    ) -> Any:
        if field not in self.fields:
            raise self.error(self.line, f"{field} is missing before w")
        line, words = self.fields[field]
        try:
            if len(words) == count and all(map(holds, values := [kind(word) for word in words])):
                return values
        except ValueError:
            pass
        raise self.error(line, f"{field} must be {rule}, not {' '.join(words)[:40]!r}")


def read_model(file: Any) -> Model:
    blocks = line_blocks(file)
    header, solvers = Header(name_of(file), blocks), LOGISTIC + HINGED
    (solver,) = header.get("solver_type", str, solvers.__contains__, f"one of {', '.join(solvers)}")
    (classes,) = header.get("nr_class", int, lambda n: n > 0, "a positive whole number")
    labels = header.get("label", int, lambda label: abs(label) <= 2**31, f"{classes} whole numbers", classes)
    (n_features,) = header.get(
        "nr_feature", int, lambda n: 0 <= n <= INDEX_LIMIT + 1, f"from 0 to the limit of {INDEX_LIMIT:,}"
    )
    (bias,) = header.get("bias", float, math.isfinite, "a finite number")
    parser, shape = TextParser(header.line), (n_features + (bias >= 0), 1 if classes == 2 else classes)
    places, values, count = nonzero_numbers(header.name, parser, itertools.chain([header.rest], blocks))
    if count != math.prod(shape):
        cause = f"there are {count} weights, and the header calls for {math.prod(shape)}"
        raise header.error(parser.line, cause + "; is the file cut off?" * (count < math.prod(shape)))
    rows, ranks = np.unique(places // shape[1], return_inverse=True)
    weights = np.zeros((len(rows), shape[1]))
    weights[ranks, places % shape[1]] = values
    zero_based = header.fields["nr_feature"][1][0].startswith("0") and n_features > 0
    return Model(solver, labels, bias, n_features, rows, weights, zero_based)


def nonzero_numbers(name: str, parser: TextParser, blocks: Iterator[bytes]) -> tuple[Index, Vector, int]:
    """Their places among all numbers, their values, and how many there are in all."""
    places, values, count = [], [], 0

    def draining() -> Iterator[bytes]:
        nonlocal count
        for block in blocks:
            yield block
            numbers = parser.take_numbers()
            places.append(count + np.flatnonzero(numbers))
            values.append(numbers[numbers != 0])
            count += len(numbers)

    parse(name, parser, draining(), numbers_only=True)
    return np.concatenate(places), np.concatenate(values), count
