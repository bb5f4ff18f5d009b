"""A stream of tasks that come one after another, and the scores of continual learning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spncn_brian import analysis
from spncn_brian.data import Dataset
from spncn_brian.data.labels import check_real_classes, checked_labels, comparable_labels
from spncn_brian.errors import InputError
from spncn_brian.language.values import whole_number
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
    #: The `input_scale` of that head's neurons.
    spiking_scale: Positive = 30.0
    #: The learning rate of the head that predicts the label's trace.
    filtered_alpha: NonNegative = 0.0005
    #: What a context takes off the drive of the neurons that are not its own.
    inhibition: NonNegative = 1000.0


@dataclass
class Part:
    """The samples of all tasks, with the number of each one's class and of its task."""

    x: np.ndarray
    y: np.ndarray
    task: np.ndarray


def split_by_class(data: Dataset, classes_per_task: int, caps: DataSource) -> list[Task]:
    """A task for every few classes. The caps ``train`` and ``test`` are shared among the tasks."""
    size = whole_number("classes_per_task", classes_per_task)
    groups = [data.classes[first : first + size] for first in range(0, len(data.classes), size)]

    def part(x: np.ndarray, y: Any, classes: np.ndarray, cap: int | None) -> tuple[Any, Any]:
        most = -(-cap // len(groups)) if cap else None
        rows = np.flatnonzero(np.isin(y, classes))[:most]
        return x[rows], y[rows]

    return [
        (
            *part(data.x_train, data.y_train, classes, caps.train),
            *part(data.x_test, data.y_test, classes, caps.test),
        )
        for classes in groups
    ]


class Tasks:
    """Some tasks, joined into one training part and one test part."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        if not tasks or any(
            len(task) != 4 or not (len(task[0]) and len(task[2])) for task in tasks
        ):
            raise InputError(
                "Give each task as (x_train, y_train, x_test, y_test), none of them empty."
            )
        labels = [[checked_labels(task[n + 1], len(task[n])) for task in tasks] for n in (0, 2)]
        check_real_classes(np.concatenate(labels[0]), "The labels")
        alike = comparable_labels(labels[0] + labels[1])
        labels = [alike[: len(tasks)], alike[len(tasks) :]]
        self.classes = np.unique(np.concatenate(alike))
        self.train, self.test = (
            Part(
                np.concatenate([np.reshape(task[n], (len(task[n]), -1)) for task in tasks]),
                np.searchsorted(self.classes, np.concatenate(ys)),
                np.repeat(np.arange(len(tasks)), list(map(len, ys))),
            )
            for n, ys in zip((0, 2), labels, strict=True)
        )
        self.count = len(tasks)
        #: Where each task starts in the training part, and where the last one ends.
        self.edges = np.searchsorted(self.train.task, range(self.count + 1)).tolist()
        self._belongs = np.zeros((self.count, len(self.classes)), bool)
        self._belongs[self.train.task, self.train.y] = True

    def __str__(self) -> str:
        return f"{len(self.train.x):,} and {len(self.test.x):,} of them in {self.count} tasks"

    def accuracies(self, head: str, told: np.ndarray, untold: np.ndarray) -> Arrays:
        """The accuracy on every task by protocol, from a head's score for each class.

        It gave ``told`` when it could use each sample's task, and ``untold`` when it could not.
        """
        choices = np.where(self._belongs[self.test.task], told, -np.inf), untold
        rows = {}
        for protocol, scores in zip(PROTOCOLS, choices, strict=True):
            # A tie counts as a fair guess among the tied, not as a vote for the first class.
            tied = scores == scores.max(axis=1, keepdims=True)
            right = tied[np.arange(len(tied)), self.test.y] / tied.sum(axis=1)
            sums, sizes = np.bincount(self.test.task, right), np.bincount(self.test.task)
            rows[f"{head}/{protocol}"] = sums / sizes
        return rows


def stacked(rows: Sequence[Arrays]) -> Arrays:
    """The accuracies after each task, as matrices whose row t was scored after task t."""
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def summarised(matrix: np.ndarray) -> Metrics:
    """ACC and BWT (Lopez-Paz and Ranzato, 2017) of such a matrix."""
    forgetting = (matrix[-1] - matrix.diagonal())[:-1]
    bwt = float(forgetting.mean()) if len(forgetting) else 0.0
    return {"acc": float(matrix[-1].mean()), "bwt": bwt}


def head_metrics(matrices: Arrays, head: str) -> Metrics:
    """One head's ACC, BWT and matrix, by protocol."""
    own = {protocol: matrices[f"{head}/{protocol}"] for protocol in PROTOCOLS}
    return {name: summarised(matrix) | {"matrix": matrix.tolist()} for name, matrix in own.items()}


def accuracy_figure(matrices: Arrays) -> Figure:
    """Each task's accuracy along the stream, for two heads and both protocols."""
    figure = Figure((7.2, 5.4))
    for ax, (name, matrix) in zip(figure.subplots(2, 2).flat, matrices.items(), strict=True):
        head, protocol = name.split("/")
        analysis.task_accuracy(matrix, ax=ax)
        ax.set_title(f"{head} head, {protocol.replace('_', '-')}")
    return figure


def in_words(scores: Metrics) -> str:
    """One head's metrics, for a report."""
    return ", ".join(
        f"{name.replace('_', '-')} ACC {scores[name]['acc']:.3f} (BWT {scores[name]['bwt']:+.3f})"
        for name in PROTOCOLS
    )
