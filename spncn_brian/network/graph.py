"""Parts and their shared timing, checked to form a circuit that can run."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from brian2 import Hz, Quantity, ms

from spncn_brian.errors import InputError, suggestion
from spncn_brian.network.geometry import Geometry
from spncn_brian.network.neurons import Neuron
from spncn_brian.network.parts import DEFAULT_GAIN, Input, Layer, Link, Part
from spncn_brian.network.synapses import Conductance, Current
from spncn_brian.network.values import choice, is_unset, number, plain, whole_number


@dataclass(frozen=True)
class Timing:
    """The settings that all parts share. `Circuit` describes each."""

    dt: Any = field(default_factory=lambda: 0.25 * ms)
    stimulus: Any = field(default_factory=lambda: 200 * ms)
    between: str = "reset"
    interval: Any = field(default_factory=lambda: 0 * ms)
    tau_trace: Any = field(default_factory=lambda: 30 * ms)
    trace: str = "add"
    rate_limit: Any = field(default_factory=lambda: 200 * Hz)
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

    def steps_of(self, name: str, duration: Any) -> int:
        """The steps in a duration, which must be a whole number of them."""
        steps = float(duration / self.dt)
        if abs(steps - round(steps)) > 1e-6 or steps > 2**23 or 0 < steps < 0.5:
            raise InputError(
                f"{name} is {plain(duration)}; it must be a whole number of steps "
                f"of dt = {plain(self.dt)}, and at most 8 million of them."
            )
        return round(steps)

    def spike_steps(self, neuron: Neuron) -> int:
        """The steps for which a spike of the neuron lasts."""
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

    def duration_of(self, name: str, value: Any) -> Any:
        """A time that is a whole number of steps, and shorter than a sample."""
        steps = self.steps_of(name, number(name, value, "ms", least=0))
        if steps >= self.steps:
            raise InputError(f"{name} is {plain(value)}; it must be shorter than a sample.")
        return steps * self.dt

    def require_longer_than_a_step(self, name: str, tau: Any) -> None:
        """Forward Euler overshoots zero in a step that is longer than the time constant."""
        if not isinstance(tau, str) and (self.dt > tau * (1 + 1e-12)).any():
            raise InputError(f"dt = {plain(self.dt)} is longer than {name}; shorten dt.")

    @property
    def stimulus_steps(self) -> int:
        """The steps for which a sample is shown."""
        return round(float(self.stimulus / self.dt))

    @property
    def steps(self) -> int:
        """The steps from the start of one sample to the start of the next."""
        return self.stimulus_steps + round(float(self.interval / self.dt))


class Wiring(Part):
    """A connection of a recipe's own, which is not a prediction. It adds itself to a plan."""

    #: The populations that it joins.
    pre: str
    post: str

    def _add_neurons(self, builder: Any) -> None:
        """Add variables to the populations."""

    def _add_synapses(self, builder: Any) -> None:
        """Add projections and operations, once the populations are finished."""


class Output(Layer):
    """Neurons whose spikes are a network's answer. Their rate is neither watched nor set."""


class Graph:
    """The inputs, the layers, and the connections between them, each by its name."""

    def __init__(self, parts: Iterable[Any], timing: Timing) -> None:
        self.parts, self.timing = tuple(parts), timing
        for part in self.parts:
            if not isinstance(part, Part):
                raise InputError(
                    f"A circuit is made of Input, Layer and Link, and not of {part!r}."
                )
        for name, count in Counter(part.name for part in self.parts).items():
            if count > 1:
                raise InputError(f"Two parts are named {name!r}; give one of them another name.")
        self.inputs = {one.name: one for one in self.parts if isinstance(one, Input)}
        self.layers = {one.name: one for one in self.parts if type(one) is Layer}
        self.links = {one.name: one for one in self.parts if isinstance(one, Link)}
        self.populations = {one.name: one for one in self.parts if isinstance(one, Input | Layer)}
        self.wirings = [one for one in self.parts if isinstance(one, Wiring)]
        self._check_links()
        self._check_reach()
        self._check_timing()
        self.geometry = Geometry(self.populations, self.links)

    def lags(self, link: Link) -> tuple[int, ...]:
        """The steps of each of a link's delays."""
        return tuple(self.timing.steps_of("delay", delay) for delay in link.delay)

    def is_batched(self, link: Link) -> bool:
        """Whether a link's weights stand still for a batch, which shared ones do in any case."""
        return bool(self.timing.batch or (link.fields and link.fields.shared))

    def _check_links(self) -> None:
        if not (self.inputs and self.layers):
            raise InputError("A circuit needs an Input, a Layer, and a Link between them.")
        for link in self.links.values():
            for name in (one for one in (link.upper, link.predicts) if one not in self.populations):
                raise InputError(
                    f"The link {link.name!r} names {name!r}, which is no input or layer; "
                    f"{suggestion(name, self.populations)}"
                )
            if link.upper == link.predicts and not min(self.lags(link), default=0):
                raise InputError(
                    f"{link.upper!r} cannot predict its own present; let another layer predict it, "
                    "or give the link a delay."
                )
            if link.upper in self.inputs and link.feedback:
                raise InputError(
                    f"The input {link.upper!r} takes no feedback, so it cannot predict "
                    f"{link.predicts!r}; swap the two, or give the link feedback=False."
                )

    def _check_reach(self) -> None:
        links = self.links.values()
        drives = [(one.pre, one.post) for one in self.wirings]
        drives += [(link.predicts, link.upper) for link in links if link.feedback]
        drives += [(link.upper, link.predicts) for link in links if link.top_down]
        linked = {name for link in links for name in (link.upper, link.predicts)}
        for name in self.inputs.keys() - linked - {source for source, _ in drives}:
            raise InputError(f"Nothing predicts {name!r}; add Link(LAYER, predicts={name!r}).")
        reached = set(self.inputs)
        while more := {target for source, target in drives if source in reached} - reached:
            reached |= more
        for name in (one for one in self.layers if one not in reached):
            raise InputError(
                f"No input reaches the layer {name!r}, so it would never fire; add "
                f"Link({name!r}, predicts=...) to a population that has one."
            )

    def _check_timing(self) -> None:
        timing = self.timing
        if any(one.max_rate * timing.dt > 1 + 1e-12 for one in self.inputs.values()):
            raise InputError("max_rate is more than one spike a step; lower it, or shorten dt.")
        for layer in self.layers.values():
            timing.spike_steps(layer.neuron)
            values = layer.synapse.parameters
            if isinstance(layer.synapse, Current) and values["kappa_j"]:
                tau = values["tau_j"] / values["kappa_j"]
                timing.require_longer_than_a_step("tau_j / kappa_j", tau)
            for name in ("tau_e", "tau_i") if isinstance(layer.synapse, Conductance) else ():
                timing.require_longer_than_a_step(name, values[name])
        for link in self.links.values():
            if not isinstance(link.errors, str):
                timing.require_longer_than_a_step("the tau of SpikingErrors", link.errors.tau)

    def unused_by(self, link: Link) -> Iterator[tuple[str, str]]:
        """Each setting of a link that was changed and has no effect, with the reason."""
        if link.gain != DEFAULT_GAIN and not link._prediction._reads("gain"):
            yield "gain", "the prediction does not read it"
        if link.input_trace and link.prediction != "spiking":
            yield "input_trace", "the prediction is not 'spiking'"
        if link.top_down and link.predicts in self.inputs:
            yield "top_down", "no layer is predicted"
        if link.weights == "zero" and link.weight_scale != 1:
            yield "weight_scale", "the weights start at zero"
        if self.timing.between == "reset" and max(self.lags(link), default=0) >= self.timing.steps:
            yield "delay", "the state is reset before a spike arrives; set between to 'silence'"
        if self.is_batched(link) and link.rule.bound and link.rule.bound_every == "update":
            yield "bound_every", "the bound is applied at the end of each batch"
        yield from link.rule._unused(bool(link.feedback))

    def unused(self) -> Iterator[tuple[str, str]]:
        """Each shared setting that was changed and has no effect, with the reason."""
        timing, usual = self.timing, Timing(dt=self.timing.dt / 2**10, stimulus=self.timing.dt)
        links = self.links.values()
        for name, part in self.inputs.items():
            if part.max_rate != Input(name, 1).max_rate and not part._code._reads("rate"):
                yield f"max_rate of {name}", "its code does not read a rate"
            if part.input_range and part.filter and part.filter._TAKES_RAW_VALUES:
                yield f"input_range of {name}", "its filter has a range for each column"
        for name, layer in self.layers.items():
            if layer.winners and layer.winners >= layer.size:
                yield f"winners of {name}", f"only {layer.size} neurons compete"
        if timing.between == "clamp" and not (links and timing.interval > 0 * ms):
            yield "between = 'clamp'", "no error is held in an interval, and so it is 'silence'"
        reads_trace = any(link._prediction._reads("z") or link.rule._reads("z") for link in links)
        if timing.trace != usual.trace and not reads_trace:
            yield "trace", "nothing reads a spike trace"
        is_read = (
            reads_trace or self.wirings or any(k._prediction._reads("tau_trace") for k in links)
        )
        if timing.tau_trace != usual.tau_trace and not is_read:
            yield "tau_trace", "nothing reads a spike trace"

    def full_prediction(self, link: Link) -> float:
        """What a perfect prediction of an input at ``max_rate`` sums to over one stimulus."""
        timing = self.timing
        chance = float(self.inputs[link.predicts].max_rate * timing.dt)
        steps = timing.stimulus_steps
        is_of_spikes = link._prediction._reads("s") and not link._prediction._reads("z")
        if self.inputs[link.predicts].code == "latency":  # One spike comes in the first step.
            decay = 1 - float(timing.dt / timing.tau_trace)
            return 1.0 if is_of_spikes else (1 - decay**steps) / (1 - decay)
        if is_of_spikes:
            return chance * steps
        # The mean trace follows z = keep * z + chance, from rest unless one sample follows another.
        keep = (1 - float(timing.dt / timing.tau_trace)) * (1 - chance * (timing.trace == "set"))
        from_rest = timing.between == "reset" or timing.interval > 0 * ms
        missing = keep * (1 - keep**steps) / (1 - keep) if from_rest else 0
        return chance / (1 - keep) * (steps - missing)
