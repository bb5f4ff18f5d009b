"""Continual learning, X-O, signal chasing and the baselines."""

import itertools

import numpy as np
import pytest
from helpers import SMALL, assert_same_state, study_result, without_times

import spncn_brian as sp
from spncn_brian.studies.shipped.continual import with_replay
from spncn_brian.studies.streams import prequential
from spncn_brian.studies.tasks import acc_and_bwt

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


def test_replay_stores_no_more_than_its_buffer_and_nothing_from_the_future():
    order, places = with_replay(2000, buffer=50, replays=1.5, seed=0)
    np.testing.assert_array_equal(order[places], np.arange(2000))
    assert len(order) == 2000 + 2999
    last_use = np.zeros(2000, int)
    last_use[order] = np.arange(len(order))
    assert (order <= np.searchsorted(places, np.arange(len(order)), "right") - 1).all()
    assert max(np.sum((places < place) & (last_use > place)) for place in places) <= 50
    assert 600 < np.mean(np.delete(order, places)[-300:]) < 1300, "the buffer is not a fair sample"


def test_acc_bwt_and_pse_follow_their_definitions():
    assert acc_and_bwt(np.array([[0.9, 0, 0], [0.8, 1, 0], [0.5, 0.8, 0.8]])) == pytest.approx(
        {"acc": 0.7, "bwt": -0.3}
    )
    errors, weights = np.array([4.0, 1, 7]), 0.995 ** np.array([2, 1, 0])
    assert prequential(errors)[[0, 2]] == pytest.approx([4, errors @ weights / weights.sum()])


@pytest.mark.slow
def test_a_context_prevents_forgetting_and_can_be_inferred(digits):
    x, y = digits
    tasks = [
        (x[:1200][a], y[:1200][a], x[1200:][b], y[1200:][b])
        for pair in ([0, 1], [2, 3], [4, 5])
        for a, b in [(np.isin(y[:1200], pair), np.isin(y[1200:], pair))]
    ]
    settings = {"max_rate": "250 Hz", "stimulus": "50 ms", "filtered_alpha": 1e-4}
    plain, buffered, lateral = (
        sp.experiments.continual_learning(tasks, [150], **settings, **options).metrics[
            "filtered_head"
        ]
        for options in ({}, {"buffer": 100}, {"context": True})
    )
    assert lateral["task_incremental"]["bwt"] == 0
    assert lateral["task_incremental"]["acc"] > 0.85
    for better in (buffered, lateral):
        assert better["class_incremental"]["acc"] > plain["class_incremental"]["acc"] + 0.2
    # Only predictions that the hidden layer has learned can tell the task.
    unlearned = sp.experiments.continual_learning(
        tasks, [150], **settings, context=True, rule=sp.STLRA(0)
    ).metrics["filtered_head"]
    assert lateral["class_incremental"]["acc"] > unlearned["class_incremental"]["acc"] + 0.3


@pytest.mark.slow
def test_the_filtered_heads_weights_settle_when_many_neurons_fire_together(digits):
    x, y = digits
    timing = {"dt": "0.5 ms", "tau_j": "0.5 ms", "stimulus": "50 ms", "max_rate": "400 Hz"}
    model = sp.experiments.LabelledSpNCN(
        64, [200], 10, neuron=sp.LIF(R=0.15), filtered_alpha=2e-3, **timing
    )
    for _ in range(2):
        model.learn(x[:1500], y[:1500])
    assert np.abs(model._simulation.arrays["Wz"]).max() < 1
    assert np.mean(model.predict(x[1500:], head="filtered") == y[1500:]) > 0.45


@pytest.mark.parametrize(
    ("kind", "options", "context"),
    [
        ("LabelledSpNCN", {"contexts": 2, "spiking_alpha": 0.2}, [0, 1] * 3),
        ("FeedforwardSNN", {"hidden_alpha": 1e-3, "output_alpha": 0.02}, None),
    ],
)
@pytest.mark.slow
def test_the_supervised_networks_are_the_same_on_numpy_and_after_saving(
    kind, options, context, images, tmp_path
):
    settings = SMALL | options | {"dtype": "float64", "input_scale": 20.0}
    fast, stock = (
        getattr(sp.experiments, kind)(12, [10], 3, backend=name, **settings)
        for name in ("fast", "numpy")
    )
    for model in (fast, stock):
        model.learn(images, np.arange(6) % 3, **({"context": context} if context else {}))
    assert_same_state(fast, stock, 1e-9)
    assert np.abs(fast._simulation.arrays["Wy" if context else "V2"]).max() > 0
    fast.save(tmp_path / "m.npz")
    assert_same_state(sp.load(tmp_path / "m.npz"), fast)
    with pytest.raises(sp.InputError, match="from 0 to 2"):
        fast.learn(images, np.arange(6))


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("preset", ["df-bfa", "df-drtp", "backprop"])
@pytest.mark.slow
def test_a_baseline_learns_digits(preset, tmp_path):
    changes = {
        "source": "digits",
        "hidden": [100],
        "test": 100,
        "max_rate": "250 Hz",
        "stimulus": "50 ms",
    }
    changes |= {} if preset == "backprop" else {"output_alpha": 1e-3}
    assert sp.experiments.run(preset, changes, out=tmp_path).metrics["test_error"] < 0.4


@pytest.mark.slow
def test_a_sequence_of_x_and_o_gives_the_result_of_the_preset():
    patterns = sp.data.xo_patterns()
    result = sp.experiments.pattern_sequence(patterns, "XO" * 3, "OOXX", seed=1)
    preset = study_result("xo", {"train": 6, "test": 4})
    assert without_times(result.metrics) == without_times(preset.metrics)
    assert_same_state(result.model, preset.model)
    with pytest.raises(sp.InputError, match="no pattern 'Y'"):
        sp.experiments.pattern_sequence(patterns, "XO", "Y")


@pytest.mark.slow
def test_signal_chasing_scores_against_the_clean_frames(tmp_path):
    result = sp.experiments.run(
        "bouncing-balls", {"train": 150, "test": 50, "control": True}, out=tmp_path
    )
    frames = np.array(list(itertools.islice(sp.data.bouncing_balls(1), 200)))
    metrics = result.metrics
    assert metrics["zero_pse"] == pytest.approx(np.sum(frames**2, axis=(1, 2)).mean(), rel=0.02)
    assert metrics["pse"] < min(
        metrics[name] for name in ("zero_pse", "mean_frame_pse", "frozen_pse")
    )
    assert 0 < metrics["updates"]["level1"] <= 150 * 300
    assert {"pse.png", "prediction.gif"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("split-mnist-lat", {"source": "digits", "hidden": [200], "max_rate": "500 Hz"}),
        ("df-bfa", {"source": "digits", "hidden": [50], "stimulus": "50 ms"}),
        ("xo", {}),
    ],
)
@pytest.mark.slow
def test_a_control_fires_at_the_learned_rate(preset, changes):
    caps = {"train": 300, "test": 200} if changes else {}
    metrics = study_result(preset, changes | caps | {"control": True}).metrics
    assert metrics["frozen_rate_hz"] == pytest.approx(metrics["rate_hz"], rel=0.1)
