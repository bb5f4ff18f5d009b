"""Stores an event-driven variable once in a neuron, if it is equal in all that neuron's synapses.

The traces of pair STDP are such variables. A spike then touches only the weights, and needs no
exponential. To users the variable still has the value for each synapse that it has in Brian2.
"""

from collections.abc import Mapping

from brian2 import Quantity
from brian2.utils.stringtools import word_substitute

from spncn_brian.language import syntax
from spncn_brian.language.expressions import as_expression, inline_subexpressions
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.projection_ends import ProjectionEnds
from spncn_brian.lowering.synapse_model import SynapseModel
from spncn_brian.parts.ordinary.connect import PairGenerator
from spncn_brian.parts.ordinary.projections import Projection
from spncn_brian.parts.ordinary.schedule import When, all_slots
from spncn_brian.parts.ordinary.subgroups import owner_of
from spncn_brian.plan.connections import Side
from spncn_brian.plan.operations import Assign, Pathway
from spncn_brian.plan.sparse import SparseConnection

#: Time is counted from the start of a sample.
REBASE = "{name} = {name} - {steps}"
_LAST_ORDER = 10**6


def _may_differ(builder: Builder, part: Projection, model: SynapseModel) -> bool:
    """Return whether the event-driven variables could differ among a neuron's synapses."""
    event_driven, pathways = set(model.event_driven), part._pathways.values()
    ends = (end for other in builder.graph.projections.values() for end in (other.source, other.to))
    by_synapse = {
        text.rpartition(".")[2] for text in builder.per_neuron if text.startswith(f"{part.name}.")
    }
    others = [model.constant_over_dt, *(regular.code for regular in part.run_regularly)]
    others += [*part.initial.values(), *(part.delay or {}).values()]
    others += [
        equation.expr.code
        for equation in model.equations.values()
        if equation.type == "subexpression"
    ]
    return bool(
        part.name in map(owner_of, ends)
        or len({pathway.side for pathway in pathways}) < len(pathways)
        or any(syntax.varies(pathway.delay) for pathway in pathways)
        or any(syntax.varies(part.initial.get(name, 0)) for name in event_driven)
        or by_synapse & {*event_driven, *model.dynamics.parameters, "delay", "last_update"}
        or event_driven & {*(part.learned or ()), *syntax.names_in(*others)}
        or "lastupdate" in syntax.names_in(*part._strings())
    )


def sides_to_pool(
    builder: Builder, part: Projection, model: SynapseModel, code: Mapping[str, str]
) -> dict[str, Side]:
    """Return the side that can store each event-driven variable, or {} if one has none."""
    if not code or _may_differ(builder, part, model):
        return {}
    parameters = model.dynamics.parameters.items()
    numbers = {
        n for n, value in parameters if not syntax.varies(value) and not syntax.is_function(value)
    }
    sides = {}
    for name in model.event_driven:
        reads, writers = model.reads_of(name), set()
        for pathway, statements in code.items():
            for target, _, value in syntax.statements(statements):
                if target == name:
                    reads |= syntax.names_in(inline_subexpressions(value, model.equations))
                    writers.add(part._pathways[pathway].side)
        others = (word for word in reads - numbers - {name} if not syntax.is_built_in(word))
        if len(writers) != 1 or any(others) or reads & syntax.RANDOM:
            return {}
        sides[name] = writers.pop()
    return sides


class Pool:
    """The event-driven variables that one side's neurons store for a projection.

    Each variable is stored twice: its value ``now``, which decays at every step, and its value just
    after the neuron's last spike.
    """

    def __init__(
        self,
        builder: Builder,
        part: Projection,
        model: SynapseModel,
        ends: ProjectionEnds,
        side: Side,
        names: list[str],
    ) -> None:
        self._builder, self._part, self._model, self._side = builder, part, model, side
        self._group, self._neurons = ends.names[side], ends.neurons[side]
        self._last_spike = self._add_variable("last_spike", "1", 0)
        self._now, self._at_spike = {}, {}
        for name in names:
            unit, start = syntax.declared_unit(model.equations[name]), part.initial.get(name, 0)
            self._now[name] = self._add_variable(f"{name}_now", unit, start)
            self._at_spike[name] = self._add_variable(f"{name}_then", unit, start)
        #: The keys of the neurons' copies of the projection's parameters.
        self.copies: dict[str, str] = {}
        self._add_decay()
        lines = [f"{at_spike} = 1 * {self._now[name]}" for name, at_spike in self._at_spike.items()]
        lines.append(f"{self._last_spike} = present_step")
        builder.event_driven_updates[part.name] += (Assign(self._group, "\n".join(lines)),)
        builder.finish_group(self._group)

    def _add_variable(self, name: str, unit: str, start: Quantity | float) -> str:
        draft, owner = self._builder.drafts[self._group], self._part.name
        identifier = draft.names.new(f"{name}_of_{owner}", self._side)
        draft.variables.append(f"{identifier} : {unit}")
        draft.initial[identifier] = start
        self._builder.addresses[f"{owner}.{self._side}_neurons.{name}"] = (
            f"{self._group}.{identifier}",
        )
        return identifier

    def _copy_parameters(self, code: str) -> dict[str, str]:
        """Give the neurons the parameters that some code reads; return their identifiers."""
        draft, parameters = self._builder.drafts[self._group], self._model.dynamics.parameters
        for name in sorted(syntax.names_in(code) & parameters.keys() - self.copies.keys()):
            identifier = draft.names.new(f"{name}_of_{self._part.name}", self._side)
            draft.parameters[identifier] = parameters[name]
            self.copies[name] = f"{self._group}.{identifier}"
        return {name: key.partition(".")[2] for name, key in self.copies.items()}

    def _solution(self, name: str) -> str:
        return as_expression(self._model.integration_code([name], "exact"), name)

    def _add_decay(self) -> None:
        builder, stem = self._builder, f"{self._part.name}_{self._side}"
        decay = "\n".join(f"{name} = {self._solution(name)}" for name in self._now)
        if decay:
            decay = word_substitute(decay, self._copy_parameters(decay) | self._now)
            # The decay comes after every pathway, wherever in the step the user has put those.
            last = When(all_slots(builder.graph.schedule)[-1], _LAST_ORDER)
            builder.schedule_at(last, Assign(self._group, decay, name=f"{stem}_decay"))
        if builder.timing.between != "reset":
            draft = builder.drafts[self._group]
            steps = draft.names.new(f"trial_steps_of_{self._part.name}", self._side)
            draft.parameters[steps] = 0.0
            builder.trial_lengths.append(f"{self._group}.{steps}")
            builder.schedule(
                "trial_end", Assign(self._group, REBASE.format(name=self._last_spike, steps=steps))
            )

    @property
    def last_spike(self) -> str:
        """The synapses' name for the step in which this side's last spike reached them."""
        return f"{self._last_spike}_{self._side}"

    @property
    def now(self) -> dict[str, str]:
        """The synapses' name for the present value of each variable."""
        return {name: f"{identifier}_{self._side}" for name, identifier in self._now.items()}

    def values_at(self, step: str) -> dict[str, str]:
        """Return an expression for each variable's value at a step after the last spike."""
        elapsed = {"dt": f"(({step} - {self.last_spike}) * dt)"}
        return {
            name: word_substitute(
                self._solution(name), elapsed | {name: f"{at_spike}_{self._side}"}
            )
            for name, at_spike in self._at_spike.items()
        }

    def add_pathway(self, code: str, delay: Quantity, when: When) -> str:
        """Let each neuron update its variables just after a pathway; return its delay's key."""
        lines = [" ".join(parts) for parts in syntax.statements(code) if parts[0] in self._now]
        code = inline_subexpressions("\n".join(lines), self._model.equations)
        identifiers = {
            name: f"{identifier}_post"
            for name, identifier in (self._copy_parameters(code) | self._now).items()
        }
        self._builder.finish_group(self._group)
        lines = [word_substitute(code, identifiers), f"{self._last_spike}_post = step"]
        lines += [
            f"{at_spike}_post = {self._now[name]}_post" for name, at_spike in self._at_spike.items()
        ]
        name = f"{self._part.name}_{self._side}_neurons"
        delay_name = self._builder.synaptic_names(self._group).new("own_delay", "network")
        self._builder.projections[name] = SparseConnection(
            name,
            self._group,
            self._group,
            {"pre": self._neurons, "post": self._neurons},
            (PairGenerator(element="i", high="1"),),
            parameters={delay_name: delay},
            pathways=("pre",),
        )
        follower = Pathway(
            name, "\n".join(filter(None, lines)), "pre", "pre", delay_name, name=f"{name}_pre"
        )
        self._builder.schedule_at(when, follower)
        return follower.delay_key
