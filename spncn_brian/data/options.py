"""How a user wants a file to be read, and what had to be guessed about it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from typing import Self

from spncn_brian.errors import note
from spncn_brian.language.values import QuantityLike, Settings, choice

_CHOICES = {
    "targets": ("classes", "values"),
    "missing": ("refuse", "drop", "mask"),
    "numbering": ("own", "order"),
    "unobserved": ("drop", "mask", "silence"),
}


@dataclass
class ReadOptions:
    """The options of `data.load`, which describes them. None leaves a matter to be guessed."""

    label: str | None = None
    targets: str | None = None
    categories: bool = False
    time_column: str | None = None
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    missing: str | None = None
    time_unit: QuantityLike | None = None
    intervals: str | None = None
    numbering: str | None = None
    unobserved: str | None = None
    highest_frequency: QuantityLike | None = None
    #: A line for each guess that is safe enough to need no warning.
    guesses: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), choices)
        label = None if self.label is None else str(self.label).strip()
        self.label = "none" if label == "None" else label
        self.ignore, self.keep = _names(self.ignore), _names(self.keep)

    @classmethod
    def of(cls, options: Settings) -> Self:
        """Those among some keywords, or in the table ``[data]`` of a config."""
        names = {option.name for option in fields(cls)} & options.keys()
        return cls(**{name: options[name] for name in names})

    def tell_unused(self, name: str, used: Collection[str]) -> None:
        """Give a note for each option that was set, and that this kind of data has no use for."""
        everywhere = ("label", "targets", "categories", "guesses")
        for option in (entry.name for entry in fields(self) if entry.name not in everywhere):
            if getattr(self, option) not in (None, ()) and option not in used:
                note(f"{option} is not used, as {name} is not of a kind that needs it.")


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (str(given),) if isinstance(given, str | int) else tuple(map(str, given or ()))
