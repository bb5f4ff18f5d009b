"""Recover the nine parameters of an AdEx neuron from its noisy voltage under a changing current."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms, mV, nS, pA, pF
from scipy.signal import lfilter

import spncn_brian as sp

generations = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
seed = int(sys.argv[2]) if len(sys.argv) > 2 else 1  # of the data and of the search
random, dt, samples = np.random.default_rng(seed), 0.1 * ms, 5000


def currents(*means):
    """Return half a second for each mean in pA, with fluctuations of 250 pA and about 10 ms."""
    noise = lfilter(
        [250 * np.sqrt(1 - 0.99**2)], [1, -0.99], random.normal(size=(len(means), samples))
    )
    return {"I": (np.c_[list(means)] + noise) * pA}


cell = sp.AdEx(V_r=-60 * mV)
inputs = currents(-200, 300, 600, 800)
voltage = sp.simulate_neuron(cell, inputs, dt=dt)["v"]
voltage += random.normal(0, 0.5, voltage.shape) * mV

bounds = {
    "C": [50, 1000] * pF,
    "g_L": [5, 100] * nS,
    "E_L": [-90, -50] * mV,
    "V_T": [-65, -35] * mV,
    "Delta_T": [0.5, 6] * mV,
    "a": [0, 20] * nS,
    "b": [0, 300] * pA,
    "tau_w": [20, 500] * ms,
    "V_r": [-80, -45] * mV,
}
fit = sp.fit_neuron(
    sp.AdEx(), inputs, {"v": voltage}, bounds, dt=dt, generations=generations, seed=seed
)

misses = {name: abs(value / cell.parameters[name] - 1) for name, value in fit.parameters.items()}
for name, miss in misses.items():
    print(
        f"{name}: {fit.parameters[name].in_best_unit(3)} for {cell.parameters[name]} ({miss:.1%})"
    )
print(f"largest miss {max(misses.values()):.1%} after {len(fit.history)} generations")

new = currents(700)
with sp.analysis.paper_style():
    for label, neuron, style in (("the cell", cell, "-"), ("the fit", fit.neuron, "--")):
        trace = sp.simulate_neuron(neuron, new, dt=dt)["v"][0]
        plt.plot(np.arange(samples) * dt / ms, trace / mV, style, label=label)
    plt.gca().set(xlabel="time (ms)", ylabel="v (mV)", title="a current that the fit has not seen")
    plt.legend()
    plt.savefig("fit.png")
