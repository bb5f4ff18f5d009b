"""Reproducible random numbers."""

import zlib

import numpy as np


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Return a generator that depends only on a seed and on the name of its purpose."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
