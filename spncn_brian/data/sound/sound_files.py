"""A WAV file, or a folder of them, as a data set of trials."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from spncn_brian.data.dataset import Dataset, assemble_trials, shuffled, tail_size
from spncn_brian.data.folders import as_labels, contents_of, has_mostly, parts_and_classes
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.sound.cochleagrams import BANDS, FRAME, HIGHEST, LOWEST, Sound, cochleagram
from spncn_brian.data.sound.wav import read_wav
from spncn_brian.errors import InputError
from spncn_brian.language.values import number

#: A filter at half the sample rate would fold back on itself.
_SHARE_OF_RATE = 0.475
#: FSDD's takes below these numbers are its official test part, and our validation part.
_TEST_TAKES, _VALIDATION_TAKES = 5, 10


def contains_sound(path: Path) -> bool:
    """Whether a path is a WAV file, or a folder that has mostly those."""
    return has_mostly(path, ".wav") if path.is_dir() else path.suffix.lower() == ".wav"


def name_fields(file: str) -> list[str]:
    """The words of a file's name, as in ``7_jackson_32.wav``."""
    return re.split(r"[_\- ]+", PurePosixPath(file).stem)


def field_of_names(files: Sequence[str], place: int) -> list[str]:
    """One word of each name, counted from 1, or from the end if it is negative."""
    fields = list(map(name_fields, files))
    for file, words in zip(files, fields, strict=True):
        if not 0 < abs(place) <= len(words):
            raise InputError(f"The name {file} has no word {place}; give 1 to {len(words)}.")
    return [words[place - 1 if place > 0 else place] for words in fields]


def _highest(rates: dict[str, int], options: ReadOptions) -> float:
    slowest = min(rates, key=rates.__getitem__)
    most = _SHARE_OF_RATE * rates[slowest]
    if options.highest_frequency is None:
        highest = min(HIGHEST, most)
        options.guesses.append(
            f"The {BANDS} bands reach from {LOWEST:g} to {highest:g} Hz; highest_frequency "
            "overrules that."
        )
        return highest
    highest = float(number("highest_frequency", options.highest_frequency, "Hz", positive=True))
    if not 2 * LOWEST <= highest <= most:
        raise InputError(
            f"highest_frequency is {highest:g} Hz, and {slowest} has {rates[slowest]} samples a "
            f"second; give {2 * LOWEST:g} to {most:g} Hz."
        )
    return highest


def _sounds(path: Path, options: ReadOptions) -> list[Sound]:
    """Each file is read twice, as the bands depend on the lowest rate of all."""
    contents = contents_of(path, ".wav")
    if not contents:
        raise InputError(f"{path} has no WAV files; give a folder that has some.")
    highest = _highest(
        {name: read_wav(name, read())[0] for name, read in contents.items()}, options
    )
    sounds = []
    for name, read in contents.items():
        rate, values = read_wav(name, raw := read())
        sounds.append(Sound(cochleagram(values, rate, highest), highest, name, raw))
    return sounds


def _labels(
    files: list[str], folders: np.ndarray | None, options: ReadOptions
) -> np.ndarray | None:
    label = options.label
    if label == "none":
        return None
    if label is None and folders is not None:
        return folders
    if label is None:
        words = field_of_names(files, 1)
        if 1 < len(set(words)) <= len(words) / 2:
            options.guesses.append(
                "The labels are the first word of each file's name; --label 2 takes the second, "
                "and --label none leaves them out."
            )
            return as_labels(words)
        return None
    place = {"first": 1, "last": -1}.get(label, int(label) if label.isdecimal() else None)
    if place is None:
        raise InputError(
            f"label is {label!r}; for sound, give the number of a word in the files' names, first, "
            "last or none."
        )
    if (labels := as_labels(field_of_names(files, place))) is None:
        raise InputError(
            f"All files have the same word {label} in their names; give another label."
        )
    return labels


def _with_conditions(data: Dataset) -> Dataset:
    for sounds, labels in ((data.x_train, data.y_train), (data.x_test, data.y_test)):
        for sound, label in zip(sounds, () if labels is None else labels.tolist(), strict=False):
            sound.condition = label
    return data


def _in_pieces(sound: Sound, seconds: float, options: ReadOptions) -> Dataset:
    """One long sound as consecutive trials, of which the last fifth is the test part."""
    levels, frames = sound.inputs.values, max(1, round(seconds / FRAME))
    highest = float(sound.frequencies[-1])
    pieces = np.array(
        [
            Sound(levels[first : first + frames], highest, sound.file, sound._digest)
            for first in range(0, len(levels), frames)
        ]
    )
    options.guesses.append(
        f"The sound is cut into trials of {1000 * frames * FRAME:g} ms; stimulus overrules that."
    )
    train, test = np.split(pieces, [max(1, len(pieces) * 4 // 5)])
    return Dataset(
        sound.file, train, None, test, None, tail_size(len(train)), guesses=tuple(options.guesses)
    )


def sound_dataset(path: Path, seconds: float, seed: int, options: ReadOptions) -> Dataset:
    """A trial for each file of a folder; or for each piece of so many seconds of one file."""
    options.tell_unused(path.name, ("highest_frequency",))
    sounds = _sounds(path, options)
    files = [sound.file for sound in sounds]
    parts, folders = parts_and_classes(files)
    labels = _labels(files, folders, options)
    if len(sounds) == 1:
        return _in_pieces(sounds[0], seconds, options)
    options.targets = options.targets or "classes"
    return _with_conditions(
        assemble_trials(path.name, np.array(sounds), labels, parts, seed, options)
    )


def spoken_digits(name: str, path: Path) -> Dataset:
    """The Free Spoken Digit Dataset, whose files are named ``digit_speaker_take.wav``."""
    sounds = np.array(_sounds(path, ReadOptions()))
    sounds = sounds[shuffled(len(sounds), 0)]
    files = [sound.file for sound in sounds]
    digits, takes = (as_labels(field_of_names(files, place)) for place in (1, 3))
    if digits is None or takes is None or takes.dtype.kind != "i":
        raise InputError(f"The files in {path} are not named as FSDD's are; give it with --data.")
    part = np.digitize(takes, [_TEST_TAKES, _VALIDATION_TAKES])
    test, validation, rest = (np.flatnonzero(part == number) for number in range(3))
    train = np.append(rest, validation)
    parts = sounds[train], digits[train], sounds[test], digits[test]
    return _with_conditions(Dataset(name, *parts, len(validation)))
