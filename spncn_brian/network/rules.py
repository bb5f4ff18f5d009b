"""Learning rules: ST-LRA with its variants, a user's synaptic code, and Python hooks."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.network import language
from spncn_brian.network.values import Specification, choice, flag, number, table, whole

# Equation 7. A W synapse runs from an upper neuron (pre) to an error neuron (post), and an
# E synapse the other way, so both are triggered by the upper neuron's spike.
ST_LRA_W = "W += alpha * err_post"
ST_LRA_E = "E += alpha * beta * err_pre"

# Equation 8, signed so that a spike of the upper neuron just before one of the lower neuron
# potentiates. The amplitudes fall to zero at +-w_max.
STDP_ON_PRE = "W += alpha * ((1 - stdp) * err_post - stdp * A_minus * (w_max + W) * z_post)"
STDP_ON_POST = "W += alpha * stdp * A_plus * (w_max - W) * z_pre"

# A weight stops just short of zero, so that it keeps its sign without a variable to hold it.
KEEP_SIGN = "polarity = sign({w})\n{update}\n{w} = polarity * clip(polarity * {w}, 1e-12, inf)"

# The factor that brings a vector whose squares sum to `norm` within the bound.
SHRINK = "bound / clip(sqrt({norm}), bound, inf)"


class SynapticCode(NamedTuple):
    """What a rule runs at a spike, for the synapses of W and of E."""

    on_pre: str = ""
    on_post: str = ""
    feedback_on_pre: str = ""
    feedback_on_post: str = ""


@dataclass
class Level:
    """What a `Hook` sees of one level. Change ``W`` and ``E`` in place.

    Attributes
    ----------
    number : int
        1 for the level that predicts the input.
    W, E : numpy.ndarray
        Prediction weights (lower, upper) and error weights (upper, lower).
    err : numpy.ndarray
        The error of each lower neuron.
    spikes, lower_spikes : numpy.ndarray
        Indices of the upper and the lower neurons that have just fired.
    z, lower_z : numpy.ndarray
        The spike traces of the upper and the lower neurons.
    """

    number: int
    W: np.ndarray
    E: np.ndarray
    err: np.ndarray
    spikes: np.ndarray
    lower_spikes: np.ndarray
    z: np.ndarray
    lower_z: np.ndarray


class LearningRule(Specification):
    """What all rules share: the norm bound, and a learning rate that may fall."""

    bound: float | None
    bound_every: str

    def _set_bound(self, bound: Any, bound_every: Any) -> None:
        unbounded = bound is None or bound is False
        self._set(
            bound=None if unbounded else number("bound", bound, positive=True),
            bound_every=choice("bound_every", bound_every, ("sample", "update")),
        )

    def _settings(self) -> dict[str, Any]:
        """The rule's kind, and the arguments that make it again."""
        # TOML has no None, and leaving the bound out would bring back the default.
        return {"kind": type(self).__name__, **vars(self), "bound": self.bound or False}

    def _code(self) -> SynapticCode:
        return SynapticCode()

    def _parameters(self, position: int) -> dict[str, Any]:
        return {}

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None] | None:
        return None


class STLRA(LearningRule):
    """Spike-triggered local representation alignment, the paper's rule.

    When upper neuron k fires, ``W[:, k] += alpha * e`` and ``E[k, :] += alpha * beta * e``.

    Parameters
    ----------
    alpha : float
        Learning rate.
    beta : float
        Rate of the error weights, relative to the prediction weights.
    bound : float or None
        Greatest length of each neuron's column of W and row of E.
    bound_every : {"sample", "update"}
        When the bound is applied.
    alpha_halving : int, optional
        After n samples the learning rate is ``alpha / (1 + n / alpha_halving)``, with n rounded
        down to hundreds. It is constant by default.
    stdp : float
        The paper's lambda: the share of online STDP in the update of W, from 0 to 1.
    A_plus, A_minus, w_max : float
        STDP's amplitudes, and the weight at which its soft bounds stop it.
    dale : bool
        Fix signs: each hidden neuron is excitatory or inhibitory, and so are all its weights.
    inhibitory : float
        The share of inhibitory neurons under ``dale``.
    hook : bool
        Run the rule as a Python ``network_operation`` instead of synaptic code.
    """

    #: Samples between two steps of a falling learning rate.
    _STAIR = 100

    alpha: float
    beta: float
    alpha_halving: int | None
    stdp: float
    A_plus: float
    A_minus: float
    w_max: float
    dale: bool
    inhibitory: float
    hook: bool

    def __init__(
        self,
        alpha: float = 0.001,
        beta: float = 1.0,
        *,
        bound: float | None = 1.0,
        bound_every: str = "sample",
        alpha_halving: int | None = None,
        stdp: float = 0.0,
        A_plus: float = 1.0,
        A_minus: float = 1.0,
        w_max: float = 1.0,
        dale: bool = False,
        inhibitory: float = 0.2,
        hook: bool = False,
    ) -> None:
        self._set(alpha=number("alpha", alpha, least=0), beta=number("beta", beta, least=0))
        self._set_bound(bound, bound_every)
        self._set(
            alpha_halving=None if alpha_halving is None else whole("alpha_halving", alpha_halving),
            stdp=number("stdp", stdp, least=0, most=1),
            A_plus=number("A_plus", A_plus, least=0),
            A_minus=number("A_minus", A_minus, least=0),
            w_max=number("w_max", w_max, positive=True),
            dale=flag("dale", dale),
            inhibitory=number("inhibitory", inhibitory, least=0, most=1),
            hook=flag("hook", hook),
        )
        if self.hook and (self.stdp or self.dale):
            raise InputError("hook=True runs plain ST-LRA only; drop it to use stdp or dale.")

    def _code(self) -> SynapticCode:
        if self.hook:
            return SynapticCode()
        on_pre, on_post = (STDP_ON_PRE, STDP_ON_POST) if self.stdp else (ST_LRA_W, "")
        feedback = ST_LRA_E
        if self.dale:
            on_pre = KEEP_SIGN.format(w="W", update=on_pre)
            on_post = on_post and KEEP_SIGN.format(w="W", update=on_post)
            feedback = KEEP_SIGN.format(w="E", update=feedback)
        return SynapticCode(on_pre, on_post, feedback_on_post=feedback)

    def _parameters(self, position: int) -> dict[str, Any]:
        alpha = self.alpha
        if self.alpha_halving:
            alpha /= 1 + (position - position % self._STAIR) / self.alpha_halving
        mixed = ("stdp", "A_plus", "A_minus", "w_max") if self.stdp else ()
        return {"alpha": alpha, "beta": self.beta} | {name: getattr(self, name) for name in mixed}

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None] | None:
        return _st_lra if self.hook else None


def _st_lra(level: Level, parameters: Mapping[str, float]) -> None:
    level.W[:, level.spikes] += parameters["alpha"] * level.err[:, None]
    level.E[level.spikes] += parameters["alpha"] * parameters["beta"] * level.err


class Rule(LearningRule):
    """Your own rule, as Brian2 synaptic code. It runs on every back end.

    Code may read its weight, its parameters, and any state variable of the two populations with
    ``_pre`` or ``_post``: the lower one has ``err``, and both have the trace ``z``.

    Parameters
    ----------
    on_pre, on_post : str
        Statements on ``W``, whose synapses run from the upper neuron (pre) to the lower (post).
    feedback_on_pre, feedback_on_post : str
        Statements on ``E``, whose synapses run from the lower neuron (pre) to the upper (post).
    parameters : dict, optional
        The value of each constant.
    bound, bound_every
        As for `STLRA`.

    Examples
    --------
    >>> signed = Rule(
    ...     on_pre="W += eta * sign(err_post)",
    ...     feedback_on_post="E += eta * sign(err_pre)",
    ...     parameters={"eta": 2e-4},
    ... )
    """

    parameters: Mapping[str, Any]

    def __init__(
        self,
        on_pre: str = "",
        on_post: str = "",
        *,
        feedback_on_pre: str = "",
        feedback_on_post: str = "",
        parameters: Mapping[str, Any] | None = None,
        bound: float | None = 1.0,
        bound_every: str = "sample",
    ) -> None:
        code = SynapticCode(on_pre, on_post, feedback_on_pre, feedback_on_post)._asdict()
        values = language.checked_values("parameters", parameters)
        for name, value in values.items():
            if language.varies(value):
                raise InputError(f"The rule's parameter {name} must be one number.")
        # Names and units are checked when the model is built, where the neuron is known.
        self._set(**{name: language.without_comments(name, text) for name, text in code.items()})
        self._set(parameters=values)
        self._set_bound(bound, bound_every)

    def _code(self) -> SynapticCode:
        return SynapticCode(*(getattr(self, name) for name in SynapticCode._fields))

    def _parameters(self, position: int) -> dict[str, Any]:
        return dict(self.parameters)


class Hook(LearningRule):
    """Your own rule, as a Python function. It runs on the ``numpy`` and ``cython`` back ends.

    Parameters
    ----------
    function : callable
        Called with a `Level` for each level at every step, where ST-LRA would learn.
    bound, bound_every
        As for `STLRA`.
    """

    function: Callable[[Level], None] | None

    def __init__(
        self,
        function: Callable[[Level], None] | None,
        *,
        bound: float | None = 1.0,
        bound_every: str = "sample",
    ) -> None:
        if function is not None and not callable(function):
            raise InputError(f"A Hook needs a Python function of one Level, not {function!r}.")
        self._set(function=function)
        self._set_bound(bound, bound_every)

    def _settings(self) -> dict[str, Any]:
        """The bound alone: files hold no Python code."""
        return super()._settings() | {"function": None}

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None]:
        return self._call

    def _call(self, level: Level, parameters: Mapping[str, float]) -> None:
        assert self.function is not None
        self.function(level)


#: The rule of the learning-off control.
NO_LEARNING = Rule(bound=None)


def as_rule(name: str, value: Any) -> LearningRule:
    """A rule from itself, or from its table in a file."""
    if isinstance(value, LearningRule):
        return value
    if callable(value):
        return Hook(value)
    settings = table(name, value)
    kinds: dict[str, Any] = {"STLRA": STLRA, "Rule": Rule, "Hook": Hook}
    default = "Rule" if set(settings) & set(SynapticCode._fields) else "STLRA"
    cls = kinds[choice(f"The kind of {name}", settings.pop("kind", default), list(kinds))]
    if cls is Hook:
        settings.setdefault("function", None)
    return cls(**table(name, settings, inspect.signature(cls).parameters))
