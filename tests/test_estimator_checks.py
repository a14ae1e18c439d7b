"""Scikit-learn's checks make tables, and would all be skipped for an estimator of time series.

So each row of their tables is turned into a series, and the real estimators do the rest.
"""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from jeek_connectome import (
    DifferentialNetworkClassifier,
    DifferentialNetworkRegressor,
    JointKnowledgeConnectivity,
    JointKnowledgeConnectivityCV,
)

NOISE = np.random.default_rng(0).normal(size=(40, 5))


def as_series(row):
    mixing = np.eye(5)
    mixing[np.triu_indices(5, 1)] = 0.3 * np.arctan(np.resize(row, 10) / 3)
    return NOISE @ mixing


class FromRows:
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = True, False
        return tags

    def _series(self, X, reset=False):
        if not reset:
            check_is_fitted(self)
        return [as_series(row) for row in validate_data(self, X, reset=reset, dtype=float)]

    def fit(self, X, y=None):
        return super().fit(
            self._series(X, reset=True),
            y if y is None else check_array(y, ensure_2d=False, dtype=None),
        )


class RowTransformer(FromRows):
    def transform(self, X):
        return super().transform(self._series(X))

    def score(self, X, y=None):
        return super().score(self._series(X), y)


class Connectivity(RowTransformer, JointKnowledgeConnectivity):
    pass


class ConnectivityCV(RowTransformer, JointKnowledgeConnectivityCV):
    pass


class Classifier(FromRows, DifferentialNetworkClassifier):
    def decision_function(self, X, **metadata):
        return super().decision_function(self._series(X), **metadata)

    def score(self, X, y):
        return np.mean(self.predict(X) == y)


class Regressor(FromRows, DifferentialNetworkRegressor):
    def predict(self, X, **metadata):
        return super().predict(self._series(X), **metadata)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        Connectivity(density=0.8),
        ConnectivityCV(densities=(0.8,), criterion="ebic"),
        Classifier(density=0.8, cv=2),
        Regressor(density=0.8, cv=2),
    ],
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
