"""Compiles kernels one by one, and binds them to the memory that their keys lend.

Each kernel is a library of its own, named by its source. Like kernels therefore share their code,
within a network and between scripts, and a changed equation compiles only its own kernel.
"""

import ctypes
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, cast
from weakref import WeakKeyDictionary

import numpy as np

from spncn_brian.engine.compiler import load_library
from spncn_brian.engine.kernel import Kernel
from spncn_brian.engine.loops import Key
from spncn_brian.engine.memory import address
from spncn_brian.engine.names import c_type
from spncn_brian.engine.render import render, source_of, template
from spncn_brian.engine.runtime import runtime
from spncn_brian.machine import usable_cores


class Lender(Protocol):
    """A key that lends memory, as Brian2's variables do."""

    def get_value(self) -> Any:
        """Return an array, or a number that is copied."""


class Buffer:
    """Memory, or a number, that no Brian2 variable holds."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def get_value(self) -> Any:
        """Return the memory or the number."""
        return self.value


@dataclass(frozen=True, eq=False)
class Routine:
    """A function of ``runtime.cpp``, with the keys of its arguments and of those it changes."""

    name: str
    keys: tuple[Key, ...]
    changed: tuple[Key, ...]
    #: Whether threads can each run a share of it.
    is_shared: bool = False

    @property
    def reads(self) -> frozenset[Key]:
        """The keys of all its arguments."""
        return frozenset(self.keys)

    @property
    def writes(self) -> frozenset[Key]:
        """The keys of the arguments that it changes."""
        return frozenset(self.changed)


class _Arguments:
    """Numbers a kernel's arguments as its C++ is rendered."""

    boolean: type = np.bool_

    def __init__(self) -> None:
        #: Each key, with the dtype to convert it to if it is a number.
        self.slots: dict[tuple[Key, type | None], int] = {}

    def _argument(self, key: Key, dtype: type | None = None) -> str:
        return f"arguments[{self.slots.setdefault((key, dtype), len(self.slots))}]"

    def pointer(self, key: Key, dtype: type) -> str:
        return f"static_cast<{c_type(dtype)}*>({self._argument(key)}.data)"

    def number(self, key: Key, dtype: type) -> str:
        return f"*static_cast<{c_type(dtype)}*>({self._argument(key, dtype)}.data)"

    def events(self, key: Key) -> str:
        return f"EventList({self._argument(key)})"

    def queue(self, key: Key) -> str:
        return f"*static_cast<Queue*>({self._argument(key)}.data)"


class Call:
    """A compiled function with its table of arguments."""

    def __init__(self, function: Any, slots: Iterable[tuple[Key, type | None]]) -> None:
        self._slots = cast(list[tuple[Lender, type | None]], list(slots))
        self._table = np.zeros((len(self._slots), 2), np.int64)
        self._lent: list[np.ndarray] = [self._table] * len(self._slots)
        self.function = ctypes.cast(function, ctypes.c_void_p).value
        self.arguments = self._table.ctypes.data

    def bind(self) -> None:
        """Ask each key for its memory, which may have moved, or for its present value."""
        for slot, (key, dtype) in enumerate(self._slots):
            value, lent = key.get_value(), self._lent[slot]
            if value is lent:
                continue
            if dtype and lent is not self._table:
                lent[...] = value
                continue
            self._lent[slot] = lent = np.array(value, dtype) if dtype else value
            self._table[slot] = address(lent), lent.size

    def __call__(self) -> None:
        """Run the function once, on the memory that it was last bound to."""
        runtime().run_task(self.function, self.arguments)


_calls: WeakKeyDictionary[Kernel | Routine, Call] = WeakKeyDictionary()
_functions: dict[tuple[str, tuple[str, ...]], Any] = {}


def _source(kernel: Kernel, arguments: _Arguments) -> str:
    body = render(kernel, arguments, np.float64)
    return template(__package__, "kernel.cpp.j2").render(
        body=body,
        kernel=kernel,
        arguments=arguments,
        include=lambda *names: source_of(__package__, *names),
        np=np,
    )


def _function(source: str, kernel: Kernel) -> Any:
    support = kernel.support
    flags, is_kept = (support.flags, not support.reads_files) if support else ((), True)
    if (source, flags) not in _functions or not is_kept:
        # Without fused products, ties fall as on Brian2's NumPy target.
        library = load_library(source, fuses=False, flags=flags, keep=is_kept)
        _functions[source, flags] = library.kernel
    return _functions[source, flags]


def calls_of(operations: Sequence[Kernel | Routine], threads: int | None) -> list[Call]:
    """Return a call for each operation. What is not in the cache is compiled side by side."""
    new = [operation for operation in operations if operation not in _calls]
    if new:
        with ThreadPoolExecutor(threads or usable_cores()) as pool:
            library, started, compiling = pool.submit(runtime), {}, {}
            for kernel in (operation for operation in new if isinstance(operation, Kernel)):
                arguments = _Arguments()
                source = _source(kernel, arguments)
                if source not in compiling or kernel.support:
                    compiling[source] = pool.submit(_function, source, kernel)
                started[kernel] = compiling[source], arguments
        for kernel, (function, arguments) in started.items():
            _calls[kernel] = Call(function.result(), arguments.slots)
        for routine in (operation for operation in new if isinstance(operation, Routine)):
            slots = [(key, None) for key in routine.keys]
            _calls[routine] = Call(getattr(library.result(), routine.name), slots)
    return [_calls[operation] for operation in operations]
