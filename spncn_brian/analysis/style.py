"""One style for all plots, which can go into a paper: its sizes, fonts, colours and files."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from spncn_brian.errors import InputError
from spncn_brian.files import PathLike, atomic

P = ParamSpec("P")
T = TypeVar("T")

#: The usual widths of a journal's figures in inches: 89, 120 and 183 mm.
COLUMN, COLUMN_AND_A_HALF, PAGE = 3.5, 4.72, 7.2
# Okabe and Ito's palette, which colour-blind readers can tell apart, less its pale yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# These are from Paul Tol's muted palette, and bring that to the ten classes of many data sets.
_MORE_COLOURS = ("#882255", "#999933", "#AAAAAA")
_MARKERS = ("o", "^", "s", "D", "v", "P", "*", "X", "<", ">", "p", "d", "1", "+", "x")
_SETTINGS = {
    "figure.figsize": (COLUMN_AND_A_HALF, 3.2),
    "figure.constrained_layout.use": True,
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "savefig.dpi": 300,
    # Text stays text, in TrueType, so that a journal takes it and an editor can change it.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Apply the style of the package's figures in a ``with`` block that draws your own.

    It has 8-point text that stays editable in PDF and SVG, 300 dpi, and colours that colour-blind
    readers can tell apart. Outside the block, your settings of matplotlib are as they were.
    """
    # rc_context would also undo the settings that a notebook makes when pyplot starts.
    usual = {key: rcParams[key] for key in _SETTINGS}  # type: ignore[index]
    rcParams.update(_SETTINGS)  # type: ignore[arg-type]
    try:
        yield
    finally:
        rcParams.update(usual)  # type: ignore[arg-type]


class _StyledFigure(Figure):
    """A figure that is saved in the style, as matplotlib chooses fonts and ticks only then."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with paper_style():
            super().savefig(*arguments, **options)


def write_figure(
    path: PathLike, size: tuple[float, float], draw: Callable[[Figure], object]
) -> None:
    """Draw a figure of exactly this size in inches, in the format that its path names."""
    with paper_style(), atomic(path) as file:
        figure = Figure(figsize=size)
        draw(figure)
        figure.savefig(file, format=Path(path).suffix.removeprefix("."))


def colour(index: int) -> str:
    """Return the colour of the series with this number."""
    return _COLOURS[index % len(_COLOURS)]


def distinct_colours(count: int) -> list[str]:
    """Return a different colour for each of ``count`` classes. More than ten use a colour map."""
    if count <= len(_COLOURS + _MORE_COLOURS):
        return list(_COLOURS + _MORE_COLOURS)[:count]
    ramp = colormaps["turbo"](np.linspace(0, 1, 16))
    shades = LinearSegmentedColormap.from_list("classes", ramp, N=count)
    return [to_hex(shades(index)) for index in range(count)]


def marker(index: int) -> str:
    """Return the marker of the series with this number."""
    return _MARKERS[index % len(_MARKERS)]


def new_axes(rows: int = 1, columns: int = 1, **options: Any) -> Any:
    """Make a figure that is saved in the style, and return its axes."""
    # Importing pyplot chooses a display, which callers who bring their own axes do not need.
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, FigureClass=_StyledFigure, **options)[1]


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax is a {type(ax).__name__}; give one Axes, as from pyplot.subplots().")
    return new_axes() if ax is None else ax


def styled(plot: Callable[P, T]) -> Callable[P, T]:
    """Make a plot use the style, unless the caller gives it axes with a style of their own."""

    @functools.wraps(plot)
    def in_style(*arguments: P.args, **options: P.kwargs) -> T:
        with paper_style() if options.get("ax") is None else nullcontext():
            return plot(*arguments, **options)

    return in_style


def literal(label: object) -> str:
    """Escape a user's label, so that matplotlib does not take it for mathematics."""
    return str(label).replace("$", r"\$")


def legend_beside(ax: Axes, series: Sequence[Artist], **options: Any) -> None:
    """Add a legend beside the axes, for these series and any that had labels before.

    Left to itself, matplotlib would leave out a label that begins with "_".
    """
    earlier = [artist for artist in ax.get_legend_handles_labels()[0] if artist not in series]
    series = [*earlier, *series]
    blank, columns = [""] * len(series), 1 + len(series) // 16
    legend = ax.legend(
        series, blank, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **options
    )
    for text, artist in zip(legend.get_texts(), series, strict=True):
        text.set_text(artist.get_label())
