"""Spiking neural predictive coding in Brian2: the SpNCN and its rule ST-LRA."""

import importlib
import warnings
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:
    from spncn_brian import analysis, data, experiments
    from spncn_brian.errors import ActivityError, BackendError, InputError, SpncnError, SpncnWarning
    from spncn_brian.model.circuit import Circuit
    from spncn_brian.model.loading import load
    from spncn_brian.model.recording import Recording
    from spncn_brian.model.spikes import Spikes
    from spncn_brian.model.spncn import SpNCN
    from spncn_brian.network.codes import Code
    from spncn_brian.network.error_neurons import SpikingErrors
    from spncn_brian.network.fields import Patches
    from spncn_brian.network.filters import OnOff, TuningCurves, Whitening
    from spncn_brian.network.homeostasis import Homeostasis
    from spncn_brian.network.neurons import Neuron
    from spncn_brian.network.parts import Input, Layer, Link
    from spncn_brian.network.predictions import Prediction
    from spncn_brian.network.rules import Hook, Level, Rule
    from spncn_brian.network.shipped_neurons import LIF, AdaptiveLIF, HodgkinHuxley, Izhikevich
    from spncn_brian.network.st_lra import STLRA
    from spncn_brian.network.synapses import Conductance, Current, Synapse
    from spncn_brian.sweeps import sweep

__all__ = [
    "LIF",
    "STLRA",
    "ActivityError",
    "AdaptiveLIF",
    "BackendError",
    "Circuit",
    "Code",
    "Conductance",
    "Current",
    "HodgkinHuxley",
    "Homeostasis",
    "Hook",
    "Input",
    "InputError",
    "Izhikevich",
    "Layer",
    "Level",
    "Link",
    "Neuron",
    "OnOff",
    "Patches",
    "Prediction",
    "Recording",
    "Rule",
    "SpNCN",
    "Spikes",
    "SpikingErrors",
    "SpncnError",
    "SpncnWarning",
    "Synapse",
    "TuningCurves",
    "Whitening",
    "analysis",
    "data",
    "experiments",
    "load",
    "sweep",
]

# Brian2 takes a second to import, so names are loaded on first use and `spncn --help` is quick.
_HOMES = {
    "errors": ("ActivityError", "BackendError", "InputError", "SpncnError", "SpncnWarning"),
    "model.circuit": ("Circuit",),
    "model.loading": ("load",),
    "model.recording": ("Recording",),
    "model.spikes": ("Spikes",),
    "model.spncn": ("SpNCN",),
    "network.codes": ("Code",),
    "network.fields": ("Patches",),
    "network.filters": ("OnOff", "TuningCurves", "Whitening"),
    "network.error_neurons": ("SpikingErrors",),
    "network.homeostasis": ("Homeostasis",),
    "network.neurons": ("Neuron",),
    "network.parts": ("Input", "Layer", "Link"),
    "network.predictions": ("Prediction",),
    "network.rules": ("Hook", "Level", "Rule"),
    "network.shipped_neurons": ("LIF", "AdaptiveLIF", "HodgkinHuxley", "Izhikevich"),
    "network.st_lra": ("STLRA",),
    "network.synapses": ("Conductance", "Current", "Synapse"),
    "sweeps": ("sweep",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), None)
    # Importing Brian2 sends all warnings to its log, past anyone who is catching ours just then.
    show = warnings.showwarning
    module = importlib.import_module(f"{__name__}.{home or name}")
    warnings.showwarning = show
    return getattr(module, name) if home else module


def __dir__() -> list[str]:
    return list(__all__)
