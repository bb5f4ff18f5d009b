"""How a layer's drive becomes the current ``j`` that its neurons read."""

from brian2 import Equations, ms
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import (
    Dynamics,
    Method,
    checked_dynamics,
    checked_parameters,
    equations_as_text,
)
from spncn_brian.language.specification import ReadOnly, Specification
from spncn_brian.language.values import QuantityLike, Settings, from_table, number, table
from spncn_brian.parts.neurons import Neuron


class Synapse(Specification):
    """The current into a layer's neurons, as Brian2 equations.

    Parameters
    ----------
    equations : str or brian2.Equations
        They read ``drive``, which is all that the layer's links send it, and any variable of the
        neuron by its name. They define ``j``. Neither ``drive`` nor ``j`` has a unit.
    parameters, initial, method, namespace
        As for `Neuron`.

    Examples
    --------
    >>> alpha_shaped = Synapse(
    ...     '''dx/dt = (drive - x) / tau : 1
    ...        dj/dt = (x - j) / tau : 1''',
    ...     parameters={"tau": "1 ms"},
    ... )
    """

    equations: str
    parameters: Settings
    initial: Settings
    method: Method

    def __init__(
        self,
        equations: str | Equations,
        parameters: Settings | None = None,
        *,
        initial: Settings | None = None,
        method: Method = "euler",
        namespace: Settings | None = None,
    ) -> None:
        text, initial = equations_as_text(equations), table("initial", initial or {})
        values = checked_parameters(text, initial.values(), parameters, namespace, ["drive"])
        if "j" not in syntax.defined_names(text):
            raise InputError(
                "The synapse does not define j, the current that its neuron reads; add an "
                "equation such as 'dj/dt = (drive - j) / tau : 1'."
            )
        if "drive" not in syntax.names_in(text) - {*syntax.defined_names(text), *values}:
            raise InputError(
                "The synapse never reads drive, which is what the links send; use it, as in "
                "'dj/dt = (drive - j) / tau : 1'."
            )
        self._set(equations=text, parameters=ReadOnly(values))
        self._set(initial=ReadOnly(initial), method=method)
        syntax.note_unused("The synapse", values, text, *initial.values())

    def _for(self, neuron: Neuron) -> Dynamics:
        """Check the equations against the neuron whose variables they may read."""
        offered = neuron._dynamics.whole
        given = {name: syntax.declared_unit(offered[name]) for name in offered}
        given = {name: given[name] for name in given.keys() & syntax.names_in(self.equations)}
        dynamics = checked_dynamics(
            "The synapse",
            self.equations,
            self.parameters,
            given=dict(sorted(given.items())) | {"drive": "1"},
            initial=self.initial,
            method=self.method,
        )
        if syntax.declared_unit(dynamics.whole["j"]) != "1":
            raise InputError("The synapse's j has a unit; divide by one, so that it is in 1.")
        return dynamics


class Current(Synapse):
    """The paper's current (its equations 3 to 6): the drive through a leaky filter.

    Parameters
    ----------
    tau_j : Quantity
        The time constant. The paper has 10 ms.
    kappa_j : float
        The strength of the leak. The paper has 0.25.
    """

    EQUATIONS = "dj/dt = (-kappa_j * j + drive) / tau_j : 1"

    def __init__(self, tau_j: QuantityLike = 2 * ms, kappa_j: float = 1.0) -> None:
        parameters = {
            "tau_j": number("tau_j", tau_j, "ms", positive=True),
            "kappa_j": number("kappa_j", kappa_j, least=0),
        }
        super().__init__(self.EQUATIONS, parameters)

    def _settings(self) -> dict[str, object]:
        return {"kind": "Current", **self.parameters}


class Conductance(Synapse):
    """Excitatory and inhibitory conductances ``g_e`` and ``g_i``, with reversal potentials.

    A positive drive opens ``g_e`` and a negative one ``g_i``. Each is scaled so that at rest it
    gives the ``j`` of `Current`. The defaults suit `LIF`, whose rest and threshold of 0 and 0.4
    stand for -65 mV and -50 mV: they put the reversal potentials at 0 mV and -80 mV.

    Parameters
    ----------
    E_e, E_i, v_rest : float or Quantity
        The reversal potentials and the resting potential, in the unit of the neuron's voltage.
    tau_e, tau_i : Quantity
        The time constants of the conductances.
    voltage : str
        The neuron's name for its voltage.

    Examples
    --------
    >>> for_izhikevich = Conductance(E_e="0 mV", E_i="-80 mV", v_rest="-70 mV")
    """

    EQUATIONS = """
        dg_e/dt = (clip(drive, 0, inf) - g_e) / tau_e : 1
        dg_i/dt = (clip(-drive, 0, inf) - g_i) / tau_i : 1
        j = g_e * (E_e - v) / (E_e - v_rest) + g_i * (E_i - v) / (v_rest - E_i) : 1
    """

    voltage: str

    def __init__(
        self,
        *,
        E_e: QuantityLike = 1.73,
        E_i: QuantityLike = -0.4,
        v_rest: QuantityLike = 0.0,
        tau_e: QuantityLike = 2 * ms,
        tau_i: QuantityLike = 2 * ms,
        voltage: str = "v",
    ) -> None:
        parameters = {"E_e": E_e, "E_i": E_i, "v_rest": v_rest}
        parameters["tau_e"] = number("tau_e", tau_e, "ms", positive=True)
        parameters["tau_i"] = number("tau_i", tau_i, "ms", positive=True)
        self._set(voltage=syntax.checked_name("voltage", voltage))
        super().__init__(word_substitute(self.EQUATIONS, {"v": voltage}), parameters)

    def _settings(self) -> dict[str, object]:
        return {"kind": "Conductance", **self.parameters, "voltage": self.voltage}

    def _for(self, neuron: Neuron) -> Dynamics:
        if self.voltage not in neuron._dynamics.names:
            raise InputError(
                f"The neuron has no {self.voltage!r}; name its voltage in Conductance(voltage=...)."
            )
        try:
            return super()._for(neuron)
        except InputError as error:
            raise InputError(
                f"{error} Give Conductance its E_e, E_i and v_rest in the unit of {self.voltage}."
            ) from None


def as_synapse(name: str, value: object) -> Synapse:
    """Return a synapse that is given as an object, as a shipped one's name, or as a table."""
    return from_table(name, value, Synapse, ["equations"], [Current, Conductance])
