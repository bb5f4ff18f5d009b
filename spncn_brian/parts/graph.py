"""Parts, checked to form a circuit that can run."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from brian2 import ms

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.parts.geometry import Geometry
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import DEFAULT_GAIN, Link
from spncn_brian.parts.timing import Timing
from spncn_brian.parts.weights import Receptor, Weights


class Graph:
    """The inputs, the layers, and the connections between them, each by its name."""

    def __init__(self, parts: Iterable[Part], timing: Timing) -> None:
        self.parts, self.timing = tuple(parts), timing
        for part in self.parts:
            if not isinstance(part, Part):
                raise InputError(
                    f"A circuit is made of Input, Layer and Link, and not of {part!r}."
                )
        for name, count in Counter(part.name for part in self.parts).items():
            if count > 1:
                raise InputError(f"Two parts are named {name!r}; give one of them another name.")
        self.inputs = {part.name: part for part in self.parts if isinstance(part, Input)}
        self.layers = {part.name: part for part in self.parts if type(part) is Layer}
        self.links = {part.name: part for part in self.parts if isinstance(part, Link)}
        self.populations = {
            part.name: part for part in self.parts if isinstance(part, Input | Layer)
        }
        self.weights = [part for part in self.parts if isinstance(part, Weights)]
        self.receptors = [part for part in self.parts if isinstance(part, Receptor)]
        self._check_links()
        self._check_reach()
        self._check_timing()
        self.geometry = Geometry(self.populations, self.links)

    def lags(self, link: Link) -> tuple[int, ...]:
        """The steps of each of a link's delays."""
        return tuple(self.timing.steps_of("delay", delay) for delay in link.delay)

    @property
    def has_sheets(self) -> bool:
        """Whether any hidden layer is a sheet."""
        return any(name in self.geometry.grids for name in self.layers)

    def is_batched(self, link: Link) -> bool:
        """Whether a link's weights stand still for a batch, which shared ones do in any case."""
        return bool(self.timing.batch or (link.fields and link.fields.shared))

    def _check_links(self) -> None:
        if not (self.inputs and self.layers):
            raise InputError("A circuit needs an Input, a Layer, and a Link between them.")
        for link in self.links.values():
            if name := next(
                (end for end in (link.upper, link.predicts) if end not in self.populations), None
            ):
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
        drives = [(weights.pre, weights.post) for weights in self.weights]
        drives += [(link.predicts, link.upper) for link in links if link.feedback]
        drives += [(link.upper, link.predicts) for link in links if link.top_down]
        linked = {name for link in links for name in (link.upper, link.predicts)}
        if name := min(
            self.inputs.keys() - linked - {source for source, _ in drives}, default=None
        ):
            raise InputError(f"Nothing predicts {name!r}; add Link(LAYER, predicts={name!r}).")
        reached = set(self.inputs)
        while more := {target for source, target in drives if source in reached} - reached:
            reached |= more
        if name := next((layer for layer in self.layers if layer not in reached), None):
            raise InputError(
                f"No input reaches the layer {name!r}, so it would never fire; add "
                f"Link({name!r}, predicts=...) to a population that has one."
            )

    def _check_timing(self) -> None:
        timing = self.timing
        if any(part.max_rate * timing.dt > 1 + 1e-12 for part in self.inputs.values()):
            raise InputError("max_rate is more than one spike a step; lower it, or shorten dt.")
        for layer in self.layers.values():
            timing.spike_steps(layer.neuron)
            timing.check_synapse(layer.synapse)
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
            reads_trace or self.weights or any(k._prediction._reads("tau_trace") for k in links)
        )
        if timing.tau_trace != usual.tau_trace and not is_read:
            yield "tau_trace", "nothing reads a spike trace"

    def full_prediction(self, link: Link, tau_trace: float | np.ndarray, steps: int) -> Any:
        """What a perfect prediction of an input at ``max_rate`` sums to over some steps.

        The trace's time constant is in seconds. If each neuron has one, so it has a result.
        """
        timing = self.timing
        chance = float(self.inputs[link.predicts].max_rate * timing.dt)
        decay = 1 - float(timing.dt) / tau_trace
        is_of_spikes = link._prediction._reads("s") and not link._prediction._reads("z")
        if self.inputs[link.predicts].code == "latency":  # One spike comes in the first step.
            return 1.0 if is_of_spikes else (1 - decay**steps) / (1 - decay)
        if is_of_spikes:
            return chance * steps
        # The mean trace follows z = keep * z + chance, from rest unless one sample follows another.
        keep = decay * (1 - chance * (timing.trace == "set"))
        from_rest = timing.between == "reset" or timing.interval > 0 * ms
        missing = keep * (1 - keep**steps) / (1 - keep) if from_rest else 0
        return chance / (1 - keep) * (steps - missing)
