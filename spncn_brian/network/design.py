"""The settings of an SpNCN, checked once and then frozen."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from brian2 import Equations, Hz, ms
from brian2.units.fundamentalunits import DIMENSIONLESS

from spncn_brian.errors import InputError
from spncn_brian.network import language
from spncn_brian.network.neuron import Homeostasis, Neuron
from spncn_brian.network.neurons import LIF, AdaptiveLIF, as_neuron
from spncn_brian.network.rules import STLRA, as_rule
from spncn_brian.network.values import choice, each, flag, number, plain, table, whole

PREDICTIONS = ("filtered", "instant", "spiking")
BY_LAYER = ("neuron", "homeostasis", "prediction", "input_scale", "gain", "weight_scale")
_THRESHOLD_HOMEOSTASIS = Homeostasis("v_thr", 0.0005, minimum=0.02)


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that defines an SpNCN but its weights. `SpNCN` describes each field.

    After construction, the fields that may differ by layer are tuples with an entry for each.
    """

    inputs: int
    hidden: Sequence[int]
    neuron: Any = None
    rule: Any = None
    homeostasis: Any = True
    prediction: Any = "filtered"
    # Currents, traces and errors
    dt: Any = dataclasses.field(default_factory=lambda: 0.25 * ms)
    tau_j: Any = dataclasses.field(default_factory=lambda: 2 * ms)
    kappa_j: float = 1.0
    phi_e: str = "x"
    top_down: float = 0.0
    input_scale: Any = 1.0
    tau_trace: Any = dataclasses.field(default_factory=lambda: 30 * ms)
    trace: str = "add"
    gain: Any = 0.15
    input_trace: bool = False
    split_errors: bool = False
    # The stimulus
    stimulus: Any = dataclasses.field(default_factory=lambda: 200 * ms)
    max_rate: Any = dataclasses.field(default_factory=lambda: 63.75 * Hz)
    between: str = "reset"
    interval: Any = dataclasses.field(default_factory=lambda: 0 * ms)
    input_range: Any = None
    # Initial weights
    weights: str = "normal"
    weight_scale: Any = 1.0
    feedback: str = "transposed"
    rate_limit: Any = dataclasses.field(default_factory=lambda: 200 * Hz)

    def __post_init__(self) -> None:
        hidden = self.hidden if np.ndim(self.hidden) else [self.hidden]
        if len(hidden) == 0:
            raise InputError("hidden is empty; give the size of each layer, as in [1000, 300].")
        sizes = tuple(whole("Each entry of hidden", size) for size in hidden)
        layers = len(sizes)
        default = [LIF(R=min(3 + layer, 5) / 10) for layer in range(layers * (self.neuron is None))]
        neurons = each("neuron", default or self.neuron, layers, as_neuron)
        wanted = each("homeostasis", self.homeostasis, layers, lambda _, value: value)
        positive = partial(number, positive=True)
        vars(self).update(
            inputs=whole("inputs", self.inputs),
            hidden=sizes,
            neuron=neurons,
            rule=as_rule("rule", STLRA() if self.rule is None else self.rule),
            homeostasis=tuple(map(_homeostasis, wanted, neurons)),
            prediction=each(
                "prediction", self.prediction, layers, partial(choice, choices=PREDICTIONS)
            ),
            dt=positive("dt", self.dt, "ms"),
            tau_j=positive("tau_j", self.tau_j, "ms"),
            kappa_j=number("kappa_j", self.kappa_j, least=0),
            phi_e=_checked_phi(self.phi_e),
            top_down=number("top_down", self.top_down),
            input_scale=each("input_scale", self.input_scale, layers, positive),
            tau_trace=positive("tau_trace", self.tau_trace, "ms"),
            trace=choice("trace", self.trace, ("add", "set")),
            gain=each("gain", self.gain, layers, positive),
            input_trace=flag("input_trace", self.input_trace),
            split_errors=flag("split_errors", self.split_errors),
            stimulus=positive("stimulus", self.stimulus, "ms"),
            max_rate=positive("max_rate", self.max_rate, "Hz"),
            between=choice("between", self.between, ("reset", "silence", "clamp")),
            interval=number("interval", self.interval, "ms", least=0),
            input_range=_checked_range(self.input_range),
            weights=choice("weights", self.weights, ("normal", "uniform")),
            weight_scale=each("weight_scale", self.weight_scale, layers, positive),
            feedback=choice("feedback", self.feedback, ("transposed", "random")),
            rate_limit=positive("rate_limit", self.rate_limit, "Hz"),
        )
        self._check_timing()

    def _check_timing(self) -> None:
        for name in ("stimulus", "interval"):
            steps = float(getattr(self, name) / self.dt)
            if abs(steps - round(steps)) > 1e-6 or steps > 2**23 or 0 < steps < 0.5:
                raise InputError(
                    f"{name} is {plain(getattr(self, name))}; it must be a whole number of steps "
                    f"of dt = {plain(self.dt)}, and at most 8 million of them."
                )
        if self.between == "reset" and self.interval > 0 * ms:
            raise InputError(
                "An interval has no effect when the state is reset between samples; "
                "set between to 'silence' or 'clamp'."
            )
        if self.dt * self.kappa_j > self.tau_j or self.dt > self.tau_trace:
            raise InputError(
                f"dt = {plain(self.dt)} is longer than tau_j / kappa_j or tau_trace; shorten dt."
            )
        if self.max_rate * self.dt > 1:
            raise InputError("max_rate is more than one spike a step; lower it, or shorten dt.")

    @property
    def sizes(self) -> tuple[int, ...]:
        """The size of every population, from the input up."""
        return (self.inputs, *self.hidden)

    @property
    def stimulus_steps(self) -> int:
        """The steps for which a sample is shown."""
        return round(float(self.stimulus / self.dt))

    @property
    def steps(self) -> int:
        """The steps from the start of one sample to the start of the next."""
        return self.stimulus_steps + round(float(self.interval / self.dt))

    @property
    def full_prediction(self) -> float:
        """What a perfect prediction of an input at ``max_rate`` sums to over one stimulus."""
        spiking = self.prediction[0] == "spiking"
        chance, steps = float(self.max_rate * self.dt), self.stimulus_steps
        if spiking and not self.input_trace:
            return chance * steps
        # The mean trace follows z = keep * z + chance, from rest unless one sample follows another.
        keep = (1 - float(self.dt / self.tau_trace)) * (1 - chance * (self.trace == "set"))
        from_rest = self.between == "reset" or self.interval > 0 * ms
        missing = keep * (1 - keep**steps) / (1 - keep) if from_rest else 0
        return chance / (1 - keep) * (steps - missing)

    def settings(self) -> dict[str, Any]:
        """The arguments that make this design again, with a value shared by all layers once."""
        settings = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name in BY_LAYER:
            if all(value == settings[name][0] for value in settings[name]):
                settings[name] = settings[name][0]
        return settings


def as_design(settings: Any) -> Design:
    """A design from a table of settings, with a clear error for an unknown key."""
    return Design(**table("The model", settings, [f.name for f in dataclasses.fields(Design)]))


def _homeostasis(value: Any, neuron: Neuron) -> Homeostasis | bool:
    if value is None or value is False:
        return False
    if value is True:
        value = _THRESHOLD_HOMEOSTASIS if isinstance(neuron, LIF | AdaptiveLIF) else Homeostasis()
    elif isinstance(value, str):
        value = Homeostasis(value)
    elif not isinstance(value, Homeostasis):
        value = Homeostasis(**table("homeostasis", value, ["parameter", "step", "minimum"]))
    value._check_against(neuron)
    return value


def _checked_phi(phi_e: Any) -> str:
    expression = " ".join(language.without_comments("phi_e", phi_e).split())
    language.check_tokens("phi_e, an expression in x,", expression, ["x"])
    known = language.symbols(Equations("x : 1"), expression)
    language.check_dimensions(f"phi_e = {expression!r}", expression, known, DIMENSIONLESS)
    return expression


def _checked_range(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    if np.shape(limits) == (2,):
        low, high = (number("input_range", limit) for limit in limits)
        if low < high:
            return low, high
    raise InputError(f"input_range is {limits!r}; give the least and greatest value: [0, 255].")
