"""Time goes on as it should in a long trial, and from one trial to the next."""

import numpy as np
import pytest
from brian2 import ms, second
from helpers import on

import spncn_brian as sp
from spncn_brian.simulation.simulation import TrialClock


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
    model._simulation.restore(model._simulation.copy_of_state(), TrialClock(step=late))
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
    default._stream(trials)
    assert default.W[0].dtype == np.float64
    with pytest.raises(sp.InputError, match="dtype='float64'"):
        model("float32").learn(trials)


@pytest.mark.parametrize("backend", [on("fast"), on("numpy"), on("cython"), on("cpp_standalone")])
def test_regular_code_keeps_its_period_from_trial_to_trial(backend, tmp_path):
    def every(steps, code):
        return {"code": code, "dt": steps * 0.25 * ms}

    cells = sp.Population(
        "g",
        2,
        neuron=sp.Neuron("calls : 1\nlast : 1"),
        run_regularly=[every(7, "calls += 1"), every(30, "last = calls") | {"subgroup": "[1:]"}],
    )
    synapses = sp.Projection("x", "g", name="s", model="n : 1", run_regularly=every(5, "n += 1"))
    model = sp.Circuit(
        sp.Input("x", 1), cells, synapses, stimulus=1 * ms, between="silence", backend=backend
    )
    model.learn(np.ones((6, 1)))
    model.save(tmp_path / "a.npz")
    model = sp.load(tmp_path / "a.npz")
    model.set(stimulus=2 * ms)
    model.learn([sp.Trial(np.ones(1), duration=n * 0.25 * ms) for n in (3, 9)])
    simulator = sp.Simulator(model, learning=True)
    simulator.run(0.75 * ms), simulator.end_trial(), simulator.run(1 * ms)
    assert model["g.calls"].tolist() == [len(range(0, 43, 7))] * 2
    assert model["s.n"].tolist() == [len(range(0, 43, 5))] * 2
    assert model["g.last"].tolist() == [0, len(range(0, 31, 7))]


def test_a_recording_after_an_open_trial_goes_on_from_its_end():
    trace = "w : 1\ndx/dt = -x / (10*ms) : 1 (event-driven)"
    model = sp.Circuit(
        sp.Population("a", 1, spikes=([0], [2] * ms)),
        sp.Projection("a", name="s", model=trace, on_pre="w = x; x = 1", delay="0*ms * i"),
        between="silence",
        backend="numpy",
    )
    sp.Simulator(model, learning=True).run(5 * ms)
    recording = model.record([sp.Trial(duration=3 * ms)], "s.w")
    assert recording["s.w"][-1, 0] == pytest.approx(np.exp(-5 / 10))
