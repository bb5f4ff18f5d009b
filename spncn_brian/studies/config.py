"""Reads presets and TOML files, applies changes to them, and checks them against their study."""

import contextlib
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from spncn_brian import migrations, presets
from spncn_brian.data.text import read_text
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.files import PathLike
from spncn_brian.language.values import Settings, choice, number, plain, table
from spncn_brian.studies import modules
from spncn_brian.studies.network import Chain, Parts, for_any_depth
from spncn_brian.studies.overrides import PARTS, assigned, merged
from spncn_brian.studies.result import flattened
from spncn_brian.studies.settings import BUILT_IN, from_table, paths, to_table

Config: TypeAlias = dict[str, Any]

_NETWORKS = {"model", "circuit"}
#: These decide which other keys exist, or reset them, so they are changed first, in this order.
_STRUCTURE = ("model", "circuit", "hidden", *PARTS, "parameter")


def study_name(config: Settings) -> Any:
    """Return the name of a config's shipped study, or the path of the user's own."""
    return config.get("experiment", "classification")


def _defaults(config: Settings) -> Any:
    """Return the default settings of a config's study."""
    return modules.study(study_name(config)).Settings()


def _with_network(config: Config) -> Config:
    """Add the default network of its study to a config that has none."""
    if config.keys() & _NETWORKS:
        return config
    defaults = vars(_defaults(config))
    if isinstance(defaults.get("circuit"), Parts):
        return config | {"circuit": plain(defaults["circuit"])}
    if isinstance(defaults.get("model"), Chain):
        return config | {"model": for_any_depth(defaults["model"])}
    return config


def _parsed(path: Path) -> Config:
    # Text that is pasted from a web page may have non-breaking and zero-width spaces.
    text = read_text(path).translate({0xA0: " ", 0x200B: None})
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'put text and quantities in straight quotes, as in dt = "0.1 ms"'
        if "\\" in str(error) or "hex" in str(error):
            hint = "put a Windows path in 'single quotes'"
        raise InputError(f"{path.name} is not valid TOML: {error}; {hint}.") from None


def _from_file(source: PathLike) -> Config:
    path = Path(source).expanduser()
    path = path / "config.toml" if path.is_dir() else path
    if not path.exists():
        raise InputError(
            f"{str(source)!r} is neither a file nor a preset; {suggestion(source, presets.names())}"
        )
    stored = _parsed(path)
    if not stored:
        raise InputError(f"{path.name} has no settings; 'spncn show digits' prints some.")
    config = migrations.upgraded_config(stored, path.name)
    name = table("data", config.get("data", {})).get("source")
    if isinstance(name, str) and name not in BUILT_IN:
        config["data"]["source"] = str(path.parent / Path(name).expanduser())
    return config


def read_config(source: PathLike) -> Config:
    """Read a preset, a study's Python file, or a TOML file and the preset in its ``based_on``."""
    if modules.is_python(source):
        return {"experiment": modules.named_by_user(source)}
    if isinstance(source, str) and source in presets.names():
        config = tomllib.loads(presets.text(source))
        if "model" in config:
            config["model"] = for_any_depth(config["model"])
    else:
        config = _from_file(source)
    if "based_on" not in config:
        return config
    base = _with_network(read_config(choice("based_on", config.pop("based_on"), presets.names())))
    if "circuit" in config:
        base.pop("model", None)
    return merged(base, config)


def settings_of(config: Settings) -> Any:
    """Return the ``Settings`` of a config's study, with the config's values."""
    if config.keys() >= _NETWORKS:
        raise InputError("The config has both [model] and [circuit]; take one of them out.")
    own = {key: value for key, value in config.items() if key not in modules.RESERVED}
    return from_table(_defaults(config), own)


def completed(config: Settings) -> Config:
    """Check a config, and add the default of every setting that does not depend on the data."""
    seconds = number("checkpoint_seconds", config.get("checkpoint_seconds", 20.0), least=0)
    complete = {
        "format": migrations.CONFIG.latest,
        "experiment": study_name(config),
        **to_table(settings_of(config), _defaults(config)),
        "checkpoint_seconds": seconds,
    }
    if "circuit" in complete:
        complete.pop("model", None)
    return complete


def _known_keys(config: Config) -> set[str]:
    """Return the dotted path of every setting that a config could have."""
    settings = settings_of(config)
    keys = {"experiment", "checkpoint_seconds", *paths(settings)}
    for name in _NETWORKS & config.keys():
        network = getattr(settings, name)
        if isinstance(network, Chain | Parts):
            keys.update(paths(network._settable(), f"{name}."))
    return keys


def _full_key(key: str, known: set[str]) -> str:
    """Return a setting's dotted path, from any ending of it that no other setting has."""
    # A setting of the model itself takes precedence over one of the same name in its parts.
    for path in (key, f"model.{key}"):
        if path in known:
            return path
    # A flag such as --train also reaches a setting that is in no table.
    section, _, name = key.partition(".")
    if section in ("data", "model") and name in known and "." not in name:
        return name
    matches = sorted(path for path in known if path.endswith(f".{key}"))
    if len(matches) > 1:
        raise InputError(f"{key!r} could be {' or '.join(matches)}; give the whole key.")
    if matches:
        return matches[0]
    # A part may accept keys that have no value yet.
    for path in (key, f"model.{key}", f"circuit.{key}"):
        names = path.split(".")
        is_in_part = len(names) > 2 and (names[0] == "circuit" or names[1] in PARTS)
        if is_in_part and ".".join(names[:2]) in known:
            return path
    choices = known if "." in key else {path.rpartition(".")[2] for path in known}
    raise InputError(f"There is no setting {key!r}; {suggestion(key, sorted(choices))}")


def _rank(key: str) -> int:
    name = key.rpartition(".")[2]
    return _STRUCTURE.index(name) if name in _STRUCTURE else len(_STRUCTURE)


def changed(config: Config, changes: Settings) -> Config:
    """Return a config with some settings replaced. A key may be a path's end, such as ``alpha``."""
    changes = dict(changes)
    if "experiment" in changes:
        config = config | {"experiment": modules.named_by_user(changes.pop("experiment"))}
    config = _with_network(config)
    known = _known_keys(config)
    given_as: dict[str, str] = {}
    for key in sorted(changes, key=_rank):
        full_key = _full_key(key, known)
        if full_key in given_as:
            note(f"{given_as[full_key]} and {key} are one setting, which takes the value of {key}.")
        given_as[full_key] = key
        path = full_key.split(".")
        if full_key.startswith("circuit."):
            circuit = settings_of(config).circuit
            config = config | {"circuit": circuit._assigned(path[1:], changes[key])}
        else:
            config = assigned(config, path, changes[key])
        if path[-1] in _STRUCTURE:
            with contextlib.suppress(InputError):  # Until all changes are in, they may clash.
                known = _known_keys(config)
    return config


def parse_value(text: str) -> Any:
    """Parse a value from the command line as TOML. Text that is not TOML stays text."""
    try:
        literal = text.lower() if text in ("True", "False") else text
        return tomllib.loads(f"value = {literal}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def to_toml(config: Config, comments: Sequence[str] = ()) -> str:
    """Return the text of a complete config's file, with some comments at its top."""
    header = ""
    for line in comments:
        header += f"# {''.join(filter(str.isprintable, line))}\n"
    stored = config | {"experiment": Path(config["experiment"]).name}
    return header + tomli_w.dumps(stored, multiline_strings=True)


def differences(old: Config, new: Config) -> list[str]:
    """Describe each setting that differs between two configs and could change the result."""
    before, after = dict(flattened(old)), dict(flattened(new))
    return [
        f"{key} was {before.get(key, 'unset')} and is {after.get(key, 'unset')}"
        for key in before | after
        if before.get(key) != after.get(key) and key != "checkpoint_seconds"
    ]
