"""Builds the ``Synapses`` of a projection, and carries its spikes in flight between runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import Clock, Group, NeuronGroup, Subgroup, Synapses, second
from brian2.synapses.synapses import SynapticPathway
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.brian.groups import with_copies
from spncn_brian.backends.codegen.draws import random_functions
from spncn_brian.backends.codegen.stages import operation_code
from spncn_brian.language import syntax
from spncn_brian.language.expressions import only_if
from spncn_brian.plan.connections import SIDES
from spncn_brian.plan.groups import EARLIER_STEPS
from spncn_brian.plan.operations import Operation, Pathway, SparseSum, Statements
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.sparse_values import delay_steps, size_of

#: The arrays and the numbers of a state, by their keys.
Values = Mapping[str, Any]
#: A reset cannot empty Brian2's queue, so a spike from before it arrives and does nothing.
_AFTER_THE_RESET = "step >= int({delay} / dt + 0.5) + {early}"


def in_projection(code: str) -> str:
    """Rewrite synaptic code so that its times count from the start of the sample."""
    last_spikes = (f"lastspike_{side}" for side in SIDES)
    times = {name: f"(floor(({name} - onset) / dt + 0.5) * dt)" for name in last_spikes}
    return word_substitute(code, times | {"step": "timestep(t - onset, dt)"})


def _only_adding_to_post(code: str) -> str:
    """Write ``v_post -= w`` as an addition, which is all that GeNN can do to a neuron."""
    return "\n".join(
        f"{name} += -({value})"
        if operator == "-=" and name.endswith("_post")
        else f"{name} {operator} {value}"
        for name, operator, value in syntax.statements(code)
    )


def conditional_code(plan: Plan, operation: Statements, *conditions: str) -> str:
    """Return an operation's statements, made to do nothing in steps in which it is not due."""
    if operation.every > 1:
        step = f"(step + {EARLIER_STEPS})" if plan.earlier_steps_for(operation.owner) else "step"
        conditions = (*conditions, f"{step} % {operation.every} == 0")
    code, visible = operation_code(plan, operation), plan.visible_from(operation.owner)
    if not conditions:
        return code
    booleans = []
    for name, variable in visible.items():
        equation = plan.owners[variable.owner].equations.get(variable.name)
        if equation is not None and equation.var_type == "boolean":
            booleans.append(name)
    return only_if(" and ".join(conditions), code, visible, booleans)


def _end(owner: NeuronGroup | Synapses, neurons: range | None, name: str) -> Group:
    if neurons is None or len(neurons) == len(owner):
        return owner
    return Subgroup(owner, neurons.start, neurons.stop, name=name)


def _model(plan: Plan, projection: SparseConnection, operations: Sequence[Operation]) -> str:
    lines = [in_projection(syntax.equation_line(line)) for line in projection.equations.values()]
    for name in projection.transient if plan.resets else ():
        lines.append(
            f"initial_{name} : {syntax.declared_unit(projection.equations[name])} (constant)"
        )
    for total in (work for work in operations if isinstance(work, SparseSum)):
        target = plan.owners[projection.group(total.side)].equations[total.target]
        term, unit = in_projection(total.expression), syntax.declared_unit(target)
        lines.append(f"{total.target}_{total.side} = {term} : {unit} (summed)")
    return "\n".join(lines)


def sparse_synapses(
    plan: Plan,
    projection: SparseConnection,
    operations: Sequence[Operation],
    owners: Mapping[str, NeuronGroup | Synapses],
    values: Values,
    clock: Clock,
    real: np.dtype,
    early_event: str,
) -> Synapses:
    """Return the synapses with their pairs, delays, pathways and sums, but not yet their values."""
    name, pathways = projection.name, [work for work in operations if isinstance(work, Pathway)]
    delays = {work.pathway: delay_steps(plan, work, values) * plan.dt * second for work in pathways}
    code: dict[str, dict[str, str]] = {"pre": {}, "post": {}}
    for work in pathways:
        is_cut = plan.resets and np.any(np.asarray(delays[work.pathway]))
        late = _AFTER_THE_RESET.format(
            delay=work.delay, early=int(plan.runs_before_threshold(work))
        )
        conditions = [late] if is_cut else []
        statements = in_projection(with_copies(conditional_code(plan, work, *conditions)))
        code[work.side][work.pathway] = _only_adding_to_post(statements)
    source, target = (
        _end(owners[projection.group(side)], projection.neurons[side], f"{name}_{side}_subgroup")
        for side in SIDES
    )
    numbers = [v for v in projection.arrays if projection.equations[v].var_type != "boolean"]
    synapses = Synapses(
        source,
        target,
        _model(plan, projection, operations),
        on_pre=code["pre"] or None,
        on_post=code["post"] or None,
        on_event={
            work.pathway: early_event for work in pathways if plan.runs_before_threshold(work)
        },
        delay={pathway: delay for pathway, delay in delays.items() if not delay.ndim},
        namespace=random_functions() | syntax.functions(projection.time_courses),
        dtype={variable: projection.dtype_of(variable, real).type for variable in numbers},
        clock=clock,
        name=name,
    )
    i, j = (values[projection.index_key(side)] for side in SIDES)
    if len(i):
        synapses.connect(i=i, j=j)
    else:
        synapses.connect(False)
    for side, indices in zip(SIDES, (i, j), strict=True):
        # Brian2 can then use whole arrays, and does not warn that the order might matter.
        synapses.variables[f"_synaptic_{side}"].unique = bool((np.diff(indices) > 0).all())
    for objname, delay in delays.items():
        pathway = getattr(synapses, objname)
        # The units have been checked, and the code itself spares a neuron that is refractory.
        pathway.check_units, pathway.override_conditional_write = False, ["not_refractory"]
        if delay.ndim and len(i):
            pathway.delay = delay
    return synapses


def to_push(plan: Plan, pathway: Pathway, values: Values) -> np.ndarray:
    """Return the rows of spikes that a new queue must be given, one for each step."""
    width = size_of(plan.projection(pathway.owner), pathway.side, values)
    rows = values[pathway.queue].reshape(-1, width)
    # A pathway that runs before its source fires finds the last step's spikes by itself.
    return rows[:-1] if plan.runs_before_threshold(pathway) else rows


def push_at_runtime(plan: Plan, pathway: Pathway, values: Values, runner: SynapticPathway) -> None:
    """Fill the queue of Brian2's pathway."""
    first = plan.projection(pathway.owner).first(pathway.side)
    runner.initialise_queue()
    for row in to_push(plan, pathway, values):
        runner.queue.push(np.flatnonzero(row).astype(np.int32) + first)
        runner.queue.advance()


#: The C++ with which a standalone program fills a pathway's queue.
PUSH_IN_CPP = """
for (long row = 0; row < {rows}; row++) {{
    std::vector<int> fired;
    for (int k = 0; k < {width}; k++) if ({table}[row * {width} + k]) fired.push_back({first} + k);
    #pragma omp parallel
    {{ {runner}.advance(); {runner}.push(fired.data(), fired.size()); }}
}}
"""


def in_flight_after(
    plan: Plan, pathway: Pathway, values: Values, neurons: np.ndarray, times: np.ndarray, steps: int
) -> np.ndarray:
    """Return a pathway's spikes in flight, after some steps in which its source fired."""
    projection = plan.projection(pathway.owner)
    old = values[pathway.queue].reshape(-1, size_of(projection, pathway.side, values))
    new = np.zeros_like(old)
    new[: max(len(old) - steps, 0)] = old[steps:]
    rows = np.rint(times / plan.dt).astype(int) - steps + len(old)
    columns = neurons - projection.first(pathway.side)
    kept = (rows >= 0) & (columns >= 0) & (columns < old.shape[1])
    new[rows[kept], columns[kept]] = 1
    return new.ravel()
