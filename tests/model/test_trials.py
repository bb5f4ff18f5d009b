"""Trials, against plain samples, a simulator that is steered by hand, and Brian2's own devices."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms, pA
from circuits import TIMING, layer, source
from helpers import assert_same_state, on, small
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian.simulation.trial_stream import LOOK_AHEAD

pytestmark = pytest.mark.filterwarnings("ignore:In .* the rule is not linear")
X = np.random.default_rng(0).random((8, 12))
CELL = sp.Neuron(
    "dv/dt = (R * I - v) / (5*ms) : 1",
    "v > 1",
    "v = 0",
    parameters={"I": 120 * pA, "R": 0.01 / pA},
)


def with_interneurons(**settings):
    return sp.Circuit(
        source("input", 12),
        layer("layer1", 8),
        sp.Link("layer1", predicts="input"),
        sp.Population("pv", 4, neuron=CELL),
        sp.Projection("pv", to="layer1", name="inhibition", model="w : 1", on_pre="v_post -= w",
                      initial={"w": 0.05}, delay=1 * ms),
        **{**TIMING, **settings},
    )  # fmt: skip


MODELS = {
    "two layers": lambda **more: small([8, 5], **more),
    "target rates": lambda **more: small(
        target_rate="60 Hz", between="silence", interval="5 ms", **more
    ),
    "batch": lambda **more: small(batch=3, **more),
    "sheet": lambda **more: small([3], inputs=(3, 4), fields=2, winners=1, **more),
    "interneurons": with_interneurons,
}


def spikes_of(recording):
    found = ((name, *recording.spikes(name)) for name in recording.populations)
    return {name: sorted(zip(np.rint(t / (0.25 * ms)), n, strict=True)) for name, n, t in found}


def films(lengths):
    return [sp.Trial(sp.Frames(np.roll(X, n, 0)[:n], every=5 * ms)) for n in lengths]


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_a_trial_of_a_still_sample_is_that_sample(kind):
    plain, in_trials, trials = MODELS[kind](), MODELS[kind](), [sp.Trial(x) for x in X]
    plain.learn(X)
    in_trials.learn(trials)
    assert_same_state(plain, in_trials)
    np.testing.assert_allclose(plain.history, in_trials.history)
    assert plain.features(X).sum() > 0
    np.testing.assert_equal(plain.encode(X), in_trials.encode(trials))
    np.testing.assert_array_equal(plain.reconstruct(X), in_trials.reconstruct(trials))
    assert_same_state(plain.control(X), in_trials.control(trials))


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
@given(lengths=st.lists(st.integers(1, 8), min_size=1, max_size=5), as_list=st.booleans())
def test_frames_are_what_a_simulator_is_shown_in_turn(kind, lengths, as_list):
    model, by_hand, trials = MODELS[kind](), MODELS[kind](), films(lengths)
    simulator = sp.Simulator(by_hand, learning=True, record="layer1.v")
    for trial in trials:
        for frame in trial.inputs.values:
            simulator.run(5 * ms, frame)
        simulator.end_trial()
    recording = model.record(trials if as_list else iter(trials), "layer1.v", learning=True)
    assert spikes_of(recording) == spikes_of(simulator.recording)
    assert recording.trials.equals(simulator.recording.trials)
    np.testing.assert_allclose(recording["v"], simulator.recording["v"], atol=1e-9)
    assert_same_state(model, by_hand, 1e-9)


@pytest.mark.parametrize(
    ("name", "value", "units"),
    [
        ("pv.I", 0 * pA, None),
        ("pv.I", [0, 300] * pA, [3, 1]),
        ("layer1.R", 0, [0, 1, 2]),
        ("layer1.input_scale", 1.5, None),
        ("inhibition.w", 0.4, None),
        ("W1.alpha", 0.05, None),
    ],
)
def test_a_change_is_an_assignment_that_is_undone(name, value, units):
    name = name.replace("W1", "layer1_input") if name.startswith("W1") else name
    model, by_hand = with_interneurons(), with_interneurons()
    name = (
        next(text for text in model.variables if text.endswith("alpha"))
        if "alpha" in name
        else name
    )
    before, key = model[name], name if units is None else (name, units)
    simulator = sp.Simulator(by_hand, learning=True)
    for stop in (30, 40):
        simulator.run(10 * ms, X[0])
        simulator[key] = value
        simulator.run((stop - 10) * ms, X[0])
        simulator[name] = before
        if stop < 40:
            simulator.run(10 * ms, X[0])
        simulator.end_trial()
    changes = [sp.Change(name, value, 10 * ms, stop, units=units) for stop in (30 * ms, None)]
    found = spikes_of(
        model.record([sp.Trial(X[0], 40 * ms, changes=c) for c in changes], learning=True)
    )
    assert found == spikes_of(simulator.recording)
    assert found != spikes_of(
        with_interneurons().record([sp.Trial(X[0], 40 * ms)] * 2, learning=True)
    )
    assert np.all(model[name] == before)
    np.testing.assert_allclose(model.W[0], by_hand.W[0], atol=1e-9)


def test_a_changed_parameter_is_recorded_as_it_was():
    trial = sp.Trial(X[0], changes=sp.Change("pv.I", 0 * pA, 5 * ms, 15 * ms))
    recording = with_interneurons().record([trial, sp.Trial(X[0])], "pv.I", every=5 * ms)
    np.testing.assert_allclose(recording["pv.I"][:, 0] / pA, [120, 0, 0, 120, 120, 120, 120, 120])


def test_a_circuit_with_no_input_runs_trials():
    model = sp.Circuit(sp.Population("pv", 2, neuron=CELL), dt=0.01 * ms)
    trial = sp.Trial(duration=60 * ms, changes=sp.Change("pv.I", 0 * pA, stop=30 * ms, units=[1]))
    neurons, times = model.record(trial).spikes("pv")
    period = 5 * np.log(1.2 / 0.2)
    np.testing.assert_allclose(times[neurons == 0] / ms, period * np.arange(1, 7), rtol=0.005)
    np.testing.assert_allclose(times[neurons == 1] / ms, 30 + period * np.arange(1, 4), rtol=0.005)


@pytest.mark.parametrize("backend", [on("numpy"), on("cpp_standalone"), on("cython"), on("genn")])
def test_every_back_end_runs_trials(backend):
    def run(backend):
        model = small(backend=backend)
        hole = np.ma.masked_array(X[:2], X[:2] > 0.7)
        trials = [
            *films([3, 1]),
            sp.Trial(sp.Frames(hole, 5 * ms), 15 * ms),
            sp.Trial(X[1], 30 * ms, changes=sp.Change("layer1.input_scale", 12, 5 * ms, 20 * ms)),
        ]
        return spikes_of(model.record(trials, learning=True)), model.W[0]

    (expected, weights), (found, learned) = run("fast"), run(backend)
    assert found == expected and len(found["layer1"]) > 10
    np.testing.assert_allclose(learned, weights, atol=1e-9)


def test_trials_of_other_lengths_compile_nothing(monkeypatch):
    from spncn_brian.engine import compiler

    model = small()
    model.learn(films([2]))
    monkeypatch.setattr(compiler, "find_compiler", lambda: pytest.fail("It compiles."))
    model.learn(films([7, 1, 4]))
    assert model.samples_learned == 4


def test_a_batch_of_trials_is_the_same_on_one_core_and_on_all(monkeypatch):
    def learned(threads):
        monkeypatch.setenv("SPNCN_THREADS", threads)
        model = small([40], batch=4)
        model.learn(films([7, 1, 4, 2, 8, 3, 5, 5]))
        return model.W[0], model.encode(films([3, 8, 1, 6]))[0]

    for on_one, on_all in zip(learned("1"), learned("3"), strict=True):
        np.testing.assert_allclose(on_one, on_all, atol=1e-12)


def test_a_code_is_a_rate_over_the_trials_own_length():
    model, trials = small(), films([2, 8])
    neurons, times = model.record(trials).spikes()
    counts = [np.bincount(neurons[(times >= 10 * ms) == late], minlength=8) for late in (0, 1)]
    np.testing.assert_allclose(model.encode(trials)[0], counts / np.array([[40], [160]]))


def test_recorded_spikes_last_as_long_as_they_are():
    spikes = sp.Spikes([0, 3], [2, 31] * ms)
    recording = small().record([sp.Trial(spikes), sp.Trial(spikes, 50 * ms)])
    np.testing.assert_allclose(recording.trials["stop"], [0.03125, 0.08125])
    np.testing.assert_allclose(recording.spikes("input")[1] / ms, [2, 31, 33.25, 62.25])


@pytest.mark.filterwarnings("ignore:Layer 1 has been silent")
def test_a_generator_is_read_no_further_ahead_than_the_manual_says():
    model, ahead = small(), []

    def trials():
        for number in range(300):
            ahead.append(number - model.samples_learned)
            yield sp.Trial(X[0], 1 * ms)

    model.learn(trials())
    assert model.samples_learned == 300 and max(ahead) < LOOK_AHEAD == 64


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        ({"inputs": sp.Frames(X, 0.3 * ms)}, "whole number of"),
        ({"inputs": sp.Frames(X.T, 5 * ms)}, r"has the shape \(8,\), and the input has \(12,\)"),
        ({"inputs": sp.Frames(X, 5 * ms), "duration": 20 * ms}, "goes on for 40 ms"),
        ({"inputs": {"imput": X[0]}}, "no input 'imput'"),
        ({"changes": sp.Change("layer1.R", 0, 20 * ms)}, "lies outside its trial of 20 ms"),
        ({"changes": sp.Change("layer1.R", 0, stop=21 * ms)}, "lies outside"),
        ({"changes": sp.Change("layer1.Q", 0)}, "layer1.Q"),
        ({"changes": sp.Change("layer1.R", 1 * ms)}, "unit"),
        ({"changes": sp.Change("layer1.R", 0, units=[8])}, "from 0 to 7"),
        ({"changes": sp.Change("layer1.tau_m", -1 * ms)}, "tau_m"),
        ({"changes": sp.Change("W1", 0)}, "cannot change"),
        ({"changes": [sp.Change("layer1.R", 0), sp.Change("layer1.R", 1, 5 * ms)]}, "overlap"),
    ],
)
def test_a_faulty_trial_is_refused_before_anything_is_learned(faulty, message):
    model = small()
    with pytest.raises(sp.InputError, match=message):
        model.learn([*[sp.Trial(X[0])] * 100, sp.Trial(**{"inputs": X[0]} | faulty)])
    assert model.samples_learned == 0
    np.testing.assert_array_equal(model.W[0], small().W[0])


def test_a_trial_keeps_its_own_copy_of_a_buffer():
    buffer = X[:2].copy()
    trials = [sp.Trial(buffer[0]), sp.Trial(sp.Frames(buffer, 5 * ms))]
    before = small().encode(trials)[0]
    buffer[:] = 0
    assert before.any() and (small().encode(trials)[0] == before).all()


def test_the_columns_of_a_data_frame_are_matched_by_name():
    model, table = small(), pd.DataFrame(X, columns=list("abcdefghijkl"))

    def trials(rows):
        return [sp.Trial(sp.Frames(rows, 5 * ms)), sp.Trial(rows.iloc[0]), sp.Trial(rows[:1])]

    model.learn(trials(table))
    expected = model.encode(trials(table))[0]
    np.testing.assert_array_equal(model.encode(trials(table.iloc[:, ::-1]))[0], expected)
    assert expected.any()


def test_frames_and_trials_in_the_wrong_place_say_where_they_belong():
    frames = sp.Frames(X, 5 * ms)
    for misplaced in (frames, [frames]):
        with pytest.raises(sp.InputError, match="belong to a trial"):
            small().learn(misplaced)
    with pytest.raises(sp.InputError, match="give a Trial to record"):
        sp.Simulator(small()).run(40 * ms, sp.Trial(frames))
    with pytest.raises(sp.InputError, match="condition is nan"):
        sp.Trial(frames, condition=np.nan)
