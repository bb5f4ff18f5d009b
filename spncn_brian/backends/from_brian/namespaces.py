"""Rewrites the names in Brian2's strings: outside values become parameters of the part."""

import itertools
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from brian2 import Group, Quantity, TimedArray
from brian2.codegen.translation import get_identifiers_recursively
from brian2.core.variables import Constant, Subexpression
from brian2.equations.equations import SingleEquation
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.from_brian.kinds import require_brians_methods
from spncn_brian.backends.from_brian.refusals import ScriptError
from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.aliases import ambiguous_read
from spncn_brian.language.values import Settings


def names_behind(owner: Group, names: Iterable[str]) -> set[str]:
    """Return some names, and all that the subexpressions among them read."""
    return get_identifiers_recursively(list(names), owner.variables)


def is_outside(owner: Group, name: str) -> bool:
    """Return whether Brian2 looks a name up in the script. Only circuits have ``binomial``."""
    return name not in owner.variables and (name == "binomial" or not syntax.is_built_in(name))


class Namespace:
    """Rewrites the strings of one group or ``Synapses``, and gathers the values that they read.

    ``outside`` has the script's names, which come after those of the owner's own namespace.
    """

    def __init__(self, owner: Group, outside: Settings) -> None:
        self.owner, self.outside = owner, outside
        #: The outside values that the strings have read so far.
        self.parameters: dict[str, Any] = {}
        #: All the names that the strings have read or written so far.
        self.used: set[str] = set()

    def resolved(self, name: str) -> Any:
        """Return the variable, constant or function that Brian2 takes a name for."""
        try:
            return self.owner.resolve_all([name], self.outside, user_identifiers=set())[name]
        except KeyError:
            raise ScriptError(
                f"it uses {name}, which is not defined as one number or a function; give it in "
                "namespace"
            ) from None

    def _take(self, name: str) -> str:
        """Make an outside value a parameter; return the code that reads it."""
        found = self.resolved(name)
        if name == "binomial":
            raise InputError("it uses binomial, which is a circuit's own function; rename yours")
        if isinstance(found, TimedArray):
            require_brians_methods(found)
            self.parameters[name] = found
            return name
        if not isinstance(found, Constant):
            raise InputError(
                f"it uses {name}, a function or a Variable of your own; write that out in its "
                "strings"
            )
        kind = np.asarray(found.value).dtype.kind
        if kind not in "biuf" or (kind != "f" and abs(int(found.value)) > 2**53):
            raise InputError(f"{name} is {found.value}, which float64 cannot hold; use a float")
        if name in ("refractory", "refractory_until"):  # Brian2 allows these for constants only.
            name = f"{name}_value"
        self.parameters[name] = Quantity(float(found.value), dim=found.dim)
        return f"({name} != 0)" if found.is_boolean else name

    def _replacements(self, names: Collection[str]) -> dict[str, str]:
        self.used.update(names)
        taken = {name: self._take(name) for name in sorted(names) if is_outside(self.owner, name)}
        # Brian2 counts steps in 64 bits. As a real number, a product of the count cannot wrap.
        return taken | {"t_in_timesteps": "floor(t / dt + 0.5)"}

    def _free_name(self, stem: str) -> str:
        taken = {*self.used, *self.owner.variables, *self.owner.namespace, *self.outside}
        options = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        return next(name for name in options if name not in taken)

    def add(self, stem: str, value: Any) -> str:
        """Add a parameter of the importer's own; return its name."""
        name = self._free_name(stem)
        self.parameters[name] = value
        self.used.add(name)
        return name

    def equations(self, equations: Iterable[SingleEquation]) -> str:
        """Return parsed equations as a circuit's string."""
        lines = (syntax.equation_line(eq, self._replacements(eq.identifiers)) for eq in equations)
        return "\n".join(lines)

    def expression(self, what: str, text: object) -> str:
        """Return an expression as a circuit's string, on one line."""
        code = syntax.one_line(what, text)
        return word_substitute(code, self._replacements(syntax.names_in(code)))

    def statements(self, what: str, text: object) -> str:
        """Return statements as a circuit's string."""
        code = syntax.without_comments(what, text)
        names, variables = syntax.names_in(code), self.owner.variables
        if ambiguity := ambiguous_read(code, variables, variables.indices):
            raise InputError(
                f"its {what} {ambiguity}, on which Brian2's targets disagree; use one name"
            )
        temporaries = {*syntax.assigned_names(code)} - syntax.names_read_first(code) - {*variables}
        for name in sorted(names_behind(self.owner, names) & {*variables}):
            if isinstance(variables[name], Subexpression):
                for hidden in sorted(variables[name].identifiers & temporaries):
                    raise InputError(
                        f"its {what} assigns to {hidden}, which {name} reads as well; give the "
                        "temporary another name"
                    )
        # In a circuit, all of a part's strings see its parameters, and synapses see the target's.
        replacements = self._replacements(names - temporaries)
        self.used |= temporaries
        return word_substitute(
            code, replacements | {name: self._free_name(f"{name}_local") for name in temporaries}
        )
