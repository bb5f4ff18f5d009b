"""Samples as people hand them over: each row must stay itself, and stay with its label."""

import numpy as np
import pandas as pd
import pytest
from brian2 import Network, PoissonGroup, SpikeMonitor, ms
from helpers import assert_same_state, small

import spncn_brian as sp


def learned(samples, **settings):
    model = small(**settings)
    model.learn(samples)
    return model


def refilled(rows):
    buffer = np.empty_like(rows[0])
    for row in rows:
        buffer[:] = row
        yield buffer


class Tensor:
    """As much of a PyTorch tensor as matters: it has a shape, and is no array until detached."""

    def __init__(self, values):
        self.values, self.shape = np.asarray(values), np.shape(values)

    def __array__(self, *_, **__):
        return self.values

    def detach(self):
        return self

    cpu = detach

    def numpy(self):
        return self.values


def test_buffers_batches_and_pairs_give_the_weights_of_an_array(images):
    labels, batches = np.arange(6) % 3, [slice(0, 4), slice(4, 6)]
    expected = learned(images)
    for samples in (
        refilled(images),
        [images[at] for at in batches],
        zip(images, labels, strict=True),
        [(row.tolist(), "cat") for row in images],
        iter([[Tensor(images[at].reshape(-1, 1, 3, 4)), Tensor(labels[at])] for at in batches]),
        iter([[Tensor(images[at])] for at in batches]),
        iter([[images[0], images[1]], [images[2], images[3]], images[4:]]),
        Tensor(images),
    ):
        assert_same_state(learned(samples), expected)
    assert small().calibrate(refilled(images), "40 Hz") == small().calibrate(images, "40 Hz")
    pixels = np.round(images * 255).astype(np.uint8)
    assert_same_state(learned([*pixels[:2], *pixels[2:] / 255]), learned(pixels))


@pytest.mark.filterwarnings("ignore:The setting top_down of level1 has no effect")
def test_signal_chasing_copies_each_frame(images):
    settings = {"learn": 4, "test": 2, "hidden": [5], "stimulus": "5 ms"}
    first, second = (
        sp.experiments.signal_chasing(one, **settings).metrics for one in (images, refilled(images))
    )
    assert first["baseline_pse"] == second["baseline_pse"]


def test_a_loader_brings_its_own_labels(images):
    model, labels = small(), np.array(list("abcabc"))
    model.fit_readout(images, labels, C=10)
    expected = model.predict(images)
    model.fit_readout(zip(images, labels, strict=True), None, C=10)
    np.testing.assert_array_equal(model.predict(images), expected)
    with pytest.raises(sp.InputError, match="another order"):
        model.fit_readout(zip(images, labels, strict=True), sorted(labels))


def test_data_frames_are_matched_by_column_name(images, tmp_path):
    frame = pd.DataFrame(images).add_prefix("p")
    learned(frame).save(tmp_path / "m.npz")
    model, shuffled = sp.load(tmp_path / "m.npz"), frame[sorted(frame.columns)]
    expected = model.encode(images)[0]
    for samples in (
        shuffled,
        shuffled.assign(note="x"),
        (row for _, row in shuffled.iterrows()),
        [shuffled[:2], shuffled[2:]],
    ):
        np.testing.assert_array_equal(model.encode(samples)[0], expected)
    with pytest.warns(sp.SpncnWarning, match="'p3', which this data frame lacks"):
        model.encode(frame.rename(columns={"p3": "q"}))
    with pytest.raises(sp.InputError, match="index is in another order"):
        model.fit_readout(frame, pd.Series(np.arange(6) % 2)[::-1])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0, 1, np.nan] * 2, "row 3: the label is missing"),
        (["a", "b", np.nan] * 2, "row 3: the label is missing"),
        (["a", " ", "b"] * 2, "row 2: the label is missing"),
        (pd.Series(["a", "b", None] * 2, dtype="category"), "row 3: the label is missing"),
        (pd.array([0, 1, pd.NA] * 2), "row 3: the label is missing"),
        (np.ma.masked_equal([0, 1, -1] * 2, -1), "row 3: the label is missing"),
    ],
)
def test_missing_labels_are_no_class(labels, message, images):
    with pytest.raises(sp.InputError, match=message):
        small().fit_readout(images, labels)


def test_measurements_are_no_classes_and_get_a_regression(images):
    model, targets = small([30]), np.linspace(0, 1, 6)
    model.fit_readout(images, targets, C=1e6)
    np.testing.assert_allclose(model.predict(images), targets, atol=1e-3)
    assert not np.isin(model.predict(images[::-1] / 2), targets).any()


def test_bytes_of_zeros_and_ones_are_named_as_faint(images):
    with pytest.warns(sp.SpncnWarning, match="almost no spikes.*input_range"):
        learned((images > 0.5).astype(np.uint8))


def test_a_trial_is_one_row_and_a_longer_one_gets_a_warning(recwarn):
    neo, model = pytest.importorskip("neo"), small()
    for last in (19.9, 19.99999, 20):
        trials = [sp.Spikes([0, 1], [5, last] * ms), sp.Spikes([1], [last] * ms, 20 * ms)]
        trials += [[neo.SpikeTrain([last + 7], 27, "ms", t_start=7)] * 2]
        neurons, times = model.record(trials).spikes("input")
        assert neurons.tolist() == [0, 1, 1, 0, 1]
        np.testing.assert_allclose(times / ms, [5, 19.75, 39.75, 59.75, 59.75])
    long = sp.Spikes([0, 1], [5, 20.3] * ms)
    assert len(model.encode(long)[0]) == 2
    assert not [one for one in recwarn if "longer" in str(one.message)]
    with pytest.warns(sp.SpncnWarning, match="Recording 1 is longer.*3 recordings give 4 rows"):
        assert len(model.encode([trials[0], long, trials[1]])[0]) == 4


def test_a_spike_monitor_is_a_recording():
    source = PoissonGroup(12, "400*Hz * int(t < 30*ms)", dt=0.25 * ms)
    Network(source, monitor := SpikeMonitor(source)).run(60 * ms)
    for samples, rows in ((monitor.it, 2), ((monitor.i, monitor.t), 2), (monitor, 3)):
        seen = small().record(samples)
        assert seen.duration / ms == pytest.approx(20 * rows)
        np.testing.assert_array_equal(seen.spikes("input")[0], monitor.i[:])
        np.testing.assert_allclose(seen.spikes("input")[1], monitor.t[:])


def test_samples_that_would_be_scrambled_are_refused():
    with pytest.raises(sp.InputError, match="turn them, or flatten"):
        small(inputs=(3, 4)).learn(np.ones((2, 4, 3)))
    model, names = small(), [f"p{n}" for n in range(12)]
    model.learn(pd.DataFrame(np.ones((1, 12)), columns=names))
    with pytest.raises(sp.InputError, match=r"lacks the column 'p0'.*another place"):
        model.encode(pd.DataFrame(np.ones((1, 12)), columns=[*names[1:], "q"]))
