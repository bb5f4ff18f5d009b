"""How a layer's spikes predict another population, and what the error of that prediction is.

The paper's e is ``err`` here, as e is Euler's number in Brian2.
"""

from collections.abc import Sequence
from typing import ClassVar

from brian2 import Equations
from brian2.units.fundamentalunits import DIMENSIONLESS

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import (
    Dynamics,
    Method,
    checked_dynamics,
    checked_parameters,
    equations_as_text,
)
from spncn_brian.language.specification import Specification
from spncn_brian.language.values import Settings, choice, flag, from_table, table
from spncn_brian.parts.neurons import Neuron


class Prediction(Specification):
    """A prediction and its error, as Brian2 strings for each neuron of the predicted population.

    The strings may read that population's trace ``z`` and spike ``s``, the error ``err``, the
    link's ``gain`` and the circuit's ``tau_trace``. A name that you define is yours alone.

    Parameters
    ----------
    equations : str or brian2.Equations
        They define the prediction ``mu``.
    on_spike : str
        Statements that run at each spike of the predicting layer. They read the weight ``W``.
    error : str
        The expression of the error, which has no unit.
    parameters, initial, method, namespace
        As for `Neuron`.
    learned : list of str, optional
        Variables that keep their value from sample to sample, and are frozen with learning off.
    instant : bool
        Follow the paper's Algorithm 1: take the error in the step of a spike, and not the next,
        and clear at each step what ``on_spike`` writes, unless it has a differential equation.

    Examples
    --------
    >>> divisive = Prediction(
    ...     "dmu/dt = -mu / tau_trace : 1",
    ...     on_spike="mu += gain * W",
    ...     error="(z - mu) / (1 + k * abs(mu))",
    ...     parameters={"k": 0.5},
    ... )
    """

    #: The unit of each name that the strings are offered.
    _GIVEN: ClassVar = {"z": "1", "s": "1", "err": "1", "gain": "1", "tau_trace": "second"}

    on_spike: str
    error: str
    learned: tuple[str, ...]
    instant: bool
    _dynamics: Dynamics

    def __init__(
        self,
        equations: str | Equations,
        on_spike: str = "mu += gain * W",
        error: str = "z - mu",
        parameters: Settings | None = None,
        *,
        initial: Settings | None = None,
        learned: Sequence[str] = (),
        instant: bool = False,
        method: Method = "euler",
        namespace: Settings | None = None,
    ) -> None:
        text, initial = equations_as_text(equations), table("initial", initial or {})
        error = syntax.one_line("error", error)
        code = [syntax.without_comments("on_spike", on_spike), error, *initial.values()]
        values = checked_parameters(text, code, parameters, namespace, [*self._GIVEN, "W"])
        dynamics = checked_dynamics(
            "The prediction", text, values, given=self._GIVEN, initial=initial, method=method
        )
        if "mu" not in dynamics.parsed or "W" in dynamics.names:
            raise InputError(
                "A prediction defines mu, as in 'dmu/dt = -mu / tau_trace : 1', and leaves the "
                "name W to its weight."
            )
        syntax.refuse_refractory_names("The prediction", text, *code)
        known = dynamics.symbols(error)
        syntax.check_tokens("error", error, known)
        syntax.check_dimensions(f"the error {error!r}", error, known, DIMENSIONLESS)
        learned = [learned] if isinstance(learned, str) else learned
        self._set(
            _dynamics=dynamics,
            on_spike=_checked_on_spike(on_spike, dynamics),
            error=error,
            learned=tuple(choice("A name in learned", n, dynamics.variables) for n in learned),
            instant=flag("instant", instant),
        )
        if name := min(set(self.learned) & set(syntax.assigned_names(self.on_spike)), default=None):
            raise InputError(f"on_spike changes {name}, which is learned; give it an equation.")
        syntax.note_unused("The prediction", values, text, *code)

    def _settings(self) -> dict[str, object]:
        names = ("equations", "parameters", "initial", "method")
        return {name: getattr(self._dynamics, name) for name in names} | super()._settings()

    def _reads(self, name: str) -> bool:
        """Return whether the prediction reads a name that the link supplies, such as ``z``."""
        strings = self._dynamics.equations, self.on_spike, self.error
        return name in syntax.names_in(*strings) and name not in self._dynamics.names


def _checked_on_spike(on_spike: object, dynamics: Dynamics) -> str:
    known = syntax.symbols(Equations("W : 1")) | dynamics.symbols()
    code = syntax.checked_statements("on_spike", on_spike, known, dynamics.writable)
    read = syntax.names_in(code)
    if "W" not in read or not set(syntax.assigned_names(code)) & set(dynamics.variables):
        raise InputError("on_spike must read W and change the prediction, as in 'mu += gain * W'.")
    if name := min(read & {*syntax.RANDOM, "i", "N"}, default=None):
        raise InputError(f"on_spike cannot use {name}; put it in the prediction's equations.")
    return code


class Filtered(Prediction):
    """Ours, and the default: the prediction is filtered like the trace that it is compared with."""

    EQUATIONS = "dmu/dt = -mu / tau_trace : 1"
    ON_SPIKE = "mu += gain * W"
    ERROR = "z - mu"

    def __init__(self) -> None:
        super().__init__(self.EQUATIONS, self.ON_SPIKE, self.ERROR)


class Instant(Prediction):
    """The paper's equation 2: the prediction is W.s, which lasts for one step."""

    EQUATIONS = "mu : 1"
    ON_SPIKE = "mu += W"
    ERROR = "z - mu"

    def __init__(self) -> None:
        super().__init__(self.EQUATIONS, self.ON_SPIKE, self.ERROR, instant=True)


class Spiking(Prediction):
    """The appendix's sensory level: W.s drives prediction neurons, whose spikes are ``s_mu``.

    By default they are of the predicting layer's kind. ``traced`` compares them with the trace.
    """

    EQUATIONS = "mu : 1"
    ON_SPIKE = "mu += W"
    ERROR = "s - s_mu"
    TRACE_ERROR = "z - s_mu"

    _GIVEN: ClassVar = Prediction._GIVEN | {"s_mu": "1"}

    neuron: Neuron | None
    input_scale: float

    def __init__(
        self, traced: bool = False, neuron: Neuron | None = None, input_scale: float = 1.0
    ) -> None:
        error = self.TRACE_ERROR if traced else self.ERROR
        super().__init__(self.EQUATIONS, self.ON_SPIKE, error, instant=True)
        self._set(neuron=neuron, input_scale=input_scale)


def checked_prediction(name: str, value: object) -> str | Prediction:
    """Check a link's ``prediction``: a shipped one's name, a `Prediction` or its table."""
    if isinstance(value, str):
        return choice(name, value, ("filtered", "instant", "spiking"))
    return from_table(name, value, Prediction, ["equations"], [])


def as_prediction(value: str | Prediction, input_trace: bool) -> Prediction:
    """Return the `Prediction` for the name of a shipped one, or a user's own as it is."""
    if isinstance(value, Prediction):
        return value
    if value == "spiking":
        return Spiking(input_trace)
    return Instant() if value == "instant" else Filtered()
