import functools
import itertools
import pickle

import numpy as np
import pytest
from brian2 import Hz, ms
from circuits import TIMING, layer, source
from helpers import assert_same_state, on, small
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp

pytestmark = pytest.mark.filterwarnings("ignore:In .* the rule is not linear")
X = np.random.default_rng(0).random((4, 12))
PAPER = {
    "prediction": ["spiking", "instant"],
    "input_trace": True,
    "trace": "set",
    "neuron": sp.LIF(spike_width="1 ms"),
    "rule": sp.STLRA(0.01, bound_every="update"),
}


def delayed(**settings):
    return sp.Circuit(
        source("input", 12),
        layer("cortex", 8),
        sp.Link("cortex", predicts="input"),
        sp.Link("cortex", predicts="cortex", delay=["2 ms", "7 ms"]),
        **{**TIMING, "between": "silence", **settings},
    )


MODELS = {
    "two layers": lambda **more: small([8, 5], **{"dtype": "float32", **more}),
    "paper": lambda **more: small([8, 5], **{**PAPER, "dtype": "float32", **more}),
    "delays": delayed,
    "batch": lambda **more: small(batch=3, between="silence", interval="5 ms", **more),
    "sheet": lambda **more: small([3], inputs=(3, 4), fields=2, winners=1, **more),
}


def all_spikes(recording):
    spikes = ((name, *recording.spikes(name)) for name in recording.populations)
    return {
        name: sorted(zip(np.rint(t / (0.25 * ms)).tolist(), n.tolist(), strict=True))
        for name, n, t in spikes
    }


def hidden_spikes(recording):
    return sum(len(found) for name, found in all_spikes(recording).items() if name != "input")


@functools.cache
def one_long_call(kind, learning):
    """A new model, and a copy of it with its simulator and spike counts after 40 ms."""
    new = MODELS[kind]()
    whole = new.copy()
    simulator = sp.Simulator(whole, learning=learning, record="v")
    return new, whole, simulator, simulator.run(40 * ms, X[0])


@pytest.mark.parametrize("learning", [False, True])
@pytest.mark.parametrize("kind", MODELS)
@given(cuts=st.sets(st.integers(1, 159), min_size=1, max_size=6))
def test_many_short_calls_equal_one_long_one(kind, learning, cuts):
    new, whole, at_once, counts = one_long_call(kind, learning)
    cut = new.copy()
    in_pieces = sp.Simulator(cut, learning=learning, record="v")
    edges = itertools.pairwise([0, *sorted(cuts), 160])
    pieces = [in_pieces.run((stop - start) * 0.25 * ms, X[0]) for start, stop in edges]
    for name, total in counts.items():
        np.testing.assert_array_equal(sum(piece[name] for piece in pieces), total)
        assert total.sum() == len(at_once.recording.spikes(name)[0])
    assert all_spikes(at_once.recording) == all_spikes(in_pieces.recording)
    assert hidden_spikes(at_once.recording) > 5
    for name in at_once.recording.variables:
        np.testing.assert_array_equal(at_once.recording[name], in_pieces.recording[name])
    assert_same_state(whole, cut)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("keep", ["file", "copy", "pickle"])
def test_a_trial_goes_on_exactly_after_it_was_saved_or_copied(kind, keep, tmp_path):
    whole, cut = MODELS[kind](), MODELS[kind]()
    unbroken, first = sp.Simulator(whole, learning=True), sp.Simulator(cut, learning=True)
    unbroken.run(13.25 * ms, X[0]), first.run(13.25 * ms, X[0])
    cut.save(tmp_path / "model.npz")
    kept = {
        "file": lambda: sp.load(tmp_path / "model.npz"),
        "copy": cut.copy,
        "pickle": lambda: pickle.loads(pickle.dumps(cut)),
    }[keep]()
    second = sp.Simulator(kept, learning=True)
    np.testing.assert_equal(second.run(30 * ms, X[1]), unbroken.run(30 * ms, X[1]))
    second.end_trial(), unbroken.end_trial()
    assert_same_state(whole, kept)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_a_trial_of_the_length_of_the_stimulus_is_a_sample(kind):
    learned, simulated = (MODELS[kind](dtype="float64") for _ in range(2))
    for learning in (True, False):
        expected = learned.record(X, learning=learning)
        simulator = sp.Simulator(simulated, learning=learning)
        for sample in X:
            simulator.run(5 * ms, sample), simulator.run(15 * ms, sample)
            simulator.end_trial()
        assert all_spikes(simulator.recording) == all_spikes(expected)
        assert_same_state(learned, simulated, 1e-12)
    np.testing.assert_allclose(simulated.history, learned.history)


def closed_loop(model):
    simulator, sample, seen = sp.Simulator(model, learning=True), X[0], []
    for call in range(6):
        counts = simulator.run(4 * ms, None if call == 3 else sample)["cortex"]
        sample = np.roll(sample, counts.sum())
        simulator["cortex.R"] = 0.3 + 0.01 * counts.sum()
        simulator["cortex.v", call] = 0.39
        seen.append(counts)
        if call == 4:
            simulator.end_trial()
    return np.array(seen), simulator.recording


@pytest.mark.parametrize("backend", [on("numpy"), on("cpp_standalone")])
def test_other_back_ends_close_a_loop_with_the_same_spikes(backend):
    fast, other = delayed(), delayed(backend=backend)
    (counts, recording), (others, other_recording) = closed_loop(fast), closed_loop(other)
    assert counts.sum() > 10
    np.testing.assert_array_equal(counts, others)
    assert all_spikes(recording) == all_spikes(other_recording)
    for matrix, same in zip(fast.W, other.W, strict=True):
        np.testing.assert_allclose(matrix, same, atol=1e-9)


def test_an_assigned_value_acts_from_the_next_step():
    simulator = sp.Simulator(small(homeostasis=False), record="layer1.v")
    simulator["layer1.R"] = 0
    simulator["layer1.v"] = 0.2
    simulator.run(2 * ms, X[0])
    simulator["layer1.tau_m"] = 5 * ms
    simulator.run(1 * ms, X[0])
    decays = np.repeat([1 - 0.25 / 10, 1 - 0.25 / 5], [8, 4])
    np.testing.assert_allclose(simulator.recording["layer1.v"][:, 0], 0.2 * np.cumprod(decays))
    assert simulator.t == 3 * ms


def test_a_rate_of_zero_stops_learning_between_two_calls():
    model = small()
    simulator, start = sp.Simulator(model, learning=True), model["W1"]
    simulator.run(10 * ms, X[0])
    learned = model["W1"]
    simulator["level1.alpha"] = 0
    assert simulator.run(10 * ms, X[0])["layer1"].any()
    assert (learned != start).any()
    np.testing.assert_array_equal(model["W1"], learned)


def test_with_learning_off_the_model_does_not_change():
    model, untouched = delayed(), delayed()
    simulator = sp.Simulator(model)
    simulator["cortex.R"] = 1
    simulator.run(30 * ms, X[0]), simulator.end_trial()
    assert_same_state(model, untouched)
    assert model["cortex.R"] == untouched["cortex.R"]


def test_recorded_spikes_are_timed_from_the_start_of_their_call():
    simulator = sp.Simulator(small())
    for _ in range(2):
        simulator.run(5 * ms, sp.Spikes([3, 7], [1, 4] * ms))
    assert all_spikes(simulator.recording)["input"] == [(4, 3), (16, 7), (24, 3), (36, 7)]


def test_the_input_fires_at_its_rate_however_long_the_trial():
    counts = sp.Simulator(small(max_rate=100 * Hz)).run(5000 * ms, np.ones(12))["input"]
    assert counts.mean() == pytest.approx(500, abs=4 * np.sqrt(500 / 12))


def test_a_trial_that_never_ends_gets_one_note():
    simulator = sp.Simulator(small(), learning=True)
    with pytest.warns(sp.SpncnWarning, match="end_trial") as notes:
        for _ in range(25):
            simulator.run(20 * ms, X[0])
    assert sum(note.category is sp.SpncnWarning for note in notes) == 1


def test_learn_waits_for_the_end_of_an_open_trial():
    model = small()
    simulator = sp.Simulator(model, learning=True)
    simulator.run(5 * ms, X[0])
    assert model.encode(X)[0].any()
    with pytest.raises(sp.InputError, match="end_trial"):
        model.learn(X)
    simulator.end_trial(), model.learn(X)
    assert model.samples_learned == 5


@pytest.mark.parametrize(
    ("duration", "inputs", "message"),
    [
        (0.1 * ms, X[0], "steps"),
        (5, X[0], "unit"),
        (-5 * ms, X[0], "duration"),
        (5 * ms, X, "one for each call"),
        (5 * ms, {"inptu": X[0]}, "did you mean"),
        (5 * ms, X[0] * np.nan, "nan|NaN|finite"),
    ],
)
def test_a_refused_call_takes_no_time(duration, inputs, message):
    simulator = sp.Simulator(small(), learning=True)
    with pytest.raises(sp.InputError, match=message):
        simulator.run(duration, inputs)
    assert simulator.t == 0 * ms


def test_pieces_of_a_stream_say_that_the_state_is_not_carried_on():
    with pytest.warns(sp.SpncnWarning, match="state .* not carried"):
        small(between="silence").features(X[1:], start=1)
