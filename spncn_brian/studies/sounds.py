"""Turns the cochleagrams of a data set of sounds into trials for a network."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

import spncn_brian as sp
from spncn_brian.data import Dataset
from spncn_brian.data.sound.cochleagrams import BANDS, DECIBELS, FRAME
from spncn_brian.data.sound.contrast import means_in_parts, recent_contrast, without_quiet_ends
from spncn_brian.data.sound.sound_files import field_of_names
from spncn_brian.studies.settings import Count, Duration, NonNegative, Positive

__all__ = ["BANDS", "DECIBELS", "FRAME", "Hearing", "means_in_parts", "without_each_speaker"]


@dataclass(frozen=True)
class Hearing:
    """The input: the contrast of the last few frames of a cochleagram, in on and off channels."""

    #: The frames of sound that are presented together.
    frames: Count = 5
    #: The time from one frame of sound to the next.
    frame: Duration = "20 ms"
    #: How far from their mean a level must be to give `max_rate`.
    contrast_db: Positive = 25.0
    #: The ends of a sound are cut off while they are this far below its peak.
    quiet_db: NonNegative = 30.0

    def levels(self, sound: sp.Trial) -> np.ndarray:
        """Return a sound's cochleagram, without its quiet ends."""
        return without_quiet_ends(sound.inputs.values, self.quiet_db)

    def contrast(self, sound: sp.Trial) -> np.ndarray:
        """Return the input's values for a sound, with a row for each ``frame``."""
        stride = round(float(self.frame) / FRAME)
        if not np.isclose(stride * FRAME, float(self.frame)):
            raise sp.InputError(f"sound.frame must be a multiple of {1000 * FRAME:g} ms.")
        return recent_contrast(self.levels(sound), self.frames, stride, self.contrast_db)

    def trials(self, sounds: Iterable[sp.Trial]) -> list[sp.Trial]:
        """Return a trial for each sound."""
        return [sp.Trial(sp.Frames(self.contrast(sound), self.frame)) for sound in sounds]


def without_each_speaker(data: Dataset, word: int | None) -> Iterator[Dataset]:
    """Yield a data set for each speaker, which tests that speaker and trains on the others.

    ``word`` is the place of the speaker in the files' names.
    """
    if word is None or data.y_train is None or data.y_test is None:
        return
    trained = np.array(field_of_names([sound.file for sound in data.x_train], word))
    tested = np.array(field_of_names([sound.file for sound in data.x_test], word))
    if not 2 <= len(set(trained)) <= len(trained) / 2:
        raise sp.InputError(
            f"The word {word} of the files' names does not tell speakers apart; give speaker "
            "another number, or false."
        )
    for speaker in np.unique(tested):
        others, own = trained != speaker, tested == speaker
        yield data._with_parts(
            data.x_train[others], data.y_train[others], data.x_test[own], data.y_test[own]
        )
