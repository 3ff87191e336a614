"""The estimators' counterparts of `Result.summary`, `stability` and `intervals`."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .. import Effects, StabilityResult, intervals, stability
from .._common.checks import share
from .._common.effects import Levels, effects_of
from ._glossary import documented


class Findings(BaseEstimator):
    """A subclass gives `_objective_of` for the arguments of its `fit`."""

    _levels: Levels | None = None  # as a fit has found them
    _is_relative = False  # whether a shift of all margins means nothing

    def summary(self, exponentiate: bool = False, *, against: Any = ()) -> Effects:
        """The nonzero coefficients by name, as `farsa.Result.summary` gives them.

        Parameters
        ----------
        exponentiate : bool
            Whether to give ratios: of the odds, the rates or the hazards, for a model with such a link.
        against : str or list of str
            Levels to measure the others of their columns from, such as ``"region[east]"``.

        Returns
        -------
        farsa.Effects
            A table, without standard errors.
        """
        check_is_fitted(self)
        levels = self._levels or (self._schema and self._schema.named_levels())
        labels = getattr(self, "feature_names_", None), getattr(self, "classes_", None), levels
        found = effects_of(self.coef_, None if self._is_relative else self.intercept_, *labels, against)
        return found.exponentiated() if exponentiate else found

    @documented
    def stability(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        max_nonzero: int = 20,
        pairs: int = 50,
        seed: int = 0,
        **beside: Any,
    ) -> StabilityResult:
        """Run `farsa.stability` with this model and the shape of its penalty. It need not be fitted.

        Parameters
        ----------
        groups : array_like, shape (N,), optional
            Rows with one label stay together.
        max_nonzero : int
            The most that a half-sample selects.
        pairs : int
            The number of splits.
        seed : int
            For the splits.

        Returns
        -------
        farsa.StabilityResult
            The frequencies, and the selection that they justify.
        """
        model = clone(self)
        objective, ratios = model._objective_of(X, y, sample_weight, **beside), self._given_ratios()
        if len(ratios) > 1 or not (ratio := share("l1_ratio", ratios[0])):
            raise ValueError(f"stability needs one l1 share, and a positive one, not {ratios.tolist()}")
        penalty = {"penalty_factor": model._factors(), "l2_ratio": 1 / ratio - 1, **model._controls()}
        return stability(objective, max_nonzero, pairs=pairs, seed=seed, row_groups=groups, **penalty)

    def _given_ratios(self) -> Any:
        """The chosen l1 share, or else those to choose from."""
        if hasattr(self, "l1_ratio_"):
            return np.unique(self.l1_ratio_)
        if hasattr(self, "_l1_ratios"):
            return np.array(
                self._l1_ratios("l1_ratio", getattr(self, "l1_ratios", getattr(self, "l1_ratio", 1)))
            )
        return np.ravel(self.l1_ratio)

    @documented
    def intervals(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        which: Any = None,
        level: float = 0.95,
        **beside: Any,
    ) -> Effects:
        """Run `farsa.intervals` for this model, with its `penalty_factor` and no other part of its penalty.

        The loss must be that of least squares, or logistic for two classes, or Poisson's.

        Parameters
        ----------
        which : int, name, or a list or a mask of those, optional
            The coefficients, or columns of a table. By default all.
        level : float
            The chance that an interval covers its coefficient.

        Returns
        -------
        farsa.Effects
            The debiased estimates, which are not ``coef_``. The estimator need not be fitted.
        """
        if getattr(model := clone(self), "class_weight", None) is not None:
            raise ValueError("intervals cannot be combined with class_weight, which would count rows again")
        objective = model._objective_of(X, y, sample_weight, **beside)
        options = {"seed": getattr(model, "seed", 0), "n_threads": model._threads()}
        return intervals(objective, which, level=level, penalty_factor=model._factors(), **options)
