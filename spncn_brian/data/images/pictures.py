"""Reads a folder of pictures, with a subfolder for each class, or a stack in one file."""

import itertools
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from PIL import Image, ImageOps, ImageSequence
from PIL.TiffImagePlugin import BITSPERSAMPLE, PHOTOMETRIC_INTERPRETATION

from spncn_brian.data.dataset import DataParts
from spncn_brian.data.folders import PART_NAMES, is_hidden
from spncn_brian.data.options import ReadOptions
from spncn_brian.errors import InputError, TooLarge, note
from spncn_brian.machine import require_memory

LONGEST_SIDE = 64
#: The upper byte of 16 bits stays below this if a camera fills 14 bits or fewer.
_DIM = 64
# Pillow would hand some other formats to outside programs.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "PPM", "WEBP")


class PictureForm(NamedTuple):
    """The largest size at which pictures are kept, and whether they keep their colour."""

    longest_side: int = LONGEST_SIDE
    colour: bool = False


SMALL_AND_GREY = PictureForm()


class _Levels(NamedTuple):
    """The range of the grey levels in a page of more than 8 bits."""

    low: float
    high: float
    are_integers: bool


class _Picture(NamedTuple):
    """One page, in grey or colour with 8 bits, or in grey as floats."""

    image: Image.Image
    #: None for a page of 8 bits.
    levels: _Levels | None
    #: Whether it has colour of 16 bits, of which Pillow reads the upper 8.
    is_truncated: bool = False


def _convert(page: Image.Image, form: PictureForm) -> _Picture:
    """Turn a page upright, lay it on white, and bring it to the form's size and colour."""
    image, levels = ImageOps.exif_transpose(page) or page, None
    if image.mode.startswith(("I", "F")):
        values = np.asarray(image).astype(np.float32)
        # Pillow inverts a TIFF page in which 0 is white only if it has up to 8 bits.
        tags = getattr(page, "tag_v2", {})
        if tags.get(PHOTOMETRIC_INTERPRETATION) == 0:
            values = (1 if image.mode == "F" else 2 ** tags[BITSPERSAMPLE][0] - 1) - values
        levels = _Levels(float(values.min()), float(values.max()), image.mode != "F")
        image = Image.fromarray(values)
    else:
        if image.has_transparency_data:
            white = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(white, image.convert("RGBA"))
        image = image.convert("RGB" if form.colour else "L")
        if form.colour and not np.ptp(np.asarray(image), axis=2).any():
            image = image.getchannel(0)
    image.thumbnail((form.longest_side,) * 2, Image.Resampling.LANCZOS)
    return _Picture(image, levels)


def read_pages(file: Path | IO[bytes], form: PictureForm = SMALL_AND_GREY) -> list[_Picture]:
    """Read and convert each page of a picture. Return no pages if the file is not a picture."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(file, formats=_FORMATS) as opened:
                is_truncated = opened.mode in ("RGB", "RGBA") and ";16" in str(opened.tile)
                # A camera's JPEG file may hold previews, which are no further samples.
                count = 1 if opened.format == "MPO" else getattr(opened, "n_frames", 1)
                if count > 1:
                    side = min(form.longest_side, max(opened.size))
                    require_memory(8 * count * side**2, f"Reading {file}", "split it")
                pages = itertools.islice(ImageSequence.Iterator(opened), count)
                read = [_convert(page, form) for page in pages]
    except TooLarge:
        raise
    except Exception:  # Pillow's decoders raise many kinds
        return []
    return [picture._replace(is_truncated=is_truncated) for picture in read]


def _natural_order(path: Path) -> list[int | str]:
    """Return a sort key that puts frame2 before frame10."""
    pieces = re.split(r"(\d+)", path.as_posix())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _visible(folder: Path, pattern: str) -> list[Path]:
    paths = (path.relative_to(folder) for path in folder.glob(pattern))
    return sorted(path for path in paths if not is_hidden(path))


def _read_pictures(
    source: Path, in_order: bool, form: PictureForm
) -> tuple[list[_Picture], list[str]]:
    """Read the pictures of a folder or a file. Return each one's subfolder too, or ""."""
    folder = source if source.is_dir() else source.parent
    files = _visible(folder, "**/*") if source.is_dir() else [Path(source.name)]
    files = [path for path in files if (folder / path).is_file()]
    files.sort(key=_natural_order if in_order else None)
    read, pixels = {}, 0
    for done, path in enumerate(files, 1):
        read[path] = read_pages(folder / path, form)
        pixels += sum(page.image.width * page.image.height for page in read[path])
        if done.bit_count() == 1:  # Estimate the whole size after 1, 2, 4, ... files.
            size = (16 if form.colour else 6) * pixels * len(files) / done
            require_memory(size, f"Reading {source}", "use fewer or smaller pictures")
    in_classes = any(found and len(path.parts) > 1 for path, found in read.items())
    kept = {p: found for p, found in read.items() if found and (len(p.parts) > 1) == in_classes}
    if not kept:
        raise InputError(f"{source} has no pictures; give a subfolder of them for each class.")
    if stray := [str(path) for path in read if path not in kept]:
        note(
            f"Passed over {len(stray)} file(s) in {folder} that are not pictures of a class, such "
            f"as {stray[0]}."
        )
    for path, found in kept.items():
        if not all(np.isfinite(page.levels or 0).all() for page in found):
            raise InputError(f"{folder / path} has pixels that are not numbers; fill them in.")
    names = [path.parts[0] if in_classes else "" for path, found in kept.items() for _ in found]
    return [page for found in kept.values() for page in found], names


def _grey_range(name: str, pictures: list[_Picture]) -> tuple[float, float]:
    """Choose the values that stand for black and white in all pictures of more than 8 bits."""
    peaks = [np.max(np.asarray(picture.image)) for picture in pictures if picture.is_truncated]
    if peaks and max(peaks) < _DIM:
        raise InputError(
            f"The colour pictures of {name} fill too few of their 16 bits, and only the upper 8 "
            "can be read; save them as grey, or as colour with 8 bits."
        )
    ranges = [picture.levels for picture in pictures if picture.levels]
    if not ranges:
        return 0, 255
    low, high = min(0, *(r.low for r in ranges)), max(r.high for r in ranges)
    if low == 0 and all(r.are_integers for r in ranges):  # A camera fills only some of the bits.
        high = 2 ** max(8, int(high).bit_length()) - 1
    elif low == 0 and 0.5 < high <= 1:
        high = 1
    if (low, high) not in ((0, 255), (0, 65535), (0, 1)):
        note(f"The grey levels of {name} from {low:g} to {high:g} were brought to 0-255.")
    return low, high if high > low else low + 1


def _part_folders(folder: Path) -> dict[str, Path]:
    """Find the folder of each part. Without a folder for training, all pictures are one part."""
    inside = [folder / path for path in _visible(folder, "*") if (folder / path).is_dir()]
    named = {
        part: path
        for part, names in PART_NAMES.items()
        for path in inside
        if path.name.lower() in names
    }
    # Among many classes, "train" is a vehicle.
    if "train" in named and (len(named) > 1 or len(inside) == 1):
        if others := [path.name for path in inside if path not in named.values()]:
            note(f"Passed over {', '.join(others)} in {folder}, as it is split into parts.")
        return named
    # Unpacking an archive often leaves one folder around everything.
    if len(inside) == 1 and any((inside[0] / path).is_dir() for path in _visible(inside[0], "*")):
        return _part_folders(inside[0])
    return {"train": folder}


def _pixels(image: Image.Image, low: float, high: float) -> np.ndarray:
    """Return a picture as bytes. One of floats is scaled from ``low`` and ``high``."""
    values = np.asarray(image)
    if image.mode != "F":
        return values
    return np.clip((values - low) * (255 / (high - low)), 0, 255).round().astype(np.uint8)


def pictures_in(source: Path, form: PictureForm) -> list[np.ndarray]:
    """Read the pictures of a folder or a file as bytes, each at its own size."""
    pictures, _ = _read_pictures(source, in_order=False, form=form)
    limits = _grey_range(source.name, pictures)
    return [_pixels(picture.image, *limits) for picture in pictures]


def read_images(
    source: Path, options: ReadOptions, in_order: bool = False, form: PictureForm = SMALL_AND_GREY
) -> DataParts:
    """Read pictures as bytes at their commonest size; ``in_order`` sorts numbered files."""
    options.warn_unused_label("the classes of pictures are their subfolders")
    sources = _part_folders(source) if source.is_dir() else {"train": source}
    read = {part: _read_pictures(path, in_order, form) for part, path in sources.items()}
    size = Counter(picture.image.size for picture in read["train"][0]).most_common(1)[0][0]
    everything = [picture for pictures, _ in read.values() for picture in pictures]
    limits = _grey_range(source.name, everything)
    in_colour = any(picture.image.mode == "RGB" for picture in everything)

    def pixels(picture: _Picture) -> np.ndarray:
        values = _pixels(picture.image.resize(size, Image.Resampling.LANCZOS), *limits)
        return np.dstack([values] * 3) if in_colour and values.ndim == 2 else values

    parts = DataParts()
    for part, (pictures, names) in read.items():
        labels = np.array(names) if any(names) and options.label != "none" else None
        parts[part] = np.array(list(map(pixels, pictures))), labels
    return parts
