"""Constructors whose signatures name every keyword, and which explain a wrong one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from spncn_brian.network.values import table

F = TypeVar("F", bound=Callable[..., None])


def explains_keywords(constructor: F) -> F:
    """Answer an unknown keyword with its nearest match, in place of Python's ``TypeError``."""

    @functools.wraps(constructor)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> None:
        table("The model", keywords, list(inspect.signature(constructor).parameters)[1:])
        constructor(self, *arguments, **keywords)

    return cast(F, checked)


def takes_settings(*sources: Any) -> Callable[[F], F]:
    """Spell out a constructor's ``**settings`` as the fields of some dataclasses, with defaults."""

    def spelled_out(constructor: F) -> F:
        signature = inspect.signature(constructor)
        *own, _ = signature.parameters.values()
        for field in (one for source in sources for one in dataclasses.fields(source)):
            if field.init and field.name not in signature.parameters:
                made = field.default_factory
                default = field.default if made is dataclasses.MISSING else made()
                own.append(
                    inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=default)
                )
        constructor.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        return explains_keywords(constructor)

    return spelled_out
