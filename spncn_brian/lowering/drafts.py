"""Groups under construction, and the identifiers that keep their parts' names apart.

Several parts share a group, so each name gets an identifier that is still free there: a user's
``z`` becomes ``z_neuron``. Users never see identifiers, as they address a variable by its part.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from brian2 import Equations, Quantity
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import Dynamics
from spncn_brian.language.expressions import right_side
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.ordinary.schedule import When
from spncn_brian.plan.groups import (
    NEURON_TIMES,
    OBSERVED,
    Competition,
    Group,
    Integrate,
    Relay,
    Role,
)

#: The identifiers that the back ends and the model rely on.
FIXED = frozenset(
    """
    s s_wide z j count drive input_scale tau_trace stimulus_steps refractory_period bias mean_count
    homeostasis_step homeostasis_minimum step last_step onset sample seed W E bound is_observed
    present_step earlier_steps seed_high noise_uniform noise_lot noise_normal noise_poisson
    noise_binomial steps_of_trial lower_bound
    """.split()  # noqa: SIM905
)

Identifiers = dict[str, str]
# A wide spike is on from the step in which the neuron fires. ``s`` marks that step alone.
WIDE_SPIKE = "s_wide = int(last_step > step - {steps})"
WIDE_SPIKE_BEGINS = "s_wide = 1"


class Names:
    """The identifiers that are taken in one group or connection."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def new(self, name: str, part: str) -> str:
        """Reserve an identifier for a part's name, which is the name itself if that is free."""
        stem = f"own_{name}" if name.startswith("initial_") else name
        options = itertools.chain(
            [stem, f"{stem}_{part}"], (f"{stem}_{n}" for n in itertools.count(2))
        )
        # In synaptic code, Brian2 takes these endings for a side.
        identifier = next(
            o for o in options if o not in self._taken and not o.endswith(("_pre", "_post"))
        )
        self._taken.add(identifier)
        return identifier

    def renamed(self, code: str, identifiers: Mapping[str, str], part: str) -> str:
        """Replace the names in statements by identifiers, with new ones for temporaries."""
        temporaries = dict.fromkeys(n for n in syntax.assigned_names(code) if n not in identifiers)
        return word_substitute(
            code, {name: self.new(name, part) for name in temporaries} | {**identifiers}
        )


class Addresses(dict[str, tuple[str, ...]]):
    """The keys in the plan behind each address, which is a user's name for a variable."""

    def add(self, owner: str, part: str, name: str, *keys: str) -> None:
        """Add ``owner.part.name``, and also ``owner.name`` unless an earlier part has it."""
        self[f"{owner}.{part}.{name}"] = keys
        self.setdefault(f"{owner}.{name}", keys)


@dataclass
class Draft:
    """A group to which parts are still adding variables and code."""

    name: str
    size: int
    role: Role
    addresses: Addresses = field(default_factory=Addresses)
    places: int = 1
    competition: Competition | None = None
    relay: Relay | None = None
    threshold: str = ""
    refractory: str | None = None
    spike_steps: int = 1
    times: tuple[When, When, When] = NEURON_TIMES
    shared: list[str] = field(default_factory=list)
    stages: list[Integrate | str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    reset: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)
    #: For each variable that a neuron ``reads``, the address that it is copied from.
    reads: dict[str, str] = field(default_factory=dict)
    names: Names = field(default_factory=lambda: Names(FIXED))
    #: The identifier of each name that a rule may read.
    visible: Identifiers = field(default_factory=lambda: {name: name for name in "szj"})

    def expose(self, *names: str) -> None:
        """Give variables with fixed identifiers their addresses, and let rules read them."""
        for name in names:
            self.addresses.add(self.name, "network", name, f"{self.name}.{name}")
            self.visible.setdefault(name, name)

    def identifier_of(self, address: str) -> str:
        """Return the identifier behind an address, or "" if it belongs to another group."""
        key, prefix = self.addresses[address][0], f"{self.name}."
        return key.removeprefix(prefix) if key.startswith(prefix) else ""

    def add_observed(self) -> None:
        """Add the variable that is 0 for masked values. It exists even without a mask."""
        self.variables.append(f"{OBSERVED} : 1")
        self.kept.append(OBSERVED)

    def declare(self, *names: str) -> None:
        """Add variables that have a fixed identifier and no unit."""
        self.variables += [f"{name} : 1" for name in names]
        self.expose(*names)

    def add_parameters(self, **parameters: Quantity | float) -> None:
        """Add parameters that have a fixed identifier."""
        self.parameters |= parameters
        self.expose(*parameters)

    def add_variable(
        self,
        name: str,
        owner: str,
        value: Quantity | float | np.ndarray | None = None,
        declared: bool = True,
    ) -> str:
        """Add a variable for another part, or a parameter if it has a value.

        Return its identifier. With ``declared`` off, the caller supplies the variable's equation.
        """
        identifier = self.names.new(name, owner)
        if value is not None:
            self.parameters[identifier] = value
        elif declared:
            self.variables.append(f"{identifier} : 1")
        self.addresses.add(owner, "network", name, f"{self.name}.{identifier}")
        return identifier

    def register(
        self, dynamics: Dynamics, owner: str, part: str, fixed: Iterable[str] = ()
    ) -> Identifiers:
        """Reserve identifiers for all the names that a part defines, and add their addresses."""
        identifiers = {n: n if n in fixed else self.names.new(n, part) for n in dynamics.names}
        for name, identifier in identifiers.items():
            self.addresses.add(owner, part, name, f"{self.name}.{identifier}")
        noises = sorted(dynamics.parsed.stochastic_variables)
        return identifiers | {name: self.names.new(name, part) for name in noises}

    def include(self, dynamics: Dynamics, identifiers: Mapping[str, str]) -> tuple[str, Integrate]:
        """Add a part's values; return its ``(constant over dt)`` code and its integration stage."""

        def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
            return {
                identifiers[name]: word_substitute(value, identifiers)
                if isinstance(value, str)
                else value
                for name, value in values.items()
            }

        self.parameters |= renamed(dynamics.parameters)
        self.initial |= renamed(dynamics.initial)
        self.shared += sorted(identifiers[name] for name in dynamics.shared)
        text = syntax.equation_text(dynamics.parsed.values(), identifiers)
        equations, assignments = syntax.split_constant_over_dt(text)
        return assignments, Integrate(equations, dynamics.method)

    def add_neuron(self, neuron: Neuron, dynamics: Dynamics | None = None) -> Identifiers:
        """Add a neuron's code. ``dynamics`` may replace its equations and values."""
        identifiers = self.register(dynamics or neuron._dynamics, self.name, "neuron")
        self.stages += self.include(dynamics or neuron._dynamics, identifiers)
        self.reads |= {identifiers[name]: source for name, source in (neuron.reads or {}).items()}
        self.threshold = word_substitute(neuron.threshold, identifiers)
        self.reset.append(self.names.renamed(neuron.reset, identifiers, "neuron"))
        self.visible = identifiers | self.visible
        if isinstance(neuron.refractory, Quantity):
            self.refractory = "refractory_period"
            self.add_parameters(refractory_period=neuron.refractory)
        elif neuron.refractory:
            self.refractory = word_substitute(neuron.refractory, identifiers)
        self.expose("s")
        if self.refractory:
            self.expose("lastspike", "not_refractory")
        return identifiers

    def widen_spikes(self, steps: int) -> None:
        """Make each spike last for some steps. Users and links then read that as ``s``."""
        if steps == 1:
            return
        self.spike_steps = steps
        if self.visible["s"] == "s":  # A neuron may have an s of its own.
            self.visible["s"] = "s_wide"
        self.variables.append("s_wide : 1")
        self.reset.append(WIDE_SPIKE_BEGINS)
        for address in ("s", "network.s"):
            if self.addresses[f"{self.name}.{address}"] == (f"{self.name}.s",):
                self.addresses[f"{self.name}.{address}"] = (f"{self.name}.s_wide",)
        self.addresses.add(self.name, "network", "s_onset", f"{self.name}.s")

    @property
    def pulse(self) -> str:
        """The identifier of the variable that is 1 for as long as a spike lasts."""
        return "s_wide" if self.spike_steps > 1 else "s"

    def add_synapse(self, dynamics: Dynamics, own: Identifiers, of_neuron: Identifiers) -> None:
        """Add the synaptic current. It and the neuron each read the other's previous values."""
        assignments, stage = self.include(dynamics, of_neuron | {"drive": "drive"} | own)
        equations, earlier = Equations(stage.equations), {}
        rates = {name: right_side(name, equations) for name in sorted(equations.diff_eq_names)}
        for name, identifier in of_neuron.items():
            if identifier in syntax.names_in(*rates.values()) - self.parameters.keys():
                earlier[identifier] = self.names.new(f"earlier_{identifier}", "synapse")
                unit = syntax.declared_unit(dynamics.whole[name])
                self.variables.append(f"{earlier[identifier]} : {unit}")
        if earlier:
            lines = []
            for name, equation in equations.items():
                if name in rates:
                    rate = word_substitute(rates[name], earlier)
                    lines.append(f"d{name}/dt = {rate} : {syntax.declared_unit(equation)}")
                else:
                    lines.append(syntax.equation_line(equation))
            stage = Integrate("\n".join(lines), stage.method)
        copies = "\n".join(f"{copy} = {name}" for name, copy in earlier.items())
        self.stages = [assignments, self.stages[0], copies, *self.stages[1:], stage]

    def make_per_neuron(self, identifier: str) -> None:
        """Let a parameter or an initial value differ from neuron to neuron."""
        if identifier not in self.parameters:
            self.initial.setdefault(identifier, 0.0)
        elif not syntax.varies(self.parameters[identifier]):
            self.parameters[identifier] = self.parameters[identifier] * np.ones(self.size)

    def finish(self) -> Group:
        """Check the sizes of the values, and return the finished group."""
        for values in (self.parameters, self.initial):  # A feature's value goes to all its places.
            for name, value in values.items():
                if np.shape(value) == (self.size // self.places,) and self.places > 1:
                    values[name] = value[np.arange(self.size) % len(value)]
        for name, value in (self.parameters | self.initial).items():
            given = () if syntax.is_function(value) else np.shape(value)
            if given and given[0] != self.size:
                raise InputError(
                    f"{name} has {given[0]} values for the {self.size} neurons of {self.name}; "
                    "give one for each, or an expression such as '1 + 0.1 * randn()'."
                )
        functions = {n: value for n, value in self.parameters.items() if syntax.is_function(value)}
        stages = list(filter(None, self.stages))
        if self.spike_steps > 1:  # It comes last, as the other stages read the last step's spike.
            stages.append(WIDE_SPIKE.format(steps=self.spike_steps))
        group = Group(
            name=self.name,
            size=self.size,
            role=self.role,
            stages=tuple(stages),
            declarations="\n".join(self.variables),
            threshold=self.threshold,
            reset="\n".join(filter(None, self.reset)),
            refractory=self.refractory,
            pulse=self.pulse,
            kept=tuple(self.kept),
            parameters={n: value for n, value in self.parameters.items() if n not in functions},
            initial=dict(self.initial),
            time_courses=functions,
            places=self.places,
            competition=self.competition,
            relay=self.relay,
            shared=tuple(self.shared),
            times=self.times,
        )
        group.check_time_courses()
        return group
