"""The filtered SpNCN as users of NumPy, snnTorch and PyTorch would write it, for the benchmark.

Each function takes a trained model for its weights and constants, and runs all the images at once,
as one batch. It returns the seconds that they took and each hidden layer's spikes. E equals W
throughout, so one matrix serves as both.
"""

import time
from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

DT, STEPS, MAX_RATE = 0.25, 800, 0.06375  # ms, and spikes a ms
TAU_M, TAU_J, TAU_TRACE, REFRACTORY_STEPS = 10, 2, 30, 4
GAIN, ALPHA, HOMEOSTASIS = 0.15, 0.001, 0.0005
BATCHES = (128, 256, 512, 1024)
_TRIAL_STEPS = 32


def _levels(model):
    """Each level's weights with a row for each upper neuron, its thresholds, and its R."""
    for name, W in zip(model.layers, model.W, strict=True):
        R = float(model[f"{name}.R"] * model[f"{name}.input_scale"])
        yield W.T.copy(), model[f"{name}.v_thr"].copy(), R


def _summed(into, rows, values, chosen):
    """Add the chosen rows of some values to rows of a matrix, which may repeat."""
    distinct, place = np.unique(rows, return_inverse=True)
    ones = np.ones(len(rows), "f4")
    into[distinct] += csr_array((ones, (place, chosen)), (len(distinct), len(values))) @ values


def with_numpy(model, learning, images, threads, steps=STEPS):
    """Dense float32: one BLAS product a step for each level, and sparse sums at spikes."""
    levels, random = list(_levels(model)), np.random.default_rng(0)
    shapes = [(len(images), n) for n in (model.inputs, *model.hidden)]
    with threadpool_limits(threads):
        started = time.perf_counter()
        chance = (images / 255 * MAX_RATE * DT).astype("f4")
        # The error follows the same decay as the trace and the prediction, so it is all we keep.
        err, j, v, work, count = ([np.zeros(shape, "f4") for shape in shapes] for _ in range(5))
        changes = [np.zeros_like(W) for W, _, _ in levels]
        fired = [[np.empty((2, 0), int)] for _ in shapes]
        for _ in range(steps):
            new = [random.random(shapes[0], "f4") < chance]
            for low, (W, threshold, R) in enumerate(levels):
                up = low + 1
                v[up] *= 1 - DT / TAU_M
                v[up] += j[up]
                for earlier in fired[up][1 - REFRACTORY_STEPS :]:
                    v[up][*earlier] = 0
                np.matmul(err[low] * (R * DT / TAU_M * DT / TAU_J), W.T, out=work[up])
                j[up] *= 1 - DT / TAU_J
                j[up] += work[up]
                new.append(v[up] >= threshold)
                samples, neurons = fired[up][-1]
                if learning:
                    _summed(changes[low], neurons, err[low], samples)
                err[low] *= 1 - DT / TAU_TRACE
                err[low][*fired[low][-1]] += 1
                _summed(err[low], samples, -GAIN * W[neurons], np.arange(len(neurons)))
            for place, spikes in enumerate(new):
                fired[place].append(np.divmod(np.flatnonzero(spikes), spikes.shape[1]))
                count[place][*fired[place][-1]] += 1
        for (W, threshold, _), change, counted in zip(levels, changes, count[1:], strict=True):
            if learning:
                W += ALPHA * change
                W /= np.maximum(np.linalg.norm(W, axis=1, keepdims=True), 1)
                excess = (counted - counted.mean(axis=1, keepdims=True)).sum(axis=0)
                np.maximum(threshold + HOMEOSTASIS * excess, 0.02, out=threshold)
        return time.perf_counter() - started, [layer.sum() for layer in count[1:]]


def product_with(W, rows):
    """A function that multiplies so many rows by ``W.T``.

    It calls oneDNN with packed weights, which on a Zen 5 is twice as quick as ``@``.
    """
    import torch

    if not torch.backends.mkldnn.is_available():
        return lambda left: left @ W.T
    packed = torch.ops.mkldnn._reorder_linear_weight(W.contiguous(), rows)
    return lambda left: torch.ops.mkldnn._linear_pointwise(left, packed, None, "none", [], "")


def _leaky(threshold):
    """``snn.Leaky`` neurons, which have no refractory period."""
    import snntorch as snn
    import torch

    cell = snn.Leaky(1 - DT / TAU_M, threshold, reset_mechanism="zero")

    def step(drive, j, v, count):
        fired, new = cell(j, v)
        torch.add(drive, j, alpha=1 - DT / TAU_J, out=j)
        count += fired
        return new, fired.nonzero(as_tuple=True)

    return step


def _update(drive, j, v, threshold):
    v.copy_((v < threshold) * v * (1 - DT / TAU_M) + j)
    j.copy_(j * (1 - DT / TAU_J) + drive)
    return v >= threshold


@cache
def _compiled_update():
    import torch

    return torch.compile(_update, dynamic=False)


def _fused(threshold):
    """The same neurons in one pass, which ``torch.compile`` makes."""
    import torch

    def step(drive, j, v, count):
        fired = _compiled_update()(drive, j, v, threshold).numpy()
        # NumPy finds the few spikes far more quickly than PyTorch does.
        spikes = tuple(map(torch.from_numpy, np.divmod(np.flatnonzero(fired), len(threshold))))
        count[spikes] += 1
        return v, spikes

    return step


def with_torch(neurons_of, model, learning, images, threads, steps=STEPS):
    """Tensors, with one product a step for each level, and sparse sums at spikes."""
    import torch

    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    levels = [(torch.from_numpy(W), torch.from_numpy(at), R) for W, at, R in _levels(model)]
    cells = [neurons_of(threshold) for _, threshold, _ in levels]
    shapes = [(len(images), n) for n in (model.inputs, *model.hidden)]
    started = time.perf_counter()
    with torch.inference_mode():
        chance = torch.tensor(images / 255 * MAX_RATE * DT).float()
        err, j, v, count = ([torch.zeros(shape) for shape in shapes] for _ in range(4))
        spikes = [(torch.zeros(0, dtype=int),) * 2 for _ in shapes]
        lit = chance.nonzero(as_tuple=True)
        chance = chance[lit]
        changes = [torch.zeros_like(W) for W, _, _ in levels]
        drives = [product_with(R * DT / TAU_M * DT / TAU_J * W, len(images)) for W, _, R in levels]
        for _ in range(steps):
            fired = (torch.rand(len(chance)) < chance).nonzero()[:, 0]
            new = [(lit[0][fired], lit[1][fired])]
            for low, (W, _, _) in enumerate(levels):
                up = low + 1
                v[up], fired = cells[low](drives[low](err[low]), j[up], v[up], count[up])
                samples, neurons = spikes[up]
                if learning:
                    changes[low].index_add_(0, neurons, err[low][samples])
                err[low].mul_(1 - DT / TAU_TRACE)[spikes[low]] += 1
                err[low].index_add_(0, samples, W[neurons], alpha=-GAIN)
                new.append(fired)
            spikes = new
        for (W, threshold, _), change, counted in zip(levels, changes, count[1:], strict=True):
            if learning:
                W.add_(change, alpha=ALPHA).renorm_(2, 0, 1)
                excess = (counted - counted.mean(1, keepdim=True)).sum(0)
                threshold.add_(HOMEOSTASIS * excess).clamp_(min=0.02)
    return time.perf_counter() - started, [float(layer.sum()) for layer in count[1:]]


#: Each is left out unless the module of its name is installed.
PEERS = {
    "numpy": with_numpy,
    "snntorch": partial(with_torch, _leaky),
    "torch": partial(with_torch, _fused),
}


def best_batch(peer, model, images, threads):
    """The batch at which a peer takes least time for an image, in a trial of a few steps."""

    def seconds(batch):
        # The first trial warms up, and compiles.
        trials = [peer(model, False, images[:batch], threads, _TRIAL_STEPS) for _ in range(2)]
        return min(trial[0] for trial in trials) / batch

    return min(BATCHES, key=seconds)
