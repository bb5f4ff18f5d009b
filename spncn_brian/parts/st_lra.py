"""ST-LRA, the paper's learning rule and the default one, with its variants."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, flag, from_table, number, whole_number
from spncn_brian.parts.rules import RULE_STRINGS, Hook, LearningRule, Level, Rule, Strings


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
    lower_bound : float
        Their least length. If it equals ``bound``, each neuron's weights are normalised to it.
    bound_every : {"sample", "update"}
        When the bounds are applied.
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
        Run the rule as a Python function instead of synaptic code.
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
        lower_bound: float = 0.0,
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
        self._set_bounds(bound, lower_bound, bound_every)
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
        if self.hook:
            strings = Strings()
        elif weight == "E":
            strings = Strings(on_post=self.FEEDBACK_ON_POST)
        elif self.stdp:
            strings = Strings(on_pre=self.STDP_ON_PRE, on_post=self.STDP_ON_POST)
        else:
            strings = Strings(on_pre=self.ON_PRE)
        return strings, self.KEEP_SIGN.replace("{w}", weight) if self.dale else "{update}"

    def _strings(self, weight: str) -> Strings:
        strings, limits = self._for_batches(weight)
        return Strings(*(limits.format(update=update) if update else "" for update in strings))

    def _parameters(self) -> Settings:
        mixed = ("stdp", "A_plus", "A_minus", "w_max") if self.stdp else ()
        return {name: getattr(self, name) for name in ("alpha", "beta", *mixed)}

    def _slowdown(self, position: int) -> float:
        return 1 + (position - position % self._STAIR) / (self.alpha_halving or np.inf)

    def _reads(self, name: str) -> bool:
        return not self.hook and super()._reads(name)

    def _unused(self, has_feedback: bool) -> Iterator[tuple[str, str]]:
        yield from super()._unused(has_feedback)
        reasons: dict[str, str] = {}
        if not self.stdp:
            reasons |= dict.fromkeys(("A_plus", "A_minus", "w_max"), "stdp is 0")
        if not self.dale:
            reasons["inhibitory"] = "dale is off"
        if not has_feedback:
            reasons["beta"] = "the link has no E"
        for name, reason in reasons.items():
            if getattr(self, name) != getattr(STLRA(), name):
                yield name, reason

    def _hook(self) -> Callable[[Level, Mapping[str, float]], None] | None:
        return _st_lra if self.hook else None


def _st_lra(level: Level, parameters: Mapping[str, float]) -> None:
    level.W[:, level.spikes] += parameters["alpha"] * level.err[:, None]
    if level.E.size:
        level.E[level.spikes] += parameters["alpha"] * parameters["beta"] * level.err


def as_rule(name: str, value: object) -> LearningRule:
    """Return a rule that is given as an object, as a Python function, or as a table."""
    if isinstance(value, LearningRule):
        return value
    if callable(value):
        return Hook(value)
    if isinstance(value, Mapping) and value.get("kind") == "Hook":
        value = {"function": None, **value}
    return from_table(name, value, Rule, RULE_STRINGS, [STLRA, Hook])
