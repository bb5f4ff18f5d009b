"""Searches and rewrites expressions and statements through Python's syntax trees."""

import ast
from collections.abc import Callable, Iterator

from brian2.utils.stringtools import get_identifiers


def tree_of(code: str) -> ast.Module:
    """Parse an expression or some statements, however they are indented."""
    return ast.parse("\n".join(line.strip() for line in code.splitlines()))


def expression_of(text: str) -> ast.expr:
    """Parse one expression."""
    return ast.parse(f"({text})", mode="eval").body


def nodes_of(code: str) -> Iterator[ast.AST]:
    """Yield every node of an expression or of some statements."""
    return ast.walk(tree_of(code))


def called(node: ast.AST) -> str:
    """Return the name of the function that a node calls, or an empty string if it is no call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def rewritten(code: str, rewrite: Callable[[ast.AST], str | None]) -> str:
    """Replace each expression for which ``rewrite`` returns text, from the inside out."""

    class Rewriter(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            node = self.generic_visit(node)
            text = rewrite(node)
            return node if text is None else expression_of(text)

    return ast.unparse(Rewriter().visit(tree_of(code)))


def has_term(code: str, term: str) -> bool:
    """Return whether some code has a term, however either is spaced or bracketed."""
    if not get_identifiers(term) <= get_identifiers(code):
        return False
    return ast.dump(expression_of(term)) in map(ast.dump, nodes_of(code))


def with_term_replaced(code: str, term: str, by: str) -> str:
    """Return some code with another expression in each place of a term."""
    wanted = ast.dump(expression_of(term))
    return rewritten(code, lambda node: by if ast.dump(node) == wanted else None)
