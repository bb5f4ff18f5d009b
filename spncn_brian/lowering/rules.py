"""Lowers one matrix of a link, W or E, with its rule's variables and operations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from brian2 import Equations, Quantity
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import Dynamics, checked_dynamics
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.lowering.batches import APPLY
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.pooling import REBASE
from spncn_brian.lowering.third_factors import read_by_synapses
from spncn_brian.parts.links import Link
from spncn_brian.plan.connections import SIDES, Connection, Side
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import BOUNDS, OnSpike, Operation, Update

_FLAGS = ("event-driven", "clock-driven")


def _first_entry(start: Any) -> Any:
    """Return one entry of a matrix of initial values, which is enough to check their unit."""
    return start[0, 0] if np.ndim(start) == 2 else start


class MatrixLowering:
    """Lowers W or E of a link, together with the rule's code for that matrix.

    ``ends`` are the presynaptic and the postsynaptic group. ``pre`` and ``post`` give the
    identifier of each name that the rule may read on that side.
    """

    def __init__(
        self,
        builder: Builder,
        link: Link,
        weight: str,
        ends: tuple[str, str],
        pre: Mapping[str, str],
        post: Mapping[str, str],
    ) -> None:
        self._builder, self._link, self.weight = builder, link, weight
        self.name = link._W if weight == "W" else link._E
        self._ends = dict(zip(SIDES, ends, strict=True))
        rule, strings = link.rule, link.rule._strings(weight)
        used = syntax.names_in(*strings)
        third_factors = {
            name: read_by_synapses(builder, link.name, name, address, self._ends)
            for name, address in rule._third_factors().items()
            if name in used
        }
        self.names = builder.synaptic_names(*ends)
        self._parameters: dict[str, Quantity | float] = {}
        self._initial: dict[str, Any] = {}
        self._variables: list[str] = []
        self._what = f"The rule's {'' if weight == 'W' else 'feedback_'}"
        #: The operations of a step, in order.
        self.operations: list[Operation] = []

        self._identifiers, given = self._neuron_names(used, {"pre": pre, "post": post})
        for name, (identifier, unit) in third_factors.items():
            self._identifiers[name], given[name] = identifier, unit
        read = syntax.names_read_first("\n".join(strings[1:]))
        offered = ["bound"] if rule.bound and "bound" in read else []
        if "gain" in read:
            offered.append("gain")
        self._dynamics = dynamics = checked_dynamics(
            f"{self._what}model",
            strings.model,
            rule._parameters(),
            given=given | dict.fromkeys([weight, *offered], "1"),
            initial={n: _first_entry(v) for n, v in rule._initial().items() if n in used},
            method=rule._method(),
            flags=_FLAGS,
        )
        self._check(dynamics, used)
        self.parameter_identifiers = tuple(
            (name, self.add_parameter(name, "rule", value))
            for name, value in dynamics.parameters.items()
        )
        self._identifiers |= dict(self.parameter_identifiers) | {weight: weight, "t": "(step * dt)"}
        if "gain" in offered and "gain" not in dynamics.names:
            self._identifiers["gain"] = self.add_parameter("gain", "network", link.gain)
        if rule.bound:
            for name in BOUNDS:
                self._parameters[name] = getattr(rule, name)
                self._address("network", name, f"{self.name}.{name}")
        #: The statement that keeps the weights within the link's mask, and that as an operation.
        self._masked = ""
        self.masking: list[Operation] = []
        if link.mask is not None:
            self._add_mask(link.mask)
        self._add_model(dynamics)
        catch_up = self._add_event_driven(dynamics)
        if builder.graph.is_batched(link):
            strings, limits = rule._for_batches(weight)
            applied = limits.format(update=APPLY.format(weight=weight))
            builder.limits[self.name] = self._within_mask(self._renamed(applied))
        self._add_pathway("pre", strings.on_pre, catch_up)
        self._add_pathway("post", strings.on_post, catch_up)

    def _neuron_names(
        self, used: set[str], sides: Mapping[Side, Mapping[str, str]]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Return the synaptic code for each neuron variable that the rule reads, and its unit."""
        identifiers, units = {}, {}
        for side, visible in sides.items():
            group = self._builder.groups[self._ends[side]]
            equations = group.equations
            for name, identifier in visible.items():
                if f"{name}_{side}" not in used or identifier not in equations:
                    continue
                expression = inline_subexpressions(identifier, equations)
                unreadable = {"lastspike", "i", "N", *group.time_courses}
                if other := min(syntax.names_in(expression) & unreadable, default=None):
                    raise InputError(
                        f"A rule cannot read {name}, which depends on {other}; flag it (constant "
                        "over dt) in the neuron."
                    )
                suffixed = {word: f"{word}_{side}" for word in (*equations.names, "not_refractory")}
                identifiers[f"{name}_{side}"] = word_substitute(
                    expression, suffixed | {"t": "(step * dt)"}
                )
                units[f"{name}_{side}"] = syntax.declared_unit(equations[identifier])
        return identifiers, units

    def refuse_time_courses(self, code: str, identifiers: Mapping[str, str], group: Group) -> None:
        """Refuse synaptic code that calls a ``TimedArray`` of its neurons."""
        for name in syntax.names_in(code):
            if identifiers.get(name, "").removesuffix("_post") in group.time_courses:
                raise InputError(f"on_spike cannot call {name}; read it in an equation.")

    def _check(self, dynamics: Dynamics, used: set[str]) -> None:
        if used & syntax.RANDOM or dynamics.parsed.is_stochastic:
            raise InputError("The rule draws random numbers; write a random rule as a Hook.")
        if name := min(used & {"i", "N", "lastspike", "not_refractory"}, default=None):
            raise InputError(f"A rule cannot read {name}; give it a variable of its own in model.")
        if name := min(dynamics.shared, default=None):
            raise InputError(f"{name} is declared shared; drop the flag, or make it a parameter.")
        for name in dynamics.variables:
            if dynamics.parsed[name].var_type != "float":
                raise InputError(f"The rule's {name} must be a real number; declare it with ': 1'.")

    def _address(self, part: str, name: str, key: str) -> None:
        """Add a key to a parameter's address, which stands for both W's and E's copy."""
        addresses, link = self._builder.addresses, self._link.name
        earlier = addresses.get(f"{link}.{part}.{name}", ())
        if addresses.get(f"{link}.{name}") == earlier:
            del addresses[f"{link}.{name}"]
        addresses.add(link, part, name, *earlier, key)

    def add_parameter(self, name: str, part: str, value: Quantity | float) -> str:
        """Add one number for all synapses; return its identifier."""
        identifier = self.names.new(name, part)
        self._parameters[identifier] = value
        self._address(part, name, f"{self.name}.{identifier}")
        return identifier

    def _add_variable(self, name: str, unit: str) -> str:
        identifier = self.names.new(name, "rule")
        self._variables.append(f"{identifier} : {unit}")
        part = "rule" if self.weight == "W" else "feedback"
        self._builder.addresses.add(self._link.name, part, name, f"{self.name}.{identifier}")
        return identifier

    def _add_mask(self, mask: np.ndarray) -> None:
        upper, lower = self._builder.graph.geometry.widths(self._link)
        if mask.shape != (lower, upper):
            raise InputError(
                f"The mask of {self._link.name} has the shape {mask.shape}; give it that of W, "
                f"which is (lower, upper) = {(lower, upper)}."
            )
        identifier = self.names.new("mask", "network")
        self._variables.append(f"{identifier} : 1")
        self._initial[identifier] = mask if self.weight == "W" else mask.T
        self._masked = f"{self.weight} = {self.weight} * {identifier}"
        self.masking = [Update(self.name, self._masked, plastic=True)]

    def _within_mask(self, code: str) -> str:
        changes_weight = self.weight in syntax.assigned_names(code)
        return f"{code}\n{self._masked}" if self._masked and changes_weight else code

    def _add_initial_value(self, name: str, resets: bool) -> str:
        """Set a variable's initial value; return the expression that a reset assigns to it."""
        identifier, start = self._identifiers[name], self._link.rule._initial().get(name, 0)
        part = "rule" if self.weight == "W" else "feedback"
        is_assigned = f"{self._link.name}.{part}.{name}" in self._builder.per_neuron
        if not (syntax.varies(start) or is_assigned):
            self._initial[identifier] = float(start)
            return repr(float(start))
        if isinstance(start, str):
            if other := min(syntax.names_in(start) & {"i", "N"}, default=None):
                raise InputError(f"A rule's initial cannot read {other}; give an array.")
            start = word_substitute(start, self._identifiers)
        self._initial[identifier] = start
        if not resets:
            return ""
        copy = self._add_variable(
            f"start_of_{identifier}", syntax.declared_unit(self._equations[name])
        )
        self._initial[copy] = start
        return copy

    def _between_samples(self, code: str) -> None:
        self._builder.schedule("trial_end", Update(self.name, code, plastic=True))

    def _add_model(self, dynamics: Dynamics) -> None:
        """Declare the rule's variables, and advance those that are driven by the clock."""
        text, constant_over_dt = syntax.split_constant_over_dt(dynamics.equations)
        self._equations = equations = Equations(text)
        written = syntax.assigned_names("\n".join(self._link.rule._strings(self.weight)[1:]))
        for name, equation in equations.items():
            if equation.type == "subexpression" or name == self.weight:
                continue
            identifier = self._identifiers[name] = self._add_variable(
                name, syntax.declared_unit(equation)
            )
            persists = name in self._link.rule._learned() or "constant" in equation.flags
            # One that only the user changes has nothing to be reset from.
            persists |= name not in (*equations.diff_eq_names, *written)
            resets = self._builder.timing.between == "reset" and not persists
            start = self._add_initial_value(name, resets)
            if resets:
                self._between_samples(f"{identifier} = {start}")
        clock_driven = [
            n for n in equations.diff_eq_names if "event-driven" not in equations[n].flags
        ]
        for name in clock_driven:
            reads = syntax.names_in(inline_subexpressions(equations[name].expr.code, equations))
            if other := min(reads & equations.diff_eq_names - {*clock_driven}, default=None):
                raise InputError(f"{name} reads {other} at every step; make both clock-driven.")
        code = f"{constant_over_dt}\n{self._integrated(clock_driven, dynamics.method)}".strip()
        if code:
            code = self._within_mask(self._renamed(code))
            integrated = tuple(self._renamed(name) for name in clock_driven)
            self.operations.append(Update(self.name, code, plastic=True, integrated=integrated))

    def _integrated(self, names: list[str], method: str) -> str:
        """Return the statements that advance some variables by ``dt``, with the others fixed."""
        if not names:
            return ""
        others = syntax.declarations(self._dynamics.parameters), self._dynamics.given
        whole = Equations("\n".join([syntax.equation_text(self._equations.values()), *others]))
        with syntax.as_input_error(f"the rule's equations for {', '.join(sorted(names))}"):
            return syntax.integration_code(syntax.only_integrating(whole, names), method)

    def _add_event_driven(self, dynamics: Dynamics) -> str:
        """Return the code that brings event-driven variables up to date before a pathway."""
        equations = self._equations
        event_driven = [n for n in equations.diff_eq_names if "event-driven" in equations[n].flags]
        for name in event_driven:
            reads = syntax.names_in(inline_subexpressions(equations[name].expr.code, equations))
            changing = {"t", *dynamics.whole.names} - {*event_driven, *dynamics.parameters}
            if other := min(reads & changing, default=None):
                raise InputError(f"{name} depends on {other}, so it cannot be event-driven.")
        if not event_driven:
            return ""
        last = self._add_variable("last_update", "1")
        code = word_substitute(
            self._renamed(self._integrated(event_driven, "exact")),
            {"dt": f"((step - {last}) * dt)"},
        )
        whole = word_substitute(f"{code}\n{last} = step", {"step": "present_step"})
        self._builder.event_driven_updates[self.name] = (Update(self.name, whole, plastic=True),)
        is_learned = bool({*event_driven} & {*self._link.rule._learned()})
        if self._builder.timing.between == "reset" and not is_learned:
            self._between_samples(f"{last} = 0")
        else:
            steps = self.names.new("trial_steps", "network")
            self._parameters[steps] = 0.0
            self._builder.trial_lengths.append(f"{self.name}.{steps}")
            self._between_samples(REBASE.format(name=last, steps=steps))
        return f"{code}\n{last} = step\n"

    def _renamed(self, code: str) -> str:
        return self.names.renamed(
            inline_subexpressions(code, self._equations), self._identifiers, "rule"
        )

    def _add_pathway(self, side: Side, code: str, catch_up: str) -> None:
        if not code:
            return
        dynamics, what = self._dynamics, f"{self._what}on_{side}"
        writable = {self.weight, *dynamics.variables}
        for name in sorted(syntax.names_read_first(code) - {*dynamics.whole.names}):
            if not syntax.is_built_in(name) and name != "t":
                raise InputError(
                    f"{what} uses {name!r}, which is not defined; add it to parameters, or declare "
                    "it in model. The neurons' variables end in _pre or _post, as the trace z_pre."
                )
        code = syntax.checked_statements(what, code, dynamics.symbols(), writable)
        self.operations.append(
            OnSpike(
                self.name, self._within_mask(catch_up + self._renamed(code)), side, plastic=True
            )
        )

    def finish(self, draw: Callable[..., np.ndarray]) -> None:
        """Add the connection to the plan, with a row for each neuron of the predicting layer."""
        connection = Connection(
            self.name,
            self._ends["pre"],
            self._ends["post"],
            self.weight,
            rows="pre" if self.weight == "W" else "post",
            declarations="\n".join(self._variables),
            parameters=self._parameters,
            initial=self._initial,
            kept=tuple(
                self._identifiers[n] for n in self._link.rule._learned() if n in self._equations
            ),
            places=self._builder.graph.geometry.places(self._link),
            shared=bool(self._link.fields and self._link.fields.shared),
            draw=draw,
        )
        self._builder.add_connection(connection)
        self._builder.addresses[f"{self._link.name}.{self.weight}"] = (self.name,)
