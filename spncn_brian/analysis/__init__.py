"""Plots of recordings, codes and weights. Each takes ``ax=`` and returns what it drew on."""

from spncn_brian.analysis.activity import conductance, neuron_panel, raster
from spncn_brian.analysis.pictures import receptive_fields, reconstructions
from spncn_brian.analysis.scores import (
    confusion_matrix,
    learning_curve,
    prequential_error,
    task_accuracy,
    tsne,
)

__all__ = [
    "conductance",
    "confusion_matrix",
    "learning_curve",
    "neuron_panel",
    "prequential_error",
    "raster",
    "receptive_fields",
    "reconstructions",
    "task_accuracy",
    "tsne",
]
