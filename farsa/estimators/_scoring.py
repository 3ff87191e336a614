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
    metric, classes = getattr(scorer, "_score_func", None), getattr(estimator, "classes_", None)
    # What a user's own metric means by these names is not known.
    if classes is None or not (inspect.isfunction(metric) and metric.__module__.startswith("sklearn.")):
        return scorer
    scorer, takes, known = copy.copy(scorer), inspect.signature(metric).parameters, {"labels": classes}
    if len(classes) == 2 and scorer._kwargs.get("average", "binary") == "binary":
        known["pos_label"] = classes[1]
    scorer._kwargs = {name: value for name, value in known.items() if name in takes} | scorer._kwargs
    return scorer


def requests_of(scoring: Any) -> Any:
    """What a scorer asks of a router. Unless it says so, it gets weights only if the estimator does."""
    requests = get_routing_for_object(scoring)
    if weight_request(scoring) is None and hasattr(requests, "score"):
        requests.score.add_request(param="sample_weight", alias=False)
    return requests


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
