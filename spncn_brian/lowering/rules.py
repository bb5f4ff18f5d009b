"""The synapses of one matrix of a link: a rule's strings as variables and operations."""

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


def _one_of(start: Any) -> Any:
    """What stands for a matrix of initial values when their unit is checked."""
    return start[0, 0] if np.ndim(start) == 2 else start


class Synapses:
    """W or E of a link, with what its rule does to it.

    ``ends`` are its presynaptic and postsynaptic population. ``pre`` and ``post`` give the spelling
    of each name that the rule may read on that side.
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

        self._spellings, given = self._neighbours(used, {"pre": pre, "post": post})
        for name, (spelling, unit) in third_factors.items():
            self._spellings[name], given[name] = spelling, unit
        read = syntax.names_read_first("\n".join(strings[1:]))
        offered = [
            n for n, value in (("bound", rule.bound), ("gain", link.gain)) if value and n in read
        ]
        self._dynamics = dynamics = checked_dynamics(
            f"{self._what}model",
            strings.model,
            rule._parameters(),
            given=given | dict.fromkeys([weight, *offered], "1"),
            initial={n: _one_of(v) for n, v in rule._initial().items() if n in used},
            method=rule._method(),
            flags=_FLAGS,
        )
        self._check(dynamics, used)
        self.parameter_spellings = tuple(
            (name, self.add_parameter(name, "rule", value))
            for name, value in dynamics.parameters.items()
        )
        self._spellings |= dict(self.parameter_spellings) | {weight: weight, "t": "(step * dt)"}
        if "gain" in offered and "gain" not in dynamics.names:
            self._spellings["gain"] = self.add_parameter("gain", "network", link.gain)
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
        catch_up = self._catch_up(dynamics)
        if builder.graph.is_batched(link):
            strings, limits = rule._for_batches(weight)
            applied = limits.format(update=APPLY.format(weight=weight))
            builder.limits[self.name] = self._within_mask(self._respelled(applied))
        self._add_pathway("pre", strings.on_pre, catch_up)
        self._add_pathway("post", strings.on_post, catch_up)

    def _neighbours(
        self, used: set[str], sides: Mapping[Side, Mapping[str, str]]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """What the neurons' names stand for in synaptic code, and their units."""
        spellings, units = {}, {}
        for side, visible in sides.items():
            population = self._builder.groups[self._ends[side]]
            equations = population.equations
            for name, spelling in visible.items():
                if f"{name}_{side}" not in used or spelling not in equations:
                    continue
                meaning = inline_subexpressions(spelling, equations)
                unreadable = {"lastspike", "i", "N", *population.time_courses}
                if other := min(syntax.names_in(meaning) & unreadable, default=None):
                    raise InputError(
                        f"A rule cannot read {name}, which depends on {other}; flag it (constant "
                        "over dt) in the neuron."
                    )
                suffixed = {word: f"{word}_{side}" for word in (*equations.names, "not_refractory")}
                spellings[f"{name}_{side}"] = word_substitute(
                    meaning, suffixed | {"t": "(step * dt)"}
                )
                units[f"{name}_{side}"] = syntax.declared_unit(equations[spelling])
        return spellings, units

    def refuse_time_courses(
        self, code: str, spellings: Mapping[str, str], population: Group
    ) -> None:
        """Synapses cannot call a function of their neurons."""
        for name in syntax.names_in(code):
            if spellings.get(name, "").removesuffix("_post") in population.time_courses:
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

    def _address(self, part: str, name: str, full: str) -> None:
        """W and E share their parameters, so one address stands for both."""
        addresses, link = self._builder.addresses, self._link.name
        earlier = addresses.get(f"{link}.{part}.{name}", ())
        if addresses.get(f"{link}.{name}") == earlier:
            del addresses[f"{link}.{name}"]
        addresses.add(link, part, name, *earlier, full)

    def add_parameter(self, name: str, part: str, value: Quantity | float) -> str:
        """Add one number for all synapses; return its spelling."""
        spelling = self.names.new(name, part)
        self._parameters[spelling] = value
        self._address(part, name, f"{self.name}.{spelling}")
        return spelling

    def _add_variable(self, name: str, unit: str) -> str:
        spelling = self.names.new(name, "rule")
        self._variables.append(f"{spelling} : {unit}")
        part = "rule" if self.weight == "W" else "feedback"
        self._builder.addresses.add(self._link.name, part, name, f"{self.name}.{spelling}")
        return spelling

    def _add_mask(self, mask: np.ndarray) -> None:
        upper, lower = self._builder.graph.geometry.widths(self._link)
        if mask.shape != (lower, upper):
            raise InputError(
                f"The mask of {self._link.name} has the shape {mask.shape}; give it that of W, "
                f"which is (lower, upper) = {(lower, upper)}."
            )
        spelling = self.names.new("mask", "network")
        self._variables.append(f"{spelling} : 1")
        self._initial[spelling] = mask if self.weight == "W" else mask.T
        self._masked = f"{self.weight} = {self.weight} * {spelling}"
        self.masking = [Update(self.name, self._masked, plastic=True)]

    def _within_mask(self, code: str) -> str:
        changes_weight = self.weight in syntax.assigned_names(code)
        return f"{code}\n{self._masked}" if self._masked and changes_weight else code

    def _start_of(self, name: str, resets: bool) -> str:
        """Give a variable its initial value; return what a reset assigns to it."""
        spelling, start = self._spellings[name], self._link.rule._initial().get(name, 0)
        part = "rule" if self.weight == "W" else "feedback"
        is_assigned = f"{self._link.name}.{part}.{name}" in self._builder.per_neuron
        if not (syntax.varies(start) or is_assigned):
            self._initial[spelling] = float(start)
            return repr(float(start))
        if isinstance(start, str):
            if other := min(syntax.names_in(start) & {"i", "N"}, default=None):
                raise InputError(f"A rule's initial cannot read {other}; give an array.")
            start = word_substitute(start, self._spellings)
        self._initial[spelling] = start
        if not resets:
            return ""
        copy = self._add_variable(
            f"start_of_{spelling}", syntax.declared_unit(self._equations[name])
        )
        self._initial[copy] = start
        return copy

    def _between_samples(self, code: str) -> None:
        self._builder.schedule("trial_end", Update(self.name, code, plastic=True))

    def _add_model(self, dynamics: Dynamics) -> None:
        """Declare the rule's variables, and advance those that are driven by the clock."""
        text, held = syntax.split_constant_over_dt(dynamics.equations)
        self._equations = equations = Equations(text)
        written = syntax.assigned_names("\n".join(self._link.rule._strings(self.weight)[1:]))
        for name, equation in equations.items():
            if equation.type == "subexpression" or name == self.weight:
                continue
            spelling = self._spellings[name] = self._add_variable(
                name, syntax.declared_unit(equation)
            )
            lasts = name in self._link.rule._learned() or "constant" in equation.flags
            # One that only the user changes has nothing to be reset from.
            lasts |= name not in (*equations.diff_eq_names, *written)
            resets = self._builder.timing.between == "reset" and not lasts
            start = self._start_of(name, resets)
            if resets:
                self._between_samples(f"{spelling} = {start}")
        steady = [n for n in equations.diff_eq_names if "event-driven" not in equations[n].flags]
        for name in steady:
            reads = syntax.names_in(inline_subexpressions(equations[name].expr.code, equations))
            if other := min(reads & equations.diff_eq_names - {*steady}, default=None):
                raise InputError(f"{name} reads {other} at every step; make both clock-driven.")
        code = f"{held}\n{self._integrated(steady, dynamics.method)}".strip()
        if code:
            code, spelled = self._within_mask(self._respelled(code)), map(self._respelled, steady)
            self.operations.append(Update(self.name, code, plastic=True, integrated=(*spelled,)))

    def _integrated(self, names: list[str], method: str) -> str:
        """The statements that advance some variables by ``dt``, while all others stand still."""
        if not names:
            return ""
        others = syntax.declarations(self._dynamics.parameters), self._dynamics.given
        whole = Equations("\n".join([syntax.equation_text(self._equations.values()), *others]))
        with syntax.as_input_error(f"the rule's equations for {', '.join(sorted(names))}"):
            return syntax.integration_code(syntax.only_integrating(whole, names), method)

    def _catch_up(self, dynamics: Dynamics) -> str:
        """What brings the event-driven variables up to date, exactly, before a spike's code."""
        equations = self._equations
        lazy = [n for n in equations.diff_eq_names if "event-driven" in equations[n].flags]
        for name in lazy:
            reads = syntax.names_in(inline_subexpressions(equations[name].expr.code, equations))
            if other := min(
                reads & ({"t", *dynamics.whole.names} - {*lazy, *dynamics.parameters}), default=None
            ):
                raise InputError(f"{name} depends on {other}, so it cannot be event-driven.")
        if not lazy:
            return ""
        last = self._add_variable("last_update", "1")
        code = word_substitute(
            self._respelled(self._integrated(lazy, "exact")), {"dt": f"((step - {last}) * dt)"}
        )
        whole = word_substitute(f"{code}\n{last} = step", {"step": "present_step"})
        self._builder.event_driven_updates[self.name] = (Update(self.name, whole, plastic=True),)
        is_learned = bool({*lazy} & {*self._link.rule._learned()})
        if self._builder.timing.between == "reset" and not is_learned:
            self._between_samples(f"{last} = 0")
        else:
            steps = self.names.new("trial_steps", "network")
            self._parameters[steps] = 0.0
            self._builder.trial_lengths.append(f"{self.name}.{steps}")
            self._between_samples(REBASE.format(name=last, steps=steps))
        return f"{code}\n{last} = step\n"

    def _respelled(self, code: str) -> str:
        return self.names.respelled(
            inline_subexpressions(code, self._equations), self._spellings, "rule"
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
                self.name, self._within_mask(catch_up + self._respelled(code)), side, plastic=True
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
                self._spellings[n] for n in self._link.rule._learned() if n in self._equations
            ),
            places=self._builder.graph.geometry.places(self._link),
            shared=bool(self._link.fields and self._link.fields.shared),
            draw=draw,
        )
        self._builder.add_connection(connection)
        self._builder.addresses[f"{self._link.name}.{self.weight}"] = (self.name,)
