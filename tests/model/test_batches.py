"""A batch has one meaning, whatever the back end, the threads, and the cuts in the stream."""

import copy
import warnings

import numpy as np
import pytest
import reference_parts as truth
from brian2 import ms
from helpers import assert_same_state, learning_scalars, on, rasters, small
from reference import Constants, Neurons

import spncn_brian as sp
from spncn_brian.backends.fast import engine
from spncn_brian.backends.fast.strategy import choose_strategy

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")

PAIRS = sp.Rule(
    model="w : 1\ndx/dt = -x / (20*ms) : 1 (event-driven)",
    on_pre="x += 0.01; w = clip(w - 0.002 * z_post, -top, top)",
    on_post="w = clip(w + x, -top, top)",
    feedback_model="dE/dt = (0.1 * z_pre - E) / (200*ms) : 1",
    parameters={"top": 0.3},
    bound=None,
)
TANH = sp.Rule("W += 0.01 * tanh(err_post)", feedback_on_post="E += 0.01 * tanh(err_pre)")
PRECISE = sp.Prediction(
    "dmu/dt = -mu / tau_trace : 1\ndscale/dt = (1 + abs(err) - scale) / (50*ms) : 1",
    error="(z - mu) / scale",
    initial={"scale": 1},
    learned=["scale"],
)
CASES = {
    "two layers": {"hidden": [20, 9], "rule": sp.STLRA(0.01, alpha_halving=5), "top_down": 0.2},
    "stdp and signs": {"rule": sp.STLRA(0.01, stdp=0.3, dale=True)},
    "own rule": {"rule": TANH},
    "own variables": {"rule": PAIRS},
    "silence": {"rule": TANH, "between": "silence", "interval": "2 ms"},
    "learned precision": {"rule": sp.STLRA(0.01), "prediction": PRECISE},
    "spiking errors": {"rule": sp.STLRA(0.01, 0.5), "errors": "spiking"},
    "paper": {"hidden": [9, 5], "prediction": ["spiking", "instant"], "input_scale": 40.0},
}


def cases(names, quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in names]


@pytest.fixture
def stream():
    return np.random.default_rng(1).random((41, 12))


@pytest.mark.parametrize(
    ("backend", "variant"),
    [
        *(on(name, variant) for name in ("fast", "numpy") for variant in ("plain", "mixed")),
        on("cpp_standalone", "mixed"),
        on("genn", "plain"),
    ],
)
def test_a_batch_is_the_plain_numpy_one(backend, variant, stream):
    options = {"stdp": 0.3, "dale": True} if variant == "mixed" else {}
    moving = sp.Homeostasis("v_thr", 0.002)
    model = small(rule=sp.STLRA(0.01, **options), homeostasis=moving, batch=3, backend=backend)
    link = truth.Batched("layer1", "input", model.W[0], model.E[0], **options)
    neurons, excess = Neurons(8, Constants()), 0
    network, seen = truth.Circuit({"layer1": neurons}, [link]), rasters(model, stream[:7])
    for sample in range(7):
        steps = slice(80 * sample, 80 * sample + 80)
        spikes = network.present({"input": seen["input"][steps]})["layer1"]
        np.testing.assert_array_equal(seen["layer1"][steps], spikes)
        excess += spikes.sum(axis=0) - spikes.sum(axis=0).mean()
        if sample in (2, 5, 6):  # The last is only seen as if its batch had ended.
            link.apply()
            neurons.v_thr, excess = neurons.v_thr + 0.002 * excess, 0
    assert seen["layer1"].sum() > 50
    for name, expected in {"W1": link.W, "E1": link.E, "layer1.v_thr": neurons.v_thr}.items():
        np.testing.assert_allclose(model[name], expected, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("case", cases(CASES, quick=["own variables", "silence"]))
def test_fast_equals_numpy(case, stream):
    fast, stock = (small(**CASES[case], batch=3, backend=name) for name in ("fast", "numpy"))
    start = fast.W[0]
    for model in (fast, stock):
        model.learn(stream[:5])
    assert_same_state(fast, stock, 1e-9)
    assert np.abs(fast.W[0] - start).max() > 0.001


@pytest.mark.parametrize("case", cases(list(CASES)[:4], quick=["stdp and signs"]))
def test_threads_cuts_reads_and_files_change_no_bit(case, stream, tmp_path, monkeypatch):
    def learned(threads, cuts):
        monkeypatch.setattr(engine, "usable_cores", lambda: threads)
        model = small(**CASES[case], batch=16, dtype="float32")
        for part in np.split(stream, cuts):
            model.learn(part)
            if cuts:
                model.encode(stream[:2]), model.W, model.save(tmp_path / "m.npz")
                model = sp.load(tmp_path / "m.npz") if len(part) % 2 else copy.copy(model)
        return model

    alone = learned(1, [])
    for threads, cuts in ((2, []), (7, []), (3, [1, 4, 16, 21, 33])):
        assert_same_state(learned(threads, cuts), alone)


@pytest.mark.parametrize("between", ["reset", "silence"])
def test_any_rule_gets_the_shortcut_and_no_note(between, stream):
    model = small(rule=TANH, batch=4, between=between)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sp.SpncnWarning)
        model.learn(stream[:2])
    assert not choose_strategy(
        model._simulation.plan, learning_scalars(model), learning=True
    ).multiplied
    assert model._simulation.plan.has_independent_samples(learning=True) == (between == "reset")


def test_pending_changes_are_seen_as_if_the_batch_had_ended(stream):
    open_batch, ended = (small(rule=sp.STLRA(0.01), batch=n) for n in (128, 10))
    for model in (open_batch, ended):
        model.learn(stream[:10])
    np.testing.assert_array_equal(open_batch.W[0], ended.W[0])
    np.testing.assert_array_equal(open_batch.encode(stream)[0], ended.encode(stream)[0])
    assert np.abs(ended.W[0] - small().W[0]).max() > 0.05
    open_batch["W1", 0] = 0.25
    assert (open_batch["W1", 0] == 0.25).all()
    np.testing.assert_array_equal(open_batch.W[0][1:], ended.W[0][1:])


def test_leaving_batches_keeps_what_is_pending(stream):
    model = small(rule=sp.STLRA(0.01), batch=128)
    model.learn(stream[:5])
    before = model.W[0], model["layer1.v_thr"]
    model.set(batch=None)
    np.testing.assert_array_equal(model.W[0], before[0])
    np.testing.assert_array_equal(model["layer1.v_thr"], before[1])


def test_a_rules_clip_holds_for_the_sum(stream):
    model = small(rule=PAIRS, batch=20)
    model.learn(stream[:20])
    assert np.abs(model.W[0]).max() == 0.3


def test_a_hook_learns_in_batches_too(stream):
    rules = (sp.STLRA(0.01), "fast"), (sp.STLRA(0.01, hook=True), "numpy")
    coded, hooked = (small(rule=rule, batch=2, backend=backend) for rule, backend in rules)
    for model in (coded, hooked):
        model.learn(stream[:3])
    assert_same_state(coded, hooked, 1e-9)


def test_a_built_network_ends_its_own_batches(stream):
    model = small(rule=sp.STLRA(0.01, dale=True), batch=2)
    net = model.build(stream[:5])
    net.run(90 * ms)
    model.learn(stream[:4])
    np.testing.assert_allclose(net["W1"].W[:], model.W[0].T.ravel(), atol=1e-9)
    np.testing.assert_allclose(net["layer1"].v_thr[:], model["layer1.v_thr"], atol=1e-9)


def test_a_runaway_names_the_batch_and_counts_no_later_sample(monkeypatch):
    samples, models = np.vstack([np.zeros((9, 12)), np.ones((20, 12))]), []
    for threads in (1, 5):
        monkeypatch.setattr(engine, "usable_cores", lambda threads=threads: threads)
        models.append(small(batch=64, rate_limit="20 Hz"))
        with pytest.raises(sp.ActivityError, match=r"at sample 9 .* or batch"):
            models[-1].learn(samples)
    assert models[0].samples_learned == 10
    assert_same_state(*models)


def test_the_baselines_learn_in_batches(stream):
    settings = {"stimulus": "20 ms", "max_rate": "400 Hz", "input_scale": 40.0, "batch": 2}
    settings |= {"rate_limit": "1000 Hz", "dtype": "float64"}
    fast, stock = (
        sp.experiments.FeedforwardSNN(12, [6], 2, backend=name, **settings)
        for name in ("fast", "numpy")
    )
    for model in (fast, stock):
        model.learn(stream[:3], [0, 1, 0])
    assert_same_state(fast, stock, 1e-9)
    assert fast.W[1].any()


def test_a_large_batch_approaches_a_target_rate_without_overshoot():
    model = small([20], batch=128, rule=sp.STLRA(0), homeostasis=False)
    samples = np.random.default_rng(0).random((128, 12))
    wanted = model.rates(samples)["layer1"] * 0.6
    model.set(target_rate=f"{wanted} Hz")
    found = []
    for _ in range(12):
        model.learn(samples)
        found.append(model.rates(samples)["layer1"] / wanted)
    assert min(found) > 0.9
    assert found[-1] < 1.1


@pytest.mark.parametrize("batch", [0, -1, 2.5, "many", True])
def test_a_batch_is_a_number_of_samples(batch):
    with pytest.raises(sp.InputError, match="batch"):
        small(batch=batch)
