"""Chooses the reader for a name or a path."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spncn_brian.data import arrays
from spncn_brian.data.containers import HDF5_SUFFIXES
from spncn_brian.data.dataset import DataParts, Dataset, assemble, flat_samples, with_channels_last
from spncn_brian.data.datasets.published import LOADERS
from spncn_brian.data.folders import is_archive
from spncn_brian.data.guesses.units import in_seconds
from spncn_brian.data.images.pictures import LONGEST_SIDE, SMALL_AND_GREY, PictureForm, read_images
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.sound.sound_files import contains_sound, sound_dataset
from spncn_brian.data.spike_samples import spike_dataset
from spncn_brian.data.spikes.spike_files import contains_spikes, read_spikes
from spncn_brian.data.table_samples import read_table
from spncn_brian.data.unread import refuse_unread_kind
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.files import PathLike, as_path, existing
from spncn_brian.language.values import QuantityLike

_IDX_NAME = re.compile(r"[-.]idx\d?([-.]|$)|ubyte", re.I)
_ARRAY_READERS: dict[str, Callable[[Path, str | None], DataParts]] = {
    ".npz": arrays.read_npz,
    ".npy": arrays.read_npy,
    ".mat": arrays.read_mat,
    **dict.fromkeys(HDF5_SUFFIXES, arrays.read_hdf5),
}
_TABLE_OPTIONS = ("ignore", "keep", "missing")
_STACKS = (".tif", ".tiff", ".gif")


def is_picture_source(source: PathLike) -> bool:
    """Return whether a source is a folder or a stack, and so may contain pictures."""
    path = Path(source).expanduser()
    return source not in LOADERS and (path.is_dir() or path.suffix.lower() in _STACKS)


def _read_parts(
    path: Path, options: ReadOptions, in_order: bool = False, form: PictureForm = SMALL_AND_GREY
) -> DataParts | None:
    """Read pictures or arrays. Return None if the file is to be read as a table."""
    if path.is_dir():
        idx = [p for p in sorted(path.glob("*images*")) if p.is_file() and _IDX_NAME.search(p.name)]
        if idx:
            return arrays.read_idx(next((p for p in idx if "train" in p.name), idx[0]), options)
        return read_images(path, options, in_order, form)
    suffix = path.suffix.lower()
    if suffix in _ARRAY_READERS:
        return _ARRAY_READERS[suffix](path, options.label)
    if suffix in _STACKS:
        return read_images(path, options, form=form)
    refuse_unread_kind(path)
    if is_archive(path):
        raise InputError(f"{path.name} is an archive; unpack it, and give what is inside.")
    if _IDX_NAME.search(path.name) and not {".csv", ".tsv", ".txt"} & set(path.suffixes):
        return arrays.read_idx(path, options)
    return None


def load(
    source: PathLike,
    *,
    label: str | int | None = None,
    seed: int = 0,
    colour: bool = False,
    longest_side: int = LONGEST_SIDE,
    time_unit: QuantityLike | None = None,
    stimulus: QuantityLike = "200 ms",
    targets: str | None = None,
    categories: bool = False,
    ignore: str | Sequence[str] = (),
    keep: str | Sequence[str] = (),
    missing: str | None = None,
    intervals: str | None = None,
    numbering: str | None = None,
    unobserved: str | None = None,
    highest_frequency: QuantityLike | None = None,
) -> Dataset:
    """Read a data set.

    Parameters
    ----------
    source : str or Path
        One of ``digits``, ``mnist``, ``fashion-mnist``, ``notmnist``, ``stanford-ocr``,
        ``caltech101``, ``n-mnist`` and ``fsdd``; or the path of a table, a file of arrays, a folder
        or a TIFF stack of pictures, a WAV file or a folder of them, or spikes as `Spikes.load`
        reads them.
    label : str or int, optional
        The column or array of labels: its name, ``"first"``, ``"last"``, its number counted from
        1, or ``"none"``. For sound, it is a word of the files' names.
    seed : int
        Fixes the order of your own samples, and their test part if they have none.
    colour : bool
        Keep the colour of picture files, and put the channels of all pictures last, as a sheet
        takes them.
    longest_side : int
        Picture files that are larger are brought down to this many pixels.
    time_unit : str, optional
        The unit of a text file's spike times. Giving it says that the file lists spikes.
    stimulus : str
        The length of the samples into which one sound, or spikes with no trials, are cut.
    targets : {"classes", "values"}, optional
        What the labels are. By default they are values if they are too varied for classes.
    categories : bool
        Keep a table's columns of words, with a number for each word.
    ignore, keep : str or list of str
        Columns of a table to leave out, and those to keep though they seem to number its rows.
    missing : {"refuse", "drop", "mask"}, optional
        What to do with a table's rows that lack a number or a label; by default they are refused.
        With ``"mask"``, the samples are a masked array.
    intervals, numbering, unobserved : str, optional
        As for `Spikes.load`.
    highest_frequency : Quantity, optional
        The centre of a cochleagram's highest band; by default 8 kHz, or what the files can hold.
    """
    options = ReadOptions.of(locals())
    return read_dataset(source, options, seed, PictureForm(longest_side, colour), stimulus)


def read_dataset(
    source: PathLike,
    options: ReadOptions,
    seed: int,
    form: PictureForm,
    stimulus: QuantityLike = "200 ms",
) -> Dataset:
    """Read the data set of a name or a path. `load` describes the arguments."""
    if isinstance(source, str) and source in LOADERS:
        if options.targets == "values":
            note(f"{source} has classes, so targets is not used.")
        if options.label is not None or seed:
            note(f"{source} has fixed labels and parts, so label and split_seed are not used.")
        options.warn_unused(source, ())
        return LOADERS[source](source)
    path = as_path("source", source)
    if not path.exists():
        raise InputError(
            f"There is no file or folder {str(source)!r}; check the path, or for a data set by "
            f"name, {suggestion(source, LOADERS)}"
        )
    if not isinstance(form.longest_side, int) or form.longest_side < 1:
        raise InputError(f"longest_side is {form.longest_side!r}; give a whole number of pixels.")
    if contains_sound(path):
        return sound_dataset(path, in_seconds(stimulus, "stimulus") or 0, seed, options)
    if contains_spikes(path, options):
        file = read_spikes(path, options)
        return spike_dataset(path.name, file, in_seconds(stimulus, "stimulus") or 0, seed, options)
    parts = _read_parts(path, options, form=form)
    options.warn_unused(path.name, () if parts else _TABLE_OPTIONS)
    if parts:
        parts = with_channels_last(parts) if form.colour else parts
        return assemble(path.name, parts, seed, options)
    table = read_table(path, options)
    dataset = assemble(path.name, {"train": (table.x, table.y)}, seed, options)
    return dataclasses.replace(dataset, categories=table.categories, _time_column=table.time_column)


def read_sequence(path: Path, options: ReadOptions | None = None) -> np.ndarray:
    """Read the samples of a file or folder in their own order, as the frames of a stream."""
    path = existing(path)
    options = dataclasses.replace(options or ReadOptions(), label="none")
    if options.missing == "mask":
        raise InputError("A stream's forecasts cannot be scored on masks; set missing='drop'.")
    if contains_sound(path):
        raise InputError(f"{path.name} is sound, which is read as trials; leave --stream out.")
    parts = _read_parts(path, options, in_order=True)
    options.warn_unused(path.name, () if parts else (*_TABLE_OPTIONS, "time_column"))
    parts = parts or {"train": (read_table(path, options, in_order=True).x, None)}
    frames = parts.pop("train")[0]
    if parts:
        note(f"The stream is the training part of {path.name}; its other parts are not used.")
    return flat_samples(path.name, frames).reshape(frames.shape)
