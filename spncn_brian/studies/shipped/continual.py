"""Learns one task after another, with an online label head: the paper's Split experiments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import studies
from spncn_brian.studies import tasks

HEADLINES = ("task_incremental.acc",)
#: The number of test samples on which rates and codes are measured.
MEASURED = 1000


@dataclass(frozen=True)
class Continual:
    """The settings of the tasks, and of the measures against forgetting."""

    #: The classes that make one task.
    classes_per_task: studies.Count = 2
    #: The samples that may be stored for replay.
    buffer: studies.Whole = 0
    #: The replays for each new sample.
    replays: studies.NonNegative = 1.0
    #: Give each task its own share of the hidden neurons.
    context: bool = False


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The data are split into tasks by class, which share the caps on samples."""

    data: studies.Samples = studies.Samples()
    continual: Continual = Continual()
    heads: tasks.Heads = tasks.Heads()
    model: studies.Chain = studies.Chain()


def with_replay(
    samples: int, buffer: int, replays: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of a stream with replays from a reservoir, which knows nothing of tasks.

    The first array has the sample at each place of the stream, and the second has the place at
    which each sample first comes.
    """
    random = studies.generator(seed, "replay")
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
        else:
            slot = random.integers(sample + 1)
            if slot < buffer:
                stored[slot] = sample
    return np.array(order), np.array(places)


class Stream(tasks.Tasks):
    """A stream of tasks in turn, with replays among their samples."""

    def __init__(self, given: Sequence[tasks.Task], buffer: int, replays: float, seed: int) -> None:
        super().__init__(given)
        self.order, places = with_replay(len(self.train.x), buffer, replays, seed)
        self.ends = [*places[self.edges[1:-1]], len(self.order)]

    def _answers(
        self, model: sp.LabelledSpNCN, learned: int
    ) -> tuple[studies.Arrays, studies.Arrays]:
        """Return each head's scores with the true task as context, and with an inferred one.

        The inferred context is the learned one in which the model best predicts the sample.
        """
        x, names = self.test.x, [*model.ANSWERS.values(), "level1.predicted"]
        if not model.contexts:
            *answers, _ = studies.at_sample_ends(model, x, names)
            scores = dict(zip(model.ANSWERS, answers, strict=True))
            return scores, scores
        low, high = studies.value_range(model, x)
        by_context, errors = [], []
        for context in range(learned):
            inputs = {"input": x, "context": context}
            *answers, predicted = studies.at_sample_ends(model, inputs, names)
            misses = predicted / float(model["input.full_prediction"]) - (x - low) / (high - low)
            by_context.append(answers)
            errors.append(np.sum(misses**2, axis=1))

        def in_contexts(contexts: np.ndarray) -> studies.Arrays:
            by_head = zip(model.ANSWERS, np.swapaxes(by_context, 0, 1), strict=True)
            return {head: scores[contexts, np.arange(len(x))] for head, scores in by_head}

        true_contexts = np.minimum(self.test.task, learned - 1)
        return in_contexts(true_contexts), in_contexts(np.argmin(errors, axis=0))

    def score(self, model: sp.LabelledSpNCN, learned: int) -> studies.Arrays:
        """Return the accuracy on every task after ``learned`` tasks, by head and protocol."""
        with_task, without_task = self._answers(model, learned)
        rows: studies.Arrays = {}
        for head in model.ANSWERS:
            rows |= self.accuracies(head, with_task[head], without_task[head])
        return rows

    def show(self, model: sp.LabelledSpNCN, part: slice) -> None:
        """Have a model learn a slice of the stream, replays included."""
        rows = self.order[part]
        given = inputs_of(model, self.train, rows)
        model.learn(given["input"], self.train.y[rows], context=given["context"])


def inputs_of(model: sp.LabelledSpNCN, part: tasks.TaskSamples, rows: np.ndarray) -> dict[str, Any]:
    """Return some rows as a model's inputs, with their tasks if the model has contexts."""
    return {"input": part.x[rows], "context": part.task[rows] if model.contexts else None}


def rates_of(model: sp.LabelledSpNCN, counts: list[np.ndarray]) -> dict[str, float]:
    """Return each hidden layer's rate in Hz, from its spike counts."""
    means = (float(layer.mean(dtype=float)) / float(model.stimulus) for layer in counts)
    return dict(zip(model.layers, means, strict=True))


def scores_of(matrices: studies.Arrays) -> studies.Metrics:
    """Return ACC and BWT of the paper's head, with those of the filtered head in a table."""
    filtered = tasks.head_metrics(matrices, "filtered")
    return tasks.head_metrics(matrices, "spiking") | {"filtered_head": filtered}


def run_control(
    checkpoints: studies.Checkpoints, stream: Stream, model: sp.LabelledSpNCN
) -> tuple[Any, studies.Arrays]:
    """Take a model's control through the stream. Return it, and its accuracy matrices."""
    samples = inputs_of(model, stream.train, stream.order) | {"label": stream.train.y[stream.order]}
    probe = inputs_of(model, stream.train, studies.probe_rows(len(stream.train.x)))
    control, accuracies = None, []
    for learned, end in enumerate(stream.ends, 1):
        control = checkpoints.control(
            model, samples, len(stream.order), stop=end, resume=control, probe=probe
        )
        score = partial(stream.score, control, learned)
        accuracies.append(checkpoints.step(f"control after {learned}", score))
    return control, tasks.stacked(accuracies)


def learn_tasks(
    checkpoints: studies.Checkpoints, stream: Stream, model: sp.LabelledSpNCN, control: bool
) -> studies.Result:
    """Learn the stream in one pass, and score all tasks after each one."""
    accuracies = []
    for learned, end in enumerate(stream.ends, 1):
        checkpoints.learn(model, stream.show, len(stream.order), stop=end)
        score = partial(stream.score, model, learned)
        accuracies.append(checkpoints.step(f"model after {learned}", score))
    matrices = tasks.stacked(accuracies)
    rows = np.unique(np.linspace(0, len(stream.test.x) - 1, MEASURED).astype(int))
    samples = inputs_of(model, stream.test, rows)
    counts = studies.spike_counts(model, samples)
    metrics = scores_of(matrices) | {"rate_hz": rates_of(model, counts)}
    metrics["replays"] = len(stream.order) - len(stream.train.x)
    metrics |= studies.effort(model, n_train=len(stream.train.x), n_test=len(stream.test.x))
    if control:
        frozen, frozen_matrices = run_control(checkpoints, stream, model)
        metrics["frozen"] = scores_of(frozen_matrices)
        metrics["frozen_rate_hz"] = rates_of(frozen, studies.spike_counts(frozen, samples))
    arrays = studies.prefixed("accuracy", matrices) | studies.history_arrays(model)
    arrays["codes"] = counts[-1] / round(float(model.stimulus / model.dt))
    arrays["labels"] = stream.classes[stream.test.y[rows]]
    return studies.Result(metrics, model, arrays)


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn the tasks with the model, and with its control if that is asked for."""
    options = settings.continual
    if not options.buffer:
        studies.note_unused(settings, "there is no buffer", "continual.replays")
    elif not options.replays:
        studies.note_unused(settings, "there are no replays", "continual.buffer")
    data = settings.data.read(checkpoints, settings.model, labelled=True, capped=False)
    split = tasks.split_by_class(data, options.classes_per_task, settings.data)
    stream = Stream(split, options.buffer, options.replays, settings.seed)
    checkpoints.say(f"  {stream}")
    untrained = sp.LabelledSpNCN(
        classes=len(stream.classes),
        contexts=stream.count if options.context else 0,
        **settings.model.for_samples(stream.train.x, data.image_shape),
        **vars(settings.heads),
        **settings.running,
    )
    model = checkpoints.model("model", lambda: settings.calibrated(untrained, stream.train.x))
    return learn_tasks(checkpoints, stream, model, settings.control)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report ACC and BWT for each head."""
    for label, scores in studies.sides(metrics):
        rates = studies.at_rates(scores)
        yield f"{label}the paper's head: {tasks.describe(scores)}{rates}"
        yield f"{label}filtered head: {tasks.describe(scores['filtered_head'])}{rates}"


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot each task's accuracy along the stream, the learning curve and a map of the codes."""
    accuracy = tasks.accuracy_figure(studies.section(arrays, "accuracy"))
    return studies.usual_figures(arrays) | {"tasks": accuracy}
