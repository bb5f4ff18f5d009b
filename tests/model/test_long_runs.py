"""Time goes on as it should in a long trial, and from one trial to the next."""

import numpy as np
import pytest
from brian2 import ms, second

import spncn_brian as sp


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_a_trial_is_exact_after_a_day(backend):
    late = 900_000_000
    cell = sp.Neuron("last : second", "True", "last = t", refractory=0.7 * ms)
    trace = "w : 1\ndx/dt = -x / ms : 1 (event-driven)"
    model = sp.Circuit(
        sp.Population("cell", 1, neuron=cell),
        sp.Population("list", 1, spikes=([0, 0], np.array([late + 3, late + 14]) * 0.1 * ms)),
        sp.Projection("list", "cell", name="s", model=trace, on_pre="w = x; x = 1", delay="0*ms*i"),
        dt=0.1 * ms,
        between="silence",
        backend=backend,
    )
    model._simulation.clock.step = late
    simulator = sp.Simulator(model)
    assert simulator.run(2 * ms)["cell"] == 3
    assert float(simulator["cell.last"][0] / (0.1 * ms)) == pytest.approx(late + 14, abs=1e-3)
    assert simulator["s.w"][0] == pytest.approx(np.exp(-1.1))
    with pytest.raises(sp.InputError, match="steps"):
        simulator.run(50_000 * second)


def test_a_trial_too_long_for_float32_is_float64_or_refused():
    def model(dtype):
        return sp.SpNCN(2, [2], dtype=dtype)

    default, trials = model(None), [sp.Trial(np.ones(2), duration=3000 * second)]
    default._source(trials)
    assert default.W[0].dtype == np.float64
    with pytest.raises(sp.InputError, match="dtype='float64'"):
        model("float32").learn(trials)
