"""The model file: an ``.npz`` archive of plain arrays, with its settings as JSON in ``meta``."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spncn_brian import __version__
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike, read_arrays, reading, write_arrays

FORMAT = 2
KIND = "a model file of spncn_brian"


def write_model(path: PathLike, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write a model file; an earlier one stays whole if this fails."""
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"Cannot write {path}; name a file in a folder that exists.")
    text = json.dumps({"format": FORMAT, "written_by": __version__, **meta})
    write_arrays(path, {"meta": np.frombuffer(text.encode(), np.uint8), **arrays})


def read_model(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The settings and the arrays of a model file."""
    arrays = read_arrays(path, KIND)
    if "meta" not in arrays:
        raise InputError(f"{path} is not {KIND}; give a file that model.save wrote.")
    with reading(path, KIND):
        meta = json.loads(arrays.pop("meta").tobytes())
        if meta["format"] > FORMAT:
            raise InputError(
                f"{path} has format {meta['format']}, and this version of spncn_brian reads up "
                f"to format {FORMAT}; upgrade the package."
            )
    return meta, arrays


def section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names begin with ``prefix/``, without it."""
    start = f"{prefix}/"
    return {name[len(start) :]: a for name, a in arrays.items() if name.startswith(start)}


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The inverse of `section`."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}
