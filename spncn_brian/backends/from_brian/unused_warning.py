"""Stops Brian2's warning that an imported object was never included in a network.

Brian2 gives it when an object that has not run is deleted. Marking the object as run would keep
users from adding it to another ``Network``, so the warning is filtered instead.
"""

import logging
from collections.abc import Iterable

from brian2 import BrianObject


class _ImportedObjects(logging.Filter):
    """Drops the warning for objects that it knows by their names and the lines that made them."""

    def __init__(self) -> None:
        super().__init__()
        self.known: set[tuple[str, str]] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        return not any(f"'{name}'" in message and line in message for name, line in self.known)


_IMPORTED = _ImportedObjects()


def count_as_used(objects: Iterable[BrianObject]) -> None:
    """Keep Brian2 from calling these objects unused when they are deleted."""
    _IMPORTED.known.update((member.name, member._creation_stack) for member in objects)
    logging.getLogger("brian2.core.base.unused_brian_object").addFilter(_IMPORTED)
