"""The graph of a circuit's parts, with the checks that they can run together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from brian2 import Quantity, ms

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language import syntax
from spncn_brian.language.specification import Part
from spncn_brian.parts.geometry import Geometry
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import DEFAULT_GAIN, ChainLink, Link
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.projections import Projection
from spncn_brian.parts.ordinary.schedule import SCHEDULE
from spncn_brian.parts.ordinary.subgroups import owner_of
from spncn_brian.parts.supervision import Feedforward, TaskContext
from spncn_brian.parts.timing import Timing
from spncn_brian.parts.weights import Receptor, Weights


def has_spikes(part: Input | Layer | Population) -> bool:
    """Return whether a part's neurons can fire."""
    if isinstance(part, Input):
        return not part._is_graded
    return part.neuron is None or bool(part.neuron.threshold)


class Graph:
    """The inputs, layers and populations, and the connections between them, each by its name."""

    def __init__(
        self, parts: Iterable[Part], timing: Timing, schedule: Sequence[str] = SCHEDULE
    ) -> None:
        self.parts, self.timing, self.schedule = tuple(parts), timing, tuple(schedule)
        for name, count in Counter(part.name for part in self.parts).items():
            if count > 1:
                raise InputError(f"Two parts are named {name!r}; give one of them another name.")
        self.inputs = {part.name: part for part in self.parts if isinstance(part, Input)}
        self.layers = {part.name: part for part in self.parts if type(part) is Layer}
        self.links = {part.name: part for part in self.parts if isinstance(part, Link)}
        self.populations = {part.name: part for part in self.parts if isinstance(part, Population)}
        self.projections = {part.name: part for part in self.parts if isinstance(part, Projection)}
        #: Every part that has neurons.
        self.groups = {
            part.name: part for part in self.parts if isinstance(part, Input | Layer | Population)
        }
        supervising = (part for part in self.parts if isinstance(part, TaskContext | Feedforward))
        wiring = [piece for part in supervising for piece in part._wiring(self.groups)]
        self.weights = [piece for piece in wiring if isinstance(piece, Weights)]
        self.receptors = [piece for piece in wiring if isinstance(piece, Receptor)]
        self._check_links()
        self._check_projections()
        self._check_reach()
        self._check_timing()
        self.geometry = Geometry(self.groups, self.links)

    @property
    def default_input(self) -> str | None:
        """The input that takes samples which name none: the only one, or that named ``input``."""
        if len(self.inputs) == 1:
            return next(iter(self.inputs))
        return "input" if "input" in self.inputs else None

    def require_layers(self, what: str) -> None:
        """Refuse an action that needs hidden layers, if the circuit has none."""
        if not self.layers:
            raise InputError(
                f"{what} works on layers, and the circuit has none; add a Layer, or count a "
                "population's spikes with record or a Simulator."
            )

    def lags(self, link: Link) -> tuple[int, ...]:
        """Return the steps of each of a link's delays."""
        return tuple(self.timing.steps_of("delay", delay) for delay in link.delay)

    @property
    def has_sheets(self) -> bool:
        """Whether any hidden layer is a sheet."""
        return any(name in self.geometry.grids for name in self.layers)

    def is_batched(self, link: Link) -> bool:
        """Return whether a link learns in batches, as one with shared weights always does."""
        return bool(self.timing.batch or (link.fields and link.fields.shared))

    def _check_links(self) -> None:
        if not (self.populations or (self.inputs and self.layers)):
            raise InputError(
                "A circuit needs an Input, a Layer, and a Link between them; or a Population."
            )
        for link in self.links.values():
            for name in (link.upper, link.predicts):
                if name not in self.groups:
                    raise InputError(
                        f"The link {link.name!r} names {name!r}, which is no input or layer; "
                        f"{suggestion(name, self.groups)}"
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
            self._check_ends(link)

    def _check_ends(self, link: Link) -> None:
        driven = {link.upper} if link.feedback else set()
        if link.top_down and link.predicts not in self.inputs:
            driven.add(link.predicts)
        if name := min(driven & self.populations.keys(), default=None):
            raise InputError(
                f"The population {name!r} takes no drive from the link {link.name!r}; make it a "
                "Layer, or give the link feedback=False and no top_down."
            )
        if name := min((link.into or {}).keys() - driven, default=None):
            raise InputError(
                f"The link {link.name!r} sends {name!r} no drive to go into a variable; give it "
                "feedback or top_down, or take that out of into."
            )
        relayed = [link.upper, link.predicts] if link.fields or link.pool > 1 else [link.upper]
        for name in relayed:
            if not has_spikes(self.groups[name]):
                raise InputError(
                    f"The link {link.name!r} needs the spikes of {name!r}, which has none; "
                    "give it another code, or a threshold."
                )

    def _check_projections(self) -> None:
        names = list(self.groups)
        for link in self.links.values():
            if not isinstance(link.errors, str):
                names += [f"{link.name}_plus", f"{link.name}_minus"]
        names += self.projections
        for projection in self.projections.values():
            for end in (projection.source, projection.to):
                if owner_of(end) not in names:
                    raise InputError(
                        f"The projection {projection.name!r} names {end!r}, which the circuit does "
                        f"not have; {suggestion(owner_of(end), names)}"
                    )

    def third_factors(self) -> list[tuple[str, str]]:
        """Return each address in a ``reads``, with the name of the part that reads it."""
        neurons = ((part.name, getattr(part, "neuron", None)) for part in self.groups.values())
        reads = [(name, neuron.reads) for name, neuron in neurons if neuron]
        reads += [(name, link.rule._third_factors()) for name, link in self.links.items()]
        reads += [(name, projection.reads) for name, projection in self.projections.items()]
        return [(address, name) for name, found in reads for address in (found or {}).values()]

    def _check_reach(self) -> None:
        """Refuse inputs that nothing uses, and layers that nothing can drive."""
        links = self.links.values()
        drives = [(weights.pre, weights.post) for weights in self.weights]
        drives += [(link.predicts, link.upper) for link in links if link.feedback]
        drives += [(link.upper, link.predicts) for link in links if link.top_down]
        drives += [(address.partition(".")[0], name) for address, name in self.third_factors()]
        for projection in self.projections.values():
            # Its strings may write to either side.
            for end in map(owner_of, (projection.source, projection.to)):
                drives += [(end, projection.name), (projection.name, end)]
        linked = {name for link in links for name in (link.upper, link.predicts)}
        used = linked.union(source for source, _ in drives)
        if name := min(self.inputs.keys() - used, default=None):
            raise InputError(f"Nothing predicts {name!r}; add Link(LAYER, predicts={name!r}).")
        # Populations and error neurons may fire by themselves.
        reached = {*self.inputs, *self.populations}
        reached |= {source for source, _ in drives} - {*self.groups, *self.projections}
        while more := {target for source, target in drives if source in reached} - reached:
            reached |= more
        # A layer that predicts without feedback may fire by its neurons' own drive.
        self.undriven = [name for name in self.layers if name not in reached]
        uppers = {link.upper for link in links}
        for name in self.undriven:
            if name not in uppers:
                raise InputError(
                    f"No input reaches the layer {name!r}, so it would never fire; add "
                    f"Link({name!r}, predicts=...) to a population that has one."
                )

    def _check_timing(self) -> None:
        timing = self.timing
        if any(part.max_rate * timing.dt > 1 + 1e-12 for part in self.inputs.values()):
            raise InputError("max_rate is more than one spike a step; lower it, or shorten dt.")
        for name, tau in self._own_traces().items():
            timing.require_longer_than_a_step(f"the tau_trace of {name}", tau)
        for layer in self.layers.values():
            timing.spike_steps(layer.neuron)
            timing.check_synapse(layer.synapse)
        for population in self.populations.values():
            if population.neuron:
                timing.spike_steps(population.neuron)
        for link in self.links.values():
            if not isinstance(link.errors, str):
                timing.require_longer_than_a_step("the tau of SpikingErrors", link.errors.tau)

    def _unused_by(self, link: Link) -> Iterator[tuple[str, str]]:
        """Yield each changed setting of a link that has no effect, with the reason."""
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
        """Yield each changed setting that has no effect, with the reason."""
        yield from self._unused_shared()
        by_link = {link.name: dict(self._unused_by(link)) for link in self.links.values()}
        # One value for all levels of a chain is of use if any level uses it.
        levels = [link for link in self.links.values() if isinstance(link, ChainLink)]
        for name, link in self.links.items():
            for key, reason in by_link[name].items():
                users = (level for level in levels if key not in by_link[level.name])
                value = getattr(link, key, link.rule)
                is_shared = any(getattr(level, key, level.rule) == value for level in users)
                if not (isinstance(link, ChainLink) and is_shared):
                    yield f"{key} of {name}", reason

    def _unused_shared(self) -> Iterator[tuple[str, str]]:
        timing, links = self.timing, self.links.values()
        # Only the defaults are wanted, so the step is made short enough to suit them.
        usual = Timing(dt=timing.dt / 2**10, stimulus=timing.dt)
        for name, part in self.inputs.items():
            if part.max_rate != Input(name, 1).max_rate and not part._code._reads("rate"):
                yield f"max_rate of {name}", "its code does not read a rate"
            if part.input_range and part.filter and part.filter._TAKES_RAW_VALUES:
                yield f"input_range of {name}", "its filter has a range for each column"
        for name, layer in self.layers.items():
            if layer.winners and layer.winners >= layer.size:
                yield f"winners of {name}", f"only {layer.size} neurons compete"
        if timing.between == "clamp" and not (links and timing.interval > 0 * ms):
            yield "between = 'clamp'", "no error is clamped in an interval, and so it is 'silence'"
        reads_trace = any(link._prediction._reads("z") or link.rule._reads("z") for link in links)
        strings = [text for part in self.projections.values() for text in part._strings()]
        reads_trace |= bool(syntax.names_in(*strings) & {"z_pre", "z_post"} or self.third_factors())
        if timing.batch and self.projections and not links:
            yield "batch", "projections learn at each spike"
        if self.schedule != SCHEDULE and not (self.projections or self.populations):
            yield "schedule", "it orders populations and projections only"
        if timing.trace != usual.trace and not reads_trace:
            yield "trace", "nothing reads a spike trace"
        is_read = (
            reads_trace or self.weights or any(k._prediction._reads("tau_trace") for k in links)
        )
        is_changed = timing.tau_trace != max(usual.tau_trace, timing.dt)
        if (is_changed or self._own_traces()) and not is_read:
            yield "tau_trace", "nothing reads a spike trace"

    def _own_traces(self) -> dict[str, Quantity]:
        parts: list[Input | Layer] = [*self.inputs.values(), *self.layers.values()]
        return {part.name: part.tau_trace for part in parts if part.tau_trace is not None}

    def tau_trace(self, name: str) -> Quantity:
        """Return the time constant of a group's spike traces: its own, or the circuit's."""
        return self._own_traces().get(name, self.timing.tau_trace)

    def full_prediction(
        self, link: Link, stretches: Sequence[tuple[int, float | np.ndarray]]
    ) -> float | np.ndarray:
        """Return the sum over a stimulus of a perfect prediction of an input at ``max_rate``.

        ``stretches`` has the steps and the trace's time constant, in seconds, for each piece of the
        stimulus. With a time constant for each neuron, the result has a value for each. A trace
        that does not start from rest starts at its mean in the first piece.
        """
        timing, part = self.timing, self.inputs[link.predicts]
        length, is_latency = sum(steps for steps, _ in stretches), part.code == "latency"
        if part._is_graded:
            return float(length)
        chance = 0 if is_latency else float(part.max_rate * timing.dt)
        if link._prediction._reads("s") and not link._prediction._reads("z"):
            return 1.0 if is_latency else chance * length
        # The mean trace follows z = keep * z + chance.
        # With trace="set", a spike discards what the trace had.
        survives = 1 - chance if timing.trace == "set" else 1
        keeps = [(steps, (1 - float(timing.dt) / tau) * survives) for steps, tau in stretches]
        from_rest = timing.between == "reset" or timing.interval > 0 * ms
        z: float | np.ndarray = 0.0 if from_rest else chance / (1 - keeps[0][1])
        if is_latency:  # One spike brings the trace to 1 in the first step.
            z = 1 / keeps[0][1]
        total: float | np.ndarray = 0.0
        for steps, keep in keeps:
            steady = chance / (1 - keep)
            total = total + steady * steps + (z - steady) * keep * (1 - keep**steps) / (1 - keep)
            z = steady + (z - steady) * keep**steps
        return total
