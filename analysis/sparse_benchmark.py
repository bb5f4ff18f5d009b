"""Times the networks of analysis/networks on the device, as circuits and on cpp_standalone.

    python analysis/sparse_benchmark.py [NETWORK[:SCALE] ...] [--rounds N] [--quick]

Run it on an idle machine. Each contender runs in a process of its own, in float64, and records all
spikes of the network's first second. The best of three runs counts, or of those within 20 s. As a
machine's speed drifts, the contenders take turns several times, and each has its best round.
The rows replace their like in figures/sparse_benchmark.csv.
"""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

import brian2
import numpy as np
import pandas as pd
from benchmark import ROUNDS, alone, quickest, report_case

import spncn_brian as sp
import spncn_brian.device
from spncn_brian.machine import usable_cores

NETWORKS = Path(__file__).parent / "networks"
USUAL = ("coba", "brunel", "brunel_plastic")
REPEATS = 3


def built(name, scale):
    return runpy.run_path(str(NETWORKS / f"{name}.py"))["build"](scale)[0]


def activity(neurons, times, size, seconds):
    """The mean rate, and the mean coefficient of variation of the intervals."""
    spikes = pd.DataFrame({"neuron": np.asarray(neurons), "t": np.asarray(times)})
    intervals = spikes.groupby("neuron")["t"].diff().groupby(spikes["neuron"])
    variation = (intervals.std(ddof=0) / intervals.mean())[intervals.count() >= 3]
    return {"rate_hz": len(spikes) / size / seconds, "cv": variation.mean()}


def on_device(name, scale, seconds, threads):
    """Time the whole call of `run`, after a first one that compiles."""
    brian2.set_device("spncn", fallback=False)
    network, times = built(name, scale), []
    network.store()
    for _ in range(1 + REPEATS):
        network.restore()
        started = time.perf_counter()
        network.run(seconds * brian2.second, namespace={})
        times.append(time.perf_counter() - started)
    spikes = network["spikes"]
    synapses = sum(len(each) for each in network.objects if isinstance(each, brian2.Synapses))
    row = {"synapses": synapses, "seconds": min(times[1:])}
    return row | activity(*spikes.it_, len(spikes.source), seconds)


def on_fast(name, scale, seconds, threads):
    brian2.prefs.codegen.target = "numpy"  # Brian2 only makes the network here.
    brian2.BrianLogger.suppress_name("unused_brian_object")
    network = built(name, scale)
    group, dt = network["spikes"].source, network["spikes"].clock.dt
    circuit, times = sp.from_brian(network, {}, dtype="float64"), []
    for _ in range(REPEATS):
        simulator = sp.Simulator(circuit)
        simulator.run(dt)  # This makes the tables, as a standalone program does before its run.
        started = time.perf_counter()
        simulator.run(seconds * brian2.second - dt)
        times.append(time.perf_counter() - started)
    spikes = simulator.recording.spikes(group.name)
    return {"seconds": min(times)} | activity(*spikes, len(group), seconds)


def on_standalone(name, scale, seconds, threads):
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False)
        brian2.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
        network, times = built(name, scale), []
        network.run(seconds * brian2.second, namespace={})
        brian2.device.build(folder, run=False)
        while len(times) < REPEATS and sum(times) < 20:
            brian2.device.run(folder, with_output=False, run_args=[])
            times.append(brian2.device._last_run_time)
        spikes = network["spikes"]
        return {"seconds": min(times)} | activity(*spikes.it, len(spikes.source), seconds)


CONTENDERS = {"spncn": on_device, "fast": on_fast, "cpp_standalone": on_standalone}


def rows_of(case, contenders, quick):
    name, _, scale = case.partition(":")
    scale, seconds = (0.05, 0.1) if quick else (float(scale or 1), 1.0)
    for contender in contenders:
        # Only cpp_standalone must be told its threads. The others take the cores where they pay.
        is_peer = contender == "cpp_standalone"
        for threads in sorted({1, usable_cores()}) if is_peer else [usable_cores()]:
            row = alone(CONTENDERS[contender], name, scale, seconds, threads)
            yield {"case": case, "contender": contender, "threads": threads} | row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=USUAL, metavar="NETWORK[:SCALE]")
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--out", type=Path, default=Path("figures/sparse_benchmark.csv"))
    parser.add_argument("--quick", action="store_true", help="tiny networks; publishes nothing")
    options = parser.parse_args()
    for case in options.cases:
        count = 1 if options.quick else options.rounds
        rounds = [rows_of(case, options.contenders, options.quick) for _ in range(count)]
        rows = [row | {"rounds": count} for row in quickest(rounds)]
        report_case(case, rows, None if options.quick else options.out)


if __name__ == "__main__":
    main()
