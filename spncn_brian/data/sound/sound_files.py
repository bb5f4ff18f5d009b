"""Reads a WAV file, or a folder of them, as a data set of trials."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from spncn_brian.data.dataset import DataParts, Dataset, assemble_trials, from_parts, shuffled_order
from spncn_brian.data.folders import as_labels, contents_of, has_mostly, parts_and_classes
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.sound.cochleagrams import BANDS, FRAME, HIGHEST, LOWEST, Sound, cochleagram
from spncn_brian.data.sound.wav import read_wav
from spncn_brian.errors import InputError
from spncn_brian.language.values import number

#: The highest centre of a band, as a share of the sample rate. At a half, its filter would alias.
_SHARE_OF_RATE = 0.475
#: FSDD's takes below these numbers are its official test part, and our validation part.
_TEST_TAKES, _VALIDATION_TAKES = 5, 10


def contains_sound(path: Path) -> bool:
    """Return whether a path is a WAV file, or a folder that has mostly WAV files."""
    return has_mostly(path, ".wav") if path.is_dir() else path.suffix.lower() == ".wav"


def field_of_names(files: Sequence[str], place: int) -> list[str]:
    """Take one word from each name such as ``7_jackson_32.wav``: 1 is the first, -1 the last."""
    found = []
    for file in files:
        words = re.split(r"[_\- ]+", PurePosixPath(file).stem)
        if not 0 < abs(place) <= len(words):
            raise InputError(f"The name {file} has no word {place}; give 1 to {len(words)}.")
        found.append(words[place - 1 if place > 0 else place])
    return found


def _highest_frequency(rates: dict[str, int], options: ReadOptions) -> float:
    """Choose the centre of the highest band, which the lowest sample rate limits."""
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
    """Read all sounds. Each file is read twice, as the bands depend on the lowest sample rate."""
    contents = contents_of(path, ".wav")
    if not contents:
        raise InputError(f"{path} has no WAV files; give a folder that has some.")
    rates = {name: read_wav(name, read())[0] for name, read in contents.items()}
    highest = _highest_frequency(rates, options)
    sounds = []
    for name, read in contents.items():
        raw = read()
        rate, values = read_wav(name, raw)
        sounds.append(Sound(cochleagram(values, rate, highest), highest, name, raw))
    return sounds


def _labels(
    files: list[str], folders: np.ndarray | None, options: ReadOptions
) -> np.ndarray | None:
    """Take the labels from the subfolders, or from a word of the files' names."""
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
    """Give each sound its label as its condition."""
    for sounds, labels in ((data.x_train, data.y_train), (data.x_test, data.y_test)):
        if labels is not None:
            for sound, label in zip(sounds, labels.tolist(), strict=True):
                sound.condition = label
    return data


def _in_pieces(sound: Sound, seconds: float, options: ReadOptions) -> Dataset:
    """Cut one long sound into consecutive trials, of which the last fifth is the test part."""
    levels, frames = sound.inputs.values, max(1, round(seconds / FRAME))
    highest = float(sound.frequencies[-1])
    cuts = np.split(levels, range(frames, len(levels), frames))
    pieces = np.array([Sound(cut, highest, sound.file, sound._digest) for cut in cuts])
    options.guesses.append(
        f"The sound is cut into trials of {1000 * frames * FRAME:g} ms; stimulus overrules that."
    )
    train, test = np.split(pieces, [max(1, len(pieces) * 4 // 5)])
    data = from_parts(sound.file, {"train": (train, None), "test": (test, None)})
    return dataclasses.replace(data, guesses=tuple(options.guesses))


def sound_dataset(path: Path, seconds: float, seed: int, options: ReadOptions) -> Dataset:
    """Make a trial of each file in a folder, or of each piece ``seconds`` long of one file."""
    options.warn_unused(path.name, ("highest_frequency",))
    sounds = _sounds(path, options)
    files = [sound.file for sound in sounds]
    parts, folders = parts_and_classes(files)
    labels = _labels(files, folders, options)
    if len(sounds) == 1:
        return _in_pieces(sounds[0], seconds, options)
    options.targets = options.targets or "classes"
    data = assemble_trials(path.name, np.array(sounds), labels, parts, seed, options)
    return _with_conditions(data)


def spoken_digits(name: str, path: Path) -> Dataset:
    """Read the Free Spoken Digit Dataset, whose files are named ``digit_speaker_take.wav``."""
    sounds = np.array(_sounds(path, ReadOptions()))
    sounds = sounds[shuffled_order(len(sounds), 0)]
    files = [sound.file for sound in sounds]
    digits, takes = (as_labels(field_of_names(files, place)) for place in (1, 3))
    if digits is None or takes is None or takes.dtype.kind != "i":
        raise InputError(f"The files in {path} are not named as FSDD's are; give it with --data.")
    index, parts = np.digitize(takes, [_TEST_TAKES, _VALIDATION_TAKES]), DataParts()
    for place, part in enumerate(("test", "validation", "train")):
        parts[part] = sounds[index == place], digits[index == place]
    return _with_conditions(from_parts(name, parts))
