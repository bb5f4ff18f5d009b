"""Configs: presets, TOML files, and changes to them, checked and made complete."""

import contextlib
import copy
import dataclasses
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from spncn_brian import presets
from spncn_brian.backends import BACKENDS
from spncn_brian.data.published import LOADERS
from spncn_brian.errors import InputError, suggestion
from spncn_brian.experiments.result import flattened
from spncn_brian.files import PathLike, decode, read_bytes
from spncn_brian.network.design import BY_LAYER, Design, as_design
from spncn_brian.network.feedforward import Teaching
from spncn_brian.network.heads import Heads
from spncn_brian.network.values import choice, flag, number, plain, table, whole

Config = dict[str, Any]

FORMAT = 1


def _fields(options: Any, *left_out: str) -> dict[str, Any]:
    return {f.name: f.default for f in dataclasses.fields(options) if f.name not in left_out}


_COMMON = {
    "format": FORMAT,
    "experiment": "classification",
    "seed": 1,
    "backend": "fast",
    "dtype": "float32",
    "control": False,
    "calibrate": False,
    "checkpoint_seconds": 20.0,
}
_CAPS = {"train": None, "test": None}
_DATA = {"source": "digits", **_CAPS, "label": None, "split_seed": 0, "score": "test"}
_HEADS = _fields(Heads, "classes", "contexts")
#: The tables that each experiment has besides [model], with their defaults.
SECTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "classification": {
        "data": _DATA,
        "readout": {"C": 0.02, "tune": False, "each_layer": False, "raw": False},
    },
    "feedforward": {"data": _DATA, "teaching": _fields(Teaching, "classes")},
    "backprop": {
        "data": _DATA,
        "backprop": {"epochs": 30, "learning_rate": 0.001, "penalty": 1e-4},
    },
    "continual": {
        "data": _DATA,
        "continual": {"classes_per_task": 2, "buffer": 0, "replays": 1.0, "context": False},
        "heads": _HEADS,
    },
    "xo": {"data": {"train": 20, "test": None}, "xo": {"test_stimulus": "100 ms"}, "heads": _HEADS},
    "chasing": {
        "data": {"source": "bouncing-balls", "train": 1000, "test": 1000},
        "balls": {"radius": 2.0, "speed": 0.945},
    },
}


def _merged(base: Config, changes: Mapping[str, Any]) -> Config:
    merged = dict(base)
    for key, value in changes.items():
        old = base.get(key)
        # A neuron or a rule of another kind has none of the old one's settings.
        whole_new = isinstance(value, Mapping) and {"kind", "equations", "on_pre"} & set(value)
        both_tables = isinstance(value, Mapping) and isinstance(old, dict) and not whole_new
        merged[key] = _merged(old or {}, value) if both_tables else value
    return merged


class _AnyDepth(list[Any]):
    """A preset's values by layer. They are cut, or the last is repeated, to fit ``hidden``."""


def _preset(name: str) -> Config:
    config = tomllib.loads(presets.text(name))
    model = config.get("model", {})
    model |= {key: _AnyDepth(model[key]) for key in BY_LAYER if isinstance(model.get(key), list)}
    return config


def _fitted(model: Config) -> Config:
    depth = len(model["hidden"]) if isinstance(model["hidden"], list | tuple) else 1
    return {
        key: (value + value[-1:] * depth)[:depth] if isinstance(value, _AnyDepth) else value
        for key, value in model.items()
    }


def _parsed(path: Path) -> Config:
    text = decode(read_bytes(path, growth=20), path.name).translate({0xA0: " ", 0x200B: None})
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'put text and quantities in straight quotes, as in dt = "0.1 ms"'
        if "\\" in str(error) or "hex" in str(error):
            hint = "put a Windows path in 'single quotes'"
        raise InputError(f"{path.name} is not valid TOML: {error}; {hint}.") from None


def read_config(source: PathLike) -> Config:
    """A preset or a TOML file, on top of the preset that it names in ``based_on``."""
    if isinstance(source, str) and source in presets.names():
        config = _preset(source)
    else:
        path = Path(source).expanduser()
        path = path / "config.toml" if path.is_dir() else path
        if not path.exists():
            raise InputError(
                f"{str(source)!r} is neither a file nor a preset; "
                f"{suggestion(source, presets.names())}"
            )
        if not (config := _parsed(path)):
            raise InputError(f"{path.name} has no settings; 'spncn show digits' prints some.")
        data = table("data", config.get("data", {}))
        if isinstance(name := data.get("source"), str) and name not in (*LOADERS, "bouncing-balls"):
            config["data"]["source"] = str(path.parent / Path(name).expanduser())
    if "based_on" in config:
        config = _merged(
            read_config(choice("based_on", config.pop("based_on"), presets.names())), config
        )
    return config


def preset_settings(name: str, settings: Mapping[str, Any]) -> Config:
    """A preset's ``[model]`` with some of its settings replaced."""
    return _fitted(read_config(name)["model"] | dict(settings))


def _like(name: str, value: Any, default: Any) -> Any:
    """A value of the same kind as its default."""
    if isinstance(default, bool):
        return flag(name, value)
    if name in ("data.train", "data.test"):
        return None if value is None else whole(name, value)
    if isinstance(default, int):
        return whole(name, value, least=0)
    if isinstance(default, float):
        return number(name, value, least=0, positive=name.endswith((".C", "learning_rate")))
    if isinstance(default, str) and re.match(r"\d", default):
        return plain(number(name, value, default.split()[1], positive=True))
    return value if value is None else str(value)


def completed(config: Mapping[str, Any]) -> Config:
    """A config with every setting checked and spelled out, but for those that follow the data."""
    if whole("format", config.get("format", FORMAT)) > FORMAT:
        raise InputError(
            f"The config has format {config['format']}, and this version of spncn_brian reads up "
            f"to format {FORMAT}; upgrade the package."
        )
    sections = SECTIONS[
        choice("experiment", config.get("experiment", "classification"), list(SECTIONS))
    ]
    given = _COMMON | table("The config", config, [*_COMMON, *sections, "model"])
    result: Config = {key: given[key] for key in _COMMON}
    whole("seed", result["seed"], least=0)
    choice("backend", result["backend"], BACKENDS)
    choice("dtype", result["dtype"], ("float32", "float64"))
    flag("control", result["control"])
    number("checkpoint_seconds", result["checkpoint_seconds"], least=0)
    if result["calibrate"] is not False:
        result["calibrate"] = _like("calibrate", result["calibrate"], "3 Hz")
    for name, defaults in sections.items():
        values = defaults | table(name, given.get(name, {}), defaults)
        result[name] = {k: _like(f"{name}.{k}", v, defaults[k]) for k, v in values.items()}
    data = result["data"]
    choice("data.score", data.get("score", "test"), ("test", "validation"))
    if data.get("source", "digits") not in (*LOADERS, "bouncing-balls"):
        data["source"] = str(Path(data["source"]).expanduser().absolute())
    model = _fitted({"hidden": [1000], **table("model", given.get("model", {})), "inputs": 1})
    result["model"] = {k: v for k, v in as_design(model).settings().items() if k != "inputs"}
    return plain(result)


def _full_key(key: str, complete: Config) -> list[str]:
    """The path of a setting, from any end of it that only one setting has."""
    sections = SECTIONS[complete["experiment"]]
    model = {f.name: None for f in dataclasses.fields(Design) if f.name != "inputs"}
    parts = {
        name: one[0] if isinstance(one, list) else one
        for name, one in complete["model"].items()
        if name in ("neuron", "rule", "homeostasis")
    }
    if isinstance(parts["rule"], dict) and parts["rule"]["kind"] == "STLRA":
        parts["rule"] = parts["rule"] | {"alpha_halving": None}
    known = {name for name, _ in flattened(_COMMON | sections | {"model": model})}
    known |= {name for name, _ in flattened({"model": parts})} | {"model", *sections}
    matches = [key] if key in known else sorted(name for name in known if name.endswith(f".{key}"))
    if len(matches) > 1:
        raise InputError(f"{key!r} could be {' or '.join(matches)}; give the whole key.")
    if matches:
        return matches[0].split(".")
    if re.match(r"(model\.)?(neuron|rule|homeostasis)\.", key):
        return ["model", *key.removeprefix("model.").split(".")]
    short = sorted(known if "." in key else {name.rpartition(".")[2] for name in known})
    raise InputError(f"There is no setting {key!r}; {suggestion(key, short)}")


def _assign(target: Any, path: list[str], value: Any) -> None:
    if isinstance(target, list):  # one table for each layer
        for item in target:
            _assign(item, path, value)
    elif len(path) == 1:
        target[path[0]] = value
    else:
        if not isinstance(target.get(path[0]), dict | list):
            target[path[0]] = {}
        _assign(target[path[0]], path[1:], value)


def changed(config: Config, changes: Mapping[str, Any]) -> Config:
    """A config with some settings replaced. A key may be the end of one, as in ``alpha``."""
    config = copy.deepcopy(config)
    complete = completed(config)
    for key, value in changes.items():
        path = _full_key(key, complete)
        if (
            path[0] == "model"
            and len(path) > 2
            and not isinstance(config.get("model", {}).get(path[1]), dict | _AnyDepth)
        ):
            config.setdefault("model", {})[path[1]] = copy.deepcopy(complete["model"][path[1]])
        _assign(config, path, plain(value))
        if len(path) < 3 and path[-1] in ("hidden", "neuron", "rule", "experiment", "model"):
            # These decide which other keys there are. Until all changes are in, they may clash.
            with contextlib.suppress(InputError):
                complete = completed(config)
    return config


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is TOML, and otherwise the text itself."""
    try:
        spelled = text.lower() if text in ("True", "False") else text
        return tomllib.loads(f"value = {spelled}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def to_toml(config: Config) -> str:
    """A complete config as the text of its file."""
    return tomli_w.dumps(config, multiline_strings=True)


def differences(old: Config, new: Config) -> list[str]:
    """Each setting that differs, with both values."""
    before, after = dict(flattened(old)), dict(flattened(new))
    keys = [key for key in before | after if before.get(key) != after.get(key)]
    keys = [key for key in keys if key != "checkpoint_seconds"]
    return [
        f"{key} was {before.get(key, 'unset')} and is {after.get(key, 'unset')}" for key in keys
    ]
