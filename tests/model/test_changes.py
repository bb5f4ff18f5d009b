"""Every way to change a value has the same checks and the same effects."""

import json
import pickle
import pickletools

import numpy as np
import pytest
from helpers import assert_same_state, small

import spncn_brian as sp

X = np.random.default_rng(0).random((20, 12))
REFUSED = [
    ("level1.alpha", -0.01, {"rule": {"alpha": -0.01}}),
    ("level1.bound", -1.0, {"rule": {"bound": -1.0}}),
    ("level1.gain", -1.0, {"gain": -1.0}),
    ("layer1.input_scale", -1.0, {"input_scale": -1.0}),
    ("layer1.tau_j", "0.2 ms", {"tau_j": "0.2 ms"}),
    ("input.tau_trace", "0.2 ms", {"tau_trace": "0.2 ms"}),
    ("layer1.tau_m", "0.05 ms", {"neuron": {"tau_m": "0.05 ms"}}),
]


def edited(path, change):
    with np.load(path) as file:
        arrays = dict(file)
    meta = json.loads(arrays["meta"].tobytes())
    change(meta, arrays)
    np.savez(path, **arrays | {"meta": np.frombuffer(json.dumps(meta).encode(), np.uint8)})
    return path


def as_format_2(meta, _):
    """That format held the keywords of an SpNCN, and not its parts."""
    meta.update(format=2, settings=small().settings | {"split_errors": False})


@pytest.mark.parametrize(("name", "value", "setting"), REFUSED)
def test_what_set_refuses_cannot_be_assigned(name, value, setting):
    model = small()
    before = model[name]
    with pytest.raises(sp.InputError):
        model.set(**setting)
    for target in (model, sp.Simulator(model, learning=True)):
        with pytest.raises(sp.InputError, match=name):
            target[name] = value
    assert model[name] == before


def test_one_neuron_cannot_be_given_such_a_value_either():
    with pytest.raises(sp.InputError, match="tau_j"):
        small()["layer1.tau_j", 3] = "0.2 ms"


def test_a_file_with_a_refused_value_is_refused_but_an_older_file_still_opens(tmp_path):
    small().save(path := tmp_path / "model.npz")
    edited(path, lambda meta, _: meta.update(assigned={"level1.rule.alpha": -0.01}))
    with pytest.raises(sp.InputError, match="alpha"):
        sp.load(path)
    with pytest.warns(sp.SpncnWarning, match="alpha"):
        assert sp.load(edited(path, as_format_2))["level1.alpha"] == -0.01
    with pytest.warns(sp.SpncnWarning, match="alpha"):
        sp.load(path).save(path)
        assert sp.load(path)["level1.alpha"] == -0.01


@pytest.mark.parametrize("has_checksums", [True, False])
def test_weights_that_were_edited_in_a_file_are_those_that_run(tmp_path, has_checksums):
    def halve(meta, arrays):
        arrays["state/W1"] = arrays["state/W1"] / 2
        if not has_checksums:
            del meta["checksums"]
            as_format_2(meta, arrays)

    model = small()
    model.learn(X), model.save(tmp_path / "model.npz")
    loaded = sp.load(edited(tmp_path / "model.npz", halve))
    model["W1"], model["E1"] = model["W1"] / 2, model["E1"] / 2
    np.testing.assert_array_equal(loaded.encode(X), model.encode(X))


def test_an_assigned_trace_reconstructs_as_one_that_was_set():
    made, assigned = small(tau_trace="10 ms"), small(tau_trace="30 ms")
    assigned["input.tau_trace"] = assigned["layer1.tau_trace"] = "10 ms"
    made.learn(X), assigned.learn(X)
    np.testing.assert_allclose(assigned.reconstruct(X), made.reconstruct(X), atol=1e-9)
    np.testing.assert_allclose(assigned.history, made.history)


def test_the_latest_change_wins():
    model = small(gain=0.2)
    model["level1.gain"] = 0.3
    model.set(gain=0.2)
    assert model["level1.gain"] == 0.2
    model["level1.gain"] = 0.4
    model.set(stimulus="10 ms")
    assert model["level1.gain"] == model.copy()["level1.gain"] == 0.4
    assert model.control(X)["level1.gain"] == 0.4


def decay(level):
    level.W[:] *= 0.999


class Annotated(sp.SpNCN):
    def __init__(self, animal):
        super().__init__(12, [8], rule=sp.Hook(decay), backend="numpy", stimulus="5 ms")
        self.animal = animal


def test_a_pickle_has_no_private_names():
    model = small()
    model.learn(X), model.fit_readout(X, np.arange(20) % 2)
    pickled = pickle.dumps(model)
    words = [word for _, word, _ in pickletools.genops(pickled) if isinstance(word, str)]
    assert words == ["spncn_brian", "_unpickled"]
    assert_same_state(model, again := pickle.loads(pickled))
    np.testing.assert_array_equal(again.predict(X), model.predict(X))


def test_a_pickle_keeps_a_subclass_its_attributes_and_its_hook():
    model = Annotated("mouse")
    again = pickle.loads(pickle.dumps(model))
    assert (type(again), again.animal) == (Annotated, "mouse")
    start = model["W1"]
    model.learn(X[0]), again.learn(X[0])
    assert (model["W1"] != start).any()
    assert_same_state(model, again)
