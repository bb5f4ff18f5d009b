"""Computes receptive fields in the input's pixels, through all levels and sheets between."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.links import Link


def links_down(
    graph: Graph, layer: str, to: str | None = None, passed: tuple[str, ...] = ()
) -> list[Link]:
    """Return the first chain of links without delays from a layer to an input, or to that one."""
    links = [k for k in graph.links.values() if k.upper == layer and not k.delay]
    for link in sorted(links, key=lambda link: not link.feedback):
        if link.predicts in graph.inputs:
            if to in (None, link.predicts):
                return [link]
        elif link.predicts not in passed and (
            rest := links_down(graph, link.predicts, to, (*passed, layer))
        ):
            return [link, *rest]
    return []


def _predicted(
    graph: Graph, link: Link, rows: np.ndarray, places: np.ndarray, activity: np.ndarray
) -> np.ndarray:
    """What (cases, places, features) of activity predict for the population below."""
    blocks = rows.reshape(-1, *graph.geometry.widths(link))
    patches = (activity.swapaxes(0, 1) @ blocks[places if len(blocks) > 1 else 0]).swapaxes(0, 1)
    tiling = graph.geometry.tilings.get(link.name)
    return tiling.laid_out(patches, places) if tiling else patches[:, 0]


def fields_in_pixels(
    graph: Graph, rows: Mapping[str, np.ndarray], layer: str, place: tuple[int, int] | None
) -> np.ndarray:
    """What each neuron of one place predicts for the input, through all levels between.

    ``rows`` has each link's W as it is stored.
    """
    if not (links := links_down(graph, layer)):
        raise InputError(f"{layer!r} predicts no input, so it has no receptive fields.")
    geometry = graph.geometry
    sides = geometry.grids[layer][:2] if links[0].fields else (1, 1)
    place = (sides[0] // 2, sides[1] // 2) if place is None else place
    if np.shape(place) != (2,) or not all(
        n in range(side) for n, side in zip(place, sides, strict=True)
    ):
        raise InputError(f"place is {place!r}; give a row and a column within {sides}.")
    places = np.array([place[0] * sides[1] + place[1]], int)
    below = _predicted(
        graph, links[0], rows[links[0].name], places, np.eye(geometry.widths(links[0])[0])[:, None]
    )
    for link in links[1:]:
        activity = below.reshape(len(below), geometry.places(link), -1)
        places = np.flatnonzero(activity.any(axis=(0, 2)))
        below = _predicted(graph, link, rows[link.name], places, activity[:, places])
    part = graph.inputs[links[-1].predicts]
    is_contrast = part.filter and not part.filter._TAKES_RAW_VALUES
    shape = part._values if is_contrast else part._neurons
    fields = (part.filter._meaning(below) if part.filter and is_contrast else below).reshape(
        -1, *shape
    )
    if not (links[0].fields and fields.any()):
        return fields
    down, across = np.nonzero(fields.reshape(*fields.shape[:3], -1).any(axis=(0, 3)))
    return fields[:, down.min() : down.max() + 1, across.min() : across.max() + 1]
