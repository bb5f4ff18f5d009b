"""The paper's maximum-entropy classifier, on the square roots of spike counts."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from spncn_brian.errors import InputError
from spncn_brian.machine import one_blas_thread
from spncn_brian.model.softmax import fit_softmax

_DENSE_FROM = 0.3
_DENSE_VALUES = 2**27


def count_features(counts: Sequence[Any], dense: bool = False) -> Any:
    """The square roots of the spike counts of some layers, side by side."""
    if dense:
        return np.sqrt(np.hstack(counts), dtype=np.float32)
    joined = sparse.hstack([sparse.csr_matrix(layer) for layer in counts], "csr", np.float32)
    np.sqrt(joined.data, out=joined.data)
    return joined


@dataclass(frozen=True)
class Readout:
    """A fitted linear classifier."""

    weights: np.ndarray
    intercept: np.ndarray
    classes: np.ndarray

    @classmethod
    def fit(
        cls, features: Any, labels: np.ndarray, C: float, many_dense: bool = False
    ) -> "Readout":
        """Fit logistic regression with the inverse penalty ``C``; for a sheet, ``many_dense``."""
        classes, targets = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise InputError("A readout needs samples of two classes or more; give more samples.")
        if many_dense:
            return cls(*fit_softmax(features, targets, C), classes)
        # The intercept has no penalty, so centring only speeds up the fit; sparse data go without.
        size, centre = features.shape[0] * features.shape[1], np.zeros(features.shape[1])
        if sparse.issparse(features) and features.nnz > _DENSE_FROM * size and size < _DENSE_VALUES:
            features = features.toarray()
        if not sparse.issparse(features):
            centre = features.mean(axis=0)
            features = features - centre
        # scikit-learn 1.10 replaces C by its inverse.
        penalty = {"alpha": 1 / C} if "alpha" in LogisticRegression().get_params() else {"C": C}
        with one_blas_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            fitted = LogisticRegression(**penalty, max_iter=300).fit(features, targets)
        weights, intercept = fitted.coef_, fitted.intercept_ - fitted.coef_ @ centre
        if len(classes) == 2:
            weights, intercept = np.vstack([-weights, weights]), np.hstack([-intercept, intercept])
        return cls(weights, intercept, classes)

    def predict(self, features: Any) -> np.ndarray:
        """The most likely class of each sample."""
        return self.classes[np.argmax(features @ self.weights.T + self.intercept, axis=1)]

    def error(self, features: Any, labels: np.ndarray) -> float:
        """The fraction of samples that are given the wrong class."""
        return float(np.mean(self.predict(features) != labels))
