"""The learning-off control: a circuit with its initial weights, at the rates of a learned one."""

import copy
from collections.abc import Callable

import numpy as np

from spncn_brian.data.dataset import probe_rows
from spncn_brian.errors import InputError, note
from spncn_brian.language.values import whole_number
from spncn_brian.model.calibration import match_rates
from spncn_brian.parts.changes import without_learning
from spncn_brian.plan.variables import Kind, Lifetime
from spncn_brian.simulation import streams
from spncn_brian.simulation.feeds.sample_stream import TRIALS, ByInput, rows_of
from spncn_brian.simulation.simulation import Simulation

#: The shares of the stream after which a control's rates are matched, as homeostasis moves them.
_MATCHED_AT = (0, 0.03, 0.15, 0.5, 1)


def untrained_copy(original: Simulation) -> Simulation:
    """A circuit as it was before it learned, with all that was assigned to it, and with no rule."""
    keys = (f"{name}.{index}" for name in original.graph.projections for index in "ij")
    pairs = {key: original.arrays[key] for key in keys}
    twin = Simulation(
        original.graph,
        original.seed,
        original.backend,
        original.real,
        is_restored=True,
        stored=pairs,
    )
    # The rule goes only now, as it shapes the initial weights.
    twin.change(without_learning(original.graph), per_neuron=original.per_neuron)
    twin.keep_columns(original.columns)
    twin.notes.update(line for line in original.notes if not line.startswith("Layer"))
    for text, value in original.assigned.items():
        if text in twin.plan.addresses:
            twin.assign_number(twin.address(text), value)
    state = twin.copy_of_state()
    for variable in twin.plan.variables.values():
        is_held = variable.kind in (Kind.PER_NEURON, Kind.SPARSE)
        key = (
            variable.key
            if variable.lifetime is Lifetime.CONSTANT and is_held
            else variable.start_key
        )
        if key in state.arrays and state.arrays[key].flags.writeable:
            state.arrays[key][:] = original.arrays[key]
    state.reset(twin.plan)
    twin.restore(state)
    for text in original.starts.keys() & twin.plan.addresses.keys():
        twin.assign_array(twin.address(text), original.starts[text])
    _repeat_later_lesions(original, twin)
    return twin


def _repeat_later_lesions(original: Simulation, twin: Simulation) -> None:
    """Of what was assigned on top of learned values, only an infinite one means the same here."""
    for text in sorted(
        original.assigned_later & original.plan.addresses.keys() & twin.plan.addresses.keys()
    ):
        values, address = original.value(original.address(text)), twin.address(text)
        if np.isinf(values).any():
            twin.assign_array(address, np.where(np.isinf(values), values, twin.value(address)))
        else:
            note(
                f"The control has the {'weights' if address.is_matrix else 'values'} with which "
                f"{text} began, and not those that were assigned later; assign to the control if "
                "it needs them."
            )


def _without_changes_of_rules(
    stream: ByInput, original: Simulation, control: Simulation
) -> ByInput:
    """Trials may change a rule's parameters, which a control does not have."""
    trials = list(map(copy.copy, stream.get(TRIALS, ())))
    for trial in trials:
        names = ((original.address(change.name).full_name, change) for change in trial.changes)
        trial.changes = tuple(change for name, change in names if name in control.plan.addresses)
    return {TRIALS: trials} if trials else stream


def follow(
    control: Simulation,
    original: Simulation,
    stream: ByInput,
    probe: ByInput | None,
    until: int | None,
    show: Callable[[slice], object] | None,
) -> None:
    """Take a control along a stream, and match its rates to the original's on the way."""
    total = streams.stream_of(original, stream).length or 0
    if not total:
        raise InputError("A control needs the samples that the model has learned; give them.")
    probe = rows_of(stream, probe_rows(total)) if probe is None else probe
    own_stream, own_probe = (
        _without_changes_of_rules(given, original, control) for given in (stream, probe)
    )
    stop = total if until is None else min(total, whole_number("until", until))
    rates = None
    for edge in sorted({round(share * total) for share in _MATCHED_AT}):
        first = control.clock.samples
        part = slice(first, min(edge, stop))
        if first < part.stop and show:
            show(part)
        elif first < part.stop:
            streams.learn(control, streams.stream_of(control, rows_of(own_stream, part)))
        if original.graph.layers and control.clock.samples == edge and (first < edge or not edge):
            if rates is None:
                rates = streams.mean_rates(original, streams.stream_of(original, probe))
            match_rates(control, own_probe, rates)
