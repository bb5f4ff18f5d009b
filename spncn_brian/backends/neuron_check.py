"""Runs a neuron on its own at constant currents, to see whether a step and a precision suit it."""

import ast
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from brian2 import Equations, Quantity, ms
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy
from brian2.utils.stringtools import get_identifiers, word_substitute

from spncn_brian.backends.base import Job
from spncn_brian.backends.brian.runtime import NumpyEngine
from spncn_brian.errors import InputError
from spncn_brian.language.expressions import evaluate, inline_subexpressions
from spncn_brian.language.syntax import RANDOM, assigned_names, names_in
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.language.trees import expression_of
from spncn_brian.language.values import plain
from spncn_brian.lowering.drafts import Draft
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import LIF
from spncn_brian.plan.groups import Group, Integrate
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State, population_arrays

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


def _for_the_trial(value: Any) -> Any:
    """A value that may differ by neuron, for as many neurons as there are currents."""
    units = np.arange(len(_CURRENTS))
    if not isinstance(value, TimeCourse):
        return value[units % len(value)] if np.ndim(value) else value
    if value.values.ndim == 2 and value.values.shape[1] < len(units):
        return TimeCourse(value.values[:, units % value.values.shape[1]], value.dt, value.unit)
    return value


def _run(neuron: Neuron, dt: float, steps: int) -> tuple[Group, Values]:
    """The neuron at all the trial currents, and each variable's (steps, currents) values."""
    draft = Draft("trial", len(_CURRENTS), "layer")
    draft.add_neuron(neuron)
    for values in (draft.parameters, draft.initial):
        values |= {name: _for_the_trial(value) for name, value in values.items()}
    draft.stages.append(Integrate("dj/dt = 0 / second : 1"))
    draft.initial = {"j": _CURRENTS, **draft.initial}
    population, real, units = draft.finish(), np.dtype(float), np.arange(draft.size)
    plan = Plan((population,), dt)
    probes = {f"trial.{name}": units for name in population.arrays}
    job = Job(samples=1, steps=steps, scalars=plan.scalars, probes=probes)
    seen = NumpyEngine(plan, real).run(State(population_arrays(population, dt, 0, real)), job)
    return population, population.known_values(plan.scalars | seen.probes, np.c_[:steps], units, dt)


@lru_cache(maxsize=16)
def _trial(neuron: Neuron, dt: float) -> tuple[Group, Values]:
    return _run(neuron, dt, max(1, round(_DURATION / dt)))


def _noise_in(*code: object) -> set[str]:
    """Return the random functions and the noise terms that some strings use."""
    return {name for name in names_in(*code) if name in RANDOM or name.partition("_")[0] == "xi"}


def change_in_a_step(name: str, equations: Equations) -> str:
    """Return the expression for a variable's change in one Euler step, without noise."""
    rate = rate_of(name, equations)
    return f"dt * ({word_substitute(rate, dict.fromkeys(_noise_in(rate), '0'))})"


@lru_cache(maxsize=64)
def _step_fault(neuron: Neuron, dt: float) -> str | None:
    group, values = _trial(neuron, dt)
    moving = (values[name] for name in group.equations.diff_eq_names)
    held = (values[name] for name in group.arrays)
    if not all(np.isfinite(v).all() for v in moving) or any(np.isnan(v).any() for v in held):
        return "its variables stopped being numbers"
    # Noise that is drawn at each step is a different noise at another step.
    if _noise_in(neuron.equations, neuron.threshold, neuron.reset, neuron.refractory):
        return None
    steps = len(values["s"])
    fine = _run(neuron, dt / _FINER, (steps + _MARGIN) * _FINER)[1]["s"]
    # With nothing to end a spike, it may be the time above threshold that agrees.
    is_unending = not neuron.reset and neuron.refractory is None
    if is_unending and not _other_count(values["s"], fine / _FINER):
        return None
    return _other_count(values["s"], fine)


def _other_count(spikes: np.ndarray, fine: np.ndarray) -> str | None:
    """How the number of (steps, currents) spikes differs at a shorter step, if it does."""
    # No step suits a current so strong that the neuron fires every few steps.
    fair = fine.sum(axis=0) <= len(spikes) / 5
    fair |= not fair.any()
    coarse = spikes[:, fair].sum()
    nearest = np.clip(coarse, fine[: -2 * _MARGIN * _FINER, fair].sum(), fine[:, fair].sum())
    if abs(coarse - nearest) > max(4, 0.2 * nearest):
        return f"it fired {coarse:.0f} spikes, and {nearest:.0f} at a fifth of that step"
    return None


def _is_known_to_be_safe(neuron: Neuron, dt: Quantity) -> bool:
    """Whether the second that a trial takes can be saved."""
    if not isinstance(neuron, LIF):
        return False
    tau_m, gamma_m = neuron.parameters["tau_m"], neuron.parameters["gamma_m"]
    if isinstance(gamma_m, str) or isinstance(tau_m, str):
        return False
    leak = gamma_m * (dt / ms) / (tau_m / ms)
    return bool(np.all((leak <= 1 / 8) & ((leak == 0) | (leak >= SMALLEST_CHANGE))))


def rate_of(name: str, equations: Equations) -> str:
    """The right side of a variable's differential equation, with no subexpression left in it."""
    return inline_subexpressions(" ".join(equations[name].expr.code.split()), equations)


@lru_cache(maxsize=64)
def stiffening_names(text: str) -> set[str]:
    """The names that scale how strongly a variable's rate answers to its own value."""
    equations, found = Equations(text), set()
    for name in equations.diff_eq_names:
        rate = rate_of(name, equations)
        try:
            slope = str_to_sympy(rate).diff(sympy.Symbol(name, real=True))
            found |= {symbol.name for symbol in slope.free_symbols}
        except Exception:  # SymPy lacks some of Brian2's functions.
            found |= get_identifiers(rate)
    return found - equations.diff_eq_names


def _zero_divisor(neuron: Neuron, dt: float) -> str | None:
    """A name that an equation divides by, and that is zero throughout."""
    group, values = _trial(neuron, dt)
    expressions = (expression_of(line.expr.code) for line in group.equations.values() if line.expr)
    divisors = [
        ast.unparse(node.right)
        for expression in expressions
        for node in ast.walk(expression)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)
    ]
    held = (name for name in divisors if name in (*group.arrays, *group.parameters))
    return next((name for name in held if not np.any(values[name])), None)


def check_time_step(neuron: Neuron, dt: Quantity) -> None:
    """Refuse a time step at which the neuron does not behave as it does at a shorter one."""
    if not _is_known_to_be_safe(neuron, dt) and (fault := _step_fault(neuron, float(dt))):
        if name := _zero_divisor(neuron, float(dt)):
            raise InputError(
                f"The neuron divides by {name}, which is 0; give it a value in parameters or "
                "initial."
            )
        raise InputError(
            f"dt = {plain(dt)} is too long for the neuron {type(neuron).__name__}: in a short "
            f"trial {fault}. Shorten dt, choose another method, or give j a smaller scale."
        )


def _slow_variables(population: Group, values: Values) -> Iterator[str]:
    for name in sorted(population.equations.diff_eq_names):
        change = change_in_a_step(name, population.equations)
        size = np.abs(values[name]).max()
        nudge, usual = 1e-3 * (size or 1e-9), evaluate(change, values)
        leak = np.abs(evaluate(change, values | {name: values[name] + nudge}) - usual) / nudge
        # A variable with no leak is slow if it drifts by too small a share of its size.
        if 0 < (leak.max() or np.abs(usual).max() / (size or np.inf)) < SMALLEST_CHANGE:
            yield f"{name} changes too little in a step"
        elif usual.any() and not leak.any() and name not in assigned_names(population.reset):
            yield f"{name} sums its changes without a leak"


def terms_out_of_range(expression: str, values: Values) -> Iterator[str]:
    """The parts of an expression that float32 could not hold at any of these values."""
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
    """What float32 would lose of this neuron."""
    if _is_known_to_be_safe(neuron, dt):
        return
    population, values = _trial(neuron, float(dt))
    yield from _slow_variables(population, values)
    equations = population.equations
    # What a reset's temporaries hold is not known, so 1 stands in for them.
    assignments = [stage for stage in population.stages if isinstance(stage, str)]
    lines = "\n".join([*assignments, population.reset]).strip().splitlines()
    statements = [parse_statement(line) for line in lines]
    values = {name: 1.0 for name, *_ in statements} | values
    expressions = [
        equation.expr.code for equation in equations.values() if equation.expr is not None
    ]
    for expression in (
        *expressions,
        population.threshold,
        *(statement[2] for statement in statements),
    ):
        yield from terms_out_of_range(inline_subexpressions(expression, equations), values)
