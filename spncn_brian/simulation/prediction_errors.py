"""Scales links' predictions to their inputs, and computes the errors for the history.

``values`` has a simulation's parameters and arrays, by key.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spncn_brian.backends.base import Cue, Outcome, Timetable
from spncn_brian.parts.graph import Graph
from spncn_brian.plan.operations import LinkRoles
from spncn_brian.plan.plan import Plan


def full_prediction(
    graph: Graph, link: LinkRoles, values: Mapping[str, Any], steps: int, cues: Sequence[Cue] = ()
) -> np.ndarray | float:
    """Return what a perfect prediction of an input at ``max_rate`` sums to over some steps.

    ``cues`` are a trial's changes of the time constant of the trace that the link predicts.
    """
    tau = values[f"{link.lower}.tau_trace"]
    if not cues:
        return graph.full_prediction(graph.links[link.name], [(steps, tau)])
    edges = {0, steps}
    for cue in cues:
        edges |= {min(cue.start, steps), min(cue.stop or 0, steps)}
    stretches = []
    for first, stop in itertools.pairwise(sorted(edges)):
        changed = np.array(tau, float, ndmin=1)
        for cue in cues:
            if cue.start <= first < (cue.stop or 0):
                changed[slice(None) if cue.at is None else cue.at] = cue.rows[0]
        stretches.append((stop - first, changed))
    return graph.full_prediction(graph.links[link.name], stretches)


def intensity(
    graph: Graph,
    link: LinkRoles,
    values: Mapping[str, Any],
    summed: np.ndarray,
    steps: np.ndarray,
    timetables: Sequence[Timetable],
) -> np.ndarray:
    """Scale a link's predictions, each summed over some steps, so that 1 is ``max_rate``."""
    lengths, which = np.unique(steps, return_inverse=True)
    fulls = [np.atleast_1d(full_prediction(graph, link, values, n)) for n in lengths.tolist()]
    full = np.array(fulls)[which] if fulls else np.ones((0, 1))
    for trial, table in enumerate(timetables[: len(steps)]):
        if cues := [cue for cue in table.cues if cue.key == f"{link.lower}.tau_trace"]:
            full[trial] = full_prediction(graph, link, values, int(steps[trial]), cues)
    tiling = graph.geometry.tilings.get(link.name)
    if not tiling:
        return summed.astype(float) / full
    if full.shape[1] > 1:  # Each neuron of each patch has its own time constant.
        return tiling.averaged(summed / full)
    return tiling.averaged(summed) / full


def _squared_errors(
    graph: Graph, link: LinkRoles, values: Mapping[str, Any], outcome: Outcome
) -> np.ndarray | None:
    """Return a (trials, neurons) array, or None if the link's input was not shown."""
    job, steps = outcome.job, outcome.stimulus_steps
    if link.summed_error:
        return (outcome.results[link.summed_error] / steps[:, None]) ** 2
    if not link.predicted or link.predicts not in job.rates:
        return None
    given = job.rates[link.predicts] / float(graph.inputs[link.predicts].max_rate)
    guess = intensity(graph, link, values, outcome.results[link.predicted], steps, job.timetables)
    return (guess - given[: len(steps)]) ** 2


def _mean(squares: Sequence[np.ndarray], trials: int) -> np.ndarray:
    """Return each trial's mean over the observed columns of some arrays."""
    if any(map(np.ma.is_masked, squares)):
        return np.ma.hstack(squares).mean(axis=1).filled(0)
    return np.hstack(squares).mean(axis=1) if squares else np.full(trials, np.nan)


def trial_errors(
    graph: Graph, plan: Plan, values: Mapping[str, Any], outcome: Outcome
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trial's mean squared errors, with NaN for a link whose input was not shown.

    The first array is for all inputs that send an error. The second has a column for each link.
    """
    input_squares = []
    link_errors = np.full((outcome.samples, len(plan.links)), np.nan)
    for number, link in enumerate(plan.links):
        squares = _squared_errors(graph, link, values, outcome)
        if squares is not None:
            link_errors[:, number] = _mean([squares], outcome.samples)
            if link.predicted and link.E:
                input_squares.append(squares)
    return _mean(input_squares, outcome.samples), link_errors
