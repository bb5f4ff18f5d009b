"""The base classes of the frozen parts."""

from typing import Any, NoReturn, Self

from spncn_brian.language.values import from_arguments, plain


class ReadOnly(dict[str, Any]):
    """A dict that cannot be changed, for the values of a frozen part."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A part is frozen; make a new one, or assign to model['part.name'].")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = setdefault = _refuse

    def __reduce__(self) -> tuple[object, ...]:
        return ReadOnly, (dict(self),)


class Specification:
    """Base of the frozen settings classes. Two objects are equal if their settings are."""

    def _settings(self) -> dict[str, object]:
        """Return the constructor's arguments that would make this object again."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _with(self, **changes: Any) -> Self:
        """Return a copy of this object with some arguments changed."""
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
        settings = {key: value for key, value in plain(self, []).items() if key != "kind"}
        arguments = ", ".join(f"{key}={value!r}" for key, value in settings.items())
        return f"{type(self).__name__}({arguments})"


class Part(Specification):
    """A named element of a circuit: an input, a layer, a link, a population or a projection."""

    name: str
