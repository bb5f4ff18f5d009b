"""Learning one task after another, with an online label head: the paper's Split experiments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spncn_brian.data.labels import checked_labels
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Arrays, Checkpoints, Learning
from spncn_brian.experiments.common import Experiment, by_layer
from spncn_brian.experiments.config import Config
from spncn_brian.experiments.control import frozen_twin, probe_rows, rate_matched
from spncn_brian.experiments.result import Result
from spncn_brian.model.samples import input_range
from spncn_brian.model.supervised import LabelledSpNCN
from spncn_brian.network.heads import ANSWERS
from spncn_brian.network.state import generator
from spncn_brian.network.values import number, whole

Task = tuple[Any, Any, Any, Any]

PROTOCOLS = ("task_incremental", "class_incremental")
_SHOWN = 1000


def with_replay(
    samples: int, buffer: int, replays: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The order of a stream with replays from a reservoir, which knows nothing of tasks.

    Returns the number of the sample at each place, and the place of each sample's first showing.
    """
    random = generator(seed, "replay")
    stored: list[int] = []
    order: list[int] = []
    places = []
    for sample in range(samples):
        places.append(len(order))
        order.append(sample)
        due = int((sample + 1) * replays) - int(sample * replays)
        order += [stored[random.integers(len(stored))] for _ in range(due if stored else 0)]
        if len(stored) < buffer:
            stored.append(sample)
        elif (slot := random.integers(sample + 1)) < buffer:
            stored[slot] = sample
    return np.array(order), np.array(places)


def summarised(matrix: np.ndarray) -> dict[str, Any]:
    """ACC and BWT (Lopez-Paz and Ranzato, 2017) of a matrix whose row t was scored after task t."""
    forgetting = (matrix[-1] - matrix.diagonal())[:-1]
    bwt = float(forgetting.mean()) if len(forgetting) else 0.0
    return {"acc": float(matrix[-1].mean()), "bwt": bwt}


@dataclass
class _Part:
    """The samples of all tasks, with the number of each one's class and of its task."""

    x: np.ndarray
    y: np.ndarray
    task: np.ndarray


class _Stream:
    def __init__(self, tasks: Sequence[Task], buffer: int, replays: float, seed: int) -> None:
        if not tasks or any(
            len(task) != 4 or not (len(task[0]) and len(task[2])) for task in tasks
        ):
            raise InputError(
                "Give each task as (x_train, y_train, x_test, y_test), none of them empty."
            )
        labels = [[checked_labels(task[n + 1], len(task[n])) for task in tasks] for n in (0, 2)]
        self.classes = np.unique(np.concatenate(labels[0] + labels[1]))
        self.train, self.test = (
            _Part(
                np.concatenate([np.reshape(task[n], (len(task[n]), -1)) for task in tasks]),
                np.searchsorted(self.classes, np.concatenate(ys)),
                np.repeat(np.arange(len(tasks)), list(map(len, ys))),
            )
            for n, ys in zip((0, 2), labels, strict=True)
        )
        self.tasks = len(tasks)
        self.belongs = np.zeros((self.tasks, len(self.classes)), bool)
        self.belongs[self.train.task, self.train.y] = True
        self.order, places = with_replay(
            len(self.train.x),
            whole("buffer", buffer, least=0),
            number("replays", replays, least=0),
            seed,
        )
        self.ends = [
            *places[np.searchsorted(self.train.task, range(1, self.tasks))],
            len(self.order),
        ]

    def _answers(self, model: LabelledSpNCN, learned: int) -> tuple[Arrays, Arrays]:
        """Each head's scores with the true task as context, and with none or an inferred one."""
        x, names = self.test.x, [*ANSWERS.values(), "input.predicted"]
        if not model._options.contexts:
            scores = dict(zip(ANSWERS, model._read(model._source(x), names), strict=False))
            return scores, scores
        low, high = input_range(model._design, x.dtype)
        by_context: dict[str, list[np.ndarray]] = {head: [] for head in ANSWERS}
        errors = []
        for context in range(learned):
            *answers, predicted = model._read(model._source(x, context=context), names)
            errors.append(
                np.sum((model._prediction(predicted) - (x - low) / (high - low)) ** 2, axis=1)
            )
            for head, answer in zip(ANSWERS, answers, strict=True):
                by_context[head].append(answer)
        told, inferred = (
            {head: np.array(each)[contexts, np.arange(len(x))] for head, each in by_context.items()}
            for contexts in (np.minimum(self.test.task, learned - 1), np.argmin(errors, axis=0))
        )
        return told, inferred

    def accuracies(self, model: LabelledSpNCN, learned: int) -> Arrays:
        """The accuracy on every task, by head and protocol."""
        told, untold = self._answers(model, learned)
        rows = {}
        for head in ANSWERS:
            choices = np.where(self.belongs[self.test.task], told[head], -np.inf), untold[head]
            for protocol, scores in zip(PROTOCOLS, choices, strict=True):
                # A tie counts as a fair guess among the tied, not as a vote for the first class.
                tied = scores == scores.max(axis=1, keepdims=True)
                right = tied[np.arange(len(tied)), self.test.y] / tied.sum(axis=1)
                rows[f"{head}/{protocol}"] = np.bincount(self.test.task, right) / np.bincount(
                    self.test.task
                )
        return rows

    def learning(self, model: LabelledSpNCN, part: slice) -> Any:
        """Learn from a part of the stream, replays included."""
        at = self.order[part]
        context = self.train.task[at] if model._options.contexts else None
        return model._learning(model._source(self.train.x[at], self.train.y[at], context))

    def follow(
        self, checkpoints: Checkpoints, name: str, model: LabelledSpNCN, learning: Learning
    ) -> Arrays:
        """Learn the stream, and return each accuracy matrix."""
        rows = []
        for learned, end in enumerate(self.ends, 1):
            if model.samples_learned < end:
                checkpoints.learn(name, model, learning, len(self.order), stop=end)
            rows.append(
                checkpoints.step(
                    f"{name} after {learned}", partial(self.accuracies, model, learned)
                )
            )
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def codes(self, model: LabelledSpNCN, shown: np.ndarray) -> list[np.ndarray]:
        """The spike counts of each hidden layer for some test samples."""
        context = self.test.task[shown] if model._options.contexts else None
        names = [f"layer{layer}.count" for layer in range(1, len(model._design.sizes))]
        return model._read(model._source(self.test.x[shown], context=context), names)


def _metrics(matrices: Arrays) -> dict[str, Any]:
    by_head = {
        head: {
            p: summarised(m := matrices[f"{head}/{p}"]) | {"matrix": m.tolist()} for p in PROTOCOLS
        }
        for head in ANSWERS
    }
    return by_head["spiking"] | {"filtered_head": by_head["filtered"]}


def _run(checkpoints: Checkpoints, stream: _Stream, model: LabelledSpNCN, control: bool) -> Result:
    matrices = stream.follow(checkpoints, "model", model, stream.learning)
    shown = np.unique(np.linspace(0, len(stream.test.x) - 1, _SHOWN).astype(int))
    counts = stream.codes(model, shown)
    stimulus = float(model._design.stimulus)
    rates = [float(layer.mean(dtype=float)) / stimulus for layer in counts]
    metrics = _metrics(matrices) | {
        "n_train": len(stream.train.x),
        "n_test": len(stream.test.x),
        "replays": len(stream.order) - len(stream.train.x),
        "rate_hz": by_layer(rates),
        "train_seconds": model._seconds,
    }
    if control:
        twin = checkpoints.model("control", lambda: frozen_twin(model))
        rows = probe_rows(len(stream.train.x))
        context = stream.train.task[rows] if model._options.contexts else None
        matched = rate_matched(
            stream.learning, len(stream.order), model, stream.train.x[rows], context=context
        )
        metrics["frozen"] = _metrics(stream.follow(checkpoints, "control", twin, matched))
        metrics["frozen_rate_hz"] = by_layer(
            c.mean(dtype=float) / stimulus for c in stream.codes(twin, shown)
        )
    arrays = {f"accuracy/{key}": matrix for key, matrix in matrices.items()}
    arrays |= {
        "codes": counts[-1] / model._design.stimulus_steps,
        "labels": stream.classes[stream.test.y[shown]],
    }
    return Result(metrics, model, arrays | {"history": model.history.reset_index().to_numpy()})


def continual_learning(
    tasks: Sequence[Task],
    hidden: Sequence[int],
    *,
    buffer: int = 0,
    replays: float = 1.0,
    context: bool = False,
    control: bool = False,
    seed: int = 0,
    **settings: Any,
) -> Result:
    """Learn tasks one after another in one pass, and score every task after each.

    Parameters
    ----------
    tasks : list of (x_train, y_train, x_test, y_test)
    hidden : list of int
    buffer : int
        The samples that may be stored for replay: the paper's SpNCN-Buf.
    replays : float
        The replays for each new sample, if there is a buffer.
    context : bool
        Give each task its own share of the hidden neurons: the paper's SpNCN-Lat.
    control : bool
        Also score a network whose hidden layers are frozen.
    seed, **settings
        As for `LabelledSpNCN`.

    Returns
    -------
    Result
        Its metrics have ``acc``, ``bwt`` and ``matrix`` under ``task_incremental`` and
        ``class_incremental``: for the paper's head, and for ours under ``filtered_head``.
    """
    stream = _Stream(tasks, buffer, replays, seed)
    settings = {"contexts": stream.tasks * context, **settings}
    model = LabelledSpNCN(
        stream.train.x.shape[1], hidden, len(stream.classes), seed=seed, **settings
    )
    return _run(Checkpoints(), stream, model, control)


class Continual(Experiment):
    """A data set split into tasks by class. The caps on samples are shared among the tasks."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        data, options = self.read_data(labelled=True, capped=False), config["continual"]
        size = whole("continual.classes_per_task", options["classes_per_task"])
        groups = [data.classes[first : first + size] for first in range(0, len(data.classes), size)]

        def part(
            x: np.ndarray, y: Any, classes: np.ndarray, cap: str
        ) -> tuple[np.ndarray, np.ndarray]:
            rows = np.flatnonzero(np.isin(y, classes))[
                : -(-config["data"].get(cap, len(x) * len(groups)) // len(groups))
            ]
            return x[rows], y[rows]

        tasks = [
            (
                *part(data.x_train, data.y_train, g, "train"),
                *part(data.x_test, data.y_test, g, "test"),
            )
            for g in groups
        ]
        self._stream = stream = _Stream(
            tasks, options["buffer"], options["replays"], config["seed"]
        )
        self.summary += (
            f"; {len(stream.train.x):,} and {len(stream.test.x):,} of them in {len(tasks)} tasks"
        )
        self.model = LabelledSpNCN(
            classes=len(stream.classes),
            contexts=len(tasks) * options["context"],
            **self.arguments(stream.train.x) | config["heads"],
        )

    def run(self, checkpoints: Checkpoints) -> Result:
        """Follow the stream, with the control too if it is asked for."""
        model = checkpoints.model("model", lambda: self.started(self._stream.train.x))
        return _run(checkpoints, self._stream, model, self.config["control"])
