"""Decides which variables lose their assigned values when ``set`` gives new settings."""

from spncn_brian.errors import note
from spncn_brian.parts.changes import Changes
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.supervision import settings_reached
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import BOUNDS
from spncn_brian.plan.variables import Lifetime
from spncn_brian.simulation.addresses import Address, Segments
from spncn_brian.simulation.simulation import Simulation

#: The setting behind each parameter of the component "network" that has another name.
_SETTING_OF = {
    **dict.fromkeys(BOUNDS, "rule"),
    "refractory_period": "neuron",
    "full_rate": "max_rate",
    **dict.fromkeys(("homeostasis_step", "homeostasis_minimum"), "homeostasis"),
    **dict.fromkeys(("target_count", "hold_step"), "target_rate"),
    **dict.fromkeys(("error_rate", "tau_error"), "errors"),
}


def _with_indirect_changes(graph: Graph, changes: Changes) -> Changes:
    """Add the settings that reach other groups, such as a link's error and prediction neurons.

    Only the names of the added settings matter, so their values are None.
    """
    extended = dict(changes)
    for part in graph.parts:
        for owner, key in settings_reached(part, changes.get(part.name, {})):
            extended[owner] = {**extended.get(owner, {}), key: None}
    for name, link in graph.links.items():
        link_changes, layer_changes = changes.get(name, {}), changes.get(link.upper, {})
        if "errors" in link_changes:
            extended |= {f"{name}_{sign}": {"neuron": None} for sign in ("plus", "minus")}
        # Prediction neurons have the layer's synapse, and by default its neuron.
        keys = layer_changes.keys() & {"synapse", "tau_j", "kappa_j"}
        if "neuron" in layer_changes and getattr(link._prediction, "neuron", None) is None:
            keys.add("neuron")
        if "prediction" in link_changes:
            keys |= {"neuron", "input_scale"}
        extended[link._predictors] = {**dict.fromkeys(keys), **extended.get(link._predictors, {})}
    return extended


class Overrides:
    """A predicate on variables: whether some new settings replace their current values."""

    def __init__(self, simulation: Simulation, changes: Changes) -> None:
        self._simulation = simulation
        self._given = _with_indirect_changes(simulation.graph, changes)
        self._sets_traces = "tau_trace" in changes.get(None, {})

    def __call__(self, segments: Segments) -> bool:
        """Return whether the variable with this full name takes the value of its setting."""
        address = self._simulation.address(".".join(segments))
        if not self._is_set(segments, address):
            return False
        if address.variable.lifetime is Lifetime.CONSTANT or not address.is_written:
            return True
        return self._may_start_again(segments, address)

    def _is_named(self, segments: Segments) -> bool:
        """Return whether a new table of parameters or initial values names the variable."""
        given = self._given.get(segments.owner, {})
        tables = (given.get(key) or () for key in ("parameters", "initial", "namespace"))
        return any(segments.name in table for table in tables)

    def _is_set(self, segments: Segments, address: Address) -> bool:
        """Return whether one of the new settings states a value for the variable."""
        given = self._given.get(segments.owner, {})
        if segments.component == "network":
            part = self._simulation.graph.groups.get(segments.owner)
            has_own = getattr(part, "tau_trace", None) is not None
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
        setting = "rule" if segments.component == "feedback" else segments.component
        if setting not in given:
            return False
        return address.variable.name in address.owner.parameters or self._has_initial(segments)

    def _has_initial(self, segments: Segments) -> bool:
        """Return whether the component that defines a variable states its initial value."""
        graph = self._simulation.graph
        if segments.component in ("rule", "feedback"):
            return (
                segments.name.removeprefix("start_of_")
                in graph.links[segments.owner].rule._initial()
            )
        part = {**graph.groups, **graph.links}.get(segments.owner)
        component = getattr(part, segments.component, None)
        dynamics = getattr(component, "_dynamics", component)
        return segments.name in getattr(dynamics, "initial", ())

    def _may_start_again(self, segments: Segments, address: Address) -> bool:
        """Return whether an evolving variable can be reinitialised without losing anything."""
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
