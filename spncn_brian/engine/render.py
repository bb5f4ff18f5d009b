"""Renders a kernel as the body of a C++ function."""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from importlib import resources
from typing import Any, Protocol

import jinja2
import numpy as np

from spncn_brian.engine.expressions import Kind, Renderer, factors_of
from spncn_brian.engine.kernel import (
    RESULT,
    Array,
    Kernel,
    Position,
    Scalar,
    Statement,
    Table,
)
from spncn_brian.engine.loops import ELEMENT, Key, Matrix, other_side
from spncn_brian.engine.names import Names, c_type


class Addresses(Protocol):
    """Says how generated code reaches what a key stands for."""

    #: The dtype in which booleans are stored.
    boolean: type

    def pointer(self, key: Key, dtype: type) -> str:
        """Return C++ for the address of an array."""

    def number(self, key: Key, dtype: type) -> str:
        """Return C++ for the value of a number."""

    def events(self, key: Key) -> str:
        """Return C++ for an event list."""

    def queue(self, key: Key) -> str:
        """Return C++ for a ``Queue``."""


def source_of(package: str, *names: str) -> str:
    """Return the text of some of a package's C++ files."""
    return "\n".join((resources.files(package) / name).read_text() for name in names)


@cache
def template(package: str, name: str) -> jinja2.Template:
    """Load one of a package's templates."""
    return jinja2.Template(
        source_of(package, name),
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )


class Body:
    """The pieces of a kernel's C++, which the macro of its loop puts together.

    Parameters
    ----------
    real
        The dtype in which the loop computes. What runs once is always in double precision.
    """

    def __init__(self, kernel: Kernel, addresses: Addresses, real: type) -> None:
        self.kernel, self.addresses, self.real_dtype = kernel, addresses, real
        self.real = c_type(real)
        self.names = Names(kernel, self.real)
        self.local, self.array = self.names.local, self.names.array
        self._assignments = Counter(line.target for line in (*kernel.scalar, *kernel.vector))
        name_counts = Counter(array.key for array in kernel.arrays.values())
        #: A change under one name must be seen under the other, as in an autapse.
        self._aliased = {
            name
            for name, array in kernel.arrays.items()
            if name_counts[array.key] > 1
            and array.key in kernel.writes
            and name not in self.names.invariant
        }
        #: A loop over bytes and doubles would be unrolled eightfold, and run out of registers. So
        #: these arrays of bytes go through 32-bit copies of one block.
        self._widened = [
            name
            for name, array in kernel.arrays.items()
            if kernel.loop.runs_in_blocks
            and kernel.is_parallel
            and (array.index, name_counts[array.key]) == (ELEMENT, 1)
            and array.dtype is np.bool_
            and addresses.boolean is np.bool_
        ]
        self._scalar = self._lines(kernel.scalar, Renderer(self.names, "double", in_loop=False))
        self._vector = self._lines(kernel.vector, Renderer(self.names, self.real, in_loop=True))

    def _place(self, name: str) -> str:
        """Return the C++ for the present entry of an array."""
        if name in self._widened:
            return f"wide_{self.array(name)}[element - start]"
        index = self.kernel.arrays[name].index
        variable = self.kernel.variables.get(index)
        if isinstance(variable, Position):
            index = variable.index
        elif variable:
            index = self.local(index)
        return f"{self.array(name)}[{index}]"

    def _lines(self, statements: Iterable[Statement], renderer: Renderer) -> list[str]:
        lines, declared = [], set(self.kernel.variables)
        for statement in statements:
            target = statement.target
            for name in sorted(statement.names & self._aliased):
                lines.append(f"{self.local(name)} = {self._place(name)};")
            value = (renderer.exact if target in self.names.drawn else renderer).render(
                statement.expression
            )
            kind = Kind.of(self.names.dtypes[target])
            text = f"{value.text} != 0" if kind is Kind.BOOLEAN and value.kind else value.text
            if target in declared:
                lines.append(f"{self.local(target)} = {text};")
            else:
                # The narrowest type will do for a temporary that is assigned to only once.
                is_whole = kind is Kind.INTEGER and value.kind is not Kind.FLOAT
                is_free = is_whole and self._assignments[target] == 1
                c_name = "auto" if is_free else self.names.type_of(target)
                lines.append(f"{c_name} {self.local(target)} = {text};")
                declared.add(target)
            if target in self._aliased:
                lines.append(f"{self._place(target)} = {self.local(target)};")
        return lines

    def _load(self, name: str) -> str:
        value = f" = {self._place(name)}" if name in self.kernel.read_first else ""
        return f"{self.names.type_of(name)} {self.local(name)}{value};"

    def prepare(self) -> str:
        """Return what runs before the loop."""
        kernel, addresses, lines = self.kernel, self.addresses, []
        for name in self.names.in_order(
            kernel.variables.keys() & (kernel.read_first | kernel.assigned)
        ):
            variable, local = kernel.variables[name], self.local(name)
            if isinstance(variable, Scalar):
                number = addresses.number(variable.key, variable.dtype)
                lines.append(f"const {self.names.type_of(name)} {local} = {number};")
            elif isinstance(variable, Array):
                pointer = addresses.pointer(variable.key, variable.dtype)
                lines.append(f"auto* const {self.array(name)} = {pointer};")
            elif isinstance(variable, Table):
                for pointer, key in ((self.array(name), variable.values), (local, variable.shape)):
                    lines.append(f"const double* {pointer} = {addresses.pointer(key, np.float64)};")
        shared = self.names.in_order(self.names.invariant & kernel.arrays.keys())
        lines += map(self._load, shared)
        lines += self._scalar
        lines += [source.replace("{}", name) for source, name in self.names.draws.items()]
        lines += [f"{self._place(n)} = {self.local(n)};" for n in shared if n in kernel.assigned]
        return "\n".join(lines)

    @property
    def needs_blocks(self) -> bool:
        """Whether anything must be done before or after each block of elements."""
        return bool(self.names.draws or self._widened)

    def before_block(self) -> str:
        """Return what precedes the elements ``from`` up to ``to`` of the block at ``start``."""
        lines = [f"{name}.fill(start);" for name in self.names.draws.values()]
        for name in self.names.in_order(self._widened):
            array = self.array(name)
            lines.append(f"int32_t wide_{array}[BLOCK];")
            if name in self.kernel.read_first:
                lines.append(f"convert({array} + from, wide_{array} + from - start, to - from);")
        return "\n".join(lines)

    def after_block(self) -> str:
        """Return what follows a block of elements."""
        arrays = map(
            self.array, self.names.in_order(self.kernel.assigned.intersection(self._widened))
        )
        return "\n".join(
            f"convert(wide_{a} + from - start, {a} + from, to - from);" for a in arrays
        )

    def _fixed_by(self, index: str | None) -> list[str]:
        """Return the arrays that can be read once for each value of an outer loop's index."""
        return self.names.in_order(
            [
                name
                for name, array in self.kernel.arrays.items()
                if array.index == index and array.key not in self.kernel.writes
            ]
        )

    def before_row(self, index: str) -> str:
        """Return what is read once for each value of an outer loop's index."""
        return "\n".join(map(self._load, self._fixed_by(index)))

    def one_pass(self, row: str | None = None) -> str:
        """Return one pass of the loop, within an outer loop over the index ``row`` if given."""
        kernel, fixed = self.kernel, self._fixed_by(row)
        names = self.names.in_order(kernel.arrays.keys() - self.names.invariant - set(fixed))
        lines = [
            f"const int32_t {self.local(name)} = {variable.index};"
            for name in self.names.in_order(kernel.read_first & kernel.variables.keys())
            if isinstance(variable := kernel.variables[name], Position)
        ]
        lines += [
            f"const {self.names.type_of(name)} {self.local(name)} = synapses[n].{self.local(name)};"
            for name in kernel.packed
        ]
        lines += map(self._load, names)
        lines += self._vector
        stored = (name for name in names if name in kernel.assigned - self._aliased)
        lines += [f"{self._place(name)} = {self.local(name)};" for name in stored]
        return "\n".join(lines)

    def indexed_by(self, index: str) -> list[str]:
        """Return the C++ names of the pointers to the arrays that have this index."""
        names = [name for name, array in self.kernel.arrays.items() if array.index == index]
        return [self.array(name) for name in self.names.in_order(names)]

    def integer(self, key: Key) -> str:
        """Return the C++ for one of the loop's bounds."""
        return str(key) if isinstance(key, int) else self.addresses.number(key, np.int64)

    @property
    def knows_synapse(self) -> bool:
        """Whether anything is indexed by the element, or reads its number."""
        used = self.kernel.variables.keys() & (self.kernel.read_first | self.kernel.assigned)
        return any(getattr(self.kernel.variables[name], "index", "") == ELEMENT for name in used)

    @property
    def result(self) -> str:
        """The C++ name of the value that the kernel hands to its loop."""
        return self.local(RESULT)

    @property
    def simd(self) -> str:
        """The line that lets a compiler vectorise the innermost loop, if that is safe."""
        return "#pragma omp simd" if self.kernel.is_parallel else ""

    def zero_factor(self, index: str) -> str:
        """Return the C++ name of a factor of the result that has this index, or an empty string."""
        *_, last = self.kernel.vector
        factors = factors_of(last.expression) if last.target == RESULT else set()
        return next((self.local(name) for name in self._fixed_by(index) if name in factors), "")


@cache
def _macros(package: str, name: str) -> Any:
    names: dict[str, Any] = {"np": np, "c_type": c_type, "other_side": other_side}
    names["is_matrix"] = lambda synapses: isinstance(synapses, Matrix)
    return template(package, name).make_module(names)


def render(kernel: Kernel, addresses: Addresses, real: type) -> str:
    """Render the body of the function that runs a kernel."""
    macro = getattr(_macros(*kernel.loop.template), kernel.loop.macro)
    return str(macro(kernel.loop, Body(kernel, addresses, real)))
