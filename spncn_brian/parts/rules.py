"""The base of all learning rules, and users' own rules as synaptic code or as a Python hook."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from brian2 import Equations

from spncn_brian.errors import InputError, note
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import Method, checked_parameters, equations_as_text
from spncn_brian.language.expressions import without_last_clip
from spncn_brian.language.specification import ReadOnly, Specification
from spncn_brian.language.values import Settings, choice, measure, number, optional_positive, table
from spncn_brian.parts.neurons import checked_reads

_PATHWAYS = ("on_pre", "on_post", "feedback_on_pre", "feedback_on_post")
#: The keys by which a table in a file is known to be a `Rule`.
RULE_STRINGS = (*_PATHWAYS, "model", "feedback_model")


class Strings(NamedTuple):
    """A rule's synaptic code for one matrix, W or E."""

    model: str = ""
    on_pre: str = ""
    on_post: str = ""


@dataclass
class Level:
    """What a `Hook` sees of one level, or of one place of a sheet. Change ``W`` and ``E`` in place.

    Parameters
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
    """The base of all rules, with the bounds on the length of each neuron's weights."""

    #: Whether a spike learns after it has moved a filtered prediction, and not before.
    _FOLLOWS_PREDICTION = False

    bound: float | None
    lower_bound: float
    bound_every: str

    def _set_bounds(self, bound: float | None, lower_bound: float, bound_every: str) -> None:
        self._set(
            bound=optional_positive("bound", bound),
            lower_bound=number("lower_bound", lower_bound, least=0),
            bound_every=choice("bound_every", bound_every, ("sample", "update")),
        )
        if self.lower_bound > (self.bound or 0):
            raise InputError(
                f"lower_bound is {self.lower_bound}, and bound is {self.bound}; give a bound of at "
                "least the lower_bound. Equal ones hold the weights at that length."
            )

    def _settings(self) -> dict[str, object]:
        """Return the rule's kind, and the arguments that make it again."""
        # TOML has no None, and leaving the bound out would bring back the default.
        return {"kind": type(self).__name__, **super()._settings(), "bound": self.bound or False}

    def _strings(self, weight: str) -> Strings:
        """Return the strings for ``"W"`` or for ``"E"``."""
        return Strings()

    def _for_batches(self, weight: str) -> tuple[Strings, str]:
        """Return the strings without the weight's limits, and the limits around ``{update}``."""
        return self._strings(weight), "{update}"

    def _parameters(self) -> Settings:
        return {}

    def _initial(self) -> Settings:
        return {}

    def _third_factors(self) -> Settings:
        return {}

    def _learned(self) -> Sequence[str]:
        return ()

    def _method(self) -> Method:
        return "euler"

    def _slowdown(self, position: int) -> float:
        """Return the divisor of ``alpha`` after some number of samples."""
        return 1.0

    def _reads(self, name: str) -> bool:
        """Return whether the rule may read this variable of its neurons."""
        used = syntax.names_in(*self._strings("W"), *self._strings("E"))
        return bool(self._hook() or used & {f"{name}_pre", f"{name}_post"})

    def _unused(self, has_feedback: bool) -> Iterator[tuple[str, str]]:
        """Yield each changed setting that has no effect, with the reason."""
        if self.bound is None and self.bound_every != "sample":
            yield "bound_every", "there is no bound"

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None] | None:
        return None


def _checked_start(name: str, value: Any, parameters: Settings) -> Any:
    """Check an initial value: a number, a matrix, or an expression in the rule's parameters."""
    is_matrix = isinstance(value, np.ndarray | list) and np.ndim(value) == 2
    if not is_matrix:
        return syntax.checked_values("initial", {name: value}, parameters)[name]
    flat = value.ravel() if isinstance(value, np.ndarray) else [x for row in value for x in row]
    return measure(name, flat).reshape(np.shape(value))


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
        The value that each variable starts from and returns to at a reset; zero otherwise. An
        array in the shape of its weights, or an expression such as ``"0.1 * rand()"``, gives each
        synapse its own.
    reads : dict, optional
        Variables of other parts, as ``{"dopamine": "reward.z"}``, with the values that they have
        when a step begins. Each comes from one neuron, or from as many as one side has.
    learned : list of str, optional
        Variables that a reset between samples leaves alone, as it does the weight.
    method, namespace
        As for `Neuron`.
    bound, lower_bound, bound_every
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
    parameters: Settings
    initial: Settings
    reads: Settings | None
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
        parameters: Settings | None = None,
        initial: Settings | None = None,
        reads: Settings | None = None,
        learned: Sequence[str] = (),
        method: Method = "euler",
        namespace: Settings | None = None,
        bound: float | None = 1.0,
        lower_bound: float = 0.0,
        bound_every: str = "sample",
    ) -> None:
        pathways = (on_pre, on_post, feedback_on_pre, feedback_on_post)
        code = {
            name: syntax.without_comments(name, text)
            for name, text in zip(_PATHWAYS, pathways, strict=True)
        }
        models = {
            "model": equations_as_text(model),
            "feedback_model": equations_as_text(feedback_model),
        }
        both, used = "\n".join(models.values()), syntax.names_in(*code.values(), *models.values())
        reads = checked_reads(reads)
        # Names that end like these are the neurons', unless they are in the namespace.
        of_neurons = {name for name in used if name.endswith(("_pre", "_post"))}
        given = ["W", "E", *(reads or ()), *(of_neurons - set(namespace or ()))]
        values = checked_parameters(both, code.values(), parameters, namespace, given)
        starts = {
            name: _checked_start(name, value, values)
            for name, value in table("initial", initial or {}).items()
        }
        if name := min(set(reads or ()) - used, default=None):
            note(f"The rule never uses {name}, which is in its reads; use it, or take it out.")
        for name, value in values.items():
            if syntax.varies(value) or syntax.is_function(value) or name in ("W", "E"):
                raise InputError(f"The rule's {name} must be one number, and not its weight.")
        own = [name for name in syntax.defined_names(both) if name not in ("W", "E")]
        learned = [learned] if isinstance(learned, str) else learned
        if unknown := [word for word in (*starts, *learned) if word not in own]:
            raise InputError(
                f"The rule's model does not declare {unknown[0]!r}; add it, or correct it."
            )
        # Names and units are checked when the model is made, where the neurons are known.
        self._set(**code, **models, parameters=ReadOnly(values), initial=ReadOnly(starts))
        self._set(learned=tuple(learned), method=method, reads=reads)
        self._set_bounds(bound, lower_bound, bound_every)
        syntax.note_unused("The rule", values, both, *code.values(), *starts.values())
        for weight in "WE":
            strings = self._strings(weight)
            changed = syntax.defined_names(strings.model)
            changed += syntax.assigned_names(f"{strings.on_pre}\n{strings.on_post}")
            if any(strings) and weight not in changed:
                note(f"The rule never changes {weight}, so it learns nothing there; assign to it.")

    def _strings(self, weight: str) -> Strings:
        prefix = "" if weight == "W" else "feedback_"
        model, *code = (getattr(self, prefix + name) for name in Strings._fields)
        if "w" in syntax.defined_names(model) and weight not in syntax.names_in(model, *code):
            # Replace w, and the dw of dw/dt.
            model, *code = (
                re.sub(r"\b(d)?w\b(?(1)(?=\s*/\s*dt))", rf"\1{weight}", text)
                for text in (model, *code)
            )
        # The weight is there without being declared.
        return Strings(re.sub(rf"(?m)^{weight}\s*:\s*1\s*$", "", model).strip(), *code)

    def _for_batches(self, weight: str) -> tuple[Strings, str]:
        model, *pathways = self._strings(weight)
        split = [without_last_clip(code, weight, self.parameters) for code in pathways]
        clips = dict.fromkeys(clip for _, clip in split if clip)
        return Strings(model, *(code for code, _ in split)), "\n".join(["{update}", *clips])

    def _parameters(self) -> Settings:
        return self.parameters

    def _initial(self) -> Settings:
        return self.initial

    def _third_factors(self) -> Settings:
        return self.reads or {}

    def _learned(self) -> Sequence[str]:
        return self.learned

    def _method(self) -> Method:
        return self.method

    def _unused(self, has_feedback: bool) -> Iterator[tuple[str, str]]:
        yield from super()._unused(has_feedback)
        if any(self._strings("E")) and not has_feedback:
            yield "the rule's feedback code", "the link has no E"


class Hook(LearningRule):
    """Your own rule, as a Python function. It runs on ``fast``, ``numpy`` and ``cython``.

    Parameters
    ----------
    function : callable
        Called with a `Level` for each level at every step, where ST-LRA would learn.
    bound, lower_bound, bound_every
        As for `STLRA`.
    """

    function: Callable[[Level], None] | None

    def __init__(
        self,
        function: Callable[[Level], None] | None,
        *,
        bound: float | None = 1.0,
        lower_bound: float = 0.0,
        bound_every: str = "sample",
    ) -> None:
        if function is not None and not callable(function):
            raise InputError(f"A Hook needs a Python function of one Level, not {function!r}.")
        self._set(function=function)
        self._set_bounds(bound, lower_bound, bound_every)

    def _settings(self) -> dict[str, object]:
        """Return the bounds without the function, as files hold no Python code."""
        return super()._settings() | {"function": None}

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None]:
        return self._call

    def _call(self, level: Level, parameters: Mapping[str, float]) -> None:
        assert self.function is not None
        self.function(level)


#: The rule of the learning-off control.
NO_LEARNING = Rule(bound=None)
