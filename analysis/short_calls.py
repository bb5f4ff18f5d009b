"""Times a simulator's short calls against one long call.

python analysis/short_calls.py

Run it on an idle machine.
"""

import time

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


def main():
    images = sp.data.load("mnist").x_train
    model = sp.SpNCN(784, [300], seed=1, between="silence", stimulus="2 s", homeostasis=False)
    for learning in (False, True):
        short, long = (1e6 * seconds(model, images[0], learning, n) / CALLS for n in (CALLS, 1))
        print(
            f"learning={learning}: {short:.0f} us a call of 5 ms, and {long:.0f} us within one "
            f"long call; overhead {short - long:.0f} us, {short / long:.1f} times"
        )


if __name__ == "__main__":
    main()
