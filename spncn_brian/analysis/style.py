"""Colours that colour-blind readers can tell apart, and axes to draw on."""

from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's palette. Beyond its length, markers tell classes apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "o^sDvP*X"


def colour(index: int) -> str:
    """The colour of the series with this number."""
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    """A marker that, with its colour, is the series' own."""
    return _MARKERS[index // len(_COLOURS) % len(_MARKERS)]


def new_axes(rows: int = 1, columns: int = 1, **options: Any) -> Any:
    """The axes of a new figure."""
    # Importing pyplot chooses a display, which callers who bring their own axes do not need.
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, layout="constrained", **options)[1]


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    return new_axes() if ax is None else ax


def literal(label: object) -> str:
    """A user's label as text that matplotlib does not take for mathematics."""
    return str(label).replace("$", r"\$")


def legend_beside(ax: Axes, lines: Any, **options: Any) -> None:
    """A legend of all these lines, though matplotlib leaves out labels that begin with "_"."""
    blank = [""] * len(lines)
    legend = ax.legend(lines, blank, loc="upper left", bbox_to_anchor=(1, 1), **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())
