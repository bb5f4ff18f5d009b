"""Decides which assigned values give way to what ``set`` has just been given."""

from spncn_brian.errors import note
from spncn_brian.parts.changes import Changes
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.supervision import settings_reached
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import BOUNDS
from spncn_brian.plan.variables import Lifetime
from spncn_brian.simulation.addresses import Address, Segments
from spncn_brian.simulation.simulation import Simulation

#: The setting behind each of the network's parameters that is not named after one.
_SETTING_OF = {
    **dict.fromkeys(BOUNDS, "rule"),
    "refractory_period": "neuron",
    "full_rate": "max_rate",
    **dict.fromkeys(("homeostasis_step", "homeostasis_minimum"), "homeostasis"),
    **dict.fromkeys(("target_count", "hold_step"), "target_rate"),
    **dict.fromkeys(("error_rate", "tau_error"), "errors"),
}


def _with_the_links_neurons(graph: Graph, given: Changes) -> Changes:
    """What each part is given, and through it the error and prediction neurons of the links."""
    found = dict(given)
    for part in graph.parts:
        for owner, key in settings_reached(part, given.get(part.name, {})):
            found[owner] = {**found.get(owner, {}), key: None}
    for name, link in graph.links.items():
        own, upper = given.get(name, {}), given.get(link.upper, {})
        if "errors" in own:
            found |= {f"{name}_{sign}": {"neuron": None} for sign in ("plus", "minus")}
        keys = upper.keys() & {"synapse", "tau_j", "kappa_j"}
        if getattr(link._prediction, "neuron", None) is None:
            keys |= upper.keys() & {"neuron"}
        keys |= {"neuron", "input_scale"} if "prediction" in own else set()
        found[link._predictors] = dict.fromkeys(keys) | {**found.get(link._predictors, {})}
    return found


class Overrides:
    """Says of each variable whether some changes of settings replace the values that it has."""

    def __init__(self, simulation: Simulation, changes: Changes) -> None:
        self._simulation = simulation
        self._given = _with_the_links_neurons(simulation.graph, changes)
        self._sets_traces = "tau_trace" in changes.get(None, {})

    def __call__(self, segments: Segments) -> bool:
        """Whether the variable with this address takes the value of its setting."""
        address = self._simulation.address(".".join(segments))
        if not self._is_given(segments, address):
            return False
        if address.variable.lifetime is Lifetime.CONSTANT or not address.is_written:
            return True
        return self._may_start_again(segments, address)

    def _is_named(self, segments: Segments) -> bool:
        given = self._given.get(segments.owner, {})
        tables = (given.get(key) or () for key in ("parameters", "initial", "namespace"))
        return any(segments.name in table for table in tables)

    def _is_given(self, segments: Segments, address: Address) -> bool:
        given = self._given.get(segments.owner, {})
        if segments.component == "network":
            holder = self._simulation.graph.groups.get(segments.owner)
            has_own = getattr(holder, "tau_trace", None) is not None
            is_trace = segments.name == "tau_trace" and self._sets_traces and not has_own
            return is_trace or _SETTING_OF.get(segments.name, segments.name) in given
        if segments.component in ("neuron", "projection") and self._is_named(segments):
            return True
        if segments.name == "delay" and segments.owner in self._simulation.graph.projections:
            return "delay" in given
        if (
            segments.component == "synapse"
            and segments.name in ("tau_j", "kappa_j")
            and segments.name in given
        ):
            return True
        if ("rule" if segments.component == "feedback" else segments.component) not in given:
            return False
        return address.variable.name in address.owner.parameters or self._has_initial(segments)

    def _has_initial(self, segments: Segments) -> bool:
        """Whether the part that defines a variable states its initial value."""
        graph = self._simulation.graph
        if segments.component in ("rule", "feedback"):
            return (
                segments.name.removeprefix("start_of_")
                in graph.links[segments.owner].rule._initial()
            )
        holder = {**graph.groups, **graph.links}.get(segments.owner)
        part = getattr(holder, segments.component, None)
        dynamics = getattr(part, "_dynamics", part)
        return segments.name in getattr(dynamics, "initial", ())

    def _may_start_again(self, segments: Segments, address: Address) -> bool:
        """Whether a variable that the simulation changes can be replaced with nothing lost."""
        simulation, clock = self._simulation, self._simulation.clock
        if not (clock.samples or clock.step):
            return True
        if address.variable.lifetime is Lifetime.TRIAL:
            if simulation.plan.resets and not clock.step:
                return True
            if isinstance(address.owner, Group):
                return self._is_named(segments)
        was_assigned = address.full_name in simulation.starts or any(
            simulation.address(text).key == address.key
            for text in simulation.assigned_later & simulation.plan.addresses.keys()
        )
        if was_assigned or self._is_named(segments):
            note(
                f"{segments.owner}.{segments.name} keeps the values that it has, as learning has "
                "changed them; assign to it to replace them."
            )
        return False
