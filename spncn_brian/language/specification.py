"""The base of the frozen parts."""

from typing import Any, NoReturn, Self

from spncn_brian.language.values import from_arguments, plain


class ReadOnly(dict[str, Any]):
    """The values of a frozen part."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A part is frozen; make a new one, or assign to model['part.name'].")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = setdefault = _refuse

    def __reduce__(self) -> tuple[object, ...]:
        return ReadOnly, (dict(self),)


class Specification:
    """Base of the frozen settings classes: equal when their settings are."""

    def _settings(self) -> dict[str, object]:
        """The arguments that make this object again."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _with(self, **changes: Any) -> Self:
        """An object like this one, with some arguments changed."""
        settings = self._settings() | changes
        settings.pop("kind", None)  # It names the class in a file.
        return from_arguments(type(self).__name__, type(self), settings)

    def _set(self, **checked: object) -> None:
        vars(self).update(checked)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen; make a new one with {name}=...")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and plain(self) == plain(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._settings()))

    def __repr__(self) -> str:
        shown = {key: value for key, value in plain(self, []).items() if key != "kind"}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"


class Part(Specification):
    """Something in a circuit that has a name."""

    name: str
