"""Models that are given labels as spike trains while they learn, and answer with spikes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.model.base import Model
from spncn_brian.model.samples import Source, WithRates, as_source
from spncn_brian.network.circuit import Circuit
from spncn_brian.network.design import as_design
from spncn_brian.network.feedforward import Teaching, feedforward_circuit
from spncn_brian.network.heads import ANSWERS, Heads, labelled_circuit
from spncn_brian.network.state import State, generator
from spncn_brian.network.values import choice


def _one_hot(what: str, numbers: Any, size: int, samples: int | None) -> np.ndarray:
    numbers = np.atleast_1d(numbers)
    if (
        numbers.ndim > 1
        or numbers.dtype.kind not in "iu"
        or not np.isin(numbers, range(size)).all()
    ):
        raise InputError(f"The {what} must be whole numbers from 0 to {size - 1}.")
    if samples is None or len(numbers) not in (1, samples):
        raise InputError(
            f"There are {len(numbers)} {what}; give an array of samples, and one for each."
        )
    return np.eye(size)[numbers]


class _Supervised(Model):
    _OPTIONS: type

    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        classes: int,
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: Any = "float32",
        **settings: Any,
    ) -> None:
        own = [field.name for field in dataclasses.fields(self._OPTIONS) if field.name in settings]
        self._options = self._OPTIONS(classes, **{name: settings.pop(name) for name in own})
        self._setup(
            as_design({"inputs": inputs, "hidden": hidden, **settings}), seed, backend, dtype
        )

    def _arguments(self) -> dict[str, Any]:
        return dict(vars(self._options))

    def _source(self, samples: Any, labels: Any = None, context: Any = None) -> Source:
        """The samples with their label neurons' rates, which are zero at test."""
        source, options = as_source(samples, self._design), self._options
        label_rates = np.zeros((1, options.classes))
        if labels is not None:
            chosen = _one_hot("labels", labels, options.classes, source.length)
            label_rates = chosen * float(options.label_rate)
        rates = {name: label_rates for name in self._circuit.feeds if name.startswith("label")}
        if "context.rate" in self._circuit.feeds:
            rates["context.rate"] = np.zeros((1, options.contexts))
            if context is not None:
                chosen = _one_hot("contexts", context, options.contexts, source.length)
                rates["context.rate"] = chosen / self._circuit.dt
        elif context is not None:
            raise InputError("This model has no task context; make it with contexts=...")
        return WithRates(source, rates)

    def _learn(self, source: Source) -> None:
        for _ in self._learning(source):
            pass


class LabelledSpNCN(_Supervised):
    """An SpNCN with two label heads on its first layer, which learn online and send no error back.

    The ``spiking`` head is the paper's. The ``filtered`` head predicts the label's trace.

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

    _KIND, _OPTIONS = "LabelledSpNCN", Heads

    def _wire(self, recorded: bool) -> Circuit:
        return labelled_circuit(self._design, self._options, recorded)

    def _initial_state(self) -> State:
        state, contexts = super()._initial_state(), self._options.contexts
        for layer, size in enumerate(self._design.hidden if contexts else (), 1):
            is_own = np.arange(size)[:, None] * contexts // size == np.arange(contexts)
            state.arrays[f"C{layer}"][:] = np.where(is_own, 0, self._options.inhibition)
        return state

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
        self._learn(self._source(samples, labels, context))

    def predict(self, samples: Any, *, head: str = "spiking", context: Any = None) -> np.ndarray:
        """The class of each sample by one head, with learning off."""
        answer = ANSWERS[choice("head", head, list(ANSWERS))]
        return self._read(self._source(samples, context=context), [answer])[0].argmax(axis=1)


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

    _KIND, _OPTIONS = "FeedforwardSNN", Teaching

    def _wire(self, recorded: bool) -> Circuit:
        return feedforward_circuit(self._design, self._options, recorded)

    def _initial_state(self) -> State:
        state, top = super()._initial_state(), len(self._design.sizes)
        for level in range(1, top + 1):
            forward = state.arrays[f"V{level}"]
            random = generator(self._seed, f"V{level}")
            feedback = np.eye(self._options.classes)
            if level < top:
                forward[:] = random.normal(0, len(forward) ** -0.5, forward.shape)
                feedback = random.normal(size=(self._options.classes, forward.shape[1]))
            for name in {f"Flabel{level}", f"Fanswer{level}"} & set(state.arrays):
                state.arrays[name][:] = feedback
        return state

    def learn(self, samples: Any, labels: Any) -> None:
        """Learn from each sample once. Classes are counted from 0."""
        self._learn(self._source(samples, labels))

    def predict(self, samples: Any) -> np.ndarray:
        """The output neuron with the most spikes for each sample, with learning off."""
        return self._read(self._source(samples), ["answer.count"])[0].argmax(axis=1)
