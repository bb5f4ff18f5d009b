"""Runs studies, and provides the types and helpers that a study is written with.

A study is a module with a frozen dataclass ``Settings``, and the functions ``run`` and ``plot``.
"""

from spncn_brian.data.dataset import probe_rows
from spncn_brian.files import prefixed, section
from spncn_brian.machine import one_blas_thread
from spncn_brian.randomness import generator
from spncn_brian.readout.linear import usual_C
from spncn_brian.settings_from_data import in_passes
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.datasets import DataSource, Samples
from spncn_brian.studies.figures import field_arrays, history_arrays, usual_figures
from spncn_brian.studies.measures import (
    at_sample_ends,
    sample_length,
    spike_counts,
    value_range,
)
from spncn_brian.studies.network import Calibration, Chain, ModelSettings, Parts, note_unused
from spncn_brian.studies.result import Arrays, Metrics, Result, at_rates, effort, frozen, sides
from spncn_brian.studies.runner import run
from spncn_brian.studies.settings import (
    Count,
    Duration,
    NonNegative,
    Positive,
    Rate,
    Source,
    Time,
    Whole,
    at_least,
)

__all__ = [
    "Arrays",
    "Calibration",
    "Chain",
    "Checkpoints",
    "Count",
    "DataSource",
    "Duration",
    "Metrics",
    "ModelSettings",
    "NonNegative",
    "Parts",
    "Positive",
    "Rate",
    "Result",
    "Samples",
    "Source",
    "Time",
    "Whole",
    "at_least",
    "at_rates",
    "at_sample_ends",
    "effort",
    "field_arrays",
    "frozen",
    "generator",
    "history_arrays",
    "in_passes",
    "note_unused",
    "one_blas_thread",
    "prefixed",
    "probe_rows",
    "run",
    "sample_length",
    "section",
    "sides",
    "spike_counts",
    "usual_C",
    "usual_figures",
    "value_range",
]
