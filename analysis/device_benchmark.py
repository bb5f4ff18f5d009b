"""Times plain Brian2 scripts on the device and on Brian2's own targets, in float64.

    python analysis/device_benchmark.py [CASE ...] [--quick]

Run it on an idle machine. Each contender runs in a process of its own. But for the start of a
script, it is timed after a first run that compiles, and the best of three times counts.
The rows replace their like in figures/device_benchmark.csv.
"""

import argparse
import os
import runpy
import tempfile
import time
from pathlib import Path

import brian2 as b2
import numpy as np
from benchmark import alone, report_case
from brian2 import Hz, ms, second

import spncn_brian.device  # noqa: F401

ROOT = Path(__file__).parent.parent
REPEATS = 3


def built(name, scale):
    return runpy.run_path(str(ROOT / "analysis" / "networks" / f"{name}.py"))["build"](scale)[0]


def short_runs(size):
    """A hundred runs of 10 ms."""
    network = built("coba", 0.25 * size)
    return network, [10 * ms] * round(100 * size), {}


def empty_callback(size):
    """A callback that does nothing, in every step."""
    network = built("coba", size)
    network.add(b2.NetworkOperation(lambda: None, clock=network["cells"].clock))
    return network, [size * second], {}


def all_to_all(size, images):
    """Poisson pixels whose traces drive a layer through a summed variable, and Hebbian learning."""
    pixels = b2.NeuronGroup(
        784,
        "rate : Hz\ndz/dt = -z / (20*ms) : 1",
        threshold="rand() < rate * dt",
        reset="z += 1",
        method="euler",
    )
    cells = b2.NeuronGroup(
        round(1000 * size),
        "dv/dt = (drive - v) / (10*ms) : 1\ndrive : 1",
        threshold="v > 1",
        reset="v = 0",
        method="euler",
    )
    model = "w : 1\ndrive_post = w * z_pre : 1 (summed)"
    synapses = b2.Synapses(pixels, cells, model, on_post="w += 1e-5 * (z_pre - 20 * w)")
    synapses.connect()
    pixels.rate, pixels.z = images * 64 * Hz, images * 1.28
    synapses.w = np.random.default_rng(1).random(len(synapses)) * 2.02 / pixels.z[:].sum()
    spikes = b2.SpikeMonitor(cells, name="spikes")
    return b2.Network(pixels, cells, synapses, spikes), [size * 200 * ms], {}


def all_to_all_active(size):
    """Every input has a trace."""
    return all_to_all(size, np.full(784, 0.15))


def all_to_all_digit(size):
    """A fifth of the inputs has one, as for a handwritten digit."""
    return all_to_all(size, 0.75 * (np.arange(784) % 5 == 0))


def paper_with_hook(size):
    """``models/paper_in_plain_brian2.py``, whose callback learns in every step."""
    paper = runpy.run_path(str(ROOT / "models" / "paper_in_plain_brian2.py"))
    random, steps = np.random.default_rng(0), round(2000 * size)
    step, pixel = np.nonzero(random.random((steps * (REPEATS + 1), 64)) < 0.005)
    weights = [random.normal(0, 1 / 8, (64, 40)), random.normal(0, 1 / 6, (40, 20))]
    network, levels = paper["spncn"](weights, pixel, step * paper["dt"])
    network.add(b2.SpikeMonitor(levels[0][1], name="spikes"))
    return network, [steps * paper["dt"]], paper["CONSTANTS"]


SCRIPTS = (short_runs, empty_callback, all_to_all_active, all_to_all_digit, paper_with_hook)
CASES = {script.__name__: script for script in SCRIPTS}


def compiled(case, contender, size):
    b2.seed(1)
    if contender == "spncn":
        b2.set_device("spncn", fallback=False)
    else:
        b2.prefs.codegen.target = "numpy"  # which builds the network, and is not timed
    network, durations, names = CASES[case](size)
    if contender == "cython":
        b2.prefs.codegen.target = "cython"
    network.run(0 * ms, namespace=names)
    times = []
    while len(times) < REPEATS and sum(times) < 15:
        started = time.perf_counter()
        for duration in durations:
            network.run(duration, namespace=names)
        times.append(time.perf_counter() - started)
    spikes = network["spikes"]
    rate = spikes.num_spikes / len(spikes.source) / network.t / Hz
    return {"seconds": min(times), "rate_hz": float(rate)}


def first_start(case, contender, size):
    """From the first line of coba to the end of its first millisecond, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SPNCN_CACHE"] = folder
        started = time.perf_counter()
        b2.set_device(contender, **({} if contender == "spncn" else {"directory": folder}))
        built("coba", size).run(1 * ms, namespace={})
        return {"seconds": time.perf_counter() - started}


def rows_of(case, quick):
    measure, peer = compiled, "cython"
    if case == "start":
        measure, peer = first_start, "cpp_standalone"
    for contender in ("spncn",) if quick else (peer, "spncn"):
        if contender == "cython":
            # This fills Cython's cache. A process that has compiled is left with so many objects
            # that the garbage collection in each `run` takes twice as long.
            alone(measure, case, contender, 1)
        row = alone(measure, case, contender, 0.05 if quick else 1)
        yield {"case": case, "contender": contender} | row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=[*CASES, "start"], metavar="CASE")
    parser.add_argument("--out", type=Path, default=Path("figures/device_benchmark.csv"))
    parser.add_argument("--quick", action="store_true", help="tiny networks; publishes nothing")
    options = parser.parse_args()
    for case in options.cases:
        rows = rows_of(case, options.quick)
        report_case(case, rows, None if options.quick else options.out)


if __name__ == "__main__":
    main()
