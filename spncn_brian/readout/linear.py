"""The paper's maximum-entropy classifier, or a ridge regression, on spike counts or their roots."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse, special

from spncn_brian.errors import InputError
from spncn_brian.machine import one_blas_thread
from spncn_brian.readout.softmax import MOST_STEPS, fit_softmax

#: A logistic readout, one that always makes its features dense, or a ridge regression.
ReadoutKind = Literal["classes", "dense", "values"]
#: A row for each sample, as an array or a sparse matrix.
Features: TypeAlias = Any
#: The factor between neighbouring values of C in a search.
C_STEP = 3

#: Sparse features with more than this share of non-zeros are quicker to fit as a dense array.
_DENSE_SHARE = 0.05
#: Unless it is asked for, no dense copy takes more bytes than this.
_MOST_DENSE_BYTES = 2**30
#: From so many dense values on, `fit_softmax` is quicker than scikit-learn.
_MANY_VALUES = 2**20


def usual_C(roots: bool) -> float:
    """Return the default inverse penalty for spike counts, or for their square roots."""
    return 0.02 if roots else 0.005


def count_features(counts: Sequence[Features], roots: bool, dense: bool) -> Features:
    """Concatenate the spike counts of some layers, and take their square roots if asked."""
    if dense:
        joined = values = np.hstack(counts, dtype=np.float32)
    else:
        joined = sparse.hstack([sparse.csr_matrix(layer) for layer in counts], "csr", np.float32)
        values = joined.data
    if roots:
        np.sqrt(values, out=values)
    return joined


def _fit_ridge(features: Features, values: np.ndarray, C: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and the intercept of a ridge regression, each as one row."""
    # This takes a second to import, which a model with no readout need not wait for.
    from sklearn.linear_model import Ridge

    if sparse.issparse(features) and 8 * math.prod(features.shape) < _MOST_DENSE_BYTES:
        features = features.toarray()
    with one_blas_thread():
        ridge = Ridge(1 / C).fit(features.astype(float), values)
    return ridge.coef_[None], np.array([ridge.intercept_])


def _fit_logistic(
    features: Features, targets: np.ndarray, C: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each class's weights and intercept, from the solver that suits the features."""
    from sklearn.linear_model import LogisticRegression

    size = math.prod(features.shape)
    is_full = sparse.issparse(features) and features.nnz > _DENSE_SHARE * size
    if is_full and features.dtype.itemsize * size < _MOST_DENSE_BYTES:
        features = features.toarray()
    # The intercept has no penalty, so centring only speeds up the fit; sparse data go without.
    centre = np.zeros(features.shape[1])
    if not sparse.issparse(features):
        if size >= _MANY_VALUES:
            return fit_softmax(features, targets, C)
        centre = features.mean(axis=0)
        features = features - centre
    # scikit-learn 1.10 replaces C by its inverse.
    penalty = {"alpha": 1 / C} if "alpha" in LogisticRegression().get_params() else {"C": C}
    with one_blas_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")
        fitted = LogisticRegression(**penalty, max_iter=MOST_STEPS).fit(features, targets)
    weights, intercept = fitted.coef_, fitted.intercept_ - fitted.coef_ @ centre
    if len(weights) == 1:
        # For two classes, scikit-learn gives only the difference of their logits.
        return np.vstack([-weights, weights]) / 2, np.hstack([-intercept, intercept]) / 2
    return weights, intercept


@dataclass(frozen=True)
class Readout:
    """A fitted linear classifier, or a regression if ``classes`` is empty."""

    weights: np.ndarray
    intercept: np.ndarray
    classes: np.ndarray

    @classmethod
    def fit(
        cls, features: Features, labels: np.ndarray, C: float, kind: ReadoutKind = "classes"
    ) -> "Readout":
        """Fit a readout with the inverse penalty ``C``."""
        if kind == "values":
            return cls(*_fit_ridge(features, labels, C), np.empty(0))
        classes, targets = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise InputError("A readout needs samples of two classes or more; give more samples.")
        solver = fit_softmax if kind == "dense" else _fit_logistic
        return cls(*solver(features, targets, C), classes)

    def scores(self, features: Features) -> np.ndarray:
        """Return a row for each sample, with the logit of each class or with the estimate."""
        return features @ self.weights.T + self.intercept

    def predict(self, features: Features) -> np.ndarray:
        """Return the most likely class of each sample, or its estimate."""
        scores = self.scores(features)
        return self.classes[np.argmax(scores, axis=1)] if self.classes.size else scores[:, 0]

    def error(self, features: Features, labels: np.ndarray) -> float:
        """Return the fraction of samples with the wrong class, or the mean squared error."""
        answers = self.predict(features)
        return float(np.mean(answers != labels if self.classes.size else (answers - labels) ** 2))

    def loss(self, features: Features, labels: np.ndarray) -> float:
        """Return the summed squared error, of the probabilities if there are classes.

        On few samples, this distinguishes readouts that make equally many mistakes.
        """
        if not self.classes.size:
            return self.error(features, labels) * len(labels)
        probabilities = special.softmax(self.scores(features), axis=1)
        return float(np.sum((probabilities - (labels[:, None] == self.classes)) ** 2))


def cross_validated_losses(
    features: Features, labels: np.ndarray, Cs: Sequence[float], kind: ReadoutKind, folds: int
) -> list[float]:
    """Return the loss at each inverse penalty, summed over stratified folds."""
    ranks, losses = np.argsort(np.argsort(labels, kind="stable")), np.zeros(len(Cs))
    for fold in range(min(folds, len(labels))):
        is_test = ranks % folds == fold
        if len(np.unique(labels[~is_test])) > 1:
            fits = (Readout.fit(features[~is_test], labels[~is_test], C, kind) for C in Cs)
            losses += [fit.loss(features[is_test], labels[is_test]) for fit in fits]
    return losses.tolist()


def cross_validated_C(
    features: Features, labels: np.ndarray, C: float, kind: ReadoutKind, folds: int
) -> float:
    """Search from ``C`` for the inverse penalty with the least cross-validated loss."""

    @cache
    def loss(exponent: int) -> float:
        return cross_validated_losses(features, labels, [C * C_STEP**exponent], kind, folds)[0]

    return C * C_STEP ** best_exponent(loss, 0.97)


def best_exponent(loss: Callable[[int], float], gain: float = 1.0) -> int:
    """Step up from 0, or else down, while each step leaves less than ``gain`` times the loss."""
    for direction in (1, -1):
        best = 0
        while abs(best) < 6 and loss(best + direction) < gain * loss(best):
            best += direction
        if best:
            return best
    return 0
