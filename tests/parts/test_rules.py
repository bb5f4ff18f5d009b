import numpy as np
import pytest
from brian2 import SpikeMonitor, ms
from helpers import assert_same_state, small

import spncn_brian as sp


def learned(images, **settings):
    model = small(**settings)
    model.learn(images)
    return model


@pytest.mark.filterwarnings("ignore:.*full product")
@pytest.mark.filterwarnings("ignore:The setting A_.* has no effect")
def test_lambda_zero_is_plain_st_lra(images):
    plain = learned(images, rule=sp.STLRA(0.01))
    assert_same_state(plain, learned(images, rule=sp.STLRA(0.01, stdp=0, A_plus=5)))
    # The mixed rule's own code, and the full product, tend to the same.
    assert_same_state(plain, learned(images, rule=sp.STLRA(0.01, stdp=1e-13)), 1e-9)


@pytest.mark.filterwarnings("ignore:.*full product")
def test_lambda_one_has_the_exponential_window():
    """One upper neuron fires at 40 ms, and each input once, at its own lag."""
    clock = sp.Neuron("dv/dt = 0 * j / ms : 1", "abs(t - 40*ms) < dt / 2")
    lags = np.array([-30, -15, -5, 5, 15, 30])
    rule = sp.STLRA(0.01, stdp=1, A_plus=1, A_minus=0.5, bound=None)
    model = small([1], 6, neuron=clock, rule=rule, stimulus="80 ms")
    model.set_weights(1, np.zeros((6, 1)))
    model.learn(sp.Spikes(np.arange(6), (40 + lags) * ms))
    window = 0.01 * np.where(lags > 0, 1, -0.5) * np.exp(-np.abs(lags) / 30)
    np.testing.assert_allclose(model.W[0][:, 0], window, rtol=0.01)


@pytest.mark.filterwarnings("ignore:.*full product")
def test_soft_bounds_limit_pure_stdp(images):
    rule = sp.STLRA(0.02, stdp=1, A_minus=0.2, w_max=0.9, bound=None)
    W = learned(np.tile(images, (5, 1)), rule=rule).W[0]
    assert 0.5 < W.max() <= 0.9


@pytest.mark.filterwarnings("ignore:.*full product")
def test_dale_keeps_every_sign_and_a_fifth_inhibitory(images):
    settings = {"hidden": [20], "rule": sp.STLRA(0.05, dale=True)}
    before, after = small(**settings), learned(images, **settings)
    signs = np.sign(before.W[0])
    assert (signs == signs[0]).all()
    assert (signs[0] < 0).sum() == 4
    np.testing.assert_array_equal(np.sign(after.W[0]), signs)
    np.testing.assert_array_equal(np.sign(after.E[0]), signs.T)
    assert (np.abs(after.W[0]) < 1e-9).any(), "no weight was pushed towards the other sign"


def test_split_errors_are_never_negative_and_change_nothing(images):
    split = learned(images, split_errors=True)
    np.testing.assert_allclose(split.W[0], learned(images).W[0], atol=1e-12)
    seen = split.record(images[:1], ["err_plus", "err_minus", "err"])
    assert seen["err_plus"].min() == seen["err_minus"].min() == 0
    assert seen["err_minus"].max() > 0
    np.testing.assert_array_equal(seen["err_plus"] - seen["err_minus"], seen["err"])


def signed(level):
    level.W[:, level.spikes] += 0.002 * np.sign(level.err)[:, None]
    level.E[:, level.lower_spikes] += 0.001 * level.z[:, None]


@pytest.mark.filterwarnings("ignore:.*full product")
def test_synaptic_code_and_a_hook_agree_on_every_path(images):
    rule = sp.Rule(
        "W += eta * sign(err_post)",
        feedback_on_pre="E += eta / 2 * z_post",
        parameters={"eta": 0.002},
    )
    hooked = learned(images, rule=sp.Hook(signed), backend="numpy")
    assert np.abs(hooked.W[0] - small().W[0]).max() > 0.01
    assert_same_state(hooked, learned(images, rule=rule, backend="numpy"), 1e-12)
    assert_same_state(hooked, learned(images, rule=rule), 1e-12)


@pytest.mark.filterwarnings("ignore:.*full product")
def test_stdp_with_fixed_signs_is_the_same_on_fast_and_numpy(images):
    settings = {"hidden": [9, 6], "rule": sp.STLRA(0.01, stdp=0.4, dale=True), "split_errors": True}
    assert_same_state(
        learned(images, **settings), learned(images, backend="numpy", **settings), 1e-9
    )


@pytest.mark.parametrize("backend", ["cpp_standalone", "genn", "cuda"])
def test_a_hook_is_refused_with_the_back_ends_that_can_run_it(backend):
    with pytest.raises(sp.InputError, match="'numpy' or 'cython'"):
        small(rule=sp.Hook(signed), backend=backend)


def test_a_saved_hook_must_be_given_again(images, tmp_path):
    small(rule=sp.Hook(signed), backend="numpy").save(tmp_path / "m.npz")
    with pytest.raises(sp.InputError, match="give it again"):
        sp.load(tmp_path / "m.npz").learn(images)
    again = sp.load(tmp_path / "m.npz", rule=sp.Hook(signed))
    again.learn(images[:1])
    assert_same_state(again, learned(images[:1], rule=sp.Hook(signed), backend="numpy"))


@pytest.mark.filterwarnings("ignore:The rule never changes W")
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("W += oops", "'oops'"),
        ("z_post = 0", "may change only W"),
        ("W += dt", "units do not match"),
    ],
)
def test_a_faulty_rule_is_refused(code, message):
    with pytest.raises(sp.InputError, match=message):
        small(rule=sp.Rule(code))


def test_the_learning_rate_falls_in_steps():
    rule = sp.STLRA(0.01, alpha_halving=200)
    assert [rule.alpha / rule._slowdown(n) for n in (0, 99, 200)] == [0.01, 0.01, 0.005]
    samples = np.random.default_rng(0).random((230, 12))
    falling, by_hand = learned(samples, rule=rule), small(rule=sp.STLRA(0.01))
    for first, alpha in ((0, 0.01), (100, 0.01 / 1.5), (200, 0.005)):
        by_hand.set(rule=sp.STLRA(alpha))
        by_hand.learn(samples[first : first + 100])
    assert_same_state(falling, by_hand)


def test_a_built_network_takes_monitors_and_learns_like_the_model(images):
    model = small()
    net = model.build(images[:2])
    monitor = SpikeMonitor(net["layer1"])
    net.add(monitor)
    net.run(40 * ms + model.dt)  # A sample is closed as the next one begins.
    assert model.samples_learned == 0
    model.learn(images[:2])
    np.testing.assert_allclose(net["W1"].W[:].reshape(8, 12).T, model.W[0], atol=1e-12)
    assert monitor.num_spikes == round(model.history["layer1_hz"].sum() * 8 * 0.02) > 0


def test_a_rule_that_never_writes_its_weight_gives_a_warning():
    with pytest.warns(sp.SpncnWarning, match="never changes W"):
        sp.Rule("w = W + 0.01 * err_post")
    with pytest.warns(sp.SpncnWarning, match="never changes E"):
        sp.Rule("W += err_post", feedback_on_post="change = err_pre")


@pytest.mark.parametrize("prediction", ["filtered", "spiking"])
def test_a_tighter_bound_also_reaches_neurons_that_do_not_fire(prediction, images):
    models = [small(backend=name, prediction=prediction) for name in ("fast", "numpy")]
    for model in models:
        model["layer1.v_thr", 0] = 1e6
        model.set(rule=sp.STLRA(bound=0.5))
        model.learn(images[:3])
    assert np.linalg.norm(models[0].W[0][:, 0]) == pytest.approx(0.5)
    assert_same_state(*models, 1e-9)


@pytest.mark.filterwarnings("ignore:.*full product")
def test_a_rule_that_reads_the_prediction_sees_it_before_all_of_a_steps_spikes(images):
    rule = sp.Rule("change = 0.01 * tanh(z_post - mu_post); W *= 0.999; W += change")
    assert_same_state(
        *(learned(images, rule=rule, backend=name) for name in ("fast", "numpy")), 1e-9
    )
