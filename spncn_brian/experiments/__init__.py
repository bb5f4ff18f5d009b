"""The paper's experiments: from a preset or a config, or on your own streams."""

from spncn_brian.experiments.kinds.chasing import signal_chasing
from spncn_brian.experiments.kinds.continual import continual_learning
from spncn_brian.experiments.kinds.xo import pattern_sequence
from spncn_brian.experiments.result import Result
from spncn_brian.experiments.runner import run
from spncn_brian.model.supervised import FeedforwardSNN, LabelledSpNCN

__all__ = [
    "FeedforwardSNN",
    "LabelledSpNCN",
    "Result",
    "continual_learning",
    "pattern_sequence",
    "run",
    "signal_chasing",
]
