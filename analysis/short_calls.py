"""Times a simulator's short calls against one long call, and against a closed loop in Brian2.

python analysis/short_calls.py

Run it on an idle machine. It writes figures/short_calls.csv.
"""

import time

import brian2
import pandas as pd
from brian2 import ms

import spncn_brian as sp

CALLS, LENGTH, REPEATS = 400, 5 * ms, 5


def seconds(model, image, learning, calls):
    """The least time for the same stretch of simulation, in so many calls."""
    times = []
    for _ in range(REPEATS):
        simulator = sp.Simulator(model.copy(), learning=learning)
        simulator.run(LENGTH, image)  # This opens the trial, and the first one compiles.
        duration, started = LENGTH * (CALLS // calls), time.perf_counter()
        for _ in range(calls):
            simulator.run(duration, image)
        times.append(time.perf_counter() - started)
    return min(times)


def seconds_in_brian2(model, image, learning):
    """The same loop as a callback within one run on Cython, without the time to prepare that."""
    brian2.prefs.codegen.target = "cython"
    network, rates = model.build(learning=learning), image / 255 * model.max_rate
    spikes, times = brian2.SpikeMonitor(network["layer1"], record=False), []

    def close_the_loop():
        times.append(time.perf_counter())
        network["input"].rate = rates
        return spikes.count[:].copy()

    network.add(spikes, brian2.NetworkOperation(close_the_loop, dt=LENGTH))
    network.run((CALLS + 1) * LENGTH)
    return times[-1] - times[0]


def main():
    images = sp.data.load("mnist").x_train
    model = sp.SpNCN(784, [300], seed=1, between="silence", stimulus="2 s", homeostasis=False)
    rows = {
        task: {
            "short_call_us": seconds(model, images[0], learning, CALLS),
            "long_call_us": seconds(model, images[0], learning, 1),
            "brian2_us": seconds_in_brian2(model, images[0], learning),
        }
        for task, learning in {"learning off": False, "learning on": True}.items()
    }
    table = (1e6 / CALLS * pd.DataFrame(rows).T).round(1).rename_axis("task")
    print(table)
    table.assign(version=sp.__version__).to_csv("figures/short_calls.csv")


if __name__ == "__main__":
    main()
