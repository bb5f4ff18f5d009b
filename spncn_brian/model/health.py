"""Notices a layer that runs away or stays silent, and values that stop being numbers."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.errors import ActivityError, note
from spncn_brian.network.design import Design
from spncn_brian.network.state import State

_SILENT_SAMPLES = 10


def layer_rates(design: Design, results: Mapping[str, np.ndarray]) -> np.ndarray:
    """The mean rate in Hz of each hidden layer (columns) for each sample (rows)."""
    layers = range(1, len(design.hidden) + 1)
    counts = [results[f"layer{layer}.count"].mean(axis=1, dtype=float) for layer in layers]
    return np.stack(counts, axis=1) / float(design.stimulus)


class Health:
    """Watches the samples of one stream."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._silent_for = np.zeros(len(design.hidden), int)
        self._warned = np.zeros(len(design.hidden), bool)

    def for_evaluation(self) -> "Health":
        """A watcher for another stream, which repeats none of this one's warnings."""
        other = Health(self._design)
        other._warned = self._warned
        return other

    def check(self, first: int, results: Mapping[str, np.ndarray], state: State) -> None:
        """Raise or warn if the samples from number ``first`` on went wrong."""
        rates = layer_rates(self._design, results)
        limit = float(self._design.rate_limit)
        for sample, layer in np.argwhere(rates > limit)[:1]:
            raise ActivityError(
                f"Layer {layer + 1} ran away to {rates[sample, layer]:.0f} Hz at sample "
                f"{first + sample} (rate_limit is {limit:g} Hz); lower its input_scale (or the "
                "LIF's R), or the rule's alpha."
            )
        for name, values in (*state.arrays.items(), *results.items()):
            if (values.ndim == 1 or name in results) and not np.isfinite(values).all():
                shown = ", ".join(f"{rate:.1f}" for rate in rates[-1])
                raise ActivityError(
                    f"{name} is not a number (NaN or infinite) by sample {first + len(rates) - 1}, "
                    f"with the layers at {shown} Hz; shorten dt, or lower input_scale or alpha."
                )
        for sample, row in enumerate(rates):
            self._silent_for = np.where(row > 0, 0, self._silent_for + 1)
            for layer in np.flatnonzero((self._silent_for == _SILENT_SAMPLES) & ~self._warned):
                self._warned[layer] = True
                note(
                    f"Layer {layer + 1} has been silent (0 Hz) for {_SILENT_SAMPLES} samples, up "
                    f"to sample {first + sample}; raise its input_scale (or the LIF's R), or let "
                    "model.calibrate find one."
                )
