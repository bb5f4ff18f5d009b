"""A kernel: statements, the loop that they run in, and what each of their names stands for.

This description holds neither memory nor generated text, so any renderer can follow it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from brian2.utils.stringtools import get_identifiers

from spncn_brian.engine.expressions import DRAWS
from spncn_brian.engine.loops import ELEMENT, Key, Loop, Sum

#: What a kernel assigns to this name is for its loop: a spike's condition, or a term of a sum.
RESULT = "_result"


@dataclass(frozen=True)
class Array:
    """A variable in memory. Two names with the same key are the same array."""

    key: Key
    dtype: type
    #: One of the loop's indices, or the name of an integer variable of the kernel.
    index: str = ELEMENT
    #: Whether its values all differ, which matters if it serves as an index.
    is_unique: bool = False


@dataclass(frozen=True)
class Packed:
    """A synapse's value, read from a sorted copy of its array that the pathway's queue has."""

    key: Key
    dtype: type


@dataclass(frozen=True)
class Scalar:
    """A number that is read when the kernel starts, so that a new value needs no compile."""

    key: Key
    dtype: type


@dataclass(frozen=True)
class Position:
    """The value of one of the loop's indices."""

    index: str = ELEMENT
    dtype: type = np.int32


@dataclass(frozen=True)
class Table:
    """A ``TimedArray``, as two arrays."""

    values: Key
    shape: Key

    @staticmethod
    def shape_of(values: np.ndarray, dt: float, subdivisions: int) -> np.ndarray:
        """Return the array ``shape``, as ``look_up`` in ``functions.h`` reads it."""
        rows = len(values)
        return np.array([dt, subdivisions, rows, values.size // rows], float)


@dataclass(frozen=True)
class External:
    """A function that a user has written in C++, which the kernel's `Support` defines."""

    name: str
    dtype: type


@dataclass(frozen=True)
class Support:
    """A user's C++, with what it needs to compile and to run."""

    code: str
    #: The key and the dtype behind each pointer that the code declares.
    pointers: Mapping[str, tuple[Key, type]] = field(default_factory=dict)
    #: C++ that runs whenever the kernel starts.
    prologue: str = ""
    #: Further words of the compiler's command, which follow the source.
    flags: tuple[str, ...] = ()
    #: Whether it reads files of the user's, whose changes the cache would miss.
    reads_files: bool = False


Variable = Array | Packed | Scalar | Position | Table | External


@dataclass(frozen=True)
class Statement:
    """``target = expression``, in Python's syntax with Brian2's functions."""

    target: str
    expression: str
    dtype: type

    @cached_property
    def names(self) -> frozenset[str]:
        """The names in the expression."""
        return frozenset(get_identifiers(self.expression))


@dataclass(frozen=True, eq=False)
class Kernel:
    """Statements that run once, and then statements that run in each pass of a loop."""

    loop: Loop
    scalar: tuple[Statement, ...]
    vector: tuple[Statement, ...]
    #: What each name stands for. Any other name is a temporary or one of Brian2's functions.
    variables: Mapping[str, Variable]
    support: Support | None = None

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The names that the statements assign to."""
        return frozenset(statement.target for statement in (*self.scalar, *self.vector))

    @property
    def draws(self) -> bool:
        """Whether any statement draws a random number."""
        return any(line.names & DRAWS.keys() for line in (*self.scalar, *self.vector))

    @cached_property
    def read_first(self) -> frozenset[str]:
        """The names that are read before anything is assigned to them, with their indices."""
        names: set[str] = set()
        for statement in reversed((*self.scalar, *self.vector)):
            names = names - {statement.target} | statement.names
        for name in names | self.assigned:
            while isinstance(array := self.variables.get(name), Array):
                name = array.index
                names |= {name} & self.variables.keys()
        return frozenset(names)

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The arrays that the statements use, by name."""
        used = self.read_first | self.assigned
        return {
            name: variable
            for name, variable in self.variables.items()
            if name in used and isinstance(variable, Array)
        }

    @cached_property
    def packed(self) -> dict[str, Packed]:
        """The packed values by name, in the order in which the queue's table has them."""
        return {name: found for name, found in self.variables.items() if isinstance(found, Packed)}

    @cached_property
    def reads(self) -> frozenset[Key]:
        """The keys of the arrays whose earlier values matter."""
        return frozenset(a.key for name, a in self.arrays.items() if name in self.read_first)

    @cached_property
    def writes(self) -> frozenset[Key]:
        """The keys of the arrays that the statements, or their loop, change."""
        changed = [array.key for name, array in self.arrays.items() if name in self.assigned]
        return frozenset([*changed, self.loop.target] if isinstance(self.loop, Sum) else changed)

    def is_distinct(self, index: str) -> bool:
        """Whether an index has another value in each pass of the innermost loop."""
        variable = self.variables.get(index)
        if isinstance(variable, Position):
            return variable.index in self.loop.distinct
        if isinstance(variable, Array):
            return variable.is_unique and self.is_distinct(variable.index)
        return index in self.loop.distinct

    @cached_property
    def is_parallel(self) -> bool:
        """Whether the passes of the innermost loop are independent, and so can be vectorised."""
        targets = {statement.target for statement in self.vector}
        for name, written in self.arrays.items():
            if name not in targets:
                continue
            indices = {array.index for array in self.arrays.values() if array.key == written.key}
            if len(indices) > 1 or not self.is_distinct(written.index):
                return False
        return self.support is None
