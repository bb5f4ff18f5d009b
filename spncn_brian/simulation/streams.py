"""Shows a simulation a stream of whole samples or trials, job by job, with learning on or off."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from brian2 import Network

from spncn_brian.backends.base import Job, Outcome, Timetable
from spncn_brian.backends.brian.open_network import open_network
from spncn_brian.errors import STATE_NOT_CARRIED, InputError
from spncn_brian.language.values import whole_number
from spncn_brian.machine import require_memory
from spncn_brian.pacing import progress_bar
from spncn_brian.parts.changes import changed
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.simulation.feeds.sample_stream import TRIALS, ByInput, SampleStream
from spncn_brian.simulation.health import layer_rates
from spncn_brian.simulation.learning_checks import require_weights_to_last
from spncn_brian.simulation.recordings.recorder import Recorder, attach_recording
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.simulation import RECOMPUTE_EVERY, Simulation
from spncn_brian.simulation.trial_stream import TrialStream

Stream: TypeAlias = SampleStream | TrialStream


def stream_of(simulation: Simulation, samples: ByInput) -> Stream:
    """A stream of samples for the inputs, or of trials."""
    if TRIALS in samples:
        return TrialStream(samples[TRIALS], simulation)
    return SampleStream(samples, simulation.graph, simulation.columns)


def _job_size(
    simulation: Simulation, stream: Stream, learns: bool, recorder: Recorder | None
) -> int:
    """Return the samples that take a moment to run, and whose feeds and readings fit in memory."""
    engine = simulation.engines.of_kind(
        stream.recorded if isinstance(stream, SampleStream) else frozenset()
    )
    plan = engine.plan
    each_step = recorder.values_per_step(stream.longest) if recorder else 0
    each_step += sum(plan.group(key).size for key in plan.step_feeds)
    # Of a sheet's many neurons, only the counts are kept for each sample.
    values = sum(
        group.size // (8 if group.relay or group.places > 1 else 1) for group in plan.groups
    )
    values += stream.longest * each_step // 8
    return simulation.paces[learns].samples(max(values, 1), engine.preferred_samples)


def _samples_to_next_edge(simulation: Simulation) -> int:
    """A job must end where a batch does, the products are rebuilt, or a learning rate falls."""
    rules = (link.rule for link in simulation.graph.links.values())
    falls = any(isinstance(rule, STLRA) and rule.alpha_halving for rule in rules)
    edges = filter(None, (STLRA._STAIR if falls else RECOMPUTE_EVERY, simulation.plan.batch))
    return min(edge - simulation.clock.samples % edge for edge in edges)


def _reading(job: Job, keys: Sequence[str], recorder: Recorder | None) -> Job:
    """Return a job that reads what a recorder needs, or else some variables after each trial."""
    return recorder.added_to(job) if recorder else replace(job, results=tuple(keys))


def learning(
    simulation: Simulation,
    stream: Stream,
    keys: Sequence[str] = (),
    recorder: Recorder | None = None,
) -> Iterator[Outcome]:
    """Learn from a stream, job by job. The outcomes have the variables with these ``keys``."""
    require_weights_to_last(simulation.graph, simulation.plan)
    start, receive = simulation.clock.samples, recorder.add_trials if recorder else None
    while True:
        with simulation.lock:
            if simulation.clock.step:
                raise InputError(
                    "A simulator has left this model in the middle of a trial; call its end_trial, "
                    "or Simulator(model, learning=True).end_trial()."
                )
            size = _job_size(simulation, stream, True, recorder)
            try:
                job = stream.take(min(size, _samples_to_next_edge(simulation)))
            except InputError as error:
                if not (learned := simulation.clock.samples - start):
                    raise
                raise type(error)(
                    f"{error} The model has learned the first {learned} samples of this call; go "
                    "on from there."
                ) from None
            if not job.samples:
                return
            simulation.keep_columns(stream.columns)
            outcome = simulation.learn(_reading(job, keys, recorder), receive)
        yield outcome


def shown(
    outcomes: Iterator[Outcome], total: int | None, label: str, wanted: bool
) -> Iterator[Outcome]:
    """The outcomes, counted by a progress bar as they arrive."""
    with progress_bar(label, total, wanted) as bar:
        for outcome in outcomes:
            bar.update(outcome.samples)
            yield outcome


def learn(simulation: Simulation, stream: Stream, progress: bool = False) -> None:
    """Learn from all of a stream."""
    for _ in shown(learning(simulation, stream), stream.length, "learning", progress):
        pass


def evaluating(
    simulation: Simulation,
    stream: Stream,
    keys: Sequence[str] = (),
    recorder: Recorder | None = None,
    *,
    first: int = 0,
    trying: Mapping[str, np.ndarray | float] | None = None,
    ahead: bool = False,
) -> Iterator[Outcome]:
    """Run a stream with learning off, job by job. `Simulation.evaluate` has the keywords."""
    simulation = simulation.without_open_trial()

    def jobs() -> Iterator[Job]:
        while True:
            job = stream.take(1 if ahead else _job_size(simulation, stream, False, recorder))
            if not job.samples:
                return
            yield _reading(job, keys, recorder)

    receive = recorder.add_trials if recorder else None
    return simulation.evaluate(jobs(), receive, first=first, trying=trying, ahead=ahead)


def results(
    simulation: Simulation,
    stream: Stream,
    keys: Sequence[str],
    *,
    reduce: Callable[
        [str, np.ndarray, np.ndarray, Sequence[Timetable]], np.ndarray
    ] = lambda _, rows, *trials: rows,
    progress: bool = False,
    learns: bool = False,
    first: int = 0,
    ahead: bool = False,
) -> list[np.ndarray]:
    """Variables at the end of each sample, or what ``reduce`` makes of them.

    It is given a key, its rows, and the steps and any timetables of their trials.
    """
    empty = {key: np.empty((0, simulation.plan.group(key).size), simulation.real) for key in keys}
    found = {key: [reduce(key, rows, np.empty(0, int), ())] for key, rows in empty.items()}
    row_bytes = sum(rows.shape[1] * rows.itemsize for (rows,) in found.values())
    require_memory(
        2 * (stream.length or 0) * row_bytes,
        f"The result for {stream.length} samples",
        "give fewer at a time",
    )
    if learns:
        outcomes = learning(simulation, stream, keys)
    else:
        outcomes = evaluating(simulation, stream, keys, first=first, ahead=ahead)
    for outcome in shown(outcomes, stream.length, "evaluating", progress):
        for key, blocks in found.items():
            rows = outcome.results[key]
            blocks.append(reduce(key, rows, outcome.stimulus_steps, outcome.job.timetables))
    return [np.concatenate(found[key]) for key in keys]


def mean_rates(
    simulation: Simulation, stream: Stream, trying: Mapping[str, np.ndarray | float] | None = None
) -> np.ndarray:
    """Each hidden layer's rate in Hz with learning off."""
    rates: list[np.ndarray] = []
    for outcome in evaluating(simulation, stream, trying=trying or {}):
        for row in layer_rates(simulation.plan, simulation.graph.timing, outcome):
            rates.append(row)
            # This ends at the first runaway, where a back end may have stopped its job.
            if row.max(initial=0) > float(simulation.graph.timing.rate_limit):
                return np.mean(rates, axis=0)
    if not rates:
        raise InputError("There are no samples to take the rates from; give a few dozen.")
    return np.mean(rates, axis=0)


def recording(
    simulation: Simulation, stream: Stream, recorder: Recorder, learns: bool, first: int = 0
) -> Recording:
    """What a recorder gathers from a stream. An exception that ends the run carries it too."""
    sample_steps = simulation.graph.timing.steps if isinstance(stream, SampleStream) else 0
    try:
        recorder.expect(stream.length or 0, stream.longest, sample_steps)
        if learns:
            outcomes = learning(simulation, stream, recorder=recorder)
        else:
            outcomes = evaluating(simulation, stream, recorder=recorder, first=first)
        for _ in outcomes:
            pass
        return recorder.recording()
    except BaseException as error:
        if recorder.steps:
            attach_recording(error, recorder.recording())
        elif isinstance(error, InputError):
            recorder.store.discard()
        raise


def checked_start(simulation: Simulation, start: int, learns: bool) -> int:
    """The number of a stream's first sample, as a user gave it."""
    start = whole_number("start", start, least=0)
    if start and learns:
        raise InputError("Learning goes on from samples_learned, so leave start out.")
    if start and not simulation.plan.resets:
        simulation.notes.once(STATE_NOT_CARRIED)
    return start


def as_network(simulation: Simulation, stream: Stream | None, learns: bool) -> Network:
    """A copy of the circuit as Brian2 objects, which are fed with any samples."""
    simulation = simulation.without_open_trial()
    if isinstance(stream, TrialStream):
        raise InputError("build takes samples, and no trials; run those with record.")
    if stream is None:  # With no samples, there is nothing to reset or to pause between.
        simulation = simulation.copy()
        simulation.change(
            changed(simulation.graph, {None: {"between": "silence", "interval": "0 ms"}})
        )
        graph = simulation.graph
        job = Job(samples=0, steps=graph.timing.steps, shown=frozenset(graph.inputs))
    else:
        job = stream.take(stream.length or 2**20)
        if job.timetables:
            raise InputError(
                "build shows each sample for the stimulus, with no masked time; lengthen stimulus, "
                "or run these with record."
            )
    plan, state = simulation.engines.for_job(job).plan, simulation.state_with_batch_applied()
    job = replace(simulation.completed(job, learns), seed=simulation.seed)
    return open_network(plan, simulation.real, state, job)
