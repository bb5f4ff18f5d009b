"""A run's metrics in a few lines."""

from collections.abc import Iterator, Mapping
from typing import Any

from spncn_brian.experiments.registry import experiments


def result_lines(experiment: str, metrics: Mapping[str, Any]) -> Iterator[str]:
    """The headline result, and beside it the control and the baselines that the run has."""
    kind = experiments()[experiment]
    yield from kind.scores(metrics, "")
    yield from (f"learning off: {line}" for line in kind.scores(metrics, "frozen_"))
    yield from kind.baselines(metrics)
    learned = metrics.get("n_learned", metrics["n_train"])
    yield f"learned from {learned:,} samples in {metrics['train_seconds']:.1f} s"
