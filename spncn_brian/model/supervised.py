"""The paper's supervised models, which get labels as spike trains and answer with spikes."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, choice, number, table
from spncn_brian.model.circuit import Matrices
from spncn_brian.model.spncn import SpNCN
from spncn_brian.parts import changes
from spncn_brian.parts.changes import OF_CURRENT, Changes
from spncn_brian.recipes import supervised
from spncn_brian.recipes.spncn import LINK_SETTINGS
from spncn_brian.simulation.feeds.intensities import Repeated, Samples
from spncn_brian.simulation.feeds.sample_stream import by_input
from spncn_brian.simulation.streams import Stream, results, stream_of


def _one_hot(what: str, given: ArrayLike, size: int) -> np.ndarray | Repeated:
    """Return a one-hot row for each number. A single number applies to every sample."""
    numbers = np.atleast_1d(given)
    if (
        numbers.ndim > 1
        or numbers.dtype.kind not in "iu"
        or not np.isin(numbers, range(size)).all()
    ):
        raise InputError(f"The {what} must be whole numbers from 0 to {size - 1}.")
    rows = np.eye(size, dtype=bool)[numbers]
    return Repeated(rows[0]) if len(rows) == 1 else rows


class _Supervised(SpNCN):
    """A chain with further parts, whose samples may have a ``"label"`` and a ``"context"``."""

    def __init__(
        self, inputs: int | Sequence[int], hidden: Sequence[int], classes: int, **settings: Any
    ) -> None:
        super().__init__(inputs, hidden, classes=classes, **settings)

    def _stream(self, samples: Samples) -> Stream:
        """Turn the labels and contexts, which are whole numbers from 0, into one-hot rows."""
        graph = self._simulation.graph
        if isinstance(samples, Mapping) and "context" not in graph.inputs:
            if samples.get("context") is not None:
                raise InputError("This model has no task context; make it with contexts=...")
            samples = {name: given for name, given in samples.items() if name != "context"}
        given = by_input(samples, graph, "input")
        for name in given.keys() - {"input"}:
            given[name] = _one_hot(f"{name}s", given[name], graph.inputs[name].size)
        if "label" in given and "label_trace" in graph.inputs:
            given["label_trace"] = given["label"]
        return stream_of(self._simulation, given)

    def _routed(self, settings: Settings) -> Changes:
        graph = self._simulation.graph
        chain_settings = table("The model", settings, self.SETTINGS)
        added = {key: chain_settings.pop(key) for key in settings if key not in SpNCN.SETTINGS}
        for key in added.keys() & {"classes", "contexts"}:
            if added.pop(key) != self._settings_of(graph)[key]:
                raise InputError("That would change the shapes of the weights; make a new model.")
        routed = dict(super()._routed(chain_settings))
        if settings.keys() & {"label_rate", "dt"}:
            dt = number("dt", settings.get("dt", graph.timing.dt), "ms", positive=True)
            rate = supervised.label_rate(
                added.pop("label_rate", graph.inputs["label"].max_rate), dt
            )
            routed |= {
                name: {"max_rate": rate} for name in graph.inputs if name.startswith("label")
            }
        for name, part_settings in changes.routed(graph, None, added).items():
            if part_settings:
                routed[name] = part_settings
        return routed

    def _answers(self, samples: Samples, variable: str) -> np.ndarray:
        return results(self._simulation, self._stream(samples), [variable])[0].argmax(axis=1)


class LabelledSpNCN(_Supervised):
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

    SETTINGS = (*SpNCN.SETTINGS, "classes", *supervised.HEAD_DEFAULTS)
    #: For each head, the variable whose largest entry at the end of a sample is its answer.
    ANSWERS: ClassVar = {"spiking": "answer.count", "filtered": "label_trace.predicted"}
    _KIND = "LabelledSpNCN"
    _graph_of = staticmethod(supervised.labelled)
    _settings_of = staticmethod(supervised.labelled_settings)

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
        self, samples: Samples, *, head: str | None = None, context: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the class of each sample, with learning off.

        Parameters
        ----------
        samples : array
        head : {"spiking", "filtered"}, optional
            By default the spiking head answers, or the readout if you have fitted one.
        context : int or array of int, optional
            As for `learn`.
        """
        given = {"input": samples, "context": context}
        if head is None and self._readout:
            return super().predict(given)
        head = choice("head", head or "spiking", list(self.ANSWERS))
        return self._answers(given, self.ANSWERS[head])


class FeedforwardSNN(_Supervised):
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

    SETTINGS = (*SpNCN.SETTINGS, "classes", *supervised.FEEDFORWARD_DEFAULTS)
    _KIND = "FeedforwardSNN"
    _graph_of = staticmethod(supervised.feedforward)
    _settings_of = staticmethod(supervised.feedforward_settings)

    def _routed(self, settings: Settings) -> Changes:
        if name := min(settings.keys() & {*LINK_SETTINGS, "split_errors"}, default=None):
            raise InputError(f"A feedforward network predicts nothing, so leave {name} out.")
        routed = dict(super()._routed({k: v for k, v in settings.items() if k != "output_scale"}))
        # The output's neurons and synapse are those of the last hidden layer.
        top = routed[f"layer{len(self.layers)}"]
        output = {key: top[key] for key in ("neuron", "synapse", *OF_CURRENT) if key in top}
        if "output_scale" in settings:
            output["input_scale"] = settings["output_scale"]
        return routed | {"answer": output}

    @property
    def W(self) -> list[np.ndarray]:
        """A read-only copy of the forward weights, each as (upper, lower)."""
        return Matrices(self[f"V{level}"] for level in range(1, len(self.layers) + 2))

    def learn(self, samples: Samples, labels: ArrayLike) -> None:  # type: ignore[override]
        """Learn from each sample once. Classes are counted from 0."""
        super().learn({"input": samples, "label": labels})

    def predict(self, samples: Samples) -> np.ndarray:
        """Return each sample's most active output neuron, or the label of a fitted readout."""
        return super().predict(samples) if self._readout else self._answers(samples, "answer.count")
