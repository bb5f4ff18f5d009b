"""Learning rules: ST-LRA with its variants, a user's synaptic code, and Python hooks."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from brian2 import Equations

from spncn_brian.errors import InputError, note
from spncn_brian.network import language
from spncn_brian.network.dynamics import Method, checked_parameters, equations_as_text
from spncn_brian.network.expressions import without_last_clip
from spncn_brian.network.values import (
    ReadOnly,
    Specification,
    choice,
    flag,
    from_table,
    number,
    whole_number,
)

_PATHWAYS = ("on_pre", "on_post", "feedback_on_pre", "feedback_on_post")
#: The keys by which a table in a file is known to be a `Rule`.
RULE_STRINGS = (*_PATHWAYS, "model", "feedback_model")


class Strings(NamedTuple):
    """What a rule has for the synapses of W, or for those of E."""

    model: str = ""
    on_pre: str = ""
    on_post: str = ""


@dataclass
class Level:
    """What a `Hook` sees of one level. Change ``W`` and ``E`` in place.

    Attributes
    ----------
    number : int
        The link's place among the links; in an SpNCN, 1 for the level that predicts the input.
    W, E : numpy.ndarray
        Prediction weights (lower, upper) and error weights (upper, lower); E is empty if
        the link has none.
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

    #: Whether a spike learns after it has moved a filtered prediction, and not before.
    _FOLLOWS_PREDICTION = False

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
        return {"kind": type(self).__name__, **super()._settings(), "bound": self.bound or False}

    def _strings(self, weight: str) -> Strings:
        """The strings for ``"W"`` or for ``"E"``."""
        return Strings()

    def _for_batches(self, weight: str) -> tuple[Strings, str]:
        """The strings without the weight's limits, and the code that sets an update within them."""
        return self._strings(weight), "{update}"

    def _parameters(self) -> Mapping[str, Any]:
        return {}

    def _initial(self) -> Mapping[str, Any]:
        return {}

    def _learned(self) -> Sequence[str]:
        return ()

    def _method(self) -> Method:
        return "euler"

    def _slowdown(self, position: int) -> float:
        """What ``alpha`` is divided by after some samples."""
        return 1.0

    def _reads(self, name: str) -> bool:
        """Whether the rule may read this variable of its neurons."""
        used = language.names_in(*self._strings("W"), *self._strings("E"))
        return bool(self._hook() or used & {f"{name}_pre", f"{name}_post"})

    def _unused(self, has_feedback: bool) -> Iterator[tuple[str, str]]:
        """Each setting that was changed and has no effect, with the reason."""
        if self.bound is None and self.bound_every != "sample":
            yield "bound_every", "there is no bound"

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

    # Equation 7. A W synapse runs from an upper neuron (pre) to an error neuron (post), and an
    # E synapse the other way, so both are triggered by the upper neuron's spike.
    ON_PRE = "W += alpha * err_post"
    FEEDBACK_ON_POST = "E += alpha * beta * err_pre"
    # Equation 8, signed so that a spike of the upper neuron just before one of the lower neuron
    # potentiates. The amplitudes fall to zero at +-w_max.
    STDP_ON_PRE = "W += alpha * ((1 - stdp) * err_post - stdp * A_minus * (w_max + W) * z_post)"
    STDP_ON_POST = "W += alpha * stdp * A_plus * (w_max - W) * z_pre"
    # A weight stops just short of zero, so that it keeps its sign without a variable to hold it.
    KEEP_SIGN = "polarity = sign({w})\n{update}\n{w} = polarity * clip(polarity * {w}, 1e-12, inf)"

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
            alpha_halving=None
            if alpha_halving is None
            else whole_number("alpha_halving", alpha_halving),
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

    def _for_batches(self, weight: str) -> tuple[Strings, str]:
        code = (self.STDP_ON_PRE, self.STDP_ON_POST) if self.stdp else (self.ON_PRE, "")
        code = code if weight == "W" else ("", self.FEEDBACK_ON_POST)
        limits = self.KEEP_SIGN.replace("{w}", weight) if self.dale else "{update}"
        return Strings() if self.hook else Strings("", *code), limits

    def _strings(self, weight: str) -> Strings:
        strings, limits = self._for_batches(weight)
        return Strings(*(update and limits.format(update=update) for update in strings))

    def _parameters(self) -> Mapping[str, Any]:
        mixed = ("stdp", "A_plus", "A_minus", "w_max") if self.stdp else ()
        return {name: getattr(self, name) for name in ("alpha", "beta", *mixed)}

    def _slowdown(self, position: int) -> float:
        return 1 + (position - position % self._STAIR) / (self.alpha_halving or np.inf)

    def _reads(self, name: str) -> bool:
        return not self.hook and super()._reads(name)

    def _unused(self, has_feedback: bool) -> Iterator[tuple[str, str]]:
        yield from super()._unused(has_feedback)
        for name, is_used, reason in (
            *((name, self.stdp, "stdp is 0") for name in ("A_plus", "A_minus", "w_max")),
            ("inhibitory", self.dale, "dale is off"),
            ("beta", has_feedback, "the link has no E"),
        ):
            if not is_used and getattr(self, name) != getattr(STLRA(), name):
                yield name, reason

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None] | None:
        return _st_lra if self.hook else None


def _st_lra(level: Level, parameters: Mapping[str, float]) -> None:
    level.W[:, level.spikes] += parameters["alpha"] * level.err[:, None]
    if level.E.size:
        level.E[level.spikes] += parameters["alpha"] * parameters["beta"] * level.err


class Rule(LearningRule):
    """Your own rule, as the strings of a Brian2 ``Synapses``.

    The strings may read their weight, their parameters and variables, the time ``t``, and any
    variable of the two populations with ``_pre`` or ``_post``: the lower one has ``err`` and
    ``mu``, and both have the trace ``z``. A model that declares Brian2's usual ``w`` may use that
    name for its weight.

    Parameters
    ----------
    on_pre, on_post : str
        Statements on ``W``, whose synapses run from the upper neuron (pre) to the lower (post).
    feedback_on_pre, feedback_on_post : str
        Statements on ``E``, whose synapses run from the lower neuron (pre) to the upper (post).
    model, feedback_model : str or brian2.Equations
        Variables that each synapse of W, or of E, has of its own. A differential equation is
        ``(event-driven)`` or runs at every step; the weight may have one too.
    parameters : dict, optional
        The value of each constant.
    initial : dict, optional
        The value that each variable starts from and returns to at a reset; zero otherwise.
    learned : list of str, optional
        Variables that a reset between samples leaves alone, as it does the weight.
    method, namespace
        As for `Neuron`.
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

    on_pre: str
    on_post: str
    feedback_on_pre: str
    feedback_on_post: str
    model: str
    feedback_model: str
    parameters: Mapping[str, Any]
    initial: Mapping[str, Any]
    learned: tuple[str, ...]
    method: Method

    def __init__(
        self,
        on_pre: str = "",
        on_post: str = "",
        *,
        feedback_on_pre: str = "",
        feedback_on_post: str = "",
        model: str | Equations = "",
        feedback_model: str | Equations = "",
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        learned: Sequence[str] = (),
        method: Method = "euler",
        namespace: Mapping[str, Any] | None = None,
        bound: float | None = 1.0,
        bound_every: str = "sample",
    ) -> None:
        code = dict(
            zip(_PATHWAYS, (on_pre, on_post, feedback_on_pre, feedback_on_post), strict=True)
        )
        code = {name: language.without_comments(name, text) for name, text in code.items()}
        models = {
            "model": equations_as_text(model),
            "feedback_model": equations_as_text(feedback_model),
        }
        both, used = "\n".join(models.values()), language.names_in(*code.values(), *models.values())
        # Names that end like these are the neurons', unless they are in parameters.
        given = [
            "W",
            "E",
            *(
                name
                for name in used
                if name.endswith(("_pre", "_post")) and name not in (namespace or {})
            ),
        ]
        values = checked_parameters(both, code.values(), parameters, namespace, given)
        starts = language.checked_values("initial", initial)
        for name, value in (values | starts).items():
            if language.varies(value) or language.is_function(value) or name in ("W", "E"):
                raise InputError(f"The rule's {name} must be one number, and not its weight.")
        own = [name for name in language.defined_names(both) if name not in ("W", "E")]
        learned = [learned] if isinstance(learned, str) else learned
        for name in (one for one in (*starts, *learned) if one not in own):
            raise InputError(f"The rule's model does not declare {name!r}; add it, or correct it.")
        # Names and units are checked when the model is made, where the neurons are known.
        self._set(**code, **models, parameters=ReadOnly(values), initial=ReadOnly(starts))
        self._set(learned=tuple(learned), method=method)
        self._set_bound(bound, bound_every)
        language.note_unused("The rule", values, both, *code.values())
        for weight in "WE":
            model, *pathways = self._strings(weight)
            changed = language.defined_names(model) + language.assigned_names("\n".join(pathways))
            if any((model, *pathways)) and weight not in changed:
                note(f"The rule never changes {weight}, so it learns nothing there; assign to it.")

    def _strings(self, weight: str) -> Strings:
        prefix = "" if weight == "W" else "feedback_"
        model, *code = (getattr(self, prefix + name) for name in Strings._fields)
        if "w" in language.defined_names(model) and weight not in language.names_in(model, *code):
            model, *code = (
                re.sub(r"\b(d)?w\b(?(1)(?=\s*/\s*dt))", rf"\1{weight}", one)
                for one in (model, *code)
            )
        # The weight is there without being declared.
        return Strings(re.sub(rf"(?m)^{weight}\s*:\s*1\s*$", "", model).strip(), *code)

    def _for_batches(self, weight: str) -> tuple[Strings, str]:
        model, *pathways = self._strings(weight)
        split = [without_last_clip(code, weight, self.parameters) for code in pathways]
        clips = dict.fromkeys(clip for _, clip in split if clip)
        return Strings(model, *(code for code, _ in split)), "\n".join(["{update}", *clips])

    def _parameters(self) -> Mapping[str, Any]:
        return self.parameters

    def _initial(self) -> Mapping[str, Any]:
        return self.initial

    def _learned(self) -> Sequence[str]:
        return self.learned

    def _method(self) -> Method:
        return self.method

    def _unused(self, has_feedback: bool) -> Iterator[tuple[str, str]]:
        yield from super()._unused(has_feedback)
        if any(self._strings("E")) and not has_feedback:
            yield "the rule's feedback code", "the link has no E"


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
    if isinstance(value, Mapping) and value.get("kind") == "Hook":
        value = {"function": None, **value}
    return from_table(name, value, Rule, RULE_STRINGS, [STLRA, Hook])  # type: ignore[list-item]
