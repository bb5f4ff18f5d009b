"""Spiking neural predictive coding in Brian2: the SpNCN and its rule ST-LRA."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from spncn_brian import analysis, data, experiments
    from spncn_brian.errors import ActivityError, BackendError, InputError, SpncnError, SpncnWarning
    from spncn_brian.model.loading import load
    from spncn_brian.model.recording import Recording
    from spncn_brian.model.samples import Spikes
    from spncn_brian.model.spncn import SpNCN
    from spncn_brian.network.neuron import Homeostasis, Neuron
    from spncn_brian.network.neurons import LIF, AdaptiveLIF, HodgkinHuxley, Izhikevich
    from spncn_brian.network.rules import STLRA, Hook, Level, Rule
    from spncn_brian.sweeps import sweep

__all__ = [
    "LIF",
    "STLRA",
    "ActivityError",
    "AdaptiveLIF",
    "BackendError",
    "HodgkinHuxley",
    "Homeostasis",
    "Hook",
    "InputError",
    "Izhikevich",
    "Level",
    "Neuron",
    "Recording",
    "Rule",
    "SpNCN",
    "Spikes",
    "SpncnError",
    "SpncnWarning",
    "analysis",
    "data",
    "experiments",
    "load",
    "sweep",
]

# Brian2 takes a second to import, so names are loaded on first use and `spncn --help` is quick.
_HOMES = {
    "errors": ("ActivityError", "BackendError", "InputError", "SpncnError", "SpncnWarning"),
    "model.recording": ("Recording",),
    "model.samples": ("Spikes",),
    "model.loading": ("load",),
    "model.spncn": ("SpNCN",),
    "network.neuron": ("Homeostasis", "Neuron"),
    "network.neurons": ("LIF", "AdaptiveLIF", "HodgkinHuxley", "Izhikevich"),
    "network.rules": ("STLRA", "Hook", "Level", "Rule"),
    "sweeps": ("sweep",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return list(__all__)
