"""What the inputs are given for one stretch of an open trial."""

from dataclasses import replace

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.language.values import plain
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.timing import Timing
from spncn_brian.simulation.feeds.intensities import Samples
from spncn_brian.simulation.feeds.rasters import inputs_of, spread_over_steps
from spncn_brian.simulation.feeds.spikes import SLACK, SplitRecording, as_samples


class SpikeTrains:
    """Recorded spikes, timed from the start of a stretch."""

    def __init__(self, recording: Samples, part: Input, timing: Timing, steps: int) -> None:
        whole = replace(timing, stimulus=steps * timing.dt, interval=0 * timing.dt)
        samples = as_samples(recording, whole)
        if (samples.count if isinstance(samples, SplitRecording) else len(samples)) > 1:
            raise InputError(
                f"The spikes for {part.name} go on for longer than the {plain(whole.stimulus)} of "
                "this call, or have several trials; time them from the call's start, or run longer."
            )
        (trial,) = samples
        neurons, times = trial.read()
        late = times / float(timing.dt) > steps + SLACK
        if late.any():
            raise InputError(
                f"A spike for {part.name} comes after the {plain(whole.stimulus)} of this call; "
                "run longer."
            )
        self._size, self.gaps = part.size, trial.gaps
        self._neurons = inputs_of(neurons, trial.sensor, part)
        self._steps = spread_over_steps(part.name, self._neurons, times, float(timing.dt), steps)

    def raster(self, first: int, steps: int) -> np.ndarray:
        """Zeros and ones, with a row for each of some steps."""
        raster = np.zeros((steps, self._size), np.uint8)
        within = (first <= self._steps) & (self._steps < first + steps)
        raster[self._steps[within] - first, self._neurons[within]] = 1
        return raster
