"""`farsa predict`"""

import argparse
import sys

import numpy as np

from .._data.libsvm import load_libsvm
from .._data.textfile import name_of
from .files import check_writable, replacing
from .model import LOGISTIC, read_model


def predict(arguments: argparse.Namespace) -> None:
    check_writable(arguments.output, arguments.data, arguments.model)
    model = read_model(arguments.model)
    if arguments.probabilities and model.solver not in LOGISTIC:
        raise ValueError(f"-b 1 needs a logistic model, and {arguments.model} is {model.solver}")
    # An index means what it meant in training, whichever indices this file happens to use.
    X, y = load_libsvm(arguments.data, n_features=model.n_features + (not model.zero_based), zero_based=True)
    if not model.zero_based:
        if (X.indices == 0).any():
            print(
                f"farsa: {name_of(arguments.data)} is zero-based; the model lacks index 0 and ignores it",
                file=sys.stderr,
            )
        X = X[:, 1:]
    margins = model.margins(X)
    labels = model.predict(margins)
    with replacing(arguments.output) as stream:
        if arguments.probabilities:
            print("labels", *model.labels, file=stream)
            table = np.c_[labels, model.probabilities(margins)]
            np.savetxt(stream, table, ["%d"] + ["%g"] * len(model.labels))
        else:
            stream.writelines(f"{label}\n" for label in labels.tolist())
    if not arguments.quiet:
        right = np.count_nonzero(labels == y)
        print(f"Accuracy = {100 * right / len(y):g}% ({right}/{len(y)})")
