"""WAV files as their writers make them, and cochleagrams against the filters' own formula."""

import json
import wave

import numpy as np
import pytest
import soundfile
from brian2 import Hz, ms
from helpers import spncn
from scipy.io import wavfile

import spncn_brian as sp
from spncn_brian.data.sound.wav import read_wav


def tone(hertz=1000, rate=16000, seconds=0.2, amplitude=0.5):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(round(rate * seconds)) / rate)


def write(path, values, rate=16000, width=2):
    """With Python's own writer, which shares nothing with the reader."""
    whole = np.rint(values * (2 ** (8 * width - 1) - 1)).astype("<i8") + 128 * (width == 1)
    path.parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as file:
        file.setparams((whole.size // len(whole), width, rate, 0, "NONE", ""))
        file.writeframes(whole.reshape(-1, 1).view("u1")[:, :width].tobytes())
    return path


def levels(path, **options):
    (sound,) = sp.data.load(
        path, stimulus="10 second", highest_frequency="3 kHz", **options
    ).x_train
    return sound.inputs.values, np.asarray(sound.frequencies)


def test_a_tone_has_the_level_that_each_gammatone_filter_lets_through(tmp_path):
    found, centres = levels(write(tmp_path / "a.wav", tone(2000)))
    widths = 1.019 * 24.7 * (4.37 * centres / 1000 + 1)
    expected = 20 * np.log10(0.5) - 40 * np.log10(1 + ((2000 - centres) / widths) ** 2)
    assert found.shape == (20, 32) and (centres[0], centres[-1]) == pytest.approx((100, 3000))
    near = expected > -50
    assert near.sum() > 5
    np.testing.assert_allclose(100 * (found[10, near] - 1), expected[near], atol=1)


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 96000])
@pytest.mark.parametrize(("width", "channels"), [(1, 1), (2, 2), (3, 6), (4, 1), ("float", 2)])
def test_the_form_of_a_file_does_not_change_its_cochleagram(rate, width, channels, tmp_path):
    # Channels in opposite phase would cancel if they were added.
    values, path = tone(rate=rate)[:, None] * (-1.0) ** np.arange(channels), tmp_path / "b.WAV"
    if width == "float":
        wavfile.write(path, rate, values.astype("f4"))
    else:
        write(path, values, rate, width)
    expected = levels(write(tmp_path / "a.wav", tone()))[0]
    loud = expected > 0.7
    np.testing.assert_allclose(levels(path)[0][loud], expected[loud], atol=0.02)


def test_an_onset_is_in_the_frame_of_its_time(tmp_path):
    late = np.append(np.zeros(22050), tone(rate=22050))
    peak = levels(write(tmp_path / "a.wav", late, 22050))[0].max(axis=1)
    assert peak[:98].max() < 0.3 and peak[100] > 0.9


COMMENT = b"LIST" + (2012).to_bytes(4, "little") + b"INFOICMT\xd0\x07\0\0" + b"no sound. " * 200


@pytest.mark.parametrize("after", [b"", COMMENT])
@pytest.mark.parametrize(
    "length", [0, 600, 0x7FFF0000, 0x7FFFF000 // 3 * 3, 2**31 - 1, 2**31, 2**32 - 1]
)
def test_all_sound_is_read_if_the_header_has_no_length_or_a_stale_one(length, after, tmp_path):
    raw = write(tmp_path / "a.wav", tone(), width=3).read_bytes()
    field = length.to_bytes(4, "little")
    sound = read_wav("b.wav", raw[:4] + field + raw[8:40] + field + raw[44:] + after)[1]
    np.testing.assert_allclose(sound[:, 0], tone(), atol=1e-6)


@pytest.mark.parametrize("after", [COMMENT, b"ID3\3\0" + b"text" * 500, bytes(4000), b"\r\n"])
def test_metadata_after_the_sound_is_not_read_as_sound(after, tmp_path):
    raw = write(tmp_path / "a.wav", tone()).read_bytes()
    np.testing.assert_allclose(read_wav("b.wav", raw + after)[1][:, 0], tone(), atol=1e-4)


@pytest.mark.parametrize(
    "form", [{"subtype": "ULAW"}, {"format": "RF64"}, {"format": "WAVEX"}, {"endian": "BIG"}]
)
def test_other_kinds_of_wav_are_read_unless_they_are_cut_off(form, tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(), 16000, **form)
    raw = (tmp_path / "a.wav").read_bytes()
    np.testing.assert_allclose(read_wav("a.wav", raw)[1][:, 0], tone(), atol=0.02)
    with pytest.raises(sp.InputError, match="is cut off"):
        read_wav("a.wav", raw[:2000])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: raw[:2000], "is cut off"),
        (lambda raw: raw[:40] + bytes(4) + COMMENT, "has 0 samples"),
        (lambda raw: raw[:44][:40] + bytes(4), "has 0 samples"),
        (lambda raw: b"", "is damaged, or is not a WAV file"),
    ],
)
def test_a_file_that_is_not_whole_is_refused(spoil, message, tmp_path):
    path = write(tmp_path / "a.wav", tone())
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(sp.InputError, match=message):
        sp.data.load(path)


def test_one_sound_is_cut_into_trials_in_order(tmp_path):
    path = write(tmp_path / "a.wav", tone(seconds=1.05) * np.linspace(0, 1, 16800))
    data = sp.data.load(path, highest_frequency=3000 * Hz)
    pieces = [sound.inputs.values for sound in (*data.x_train, *data.x_test)]
    assert list(map(len, pieces)) == [20] * 5 + [5] and len(data.x_train) == 4
    np.testing.assert_array_equal(np.vstack(pieces), levels(path)[0])
    assert sp.SpNCN(32, [5]).record(data.x_train).duration == 800 * ms


@pytest.fixture
def glides(tmp_path):
    """Rising and falling tones, which have the same spectrum, by two voices."""
    random = np.random.default_rng(0)
    for take in range(40):
        kind, voice = ("up", "down")[take % 2], ("low", "high")[take // 2 % 2]
        pitch = np.geomspace(400, 1600, random.integers(1600, 3200)) * (1 + (voice == "high") / 9)
        values = 0.3 * np.sin(np.cumsum(pitch[:: 1 - 2 * (take % 2)]) * 2 * np.pi / 8000)
        write(tmp_path / "sounds" / f"{kind}_{voice}_{take}.wav", values, 8000)
    for name in ("README.txt", "._up_low_0.wav"):
        (tmp_path / "sounds" / name).write_text("no sound")
    return tmp_path / "sounds"


def test_labels_come_from_the_names_or_the_subfolders(glides):
    data = sp.data.load(glides)
    assert (len(data.x_train), len(data.x_test)) == (32, 8)
    assert [sound.file.split("_")[0] for sound in data.x_test] == data.y_test.tolist()
    assert [sound.condition for sound in data.x_train] == data.y_train.tolist()
    assert "3800 Hz" in data.guesses[0] and "first word" in data.guesses[1]
    assert sp.data.load(glides, label=2).classes.tolist() == ["high", "low"]
    assert sp.data.load(glides, label="none").y_train is None
    for number, file in enumerate(sorted(glides.glob("[du]*"))):
        folder = glides / ("test" if number < 3 else "train") / "ab"[number % 2]
        folder.mkdir(parents=True, exist_ok=True)
        file.rename(folder / file.name)
    data = sp.data.load(glides)
    assert (data.classes.tolist(), len(data.x_test)) == (["a", "b"], 3)
    with pytest.raises(sp.InputError, match="give 200 to 3800 Hz"):
        sp.data.load(glides, highest_frequency="5 kHz")
    write(glides / "stray.wav", tone())
    with pytest.warns(sp.SpncnWarning, match=r"not taken for classes, as stray\.wav"):
        sp.data.load(glides)


def test_a_train_among_other_sounds_is_a_class(tmp_path):
    for kind in ("bus", "car", "train"):
        (tmp_path / kind).mkdir()
        for take in range(2):
            write(tmp_path / kind / f"{take}.wav", tone())
    assert sp.data.load(tmp_path).classes.tolist() == ["bus", "car", "train"]


@pytest.mark.slow
def test_the_command_learns_a_folder_of_sound(glides, tmp_path, capsys):
    assert "32 bands of sound" in spncn(capsys, "data", "check", glides)[1]
    flags = "--hidden", "60", "--control", "--set", "speaker=2", "--set", "passes=2"
    code, printed, _ = spncn(capsys, "run", "--data", glides, "--out", tmp_path / "run", *flags)
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert code == 0 and "the cochleagram: test error" in printed
    assert metrics["test_error"] == metrics["unheard"]["test_error"] == 0
    assert metrics["reconstruction_error"] < metrics["frozen_reconstruction_error"]
    assert (tmp_path / "run" / "hearing.png").exists()
    code, _, said = spncn(capsys, "run", "digits", "--data", glides)
    assert code == 2 and "cannot take sound; leave the preset out" in said


@pytest.mark.slow
def test_the_spoken_digits_have_their_official_parts(real_data):
    data = sp.data.load("fsdd")

    def takes(sounds):
        return {int(sound.file[:-4].rpartition("_")[2]) for sound in sounds}

    assert takes(data.x_test) == set(range(5)) and len(data.x_train) == 2700
    assert takes(data.for_tuning().x_test) == set(range(5, 10))
