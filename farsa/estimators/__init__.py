"""scikit-learn estimators on farsa's solver. They need the extra `sklearn`."""

from importlib.util import find_spec as _find_spec

if _find_spec("sklearn") is None:
    raise ImportError("farsa.estimators needs scikit-learn. Install the extra: pip install '.[sklearn]'")

from ._classifier_search import LogisticRegressionCV
from ._classifiers import LogisticRegression
from ._cox import CoxRegression, CoxRegressionCV
from ._multitask import MultiTaskElasticNet, MultiTaskElasticNetCV, MultiTaskLasso, MultiTaskLassoCV
from ._regressors import (
    ElasticNet,
    ElasticNetCV,
    GeneralizedLinearRegressor,
    GeneralizedLinearRegressorCV,
    Lasso,
    LassoCV,
)

__all__ = [
    "CoxRegression",
    "CoxRegressionCV",
    "ElasticNet",
    "ElasticNetCV",
    "GeneralizedLinearRegressor",
    "GeneralizedLinearRegressorCV",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # for pickles, as in farsa itself
