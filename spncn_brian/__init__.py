"""Spiking neural predictive coding in Brian2: the SpNCN and its rule ST-LRA."""

import importlib
import warnings
from typing import Any

import lazy_loader

__version__ = "1.3.0"


def _unpickled(*carried: Any) -> object:
    """Make the model of a pickle. Stored pickles name this function, so its name must stay."""
    return importlib.import_module(f"{__name__}.model.loading").unpickled(*carried)


# Brian2 takes a second to import, so the names of __init__.pyi are loaded on first use, and
# `spncn --help` is quick.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    # Importing Brian2 redirects all warnings to its log, which would bypass a caller's handler.
    show = warnings.showwarning
    value = _load(name)
    warnings.showwarning = show
    return value
