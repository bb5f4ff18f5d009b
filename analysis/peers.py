"""The filtered SpNCN as users of NumPy and of snnTorch would write it, for the benchmark.

Each function takes a trained model for its weights and constants, and returns the seconds that the
images took, each hidden layer's spikes, and the seconds of setting up.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

DT, STEPS, MAX_RATE = 0.25, 800, 0.06375  # ms, and spikes a ms
TAU_M, TAU_J, TAU_TRACE, REFRACTORY_STEPS = 10, 2, 30, 4
GAIN, ALPHA, HOMEOSTASIS = 0.15, 0.001, 0.0005


def _parts(model):
    """Each level's W and E with a row for each upper neuron, its thresholds, and its R."""
    for level, (W, E) in enumerate(zip(model.W, model.E, strict=True)):
        R = float(model[f"layer{level + 1}.R"] * model[f"layer{level + 1}.input_scale"])
        yield W.T.copy(), E.copy(), model[f"layer{level + 1}.v_thr"].copy(), R


def with_numpy(model, learning, images, threads):
    """Dense float32: one BLAS product a step for each level, and row updates at spikes."""
    levels, random = list(_parts(model)), np.random.default_rng(0)
    sizes, spikes = (model.inputs, *model.hidden), np.zeros(len(levels))
    with threadpool_limits(threads):
        started = time.perf_counter()
        for image in images:
            chance = image / 255 * MAX_RATE * DT
            z, mu, err, j, v, wait, count = ([np.zeros(n, "f4") for n in sizes] for _ in range(7))
            fired = [np.empty(0, int) for _ in sizes]
            for _ in range(STEPS):
                new = [np.flatnonzero(random.random(sizes[0]) < chance)]
                for low, (W, E, threshold, R) in enumerate(levels):
                    up, drive = low + 1, E @ err[low]
                    if len(rows := fired[up]):
                        if learning:
                            W[rows] += ALPHA * err[low]
                            E[rows] += ALPHA * err[low]
                        mu[low] += GAIN * W[rows].sum(axis=0)
                    z[low][fired[low]] += 1
                    err[low] = z[low] - mu[low]
                    z[low] *= 1 - DT / TAU_TRACE
                    mu[low] *= 1 - DT / TAU_TRACE
                    wait[up] -= 1
                    v[up] += (wait[up] <= 0) * (R * j[up] - v[up]) * (DT / TAU_M)
                    j[up] += (drive - j[up]) * (DT / TAU_J)
                    new.append(np.flatnonzero(v[up] >= threshold))
                    v[up][new[up]], wait[up][new[up]] = 0, REFRACTORY_STEPS
                    count[up][new[up]] += 1
                fired = new
            spikes += [layer.sum() for layer in count[1:]]
            for (W, E, threshold, _), counted in zip(
                levels if learning else (), count[1:], strict=False
            ):
                rows = np.flatnonzero(counted)
                for matrix in (W, E):
                    matrix[rows] /= np.maximum(
                        np.linalg.norm(matrix[rows], axis=1, keepdims=True), 1
                    )
                np.maximum(
                    threshold + HOMEOSTASIS * (counted - counted.mean()), 0.02, out=threshold
                )
        return time.perf_counter() - started, spikes, 0.0


def with_snntorch(model, learning, images, threads):
    """``snn.Leaky`` neurons, which have no refractory period, and a rule written on tensors."""
    import snntorch as snn
    import torch
    from snntorch import spikegen

    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    levels = [(*map(torch.from_numpy, part[:3]), part[3]) for part in _parts(model)]
    neurons = [
        snn.Leaky(1 - DT / TAU_M, threshold, reset_mechanism="zero")
        for _, _, threshold, _ in levels
    ]
    sizes, spikes = (model.inputs, *model.hidden), np.zeros(len(levels))
    started = time.perf_counter()
    with torch.inference_mode():
        for image in images:
            z, mu, err, j, v, s, count = ([torch.zeros(n) for n in sizes] for _ in range(7))
            for x in spikegen.rate(torch.tensor(image / 255).float(), STEPS, gain=MAX_RATE * DT):
                new = [x]
                for low, (W, E, _, R) in enumerate(levels):
                    up, drive = low + 1, E @ err[low]
                    rows = s[up].nonzero().flatten()
                    if learning:
                        W[rows] += ALPHA * err[low]
                        E[rows] += ALPHA * err[low]
                    mu[low] += GAIN * W[rows].sum(0)
                    z[low] += s[low]
                    err[low] = z[low] - mu[low]
                    z[low] *= 1 - DT / TAU_TRACE
                    mu[low] *= 1 - DT / TAU_TRACE
                    fired, v[up] = neurons[low](R * DT / TAU_M * j[up], v[up])
                    j[up] += (drive - j[up]) * (DT / TAU_J)
                    count[up] += fired
                    new.append(fired)
                s = new
            spikes += [float(layer.sum()) for layer in count[1:]]
            for (W, E, threshold, _), counted in zip(
                levels if learning else (), count[1:], strict=False
            ):
                W.renorm_(2, 0, 1), E.renorm_(2, 0, 1)
                threshold.add_(HOMEOSTASIS * (counted - counted.mean())).clamp_(min=0.02)
    return time.perf_counter() - started, spikes, 0.0


PEERS = {"numpy": with_numpy, "snntorch": with_snntorch}
