"""Defines two classifiers that learn from a stream of codes, and store no sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spncn_brian.files import prefixed, section
from spncn_brian.machine import require_memory
from spncn_brian.readout.streaming import Discriminant, Prototypes
from spncn_brian.studies.result import Arrays


@dataclass
class StreamingHeads:
    """A linear discriminant from running sums, and prototypes that follow a local rule."""

    discriminant: Discriminant
    local: Prototypes

    @staticmethod
    def require_room(features: int) -> None:
        """Refuse codes whose covariance would not fit in memory."""
        remedy = "use fewer cells or smaller pictures"
        require_memory(32 * features**2, "The discriminant head", remedy)

    @classmethod
    def empty(cls, classes: int, features: int, prototypes: int) -> Self:
        """Return untrained heads, with so many prototypes for each class."""
        shape = classes, features
        return cls(Discriminant.empty(*shape), Prototypes.empty(*shape, prototypes))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Restore the heads from the arrays of `to_arrays`."""
        discriminant, local = section(arrays, "discriminant"), section(arrays, "local")
        return cls(Discriminant(**discriminant), Prototypes(**local))

    def to_arrays(self) -> Arrays:
        """Return the whole state of both heads."""
        discriminant, local = vars(self.discriminant), vars(self.local)
        return prefixed("discriminant", discriminant) | prefixed("local", local)

    def learn(self, codes: np.ndarray, labels: np.ndarray, weight: float) -> None:
        """Add some samples, whose classes are counted from 0, with a weight in the means."""
        self.discriminant.learn(codes, labels, weight)
        self.local.learn(codes, labels, weight)

    def scores(self, codes: np.ndarray, shrinkage: float) -> Arrays:
        """Return each head's score for each sample and class."""
        return {
            "discriminant": self.discriminant.scores(codes, shrinkage),
            "local": self.local.scores(codes),
        }
