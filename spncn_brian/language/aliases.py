"""Finds statements on which Brian2's targets disagree, as they give one variable two names.

In synaptic code, ``v`` and ``v_post`` are the same variable. After ``v += 1``, Brian2's compiled
targets still have the old value in ``v_post``, and its NumPy target has the sum over all synapses.
"""

from collections.abc import Mapping
from typing import Any

from brian2.codegen.translation import get_identifiers_recursively

from spncn_brian.language import syntax


def ambiguous_read(
    code: str, variables: Mapping[str, Any], indices: Mapping[str, str]
) -> str | None:
    """Describe the first read of a variable that was changed under another name, if there is one.

    ``variables`` and ``indices`` have Brian2's variable and its index for each name.
    """
    written_as: dict[tuple[Any, str], str] = {}
    for target, _, expression in syntax.statements(syntax.without_comments("The code", code)):
        read = get_identifiers_recursively([expression], variables) & variables.keys()
        for name in sorted(read):
            other = written_as.get((variables[name], indices[name]), name)
            if other != name:
                return f"changes {other} and then reads it as {name}"
        if target in variables:
            written_as[variables[target], indices[target]] = target
    return None
