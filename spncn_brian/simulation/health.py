"""Detects a layer that runs away or stays silent, and values that become NaN or infinite."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from brian2 import second

from spncn_brian.backends.base import Outcome, starts_infinite
from spncn_brian.errors import ActivityError, Notes
from spncn_brian.parts.timing import Timing
from spncn_brian.plan.plan import Plan
from spncn_brian.simulation import stability

_SILENT_SAMPLES = 10
#: Testing stability is slow, so it is done in checks 1, 2, 4 and 8, and then once in this many.
_STABILITY_EVERY = 16

Arrays = Mapping[str, np.ndarray]


class Moment(NamedTuple):
    """A time within a sample, or a simulator's time if there is no sample."""

    seconds: float
    sample: int | None = None

    def __str__(self) -> str:
        time = f"{1000 * self.seconds:.10g} ms"
        return f"t = {time}" if self.sample is None else f"{time} of sample {self.sample}"


def layer_rates(plan: Plan, timing: Timing, outcome: Outcome) -> np.ndarray:
    """Return the mean rate in Hz of each hidden layer (columns) in each trial (rows)."""
    seconds = outcome.stimulus_steps / timing.stimulus_steps * float(timing.stimulus)
    counts = [outcome.results[f"{layer.name}.count"].mean(1, float) for layer in plan.layers]
    return np.reshape(counts, (len(counts), outcome.samples)).T / seconds[:, None]


def layer_title(name: str) -> str:
    """Return what follows the word "layer" in a message: its number, or its quoted name."""
    number = name.removeprefix("layer")
    return number if number.isdigit() else repr(name)


def silence_note(layer: str) -> str:
    """Return the entry of `Notes` that keeps the warning of a silent layer from being given."""
    return f"silent {layer}"


def _failure(
    message: str, group: str, neuron: int, when: Moment, variable: str | None = None
) -> ActivityError:
    error = ActivityError(message)
    error.group, error.variable, error.neuron = group, variable, neuron
    error.sample, error.time = when.sample, when.seconds * second
    return error


def _checked_variables(plan: Plan) -> Iterator[tuple[str, bool]]:
    """Yield the key of each variable that must be a number, and whether it may be infinite."""
    for projection in plan.projections:
        for name in (*projection.kept, *projection.transient):
            yield f"{projection.name}.{name}", starts_infinite(projection.initial.get(name, 0))
    for group in plan.groups:
        # A threshold that is set to infinity is a lesion, and leaves an infinite margin.
        lesions = (*group.parameters, getattr(group.competition, "margin", ""))
        # Integrated variables come first, as the others are computed from them.
        integrated = group.equations.diff_eq_names
        for name in sorted(group.arrays, key=lambda name: name not in integrated):
            may_be_infinite = name in lesions or starts_infinite(group.initial.get(name, 0))
            yield f"{group.name}.{name}", may_be_infinite


class Health:
    """Monitors the samples of one stream, or the steps of one simulator."""

    def __init__(
        self,
        plan: Plan,
        timing: Timing,
        notes: Notes,
        parameters: Callable[[], Mapping[str, float]],
    ) -> None:
        self._plan, self._timing, self._notes, self._parameters = plan, timing, notes, parameters
        self._checks = 0
        self._titles = [f"Layer {layer_title(layer.name)}" for layer in plan.layers]
        self._or_batch = ""
        if plan.batch > 1:
            self._or_batch = f", or batch, over whose {plan.batch} samples changes add up"
        self._silent_for = np.zeros(len(plan.layers), int)
        #: Each layer's spike counts, and the steps, since the last check of an open trial.
        self._counts = [np.zeros(layer.size, int) for layer in plan.layers]
        self._steps = 0
        self._steps_between_checks = timing.stimulus_steps

    def check_trials(self, outcome: Outcome, arrays: Arrays) -> None:
        """Raise or warn if a job's trials went wrong. ``arrays`` is the state after the job."""
        plan, job = self._plan, outcome.job
        rates = layer_rates(plan, self._timing, outcome)
        too_fast = rates > float(self._timing.rate_limit)
        if too_fast.any():
            trial, layer = np.argwhere(too_fast)[0].tolist()
            counts = outcome.results[f"{plan.layers[layer].name}.count"][trial]
            end = Moment(int(outcome.stimulus_steps[trial]) * plan.dt, job.first + trial)
            raise self._runaway(layer, counts / end.seconds, end, f"at sample {end.sample}")
        if found := outcome.divergence:
            when = Moment((found.step + 1) * plan.dt, job.first + found.trial)
            raise self.divergence(found.key, found.neuron, when)
        last = outcome.samples - 1
        latest = {**arrays, **{key: rows[-1] for key, rows in outcome.results.items()}}
        self._check_numbers(latest, Moment(job.lengths[last] * plan.dt, job.first + last))
        # A reset may have hidden the fault of an earlier trial from the state.
        for key, rows in outcome.results.items():
            if not np.isfinite(rows).all():
                trial = int(np.isfinite(rows).all(axis=1).argmin())
                end = Moment(job.lengths[trial] * plan.dt, job.first + trial)
                self._check_numbers({**latest, key: rows[trial]}, end)
        self._warn(job.first, rates, latest)

    def check_steps(
        self, counts: Arrays, steps: int, arrays: Arrays, sample: int, now: int
    ) -> None:
        """Count some steps of an open trial, and check it after each stimulus's worth of them.

        The steps belong to the trial with the number ``sample``, and end at a simulator's step
        ``now``.
        """
        plan = self._plan
        for total, layer in zip(self._counts, plan.layers, strict=True):
            total += counts[layer.name]
        self._steps += steps
        if self._steps < self._steps_between_checks:
            return
        seconds, when = self._steps * plan.dt, Moment(now * plan.dt)
        rates = [total / seconds for total in self._counts]
        self._counts = [np.zeros_like(total) for total in self._counts]
        self._steps = 0
        means = np.array([neuron_rates.mean() for neuron_rates in rates])
        for number, mean in enumerate(means):
            if mean > float(self._timing.rate_limit):
                span = f"in the {1000 * seconds:.10g} ms up to {when}"
                raise self._runaway(number, rates[number], when, span)
        self._check_numbers(arrays, when)
        self._warn(sample, means[None], arrays)

    def _runaway(self, layer: int, rates: np.ndarray, when: Moment, span: str) -> ActivityError:
        """Return the error for a layer whose neurons have fired at these rates."""
        fastest = int(rates.argmax())
        message = (
            f"{self._titles[layer]} ran away to {rates.mean():.0f} Hz {span} (rate_limit is "
            f"{float(self._timing.rate_limit):g} Hz), and its neuron {fastest} to "
            f"{rates[fastest]:.0f} Hz; lower its input_scale (or the LIF's R), or the rule's "
            f"alpha{self._or_batch}."
        )
        return _failure(message, self._plan.layers[layer].name, fastest, when)

    def divergence(
        self, key: str, neuron: int, when: Moment, is_exact: bool = True, others: int = 0
    ) -> ActivityError:
        """Return the error for a variable that was not a number in a neuron and some ``others``."""
        plan, owner = self._plan, self._plan.variables[key].owner
        # Of a variable's addresses, users know the shortest.
        known = (text for text, keys in plan.addresses.items() if key in keys)
        name = min(known, key=len, default=key)
        if owner in (projection.name for projection in plan.projections):
            element, remedy = "synapse", "check its equations, or shorten dt"
        elif plan.group(owner).role == "population":
            element, remedy = "neuron", "shorten dt, or weaken what drives it"
        else:
            element, remedy = "neuron", f"shorten dt, or lower input_scale or alpha{self._or_batch}"
        where = f"{element} {neuron} and {others} more" if others else f"{element} {neuron}"
        message = (
            f"{name} is not a number (NaN or infinite) in {where} {'at' if is_exact else 'by'} "
            f"{when}; {remedy}."
        )
        return _failure(message, owner, neuron, when, name)

    @cached_property
    def _checked(self) -> list[tuple[str, bool]]:
        return list(_checked_variables(self._plan))

    def _check_numbers(self, arrays: Arrays, when: Moment) -> None:
        for key, may_be_infinite in self._checked:
            values = arrays[key]
            if not np.isfinite(values).all():
                bad = np.flatnonzero(np.isnan(values) if may_be_infinite else ~np.isfinite(values))
                if len(bad):
                    raise self.divergence(key, int(bad[0]), when, False, len(bad) - 1)

    def _warn(self, first: int, rates: np.ndarray, arrays: Arrays) -> None:
        """Warn of an unstable run, and of silence in the samples from number ``first`` on."""
        self._checks += 1
        if self._checks.bit_count() == 1 or self._checks % _STABILITY_EVERY == 0:
            self._check_stability(arrays)
        for sample, row in enumerate(rates):
            self._silent_for = np.where(row > 0, 0, self._silent_for + 1)
            for layer in np.flatnonzero(self._silent_for == _SILENT_SAMPLES):
                self._notes.once(
                    f"{self._titles[layer]} has been silent (0 Hz) for {_SILENT_SAMPLES} samples, "
                    f"up to sample {first + sample}; raise its input_scale (or the LIF's R), or "
                    "let model.calibrate find one.",
                    kind=silence_note(self._plan.layers[layer].name),
                )

    def _check_stability(self, arrays: Arrays) -> None:
        """Warn if a strong conductance has made a population unstable. Its resets may hide that."""
        plan = self._plan
        for group in plan.groups:
            if group.role != "population":
                continue
            for mode in stability.modes_of(plan, group, {**self._parameters(), **arrays}):
                if mode.diverges:
                    message = f"The run has become unstable: {mode.fault(group.name, plan.dt)}"
                    self._notes.once(message, kind=f"unstable {group.name}")
