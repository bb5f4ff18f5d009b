"""Lowers a link to variables of its two groups, to connections, and to their operations."""

import copy
from functools import partial

from brian2 import Equations, Quantity
from brian2.equations.codestrings import Expression
from brian2.utils.stringtools import word_substitute

from spncn_brian.language import syntax
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.initial_weights import draw_weights
from spncn_brian.lowering.layers import add_layer
from spncn_brian.lowering.relays import add_relay
from spncn_brian.lowering.rules import MatrixLowering
from spncn_brian.parts import error_neurons
from spncn_brian.parts.error_neurons import SpikingErrors
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.predictions import Spiking
from spncn_brian.parts.routes import DelayLines
from spncn_brian.plan.groups import OBSERVED, STIMULUS_ON, Integrate
from spncn_brian.plan.operations import (
    Assign,
    Bound,
    Call,
    Copy,
    LinkRoles,
    OnSpike,
    Operation,
    Sum,
    SumBack,
)

# A reconstruction sums the prediction while the stimulus is on.
SUM_PREDICTION = f"predicted += {{prediction}} * {STIMULUS_ON}"
# The history has the error of a link to a layer from this sum.
SUM_ERROR = f"summed_error += err * {STIMULUS_ON}"


class LinkLowering:
    """Lowers one link. The constructor adds to its groups, and `add_synapses` follows later.

    The link's variables live in the group that it predicts, as GeNN has no linked variables. With
    fields or a pool that group is a relay, and with a delay so is the group that predicts.
    ``number`` is the link's position among the links, which fixes its initial weights.
    """

    def __init__(self, builder: Builder, link: Link, number: int) -> None:
        self._builder, self._link, self._number = builder, link, number
        self._prediction = prediction = link._prediction
        self._upper, self._lower = builder.drafts[link.upper], builder.drafts[link.predicts]
        self._is_sensory = self._lower.role == "input"
        self._add_relays()
        lower = self._lower
        #: Identifiers for the prediction's own names, and for those that the link supplies.
        self._own = lower.register(prediction._dynamics, link.name, "prediction")
        self._supplied: dict[str, str] = {}
        #: Operations that copy the prediction neurons' spikes, and that take an instant error.
        self._copy_spikes: list[Operation] = []
        self._take_error: list[Operation] = []
        self._drives: list[Operation] = []
        self._add_variable("err", declared=not isinstance(link.errors, SpikingErrors))
        if isinstance(prediction, Spiking):
            self._add_predictors(prediction)
        self._add_prediction()
        #: Operations that sum the relays' errors back into the layers.
        self._sum_backs: list[Operation] = []
        if link.feedback:
            self._add_feedback()
        if link.top_down and not self._is_sensory:
            self._add_top_down()
        # As in the paper's notation, a population's error and prediction also go by its name.
        for name, identifier in (self._own | self._supplied).items():
            if name in ("mu", *self._supplied):
                builder.addresses.setdefault(
                    f"{lower.name}.{name}", (f"{lower.name}.{identifier}",)
                )

    def _add_relays(self) -> None:
        builder, link, geometry = self._builder, self._link, self._builder.graph.geometry
        if tiling := geometry.tilings.get(link.name):
            self._lower = add_relay(builder, f"{link.name}_fields", link.predicts, tiling)
        if lags := builder.graph.lags(link):
            lines = DelayLines(self._upper.size, geometry.places(link), lags)
            self._upper = add_relay(builder, f"{link.name}_delayed", link.upper, lines)

    def _add_feedback(self) -> None:
        link, upper = self._link, self._upper
        into = (link.into or {}).get(link.upper)
        self._bottom_up = message = self._builder.add_message(link.upper, link.name, into)
        if upper.relay:
            self._bottom_up = upper.add_variable("bottom_up", upper.name)
            self._sum_backs.append(
                SumBack(f"{upper.name}.{self._bottom_up}", f"{link.upper}.{message}")
            )

    def _add_top_down(self) -> None:
        link, err = self._link, self._supplied["err"]
        layer = self._builder.drafts[link.predicts]
        if self._lower.relay:
            summed = layer.add_variable("summed_err", link.name)
            self._sum_backs.append(SumBack(f"{self._lower.name}.{err}", f"{layer.name}.{summed}"))
            err = summed
        weight = layer.add_variable("top_down", link.name, link.top_down)
        if not self._lower.relay:
            self._supplied["top_down"] = weight
        into = (link.into or {}).get(layer.name)
        self._builder.terms(layer.name, into).append(f"-{weight} * {err}")

    def _add_variable(
        self, name: str, value: Quantity | float | None = None, declared: bool = True
    ) -> str:
        """Add a variable or a parameter to the predicted group; return its key."""
        self._supplied[name] = self._lower.add_variable(name, self._link.name, value, declared)
        return f"{self._lower.name}.{self._supplied[name]}"

    def _renamed(self, code: str) -> str:
        return word_substitute(code, self._supplied)

    def _add_predictors(self, prediction: Spiking) -> None:
        builder, link = self._builder, self._link
        upper = builder.graph.layers.get(link.upper)
        layer = Layer(
            link._predictors,
            self._lower.size,
            neuron=prediction.neuron or (upper.neuron if upper else None),
            synapse=upper.synapse if upper and _can_share_synapse(upper, prediction) else None,
            homeostasis=False,
            input_scale=prediction.input_scale,
        )
        predictors = add_layer(builder, layer, "predictor")
        drive = builder.add_message(layer.name, layer.name)
        self._drives.append(Copy(f"{self._lower.name}.{self._own['mu']}", f"{layer.name}.{drive}"))
        self._copy_spikes.append(
            Copy(f"{layer.name}.{predictors.pulse}", self._add_variable("s_mu"))
        )

    def _add_prediction(self) -> None:
        prediction, lower = self._prediction, self._lower
        dynamics = prediction._dynamics
        if "gain" in syntax.names_in(dynamics.equations, prediction.error) - {*dynamics.names}:
            self._add_variable("gain", self._link.gain)
        identifiers = {"s": lower.pulse} | self._supplied | self._own
        constant_over_dt, integrate = lower.include(dynamics, identifiers)
        if prediction.learned:
            integrate = self._only_while_learning(integrate)
        error = self._gated(word_substitute(prediction.error, identifiers))
        error_code, error_stages = self._add_error_neurons(error)
        if prediction.instant:
            written = set(syntax.assigned_names(prediction.on_spike))
            per_step = [
                n for n in dynamics.variables if n in written - dynamics.parsed.diff_eq_names
            ]
            cleared = "\n".join(f"{self._own[name]} = 0" for name in per_step)
            lower.stages += [constant_over_dt, integrate, cleared, *error_stages]
            self._take_error = [Assign(lower.name, error_code)]
        else:
            lower.stages += [constant_over_dt, error_code, integrate, *error_stages]
        self._predicted, self._summed_error, self._summing = None, None, []
        if self._is_sensory:
            self._predicted = self._add_variable("predicted")
            graph, timing = self._builder.graph, self._builder.timing
            full = graph.full_prediction(
                self._link, [(timing.stimulus_steps, float(graph.tau_trace(self._link.predicts)))]
            )
            self._add_variable("full_prediction", full)
            summed = self._supplied.get("s_mu", self._own["mu"])
            code = self._renamed(SUM_PREDICTION).format(prediction=summed)
            if prediction.instant:
                self._summing = [Assign(lower.name, code)]
            else:
                lower.stages.insert(0, code)
        else:
            self._summed_error = self._add_variable("summed_error")
            lower.stages.insert(0, self._renamed(SUM_ERROR))

    def _only_while_learning(self, stage: Integrate) -> Integrate:
        """Multiply the rates of the prediction's learned variables by a switch for learning."""
        learned = [self._own[name] for name in self._prediction.learned]
        self._lower.kept += learned
        switch = self._lower.names.new("learning", self._link.name)
        self._lower.parameters[switch] = 1.0
        self._builder.switches.append(f"{self._lower.name}.{switch}")
        lines = []
        for name, equation in Equations(stage.equations).items():
            if name in learned and equation.expr is not None:
                equation = copy.copy(equation)
                equation.expr = Expression(f"{switch} * ({equation.expr.code})")
            lines.append(syntax.equation_line(equation))
        return Integrate("\n".join(lines), stage.method)

    def _gated(self, error: str) -> str:
        """Make an error zero while its input is masked, clamped or left out."""
        if f"{self._lower.name}.{OBSERVED}" in self._builder.feeds:
            error = f"({error}) * {OBSERVED}"
        if self._is_sensory and self._builder.timing.between == "clamp":
            error = f"({error}) * {STIMULUS_ON}"
        if self._is_sensory and "shown" in self._lower.parameters:
            error = f"({error}) * shown"
        return error

    def _add_error_neurons(self, error: str) -> tuple[str, list[Integrate]]:
        """Add the error neurons; return the code that takes the error, and any later stages."""
        errors, stages = self._link.errors, []
        code = error_neurons.GRADED
        if errors == "split":
            self._add_variable("err_plus")
            self._add_variable("err_minus")
            code = error_neurons.SPLIT.strip()
        elif isinstance(errors, SpikingErrors):
            self._add_spiking_errors(errors)
            trace = syntax.equation_text(Equations(errors.TRACE).values(), self._supplied)
            code, stages = errors.MISMATCH, [Integrate(trace)]
        return self._renamed(code).format(error=error), stages

    def _add_spiking_errors(self, errors: SpikingErrors) -> None:
        builder, mismatch = self._builder, self._add_variable("mismatch")
        for side, sign in (("plus", ""), ("minus", "-")):
            draft = builder.draft(f"{self._link.name}_{side}", self._lower.size, "error")
            draft.add_neuron(errors._neuron())
            draft.widen_spikes(builder.timing.spike_steps(errors._neuron()))
            received = draft.add_variable("mismatch", draft.name)
            draft.variables.append(f"j = {sign}{received} : 1")
            draft.expose("j")
            builder.add_count(draft)
            self._drives += [
                Copy(mismatch, f"{draft.name}.{received}"),
                Copy(f"{draft.name}.{draft.pulse}", self._add_variable(f"s_{side}")),
            ]
        self._add_variable("volley")
        self._add_variable("error_rate", errors.rate)
        self._add_variable("tau_error", errors.tau)
        self._drives.append(Assign(self._lower.name, self._renamed(errors.VOLLEY)))

    def add_synapses(self) -> None:
        """Add W and E, and put what they do in the order of a time step."""
        builder, link = self._builder, self._link
        lower = self._own | self._lower.visible | self._supplied | {"mu": self._own["mu"]}
        upper, ends = dict(self._upper.visible), (self._upper.name, self._lower.name)
        if link.feedback:
            upper["bottom_up"] = self._bottom_up
        W = MatrixLowering(builder, link, "W", ends, pre=upper, post=lower)
        E = None
        if link.feedback:
            E = MatrixLowering(builder, link, "E", ends[::-1], pre=lower, post=upper)
        predict = OnSpike(link._W, self._on_spike(W), "pre")
        shape = builder.graph.geometry.widths(link)
        if not (link.fields and link.fields.shared):
            shape = self._upper.size, shape[1]
        for synapses in (W, E) if E else (W,):
            synapses.finish(partial(draw_weights, link, self._number, synapses.weight, shape))
        builder.drives += self._drives
        if E:
            builder.drives.append(self._sum())
        builder.drives += self._sum_backs
        roles = LinkRoles(
            link.name,
            *ends,
            link.predicts,
            link._W,
            link._E if E else None,
            f"{self._lower.name}.{self._supplied['err']}",
            f"{self._lower.name}.{self._own['mu']}",
            self._predicted,
            self._summed_error,
        )
        builder.links.append(roles)
        self._schedule(predict, [E, W] if E else [W], roles)

    def _schedule(self, predict: OnSpike, matrices: list[MatrixLowering], roles: LinkRoles) -> None:
        """Order the prediction, the error and the learning of E (if any) and W within a step."""
        builder, rule, W = self._builder, self._link.rule, matrices[-1]
        learn = [operation for matrix in matrices for operation in matrix.operations]
        if hook := rule._hook():
            learn.append(Call(self._number, roles, W.parameter_identifiers, hook, plastic=True))
            learn += [operation for matrix in matrices for operation in matrix.masking]
        bounds = [Bound(matrix.name, plastic=True) for matrix in matrices if rule.bound]
        if rule.bound_every == "update":
            learn += bounds
        else:
            builder.schedule("trial_end", *bounds)
        if isinstance(self._prediction, Spiking):
            builder.schedule(
                "end", *self._copy_spikes, *self._take_error, *learn, predict, *self._summing
            )
        elif self._prediction.instant:
            builder.schedule("end", predict, *self._take_error, *learn, *self._summing)
        elif rule._FOLLOWS_PREDICTION:
            builder.schedule("before_groups", predict, *learn)
        else:
            # GeNN runs all of a connection's on_pre code before its on_post code.
            last = learn[-1] if learn else None
            if isinstance(last, OnSpike) and (last.owner, last.side) == (W.name, "post"):
                learn.insert(-1, predict)
            else:
                learn.append(predict)
            builder.schedule("before_groups", *learn)

    def _on_spike(self, W: MatrixLowering) -> str:
        """Return the prediction's ``on_spike`` as synaptic code for W."""
        prediction, group = self._prediction, self._builder.groups[self._lower.name]
        code = inline_subexpressions(
            prediction.on_spike, Equations(_subexpressions(prediction._dynamics.parsed))
        )
        identifiers = {"z": "z", "s": group.pulse, "tau_trace": "tau_trace"}
        identifiers |= self._supplied | self._own
        identifiers = {name: f"{identifier}_post" for name, identifier in identifiers.items()}
        if "gain" in syntax.names_in(code) - identifiers.keys():
            identifiers["gain"] = W.add_parameter("gain", "network", self._link.gain)
        W.refuse_time_courses(code, identifiers, group)
        return W.names.renamed(code, identifiers | {"W": "W", "t": "(step * dt)"}, "prediction")

    def _sum(self) -> Sum:
        """Return the operation that sends the errors up through E."""
        link = self._link
        is_spiking = isinstance(link.errors, SpikingErrors)
        summed = SpikingErrors.BOTTOM_UP if is_spiking else error_neurons.BOTTOM_UP
        term = word_substitute(summed, {f"{n}_pre": f"{s}_pre" for n, s in self._supplied.items()})
        # An error that is made of spikes is zero at most neurons.
        is_sparse = isinstance(self._prediction, Spiking) and not self._prediction._reads("z")
        factor = self._supplied["volley" if is_spiking else "err"]
        is_sparse = (is_spiking or is_sparse) and term == f"E * {factor}_pre"
        return Sum(link._E, self._bottom_up, term, factor if is_sparse else None)


def _can_share_synapse(upper: Layer, prediction: Spiking) -> bool:
    """Return whether a layer's synapse can serve the prediction neurons too."""
    return prediction.neuron is None or not syntax.names_in(upper._current.given) - {"drive"}


def _subexpressions(equations: Equations) -> str:
    plain = (
        equation
        for equation in equations.values()
        if equation.type == "subexpression" and not equation.flags
    )
    return syntax.equation_text(plain)
