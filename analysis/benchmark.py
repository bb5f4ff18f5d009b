"""Times learning and encoding on MNIST: fast, stock Brian2, NumPy, PyTorch, and the limit.

    python analysis/benchmark.py [--models DIR] [--quick]

Run it on an idle machine. Each contender runs in a process of its own, from the same trained
weights and on the same images. As each case ends, its rows replace their like in
figures/benchmark.csv. PyTorch and snnTorch are left out if they are not installed.
"""

import argparse
import importlib.util
import itertools
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import brian2
import machine_limit
import numpy as np
import pandas as pd
import peers

import spncn_brian as sp
from spncn_brian.engine.runtime import runtime
from spncn_brian.machine import usable_cores
from spncn_brian.simulation import streams
from spncn_brian.studies import config

PAPER = "mnist-paper 784-3000-3000-3000"


def paper_model():
    """The case of the preset mnist-paper."""
    settings = dict(config.settings_of(config.read_config("mnist-paper")).model)
    return settings.pop("hidden"), settings, 1000


#: For each case: its layers, its other settings, and the images that it learns before it is timed.
CASES = {
    "784-1000": ([1000], {}, 4000),
    "784-3000": ([3000], {}, 6000),
    "784-3000-3000-3000": ([3000] * 3, {}, 4000),
    "784-10000": ([10000], {}, 2000),
    PAPER: paper_model(),
    "stdp 784-1000": ([1000], {"rule": sp.STLRA(stdp=0.01)}, 200),
    "dale 784-1000": ([1000], {"rule": sp.STLRA(dale=True)}, 200),
    "own-rule 784-1000": (
        [1000],
        {
            "rule": sp.Rule(
                "W += eta * tanh(err_post)",
                feedback_on_post="E += eta * tanh(err_pre)",
                parameters={"eta": 0.001},
            )
        },
        200,
    ),
    "linear-rule 784-1000": (
        [1000],
        {
            "rule": sp.Rule(
                "W += eta * (err_post - 0.02 * W)",
                feedback_on_post="E += eta * (err_pre - 0.02 * E)",
                parameters={"eta": 0.001},
            )
        },
        2000,
    ),
    "spiking-errors 784-1000": ([1000], {"errors": "spiking"}, 4000),
    "izhikevich 784-1000": ([1000], {"neuron": sp.Izhikevich(), "tau_trace": "100 ms"}, 2000),
}
WITH_PEERS = ("784-1000", "784-3000", "784-3000-3000-3000")
#: Without a batch, these rules need E times the error in full.
MULTIPLIED_OUT = ("stdp 784-1000", "dale 784-1000", "own-rule 784-1000")
IN_BATCHES = (*WITH_PEERS, *MULTIPLIED_OUT)
#: Timed at the spikes per image of 784-1000.
MATCHED = ("784-10000", "izhikevich 784-1000")
WITHOUT_STOCK = (*MATCHED, "spiking-errors 784-1000")
BATCH, TIMED_BATCHES = 128, 12
#: They include a rebuild of the products, which a run needs only every 2,000 images.
TIMED_IMAGES = 500
#: Where all steps cost the same and an image would take minutes, one in so many is timed.
SHARE = 8
#: For the headline cases all contenders take turns so many times, as a machine's speed drifts.
ROUNDS = 3


def trained(case, images, folder, quick):
    """The file of a case's model, which is trained if it is not there."""
    hidden, settings, count = CASES[case]
    path = folder / f"{case}{' quick' * quick}.npz"
    if not path.exists():
        model = sp.SpNCN(784, [n // 50 if quick else n for n in hidden], seed=1, **settings)
        matched = case in MATCHED and not quick
        if matched:
            reference = sp.load(trained("784-1000", images, folder, quick))
            spikes_a_step = reference.encode(images[:100])[0].sum(axis=1).mean()
            rate = spikes_a_step / hidden[0] / model.dt
        for part in np.split(images[: 10 if quick else count], 2):
            if matched:
                model.calibrate(images[:100], rate)
            model.learn(part)
        if matched:
            model.calibrate(images[:100], rate)
        model.save(path)
    return path


def time_backend(path, backend, learning, images, batch):
    model = sp.load(path, backend=backend)
    share = SHARE if backend != "fast" and len(model.layers) > 1 else 1
    if share > 1:
        model.set(stimulus=model.stimulus / share, interval=model.interval / share)
    if batch:
        model.set(batch=batch)
    run = partial(streams.learning if learning else streams.evaluating, model._simulation)
    started = time.perf_counter()
    outcomes = [(o.seconds, o.samples, o.results) for o in run(model._stream(images[:1]))]
    setup = time.perf_counter() - started - outcomes[0][0]
    if backend == "fast":  # The first call has compiled; all later costs count.
        runtime()  # One image needs no second thread, so it has not compiled the threads' library.
        if learning and not batch and len(images) == TIMED_IMAGES:
            model._simulation.recompute_products()
        started = time.perf_counter()
        outcomes = [(o.seconds, o.samples, o.results) for o in run(model._stream(images))]
        seconds = time.perf_counter() - started
    else:  # Stock Brian2 is given its simulation time alone, without building its synapses.
        if len(images) > 1:
            outcomes += [(o.seconds, o.samples, o.results) for o in run(model._stream(images[1:]))]
        seconds = sum(outcome[0] for outcome in outcomes)
    layers = range(1, len(model.layers) + 1)
    spikes = [sum(results[f"layer{n}.count"].sum() for *_, results in outcomes) for n in layers]
    return share * seconds, spikes * (share == 1), setup


def measure(path, contender, threads, learning, images, batch):
    """One row of results."""
    if contender in peers.PEERS:
        peer, model, setup = peers.PEERS[contender], sp.load(path), 0
        images = images[: peers.best_batch(peer, model, images, threads)]
        share = SHARE if len(model.layers) > 1 else 1
        seconds, spikes = peer(model, learning, images, threads, peers.STEPS // share)
        batch, seconds, spikes = len(images), share * seconds, spikes * (share == 1)
    else:
        brian2.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
        if contender == "fast":
            os.environ["OMP_NUM_THREADS"] = str(threads)
        seconds, spikes, setup = time_backend(path, contender, learning, images, batch)
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return {
        "batch": batch,
        "images": len(images),
        "ms_per_image": 1000 * seconds / len(images),
        "spikes_per_image": " ".join(f"{count / len(images):.0f}" for count in spikes),
        "compile_s": setup,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def contenders(case, quick):
    """Each contender with its thread count, whether it learns, its images, and its batch."""
    cores, few = usable_cores(), 1 if "3000" in case or quick else 2
    many = 100 if case in MULTIPLIED_OUT else TIMED_IMAGES
    many = 5 if quick else many
    # A small layer has too little work to share.
    for threads in sorted({1, 1 if case.endswith("-1000") else cores}):
        yield "fast", threads, True, many, None
    for threads in sorted({1, cores}) if case in IN_BATCHES else ():
        # Whole batches, so that each has its share of the work at their ends.
        yield "fast", threads, True, *((4, 2) if quick else (BATCH * TIMED_BATCHES, BATCH))
    if case == PAPER:
        yield "fast", 1, False, many, None
    if case in WITH_PEERS:
        for threads in sorted({1, cores}):
            yield "fast", threads, False, many, None
        installed = filter(importlib.util.find_spec, peers.PEERS)
        for name, learning in itertools.product(installed, (True, False)):
            yield name, cores, learning, 2 if quick else max(peers.BATCHES), None
    if case not in WITHOUT_STOCK and not quick:
        # An image of the paper's model takes minutes, and it is quicker on all cores.
        for threads in [cores] if case == PAPER else sorted({1, cores}):
            yield "cpp_standalone", threads, True, few, None
            if case in WITH_PEERS and threads == cores:
                yield "cpp_standalone", threads, False, 1, None


def seconds_to_first_sample():
    """From starting Python to the first sample learned, with new values and a warm cache."""
    script = (
        "import sys, numpy, spncn_brian as sp; R = float(sys.argv[1]);"
        "sp.SpNCN(784, [3000], neuron=sp.LIF(R=R), rule=sp.STLRA(R / 100)).learn(numpy.zeros(784))"
    )
    for R in ("0.3", "0.4"):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", script, R], check=True)
    return time.perf_counter() - started


def seconds_to_compile(layers):
    """What the first call of `learn` takes for a small chain."""
    model, started = sp.SpNCN(784, [100] * layers), time.perf_counter()
    model.learn(np.zeros(784))
    return time.perf_counter() - started


def _with_empty_cache(function, *arguments):
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SPNCN_CACHE"] = cache
        return function(*arguments)


def report_case(case: str, rows: list[dict], out: Path | None) -> None:
    """Print a case's rows, and put them in the place of its old ones in a file, if one is given."""
    table = pd.DataFrame(rows).round(4).assign(version=sp.__version__)
    print(table.to_string(index=False, na_rep=""), flush=True)
    if out is None:
        return
    if out.exists():
        old = pd.read_csv(out)
        table = pd.concat([old[old["case"] != case], table])
    table.to_csv(out, index=False)


def alone(function, *arguments):
    """A function's result, from a process of its own with an empty build cache."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["spncn_brian.model.loading", "spncn_brian.studies.config"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_with_empty_cache, function, *arguments).result()


def _time_of(row):
    return next(row[name] for name in ("ms_per_image", "seconds", "compile_s") if name in row)


def quickest(rounds):
    """Each row from the round in which it took least time."""
    return [min(rows, key=_time_of) for rows in zip(*map(list, rounds), strict=True)]


def timed_rows(case, path, images, quick):
    """The results of one case."""
    for contender, threads, learning, count, batch in contenders(case, quick):
        row = alone(measure, path, contender, threads, learning, images[:count], batch)
        task = "learning" if learning else "encoding"
        labels = {"case": case, "task": task, "contender": contender, "threads": threads}
        yield labels | row
        if contender == "fast" and threads == 1 and case in WITH_PEERS:
            spikes = row["spikes_per_image"]
            limits = machine_limit.limits(sp.load(path), learning, images[:count], spikes, batch)
            for name, ms in limits.items():
                yield labels | {"contender": name, "batch": batch, "ms_per_image": ms}
    if case == "784-3000" and not quick:
        labels = {"case": case, "task": "first sample of a second run", "contender": "fast"}
        yield labels | {"compile_s": seconds_to_first_sample()}
        for layers in (1, 3, 10):
            seconds = alone(seconds_to_compile, layers)
            yield labels | {"task": f"compiling {layers} small layers", "compile_s": seconds}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--models", type=Path, default=Path("runs/benchmark"), help="keeps the trained models"
    )
    parser.add_argument("--out", type=Path, help="the table, in place of figures/benchmark.csv")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="turns for the layer of 3,000")
    parser.add_argument("--train-only", action="store_true", help="train the models and stop")
    parser.add_argument("--quick", action="store_true", help="tiny networks, to try the script")
    options = parser.parse_args()
    options.models.mkdir(parents=True, exist_ok=True)
    images = sp.data.load("mnist").x_train
    paths = {case: trained(case, images, options.models, options.quick) for case in options.cases}
    if options.train_only:
        return
    usual = options.models / "quick.csv" if options.quick else Path("figures/benchmark.csv")
    for case, path in paths.items():
        count = options.rounds if case == "784-3000" else 1
        rounds = [timed_rows(case, path, images[10_000:], options.quick) for _ in range(count)]
        report_case(case, quickest(rounds), options.out or usual)


if __name__ == "__main__":
    main()
