"""Any Brian2 neuron, as the paper's spike-response model."""

import re
from typing import Any, Self

from brian2 import Equations, Quantity, second

from spncn_brian.errors import InputError, note
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import (
    Dynamics,
    Method,
    checked_dynamics,
    checked_parameters,
    equations_as_text,
)
from spncn_brian.language.specification import ReadOnly, Specification
from spncn_brian.language.values import (
    QuantityLike,
    Settings,
    from_arguments,
    is_unset,
    number,
    optional_positive,
    parse_quantity,
    table,
)

_INPUT = re.compile(r"(?m)^j\s*:\s*1\s*$")
_UNLESS_REFRACTORY = re.compile(r"\(\s*unless\s+refractory\s*\)")


class Neuron(Specification):
    """A spiking neuron, written as for a Brian2 ``NeuronGroup``.

    Parameters
    ----------
    equations : str or brian2.Equations
        The model. In a layer it must read ``j``, the current from the error neurons, which has no
        unit: a neuron with units scales it, as in ``I = j * I_0 : amp``. ``t`` is the time since
        the sample began. Any other name is the neuron's own.
    threshold : str, optional
        The condition for a spike. A layer needs one.
    reset : str, optional
        Statements to run after a spike.
    refractory : Quantity or str, optional
        A duration, an expression that gives one, or a condition under which the neuron stays
        refractory.
    spike_width : Quantity, optional
        How long ``s`` stays 1, which is one step by default. A link's prediction and rule act in
        each of those steps, while the reset, the trace, the count and a recording act once. It
        must be a whole number of steps, within a refractory period that is a duration.
    method : str, list of str or None, default "auto"
        Brian2's name of the integration method. Of a list, the first that can integrate these
        equations is taken; None stands for Brian2's own list: exact, euler, heun. "auto" is euler,
        but a population that is too quick for that at the circuit's dt gets rk4 or exact.
    initial : dict, optional
        The value that each variable starts from and returns to between samples; zero otherwise.
    parameters : dict, optional
        The value of each constant. Here and in ``initial``, a vector or an expression such as
        ``"10*ms + 5*ms*rand()"`` gives each neuron its own. A parameter may be a ``TimedArray``.
    reads : dict, optional
        Variables of other parts, as ``{"dopamine": "reward.z"}``, with the values that they have
        when a step begins. Each comes from one neuron, or from as many as read it. Declare one
        that has a unit in the equations.
    namespace : dict, optional
        As in Brian2: further constants, of which only those that the strings use are taken.

    Examples
    --------
    >>> qif = Neuron(
    ...     "dv/dt = (v * (v - v_c) + R * j) / tau : 1",
    ...     threshold="v > 1", reset="v = 0",
    ...     parameters={"tau": "10 ms", "v_c": 0.4, "R": 0.3},
    ... )
    """

    equations: str
    threshold: str
    reset: str
    refractory: QuantityLike
    spike_width: Quantity | None
    method: str
    initial: Settings
    parameters: Settings
    reads: Settings | None
    _dynamics: Dynamics
    _has_auto_method: bool

    def __init__(
        self,
        equations: str | Equations,
        threshold: str | None = None,
        reset: str = "",
        *,
        refractory: QuantityLike | None = None,
        spike_width: Quantity | str | None = None,
        method: Method = "auto",
        initial: Settings | None = None,
        parameters: Settings | None = None,
        reads: Settings | None = None,
        namespace: Settings | None = None,
    ) -> None:
        text, initial = equations_as_text(equations), table("initial", initial or {})
        threshold = syntax.without_comments("threshold", threshold or "")
        reset = syntax.without_comments("reset", reset or "")
        code = [threshold, reset, refractory, *initial.values()]
        reads = checked_reads(reads)
        for name in reads or ():
            if name not in syntax.defined_names(text):
                text += f"\n{name} : 1"
        values = checked_parameters(text, code, parameters, namespace, ["j"])
        # In plain Brian2 the input is declared and then set from outside.
        undeclared = _INPUT.sub("", text)
        if "j" in syntax.names_in(undeclared, threshold):
            text = undeclared
        if not threshold and (reset or not is_unset(refractory) or not is_unset(spike_width)):
            raise InputError(
                "The neuron has a reset, a refractory period or a spike_width, but never spikes; "
                "give it a threshold, such as 'v > 1'."
            )
        if is_unset(refractory):
            refractory = None
            syntax.refuse_refractory_names("The neuron", text, *code)
            text, removed = _UNLESS_REFRACTORY.subn("", text)
            if removed:
                note(
                    "The flag 'unless refractory' has no effect, as the neuron has no refractory=."
                )
        dynamics = checked_dynamics(
            "The neuron",
            text,
            values,
            given={"j": "1"},
            initial=initial,
            method="euler" if method == "auto" else method,
            flags=["unless refractory"],
        )
        known = dynamics.symbols(threshold, str(refractory))
        for name in reads or ():
            if name not in dynamics.parsed.parameter_names or name in dynamics.initial:
                raise InputError(f"{name} is in reads, so it can have no equation and no value.")
        writable = [name for name in dynamics.writable if name not in (reads or ())]
        self._set(
            spike_width=optional_positive("spike_width", spike_width, "ms"),
            equations=dynamics.equations,
            threshold=threshold and checked_threshold(threshold, known),
            reset=syntax.checked_statements("reset", reset, known, writable),
            refractory=_checked_refractory(refractory, known),
            method=dynamics.method,
            initial=dynamics.initial,
            parameters=dynamics.parameters,
            reads=reads,
            _dynamics=dynamics,
            _has_auto_method=method == "auto",
        )
        syntax.note_unused("The neuron", values, text, *code)

    @property
    def dynamics(self) -> Dynamics:
        """The neuron's checked equations, with their parameters and initial values."""
        return self._dynamics

    def _require_fit_for_a_layer(self) -> Self:
        """Refuse a neuron that does not read ``j`` or never spikes; otherwise return it."""
        reads_j = "j" in syntax.names_in(self.equations, self.threshold)
        if not reads_j or "j" in self._dynamics.names:
            raise InputError(
                "The neuron never reads j, the current that the network gives it; add it to an "
                "equation, as in 'dv/dt = (R * j - v) / tau : 1' or 'I = j * I_0 : amp', and "
                "define no j of your own."
            )
        if not self.threshold:
            raise InputError("The neuron has no threshold; give it one, or use it in a Population.")
        return self

    def _with_method(self, method: str) -> "Neuron":
        """Return a copy of the neuron with another integration method."""
        return from_arguments("Neuron", Neuron, Specification._settings(self) | {"method": method})

    def with_parameter(self, name: str, value: Quantity | float) -> Self:
        """Return a copy of the neuron with another value for one parameter."""
        return self._with(parameters={**self.parameters, name: value})


def checked_reads(reads: object) -> Settings | None:
    """Check the names in ``reads``. Their addresses are looked up when the circuit is made."""
    given = table("reads", reads or {})
    for name, address in given.items():
        syntax.checked_name("A name in reads", name)
        if not isinstance(address, str):
            raise InputError(f"reads has {address!r} for {name}; give an address, as 'reward.z'.")
    return ReadOnly(given) if given else None


def checked_threshold(threshold: str, known: syntax.Symbols) -> str:
    """Check that a threshold is a condition over known names; return it on one line."""
    syntax.check_tokens("threshold", threshold, known)
    threshold = " ".join(threshold.split())
    if not syntax.is_condition(f"the threshold {threshold!r}", threshold, known):
        raise InputError(f"threshold is {threshold!r}; it must be a condition, such as 'v > 1'.")
    return threshold


def _checked_refractory(refractory: QuantityLike, known: syntax.Symbols) -> Any:
    if refractory is None:
        return None
    if not isinstance(refractory, str) or parse_quantity(refractory) is not None:
        return number("refractory", refractory, "ms", least=0)
    refractory = syntax.one_line("refractory", refractory)
    syntax.check_tokens("refractory", refractory, known)
    what = f"refractory {refractory!r}"
    if not syntax.is_condition(what, refractory, known):
        syntax.check_dimensions(what, refractory, known, second.dim)
    return refractory
