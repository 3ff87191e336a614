"""The scores of a fold's path: from its losses, by a metric for all points at once, or by the scorer."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn import config_context, get_config

from .. import CVResult, PathResult
from .._common.checks import Index, Vector, is_structured
from .._common.deadline import Deadline
from .._common.process import in_threads
from .._data.frames import rows_of
from .._data.matching import Matched
from .._data.offsets import new_offset
from ._base import LinearEstimator
from ._metrics import Metric, path_margins
from ._rows import Rows, multiplicand
from ._scoring import scorer_for, takes_weights


class FoldScorer(LinearEstimator):
    """A subclass also has `_default_label`, which names its default score."""

    def _scores_by_loss(self) -> bool:
        """Whether the score follows from the objective's own loss on the held-out rows."""
        return self.scoring is None

    def _scores_from_losses(self, found: CVResult) -> tuple[Vector, Vector]:
        """The folds' scores, and the standard errors of their means."""
        return -found.losses, found.standard_errors

    def _metric(self) -> Metric | None:
        """What `scoring` computes, if that is one of the usual scores. It takes y as `_targets` gives it."""
        return None

    def _predicts_as_usual(self) -> bool:
        """Not if a user's subclass has predictions of its own, which only a scorer would call."""
        methods = (
            getattr(type(self), key, None) for key in ("predict", "predict_proba", "decision_function")
        )
        return all(method is None or method.__module__.startswith("farsa.") for method in methods)

    def _named_metric(self, metrics: dict[str, Metric]) -> Metric | None:
        name = self._default_label if self.scoring is None else self.scoring
        return metrics.get(name) if self._predicts_as_usual() and isinstance(name, str) else None

    def _targets(self, y: Any) -> Any:
        if is_structured(y):
            raise ValueError(f"scoring={self.scoring!r} needs one number for each row, but y is structured")
        return y.astype(float)

    def _fold_scores(
        self, rows: Rows, metadata: dict[str, Any], path: PathResult, train: Index, test: Index
    ) -> Vector:
        """Given the first two, this is the `scorer` of `cross_validate`."""
        judged = rows if takes_weights(self.scoring) else rows._replace(weights=None)
        test = test if judged.weights is None else test[judged.weights[test] > 0]  # Others may hold anything.
        coefs, metric = path.sparse_coefs, None if metadata else self._metric()
        scores = metric and self._scores_at_once(
            judged.take(test, to_show=False, fitted=train), metric, coefs
        )
        if scores is not None:
            return scores
        metadata = {
            name: rows_of(np.asarray(value), test) if np.shape(value)[:1] == (len(rows.y),) else value
            for name, value in metadata.items()
        }
        held_out, config, deadline = judged.take(test, to_show=True, fitted=train), get_config(), Deadline()
        parts = np.array_split(np.arange(len(path.lams)), effective_n_jobs(self.n_jobs or 1))

        def score(k: int, _: int) -> Vector:
            with config_context(**config):  # Each thread has its own.
                return self._scores(
                    held_out, metadata, deadline, coefs[parts[k]], *self._fold_model(rows, train)
                )

        return np.concatenate(in_threads(score, len(parts), len(parts), deadline))

    def _scores_at_once(self, rows: Rows, metric: Metric, coefs: Any) -> Vector | None:
        """None leaves them to the scorer: it knows what to do where a metric is not defined."""
        weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
        targets, weights, offset = self._targets(rows.y), weights / weights.max(), rows.beside.get("offset")
        offset = 0.0 if offset is None else new_offset(offset, len(targets), self._n_outputs()).T
        batches = path_margins(multiplicand(rows.X), coefs, self._n_outputs())
        with np.errstate(all="ignore"):
            scores = np.concatenate([metric(margins + offset, targets, weights) for margins in batches])
        return scores if self.scoring is None or np.isfinite(scores).all() else None

    def _scores(
        self, rows: Rows, metadata: dict[str, Any], deadline: Deadline, coefs: Any, model: Any, store: Any
    ) -> Vector:
        """The scorer's result on the held-out rows, for each row of the sparse `coefs` in a `_fold_model`."""
        scores, scorer = np.full(coefs.shape[0], np.nan), self._scorer()
        metadata = metadata if rows.weights is None else {"sample_weight": rows.weights} | metadata
        model._held = rows._replace(X=multiplicand(rows.X))  # So the table is not read again.
        if isinstance(rows.X, Matched):  # A scorer may predict for some of the rows.
            model._columns = (*model._columns[:2], rows.X.old)
        if not hasattr(rows.shown, "columns"):
            model.__dict__.pop("feature_names_in_", None)
        for i in range(len(scores)):
            if deadline.has_passed():
                break
            store(coefs[[i]].toarray()[0])
            try:
                with np.errstate(all="ignore"):
                    scores[i] = scorer(model, rows.shown, rows.y, **metadata)
            except ValueError:
                with np.errstate(all="ignore"):
                    excuse = model._score_instead(rows.shown, rows.y)
                if excuse is None:
                    raise
                scores[i] = excuse
        return scores

    def _scorer(self) -> Any:
        return scorer_for(self)

    def _plain_copy(self) -> Any:
        """What a scorer gets. Its `score` is the default one, so that the scorer can call that."""
        model = copy.copy(self)
        model.scoring = None
        return model

    def _fold_model(self, rows: Rows, train: Index) -> tuple[Any, Callable[[Vector], None]]:
        """A `_plain_copy`, and what makes it the fold's model at a solution."""
        return (model := self._plain_copy()), model._store

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """The score of rows that a scorer has refused, if it is no fault of the scorer's."""
        raise NotImplementedError
