"""Circuits in any graph, and each swappable part, in plain NumPy. Times are in ms.

Like reference.py, it imports nothing from the package. W is (lower, upper), and E (upper, lower).
"""

import numpy as np
from reference import Constants, Neurons

DT, DECAY = 0.25, 1 - 0.25 / 30


class Conductances(Neurons):
    def rest(self):
        super().rest()
        self.g_e, self.g_i = np.zeros((2, len(self.v)))

    def step(self, drive):
        self.j = self.g_e * (1.73 - self.v) / 1.73 + self.g_i * (-0.4 - self.v) / 0.4
        self.g_e = self.g_e + DT / 2 * (np.maximum(drive, 0) - self.g_e)
        self.g_i = self.g_i + DT / 3 * (np.maximum(-drive, 0) - self.g_i)
        return super().step(drive)


class AlphaShaped(Neurons):
    """Two filters in a row, of which the first is shunted by the voltage."""

    def rest(self):
        super().rest()
        self.x = np.zeros(len(self.v))

    def step(self, drive):
        x, self.x = self.x, self.x + DT / 1 * (drive / (1 + self.v**2) - self.x)
        return super().step(x)


class Link:
    """A filtered prediction with graded errors, under ST-LRA."""

    def __init__(self, upper, lower, W, E=None, alpha=0.01, gain=0.15, top_down=0, bound=1):
        self.upper, self.lower, self.W, self.E = (
            upper,
            lower,
            W.copy(),
            None if E is None else E.copy(),
        )
        self.alpha, self.gain, self.top_down, self.bound = alpha, gain, top_down, bound

    def rest(self):
        self.mu, self.err = np.zeros((2, len(self.W)))

    def message(self):
        return self.E @ self.err

    def error(self, z):
        return z - self.mu

    def before_prediction(self, net):
        self.W += self.alpha * np.outer(self.err, net.s[self.upper])
        if self.E is not None:
            self.E += self.alpha * np.outer(net.s[self.upper], self.err)

    def after_prediction(self, net):
        pass

    def take_error(self, error):
        self.err = error

    def step(self, net, shown):
        self.before_prediction(net)
        self.mu = self.mu + self.gain * self.W @ net.s[self.upper]
        self.after_prediction(net)
        self.take_error(self.error(net.z[self.lower]) * shown)
        self.mu = self.mu * DECAY

    def after_spikes(self, net):
        pass

    def close(self):
        for rows in (self.W.T, self.E) if self.bound else ():
            if rows is not None:
                rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True) / self.bound, 1)


class Divisive(Link):
    def error(self, z):
        return (z - self.mu) / (1 + 0.5 * np.abs(self.mu))


class Precise(Link):
    """The error is divided by a variance that follows its square, and outlasts each sample."""

    variance = 1.0

    def error(self, z):
        error = (z - self.mu) / self.variance
        self.variance = self.variance + DT / 50 * (0.5 + (z - self.mu) ** 2 - self.variance)
        return error


class SpikingErrors(Link):
    """Two populations with no leak, at 200 Hz for each unit of error, and their 10 ms traces."""

    def rest(self):
        super().rest()
        self.mismatch = np.zeros(len(self.W))
        self.v, self.fired = np.zeros((2, 2, len(self.W)))

    def volley(self):
        return (self.fired[0] - self.fired[1]) / (0.2 * DT)

    def message(self):
        return self.E @ self.volley()

    def take_error(self, error):
        self.err = self.err + DT / 10 * (self.volley() - self.err)
        self.v += 0.2 * DT * np.maximum([self.mismatch, -self.mismatch], 0)
        self.fired = (self.v >= 1).astype(float)
        self.v -= self.fired
        self.mismatch = error
        self.spikes = getattr(self, "spikes", 0) + self.fired.sum(axis=1)


class Traces(Link):
    """A rule on W with traces of the upper (pre) and the lower (post) spikes. E is fixed."""

    def rest(self):
        super().rest()
        self.pre, self.post = np.zeros((2, self.W.shape[1])), np.zeros((2, len(self.W), 1))

    def before_prediction(self, net):
        for traces, taus in ((self.pre, self.PRE_TAUS), (self.post, self.POST_TAUS)):
            for trace, tau in zip(traces, taus, strict=False):
                trace *= np.exp(-DT / tau)
        self.on_pre(net.s[self.upper] > 0)

    def after_prediction(self, net):
        self.on_post(net.s[self.lower] > 0)


class Song(Traces):
    PRE_TAUS = POST_TAUS = (20,)

    def on_pre(self, fired):
        self.pre[0, fired] += 0.01
        self.W[:, fired] = np.clip(self.W[:, fired] + self.post[0], 0, 0.5)

    def on_post(self, fired):
        self.post[0, fired] -= 0.0105
        self.W[fired] = np.clip(self.W[fired] + self.pre[0], 0, 0.5)


class Triplet(Traces):
    PRE_TAUS, POST_TAUS = (16.8, 101), (33.7, 125)

    def on_pre(self, fired):
        self.W[:, fired] -= self.post[0] * (7e-3 + 2.3e-4 * self.pre[1, fired])
        self.pre[:, fired] += 1

    def on_post(self, fired):
        self.W[fired] += self.pre[0] * (5e-10 + 6.2e-3 * self.post[1, fired])
        self.post[:, fired] += 1


class Vogels(Traces):
    PRE_TAUS = POST_TAUS = (20,)

    def on_pre(self, fired):
        self.pre[0, fired] += 1
        self.W[:, fired] = np.clip(self.W[:, fired] + 0.01 * (self.post[0] - 0.12), 0, 1)

    def on_post(self, fired):
        self.post[0, fired] += 1
        self.W[fired] = np.clip(self.W[fired] + 0.01 * self.pre[0], 0, 1)


class Clopath(Link):
    """The voltage-based rule on E, whose postsynaptic neuron is the upper one. W is fixed."""

    def rest(self):
        super().rest()
        self.x, (self.u_minus, self.u_plus) = np.zeros(len(self.W)), np.zeros((2, len(self.E), 1))

    def before_prediction(self, net):
        u, fired = net.layers[self.upper].v[:, None], net.s[self.lower] > 0
        self.E += DT * 0.5 * self.x * np.maximum(u - 0.2, 0) * np.maximum(self.u_plus - 0.05, 0)
        self.x = self.x * (1 - DT / 15)
        self.u_minus = self.u_minus + DT / 10 * (u - self.u_minus)
        self.u_plus = self.u_plus + DT / 7 * (u - self.u_plus)
        self.E[:, fired] -= 0.05 * np.maximum(self.u_minus - 0.05, 0)
        self.x[fired] += 1


class FilteredHead(Link):
    def before_prediction(self, net):
        pass

    def after_prediction(self, net):
        self.W += self.alpha * np.outer(net.z[self.lower] - self.mu, net.s[self.upper])


class SpikingHead(Link):
    """The appendix's equations 17 to 19."""

    def rest(self):
        self.neurons = Neurons(len(self.W), Constants())

    def step(self, net, shown):
        self.fired = self.neurons.step(30 * self.W @ net.s[self.upper])

    def after_spikes(self, net):
        self.W += self.alpha * np.outer(net.s[self.lower] - self.fired, net.s[self.upper])


class Circuit:
    """``layers`` are Neurons by name, all with the same input scale."""

    def __init__(self, layers, links, scale=6.0):
        self.layers, self.links, self.scale = layers, links, scale

    def present(self, inputs, left_out=(), inhibition=0):
        """Learn one sample of rasters by input, and return each layer's raster."""
        sizes = {name: raster.shape[1] for name, raster in inputs.items()}
        sizes |= {name: len(layer.v) for name, layer in self.layers.items()}
        self.s, self.z = ({name: np.zeros(size) for name, size in sizes.items()} for _ in range(2))
        for part in (*self.layers.values(), *self.links):
            part.rest()
        rasters = {name: [] for name in self.layers}
        for step in range(len(next(iter(inputs.values())))):
            drives = dict.fromkeys(self.layers, -inhibition * (step > 0))
            for link in self.links:
                if link.E is not None:
                    drives[link.upper] = drives[link.upper] + link.message()
                if link.top_down:
                    drives[link.lower] = drives[link.lower] - link.top_down * link.err
            for link in self.links:
                link.step(self, link.lower not in left_out)
            self.s = {name: raster[step] for name, raster in inputs.items()}
            self.s |= {
                name: layer.step(self.scale * drives[name]) for name, layer in self.layers.items()
            }
            began = self.s | {name: layer.began for name, layer in self.layers.items()}
            self.z = {name: z * DECAY + began[name] for name, z in self.z.items()}
            for link in self.links:
                link.after_spikes(self)
            for name, raster in rasters.items():
                raster.append(self.s[name])
        for link in self.links:
            link.close()
        return {name: np.array(raster) for name, raster in rasters.items()}


class Batched(Link):
    """ST-LRA, mixed with STDP and with fixed signs if asked, whose changes wait for `apply`."""

    def __init__(self, *given, stdp=0.0, dale=False, **settings):
        super().__init__(*given, **settings)
        self.stdp, self.dale = stdp, dale
        self.dW, self.dE = np.zeros_like(self.W), np.zeros_like(self.E)

    def before_prediction(self, net):
        upper, lower, W = net.s[self.upper], net.s[self.lower], self.W
        timing = (1 - W) * np.outer(lower, net.z[self.upper])
        timing -= (1 + W) * np.outer(net.z[self.lower], upper)
        self.dW += self.alpha * ((1 - self.stdp) * np.outer(self.err, upper) + self.stdp * timing)
        self.dE += self.alpha * np.outer(upper, self.err)

    def close(self):
        pass

    def apply(self):
        for weights, change in ((self.W, self.dW), (self.E, self.dE)):
            signs = np.sign(weights)
            weights += change
            if self.dale:
                weights[:] = signs * np.maximum(signs * weights, 1e-12)
            change[:] = 0
        super().close()


class Feedforward:
    """The appendix's df-BFA or df-DRTP. V is (upper, lower), and F (upper, classes)."""

    def __init__(self, V, F, method, alphas, scales):
        self.V, self.F, self.method = [one.copy() for one in V], F, method
        self.alphas, self.scales = alphas, scales

    def present(self, inputs, labels):
        """Learn from the rasters of one sample, and return the output's."""
        layers = [Neurons(len(V), Constants()) for V in self.V]
        s = [np.zeros(inputs.shape[1]), *(np.zeros(len(V)) for V in self.V)]
        label, y, y_hat = np.zeros((3, labels.shape[1]))
        answers = []
        for x, next_label in zip(inputs, labels, strict=True):
            taught = y - y_hat if self.method == "bfa" else y
            signals = [*(np.sign(F @ taught) for F in self.F), y - y_hat]
            for V, alpha, d, below in zip(self.V, self.alphas, signals, s, strict=False):
                V += alpha * np.outer(d, below)
            y, y_hat, label = DECAY * (y + label), DECAY * (y_hat + s[-1]), next_label
            levels = zip(layers, self.scales, self.V, s, strict=False)
            s = [x, *(layer.step(scale * V @ below) for layer, scale, V, below in levels)]
            answers.append(s[-1])
        return np.array(answers)
