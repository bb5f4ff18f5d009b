"""The runs behind the manual's tables, by group."""

import re
from typing import NamedTuple


class Run(NamedTuple):
    """A preset, a name for its variant, the flags that make the variant, and the seeds."""

    preset: str
    variant: str = ""
    flags: str = "--control"
    seeds: tuple[int, ...] = (1,)


def folder_name(preset, variant, seed):
    return re.sub(r"\W+", "-", f"{preset} {variant} {seed}")


def sets(*settings):
    return " ".join(f"--set '{setting}'" for setting in settings)


SMALL = "--hidden 1000 --train 5000 --control"
#: The paper's number of input spikes in half its time.
BRIEF = sets("stimulus=100 ms", "max_rate=127.5 Hz")
COARSE = f"{BRIEF} " + sets("dt=0.5 ms", "gain=0.3", "R=0.2")
TANH = 'rule={on_pre="W += 0.001 * tanh(err_post)", feedback_on_post="E += 0.001 * tanh(err_pre)"}'
IZHIKEVICH = sets("tau_trace=100 ms", "gain=0.4", "alpha=0.0005", "neuron=Izhikevich")
INTEGRATOR = sets("a=0.1/ms", "b=0.02/ms", "d=0.5 mV/ms", "calibrate=2 Hz", "step=0.002")
SQUID = sets("tau_trace=400 ms", "gain=0.5", "alpha=0.0003", "neuron=HodgkinHuxley", "dt=0.2 ms")
#: A smooth current that is never negative keeps that neuron from firing on the rebound.
SMOOTH = sets("tau_j=20 ms", "phi_e=clip(x, 0, inf)", "calibrate=3 Hz")

NEURONS = {
    "LIF": "",
    "AdaptiveLIF": sets("neuron=AdaptiveLIF"),
    "Izhikevich": f"{BRIEF} {IZHIKEVICH} {INTEGRATOR}",
    "HodgkinHuxley": f"{BRIEF} {SQUID} {SMOOTH}",
}
RULES = {
    "ST-LRA": COARSE,
    "split errors": f"{COARSE} " + sets("split_errors=true"),
    "STDP mix": f"{COARSE} " + sets("stdp=0.01"),
    "Dale": f"{COARSE} " + sets("dale=true", "weight_scale=0.2"),
    "own rule": f"{COARSE} " + sets(TANH),
}
DATA_SETS = ("mnist", "fashion-mnist", "stanford-ocr", "caltech101")
SPLITS = [
    f"split-{data}{model}"
    for data in ("mnist", "notmnist", "fashion-mnist")
    for model in ("", "-buf", "-lat")
]
SEEDS = (1, 2, 3)
DEEP = "--hidden 3000,3000,3000 --control " + sets("each_layer=true")
#: A preset's R suits its one layer: it leaves upper layers silent, and a wider one may run away.
DEEP_SETTINGS = {
    "mnist": "",
    "fashion-mnist": sets("input_scale=[0.7, 14, 25]"),
    "stanford-ocr": sets("input_scale=[1, 6, 9]"),
    "caltech101": sets("input_scale=[0.8, 14, 24]", "gain=[0.8, 0.3, 0.3]"),
}

RUNS = {
    "digits": [Run("digits", seeds=SEEDS)],
    "neurons": [Run("mnist", name, f"{SMALL} {flags}") for name, flags in NEURONS.items()],
    "rules": [Run("mnist", name, f"{SMALL} {flags}") for name, flags in RULES.items()],
    # The readout of the raw inputs does not depend on the seed, so one run has it.
    "classification": [
        Run(name, "", "--control" + " --set raw=true" * (seed == 2), (seed,))
        for name in DATA_SETS
        for seed in SEEDS
    ],
    "depth": [Run(name, "3x3000", f"{DEEP} {flags}") for name, flags in DEEP_SETTINGS.items()],
    "paper": [Run("mnist-paper")],
    "baselines": [
        Run(method, data, f"--data {data}" + " --control" * (method != "backprop"))
        for method in ("df-bfa", "df-drtp", "backprop")
        for data in DATA_SETS
    ],
    "continual": [
        *(Run(name, seeds=SEEDS) for name in SPLITS),
        Run("split-mnist-buf", "joint", sets("classes_per_task=10", "buffer=0")),
    ],
    "streams": [Run("xo", seeds=tuple(range(1, 11))), Run("bouncing-balls", seeds=SEEDS)],
}
