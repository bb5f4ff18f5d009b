"""The network in plain NumPy, as the truth that every back end is compared with.

It imports nothing from the package. Times are in ms. ``W[l]`` is (lower, upper) and ``E[l]`` is
(upper, lower), as in the paper. A raster is a (steps, inputs) array of zeros and ones.
"""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Constants:
    dt: float = 0.25
    tau_j: float = 2.0
    kappa_j: float = 1.0
    tau_m: float = 10.0
    gamma_m: float = 1.0
    R: float = 0.3
    v_thr: float = 0.4
    refractory_steps: int = 4
    spike_steps: int = 1
    tau_trace: float = 30.0
    #: The time constants that differ from `tau_trace`, by layer, where the input is layer 0.
    own_tau_traces: dict = field(default_factory=dict)
    trace: str = "add"
    input_trace: bool = False
    gain: float = 0.15
    top_down: float = 0.0
    phi_e: object = staticmethod(lambda x: x)
    alpha: float = 0.001
    beta: float = 1.0
    bound: float = 1.0
    lower_bound: float = 0.0
    bound_every: str = "sample"
    homeostasis: float = 0.0
    reset: bool = True
    clamp_from: float = np.inf


class Neurons:
    """Equations 5 to 9: a leaky current into a leaky integrator, both by forward Euler."""

    def __init__(self, size, c):
        self.c = c
        self.v_thr = np.full(size, c.v_thr)
        self.rest()

    def rest(self):
        self.j, self.v, self.wait, self.began, self.left = np.zeros((5, len(self.v_thr)))

    def step(self, drive):
        c = self.c
        self.wait = np.maximum(self.wait - 1, 0)
        free = self.wait == 0
        self.v = self.v + free * c.dt / c.tau_m * (-c.gamma_m * self.v + c.R * self.j)
        self.j = self.j + c.dt / c.tau_j * (-c.kappa_j * self.j + drive)
        fired = self.choose(free & (self.v >= self.v_thr))
        self.v[fired] = 0
        self.wait[fired] = c.refractory_steps
        # A spike is on for some steps, of which `began` marks the first.
        self.began = fired.astype(float)
        self.left = np.where(fired, c.spike_steps, self.left - 1)
        return (self.left > 0).astype(float)

    def choose(self, fired):
        return fired


class Network:
    def __init__(self, W, E, c):
        self.W, self.E, self.c = [w.copy() for w in W], [e.copy() for e in E], c
        self.sizes = [len(W[0])] + [w.shape[1] for w in W]
        self.layers = [Neurons(n, c) for n in self.sizes[1:]]
        self.predictors = [Neurons(n, c) for n in self.sizes[:-1]]
        self.decays = [
            1 - c.dt / c.own_tau_traces.get(layer, c.tau_trace) for layer in range(len(self.sizes))
        ]
        self.times_bounded = self.times_lengthened = 0
        self.rest()

    def rest(self):
        self.s, self.z, self.mu, self.e = ([np.zeros(n) for n in self.sizes] for _ in range(4))
        self.began = self.s
        for neurons in self.layers + self.predictors:
            neurons.rest()

    def drives(self):
        # The top layer's error stays zero, which turns equation 5 into equation 6.
        return [
            self.c.phi_e(E @ self.e[level] - self.c.top_down * self.e[level + 1])
            for level, E in enumerate(self.E)
        ]

    def jump(self, z, s):
        return z + s if self.c.trace == "add" else np.where(s > 0, 1.0, z)

    def update_synapses(self):
        for level, (W, E) in enumerate(zip(self.W, self.E, strict=True)):
            W += self.c.alpha * np.outer(self.e[level], self.s[level + 1])
            E += self.c.alpha * self.c.beta * np.outer(self.s[level + 1], self.e[level])
        if self.c.bound_every == "update":
            self.bound()

    def bound(self):
        for vectors in [W.T for W in self.W] + self.E:
            for vector in vectors:
                norm = np.linalg.norm(vector)
                if norm > self.c.bound:
                    vector *= self.c.bound / norm
                    self.times_bounded += norm > self.c.bound * (1 + 1e-9)
                elif 0 < norm < self.c.lower_bound:
                    vector *= self.c.lower_bound / norm
                    self.times_lengthened += norm < self.c.lower_bound * (1 - 1e-9)

    def present(self, raster, learn=True):
        """Show one sample, and return each hidden layer's raster of the spikes' starts."""
        steps = []
        for step, x in enumerate(raster):
            self.step(x, learn, clamped=step >= self.c.clamp_from)
            self.began = [x] + [layer.began for layer in self.layers]
            steps.append(self.began[1:])
        rasters = [np.array(layer) for layer in zip(*steps, strict=True)]
        if learn:
            self.bound()
            for neurons, spikes in zip(self.layers, rasters, strict=True):
                count = spikes[np.arange(len(spikes)) < self.c.clamp_from].sum(axis=0)
                moved = neurons.v_thr + self.c.homeostasis * (count - count.mean())
                neurons.v_thr = np.maximum(moved, 0.02)
        if self.c.reset:
            self.rest()
        return rasters


class Filtered(Network):
    """The five steps of the filtered prediction."""

    def step(self, x, learn, clamped):
        c = self.c
        drives = self.drives()
        if learn:
            self.update_synapses()
        for level, W in enumerate(self.W):
            self.mu[level] = self.mu[level] + c.gain * W @ self.s[level + 1]
            self.z[level] = self.jump(self.z[level], self.began[level])
            self.e[level] = (self.z[level] - self.mu[level]) * (level > 0 or not clamped)
            self.z[level] = self.z[level] * self.decays[level]
            self.mu[level] = self.mu[level] * self.decays[level]
        self.s = [x] + [layer.step(d) for layer, d in zip(self.layers, drives, strict=True)]


class Algorithm1(Network):
    """ComputeStates and UpdateSynapses, with "spiking" or "instant" for each level."""

    def __init__(self, W, E, c, kinds):
        super().__init__(W, E, c)
        self.kinds = kinds

    def step(self, x, learn, clamped):
        c = self.c
        s_mu = [p.step(W @ s) for p, W, s in zip(self.predictors, self.W, self.s[1:], strict=True)]
        self.s = [x] + [layer.step(d) for layer, d in zip(self.layers, self.drives(), strict=True)]
        began = [x] + [layer.began for layer in self.layers]
        self.z = [
            self.jump(z * decay, s) for z, decay, s in zip(self.z, self.decays, began, strict=True)
        ]
        for level, kind in enumerate(self.kinds):
            if kind == "spiking":
                self.e[level] = (self.z if c.input_trace else self.s)[level] - s_mu[level]
            else:
                self.e[level] = self.z[level] - self.W[level] @ self.s[level + 1]
        self.e[0] = self.e[0] * (not clamped)
        if learn:
            self.update_synapses()
