"""A circuit with its state, run as a stream of jobs with learning on or off."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spncn_brian.backends import make_engine
from spncn_brian.backends.base import Engine, Job, Outcome
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory
from spncn_brian.model import history
from spncn_brian.model.batch_end import as_if_ended, end_batch
from spncn_brian.model.health import Health, layer_rates
from spncn_brian.model.pacing import Pace, shown, uninterrupted
from spncn_brian.model.sheets import in_cells
from spncn_brian.model.source import ByInput, Source, by_input
from spncn_brian.network.graph import Graph
from spncn_brian.network.lowering import lowered
from spncn_brian.network.plan import LinkRoles, Plan
from spncn_brian.network.rules import Hook
from spncn_brian.network.st_lra import STLRA
from spncn_brian.network.state import State, generator

#: Samples between two fresh computations of the products that `fast` updates step by step.
REBUILD_EVERY = 2000


@dataclass(frozen=True)
class Watch:
    """What to read while samples run. `Job` describes each field."""

    results: tuple[str, ...] = ()
    probes: Mapping[str, np.ndarray] = field(default_factory=dict)
    stride: int = 1
    spike_probes: Mapping[str, np.ndarray] = field(default_factory=dict)


NOTHING = Watch()


class Running:
    """The part of a model that simulates. `Model` makes and changes what it works on."""

    _graph: Graph
    _plan: Plan
    _state: State
    _seed: int
    _backend: str
    _real: np.dtype
    _position: int
    _seconds: float
    _history: np.ndarray
    #: By address: the single numbers that were assigned, and what has a value for each neuron.
    _assigned: dict[str, float]
    _per_neuron: frozenset[str]
    #: The names of each input's columns, if it has learned a data frame.
    _columns: dict[str, list[str]]
    #: The notes that have been given.
    _told: set[str]

    def _use(self, graph: Graph, engine: Engine) -> None:
        self._graph, self._plan = graph, engine.plan
        self._engines = {frozenset[str](): engine}
        self._paces = {learning: Pace() for learning in (False, True)}
        self._health = Health(engine.plan, graph.timing, self._told)
        # Threads that share a model take turns at it.
        self._lock = vars(self).get("_lock") or threading.RLock()

    def _engine(self, recorded: frozenset[str] = frozenset()) -> Engine:
        if recorded not in self._engines:
            plan = lowered(self._graph, recorded, self._per_neuron)
            self._engines[recorded] = make_engine(self._backend, plan, self._real)
        return self._engines[recorded]

    def _codes_changed(self) -> None:
        """Called whenever the same samples would now give other spikes."""

    def _by_input(self, samples: Any) -> ByInput:
        inputs = list(self._graph.inputs)
        return by_input(samples, self._graph, inputs[0] if len(inputs) == 1 else None)

    def _source(self, samples: Any) -> Source:
        return self._source_of(self._by_input(samples))

    def _source_of(self, samples: ByInput) -> Source:
        return Source(samples, self._graph, self._columns)

    def _remember_columns(self, source: Source) -> None:
        readers = source.intensities.items()
        self._columns |= {name: list(one.columns) for name, one in readers if one.columns}

    def _parameters(self) -> dict[str, float]:
        """Every parameter that is one number, as it was set or assigned."""
        addresses = self._plan.addresses
        assigned = {full: v for name, v in self._assigned.items() for full in addresses[name]}
        return self._plan.scalars | assigned

    def _scalars(self, learning: bool, source: Source | None = None) -> dict[str, float]:
        """The parameters as they stand for the next job."""
        scalars = self._parameters() | dict.fromkeys(self._plan.switches, float(learning))
        for name, link in self._graph.links.items():
            for full in self._plan.addresses.get(f"{name}.rule.alpha", ()):
                scalars[full] /= link.rule._slowdown(self._position)
        return scalars | self._leaving_out(
            self._graph.inputs.keys() - source.shown if source else ()
        )

    def _leaving_out(self, inputs: Collection[str]) -> dict[str, float]:
        """The parameters by which some inputs send no error."""
        relays = (name for name, relay in self._plan.relays.items() if relay.source in inputs)
        return {f"{name}.shown": 0.0 for name in (*inputs, *relays)}

    def _settled(self) -> State:
        """The state as it would be if the batch ended now."""
        if not self._plan.batch or not self._position % self._plan.batch:
            return self._state
        with self._lock:
            return as_if_ended(self._plan, self._state, self._parameters())

    def _job(self, count: int, feeds: Mapping[str, np.ndarray], **details: Any) -> Job:
        # A hair above `Health`'s limit, so that no job stops short without an error.
        timing = self._graph.timing
        limit = float(timing.rate_limit * timing.stimulus) * (1 + 1e-9)
        details.setdefault("scalars", self._scalars(details["learning"]))
        return Job(count, feeds=feeds, count_limit=limit, **details)

    def _job_size(self, engine: Engine, learning: bool, watch: Watch) -> int:
        plan = engine.plan
        each_step = sum(map(len, watch.probes.values())) // watch.stride
        each_step += sum(map(len, watch.spike_probes.values()))
        each_step += sum(plan.population(name).size for name in plan.step_feeds)
        # Of a sheet's many neurons, only the counts are kept for each sample.
        values = sum(
            one.size // (8 if one.relay or one.places > 1 else 1) for one in plan.populations
        )
        values += plan.steps * each_step // 8
        return self._paces[learning].samples(values, engine.preferred_samples)

    def _intensity(self, link: LinkRoles, summed: np.ndarray) -> np.ndarray:
        """A link's summed prediction, on a scale where 1 stands for its input's ``max_rate``."""
        tiling = self._graph.geometry.tilings.get(link.name)
        summed = tiling.averaged(summed) if tiling else summed.astype(float)
        return summed / self._graph.full_prediction(self._graph.links[link.name])

    def _prepare_learning(self, engine: Engine) -> int:
        """Check that the model can learn; return the samples at whose multiples a job must end."""
        rules = [link.rule for link in self._graph.links.values()]
        if any(isinstance(rule, Hook) and rule.function is None for rule in rules):
            raise InputError(
                "This model learned with a Python hook, which no file can hold; "
                "give it again with load(path, rule=Hook(function)), or with set."
            )
        for line in engine.notes(self._scalars(True)):
            if line not in self._told:
                self._told.add(line)
                note(line)
        falls = any(isinstance(rule, STLRA) and rule.alpha_halving for rule in rules)
        return STLRA._STAIR if falls else REBUILD_EVERY

    def _learning(self, source: Source, watch: Watch = NOTHING) -> Iterator[Outcome]:
        """Learn from a source; after each outcome the model is whole and can be saved."""
        engine = self._engine(source.recorded)
        edges = [self._prepare_learning(engine), *filter(None, [self._plan.batch])]
        results = tuple(dict.fromkeys((*engine.plan.learning_results, *watch.results)))
        details = vars(watch) | {"results": results, "seed": self._seed, "learning": True}
        while True:
            with self._lock:
                first = self._position
                size = min(self._job_size(engine, True, watch), *(n - first % n for n in edges))
                count, feeds = source.take(size)
                if not count:
                    return
                self._remember_columns(source)
                job = self._job(
                    count, feeds, first=first, scalars=self._scalars(True, source), **details
                )
                with uninterrupted(engine.in_place):
                    outcome = engine.run(self._state, job)
                    with uninterrupted():
                        self._account(outcome, feeds, source)
            yield outcome

    def _errors(
        self, outcome: Outcome, feeds: Mapping[str, np.ndarray], source: Source
    ) -> np.ndarray:
        """Each sample's mean squared error, over the shown inputs that send one back."""
        timing, errors = self._graph.timing, []
        for link in (
            k for k in self._plan.links if k.predicted and k.E and k.predicts in source.shown
        ):
            part = self._graph.inputs[link.predicts]
            if link.predicts in source.recorded:
                spikes = (
                    feeds[f"{part.name}.given"].reshape(-1, timing.steps, part.size).sum(axis=1)
                )
                given = spikes / float(part.max_rate * timing.stimulus)
            else:
                given = feeds[f"{part.name}.rate"] / float(part.max_rate)
            guess = self._intensity(link, outcome.results[str(link.predicted)])
            errors.append((guess - given[: outcome.samples]) ** 2)
        return np.hstack(errors).mean(axis=1) if errors else np.full(outcome.samples, np.nan)

    def _account(self, outcome: Outcome, feeds: Mapping[str, np.ndarray], source: Source) -> None:
        first, count = self._position, outcome.samples
        rates = layer_rates(self._plan, self._graph.timing, outcome.results)
        rows = np.column_stack([self._errors(outcome, feeds, source), rates])
        history.add_to_history(self._history, first, rows)
        self._position += count
        self._paces[True].note(count, outcome.seconds)
        if self._plan.batch and self._position % self._plan.batch == 0:
            started = time.perf_counter()
            end_batch(self._plan, self._state, self._parameters())
            outcome.seconds += time.perf_counter() - started
        self._seconds += outcome.seconds
        self._codes_changed()
        if self._position % REBUILD_EVERY == 0 and not self._graph.timing.batch:
            self._state.derived.clear()
        try:
            self._health.check(first, outcome.results, self._state)
        finally:
            if self._plan.resets:
                self._state.rest(self._plan)

    def _evaluating(
        self,
        source: Source,
        watch: Watch = NOTHING,
        *,
        first: int = 0,
        trial: Mapping[str, Any] | None = None,
        ahead: bool = False,
    ) -> Iterator[Outcome]:
        """Run a source with learning off, on a copy of the neurons' state.

        A ``trial`` has other values for some parameters, and may run away. With ``ahead``, each
        outcome is what would have followed if its sample had been left out.
        """
        settled, position = self._settled(), self._position
        engine, state = self._engine(source.recorded), settled.scratch()
        health, scalars = self._health.for_another_stream(), self._scalars(False, source)
        for name, value in (trial or {}).items():
            (state.arrays if name in state.arrays else scalars)[name] = value
        details = vars(watch) | {
            "learning": False,
            "seed": int(generator(self._seed, "evaluation").integers(2**31)),
            "results": tuple(dict.fromkeys((*engine.plan.frozen_results, *watch.results))),
            "scalars": scalars,
        }
        while True:
            count, feeds = source.take(1 if ahead else self._job_size(engine, False, watch))
            if not count:
                return
            with self._lock:
                # The weights may have learned since the last job, if the caller takes turns.
                if position != self._position:
                    settled, position = self._settled(), self._position
                state.arrays |= settled.matrices()
                state.derived = settled.derived
                job = self._job(count, feeds, first=first, **details)
                preview = engine.run(state.scratch(), self._blank(job)) if ahead else None
                outcome = engine.run(state, job)
                settled.arrays |= state.matrices()
            self._paces[False].note(outcome.samples, outcome.seconds)
            if trial is None:
                health.check(first, outcome.results, state)
            first += outcome.samples
            yield preview or outcome

    def _blank(self, job: Job) -> Job:
        """A job with all inputs left out."""
        feeds = {name: np.zeros_like(rows) for name, rows in job.feeds.items()}
        return replace(
            job, feeds=feeds, scalars={**job.scalars, **self._leaving_out(self._graph.inputs)}
        )

    def _read(
        self,
        source: Source,
        names: Sequence[str],
        progress: bool = False,
        reduce: Callable[[str, np.ndarray], np.ndarray] = lambda _, rows: rows,
        learning: bool = False,
        **options: Any,
    ) -> list[np.ndarray]:
        """Variables at the end of each sample, or what ``reduce`` keeps."""
        parts = [
            [reduce(n, np.empty((0, self._plan.population(n).size), self._real))] for n in names
        ]
        size = 2 * (source.length or 0) * sum(p[0].shape[1] * p[0].itemsize for p in parts)
        require_memory(size, f"The result for {source.length} samples", "give fewer at a time")
        watch = Watch(tuple(names))
        outcomes = (
            self._learning(source, watch)
            if learning
            else self._evaluating(source, watch, **options)
        )
        for outcome in shown(outcomes, source.length, "evaluating", progress):
            for part, name in zip(parts, names, strict=True):
                part.append(reduce(name, outcome.results[name]))
        return [np.concatenate(part) for part in parts]

    def _counts(
        self, source: Source, progress: bool = False, cells: int | None = None, **options: Any
    ) -> list[np.ndarray]:
        """Each hidden layer's spike counts, with a sheet's summed over some cells a side."""
        shapes = {f"{name}.count": self._graph.geometry.shapes[name] for name in self._graph.layers}
        return self._read(
            source,
            list(shapes),
            progress,
            lambda n, rows: in_cells(rows, shapes[n], cells),
            **options,
        )

    def _mean_rates(self, source: Source, trial: Mapping[str, Any] | None = None) -> np.ndarray:
        """Each hidden layer's rate in Hz with learning off."""
        rates: list[np.ndarray] = []
        timing = self._graph.timing
        for outcome in self._evaluating(source, trial=trial or {}):
            for row in layer_rates(self._plan, timing, outcome.results):
                rates.append(row)
                # A trial ends at its first runaway, where a back end may have stopped its job.
                if row.max() > float(timing.rate_limit):
                    return np.mean(rates, axis=0)
        if not rates:
            raise InputError("There are no samples to take the rates from; give a few dozen.")
        return np.mean(rates, axis=0)
