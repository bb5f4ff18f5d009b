"""Builds the ``NeuronGroup`` of a group, and the code that runs when a sample begins."""

import ast
from collections.abc import Container, Iterator, Mapping

import numpy as np
from brian2 import Clock, CodeRunner, NeuronGroup
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.codegen.draws import random_functions
from spncn_brian.backends.codegen.stages import step_code
from spncn_brian.language import syntax
from spncn_brian.language.trees import tree_of
from spncn_brian.plan.groups import Group
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import NEVER

_CLOCK = """
step = timestep(t - onset, dt) : integer
onset : second (shared)
sample : integer (shared)
seed : integer (shared, constant)
seed_high : integer (shared, constant)
"""


class _NeuronGroup(NeuronGroup):
    def _check_for_invalid_values(self, name: str, values: np.ndarray) -> None:
        # After each run Brian2 compares the values with 1e50, which overflows in float32.
        super()._check_for_invalid_values(name, np.asarray(values, float))


def since_onset(code: str) -> str:
    """Rewrite code so that its times count from the start of the sample."""
    # Whole steps round the same way in every sample, wherever in a run it lies.
    code = word_substitute(code, {"t": "(step * dt)", "lastspike": "(last_step * dt)"})
    return word_substitute(code, {"last_step": "floor((lastspike - onset) / dt + 0.5)"})


def _changed_in_place(statements: list[ast.stmt]) -> Iterator[str]:
    """Yield the names that are changed as in ``w -= 1``, into which Brian2 turns ``w = w - 1``."""
    for statement in statements:
        match statement:
            case ast.AugAssign(ast.Name(target)):
                yield target
            case ast.Assign([ast.Name(target)], value):
                operations = (node for node in ast.walk(value) if isinstance(node, ast.BinOp))
                operands = (side for node in operations for side in (node.left, node.right))
                if any(isinstance(side, ast.Name) and side.id == target for side in operands):
                    yield target


def with_copies(code: str, numbers: Container[str] = ()) -> str:
    """Make each ``a = b`` copy, if b is among ``numbers`` or either is changed in place.

    Brian2's NumPy target makes the two one array, so that ``a = w; w -= 1`` would change ``a`` too.
    """
    tree = tree_of(code)
    in_place = set(_changed_in_place(tree.body))
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(target)], ast.Name(source)):
                is_number = source in numbers or target in in_place or source in in_place
                if is_number and not (target.startswith("_") or source.startswith("_")):
                    statement.value = ast.UnaryOp(ast.UAdd(), statement.value)
    return ast.unparse(tree)


def _restored(plan_group: Group) -> list[str]:
    return [name for name in plan_group.transient if name in plan_group.initial]


def neuron_group(
    plan_group: Group,
    clock: Clock,
    real: np.dtype,
    more_variables: list[str],
    events: Mapping[str, str],
) -> NeuronGroup:
    """Return a ``NeuronGroup`` whose state updater runs the group's stages in order."""
    code = step_code(plan_group)
    lines = []
    for equation in plan_group.equations.values():
        line = syntax.equation_line(equation)
        lines.append(since_onset(line) if equation.type == "subexpression" else line)
    for name in _restored(plan_group):
        equation = plan_group.equations[name]
        lines.append(f"initial_{name} : {syntax.declared_unit(equation)} (constant)")
    if not plan_group.equations.diff_eq_names:  # Brian2 would not ask for the stages.
        lines.append("dnothing_moves/dt = 0 / second : 1")
    numbers = {
        name for name, equation in plan_group.equations.items() if equation.var_type != "boolean"
    }
    update = f"{since_onset(with_copies(code.update, numbers))}\ns = 0"

    def in_stages(*_: object) -> str:
        return update

    threshold, events = since_onset(code.threshold), dict(events)
    if competition := plan_group.competition:
        events["candidate"] = (
            f"({threshold}) and not_refractory" if plan_group.refractory else threshold
        )
        threshold = f"({threshold}) and {competition.rivals} < {competition.winners}"
        lines.append(f"{competition.rivals} : integer")
        update += f"\n{competition.rivals} = 0"

    dtypes = {name: plan_group.dtype_of(name, real).type for name in numbers}
    return _NeuronGroup(
        plan_group.size,
        "\n".join([*lines, _CLOCK, *more_variables]),
        method=in_stages,
        threshold=threshold or None,
        reset=f"{since_onset(with_copies(code.reset, numbers))}\ns = 1" if threshold else None,
        # Brian2 would release neurons before the first stage, so the stages do it themselves.
        refractory="True" if plan_group.refractory else False,
        events=events,
        namespace=random_functions() | syntax.functions(plan_group.time_courses),
        dtype=dtypes | {"step": np.int64, "onset": np.float64, "lastspike": np.float64},
        clock=clock,
        name=plan_group.name,
    )


def opening_code(plan: Plan, plan_group: Group, steps: int, fed: Container[str]) -> str:
    """Return the statements that move a group on to the next sample."""
    lines = ["sample += 1", f"onset += {steps} * dt"]
    initial = {"lastspike": f"{float(NEVER)} * dt", "not_refractory": "True"}
    initial |= {name: f"initial_{name}" for name in _restored(plan_group)}
    if plan.resets:
        lines += [f"{name} = {initial.get(name, 0)}" for name in plan_group.transient]
    for name, variable in plan_group.variables.items():
        if variable.key in plan.feeds and variable.key in fed:
            lines.append(f"{name} = feed_{plan_group.name}_{name}(onset + dt / 2, i)")
    return "\n".join(lines)


def marker(group: NeuronGroup, code: str) -> CodeRunner:
    """Return an object that runs some statements for the neurons that have just fired."""
    runner = CodeRunner(
        group,
        "reset",
        code,
        clock=group.clock,
        name=f"{group.name}_spike_marker",
        needed_variables=["_spikespace"],
        template_kwds={"eventspace_variable": group.variables["_spikespace"]},
    )
    group.contained_objects.append(runner)
    return runner
