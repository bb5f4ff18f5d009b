"""What a run says when it fails, and what it keeps."""

import pickle

import numpy as np
import pytest
from brian2 import ms
from helpers import on, small

import spncn_brian as sp
from spncn_brian import pacing
from spncn_brian.studies import Checkpoints

BACKENDS = pytest.mark.parametrize("backend", [on("fast"), on("numpy")])


def draining(backend, **settings):
    """In each step v falls by 0.125, and a step after it is below zero, its root makes w a NaN."""
    equations = "dv/dt = -speed / ms : 1\ndw/dt = sqrt(v) / ms : 1\nspeed : 1"
    neuron = sp.Neuron(equations, "w > 1e6", "w = 0", initial={"v": 1}, method="euler")
    cells = sp.Population("cells", 70, neuron=neuron)
    return sp.Circuit(cells, dt=0.125 * ms, stimulus=5 * ms, backend=backend, **settings)


@BACKENDS
def test_a_simulator_names_the_neuron_that_diverged_and_keeps_its_recording(backend):
    simulator = sp.Simulator(draining(backend), record="cells.w")
    simulator.run(5 * ms)
    simulator.end_trial()
    simulator["cells.speed", 66] = 1
    with pytest.raises(sp.ActivityError, match=r"cells.w is not a number.* in neuron 66 ") as info:
        simulator.run(5 * ms)
    error = pickle.loads(pickle.dumps(info.value))
    assert (error.group, error.variable, error.neuron) == ("cells", "cells.w", 66)
    is_nan = np.isnan(error.recording["cells.w"])
    assert np.flatnonzero(is_nan.any(axis=0)).tolist() == [66]
    # v is 0 after eight steps and negative after nine. Brian2's back ends are checked less often.
    assert error.recording.t[is_nan[:, 66].argmax()] / ms == pytest.approx(6.25)
    assert ("at t = 6.25 ms" if backend == "fast" else "by t = 10 ms") in str(error)
    assert error.time == simulator.t == error.recording.duration

    simulator["cells.speed"], simulator["cells.v"], simulator["cells.w"] = 0, 1, 0
    simulator.run(5 * ms)
    assert simulator["cells.w"][66] == pytest.approx(5)


@pytest.mark.parametrize("learning", [False, True])
def test_a_divergence_is_found_although_the_reset_after_its_trial_hides_it(learning):
    trials = [sp.Trial(duration=5 * ms) for _ in range(4)]
    model = draining("fast")
    trials[2] = sp.Trial(duration=5 * ms, changes=[sp.Change("cells.speed", 1, units=[3])])
    with pytest.raises(sp.ActivityError, match=r"neuron 3 at 1.25 ms of sample 2;") as info:
        model.record(trials, "cells.w", learning=learning)
    assert (info.value.sample, info.value.time / ms) == (2, pytest.approx(1.25))
    assert len(info.value.recording.trials) == 3
    assert model.samples_learned == 3 * learning


@pytest.mark.filterwarnings("ignore:No input reaches")
def test_a_fault_in_an_earlier_trial_shows_in_its_results_on_brian2s_back_ends():
    trials = [sp.Trial(duration=5 * ms) for _ in range(3)]
    trials[1] = sp.Trial(duration=5 * ms, changes=[sp.Change("link.x", -1, units=[2])])
    prediction = sp.Prediction("dmu/dt = sqrt(x) / second : 1", "mu += W", parameters={"x": 1})
    model = sp.Circuit(
        sp.Input("input", 3),
        sp.Layer("top", 2),
        sp.Link("top", predicts="input", prediction=prediction, feedback=False, name="link"),
        backend="numpy",
    )
    with pytest.raises(sp.ActivityError, match="in neuron 2 by 5 ms of sample 1;"):
        model.record(trials)


def test_an_overflow_on_the_way_to_a_finite_value_is_no_divergence():
    neuron = sp.Neuron("dv/dt = (1 + 1 / (1 + cosh(1e4 + v))) / ms : 1", method="euler")
    simulator = sp.Simulator(sp.Circuit(sp.Population("cells", 3, neuron=neuron)))
    simulator.run(50 * ms)
    np.testing.assert_allclose(simulator["cells.v"], 50)


@pytest.mark.parametrize("stepwise", [False, True])
def test_a_runaway_names_its_fastest_neuron(stepwise, images):
    model = small(rate_limit="1 Hz", backend="numpy")
    with pytest.raises(sp.ActivityError, match="ran away") as info:
        sp.Simulator(model).run(20 * ms, images[0]) if stepwise else model.record(images[0][None])
    error, counts = info.value, info.value.recording.counts("layer1").ravel()
    assert (error.group, error.neuron, error.variable) == ("layer1", counts.argmax(), None)
    assert f"neuron {counts.argmax()} to {50 * counts.max()} Hz" in str(error)
    assert error.time / ms == pytest.approx(20)


def test_a_time_constant_too_short_for_euler_gets_a_better_method_or_is_named():
    def simulator(**method):
        neuron = sp.Neuron("dv/dt = (0.5 - v) / tau : 1", parameters={"tau": 10 * ms}, **method)
        return sp.Simulator(sp.Circuit(sp.Population("g", 3, neuron=neuron), backend="numpy"))

    tau = [10, 0.01, 5] * ms
    free = simulator()
    free["g.tau"] = tau
    free.run(1 * ms)
    np.testing.assert_allclose(free["g.v"], 0.5 * -np.expm1(-1 * ms / tau))
    chosen = simulator(method="euler")
    with pytest.raises(sp.InputError, match="at index 1:"):
        chosen["g.tau"] = tau
    chosen["g.tau"] = [10, 2, 5] * ms
    with pytest.raises(sp.InputError, match=r"0\.01 ms in neuron 1;"):
        chosen["g.tau"] = tau


def test_progress_goes_to_a_log_as_whole_lines(capsys, monkeypatch):
    def logged(shown):
        with pacing.progress_bar("learning", 8, shown) as bar:
            bar.update(4)
        return capsys.readouterr().err

    assert logged(True) == ""  # Short work writes nothing.
    monkeypatch.setattr(pacing, "_LOG_SECONDS", 0)
    assert logged(False) == ""
    log = logged(True)
    assert "\r" not in log
    assert log.splitlines()[-1].startswith("learning: 4 of 8 samples [")


def test_the_progress_of_resumed_features_starts_where_they_stopped(tmp_path, capsys, monkeypatch):
    def encode(rows, stop=2500):
        if rows.start >= stop:
            raise KeyboardInterrupt
        return np.arange(2500.0)[rows, None]

    with pytest.raises(KeyboardInterrupt):
        Checkpoints(tmp_path).features("codes", lambda rows: encode(rows, 2000), 2500)
    monkeypatch.setattr(pacing, "_LOG_SECONDS", 0)
    codes = Checkpoints(tmp_path, say=print).features("codes", encode, 2500)
    assert codes.ravel().tolist() == list(range(2500))
    counts = [int(line.split()[1]) for line in capsys.readouterr().err.splitlines()]
    assert (counts[0], counts[-1]) == (2000, 2500)


@BACKENDS
def test_the_history_has_each_links_error(backend, images, tmp_path):
    model = small([8, 5], backend=backend)
    errors = model.copy().record(images[:3], "level2.err", learning=True)["level2.err"]
    model.learn(images[:3])
    # A step adds the error that the step before it has left.
    means = errors.reshape(3, 80, 8)[:, :-1].sum(axis=1) / 80
    assert means.any()
    np.testing.assert_allclose(model.history["level2_error"], np.mean(means**2, axis=1))
    np.testing.assert_allclose(model.history["level1_error"], model.history["error"])
    model.save(tmp_path / "model.npz")
    assert sp.load(tmp_path / "model.npz").history.equals(model.history)
