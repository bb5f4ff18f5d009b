"""Models that are given labels as spike trains while they learn, and answer with spikes."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.model.chained import ChainedModel, chain_recipe
from spncn_brian.model.live import Recipe
from spncn_brian.model.samples import Repeated
from spncn_brian.model.signatures import takes_settings
from spncn_brian.model.source import ByInput
from spncn_brian.network.chain import Chain, as_chain
from spncn_brian.network.feedforward import PREDICTIVE, Teaching, feedforward_parts
from spncn_brian.network.heads import ANSWERS, Heads, labelled_parts
from spncn_brian.network.values import choice


def _one_hot(what: str, numbers: Any, size: int) -> Any:
    numbers = np.atleast_1d(numbers)
    if (
        numbers.ndim > 1
        or numbers.dtype.kind not in "iu"
        or not np.isin(numbers, range(size)).all()
    ):
        raise InputError(f"The {what} must be whole numbers from 0 to {size - 1}.")
    rows = np.eye(size, dtype=bool)[numbers]
    return Repeated(rows[0]) if len(rows) == 1 else rows


def _split(settings: Mapping[str, Any], options: Any) -> tuple[Chain, Any]:
    """The chain, and the dataclass of the other settings."""
    own = settings.keys() & {field.name for field in dataclasses.fields(options)}
    chain = as_chain({name: value for name, value in settings.items() if name not in own})
    return chain, options(**{name: settings[name] for name in own})


class _Supervised(ChainedModel):
    """In a dict of samples, ``"label"`` and ``"context"`` are whole numbers, counted from 0."""

    def _by_input(self, samples: Any) -> ByInput:
        inputs = self._graph.inputs
        if isinstance(samples, Mapping) and "context" not in inputs:
            if samples.get("context") is not None:
                raise InputError("This model has no task context; make it with contexts=...")
            samples = {name: given for name, given in samples.items() if name != "context"}
        given = super()._by_input(samples)
        for name in given.keys() - {"input"}:
            given[name] = _one_hot(f"{name}s", given[name], inputs[name].size)
        if "label" in given and "label_trace" in inputs:
            given["label_trace"] = given["label"]
        return given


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

    _KIND = "LabelledSpNCN"

    @takes_settings(Heads, Chain)
    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        classes: int,
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: Any = None,
        **settings: Any,
    ) -> None:
        self._setup(
            dict(settings, inputs=inputs, hidden=hidden, classes=classes), seed, backend, dtype
        )

    @classmethod
    def _recipe(cls, settings: Mapping[str, Any]) -> Recipe:
        chain, heads = _split(settings, Heads)
        recipe = chain_recipe(chain, labelled_parts(chain, heads), vars(heads))
        is_idle = not heads.contexts and heads.inhibition != Heads.inhibition
        idle = [("inhibition", "there is no task context")] * is_idle
        return recipe._replace(unused=lambda: itertools.chain(recipe.unused(), idle))

    def learn(self, samples: Any, labels: Any, *, context: Any = None) -> None:
        """Learn from each sample once.

        Parameters
        ----------
        samples : array
        labels : array of int
            The class of each sample, counted from 0.
        context : int or array of int, optional
            The task of all samples or of each, if the model has contexts.
        """
        self._learn(self._source({"input": samples, "label": labels, "context": context}))

    def predict(self, samples: Any, *, head: str = "spiking", context: Any = None) -> np.ndarray:
        """The class of each sample by one head, with learning off."""
        answer = ANSWERS[choice("head", head, list(ANSWERS))]
        source = self._source({"input": samples, "context": context})
        return self._read(source, [answer])[0].argmax(axis=1)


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

    _KIND = "FeedforwardSNN"

    @takes_settings(Teaching, Chain)
    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        classes: int,
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: Any = None,
        **settings: Any,
    ) -> None:
        self._setup(
            dict(settings, inputs=inputs, hidden=hidden, classes=classes), seed, backend, dtype
        )

    @classmethod
    def _recipe(cls, settings: Mapping[str, Any]) -> Recipe:
        chain, teaching = _split(settings, Teaching)
        recipe = chain_recipe(chain, feedforward_parts(chain, teaching), vars(teaching))

        def unused() -> list[tuple[str, str]]:
            idle = chain.changed_from_default(*PREDICTIVE)
            return [
                *recipe.unused(),
                *((name, "a feedforward network predicts nothing") for name in idle),
            ]

        return recipe._replace(unused=unused)

    def _settings_without_learning(self) -> dict[str, Any]:
        return self._settings | {"hidden_alpha": 0.0}

    def _weight_names(self) -> list[str]:
        """The forward weights, each as (upper, lower)."""
        return [f"V{level}" for level in range(1, len(self.layers) + 2)]

    def learn(self, samples: Any, labels: Any) -> None:
        """Learn from each sample once. Classes are counted from 0."""
        self._learn(self._source({"input": samples, "label": labels}))

    def predict(self, samples: Any) -> np.ndarray:
        """The output neuron with the most spikes for each sample, with learning off."""
        return self._read(self._source(samples), ["answer.count"])[0].argmax(axis=1)
