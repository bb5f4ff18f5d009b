"""Computes receptive fields in the input's pixels, through all levels and sheets between."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.links import Link


def links_down(
    graph: Graph, layer: str, to: str | None = None, visited: tuple[str, ...] = ()
) -> list[Link]:
    """Return the first chain of links without delays from a layer to any input, or to ``to``."""
    links = [link for link in graph.links.values() if link.upper == layer and not link.delay]
    for link in sorted(links, key=lambda link: not link.feedback):
        if link.predicts in graph.inputs:
            if to in (None, link.predicts):
                return [link]
        elif link.predicts not in visited:
            rest = links_down(graph, link.predicts, to, (*visited, layer))
            if rest:
                return [link, *rest]
    return []


def _predicted(
    graph: Graph, link: Link, rows: np.ndarray, places: np.ndarray, activity: np.ndarray
) -> np.ndarray:
    """Return what a (cases, places, features) activity predicts for the population below."""
    blocks = rows.reshape(-1, *graph.geometry.widths(link))
    weights = blocks[places] if len(blocks) > 1 else blocks[0]  # One block is shared by all places.
    patches = (activity.swapaxes(0, 1) @ weights).swapaxes(0, 1)
    tiling = graph.geometry.tilings.get(link.name)
    return tiling.laid_out(patches, places) if tiling else patches[:, 0]


def fields_in_pixels(
    graph: Graph, rows: Mapping[str, np.ndarray], layer: str, place: tuple[int, int] | None
) -> np.ndarray:
    """Return what each neuron of one place predicts for the input, through all levels between.

    ``rows`` has each link's W as it is stored.
    """
    links = links_down(graph, layer)
    if not links:
        raise InputError(f"{layer!r} predicts no input, so it has no receptive fields.")
    geometry = graph.geometry
    sides = geometry.grids[layer][:2] if links[0].fields else (1, 1)
    place = (sides[0] // 2, sides[1] // 2) if place is None else place
    if np.shape(place) != (2,) or not all(
        n in range(side) for n, side in zip(place, sides, strict=True)
    ):
        raise InputError(f"place is {place!r}; give a row and a column within {sides}.")
    places = np.array([place[0] * sides[1] + place[1]], int)
    features, _ = geometry.widths(links[0])
    each_alone = np.eye(features)[:, None]
    below = _predicted(graph, links[0], rows[links[0].name], places, each_alone)
    for link in links[1:]:
        activity = below.reshape(len(below), geometry.places(link), -1)
        places = np.flatnonzero(activity.any(axis=(0, 2)))
        below = _predicted(graph, link, rows[link.name], places, activity[:, places])
    part = graph.inputs[links[-1].predicts]
    if part.filter and not part.filter._TAKES_RAW_VALUES:  # On and off channels become a contrast.
        fields = part.filter._meaning(below).reshape(-1, *part._values)
    else:
        fields = below.reshape(-1, *part._neurons)
    if not (links[0].fields and fields.any()):
        return fields
    # Crop the pictures to the pixels that the place reaches.
    down, across = np.nonzero(fields.reshape(*fields.shape[:3], -1).any(axis=(0, 3)))
    return fields[:, down.min() : down.max() + 1, across.min() : across.max() + 1]
