"""The manual's tables of equations, settings and variables, which `tables.py` puts in place.

Names, defaults and equations come from the package. So do the meanings, where a docstring has
them. A new key or variable that has no meaning yet is an error.
"""

import dataclasses
import inspect
import json
import re
from collections import defaultdict

from brian2 import get_dimensions
from brian2.units.fundamentalunits import DIMENSIONLESS

import spncn_brian as sp
from spncn_brian.language.values import plain, unit_name
from spncn_brian.lowering.builder import TRACE
from spncn_brian.parts import predictions
from spncn_brian.studies import config, modules

KEYS = {
    "format": "The [config format](files.md#configs), which also fixes some defaults.",
    "experiment": f"One of {', '.join(f'`{name}`' for name in modules.names())}.",
    "control": "Also score [the network with learning off](model.md#the-learning-off-control).",
    "checkpoint_seconds": "The time between two checkpoints.",
    "neuron": "[The neuron](../guide/neurons.md). The usual LIF's `R` is 0.3, 0.4 and then 0.5.",
    "rule": "[The learning rule](../guide/rules.md).",
    "synapse": "What turns the drive into a current: `current`, `Conductance` or your own.",
    "tau_trace": "The time constant of the spike traces, or a list with each hidden layer's.",
    "input_tau_trace": "A different time constant for the input's traces.",
    "tau_j": "The time constant of the paper's current.",
    "kappa_j": "The leak of the paper's current.",
    "prediction": "[The kind of prediction](model.md#three-kinds-of-prediction), or your own.",
}
#: Each model adds the variables that those before it did not have.
MODELS = {
    "": {},
    "`prediction=spiking`": {"prediction": "spiking"},
    "`errors=split`": {"errors": "split"},
    "`errors=spiking`": {"errors": "spiking"},
    "`synapse=Conductance`": {"synapse": "Conductance"},
    "`code=regular`": {"code": "regular"},
    "`winners`": {"winners": 1},
    "`target_rate`": {"target_rate": "3 Hz"},
    "`fields`": {"fields": 2},
}
VARIABLES = {
    "W1": "The prediction weights, as (lower, upper).",
    "E1": "The error weights, as (upper, lower).",
    "s": "1 in a step with a spike, and otherwise 0.",
    "z": "The trace of the spikes.",
    "rate": "The rate that the present sample asks for.",
    "given": "A recorded spike, if the samples are spikes.",
    "mu": "The prediction.",
    "err": "The error of the prediction.",
    "predicted": "The prediction, summed over the stimulus so far.",
    "full_prediction": "The value of `predicted` for a perfect prediction of `max_rate`.",
    "v": "The membrane potential.",
    "j": "The current.",
    "refractory_period": "The shortest time between two spikes.",
    "lastspike": "The time of the last spike.",
    "not_refractory": "Whether the neuron can fire.",
    "count": "The spikes during this stimulus so far.",
    "bottom_up": "The errors from below, summed through E.",
    "drive": "The summed errors, which the synapse turns into `j`.",
    "mean_count": "The count that homeostasis compares a neuron with.",
    "homeostasis_step": "The `step` of homeostasis.",
    "homeostasis_minimum": "The `minimum` of homeostasis.",
    "s_mu": "The spike of the prediction neuron.",
    "err_plus": "The positive part of the error.",
    "err_minus": "The size of the negative part of the error.",
    "mismatch": "The graded error, which drives the error neurons.",
    "s_plus": "The spike of the positive error neuron.",
    "s_minus": "The spike of the negative error neuron.",
    "volley": "What the error spikes send through E in this step.",
    "error_rate": "An error neuron's rate for each unit of error.",
    "tau_error": "The time constant of the error spikes' trace.",
    "g_e": "The excitatory conductance.",
    "g_i": "The inhibitory conductance.",
    "phase": "How far the neuron is on its way to the next spike.",
    "margin": "How far the neuron is above its threshold.",
    "rate_gain": "The slow gain that keeps the layer at its target rate.",
    "target_count": "The count in a sample at the target rate.",
    "hold_step": "The step size of `rate_gain`.",
    "layer_count": "The layer's mean count in the last sample.",
    "feature_count": "The mean count of the neuron's feature over all positions.",
    "arrived": "The spikes of the pixel that a patch's error neuron receives.",
}
PARTS = {"neuron": sp.LIF, "rule": sp.STLRA, "homeostasis": sp.Homeostasis, "fields": sp.Patches}


def described(*classes):
    """Each parameter's meaning, from the first of these docstrings that gives one."""
    meanings = {}
    for one in reversed(classes):
        section = inspect.getdoc(one).partition("Parameters\n----------\n")[2].split("\n\n")[0]
        for names, text in re.findall(r"^(\w[\w, ]*).*\n((?: +.*\n?)+)", section, re.M):
            if not text.strip().startswith("As for"):
                meanings |= dict.fromkeys(re.findall(r"\w+", names), " ".join(text.split()))
    return {name: text.replace("``", "`") for name, text in meanings.items()}


def commented(settings):
    """Each field's meaning, from the comment above it in a dataclass or in one of its bases."""
    meanings = {}
    for one in reversed(settings.__mro__[:-1]):
        for lines, name in re.findall(r"((?: +#: .*\n)+) +(\w+):", inspect.getsource(one)):
            meanings[name] = " ".join(lines.replace("#:", "").split())
    return meanings


def default(value):
    is_unset = value is None or value is inspect.Parameter.empty
    return "" if is_unset else f"`{json.dumps(plain(value))}`"


def run_settings():
    meanings = commented(sp.studies.ModelSettings) | KEYS
    common = {k: v for k, v in config.completed({}).items() if not isinstance(v, dict)}
    return ["key", "default", "meaning"], [
        [f"`{key}`", default(value), meanings[key]] for key, value in common.items()
    ]


def model_settings():
    meanings = described(sp.SpNCN, sp.Link, sp.Layer, sp.Input, sp.Circuit) | KEYS
    meanings["split_errors"] = 'The same as `errors="split"`.'
    usual = config.completed({})["model"]
    kinds = {key: value["kind"] for key, value in usual.items() if key in ("neuron", "rule")}
    shown = usual | kinds | {"homeostasis": True}
    meanings["input_range"] = (
        "The values that give no spikes and `max_rate`; by default the data's."
    )
    return ["key", "default", "meaning"], [
        [f"`model.{key}`", default(shown.get(key)), meanings[key]]
        for key in sp.SpNCN.SETTINGS
        if key != "inputs"
    ]


def part_settings():
    return ["key", "default", "meaning"], [
        [f"`model.{part}.{name}`", default(parameter.default), described(kind)[name]]
        for part, kind in PARTS.items()
        for name, parameter in inspect.signature(kind).parameters.items()
    ]


def own_settings(settings, prefix=""):
    """Yield the dotted path and the meaning of each of a study's own settings."""
    for field in dataclasses.fields(settings):
        name, value = field.name, getattr(settings, field.name)
        if dataclasses.is_dataclass(value):
            yield from own_settings(value, f"{prefix}{name}.")
        elif prefix or name not in ("model", "circuit", *vars(sp.studies.ModelSettings())):
            yield prefix + name, commented(type(settings))[name]


def experiment_settings():
    studies_of = defaultdict(list)
    for name in modules.names():
        for key, meaning in own_settings(modules.study(name).Settings()):
            studies_of[key, meaning].append(name)
    meanings = defaultdict(list)
    for key, meaning in sorted(studies_of):
        meanings[key].append(meaning)
    rows = []
    for key, texts in meanings.items():
        if len(texts) > 1 or "." not in key:
            texts = [f"In {', '.join(studies_of[key, text])}: {text}" for text in texts]
        rows.append([f"`{key}`", " ".join(texts)])
    return ["key", "meaning"], rows


def variables():
    keywords = described(sp.LIF, sp.STLRA, sp.Conductance, sp.Link, sp.Layer, sp.Circuit) | KEYS
    rows = {}
    for setting, settings in MODELS.items():
        model = sp.SpNCN((3, 3), [2], backend="numpy", **settings)
        for address in model.variables:
            name = address.rpartition(".")[2]
            # The page on settings explains the parameters that have a keyword's name.
            if name not in rows and (name in VARIABLES or name not in keywords):
                dimensions = get_dimensions(model[address])
                unit = "" if dimensions is DIMENSIONLESS else unit_name(dimensions)
                rows[name] = [f"`{address}`", unit, setting, VARIABLES[name]]
    return ["name", "unit", "with", "meaning"], list(rows.values())


def beside_the_paper():
    def code(*strings):
        lines = (" ".join(line.split()) for text in strings for line in text.strip().splitlines())
        return ", ".join(f"`{line.partition(' :')[0]}`" for line in lines if line)

    def prediction(kind):
        return f"{code(kind.ON_SPIKE)} at a spike, and {code(f'err = {kind.ERROR}')}"

    lif, instant, spiking = sp.LIF.MODEL, predictions.Instant, predictions.Spiking
    rows = {
        "the trace (1)": (r"\dot z = -z / \tau_{tr} + s", f"{code(TRACE)}, and {code('z += 1')}"),
        "an `instant` prediction (2)": (r"z_\mu = W s,\ e = z - z_\mu", prediction(instant)),
        "the current (3, 4)": (
            r"\tau_j \dot j = -\kappa_j j + \phi_e(-e^\ell + E e^{\ell-1})",
            code(sp.Current.EQUATIONS),
        ),
        "ST-LRA (7)": (
            r"\Delta W = e s^T,\ \Delta E = \beta s e^T",
            code(sp.STLRA.ON_PRE, sp.STLRA.FEEDBACK_ON_POST),
        ),
        "the neuron (9)": (
            r"\tau_m \dot v = -\gamma_m v + R_m j",
            f"{code(lif['equations'])}; if {code(lif['threshold'])} then {code(lif['reset'])}",
        ),
        "a `spiking` prediction (appendix)": (
            r"\tau_j \dot j_\mu = -\kappa_j j_\mu + W s,\ e = z - s_\mu",
            f"{prediction(spiking)}, or {code(f'err = {spiking.TRACE_ERROR}')} with `input_trace`."
            " Here `mu` drives the prediction neurons, whose spikes are `s_mu`.",
        ),
        "a `filtered` prediction (ours)": (
            "",
            f"{code(predictions.Filtered.EQUATIONS)}, {prediction(predictions.Filtered)}",
        ),
    }
    return ["part", "the paper", "ours"], [
        [name, paper and f"${paper}$", ours] for name, (paper, ours) in rows.items()
    ]


TABLES = (
    run_settings,
    model_settings,
    part_settings,
    experiment_settings,
    variables,
    beside_the_paper,
)
