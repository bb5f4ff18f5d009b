"""The recipe of a model that has the settings of an SpNCN, and perhaps some more."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, for_each_layer, table
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.homeostasis import as_homeostasis
from spncn_brian.parts.rules import NO_LEARNING
from spncn_brian.recipes.recipe import Recipe
from spncn_brian.recipes.spncn import BY_LAYER, OF_INPUT, OF_LINK, spncn_parts, unused_in_chain


class Extension(Protocol):
    """A dataclass of further settings, which builds another network from an SpNCN's parts."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    #: The changes of the settings that make a control.
    WITHOUT_LEARNING: ClassVar[Settings]
    #: For some of its settings, the part and the keyword that they end up in.
    RECEIVERS: ClassVar[Mapping[str, tuple[str, str]]]

    def parts(self, chain: Graph) -> list[Part]:
        """All parts of the network."""

    def unused(self, settings: Settings) -> Iterator[tuple[str, str]]:
        """Each setting that was changed and has no effect in it, with the reason."""


class ChainRecipe(Recipe):
    """Its populations are ``input``, ``layer1``, ..., and a setting may have a value by layer."""

    default_input = "input"

    def __init__(self, settings: Settings, extension: type[Extension] | None = None) -> None:
        own = extension.__dataclass_fields__.keys() & settings.keys() if extension else set()
        self.graph, self.settings = spncn_parts(
            {name: value for name, value in settings.items() if name not in own}
        )
        self._extension = extension(**{name: settings[name] for name in own}) if extension else None
        if self._extension:
            self.graph = Graph(self._extension.parts(self.graph), self.graph.timing)
            self.settings = {**self.settings, **vars(self._extension)}

    def remade(self, settings: Settings) -> Self:
        """A recipe with the same kind of extension, and other settings."""
        return type(self)(settings, type(self._extension) if self._extension else None)

    def unused(self) -> Iterator[tuple[str, str]]:
        """Those of the circuit, of the chain and of the extension."""
        yield from self.graph.unused()
        yield from unused_in_chain(self.settings, self.graph)
        if self._extension:
            yield from self._extension.unused(self.settings)

    def setting_names(self) -> Collection[str]:
        """All of the settings."""
        return self.settings.keys()

    def changed(self, part: str | None, changes: Settings) -> Self:
        """A change to one layer or link replaces its entry of a setting by layer."""
        settings, layers = dict(self.settings), self.graph.layers
        if part is None or part == "input":
            settings |= table(part or "The model", changes, settings if part is None else OF_INPUT)
        else:
            is_link = part in self.graph.links
            known = [name for name in BY_LAYER if (name in OF_LINK) == is_link]
            parts = list(self.graph.links if is_link else layers)[: len(layers)]
            for name, value in changes.items():
                if name not in known or part not in parts:
                    raise InputError(
                        f"{part} has no {name} of its own; leave the part out, "
                        f"or {suggestion(name, known)}"
                    )
                values = list(for_each_layer(name, settings[name], len(layers)))
                values[parts.index(part)] = value
                settings[name] = values
        if "neuron" in changes and "homeostasis" not in changes:
            # A layer that had its neuron's usual homeostasis gets that of the new neuron.
            settings["homeostasis"] = [
                layer.homeostasis == as_homeostasis(True, layer.neuron) or layer.homeostasis
                for layer in layers.values()
            ]
        return self.remade(settings)

    def receivers(self, part: str | None, changes: Settings) -> dict[str, Settings]:
        """Without a part, the changes reach the input and each layer and level of the chain."""
        if part is not None:
            return {part: changes}
        levels = (f"level{number}" for number in range(1, len(self.graph.layers) + 1))
        found = dict.fromkeys(("input", *self.graph.layers, *levels), changes)
        for name, (owner, keyword) in self._extension.RECEIVERS.items() if self._extension else ():
            if name in changes:
                found[owner] = {keyword: changes[name]}
        return found

    def with_scales(self, scales: Sequence[float]) -> Self:
        """The recipe with another ``input_scale`` for each hidden layer."""
        return self.changed(None, {"input_scale": list(scales)})

    def without_learning(self) -> Self:
        """The recipe of a control."""
        changes = self._extension.WITHOUT_LEARNING if self._extension else {"rule": NO_LEARNING}
        return self.changed(None, changes)
