"""The recipe of a circuit whose parts the user gives."""

import inspect
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Self

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, made_from, table
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.projections import Projection
from spncn_brian.parts.ordinary.schedule import SCHEDULE, checked_schedule
from spncn_brian.parts.rules import NO_LEARNING
from spncn_brian.parts.timing import TIMING, Timing
from spncn_brian.recipes.recipe import Recipe

KINDS: dict[str, type[Part]] = {
    "inputs": Input,
    "layers": Layer,
    "links": Link,
    "populations": Population,
    "projections": Projection,
}
_SHARED = (*TIMING, "schedule")
#: The settings of a population or a projection that decide which values it needs.
_STRINGS = {"neuron", "model", "on_pre", "on_post", "run_regularly"}


def _keywords(kind: type) -> list[str]:
    parameters = inspect.signature(kind).parameters.items()
    keywords = [name for name, argument in parameters if argument.kind is argument.KEYWORD_ONLY]
    return [name for name in keywords if name != "name"]


def _completed(part: Part, changes: Settings) -> Settings:
    """The changes, where a table of some values keeps the others, unless the strings change too."""
    if changes.keys() & _STRINGS:
        return changes
    tables = {key: changes[key] for key in ("parameters", "initial") if changes.get(key)}
    return {**changes, **{key: getattr(part, key) | table(key, new) for key, new in tables.items()}}


class CircuitRecipe(Recipe):
    """The settings are the timing and a list of each kind of part, or of its tables in a file."""

    def __init__(self, settings: Settings) -> None:
        given = table("The circuit", settings, [*KINDS, *_SHARED])
        parts: dict[str, list[Part]] = {}
        for key, kind in KINDS.items():
            if not isinstance(listed := given.pop(key, []), list | tuple):
                raise InputError(
                    f"The circuit's {key} must be a list; write [[circuit.{key}]] for each."
                )
            parts[key] = [
                part if isinstance(part, kind) else made_from(f"An entry of {key}", kind, part)
                for part in listed
            ]
        schedule = checked_schedule(given.pop("schedule", None) or SCHEDULE)
        self.graph = Graph(itertools.chain(*parts.values()), Timing(**given), schedule)
        self.settings = vars(self.graph.timing) | {"schedule": schedule} | parts
        self.default_input = next(iter(self.graph.inputs)) if len(self.graph.inputs) == 1 else None

    def remade(self, settings: Settings) -> Self:
        """A recipe with other settings."""
        return type(self)(settings)

    def unused(self) -> Iterator[tuple[str, str]]:
        """Those of the whole circuit, and those of each link."""
        yield from self.graph.unused()
        for name, link in self.graph.links.items():
            yield from ((f"{key} of {name}", reason) for key, reason in self.graph.unused_by(link))

    def setting_names(self) -> Collection[str]:
        """The timing, and the keywords of all kinds of part."""
        return [*_SHARED, *(name for kind in KINDS.values() for name in _keywords(kind))]

    def _with_parts(self, changes: Mapping[str, Settings], **timing: object) -> Self:
        def changed(part: Part) -> Part:
            return (
                part._with(**_completed(part, changes[part.name]))
                if changes.get(part.name)
                else part
            )

        parts = {key: list(map(changed, self.settings[key])) for key in KINDS}
        return self.remade({**self.settings, **parts, **timing})

    def changed(self, part: str | None, changes: Settings) -> Self:
        """The recipe with the changes in the parts that receive them, and in the timing."""
        shared = {key: changes[key] for key in _SHARED if key in changes}
        return self._with_parts(self.receivers(part, changes), **shared)

    def receivers(self, part: str | None, changes: Settings) -> dict[str, Settings]:
        """Each chosen part takes those of the changes that are among its keywords."""
        chosen = [found for found in self.graph.parts if part in (None, found.name)]
        keywords = {found.name: _keywords(type(found)) for found in chosen}
        if part is None and self.graph.layers:
            # A neuron or a delay for all means those of the layers and the links.
            theirs = {*_keywords(Layer), *_keywords(Link)}
            for other in (*self.graph.populations, *self.graph.projections):
                keywords[other] = [key for key in keywords[other] if key not in theirs]
        known = dict.fromkeys(itertools.chain(*keywords.values(), _SHARED if part is None else ()))
        if name := next((name for name in changes if name not in known), None):
            raise InputError(
                f"{part or 'The circuit'} has no setting {name!r} that can be changed; "
                f"{suggestion(name, known)}"
            )
        return {
            name: {key: changes[key] for key in keys if key in changes}
            for name, keys in keywords.items()
        }

    def with_scales(self, scales: Sequence[float]) -> Self:
        """The recipe with another ``input_scale`` for each layer."""
        layers = zip(self.graph.layers, scales, strict=True)
        return self._with_parts({name: {"input_scale": scale} for name, scale in layers})

    def without_learning(self) -> Self:
        """Links that only read out go on learning."""
        driving = (link for link in self.graph.links.values() if link.feedback or link.top_down)
        changes: dict[str, Settings] = {link.name: {"rule": NO_LEARNING} for link in driving}
        return self._with_parts(
            changes | {key: {"learns": False} for key in self.graph.projections}
        )


def by_kind(parts: Iterable[object]) -> dict[str, list[Part]]:
    """Parts, or lists of them, under the keys of a circuit's settings."""
    listed: dict[str, list[Part]] = {key: [] for key in KINDS}
    for given in parts:
        for part in given if isinstance(given, list | tuple) else (given,):
            key = next((key for key, kind in KINDS.items() if isinstance(part, kind)), None)
            if key is None:
                raise InputError(
                    "A circuit is made of Input, Layer and Link, Population and Projection, and "
                    f"not of {part!r}."
                )
            listed[key].append(part)
    return listed
