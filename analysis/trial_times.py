"""Times trials of frames against still samples with as many steps and input spikes.

python analysis/trial_times.py

Run it on an idle machine. It writes figures/trial_times.csv.
"""

import itertools
import time

import numpy as np
import pandas as pd
from brian2 import ms

import spncn_brian as sp

COUNT, REPEATS = 256, 3


def least_seconds(model, task, samples):
    times = []
    for _ in range(REPEATS):
        work = getattr(model.copy(), task)
        work(samples[:1])  # This makes the products, and the first one compiles.
        started = time.perf_counter()
        work(samples[1:])
        times.append(time.perf_counter() - started)
    return min(times)


def main():
    images = sp.data.load("mnist").x_train
    shown = images[2000 : 2000 + COUNT + 1]
    # The digit jumps by a pixel every 10 ms, so that no frame equals the one before.
    films = ([np.roll(image, frame % 2) for frame in range(20)] for image in shown)
    trials = [sp.Trial(sp.Frames(film, every=10 * ms)) for film in films]
    rows = []
    for size, batch in itertools.product((1000, 3000), (None, 128)):
        model = sp.SpNCN(784, [size], seed=1, batch=batch)
        model.learn(images[:2000])
        for task in ("learn",) if batch else ("learn", "encode"):
            still, moving = (1000 * least_seconds(model, task, x) / COUNT for x in (shown, trials))
            rows.append([size, task, batch, still, moving])
    table = pd.DataFrame(rows, columns=["neurons", "task", "batch", "sample_ms", "trial_ms"])
    print(table.to_string(index=False, na_rep=""))
    table.round(2).assign(version=sp.__version__).to_csv("figures/trial_times.csv", index=False)


if __name__ == "__main__":
    main()
