"""Makes the learning-off control: a circuit with its initial weights, at a trained one's rates."""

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
from spncn_brian.simulation.health import silence_note
from spncn_brian.simulation.simulation import Simulation

#: The shares of the stream after which a control's rates are matched, as homeostasis moves them.
_MATCHED_AT = (0, 0.03, 0.15, 0.5, 1)


def untrained_copy(original: Simulation) -> Simulation:
    """Return a circuit as it was before it learned, with its assigned values but no learning."""
    keys = (f"{name}.{index}" for name in original.graph.projections for index in "ij")
    pairs = {key: original.arrays[key] for key in keys}
    control = Simulation(
        original.graph,
        original.seed,
        original.backend,
        original.real,
        is_restored=True,
        stored=pairs,
    )
    # Remove the rules only now, as they shape the initial weights.
    control.change(without_learning(original.graph), per_neuron=original.per_neuron)
    control.keep_columns(original.columns)
    control.notes.update(original.notes - set(map(silence_note, original.graph.layers)))
    for text, value in original.assigned.items():
        if text in control.plan.addresses:
            control.assign_number(control.address(text), value)
    state = control.copy_of_state()
    for variable in control.plan.variables.values():
        # Copy the constants of each neuron and synapse, and the start values of other variables.
        is_array = variable.kind in (Kind.PER_NEURON, Kind.SPARSE)
        is_constant = variable.lifetime is Lifetime.CONSTANT
        key = variable.key if is_array and is_constant else variable.start_key
        if key in state.arrays and state.arrays[key].flags.writeable:
            state.arrays[key][:] = original.arrays[key]
    state.reset(control.plan)
    control.restore(state)
    for text in original.starts.keys() & control.plan.addresses.keys():
        control.assign_array(control.address(text), original.starts[text])
    _repeat_later_lesions(original, control)
    return control


def _repeat_later_lesions(original: Simulation, control: Simulation) -> None:
    """Copy the lesions, which are infinite values, that were assigned after learning began."""
    for text in sorted(
        original.assigned_later & original.plan.addresses.keys() & control.plan.addresses.keys()
    ):
        values, address = original.value(original.address(text)), control.address(text)
        if np.isinf(values).any():
            control.assign_array(
                address, np.where(np.isinf(values), values, control.value(address))
            )
        else:
            note(
                f"The control has the {'weights' if address.is_matrix else 'values'} with which "
                f"{text} began, and not those that were assigned later; assign to the control if "
                "it needs them."
            )


def _without_changes_of_rules(
    stream: ByInput, original: Simulation, control: Simulation
) -> ByInput:
    """Remove the trials' changes of a rule's parameters, which a control does not have."""
    trials = list(map(copy.copy, stream.get(TRIALS, ())))
    for trial in trials:
        trial.changes = tuple(
            change
            for change in trial.changes
            if original.address(change.name).full_name in control.plan.addresses
        )
    return {TRIALS: trials} if trials else stream


def run(
    control: Simulation,
    original: Simulation,
    stream: ByInput,
    probe: ByInput | None,
    until: int | None,
    show: Callable[[slice], object] | None,
) -> None:
    """Show a control the stream, and match its rates to the original's several times on the way."""
    total = streams.stream_of(original, stream).length or 0
    if not total:
        raise InputError("A control needs the samples that the model has learned; give them.")
    if probe is None:
        probe = rows_of(stream, probe_rows(total))
    control_stream = _without_changes_of_rules(stream, original, control)
    control_probe = _without_changes_of_rules(probe, original, control)
    stop = total if until is None else min(total, whole_number("until", until))
    rates = None
    for match_at in sorted({round(share * total) for share in _MATCHED_AT}):
        part = slice(control.clock.samples, min(match_at, stop))
        if part.start < part.stop:
            if show:
                show(part)
            else:
                streams.learn(control, streams.stream_of(control, rows_of(control_stream, part)))
        # A resumed control that starts at one of these points has been matched there already.
        has_arrived = control.clock.samples == match_at and (part.start < match_at or match_at == 0)
        if has_arrived and original.graph.layers:
            if rates is None:
                rates = streams.mean_rates(original, streams.stream_of(original, probe))
            match_rates(control, control_probe, rates)
