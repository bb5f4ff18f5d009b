"""Draws a diagram of a circuit."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from brian2 import ms
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle

from spncn_brian.analysis.style import axes_or_new, colour, styled
from spncn_brian.errors import InputError
from spncn_brian.model.circuit import Circuit
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.ordinary.subgroups import owner_of

_LINES: dict[str, tuple[str, Any]] = {
    "prediction": (colour(0), "-"),
    "error": (colour(1), "--"),
    "projection": (colour(2), "-"),
    "reads": ("0.5", ":"),
}
#: The size of a box, in units of the distance between two rows.
_WIDTH, _HEIGHT = 0.6, 0.3


class _Arrow(NamedTuple):
    start: str
    end: str
    kind: str
    label: str = ""


def _group_of(graph: Graph, end: str) -> str:
    """Return the group whose box stands for a projection's source or target.

    Synapses belong to their target's box, and error neurons to that of the group they predict.
    """
    name = owner_of(end)
    if name in graph.projections:
        return _group_of(graph, graph.projections[name].to)
    return name if name in graph.groups else graph.links[name.rpartition("_")[0]].predicts


def _arrows(graph: Graph) -> Iterator[_Arrow]:
    for link in graph.links.values():
        delays = ", ".join(f"{delay / ms:g}" for delay in link.delay)
        yield _Arrow(link.upper, link.predicts, "prediction", delays and f"{delays} ms")
        if link.feedback:
            yield _Arrow(link.predicts, link.upper, "error")
    for projection in graph.projections.values():
        start, end = _group_of(graph, projection.source), _group_of(graph, projection.to)
        yield _Arrow(start, end, "projection", "learns" if projection.learned else "")
    readers = [(name, getattr(part, "neuron", None)) for name, part in graph.groups.items()]
    readers += [(_group_of(graph, name), part) for name, part in graph.projections.items()]
    readers += [(link.upper, link.rule) for link in graph.links.values()]
    for name, part in readers:
        reads = getattr(part, "reads", None) or {}
        for owner in dict.fromkeys(variable.partition(".")[0] for variable in reads.values()):
            if owner in graph.groups:
                yield _Arrow(owner, name, "reads")


def _places(graph: Graph, arrows: list[_Arrow]) -> dict[str, np.ndarray]:
    """Place the inputs at the bottom, and each other group a row above its nearest neighbour."""
    heights = dict.fromkeys(graph.inputs, 0)
    pairs = [pair for start, end, *_ in arrows for pair in ((start, end), (end, start))]
    while left := [name for name in graph.groups if name not in heights]:
        reached = {b: heights[a] + 1 for a, b in pairs if a in heights and b in left}
        heights |= reached or {left[0]: 1 if graph.inputs else 0}
    rows = defaultdict(list)
    for name in graph.groups:
        rows[heights[name]].append(name)
    places, floor = {}, 0
    for _, names in sorted(rows.items()):
        # A long row goes in a zigzag, so that arrows within it pass no box.
        levels = 2 if len(names) > 2 and names[0] not in graph.inputs else 1
        for column, name in enumerate(names):
            across = (column - (len(names) - 1) / 2) * (1.2 if levels == 1 else 0.8)
            places[name] = np.array([across, floor + column % levels])
        floor += levels
    return places


@styled
def diagram(model: Circuit, *, ax: Axes | None = None) -> Axes:
    """Draw a circuit's groups as boxes, and its predictions, errors and projections as arrows.

    The inputs are grey. Labels give a link's delays, and mark the projections that learn.
    """
    if not isinstance(model, Circuit):
        raise InputError("diagram draws a model; give a Circuit, an SpNCN or from_brian(network).")
    ax, graph = axes_or_new(ax), model._simulation.graph
    arrows = list(_arrows(graph))
    places, boxes = _places(graph, arrows), {}
    for name, place in places.items():
        shape = graph.geometry.shapes.get(name) or (graph.groups[name].size,)
        (x, y), fill = place, "0.9" if name in graph.inputs else "white"
        corner = x - _WIDTH / 2, y - _HEIGHT / 2
        boxes[name] = ax.add_patch(
            Rectangle(corner, _WIDTH, _HEIGHT, fc=fill, ec="black", zorder=2)
        )
        ax.text(x, y, f"{name}\n{' x '.join(map(str, shape))}", size=7, ha="center", va="center")
    drawn: Counter[tuple[str, str]] = Counter()
    for start, end, kind, label in arrows:
        # Each further arrow between two boxes bends more, to the right of its way.
        drawn[start, end] += 1
        first, last, bend = places[start], places[end], 0.3 * drawn[start, end] - 0.1
        if start == end:
            first, last = (first + np.array([x, _HEIGHT / 2]) for x in (-0.1, -_WIDTH / 2))
            bend = 0.5 + drawn[start, end]
        shade, dashes = _LINES[kind]
        arrow = FancyArrowPatch(
            tuple(first),
            tuple(last),
            patchA=None if start == end else boxes[start],
            patchB=None if start == end else boxes[end],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=8,
            color=shade,
            linestyle=dashes,
        )
        ax.add_patch(arrow)
        x, y = (first + last) / 2 + bend / 2 * (last - first)[::-1] * (1, -1)
        behind = {"fc": "white", "ec": "none", "pad": 0.5}
        ax.text(x, y, label, color=shade, size="x-small", ha="center", va="center", bbox=behind)
    low, high = np.min(list(places.values()), axis=0), np.max(list(places.values()), axis=0)
    ax.set(xlim=(low[0] - 0.8, high[0] + 0.8), ylim=(low[1] - 0.3, high[1] + 0.4), aspect="equal")
    ax.set_axis_off()
    kinds = dict.fromkeys(arrow.kind for arrow in arrows)
    lines = [Line2D([], [], color=_LINES[k][0], linestyle=_LINES[k][1], label=k) for k in kinds]
    ax.legend(handles=lines, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
