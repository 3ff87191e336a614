"""Scorers, and the metadata that scikit-learn routes to them and to splitters."""

import copy
import inspect
from typing import Any

from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing


def is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def scorer_for(estimator: Any) -> Any:
    """The estimator's scorer. Its metric is told the positive class, and all: a fold may lack one."""
    scorer = check_scoring(estimator, estimator.scoring or estimator._default_label)
    if not hasattr(scorer, "_score_func"):  # It is not from `make_scorer`.
        return scorer
    scorer, takes = copy.copy(scorer), inspect.signature(scorer._score_func).parameters
    if is_routing() and "sample_weight" in takes and weight_request(scorer) is None:
        requests = get_routing_for_object(scorer).score.requests
        scorer.set_score_request(**{k: v for k, v in requests.items() if v is not None}, sample_weight=True)
    if (classes := getattr(estimator, "classes_", None)) is not None:
        known = {"labels": classes}
        if len(classes) == 2 and scorer._kwargs.get("average", "binary") == "binary":
            known["pos_label"] = classes[1]
        scorer._kwargs = {name: value for name, value in known.items() if name in takes} | scorer._kwargs
    return scorer


def weight_request(scorer: Any) -> Any:
    """True, False, the name under which the scorer wants its weights, or None if it has not said."""
    return get_routing_for_object(scorer).score.requests.get("sample_weight")


def takes_weights(scoring: Any) -> bool:
    """A scorer gets `sample_weight`, unless it has asked for none, or for other weights."""
    return not (is_routing() and hasattr(scoring, "_score_func")) or weight_request(scoring) in (None, True)


def routed(estimator: Any, method: str, metadata: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of the splitter, and those of the scorer."""
    if not metadata:
        return {}, {}
    if not is_routing():
        raise ValueError(
            f"passing {sorted(metadata)} to {method} is only supported if enable_metadata_routing=True"
        )
    found = process_routing(estimator, method, **metadata)
    return dict(found.splitter.get("split", {})), dict(found.scorer.get("score", {}))
