"""Random numbers that repeat."""

import zlib

import numpy as np


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers that depend on a seed and on what they are for, and on nothing else."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
