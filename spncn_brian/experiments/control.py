"""The learning-off control: the same network on the same stream, at the same firing rates."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spncn_brian.backends.base import Outcome
from spncn_brian.experiments.checkpoints import Learning
from spncn_brian.model.base import Model
from spncn_brian.network.rules import NO_LEARNING

_PROBE_SAMPLES = 100
_LEAST_RATE = 0.05
#: The shares of the stream after which the rates are matched, as homeostasis moves them.
_MATCHED_AT = (0, 0.03, 0.15, 0.5, 1)


def frozen_twin(model: Model) -> Any:
    """A new model like this one, in which W and E never change."""
    settings = model._design.settings() | model._arguments()
    twin = type(model)(**settings, seed=model._seed, backend=model.backend, dtype=model._real)  # type: ignore[call-arg]
    # The rule goes only now, as it shapes the initial weights.
    twin._use(dataclasses.replace(twin._design, rule=NO_LEARNING))
    return twin


def probe_rows(samples: int) -> np.ndarray:
    """The few samples, from all along a stream, on which rates are compared."""
    return np.linspace(0, samples - 1, min(samples, _PROBE_SAMPLES)).astype(int)


def rate_matcher(learned: Model, probe: Any, **labels: Any) -> Callable[[Model], object]:
    """What brings a control to a learned model's rates on the probe, which ``labels`` go with."""

    def source() -> Any:
        return learned._source(probe, **labels)

    rates = np.maximum(learned._mean_rates(source()), _LEAST_RATE)
    return lambda control: control._calibrate(source, rates)


def rate_matched(
    learning: Learning, total: int, learned: Model, probe: Any, **labels: Any
) -> Learning:
    """As ``learning``, for a control whose rates are matched along a stream of length ``total``."""
    match = rate_matcher(learned, probe, **labels)
    edges = sorted({round(share * total) for share in _MATCHED_AT})

    def matched(control: Model, part: slice) -> Iterator[Outcome]:
        if control.samples_learned == 0:
            match(control)
        for edge in edges:
            if (start := control.samples_learned) < min(edge, part.stop):
                for outcome in learning(control, slice(start, min(edge, part.stop))):
                    # Before the outcome is handed on, so that a checkpoint holds the new scale.
                    if control.samples_learned == edge:
                        match(control)
                    yield outcome

    return matched
