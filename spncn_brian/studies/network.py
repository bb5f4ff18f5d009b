"""Defines the settings of a study's network: the tables ``[model]`` and ``[circuit]``."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from brian2 import Quantity

import spncn_brian as sp
from spncn_brian.data.spikes.recorded_trials import RecordedTrials
from spncn_brian.errors import InputError, note
from spncn_brian.language.values import Settings, choice, for_each_layer, number, plain, table
from spncn_brian.settings_from_data import FROM_VALUES, calibrate_if_possible, for_dataset
from spncn_brian.studies.overrides import PARTS, UNSET_HOMEOSTASIS, assigned, merged
from spncn_brian.studies.result import flattened
from spncn_brian.studies.settings import Whole, from_table, to_table

_CALIBRATION_SAMPLES = 100
_MODEL_KEYS = [key for key in sp.SpNCN.SETTINGS if key != "inputs"]


def _stand_in_shape(filter: Any) -> tuple[int, ...]:
    """Return a shape that suits an input's filter, to check settings before the data are read."""
    is_table = isinstance(filter, Mapping)
    low = filter.get("low") if is_table else getattr(filter, "low", None)
    # Tuning curves have a range for each column. Any other filter takes a picture.
    return (4096, 4096) if low is None else (np.size(low),)


class _AnyDepth(list[Any]):
    """A preset's values by layer. The list is cut, or its last is repeated, to fit ``hidden``."""


def for_any_depth(model: Settings) -> dict[str, Any]:
    """Mark the lists by layer of a preset's ``[model]``, so that they adapt to another depth."""
    by_layer = set(sp.SpNCN.BY_LAYER) - {"delay", "mask"}  # These can be lists for one link.
    return {
        key: _AnyDepth(value) if key in by_layer and isinstance(value, list) else value
        for key, value in model.items()
    }


def for_its_depth(model: Settings) -> dict[str, Any]:
    """Give each list that `for_any_depth` has marked one entry for each layer of the model."""
    fitted, depth = dict(model), np.size(model["hidden"])
    for key, values in model.items():
        if isinstance(values, _AnyDepth):
            fitted[key] = values[:depth] + values[-1:] * (depth - len(values))
    return fitted


def _has_tuning_curves(settings: Settings) -> bool:
    """Return whether an input has tuning curves, which have ranges of their own."""
    return settings.get("filter", {}).get("kind") == "TuningCurves"


def _with_range(settings: Settings, samples: Any) -> dict[str, Any]:
    """Add the range of the samples to an input's settings, unless they have an ``input_range``."""
    if isinstance(samples, RecordedTrials) or _has_tuning_curves(settings):
        return dict(settings)
    low, high = float(samples.min()), float(samples.max())
    if low == high and "input_range" not in settings:
        raise InputError(f"Every value of the training part is {low:g}; check the data.")
    return {"input_range": (low, high), **settings}


def _merged_into_defaults(model: Settings, key: str) -> list[Any]:
    """Merge the model's table for the neuron or the homeostasis into each layer's default."""
    basis = {"inputs": 1, "hidden": model["hidden"]}
    if key == "homeostasis":
        basis["neuron"] = model.get("neuron")
    default = sp.SpNCN.complete_settings(basis)[key]
    each = for_each_layer(key, default, np.size(model["hidden"]))
    return [merged(part, model[key], key) for part in each]


def _each_homeostasis(value: Any, unset: Settings) -> Any:
    """Replace the unset keys of one homeostasis, or of each layer's, with those of ``unset``."""
    if isinstance(value, list):
        return [_each_homeostasis(entry, unset) for entry in value]
    if not isinstance(value, Mapping):
        return value
    return {**unset, **{key: entry for key, entry in value.items() if entry is not False}}


class _ReadOnlyTable(Mapping[str, Any]):
    """A read-only table, which may be the default of a dataclass's field."""

    _values: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._values})"


class Chain(_ReadOnlyTable):
    """The type of a setting ``model``: the keywords of `SpNCN`, except for ``inputs``.

    A study gets them complete and checked, as plain values.

    Examples
    --------
    >>> default = studies.Chain(hidden=[100], neuron=LIF(R=0.5), stimulus=50 * ms)
    """

    def __init__(self, **settings: Any) -> None:
        self._values = settings

    @classmethod
    def _checked(cls, name: str, given: object) -> Self:
        model = table(name, for_any_depth(given) if isinstance(given, cls) else given, _MODEL_KEYS)
        model = for_its_depth({"hidden": [1000]} | model)
        for key in ("neuron", "homeostasis"):
            if isinstance(model.get(key), Mapping):
                model[key] = _merged_into_defaults(model, key)
        model["homeostasis"] = _each_homeostasis(model.get("homeostasis", True), {})
        inputs = _stand_in_shape(model.get("filter"))
        complete = sp.SpNCN.complete_settings(model | {"inputs": inputs})
        return cls(**{key: complete[key] for key in _MODEL_KEYS if key in complete})

    def _table(self) -> dict[str, Any]:
        homeostasis = _each_homeostasis(self["homeostasis"], UNSET_HOMEOSTASIS)
        return self._values | {"homeostasis": homeostasis}

    def _settable(self) -> dict[str, Any]:
        """Return a table with every key that can be set, whether or not it has a value."""
        parts: dict[str, Any] = {key: self._table().get(key) for key in PARTS}
        parts = {key: part[0] if isinstance(part, list) else part for key, part in parts.items()}
        if parts["rule"]["kind"] == "STLRA":
            parts["rule"] = {"alpha_halving": None} | parts["rule"]
        parts["neuron"] = {"spike_width": None} | parts["neuron"]
        return dict.fromkeys(_MODEL_KEYS) | parts

    @property
    def has_sheet(self) -> bool:
        """Whether any layer is a sheet, that is, has ``fields``."""
        return bool(np.any(self.get("fields", False)))

    def for_samples(self, samples: Any, shape: tuple[int, ...] | None = None) -> dict[str, Any]:
        """Return the arguments of `SpNCN`, with the input's size and range taken from samples.

        The samples' ``shape`` is used if the model has a sheet or a filter for pictures.
        """
        if isinstance(samples, RecordedTrials):
            return {"inputs": samples.inputs, **self}
        needs_shape = self.has_sheet or ("filter" in self and not _has_tuning_curves(self))
        inputs = shape if shape and needs_shape else samples[0].size
        return {"inputs": inputs, **_with_range(self, samples)}

    def chosen_for(self, data: sp.data.Dataset, keys: Sequence[str]) -> dict[str, Any]:
        """Return the values that a run with no preset would choose for some keys, on these data."""
        wanted = [choice("data.chosen_by_fold", key, FROM_VALUES) for key in keys]
        chosen = for_dataset(data, competes=bool(self.get("winners"))).settings
        return {key: chosen[key] for key in wanted if key in chosen}


class Parts(_ReadOnlyTable):
    """The type of a setting ``circuit``: the arguments of `Circuit`.

    A study gets them as the table that ``Circuit.from_settings`` takes.
    """

    def __init__(self, *parts: Any, **timing: Any) -> None:
        by_kind = sp.Circuit.parts_by_kind(*parts)
        self._values = {kind: found for kind, found in by_kind.items() if found} | timing

    @classmethod
    def _checked(cls, name: str, given: object) -> Self:
        """Check a circuit. An input with no shape stays without one, to take that of the data."""
        circuit, shapeless = table(name, given), []
        if isinstance(circuit.get("inputs"), list):
            inputs = circuit["inputs"] = list(circuit["inputs"])
            for place, entry in enumerate(inputs):
                if isinstance(entry, Mapping) and "shape" not in entry:
                    inputs[place] = {"shape": _stand_in_shape(entry.get("filter")), **entry}
                    shapeless.append(place)
        circuit = sp.Circuit.complete_settings(circuit)
        for place in shapeless:
            del circuit["inputs"][place]["shape"]
        return cls(**circuit)

    def _table(self) -> dict[str, Any]:
        return plain(self._values)

    def _settable(self) -> dict[str, Any]:
        """Return the circuit's shared settings, and each part's table under its name."""
        lists = sp.Circuit.parts_by_kind()
        parts = {entry["name"]: entry for key in lists for entry in self.get(key, ())}
        return {key: value for key, value in self.items() if key not in lists} | parts

    def _assigned(self, path: Sequence[str], value: object) -> dict[str, Any]:
        """Return the table with a value at a path, which may begin with the name of a part."""
        circuit = self._table()
        name, *within = path
        for kind in sp.Circuit.parts_by_kind():
            for part in circuit.get(kind, []):
                if part["name"] == name and within:
                    if len(within) == 1 and within[0] not in PARTS:
                        part.pop(within[0], None)  # A table such as connect is replaced whole.
                    part.update(assigned(part, within, value))
                    return circuit
        return assigned(circuit, path, value)

    @property
    def has_sheet(self) -> bool:
        """Whether any link makes a sheet, that is, has ``fields``."""
        return any(link.get("fields") for link in self["links"])

    def for_samples(self, samples: Any, shape: Any, *sizes: int) -> dict[str, Any]:
        """Return the circuit's table, with its first input's shape and range taken from samples.

        Any further inputs that have no shape get the ``sizes``.
        """
        first, *others = self["inputs"]
        inputs = [{"shape": shape, **_with_range(first, samples)}]
        inputs += [{"shape": size, **other} for other, size in zip(others, sizes, strict=False)]
        return {**self, "inputs": inputs}


def _flag_or_rate(name: str, value: object) -> Any:
    return value if isinstance(value, bool) else number(name, value, "Hz", positive=True)


#: False, true for the rate that suits a model, or a rate.
Calibration: TypeAlias = Annotated[bool | Quantity, _flag_or_rate]


@dataclass(frozen=True)
class ModelSettings:
    """The settings that every shipped study has. A study's ``Settings`` may derive from it."""

    #: Fixes the initial weights, the projections' pairs, the input spikes and all noise.
    seed: Whole = 1
    #: What runs the simulation.
    backend: Annotated[str, lambda name, value: choice(name, value, sp.Circuit.BACKENDS)] = "fast"
    #: The precision of all variables, which is `float32` or `float64`.
    dtype: Literal["float32", "float64"] = "float32"
    #: Also score the network with learning off.
    control: bool = False
    #: A rate to calibrate the new model to, or true for the rate that suits it.
    calibrate: Calibration = False

    @property
    def running(self) -> dict[str, Any]:
        """The keywords ``seed``, ``backend`` and ``dtype`` of a model."""
        return {"seed": self.seed, "backend": self.backend, "dtype": self.dtype}

    def calibrated(self, model: Any, samples: Any) -> Any:
        """Calibrate a new model on the first of some samples, if the settings ask for that."""
        if self.calibrate is not False:
            note_unused(self, "calibrate replaces it", "model.input_scale")
            first = samples if isinstance(samples, Mapping) else samples[:_CALIBRATION_SAMPLES]
            if self.calibrate is True:
                calibrate_if_possible(model, first)
            else:
                model.calibrate(first, self.calibrate)
        return model


@cache
def _default_values(settings: type, hidden: tuple[int, ...] | None) -> dict[str, Any]:
    """Return the defaults of a study's settings by path, with those of `SpNCN` for its model."""
    model = {"model": {"hidden": hidden}} if hidden else {}
    return dict(flattened(to_table(from_table(settings(), model), settings())))


def note_unused(settings: Any, reason: str, *keys: str) -> None:
    """Warn that some settings have no effect in this run, unless they have their defaults.

    Parameters
    ----------
    settings
        A study's settings.
    reason : str
        The end of the warning, after "as".
    *keys : str
        Dotted paths. The path of a table stands for all of its settings.
    """
    model = getattr(settings, "model", None)
    kind: type = type(settings)
    defaults = _default_values(kind, tuple(model["hidden"]) if isinstance(model, Chain) else None)
    for key, value in flattened(to_table(settings, kind())):
        is_named = any(key == path or key.startswith(f"{path}.") for path in keys)
        if is_named and value != defaults.get(key):
            note(f"The setting {key} has no effect, as {reason}.")
