"""The settings that all parts of a circuit share."""

import dataclasses
from dataclasses import dataclass, field

from brian2 import Hz, Quantity, ms

from spncn_brian.errors import InputError
from spncn_brian.language.values import QuantityLike, choice, is_unset, number, plain, whole_number
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.synapses import Conductance, Current, Synapse

#: The most steps of one trial, as the step of a neuron's last spike has 32 bits.
LONGEST_TRIAL = 2**30
#: Beyond this, float32 cannot distinguish one step from the next.
LONGEST_IN_FLOAT32 = 2**23


@dataclass(frozen=True)
class Timing:
    """The settings that all parts share. `Circuit` describes each."""

    dt: Quantity = field(default_factory=lambda: 0.25 * ms)
    stimulus: Quantity = field(default_factory=lambda: 200 * ms)
    between: str = "reset"
    interval: Quantity = field(default_factory=lambda: 0 * ms)
    tau_trace: Quantity = field(default_factory=lambda: 30 * ms)
    trace: str = "add"
    rate_limit: Quantity = field(default_factory=lambda: 200 * Hz)
    batch: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            dt=number("dt", self.dt, "ms", positive=True),
            stimulus=number("stimulus", self.stimulus, "ms", positive=True),
            between=choice("between", self.between, ("reset", "silence", "clamp")),
            interval=number("interval", self.interval, "ms", least=0),
            tau_trace=number("tau_trace", self.tau_trace, "ms", positive=True),
            trace=choice("trace", self.trace, ("add", "set")),
            rate_limit=number("rate_limit", self.rate_limit, "Hz", positive=True),
            batch=None if is_unset(self.batch) else whole_number("batch", self.batch),
        )
        for name in ("stimulus", "interval"):
            self.steps_of(name, getattr(self, name))
        if self.between == "reset" and self.interval > 0 * ms:
            raise InputError(
                "An interval has no effect when the state is reset between samples; "
                "set between to 'silence' or 'clamp'."
            )
        self.require_longer_than_a_step("tau_trace", self.tau_trace)

    def steps_of(self, name: str, duration: Quantity) -> int:
        """Return the steps in a duration, which must be a whole number of them."""
        # Dividing quantities is slow, and trials do this often.
        steps = float(duration) / float(self.dt)
        if (
            abs(steps - round(steps)) > 1e-6 + 1e-14 * steps
            or steps > LONGEST_TRIAL
            or 0 < steps < 0.5
        ):
            raise InputError(
                f"{name} is {plain(duration)}; it must be a whole number of steps "
                f"of dt = {plain(self.dt)}, and at most a billion of them."
            )
        return round(steps)

    def spike_steps(self, neuron: Neuron) -> int:
        """Return the steps for which a spike of the neuron lasts."""
        if neuron.spike_width is None:
            return 1
        steps, width = self.steps_of("spike_width", neuron.spike_width), plain(neuron.spike_width)
        if steps == 1:
            return steps
        if not isinstance(neuron.refractory, Quantity):
            raise InputError(
                f"A spike_width of {width} needs a refractory period that is a duration; give the "
                f"neuron refractory={width!r} or more."
            )
        if neuron.spike_width > neuron.refractory * (1 + 1e-9):
            raise InputError(
                f"spike_width is {width}, which is longer than the refractory period of "
                f"{plain(neuron.refractory)}; shorten it, or lengthen refractory."
            )
        return steps

    def check_synapse(self, synapse: Synapse) -> None:
        """Refuse a shipped synapse that decays too quickly for the step."""
        values = synapse.parameters
        if isinstance(synapse, Current) and values["kappa_j"]:
            self.require_longer_than_a_step("tau_j / kappa_j", values["tau_j"] / values["kappa_j"])
        if isinstance(synapse, Conductance):
            for name in ("tau_e", "tau_i"):
                self.require_longer_than_a_step(name, values[name])

    def require_longer_than_a_step(self, name: str, tau: QuantityLike) -> None:
        """Refuse a time constant below ``dt``, with which forward Euler overshoots zero."""
        if not isinstance(tau, str) and (self.dt > tau * (1 + 1e-12)).any():
            raise InputError(f"dt = {plain(self.dt)} is longer than {name}; shorten dt.")

    @property
    def stimulus_steps(self) -> int:
        """The number of steps of a sample's stimulus."""
        return round(float(self.stimulus) / float(self.dt))

    @property
    def steps(self) -> int:
        """The steps from the start of one sample to the start of the next."""
        return self.stimulus_steps + round(float(self.interval) / float(self.dt))


#: The names of these settings.
TIMING = tuple(setting.name for setting in dataclasses.fields(Timing))
