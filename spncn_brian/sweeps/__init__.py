"""Runs a function or a study for many seeds and a grid of settings, on Dask."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike
from spncn_brian.language.values import Settings, flag, table
from spncn_brian.sweeps.grid import Grid
from spncn_brian.sweeps.workers import Workers

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    config: Callable[..., Any] | PathLike,
    settings: Settings | None = None,
    *,
    out: PathLike,
    seeds: Iterable[int] | None = None,
    grid: Grid | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Run a function, a preset or a config at each point of a grid, in parallel.

    A point that has finished before is not run again, and one that fails stops no other.

    Parameters
    ----------
    config : function, str or Path
        A function gets the grid's keys and ``seed`` as keyword arguments, and returns a dict of
        numbers and arrays. A preset, a TOML file or a study's Python file is run as
        ``spncn sweep`` runs it.
    settings : dict, optional
        Arguments of the function, or changes to the config, that are the same at every point.
    out : str or Path
        The folder that gets ``results.csv``, and a folder for each point.
    seeds : list of int, optional
    grid : dict, optional
        A list of values for each key. Every combination is run with every seed.
    workers : int, optional
        The number of local processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the same files.
    progress : bool
        Whether a progress bar is shown.

    Returns
    -------
    pandas.DataFrame
        What ``results.csv`` holds. For a function, that is a row for each point and seed, with a
        column for each key and each number that was returned. Values with units are in the SI
        units that ``attrs["units"]`` names. For a config, it is a row for each point, seed and
        metric. ``attrs["failures"]`` says why any point failed.
    """
    # Each worker imports this package, and needs neither pandas nor the presets for a function.
    from spncn_brian.sweeps.configs import sweep_config
    from spncn_brian.sweeps.functions import sweep_function

    settings = table("settings", settings or {})
    pool = Workers(workers, scheduler, progress=flag("progress", progress))
    if callable(config):
        results = sweep_function(config, settings, out, seeds, grid or {}, pool)
    elif isinstance(config, str | os.PathLike):
        results = sweep_config(config, settings, out, seeds, grid or {}, pool)
    else:
        raise InputError(
            f"sweep takes a function, a preset or a TOML file, not a {type(config).__name__}; "
            "write a function that builds the model and returns its measures, as in "
            "def point(gain, seed): ...; return {'rate': rate}"
        )
    points_by_reason: dict[str, list[str]] = {}
    for point, reason in results.attrs["failures"].items():
        points_by_reason.setdefault(reason, []).append(point)
    for reason, (first, *others) in points_by_reason.items():
        more = f" and {len(others)} more" if others else ""
        note(f"{first}{more} failed: {reason}")
    return results
