"""What users can do with every model: encode, record, make a control, build, save."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import brian2
import numpy as np
import pandas as pd

from spncn_brian.backends.stock.open_network import open_network
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike
from spncn_brian.model import description, history, recorder, storage
from spncn_brian.model.calibration import Calibrating
from spncn_brian.model.pacing import shown
from spncn_brian.model.recording import Recording
from spncn_brian.model.running import REBUILD_EVERY
from spncn_brian.model.source import Source, rows_of
from spncn_brian.model.variables import Variable
from spncn_brian.network.values import whole_number

_PROBE_SAMPLES = 100
#: The shares of the stream after which a control's rates are matched, as homeostasis moves them.
_MATCHED_AT = (0, 0.03, 0.15, 0.5, 1)


def probe_rows(samples: int) -> np.ndarray:
    """The few samples, from all along a stream, on which rates are compared."""
    return np.linspace(0, samples - 1, min(samples, _PROBE_SAMPLES)).astype(int)


class Matrices(list[np.ndarray]):
    """Copies of weights, which say so if they are assigned to."""

    def __setitem__(self, *_: Any) -> None:
        raise TypeError("These are copies; assign weights by name, as in model['W1'] = matrix.")


class Model(Calibrating):
    """A network that learns from a stream."""

    #: The name that the model's files carry.
    _KIND: str

    def __repr__(self) -> str:
        heading = (
            f"{self._KIND} on {self._backend} ({self._real}), {self._position:,} samples learned"
        )
        assigned = {Variable(self._plan, one): v for one, v in self._assigned.items()}
        return description.summary(
            self._graph, heading, {one.address: one.with_unit(v) for one, v in assigned.items()}
        )

    def _repr_latex_(self) -> str:
        return f"$${description.latex(self._plan)}$$"

    @property
    def backend(self) -> str:
        """The name of the back end."""
        return self._backend

    @property
    def layers(self) -> dict[str, int]:
        """The name and the size of each hidden layer."""
        return {name: self._graph.geometry.sizes[name] for name in self._graph.layers}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each input's and layer's neurons. A sheet's is (rows, columns, features)."""
        return dict(self._graph.geometry.shapes)

    @property
    def samples_learned(self) -> int:
        """The position in the stream."""
        return self._position

    @property
    def seconds_learning(self) -> float:
        """The time that learning has taken so far, without compiling."""
        return self._seconds

    @property
    def history(self) -> pd.DataFrame:
        """The mean squared prediction error and each layer's rate in Hz, over learning."""
        return history.history_table(self._history, self._position, list(self.layers))

    def _weight_names(self) -> list[str]:
        return [link.W for link in self._plan.links]

    @property
    def W(self) -> list[np.ndarray]:
        """A read-only copy of each link's prediction weights, as (lower, upper)."""
        return Matrices(self[name] for name in self._weight_names())

    def _learn(self, source: Source, progress: bool = False) -> None:
        for _ in shown(self._learning(source), source.length, "learning", progress):
            pass

    def _rate_codes(self, samples: Any, progress: bool) -> dict[str, np.ndarray]:
        codes = self._counts(self._source(samples), progress)
        for code in codes:
            code /= self._graph.timing.stimulus_steps
        return dict(zip(self.layers, codes, strict=True))

    def rates(self, samples: Any) -> dict[str, float]:
        """Each hidden layer's mean rate in Hz while some samples are shown, with learning off."""
        return dict(zip(self.layers, self._mean_rates(self._source(samples)).tolist(), strict=True))

    @staticmethod
    def _checked_start(start: int, learning: bool) -> int:
        if (start := whole_number("start", start, least=0)) and learning:
            raise InputError("Learning goes on from samples_learned, so leave start out.")
        return start

    def record(
        self,
        samples: Any,
        variables: str | Iterable[str] = (),
        *,
        units: Any = None,
        learning: bool = False,
        every: Any = None,
        spikes: bool = True,
        start: int = 0,
    ) -> Recording:
        """Record spikes, and any variables, subexpressions or weights.

        Parameters
        ----------
        samples
            As for `learn`.
        variables : list of str
            Names such as ``"v"``, for every part that has it, or ``"layer2.err"`` or ``"W1"``.
        units : list of int or dict, optional
            The neurons to record in each hidden layer. A dict has a list for each named
            population, and a list of (row, column) pairs for each named matrix.
        learning : bool
            Learn meanwhile, which changes the model as `learn` does.
        every : Quantity or "sample", optional
            The time from one reading of the variables to the next; by default one step.
            ``"sample"`` reads them at the last step of each. Spikes keep their exact times.
        spikes : bool
            Whether to record spikes.
        start : int
            With learning off, the number of the first sample, which fixes its random numbers. A
            stream that is recorded in pieces then gets the input spikes of the whole.
        """
        start, source = self._checked_start(start, learning), self._source(samples)
        one = recorder.Recorder(self._plan, self._graph.timing, variables, units, every, spikes)
        one.require_room(source.length or 0, self._real)
        outcomes = (
            self._learning(source, one.watch)
            if learning
            else self._evaluating(source, one.watch, first=start)
        )
        return one.gather(outcomes, self._parameters(), self._graph.geometry.grids)

    @abstractmethod
    def _settings_without_learning(self) -> dict[str, Any]:
        """The settings of a control."""

    def _untrained_twin(self) -> Self:
        twin = type(self).__new__(type(self))
        twin._setup(self._settings, self._seed, self._backend, self._real, quiet=True)
        # The rule goes only now, as it shapes the initial weights.
        twin._change(self._settings_without_learning(), per_neuron=self._per_neuron)
        twin._columns = dict(self._columns)
        twin._told |= {line for line in self._told if not line.startswith("Layer")}
        addresses = twin._plan.addresses
        for address in self._assigned.keys() & addresses.keys():
            twin._assigned[address] = self._assigned[address]
        for population in twin._plan.populations:
            fixed = population.parameters.keys() - {*population.kept}
            for name in (*fixed, *(f"initial_{one}" for one in population.initial)):
                if (full := f"{population.name}.{name}") in twin._state.arrays:
                    twin._state.arrays[full][:] = self._state.arrays[full]
        twin._state.rest(twin._plan)
        return twin

    def control(
        self,
        samples: Any,
        *,
        probe: Any = None,
        until: int | None = None,
        resume: Self | None = None,
        show: Callable[[Self, slice], Any] | None = None,
    ) -> Self:
        """The learning-off control: this network with its initial weights, at this one's rates.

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
        held = self._source(samples).held()
        total = self._source_of(held).length or 0
        if not total:
            raise InputError("A control needs the samples that the model has learned; give them.")
        probe = rows_of(held, probe_rows(total)) if probe is None else self._source(probe).held()
        stop = total if until is None else min(total, whole_number("until", until))
        control, rates = resume or self._untrained_twin(), None
        for edge in sorted({round(share * total) for share in _MATCHED_AT}):
            first = control.samples_learned
            part = slice(first, min(edge, stop))
            if first < part.stop and show:
                show(control, part)
            elif first < part.stop:
                control._learn(control._source_of(rows_of(held, part)))
            if control.samples_learned == edge and (first < edge or not edge):
                rates = self._mean_rates(self._source_of(probe)) if rates is None else rates
                control._match(probe, rates)
        return control

    def build(self, samples: Any = None, *, learning: bool = True) -> brian2.Network:
        """A copy of the network as Brian2 objects, to inspect, extend and run on your own device.

        Each population is a ``NeuronGroup`` under its name, as ``net["layer1"]``, and each matrix
        is ``Synapses`` under its name, as ``net["W1"]``. Running it does not change this model.

        Parameters
        ----------
        samples : optional
            Shown one after another, the last for ever. Without any, set each input's ``rate``.
        learning : bool
            Whether the rule and homeostasis are part of the network.
        """
        source = None if samples is None else self._source(samples)
        count, feeds = source.take(source.length or 2**20) if source else (0, {})
        scalars = self._scalars(learning, source)
        job = self._job(
            count, feeds, first=self._position, seed=self._seed, learning=learning, scalars=scalars
        )
        plan = self._engine(source.recorded).plan if source else self._plan
        return open_network(plan, self._real, self._settled(), job)

    def _extras(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What a kind of model adds to its file's description, and to its arrays."""
        return {}, {}

    def _restore_extras(self, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        return None

    def save(self, path: PathLike) -> None:
        """Write everything to one file, which `spncn_brian.load` opens on any back end."""
        with self._lock:
            arrays, (more_meta, more_arrays) = self._state.arrays, self._extras()
            links = (link for link in self._plan.links if link.E)
            twins = {k.E: k.W for k in links if np.array_equal(arrays[str(k.E)], arrays[k.W])}
            empty = [name for name in self._plan.pending if not arrays[name].any()]
            meta = {
                "kind": self._KIND,
                "settings": self.settings,
                "seed": self._seed,
                "backend": self._backend,
                "dtype": self._real.name,
                "position": self._position,
                "seconds": self._seconds,
                "same_as": twins,
                "assigned": self._assigned,
                "per_neuron": sorted(self._per_neuron),
                "columns": self._columns,
            }
            # Transposes can be made again exactly; products would come back with other rounding.
            followed = {p.name for p in self._plan.projections if not p.batched and p.places == 1}
            products = {
                name: array
                for name, array in self._state.derived.items()
                if name.partition(".")[0] in followed and not name.endswith(".T")
            }
            stored = {n: a for n, a in arrays.items() if n not in (*twins, *empty)}
            storage.write_model(
                path,
                meta | more_meta,
                storage.prefixed("state", stored)
                | storage.prefixed("products", products if self._position % REBUILD_EVERY else {})
                | {"history": self._history, **more_arrays},
            )

    @classmethod
    def _restored(
        cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray], backend: str | None
    ) -> Self:
        model = cls.__new__(cls)
        model._setup(
            meta["settings"], meta["seed"], backend or meta["backend"], meta["dtype"], quiet=True
        )
        if meta.get("per_neuron"):
            model._change(model._settings, per_neuron=meta["per_neuron"])
        stored = storage.section(arrays, "state")
        stored |= {twin: stored[name].copy() for twin, name in meta["same_as"].items()}
        for name, fresh in model._state.arrays.items():
            # Format 1 has no traces and sums where nothing read them.
            is_new = meta["format"] == 1 and name.endswith((".z", ".predicted"))
            if name not in stored and (is_new or name in model._plan.pending):
                continue
            if stored[name].shape != fresh.shape:
                raise ValueError(f"{name} has the wrong shape")
            model._state.arrays[name] = stored[name].astype(fresh.dtype, order="C", copy=False)
        for name, product in storage.section(arrays, "products").items():
            size = len(stored[name.partition(".")[0]])
            if product.dtype == model._real:
                model._state.derived[name] = product.reshape(size, size)
        for address, value in meta.get("assigned", {}).items():
            if not Variable(model._plan, address).is_scalar or math.isnan(value):
                raise ValueError(f"{address} cannot be {value}")
            model._assigned[address] = float(value)
        model._columns = {
            name: list(map(str, names)) for name, names in meta.get("columns", {}).items()
        }
        model._position = whole_number("position", meta["position"], least=0)
        model._seconds = float(meta["seconds"])
        model._history[:] = arrays["history"]
        model._restore_extras(meta, arrays)
        return model
