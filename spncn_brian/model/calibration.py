"""Finds the input scales at which layers fire at given rates."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter

import numpy as np
from brian2 import Hz

from spncn_brian.errors import ActivityError
from spncn_brian.language.values import for_each_layer, number, table
from spncn_brian.parts.changes import changed
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import DEFAULT_GAIN, Link
from spncn_brian.simulation import streams
from spncn_brian.simulation.assignment import change_settings
from spncn_brian.simulation.feeds.sample_stream import ByInput, rows_of
from spncn_brian.simulation.health import layer_title, silence_note
from spncn_brian.simulation.simulation import Simulation

#: The relative error of a rate at which the search stops, and the largest that it accepts.
_TOLERANCE, _ACCEPTABLE = 0.03, 0.1
_TRIES = 40
#: The tries when rates are measured during learning, which needs a new copy of the model for each.
_LEARNING_TRIES = 20
#: Rates in Hz: that of a dense layer, and the most that a sheet's neurons are asked for.
_USUAL_RATE, _FASTEST = 3.0, 40.0
#: The spikes that each winner of a busy place fires in a millisecond, or in a longer step.
_BUSY = 0.5
#: In Hz: the rate below which a control need not match a layer, and the least that it aims at.
QUIET_RATE, LEAST_RATE = 0.1, 0.05
_UNMATCHED = (
    "That is the model's own rate, which its learning-off control has to match; make the model "
    "fire at another rate, or do without the control."
)


def _nearest_scales(
    rates_at: Callable[[np.ndarray], np.ndarray],
    scales: np.ndarray,
    wanted: np.ndarray,
    tolerance: float,
    tries: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Search on a log scale for all layers at once, as each one's input depends on the others.

    Return the best try: the largest relative error of its layers, its scales and its rates.
    """
    step, direction = np.ones(len(scales)), np.zeros(len(scales))
    best = (np.inf, scales, wanted)
    for _ in range(tries):
        rates = rates_at(scales)
        error = np.nan_to_num(np.abs(rates / wanted - 1))
        best = min(best, (error.max(), scales, rates), key=itemgetter(0))
        if error.max() < tolerance:
            break
        gap = np.nan_to_num(np.log(wanted / np.maximum(rates, wanted / 10)))
        # A layer that has overshot takes smaller steps; one that creeps takes larger ones.
        step *= np.select([gap * direction < 0, gap * direction > 0], [0.5, 1.2], 1)
        direction = np.sign(gap)
        scales = scales * np.exp(np.clip(0.5 * step * gap, -1, 1))
    return best


def _find_scales(
    rates_at: Callable[[np.ndarray], np.ndarray],
    scales: np.ndarray,
    wanted: np.ndarray,
    names: Sequence[str],
    remedy: str = "",
) -> np.ndarray:
    """Return the scales at which the layers have the wanted rates, or say why there are none.

    A layer whose wanted rate is NaN keeps its scale. ``remedy`` replaces the advice in the error,
    for rates that the user did not choose.
    """
    worst, scales, rates = _nearest_scales(rates_at, scales, wanted, _TOLERANCE, _TRIES)
    if worst <= _ACCEPTABLE:
        return scales
    layer = int(np.nanargmax(np.abs(rates / wanted - 1)))
    failure = (
        f"No input_scale makes layer {layer_title(names[layer])} fire at {wanted[layer]:.3g} Hz"
    )
    idle = rates_at(np.zeros_like(scales))[layer]
    if idle > wanted[layer]:
        failure += f", as it fires at {idle:.3g} Hz with no input"
        advice = "Ask for a higher rate, or lower the neuron's own drive."
    else:
        failure += f"; the nearest was {rates[layer]:.3g} Hz"
        advice = (
            "Ask for another rate, or check how the neuron uses j, and whether winners allows "
            "that rate."
        )
    raise ActivityError(f"{failure}. {remedy or advice}")


def calibrate(simulation: Simulation, inputs: ByInput, rate: object, hold: bool) -> list[float]:
    """Bring each layer to a rate, as ``model.calibrate`` describes; return the scales."""
    graph, layers = simulation.graph, list(simulation.graph.layers)
    graph.require_layers("calibrate")
    by_layer = for_each_layer("rate", rate, len(layers))
    if isinstance(rate, Mapping):
        by_layer = tuple(table("rate", rate, layers).get(name) for name in layers)
    given = [
        None if value is None else float(number("rate", value, "Hz", positive=True))
        for value in by_layer
    ]
    wanted = np.full(len(layers), np.nan)
    for n, (name, layer) in enumerate(graph.layers.items()):
        if layer.winners or name in graph.geometry.grids:
            if n:  # The gain depends on the spikes from below, so calibrate those layers first.
                _set_scales(simulation, inputs, wanted)
            wanted[n] = _fit_gain(simulation, inputs, layer, given[n])
        else:
            wanted[n] = given[n] or _USUAL_RATE
    scales = _set_scales(simulation, inputs, wanted)
    for name, hertz in zip(layers, wanted, strict=True):
        if hold or graph.layers[name].target_rate is not None:
            change_settings(simulation, {name: {"target_rate": hertz * Hz}})
    return _set_scales_for_learning(simulation, inputs, wanted) if hold else scales


def _set_scales_for_learning(
    simulation: Simulation, inputs: ByInput, hertz: np.ndarray
) -> list[float]:
    """Set the scales at which copies of the model have some mean rates while they learn.

    A new layer's weights can align with its input within one sample. Its rate then grows many
    times over, and more so with each layer, before the slow gain of ``target_rate`` can answer.
    """
    timing = simulation.graph.timing
    template = simulation.without_open_trial().copy()
    # A poor guess may make a copy run away or stay silent, which deserves no error or warning.
    template.change(changed(template.graph, {None: {"rate_limit": 2 / timing.dt}}))
    template.notes.update(map(silence_note, template.graph.layers))
    count = streams.stream_of(template, inputs).length or 1
    # Repeat the samples, if they do not fill two batches.
    rows = rows_of(inputs, np.arange(max(count, 2 * (timing.batch or 1))) % count)
    keys = [f"{name}.count" for name in template.graph.layers]

    def rates_at(scales: np.ndarray) -> np.ndarray:
        learner = template.copy()
        _apply_scales(learner, scales)
        rates = streams.results(
            learner,
            streams.stream_of(learner, rows),
            keys,
            reduce=lambda key, counts, steps, _: counts / (steps[:, None] * float(timing.dt)),
            learns=True,
        )
        return np.array([layer.mean() for layer in rates])

    _, scales, _ = _nearest_scales(rates_at, _scales(template), hertz, _ACCEPTABLE, _LEARNING_TRIES)
    _apply_scales(simulation, scales)
    return scales.tolist()


def _count_norms_below(simulation: Simulation, inputs: ByInput, link: Link) -> np.ndarray:
    """Return the norm of the spike counts that a link predicts, for each sample and place."""
    graph, stream = simulation.graph, streams.stream_of(simulation, inputs)
    if link.predicts in graph.layers:
        (counts,) = streams.results(simulation, stream, [f"{link.predicts}.count"])
    else:
        taken, part = stream.take(stream.length or 2**20), graph.inputs[link.predicts]
        rates = np.asarray(taken.rates.get(part.name, np.zeros((taken.samples, part.size))))
        counts = rates * float(graph.timing.stimulus)
        if part.name in taken.recorded:
            counts = np.rint(counts)
        elif part.code == "latency":
            counts = np.sign(counts)
    tiling = graph.geometry.tilings.get(link.name)
    patches = tiling.gathered(counts) if tiling else counts
    return np.linalg.norm(patches.reshape(-1, graph.geometry.widths(link)[1]), axis=1)


def _fit_gain(simulation: Simulation, inputs: ByInput, layer: Layer, hertz: float | None) -> float:
    """Give a new layer's link a gain that suits the layer's rate; return that rate."""
    timing = simulation.graph.timing
    links = (link for link in simulation.graph.links.values() if link.upper == layer.name)
    link = next((link for link in links if link.feedback and not link.delay), None)
    if link is None:
        return hertz or _USUAL_RATE
    norms = _count_norms_below(simulation, inputs, link)
    if not norms.any():
        return hertz or _USUAL_RATE
    # Blank places do not fire, so the others set the scale.
    busy = np.sum(norms**2) / np.sum(norms)
    place_rate = min(
        _BUSY * (layer.winners or 1) / max(float(timing.dt), 1e-3), _FASTEST * layer.size
    )
    hertz = hertz or place_rate / layer.size * norms.mean() / busy
    spikes = hertz * layer.size * float(timing.stimulus)
    is_new = not simulation.clock.samples
    if is_new and link.gain == DEFAULT_GAIN and link._prediction._reads("gain"):
        gain = float(f"{norms.mean() / spikes:.3g}")
        change_settings(simulation, {link.name: {"gain": gain}})
    return hertz


def match_rates(control: Simulation, inputs: ByInput, rates: np.ndarray) -> None:
    """Bring a control's layers to its model's rates, but let nearly silent ones differ."""
    wanted, is_quiet = np.maximum(rates, LEAST_RATE), rates < QUIET_RATE
    try:
        _set_scales(control, inputs, wanted, _UNMATCHED)
        is_unmatched = rates < LEAST_RATE
    except ActivityError:
        if not is_quiet.any():
            raise
        _set_scales(control, inputs, np.where(is_quiet, np.nan, wanted), _UNMATCHED)
        is_unmatched = is_quiet
    for name in itertools.compress(control.graph.layers, is_unmatched):
        control.notes.once(
            f"Layer {layer_title(name)} fires below {QUIET_RATE} Hz, so the control does not "
            "match its rate."
        )


def _scales(simulation: Simulation) -> np.ndarray:
    """Return each layer's ``input_scale``: its assigned number, or else its setting."""
    parameters, scales = simulation.parameters(), []
    for name, layer in simulation.graph.layers.items():
        scales.append(parameters.get(f"{name}.input_scale") or layer.input_scale)
    return np.array(scales)


def _values_at(simulation: Simulation, scales: np.ndarray) -> dict[str, np.ndarray | float]:
    """Return each ``input_scale`` by key for new scales. Per-neuron values keep their ratios."""
    values: dict[str, np.ndarray | float] = {}
    layers, old_scales = simulation.graph.layers, _scales(simulation).tolist()
    for name, old, new in zip(layers, old_scales, scales.tolist(), strict=True):
        key = f"{name}.input_scale"
        values[key] = simulation.arrays[key] / old * new if key in simulation.arrays else new
    return values


def _apply_scales(simulation: Simulation, scales: np.ndarray) -> None:
    values = _values_at(simulation, scales)
    by_layer = zip(simulation.graph.layers, scales.tolist(), strict=True)
    simulation.change(
        changed(simulation.graph, {name: {"input_scale": scale} for name, scale in by_layer}),
        is_overridden=lambda name: (name.component, name.name) == ("network", "input_scale"),
    )
    for key, value in values.items():
        if isinstance(value, np.ndarray):
            simulation.assign_array(simulation.address(key), value)


def _set_scales(
    simulation: Simulation, inputs: ByInput, hertz: np.ndarray, remedy: str = ""
) -> list[float]:
    """Set the scales at which the layers have some rates with learning off."""

    def rates_at(scales: np.ndarray) -> np.ndarray:
        stream = streams.stream_of(simulation, inputs)
        return streams.mean_rates(simulation, stream, _values_at(simulation, scales))

    layers = list(simulation.graph.layers)
    scales = _find_scales(rates_at, _scales(simulation), hertz, layers, remedy)
    _apply_scales(simulation, scales)
    return scales.tolist()
