"""Classifiers that see each sample once, keep none, and can take on new classes at any time.

Each sample comes with a weight, which says how much it counts in the means.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass
class Discriminant:
    """Linear discriminant analysis from running sums. Its rule is not local.

    The sums do not depend on the order of the samples, so it forgets nothing.
    """

    totals: np.ndarray
    sums: np.ndarray
    products: np.ndarray

    @classmethod
    def empty(cls, classes: int, features: int) -> "Discriminant":
        """Make a classifier that has seen no samples."""
        return cls(np.zeros(classes), np.zeros((classes, features)), np.zeros((features, features)))

    def learn(self, codes: np.ndarray, labels: np.ndarray, weight: float) -> None:
        """Add some samples, whose classes are counted from 0."""
        codes = codes.astype(float)
        members = labels == np.arange(len(self.totals))[:, None]
        self.totals += weight * members.sum(axis=1)
        self.sums += weight * members @ codes
        self.products += weight * (codes.T @ codes)

    def scores(self, codes: np.ndarray, shrinkage: float) -> np.ndarray:
        """Return each class's log likelihood, up to a constant.

        ``shrinkage`` times the mean variance is added to the variance of every feature.
        """
        seen = self.totals > 0
        means = self.sums[seen] / self.totals[seen, None]
        covariance = (self.products - means.T @ self.sums[seen]) / self.totals.sum()
        # Codes that never vary within a class would leave nothing to invert.
        variance = max(covariance.diagonal().mean(), 1e-6 * np.mean(means**2), 1e-12)
        covariance[np.diag_indices_from(covariance)] += shrinkage * variance
        weights = linalg.cho_solve(linalg.cho_factor(covariance, overwrite_a=True), means.T)
        scores = np.full((len(codes), len(seen)), -np.inf)
        scores[:, seen] = codes @ weights - np.sum(means.T * weights, axis=0) / 2
        return scores


@dataclass
class Prototypes:
    """Some neurons for each class, which compete for its samples. The rule is local.

    Of the true class's neurons, an unused one or else the nearest moves its weights towards the
    code, so that they are the mean of all codes that it has won. Codes are scaled to unit length.
    """

    wins: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls, classes: int, features: int, each: int) -> "Prototypes":
        """Make a classifier that has seen no samples, with ``each`` neurons for a class."""
        return cls(np.zeros((classes, each)), np.zeros((classes, each, features), np.float32))

    def learn(self, codes: np.ndarray, labels: np.ndarray, weight: float) -> None:
        """Add some samples in turn, whose classes are counted from 0."""
        lengths = np.sum(self.weights**2, axis=2)
        for code, label in zip(_unit_length(codes), labels, strict=True):
            weights, wins = self.weights[label], self.wins[label]
            # A neuron that has won only samples of less weight is as good as unused.
            is_free = wins.min() < weight
            winner = wins.argmin() if is_free else np.argmax(weights @ code - lengths[label] / 2)
            wins[winner] += weight
            weights[winner] += weight / wins[winner] * (code - weights[winner])
            lengths[label, winner] = np.sum(weights[winner] ** 2)

    def scores(self, codes: np.ndarray) -> np.ndarray:
        """Return, for each sample and class, how near the class's nearest neuron is."""
        weights = self.weights.reshape(self.wins.size, -1)
        nearness = _unit_length(codes) @ weights.T - np.sum(weights**2, axis=1) / 2
        return np.where(self.wins > 0, nearness.reshape(-1, *self.wins.shape), -np.inf).max(axis=2)


def _unit_length(codes: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(codes, axis=1, keepdims=True)
    return (codes / np.where(lengths > 0, lengths, 1)).astype(np.float32)
