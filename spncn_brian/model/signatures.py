"""Constructors whose signatures name every keyword, and which explain a wrong one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import TypeVar, cast

from spncn_brian.language.values import Settings, table
from spncn_brian.recipes.chain import Extension

F = TypeVar("F", bound=Callable[..., None])


def explains_keywords(constructor: F) -> F:
    """Answer an unknown keyword with its nearest match, in place of Python's ``TypeError``."""

    @functools.wraps(constructor)
    def checked(self: object, *arguments: object, **keywords: object) -> None:
        table("The model", keywords, list(inspect.signature(constructor).parameters)[1:])
        constructor(self, *arguments, **keywords)

    return cast(F, checked)


def takes_settings(extension: type[Extension], defaults: Settings) -> Callable[[F], F]:
    """Spell out a constructor's ``**settings`` as a dataclass's fields and some more keywords."""
    keywords = {field.name: field.default for field in dataclasses.fields(extension)} | dict(
        defaults
    )

    def spelled_out(constructor: F) -> F:
        signature = inspect.signature(constructor)
        *own, _ = signature.parameters.values()
        for name, default in keywords.items():
            if name not in signature.parameters:
                own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
        constructor.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        return explains_keywords(constructor)

    return spelled_out
