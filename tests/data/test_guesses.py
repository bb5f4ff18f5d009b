"""What is guessed about a file, how it is shown, and the option that overrules it."""

import re
import warnings
import wave

import numpy as np
import pandas as pd
import pytest
from helpers import spncn
from PIL import Image

import spncn_brian as sp
from spncn_brian.data.guesses.targets import guess_targets
from spncn_brian.data.loading import read_sequence
from spncn_brian.data.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::spncn_brian.SpncnWarning")
RANDOM = np.random.default_rng(0)
NOISE, LABELS = RANDOM.random(60).round(3), np.repeat(["ill", "well"], 30)


@pytest.fixture
def saved(tmp_path):
    def save(columns, header=True):
        pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False, header=header)
        return tmp_path / "t.csv"

    return save


def remedy(message):
    """The last option that a message names, as keywords."""
    name, value = re.findall(r"(\w+)='([^']*)'", str(message))[-1]
    return {name: value}


def size(data):
    return len(data.x_train) + len(data.x_test), data.x_train.shape[1]


@pytest.mark.parametrize(
    ("labels", "targets"),
    [
        (RANDOM.integers(0, 10, 200), "classes"),
        (RANDOM.integers(0, 101, 200), "classes"),
        (np.arange(50), "classes"),
        (np.repeat(np.arange(1001, 1051), 3), "classes"),
        (np.repeat(11.25 * np.arange(32), 4), "classes"),
        (RANDOM.choice([0.5, 1.5, 2.5], 100), "classes"),
        (RANDOM.integers(20, 80, 200), "values"),
        (RANDOM.integers(10**5, 10**6, 60), "values"),
        (RANDOM.normal(size=500).round(1), "values"),
        (NOISE, "values"),
    ],
)
def test_labels_are_classes_or_values_by_their_values(labels, targets):
    warnings.simplefilter("ignore")
    assert guess_targets(labels, []) == targets


def test_load_and_fit_readout_both_take_varied_integers_for_values(saved, capsys):
    path = saved({"a": NOISE, "b": NOISE**2, "target": (50 * NOISE).round() + 500})
    with pytest.warns(sp.SpncnWarning, match="regression") as notes:
        data = sp.data.load(path)
    assert data.has_values and not sp.data.load(path, **remedy(notes[0].message)).has_values
    model = sp.SpNCN(2, [5], stimulus="20 ms", max_rate="400 Hz")
    with pytest.warns(sp.SpncnWarning, match="regression"):
        model.fit_readout(data.x_train, data.y_train)
    assert not np.isin(model.predict(data.x_test), data.y_train).any()
    model.fit_readout(data.x_train, data.y_train, targets="classes")
    assert np.isin(model.predict(data.x_test), data.y_train).all()


def test_the_check_shows_each_guess_and_takes_the_options(saved, capsys):
    path = saved({"id": range(60), "a": NOISE, "b": NOISE**2, "label": LABELS})
    said = spncn(capsys, "data", "check", path)[1]
    assert re.search("2 features.*'id' seems.*keep='id'.*labels are the column 'label'", said, re.S)
    assert "3 features" in spncn(capsys, "data", "check", path, "--set", "keep=id")[1]
    assert "1 features" in spncn(capsys, "data", "check", path, "--set", "ignore=a,id")[1]


@pytest.mark.parametrize("counter", [np.arange(101, 161), np.arange(60, 0, -1)])
def test_a_counter_is_left_out_in_any_column(saved, counter):
    path = saved({"noise": NOISE, "sample_no": counter, "label": LABELS})
    with pytest.warns(sp.SpncnWarning, match="sample_no") as notes:
        assert size(sp.data.load(path)) == (60, 1)
    assert size(sp.data.load(path, **remedy(notes[0].message))) == (60, 2)


def test_words_in_the_first_column_may_not_be_the_labels(saved):
    path = saved({"sex": LABELS, "a": NOISE, "class": np.arange(60) % 3}, header=False)
    with pytest.warns(sp.SpncnWarning, match=r"first or its last column.*--label"):
        sp.data.load(path)
    assert sp.data.load(path, label="last", categories=True).classes.tolist() == [0, 1, 2]


def test_categories_that_look_alike_are_named(saved):
    path = saved({"a": NOISE, "colour": ["red", "Red", "blue"] * 20, "label": LABELS})
    with pytest.warns(sp.SpncnWarning, match="categories 'Red' and 'red'"):
        sp.data.load(path, categories=True)


def test_empty_cells_are_counted_and_can_all_be_dropped(saved):
    gappy, labels = np.where(np.arange(60) % 5, NOISE, np.nan), ["", *LABELS[1:-1], "NA"]
    path = saved({"a": NOISE, "b": gappy, "c": gappy, "label": labels})
    with pytest.raises(sp.InputError, match=r"26 cell.* in 13 of the 60 rows") as error:
        sp.data.load(path)
    with pytest.warns(sp.SpncnWarning, match="left out"):
        data = sp.data.load(path, **remedy(error.value))
    assert size(data) == (47, 3) and data.classes.tolist() == ["ill", "well"]
    for x, y in zip(data.x_train, data.y_train, strict=True):
        assert y in LABELS[x[0] == NOISE]


DAYS = pd.date_range("2024-01-28", periods=60, freq="6h")
TIMES = {
    "any name": {"day": DAYS},
    "day first": {"when": DAYS.strftime("%d.%m.%Y %H:%M")},
    "two columns": {"Date": DAYS.strftime("%d/%m/%Y"), "Time": DAYS.strftime("%H:%M:%S")},
    "beside a temperature": {"T (degC)": NOISE, "date": DAYS},
    "seconds": {"T": NOISE, "time_s": np.arange(60) / 4},
}


@pytest.mark.parametrize("name", TIMES)
def test_a_stream_is_put_in_the_order_of_its_times(saved, name):
    level = np.arange(60.0) ** 1.5
    path = saved(pd.DataFrame(TIMES[name] | {"level": level}).sample(frac=1, random_state=0))
    frames = read_sequence(path, options := ReadOptions())
    np.testing.assert_array_equal(frames[:, -1], level)
    assert frames.shape[1] == 1 + any(
        title.startswith("T") and title != "Time" for title in TIMES[name]
    )
    assert "order of" in options.guesses[-1]


def test_two_series_are_not_sorted_into_one(saved):
    path = saved({"time_s": np.tile(np.arange(30) / 4, 2), "level": NOISE})
    with pytest.raises(sp.InputError, match=r"row 32.*comes twice.*time_column=none"):
        read_sequence(path)
    np.testing.assert_array_equal(read_sequence(path, ReadOptions(time_column="none"))[:, 1], NOISE)


def test_two_columns_of_dates_are_asked_about(saved):
    path = saved({"born": DAYS[::-1], "seen": DAYS, "level": NOISE})
    with pytest.raises(sp.InputError, match=r"'born' or the column 'seen'.*time_column"):
        read_sequence(path)
    with pytest.warns(sp.SpncnWarning, match="'seen' has no numbers"):
        frames = read_sequence(path, ReadOptions(time_column="born"))
    np.testing.assert_array_equal(frames[:, 0], NOISE[::-1])


def test_rows_are_spikes_or_samples_by_their_times_too(saved):
    units, more = np.arange(60) % 4, {"amplitude": NOISE, "depth": NOISE**2}
    path = saved({"unit": units, "time_ms": 1000 * np.sort(NOISE), **more})
    with pytest.warns(sp.SpncnWarning, match="'amplitude' and 'depth' is not used"):
        assert sp.data.load(path).x_train.inputs == (4,)
    assert size(sp.data.load(path, label="none")) == (60, 4)
    measured = saved({"unit": units, "time_ms": 50.0 * (np.arange(60) // 4), **more})
    with pytest.warns(sp.SpncnWarning, match="read without labels"):
        assert size(sp.data.load(measured)) == (60, 4)


def test_an_unused_option_gets_a_warning(saved):
    with pytest.warns(sp.SpncnWarning, match="numbering is not used"):
        sp.data.load(saved({"a": NOISE, "label": LABELS}), numbering="order")


@pytest.mark.parametrize("load", [sp.data.load, sp.Spikes.load])
def test_a_whole_file_of_another_kind_is_not_called_damaged(tmp_path, load):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(800))
    Image.new("L", (8, 8)).save(tmp_path / "a.png")
    (tmp_path / "a.flac").write_bytes(b"fLaC" + bytes(40))
    sound = "a.flac" if load is sp.data.load else "a.wav"
    for name, kind in ((sound, "a sound file"), ("a.png", "a single picture")):
        with pytest.raises(sp.InputError, match=f"is {kind}, which is not read"):
            load(tmp_path / name)


def test_a_16_bit_tiff_in_which_zero_is_white_is_inverted(tmp_path):
    stored = np.zeros((8, 8), "<u2")
    stored[0] = 65535
    for number in range(5):
        Image.fromarray(stored).save(path := tmp_path / f"{number}.tif")
        black_is_zero = b"\x06\x01\x03\x00\x01\x00\x00\x00\x01"
        path.write_bytes(path.read_bytes().replace(black_is_zero, black_is_zero[:-1] + b"\0"))
    assert sp.data.load(tmp_path).x_train[0].tolist() == [0] * 8 + [255] * 56
