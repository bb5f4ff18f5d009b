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
PARTS = {"spiking errors": sets("errors=spiking"), "conductances": sets("synapse=Conductance")}
BATCHES = (1, 16, 128, 1024)
DENSE = "--hidden 1536 " + sets("fields=false", "winners=4", "dt=0.5 ms", "batch=32", "gain=0.5")
DENSE += " " + sets("R=0.5", "alpha=0.001", "step=0.0005", "samples=20000", "cells=false")
DENSE += " " + sets("stimulus=100 ms", "max_rate=127.5 Hz", "C=0.006")

STACKED = "--train 10000 " + sets("pool=2", "calibrate=true", "each_layer=true", "samples=5000")
STACKED += " " + sets("stimulus=60 ms", "gain=0.15", "cells=3", "C=0.02")
MORE_SHEETS = {
    ("fashion-mnist-conv", "one dense layer"): DENSE,
    ("mnist-conv", "two sheets"): f"--hidden 48,256 {STACKED} "
    + sets("fields=[{size=6, stride=2}, {size=3}]", "alpha=0.0002"),
    ("fashion-mnist-conv", "two sheets"): f"--hidden 32,192 {STACKED} "
    + sets("fields=[{size=4, stride=2}, {size=3}]", "alpha=0.0001", "max_rate=127.5 Hz", "R=0.45"),
}


def held_at(hertz):
    """The rate is found at the start and then held. The default gain is fitted to it."""
    return sets(f"calibrate={hertz} Hz", f"target_rate={hertz} Hz")


SMALL_SHEET = "--hidden 128 --train 5000 --test 5000 --control "
SMALL_SHEET += sets("stride=2", "samples=3000", "alpha=0.0003", "gain=0.15", "tune=true")
#: Each changes one thing of the first.
SHEET_ABLATIONS = {
    "none": (3, ""),
    "no competition": (3, sets("winners=false")),
    "Poisson input": (3, sets("code=poisson")),
    "latency input": (3, sets("code=latency")),
    "on and off channels": (3, sets("filter=OnOff")),
    "unshared weights": (3, sets("shared=false")),
    "no homeostasis": (3, sets("homeostasis=false")),
    "patches of 4 x 4": (3, sets("size=4")),
    "a third of the spikes": (1, ""),
    "a tenth of the spikes": (0.3, ""),
}
SHEETS = ("mnist-conv", "fashion-mnist-conv")
DATA_SETS = ("mnist", "fashion-mnist", "stanford-ocr", "caltech101")
SPLITS = [
    f"split-{data}{model}"
    for data in ("mnist", "notmnist", "fashion-mnist")
    for model in ("", "-buf", "-lat")
]
LIFELONG = [f"split-{data}-conv" for data in ("mnist", "fashion-mnist", "notmnist")]
#: Ways to let the features go on learning. They are scored on validation data.
DRIFT = {
    "later_alpha 0": "--control",
    "later_alpha 1e-7": sets("later_alpha=1e-7"),
    "later_alpha 1e-6": sets("later_alpha=1e-6"),
    "later_alpha 1e-6, shrinkage 1": sets("later_alpha=1e-6", "shrinkage=1"),
}
SEEDS = (1, 2, 3)
#: The local-global circuit was changed after it had been scored on lower seeds.
LATER_SEEDS = tuple(range(11, 21))
#: In ms. At the last, four beats are longer than the longest delay of the local-global circuit.
OTHER_BEATS = (110, 190, 270)
#: The bouncing balls were tuned on low seeds.
UNSEEN_SEEDS = (1001, 1002, 1003)
DEEP = "--hidden 3000,3000,3000 --control " + sets("each_layer=true")
#: Quiet neurons whose thresholds sink together come to fire in bursts.
FLOOR = sets("homeostasis.minimum=0.3")
#: A preset's R suits its one layer: it leaves upper layers silent, and a wider one may run away.
DEEP_SETTINGS = {
    "mnist": "",
    "fashion-mnist": f"{FLOOR} " + sets("input_scale=[0.6, 11, 18]"),
    "stanford-ocr": f"{FLOOR} " + sets("input_scale=[1, 5, 6.5]"),
    "caltech101": f"{FLOOR} " + sets("input_scale=[0.7, 12, 18]", "gain=[0.8, 0.3, 0.3]"),
}

#: Each departure undone alone, at the size of `SMALL`.
ABLATIONS = {
    "mnist": {
        "small": "",
        "spiking prediction": sets(
            "prediction=spiking", "weights=uniform", "bound=20", "calibrate=5 Hz"
        ),
        "instant prediction": sets("prediction=instant", "calibrate=5 Hz"),
        "slow current": sets("tau_j=10 ms", "kappa_j=0.25", "R=0.075"),
        "slow membrane": sets("tau_m=20 ms"),
        "high learning rate": sets("alpha=0.055"),
        "looser bound": sets("bound=3"),
        "bound at each update": sets("bound_every=update"),
        "fixed thresholds": sets("homeostasis=false"),
        "no reset": sets("between=silence", "interval=100 ms"),
        "brief and coarse": COARSE,
        "two layers": "--hidden 1000,300 " + sets("input_scale=[1, 1.33]"),
        "two layers, own error": "--hidden 1000,300 " + sets("input_scale=[1, 1.33]", "top_down=1"),
    },
    "fashion-mnist": {
        "small": "",
        "fewer input spikes": sets("max_rate=127.5 Hz", "gain=0.3", "R=0.56"),
        "fast membrane": sets("tau_m=10 ms", "R=0.04"),
        "steady learning rate": sets("alpha_halving=1000000000"),
    },
}


NARROW = "--hidden 1008,1008,1008"
QUICK_LOOK = f"{NARROW} --train 4000"
PAPER_TRIAL = f"{NARROW} --train 3000 --test 2000 "
PAPER_TRIAL += sets("score=validation", "samples=1000", "tune=false")
PAPERS_RULE = sets("alpha=0.055", "lower_bound=0")
#: After a control for the upper levels alone, each takes back a departure from the paper.
PAPER_CHANGES = {
    "the preset": "--control",
    "random upper levels": sets(
        'rule=[{alpha=0.015, bound=20, bound_every="update"}, '
        "{alpha=0, bound=20, lower_bound=20}, {alpha=0, bound=20, lower_bound=20}]"
    ),
    "weights that are only bounded": sets("lower_bound=0"),
    "the paper's alpha": sets("alpha=0.055"),
    "both": PAPERS_RULE,
    "both, with the upper rates held": f"{PAPERS_RULE} "
    + sets('target_rate=[false, "4 Hz", "4 Hz"]'),
    "an input trace of 30 ms": sets("input_tau_trace=30 ms"),
    "an additive trace": sets("trace=add"),
}
#: A dense model and a sheet, each with both kinds of readout.
READOUTS = {"mnist": "--hidden 1000", "mnist-conv": "--hidden 64"}
READOUT_TRIAL = "--train 3000 --test 3000 --control " + sets("score=validation", "tune=true")
#: That reading in place of another preset's model.
PAPER_READING = sets(
    *("prediction=spiking", "input_trace=true", "tau_j=10 ms", "kappa_j=0.25", "trace=set"),
    *("tau_trace=7.5 ms", "dt=0.25 ms", "homeostasis=false", "weights=uniform", "weight_scale=1"),
    *("tau_m=20 ms", "R=0.08", "gamma_m=2", "refractory=1 ms", "spike_width=1 ms"),
    *("alpha=0.055", "bound=20", "bound_every=update", "alpha_halving=1000000000"),
    "calibrate=10 Hz",
)
#: Small versions of the experiments on streams, with their own model and with that reading.
SMALL_STREAMS = {
    "xo": "--control",
    "bouncing-balls": "--hidden 400 --train 300 --test 300 --control",
    "split-mnist": "--hidden 500 --train 1500 --test 1000 --control " + sets("score=validation"),
}

#: The spiking baselines see fewer samples of each class in these data sets.
FASTER_OUTPUT = dict.fromkeys(("stanford-ocr", "caltech101"), sets("output_alpha=3e-5"))

RUNS = {
    "digits": [Run("digits", seeds=(1, 3)), Run("digits", "", "--control --set raw=true", (2,))],
    "neurons": [Run("mnist", name, f"{SMALL} {flags}") for name, flags in NEURONS.items()],
    "rules": [Run("mnist", name, f"{SMALL} {flags}") for name, flags in RULES.items()],
    "parts": [Run("mnist", name, f"{SMALL} {flags}") for name, flags in PARTS.items()],
    "batches": [Run("mnist", f"batch {n}", f"{SMALL} --set batch={n}") for n in BATCHES],
    "full-batch": [Run("mnist", "all, batch 128", "--control --set batch=128")],
    "sheets": [Run(name, seeds=SEEDS) for name in SHEETS],
    # A control takes longer than the run itself, so only the first seed has one.
    "more-sheets": [
        Run(preset, name, flags + " --control" * (seed == 1), (seed,))
        for (preset, name), flags in MORE_SHEETS.items()
        for seed in SEEDS
    ],
    "sheet-ablations": [
        Run("mnist-conv", name, f"{SMALL_SHEET} {held_at(hertz)} {flags}")
        for name, (hertz, flags) in SHEET_ABLATIONS.items()
    ],
    "vision": [Run("natural-images", seeds=SEEDS)],
    "prediction": [
        # A control takes longer than the run itself, so only the first seeds have one.
        Run("local-global", seeds=LATER_SEEDS[:3]),
        Run("local-global", "", "", LATER_SEEDS[3:]),
        *(
            Run("local-global", f"beat {beat} ms", sets(f"beat={beat} ms"), LATER_SEEDS[:3])
            for beat in OTHER_BEATS
        ),
        Run("oddball", seeds=tuple(range(1, 11))),
        Run("end-stopping", seeds=SEEDS),
        Run("balls-forecast", seeds=SEEDS),
        Run("filling-in", "", "--control --set classify=true", SEEDS),
        Run("mismatch", "", "", SEEDS),
    ],
    "sound": [Run("spoken-digits", "", "--control --set speaker=2", SEEDS)],
    "events": [Run("n-mnist")],
    # The readout of the raw inputs does not depend on the seed, so one run has it.
    "classification": [
        Run(name, "", "--control" + " --set raw=true" * (seed == 2), (seed,))
        for name in DATA_SETS
        for seed in SEEDS
    ],
    "depth": [Run(name, "3x3000", f"{DEEP} {flags}") for name, flags in DEEP_SETTINGS.items()],
    "ablations": [
        Run(preset, name, f"{SMALL} --set tune=true {flags}")
        for preset, variants in ABLATIONS.items()
        for name, flags in variants.items()
    ],
    "readouts": [
        Run(preset, f"roots {roots}", f"{size} {READOUT_TRIAL} --set roots={roots}")
        for preset, size in READOUTS.items()
        for roots in ("false", "true")
    ],
    "paper": [Run(f"{name}-paper") for name in DATA_SETS],
    "paper-quick-look": [Run("mnist-paper", "quick look", f"{QUICK_LOOK} --control")],
    "paper-changes": [
        Run("mnist-paper", name, f"{PAPER_TRIAL} {f}") for name, f in PAPER_CHANGES.items()
    ],
    "paper-streams": [
        Run(preset, variant, f"{flags} {more}")
        for preset, flags in SMALL_STREAMS.items()
        for variant, more in (("small", ""), ("small, the paper's model", PAPER_READING))
    ],
    "baselines": [
        *(
            Run(method, data, f"--data {data} --control {FASTER_OUTPUT.get(data, '')}")
            for method in ("df-bfa", "df-drtp")
            for data in DATA_SETS
        ),
        *(Run("backprop", data, f"--data {data}") for data in DATA_SETS),
    ],
    "continual": [
        *(Run(name, seeds=SEEDS) for name in SPLITS),
        # The tasks share a cap evenly, so it must allow for the largest.
        Run("split-mnist-buf", "all images", "--train 70000 --test 20000 --control"),
        Run("split-mnist-buf", "joint", sets("classes_per_task=10", "buffer=0")),
    ],
    "lifelong": [
        *(Run(name, "", "--control" * (seed == 1), (seed,)) for seed in SEEDS for name in LIFELONG),
        *(Run(name, "learning on", sets("later_alpha=0.00001")) for name in LIFELONG),
    ],
    "drift": [Run(LIFELONG[0], name, f"--set score=validation {f}") for name, f in DRIFT.items()],
    "streams": [Run("xo", seeds=tuple(range(1, 11))), Run("bouncing-balls", seeds=UNSEEN_SEEDS)],
}
