"""A run's metrics in a few lines."""

from collections.abc import Iterator, Mapping
from typing import Any


def _rates(rates: Mapping[str, float] | None) -> str:
    return f" at {', '.join(f'{rate:.2f}' for rate in rates.values())} Hz" if rates else ""


def _scores(metrics: Mapping[str, Any], prefix: str) -> Iterator[str]:
    rates = _rates(metrics.get(f"{prefix}rate_hz"))
    nested = metrics.get("frozen", {}) if prefix else metrics
    if f"{prefix}test_error" in metrics:
        yield f"test error {100 * metrics[f'{prefix}test_error']:.2f} %{rates}"
    elif f"{prefix}reconstruction_error" in metrics:
        yield f"reconstruction error {metrics[f'{prefix}reconstruction_error']:.4f}{rates}"
    elif f"{prefix}accuracy" in metrics:
        yield f"accuracy {100 * metrics[f'{prefix}accuracy']:.0f} %{rates}"
    elif f"{prefix}pse" in metrics:
        yield f"prequential squared error {metrics[f'{prefix}pse']:.3f}{rates}"
    elif "task_incremental" in nested:
        for head, scores in (("the paper's", nested), ("filtered", nested["filtered_head"])):
            both = (
                f"{name}-incremental ACC {one['acc']:.3f} (BWT {one['bwt']:+.3f})"
                for name in ("task", "class")
                if (one := scores[f"{name}_incremental"])
            )
            yield f"{head} head: {', '.join(both)}{rates}"


def result_lines(metrics: Mapping[str, Any]) -> Iterator[str]:
    """The headline result, and beside it the control and the baselines that the run has."""
    yield from _scores(metrics, "")
    yield from (f"learning off: {line}" for line in _scores(metrics, "frozen_"))
    if "raw_test_error" in metrics:
        yield f"raw inputs: test error {100 * metrics['raw_test_error']:.2f} %"
    if "baseline_pse" in metrics:
        yield f"previous frame: prequential squared error {metrics['baseline_pse']:.3f}"
    yield f"learned from {metrics['n_train']:,} samples in {metrics['train_seconds']:.1f} s"
