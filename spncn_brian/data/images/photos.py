"""Small squares cut at random from photographs."""

from pathlib import Path

import numpy as np

from spncn_brian.data.images.pictures import PictureForm, pictures_in
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike, existing
from spncn_brian.machine import require_memory

#: The name of scikit-learn's two photographs, as a source of data.
BUNDLED = "photos"
# A camera's full size shows mostly blur and noise in a few pixels.
_LONGEST_SIDE = 640
#: The mean step from pixel to pixel below which a patch is flat, as those of the sky are.
_FLAT = 0.015


def _photographs(source: PathLike) -> list[np.ndarray]:
    if source == BUNDLED:
        from sklearn.datasets import images

        files = sorted(Path(images.__path__[0]).glob("*.jpg"))
    else:
        files = [existing(source)]
    form = PictureForm(_LONGEST_SIDE)
    return [picture / 255 for file in files for picture in pictures_in(file, form)]


def _textured_corners(photo: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Return the top left corners of the patches that are not flat; of all, if all are flat."""
    steps = np.hypot(*np.gradient(photo)) if min(photo.shape) > 1 else photo
    for axis, side in enumerate(sides):
        steps = np.lib.stride_tricks.sliding_window_view(steps, side, axis).mean(axis=-1)
    return np.argwhere((steps > _FLAT) | (steps.max() <= _FLAT))


def photo_patches(
    count: int, shape: int | tuple[int, int] = 12, source: PathLike = BUNDLED, seed: int = 0
) -> np.ndarray:
    """Cut patches from grey photographs, as (count, rows, columns) values from 0 to 1.

    Patches that are nearly flat are passed over.

    Parameters
    ----------
    count : int
    shape : int or (int, int)
        The rows and columns of a patch.
    source : str or Path
        A picture, or a folder of them; by default the two that come with scikit-learn. Larger ones
        are first brought down to 640 pixels a side.
    seed : int
        Fixes which patches are cut.
    """
    sides = (shape, shape) if isinstance(shape, int) else tuple(shape)
    if count < 0 or len(sides) != 2 or min(sides) < 1:
        raise InputError(f"Cannot cut {count} patches of {shape}; give a count and two sides.")
    require_memory(4 * count * sides[0] * sides[1], f"Cutting {count} patches", "ask for fewer")
    photos = [p for p in _photographs(source) if np.all(np.greater_equal(p.shape, sides))]
    if not photos:
        raise InputError(f"{source} has no picture of {sides[0]} x {sides[1]} pixels or more.")
    # With a row of draws for each patch, a longer series begins with the shorter one.
    draws = np.random.RandomState(seed % 2**32).random_sample((count, 2))
    patches, chosen = np.empty((count, *sides), np.float32), (draws[:, 0] * len(photos)).astype(int)
    for number, photo in enumerate(photos):
        windows = np.lib.stride_tricks.sliding_window_view(photo, sides)
        corners = _textured_corners(photo, sides)
        corners = corners[(draws[chosen == number, 1] * len(corners)).astype(int)]
        patches[chosen == number] = windows[tuple(corners.T)]
    return patches
