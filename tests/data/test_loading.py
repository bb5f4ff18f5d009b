import dataclasses
import gzip
import struct
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import spncn_brian as sp
from spncn_brian.data.datasets import synthetic
from spncn_brian.data.labels import file_labels
from spncn_brian.data.loading import read_sequence

X = np.random.default_rng(0).integers(0, 256, (30, 4, 5), np.uint8)
Y = np.arange(30) % 3


def rows(data):
    """Each sample with its label, whatever part it is in."""
    x, y = np.vstack([data.x_train, data.x_test]), np.concatenate([data.y_train, data.y_test])
    return sorted((row.tolist(), str(label)) for row, label in zip(x, y, strict=True))


EXPECTED = sorted((row.ravel().tolist(), str(label)) for row, label in zip(X, Y, strict=True))


def write_idx(path, array):
    header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
    raw = header + array.astype(np.uint8).tobytes()
    path.write_bytes(gzip.compress(raw) if path.suffix == ".gz" else raw)


def test_every_format_gives_the_same_samples(tmp_path):
    folder = tmp_path / 'dön\'t "panic"'
    folder.mkdir()
    flat = X.reshape(30, -1)
    np.savez(folder / "a.npz", x=X, y=Y)
    np.savez_compressed(
        folder / "b.npz", x_train=X[:20], y_train=Y[:20], x_test=X[20:], y_test=Y[20:]
    )
    np.savez(folder / "c.npz", X=flat, Y=np.eye(3)[Y])
    scipy.io.savemat(folder / "d.mat", {"X": flat.T.astype(float), "labels": Y})
    for part, at in (("train", slice(20)), ("t10k", slice(20, None))):
        write_idx(folder / f"{part}-images-idx3-ubyte.gz", X[at])
        write_idx(folder / f"{part}-labels-idx1-ubyte.gz", Y[at])
    for name in ("a.npz", "b.npz", "c.npz", "d.mat", "train-images-idx3-ubyte.gz", "."):
        assert rows(sp.data.load(folder / name)) == EXPECTED, name
    assert len(sp.data.load(folder / "b.npz").x_test) == 10
    assert sp.data.load(folder / "a.npz").image_shape == (4, 5)
    np.save(folder / "e.npy", np.column_stack([flat, Y]))
    assert rows(sp.data.load(folder / "e.npy", label="last")) == EXPECTED
    assert "no labels" in str(sp.data.load(folder / "e.npy"))


def test_a_folder_of_mixed_pictures_with_stray_files(tmp_path):
    for number, (image, label) in enumerate(zip(X, Y, strict=True)):
        (tmp_path / str(label)).mkdir(exist_ok=True)
        mode = ["L", "RGB", "RGBA", "I;16"][number % 4]
        picture = (
            Image.fromarray(image.astype("u2") * 257)
            if mode == "I;16"
            else Image.fromarray(image).convert(mode)
        )
        picture.save(tmp_path / str(label) / f"{number}.PNG")
    assert rows(sp.data.load(tmp_path)) == EXPECTED
    Image.new("RGB", (300, 200), (90, 90, 90)).save(tmp_path / "0" / "large.jpg")
    for stray in ("README.txt", "0/Thumbs.db", "1/broken.png", "2/.DS_Store"):
        (tmp_path / stray).write_text("not a picture")
    with pytest.warns(sp.SpncnWarning, match="Passed over 3 file"):
        assert rows(sp.data.load(tmp_path)) == sorted([*EXPECTED, ([90] * 20, "0")])


@given(sizes=st.lists(st.integers(5, 40), min_size=2, max_size=5), seed=st.integers(0, 99))
def test_the_test_part_is_seeded_and_stratified(tmp_path, sizes, seed):
    y = np.repeat(np.arange(len(sizes)), sizes)
    np.savez(tmp_path / "d.npz", x=np.arange(len(y))[:, None], y=y)
    data, again, other = (sp.data.load(tmp_path / "d.npz", seed=s) for s in (seed, seed, seed + 1))
    assert np.bincount(data.y_test).tolist() == [round(size / 5) for size in sizes]
    assert sorted([*data.x_train[:, 0], *data.x_test[:, 0]]) == list(range(len(y)))
    np.testing.assert_array_equal(y[data.x_train[:, 0]], data.y_train)
    assert data.checksum() == again.checksum() != other.checksum()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": X, "b": Y}, "holds a, b; name the arrays x and y"),
        ({"x": X, "y": Y[:7]}, "7 labels for 30 samples"),
        ({"x": np.where(X[2, 0, 3] == X, np.nan, X)[2:]}, "row 1, column 4: nan"),
        ({"x": np.array([{}], object)}, "never loaded"),
        ({"x_train": X, "x_test": X[:, :2]}, "differ in their features"),
    ],
)
def test_bad_arrays_are_named(arrays, message, tmp_path):
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(sp.InputError, match=message):
        sp.data.load(tmp_path / "d.npz")


@pytest.mark.parametrize(
    "name", ["d.npz", "d.npy", "d.mat", "d.idx", "d.csv.gz", "d.pkl", "d.xlsx", "d.zip"]
)
def test_a_damaged_file_is_refused_by_name(name, tmp_path):
    (tmp_path / name).write_bytes(b"\x1f\x8bnonsense" * 30)
    with pytest.raises(sp.InputError, match=name):
        sp.data.load(tmp_path / name)


@pytest.mark.parametrize("load", [sp.data.load, sp.Spikes.load])
def test_a_source_that_is_not_a_path_is_refused(load):
    with pytest.raises(sp.InputError, match="is 3; give a path"):
        load(3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Passed over notMNIST")
@pytest.mark.parametrize(
    ("name", "train", "validation", "test", "classes"),
    [
        ("mnist", 60000, 10000, 10000, 10),
        ("fashion-mnist", 60000, 10000, 10000, 10),
        ("notmnist", 14585, 2431, 3647, 10),
        ("stanford-ocr", 41679, 5370, 10473, 26),
        ("caltech101", 6364, 2264, 2307, 101),
    ],
)
def test_the_papers_data_sets_have_their_fixed_parts(
    real_data, name, train, validation, test, classes
):
    data = sp.data.load(name)
    assert (len(data.x_train), data.n_validation, len(data.x_test)) == (train, validation, test)
    assert len(data.classes) == classes
    assert len(data.for_tuning().x_train) == train - validation
    mean = data.x_train.mean(axis=0).reshape(data.image_shape)
    assert mean[mean.shape[0] // 2, mean.shape[1] // 2] > mean[0, 0], "ink must be high"
    if name == "notmnist":
        assert not set(map(bytes, data.x_train)) & set(map(bytes, data.x_test))


def test_the_balls_stay_apart_and_in_the_box():
    frames, again = (sp.data.bouncing_balls(3) for _ in range(2))
    video = np.array([next(frames) for _ in range(600)])
    np.testing.assert_array_equal(video[0], next(again))
    np.testing.assert_allclose(video.sum(axis=(1, 2)), 3 * np.pi * 2**2, rtol=0.08)
    assert (video.max(axis=0)[2:-2, 2:-2] > 0.5).all()


def test_a_collision_keeps_momentum_and_energy():
    # Head on, equal masses swap their velocities; the third ball meets a wall.
    positions = np.array([[6.0, 8], [9.9, 8], [1.9, 2.5]])
    velocities = np.array([[1.0, 0.5], [-2, 0], [-1, 0.25]])
    synthetic._collide(positions, velocities, radius=2)
    np.testing.assert_allclose(velocities, [[-2, 0.5], [1, 0], [1, 0.25]])


def test_flat_patches_of_a_photograph_are_passed_over(tmp_path):
    photo = np.full((40, 40), 200, "u1")
    photo[30:] = np.random.default_rng(0).integers(0, 256, (10, 40))
    Image.fromarray(photo).save(tmp_path / "sky.png")
    patches = sp.data.photo_patches(200, 6, tmp_path / "sky.png")
    assert np.mean(np.ptp(patches, axis=(1, 2)) > 0) > 0.8


def test_a_checksum_covers_the_samples_and_the_labels_of_both_parts():
    data = sp.data.load("digits")
    parts = ("x_train", "y_train", "x_test", "y_test")
    changed = [dataclasses.replace(data, **{n: getattr(data, n)[::-1].copy()}) for n in parts]
    assert len({one.checksum() for one in (data, *changed)}) == 5


def write_pictures(root, *folders, count=3):
    for folder in folders:
        (root / folder).mkdir(parents=True)
        for n in range(count):
            Image.new("L", (4, 4), 20 * n + len(folder)).save(root / folder / f"{n}.png")


@pytest.mark.parametrize(
    ("parts", "sizes"),
    [
        (["train", "val"], (6, 1, 6)),
        (["Training", "valid", "test"], (12, 6, 6)),
        (["pets/train", "pets/test"], (6, 1, 6)),
        (["train"], (4, 1, 2)),
        (["pets"], (4, 1, 2)),
    ],
)
def test_the_parts_of_a_folder_are_never_its_classes(parts, sizes, tmp_path):
    write_pictures(tmp_path, *(f"{part}/{kind}" for part in parts for kind in ("cat", "dog")))
    data = sp.data.load(tmp_path)
    assert data.classes.tolist() == ["cat", "dog"]
    assert (len(data.x_train), data.n_validation, len(data.x_test)) == sizes


def test_a_train_among_vehicles_is_a_class(tmp_path):
    write_pictures(tmp_path, "bus", "car", "train")
    assert sp.data.load(tmp_path).classes.tolist() == ["bus", "car", "train"]


def test_numbered_frames_and_pages_keep_their_order(tmp_path):
    frames = [Image.new("L", (4, 4), n) for n in range(12)]
    for n, frame in enumerate(frames):
        frame.save(tmp_path / f"frame{n}.png")
    assert read_sequence(tmp_path)[:, 0, 0].tolist() == list(range(12))
    first, *others = (frame.copy() for frame in frames)
    first.save(tmp_path / "movie.tif", save_all=True, append_images=others)
    assert read_sequence(tmp_path / "movie.tif")[:, 0, 0].tolist() == list(range(12))


@pytest.mark.filterwarnings("ignore:The grey levels")
@pytest.mark.parametrize(("top", "dtype"), [(1023, "u2"), (255, "i4"), (4000, "f4"), (1.01, "f4")])
def test_pictures_of_over_8_bits_share_one_scale(top, dtype, tmp_path):
    ramp = np.linspace(0, 1, 1024).reshape(32, 32)
    for n, share in enumerate((1, 0.5)):
        Image.fromarray((top * share * ramp).round(0 if top > 2 else 9).astype(dtype)).save(
            tmp_path / f"{n}.tif"
        )
    np.testing.assert_allclose(read_sequence(tmp_path), [255 * ramp, 127.5 * ramp], atol=1)


def test_16_bit_colour_is_refused_if_its_upper_bits_are_empty(tmp_path):
    def write_png(top):
        pixels = np.linspace(0, top, 4).repeat(3).astype(">u2").tobytes()
        header = struct.pack(">IIBBBBB", 4, 4, 16, 2, 0, 0, 0)
        chunks = b"IHDR" + header, b"IDAT" + zlib.compress((b"\0" + pixels) * 4), b"IEND"
        framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
        (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))

    write_png(65535)
    assert read_sequence(tmp_path)[0, 0].tolist() == [0, 85, 170, 255]
    write_png(4095)
    with pytest.raises(sp.InputError, match="too few of their 16 bits"):
        read_sequence(tmp_path)


@pytest.mark.filterwarnings("ignore:.*was read as")
def test_samples_along_the_last_axis_are_found(tmp_path):
    square = np.random.default_rng(0).integers(0, 256, (30, 6, 6), np.uint8)
    np.save(tmp_path / "pages.npy", np.moveaxis(square, 0, -1))
    np.testing.assert_array_equal(read_sequence(tmp_path / "pages.npy"), square)
    flat = X.reshape(30, -1)
    scipy.io.savemat(tmp_path / "one_hot.mat", {"X": flat.T, "Y": np.eye(3)[Y].T})
    # The test part is square, so only the training part can tell.
    parts = {"x_train": flat[:10].T, "y_train": Y[:10], "x_test": flat[10:].T, "y_test": Y[10:]}
    scipy.io.savemat(tmp_path / "parts.mat", parts)
    for name in ("one_hot.mat", "parts.mat"):
        assert rows(sp.data.load(tmp_path / name)) == EXPECTED, name


def test_binary_data_reach_the_full_rate_and_labels_are_made_alike(tmp_path):
    np.savez(tmp_path / "d.npz", x_train=X > 99, y_train=Y, x_val=X > 99, y_val=Y.astype(str))
    data = sp.data.load(tmp_path / "d.npz")
    assert (data.x_train.dtype, data.input_range) == (np.float32, (0, 1))
    np.testing.assert_array_equal(data.y_test, data.y_train)


@pytest.mark.parametrize("dtype", ["S", object])
def test_labels_that_are_bytes_are_decoded_and_stay_distinct(dtype):
    words = ["bär".encode(), "bär".encode("latin-1"), "bör".encode("latin-1")]
    labels = file_labels("a file", np.array(words, dtype), 3)
    assert labels[0] == "bär" and len(set(labels)) == 3


def test_a_workbook_may_begin_with_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"Read me": ["Mouse 3", "2 sessions"]}).to_excel(book, index=False)
        table = pd.DataFrame({"a": np.arange(20) ** 2, "label": ["x", "y"] * 10})
        table.to_excel(book, sheet_name="Data", index=False)
    with pytest.warns(sp.SpncnWarning, match="only 'Data' was read"):
        data = sp.data.load(tmp_path / "t.xlsx")
    assert sorted([*data.x_train[:, 0], *data.x_test[:, 0]]) == [n**2 for n in range(20)]
