"""Competition among the neurons of a place, which stands for fast lateral inhibition.

This is a departure from the paper.
"""

import ast

from brian2 import Equations

from spncn_brian.language import syntax
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.lowering.drafts import Draft
from spncn_brian.plan.groups import Competition, Integrate

#: A neuron's rivals are the others of its place that are further above threshold, or as far and
#: earlier in order. One that has ``winners`` of them does not fire; it is not reset, and waits.
RIVAL = (
    "{rivals}_post += "
    "int({margin}_pre > {margin}_post or ({margin}_pre == {margin}_post and i < j))"
)


def _first_comparison(node: ast.expr, holds: bool = True) -> tuple[ast.Compare, bool] | None:
    """Find a condition's first inequality, and whether it must be true or false."""
    match node:
        case ast.Compare(ops=[ast.Gt() | ast.GtE() | ast.Lt() | ast.LtE()]):
            return node, holds
        case ast.UnaryOp(op=ast.Not(), operand=inner):
            return _first_comparison(inner, not holds)
        case ast.BoolOp(values=values):
            return next(filter(None, (_first_comparison(value, holds) for value in values)), None)
    return None


def add_competition(draft: Draft, winners: int) -> None:
    """Let at most ``winners`` neurons of each place fire in a step. It must be the last stage."""
    equations = [stage.equations for stage in draft.stages if isinstance(stage, Integrate)]
    condition = inline_subexpressions(
        draft.threshold, Equations("\n".join([*equations, *draft.variables]))
    )
    tree, margin = ast.parse(condition, mode="eval").body, draft.add_variable("margin", draft.name)
    if found := _first_comparison(tree):
        comparison, holds = found
        left, right = (ast.unparse(side) for side in (comparison.left, *comparison.comparators))
        rises = isinstance(comparison.ops[0], ast.Gt | ast.GtE) == holds
        sign = "" if rises else "-"
        draft.stages.append(f"{margin} = {sign}(({left}) - ({right}))")
        if syntax.names_in(left, right) & {"rand", "randn"}:  # They must be drawn only once.
            comparison.left = ast.parse(f"{sign}{margin}", mode="eval").body
            comparison.comparators = [ast.Constant(0)]
            draft.threshold = ast.unparse(tree)
    draft.competition = Competition(winners, margin, draft.names.new("rivals", "competition"))
