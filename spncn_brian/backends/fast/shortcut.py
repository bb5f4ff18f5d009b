"""Solves a link's equations, to find out whether E @ err can be updated incrementally.

``tracking.h`` updates the product at each spike. That is exact on two conditions. The error must be
a weighted sum of a trace and a prediction that only decay and jump. And a spike of the upper neuron
must add to its rows of W and E only multiples of the error and of those rows. This module finds the
weights, decays, jumps and multiples in the strings, and knows no rule by name. For a link that does
not fit, the product is computed in full.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy
from brian2.parsing.sympytools import sympy_to_str
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.base import Scalars
from spncn_brian.backends.codegen.stages import step_code
from spncn_brian.backends.fast.algebra import (
    NotLinear,
    factor_of,
    factors,
    parsed,
    symbol,
    value_after,
    written,
)
from spncn_brian.language.expressions import evaluate, inline_subexpressions
from spncn_brian.language.trees import with_term_replaced
from spncn_brian.plan.groups import OBSERVED, STIMULUS_ON
from spncn_brian.plan.operations import (
    BOUNDS,
    Assign,
    Bound,
    Copy,
    LinkRoles,
    OnSpike,
    Operation,
    Sum,
)
from spncn_brian.plan.plan import Plan


@dataclass(frozen=True)
class Constant:
    """An expression in parameters, with the full name of each."""

    expression: str
    names: tuple[tuple[str, str], ...]

    def value(self, scalars: Scalars, dt: float) -> float:
        """Evaluate the expression with a job's parameters."""
        values = {name: scalars[full] for name, full in self.names}
        return float(evaluate(self.expression, values | {"dt": dt}))


@dataclass(frozen=True)
class LinearError:
    """An error ``of_trace * trace + ... * mu``, whose two terms only decay and jump."""

    err: str
    trace: str
    #: Whether the prediction decays like the trace; if not, it lasts for one step.
    filtered: bool
    #: Whether every spike makes the trace jump by the same amount, ``jump``.
    additive: bool
    #: Whether the error is zero when a sample begins.
    from_rest: bool
    decay: Constant
    prediction_decay: Constant
    of_trace: Constant
    jump: Constant
    #: What a spike of the upper neuron adds to the error, as a multiple of its row of W.
    of_weight: Constant
    #: The variable that is 0 where a value is masked, if any may be. Such a neuron is silent.
    observed: str = ""

    def holds(self, scalars: Scalars, dt: float) -> bool:
        """Whether the prediction decays as it must, at these values of the parameters."""
        wanted = self.decay.value(scalars, dt) if self.filtered else 0
        return math.isclose(self.prediction_decay.value(scalars, dt), wanted, rel_tol=1e-14)


@dataclass(frozen=True)
class PulsedError:
    """An error ``of_trace * trace + of_pulse * pulse``, as of prediction neurons and a trace.

    The trace is as in `LinearError`. The pulse is a copy of the spikes of ``predictors``.
    """

    trace: str
    pulse: str
    predictors: str
    additive: bool
    decay: Constant
    of_trace: Constant
    jump: Constant
    of_pulse: Constant
    #: The steps of a sample after which the error is clamped to zero; infinite if it never is.
    open_steps: Constant


@dataclass(frozen=True)
class LinearRule:
    """A rule by which a spike of the upper neuron adds ``rate * err + growth * W`` to its row of W.

    E changes likewise. ST-LRA has no growth, and a weight decay is a negative one.
    """

    rate: Constant
    growth: Constant
    feedback_rate: Constant
    feedback_growth: Constant


@dataclass(frozen=True)
class LinkAnalysis:
    """The forms that the equations of a link with feedback have. None stands for any other."""

    link: LinkRoles
    sum: Sum
    error: LinearError | None
    pulsed: PulsedError | None
    rule: LinearRule | None

    def with_changes_to(self, changed: frozenset[str], plan: Plan) -> "LinkAnalysis":
        """Return the forms that still hold if a trial changes some variables as it runs."""

        def reads_changed_parameter(form: object) -> bool:
            constants = (field for field in vars(form).values() if isinstance(field, Constant))
            return any(key in changed for constant in constants for _, key in constant.names)

        link, trace = self.link, getattr(self.error or self.pulsed, "trace", "")
        drive = f"{plan.connection(self.sum.owner).post}.{self.sum.target}"
        is_error_changed = bool(
            changed & {link.err, link.mu, trace, drive, f"{link.lower}.{OBSERVED}"}
        )
        analysis = self
        if self.error and (is_error_changed or reads_changed_parameter(self.error)):
            analysis = replace(analysis, error=None)
        if self.pulsed and (is_error_changed or reads_changed_parameter(self.pulsed)):
            analysis = replace(analysis, pulsed=None)
        if self.rule and reads_changed_parameter(self.rule):
            analysis = replace(analysis, rule=None)
        return analysis

    def keeps_weights_tied(self, scalars: Scalars, dt: float) -> bool:
        """Whether W and E stay equal if they are."""
        bounds = {
            tuple(scalars.get(f"{name}.{bound}") for bound in BOUNDS)
            for name in (self.link.W, self.link.E)
        }
        if self.rule is None or len(bounds) > 1:
            return False
        pairs = (
            (self.rule.rate, self.rule.feedback_rate),
            (self.rule.growth, self.rule.feedback_growth),
        )
        return all(of_W.value(scalars, dt) == of_E.value(scalars, dt) for of_W, of_E in pairs)


class _LinkSolver:
    def __init__(self, plan: Plan, link: LinkRoles) -> None:
        self._plan, self._link = plan, link
        self._lower = plan.group(link.lower)
        self._step = plan.step_operations
        self.sum = next(
            op for op in plan.before_neurons if isinstance(op, Sum) and op.owner == link.E
        )
        self._err = plan.variables[link.err].name
        #: Each parameter that is one number, under a name that says whose it is.
        owners = (link.lower, link.upper, link.W, link.E)
        self._constants = {
            f"of{owners.index(variable.owner)}_{variable.name}": variable.key
            for variable in map(plan.variables.__getitem__, plan.scalars)
            if variable.owner in owners
        }
        self._observed = key if (key := f"{link.lower}.{OBSERVED}") in plan.feeds else ""
        self._known = {*self._constants, "dt"}
        code = step_code(self._lower)
        self._update = self._named(code.update)
        self._reset = self._named(inline_subexpressions(code.reset, self._lower.equations))

    def _named(self, code: str, connection: str | None = None) -> str:
        """Give the constants in some code unique names, and drop the lower side's suffix."""
        lower, names = self._link.lower, {OBSERVED: "1"}
        suffixes = {lower: ""}
        if connection:
            synapses = self._plan.connection(connection)
            suffixes = {connection: "", synapses.pre: "_pre", synapses.post: "_post"}
            names |= {f"{name}{suffixes[lower]}": name for name in self._lower.arrays}
        for constant, full in self._constants.items():
            if (variable := self._plan.variables[full]).owner in suffixes:
                names[variable.name + suffixes[variable.owner]] = constant
        return word_substitute(code, names)

    def _constant(self, value: sympy.Expr) -> Constant:
        names = sorted(s.name for s in value.free_symbols if s.name != "dt")
        return Constant(sympy_to_str(value), tuple((n, self._constants[n]) for n in names))

    def _writers(self, name: str) -> list[Operation]:
        """Return the operations that change a variable of the lower population."""
        plan, key = self._plan, f"{self._lower.name}.{name}"
        return [
            work for work in (*plan.step_operations, *plan.trial_end) if key in work.writes(plan)
        ]

    def _driven(self) -> set[str]:
        """Return the lower population's variables that the simulator sets, and no equation."""
        lower = self._lower
        fed = {name.removeprefix(f"{lower.name}.") for name in self._plan.step_feeds}
        arrived = {lower.relay.arrived} if lower.relay else set()
        return {"s", lower.pulse, "not_refractory", "lastspike"} | fed | arrived

    def _comes_in_order(self, part: tuple[Operation, ...], *operations: Operation) -> bool:
        places = [part.index(work) if work in part else -1 for work in operations]
        return places == sorted(places) and min(places) >= 0

    def _prediction(self, names: list[str]) -> tuple[str, OnSpike]:
        """Find the prediction among an error's variables, and the operation that makes it."""
        match [(name, operation) for name in names for operation in self._writers(name)]:
            case [(name, OnSpike(owner=self._link.W, side="pre", plastic=False) as operation)]:
                return name, operation
        raise NotLinear

    def _terms(self, snapshots: list[Operation]) -> dict[str, sympy.Expr]:
        """Return the two variables of which the error consists, with their factors."""
        lower, err, known, plan = self._lower, self._err, self._known, self._plan
        update, reset = self._update, self._reset
        weight = plan.connection(self.sum.owner).weight
        term = parsed(self._named(self.sum.expression, self.sum.owner))
        if sympy.expand(term - symbol(weight) * symbol(err)) != 0 or err in written(reset):
            raise NotLinear
        match snapshots:
            case []:
                terms = factors(value_after(update, err), known)
            case [Assign(code=snapshot)] if err not in written(update):
                terms = factors(
                    value_after(self._named(inline_subexpressions(snapshot, lower.equations)), err),
                    known,
                )
            case _:
                raise NotLinear
        if len(terms) != 2 or not terms.keys() <= set(lower.transient) - {err} - self._driven():
            raise NotLinear
        return terms

    def _decay(self, name: str) -> Constant:
        """Return the factor by which a variable decays in a step."""
        return self._constant(factor_of(value_after(self._update, name), name, self._known))

    def _jump(self, trace: str) -> sympy.Expr | None:
        """Return what a spike adds to a trace, or None if that varies."""
        try:
            return factor_of(value_after(self._reset, trace) - symbol(trace), "", self._known)
        except NotLinear:
            return None

    def pulsed_error(self) -> PulsedError:
        """Solve an error that is a trace less the spikes of prediction neurons."""
        lower, after = self._lower.name, self._plan.after_neurons
        match self._writers(self._err):
            case [Assign() as snapshot] if not self._observed:
                # The form of a clamped error is that which it has while the stimulus is on.
                during, between = (
                    replace(snapshot, code=with_term_replaced(snapshot.code, STIMULUS_ON, value))
                    for value in ("1", "0")
                )
            case _:
                raise NotLinear
        terms, open_steps = self._terms([during]), Constant("inf", ())
        if during != between:
            if sympy.expand(value_after(between.code, self._err)) != 0:
                raise NotLinear
            open_steps = Constant("steps", (("steps", f"{lower}.stimulus_steps"),))
        match [(name, operation) for name in terms for operation in self._writers(name)]:
            case [(pulse, Copy() as copying)] if pulse not in written(self._update):
                (trace,) = terms.keys() - {pulse}
            case _:
                raise NotLinear
        if not self._comes_in_order(after, copying, snapshot):
            raise NotLinear
        predictors = self._plan.group(copying.source)
        if copying.source != f"{predictors.name}.{predictors.pulse}":
            raise NotLinear
        jump = self._jump(trace)
        return PulsedError(
            trace=f"{lower}.{trace}",
            pulse=f"{lower}.{pulse}",
            predictors=predictors.name,
            additive=jump is not None,
            decay=self._decay(trace),
            of_trace=self._constant(terms[trace]),
            jump=self._constant(sympy.sympify(jump or 0)),
            of_pulse=self._constant(terms[pulse]),
            open_steps=open_steps,
        )

    def error(self) -> LinearError:
        """Solve an error that is a trace less a prediction which jumps at spikes."""
        lower, err, known, plan = self._lower, self._err, self._known, self._plan
        snapshots = self._writers(err)
        terms = self._terms(snapshots)
        mu, self._predict = self._prediction(list(terms))
        (trace,) = terms.keys() - {mu}
        order = (self._predict, *snapshots) if snapshots else (self.sum, self._predict)
        if mu in written(self._reset) or not self._comes_in_order(
            plan.after_neurons if snapshots else plan.before_neurons, *order
        ):
            raise NotLinear
        on_spike = self._named(self._predict.code, self._link.W)
        weight = plan.connection(self._link.W).weight
        gain = factor_of(value_after(on_spike, mu) - symbol(mu), weight, known)
        jump, from_rest = (
            self._jump(trace),
            plan.resets and not {err, mu, trace} & lower.initial.keys(),
        )
        if self._observed and snapshots and not from_rest:  # A masked neuron may have a trace left.
            raise NotLinear
        return LinearError(
            err=f"{lower.name}.{err}",
            trace=f"{lower.name}.{trace}",
            filtered=not snapshots,
            additive=jump is not None,
            from_rest=from_rest,
            decay=self._decay(trace),
            prediction_decay=self._decay(mu),
            of_trace=self._constant(terms[trace]),
            jump=self._constant(sympy.sympify(jump or 0)),
            of_weight=self._constant(terms[mu] * gain),
            observed=self._observed,
        )

    def _changes(self, name: str) -> list[Operation]:
        """Return the operations of a step that change a connection's weights, but for the bound."""
        key = self._plan.connection(name).learning_key
        changes = (work for work in self._step if key in work.writes(self._plan))
        return [work for work in changes if not isinstance(work, Bound)]

    def _rate_and_growth(self, name: str) -> tuple[Constant, Constant]:
        """Return the multiples of the error, and of the row itself, that a spike adds to a row."""
        connection = self._plan.connection(name)
        changed = connection.pending or connection.weight
        match self._changes(name):
            case []:
                terms = {}
            case [OnSpike(side=connection.rows, code=code)] if not connection.declarations:
                change = value_after(self._named(code, name), changed) - symbol(changed)
                terms = factors(change, self._known)
            case _:
                raise NotLinear
        rate, growth = (terms.pop(n, sympy.Integer(0)) for n in (self._err, connection.weight))
        if terms:
            raise NotLinear
        return self._constant(rate), self._constant(growth)

    def rule(self, error: LinearError | None) -> LinearRule:
        """Solve the learning rule."""
        W, E = self._link.W, self.sum.owner
        rule = LinearRule(*self._rate_and_growth(W), *self._rate_and_growth(E))
        changes = [*self._changes(E), *self._changes(W)]
        # The products are updated when W changes, so E must have changed by then.
        if self._changes(E) and not self._changes(W):
            raise NotLinear
        if error and error.filtered:
            is_in_order = self._comes_in_order(
                self._plan.before_neurons, self.sum, *changes, self._predict
            )
        elif error:
            is_in_order = self._comes_in_order(
                self._plan.after_neurons, *self._writers(self._err), *changes
            )
        else:
            is_in_order = len(changes) < 2 or self._step.index(changes[0]) + 1 == self._step.index(
                changes[1]
            )
        if not is_in_order:
            raise NotLinear
        return rule


def _analysed_links(plan: Plan) -> Iterator[LinkAnalysis]:
    for link in (roles for roles in plan.links if roles.E):
        solver, error, pulsed, rule = _LinkSolver(plan, link), None, None, None
        with contextlib.suppress(NotLinear):
            error = solver.error()
        with contextlib.suppress(NotLinear):
            pulsed = solver.pulsed_error()
        with contextlib.suppress(NotLinear):
            rule = solver.rule(error)
        yield LinkAnalysis(link, solver.sum, error, pulsed, rule)


_analyses: dict[str, tuple[LinkAnalysis, ...]] = {}


def analyse_links(plan: Plan, scalars: Scalars) -> tuple[LinkAnalysis, ...]:
    """Analyse each link with feedback, at these values of the parameters."""
    if plan.signature not in _analyses:
        _analyses[plan.signature] = tuple(_analysed_links(plan))
    return tuple(
        analysis
        if not analysis.error or analysis.error.holds(scalars, plan.dt)
        else replace(analysis, error=None)
        for analysis in _analyses[plan.signature]
    )
