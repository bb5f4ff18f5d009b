"""The kinds of experiment, found by looking in ``kinds``, so that a new one is a new file."""

import importlib
import pkgutil
from functools import cache

from spncn_brian.experiments import kinds
from spncn_brian.experiments.experiment import Experiment


@cache
def experiments() -> dict[str, type[Experiment]]:
    """Each kind of experiment, by the name that configs give it."""
    for module in pkgutil.iter_modules(kinds.__path__):
        importlib.import_module(f"{kinds.__name__}.{module.name}")
    return {kind.NAME: kind for kind in Experiment.__subclasses__()}
