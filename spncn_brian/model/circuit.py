"""The public class of every model. Its methods check their arguments and call a `Simulation`."""

import copy
import io
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, ClassVar, Self

import brian2
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from spncn_brian import _unpickled
from spncn_brian.backends import BACKENDS
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.spikes import Spikes
from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike, as_path, write_arrays
from spncn_brian.language.specification import Part
from spncn_brian.language.syntax import RANDOM, names_in
from spncn_brian.language.values import QuantityLike, Settings, choice, flag, number, plain, table
from spncn_brian.model import (
    calibration,
    control,
    description,
    equations,
    generation,
    predictions,
    readouts,
    storage,
)
from spncn_brian.model.readouts import FeatureLayout, FittedReadout
from spncn_brian.model.receptive_fields import fields_in_pixels
from spncn_brian.parts import changes, tables
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.rules import Hook
from spncn_brian.readout.linear import Features, Readout, usual_C
from spncn_brian.simulation import assignment, streams
from spncn_brian.simulation.addresses import last_word, short_addresses
from spncn_brian.simulation.feeds.intensities import Samples
from spncn_brian.simulation.feeds.sample_stream import by_input
from spncn_brian.simulation.recordings.recorder import Recorder
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.recordings.selection import Spiking, Units
from spncn_brian.simulation.simulation import Simulation

#: The keywords of every model that belong to none of its parts.
RUNNING = ("seed", "backend", "dtype")
#: Settings that only decide a model's initial values, so that ``set`` refuses them.
_INITIAL_ONLY = (
    "seed",
    "dtype",
    "weights",
    "weight_scale",
    "feedback",
    "inhibition",
    "connect",
    "mask",
)


class Matrices(list[np.ndarray]):
    """A list of copied weights. Assigning to it would not reach the model, so that raises."""

    def __setitem__(self, *_: object) -> None:
        raise TypeError("These are copies; assign weights by name, as in model['W1'] = matrix.")


class Circuit:
    """A spiking circuit in any graph: predictive layers and links, and ordinary Brian2 parts.

    Samples are given as a dict by input, or plainly if there is one input. An input that is left
    out is silent and sends no error. Times and rates are Brian2 quantities, or text such as
    ``"10 ms"``. ``model.settings`` shows the value of each setting, and so its default.

    Parameters
    ----------
    *parts : Input, Layer, Link, Population or Projection
    dt : Quantity
        The time step.
    stimulus : Quantity
        How long a sample is shown.
    between : {"reset", "silence", "clamp"}
        Reset the state between samples, or go on for ``interval`` with no input, or with the
        sensory errors clamped to zero too.
    interval : Quantity
        The inter-stimulus interval.
    tau_trace : Quantity
        The time constant of the spike traces.
    trace : {"add", "set"}
        Whether a spike adds 1 to its trace, or sets it to 1.
    rate_limit : Quantity
        The mean rate above which a layer has run away.
    batch : int, optional
        Freeze weights and thresholds for this many samples, and then apply the sum of
        their changes. Any rule is then fast and uses all cores. By default each spike learns at
        once, as in the paper.
    schedule : list of str
        The order of Brian2's slots, in which ``synapses`` says when the projections' pathways run.
    seed : int
        Fixes the initial weights, the projections' pairs, the input spikes and all noise.
    backend : {"fast", "numpy", "cython", "cpp_standalone", "genn", "cuda"}
        What runs the simulation.
    dtype : {"float32", "float64"}, optional
        The precision of all variables: by default float32, unless the equations need more, or
        there is a population or a projection.

    Examples
    --------
    >>> model = Circuit(
    ...     Input("image", (28, 28)),
    ...     Input("digit", 10),
    ...     Layer("cortex", 100),
    ...     Link("cortex", predicts="image"),
    ...     Link("cortex", predicts="digit"),
    ... )
    """

    #: The names of the back ends.
    BACKENDS: ClassVar[tuple[str, ...]] = tuple(BACKENDS)
    #: The name of the class in a model's file.
    _KIND: ClassVar[str] = "Circuit"
    _simulation: Simulation
    _readout: FittedReadout | None = None

    def __init__(
        self,
        *parts: Part | Sequence[Part],
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
        **settings: Any,
    ) -> None:
        table("The circuit", settings, [*tables.SHARED, *RUNNING])
        self._start(tables.graph_of(parts, settings), seed, backend, dtype)

    # A subclass with other keywords replaces these three. They turn settings into parts, read the
    # settings back from the parts, and route changed settings to the parts.
    _graph_of = staticmethod(tables.from_settings)
    _settings_of = staticmethod(tables.circuit_settings)

    def _routed(self, settings: Settings) -> changes.Changes:
        return changes.routed(self._simulation.graph, None, settings)

    @classmethod
    def from_settings(
        cls,
        settings: Settings,
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
    ) -> Self:
        """Make a new model from the `settings` of another, or from a table of a config."""
        model = cls.__new__(cls)
        model._start(cls._graph_of(settings), seed, backend, dtype)
        return model

    @classmethod
    def complete_settings(cls, settings: Settings) -> dict[str, Any]:
        """Check some settings and add the defaults, without making a model."""
        return plain(cls._settings_of(cls._graph_of(settings)))

    @staticmethod
    def parts_by_kind(*parts: Part | Sequence[Part]) -> dict[str, list[Part]]:
        """Sort some parts into the lists that a circuit's settings have, such as ``"links"``."""
        return tables.by_kind(parts)

    def _start(self, graph: Graph, seed: int, backend: str, dtype: DTypeLike | None) -> None:
        self._simulation = Simulation(graph, seed, backend, dtype)
        assignment.warn_of_unused_settings(self._simulation)
        for name in graph.undriven:
            note(
                f"No input reaches the layer {name!r}, so only its neurons' own drive can make it "
                "fire; give its link feedback if it should answer the input."
            )
        for link in graph.links.values():
            if unseen := " or ".join(graph.geometry.unseen(link)):
                note(f"No patch of {link.name} covers {unseen}; another size or stride would.")

    @classmethod
    def _wrapping(cls, simulation: Simulation, readout: FittedReadout | None = None) -> Self:
        """Return a model for an existing simulation, without calling the constructor."""
        model = cls.__new__(cls)
        model._simulation, model._readout = simulation, readout
        return model

    def _stream(self, samples: Samples) -> streams.Stream:
        simulation = self._simulation
        graph = simulation.graph
        return streams.stream_of(simulation, by_input(samples, graph, graph.default_input))

    # Describing the model

    def __repr__(self) -> str:
        return description.summary(self._KIND, self._simulation)

    def _repr_latex_(self) -> str:
        return f"$${equations.latex(self._simulation.plan)}$$"

    def _repr_markdown_(self) -> str:
        return equations.markdown(self.describe())

    def describe(self) -> pd.DataFrame:
        """Return a table of every simulated equation and every parameter, for a methods section.

        Its columns are the ``part``, ``what`` a row is or when it holds, the ``formula`` in LaTeX,
        and a parameter's ``value``, or its range over the neurons.
        """
        return equations.table(self._simulation)

    @property
    def backend(self) -> str:
        """The name of the back end."""
        return self._simulation.backend

    @property
    def settings(self) -> dict[str, Any]:
        """Every argument that defines the network, as plain values."""
        return plain(self._settings_of(self._simulation.graph))

    @property
    def parts(self) -> dict[str, Any]:
        """Each input, layer, link, population and projection, by its name."""
        return {part.name: part for part in self._simulation.graph.parts}

    @property
    def layers(self) -> dict[str, int]:
        """The name and the size of each hidden layer."""
        graph = self._simulation.graph
        return {name: graph.geometry.sizes[name] for name in graph.layers}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each input's and layer's neurons. A sheet's is (rows, columns, features)."""
        return dict(self._simulation.graph.geometry.shapes)

    @property
    def variables(self) -> list[str]:
        """The name of every variable, parameter and matrix, for ``model[name]`` and `record`."""
        return short_addresses(self._simulation.plan)

    @property
    def W(self) -> list[np.ndarray]:
        """A read-only copy of each link's prediction weights, as (lower, upper)."""
        return Matrices(self[link.W] for link in self._simulation.plan.links)

    @property
    def E(self) -> list[np.ndarray]:
        """A read-only copy of the error weights of each link that has them, as (upper, lower)."""
        return Matrices(self[link.E] for link in self._simulation.plan.links if link.E)

    @property
    def is_stochastic(self) -> bool:
        """Whether any neurons draw random numbers as they run, as a Poisson input does."""
        words = names_in(*(group.code for group in self._simulation.plan.groups))
        return any(word in (*RANDOM, "xi") or word.startswith("xi_") for word in words)

    @property
    def samples_learned(self) -> int:
        """The number of samples or trials that the model has learned."""
        return self._simulation.clock.samples

    @property
    def seconds_learning(self) -> float:
        """The time that learning has taken so far, without compiling."""
        return self._simulation.clock.seconds

    @property
    def history(self) -> pd.DataFrame:
        """Errors and rates over learning, with a row for each of at most 256 bins of samples.

        ``error`` is the mean squared error of the inputs' predictions, and ``<layer>_hz`` a layer's
        rate. ``<link>_error`` is a link's own: each neuron's error is averaged over the stimulus,
        and then squared. It is on the scale of the samples for an input, and on that of the spike
        traces for a layer.
        """
        return self._simulation.history()

    def receptive_fields(
        self, layer: str | None = None, *, place: tuple[int, int] | None = None
    ) -> np.ndarray:
        """Return what each neuron of a layer predicts for the input, through any levels between.

        Parameters
        ----------
        layer : str, optional
            By default the first.
        place : (int, int), optional
            The row and the column of a sheet's place; by default the middle one.

        Returns
        -------
        numpy.ndarray
            An array in the shape of a sample for each neuron, or a patch of one for each feature of
            a sheet. With on and off channels, it is their difference.
        """
        self._simulation.graph.require_layers("receptive_fields")
        layer = choice("layer", layer or next(iter(self.layers)), list(self.layers))
        rows = {link.name: self[link.W].T for link in self._simulation.plan.links}
        return fields_in_pixels(self._simulation.graph, rows, layer, place)

    # Changing settings and values

    def set(self, part: str | None = None, /, **settings: Any) -> None:
        """Change any settings that leave the shapes alone. What has been learned stays.

        Parameters
        ----------
        part : str, optional
            The input, layer or link to change. By default, every part that has the setting.
        **settings
            Keywords of the model or of its parts, or ``backend``.

        Examples
        --------
        >>> model = SpNCN(4, [3])
        >>> model.set(rule=STLRA(alpha=0), stimulus="100 ms")
        >>> model.set("layer1", input_scale=2.0)
        >>> float(model["layer1.input_scale"])
        2.0
        """
        if fixed := settings.keys() & _INITIAL_ONLY:
            raise InputError(
                f"{min(fixed)} shapes only how a model starts; make a new model, or assign its "
                "weights."
            )
        backend = settings.pop("backend", None)
        if part is None:
            routed = self._routed(settings)
        else:
            choice("The part to set", part, list(self.parts))
            routed = changes.routed(self._simulation.graph, part, settings)
        assignment.change_settings(self._simulation, routed, backend)

    def with_parts(self, *parts: Part | Sequence[Part]) -> Self:
        """Return a copy of the circuit, with all its settings and values, and with more parts.

        Examples
        --------
        >>> circuit = Circuit(Population("pyramidal", 200))
        >>> circuit.with_parts(Population("pv", 50))["pv.v"].shape
        (50,)
        """
        simulation = self._simulation.copy()
        graph = simulation.graph
        larger = tables.graph_of([*graph.parts, *parts], tables.shared_settings(graph))
        simulation.change(larger, grows=True)
        assignment.warn_of_unused_settings(simulation, skip=dict(graph.unused()))
        return self._wrapping(simulation)

    def __getitem__(self, key: assignment.Key) -> Any:
        """Return a read-only copy of a variable, with its unit: ``model["layer1.v"]``.

        A matrix is (post, pre), so W is (lower, upper) and E is (upper, lower).
        """
        return assignment.read(self._simulation, key)

    def __setitem__(self, key: assignment.Key, value: ArrayLike | QuantityLike) -> None:
        """Assign to a variable, or to some of its entries: ``model["layer1.R", :10] = 0``.

        If the state is reset between samples, a state variable now starts each from this value.
        """
        assignment.assign(self._simulation, key, value, sets_start=True)

    @classmethod
    @lru_cache(maxsize=16)  # A closed loop may read ``model.dt`` in every step.
    def _attributes(cls, graph: Graph) -> dict[str, Any]:
        """Return the settings that can be read as attributes."""
        return tables.circuit_settings(graph) | cls._settings_of(graph)

    def __getattr__(self, name: str) -> Any:
        if "_simulation" in vars(self) and name in self._attributes(self._simulation.graph):
            return copy.copy(self._attributes(self._simulation.graph)[name])
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        """Pass a setting on to `set`, and refuse an assignment that would have no effect."""
        if name.startswith("_") or "_simulation" not in vars(self):
            super().__setattr__(name, value)
            return
        graph = self._simulation.graph
        settings = self._attributes(graph).keys() - {"layers"}
        settings |= {*changes.setting_names(graph), *RUNNING, *_INITIAL_ONLY, "split_errors"}
        if name in settings:
            self.set(**{name: value})
            return
        if hasattr(type(self), name) and not callable(getattr(type(self), name)):
            raise AttributeError(f"{name} cannot be assigned; assign to model[NAME], or call set.")
        for text in self.variables:
            if last_word(text) == name:
                raise AttributeError(
                    f"model.{name} would not reach the variable; assign to model[{text!r}]."
                )
        super().__setattr__(name, value)

    def calibrate(
        self, samples: Samples, rate: object = None, *, hold: bool = False
    ) -> list[float]:
        """Set ``input_scale`` so that each layer fires at a mean rate on some sample data.

        If a sheet or a layer with ``winners`` has learned nothing yet, and its link has the default
        ``gain``, that is set too: to the gain at which its spikes can just explain its input.

        Parameters
        ----------
        samples : array
            A few dozen typical samples.
        rate : Quantity, by layer
            The wanted rate while a sample is shown: one for all layers, a list, or a dict by name.
            The default is 3 Hz; a sheet or a layer with ``winners`` gets one that suits its size.
        hold : bool
            Keep these rates while the model learns. Each becomes its layer's ``target_rate``, and
            the scales are those at which a copy of the model has them while it learns the samples.
            Until it has learned a little, the model may then fire at other rates.

        Returns
        -------
        list of float
            The new scale of each layer.
        """
        inputs = self._stream(samples).remaining()
        return calibration.calibrate(self._simulation, inputs, rate, flag("hold", hold))

    # Running samples

    def learn(self, samples: Samples, *, progress: bool = False) -> None:
        """Learn from each sample once, in order. Call it again as the stream goes on.

        Parameters
        ----------
        samples : array, data frame, iterable, Spikes or dict
            A sample in each row; or any iterator of samples, batches or (sample, label) pairs; or
            recorded spikes: `Spikes`, a ``SpikeMonitor``, Brian2's ``(indices, times)``, a list of
            Neo spike trains, or an event camera's structured arrays. A dict has one of these for
            each input that is shown. Masked values were not observed. A list or a generator of
            `Trial` has inputs that change, lengths of their own, and timed changes.
        progress : bool
            Show a progress bar.
        """
        streams.learn(self._simulation, self._stream(samples), progress)

    def encode(self, samples: Samples, *, progress: bool = False) -> dict[str, np.ndarray]:
        """Return the paper's rate code, with learning off. The model does not change.

        Returns
        -------
        dict of numpy.ndarray
            For each hidden layer's name, a (samples, units) array of spikes per time step.
        """
        keys = [f"{name}.count" for name in self.layers]
        codes = streams.results(
            self._simulation,
            self._stream(samples),
            keys,
            reduce=lambda key, counts, steps, _: counts / steps[:, None].astype(counts.dtype),
            progress=progress,
        )
        return dict(zip(self.layers, codes, strict=True))

    def rates(self, samples: Samples) -> dict[str, float]:
        """Return each hidden layer's mean rate in Hz during some samples, with learning off."""
        rates = streams.mean_rates(self._simulation, self._stream(samples))
        return dict(zip(self.layers, rates.tolist(), strict=True))

    def record(
        self,
        samples: Samples,
        variables: str | Iterable[str] = (),
        *,
        units: Units | None = None,
        learning: bool = False,
        every: QuantityLike | None = None,
        spikes: Spiking = True,
        start: int = 0,
        to: PathLike | None = None,
    ) -> Recording:
        """Record spikes, and any variables, subexpressions or weights.

        Parameters
        ----------
        samples
            As for `learn`.
        variables : list of str
            Names such as ``"v"``, for every part that has it, or ``"layer2.err"`` or ``"W1"``.
        units : list of int or dict, optional
            The neurons whose variables are read in each hidden layer. A dict has a list for each
            named variable, population or projection, and (row, column) pairs for a matrix.
        learning : bool
            Learn meanwhile, which changes the model as `learn` does.
        every : Quantity or "sample", optional
            The time from one reading of the variables to the next; by default one step.
            ``"sample"`` reads them at the end of each. Spikes keep their exact times.
        spikes : bool, list of str or dict
            The populations whose spikes are kept; by default all. A dict has the neurons of each.
        start : int
            With learning off, the number of the first sample, which fixes its random numbers. A
            stream that is recorded in pieces then gets the input spikes of the whole. Each piece
            begins from the model's own state; a `Simulator` carries the state on.
        to : str or Path, optional
            A new folder, to which the recording goes as it is made. `Recording.load` opens it.

        Returns
        -------
        Recording
            If an exception ends the run, such as Ctrl-C or a runaway, its attribute ``recording``
            has what was recorded until then.
        """
        simulation = self._simulation
        first = streams.checked_start(simulation, start, learning)
        stream = self._stream(samples)
        recorder = Recorder(simulation, variables, units, every, spikes, to)
        return streams.recording(simulation, stream, recorder, learning, first)

    def reconstruct(
        self, samples: Samples, *, of: str | None = None, progress: bool = False
    ) -> np.ndarray:
        """Return the prediction of an input, averaged over the stimulus, with learning off.

        Parameters
        ----------
        samples
            As for `learn`. They need not include the input that is asked for.
        of : str, optional
            The input, if there are several. If several links predict it, their predictions are
            averaged, without those that have a delay; name a link for its own.
        progress : bool
            Show a progress bar.

        Returns
        -------
        numpy.ndarray
            A (samples, inputs) array on the scale of that input's samples. It is not clipped.
            With on and off channels it is the contrast, as the input's filter gives it.
        """
        return predictions.reconstruct(self._simulation, self._stream(samples), of, progress)

    def forecast(
        self, samples: Samples, *, of: str | None = None, progress: bool = False
    ) -> np.ndarray:
        """Return the prediction of each sample that was made before any of that sample arrived.

        Links with a ``delay`` give what the spikes until then go on to predict over the stimulus.
        If the input has no such link, the forecast is the prediction with which the previous sample
        ended. The stream goes on from the model's present state, with learning off, and the model
        does not change. The arguments and the result are as for `reconstruct`.
        """
        return predictions.forecast(self._simulation, self._stream(samples), of, progress)

    def generate(
        self, layer: str, rates: Any, *, neurons: ArrayLike | None = None, of: str | None = None
    ) -> np.ndarray:
        """Clamp a layer to some patterns of firing, and return the input that each predicts.

        The layer fires regularly at the given rates for one stimulus. Each layer below is then
        clamped to the rates that are predicted for it, or to zero where those are negative. No
        input is shown, and the model does not change.

        Parameters
        ----------
        layer : str
            The layer to clamp.
        rates : Quantity
            A row with each neuron's rate for each pattern, such as a code of `encode` divided by
            ``model.dt``. With ``neurons``, it is one rate.
        neurons : int or list of int, optional
            Let each of these neurons fire alone in turn.
        of : str, optional
            The input, if the layer predicts several; by default the first that it takes errors of.

        Returns
        -------
        numpy.ndarray
            A (patterns, inputs) array, as from `reconstruct`. It is on the scale of the input's
            ``input_range``, or from 0 to 1 if it has none.
        """
        return generation.generate(self._simulation, layer, rates, neurons, of)

    def control(
        self,
        samples: Samples,
        *,
        probe: Samples = None,
        until: int | None = None,
        resume: Self | None = None,
        show: Callable[[Self, slice], object] | None = None,
    ) -> Self:
        """Return the learning-off control: this network with its initial weights, at its rates.

        The control is shown the same stream and keeps its homeostasis, and links that only read
        out go on learning. Along the way its ``input_scale`` is adjusted, so that each layer fires
        at the rate that this model's has now; a layer below 0.1 Hz need not be matched. This
        model does not change.

        Parameters
        ----------
        samples
            The whole stream that this model has learned.
        probe : optional
            The samples on which rates are compared; by default 100 from all along the stream.
        until : int, optional
            Stop after this many samples of the stream.
        resume : optional
            A control that was stopped so, to go on with.
        show : callable, optional
            Is given the control and a slice of the stream, and must make it learn those samples.
            This is how to record a control as it runs.
        """
        inputs = self._stream(samples).remaining()
        probe = None if probe is None else self._stream(probe).remaining()
        untrained = resume or self._wrapping(control.untrained_copy(self._simulation))
        show_part = partial(show, untrained) if show else None
        control.run(untrained._simulation, self._simulation, inputs, probe, until, show_part)
        return untrained

    def build(self, samples: Samples = None, *, learning: bool = True) -> brian2.Network:
        """Return a copy of the network as Brian2 objects, to inspect, extend and run yourself.

        Each population is a ``NeuronGroup`` under its name, as ``net["layer1"]``, and each matrix
        is ``Synapses`` under its name, as ``net["W1"]``. Running it does not change this model.

        Parameters
        ----------
        samples : optional
            Shown one after another, the last for ever. Without any, set each input's ``rate``.
        learning : bool
            Whether the rule and homeostasis are part of the network.
        """
        stream = None if samples is None else self._stream(samples)
        return streams.as_network(self._simulation, stream, flag("learning", learning))

    # Features and the readout

    def feature_layout(
        self, *, cells: int | None = None, roots: bool | None = None
    ) -> FeatureLayout:
        """Return each layer's columns of `features`, and ``cells`` and ``roots`` with defaults.

        Examples
        --------
        >>> layout = SpNCN(4, [3, 2]).feature_layout()
        >>> layout.columns["layer2"], layout.roots
        (slice(3, 5, None), False)
        """
        return readouts.feature_layout(self._simulation.graph, cells, roots)

    def features(
        self,
        samples: Samples,
        *,
        cells: int | None = None,
        roots: bool | None = None,
        start: int = 0,
        learning: bool = False,
    ) -> Features:
        """Return the readout's features: all layers' spike counts, side by side.

        Parameters
        ----------
        samples
            As for `learn`.
        cells : int, optional
            A sheet's counts are summed over this many cells a side, by default 3.
        roots : bool, optional
            Whether to take the square root of each count. By default that is done only in a model
            with a sheet.
        start, learning
            As for `record`. With ``learning``, they are the spikes from which the model learns.

        Returns
        -------
        array
            A row for each sample. It is a sparse matrix unless the model has a sheet.
        """
        first = streams.checked_start(self._simulation, start, learning)
        layout = self.feature_layout(cells=cells, roots=roots)
        stream = self._stream(samples)
        return readouts.features(self._simulation, stream, layout, learning, first)

    def fit_readout(
        self,
        samples: Samples,
        labels: ArrayLike | None,
        *,
        C: float | None = None,
        cells: int | None = None,
        roots: bool | None = None,
        targets: str | None = None,
    ) -> None:
        """Fit the maximum-entropy classifier that `predict` uses, on the codes of all layers.

        Numbers that are too varied for classes get a ridge regression instead.

        Parameters
        ----------
        samples, labels
            The labels may be numbers or words. If the samples come as (sample, label) pairs, as
            from a PyTorch loader, or are `Spikes` with labels, give None.
        C : float, optional
            scikit-learn's inverse penalty; by default 0.005 for counts, and 0.02 for their roots.
        cells, roots
            As for `features`.
        targets : {"classes", "values"}, optional
            What the labels are, in place of that guess.
        """
        targets = ReadOptions(targets=targets).targets
        layout = self.feature_layout(cells=cells, roots=roots)
        C = usual_C(layout.roots) if C is None else number("C", C, positive=True)
        stream = self._stream(samples)
        if labels is None and isinstance(samples, Spikes):
            labels = samples.labels
        readouts.check_index(samples, labels)
        self._readout = readouts.fit(self._simulation, stream, labels, C, layout, targets)

    def set_readout(
        self,
        weights: ArrayLike,
        intercept: ArrayLike,
        classes: ArrayLike,
        *,
        cells: int | None = None,
        roots: bool | None = None,
    ) -> None:
        """Give `predict` a linear classifier that was fitted elsewhere.

        Parameters
        ----------
        weights : array
            A row for each class, and a column for each hidden neuron. It multiplies what
            `features` gives.
        intercept, classes : array
            An entry for each class. A regression has one row of weights, and no classes.
        cells, roots
            As for `features`. A sheet has a column for each feature of each cell.
        """
        readout = Readout(np.array(weights), np.array(intercept), np.array(classes))
        for array in (readout.weights, readout.intercept):
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise InputError(
                    "The readout's weights and intercepts must be finite numbers; fit it again."
                )
        layout = self.feature_layout(cells=cells, roots=roots)
        readouts.check_shape(readout, layout)
        self._readout = FittedReadout(readout, layout, self._simulation.revision)

    def predict(self, samples: Samples) -> np.ndarray:
        """Return the readout's label for each sample, or for a regression its estimate."""
        fitted = self._readout
        if fitted is None:
            raise InputError("The model has no readout yet; call fit_readout(samples, labels).")
        if fitted.revision != self._simulation.revision:
            note("The model has changed since its readout was fitted; call fit_readout again.")
        features = readouts.features(self._simulation, self._stream(samples), fitted.layout)
        return fitted.readout.predict(features)

    # Saving and copying

    def save(self, path: PathLike) -> None:
        """Write everything to one file, which `spncn_brian.load` opens on any back end."""
        path = as_path("path", path)
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"Cannot write {path}; name a file in a folder that exists.")
        with self._simulation.lock:
            write_arrays(path, storage.contents(self._KIND, self._simulation, self._readout))

    def _users_attributes(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_simulation", "_readout")
        }

    def copy(self) -> Self:
        """Return an identical model that shares nothing with this one."""
        return copy.deepcopy(self)

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        other = memo[id(self)] = self._wrapping(self._simulation.copy(), self._readout)
        vars(other).update(copy.deepcopy(self._users_attributes(), memo))
        return other

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the model as its file, so that a pickle does not depend on private names."""
        file, links = io.BytesIO(), self._simulation.graph.links
        with self._simulation.lock:
            np.savez(file, **storage.contents(self._KIND, self._simulation, self._readout))  # type: ignore[arg-type]
        hooks = {
            name: link.rule.function for name, link in links.items() if isinstance(link.rule, Hook)
        }
        # The package's own classes are named in the file. Only a user's subclass is pickled.
        subclass = None if "_KIND" in vars(type(self)) else type(self)
        return _unpickled, (file.getvalue(), hooks, subclass), self._users_attributes()
