"""Measures and plots of spikes, codes and weights. A plot takes ``ax=`` and returns its axes."""

from spncn_brian.analysis.activity import conductance, neuron_panel, raster
from spncn_brian.analysis.diagrams import diagram
from spncn_brian.analysis.gabors import gabor_fits, gabor_shapes
from spncn_brian.analysis.pictures import receptive_fields, reconstructions
from spncn_brian.analysis.scores import (
    confusion_matrix,
    learning_curve,
    prequential_error,
    regression,
    task_accuracy,
    tsne,
)
from spncn_brian.analysis.statistics import (
    correlations,
    irregularity,
    lifetime_sparseness,
    population_sparseness,
)
from spncn_brian.analysis.style import paper_style
from spncn_brian.analysis.trials import mean_traces, population_activity, psth, trial_raster
from spncn_brian.analysis.tuning import (
    circular_variance,
    grating,
    orientation_tuning,
    tuning_curves,
)

__all__ = [
    "circular_variance",
    "conductance",
    "confusion_matrix",
    "correlations",
    "diagram",
    "gabor_fits",
    "gabor_shapes",
    "grating",
    "irregularity",
    "learning_curve",
    "lifetime_sparseness",
    "mean_traces",
    "neuron_panel",
    "orientation_tuning",
    "paper_style",
    "population_activity",
    "population_sparseness",
    "prequential_error",
    "psth",
    "raster",
    "receptive_fields",
    "reconstructions",
    "regression",
    "task_accuracy",
    "trial_raster",
    "tsne",
    "tuning_curves",
]
