"""What programs may rely on. A line of public_surface.txt may be added, but never taken away."""

import inspect
import re
from pathlib import Path

import click

import spncn_brian as sp
from spncn_brian import presets
from spncn_brian import sklearn as estimators
from spncn_brian.cli.commands import spncn
from spncn_brian.experiments.config import completed
from spncn_brian.experiments.registry import experiments
from spncn_brian.experiments.result import flattened
from spncn_brian.recipes.spncn import SETTINGS

PINNED = Path(__file__).with_name("public_surface.txt")
#: These are scikit-learn's to promise.
INHERITED = re.compile(r"\.(get_|set_|score|fit_transform)")


def arguments(name, function):
    """A line for each argument, with its place unless it has none, and whether it is needed."""
    parameters = inspect.signature(function).parameters.values()
    parameters = [one for one in parameters if not one.name.startswith(("self", "_"))]
    for place, one in enumerate(parameters, 1):
        by_place = f", argument {place}" * (one.kind is one.POSITIONAL_OR_KEYWORD)
        needed = one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        yield f"{name}({one.name}){by_place}{', needed' * needed}"


def names(prefix, module):
    for name in module.__all__:
        thing, name = getattr(module, name), f"{prefix}.{name}"
        yield name
        if inspect.ismodule(thing):
            yield from names(name, thing)
        elif inspect.isfunction(thing):
            yield from arguments(name, thing)
        elif not issubclass(thing, Exception):
            yield from arguments(name, thing)
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_") and (callable(value) or isinstance(value, property)):
                    yield f"{name}.{member}"
                    yield from arguments(f"{name}.{member}", value) if callable(value) else ()


def flags(prefix, command):
    yield prefix
    for option in command.params:
        yield from (f"{prefix} {flag}" for flag in option.opts if isinstance(option, click.Option))
    for name, below in getattr(command, "commands", {}).items():
        yield from flags(f"{prefix} {name}", below)


def surface():
    yield from names("sp", sp)
    yield from (line for line in names("sp.sklearn", estimators) if not INHERITED.search(line))
    yield from flags("spncn", spncn)
    yield from (f"preset {name}" for name in presets.names())
    yield from (f"setting {name}" for name in SETTINGS)
    yield from (f"config {key}" for key, value in completed({}).items() if type(value) is not dict)
    for experiment, kind in experiments().items():
        yield from (f"config of {experiment} {key}" for key, _ in flattened(kind.SECTIONS))


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set(PINNED.read_text().splitlines()), set(surface())
    assert not pinned - found, "these would break users' programs"
    assert not found - pinned, f"make these private, or promise them in {PINNED.name}"
