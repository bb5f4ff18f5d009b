"""Computes the parameters that depend on a job's inputs, lengths and position in the stream."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from spncn_brian.backends.base import Job, Scalars, Timetable
from spncn_brian.parts.graph import Graph
from spncn_brian.plan.plan import Plan
from spncn_brian.simulation.learning_rates import bounds_of_trial, learning_rates, suspended_bounds


def shown_inputs(graph: Graph, plan: Plan, shown: Collection[str]) -> dict[str, float]:
    """Return the switches that let only the ``shown`` inputs, and their relays, send errors."""
    sources = {name: name for name in graph.inputs}
    sources |= {name: relay.source for name, relay in plan.relays.items()}
    return {
        f"{name}.shown": float(source in shown)
        for name, source in sources.items()
        if source in graph.inputs
    }


def stimulus_until(plan: Plan, step: int) -> dict[str, float]:
    """Return the parameters that switch the stimulus off at a step."""
    return {f"{group.name}.stimulus_steps": float(step) for group in plan.groups}


def for_length(graph: Graph, plan: Plan, parameters: Scalars, steps: int) -> dict[str, float]:
    """Return the parameters that depend on the number of steps in a trial's stimulus."""
    timing, scalars = graph.timing, stimulus_until(plan, steps)
    for name in graph.layers:  # The target spike count scales with the length of the stimulus.
        for key in plan.addresses.get(f"{name}.network.target_count", ()):
            scalars[key] = parameters[key] * (steps / timing.stimulus_steps)
    with_interval = steps + timing.steps - timing.stimulus_steps
    return scalars | dict.fromkeys(plan.trial_lengths, float(with_interval))


def with_parameters(job: Job, graph: Graph, plan: Plan, parameters: Scalars) -> Job:
    """Return a job with all its scalars, and with the results that health and history need.

    Any scalars that the job has already overrule the circuit's.
    """
    timing, suspended = graph.timing, suspended_bounds(graph, plan, parameters)

    def with_scalars(table: Timetable) -> Timetable:
        scalars = for_length(graph, plan, parameters, table.steps - job.interval)
        return table._replace(scalars=scalars | bounds_of_trial(suspended, parameters, table.cues))

    scalars = {**parameters, **shown_inputs(graph, plan, job.shown)}
    scalars |= dict.fromkeys(plan.switches, float(job.learning))
    scalars |= dict.fromkeys(plan.trial_lengths, float(timing.steps))
    scalars |= learning_rates(graph, plan, parameters, job.first)
    needed = plan.learning_results if job.learning else plan.frozen_results
    return replace(
        job,
        scalars={**scalars, **job.scalars},
        timetables=list(map(with_scalars, job.timetables)),
        results=tuple(dict.fromkeys((*needed, *job.results))) if job.ends else (),
        # Just above `Health`'s limit, so that no job stops short without an error.
        count_limit=float(timing.rate_limit) * float(timing.stimulus) * (1 + 1e-9),
    )


def without_inputs(job: Job, graph: Graph, plan: Plan) -> Job:
    """Return a job with all inputs left out."""
    feeds = {key: np.zeros_like(rows) for key, rows in job.feeds.items()}
    timetables = [
        table._replace(cues=[cue for cue in table.cues if cue.key not in feeds])
        for table in job.timetables
    ]
    scalars = {**job.scalars, **shown_inputs(graph, plan, ())}
    return replace(job, feeds=feeds, timetables=timetables, scalars=scalars)
