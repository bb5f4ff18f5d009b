"""The spiking neural coding network."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import brian2
import numpy as np

from spncn_brian.backends.stock.open_network import open_network
from spncn_brian.data.labels import checked_labels
from spncn_brian.errors import InputError
from spncn_brian.machine import require_memory
from spncn_brian.model import description, recording, storage
from spncn_brian.model.base import Model
from spncn_brian.model.pacing import shown
from spncn_brian.model.readout import Readout, count_features
from spncn_brian.model.samples import as_source, input_range
from spncn_brian.network.circuit import Circuit
from spncn_brian.network.design import as_design
from spncn_brian.network.state import bounded
from spncn_brian.network.values import number, whole
from spncn_brian.network.wiring import spncn_circuit


class SpNCN(Model):
    """A spiking neural coding network that learns online with ST-LRA (Ororbia, 2019).

    Times and rates are Brian2 quantities, or text such as ``"10 ms"``. Settings marked *by layer*
    take one value for all hidden layers, or a list with one for each.

    Parameters
    ----------
    inputs : int
        The number of values in a sample.
    hidden : list of int
        The size of each hidden layer, from the input up.
    seed : int
        Fixes the initial weights, the input spikes and all noise.
    backend : {"fast", "numpy", "cython", "cpp_standalone", "genn", "cuda"}
        What runs the simulation.
    dtype : {"float32", "float64"}
        The precision of all variables.

    Other Parameters
    ----------------
    neuron : Neuron, by layer
        By default `LIF`, with ``R`` of 0.3, 0.4 and then 0.5.
    rule : STLRA, Rule or Hook
        By default ``STLRA()``.
    homeostasis : bool, str or Homeostasis, by layer, default True
        True moves the threshold of the shipped LIF neurons, and a bias in any other.
    prediction : {"filtered", "instant", "spiking"}, by layer
        How the layer predicts the one below it.
    dt : Quantity, default 0.25 ms
        The time step.
    tau_j, kappa_j : default 2 ms and 1
        The time constant and the leak of the current ``j``.
    phi_e : str, default "x"
        The function of the error message ``x`` that drives ``j``.
    top_down : float, default 0
        The weight of a layer's own error in its message. The paper has 1.
    input_scale : float, by layer, default 1
        Multiplies what drives ``j``. `calibrate` sets it.
    tau_trace : Quantity, default 30 ms
        The time constant of the spike traces.
    trace : {"add", "set"}
        Whether a spike adds 1 to its trace, or sets it to 1.
    gain : float, by layer, default 0.15
        What a spike adds to a ``filtered`` prediction, as a multiple of its weights.
    input_trace : bool, default False
        Whether a ``spiking`` prediction is compared with the trace below, and not its spikes.
    split_errors : bool, default False
        Make the error neurons two populations that are never negative.
    stimulus, max_rate : Quantity, default 200 ms and 63.75 Hz
        How long a sample is shown, and the rate of an input at the top of its range.
    between : {"reset", "silence", "clamp"}
        Reset the state between samples, or go on for ``interval`` with no input, or with the
        sensory errors held at zero too.
    interval : Quantity, default 0 ms
        The inter-stimulus interval.
    input_range : (float, float), optional
        The values that give no spikes and ``max_rate``: by default 0 and 1, or 255 for uint8.
    weights : {"normal", "uniform"}
        Draw W from N(0, 1 / size of the layer below), or from U(-1, 1).
    weight_scale : float, by layer, default 1
        Multiplies the initial weights.
    feedback : {"transposed", "random"}
        Start E as W transposed, or draw it anew.
    rate_limit : Quantity, default 200 Hz
        The mean rate above which a layer has run away.
    """

    _KIND = "SpNCN"

    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: Any = "float32",
        **settings: Any,
    ) -> None:
        self._readout: Readout | None = None
        self._setup(
            as_design({"inputs": inputs, "hidden": hidden, **settings}), seed, backend, dtype
        )

    def _wire(self, recorded: bool) -> Circuit:
        return spncn_circuit(self._design, recorded)

    def __repr__(self) -> str:
        heading = f"SpNCN on {self._backend} ({self._real}), {self._position:,} samples learned"
        return description.summary(self._design, heading)

    def _repr_latex_(self) -> str:
        return f"$${description.latex(self._circuit)}$$"

    def _weights(self, matrix: str) -> list[np.ndarray]:
        levels = range(1, len(self._design.sizes))
        copies = [self._state.arrays[f"{matrix}{level}"].copy() for level in levels]
        for copy in copies:
            copy.flags.writeable = False
        return copies

    @property
    def W(self) -> list[np.ndarray]:
        """A read-only copy of each level's prediction weights, as (lower, upper)."""
        return [rows.T for rows in self._weights("W")]

    @property
    def E(self) -> list[np.ndarray]:
        """A read-only copy of each level's error weights, as (upper, lower)."""
        return self._weights("E")

    def set_weights(self, level: int, W: Any, E: Any = None) -> None:
        """Replace the weights of a level, counted from 1. The rule's norm bound is applied.

        Parameters
        ----------
        level : int
            1 for the level that predicts the input.
        W, E : array
            Shaped as in `W` and `E`. By default E is W transposed.
        """
        if whole("level", level) > len(self._design.hidden):
            raise InputError(f"level is {level}, and the model has {len(self._design.hidden)}.")
        upper, lower = self._circuit.shape(f"W{level}")
        rows = {"W": np.transpose(W), "E": np.transpose(W) if E is None else np.asarray(E)}
        if any(m.shape != (upper, lower) or not np.isfinite(m).all() for m in rows.values()):
            raise InputError(
                f"W must be {lower} x {upper} finite numbers, and E {upper} x {lower}."
            )
        for name, matrix in rows.items():
            within = bounded(matrix.astype(float), self._design.rule.bound)
            self._state.arrays[f"{name}{level}"] = np.array(within, self._real, order="C")
        self._state.derived.clear()

    def learn(self, samples: Any, *, progress: bool = False) -> None:
        """Learn from each sample once, in order. Call it again as the stream goes on.

        Parameters
        ----------
        samples : array, data frame, iterable or Spikes
            A sample in each row, or any iterator of samples, or recorded spikes: `Spikes`,
            Brian2's ``(indices, times)``, or a list of Neo spike trains.
        progress : bool
            Show a progress bar.
        """
        source = as_source(samples, self._design)
        for _ in shown(self._learning(source), source.length, "learning", progress):
            pass

    def encode(self, samples: Any, *, progress: bool = False) -> list[np.ndarray]:
        """The paper's rate code, with learning off. The model does not change.

        Returns
        -------
        list of numpy.ndarray
            For each hidden layer, a (samples, units) array of spikes per time step.
        """
        codes = self._counts(samples, progress)
        for code in codes:
            code /= self._design.stimulus_steps
        return codes

    def reconstruct(self, samples: Any, *, progress: bool = False) -> np.ndarray:
        """The prediction of the input, averaged over the stimulus, with learning off.

        Returns
        -------
        numpy.ndarray
            A (samples, inputs) array on the scale of the samples. It is not clipped.
        """
        source = as_source(samples, self._design)
        (summed,) = self._read(source, ["input.predicted"], progress)
        low, high = input_range(self._design, getattr(source, "dtype", None))
        return low + (high - low) * self._prediction(summed)

    def record(
        self, samples: Any, variables: str | Iterable[str] = (), *, units: Any = None
    ) -> recording.Recording:
        """Record spikes and state variables at every step, with learning off.

        Parameters
        ----------
        samples
            As for `learn`.
        variables : list of str
            Names such as ``"v"``, for every population that has it, or ``"layer2.err"``.
        units : list of int or dict, optional
            The neurons to record in each hidden layer, or a list for each named population.
        """
        source = as_source(samples, self._design)
        chosen = recording.chosen_units(self._circuit, units)
        names = recording.chosen_variables(self._circuit, variables)
        probes = {n: chosen[n.partition(".")[0]] for n in (*names, *(f"{p}.s" for p in chosen))}
        values = (source.length or 0) * self._design.steps * sum(len(probes[n]) for n in names)
        require_memory(2 * values * self._real.itemsize, "The recording", "choose fewer units")
        return recording.gather(self._circuit, chosen, names, self._evaluating(source, (), probes))

    def fit_readout(self, samples: Any, labels: Any, *, C: float = 0.02) -> None:
        """Fit the maximum-entropy classifier that `predict` uses, on the codes of all layers.

        Parameters
        ----------
        samples, labels
            The labels may be numbers or words.
        C : float
            scikit-learn's inverse penalty, for features that are square roots of spike counts.
        """
        C = number("C", C, positive=True)
        features = count_features(self._counts(samples))
        self._readout = Readout.fit(features, checked_labels(labels, features.shape[0]), C)

    def predict(self, samples: Any) -> np.ndarray:
        """The readout's label for each sample."""
        if self._readout is None:
            raise InputError("The model has no readout yet; call fit_readout(samples, labels).")
        return self._readout.predict(count_features(self._counts(samples)))

    def build(self, samples: Any = None, *, learning: bool = True) -> brian2.Network:
        """A copy of the network as Brian2 objects, to inspect, extend and run on your own device.

        ``net["input"]``, ``net["layer1"]``, ... are ``NeuronGroup`` objects, and ``net["W1"]``,
        ``net["E1"]``, ... are ``Synapses``. Running it does not change this model.

        Parameters
        ----------
        samples : optional
            Shown one after another, the last for ever. Without any, set ``net["input"].rate``.
        learning : bool
            Whether the rule and homeostasis are part of the network.
        """
        source = as_source([] if samples is None else samples, self._design)
        count, feeds = source.take(source.length or 2**20)
        job = self._job(count, feeds, first=self._position, seed=self._seed, learning=learning)
        return open_network(self._wire(source.recorded), self._real, self._state, job)

    def _extra_arrays(self) -> dict[str, np.ndarray]:
        return storage.prefixed("readout", vars(self._readout) if self._readout else {})

    def _restore_extras(self, arrays: Mapping[str, np.ndarray]) -> None:
        if stored := storage.section(arrays, "readout"):
            self._readout = Readout(**stored)
