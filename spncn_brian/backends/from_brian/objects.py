"""What is read alike from Brian2's groups and synapses: values, names, times and regular code."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import (
    BrianObject,
    CodeRunner,
    Group,
    PoissonInput,
    Quantity,
    StateUpdateMethod,
    Subgroup,
    TimedArray,
    second,
)
from brian2.core.variables import Constant
from brian2.equations.equations import SingleEquation
from brian2.stateupdaters.base import UnsupportedEquationsException
from brian2.units.fundamentalunits import Dimension
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.values import Settings, unit_name
from spncn_brian.parts.ordinary.schedule import When, all_slots


def with_unit(values: object, dimensions: Dimension) -> Quantity:
    """Numbers in SI units as one number if they are all equal, and otherwise as they are."""
    values = np.asarray(values, float)
    is_uniform = values.size and (values == values.flat[0]).all()
    return Quantity(values.flat[0] if is_uniform else values, dim=dimensions)


def as_end(group: Group) -> str:
    """The name of a group, or of a range of one."""
    if not isinstance(group, Subgroup):
        return group.name
    if not getattr(group, "contiguous", True):
        raise InputError("a subgroup must be one range of neurons")
    return f"{group.source.name}[{group.start}:{group.stop}]"


def owner_name(runner: CodeRunner) -> str:
    """The name of the group or the synapses for which some code runs."""
    return as_end(runner.group).partition("[")[0]


def is_regular(member: BrianObject) -> bool:
    """Whether it is a ``run_regularly``, or stands for one."""
    is_plain = type(member) is CodeRunner and member.template == "stateupdate"
    return is_plain or type(member) is PoissonInput


class Reader:
    """The objects of one network in the order in which they run, and its outside names."""

    def __init__(
        self,
        objects: Iterable[BrianObject],
        schedule: Sequence[str],
        namespace: Settings,
        dt: float,
    ) -> None:
        slots, self._namespace, self.dt = all_slots(schedule), namespace, dt
        self._slots = {slot: number for number, slot in enumerate(slots)}
        self.objects = sorted(objects, key=lambda o: (self._slots.get(o.when, -1), o.order, o.name))
        # Brian2 breaks a tie by name, so each gets an order of its own, with the sign that it had.
        self._times: dict[str, When] = {}
        for slot in {member.when for member in self.objects}:
            within = [o for o in self.objects if o.when == slot and isinstance(o, CodeRunner)]
            first = -sum(member.order < 0 for member in within)
            self._times |= {o.name: When(slot, order) for order, o in enumerate(within, first)}

    def when(self, runner: CodeRunner) -> When:
        """When a piece of work runs, which it must do in every step."""
        if not runner.active:
            raise InputError(f"{runner.name} is not active; make it so, or take its group out")
        if float(runner.clock.dt) != self.dt:
            raise InputError(
                f"it has a clock of its own, with dt = {runner.clock.dt}; give all neurons and "
                f"synapses the dt of {self.dt * second}"
            )
        return self._times[runner.name]

    def place(self, when: When) -> tuple[int, int]:
        """What sorts times."""
        return self._slots.get(when.slot, -1), when.order

    def regulars(self, owner: Group, more: Iterable[CodeRunner] = ()) -> list[dict[str, Any]]:
        """The arguments of each regular operation of a group or of some synapses."""
        own = (o for o in self.objects if is_regular(o) and owner_name(o) == owner.name)
        return [self._regular(runner) for runner in (*more, *own) if runner.active]

    def _regular(self, runner: CodeRunner) -> dict[str, Any]:
        code, dt = runner.abstract_code, getattr(runner.clock, "dt", None)
        steps = np.nan if dt is None else float(dt) / self.dt
        if not (steps >= 0.5 and abs(steps - round(steps)) < 1e-6):
            raise InputError(
                f"{runner.name} must run at a whole number of time steps; give it such a dt"
            )
        if isinstance(runner, PoissonInput):
            (function,) = runner.variables
            code = code.replace(
                f"{function}()", f"binomial({runner.N}, {float(runner.rate * dt)!r})"
            )
        _, bracket, neurons = as_end(runner.group).partition("[")
        slot, order = self._times[runner.name]
        dt = dt if round(steps) > 1 else None
        return {"code": code, "dt": dt, "when": slot, "order": order, "subgroup": bracket + neurons}

    def resolved(self, owner: Group, names: Iterable[str]) -> dict[str, Any]:
        """What Brian2 takes some names in the owner's strings for."""
        return owner.resolve_all(set(names), self._namespace, user_identifiers=set())

    def outside(self, owner: Group, names: Iterable[str]) -> tuple[dict[str, Any], dict[str, str]]:
        """The values of names that are not the owner's, and text for those that are no number."""
        values, texts = {}, {"t_in_timesteps": "timestep(t, dt)"}
        for name in sorted(names):
            if name in owner.variables or name in texts or name.partition("_")[0] == "xi":
                continue
            if syntax.is_built_in(name):
                continue
            try:
                found = self.resolved(owner, [name])[name]
            except KeyError:
                raise InputError(
                    f"it uses {name}, which is not defined; give it in namespace"
                ) from None
            if isinstance(found, TimedArray):
                values[name] = found
            elif not isinstance(found, Constant):
                raise InputError(
                    f"it calls {name}, a function of your own; write that out in its strings"
                )
            elif found.is_boolean:
                texts[name] = str(bool(found.value))
            elif np.isinf(found.value):
                texts[name] = f"({found.value} * {unit_name(found.dim)})"
            else:
                values[name] = with_unit(found.value, found.dim)
        return values, texts


def names_read(equations: Iterable[SingleEquation], *code: object) -> set[str]:
    """The names that equations and statements need from elsewhere."""
    read = (
        syntax.names_read_first(syntax.without_comments("code", c))
        for c in code
        if isinstance(c, str)
    )
    return set().union(*(equation.identifiers for equation in equations), *read)


def substituted(code: Any, texts: Mapping[str, str]) -> Any:
    """A string, or the strings of a table or a list, with some names written out."""
    if isinstance(code, dict):
        return {
            key: substituted(v, texts) if key not in ("when", "subgroup") else v
            for key, v in code.items()
        }
    if isinstance(code, list):
        return [substituted(value, texts) for value in code]
    return word_substitute(code, texts) if isinstance(code, str) else code


def split_values(
    owner: Group, equations: Iterable[SingleEquation], regulars: Iterable[Settings]
) -> tuple[list[SingleEquation], dict[str, Any], dict[str, Any]]:
    """The equations, the variables' values, and the shared ones that stand still, as parameters."""
    written = syntax.assigned_names("\n".join(regular["code"] for regular in regulars))
    kept, initial, parameters = [], {}, {}
    for equation in equations:
        name = equation.varname
        if equation.type == "subexpression" or "linked" in equation.flags:
            kept.append(equation)
            continue
        try:
            value = with_unit(owner.variables[name].get_value(), equation.dim)
        except NotImplementedError:
            raise InputError(
                "its values exist only once it has run; leave set_device out"
            ) from None
        if "shared" in equation.flags and name not in written and equation.var_type == "float":
            parameters[name] = value
            continue
        kept.append(equation)
        if np.asarray(value).any():
            initial[name] = value
    return kept, initial, parameters


def chosen_method(reader: Reader, owner: Group) -> str:
    """The integration method that Brian2 would take."""
    updater = owner.state_updater
    if updater is None or not owner.equations.diff_eq_names:
        return "euler"
    choices = updater.method_choice
    choices = list(choices) if isinstance(choices, list | tuple) else [choices]
    if not all(isinstance(choice, str) for choice in choices):
        raise InputError("it has an integration method of your own; name one of Brian2's")
    names = owner.equations.names | owner.equations.identifiers | {"dt"}
    for choice in choices[:-1]:
        with contextlib.suppress(UnsupportedEquationsException):
            StateUpdateMethod.stateupdaters[choice](owner.equations, reader.resolved(owner, names))
            return choice
    return choices[-1]
