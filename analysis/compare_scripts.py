"""Checks that Brian2 scripts give the same results on the device as on Brian2's NumPy target.

    python analysis/compare_scripts.py FOLDER [--out FILE]

Each script in the folder and below is started as `spncn brian` starts it. At its first run, the
process forks, and each side simulates the same steps, with the same fixed numbers in the place of
noise. Every array of the network is then compared. The rest of the script is not run.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
from pathlib import Path

import brian2
import numpy as np
import pandas as pd
from brian2.codegen.generators.numpy_generator import NumpyCodeGenerator
from brian2.core.namespace import get_local_namespace

import spncn_brian
from spncn_brian.device import functions, launcher
from spncn_brian.device.device import SpncnDevice
from spncn_brian.device.stand_in import brians_devices

MOST_STEPS = 1500
#: NumPy's side stops after so much computing, and the device then simulates as far.
MOST_NUMPY_TIME = 1.5 * brian2.second
SECONDS_FOR_A_SCRIPT = 120
#: In the place of rand(), neuron or synapse i gets the fractional part of i * STRIDE + OFFSET.
STRIDE, OFFSET = 0.6180339887, 0.0003
FORK = multiprocessing.get_context("fork")
device_run = SpncnDevice.network_run


def use_numpy():
    """Put the network on Brian2's own device, with fixed numbers for its noise."""

    def uniform(indices):
        # For a shared variable, Brian2 passes the number 1 and no indices.
        i = 0 if np.isscalar(indices) else np.asarray(indices)
        return (i * STRIDE + OFFSET) % 1.0

    replacements = {
        "rand": uniform,
        "randn": lambda indices: 3.0 * uniform(indices) - 1.5,
        "poisson": lambda mean, indices: np.ceil(mean) + np.zeros_like(uniform(indices)),
    }
    for name, function in replacements.items():
        implementations = brian2.DEFAULT_FUNCTIONS[name].implementations
        implementations.add_implementation(NumpyCodeGenerator, function)
    # A PoissonInput draws with one of these two, and gets their mean.
    np.random.binomial = lambda n, p, size: np.full(size, float(n * p))
    np.random.normal = lambda loc=0, scale=1, size=None: np.full(size, float(loc))
    brians_devices.active_device = brians_devices.runtime_device
    brians_devices.runtime_device._maximum_run_time = MOST_NUMPY_TIME


def use_device():
    """Give the device's code the same fixed numbers."""

    def with_fixed_numbers(code, sources, sites, index):
        uniform = f"(({index} * {STRIDE} + {OFFSET}) % 1.0)"
        code = code.replace("randn()", f"(3.0 * {uniform} - 1.5)")
        return code.replace("rand()", uniform).replace("poisson(", "ceil(")

    def mean_count(function, number):
        settings = functions.binomial_settings(function)
        return repr(settings["loc"] if "loc" in settings else settings["n"] * settings["p"]), {}

    functions.with_draws, functions._binomial = with_fixed_numbers, mean_count
    SpncnDevice.network_run = device_run
    brian2.get_device()._start_afresh()


def arrays_of(network):
    """Return the time, and every array that `store` would save but for the lists of events."""
    arrays = {"t": network.t_}
    for obj in network.sorted_objects:
        state = obj._full_state() if hasattr(obj, "_full_state") else {}
        for name, stored in state.items():
            if name != "_spikequeue" and not name.endswith("space") and isinstance(stored, tuple):
                arrays[f"{obj.name}.{name}"] = np.asarray(stored[0], float)
    return arrays


def simulated(use_side, network, seconds, namespace):
    """Run the network in a fork of this process, and return its arrays."""

    def run(path):
        use_side()
        objects = set(network.objects)
        brian2.Network.run(network, seconds * brian2.second, namespace=namespace)
        network.objects = objects  # The magic network forgets them after a run.
        np.savez(path, **arrays_of(network))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arrays.npz"
        process = FORK.Process(target=run, args=(path,))
        process.start()
        process.join()
        if process.exitcode:
            raise RuntimeError(f"{use_side.__name__} failed")
        return dict(np.load(path))


def agree(ours, theirs):
    """Whether two arrays agree to one part in a million."""
    largest = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    is_alike = ours.shape == theirs.shape
    return is_alike and np.allclose(ours, theirs, rtol=1e-6, atol=1e-7 * largest, equal_nan=True)


def compared(device, network, duration, namespace):
    """Simulate the start of a run on both sides, and return the script's row of the table."""
    brian2.prefs.codegen.target = "numpy"  # The script may have chosen another.
    objects = set(network.objects)
    device_run(device, network, 0 * brian2.ms, namespace=namespace)  # This creates the queues.
    network.objects = objects
    dt = min(float(obj.clock.dt) for obj in network.sorted_objects)
    theirs = simulated(use_numpy, network, min(float(duration), MOST_STEPS * dt), namespace)
    seconds = theirs["t"] - network.t_
    ours = simulated(use_device, network, seconds, namespace)
    differing = [name for name in theirs if not agree(ours[name], theirs[name])]
    return {
        "outcome": "differs" if differing else "agrees",
        "steps": round(seconds / dt),
        "detail": " ".join(differing),
    }


def check(script, pipe):
    """Start a script, and send its row as soon as that is known."""
    os.setpgid(0, 0)  # So that the script's own workers can be stopped with it.

    def network_run(
        device,
        network,
        duration,
        report=None,
        report_period=None,
        namespace=None,
        profile=None,
        level=0,
    ):
        if namespace is None:
            namespace = get_local_namespace(level + 2)
        if not duration:
            return device_run(device, network, duration, namespace=namespace)
        if multiprocessing.current_process().daemon:  # Such a worker may not fork.
            pipe.send({"outcome": "runs in workers"})
        else:
            pipe.send(compared(device, network, duration, namespace))
        sys.exit()

    SpncnDevice.network_run = network_run
    os.environ["MPLBACKEND"] = "agg"
    os.chdir(script.parent)
    try:
        launcher.run_script(script, [])
        pipe.send({"outcome": "no run"})
    except Exception as error:
        pipe.send({"outcome": "error", "detail": f"{type(error).__name__}: {error}"[:80]})
        raise


def row_of(script):
    """Check a script in a process of its own."""
    receiver, sender = FORK.Pipe(duplex=False)
    process = FORK.Process(target=check, args=(script, sender))
    process.start()
    row = receiver.recv() if receiver.poll(SECONDS_FOR_A_SCRIPT) else {"outcome": "too slow"}
    os.killpg(process.pid, signal.SIGKILL)
    process.join()
    return row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="a CSV file for the table")
    options = parser.parse_args()
    rows = []
    for script in sorted(options.folder.rglob("*.py")):
        name = script.relative_to(options.folder).as_posix()
        rows.append({"script": name} | row_of(script.resolve()))
        print(*rows[-1].values(), flush=True)
    if options.out:
        table = pd.DataFrame(rows, columns=["script", "outcome", "steps", "detail"])
        table = table.assign(brian2=brian2.__version__, version=spncn_brian.__version__)
        table.convert_dtypes().to_csv(options.out, index=False)


if __name__ == "__main__":
    main()
