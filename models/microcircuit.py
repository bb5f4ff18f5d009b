"""The cortical microcircuit of Potjans and Diesmann (2014), Cereb. Cortex 24:785, in plain Brian2.

    python models/microcircuit.py [SCALE]

At scale 1 it is a square millimetre of cortex, with 77,169 neurons and 299 million synapses, and
needs 12 GB. A steady current stands for the background input, as in the variant on which
simulators are compared. A smaller network keeps the probabilities of connection, so its neurons
have fewer inputs and fire at other rates.
"""

import sys

import numpy as np
from brian2 import Hz, Network, NeuronGroup, SpikeMonitor, Synapses, ms, mV, pA, pF, set_device

import spncn_brian.device  # noqa: F401

POPULATIONS = ["L23E", "L23I", "L4E", "L4I", "L5E", "L5I", "L6E", "L6I"]
SIZES = np.array([20683, 5834, 21915, 5479, 4850, 1065, 14395, 2948])
#: The probability that a pair is connected, with a row for each target population.
PROBABILITIES = np.array(
    [
        [0.1009, 0.1689, 0.0437, 0.0818, 0.0323, 0.0, 0.0076, 0.0],
        [0.1346, 0.1371, 0.0316, 0.0515, 0.0755, 0.0, 0.0042, 0.0],
        [0.0077, 0.0059, 0.0497, 0.135, 0.0067, 0.0003, 0.0453, 0.0],
        [0.0691, 0.0029, 0.0794, 0.1597, 0.0033, 0.0, 0.1057, 0.0],
        [0.1004, 0.0622, 0.0505, 0.0057, 0.0831, 0.3726, 0.0204, 0.0],
        [0.0548, 0.0269, 0.0257, 0.0022, 0.06, 0.3158, 0.0086, 0.0],
        [0.0156, 0.0066, 0.0211, 0.0166, 0.0572, 0.0197, 0.0396, 0.2252],
        [0.0364, 0.001, 0.0034, 0.0005, 0.0277, 0.008, 0.0658, 0.1443],
    ]
)
#: The synapses of the background onto each neuron, which fire at 8 Hz.
BACKGROUND_INPUTS = [1600, 1500, 2100, 1900, 2000, 1900, 2900, 2100]
#: The mean and the standard deviation of the initial potentials, in mV.
V_MEAN = [-68.28, -63.16, -63.33, -63.45, -63.11, -61.66, -66.72, -61.43]
V_SD = [5.36, 4.57, 4.74, 4.94, 4.94, 4.55, 5.46, 4.48]
#: The excitatory weight, for a postsynaptic potential of 0.15 mV.
WEIGHT = 87.81 * pA

NEURON = """
dv/dt = (E_leak - v) / tau_m + (I_syn + I_background) / C : volt (unless refractory)
dI_syn/dt = -I_syn / tau_syn : amp
"""
CONSTANTS = {
    "C": 250 * pF,
    "tau_m": 10 * ms,
    "tau_syn": 0.5 * ms,
    "E_leak": -65 * mV,
    "v_threshold": -50 * mV,
}


def background(number):
    """Return the mean current of a population's background input."""
    return BACKGROUND_INPUTS[number] * 8 * Hz * CONSTANTS["tau_syn"] * WEIGHT


def projections(sizes):
    """Yield each projection's source, target, number of synapses, mean weight and mean delay."""
    for post, pre in np.argwhere(PROBABILITIES).tolist():
        # So many random pairs connect that share of all. A pair may have several synapses.
        pairs = float(sizes[pre]) * sizes[post]
        count = round(np.log1p(-PROBABILITIES[post, pre]) / np.log1p(-1 / pairs))
        if POPULATIONS[pre].endswith("I"):
            yield pre, post, count, -4 * WEIGHT, 0.75 * ms
        elif (POPULATIONS[pre], POPULATIONS[post]) == ("L4E", "L23E"):
            yield pre, post, count, 2 * WEIGHT, 1.5 * ms
        else:
            yield pre, post, count, WEIGHT, 1.5 * ms


def population(number, size, random):
    neurons = NeuronGroup(
        size,
        NEURON,
        threshold="v > v_threshold",
        reset="v = E_leak",
        refractory=2 * ms,
        method="exact",
        namespace=CONSTANTS | {"I_background": background(number)},
        name=POPULATIONS[number],
    )
    neurons.v = random.normal(V_MEAN[number], V_SD[number], size) * mV
    return neurons


def projection(source, target, count, weight, delay, random):
    synapses = Synapses(
        source,
        target,
        "w : amp (constant)",
        on_pre="I_syn_post += w",
        name=f"{source.name}_to_{target.name}",
    )
    synapses.connect(
        i=np.sort(random.integers(len(source), size=count)),
        j=random.integers(len(target), size=count),
    )
    synapses.w = weight * random.normal(1, 0.1, count).clip(0)
    mean, sd = delay / ms, delay / ms / 2
    delays = random.normal(mean, sd, count)
    while (too_short := delays < 0.05).any():
        delays[too_short] = random.normal(mean, sd, too_short.sum())
    synapses.delay = delays.round(1) * ms
    return synapses


def build(scale):
    """Return the network, and a monitor of the spikes of each population."""
    random = np.random.default_rng(2014)
    sizes = np.round(SIZES * scale).astype(int).tolist()
    groups = [population(number, size, random) for number, size in enumerate(sizes)]
    monitors = [SpikeMonitor(group) for group in groups]
    network = Network(groups, monitors)
    for pre, post, count, weight, delay in projections(sizes):
        network.add(projection(groups[pre], groups[post], count, weight, delay, random))
    return network, monitors


if __name__ == "__main__":
    set_device("spncn")
    network, monitors = build(float(sys.argv[1]) if len(sys.argv) > 1 else 1)
    network.run(500 * ms)  # The start is left out of the rates.
    earlier = [monitor.num_spikes for monitor in monitors]
    network.run(1000 * ms)
    for monitor, count in zip(monitors, earlier, strict=True):
        print(f"{monitor.source.name}: {(monitor.num_spikes - count) / len(monitor.source):.2f} Hz")
