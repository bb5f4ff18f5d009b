"""Turns what users give to a plot or a measure into arrays, or says what to give instead."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spncn_brian.errors import InputError
from spncn_brian.language.values import choice, whole_number


def numbers(values: Any, dimensions: Sequence[int], remedy: str) -> np.ndarray:
    """Convert values to an array of floats, and refuse other numbers of ``dimensions``."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(remedy) from None
    if array.ndim not in dimensions:
        raise InputError(remedy)
    return array


def paired(first: Any, second: Any, names: str) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays that have one entry each for the same samples."""
    remedy = f"The {names} must be two flat arrays of one length; give one of each for each sample."
    for values in (first, second):
        if not isinstance(values, Sequence | np.ndarray | pd.Series | pd.Index):
            raise InputError(remedy)
        if isinstance(values, str) or any(map(np.ndim, values)):
            raise InputError(remedy)
    if len(first) != len(second):
        raise InputError(remedy)
    return np.asarray(first), np.asarray(second)


def layer_codes(codes: Any, layer: int | str | None) -> np.ndarray:
    """Return one layer's (samples, neurons) codes from the result of ``encode``.

    The layer is a name, or a number counted from 1; by default it is the top one.
    """
    if isinstance(codes, list | tuple) and codes and np.ndim(codes[0]) == 2:
        codes = {f"layer{number}": rows for number, rows in enumerate(codes, 1)}
    if isinstance(codes, Mapping) and codes:
        names = list(codes)
        if not isinstance(layer, str):
            number = len(names) if layer is None else whole_number("layer", layer)
            if number > len(names):
                raise InputError(
                    f"layer is {layer}, and the codes have {len(names)}; give one of those."
                )
            layer = names[number - 1]
        codes = codes[choice("layer", layer, names)]
    elif layer is not None:
        raise InputError("These are the codes of one layer; leave layer out.")
    remedy = "The codes must be (samples, neurons) rates; give what model.encode returns."
    return numbers(codes, [2], remedy)


def table_from(function: str, table: object, columns: Sequence[str] = ()) -> pd.DataFrame:
    """Check that a table could be the data frame that ``function`` returns, and return it."""
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError(f"This needs the table that {function} returns; call that first.")
    return table
