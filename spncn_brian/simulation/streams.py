"""Runs a stream of samples or trials through a simulation, and gathers the results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from brian2 import Network

from spncn_brian.backends.base import Job, Outcome, Timetable
from spncn_brian.backends.brian.open_network import open_network
from spncn_brian.errors import STATE_NOT_CARRIED, InputError
from spncn_brian.language.values import flag, whole_number
from spncn_brian.machine import require_memory
from spncn_brian.pacing import progress_bar
from spncn_brian.parts.changes import changed
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.simulation import running
from spncn_brian.simulation.engines import Variant
from spncn_brian.simulation.feeds.intensities import named_columns
from spncn_brian.simulation.feeds.sample_stream import TRIALS, ByInput, SampleStream
from spncn_brian.simulation.health import layer_rates
from spncn_brian.simulation.learning_checks import require_weights_to_last
from spncn_brian.simulation.recordings.recorder import Recorder, attach_recording
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.simulation import Simulation
from spncn_brian.simulation.trial_stream import TrialStream

Stream: TypeAlias = SampleStream | TrialStream
#: Turns a variable's rows at the ends of some trials into the rows to keep. Its arguments are the
#: variable's key, the rows, each trial's stimulus steps, and the trials' timetables if any.
Reducer: TypeAlias = Callable[[str, np.ndarray, np.ndarray, Sequence[Timetable]], np.ndarray]


def stream_of(simulation: Simulation, samples: ByInput) -> Stream:
    """Return a stream of the samples or the trials that `by_input` has sorted."""
    if TRIALS in samples:
        return TrialStream(samples[TRIALS], simulation)
    return SampleStream(samples, simulation.graph, simulation.columns)


def _job_size(
    simulation: Simulation, stream: Stream, learns: bool, recorder: Recorder | None
) -> int:
    """Return how many samples run in a moment, with feeds and readings that fit in memory."""
    recorded = stream.recorded if isinstance(stream, SampleStream) else frozenset()
    engine = simulation.engines.for_variant(Variant(recorded))
    per_step = sum(engine.plan.group(key).size for key in engine.plan.step_feeds)
    if recorder:
        per_step += recorder.values_per_step(stream.longest)
    per_sample = stream.longest * per_step // 8
    for group in engine.plan.groups:
        # Of a sheet's many neurons, only the counts are kept for each sample.
        per_sample += group.size // 8 if group.relay or group.places > 1 else group.size
    return simulation.paces[learns].samples(max(per_sample, 1), engine.preferred_samples)


def _samples_to_next_boundary(simulation: Simulation) -> int:
    """Return the samples until a batch ends, products are recomputed, or a learning rate falls."""
    rules = (link.rule for link in simulation.graph.links.values())
    decays = any(isinstance(rule, STLRA) and rule.alpha_halving for rule in rules)
    periods = [STLRA._STAIR if decays else running.RECOMPUTE_EVERY]
    if simulation.plan.batch:
        periods.append(simulation.plan.batch)
    return min(period - simulation.clock.samples % period for period in periods)


def _with_readings(job: Job, keys: Sequence[str], recorder: Recorder | None) -> Job:
    """Return a job that reads what a recorder needs, or else some variables after each trial."""
    return recorder.with_trial_readings(job) if recorder else replace(job, results=tuple(keys))


def learning(
    simulation: Simulation,
    stream: Stream,
    keys: Sequence[str] = (),
    recorder: Recorder | None = None,
) -> Iterator[Outcome]:
    """Learn from a stream, and yield each job's outcome with the variables named in ``keys``."""
    require_weights_to_last(simulation.graph, simulation.plan)
    start = simulation.clock.samples
    receive = recorder.add_trials if recorder else None
    while True:
        with simulation.lock:
            if simulation.clock.step:
                raise InputError(
                    "A simulator has left this model in the middle of a trial; call its end_trial, "
                    "or Simulator(model, learning=True).end_trial()."
                )
            size = _job_size(simulation, stream, True, recorder)
            try:
                job = stream.take(min(size, _samples_to_next_boundary(simulation)))
            except InputError as error:
                learned = simulation.clock.samples - start
                if not learned:
                    raise
                raise type(error)(
                    f"{error} The model has learned the first {learned} samples of this call; go "
                    "on from there."
                ) from None
            if not job.samples:
                return
            simulation.keep_columns(named_columns(stream.rate_readers))
            outcome = running.learn(simulation, _with_readings(job, keys, recorder), receive)
        yield outcome


def _with_progress(
    outcomes: Iterator[Outcome], total: int | None, label: str, wanted: bool
) -> Iterator[Outcome]:
    """Yield the outcomes, and count their samples on a progress bar if one is wanted."""
    with progress_bar(label, total, wanted) as bar:
        for outcome in outcomes:
            bar.update(outcome.samples)
            yield outcome


def learn(simulation: Simulation, stream: Stream, progress: bool = False) -> None:
    """Learn from all of a stream."""
    for _ in _with_progress(learning(simulation, stream), stream.length, "learning", progress):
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
    """Run a stream with learning off, job by job. `running.evaluate` explains the keywords."""
    simulation = simulation.without_open_trial()

    def jobs() -> Iterator[Job]:
        while True:
            job = stream.take(1 if ahead else _job_size(simulation, stream, False, recorder))
            if not job.samples:
                return
            yield _with_readings(job, keys, recorder)

    receive = recorder.add_trials if recorder else None
    return running.evaluate(simulation, jobs(), receive, first=first, trying=trying, ahead=ahead)


def results(
    simulation: Simulation,
    stream: Stream,
    keys: Sequence[str],
    *,
    reduce: Reducer = lambda key, rows, steps, timetables: rows,
    progress: bool = False,
    learns: bool = False,
    first: int = 0,
    ahead: bool = False,
) -> list[np.ndarray]:
    """Return each variable in ``keys`` at the end of each sample, after ``reduce``."""
    blocks, row_bytes = {}, 0
    for key in keys:  # A block with no rows gives the width and the dtype of the result.
        no_rows = np.empty((0, simulation.plan.group(key).size), simulation.real)
        empty = reduce(key, no_rows, np.empty(0, int), ())
        blocks[key] = [empty]
        row_bytes += empty.shape[1] * empty.itemsize
    require_memory(
        2 * (stream.length or 0) * row_bytes,
        f"The result for {stream.length} samples",
        "give fewer at a time",
    )
    if learns:
        outcomes = learning(simulation, stream, keys)
    else:
        outcomes = evaluating(simulation, stream, keys, first=first, ahead=ahead)
    for outcome in _with_progress(outcomes, stream.length, "evaluating", progress):
        for key in blocks:
            rows = outcome.results[key]
            blocks[key].append(reduce(key, rows, outcome.stimulus_steps, outcome.job.timetables))
    return [np.concatenate(blocks[key]) for key in keys]


def mean_rates(
    simulation: Simulation, stream: Stream, trying: Mapping[str, np.ndarray | float] | None = None
) -> np.ndarray:
    """Return each hidden layer's mean rate in Hz, with learning off."""
    rates: list[np.ndarray] = []
    for outcome in evaluating(simulation, stream, trying=trying or {}):
        for row in layer_rates(simulation.plan, simulation.graph.timing, outcome):
            rates.append(row)
            # Stop at the first runaway, as some back ends end their job there.
            if row.max(initial=0) > float(simulation.graph.timing.rate_limit):
                return np.mean(rates, axis=0)
    if not rates:
        raise InputError("There are no samples to take the rates from; give a few dozen.")
    return np.mean(rates, axis=0)


def recording(
    simulation: Simulation, stream: Stream, recorder: Recorder, learns: bool, first: int = 0
) -> Recording:
    """Run a stream and return its recording. An exception that ends the run carries it too."""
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
    """Check a user's ``start`` and ``learning``; return the number of the first sample."""
    start = whole_number("start", start, least=0)
    if flag("learning", learns) and start:
        raise InputError("Learning goes on from samples_learned, so leave start out.")
    if start and not simulation.plan.resets:
        simulation.notes.once(STATE_NOT_CARRIED)
    return start


def as_network(simulation: Simulation, stream: Stream | None, learns: bool) -> Network:
    """Return a copy of the circuit as Brian2 objects, fed with the samples if there are any."""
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
    job = replace(running.completed_job(simulation, job, learns), seed=simulation.seed)
    return open_network(plan, simulation.real, state, job)
