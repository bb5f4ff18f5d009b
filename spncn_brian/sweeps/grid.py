"""Lists the points of a grid, and names their folders."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from spncn_brian.errors import InputError, note
from spncn_brian.language.values import Settings, table, whole_number

#: The values to try for each key.
Grid: TypeAlias = Mapping[str, Iterable[Any]]


def _listed(name: str, values: Any) -> list[Any]:
    try:
        listed = [] if isinstance(values, str | Mapping) else list(values)
    except TypeError:
        listed = []
    if not listed:
        raise InputError(f"{name} must be a list of values, such as [1, 2], but is {values!r}.")
    return listed


def combinations(grid: Grid, settings: Settings) -> list[dict[str, Any]]:
    """Return every combination of the grid's values. The last key changes fastest."""
    grid = table("grid", grid)
    if "seed" in grid:
        raise InputError("The grid has 'seed', but seeds have their own option; move them there.")
    for key in sorted(settings.keys() & grid.keys()):
        note(f"The setting {key} has no effect, as the sweep gives it values of its own.")
    axes = [_listed(f"The grid's {key!r}", values) for key, values in grid.items()]
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def chosen_seeds(seeds: Iterable[int] | None, settings: Settings, default: int) -> list[int]:
    """Return the seeds that were asked for, or else the one in the settings, or the default."""
    if seeds is None:
        seeds = [settings.get("seed", default)]
    elif "seed" in settings:
        note("The setting seed has no effect, as the sweep gives it values of its own.")
    return [whole_number("seed", seed, least=0) for seed in _listed("seeds", seeds)]


def folder_name(variant: str, seed: int, digits: int = 16) -> str:
    """Name a point's folder after its values, which are given as text such as ``"g=5 eta=2"``.

    A name that does not give the values exactly ends in so many digits of their hash.
    """
    name = re.sub(r"[^A-Za-z0-9_.=-]+", "_", variant)[:60]
    if name != variant or name != name.lower():  # Two variants must never share a folder.
        name += "-" + hashlib.sha256(variant.encode()).hexdigest()[:digits]
    return f"{name}_seed={seed}" if name else f"seed={seed}"
