"""Keeps errors and firing rates over learning, in memory that does not grow with the stream."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

_BINS = 256


def _width(samples: int) -> int:
    """Return the samples per bin, which doubles whenever all bins are full."""
    return 1 << (max(samples - 1, 0) // _BINS).bit_length()


def _add(sums: np.ndarray, first: int, rows: np.ndarray) -> None:
    """Add one row for each sample, in an order that does not depend on how they were grouped."""
    for sample, row in enumerate(rows, first):
        if _width(sample + 1) > _width(sample):
            sums[: _BINS // 2] = sums[::2] + sums[1::2]
            sums[_BINS // 2 :] = 0
        sums[sample // _width(sample + 1)] += row


class History:
    """Sums of errors and rates, with a row for each bin of samples.

    ``earlier`` is the `arrays` of a history to continue, which may have fewer layers or links. An
    added layer then counts as silent so far, and an added link as not measured.
    """

    def __init__(
        self, layers: int, links: int, earlier: Mapping[str, np.ndarray] | None = None
    ) -> None:
        #: ``history`` has the inputs' error and each layer's rate. For each link, ``link_errors``
        #: has its error and the number of samples in which that was measured.
        self.arrays = {
            "history": np.zeros((_BINS, 1 + layers)),
            "link_errors": np.zeros((_BINS, links, 2)),
        }
        for name, sums in self.arrays.items():
            if earlier and name in earlier:
                sums[:, : earlier[name].shape[1]] = earlier[name]

    def add(
        self, first: int, error: np.ndarray, rates: np.ndarray, link_errors: np.ndarray
    ) -> None:
        """Add the samples from number ``first`` on. Each array has a row for each."""
        _add(self.arrays["history"], first, np.column_stack([error, rates]))
        is_measured = ~np.isnan(link_errors)
        rows = np.stack([np.where(is_measured, link_errors, 0), is_measured], axis=2)
        _add(self.arrays["link_errors"], first, rows)

    def table(self, samples: int, layers: Sequence[str], links: Sequence[str]) -> pd.DataFrame:
        """Return the mean of each bin, indexed by the samples learned at its end."""
        starts = np.arange(0, samples, _width(samples))
        ends = np.minimum(starts + _width(samples), samples)
        means = self.arrays["history"][: len(ends)] / (ends - starts)[:, None]
        errors, counts = np.moveaxis(self.arrays["link_errors"][: len(ends)], 2, 0)
        return pd.DataFrame(
            np.hstack([means, errors / np.where(counts, counts, np.nan)]),
            index=pd.Index(ends, name="samples"),
            columns=["error", *(f"{n}_hz" for n in layers), *(f"{n}_error" for n in links)],
        )
