"""Simulates a neuron alone at constant currents, to check its time step and its precision."""

import ast
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from brian2 import Equations, Quantity, ms
from brian2.parsing.sympytools import str_to_sympy
from brian2.utils.stringtools import get_identifiers, word_substitute

from spncn_brian.backends.base import Job
from spncn_brian.backends.brian.runtime import NumpyEngine
from spncn_brian.errors import InputError
from spncn_brian.language.expressions import evaluate, inline_subexpressions, right_side
from spncn_brian.language.syntax import RANDOM, assigned_names, names_in, statements
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.language.trees import expression_of
from spncn_brian.language.values import plain
from spncn_brian.lowering.drafts import Draft
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import LIF
from spncn_brian.plan.groups import Group, Integrate
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State, group_arrays

_CURRENTS = np.geomspace(0.25, 8, 16)
_DURATION = 0.05
_FINER = 5
#: The steps by which a spike may miss the end of a trial and still count.
_MARGIN = 2
#: float32 gets a change by a smaller share of a variable wrong by more than half a per cent.
SMALLEST_CHANGE = 1e-5
#: float32's range, less room for the factors that Brian2 moves about.
_SMALLEST, _LARGEST = 1e-34, 1e34


Values = dict[str, Any]


def _for_each_current(value: Any) -> Any:
    """Resize a per-neuron value to the number of test currents."""
    units = np.arange(len(_CURRENTS))
    if not isinstance(value, TimeCourse):
        return value[units % len(value)] if np.ndim(value) else value
    if value.values.ndim == 2 and value.values.shape[1] < len(units):
        return TimeCourse(value.values[:, units % value.values.shape[1]], value.dt, value.unit)
    return value


def _run(neuron: Neuron, dt: float, steps: int) -> tuple[Group, Values]:
    """Simulate the neuron at each test current; return its group and (steps, currents) values."""
    draft = Draft("trial", len(_CURRENTS), "layer")
    draft.add_neuron(neuron)
    for values in (draft.parameters, draft.initial):
        values |= {name: _for_each_current(value) for name, value in values.items()}
    draft.stages.append(Integrate("dj/dt = 0 / second : 1"))
    draft.initial = {"j": _CURRENTS, **draft.initial}
    group, real, units = draft.finish(), np.dtype(float), np.arange(draft.size)
    plan = Plan((group,), dt)
    probes = {f"trial.{name}": units for name in group.arrays}
    job = Job(samples=1, steps=steps, scalars=plan.scalars, probes=probes)
    seen = NumpyEngine(plan, real).run(State(group_arrays(group, dt, 0, real)), job)
    return group, group.known_values(plan.scalars | seen.probes, np.c_[:steps], units, dt)


@lru_cache(maxsize=16)
def _trial(neuron: Neuron, dt: float) -> tuple[Group, Values]:
    return _run(neuron, dt, max(1, round(_DURATION / dt)))


def _noise_in(*code: object) -> set[str]:
    """Return the random functions and the noise terms that some strings use."""
    return {name for name in names_in(*code) if name in RANDOM or name.partition("_")[0] == "xi"}


def change_in_a_step(name: str, equations: Equations) -> str:
    """Return the expression for a variable's change in one Euler step, without noise."""
    rate = right_side(name, equations)
    return f"dt * ({word_substitute(rate, dict.fromkeys(_noise_in(rate), '0'))})"


@lru_cache(maxsize=64)
def _step_fault(neuron: Neuron, dt: float) -> str | None:
    """Describe how the neuron misbehaves at this time step, or return None if it does not."""
    group, values = _trial(neuron, dt)
    integrated = (values[name] for name in group.equations.diff_eq_names)
    recorded = (values[name] for name in group.arrays)
    if not all(np.isfinite(v).all() for v in integrated) or any(
        np.isnan(v).any() for v in recorded
    ):
        return "its variables stopped being numbers"
    # Noise that is drawn at each step is a different noise at another step.
    if _noise_in(neuron.equations, neuron.threshold, neuron.reset, neuron.refractory):
        return None
    steps = len(values["s"])
    fine = _run(neuron, dt / _FINER, (steps + _MARGIN) * _FINER)[1]["s"]
    # With nothing to end a spike, it may be the time above threshold that agrees.
    is_unending = not neuron.reset and neuron.refractory is None
    if is_unending and not _count_mismatch(values["s"], fine / _FINER):
        return None
    return _count_mismatch(values["s"], fine)


def _count_mismatch(spikes: np.ndarray, fine: np.ndarray) -> str | None:
    """Describe how the spike count differs from that at a shorter step, or return None."""
    # No step suits a current so strong that the neuron fires every few steps.
    fair = fine.sum(axis=0) <= len(spikes) / 5
    if not fair.any():
        fair[:] = True
    coarse = spikes[:, fair].sum()
    nearest = np.clip(coarse, fine[: -2 * _MARGIN * _FINER, fair].sum(), fine[:, fair].sum())
    if abs(coarse - nearest) > max(4, 0.2 * nearest):
        return f"it fired {coarse:.0f} spikes, and {nearest:.0f} at a fifth of that step"
    return None


def _is_known_to_be_safe(neuron: Neuron, dt: Quantity) -> bool:
    """Return whether the neuron is an LIF so tame that the test simulation can be skipped."""
    if not isinstance(neuron, LIF):
        return False
    tau_m, gamma_m = neuron.parameters["tau_m"], neuron.parameters["gamma_m"]
    if isinstance(gamma_m, str) or isinstance(tau_m, str):
        return False
    leak = gamma_m * (dt / ms) / (tau_m / ms)
    return bool(np.all((leak <= 1 / 8) & ((leak == 0) | (leak >= SMALLEST_CHANGE))))


@lru_cache(maxsize=64)
def stiffening_names(text: str) -> set[str]:
    """Return the parameters on which the stiffness of some equations depends."""
    equations, found = Equations(text), set()
    for name in equations.diff_eq_names:
        rate = right_side(name, equations)
        try:
            slope = str_to_sympy(rate).diff(sympy.Symbol(name, real=True))
            found |= {symbol.name for symbol in slope.free_symbols}
        except Exception:  # SymPy lacks some of Brian2's functions.
            found |= get_identifiers(rate)
    return found - equations.diff_eq_names


def _zero_divisor(neuron: Neuron, dt: float) -> str | None:
    """Return a name that an equation divides by, and that is zero throughout."""
    group, values = _trial(neuron, dt)
    expressions = (expression_of(line.expr.code) for line in group.equations.values() if line.expr)
    divisors = [
        ast.unparse(node.right)
        for expression in expressions
        for node in ast.walk(expression)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)
    ]
    for name in divisors:
        if name in (*group.arrays, *group.parameters) and not np.any(values[name]):
            return name
    return None


def check_time_step(neuron: Neuron, dt: Quantity) -> None:
    """Refuse a time step at which the neuron does not behave as it does at a shorter one."""
    if _is_known_to_be_safe(neuron, dt):
        return
    fault = _step_fault(neuron, float(dt))
    if fault is None:
        return
    if name := _zero_divisor(neuron, float(dt)):
        raise InputError(
            f"The neuron divides by {name}, which is 0; give it a value in parameters or initial."
        )
    raise InputError(
        f"dt = {plain(dt)} is too long for the neuron {type(neuron).__name__}: in a short "
        f"trial {fault}. Shorten dt, choose another method, or give j a smaller scale."
    )


def _slow_variables(group: Group, values: Values) -> Iterator[str]:
    """Describe each variable whose change in one step float32 would round away."""
    for name in sorted(group.equations.diff_eq_names):
        change = change_in_a_step(name, group.equations)
        size = np.abs(values[name]).max()
        nudge, usual = 1e-3 * (size or 1e-9), evaluate(change, values)
        leak = np.abs(evaluate(change, values | {name: values[name] + nudge}) - usual) / nudge
        # A variable with no leak is slow if it drifts by too small a share of its size.
        if 0 < (leak.max() or np.abs(usual).max() / (size or np.inf)) < SMALLEST_CHANGE:
            yield f"{name} changes too little in a step"
        elif usual.any() and not leak.any() and name not in assigned_names(group.reset):
            yield f"{name} sums its changes without a leak"


def terms_out_of_range(expression: str, values: Values) -> Iterator[str]:
    """Describe each term of an expression that is outside float32's range at all these values."""
    for node in reversed(list(ast.walk(ast.parse(expression.strip(), mode="eval")))):
        is_product = isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Add | ast.Sub)
        term = ast.unparse(node) if is_product or isinstance(node, ast.Name) else ""
        # An exponential that fades to nothing is meant to.
        if not term or _noise_in(term) or {"exp", "timestep"} & get_identifiers(term):
            continue
        if is_product or (term in values and not callable(values[term])):
            size = np.abs(evaluate(term, values))
            if 0 < size.max() < _SMALLEST or _LARGEST < size.min() < np.inf:
                yield f"{term} is about {size.max():.0e} in SI units"


def float32_faults(neuron: Neuron, dt: Quantity) -> Iterator[str]:
    """Describe each thing that float32 would get wrong in this neuron."""
    if _is_known_to_be_safe(neuron, dt):
        return
    group, values = _trial(neuron, float(dt))
    yield from _slow_variables(group, values)
    equations = group.equations
    # What a reset's temporaries hold is not known, so 1 stands in for them.
    assignments = [stage for stage in group.stages if isinstance(stage, str)]
    assigned = statements("\n".join([*assignments, group.reset]))
    values = {name: 1.0 for name, _, _ in assigned} | values
    expressions = [
        equation.expr.code for equation in equations.values() if equation.expr is not None
    ]
    expressions += [group.threshold, *(value for _, _, value in assigned)]
    for expression in expressions:
        yield from terms_out_of_range(inline_subexpressions(expression, equations), values)
