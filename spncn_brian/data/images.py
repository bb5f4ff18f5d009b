"""A folder of pictures, with a subfolder for each class."""

import warnings
from collections import Counter
from pathlib import Path
from typing import IO

import numpy as np
from PIL import Image, ImageOps

from spncn_brian.data.dataset import Part
from spncn_brian.errors import InputError, SpncnWarning
from spncn_brian.files import require_memory

LONGEST_SIDE = 64


def grey(file: Path | IO[bytes]) -> Image.Image | None:
    """A picture upright, in 8-bit grey and no larger than the limit; None if it is not one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            # Pillow would hand some other formats to outside programs.
            with Image.open(
                file, formats=("PNG", "JPEG", "BMP", "GIF", "TIFF", "PPM", "WEBP")
            ) as opened:
                image = ImageOps.exif_transpose(opened) or opened
                if image.mode.startswith("I"):
                    image = Image.fromarray(
                        np.clip(np.asarray(image) / 257, 0, 255).round().astype("u1")
                    )
                if image.mode == "F":
                    image = Image.fromarray(
                        np.asarray(image) * (255 if np.asarray(image).max() <= 1 else 1)
                    )
                if image.has_transparency_data:
                    image = Image.alpha_composite(
                        Image.new("RGBA", image.size, "white"), image.convert("RGBA")
                    )
                image = image.convert("L")
    except Exception:  # Pillow's decoders raise many kinds
        return None
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE), Image.Resampling.LANCZOS)
    return image


def _is_visible(path: Path) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in path.parts)


def _pictures(folder: Path) -> tuple[list[Image.Image], list[str]]:
    """The pictures of a folder, and the subfolder of each; "" for those that are in none."""
    files = sorted(
        p for p in folder.rglob("*") if p.is_file() and _is_visible(p.relative_to(folder))
    )
    require_memory(3 * len(files) * LONGEST_SIDE**2, f"Reading {folder}", "use fewer pictures")
    read = {path.relative_to(folder): grey(path) for path in files}
    in_classes = any(image and len(path.parts) > 1 for path, image in read.items())
    kept = {p: image for p, image in read.items() if image and (len(p.parts) > 1) == in_classes}
    if not kept:
        raise InputError(f"{folder} has no pictures; give it a subfolder of them for each class.")
    if stray := [str(path) for path in read if path not in kept]:
        warnings.warn(
            f"Passed over {len(stray)} file(s) in {folder} that are not pictures of a class, such "
            f"as {stray[0]}.",
            SpncnWarning,
            stacklevel=2,
        )
    return list(kept.values()), [path.parts[0] if in_classes else "" for path in kept]


def read_images(folder: Path, label: str | None) -> tuple[Part, Part | None]:
    """The pictures, brought to their commonest size. Subfolders train and test are the parts."""
    inside = {path.name.lower(): path for path in folder.iterdir() if path.is_dir()}
    halves = [
        next((inside[n] for n in (name, f"{name}ing") if n in inside), None)
        for name in ("train", "test")
    ]
    read = [_pictures(half) for half in halves if half] if all(halves) else [_pictures(folder)]
    size = Counter(image.size for image in read[0][0]).most_common(1)[0][0]
    parts: list[Part] = []
    for images, names in read:
        x = np.array([np.asarray(image.resize(size, Image.Resampling.LANCZOS)) for image in images])
        parts.append((x, np.array(names) if any(names) and label != "none" else None))
    return parts[0], parts[1] if len(parts) > 1 else None
