"""Arguments of the wrong kind are refused by name, and the model does not change."""

import numpy as np
import pytest
from helpers import small

import spncn_brian as sp

X = np.random.default_rng(0).random((1, 12))


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("to", lambda model: model.record(X, to=3)),
        ("to", lambda model: sp.Simulator(model, to=3)),
        ("path", lambda model: model.save(3)),
        ("path", lambda model: model.record(X).to_nwb(3)),
        ("path", lambda model: sp.load(3)),
        ("folder", lambda model: sp.Recording.load(3)),
    ],
)
def test_a_number_is_no_path(name, call):
    with pytest.raises(sp.InputError, match=f"^{name} is 3; give a path"):
        call(small(backend="numpy", stimulus="1 ms"))


def test_a_model_loads_from_the_path_with_a_tilde_that_it_was_saved_to(tmp_path, monkeypatch):
    model = small(backend="numpy")
    monkeypatch.setenv("HOME", str(tmp_path))
    model.save("~/model.npz")
    np.testing.assert_array_equal(sp.load("~/model.npz").W[0], model.W[0])


@pytest.mark.parametrize("method", ["record", "features", "build"])
def test_the_word_no_does_not_switch_learning_on(method):
    model = small(backend="numpy")
    with pytest.raises(sp.InputError, match="learning is 'no'; it must be true or false"):
        getattr(model, method)(X, learning="no")
    assert model.samples_learned == 0


@pytest.mark.parametrize("key", [0, ""])
def test_an_unknown_input_is_refused_whatever_its_key(key):
    with pytest.raises(sp.InputError, match=f"There is no input {key!r}"):
        small(backend="numpy").learn({key: X})
