"""Computes a circuit's predictions of an input, on the scale of that input's samples."""

from collections.abc import Sequence

import numpy as np

from spncn_brian.backends.base import Timetable
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.parts.inputs import Input
from spncn_brian.plan.operations import LinkRoles
from spncn_brian.simulation import streams
from spncn_brian.simulation.feeds.intensities import input_range
from spncn_brian.simulation.simulation import Simulation


def _links_to(simulation: Simulation, of: str | None) -> list[LinkRoles]:
    """Return the links that predict the input ``of``, or the link of that name."""
    sensory = [link for link in simulation.plan.links if link.predicted]
    if not sensory:
        raise InputError(
            "No link predicts an input of this model, so it has no prediction to give."
        )
    # Among several inputs, the one that takes plain samples is the default.
    wanted = of or simulation.graph.default_input
    links = [link for link in sensory if wanted in (None, link.predicts, link.name)]
    if len({link.predicts for link in links}) != 1:
        inputs = dict.fromkeys(link.predicts for link in sensory)
        raise InputError(
            f"of is {of!r}, and must name the input to reconstruct; {suggestion(of, inputs)}"
        )
    return links


def _mean_predictions(
    simulation: Simulation,
    stream: streams.Stream,
    links: list[LinkRoles],
    progress: bool,
    ahead: bool,
) -> list[np.ndarray]:
    by_key = {str(link.predicted): link for link in links}
    return streams.results(
        simulation,
        stream,
        list(by_key),
        reduce=lambda key, *trials: simulation.intensity(by_key[key], *trials),
        progress=progress,
        ahead=ahead,
    )


def _last_prediction(
    simulation: Simulation, link: LinkRoles, rows: np.ndarray, timetables: Sequence[Timetable]
) -> np.ndarray:
    """Return the predictions at the ends of trials as intensities."""
    # Scale each as if it, and any change that is still in force, had lasted for a whole stimulus.
    steps, at_ends = simulation.graph.timing.stimulus_steps, []
    for table in timetables:
        cues = [cue._replace(start=0, stop=steps) for cue in table.cues if cue.stop == table.steps]
        at_ends.append(table._replace(cues=cues))
    return simulation.intensity(link, rows * steps, np.full(len(rows), steps), at_ends)


def _in_users_scale(
    part: Input, stream: streams.Stream, intensities: list[np.ndarray]
) -> np.ndarray:
    """Average the links' intensities, and convert them to the scale of the input's samples."""
    mean = np.mean(intensities, axis=0)
    if part.filter:
        return part.filter._meaning(mean)
    reader = stream.rate_readers.get(part.name)
    low, high = input_range(part.input_range, reader.dtype if reader else None)
    return low + (high - low) * mean


def reconstruct(
    simulation: Simulation, stream: streams.Stream, of: str | None, progress: bool
) -> np.ndarray:
    """Return the mean prediction of each stimulus, by the links without a delay if any exist."""
    graph, links = simulation.graph, _links_to(simulation, of)
    links = [link for link in links if not graph.links[link.name].delay] or links
    intensities = _mean_predictions(simulation, stream, links, progress, ahead=False)
    return _in_users_scale(graph.inputs[links[0].predicts], stream, intensities)


def forecast(
    simulation: Simulation, stream: streams.Stream, of: str | None, progress: bool
) -> np.ndarray:
    """Return the prediction of each sample that was made before the sample arrived."""
    simulation = simulation.without_open_trial()
    graph, links, resets = simulation.graph, _links_to(simulation, of), simulation.plan.resets
    if resets:
        note("The state is reset between samples, so none is forecast; set between='silence'.")
    if delayed := [link for link in links if graph.links[link.name].delay]:
        intensities = _mean_predictions(simulation, stream, delayed, progress, ahead=True)
    else:
        by_key = {link.mu: link for link in links}
        at_ends = streams.results(
            simulation,
            stream,
            list(by_key),
            reduce=lambda key, rows, _, tables: _last_prediction(
                simulation, by_key[key], rows, tables
            ),
            progress=progress,
        )
        intensities = []
        for link, rows in zip(links, at_ends, strict=True):
            first = _last_prediction(simulation, link, simulation.arrays[link.mu][None], ())
            intensities.append(np.zeros_like(rows) if resets else np.vstack([first, rows])[:-1])
    return _in_users_scale(graph.inputs[links[0].predicts], stream, intensities)
