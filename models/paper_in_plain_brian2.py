"""The paper's Algorithm 1 in plain Brian2, with nothing from this package.

The numbers are those of the paper's equations. It is the reading of the preset mnist-paper: a spike
lasts for 1 ms and sets its trace to 1, the input is compared as a trace, and the weights of the
upper levels are normalised. A test checks that it equals sp.SpNCN with the constants below,
which suit a small network.
"""

import sys

import brian2 as b2
import numpy as np
from brian2 import Hz, NeuronGroup, Synapses, ms

dt, spike_width, alpha, beta, bound = 0.25 * ms, 1 * ms, 0.01, 0.9, 20.0
CONSTANTS = {"tau_j": 10 * ms, "kappa_j": 0.25, "tau_m": 20 * ms, "R": 5.0}
INPUT_TRACE, HIDDEN_TRACE = 7.5 * ms, 30 * ms

LIF = """
dv/dt = (-v + R * j) / tau_m : 1 (unless refractory)   # 9, 10
dz/dt = -z / tau_trace : 1                             # 1
tau_trace : second (constant, shared)
s : 1                                                  # 1 for as long as a spike lasts
mu : 1                                                 # 12: W.s from above
err : 1                                                # 2, 14: the paper's e
"""
SENSORY = """
dj/dt = (-kappa_j * j + mu) / tau_j : 1                # 12
"""
HIDDEN = """
dj/dt = (-kappa_j * j - err + bottom_up) / tau_j : 1   # 3 to 6; the top layer's err stays 0
bottom_up : 1
"""
SPIKING = {"threshold": "v >= 0.4", "refractory": 1 * ms, "method": "euler", "dt": dt}


def spncn(weights, indices, times):
    """Build the network and its levels for these input spikes, from each (lower, upper) W."""
    source = b2.SpikeGeneratorGroup(len(weights[0]), indices, times, dt=dt)
    sensory = lower = NeuronGroup(len(source), LIF + SENSORY, reset="v = 0", **SPIKING)  # 13
    sensors = Synapses(source, sensory, on_pre="z_post = 1", dt=dt)  # z is the input's trace there
    sensors.connect(j="i")
    sensory.tau_trace = INPUT_TRACE
    levels = []
    for W in weights:
        upper = NeuronGroup(W.shape[1], LIF + HIDDEN, reset="v = 0; z = 1", **SPIKING)
        upper.tau_trace = HIDDEN_TRACE
        predict = Synapses(upper, lower, "W : 1\nmu_post = W * s_pre : 1 (summed)", dt=dt)
        correct = Synapses(lower, upper, "E : 1\nbottom_up_post = E * err_pre : 1 (summed)", dt=dt)
        predict.connect()
        correct.connect()
        predict.W, correct.E = W.T.ravel(), W.ravel()
        levels.append((lower, upper, predict, correct))
        lower = upper

    @b2.network_operation(when="end", dt=dt)
    def take_errors_and_learn(t):
        for group in (sensory, *(upper for _, upper, _, _ in levels)):
            group.s = t - group.lastspike[:] < spike_width - dt / 2
        for lower, upper, predict, correct in levels:
            W = predict.W[:].reshape(len(upper), len(lower))
            E = correct.E[:].reshape(len(lower), len(upper)).T
            # At the sensory level, W.s is the current of the neurons whose spikes are compared.
            lower.err = lower.z[:] - (lower.s[:] if lower is sensory else upper.s[:] @ W)  # 14, 2
            # The paper has only the upper bound. Without the lower, upper layers fall silent.
            lower_bound = 0 if lower is sensory else bound
            for rows, rate in ((W, alpha), (E, alpha * beta)):
                rows[upper.s[:] > 0] += rate * lower.err[:]  # 7: ST-LRA
                lengths = np.linalg.norm(rows, axis=1, keepdims=True)
                rows *= np.clip(lengths, lower_bound, bound) / lengths
            predict.W, correct.E = W.ravel(), E.T.ravel()

    parts = [one for level in levels for one in level[1:]]
    return b2.Network(source, sensory, sensors, parts, take_errors_and_learn), levels


if __name__ == "__main__":
    from sklearn.datasets import load_digits

    images = load_digits().data[: int(sys.argv[1]) if len(sys.argv) > 1 else 20] / 16
    random = np.random.default_rng(0)
    chances = np.repeat(images, round(100 * ms / dt), axis=0) * float(63.75 * Hz * dt)
    step, pixel = np.nonzero(random.random(chances.shape) < chances)
    weights = [random.normal(0, 1 / 8, (64, 40)), random.normal(0, 1 / 6, (40, 20))]
    network, levels = spncn(weights, pixel, step * dt)
    monitors = [b2.SpikeMonitor(upper) for _, upper, _, _ in levels]
    network.add(monitors)
    network.run(len(chances) * dt, namespace=CONSTANTS)
    print("spikes of each layer:", *(monitor.num_spikes for monitor in monitors))
