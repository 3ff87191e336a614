"""All that is done for the pickles of earlier releases. `tests/released/` holds some of each.

An objective is pickled as a call of its public constructor, and so needs next to nothing here.
"""

from collections.abc import Callable
from inspect import Parameter, signature
from math import inf, nan, sqrt
from typing import Any

import scipy.sparse as sp

#: The fields that an old result may lack, from those that it has. Its folds counted alike.
RESULT_FIELDS: dict[str, Callable[[Any], Any]] = {
    "sparse_coefs": lambda path: sp.csr_array(dict(path)["coefs"]),
    "mean_losses": lambda search: search["losses"].mean(axis=0),
}
#: The last time at risk of a baseline hazard that does not have one.
END_OF_BASELINE = inf


def estimator_state(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """With the defaults of the parameters that were added since, and what a fit now keeps."""
    added: dict[str, Any] = {}
    for ours in (base for base in kind.__mro__ if base.__module__.startswith("farsa.")):
        if "__init__" in vars(ours):
            given = signature(vars(ours)["__init__"]).parameters.values()
            added = {entry.name: entry.default for entry in given if entry.default is not Parameter.empty}
            break
    if "_curve" in state and "_summary" not in state:  # Its folds counted alike.
        scores = state["_curve"][2]
        added["_summary"] = scores.mean(axis=0), scores.std(axis=0) / sqrt(len(scores) - 1 or nan)
    if state.get("_strata_labels") is not None:
        added["_fitted_with"] = {"strata": []}
    return added | state


def reads_parameters_as_given(state: dict[str, Any]) -> bool:
    """Whether an estimator's fit is so old. A selector must keep the columns that its next step has."""
    return "n_iter_" in state and "_fitted_with" not in state


def may_be_stored_call(options: dict[str, Any]) -> bool:
    """Whether `Multinomial` gets its options as from a pickle, whose labels may be ones it now refuses."""
    return len(options) == 4
