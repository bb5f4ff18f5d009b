"""A folder of pictures, with a subfolder for each class, or a stack of them in one file."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from PIL import Image, ImageOps, ImageSequence
from PIL.TiffImagePlugin import BITSPERSAMPLE, PHOTOMETRIC_INTERPRETATION

from spncn_brian.data.dataset import Parts
from spncn_brian.data.folders import PART_NAMES, is_hidden
from spncn_brian.errors import InputError, TooLarge, note
from spncn_brian.machine import require_memory

LONGEST_SIDE = 64
#: The upper byte of 16 bits stays below this if a camera fills 14 bits or fewer.
_DIM = 64
# Pillow would hand some other formats to outside programs.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "PPM", "WEBP")


class PictureForm(NamedTuple):
    """What is kept of pictures."""

    longest_side: int = LONGEST_SIDE
    colour: bool = False


SMALL_AND_GREY = PictureForm()


class _Picture(NamedTuple):
    """One page, in grey or colour with 8 bits, or in grey as floats."""

    image: Image.Image
    #: For a page of more than 8 bits: its least and greatest value, and whether they are counts.
    depth: tuple[float, float, bool] | None
    #: Whether it has colour of 16 bits, of which Pillow reads the upper 8.
    is_cut: bool = False


def _in_form(page: Image.Image, form: PictureForm) -> _Picture:
    image, depth = ImageOps.exif_transpose(page) or page, None
    if image.mode.startswith(("I", "F")):
        values = np.asarray(image).astype(np.float32)
        # Pillow turns a TIFF page in which 0 is white round only if it has up to 8 bits.
        tags = getattr(page, "tag_v2", {})
        if tags.get(PHOTOMETRIC_INTERPRETATION) == 0:
            values = (1 if image.mode == "F" else 2 ** tags[BITSPERSAMPLE][0] - 1) - values
        depth = float(values.min()), float(values.max()), image.mode != "F"
        image = Image.fromarray(values)
    else:
        if image.has_transparency_data:
            white = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(white, image.convert("RGBA"))
        image = image.convert("RGB" if form.colour else "L")
        if form.colour and not np.ptp(np.asarray(image), axis=2).any():
            image = image.getchannel(0)
    image.thumbnail((form.longest_side,) * 2, Image.Resampling.LANCZOS)
    return _Picture(image, depth)


def pages(file: Path | IO[bytes], form: PictureForm = SMALL_AND_GREY) -> list[_Picture]:
    """Each page of a picture, upright and in the form; none if it is no picture."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(file, formats=_FORMATS) as opened:
                is_cut = opened.mode in ("RGB", "RGBA") and ";16" in str(opened.tile)
                # A camera's JPEG file may hold previews, which are no further samples.
                count = 1 if opened.format == "MPO" else getattr(opened, "n_frames", 1)
                if count > 1:
                    side = min(form.longest_side, max(opened.size))
                    require_memory(8 * count * side**2, f"Reading {file}", "split it")
                read = [
                    _in_form(ImageSequence.Iterator(opened)[page], form) for page in range(count)
                ]
    except TooLarge:
        raise
    except Exception:  # Pillow's decoders raise many kinds
        return []
    return [picture._replace(is_cut=is_cut) for picture in read]


def _by_number(path: Path) -> list[int | str]:
    """What sorts frame2 before frame10."""
    pieces = re.split(r"(\d+)", path.as_posix())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _visible(folder: Path, pattern: str) -> list[Path]:
    paths = (path.relative_to(folder) for path in folder.glob(pattern))
    return sorted(path for path in paths if not is_hidden(path))


def _pictures(source: Path, in_order: bool, form: PictureForm) -> tuple[list[_Picture], list[str]]:
    """The pictures of a folder or a file, and the subfolder of each; "" if they are in none."""
    folder = source if source.is_dir() else source.parent
    files = _visible(folder, "**/*") if source.is_dir() else [Path(source.name)]
    files = sorted(
        (p for p in files if (folder / p).is_file()), key=_by_number if in_order else None
    )
    read, pixels = {}, 0
    for done, path in enumerate(files, 1):
        read[path] = pages(folder / path, form)
        pixels += sum(page.image.width * page.image.height for page in read[path])
        if done & (done - 1) == 0:  # The first few tell how large all will be.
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
        if not all(np.isfinite(page.depth or 0).all() for page in found):
            raise InputError(f"{folder / path} has pixels that are not numbers; fill them in.")
    names = [path.parts[0] if in_classes else "" for path, found in kept.items() for _ in found]
    return [page for found in kept.values() for page in found], names


def _deep_range(name: str, pictures: list[_Picture]) -> tuple[float, float]:
    """The values that stand for black and white in all pictures of more than 8 bits."""
    cut = [np.max(np.asarray(picture.image)) for picture in pictures if picture.is_cut]
    if cut and max(cut) < _DIM:
        raise InputError(
            f"The colour pictures of {name} fill too few of their 16 bits, and only the upper 8 "
            "can be read; save them as grey, or as colour with 8 bits."
        )
    if not (depths := [picture.depth for picture in pictures if picture.depth]):
        return 0, 255
    lows, highs, are_counts = zip(*depths, strict=True)
    low, high = min(0, *lows), max(highs)
    if all(are_counts) and low == 0:  # A camera fills only some of a file's bits.
        high = 2 ** max(8, int(high).bit_length()) - 1
    elif low == 0 and 0.5 < high <= 1:
        high = 1
    if (low, high) not in ((0, 255), (0, 65535), (0, 1)):
        note(f"The grey levels of {name} from {low:g} to {high:g} were brought to 0-255.")
    return low, high if high > low else low + 1


def _part_folders(folder: Path) -> dict[str, Path]:
    """The folder of each part. Without a subfolder for training, all pictures are one part."""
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


def _pixels(image: Image.Image, is_deep: bool, low: float, high: float) -> np.ndarray:
    values = np.asarray(image)
    if not is_deep:
        return values
    return np.clip((values - low) * (255 / (high - low)), 0, 255).round().astype(np.uint8)


def pictures_in(source: Path, form: PictureForm) -> list[np.ndarray]:
    """The pictures of a folder or a file, each at its own size and with 8 bits."""
    pictures = _pictures(source, False, form)[0]
    limits = _deep_range(source.name, pictures)
    return [_pixels(picture.image, bool(picture.depth), *limits) for picture in pictures]


def read_images(
    source: Path, label: str | None, in_order: bool = False, form: PictureForm = SMALL_AND_GREY
) -> Parts:
    """The pictures, at their commonest size and with 8 bits; ``in_order`` of their numbers."""
    if label not in (None, "none"):
        note(f"The label {label!r} is not used: the classes of pictures are their subfolders.")
    sources = _part_folders(source) if source.is_dir() else {"train": source}
    read = {part: _pictures(path, in_order, form) for part, path in sources.items()}
    size = Counter(picture.image.size for picture in read["train"][0]).most_common(1)[0][0]
    everything = [entry for found, _ in read.values() for entry in found]
    limits, in_colour = (
        _deep_range(source.name, everything),
        any(entry.image.mode == "RGB" for entry in everything),
    )

    def pixels(picture: _Picture) -> np.ndarray:
        values = _pixels(
            picture.image.resize(size, Image.Resampling.LANCZOS), bool(picture.depth), *limits
        )
        return np.dstack([values] * 3) if in_colour and values.ndim == 2 else values

    return {
        part: (
            np.array(list(map(pixels, pictures))),
            np.array(names) if any(names) and label != "none" else None,
        )
        for part, (pictures, names) in read.items()
    }
