"""Populations: groups of any neurons, which only projections drive."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from brian2 import Quantity, have_same_dimensions, second

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import Dynamics, checked_dynamics, checked_parameters
from spncn_brian.language.specification import Part, ReadOnly
from spncn_brian.language.values import (
    QuantityLike,
    Settings,
    measure,
    optional_positive,
    plain,
    table,
    whole_number,
)
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.ordinary.connect import checked_indices
from spncn_brian.parts.ordinary.schedule import Regular, When, checked_regulars, checked_times
from spncn_brian.parts.ordinary.subgroups import checked_end, neurons_of
from spncn_brian.parts.shipped_neurons import LIF, as_neuron

_PIECES = ("reads", "subexpression_updater", "state_updater", "thresholder", "resetter")


class Population(Part):
    """A Brian2 ``NeuronGroup``: any neurons, with no error drive and no homeostasis.

    Parameters
    ----------
    name : str
    size : int
    neuron : Neuron, optional
        By default ``LIF()``. It needs no threshold. If it reads ``j``, that is a variable which
        starts at 0 and which projections may write.
    initial, parameters : dict, optional
        As for `Neuron`, in addition to the neuron's own or in their place.
    run_regularly : str, dict or list of these, optional
        Statements to run at each step, or a dict with their ``code`` and any of Brian2's ``dt``,
        ``when`` and ``order``, and a ``subgroup`` such as ``"[:320]"``.
    spikes : (indices, times), optional
        A list of spikes to fire in each sample, in place of a neuron.
    period : Quantity, optional
        The time after which that list begins again.
    when : dict, optional
        Another slot, or (slot, order), for any of ``reads``, ``subexpression_updater``,
        ``state_updater``, ``thresholder`` and ``resetter``.

    Examples
    --------
    >>> pv = Population("pv", 100, neuron=LIF(tau_m="5 ms"))
    >>> noise = Population(
    ...     "noise", 50, neuron=Neuron("", "rand() < rate * dt", parameters={"rate": "20 Hz"})
    ... )
    >>> clicks = Population("clicks", 2, spikes=([0, 1], ["5 ms", "10 ms"]), period="50 ms")
    """

    size: int
    neuron: Neuron | None
    initial: Settings
    parameters: Settings
    run_regularly: tuple[Regular, ...]
    spikes: tuple[np.ndarray, Quantity] | None
    period: Quantity | None
    when: Mapping[str, When] | None
    _dynamics: Dynamics
    #: The checked statements of each regular operation.
    _regular_code: tuple[str, ...]

    def __init__(
        self,
        name: str,
        size: int,
        *,
        neuron: Neuron | None = None,
        initial: Settings | None = None,
        parameters: Settings | None = None,
        run_regularly: str | Settings | Sequence[str | Settings] = (),
        spikes: Sequence[Any] | None = None,
        period: QuantityLike | None = None,
        when: Settings | None = None,
    ) -> None:
        self._set(
            name=syntax.checked_name("The name of a population", name),
            size=whole_number(f"The size of {name}", size),
            run_regularly=checked_regulars(run_regularly),
            period=optional_positive("period", period, "ms"),
            when=checked_times(when, _PIECES),
        )
        if spikes is None and self.period is not None:
            raise InputError(f"{name} has a period, but no list of spikes; give it spikes=.")
        if spikes is not None and (neuron or initial or parameters or run_regularly):
            raise InputError(
                f"{name} only fires its list of spikes; give the rest to another part."
            )
        if spikes is None:
            self._set(spikes=None, neuron=as_neuron("neuron", LIF() if neuron is None else neuron))
        else:
            self._set(spikes=_checked_spikes(name, spikes, self.size), neuron=None)
        self._check_strings(table("initial", initial or {}), table("parameters", parameters or {}))

    def _check_strings(self, initial: Settings, parameters: Settings) -> None:
        neuron, what = self.neuron or Neuron(""), f"The population {self.name}"
        code = [regular.code for regular in self.run_regularly]
        strings = (neuron.threshold, neuron.reset, neuron.refractory, *code, *initial.values())
        text = neuron.equations
        if "j" in syntax.names_in(text, *strings) - {*neuron._dynamics.names}:
            text += "\nj : 1"
        if neuron.refractory is None:
            syntax.refuse_refractory_names(what, *code)
        values = checked_parameters(text, strings, {**neuron.parameters, **parameters}, None, ())
        dynamics = checked_dynamics(
            what,
            text,
            values,
            given={},
            initial={**neuron.initial, **initial},
            method=neuron.method,
            flags=["unless refractory"],
        )
        writable = [
            name
            for name in dynamics.variables
            if "constant" not in dynamics.parsed[name].flags and name not in (neuron.reads or ())
        ]
        checked = []
        for regular in self.run_regularly:
            is_whole = len(self._neurons_of(regular)) == self.size
            allowed = [name for name in writable if is_whole or name not in dynamics.shared]
            known = dynamics.symbols()
            checked.append(syntax.checked_statements("run_regularly", regular.code, known, allowed))
        # Other values may have other units.
        known = dynamics.symbols(neuron.threshold)
        syntax.checked_statements("reset", neuron.reset, known, dynamics.variables)
        syntax.is_condition(f"the threshold of {self.name}", neuron.threshold or "True", known)
        own = {
            name: values[name]
            for name in values
            if name in parameters or name not in neuron.parameters
        }
        syntax.note_unused(what, own, text, *strings, *neuron.initial.values())
        self._set(_dynamics=dynamics, _regular_code=tuple(checked), parameters=ReadOnly(own))
        self._set(initial=ReadOnly({name: dynamics.initial[name] for name in initial}))

    def _with(self, **changes: Any) -> Self:
        """Return a changed copy. Values that a new neuron changes replace the population's."""
        if changes.get("neuron") is not None and self.neuron:
            new = changes["neuron"] = as_neuron("neuron", changes["neuron"])
            for key in ("parameters", "initial"):
                before, after = (plain(getattr(neuron, key)) for neuron in (self.neuron, new))
                changed = {name for name in after if after[name] != before.get(name)}
                own = getattr(self, key).items()
                changes.setdefault(key, {name: v for name, v in own if name not in changed})
        return super()._with(**changes)

    def _neurons_of(self, regular: Regular) -> range:
        end = checked_end("The subgroup of run_regularly", f"{self.name}{regular.subgroup or ''}")
        return neurons_of(end, self.size)


def _checked_spikes(name: str, spikes: Any, size: int) -> tuple[np.ndarray, Quantity]:
    if not isinstance(spikes, list | tuple) or len(spikes) != 2:
        raise InputError(f"The spikes of {name} must be a pair: (indices, times).")
    neurons = checked_indices(f"The spikes of {name}", spikes[0])
    times = measure("The time of a spike", spikes[1]) if np.size(spikes[1]) else [] * second
    times = np.ravel(times)
    if (
        not have_same_dimensions(times, second)
        or len(times) != len(neurons)
        or (np.asarray(times) < 0).any()
    ):
        raise InputError(f"Give each spike of {name} a time from 0 on, with its unit.")
    if neurons.max(initial=0) >= size:
        raise InputError(
            f"A spike has the index {neurons.max()}, and {name} has {size} neurons, counted from "
            "0; correct it, or make the population larger."
        )
    return neurons, times
