"""Refuses the kinds of file that hold no samples we can read, each with its remedy."""

from pathlib import Path

from spncn_brian.errors import InputError

_KINDS = {
    ".wav": ("a sound file", "give it to data.load"),
    ".flac .ogg .mp3 .m4a .aif .aiff": ("a sound file", "save it as WAV"),
    ".png .jpg .jpeg .bmp .webp": ("a single picture", "give a folder of them"),
    ".avi .mp4 .mov .mkv .webm": ("a film", "give a folder of its frames"),
    ".pdf .xls .ods .json": ("a document", "save its table as CSV"),
    ".sqlite .db .parquet .arrow .feather": ("a database", "save its table as CSV"),
    ".pkl .pickle": ("a pickle", "save samples as CSV or .npz, and spikes as NIX or NWB"),
}


def refuse_unread_kind(path: Path) -> None:
    """Refuse a file by its suffix, so that no reader reports it as damaged."""
    for suffixes, (kind, remedy) in _KINDS.items():
        if path.suffix.lower() in suffixes.split() and path.is_file():
            raise InputError(f"{path.name} is {kind}, which is not read; {remedy}.")
