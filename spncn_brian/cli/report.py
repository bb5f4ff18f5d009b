"""A run's metrics in a few lines."""

from collections.abc import Iterator

from spncn_brian.experiments.registry import experiments
from spncn_brian.experiments.result import Metrics


def result_lines(experiment: str, metrics: Metrics) -> Iterator[str]:
    """The headline result, and beside it the control and the baselines that the run has."""
    kind = experiments()[experiment]
    yield from kind.scores(metrics, "")
    yield from (f"learning off: {line}" for line in kind.scores(metrics, "frozen_"))
    yield from kind.baselines(metrics)
    learned = metrics.get("n_learned", metrics["n_train"])
    yield f"learned from {learned:,} samples in {metrics['train_seconds']:.1f} s"
