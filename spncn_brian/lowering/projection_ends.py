"""Looks up the names in a projection's strings among the variables of its source and target."""

from collections.abc import Collection

from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language import syntax
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.language.values import unit_name
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.drafts import Names
from spncn_brian.parts.ordinary.projections import Projection
from spncn_brian.parts.ordinary.subgroups import neurons_of, owner_of
from spncn_brian.plan.connections import SIDES, Side
from spncn_brian.plan.groups import Group
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.variables import Kind, Variable

TIME = "(step * dt)"
#: The parts whose variables a user has written, and which synapses know without ``_post``.
_USERS_PARTS = ("neuron", "synapse", "projection")
_OF_REFRACTORINESS = ("lastspike", "not_refractory")


class ProjectionEnds:
    """The source and the target of a projection."""

    def __init__(self, builder: Builder, part: Projection) -> None:
        self._builder, self._name = builder, part.name
        written = dict(zip(SIDES, (part.source, part.to), strict=True))
        self.names: dict[Side, str] = {side: owner_of(end) for side, end in written.items()}
        self.neurons: dict[Side, range | None] = dict.fromkeys(SIDES)
        for side, end in written.items():
            if self.names[side] in builder.groups:
                self.neurons[side] = neurons_of(end, builder.groups[self.names[side]].size)
            elif end != self.names[side]:
                raise InputError(f"{end} is a range of synapses; choose them in connect instead.")
        #: For each of the user's names that was found: its variable and side, and its unit.
        self.found: dict[str, tuple[Variable, Side]] = {}
        self.units: dict[str, str] = {}
        #: Brian2's other names for ``i`` and ``j``.
        self.indices = {
            f"i_{side}": index
            for side, index in zip(SIDES, "ij", strict=True)
            if self.neurons[side]
        }

    def owner(self, side: Side) -> Group | SparseConnection:
        """Return the group or the synapses of one side."""
        return (self._builder.groups | self._builder.projections)[self.names[side]]

    def find(self, names: Collection[str]) -> None:
        """Look some names up on the two sides, and add the matches to ``found``."""
        for name in sorted(names):
            stem, _, ending = name.rpartition("_")
            side: Side = "pre" if ending == "pre" else "post"
            owner = self.names[side]
            if ending in SIDES and stem:
                addresses = [f"{owner}.{stem}"]
            elif name in _OF_REFRACTORINESS:
                addresses = [f"{owner}.{name}"]
            else:
                addresses = [f"{owner}.{part}.{name}" for part in _USERS_PARTS]
            variable = next(filter(None, map(self._builder.variable, addresses)), None)
            if variable and variable.owner == owner and variable.kind is not Kind.TIME_COURSE:
                equations, unit = self.owner(side).equations, unit_name(variable.dimensions)
                if variable.name in equations:
                    unit = syntax.declared_unit(equations[variable.name])
                elif variable.name in ("not_refractory", "i", "j"):
                    unit = "boolean" if variable.name == "not_refractory" else "integer"
                self.found[name], self.units[name] = (variable, side), unit

    def unknown(self, what: str, name: str) -> InputError:
        """Return the error for a name that nothing defines."""
        stem, _, ending = name.rpartition("_")
        if ending not in SIDES:
            return InputError(
                f"{what} uses {name!r}, which is not defined; add it to parameters, declare it in "
                "model, or for a variable of the source end it in _pre."
            )
        owner = self.names["pre" if ending == "pre" else "post"]
        addresses = (text.split(".") for text in self._builder.addresses)
        known = (f"{words[1]}_{ending}" for words in addresses if words[:-1] == [owner])
        return InputError(
            f"{what} uses {name!r}, and {owner} has no {stem}; {suggestion(name, known)}"
        )

    def is_writable(self, name: str) -> bool:
        """Return whether synapses may assign to a name that was found."""
        variable, side = self.found[name]
        owner = self.owner(side)
        if (
            variable.kind not in (Kind.PER_NEURON, Kind.SPARSE)
            or variable.name not in owner.equations
        ):
            return False
        is_fixed = variable.name in (*owner.shared, *owner.parameters, "s", "s_wide")
        return not is_fixed and "constant" not in owner.equations[variable.name].flags

    def write_conditions(self) -> dict[str, str]:
        """Return the condition for writing each variable that is ``(unless refractory)``."""
        return {
            f"{variable.name}_{side}": f"not_refractory_{side}"
            for variable, side in self.found.values()
            if variable.name in self.owner(side).equations
            and "unless refractory" in self.owner(side).equations[variable.name].flags
        }

    def expressions(self, names: Names, time_courses: dict[str, TimeCourse]) -> dict[str, str]:
        """Return the plan's code for each name, adding its ``TimedArray``s to ``time_courses``."""
        return {
            name: self._expression(name, names, time_courses) for name in self.found
        } | self.indices

    def _expression(self, name: str, names: Names, time_courses: dict[str, TimeCourse]) -> str:
        variable, side = self.found[name]
        owner, neurons = self.owner(side), self.neurons[side]
        expression = inline_subexpressions(variable.name, owner.equations)
        identifiers = {identifier: f"{identifier}_{side}" for identifier in owner.variables} | {
            "t": TIME
        }
        for called in sorted(syntax.names_in(expression) & owner.time_courses.keys()):
            identifiers[called] = names.new(called, side)
            time_courses[identifiers[called]] = owner.time_courses[called]
        if isinstance(owner, Group) and neurons:
            index = "i" if side == "pre" else "j"
            identifiers |= {"i": f"({index} + {neurons.start})", "N": str(owner.size)}
        elif any(word.endswith(("_pre", "_post")) for word in syntax.names_in(expression)):
            raise InputError(
                f"{self._name} reads {name}, which depends on the neurons of {owner.name}; flag it "
                "(constant over dt) there."
            )
        return word_substitute(expression, identifiers)
