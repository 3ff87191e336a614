"""What scikit-learn's feature selectors read off an estimator."""

import sys
from typing import Any

import numpy as np

from .._common.migrations import reads_parameters_as_given


class Coefficients:
    """`coef_`. The selectors pair its entries with the columns of X, and have no hook to do otherwise.

    So where the two differ, it is hidden from them alone, and they go on to `feature_importances_`.
    """

    def __get__(self, estimator: Any, owner: Any = None) -> Any:
        if estimator is None:
            return self
        if "coef_" not in estimator.__dict__:
            raise AttributeError(f"this {type(estimator).__name__} has no coef_ before it is fitted")
        is_selector = sys._getframe(1).f_globals.get("__name__", "").startswith("sklearn.feature_selection.")
        if is_selector and not estimator._has_a_coefficient_per_column():
            raise AttributeError(
                "coef_ has an entry for each level, not each column; use feature_importances_"
            )
        return estimator.__dict__["coef_"]

    def __set__(self, estimator: Any, value: Any) -> None:
        estimator.__dict__["coef_"] = value

    def __delete__(self, estimator: Any) -> None:
        del estimator.__dict__["coef_"]


class NamedPenalty:
    l1_ratio: Any

    @property
    def penalty(self) -> str:
        """Which of "l1", "l2" and "elasticnet" it is. `SelectFromModel` picks its threshold by this."""
        ratio = getattr(self, "l1_ratio_", self.l1_ratio)
        return "l1" if np.all(np.equal(ratio, 1)) else "elasticnet" if np.any(ratio) else "l2"


class InEffect:
    """A parameter that another can overrule. It reads as `value(estimator)`, since the selectors go by it.

    What was given stays in the estimator's `__dict__`, where `get_params` must look.
    """

    def __init__(self, value: Any) -> None:
        self.value, self.__doc__ = value, value.__doc__

    def __get__(self, estimator: Any, owner: Any = None) -> Any:
        if estimator is None:
            return self
        state = estimator.__dict__
        return state[self.value.__name__] if reads_parameters_as_given(state) else self.value(estimator)

    def __set__(self, estimator: Any, value: Any) -> None:
        estimator.__dict__[self.value.__name__] = value
