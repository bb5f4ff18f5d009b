"""The least time that an image could take on one core of this machine.

    limit = steps x neurons x (time of one neuron update) + bytes / (bytes moved in a second)

An input spike needs one vector: its column of E. A hidden spike needs its row of the product E.W,
and its column of the next layer's E if there is one. While learning it also needs its column of W
and its row of E, and these and the row of E.W are written back. Each is moved once.

Both rates are measured here, by the plainest loops: an LIF neuron with its current, and adding up
rows drawn at random from a table. For `limit` the table is as large as the network's matrices. But
an image needs the same few rows again and again, so a program can beat that. For `limit in cache`
the table has only as many rows as a digit has lit pixels, and no program should beat it.
"""

import ctypes
import itertools
import time

import numpy as np

from spncn_brian.backends.compiler import shared_library

_LIT_PIXELS = 150
_LOOPS = """
extern "C" int update(float* __restrict v, float* __restrict j, const float* drive,
                      const float* threshold, int size, int steps) {
    int fired = 0;
    for (int step = 0; step < steps; step++)
        for (int i = 0; i < size; i++) {
            v[i] += 0.025f * (0.3f * j[i] - v[i]);
            j[i] += 0.125f * (drive[i] - j[i]);
            fired += v[i] >= threshold[i];
        }
    return fired;
}
extern "C" void add_rows(float* __restrict sum, const float* table, const long* rows,
                         int size, int count) {
    for (int n = 0; n < count; n++)
        for (int i = 0; i < size; i++) sum[i] += table[rows[n] * size + i];
}
"""


def _best_time(function, *arguments):
    pointers = [ctypes.c_void_p(a.ctypes.data) if hasattr(a, "ctypes") else a for a in arguments]
    times = []
    for _ in range(5):
        started = time.perf_counter()
        function(*pointers)
        times.append(time.perf_counter() - started)
    return min(times)


def rates(sizes):
    """The seconds of one neuron update, and those of moving one value for each kind of limit."""
    library, size = ctypes.CDLL(str(shared_library(_LOOPS))), sizes[1]
    v, j, drive, threshold = np.ones((4, size), np.float32)
    update = _best_time(library.update, v, j, drive, threshold, size, 5000) / (5000 * size)
    values = sum(2 * lower * upper + upper**2 for lower, upper in itertools.pairwise(sizes))
    moves = {}
    for name, height in {"limit": values // size, "limit in cache": _LIT_PIXELS}.items():
        table = np.ones((height, size), np.float32)
        rows = np.random.default_rng(0).integers(height, size=20_000)
        moves[name] = (
            _best_time(library.add_rows, v, table, rows, size, len(rows)) / len(rows) / size
        )
    return update, moves


def limits(model, learning, images, spikes_per_image):
    """Each limit in ms for an image."""
    design = model._design
    sizes = design.sizes
    spikes = [images.sum(axis=1).mean() / 255 * float(design.max_rate * design.stimulus)]
    spikes += map(float, spikes_per_image.split())
    values = 0
    for level, (lower, upper) in enumerate(itertools.pairwise(sizes)):
        values += spikes[level] * upper
        values += spikes[level + 1] * (2 * (upper + 2 * lower) if learning else upper)
    update, moves = rates(sizes)
    neurons = design.steps * sum(sizes) * update
    return {name: 1000 * (neurons + values * move) for name, move in moves.items()}
