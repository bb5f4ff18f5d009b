"""Brings the files of earlier releases up to the formats that this one writes.

Each kind of file has a list of steps, and step n turns format n into format n + 1. The rest of the
package reads only the latest format. To change a format, add a step, and keep a file of the last
release in ``tests/stored``.
"""

from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spncn_brian.errors import InputError, note
from spncn_brian.files import read_arrays, section, write_arrays

#: What a file holds, with the number of its format under the key ``format``.
Stored = dict[str, Any]


class Formats:
    """The formats of one kind of file. Each step edits a shallow copy of the file's contents."""

    def __init__(self, *steps: Callable[[Stored], None]) -> None:
        self._steps = steps
        self.latest = len(steps) + 1

    def upgraded(self, stored: Mapping[str, Any], name: object) -> Stored:
        """Return a file's contents in the latest format. ``name`` is the file's name in errors."""
        number = np.asarray(stored["format"])
        if number.dtype.kind not in "iu" or number.ndim or number < 1:
            raise InputError(
                f"{name} has format {stored['format']!r}; a format is a whole number from 1 to "
                f"{self.latest}."
            )
        if number > self.latest:
            raise InputError(
                f"{name} has format {number}, and this version of spncn_brian reads up to format "
                f"{self.latest}; upgrade the package."
            )
        upgraded = dict(stored)
        for step in self._steps[int(number) - 1 :]:
            step(upgraded)
        return upgraded | {"format": self.latest}


# Models: the entries of ``meta``, with the file's arrays under the key ``arrays``.


def _add_zeros(model: Stored, name: str) -> None:
    """Give a variable to each group that lacks it. A group that has no use for it ignores it."""
    zeros = {
        f"{key.removesuffix('.s')}.{name}": np.zeros(spikes.shape)
        for key, spikes in model["arrays"].items()
        if key.startswith("state/") and key.endswith(".s")
    }
    model["arrays"] = zeros | model["arrays"]


def _model_1_to_2(model: Stored) -> None:
    """Format 1 left out the traces and the sums of predictions that nothing read."""
    _add_zeros(model, "z")
    _add_zeros(model, "predicted")
    model |= {"assigned": {}, "per_neuron": [], "columns": {}, "readout_is_stale": False}


def _model_2_to_3(model: Stored) -> None:
    """Format 2 had no open trials, and no checksums to tie its products to its weights."""
    model["arrays"] = {
        key: array for key, array in model["arrays"].items() if not key.startswith("products/")
    }
    model |= {"step": 0, "assigned_later": [], "checksums": {}}
    model.setdefault("readout_cells", None)


#: The keywords of an SpNCN of format 3, by the part that takes them.
_INPUT_KEYS = ("max_rate", "input_range", "code", "filter")
_LAYER_KEYS = ("neuron", "synapse", "homeostasis", "input_scale", "phi_e", "winners", "target_rate")
_LINK_KEYS = (
    *("prediction", "gain", "errors", "rule", "top_down", "weights", "weight_scale", "feedback"),
    *("input_trace", "fields", "pool"),
)
_TIMING_KEYS = (
    "dt",
    "stimulus",
    "between",
    "interval",
    "tau_trace",
    "trace",
    "rate_limit",
    "batch",
)


def _select(settings: Stored, keys: Container[str], layer: int | None = None) -> Stored:
    """Return the settings that are among ``keys``. Of a list, take the entry of a ``layer``."""
    selected = {}
    for key, value in settings.items():
        if key in keys:
            selected[key] = value[layer] if layer is not None and isinstance(value, list) else value
    return selected


def _chain_as_circuit(chain: Stored) -> Stored:
    """Return the tables of the parts that the keywords of an SpNCN stood for."""
    source = {"name": "input", "shape": chain["inputs"], **_select(chain, _INPUT_KEYS)}
    layers: list[Stored] = []
    links: list[Stored] = []
    for n, size in enumerate(chain["hidden"]):
        layer = {"name": f"layer{n + 1}", "size": size, **_select(chain, _LAYER_KEYS, n)}
        if layer.get("synapse", "current") == "current":
            layer["synapse"] = {"kind": "Current", **_select(chain, ("tau_j", "kappa_j"))}
        link = {"kind": "ChainLink", "name": f"level{n + 1}", **_select(chain, _LINK_KEYS, n)}
        link |= {"upper": layer["name"], "predicts": layers[-1]["name"] if n else "input"}
        if chain["split_errors"] and link.get("errors", "graded") == "graded":
            link["errors"] = "split"
        if not isinstance(chain.get("pool"), list) and not (n and links[-1].get("fields")):
            link["pool"] = 1  # A single pool applied only to levels above a sheet.
        layers.append(layer)
        links.append(link)
    return _select(chain, _TIMING_KEYS) | {"inputs": [source], "layers": layers, "links": links}


def _label(name: str, chain: Stored) -> Stored:
    """Return the table of a label's input, which fires at most once a step."""
    dt, unit = chain["dt"].split()
    most = (1000 if unit == "ms" else 1) / float(dt)
    rate = min(float(chain["label_rate"].split()[0]), most)
    return {"name": name, "shape": chain["classes"], "max_rate": f"{rate!r} Hz"}


def _labelled_as_circuit(chain: Stored) -> Stored:
    circuit = _chain_as_circuit(chain)
    circuit["inputs"] += [_label("label", chain), _label("label_trace", chain)]
    if chain["contexts"]:
        context = _select(chain, ("contexts", "inhibition"))
        circuit["inputs"].append({"kind": "TaskContext", **context})
    for kind, label, keys in (
        ("SpikingHead", "label", ("spiking_alpha", "spiking_scale")),
        ("FilteredHead", "label_trace", ("filtered_alpha",)),
    ):
        head = {"kind": kind, "upper": "layer1", "predicts": label}
        circuit["links"].append(head | _select(chain, keys))
    return circuit


def _feedforward_as_circuit(chain: Stored) -> Stored:
    circuit: Stored = _chain_as_circuit(chain) | {"links": []}
    circuit["inputs"].append(_label("label", chain))
    output = {"kind": "Output", "name": "answer", "size": chain["classes"], "homeostasis": False}
    output |= _select(circuit["layers"][-1], ("neuron", "synapse"))
    circuit["layers"].append(output | {"input_scale": chain["output_scale"]})
    path = ["input", *(layer["name"] for layer in circuit["layers"])]
    teaching = _select(chain, ("method", "hidden_alpha", "output_alpha"))
    return circuit | {"feedforward": [{"path": path, "label": "label", **teaching}]}


_AS_CIRCUIT = {
    "SpNCN": _chain_as_circuit,
    "LabelledSpNCN": _labelled_as_circuit,
    "FeedforwardSNN": _feedforward_as_circuit,
}


def _model_3_to_4(model: Stored) -> None:
    """Format 3 did not count the steps of earlier trials, and may hold values now refused.

    Its ``progress`` has another layout, and is dropped. It stored the keywords of an SpNCN and
    of the supervised models, and not their parts.
    """
    if model["kind"] != "Circuit":
        model["settings"] = _AS_CIRCUIT[model["kind"]](model["settings"])
    _add_zeros(model, "earlier_steps")
    model["arrays"] = {key: array for key, array in model["arrays"].items() if key != "progress"}
    model["readout_roots"] = True  # Its readout, if it has one, read the roots of the counts.
    model["unchecked"] = [*model["assigned"], *model["per_neuron"]]


MODEL = Formats(_model_1_to_2, _model_2_to_3, _model_3_to_4)


# Configs: the tables of the TOML file.


def _config_1_to_2(config: Stored) -> None:
    """Format 2 only added keys, which have defaults."""


#: The defaults of format 2 that have changed since, by study.
_DEFAULTS_OF_FORMAT_2: dict[str, Stored] = {
    "classification": {"readout": {"roots": True}},
    "filling-in": {"data": {"source": "digits", "train": False, "test": False}},
    "forecast": {
        "learning": {"passes": 1},
        "forecast": {"forecast_alpha": 2e-4, "direct_alpha": 0},
    },
    "sound": {"calibrate": False},
    "xo": {"heads": {"spiking_alpha": 0.01, "spiking_scale": 30.0}},
}


def _without_other_sequences(config: Stored) -> None:
    if isinstance(config.get("oddball"), dict):
        config["oddball"] = dict(config["oddball"])
        if not config["oddball"].pop("other_sequences", True):
            note("The setting other_sequences is gone, and a new oddball run has all its controls.")


def _config_2_to_3(config: Stored) -> None:
    """Format 2 could leave out three of the oddball's controls.

    It also left out what was unset, where format 3 writes false if the default is something else.
    """
    _without_other_sequences(config)
    if "based_on" in config:
        return
    model = config.get("model")
    if isinstance(model, dict) and isinstance(model.get("homeostasis"), dict):
        unset = {"parameter": False, "minimum": False}
        config["model"] = model | {"homeostasis": unset | model["homeostasis"]}
    for key, default in _DEFAULTS_OF_FORMAT_2.get(str(config.get("experiment")), {}).items():
        given = config.get(key, default)
        are_tables = isinstance(given, dict) and isinstance(default, dict)
        config[key] = default | given if are_tables else given


CONFIG = Formats(_config_1_to_2, _config_2_to_3)


def upgraded_config(stored: Mapping[str, Any], name: object) -> Stored:
    """Return a config in the latest format. One without a format is taken as written by hand."""
    if "format" in stored:
        return CONFIG.upgraded(stored, name)
    config = dict(stored)
    _without_other_sequences(config)
    return config


# Recordings: the arrays of `Recording.to_arrays`.


def _recording_1_to_2(recording: Stored) -> None:
    """Format 1 timed each reading by the start of its step, where format 2 uses the end.

    Release 1.0 read every step of a population's units, and did not say where its samples ended.
    """
    for name in section(recording, "values"):
        if f"columns/{name}" not in recording:
            recording[f"columns/{name}"] = recording[f"units/{name.partition('.')[0]}"]
    first, every = recording.get("readings", (0, 1))
    recording["readings"] = np.array([first + 1, every])
    recording.setdefault("first_layer", np.array("layer1"))
    recording.setdefault("ends", recording["steps"][None])
    recording.setdefault("conditions", np.array("[null]"))


RECORDING = Formats(_recording_1_to_2)


# The arrays that a run's figures are drawn from.


def _plots_1_to_2(plots: Stored) -> None:
    """Format 1 did not always name the layers of its history. Its recordings migrate as any do."""
    if "history" in plots and "layers" not in plots:
        layers = range(1, plots["history"].shape[1] - 1)
        plots["layers"] = np.array([f"layer{number}" for number in layers])


PLOTS = Formats(_plots_1_to_2)


def upgrade_checkpoints(folder: Path) -> None:
    """Move the files of an unfinished run of release 1.0 to where later releases keep them."""
    checkpoints = folder / "checkpoints"
    checksum = checkpoints / "data.sha256"
    if checksum.exists():
        checksum.replace(folder / checksum.name)
    for name in ("model", "control"):
        model, log = checkpoints / f"{name}.npz", checkpoints / f"{name} log.npz"
        if model.exists() and not log.exists():
            rows = section(read_arrays(model), "log")
            if rows:
                write_arrays(log, rows)
