"""How an input turns the values of a sample into spikes."""

from functools import cache
from typing import ClassVar

from brian2 import Equations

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
from spncn_brian.language.values import Settings, choice, from_table
from spncn_brian.parts.neurons import checked_threshold


class Code(Specification):
    """An input code of your own, written as for a Brian2 ``NeuronGroup``.

    The strings may read the neuron's ``intensity``, from 0 to 1, and its ``rate``, which is that
    share of the input's ``max_rate``. They may also read the time ``t`` since the sample began, and
    the length of the ``stimulus``, after which no input fires.

    Parameters
    ----------
    threshold : str
        The condition for a spike.
    equations : str or brian2.Equations, optional
    reset : str, optional
        Statements to run after a spike.
    on_onset : str, optional
        Statements to run when a sample begins.
    parameters, method, namespace
        As for `Neuron`.

    Examples
    --------
    >>> fading = Code("rand() < rate * dt * exp(-t / tau)", parameters={"tau": "50 ms"})
    """

    #: The unit of each name that the strings are offered.
    _GIVEN: ClassVar = {"rate": "Hz", "intensity": "1", "stimulus": "second"}

    threshold: str
    reset: str
    on_onset: str
    _dynamics: Dynamics

    def __init__(
        self,
        threshold: str,
        equations: str | Equations = "",
        *,
        reset: str = "",
        on_onset: str = "",
        parameters: Settings | None = None,
        method: Method = "euler",
        namespace: Settings | None = None,
    ) -> None:
        text = equations_as_text(equations)
        code = {"threshold": threshold, "reset": reset, "on_onset": on_onset}
        code = {name: syntax.without_comments(name, text) for name, text in code.items()}
        values = checked_parameters(text, code.values(), parameters, namespace, self._GIVEN)
        syntax.refuse_refractory_names("The code", text, *code.values())
        dynamics = checked_dynamics("The code", text, values, given=self._GIVEN, method=method)
        known = dynamics.symbols(code["threshold"])
        real = [name for name in dynamics.writable if dynamics.parsed[name].var_type == "float"]
        self._set(
            _dynamics=dynamics,
            threshold=checked_threshold(code["threshold"], known),
            reset=syntax.checked_statements("reset", reset, known, dynamics.writable),
            on_onset=syntax.checked_statements("on_onset", on_onset, known, real),
        )
        if not (self._reads("rate") or self._reads("intensity")):
            raise InputError(
                "The code never reads its sample; use rate or intensity, as in "
                "'rand() < rate * dt'."
            )
        syntax.note_unused("The code", values, text, *code.values())

    def _settings(self) -> dict[str, object]:
        names = ("equations", "parameters", "method")
        return super()._settings() | {name: getattr(self._dynamics, name) for name in names}

    def _reads(self, name: str) -> bool:
        """Return whether the code reads ``rate``, ``intensity`` or ``stimulus``."""
        strings = self._dynamics.equations, self.threshold, self.reset, self.on_onset
        return name in syntax.names_in(*strings) and name not in self._dynamics.names


SHIPPED: dict[str, dict[str, str]] = {
    # The paper's input.
    "poisson": {"threshold": "rand() < rate * dt"},
    # Ours: a steady rate with a random phase, so that a count carries no Poisson noise.
    "regular": {
        "equations": "dphase/dt = rate : 1",
        "threshold": "phase >= 1",
        "reset": "phase -= 1",
        "on_onset": "phase = rand()",
    },
    # Ours: one spike, the sooner the stronger the value is, and none for a value of 0.
    "latency": {
        "equations": "spent : 1",
        "threshold": "t >= (1 - intensity) * (stimulus - dt) and intensity > 0 and spent == 0",
        "reset": "spent = 1",
        "on_onset": "spent = 0",
    },
    # Ours: no spikes. Lowering sets the trace to the value.
    "graded": {"threshold": "intensity != intensity"},
}


def checked_code(value: object) -> str | Code:
    """Check an input code: a shipped one's name, a `Code`, a spike condition or a table."""
    if isinstance(value, str):
        return choice("code", value, list(SHIPPED)) if value.isidentifier() else Code(value)
    return from_table("code", value, Code, [], [])


@cache
def as_code(value: str | Code) -> Code:
    """Return the `Code` for the name of a shipped code, or a user's own as it is."""
    return value if isinstance(value, Code) else Code(**SHIPPED[value])  # type: ignore[arg-type]
