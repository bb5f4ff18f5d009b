"""Transformations of kernels that leave their results as they are."""

import ast
from collections.abc import Callable, Container, Iterable
from dataclasses import replace

import numpy as np

from spncn_brian.engine.kernel import Kernel, Packed, Scalar, Statement, Variable
from spncn_brian.engine.loops import ELEMENT, Key


def rewritten(kernel: Kernel, rewrite: Callable[[str, bool], str], **variables: Variable) -> Kernel:
    """Rewrite each expression, given whether it is in the loop, and add some variables."""
    scalar, vector = (
        tuple(replace(line, expression=rewrite(line.expression, in_loop)) for line in statements)
        for statements, in_loop in ((kernel.scalar, False), (kernel.vector, True))
    )
    return replace(
        kernel, scalar=scalar, vector=vector, variables={**kernel.variables, **variables}
    )


def without_dead_statements(kernel: Kernel, live: Container[Key], results: Iterable[str]) -> Kernel:
    """Drop the statements that neither a live array nor one of the loop's results depends on."""
    wanted = {name for name, array in kernel.arrays.items() if array.key in live} | set(results)

    def kept(statements: tuple[Statement, ...]) -> tuple[Statement, ...]:
        needed = []
        for statement in reversed(statements):
            if statement.target in wanted:
                needed.append(statement)
                wanted.discard(statement.target)
                wanted.update(statement.names)
        return tuple(reversed(needed))

    vector = kept(kernel.vector)
    kernel = replace(kernel, scalar=kept(kernel.scalar), vector=vector)
    # An array that is only assigned to on the way to a live one needs no memory.
    passing = {name for name, array in kernel.arrays.items() if array.key not in live}
    passing -= kernel.read_first
    return replace(
        kernel, variables={n: v for n, v in kernel.variables.items() if n not in passing}
    )


def with_literals_as_arguments(kernel: Kernel, key_of: Callable[[float], Key]) -> Kernel:
    """Pass floating-point literals at run time.

    A script that formats its numbers into its strings then does not compile for each.
    """
    literals: dict[str, Variable] = {}

    class Lifter(ast.NodeTransformer):
        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            if not isinstance(node.op, ast.Pow):
                return self.generic_visit(node)
            # A known exponent is multiplied out.
            return ast.BinOp(self.visit(node.left), node.op, node.right)

        def visit_Constant(self, node: ast.Constant) -> ast.AST:
            if not isinstance(node.value, float):
                return node
            name = f"_literal_{len(literals)}"
            literals[name] = Scalar(key_of(node.value), np.float64)
            return ast.Name(name)

    def lift(expression: str, in_loop: bool) -> str:
        return ast.unparse(Lifter().visit(ast.parse(expression.strip(), mode="eval")))

    kernel = rewritten(kernel, lift)
    return replace(kernel, variables={**kernel.variables, **literals})


def with_packed_values(kernel: Kernel, changing: Container[Key]) -> Kernel:
    """Have a pathway read its synapses' constant floating-point values from its queue's table."""
    packed = {
        name: Packed(array.key, array.dtype)
        for name, array in kernel.arrays.items()
        if array.index == ELEMENT
        and array.key not in changing
        and np.issubdtype(array.dtype, np.floating)
    }
    return replace(kernel, variables={**kernel.variables, **packed})
