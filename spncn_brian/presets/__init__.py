"""Provides the shipped configs. Each is a TOML file, whose first line describes it.

A preset has only what differs from the defaults of its study.
"""

from importlib import resources


def names() -> list[str]:
    """Return the names of the presets."""
    files = resources.files(__package__).iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def text(name: str) -> str:
    """Return the text of a preset's file."""
    return (resources.files(__package__) / f"{name}.toml").read_text("utf-8")


def description(name: str) -> str:
    """Return the line that describes a preset."""
    return text(name).partition("\n")[0].lstrip("# ")
