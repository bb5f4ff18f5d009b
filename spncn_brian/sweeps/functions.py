"""Sweeps a user's own function, with a folder for each point and a table of the results."""

import functools
import inspect
import json
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike, reading, write_text
from spncn_brian.language.values import Settings, plain, unit_name
from spncn_brian.studies.folder import locked
from spncn_brian.studies.results_table import write_table
from spncn_brian.sweeps import calls
from spncn_brian.sweeps.grid import Grid, chosen_seeds, combinations, folder_name
from spncn_brian.sweeps.parcel import Parcel, pack
from spncn_brian.sweeps.workers import Point, Results, Workers

#: This file marks the folder of one version of a function, and has the digests of what it uses.
_VERSION = "function.json"


def _seeds(
    function: Callable[..., Any],
    keys: Iterable[str],
    settings: Settings,
    seeds: Iterable[int] | None,
) -> tuple[list[int], bool]:
    """Check that the function takes its arguments. Return the seeds, and whether it takes one."""
    signature = inspect.signature(function)
    parameters = signature.parameters
    takes_any = any(found.kind is found.VAR_KEYWORD for found in parameters.values())
    takes_seed = seeds is not None or "seed" in parameters or "seed" in settings or takes_any
    names = dict.fromkeys([*keys, *settings])
    if takes_seed:
        names["seed"] = None
    try:
        signature.bind(**names)
    except TypeError as error:
        raise InputError(
            f"The function takes {signature}, but the sweep gives it ({', '.join(map(str, names))}"
            f"): {error}. Make its arguments match the grid's keys, the settings and seed."
        ) from None
    default = parameters["seed"].default if "seed" in parameters else None
    return chosen_seeds(seeds, settings, default if isinstance(default, int) else 1), takes_seed


def _cell(value: Any) -> Any:
    """Return a value of the grid as the table shows it: a number in SI units, or else text."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        return np.asarray(value).item()
    if value is None or isinstance(value, numbers.Real | str):
        return value
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", str(value))


def _label(value: Any) -> str:
    return str(plain(value) if isinstance(value, Quantity) else _cell(value))


def _version_folder(out: Path, name: str, parcel: Parcel) -> Path:
    """Make the folder for this version of the function. Those of other versions are kept."""
    folder = out / f"{re.sub(r'[^A-Za-z0-9_]', '', name)}-{parcel.digest[:10]}"
    if (folder / _VERSION).exists():
        return folder
    earlier = sorted(out.glob(f"*/{_VERSION}"), key=lambda path: path.stat().st_mtime)
    if earlier:
        with reading(earlier[-1], "the record of a function"):
            before = json.loads(earlier[-1].read_text("utf-8"))
        changed = [key for key, now in parcel.names.items() if before.get(key, now) != now]
        what = ", ".join(changed) or "The function, a setting or a setting of Brian2"
        note(
            f"{what} changed since the last sweep, so all points are run anew. The earlier results "
            f"stay in {earlier[-1].parent}."
        )
    folder.mkdir(exist_ok=True)
    write_text(folder / _VERSION, json.dumps(parcel.names, indent=2) + "\n")
    return folder


def _table(
    arguments: Mapping[Path, Settings], results: Mapping[Path, Results], out: Path
) -> pd.DataFrame:
    """Make a row for each point. A point that failed has NaN for each result."""
    rows = []
    units: dict[str, str] = {}
    for folder, given in arguments.items():
        row = {key: _cell(value) for key, value in given.items()}
        units |= {key: unit_name(v.dim) for key, v in given.items() if isinstance(v, Quantity)}
        found = results.get(folder, {"values": {}, "units": {}})
        # A result never takes the place of an argument of the same name.
        renamed = {key: f"result.{key}" for key in (*given, "folder")}
        row |= {renamed.get(key, key): value for key, value in found["values"].items()}
        units |= {renamed.get(key, key): unit for key, unit in found["units"].items()}
        rows.append(row)
    table = pd.DataFrame(rows)
    table["folder"] = [folder.relative_to(out).as_posix() for folder in arguments]
    table.attrs["units"] = units
    return table


def sweep_function(
    function: Callable[..., Any],
    settings: Settings,
    out: PathLike,
    seeds: Iterable[int] | None,
    grid: Grid,
    workers: Workers,
) -> pd.DataFrame:
    """Call a function at each point that has no results from this version of it."""
    out, variants = Path(out).expanduser().absolute(), combinations(grid, settings)
    if "folder" in grid:
        raise InputError("The table has a column 'folder' of its own; rename that key of the grid.")
    seeds, takes_seed = _seeds(function, grid, settings, seeds)
    fixed = {key: value for key, value in settings.items() if key not in (*grid, "seed")}
    parcel = pack(
        (functools.partial(function, **fixed), calls.BrianSettings.current()),
        strings=[v for values in variants for v in values.values() if isinstance(v, str)],
    )
    if (out / "results.csv").exists() and not any(out.glob(f"*/{_VERSION}")):
        raise InputError(
            f"{out} has a results.csv that no sweep of a function wrote; choose another out."
        )
    with locked(out):
        version = _version_folder(out, getattr(function, "__name__", "function"), parcel)
        points, arguments = {}, {}
        for values in variants:
            variant = "_".join(f"{key}={_label(value)}" for key, value in values.items())
            if not all(isinstance(value, numbers.Real) for value in values.values()):
                variant += f"-{pack(values).digest[:10]}"  # Two values may have the same text.
            for seed in seeds:
                folder = version / folder_name(variant, seed)
                arguments[folder] = values | {"seed": seed}
                given = arguments[folder] if takes_seed else values
                points[folder] = Point(folder, (pack(given), seed))
        finished = {f: calls.stored_results(f) for f in points if (f / calls.RESULTS).exists()}
        work = functools.partial(calls.call, parcel)
        results, failures = workers.run(work, list(points.values()), finished)
        table = _table(arguments, results, out)
        for folder in (version, out):
            write_table(folder / "results.csv", table)
            write_text(folder / "units.json", json.dumps(table.attrs["units"], indent=2) + "\n")
    table.attrs["failures"] = failures
    return table
