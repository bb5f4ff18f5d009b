"""Runs jobs of whole trials on a simulation's engines, with learning on or off."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from spncn_brian.backends.base import Engine, Job, Outcome, Scalars
from spncn_brian.randomness import generator
from spncn_brian.simulation import jobs, learning_checks, precision, prediction_errors
from spncn_brian.simulation.health import layer_rates
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.simulation import Simulation

#: The `fast` back end updates products of weights incrementally. They are computed in full after
#: this many trials, or steps of an open trial, so that rounding errors cannot build up.
RECOMPUTE_EVERY = 2000
RECOMPUTE_STEPS = 2**20
#: A callback that gets a job's outcome and the parameters, even if a layer ran away in the job.
Receiver = Callable[[Outcome, Scalars], None]


def completed_job(simulation: Simulation, job: Job, learning: bool) -> Job:
    """Add the current parameters, the seed and the position in the stream to a job."""
    for timetable in job.timetables:
        precision.require_countable(timetable.steps, simulation.real)
    seed, clock = simulation.seed, simulation.clock
    if not learning:  # Evaluation must not reuse the input spikes that were learned from.
        seed = int(generator(seed, "evaluation").integers(2**31))
    job = replace(job, learning=learning, seed=seed, first=clock.samples, first_step=clock.step)
    return jobs.with_parameters(job, simulation.graph, simulation.plan, simulation.parameters())


def prepare(simulation: Simulation, job: Job, learning: bool) -> tuple[Engine, Job]:
    """Choose a job's engine and complete the job. Before learning, give the engine's warnings."""
    engine = simulation.engines.for_job(job)
    job = completed_job(simulation, job, learning)
    if learning and engine not in simulation.checked_engines:
        graph = simulation.graph
        learning_checks.require_hooks(graph)
        all_shown = jobs.shown_inputs(graph, simulation.plan, graph.inputs)
        for message in engine.notes({**job.scalars, **all_shown}):
            simulation.notes.once(message)
        simulation.checked_engines.add(engine)
    return engine, job


def learn(simulation: Simulation, job: Job, receive: Receiver | None = None) -> Outcome:
    """Run a job with learning on. Even after Ctrl-C, the simulation is left fit to be saved."""
    with simulation.lock:
        engine, job = prepare(simulation, job, learning=True)
        simulation.pause()
        with uninterrupted(engine.in_place):
            outcome = engine.run(simulation.live_state, job)
            with uninterrupted():
                try:
                    if receive:
                        receive(outcome, simulation.parameters())
                finally:
                    _finish_learning(simulation, outcome)
    return outcome


def _finish_learning(simulation: Simulation, outcome: Outcome) -> None:
    simulation.paces[True].update(outcome.samples, outcome.seconds)
    count_learned(simulation, outcome)
    try:
        simulation.health.check_trials(outcome, simulation.live_state.arrays)
    finally:
        simulation.reset_between_trials()


def count_learned(simulation: Simulation, outcome: Outcome) -> None:
    """Add learned trials to the history and the clock, and end the batch if it is full."""
    graph, plan, state = simulation.graph, simulation.plan, simulation.live_state
    values = simulation.parameters() | state.arrays
    input_error, link_errors = prediction_errors.trial_errors(graph, plan, values, outcome)
    simulation.add_to_history(input_error, layer_rates(plan, graph.timing, outcome), link_errors)
    clock = simulation.clock._replace(samples=simulation.clock.samples + outcome.samples, step=0)
    simulation.set_clock(clock, has_learned=True)  # The learning rates depend on the clock.
    if plan.batch and clock.samples % plan.batch == 0:
        started = time.perf_counter()
        simulation.end_batch(state)
        outcome.seconds += time.perf_counter() - started
    simulation.set_clock(clock._replace(seconds=clock.seconds + outcome.seconds))
    if clock.samples % RECOMPUTE_EVERY == 0 and not graph.timing.batch:
        simulation.recompute_products()


def evaluate(
    simulation: Simulation,
    stream: Iterable[Job],
    receive: Receiver | None = None,
    *,
    first: int = 0,
    trying: Mapping[str, np.ndarray | float] | None = None,
    ahead: bool = False,
) -> Iterator[Outcome]:
    """Run jobs with learning off, on a copy of the neurons' state.

    Parameters
    ----------
    first
        The number of the first sample, which fixes its random numbers.
    trying
        Other values for some parameters, by key. With these, a runaway raises no error.
    ahead
        Yield the outcome that each job would have had without its input, to make a forecast.
    """
    simulation.pause()
    plan, learned = simulation.plan, simulation.clock.samples
    learning_checks.warn_of_resets(simulation.graph, plan, simulation.notes)
    weights = simulation.live_state_with_batch_applied()
    state = weights.copy_sharing_weights(plan)
    health = simulation.new_health()
    tried_scalars = {}
    for key, value in (trying or {}).items():
        if key in state.arrays:
            state.arrays[key] = np.asarray(value)
        else:
            tried_scalars[key] = float(value)
    for job in stream:
        with simulation.lock:
            simulation.pause()
            if learned != simulation.clock.samples:  # The caller has learned between two jobs.
                learned = simulation.clock.samples
                weights = simulation.live_state_with_batch_applied()
            state.arrays |= weights.matrices(plan)
            state.derived = weights.derived
            engine, job = prepare(simulation, job, learning=False)
            job = replace(job, first=first, first_step=0, scalars={**job.scalars, **tried_scalars})
            if ahead:
                blank = jobs.without_inputs(job, simulation.graph, plan)
                forecast = engine.run(state.copy_sharing_weights(plan), blank)
            # An in-place engine finishes its job in spite of Ctrl-C, so record that job too.
            with uninterrupted(engine.in_place and receive is not None):
                outcome = engine.run(state, job)
                if receive:
                    with uninterrupted():
                        receive(outcome, simulation.parameters())
            weights.arrays |= state.matrices(plan)
        simulation.paces[False].update(outcome.samples, outcome.seconds)
        if trying is None:
            health.check_trials(outcome, state.arrays)
        first += outcome.samples
        yield forecast if ahead else outcome
