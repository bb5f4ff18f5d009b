"""Finds equations that their integration method makes unstable at the circuit's time step.

The equations are linearised at the values that the variables have. With z for an eigenvalue times
dt, a step of an explicit method multiplies a deviation by a polynomial in z, in place of exp(z).
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import second

from spncn_brian.backends.neuron_check import change_in_a_step, stiffening_names
from spncn_brian.errors import InputError, Notes
from spncn_brian.language.dynamics import first_method
from spncn_brian.language.expressions import as_expression, evaluate
from spncn_brian.language.syntax import RANDOM, names_in, statements
from spncn_brian.language.values import plain
from spncn_brian.parts.changes import changed
from spncn_brian.parts.graph import Graph
from spncn_brian.plan.groups import Group, Integrate
from spncn_brian.plan.operations import SparseUpdate, Update
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import values_at
from spncn_brian.plan.state import group_arrays
from spncn_brian.simulation.addresses import Address

#: The order of each explicit method. The other methods are stable at any step.
_ORDERS = {"euler": 1, "heun": 1, "milstein": 1, "rk2": 2, "rk4": 4}
#: Beyond this size of z, a step of forward Euler is wrong by more than a sixth.
_COARSE = 0.5
#: The growth per step that adds up to a tenth in ten million steps.
_GROWTH = 1e-8
_ROUNDING = 1e-6
#: Eigenvalues are computed for this many neurons. The Jacobian's diagonal is computed for all.
_SAMPLED_NEURONS = 64

#: The arrays and the numbers of a state, by their keys.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Mode:
    """An eigenmode of some linearised equations. ``z`` is its eigenvalue times dt."""

    #: The variables, as a message names them.
    names: str
    z: np.ndarray
    #: The order of the integration method.
    order: int
    #: Whether z has one entry for each neuron of a group.
    is_by_neuron: bool = False

    @property
    def growth(self) -> np.ndarray:
        """The relative growth, in one step, of each deviation that should not grow."""
        powers = np.cumprod([self.z / n for n in range(1, self.order + 1)], axis=0)
        does_not_grow = self.z.real <= _ROUNDING * np.abs(self.z)
        return np.where(does_not_grow, np.abs(1 + powers.sum(axis=0)) - 1, 0)

    @property
    def diverges(self) -> bool:
        """Whether a deviation that should die away blows up within a few steps."""
        return bool((self.growth[np.abs(self.z) > _COARSE] > _GROWTH).any())

    @property
    def is_unstable(self) -> bool:
        """Whether the mode diverges, or a step of Euler's method overshoots the resting value."""
        return self.diverges or (self.order == 1 and bool((self.z.real < -1 - _ROUNDING).any()))

    @property
    def grows(self) -> bool:
        """Whether the method makes something grow that should not, however slowly."""
        return bool((self.growth > _GROWTH).any())

    def fault(self, owner: str, dt: float) -> str:
        """Return the message that names the unstable variables and the remedy."""
        sizes = np.where(self.z.real <= _ROUNDING * np.abs(self.z), np.abs(self.z), 0)
        scale = dt / sizes.max()
        where = f" in neuron {sizes.argmax()}" if self.is_by_neuron and np.ptp(sizes) else ""
        return (
            f"dt = {plain(dt * second)} is too long for {self.names} of {owner}, with a time scale "
            f"of {scale * 1000:.3g} ms{where}; shorten dt, or choose a method such as 'exact' or "
            "'exponential_euler'."
        )


def _slope(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, size: Any) -> np.ndarray:
    """Return a function's slope just above a point, or 0 where it has a jump or a bend there."""
    nudge = np.where(size > 0, 1e-4 * size, 1e-15)
    with np.errstate(all="ignore"):
        first, middle, last = (function(at + n * nudge) for n in (1, 2, 3))
        near, far = (middle - first) / nudge, (last - middle) / nudge
        return np.where(np.isfinite(near) & (np.abs(near - far) <= 0.01 * np.abs(near)), near, 0)


def _modes(plan: Plan, group: Group, stage: Integrate, values: Values) -> Iterator[Mode]:
    """Yield a mode for each variable of a stage, and one for their coupling if there is any."""
    names, order = sorted(stage.parsed.diff_eq_names), _ORDERS[stage.method]
    step = {name: change_in_a_step(name, group.equations) for name in names}
    known = group.known_values(values, np.array(0), np.arange(group.size), plan.dt)
    for name in names_in(*step.values()) & known.keys() | {*names}:
        if getattr(known[name], "dtype", None) == np.float32:
            known[name] = known[name].astype(float)

    def slope(row: str, column: str) -> np.ndarray:
        if column not in names_in(step[row]):
            return np.zeros(group.size)
        size = np.fmax(np.abs(known[column]), np.abs(evaluate(step[column], known)))
        return _slope(lambda x: evaluate(step[row], known | {column: x}), known[column], size)

    jacobian = np.zeros((min(group.size, _SAMPLED_NEURONS), len(names), len(names)))
    reads_others = [name for name in names if names_in(step[name]) & (set(names) - {name})]
    is_coupled = len(reads_others) > 1
    for n, row in enumerate(names):
        diagonal = slope(row, row)
        yield Mode(row, diagonal, order, is_by_neuron=True)
        if is_coupled:
            for m, column in enumerate(names):
                entry = diagonal if n == m else slope(row, column)
                jacobian[:, n, m] = entry[:_SAMPLED_NEURONS]
    if is_coupled:
        yield Mode(" and ".join(names), np.linalg.eigvals(jacobian).ravel(), order)


def modes_of(plan: Plan, group: Group, values: Values, name: str | None = None) -> Iterator[Mode]:
    """Yield the modes of a group's explicit stages. With a ``name``, only if it affects them."""
    for stage in group.stages:
        if not isinstance(stage, Integrate) or stage.method not in _ORDERS:
            continue
        if name is None or name in stiffening_names(group.text):
            yield from _modes(plan, group, stage, values)


def _synaptic_modes(plan: Plan, work: Update | SparseUpdate, values: Values) -> Iterator[Mode]:
    """Yield the modes of clock-driven synaptic variables, from the code of one step."""
    lines = statements(work.code)
    # In a batch, the change of a weight goes to another variable.
    moving = [name for name, operator, _ in lines if name in work.integrated and operator == "="]
    code = "\n".join(" ".join(parts) for parts in lines if parts[1] == "=")
    if isinstance(work, SparseUpdate):
        known = values_at(plan, plan.projection(work.owner), values, values, names_in(code))
    else:  # All synapses of a link share the rule's parameters, so the first stands for them.
        visible = plan.visible_from(work.owner).items()
        known = {n: np.ravel(values[v.key])[:1] for n, v in visible if v.key in values}
        known |= {"dt": plan.dt, "step": 0}
    known |= dict.fromkeys(RANDOM, lambda *_: 0.0)
    for name in filter(known.__contains__, moving):
        after, now = as_expression(code, name), np.asarray(known[name], float)
        try:
            size = np.fmax(np.abs(now), np.abs(evaluate(after, known)))
        except NameError:  # It reads a subexpression of the neurons.
            continue
        factor = _slope(lambda x, a=after, n=name: evaluate(a, known | {n: x}), now, size)  # type: ignore[misc]
        yield Mode(name, factor - 1, order=1)


def check(plan: Plan, values: Values, notes: Notes, key: str | None = None) -> None:
    """Refuse a time step at which equations are unstable, and warn if an oscillation grows.

    With a ``key``, only the equations that depend on that variable are checked.
    """
    variable = plan.variables[key] if key else None
    modes = [
        (group.name, mode)
        for group in plan.groups
        if not variable or variable.owner == group.name
        for mode in modes_of(plan, group, values, variable.name if variable else None)
    ]
    for work in plan.step_operations:
        if isinstance(work, Update | SparseUpdate) and (not key or key in work.reads(plan)):
            found = _synaptic_modes(plan, work, values)
            modes += [(work.owner, mode) for mode in found if mode.is_unstable]
    for owner, mode in modes:
        if mode.is_unstable:
            raise InputError(mode.fault(owner, plan.dt))
    for owner, mode in modes:
        if mode.grows:
            notes.once(
                f"The integration method makes the oscillation of {mode.names} of {owner} grow; "
                "give it method='rk4' or 'exact'."
            )


def check_assigned(address: Address, assigned: np.ndarray, values: Values, notes: Notes) -> None:
    """Refuse values of a variable that would make the equations unstable at the time step."""
    keys = address.plan.addresses[address.full_name]
    tried = {"this value": assigned}
    if address.is_scalar and assigned.ndim:  # Each neuron is about to get its own value.
        extremes = assigned.argmin(), assigned.argmax()
        tried = {f"this value at index {n}": np.array(assigned[n]) for n in extremes}
    for (what, value), key in itertools.product(tried.items(), keys):
        try:
            check(address.plan, {**values, **dict.fromkeys(keys, value)}, notes, key)
        except InputError as error:
            raise InputError(f"{address.text} cannot have {what}: {error}") from None


def with_better_method(graph: Graph, name: str, wanted: Sequence[str] = ("exact", "rk4")) -> Graph:
    """Give a population with no chosen method the first ``wanted`` one that suits its equations.

    For any other part, the circuit is returned as it is.
    """
    part = graph.populations.get(name)
    if part is None or part.neuron is None or not part.neuron._has_auto_method:
        return graph
    method = first_method(part._dynamics.whole, [*wanted, "euler"], part._dynamics.parameters)
    return changed(graph, {name: {"neuron": part.neuron._with_method(method)}})


def with_stable_methods(graph: Graph, plan: Plan, seed: int) -> Graph:
    """Give a better method to each population that has chosen none, and for which Euler fails."""
    for name, part in graph.populations.items():
        if part.neuron is None or not part.neuron._has_auto_method:
            continue
        group = plan.group(name)
        arrays = group_arrays(group, plan.dt, seed, np.dtype(float))
        modes = list(modes_of(plan, group, plan.scalars | arrays))
        largest = max((np.abs(m.z[m.z.real < 0]).max(initial=0) for m in modes), default=0)
        if largest <= _COARSE and not any(mode.grows for mode in modes):
            continue
        # An exact solution divides by the differences of time constants, which may be zero.
        wanted = ["exact", "rk4"] if largest > 1 else ["rk4"]
        graph = with_better_method(graph, name, wanted)
    return graph
