"""The recipe of a circuit whose parts the user gives."""

import inspect
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Self

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, made_from, table
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.rules import NO_LEARNING
from spncn_brian.parts.timing import TIMING, Timing
from spncn_brian.recipes.recipe import Recipe

KINDS: dict[str, type[Part]] = {"inputs": Input, "layers": Layer, "links": Link}


def _keywords(kind: type) -> list[str]:
    parameters = inspect.signature(kind).parameters.items()
    keywords = [name for name, argument in parameters if argument.kind is argument.KEYWORD_ONLY]
    return [name for name in keywords if name != "name"]


class CircuitRecipe(Recipe):
    """The settings are the timing and a list of each kind of part, or of its tables in a file."""

    def __init__(self, settings: Settings) -> None:
        given = table("The circuit", settings, [*KINDS, *TIMING])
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
        self.graph = Graph(itertools.chain(*parts.values()), Timing(**given))
        self.settings = vars(self.graph.timing) | parts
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
        return [*TIMING, *(name for kind in KINDS.values() for name in _keywords(kind))]

    def _with_parts(self, changes: Mapping[str, Settings], **timing: object) -> Self:
        def changed(part: Part) -> Part:
            return part._with(**changes[part.name]) if changes.get(part.name) else part

        parts = {key: list(map(changed, self.settings[key])) for key in KINDS}
        return self.remade({**self.settings, **parts, **timing})

    def changed(self, part: str | None, changes: Settings) -> Self:
        """Each chosen part takes those of the changes that are among its keywords."""
        chosen = [found for found in self.graph.parts if part in (None, found.name)]
        keywords = {found.name: _keywords(type(found)) for found in chosen}
        known = dict.fromkeys(itertools.chain(*keywords.values(), TIMING if part is None else ()))
        if name := next((name for name in changes if name not in known), None):
            raise InputError(
                f"{part or 'The circuit'} has no setting {name!r} that can be changed; "
                f"{suggestion(name, known)}"
            )
        own = {
            name: {key: changes[key] for key in keys if key in changes}
            for name, keys in keywords.items()
        }
        return self._with_parts(own, **{key: changes[key] for key in TIMING if key in changes})

    def with_scales(self, scales: Sequence[float]) -> Self:
        """The recipe with another ``input_scale`` for each layer."""
        layers = zip(self.graph.layers, scales, strict=True)
        return self._with_parts({name: {"input_scale": scale} for name, scale in layers})

    def without_learning(self) -> Self:
        """Links that only read out go on learning."""
        driving = (link for link in self.graph.links.values() if link.feedback or link.top_down)
        return self._with_parts({link.name: {"rule": NO_LEARNING} for link in driving})
