"""LIBLINEAR's model of a linear classifier, and its file."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
from scipy.special import log_expit, softmax

from .._checks import Vector
from .._kernels.parser import INDEX_LIMIT, TextFault, TextParser
from .._textfile import line_blocks, name_of, parse

LOGISTIC = ("L1R_LR", "L2R_LR", "L2R_LR_DUAL")
HINGED = ("L1R_L2LOSS_SVC", "L2R_L2LOSS_SVC", "L2R_L2LOSS_SVC_DUAL", "L2R_L1LOSS_SVC_DUAL")
FIELDS = ("solver_type", "nr_class", "label", "nr_feature", "bias")
LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n)")


@dataclass(frozen=True)
class Model:
    """`weights` has a row a feature, and one more if bias >= 0. Its columns are the labels' against the rest.

    With two labels it has one column, whose margin is positive for the first label.
    """

    solver: str
    labels: list[int]
    bias: float
    weights: Vector
    zero_based: bool = False  # whether the first feature has index 0 in the data

    @property
    def n_features(self) -> int:
        return len(self.weights) - (self.bias >= 0)

    def margins(self, X: Any) -> Vector:
        return np.asarray(
            X @ self.weights[: self.n_features] + self.bias * self.weights[self.n_features :].sum(axis=0)
        )

    def predict(self, margins: Vector) -> Any:
        return np.take(
            self.labels, 1 * (margins[:, 0] <= 0) if len(self.labels) == 2 else margins.argmax(axis=1)
        )

    def probabilities(self, margins: Vector) -> Vector:
        return np.asarray(
            softmax(log_expit(np.c_[margins, -margins] if len(self.labels) == 2 else margins), axis=1)
        )

    def write(self, stream: TextIO) -> None:
        # The format has no field for zero-based data. A leading 0, which LIBLINEAR reads past, stands for it.
        count = "0" * self.zero_based + str(self.n_features)
        values = self.solver, len(self.labels), " ".join(map(str, self.labels)), count, f"{self.bias:.17g}"
        stream.writelines(f"{field} {value}\n" for field, value in zip(FIELDS, values, strict=True))
        stream.write("w\n")
        zeros, done = "0 " * self.weights.shape[1] + "\n", 0
        for row in np.flatnonzero(self.weights.any(axis=1)).tolist():
            stream.write(zeros * (row - done) + "".join(f"{w:.17g} " for w in self.weights[row]) + "\n")
            done = row + 1
        stream.write(zeros * (len(self.weights) - done))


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
    parse(header.name, parser, itertools.chain([header.rest], blocks), numbers_only=True)
    weights = parser.arrays()[1]
    if len(weights) != math.prod(shape):
        cause = f"there are {len(weights)} weights, and the header calls for {math.prod(shape)}"
        raise header.error(parser.line, cause + "; is the file cut off?" * (len(weights) < math.prod(shape)))
    spelling = header.fields["nr_feature"][1][0]
    return Model(solver, labels, bias, weights.reshape(shape), spelling.startswith("0") and n_features > 0)
