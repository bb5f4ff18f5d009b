import json
import zipfile

import numpy as np
import pytest
from helpers import assert_same_state, small
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian import files
from spncn_brian.simulation import running


@given(
    cuts=st.lists(st.integers(0, 30), min_size=1, max_size=3),
    beta=st.sampled_from([1.0, 0.8]),
    between=st.sampled_from(["reset", "silence"]),
    hidden=st.lists(st.integers(1, 80), min_size=2, max_size=2),
    R=st.floats(0.2, 0.6),
    saved=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
def test_a_stream_may_be_cut_and_saved_anywhere(
    tmp_path, monkeypatch, cuts, beta, between, hidden, R, saved
):
    monkeypatch.setattr(running, "RECOMPUTE_EVERY", 12)
    samples = np.random.default_rng(0).random((30, 12))
    settings = {
        "rule": sp.STLRA(0.01, beta),
        "between": between,
        "neuron": sp.LIF(R=R),
        "dtype": "float32",
    }
    whole, pieces = small(hidden, **settings), small(hidden, **settings)
    whole.learn(samples)
    for part in np.split(samples, sorted(cuts)):
        pieces.learn(part)
        if saved:
            pieces.save(tmp_path / "m.npz")
            pieces = sp.load(tmp_path / "m.npz")
    assert_same_state(whole, pieces)
    assert whole.history.equals(pieces.history)
    assert whole.settings == pieces.settings


def test_a_file_keeps_everything_and_opens_on_another_back_end(images, tmp_path):
    neuron = sp.Neuron(
        "dv/dt = (E_L - v + j * scale) / tau : volt",
        "v > E_L + 5*mV",
        "v = E_L",
        refractory="1 ms",
        initial={"v": "E_L + mV * rand()"},
        parameters={"E_L": "-60 mV", "scale": "5 mV", "tau": "5*ms + ms*rand()"},
    )
    model, labels = small(neuron=neuron, input_range=(0, 2), between="silence"), list("aébaéb")
    model.learn(images)
    model.fit_readout(images, labels, C=10)
    path = tmp_path / "my 'best' modèle"
    model.save(path)
    other = sp.load(path, backend="numpy")
    assert (other.backend, other.settings) == ("numpy", model.settings)
    assert list(other.predict(images)) == list(model.predict(images))
    assert len(set(model.predict(images))) > 1
    model.learn(images), other.learn(images)
    assert_same_state(model, other, 1e-12)


def rewritten(path, change):
    arrays = dict(np.load(path))
    meta = json.loads(arrays["meta"].tobytes())
    change(meta, arrays)
    np.savez(path, **arrays | {"meta": np.frombuffer(json.dumps(meta).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda meta, arrays: meta.update(format=99), "format 99.*upgrade"),
        (lambda meta, arrays: arrays.pop("state/W1"), "damaged"),
        (lambda meta, arrays: arrays.update({"state/layer1.v": np.zeros(3)}), "wrong shape"),
        (lambda meta, arrays: arrays.update(history=np.array([{}])), "never loaded"),
        (lambda meta, arrays: meta["settings"]["layers"][0].update(phi_e="exec(x)"), "'exec'"),
    ],
)
def test_a_newer_or_altered_file_is_refused(change, message, tmp_path):
    small().save(tmp_path / "m.npz")
    rewritten(tmp_path / "m.npz", change)
    with pytest.raises(sp.InputError, match=message):
        sp.load(tmp_path / "m.npz")


@given(where=st.floats(0, 0.999), cut=st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path, where, cut):
    model, path = small(), tmp_path / "m.npz"
    model.save(path)
    raw = bytearray(path.read_bytes())
    raw[int(where * len(raw))] ^= 0xFF
    path.write_bytes(raw[: int(where * len(raw))] if cut else raw)
    try:
        loaded = sp.load(path)
    except sp.InputError as error:
        assert str(path) in str(error)
    else:
        assert_same_state(loaded, model)


def test_an_archive_that_claims_terabytes_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    for opener in (sp.load, sp.data.load):
        with pytest.raises(sp.InputError, match=r"needs about 8,000\.0 GB"):
            opener(tmp_path / "m.npz")


def test_a_failed_save_keeps_the_earlier_file(images, tmp_path, monkeypatch):
    model = small()
    model.save(tmp_path / "m.npz")
    model.learn(images)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path / "m.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["m.npz"]
    assert sp.load(tmp_path / "m.npz").samples_learned == 0
