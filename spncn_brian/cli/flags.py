"""Turns the flags of a command into a config."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from spncn_brian.engine.compiler import NO_COMPILER, find_compiler
from spncn_brian.errors import InputError, note
from spncn_brian.language.values import Settings
from spncn_brian.studies import config_from_data
from spncn_brian.studies.config import Config, changed, completed, parse_value, read_config

_KEYS = {
    "study": "experiment",
    "seed": "seed",
    "backend": "backend",
    "data": "data.source",
    "label": "data.label",
    "time_unit": "data.time_unit",
    "train": "data.train",
    "test": "data.test",
}
_SMALL = {"hidden": 100, "train": 200, "test": 100}


def whole_numbers(flag: str, text: str) -> list[int]:
    """Parse the numbers of a flag such as ``--hidden 3000,1000``."""
    try:
        return [int(part) for part in text.strip("[], ").split(",")]
    except ValueError:
        raise InputError(
            f"{flag} is {text!r}; give whole numbers with commas between them."
        ) from None


def _key_and_value(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{flag} {text!r} needs a key and a value, as in {flag} alpha=0.002.")
    return key.strip(), value.strip()


def _split_at_commas(text: str) -> list[str]:
    """Split a text at the commas that are outside all brackets."""
    items, depth = [""], 0
    for character in text:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def grid_of(flags: Sequence[str]) -> dict[str, list[object]]:
    """Parse the values of each ``--grid KEY=A,B``."""
    grid: dict[str, list[object]] = {}
    for key, values in (_key_and_value("--grid", text) for text in flags):
        grid.setdefault(key, []).extend(map(parse_value, _split_at_commas(values)))
    return grid


def changes_of(flags: Settings) -> dict[str, Any]:
    """Return the settings that the flags change, by their keys in a config."""
    changes = {key: flags[flag] for flag, key in _KEYS.items() if flags.get(flag) is not None}
    if flags.get("hidden") is not None:
        changes["model.hidden"] = whole_numbers("--hidden", flags["hidden"])
    if flags.get("control"):
        changes["control"] = True
    for key, text in (_key_and_value("--set", text) for text in flags["settings"]):
        values = [parse_value(item) for item in _split_at_commas(text)]
        if key in changes:
            note(f"{key} is set twice, and takes the value {text}.")
        is_list = len(values) > 1 and not key.endswith(("source", "label", "time_unit"))
        changes[key] = values if is_list else parse_value(text)
    return changes


def named_or_chosen(
    source: str | None, flags: Settings, stream: bool
) -> tuple[str, Config, list[str]]:
    """Return a run's name, its config, and the reasons for what was chosen from its data."""
    changes = changes_of(flags)
    data = next((v for key, v in changes.items() if key in ("data.source", "source")), None)
    if stream and (source or flags.get("study") or not data):
        raise InputError("--stream chooses the settings for a file; give --data, and no preset.")
    source = source or flags.get("study")
    if source or not data:
        source = source or "digits"
        return Path(source).stem, changed(read_config(source), changes), []
    choose = config_from_data.for_stream if stream else config_from_data.for_samples
    config, reasons = choose(changes, bool(find_compiler()))
    return Path(str(data)).absolute().name.partition(".")[0] or "data", config, reasons


def without_compiler(config: Config, flags: Settings) -> Config:
    """Shrink a config to run on numpy, if it has the default back end and there is no compiler."""
    is_chosen = flags["backend"] or config.get("backend") != "fast"
    is_own = isinstance(config["experiment"], Path)  # A user's study has no known small form.
    if is_chosen or is_own or config["experiment"] == "backprop" or find_compiler():
        return config
    small: dict[str, Any] = {"backend": "numpy"}
    if "model" in config:
        small["model.hidden"] = [min(size, _SMALL["hidden"]) for size in config["model"]["hidden"]]
    for layer in config.get("circuit", {}).get("layers", ()):
        small[f"circuit.{layer['name']}.size"] = min(layer["size"], _SMALL["hidden"])
    for part in ("train", "test"):
        small[f"data.{part}"] = min(config["data"].get(part) or _SMALL[part], _SMALL[part])
    click.echo(NO_COMPILER, err=True)
    click.echo(
        f"Running a small version on numpy, which is far slower: at most {_SMALL['hidden']} units "
        f"a layer and {_SMALL['train']} samples.",
        err=True,
    )
    return completed(changed(config, small))
