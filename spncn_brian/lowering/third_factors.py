"""Lowers ``reads``: each step copies a variable of another part to the reader's neurons."""

from collections.abc import Mapping

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.values import unit_name
from spncn_brian.lowering.builder import Builder
from spncn_brian.parts.ordinary.schedule import USUAL_TIMES, When
from spncn_brian.plan.connections import SIDES, Side
from spncn_brian.plan.operations import Copy
from spncn_brian.plan.variables import Kind, Variable


def _source(builder: Builder, reader: str, address: str) -> Variable:
    source = builder.variable(address)
    if source is None:
        known = (text for text in builder.addresses if text.count(".") == 1)
        raise InputError(
            f"{reader} reads {address!r}, which no neurons have; {suggestion(address, known)}"
        )
    if source.kind is not Kind.PER_NEURON or not builder.groups[source.owner].is_real(source.name):
        raise InputError(
            f"{reader} reads {address}, which is not a real variable of neurons; if it is a "
            "subexpression, flag it (constant over dt)."
        )
    return source


def _group_for_copy(builder: Builder, reader: str, source: Variable, groups: list[str]) -> str:
    """Return the first of some groups whose size fits a copy of the source."""
    size = builder.groups[source.owner].size
    for name in groups:
        if size == 1 or (size == builder.groups[name].size and not builder.groups[name].relay):
            return name
    raise InputError(
        f"{reader} reads {source.key}, which has {size} values; read one value, or one for each "
        "neuron, or sum them into a population of one with a Projection."
    )


def _copy(builder: Builder, source: Variable, target: str, when: When) -> None:
    builder.schedule_at(when, Copy(source.key, target, name=f"{target.replace('.', '_')}_read"))


def add_reads_of_neurons(builder: Builder) -> None:
    """Schedule the copies into the variables that neurons have in ``reads``."""
    for name, draft in builder.drafts.items():
        times = getattr(builder.graph.populations.get(name), "when", None) or {}
        for identifier, address in draft.reads.items():
            source = _source(builder, name, address)
            target = builder.groups[name].variables[identifier]
            if source.dimensions is not target.dimensions:
                raise InputError(
                    f"The units do not match: {name} reads {address}, which is in "
                    f"{unit_name(source.dimensions)}; declare {identifier} with that unit."
                )
            _group_for_copy(builder, name, source, [name])
            _copy(builder, source, target.key, {**USUAL_TIMES, **times}["reads"])


def read_by_synapses(
    builder: Builder,
    reader: str,
    name: str,
    address: str,
    ends: Mapping[Side, str],
    when: When = USUAL_TIMES["reads"],
) -> tuple[str, str]:
    """Copy a variable to one side of some synapses; return its name in their code and unit."""
    source = _source(builder, reader, address)
    sides = {ends[side]: side for side in SIDES if ends[side] in builder.groups}
    group = _group_for_copy(builder, reader, source, list(reversed(sides)))
    draft, unit = builder.drafts[group], unit_name(source.dimensions)
    identifier = draft.names.new(f"{name}_of_{reader}", "reads")
    draft.variables.append(f"{identifier} : {unit}")
    builder.addresses.add(reader, "reads", name, f"{group}.{identifier}")
    builder.finish_group(group)
    _copy(builder, source, f"{group}.{identifier}", when)
    return f"{identifier}_{sides[group]}", unit
