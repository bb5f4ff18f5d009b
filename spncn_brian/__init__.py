"""Spiking neural predictive coding in Brian2: the SpNCN and its rule ST-LRA."""

import importlib
import warnings
from typing import TYPE_CHECKING, Any

__version__ = "1.2.0"

if TYPE_CHECKING:
    from spncn_brian import analysis, data, experiments
    from spncn_brian.data.spikes.spikes import Spikes
    from spncn_brian.data.trials import Change, Frames, Trial
    from spncn_brian.errors import ActivityError, BackendError, InputError, SpncnError, SpncnWarning
    from spncn_brian.model.circuit import Circuit
    from spncn_brian.model.importing import from_brian
    from spncn_brian.model.loading import load
    from spncn_brian.model.spncn import SpNCN
    from spncn_brian.parts.codes import Code
    from spncn_brian.parts.error_neurons import SpikingErrors
    from spncn_brian.parts.fields import Patches
    from spncn_brian.parts.filters import OnOff, TuningCurves, Whitening
    from spncn_brian.parts.homeostasis import Homeostasis
    from spncn_brian.parts.inputs import Input
    from spncn_brian.parts.layers import Layer
    from spncn_brian.parts.links import Link
    from spncn_brian.parts.neurons import Neuron
    from spncn_brian.parts.ordinary.populations import Population
    from spncn_brian.parts.ordinary.projections import Projection
    from spncn_brian.parts.predictions import Prediction
    from spncn_brian.parts.rules import Hook, Level, Rule
    from spncn_brian.parts.shipped_neurons import LIF, AdaptiveLIF, HodgkinHuxley, Izhikevich
    from spncn_brian.parts.st_lra import STLRA
    from spncn_brian.parts.synapses import Conductance, Current, Synapse
    from spncn_brian.simulation.recordings.recording import Recording
    from spncn_brian.simulation.simulator import Simulator
    from spncn_brian.sweeps import sweep

__all__ = [
    "LIF",
    "STLRA",
    "ActivityError",
    "AdaptiveLIF",
    "BackendError",
    "Change",
    "Circuit",
    "Code",
    "Conductance",
    "Current",
    "Frames",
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
    "Population",
    "Prediction",
    "Projection",
    "Recording",
    "Rule",
    "Simulator",
    "SpNCN",
    "Spikes",
    "SpikingErrors",
    "SpncnError",
    "SpncnWarning",
    "Synapse",
    "Trial",
    "TuningCurves",
    "Whitening",
    "analysis",
    "data",
    "experiments",
    "from_brian",
    "load",
    "sweep",
]

# Brian2 takes a second to import, so names are loaded on first use and `spncn --help` is quick.
_HOMES = {
    "errors": ("ActivityError", "BackendError", "InputError", "SpncnError", "SpncnWarning"),
    "model.circuit": ("Circuit",),
    "model.importing": ("from_brian",),
    "model.loading": ("load",),
    "model.spncn": ("SpNCN",),
    "parts.codes": ("Code",),
    "parts.error_neurons": ("SpikingErrors",),
    "parts.fields": ("Patches",),
    "parts.filters": ("OnOff", "TuningCurves", "Whitening"),
    "parts.homeostasis": ("Homeostasis",),
    "parts.inputs": ("Input",),
    "parts.layers": ("Layer",),
    "parts.links": ("Link",),
    "parts.neurons": ("Neuron",),
    "parts.ordinary.populations": ("Population",),
    "parts.ordinary.projections": ("Projection",),
    "parts.predictions": ("Prediction",),
    "parts.rules": ("Hook", "Level", "Rule"),
    "parts.shipped_neurons": ("LIF", "AdaptiveLIF", "HodgkinHuxley", "Izhikevich"),
    "parts.st_lra": ("STLRA",),
    "parts.synapses": ("Conductance", "Current", "Synapse"),
    "data.spikes.spikes": ("Spikes",),
    "data.trials": ("Change", "Frames", "Trial"),
    "simulation.recordings.recording": ("Recording",),
    "simulation.simulator": ("Simulator",),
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


def _unpickled(*carried: Any) -> object:
    """Pickles of models call this by its name, which must therefore stay."""
    return importlib.import_module(f"{__name__}.model.loading").unpickled(*carried)


def __dir__() -> list[str]:
    return list(__all__)
