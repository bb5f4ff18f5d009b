"""Defines a stream of tasks that come one after another, and scores continual learning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spncn_brian import analysis
from spncn_brian.data import Dataset
from spncn_brian.data.labels import check_real_classes, checked_labels, comparable_labels
from spncn_brian.errors import InputError
from spncn_brian.studies.datasets import DataSource
from spncn_brian.studies.result import Arrays, Metrics
from spncn_brian.studies.settings import NonNegative, Positive, Rate

#: The samples and the labels to learn from, and those to score.
Task = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

PROTOCOLS = ("task_incremental", "class_incremental")


@dataclass(frozen=True)
class Heads:
    """The settings of the label heads and the task context of `LabelledSpNCN`."""

    #: The rate of the true class's spike train.
    label_rate: Rate = "400 Hz"
    #: The learning rate of the paper's head.
    spiking_alpha: NonNegative = 0.01
    #: The `input_scale` of the neurons of the paper's head.
    spiking_scale: Positive = 30.0
    #: The learning rate of the head that predicts the label's trace.
    filtered_alpha: NonNegative = 0.0005
    #: The amount that a context subtracts from the drive of the other contexts' neurons.
    inhibition: NonNegative = 1000.0


@dataclass
class TaskSamples:
    """The samples of all tasks, with the number of each sample's class and of its task."""

    x: np.ndarray
    y: np.ndarray
    task: np.ndarray


def split_by_class(data: Dataset, classes_per_task: int, caps: DataSource) -> list[Task]:
    """Make a task of every few classes. The tasks share the caps ``train`` and ``test`` equally."""
    starts = range(0, len(data.classes), classes_per_task)

    def select(x: np.ndarray, y: Any, start: int, cap: int | None) -> tuple[Any, Any]:
        rows = np.flatnonzero(np.isin(y, data.classes[start : start + classes_per_task]))
        if cap:
            rows = rows[: math.ceil(cap / len(starts))]
        return x[rows], y[rows]

    return [
        select(data.x_train, data.y_train, start, caps.train)
        + select(data.x_test, data.y_test, start, caps.test)
        for start in starts
    ]


class Tasks:
    """Some tasks, joined into one training part and one test part."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        if not tasks or any(len(task) != 4 or 0 in (len(task[0]), len(task[2])) for task in tasks):
            raise InputError(
                "Give each task as (x_train, y_train, x_test, y_test), none of them empty."
            )
        self.count = len(tasks)
        train_labels = [checked_labels(y, len(x)) for x, y, _, _ in tasks]
        test_labels = [checked_labels(y, len(x)) for _, _, x, y in tasks]
        check_real_classes(np.concatenate(train_labels), "The labels")
        labels = comparable_labels(train_labels + test_labels)
        self.classes = np.unique(np.concatenate(labels))
        self.train = self._joined([x for x, _, _, _ in tasks], labels[: self.count])
        self.test = self._joined([x for _, _, x, _ in tasks], labels[self.count :])
        #: Where each task starts in the training part, and where the last one ends.
        self.edges = np.searchsorted(self.train.task, range(self.count + 1)).tolist()
        self._has_class = np.zeros((self.count, len(self.classes)), bool)
        self._has_class[self.train.task, self.train.y] = True

    def _joined(self, samples: Sequence[np.ndarray], labels: Sequence[np.ndarray]) -> TaskSamples:
        return TaskSamples(
            x=np.concatenate([np.reshape(x, (len(x), -1)) for x in samples]),
            y=np.searchsorted(self.classes, np.concatenate(labels)),
            task=np.repeat(np.arange(self.count), [len(y) for y in labels]),
        )

    def __str__(self) -> str:
        return f"{len(self.train.x):,} and {len(self.test.x):,} of them in {self.count} tasks"

    def accuracies(self, head: str, with_task: np.ndarray, without_task: np.ndarray) -> Arrays:
        """Return the accuracy on every task by protocol, from a head's score for each class.

        ``with_task`` has the scores for which the head could use each sample's task.
        """
        choices = np.where(self._has_class[self.test.task], with_task, -np.inf), without_task
        rows = {}
        for protocol, scores in zip(PROTOCOLS, choices, strict=True):
            # A tie counts as a fair guess among the tied, not as a vote for the first class.
            tied = scores == scores.max(axis=1, keepdims=True)
            right = tied[np.arange(len(tied)), self.test.y] / tied.sum(axis=1)
            sums, sizes = np.bincount(self.test.task, right), np.bincount(self.test.task)
            rows[f"{head}/{protocol}"] = sums / sizes
        return rows


def stacked(rows: Sequence[Arrays]) -> Arrays:
    """Stack the accuracies after each task into matrices, whose row t was scored after task t."""
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def acc_and_bwt(matrix: np.ndarray) -> Metrics:
    """Return ACC and BWT (Lopez-Paz and Ranzato, 2017) of an accuracy matrix."""
    forgetting = (matrix[-1] - matrix.diagonal())[:-1]
    bwt = float(forgetting.mean()) if len(forgetting) else 0.0
    return {"acc": float(matrix[-1].mean()), "bwt": bwt}


def head_metrics(matrices: Arrays, head: str) -> Metrics:
    """Return one head's ACC, BWT and accuracy matrix, by protocol."""
    own = {protocol: matrices[f"{head}/{protocol}"] for protocol in PROTOCOLS}
    return {name: acc_and_bwt(matrix) | {"matrix": matrix.tolist()} for name, matrix in own.items()}


def accuracy_figure(matrices: Arrays) -> Figure:
    """Plot each task's accuracy along the stream, for two heads and both protocols."""
    figure = Figure((7.2, 5.4))
    for ax, (name, matrix) in zip(figure.subplots(2, 2).flat, matrices.items(), strict=True):
        head, protocol = name.split("/")
        analysis.task_accuracy(matrix, ax=ax)
        ax.set_title(f"{head} head, {protocol.replace('_', '-')}")
    return figure


def describe(scores: Metrics) -> str:
    """Format one head's ACC and BWT for a report."""
    return ", ".join(
        f"{name.replace('_', '-')} ACC {scores[name]['acc']:.3f} (BWT {scores[name]['bwt']:+.3f})"
        for name in PROTOCOLS
    )
