"""Puts the equations of an SpNCN together as a circuit, in the order of a time step."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from brian2 import Equations, Quantity, get_dimensions
from brian2.utils.stringtools import get_identifiers, word_substitute

from spncn_brian.errors import InputError
from spncn_brian.network import equations as eq
from spncn_brian.network import language
from spncn_brian.network.circuit import (
    Assign,
    Bound,
    Call,
    Circuit,
    Copy,
    Integrate,
    LinearLevel,
    Mean,
    OnSpike,
    Operation,
    Population,
    Projection,
    Side,
    Sum,
)
from spncn_brian.network.design import Design
from spncn_brian.network.neuron import Homeostasis, Neuron
from spncn_brian.network.rules import ST_LRA_E, ST_LRA_W, STLRA, SynapticCode
from spncn_brian.network.values import unit_name


def population_name(layer: int) -> str:
    """The name of the input (layer 0) or of a hidden layer."""
    return f"layer{layer}" if layer else "input"


@dataclass
class Draft:
    """A population while its parts are still being added."""

    name: str
    size: int
    threshold: str
    refractory: str | None = None
    stages: list[Integrate | str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    reset: list[str] = field(default_factory=list)
    lasting: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)

    def declare(self, *names: str) -> None:
        """Add variables that have no unit."""
        self.variables += [f"{name} : 1" for name in names]

    def finish(self) -> Population:
        """The frozen population."""
        for name, value in (self.parameters | self.initial).items():
            if np.ndim(value) and len(value) != self.size:
                raise InputError(
                    f"{name} has {len(value)} values for the {self.size} neurons of {self.name}; "
                    "give one for each, or an expression such as '1 + 0.1 * randn()'."
                )
        return Population(
            self.name,
            self.size,
            tuple(filter(None, self.stages)),
            "\n".join(self.variables),
            self.threshold,
            "\n".join(filter(None, self.reset)),
            self.refractory,
            tuple(self.lasting),
            self.parameters,
            self.initial,
        )


def neuron_draft(name: str, size: int, neuron: Neuron) -> Draft:
    """A population of a user's neuron, which still lacks its current."""
    equations, assignments = language.split_constant_over_dt(neuron.equations)
    draft = Draft(name, size, neuron.threshold, reset=[neuron.reset])
    draft.stages = [assignments, Integrate(equations, neuron.method)]
    draft.parameters, draft.initial = dict(neuron.parameters), dict(neuron.initial)
    if isinstance(neuron.refractory, Quantity):
        draft.refractory = "refractory_period"
        draft.parameters["refractory_period"] = neuron.refractory
    else:
        draft.refractory = neuron.refractory
    return draft


class Wiring:
    """Builds a circuit part by part. `circuit` gives the result.

    ``extra_drive`` is added to that of each hidden layer, and homeostasis works off ``excess``.
    """

    def __init__(self, design: Design, extra_drive: str = "", excess: str = eq.EXCESS) -> None:
        self.design, self._extra_drive, self._excess = design, extra_drive, excess
        self.drafts: dict[str, Draft] = {}
        self.projections: list[Projection] = []
        self.drives: list[Operation] = []
        self.before: list[Operation] = []
        self.after: list[Operation] = []
        self.close: list[Operation] = []
        self.feeds: list[str] = []
        self.step_feeds: list[str] = []
        self.counts: list[str] = []
        self.predictions: list[str] = []
        self.linear: list[LinearLevel] = []
        self.plain_pairs: list[tuple[str, str]] = []

    def _add(self, draft: Draft) -> Draft:
        self.drafts[draft.name] = draft
        draft.parameters["stimulus_steps"] = self.design.stimulus_steps
        return draft

    def add_source(self, name: str, size: int, recorded: bool = False) -> Draft:
        """Add neurons that fire as the data tell them to."""
        draft = self._add(Draft(name, size, eq.RECORDED if recorded else eq.POISSON))
        draft.variables += ["rate : Hz", "given : 1"]
        draft.lasting += ["rate", "given"]
        if recorded:
            self.step_feeds.append(f"{name}.given")
        else:
            self.feeds.append(f"{name}.rate")
        return draft

    def add_neurons(
        self, name: str, size: int, neuron: Neuron, drive: str, input_scale: float = 1.0
    ) -> Draft:
        """Add neurons whose current ``j`` follows the expression ``drive``."""
        draft = self._add(neuron_draft(name, size, neuron))
        # The neuron's stage comes first, so it sees the j of the step before: forward Euler.
        draft.stages.append(Integrate(eq.CURRENT))
        draft.variables.append(f"drive = {drive} : 1")
        draft.declare("bottom_up")
        draft.parameters |= {
            "tau_j": self.design.tau_j,
            "kappa_j": self.design.kappa_j,
            "input_scale": input_scale,
        }
        return draft

    def add_count(self, draft: Draft) -> None:
        """Count each neuron's spikes for every sample."""
        draft.declare("count")
        draft.reset.append(eq.COUNT)
        self.counts.append(f"{draft.name}.count")

    def add_layer(self, layer: int) -> Draft:
        """Add hidden layer ``layer``, counted from 1."""
        design, index = self.design, layer - 1
        has_error = layer < len(design.hidden) and design.top_down != 0
        message = eq.MESSAGE if has_error else eq.TOP_MESSAGE
        drive = word_substitute(design.phi_e, {"x": f"({message})"}) + self._extra_drive
        homeostasis = design.homeostasis[index]
        if homeostasis and homeostasis.parameter is None:
            drive += " - bias"
        draft = self.add_neurons(
            population_name(layer),
            design.hidden[index],
            design.neuron[index],
            drive,
            design.input_scale[index],
        )
        if has_error:
            draft.parameters["top_down"] = design.top_down
        self.add_count(draft)
        if homeostasis:
            self._add_homeostasis(draft, homeostasis)
        return draft

    def _add_homeostasis(self, draft: Draft, homeostasis: Homeostasis) -> None:
        name = homeostasis.parameter or "bias"
        dimensions = get_dimensions(homeostasis.step)
        start = draft.parameters.get(name, 0.0)
        draft.parameters[name] = start if language.varies(start) else start * np.ones(draft.size)
        draft.lasting.append(name)
        draft.declare("mean_count")
        lowest = Quantity(-1e30, dim=dimensions)
        draft.parameters["homeostasis_step"] = homeostasis.step
        draft.parameters["homeostasis_minimum"] = (
            lowest if homeostasis.minimum is None else homeostasis.minimum
        )
        code = eq.HOMEOSTASIS.format(
            name=name, excess=self._excess, top=f"inf * {unit_name(dimensions)}"
        )
        self.close += [
            Mean(f"{draft.name}.count", f"{draft.name}.mean_count", plastic=True),
            Assign(draft.name, code, plastic=True),
        ]

    def add_trace(self, draft: Draft) -> None:
        """Give a population its spike trace ``z``; call it after `add_error`."""
        draft.stages.append(Integrate(eq.TRACE))
        draft.reset.append(eq.TRACE_JUMP[self.design.trace])
        draft.parameters["tau_trace"] = self.design.tau_trace

    def add_error(
        self, lower: Draft, kind: str, clamped: bool = False, traced: bool = False
    ) -> list[Operation]:
        """Give a population error neurons; return what takes their snapshot after the spikes."""
        error = eq.ERROR
        if kind == "spiking":
            error = eq.SPIKING_TRACE_ERROR if traced else eq.SPIKING_ERROR
            lower.declare("s_mu")
        if clamped:
            error = f"({error}) * {eq.STIMULUS_ON}"
        snapshot = f"err = {error}"
        lower.declare("err")
        if self.design.split_errors:
            snapshot = eq.SPLIT_ERROR.format(error=error).strip()
            lower.declare("err_plus", "err_minus")
        if kind == "filtered":
            lower.stages += [snapshot, Integrate(eq.FILTERED_DECAY)]
            return []
        lower.declare("mu")
        lower.stages.append("mu = 0")
        return [Assign(lower.name, snapshot)]

    def add_predictors(
        self, name: str, lower: Draft, neuron: Neuron, input_scale: float = 1.0
    ) -> list[Operation]:
        """Add the neurons that ``W.s`` drives; return what hands their spikes to the error."""
        self.add_count(self.add_neurons(name, lower.size, neuron, "bottom_up", input_scale))
        self.drives.append(Copy(f"{lower.name}.mu", f"{name}.bottom_up"))
        return [Copy(f"{name}.s", f"{lower.name}.s_mu")]

    def add_level(self, level: int) -> None:
        """Join population ``level - 1`` to population ``level``."""
        design, rule, kind = self.design, self.design.rule, self.design.prediction[level - 1]
        lower, upper = (self.drafts[population_name(n)] for n in (level - 1, level))
        W, E = f"W{level}", f"E{level}"
        parameters = rule._parameters(0) | ({"bound": rule.bound} if rule.bound else {})
        gain = {"gain": design.gain[level - 1]} if kind == "filtered" else {}
        self.projections += [
            Projection(W, upper.name, lower.name, "W", "pre", parameters | gain),
            Projection(E, lower.name, upper.name, "E", "post", parameters),
        ]
        clamped = level == 1 and design.between == "clamp"
        snapshot = self.add_error(lower, kind, clamped, design.input_trace)
        summed = eq.SPLIT_BOTTOM_UP if design.split_errors else eq.BOTTOM_UP
        sparse = "err" if kind == "spiking" and not design.input_trace else None
        self.drives.append(Sum(E, "bottom_up", summed, sparse))

        code = rule._code()
        pathways: list[tuple[str, Side, str]] = [
            (E, "pre", code.feedback_on_pre),
            (E, "post", code.feedback_on_post),
            (W, "pre", code.on_pre),
            (W, "post", code.on_post),
        ]
        learn: list[Operation] = [OnSpike(*way, plastic=True) for way in pathways if way[2]]
        if hook := rule._hook():
            learn.append(Call(level, hook, plastic=True))
        bounds = [Bound(name, plastic=True) for name in (E, W) if rule.bound]
        (learn if rule.bound_every == "update" else self.close).extend(bounds)

        if kind == "filtered":
            # GeNN runs all of a projection's on_pre code before its on_post code.
            late = learn[-1:] if learn and learn[-1] == _on_post(W, code) else []
            predict = OnSpike(W, "pre", eq.FILTERED_PREDICT)
            self.before += [*learn[: len(learn) - len(late)], predict, *late]
        elif kind == "instant":
            self.after += [OnSpike(W, "pre", eq.PREDICT), *snapshot, *learn]
        else:
            neuron = design.neuron[level - 1]
            spikes = self.add_predictors(f"prediction{level - 1}", lower, neuron)
            self.after += [*spikes, *snapshot, *learn, OnSpike(W, "pre", eq.PREDICT)]
        if kind != "spiking" and not clamped:
            self.linear.append(LinearLevel(W, E, kind == "filtered", design.trace == "add"))
        if isinstance(rule, STLRA) and code == SynapticCode(ST_LRA_W, feedback_on_post=ST_LRA_E):
            self.plain_pairs.append((W, E))

    def add_summed_prediction(self, source: Draft, kind: str) -> None:
        """Sum a population's prediction over each stimulus."""
        source.declare("predicted")
        code = eq.SUM_PREDICTION.format(prediction="s_mu" if kind == "spiking" else "mu")
        if kind == "filtered":
            source.stages.insert(0, code)
        else:
            self.after.append(Assign(source.name, code))
        self.predictions.append(f"{source.name}.predicted")

    def add_spncn(self, recorded: bool = False) -> None:
        """Add the input, the hidden layers and the levels between them."""
        layers = range(1, len(self.design.hidden) + 1)
        drafts = [self.add_source("input", self.design.inputs, recorded)]
        drafts += [self.add_layer(layer) for layer in layers]
        for level in layers:
            self.add_level(level)
        for draft in drafts:
            self.add_trace(draft)
        self.add_summed_prediction(drafts[0], self.design.prediction[0])

    def circuit(self, also_frozen: tuple[str, ...] = ()) -> Circuit:
        """The finished circuit, with any results but counts that evaluation commonly reads."""
        results = (*self.counts, *self.predictions)
        zeroing = [Assign(name.split(".")[0], f"{name.split('.')[1]} = 0") for name in results]
        circuit = Circuit(
            populations=tuple(draft.finish() for draft in self.drafts.values()),
            projections=tuple(self.projections),
            before=(*self.drives, *self.before),
            after=tuple(self.after),
            close=(*self.close, *zeroing),
            resets=self.design.between == "reset",
            dt=float(self.design.dt),
            steps=self.design.steps,
            feeds=tuple(self.feeds),
            step_feeds=tuple(self.step_feeds),
            learning_results=results,
            frozen_results=(*self.counts, *also_frozen),
            linear=tuple(self.linear),
            plain_pairs=tuple(self.plain_pairs),
        )
        _check_synaptic_code(circuit)
        return circuit


def _on_post(projection: str, code: SynapticCode) -> OnSpike:
    return OnSpike(projection, "post", code.on_post, plastic=True)


def spncn_circuit(design: Design, recorded: bool = False) -> Circuit:
    """The circuit of an SpNCN, driven by Poisson trains or by recorded spikes."""
    wiring = Wiring(design)
    wiring.add_spncn(recorded)
    return wiring.circuit()


def synaptic_symbols(circuit: Circuit, projection: Projection, code: str) -> language.Symbols:
    """The names that a projection's code may use."""
    known = language.symbols(Equations(projection.text), code)
    for side in (projection.rows, projection.columns):
        population = circuit.population(projection.population(side))
        known |= language.symbols(population.equations, suffix=f"_{side}")
    for name in ("t", "i", "N", "lastspike", "not_refractory"):
        del known[name]
    return known


def _check_synaptic_code(circuit: Circuit) -> None:
    for projection in circuit.projections:
        for side in (projection.pre, projection.post):
            if shared := set(projection.parameters) & circuit.population(side).equations.names:
                raise InputError(
                    f"{min(shared)!r} is a parameter of the rule, and also a name in {side}; "
                    "give one of them another name."
                )
    for operation in (*circuit.before, *circuit.after):
        if isinstance(operation, OnSpike) and operation.plastic:
            projection = circuit.projection(operation.projection)
            what = f"The rule's on_{operation.side} code for {projection.weight}"
            if get_identifiers(operation.code) & {"rand", "randn"}:
                raise InputError(f"{what} draws random numbers; write a random rule as a Hook.")
            known = synaptic_symbols(circuit, projection, operation.code)
            language.checked_statements(what, operation.code, known, [projection.weight])
