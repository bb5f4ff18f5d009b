"""What all models share: a circuit with its state, run as a stream, saved and restored."""

import copy
import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from spncn_brian.backends import BACKENDS, make_engine
from spncn_brian.backends.base import Engine, Job, Outcome
from spncn_brian.backends.trial import check_time_step
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike
from spncn_brian.machine import require_memory
from spncn_brian.model import history, storage
from spncn_brian.model.calibration import find_scales
from spncn_brian.model.health import Health, layer_rates
from spncn_brian.model.pacing import Pace, shown, uninterrupted
from spncn_brian.model.samples import Source, as_source
from spncn_brian.network.circuit import Circuit
from spncn_brian.network.design import Design
from spncn_brian.network.rules import STLRA, Hook
from spncn_brian.network.state import State, generator, initial_state
from spncn_brian.network.values import choice, each, number, plain, whole

#: Samples between two fresh computations of the products that `fast` updates step by step.
REBUILD_EVERY = 2000
#: What stock Brian2 needs for a W synapse and its E synapse, with their indices and queues.
_STOCK_BYTES = 150


def _checked_dtype(dtype: Any) -> np.dtype:
    name = dtype if isinstance(dtype, str) else getattr(dtype, "__name__", str(dtype))
    return np.dtype(choice("dtype", "float64" if name == "float" else name, ("float32", "float64")))


def _require_room(design: Design, real: np.dtype, backend: str) -> None:
    pairs = list(itertools.pairwise(design.sizes))
    # W, E, a transpose and the product of W and E, the last two with logs; drawing in float64.
    values = sum(5 * lower * upper + 3 * upper**2 for lower, upper in pairs)
    size = values * real.itemsize + 24 * max(lower * upper for lower, upper in pairs)
    if backend != "fast":
        size = _STOCK_BYTES * sum(lower * upper for lower, upper in pairs)
    shape = "-".join(map(str, design.sizes))
    require_memory(size, f"A {shape} network", "use fewer hidden units")


class Model(ABC):
    """A network that learns from a stream."""

    #: The name that the model's files carry.
    _KIND: str

    def _setup(self, design: Design, seed: Any, backend: Any, dtype: Any) -> None:
        self._seed = whole("seed", seed, least=0)
        self._backend = choice("backend", backend, BACKENDS)
        self._real = _checked_dtype(dtype)
        _require_room(design, self._real, self._backend)
        self._use(design)
        for neuron in set(design.neuron):
            check_time_step(neuron, design.dt)
        self._state = self._initial_state()
        self._position = 0
        self._seconds = 0.0
        self._history = history.empty_history(len(design.hidden))

    def _use(self, design: Design) -> None:
        self._design = design
        self._engines: dict[bool, Engine] = {}
        self._paces = {learning: Pace() for learning in (False, True)}
        self._health = Health(design)
        self._circuit = self._engine(recorded=False).circuit

    @abstractmethod
    def _wire(self, recorded: bool) -> Circuit:
        """The model's circuit."""

    def _initial_state(self) -> State:
        return initial_state(self._design, self._circuit, self._seed, self._real)

    def _engine(self, recorded: bool) -> Engine:
        if recorded not in self._engines:
            self._engines[recorded] = make_engine(self._backend, self._wire(recorded), self._real)
        return self._engines[recorded]

    def __getstate__(self) -> dict[str, Any]:
        # Engines hold compiled code, which cannot be copied or sent to another process.
        return vars(self) | {"_engines": {}}

    def __copy__(self) -> Self:
        # A copy that shared the weights would learn whatever the original does.
        return copy.deepcopy(self)

    @property
    def backend(self) -> str:
        """The name of the back end."""
        return self._backend

    @property
    def samples_learned(self) -> int:
        """The position in the stream."""
        return self._position

    @property
    def settings(self) -> dict[str, Any]:
        """Every argument that defines the network, as plain values."""
        return plain(self._design.settings())

    @property
    def history(self) -> pd.DataFrame:
        """The mean squared prediction error and each layer's rate in Hz, over learning."""
        return history.history_table(self._history, self._position)

    def _scalars(self) -> dict[str, float]:
        scalars = dict(self._circuit.scalars)
        for name, value in self._design.rule._parameters(self._position).items():
            for level, matrix in itertools.product(range(1, len(self._design.sizes)), "WE"):
                scalars[f"{matrix}{level}.{name}"] = float(value)
        return scalars

    def _job(self, count: int, feeds: Mapping[str, np.ndarray], **details: Any) -> Job:
        # A hair above `Health`'s limit, so that no job stops short without an error.
        limit = float(self._design.rate_limit * self._design.stimulus) * (1 + 1e-9)
        details.setdefault("scalars", self._scalars())
        return Job(count, feeds=feeds, count_limit=limit, **details)

    def _job_size(self, engine: Engine, learning: bool, probes: Mapping[str, np.ndarray]) -> int:
        design = self._design
        each_step = sum(map(len, probes.values())) + design.inputs * len(engine.circuit.step_feeds)
        values = sum(design.sizes) + design.steps * each_step // 8
        return self._paces[learning].samples(values, engine.preferred_samples)

    def _prediction(self, summed: np.ndarray) -> np.ndarray:
        """The input's summed prediction as an intensity, on which 1 stands for ``max_rate``."""
        return summed.astype(float) / self._design.full_prediction

    def _learning(
        self,
        source: Source,
        results: tuple[str, ...] = (),
        probes: Mapping[str, np.ndarray] | None = None,
    ) -> Iterator[Outcome]:
        """Learn from a source; after each outcome the model is whole and can be saved."""
        engine, rule = self._engine(source.recorded), self._design.rule
        if isinstance(rule, Hook) and rule.function is None:
            raise InputError(
                "This model learned with a Python hook, which no file can hold; "
                "give it again with load(path, rule=Hook(function))."
            )
        stair = rule._STAIR if isinstance(rule, STLRA) and rule.alpha_halving else REBUILD_EVERY
        results = tuple(dict.fromkeys((*engine.circuit.learning_results, *results)))
        while True:
            first = self._position
            size = min(self._job_size(engine, True, probes or {}), stair - first % stair)
            count, feeds = source.take(size)
            if not count:
                return
            details = {
                "first": first,
                "seed": self._seed,
                "results": results,
                "probes": probes or {},
            }
            with uninterrupted(engine.in_place):
                outcome = engine.run(self._state, self._job(count, feeds, learning=True, **details))
                self._account(outcome, feeds)
            yield outcome

    def _account(self, outcome: Outcome, feeds: Mapping[str, np.ndarray]) -> None:
        design, first, count = self._design, self._position, outcome.samples
        error = np.full(count, np.nan)
        if "input.predicted" in outcome.results:
            if "input.rate" in feeds:
                shown = feeds["input.rate"][:count] / float(design.max_rate)
            else:
                spikes = feeds["input.given"].reshape(-1, design.steps, design.inputs)[:count]
                shown = spikes.sum(axis=1) / float(design.max_rate * design.stimulus)
            error = np.mean((self._prediction(outcome.results["input.predicted"]) - shown) ** 2, 1)
        rows = np.column_stack([error, layer_rates(design, outcome.results)])
        history.add_to_history(self._history, first, rows)
        self._position += count
        self._seconds += outcome.seconds
        self._paces[True].note(count, outcome.seconds)
        if self._position % REBUILD_EVERY == 0:
            self._state.derived.clear()
        try:
            self._health.check(first, outcome.results, self._state)
        finally:
            if self._circuit.resets:
                self._state.rest(self._circuit)

    def _evaluating(
        self,
        source: Source,
        results: tuple[str, ...] = (),
        probes: Mapping[str, np.ndarray] | None = None,
        *,
        first: int = 0,
        trial_scalars: Mapping[str, float] | None = None,
    ) -> Iterator[Outcome]:
        """Run a source with learning off, on a copy of the neurons' state."""
        engine, state = self._engine(source.recorded), self._state.scratch()
        health = self._health.for_evaluation()
        details = {
            "learning": False,
            "seed": int(generator(self._seed, "evaluation").integers(2**31)),
            "results": tuple(dict.fromkeys((*engine.circuit.frozen_results, *results))),
            "probes": probes or {},
            "scalars": self._scalars() | dict(trial_scalars or {}),
        }
        while True:
            count, feeds = source.take(self._job_size(engine, False, probes or {}))
            if not count:
                return
            outcome = engine.run(state, self._job(count, feeds, first=first, **details))
            self._paces[False].note(outcome.samples, outcome.seconds)
            if trial_scalars is None:
                health.check(first, outcome.results, state)
            first += outcome.samples
            yield outcome

    def _source(self, samples: Any) -> Source:
        return as_source(samples, self._design)

    def _read(
        self, source: Source, names: Sequence[str], progress: bool = False, first: int = 0
    ) -> list[np.ndarray]:
        """Variables at the end of each sample, with learning off."""
        sizes = [self._circuit.population(name).size for name in names]
        size = 2 * (source.length or 0) * sum(sizes) * self._real.itemsize
        require_memory(size, f"The result for {source.length} samples", "give fewer at a time")
        parts = [[np.empty((0, size), self._real)] for size in sizes]
        outcomes = self._evaluating(source, tuple(names), first=first)
        for outcome in shown(outcomes, source.length, "evaluating", progress):
            for part, name in zip(parts, names, strict=True):
                part.append(outcome.results[name])
        return [np.concatenate(part) for part in parts]

    def _counts(self, samples: Any, progress: bool = False, first: int = 0) -> list[np.ndarray]:
        names = [f"layer{layer}.count" for layer in range(1, len(self._design.sizes))]
        return self._read(self._source(samples), names, progress, first)

    def calibrate(self, samples: Any, rate: Any = "3 Hz") -> list[float]:
        """Set ``input_scale`` so that each layer fires at a mean rate on some sample data.

        Parameters
        ----------
        samples : array
            A few dozen typical samples.
        rate : Quantity, by layer
            The wanted rate while a sample is shown.

        Returns
        -------
        list of float
            The new scale of each layer.
        """
        layers = len(self._design.hidden)
        wanted = each("rate", rate, layers, partial(number, unit="Hz", positive=True))
        samples = list(samples) if isinstance(samples, Iterator) else samples
        return self._calibrate(lambda: self._source(samples), np.array(wanted, float))

    def _mean_rates(self, source: Source, scales: Sequence[float] | None = None) -> np.ndarray:
        """Each hidden layer's rate in Hz with learning off, at its own input scale or another."""
        scales = self._design.input_scale if scales is None else scales
        trial = {f"layer{n}.input_scale": scale for n, scale in enumerate(scales, 1)}
        rates: list[np.ndarray] = []
        for outcome in self._evaluating(source, trial_scalars=trial):
            for row in layer_rates(self._design, outcome.results):
                rates.append(row)
                # A trial ends at its first runaway, where a back end may have stopped its job.
                if row.max() > float(self._design.rate_limit):
                    return np.mean(rates, axis=0)
        if not rates:
            raise InputError("calibrate was given no samples; give a few dozen.")
        return np.mean(rates, axis=0)

    def _calibrate(self, source: Callable[[], Source], hertz: np.ndarray) -> list[float]:
        scales = find_scales(
            lambda trial: self._mean_rates(source(), trial.tolist()),
            np.array(self._design.input_scale),
            hertz,
        ).tolist()
        self._use(dataclasses.replace(self._design, input_scale=scales))
        return scales

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs besides the design, the seed, the back end and the dtype."""
        return {}

    def _extra_arrays(self) -> dict[str, np.ndarray]:
        return {}

    def _restore_extras(self, arrays: Mapping[str, np.ndarray]) -> None:
        return None

    def save(self, path: PathLike) -> None:
        """Write everything to one file, which `spncn_brian.load` opens on any back end."""
        self._save(path, {})

    def _save(self, path: PathLike, more: Mapping[str, np.ndarray]) -> None:
        arrays = self._state.arrays
        twins = {E: W for W, E in self._circuit.plain_pairs if np.array_equal(arrays[E], arrays[W])}
        meta = {
            "kind": self._KIND,
            "settings": self.settings | plain(self._arguments()),
            "seed": self._seed,
            "backend": self._backend,
            "dtype": self._real.name,
            "position": self._position,
            "seconds": self._seconds,
            "same_as": twins,
        }
        # Transposes can be made again exactly; products would come back with other rounding.
        products = {n: a for n, a in self._state.derived.items() if not n.endswith(".T")}
        storage.write_model(
            path,
            meta,
            storage.prefixed("state", {n: a for n, a in arrays.items() if n not in twins})
            | storage.prefixed("products", products if self._position % REBUILD_EVERY else {})
            | {"history": self._history, **self._extra_arrays(), **more},
        )

    @classmethod
    def _restored(
        cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray], changes: Mapping[str, Any]
    ) -> Self:
        running = {name: meta[name] for name in ("seed", "backend", "dtype")}
        model = cls(**{**meta["settings"], **running, **changes})
        stored = storage.section(arrays, "state")
        stored |= {twin: stored[name].copy() for twin, name in meta["same_as"].items()}
        for name, fresh in model._state.arrays.items():
            if stored[name].shape != fresh.shape:
                raise ValueError(f"{name} has the wrong shape")
            model._state.arrays[name] = stored[name].astype(fresh.dtype, copy=False)
        for name, product in storage.section(arrays, "products").items():
            size = len(stored[name.partition(".")[0]])
            if product.dtype == model._real:
                model._state.derived[name] = product.reshape(size, size)
        model._position = whole("position", meta["position"], least=0)
        model._seconds = float(meta["seconds"])
        model._history[:] = arrays["history"]
        model._restore_extras(arrays)
        return model
