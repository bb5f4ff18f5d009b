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
    """The options of `data.load`, which describes them. An option of None is guessed."""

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
        """Pick the options out of some keywords, or out of a config's table ``[data]``."""
        names = {option.name for option in fields(cls)} & options.keys()
        return cls(**{name: options[name] for name in names})

    def warn_unused(self, name: str, used: Collection[str]) -> None:
        """Warn of each option that was set, but that the reader of ``name`` does not use."""
        always_used = ("label", "targets", "categories", "guesses")
        for option, value in vars(self).items():
            if option not in (*used, *always_used) and value not in (None, ()):
                note(f"{option} is not used, as {name} is not of a kind that needs it.")

    def warn_unused_label(self, reason: str) -> None:
        """Warn if the user has named the labels of data that cannot have such a name."""
        if self.label not in (None, "none"):
            note(f"The label {self.label!r} is not used: {reason}.")

    def guessed_labels(self, where: str) -> None:
        """Record where the labels were found, unless the user has named them."""
        if not self.label:
            self.guesses.append(f"The labels are {where}; --label overrules that.")


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (str(given),) if isinstance(given, str | int) else tuple(map(str, given or ()))
