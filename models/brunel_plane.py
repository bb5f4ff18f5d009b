"""The states of Brunel's network (2000, model A) over inhibition g and external drive eta."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from brian2 import (
    Hz,
    Network,
    NeuronGroup,
    PoissonInput,
    SpikeMonitor,
    Synapses,
    ms,
    mV,
    set_device,
)

import spncn_brian as sp
import spncn_brian.device

side = int(sys.argv[1]) if len(sys.argv) > 1 else 10  # values of g, and of eta
size, inputs = 1000, 80  # neurons, and the excitatory inputs of each
tau, theta, v_reset = 20 * ms, 20 * mV, 10 * mV
J = 0.5 * mV  # five times Brunel's, as each neuron has far fewer inputs
duration = 500 * ms


def point(g, eta, seed):
    set_device("spncn")
    cells = NeuronGroup(
        size,
        "dv/dt = -v / tau : volt (unless refractory)",
        threshold="v > theta",
        reset="v = v_reset",
        refractory=2 * ms,
        method="euler",
    )
    random, excitatory = np.random.default_rng(seed), size * 4 // 5
    cells.v = random.uniform(0, 20, size) * mV
    # Each neuron draws four excitatory sources for each inhibitory one.
    sources = np.hstack(
        [
            random.integers(0, excitatory, (size, inputs)),
            random.integers(excitatory, size, (size, inputs // 4)),
        ]
    ).ravel()
    synapses = Synapses(cells, cells, "w : volt", on_pre="v_post += w", delay=1.5 * ms)
    synapses.connect(i=sources, j=np.arange(size).repeat(len(sources) // size))
    synapses.w = np.where(sources < excitatory, 1, -g) * J
    # At eta = 1, the mean of the drive alone would just reach the threshold.
    drive = PoissonInput(cells, "v", 1000, eta * theta / (1000 * J * tau), J)
    network = Network(cells, synapses, drive)
    network.run(100 * ms)  # The start is left out of the measures.
    spikes = SpikeMonitor(cells)
    network.add(spikes)
    network.run(duration)

    intervals = [np.diff(train) for train in spikes.all_values()["t"].values() if len(train) > 3]
    cvs = [np.std(train / ms) / np.mean(train / ms) for train in intervals]
    counts = np.histogram(spikes.t / ms, bins=100 + np.arange(duration / ms + 1) - 0.05)[0]
    return {
        "rate": spikes.num_spikes / size / duration / Hz,
        "cv": np.mean(cvs) if cvs else np.nan,
        # The Fano factor of the population's count in 1 ms is about 1 for independent neurons.
        "synchrony": counts.var() / counts.mean() if counts.any() else np.nan,
        "counts": counts,
    }


grid = {"g": np.linspace(2, 8, side).round(2), "eta": np.linspace(0.85, 4, side).round(2)}
table = sp.sweep(point, grid=grid, seeds=[1], out="brunel_plane")

panels = {
    "rate": "rate (Hz)",
    "cv": "CV of intervals",
    "synchrony": "Fano factor of the population",
}
with sp.analysis.paper_style():
    figure, axes = plt.subplots(1, 3, figsize=(7.2, 2.2), sharey=True)
    for ax, (measure, title) in zip(axes, panels.items(), strict=True):
        plane = table.pivot_table(measure, index="eta", columns="g", dropna=False)
        scale = "linear" if measure == "cv" else "log"
        figure.colorbar(ax.pcolormesh(plane.columns, plane.index, plane, norm=scale))
        ax.set(title=title, xlabel="inhibition g")
    axes[0].set_ylabel("drive eta")
    figure.savefig("brunel_plane/plane.png")

for name, rows in {"g < 4": table[table.g < 4], "g > 4": table[table.g > 4]}.items():
    print(f"{name}: median rate {rows.rate.median():.0f} Hz, CV {rows.cv.median():.2f}")
