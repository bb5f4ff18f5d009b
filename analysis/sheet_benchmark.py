"""Times a sheet's learning on fast, on stock Brian2 and in PyTorch, and against the picture's size.

    python analysis/sheet_benchmark.py [--cases CASE ...] [--rounds N] [--quick]

Run it on an idle machine. Each contender runs in a process of its own, and the rows replace their
like in figures/sheet_benchmark.csv. PyTorch is left out if it is not installed.
"""

import argparse
import importlib.util
import itertools
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import brian2
import numpy as np
import psutil
from benchmark import ROUNDS, alone, quickest, report_case
from peers import product_with
from sklearn.datasets import load_sample_image

import spncn_brian as sp
from spncn_brian.machine import usable_cores
from spncn_brian.studies.config import changed, read_config, settings_of

#: The features and the stride of the sheet of mnist-conv, and of one with a seventh of its neurons.
SHEETS = {"mnist-conv": (256, 1), "a smaller sheet": (128, 2)}
#: The side of each large picture, and how many are timed.
PICTURES = {"64 x 64 x 3": (64, 256), "256 x 256 x 3": (256, 32)}
SIZE = 10
STEPS, RATE, GAIN, R, ALPHA, HOMEOSTASIS = 60, 0.1275, 1.0, 0.25, 1e-4, 0.002
TAU_M, TAU_TRACE = 10, 30


def _greatest(margins, drive):
    """Move the margins on by a step, and return the greatest of each place."""
    return margins.lerp_(drive, 1 / TAU_M).amax(dim=1)


def _hear(err, fired, stride):
    patches = fired.unfold(1, SIZE, stride).unfold(2, SIZE, stride)
    err.mul_(1 - 1 / TAU_TRACE).view(patches.shape).add_(patches)


def with_torch(model, images, threads, greatest, hear):
    """The same sheet on tensors, with all places of a batch at once. Returns seconds and spikes."""
    import torch

    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    stride, (rows, columns, features) = model.fields.stride, model.shapes["layer1"]
    W = torch.tensor(model.W[0].T.copy())
    threshold = torch.tensor(model["layer1.v_thr"][:features].copy())
    started = time.perf_counter()
    with torch.inference_mode():
        chance = torch.tensor(images.reshape(-1, 28, 28) / 255 * RATE).float()
        phase, change = torch.rand_like(chance), torch.zeros_like(W)
        # The error follows the same decay as the trace and the prediction, so it is all we keep.
        # Beside it stands a 1, so that one product gives the drive less the threshold.
        both = torch.zeros(len(images) * rows * columns, SIZE**2 + 1)
        err, both[:, -1] = both[:, :-1], 1
        drive = product_with(torch.column_stack([R * W, -threshold]), len(both))
        margins, count = -threshold.repeat(len(err), 1), torch.zeros(features)
        for _ in range(STEPS):
            places = (greatest(margins, drive(both)) >= 0).nonzero()[:, 0]
            # NumPy's argmax is several times quicker than PyTorch's.
            winners = torch.from_numpy(margins.index_select(0, places).numpy().argmax(axis=1))
            margins[places, winners] = -threshold[winners]
            change.index_add_(0, winners, err.index_select(0, places))
            count += torch.bincount(winners, minlength=features)
            fired = phase.add_(chance).floor()
            phase -= fired
            hear(err, fired, stride)
            err.index_add_(0, places, W.index_select(0, winners), alpha=-GAIN)
        W.add_(change, alpha=ALPHA).renorm_(2, 0, 1)
        excess = (count - count.mean()) / (rows * columns)
        threshold.add_(HOMEOSTASIS * excess).clamp_(min=0.02)
    return time.perf_counter() - started, float(count.sum())


def learning(path, contender, threads, batch, images):
    """The milliseconds and the spikes of an image."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    brian2.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
    model = sp.load(path, backend="fast" if "torch" in contender else contender)
    if "torch" in contender:
        import torch

        passes = [_greatest, _hear]
        if contender == "torch.compile":
            passes = [torch.compile(function, dynamic=False) for function in passes]
        # The first batch is run twice, and warms up.
        parts = [images[:batch], *np.split(images, len(images) // batch)]
        runs = [with_torch(model, part, threads, *passes) for part in parts]
        seconds, spikes = np.sum(runs[1:], axis=0)
    else:
        model.set(batch=batch)
        if contender == "fast":
            model.learn(images[:batch])
        started, simulated = time.perf_counter(), model.seconds_learning
        counts = model.features(images, cells=1, learning=True) ** 2
        # Stock Brian2 is given its simulation time alone, without building its synapses.
        seconds = (
            time.perf_counter() - started
            if contender == "fast"
            else model.seconds_learning - simulated
        )
        spikes = counts.sum(dtype=float)
    return {"ms_per_image": 1000 * seconds / len(images), "spikes_per_image": spikes / len(images)}


def scaling(side, count):
    """What a sheet takes to learn pieces of a colour photograph, beyond a tiny one's memory."""
    photo, corners = (
        load_sample_image("china.jpg"),
        np.random.default_rng(0).integers(160, size=(count, 2)),
    )
    pictures = np.array([photo[top : top + side, left : left + side] for top, left in corners])
    changes = {"hidden": [64], "fields": sp.Patches(8, 4), "filter": "OnOff", "batch": 4}
    settings = settings_of(changed(read_config("mnist-conv"), changes)).model
    sp.SpNCN((12, 12, 3), **settings).learn(pictures[:4, :12, :12])
    process = psutil.Process()
    before, peak, model = process.memory_info().rss, 0, sp.SpNCN(pictures.shape[1:], **settings)
    model.learn(pictures[:4])
    with ThreadPoolExecutor(1) as pool:
        started, work = time.perf_counter(), pool.submit(model.learn, pictures)
        while not wait([work], 0.005).done:
            peak = max(peak, process.memory_info().rss)
        work.result()
    seconds = time.perf_counter() - started
    return {"ms_per_image": 1000 * seconds / count, "added_mb": (peak - before) / 2**20}


def sheet_rows(case, folder, quick):
    cores, images, (features, stride) = usable_cores(), sp.data.load("mnist").x_train, SHEETS[case]
    changes = {"hidden": [8 if quick else features], "fields": sp.Patches(SIZE, stride)}
    model = sp.SpNCN(
        (28, 28), **settings_of(changed(read_config("mnist-conv"), changes)).model, seed=1
    )
    model.learn(images[: 8 if quick else 1024])
    model.save(path := folder / "sheet.npz")
    contenders = [("fast", 1, 128, 512), ("fast", cores, 8, 512), ("fast", cores, 128, 512)]
    contenders += [("cpp_standalone", threads, 8, 2) for threads in sorted({1, cores})]
    if importlib.util.find_spec("torch"):
        peers = itertools.product(("pytorch", "torch.compile"), (4, 8, 16, 32, 128))
        contenders += [(name, cores, batch, 128) for name, batch in peers]
    for contender, threads, batch, count in [("fast", 1, 8, 8)] if quick else contenders:
        labels = {"case": case, "contender": contender, "threads": threads, "batch": batch}
        yield labels | alone(learning, path, contender, threads, batch, images[10_000:][:count])


def rows_of(case, rounds, quick):
    if case in PICTURES:
        labels = {"case": case, "contender": "fast", "threads": usable_cores(), "batch": 4}
        return [labels | alone(scaling, *PICTURES[case])]
    count = rounds if case == "mnist-conv" and not quick else 1
    with tempfile.TemporaryDirectory() as folder:
        return quickest([sheet_rows(case, Path(folder), quick) for _ in range(count)])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="one tiny case; publishes nothing")
    cases = [*SHEETS, *PICTURES]
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="turns for mnist-conv")
    options = parser.parse_args()
    out = None if options.quick else Path("figures/sheet_benchmark.csv")
    for case in cases[:1] if options.quick else options.cases:
        report_case(case, rows_of(case, options.rounds, options.quick), out)


if __name__ == "__main__":
    main()
