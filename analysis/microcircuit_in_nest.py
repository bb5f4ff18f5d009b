"""The microcircuit of models/microcircuit.py in NEST, for `microcircuit_benchmark.py` to time.

    python analysis/microcircuit_in_nest.py SETTINGS.json OUT.npz

It needs only NEST (`pip install nest-simulator`), so it can run in an environment of its own. The
settings hold the model's numbers in NEST's units, which are ms, mV, pA and pF.
"""

import json
import resource
import sys
import time
from pathlib import Path

import nest
import numpy as np


def build(settings):
    """Return the populations, and a recorder of the spikes of each."""
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(resolution=0.1, local_num_threads=settings["threads"], rng_seed=2014)
    populations = []
    for group in settings["populations"]:
        neurons = nest.Create("iaf_psc_exp", group["size"], settings["neuron"])
        neurons.set(I_e=group["background"], V_m=nest.random.normal(*group["v"]))
        populations.append(neurons)
    # Recorders between the populations would make NEST many times slower to find a neuron.
    recorders = [nest.Create("spike_recorder") for _ in populations]
    for neurons, recorder in zip(populations, recorders, strict=True):
        nest.Connect(neurons, recorder)
    # This model is quicker and smaller than static_synapse. A thread holds at most 134 million
    # synapses of one model, so the inhibitory ones have a copy of it.
    nest.CopyModel("static_synapse_hpc", "inhibitory_synapse")
    for projection in settings["projections"]:
        weight, delay = projection["weight"], projection["delay"]
        low, high = (0.0, np.inf) if weight > 0 else (-np.inf, 0.0)
        nest.Connect(
            populations[projection["pre"]],
            populations[projection["post"]],
            {"rule": "fixed_total_number", "N": projection["count"]},
            {
                "synapse_model": "static_synapse_hpc" if weight > 0 else "inhibitory_synapse",
                "weight": nest.math.redraw(nest.random.normal(weight, abs(weight) / 10), low, high),
                "delay": nest.math.redraw(nest.random.normal(delay, delay / 2), 0.05, np.inf),
            },
        )
    return populations, recorders


def main():
    settings = json.loads(Path(sys.argv[1]).read_text())
    started = time.perf_counter()
    populations, recorders = build(settings)
    # NEST sorts its synapses here, and not again for each run.
    nest.Prepare()
    nest.Run(0.1)
    results = {"build_s": time.perf_counter() - started}
    nest.Run(settings["transient"] - 0.1)
    started = time.perf_counter()
    nest.Run(settings["duration"])
    results["seconds"] = time.perf_counter() - started
    nest.Cleanup()
    results["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    for number, (neurons, recorder) in enumerate(zip(populations, recorders, strict=True)):
        events = recorder.events
        results[f"neurons{number}"] = np.asarray(events["senders"]) - neurons[0].global_id
        results[f"times{number}"] = np.asarray(events["times"])
    np.savez(sys.argv[2], **results)


if __name__ == "__main__":
    main()
