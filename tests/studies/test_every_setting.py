"""Every key of a config changes the result, or the user is warned that it does not.

A key that all experiments read through the same code is run once. Of [model], the other experiments
need only show that their networks are made from it.
"""

import itertools
import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile

import spncn_brian as sp
from spncn_brian.language.values import plain
from spncn_brian.recipes.spncn import chain
from spncn_brian.studies import Checkpoints, modules
from spncn_brian.studies.config import changed, completed, settings_of
from spncn_brian.studies.result import Result, flattened
from spncn_brian.studies.runner import result_of
from spncn_brian.studies.settings import paths

pytestmark = pytest.mark.slow
SMALL = {"hidden": [14], "stimulus": "10 ms", "max_rate": "800 Hz", "input_scale": 3.0}
SMALL |= {"rate_limit": "5000 Hz", "train": 20, "test": 10}
UNTIMED = {key: value for key, value in SMALL.items() if key != "stimulus"}
BASES = {
    "classification": SMALL,
    "feedforward": SMALL | {"output_alpha": 0.1, "hidden_alpha": 0.01},
    "backprop": {"hidden": [14], "train": 100, "test": 300, "epochs": 20, "learning_rate": 0.01},
    "continual": SMALL | {"spiking_alpha": 0.3, "classes_per_task": 5},
    "lifelong": SMALL | {"classes_per_task": 5, "train": 60, "test": 200, "settling": 10},
    "xo": SMALL | {"spiking_alpha": 0.3, "train": 8, "test_stimulus": "10 ms"},
    "chasing": SMALL,
    "vision": SMALL | {"patch": 4},
    "forecast": SMALL
    | {
        "between": "silence",
        "forecast_alpha": 0.01,
        "lead": "4 ms",
        "direct_alpha": 0.0,
        "passes": 1,
    },
    "oddball": SMALL | {"between": "silence", "test": 2, "tones": 6, "channels": 2},
    "filling-in": SMALL
    | {"hidden": [6, 8], "fields": [2, False], "top": 2, "left": 2, "height": 2, "width": 4}
    | {"source": "digits"},
    "local-global": {"train": 20, "test": 1, "neurons": 20, "long_memory": "300 ms"},
    "mismatch": {"train": 2, "test": 1},
    "sound": UNTIMED | {"train": 30, "test": 8, "frames": 2, "calibrate": False},
    "end-stopping": SMALL | {"hidden": [6, 6], "rows": 8, "columns": 8, "test": 2},
}
#: Another value for each key. Any number that is not here is halved, and any flag is flipped.
OTHER = {
    **{"seed": 2, "dtype": "float64", "calibrate": "90 Hz", "split_seed": 3, "label": "none"},
    **{"score": "validation", "hidden": [9], "prediction": "instant", "synapse": "conductance"},
    **{"errors": "spiking", "phi_e": "tanh(x)", "top_down": 0.5, "input_range": [0, 20]},
    **{"weights": "uniform", "feedback": "random", "between": "silence", "interval": "1 ms"},
    **{"trace": "set", "rate_limit": "1 Hz", "bound_every": "update", "stdp": 0.5},
    **{"alpha_halving": 5, "parameter": "R", "minimum": 0.45, "method": "drtp", "buffer": 5},
    **{"neuron": "AdaptiveLIF", "penalty": 10.0, "rule": {"on_pre": "W += 0.01 * err_post"}},
    **{"homeostasis": False, "refractory": "3 ms", "batch": 4},
    **{"output_scale": 3000.0, "code": "regular", "filter": "OnOff", "fields": 4, "pool": 2},
    **{"winners": 1, "target_rate": "20 Hz", "longest_side": 4, "folds": 3, "samples": 7},
    **{"cells": 2, "passes": 2, "time_unit": "ms", "targets": "values", "patch": 5},
    **{"control_samples": 5, "ignore": "a", "keep": "a", "missing": "drop", "time_column": "a"},
    **{"intervals": "a", "numbering": "order", "unobserved": "drop", "chosen_by_fold": "filter"},
    **{"speaker": 2, "highest_frequency": "2 kHz", "frames": 3, "direct_alpha": 0.01},
    **{"C": 0.5, "roots": True},
    **{"changes": True, "spike_width": "1 ms", "lower_bound": 1.0, "delay": ["2 ms"]},
    **{"later_alpha": 0.01, "prototypes": 1, "shrinkage": 50.0, "raw_shrinkage": 50.0},
}
#: These are meant to leave the result alone, and have tests of their own.
NEUTRAL = ("format", "experiment", "backend", "checkpoint_seconds")
#: The keys that shared code reads, and the experiment in which they are run.
RUN_IN = {
    r"model\..*|seed|dtype|data\.(source|label|split_seed|longest_side|score)": "classification",
    r"data\.(ignore|keep|missing)": "classification",
    r"data\.time_column|balls\..*": "chasing",
    r"heads\.(label_rate|spiking_.*|filtered_alpha|inhibition)": "continual",
}
#: These read the same keys with code of their own.
RUN_TOO = {
    "backprop": r"seed|dtype|model\.(hidden|input_range)",
    "chasing": r"data\.(source|ignore|keep|missing)",
    "end-stopping": r"data\.source",
    "vision": r"data\.source",
    "sound": r"data\.(source|label|split_seed|score)|model\.stimulus",
    "local-global": "seed",
    "mismatch": "seed",
}


def write_sounds(folder, seed):
    """Write three noisy tones that swell and fade, by two speakers, and return their folder."""
    random, t = np.random.default_rng(seed), np.arange(1600)
    for word, speaker, take in itertools.product(range(3), "ab", range(8)):
        noise = random.normal(size=len(t))
        tone = np.sin(t * (1 + word / 4)) + 3 * noise
        wavfile.write(
            folder / f"{word}_{speaker}_{take}.wav", 8000, tone * np.hanning(1600) ** 4 / 20
        )
    return str(folder)


@pytest.fixture(scope="module", autouse=True)
def sounds(tmp_path_factory):
    BASES["sound"]["source"] = write_sounds(tmp_path_factory.mktemp("sounds"), seed=0)


def config_of(experiment, changes):
    # With SpNCN's own defaults, the studies share most of their compiled programs.
    base = {"experiment": experiment} | (
        {} if experiment in ("local-global", "mismatch") else {"model": {}}
    )
    return completed(changed(base, BASES[experiment] | changes))


@cache
def keys_of(experiment):
    config = config_of(experiment, {})
    optional = dict.fromkeys(
        [
            "input_range",
            "batch",
            "rule.alpha_halving",
            "neuron.spike_width",
            "neuron",
            "rule",
            "homeostasis",
            "filter",
            "fields",
            "winners",
            "target_rate",
        ]
    )
    own = [*paths(modules.study(experiment).Settings())]
    keys = {key: None for key in own if not any(other.startswith(f"{key}.") for other in own)}
    keys = {key: None for key in keys if key not in ("model", "circuit")}
    keys |= dict(flattened({"model": optional}))
    keys |= dict(flattened(config))
    if "circuit" in config:  # Its parts have tests of their own.
        keys = {
            key: value for key, value in keys.items() if not key.startswith(("circuit", "model"))
        }
    return {key: value for key, value in keys.items() if key not in NEUTRAL and "kind" not in key}


def is_run_in(experiment, key):
    shared = [name for pattern, name in RUN_IN.items() if re.fullmatch(pattern, key)]
    return shared in ([], [experiment]) or re.fullmatch(RUN_TOO.get(experiment, ""), key)


def unused_warnings(caught):
    return [str(one.message) for one in caught if re.search("no effect|not used", str(one.message))]


def is_named(key, warned):
    names = [key.rpartition(".")[2], *key.split(".")[1:2]]
    return any(name in line for name in names for line in warned)


class Started(Exception):
    """Carries the model with which a study would begin to learn."""


class AtTheStart(Checkpoints):
    def model(self, name, make):
        raise Started(make())


def first_model(config):
    """Return a study's model before it learns, or None if the study has no model."""
    try:
        result_of(config, AtTheStart())
    except Started as started:
        return started.args[0]


def outcome(experiment, changes, learning_only=False):
    """Return all that a run leaves, and its warnings about unused settings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if learning_only:
            result = Result({}, first_model(config_of(experiment, changes)))
            result.model.learn(sp.data.load("digits").x_train[: changes.get("train", 20)])
        else:
            result = result_of(config_of(experiment, changes), Checkpoints())
    state = dict(result.model._simulation.arrays) if result.model else {}
    if kept := result.model and result.model._readout:
        state = state | {"readout": kept.readout.weights}
    metrics = {key: value for key, value in result.metrics.items() if key != "train_seconds"}
    arrays = {name: np.asarray(array).tobytes() for name, array in (result.arrays | state).items()}
    return (metrics, arrays), unused_warnings(caught)


usual_outcome = cache(lambda experiment, learning_only: outcome(experiment, {}, learning_only))


def other_value(key, value, folder: Path):
    if key == "data.source" and value == "photos":
        Image.fromarray(np.random.default_rng(0).integers(256, size=(40, 40), dtype="u1")).save(
            folder / "own.png"
        )
        return str(folder / "own.png")
    if key == "data.source" and value == "fsdd":
        return write_sounds(folder, seed=1)
    if (key, value) in (("model.between", "silence"), ("dtype", "float64")):
        return {"silence": "reset", "float64": "float32"}[value]
    if key == "data.source":
        digits = sp.data.load("digits")
        np.savez(folder / "own.npz", x=digits.x_train[400:800], y=digits.y_train[400:800])
        return str(folder / "own.npz")
    if (name := key.rpartition(".")[2]) in OTHER:
        return OTHER[name]
    if isinstance(value, str):
        number, unit = value.split()
        return f"{float(number) / 2} {unit}"
    return not value if isinstance(value, bool) else type(value)(value / 2)


def has_other_equations(changes):
    """Return whether a change gives other code and no warning, so that no run is needed."""
    try:
        (signature, *_), warned = network_of("classification", changes)
    except sp.InputError:
        return False
    return not warned and signature != usual_signature()


usual_signature = cache(lambda: network_of("classification", {})[0][0])


@pytest.mark.parametrize(
    ("experiment", "key"),
    [(name, key) for name in modules.names() for key in keys_of(name) if is_run_in(name, key)],
)
def test_a_key_changes_the_result_or_the_user_is_warned(experiment, key, tmp_path):
    changes = {key: other_value(key, keys_of(experiment)[key], tmp_path)}
    if (experiment, key) == ("local-global", "calibrate"):  # Its trials are mostly silent.
        changes = {key: "8 Hz"}
    # The learning rate falls in steps of a hundred samples.
    longer = {"train": 120} if key.endswith("alpha_halving") else {}
    # Tuning leaves a penalty alone unless another is better.
    longer |= {"train": 300, "C": 0.005, "hidden": [60]} if key == "readout.tune" else {}
    longer |= {"folds": 3, "C": 1} if (experiment, key) == ("sound", "readout.tune") else {}
    longer |= {"raw": False} if (experiment, key) == ("sound", "readout.folds") else {}
    # A key of the model shows in learning alone, which needs one program and not five.
    short = experiment == "classification" and key.startswith("model.")
    if short and has_other_equations(changes):
        return
    usual, warned = (
        outcome(experiment, longer, short) if longer else usual_outcome(experiment, short)
    )
    assert not warned
    try:
        result, warned = outcome(experiment, longer | changes, short)
    except sp.SpncnError as error:
        assert key.rpartition(".")[2] in str(error)
    else:
        assert result != usual or is_named(key, warned)
        # These leave other settings unused.
        is_about_others = key.endswith(("calibrate", "source", "between"))
        assert result == usual or not warned or is_about_others, "warned for no reason"


#: Settings of [model] that are all unlike their defaults, and that every chain of layers can have.
UNUSUAL = {"neuron": "AdaptiveLIF", "alpha": 0.002, "homeostasis": False, "tau_j": "3 ms"}
UNUSUAL |= {"kappa_j": 0.5, "phi_e": "tanh(x)", "gain": 0.1, "weights": "uniform", "winners": 3}
UNUSUAL |= {"weight_scale": 0.5, "feedback": "random", "code": "regular", "tau_trace": "9 ms"}
UNUSUAL |= {"trace": "set", "dt": "0.125 ms", "target_rate": "20 Hz", "batch": 4}


@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
@pytest.mark.parametrize(
    "experiment",
    sorted({*modules.names()} - {"backprop", "feedforward", "local-global", "mismatch"}),
)
def test_an_experiment_makes_its_network_from_the_config(experiment):
    config = config_of(experiment, UNUSUAL | {"seed": 7, "dtype": "float64", "backend": "numpy"})
    simulation = first_model(config)._simulation
    assert (simulation.seed, simulation.real, simulation.backend) == (7, np.float64, "numpy")
    graph = simulation.graph
    wanted = chain({**settings_of(config).model, "inputs": graph.inputs["input"].shape})
    assert plain(vars(graph.timing)) == plain(vars(wanted.timing))
    found = {part.name: plain(part) for part in graph.parts}
    for part in wanted.parts:
        assert found[part.name].items() >= plain(part).items()


def network_of(experiment, changes):
    """Return the network that a run would start from, and its warnings about unused settings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = first_model(config_of(experiment, changes))
    if model is None:
        return None, unused_warnings(caught)
    simulation = model._simulation
    arrays = {key: array.tobytes() for key, array in simulation.arrays.items()}
    plan, graph = simulation.plan, simulation.graph
    network = plan.signature, plan.scalars, plain([vars(graph.timing), graph.inputs]), arrays
    return network, unused_warnings(caught)


@pytest.mark.parametrize("experiment", ["feedforward", "backprop"])
def test_a_baseline_uses_a_key_of_the_model_or_the_user_is_warned(experiment, tmp_path):
    usual, warned = network_of(experiment, {})
    assert not warned
    for key, value in keys_of(experiment).items():
        if key.startswith("model.") and not is_run_in(experiment, key):
            try:
                network, warned = network_of(experiment, {key: other_value(key, value, tmp_path)})
            except sp.InputError as error:
                network, warned = usual, [str(error)]
            assert network != usual or is_named(key, warned), key
