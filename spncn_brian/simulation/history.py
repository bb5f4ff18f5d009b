"""Error and firing rates over learning, in memory that does not grow with the stream."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_BINS = 256


def _width(samples: int) -> int:
    """The samples in each bin, which doubles whenever the bins are full."""
    return 1 << (max(samples - 1, 0) // _BINS).bit_length()


def empty_history(layers: int) -> np.ndarray:
    """Sums of the error and of each layer's rate, with a row for each bin."""
    return np.zeros((_BINS, 1 + layers))


def add_to_history(sums: np.ndarray, first: int, rows: np.ndarray) -> None:
    """Add one row for each sample, in an order that does not depend on how they were grouped."""
    for sample, row in enumerate(rows, first):
        if _width(sample + 1) > _width(sample):
            sums[: _BINS // 2], sums[_BINS // 2 :] = sums[::2] + sums[1::2], 0
        sums[sample // _width(sample + 1)] += row


def history_table(sums: np.ndarray, samples: int, layers: Sequence[str]) -> pd.DataFrame:
    """The mean of each bin, indexed by the samples learned at its end."""
    starts = np.arange(0, samples, _width(samples))
    ends = np.minimum(starts + _width(samples), samples)
    columns = ["error", *(f"{layer}_hz" for layer in layers)]
    means = sums[: len(starts)] / (ends - starts)[:, None]
    return pd.DataFrame(means, index=pd.Index(ends, name="samples"), columns=columns)


def with_layers(sums: np.ndarray, layers: int) -> np.ndarray:
    """The sums with a column for each of some layers. One that is added has been silent."""
    return np.pad(sums, [(0, 0), (0, 1 + layers - sums.shape[1])])
