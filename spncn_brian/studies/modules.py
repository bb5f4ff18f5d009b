"""Finds the module of a study: a shipped one by its name, or a user's own by its file."""

import dataclasses
import importlib
import pkgutil
import sys
import zlib
from functools import cache
from pathlib import Path
from types import ModuleType

from spncn_brian.errors import InputError
from spncn_brian.files import PathLike
from spncn_brian.language.values import choice
from spncn_brian.studies import shipped

#: The keys of a config that are not the study's.
RESERVED = ("format", "experiment", "based_on", "checkpoint_seconds")


def names() -> list[str]:
    """Return the names that configs use for the shipped studies."""
    modules = pkgutil.iter_modules(shipped.__path__)
    return sorted(module.name.replace("_", "-") for module in modules)


def is_python(source: object) -> bool:
    """Return whether a name or a path is that of a Python file."""
    return str(source).endswith(".py")


def named_by_user(source: PathLike) -> str | Path:
    """Return the value of ``experiment`` for a study that the user names in a command or a call.

    A file becomes a `Path`. Only a `Path` is imported, and TOML cannot express one, so a config
    from someone else cannot run code.
    """
    return Path(source).expanduser().absolute() if is_python(source) else str(source)


@cache
def _from_source(path: Path, code: bytes) -> ModuleType:
    """Run a user's file as a module, and check that it is a study."""
    module = ModuleType(f"_study_{zlib.crc32(bytes(path))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    if str(path.parent) not in sys.path:  # The study may import its neighbours.
        sys.path.append(str(path.parent))
    try:
        exec(compile(code, path, "exec"), vars(module))
    except ValueError as error:
        if not str(error).startswith("mutable default"):
            raise
        raise InputError(
            f"{path.name} has a {str(error).partition(' is not')[0]}; write a quantity as text, "
            "such as '10 ms', a list as a tuple, and a table as a frozen dataclass."
        ) from None
    settings = getattr(module, "Settings", None)
    if not (dataclasses.is_dataclass(settings) and callable(getattr(module, "run", None))):
        raise InputError(
            f"{path.name} is not a study; give it a dataclass Settings and a function run, or "
            "run it with 'spncn brian' if it is a Brian2 script."
        )
    for field in dataclasses.fields(settings):
        if field.name in RESERVED:
            raise InputError(f"Every config has a key {field.name}; rename it in {path.name}.")
        if field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"The setting {field.name} of {path.name} has no default; add one.")
    return module


def study(experiment: str | Path) -> ModuleType:
    """Return the module that a config's key ``experiment`` names."""
    if isinstance(experiment, Path):
        if not experiment.is_file():
            raise InputError(f"There is no file {experiment}; check the path.")
        return _from_source(experiment, experiment.read_bytes())
    if is_python(experiment):
        raise InputError(
            f"The config is for the study {experiment}, and a config never runs code by itself; "
            "name that file with --study."
        )
    name = choice("experiment", experiment, names()).replace("-", "_")
    return importlib.import_module(f"{shipped.__name__}.{name}")
