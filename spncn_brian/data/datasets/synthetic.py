"""The two generated streams of the paper's appendix."""

import itertools
from collections.abc import Iterator

import numpy as np

from spncn_brian.errors import InputError

SIDE = 16
_SUBSTEPS = 10


def xo_patterns() -> dict[str, np.ndarray]:
    """Return the patterns X and O, each as 16 x 16 zeros and ones."""
    rows, columns = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
    cross = (abs(abs(rows) - abs(columns)) <= 1) & (np.maximum(abs(rows), abs(columns)) < 7)
    ring = np.abs(np.hypot(rows, columns) - 5.5) <= 1
    return {"X": cross.astype(float), "O": ring.astype(float)}


def _collide(positions: np.ndarray, velocities: np.ndarray, radius: float) -> None:
    """Update the velocities for elastic collisions with the walls and between equal balls."""
    outward = np.where(velocities < 0, positions < radius, positions > SIDE - radius)
    velocities[outward] *= -1
    for ball, other in itertools.combinations(range(len(positions)), 2):
        apart = positions[ball] - positions[other]
        closing = apart @ (velocities[ball] - velocities[other])
        if apart @ apart < (2 * radius) ** 2 and closing < 0:
            exchanged = closing / (apart @ apart) * apart
            velocities[ball] -= exchanged
            velocities[other] += exchanged


def bouncing_balls(
    seed: int = 0, radius: float = 2.0, speed: float = 0.945
) -> Iterator[np.ndarray]:
    """Generate endless 16 x 16 frames of three colliding balls, with values from 0 to 1.

    Parameters
    ----------
    seed : int
        Fixes where the balls start, and their directions.
    radius : float
        In pixels, from 0.5 to 3.
    speed : float
        The root mean square of the balls' speeds, in pixels a frame.
    """
    if not (0.5 <= radius <= 3 and 0 <= speed <= 5):
        raise InputError("The balls need a radius from 0.5 to 3, and a speed from 0 to 5.")
    random = np.random.RandomState(seed % 2**32)
    while True:
        positions = random.uniform(radius, SIDE - radius, (3, 2))
        if all(np.hypot(*(a - b)) > 2 * radius for a, b in itertools.combinations(positions, 2)):
            break
    velocities = random.normal(size=(3, 2))
    velocities *= speed * np.sqrt(3) / np.linalg.norm(velocities)
    return _frames(positions, velocities, radius)


def _frames(positions: np.ndarray, velocities: np.ndarray, radius: float) -> Iterator[np.ndarray]:
    centres = np.moveaxis(np.mgrid[:SIDE, :SIDE] + 0.5, 0, -1)
    while True:
        distances = np.linalg.norm(centres - positions[:, None, None], axis=-1)
        # A pixel on the rim is lit by about the share of it that the ball covers.
        yield np.clip(radius + 0.5 - distances, 0, 1).max(axis=0)
        for _ in range(_SUBSTEPS):
            positions += velocities / _SUBSTEPS
            _collide(positions, velocities, radius)
