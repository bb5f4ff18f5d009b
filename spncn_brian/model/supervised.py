"""Models that are given labels as spike trains while they learn, and answer with spikes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from spncn_brian.errors import InputError
from spncn_brian.language.values import choice
from spncn_brian.model.model import Matrices, Model
from spncn_brian.model.signatures import takes_settings
from spncn_brian.recipes.chain import ChainRecipe
from spncn_brian.recipes.feedforward import Teaching
from spncn_brian.recipes.labelled import ANSWERS, Heads
from spncn_brian.recipes.spncn import DEFAULTS
from spncn_brian.simulation.feeds.intensities import Repeated, Samples
from spncn_brian.simulation.feeds.source import by_input
from spncn_brian.simulation.samples import Stream, results, source_of
from spncn_brian.simulation.simulation import Simulation


def _one_hot(what: str, given: ArrayLike, size: int) -> np.ndarray | Repeated:
    numbers = np.atleast_1d(given)
    if (
        numbers.ndim > 1
        or numbers.dtype.kind not in "iu"
        or not np.isin(numbers, range(size)).all()
    ):
        raise InputError(f"The {what} must be whole numbers from 0 to {size - 1}.")
    rows = np.eye(size, dtype=bool)[numbers]
    return Repeated(rows[0]) if len(rows) == 1 else rows


def _labelled_source(simulation: Simulation, samples: Samples) -> Stream:
    """In a dict of samples, ``"label"`` and ``"context"`` are whole numbers, counted from 0."""
    inputs = simulation.graph.inputs
    if isinstance(samples, Mapping) and "context" not in inputs:
        if samples.get("context") is not None:
            raise InputError("This model has no task context; make it with contexts=...")
        samples = {name: given for name, given in samples.items() if name != "context"}
    given = by_input(samples, simulation.graph, "input")
    for name in given.keys() - {"input"}:
        given[name] = _one_hot(f"{name}s", given[name], inputs[name].size)
    if "label" in given and "label_trace" in inputs:
        given["label_trace"] = given["label"]
    return source_of(simulation, given)


class _Absent:
    """Takes a method away from a model that answers with neurons of its own."""

    def __get__(self, *_: object) -> Any:
        raise AttributeError


class LabelledSpNCN(Model):
    """An SpNCN with two label heads on its first layer, which learn online and send no error back.

    The ``spiking`` head is the paper's. The ``filtered`` head predicts the label's trace. Methods
    that take no labels take a dict of samples: ``{"input": x, "label": y, "context": task}``.

    Parameters
    ----------
    inputs, hidden
        As for `SpNCN`, whose other settings apply too.
    classes : int
    contexts : int
        The number of tasks, each of which inhibits all hidden neurons but its share; 0 for none.
    label_rate : Quantity
        The rate of the true class's spike train.
    spiking_alpha, filtered_alpha : float
        The heads' learning rates.
    spiking_scale : float
        The ``input_scale`` of the spiking head's neurons.
    inhibition : float
        What a context takes off the drive of the neurons that are not its own.
    """

    _KIND = "LabelledSpNCN"
    _recipe = staticmethod(partial(ChainRecipe, extension=Heads))
    features = fit_readout = set_readout = _Absent()
    reconstruct = forecast = receptive_fields = E = _Absent()

    @takes_settings(Heads, DEFAULTS)
    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        classes: int,
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
        **settings: Any,
    ) -> None:
        self._start(
            dict(settings, inputs=inputs, hidden=hidden, classes=classes), seed, backend, dtype
        )

    def _source(self, samples: Samples) -> Stream:
        return _labelled_source(self._simulation, samples)

    def encode(self, samples: Samples, *, progress: bool = False) -> list[np.ndarray]:
        """As for `SpNCN`."""
        return list(self._rate_codes(samples, progress).values())

    def learn(  # type: ignore[override]
        self, samples: Samples, labels: ArrayLike, *, context: ArrayLike | None = None
    ) -> None:
        """Learn from each sample once.

        Parameters
        ----------
        samples : array
        labels : array of int
            The class of each sample, counted from 0.
        context : int or array of int, optional
            The task of all samples or of each, if the model has contexts.
        """
        super().learn({"input": samples, "label": labels, "context": context})

    def predict(
        self, samples: Samples, *, head: str = "spiking", context: ArrayLike | None = None
    ) -> np.ndarray:
        """The class of each sample by one head, with learning off."""
        answer = ANSWERS[choice("head", head, list(ANSWERS))]
        source = self._source({"input": samples, "context": context})
        return results(self._simulation, source, [answer])[0].argmax(axis=1)


class FeedforwardSNN(Model):
    """The paper's baseline: a feedforward spiking network trained with fixed random feedback.

    Parameters
    ----------
    inputs, hidden
        As for `SpNCN`, whose settings of neurons and of the stimulus apply too.
    classes : int
    method : {"bfa", "drtp"}
        Whether hidden layers are taught by the output's error or by the label alone.
    label_rate : Quantity
        The rate of the true class's spike train.
    hidden_alpha, output_alpha : float
        The learning rates.
    output_scale : float
        The ``input_scale`` of the output neurons.
    """

    _KIND = "FeedforwardSNN"
    _recipe = staticmethod(partial(ChainRecipe, extension=Teaching))
    features = fit_readout = set_readout = _Absent()
    reconstruct = forecast = receptive_fields = E = _Absent()

    @takes_settings(Teaching, DEFAULTS)
    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        classes: int,
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
        **settings: Any,
    ) -> None:
        self._start(
            dict(settings, inputs=inputs, hidden=hidden, classes=classes), seed, backend, dtype
        )

    def _source(self, samples: Samples) -> Stream:
        return _labelled_source(self._simulation, samples)

    def encode(self, samples: Samples, *, progress: bool = False) -> list[np.ndarray]:
        """As for `SpNCN`."""
        return list(self._rate_codes(samples, progress).values())

    @property
    def W(self) -> list[np.ndarray]:
        """A read-only copy of the forward weights, each as (upper, lower)."""
        return Matrices(self[f"V{level}"] for level in range(1, len(self.layers) + 2))

    def learn(self, samples: Samples, labels: ArrayLike) -> None:  # type: ignore[override]
        """Learn from each sample once. Classes are counted from 0."""
        super().learn({"input": samples, "label": labels})

    def predict(self, samples: Samples) -> np.ndarray:
        """The output neuron with the most spikes for each sample, with learning off."""
        return results(self._simulation, self._source(samples), ["answer.count"])[0].argmax(axis=1)
