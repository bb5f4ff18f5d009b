"""``reads``: a variable of another part, copied in each step to neurons that the reader sees."""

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


def _fitting(builder: Builder, reader: str, source: Variable, groups: list[str]) -> str:
    """The first of some groups that can take a copy."""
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
    """Fill the variables that neurons have declared for what they read."""
    for name, draft in builder.drafts.items():
        times = getattr(builder.graph.populations.get(name), "when", None) or {}
        for spelling, address in draft.reads.items():
            source, target = (
                _source(builder, name, address),
                builder.groups[name].variables[spelling],
            )
            if source.dimensions is not target.dimensions:
                raise InputError(
                    f"The units do not match: {name} reads {address}, which is in "
                    f"{unit_name(source.dimensions)}; declare {spelling} with that unit."
                )
            _fitting(builder, name, source, [name])
            _copy(builder, source, target.key, {**USUAL_TIMES, **times}["reads"])


def read_by_synapses(
    builder: Builder,
    reader: str,
    name: str,
    address: str,
    ends: Mapping[Side, str],
    when: When = USUAL_TIMES["reads"],
) -> tuple[str, str]:
    """Give one side a copy; return what synaptic code calls it, and its unit."""
    source = _source(builder, reader, address)
    sides = {ends[side]: side for side in SIDES if ends[side] in builder.groups}
    group = _fitting(builder, reader, source, list(reversed(sides)))
    draft, unit = builder.drafts[group], unit_name(source.dimensions)
    spelling = draft.names.new(f"{name}_of_{reader}", "reads")
    draft.variables.append(f"{spelling} : {unit}")
    builder.addresses.add(reader, "reads", name, f"{group}.{spelling}")
    builder.finish_group(group)
    _copy(builder, source, f"{group}.{spelling}", when)
    return f"{spelling}_{sides[group]}", unit
