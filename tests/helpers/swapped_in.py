"""A pytest plugin that puts farsa's estimators in the place of scikit-learn's, for scikit-learn's own tests.

docs/estimators.md has the command, and the reasons for what fails.
"""

import os

from sklearn import linear_model

from farsa import estimators

for name in set(estimators.__all__) & set(dir(linear_model)):
    setattr(linear_model, name, getattr(estimators, name))

if os.environ.get("FARSA_RIDGE_DEFAULT"):  # Many tests count on scikit-learn's default penalty.
    estimators.LogisticRegression.__init__.__kwdefaults__["l1_ratio"] = 0.0
    estimators.LogisticRegressionCV.__init__.__kwdefaults__["l1_ratios"] = None
