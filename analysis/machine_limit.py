"""The least time that an image could take on one core of this machine.

    limit = steps x neurons x (time of one neuron update) + bytes / (bytes moved in a second)

An input spike needs one vector: its column of E. A hidden spike needs its row of the product E.W,
and its column of the next layer's E if there is one. While learning it also needs its column of W
and its row of E, and these and the row of E.W are written back. Each is moved once.

In a batch, a hidden spike needs its row of E.W and its column of W, and reads and writes one row of
changes. Each image also has its share of the batch's end, at which W and the changes are read and
written, and half of the symmetric E.W is multiplied out at the speed of BLAS.

The rates are measured here, by bare loops: an LIF neuron with its current, and adding up rows
drawn at random from a table, four at a time.
For `limit` the table is as large as the network's
matrices. But an image needs the same few rows again and again, so a program can beat that. For
`limit in cache` the table is small enough to stay in the core's own cache, as no real network does.
"""

import ctypes
import itertools
import time

import numpy as np

from spncn_brian.engine.compiler import load_library
from spncn_brian.engine.memory import aligned
from spncn_brian.machine import one_blas_thread

_CACHED_ROWS = 16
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
// Kept apart, as g++ would merge it with the outer loop and gather the rows value by value.
__attribute__((noinline)) void add_four(float* __restrict sum, const float* a, const float* b,
                                        const float* c, const float* d, int size) {
    for (int i = 0; i < size; i++) sum[i] += (a[i] + b[i]) + (c[i] + d[i]);
}
extern "C" void add_rows(float* sum, const float* table, const long* rows, int size, int count) {
    for (const long* r = rows; r < rows + count; r += 4)
        add_four(sum, table + r[0] * size, table + r[1] * size, table + r[2] * size,
                 table + r[3] * size, size);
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


def _ones(rows, size):
    table = aligned((rows, size), np.float32)
    table[:] = 1
    return table


def rates(sizes):
    """The seconds of one neuron update, and those of moving one value for each kind of limit."""
    # Rows are whole cache lines.
    library, size = load_library(_LOOPS), sizes[1] // 16 * 16 or 16
    v, j, drive, threshold = _ones(4, size)
    update = _best_time(library.update, v, j, drive, threshold, size, 5000) / (5000 * size)
    values = sum(2 * lower * upper + upper**2 for lower, upper in itertools.pairwise(sizes))
    moves = {}
    for name, height in {"limit": values // size, "limit in cache": _CACHED_ROWS}.items():
        table = _ones(height, size)
        rows = np.random.default_rng(0).integers(height, size=20_000)
        moves[name] = (
            _best_time(library.add_rows, v, table, rows, size, len(rows)) / len(rows) / size
        )
    return update, moves


def _multiply_add():
    """The seconds of one multiplication and addition in a large product, on one core."""
    square = _ones(1024, 1024)
    with one_blas_thread():
        return _best_time(lambda: square @ square) / 1024**3


def limits(model, learning, images, spikes_per_image, batch):
    """Each limit in ms for an image."""
    sizes = (model.inputs, *model.hidden)
    spikes = [images.sum(axis=1).mean() / 255 * float(model.max_rate * model.stimulus)]
    spikes += map(float, spikes_per_image.split())
    values = products = 0
    for level, (lower, upper) in enumerate(itertools.pairwise(sizes)):
        values += spikes[level] * upper
        if batch:
            values += spikes[level + 1] * (upper + 3 * lower) + 4 * lower * upper / batch
            products += lower * upper**2 / 2 / batch
        else:
            values += spikes[level + 1] * (2 * (upper + 2 * lower) if learning else upper)
    update, moves = rates(sizes)
    steps = round(float(model.stimulus / model.dt))
    computing = steps * sum(sizes) * update + products * _multiply_add()
    return {name: 1000 * (computing + values * move) for name, move in moves.items()}
