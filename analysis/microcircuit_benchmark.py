"""Times models/microcircuit.py on the device and in NEST, and compares their activity.

    python analysis/microcircuit_benchmark.py [SCALE ...] [--nest PYTHON] [--quick]

Run it on an idle machine with 16 GB free. Each contender runs in a process of its own, on the
usable cores and with an empty cache. It is timed over one second, after half a second of transient.
NEST runs the last scale, if PYTHON names an interpreter that has it. The rows replace their like in
figures/microcircuit_benchmark.csv, and the comparison is drawn in figures/microcircuit.png.
"""

import argparse
import json
import resource
import runpy
import subprocess
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from benchmark import alone, report_case
from brian2 import ms, mV, pA, pF

import spncn_brian as sp
from spncn_brian.engine.threads import ThreadPool
from spncn_brian.machine import usable_cores

HERE = Path(__file__).parent
MODEL = runpy.run_path(str(HERE.parent / "models" / "microcircuit.py"))
POPULATIONS = MODEL["POPULATIONS"]
MANY_THREADS = 16


def sizes_at(scale):
    return np.round(MODEL["SIZES"] * scale).astype(int).tolist()


def stage_times(network, threads, duration, one_after_another=False):
    """Run on so many threads. Return the seconds of all steps, and the times of each stage."""
    rows = []

    class TimedPool(ThreadPool):
        def running(self, steps):
            rows.append(self.time_stages(4 * steps))
            return nullcontext() if one_after_another else super().running(steps)

    b2.set_device("spncn", threads=threads)
    with mock.patch("spncn_brian.device.run.ThreadPool", TimedPool):
        network.run(duration)
    return b2.device._last_run_time, rows[0]


def scaling(network, duration):
    """Measure what limits the threads, in seconds for a simulated second."""
    seconds, stages = stage_times(network, usable_cores(), duration)
    in_stages, working = stages[:, -1].sum(), stages[:, :-1].mean(axis=1).sum()
    row = {"serial_s": seconds - in_stages, "barrier_s": in_stages - working, "shared_s": working}
    # With a core for each share, a stage would last as long as its longest share.
    seconds, stages = stage_times(network, MANY_THREADS, duration, one_after_another=True)
    row["many_threads_s"] = seconds - stages[:, -1].sum() + stages[:, :-1].max(axis=1).sum()
    row["one_thread_s"], _ = stage_times(network, 1, duration)
    return {name: value / float(duration) for name, value in row.items()}


def on_device(scale, transient, duration, measures_scaling):
    started = time.perf_counter()
    b2.set_device("spncn", fallback=False)
    network, monitors = MODEL["build"](scale)
    row = {"script_s": time.perf_counter() - started}
    network.run(0.1 * ms)
    row["build_s"] = time.perf_counter() - started
    network.run((transient - 0.1) * ms)
    started = time.perf_counter()
    network.run(duration * ms)
    row["seconds"] = time.perf_counter() - started
    row["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    spikes = [(np.array(monitor.i), monitor.t / ms) for monitor in monitors]
    if measures_scaling:
        row |= scaling(network, duration / 4 * ms)
    return row, spikes


def in_nest(python, scale, transient, duration):
    constants, sizes = MODEL["CONSTANTS"], sizes_at(scale)
    settings = {
        "threads": usable_cores(),
        "transient": transient,
        "duration": duration,
        "neuron": {
            "C_m": constants["C"] / pF,
            "tau_m": constants["tau_m"] / ms,
            "t_ref": 2.0,
            "V_th": constants["v_threshold"] / mV,
            **dict.fromkeys(["tau_syn_ex", "tau_syn_in"], constants["tau_syn"] / ms),
            **dict.fromkeys(["E_L", "V_reset"], constants["E_leak"] / mV),
        },
        "populations": [
            {
                "size": size,
                "background": MODEL["background"](number) / pA,
                "v": [MODEL["V_MEAN"][number], MODEL["V_SD"][number]],
            }
            for number, size in enumerate(sizes)
        ],
        "projections": [
            {"pre": pre, "post": post, "count": count, "weight": weight / pA, "delay": delay / ms}
            for pre, post, count, weight, delay in MODEL["projections"](sizes)
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        given, results = Path(folder, "settings.json"), Path(folder, "results.npz")
        given.write_text(json.dumps(settings))
        subprocess.run([python, HERE / "microcircuit_in_nest.py", given, results], check=True)
        with np.load(results) as found:
            row = {name: float(found[name]) for name in ("build_s", "seconds", "peak_mb")}
            return row, [(found[f"neurons{n}"], found[f"times{n}"]) for n in range(len(sizes))]


def activity(spikes, sizes, transient, duration):
    """Return each neuron's population, its rate, and the CV of its intervals if it has three."""
    tables = []
    for name, size, (neurons, times) in zip(POPULATIONS, sizes, spikes, strict=True):
        table = pd.DataFrame({"neuron": neurons, "t": times}).query(f"t >= {transient}")
        by_neuron = table.sort_values("t").groupby("neuron")["t"]
        intervals = by_neuron.diff().groupby(table["neuron"])
        columns = {
            "rate": by_neuron.size().reindex(range(size), fill_value=0) * 1000 / duration,
            "cv": (intervals.std(ddof=0) / intervals.mean())[intervals.count() >= 3],
        }
        tables.append(pd.DataFrame(columns).assign(population=name))
    return pd.concat(tables)


def draw_raster(ax, spikes, sizes, start):
    """Draw a twentieth of the neurons for 200 ms, with layer 2/3 at the top."""
    edges = np.r_[0, np.cumsum(sizes) / 20]
    for name, size, edge, (neurons, times) in zip(POPULATIONS, sizes, edges, spikes, strict=False):
        is_drawn = (neurons < size / 20) & (times >= start) & (times < start + 200)
        colour = "tab:blue" if name.endswith("E") else "tab:red"
        ax.plot(times[is_drawn], edge + neurons[is_drawn], ".", color=colour, ms=1.5, mew=0)
    ax.set(xlabel="time (ms)", xlim=(start, start + 200), ylim=(edges[-1], 0))
    ax.set_yticks((edges[:-1] + edges[1:]) / 2, POPULATIONS)


def draw(spikes, tables, sizes, transient, path):
    layout = [[*spikes, "rate"], [*spikes, "cv"]]
    with sp.analysis.paper_style():
        figure, axes = plt.subplot_mosaic(layout, figsize=(9, 4), width_ratios=[2, 2, 3])
        for shift, contender, colour in zip((-0.2, 0.2), spikes, ("0.55", "white"), strict=True):
            draw_raster(axes[contender], spikes[contender], sizes, transient)
            axes[contender].set_title(contender)
            by_population = tables[contender].groupby("population", sort=False)
            for measure in ("rate", "cv"):
                axes[measure].boxplot(
                    [values.dropna() for _, values in by_population[measure]],
                    positions=np.arange(len(sizes)) + shift,
                    widths=0.34,
                    whis=(5, 95),
                    showfliers=False,
                    patch_artist=True,
                    boxprops={"facecolor": colour},
                    medianprops={"color": "black"},
                    label=contender,
                )
        for measure, label in (("rate", "rate (Hz)"), ("cv", "CV of intervals")):
            axes[measure].set_xticks(range(len(sizes)), POPULATIONS)
            axes[measure].set_ylabel(label)
        axes["rate"].legend(loc="upper left")
        figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("scales", nargs="*", type=float, default=[0.1, 0.25, 0.5, 1.0])
    parser.add_argument("--nest", metavar="PYTHON", help="an interpreter that has NEST")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the results' folder")
    parser.add_argument("--quick", action="store_true", help="a tiny network; publishes nothing")
    options = parser.parse_args()
    scales, transient, duration = ([0.02], 20, 40) if options.quick else (options.scales, 500, 1000)
    for scale in scales:
        sizes, is_last = sizes_at(scale), scale == scales[-1]
        results = {"spncn": alone(on_device, scale, transient, duration, is_last)}
        if options.nest and is_last:
            results["NEST"] = in_nest(options.nest, scale, transient, duration)
        spikes = {contender: found for contender, (_, found) in results.items()}
        tables = {name: activity(spikes[name], sizes, transient, duration) for name in spikes}
        synapses = sum(count for _, _, count, _, _ in MODEL["projections"](sizes))
        rows = []
        for contender, (row, _) in results.items():
            means = tables[contender].groupby("population", sort=False).mean().unstack()
            row |= {f"{measure}_{name}": mean for (measure, name), mean in means.items()}
            rows.append({"case": scale, "contender": contender, "synapses": synapses} | row)
        report_case(
            scale, rows, None if options.quick else options.out / "microcircuit_benchmark.csv"
        )
        if len(results) > 1 and not options.quick:
            draw(spikes, tables, sizes, transient, options.out / "microcircuit.png")


if __name__ == "__main__":
    main()
