"""Populations while parts are being added to them, and the names that keep the parts apart.

Parts share a group, so each name gets a spelling that is still free there: a user's ``z`` becomes
``z_neuron``. Users never see these spellings, as they address a variable by its part.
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
from spncn_brian.language.expressions import inline_subexpressions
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

#: The spellings that the back ends and the model rely on.
FIXED = frozenset(
    """
    s s_wide z j count drive input_scale tau_trace stimulus_steps refractory_period bias mean_count
    homeostasis_step homeostasis_minimum step last_step onset sample seed W E bound is_observed
    present_step earlier_steps seed_high noise_uniform noise_lot noise_normal noise_poisson
    noise_binomial steps_of_trial lower_bound
    """.split()  # noqa: SIM905
)

Spellings = dict[str, str]
# A wide spike is on from the step in which the neuron fires. ``s`` marks that step alone.
WIDE_SPIKE = "s_wide = int(last_step > step - {steps})"
WIDE_SPIKE_BEGINS = "s_wide = 1"


class Names:
    """The spellings that are taken in one group."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def new(self, name: str, part: str) -> str:
        """A free spelling for a name of some part: the name itself, if that can be."""
        stem = f"own_{name}" if name.startswith("initial_") else name
        options = itertools.chain(
            [stem, f"{stem}_{part}"], (f"{stem}_{n}" for n in itertools.count(2))
        )
        # In synaptic code, Brian2 takes these endings for a side.
        spelling = next(
            o for o in options if o not in self._taken and not o.endswith(("_pre", "_post"))
        )
        self._taken.add(spelling)
        return spelling

    def respelled(self, code: str, spellings: Mapping[str, str], part: str) -> str:
        """Statements in the group's spellings, with free ones for their temporaries."""
        temporaries = dict.fromkeys(n for n in syntax.assigned_names(code) if n not in spellings)
        return word_substitute(
            code, {name: self.new(name, part) for name in temporaries} | {**spellings}
        )


class Addresses(dict[str, tuple[str, ...]]):
    """What users call each variable, and its full names in the plan."""

    def add(self, owner: str, part: str, name: str, *full: str) -> None:
        """Note ``owner.part.name``, and ``owner.name`` unless an earlier part has that."""
        self[f"{owner}.{part}.{name}"] = full
        self.setdefault(f"{owner}.{name}", full)


@dataclass
class Draft:
    """A population that is still growing."""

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
    #: The address that some variables are copied from.
    reads: dict[str, str] = field(default_factory=dict)
    names: Names = field(default_factory=lambda: Names(FIXED))
    #: The spelling of each name that a rule may read.
    visible: Spellings = field(default_factory=lambda: {name: name for name in "szj"})

    def own(self, *names: str) -> None:
        """Make names with a fixed spelling known to users and to rules."""
        for name in names:
            self.addresses.add(self.name, "network", name, f"{self.name}.{name}")
            self.visible.setdefault(name, name)

    def spelling_of(self, address: str) -> str:
        """The spelling of the variable that has an address, or "" if it is another group's."""
        key, prefix = self.addresses[address][0], f"{self.name}."
        return key.removeprefix(prefix) if key.startswith(prefix) else ""

    def add_observed(self) -> None:
        """Add what says which values are masked. It is there whether or not any are."""
        self.variables.append(f"{OBSERVED} : 1")
        self.kept.append(OBSERVED)

    def declare(self, *names: str) -> None:
        """Add variables that have a fixed spelling and no unit."""
        self.variables += [f"{name} : 1" for name in names]
        self.own(*names)

    def give(self, **parameters: Quantity | float) -> None:
        """Add parameters that have a fixed spelling."""
        self.parameters |= parameters
        self.own(*parameters)

    def new(
        self,
        name: str,
        owner: str,
        value: Quantity | float | np.ndarray | None = None,
        declared: bool = True,
    ) -> str:
        """Add a variable of another part, or with a value a parameter; return its spelling."""
        spelling = self.names.new(name, owner)
        if value is not None:
            self.parameters[spelling] = value
        elif declared:
            self.variables.append(f"{spelling} : 1")
        self.addresses.add(owner, "network", name, f"{self.name}.{spelling}")
        return spelling

    def spell(
        self, dynamics: Dynamics, owner: str, part: str, fixed: Iterable[str] = ()
    ) -> Spellings:
        """Find spellings for all that a part defines, and give each its address."""
        spellings = {n: n if n in fixed else self.names.new(n, part) for n in dynamics.names}
        for name, spelling in spellings.items():
            self.addresses.add(owner, part, name, f"{self.name}.{spelling}")
        noises = sorted(dynamics.parsed.stochastic_variables)
        return spellings | {name: self.names.new(name, part) for name in noises}

    def include(self, dynamics: Dynamics, spellings: Mapping[str, str]) -> tuple[str, Integrate]:
        """Take a part's values; return the stages that advance it."""
        for values, given in (
            (self.parameters, dynamics.parameters),
            (self.initial, dynamics.initial),
        ):
            for name, value in given.items():
                is_code = isinstance(value, str)
                values[spellings[name]] = word_substitute(value, spellings) if is_code else value
        self.shared += sorted(spellings[name] for name in dynamics.shared)
        text = syntax.equation_text(dynamics.parsed.values(), spellings)
        equations, assignments = syntax.split_constant_over_dt(text)
        return assignments, Integrate(equations, dynamics.method)

    def add_neuron(self, neuron: Neuron, dynamics: Dynamics | None = None) -> Spellings:
        """Make the population one of these neurons, perhaps with other values or more variables."""
        spellings = self.spell(dynamics or neuron._dynamics, self.name, "neuron")
        self.stages += self.include(dynamics or neuron._dynamics, spellings)
        self.reads |= {spellings[name]: source for name, source in (neuron.reads or {}).items()}
        self.threshold = word_substitute(neuron.threshold, spellings)
        self.reset.append(self.names.respelled(neuron.reset, spellings, "neuron"))
        self.visible = spellings | self.visible
        if isinstance(neuron.refractory, Quantity):
            self.refractory = "refractory_period"
            self.give(refractory_period=neuron.refractory)
        elif neuron.refractory:
            self.refractory = word_substitute(neuron.refractory, spellings)
        self.own("s")
        if self.refractory:
            self.own("lastspike", "not_refractory")
        return spellings

    def widen_spikes(self, steps: int) -> None:
        """Let each spike last for some steps. Users and links then know the wide one as ``s``."""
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
        """The spelling of what is 1 for as long as a spike lasts."""
        return "s_wide" if self.spike_steps > 1 else "s"

    def add_synapse(self, dynamics: Dynamics, own: Spellings, of_neuron: Spellings) -> None:
        """Add the current. It and the neuron each step on from the other's earlier values."""
        assignments, stage = self.include(dynamics, of_neuron | {"drive": "drive"} | own)
        equations, earlier = Equations(stage.equations), {}
        rates = {
            name: inline_subexpressions(" ".join(equations[name].expr.code.split()), equations)
            for name in sorted(equations.diff_eq_names)
        }
        for name, spelling in of_neuron.items():
            if spelling in syntax.names_in(*rates.values()) - self.parameters.keys():
                earlier[spelling] = self.names.new(f"earlier_{spelling}", "synapse")
                unit = syntax.declared_unit(dynamics.whole[name])
                self.variables.append(f"{earlier[spelling]} : {unit}")
        if earlier:
            lines = (
                f"d{name}/dt = {word_substitute(rates[name], earlier)} : "
                + syntax.declared_unit(equation)
                if name in rates
                else syntax.equation_line(equation)
                for name, equation in equations.items()
            )
            stage = Integrate("\n".join(lines), stage.method)
        copies = "\n".join(f"{copy} = {name}" for name, copy in earlier.items())
        self.stages = [assignments, self.stages[0], copies, *self.stages[1:], stage]

    def give_each_its_own(self, spelling: str) -> None:
        """Let a parameter or an initial value differ from neuron to neuron."""
        if spelling not in self.parameters:
            self.initial.setdefault(spelling, 0.0)
        elif not syntax.varies(value := self.parameters[spelling]):
            self.parameters[spelling] = value * np.ones(self.size)

    def finish(self) -> Group:
        """The frozen population."""
        for values in (self.parameters, self.initial):  # A feature's value goes to all its places.
            for name, value in values.items():
                if np.shape(value) == (self.size // self.places,) and self.places > 1:
                    values[name] = value[np.arange(self.size) % len(value)]
        for name, value in (self.parameters | self.initial).items():
            given = value.values.shape[1:] if syntax.is_function(value) else np.shape(value)
            if given and given[0] != self.size and not syntax.is_function(value):
                raise InputError(
                    f"{name} has {given[0]} values for the {self.size} neurons of {self.name}; "
                    "give one for each, or an expression such as '1 + 0.1 * randn()'."
                )
        functions = {n: value for n, value in self.parameters.items() if syntax.is_function(value)}
        stages = list(filter(None, self.stages))
        if self.spike_steps > 1:  # It comes last, as the other stages read the last step's spike.
            stages.append(WIDE_SPIKE.format(steps=self.spike_steps))
        population = Group(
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
        population.check_time_courses()
        return population
