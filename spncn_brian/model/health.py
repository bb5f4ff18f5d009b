"""Notices a layer that runs away or stays silent, and values that stop being numbers."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.errors import ActivityError, note
from spncn_brian.network.graph import Timing
from spncn_brian.network.plan import Plan
from spncn_brian.network.state import State

_SILENT_SAMPLES = 10


def layer_rates(plan: Plan, timing: Timing, results: Mapping[str, np.ndarray]) -> np.ndarray:
    """The mean rate in Hz of each hidden layer (columns) for each sample (rows)."""
    counts = [results[f"{layer.name}.count"].mean(axis=1, dtype=float) for layer in plan.layers]
    return np.stack(counts, axis=1) / float(timing.stimulus)


def layer_title(name: str) -> str:
    """What follows the word "layer" in a message."""
    number = name.removeprefix("layer")
    return number if number.isdigit() else repr(name)


class Health:
    """Watches the samples of one stream. ``told`` holds what the user has been told already."""

    def __init__(self, plan: Plan, timing: Timing, told: set[str]) -> None:
        self._plan, self._timing, self._told = plan, timing, told
        self._titles = [f"Layer {layer_title(layer.name)}" for layer in plan.layers]
        self._or_batch = f", or batch, over whose {plan.batch} samples changes add up" * (
            plan.batch > 1
        )
        self._silent_for = np.zeros(len(plan.layers), int)

    def for_another_stream(self) -> "Health":
        """A watcher that repeats none of this one's warnings."""
        return Health(self._plan, self._timing, self._told)

    def check(self, first: int, results: Mapping[str, np.ndarray], state: State) -> None:
        """Raise or warn if the samples from number ``first`` on went wrong."""
        rates = layer_rates(self._plan, self._timing, results)
        limit = float(self._timing.rate_limit)
        for sample, layer in np.argwhere(rates > limit)[:1]:
            raise ActivityError(
                f"{self._titles[layer]} ran away to {rates[sample, layer]:.0f} Hz at sample "
                f"{first + sample} (rate_limit is {limit:g} Hz); lower its input_scale (or the "
                f"LIF's R), or the rule's alpha{self._or_batch}."
            )
        self._check_numbers(first, rates, {**state.arrays, **results})
        for sample, row in enumerate(rates):
            self._silent_for = np.where(row > 0, 0, self._silent_for + 1)
            for layer in np.flatnonzero(self._silent_for == _SILENT_SAMPLES):
                if (title := self._titles[layer]) not in self._told:
                    self._told.add(title)
                    note(
                        f"{title} has been silent (0 Hz) for {_SILENT_SAMPLES} samples, up to "
                        f"sample {first + sample}; raise its input_scale (or the LIF's R), or let "
                        "model.calibrate find one."
                    )

    def _check_numbers(
        self, first: int, rates: np.ndarray, arrays: Mapping[str, np.ndarray]
    ) -> None:
        for population in self._plan.populations:
            for name in population.arrays:
                values = arrays[full := f"{population.name}.{name}"]
                # A threshold that is set to infinity is a lesion.
                is_bad = np.isnan(values) if name in population.parameters else ~np.isfinite(values)
                if is_bad.any():
                    shown = ", ".join(f"{rate:.1f}" for rate in rates[-1])
                    wider = ", or try dtype='float64'" * (values.dtype == np.float32)
                    raise ActivityError(
                        f"{full} is not a number (NaN or infinite) by sample "
                        f"{first + len(rates) - 1}, with the layers at {shown} Hz; shorten dt, or "
                        f"lower input_scale or alpha{self._or_batch}{wider}."
                    )
