"""Finds the input scales at which layers fire at wanted rates."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import Hz

from spncn_brian.errors import ActivityError, note
from spncn_brian.model.health import layer_title
from spncn_brian.model.live import Live
from spncn_brian.model.source import ByInput
from spncn_brian.network.parts import DEFAULT_GAIN, Layer, Link
from spncn_brian.network.values import flag, for_each_layer, number, table

_TOLERANCE = 0.03
_ACCEPTABLE = 0.1
_TRIES = 40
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


def find_scales(
    rates_at: Callable[[np.ndarray], np.ndarray],
    scales: np.ndarray,
    wanted: np.ndarray,
    names: Sequence[str],
    remedy: str = "",
) -> np.ndarray:
    """Search on a log scale for all layers at once, as each one's input depends on the others.

    A layer whose wanted rate is NaN keeps its scale. A failure ends with ``remedy``, if one is
    given for rates that the user did not choose.
    """
    step, direction = np.ones(len(scales)), np.zeros(len(scales))
    best = (np.inf, scales, wanted)
    for _ in range(_TRIES):
        rates = rates_at(scales)
        miss = np.nan_to_num(np.abs(rates / wanted - 1))
        best = min(best, (miss.max(), scales, rates), key=lambda one: one[0])
        if miss.max() < _TOLERANCE:
            break
        gap = np.nan_to_num(np.log(wanted / np.maximum(rates, wanted / 10)))
        # A layer that has overshot takes smaller steps; one that creeps takes larger ones.
        step *= np.select([gap * direction < 0, gap * direction > 0], [0.5, 1.2], 1)
        direction = np.sign(gap)
        scales = scales * np.exp(np.clip(0.5 * step * gap, -1, 1))
    worst, scales, rates = best
    if worst > _ACCEPTABLE:
        layer = int(np.nanargmax(np.abs(rates / wanted - 1)))
        failure = (
            f"No input_scale makes layer {layer_title(names[layer])} fire at {wanted[layer]:.3g} Hz"
        )
        if (idle := rates_at(0 * scales)[layer]) > wanted[layer]:
            failure += f", as it fires at {idle:.3g} Hz with no input"
            usual = "Ask for a higher rate, or lower the neuron's own drive."
        else:
            failure += f"; the nearest was {rates[layer]:.3g} Hz"
            usual = (
                "Ask for another rate, or check how the neuron uses j, and whether winners allows "
                "that rate."
            )
        raise ActivityError(f"{failure}. {remedy or usual}")
    return scales


class Calibrating(Live):
    """A model that can find its own scales."""

    def calibrate(self, samples: Any, rate: Any = None, *, hold: bool = False) -> list[float]:
        """Set ``input_scale`` so that each layer fires at a mean rate on some sample data.

        If a sheet or a layer with ``winners`` has learned nothing yet, and its link has the default
        ``gain``, that is set too: to the gain at which its spikes can just explain its input.

        Parameters
        ----------
        samples : array
            A few dozen typical samples.
        rate : Quantity, by layer
            The wanted rate while a sample is shown: one for all layers, a list, or a dict by name.
            The default is 3 Hz; a sheet or a layer with ``winners`` gets one that suits its size.
        hold : bool
            Keep these rates while the model learns, by making each its layer's ``target_rate``.

        Returns
        -------
        list of float
            The new scale of each layer.
        """
        graph, held = self._graph, self._source(samples).held()
        layers, hold = list(graph.layers), flag("hold", hold)
        given = for_each_layer("rate", rate, len(layers))
        if isinstance(rate, Mapping):
            given = tuple(table("rate", rate, layers).get(name) for name in layers)
        given = tuple(
            None if one is None else float(number("rate", one, "Hz", positive=True))
            for one in given
        )
        wanted = np.full(len(layers), np.nan)
        for n, (name, layer) in enumerate(graph.layers.items()):
            if layer.winners or name in graph.geometry.grids:
                if n:  # Its input must be as it will stay.
                    self._calibrate(held, wanted)
                wanted[n] = self._fit_gain(held, layer, given[n])
            else:
                wanted[n] = given[n] or _USUAL_RATE
        scales = self._calibrate(held, wanted)
        for name, hertz in zip(layers, wanted, strict=True):
            if hold or graph.layers[name].target_rate is not None:
                self.set(name, target_rate=hertz * Hz)
        return scales

    def _spikes_below(self, samples: ByInput, link: Link) -> np.ndarray:
        """The length of the vector of spike counts that each place of a link is to predict."""
        graph, source = self._graph, self._source_of(samples)
        if link.predicts in graph.layers:
            counts = self._counts(source)[list(graph.layers).index(link.predicts)]
        else:
            count, feeds = source.take(source.length or 2**20)
            part = graph.inputs[link.predicts]
            if part.name in source.recorded:
                counts = feeds[f"{part.name}.given"].reshape(count, -1, part.size).sum(axis=1)
            else:
                counts = feeds[f"{part.name}.rate"] * float(graph.timing.stimulus)
                counts = np.sign(counts) if part.code == "latency" else counts
        tiling = graph.geometry.tilings.get(link.name)
        patches = tiling.gathered(counts) if tiling else counts
        return np.linalg.norm(patches.reshape(-1, graph.geometry.widths(link)[1]), axis=1)

    def _fit_gain(self, samples: ByInput, layer: Layer, hertz: float | None) -> float:
        """Give a new layer's link a gain that suits the layer's rate; return that rate."""
        timing = self._graph.timing
        links = [
            k
            for k in self._graph.links.values()
            if k.upper == layer.name and k.feedback and not k.delay
        ]
        lengths = self._spikes_below(samples, links[0]) if links else np.zeros(1)
        if not lengths.any():
            return hertz or _USUAL_RATE
        # Blank places do not fire, so the others set the scale.
        busy = np.sum(lengths**2) / np.sum(lengths)
        of_place = min(
            _BUSY * (layer.winners or 1) / max(float(timing.dt), 1e-3), _FASTEST * layer.size
        )
        hertz = hertz or of_place / layer.size * lengths.mean() / busy
        spikes = hertz * layer.size * float(timing.stimulus)
        if (
            not self._position
            and links[0].gain == DEFAULT_GAIN
            and links[0]._prediction._reads("gain")
        ):
            self.set(links[0].name, gain=float(f"{lengths.mean() / spikes:.3g}"))
        return hertz

    @abstractmethod
    def _settings_with_scales(self, scales: Sequence[float]) -> dict[str, Any]:
        """The settings, with another ``input_scale`` for each hidden layer."""

    def _match(self, samples: ByInput, rates: np.ndarray) -> None:
        """Bring a control's layers to its model's rates, but let nearly silent ones differ."""
        wanted, is_quiet = np.maximum(rates, LEAST_RATE), rates < QUIET_RATE
        try:
            self._calibrate(samples, wanted, _UNMATCHED)
            is_unmatched = rates < LEAST_RATE
        except ActivityError:
            if not is_quiet.any():
                raise
            self._calibrate(samples, np.where(is_quiet, np.nan, wanted), _UNMATCHED)
            is_unmatched = is_quiet
        for name in itertools.compress(self._graph.layers, is_unmatched):
            line = (
                f"Layer {layer_title(name)} fires below {QUIET_RATE} Hz, so the control does not "
                "match its rate."
            )
            if line not in self._told:
                self._told.add(line)
                note(line)

    def _calibrate(self, samples: ByInput, hertz: np.ndarray, remedy: str = "") -> list[float]:
        names = [f"{name}.input_scale" for name in self._graph.layers]
        start = [
            self._parameters().get(name, layer.input_scale) or layer.input_scale
            for name, layer in zip(names, self._graph.layers.values(), strict=True)
        ]
        # Where neurons have been given scales of their own, these keep their proportions.
        shares = {
            n: self._state.arrays[n] / s
            for n, s in zip(names, start, strict=True)
            if n in self._state.arrays
        }

        def trial(scales: Sequence[float]) -> dict[str, Any]:
            return {
                name: shares.get(name, 1.0) * scale
                for name, scale in zip(names, scales, strict=True)
            }

        scales = find_scales(
            lambda tried: self._mean_rates(self._source_of(samples), trial(tried.tolist())),
            np.array(start),
            hertz,
            list(self._graph.layers),
            remedy,
        ).tolist()
        self._change(
            self._settings_with_scales(scales),
            is_given=lambda a: a.endswith(".network.input_scale"),
        )
        self._state.arrays |= {
            name: values for name, values in trial(scales).items() if name in shares
        }
        self._codes_changed()
        return scales


def calibrate_if_possible(model: Calibrating, samples: Any) -> None:
    """Calibrate to the rates that suit the model. As nobody asked for these, a miss is a note."""
    try:
        model.calibrate(samples)
    except ActivityError as error:
        note(f"The model goes on without calibration. {error}")
