"""What a model's settings come to, and how a change of them is spelled."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import Self

from spncn_brian.language.values import Settings
from spncn_brian.parts.graph import Graph


class Recipe(ABC):
    """Settings that are checked and complete, and the circuit that they stand for."""

    settings: Settings
    graph: Graph
    #: The input that takes samples which name none, if there is such an input.
    default_input: str | None

    @abstractmethod
    def remade(self, settings: Settings) -> Self:
        """A recipe of this kind with other settings."""

    @abstractmethod
    def unused(self) -> Iterator[tuple[str, str]]:
        """Each setting that was changed and has no effect, with the reason."""

    @abstractmethod
    def setting_names(self) -> Collection[str]:
        """The keywords that `changed` takes."""

    @abstractmethod
    def changed(self, part: str | None, changes: Settings) -> Self:
        """The recipe after a change to one part, or to all that have the settings."""

    @abstractmethod
    def receivers(self, part: str | None, changes: Settings) -> dict[str, Settings]:
        """For each part that some changes reach, those that it gets, under its own keywords."""

    @abstractmethod
    def with_scales(self, scales: Sequence[float]) -> Self:
        """The recipe with another ``input_scale`` for each hidden layer."""

    @abstractmethod
    def without_learning(self) -> Self:
        """The recipe of a control."""
