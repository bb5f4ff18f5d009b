"""Shows a simulation a stream of whole samples, job by job, with learning on or off."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from brian2 import Network

from spncn_brian.backends.base import Arrays, Engine, Job, Outcome, Watch
from spncn_brian.backends.brian.open_network import open_network
from spncn_brian.errors import InputError
from spncn_brian.language.values import whole_number
from spncn_brian.machine import require_memory
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.plan.operations import LinkRoles
from spncn_brian.simulation.feeds.source import Source
from spncn_brian.simulation.health import layer_rates
from spncn_brian.simulation.pacing import shown, uninterrupted
from spncn_brian.simulation.recorder import Recorder
from spncn_brian.simulation.recording import Recording
from spncn_brian.simulation.simulation import REBUILD_EVERY, Simulation

NOTHING = Watch()
STATE_NOT_CARRIED = (
    "start fixes the random numbers alone, and the state that earlier samples left is not carried "
    "on; give the whole stream in one call, or use a Simulator."
)


def _job_size(simulation: Simulation, engine: Engine, learning: bool, watch: Watch) -> int:
    plan = engine.plan
    each_step = sum(map(len, watch.probes.values())) // watch.stride
    each_step += sum(map(len, watch.spike_probes.values()))
    each_step += sum(plan.group(key).size for key in plan.step_feeds)
    # Of a sheet's many neurons, only the counts are kept for each sample.
    values = sum(
        group.size // (8 if group.relay or group.places > 1 else 1) for group in plan.groups
    )
    values += simulation.graph.timing.steps * each_step // 8
    return simulation.paces[learning].samples(values, engine.preferred_samples)


def _samples_to_next_edge(simulation: Simulation) -> int:
    """A job must end where a batch does, the products are rebuilt, or a learning rate falls."""
    rules = (link.rule for link in simulation.graph.links.values())
    falls = any(isinstance(rule, STLRA) and rule.alpha_halving for rule in rules)
    edges = filter(None, (STLRA._STAIR if falls else REBUILD_EVERY, simulation.plan.batch))
    return min(edge - simulation.clock.samples % edge for edge in edges)


def _also_reading(watch: Watch, results: Sequence[str]) -> Watch:
    return replace(watch, results=tuple(dict.fromkeys((*results, *watch.results))))


def intensity(
    simulation: Simulation, link: LinkRoles, summed: np.ndarray, steps: int | None = None
) -> np.ndarray:
    """A link's prediction, summed over a stimulus, on a scale where 1 stands for ``max_rate``."""
    full = simulation.full_prediction(link, steps or simulation.graph.timing.stimulus_steps)
    if tiling := simulation.graph.geometry.tilings.get(link.name):
        return tiling.averaged(summed / full) if np.ndim(full) else tiling.averaged(summed) / full
    return summed.astype(float) / full


def prediction_errors(
    simulation: Simulation, count: int, results: Arrays, rates: Arrays, steps: int | None = None
) -> np.ndarray:
    """Each sample's mean squared error, over the inputs that have ``rates`` and send one back."""
    errors = []
    for link in simulation.plan.links:
        if link.predicted and link.E and link.predicts in rates:
            given = rates[link.predicts] / float(simulation.graph.inputs[link.predicts].max_rate)
            guess = intensity(simulation, link, results[link.predicted], steps)
            errors.append((guess - given[:count]) ** 2)
    return np.hstack(errors).mean(axis=1) if errors else np.full(count, np.nan)


def _taken(source: Source, size: int, learned: int) -> tuple[int, Arrays]:
    try:
        return source.take(size)
    except InputError as error:
        if not learned:
            raise
        done = f"The model has learned the first {learned} samples of this call; go on from there."
        raise type(error)(f"{error} {done}") from None


def learning(simulation: Simulation, source: Source, watch: Watch = NOTHING) -> Iterator[Outcome]:
    """Learn from a source; after each outcome the simulation is whole and can be saved."""
    engine = simulation.engine(source.recorded)
    simulation.prepare_learning(engine)
    watch, start = _also_reading(watch, engine.plan.learning_results), simulation.clock.samples
    while True:
        with simulation.lock:
            if simulation.clock.step:
                raise InputError(
                    "A simulator has left this model in the middle of a trial; call its end_trial, "
                    "or Simulator(model, learning=True).end_trial()."
                )
            size = min(
                _job_size(simulation, engine, True, watch), _samples_to_next_edge(simulation)
            )
            count, feeds = _taken(source, size, simulation.clock.samples - start)
            if not count:
                return
            simulation.columns |= source.columns
            job = simulation.job(True, source.shown, samples=count, feeds=feeds, watch=watch)
            with uninterrupted(engine.in_place):
                outcome = engine.run(simulation.state, job)
                with uninterrupted():
                    _count(simulation, outcome, source.mean_rates(feeds))
        yield outcome


def learn(simulation: Simulation, source: Source, progress: bool = False) -> None:
    """Learn from all of a source."""
    for _ in shown(learning(simulation, source), source.length, "learning", progress):
        pass


def _count(simulation: Simulation, outcome: Outcome, input_rates: Arrays) -> None:
    clock, plan = simulation.clock, simulation.plan
    first, spent = clock.samples, clock.seconds
    rates = layer_rates(plan, simulation.graph.timing.stimulus, outcome.results, outcome.samples)
    errors = prediction_errors(simulation, outcome.samples, outcome.results, input_rates)
    simulation.paces[True].note(outcome.samples, outcome.seconds)
    simulation.count_learned(errors, rates, outcome.seconds)
    outcome.seconds = clock.seconds - spent
    try:
        simulation.health.check(first, rates, simulation.state.arrays | outcome.results)
    finally:
        simulation.rest()


def evaluating(
    simulation: Simulation,
    source: Source,
    watch: Watch = NOTHING,
    *,
    first: int = 0,
    trying: Mapping[str, np.ndarray | float] | None = None,
    ahead: bool = False,
) -> Iterator[Outcome]:
    """Run a source with learning off, on a copy of the neurons' state.

    ``trying`` has other values for some parameters, with which a layer may run away. With
    ``ahead``, each outcome is what would have followed if its sample had been left out.
    """
    simulation = simulation.without_open_trial()
    simulation.pause()
    simulation.tell_what_a_reset_undoes()
    plan, engine = simulation.plan, simulation.engine(source.recorded)
    settled, learned = simulation.settled(), simulation.clock.samples
    state, health = settled.scratch(plan), simulation.health.for_another_stream()
    usual = simulation.job(False, source.shown, watch=_also_reading(watch, plan.frozen_results))
    scalars = dict(usual.scalars)
    for key, value in (trying or {}).items():
        if key in state.arrays:
            state.arrays[key] = np.asarray(value)
        else:
            scalars[key] = float(value)
    while True:
        count, feeds = source.take(1 if ahead else _job_size(simulation, engine, False, watch))
        if not count:
            return
        with simulation.lock:
            # The weights may have learned since the last job, if the caller takes turns.
            simulation.pause()
            if learned != simulation.clock.samples:
                settled, learned = simulation.settled(), simulation.clock.samples
            state.arrays |= settled.matrices(plan)
            state.derived = settled.derived
            job = replace(usual, samples=count, first=first, feeds=feeds, scalars=scalars)
            preview = engine.run(state.scratch(plan), _blank(simulation, job)) if ahead else None
            outcome = engine.run(state, job)
            settled.arrays |= state.matrices(plan)
        simulation.paces[False].note(outcome.samples, outcome.seconds)
        if trying is None:
            rates = layer_rates(
                plan, simulation.graph.timing.stimulus, outcome.results, outcome.samples
            )
            health.check(first, rates, state.arrays | outcome.results)
        first += outcome.samples
        yield preview or outcome


def _blank(simulation: Simulation, job: Job) -> Job:
    """A job with all inputs left out."""
    feeds = {key: np.zeros_like(rows) for key, rows in job.feeds.items()}
    return replace(job, feeds=feeds, scalars={**job.scalars, **simulation.showing(())})


def results(
    simulation: Simulation,
    source: Source,
    keys: Sequence[str],
    *,
    reduce: Callable[[str, np.ndarray], np.ndarray] = lambda _, rows: rows,
    progress: bool = False,
    learns: bool = False,
    first: int = 0,
    ahead: bool = False,
) -> list[np.ndarray]:
    """Variables at the end of each sample, or what ``reduce`` keeps of them."""
    sizes = {key: simulation.plan.group(key).size for key in keys}
    found = {
        key: [reduce(key, np.empty((0, size), simulation.real))] for key, size in sizes.items()
    }
    row_bytes = sum(empty.shape[1] * empty.itemsize for (empty,) in found.values())
    require_memory(
        2 * (source.length or 0) * row_bytes,
        f"The result for {source.length} samples",
        "give fewer at a time",
    )
    watch = Watch(tuple(keys))
    if learns:
        outcomes = learning(simulation, source, watch)
    else:
        outcomes = evaluating(simulation, source, watch, first=first, ahead=ahead)
    for outcome in shown(outcomes, source.length, "evaluating", progress):
        for key, blocks in found.items():
            blocks.append(reduce(key, outcome.results[key]))
    return [np.concatenate(found[key]) for key in keys]


def mean_rates(
    simulation: Simulation, source: Source, trying: Mapping[str, np.ndarray | float] | None = None
) -> np.ndarray:
    """Each hidden layer's rate in Hz with learning off."""
    rates: list[np.ndarray] = []
    timing = simulation.graph.timing
    for outcome in evaluating(simulation, source, trying=trying or {}):
        for row in layer_rates(simulation.plan, timing.stimulus, outcome.results, outcome.samples):
            rates.append(row)
            # This ends at the first runaway, where a back end may have stopped its job.
            if row.max(initial=0) > float(timing.rate_limit):
                return np.mean(rates, axis=0)
    if not rates:
        raise InputError("There are no samples to take the rates from; give a few dozen.")
    return np.mean(rates, axis=0)


def recording(
    simulation: Simulation, source: Source, recorder: Recorder, learns: bool, first: int = 0
) -> Recording:
    """What a recorder gathers from a source."""
    recorder.require_room(source.length or 0, simulation.real)
    if learns:
        outcomes = learning(simulation, source, recorder.for_samples)
    else:
        outcomes = evaluating(simulation, source, recorder.for_samples, first=first)
    steps = 0
    for outcome in outcomes:
        recorder.add_samples(outcome, steps, simulation.parameters())
        steps += outcome.samples * simulation.graph.timing.steps
    return recorder.recording(steps, simulation.graph.geometry.grids)


def checked_start(simulation: Simulation, start: int, learns: bool) -> int:
    """The number of a stream's first sample, as a user gave it."""
    start = whole_number("start", start, least=0)
    if start and learns:
        raise InputError("Learning goes on from samples_learned, so leave start out.")
    if start and not simulation.plan.resets:
        simulation.notes.once(STATE_NOT_CARRIED)
    return start


def as_network(simulation: Simulation, source: Source | None, learns: bool) -> Network:
    """A copy of the circuit as Brian2 objects, which are fed with any samples."""
    simulation = simulation.without_open_trial()
    if source is None:  # With no samples, there is nothing to reset or to pause between.
        simulation = simulation.copy()
        simulation.change(
            simulation.recipe.changed(None, {"between": "silence", "interval": "0 ms"})
        )
    count, feeds = source.take(source.length or 2**20) if source else (0, {})
    inputs = source.shown if source else simulation.graph.inputs
    job = simulation.job(learns, inputs, samples=count, feeds=feeds, seed=simulation.seed)
    plan = simulation.engine(source.recorded).plan if source else simulation.plan
    return open_network(plan, simulation.real, simulation.settled(), job)
