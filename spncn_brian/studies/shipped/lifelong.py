"""Learns one task after another with nothing stored: no samples, and nothing about the tasks.

A network learns from the stream without labels, and two heads learn from its codes. The features
settle during the first samples, and then learn at ``later_alpha``. Neither the network nor the
heads are given the tasks, whose ends are only the moments at which the heads are scored.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import spncn_brian as sp
from spncn_brian import studies
from spncn_brian.studies import tasks
from spncn_brian.studies.streaming_heads import StreamingHeads

HEADLINES = ("class_incremental.acc",)
#: Codes reach the heads in blocks, which is quicker and changes only the rounding.
BLOCK = 500
#: The heads' weight for a code that was made while the features were settling.
EARLY_WEIGHT = 1e-6
#: The number of test samples on which rates are measured.
MEASURED = 500


@dataclass(frozen=True)
class Lifelong:
    """The settings of the tasks, and of how long the features learn."""

    #: The classes that make one task.
    classes_per_task: studies.Count = 2
    #: The first samples, during which the features learn at their full rate.
    settling: studies.Count = 1000
    #: The learning rate after the first `settling` samples.
    later_alpha: studies.NonNegative = 0.0


@dataclass(frozen=True)
class Heads:
    """The settings of the heads that read the codes."""

    #: A sheet's counts are summed over so many regions a side.
    cells: studies.Count = 3
    #: The share of the mean variance that the discriminant adds to each feature's.
    shrinkage: studies.Positive = 0.1
    #: The local head's neurons for each class.
    prototypes: studies.Count = 100
    #: The `shrinkage` for the raw inputs.
    raw_shrinkage: studies.Positive = 0.1


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The data are split into tasks by class, which share the caps on samples."""

    data: studies.Samples = studies.Samples()
    lifelong: Lifelong = Lifelong()
    heads: Heads = Heads()
    model: studies.Chain = studies.Chain()


class Stream:
    """Takes the heads through the tasks in turn, on the codes that an encoder gives."""

    def __init__(self, settings: Settings, checkpoints: studies.Checkpoints, given: tasks.Tasks):
        self.settings, self.checkpoints, self.tasks = settings, checkpoints, given
        self.settling = min(settings.lifelong.settling, len(given.train.x))
        self.cells = settings.heads.cells if settings.model.has_sheet else None

    def codes(self, model: sp.SpNCN, samples: np.ndarray, start: int = 0, **how: Any) -> np.ndarray:
        """Return a model's code of each sample, as a dense matrix."""
        codes = model.features(samples, cells=self.cells, roots=True, start=start, **how)
        return codes.toarray() if sparse.issparse(codes) else codes

    def learn_task(
        self,
        task: int,
        before: studies.Arrays,
        train_codes: Callable[[slice], np.ndarray],
        test_codes: Callable[[], np.ndarray],
        is_raw: bool = False,
    ) -> studies.Arrays:
        """Teach the heads one more task. Return their arrays, with their accuracies."""
        options = self.settings.heads
        heads = StreamingHeads.from_arrays(before) if before else None
        first, last = self.tasks.edges[task : task + 2]
        cuts = {*range(first, last, BLOCK), last}
        if first < self.settling < last:
            cuts.add(self.settling)
        for start, stop in itertools.pairwise(sorted(cuts)):
            codes = train_codes(slice(start, stop))
            if heads is None:
                classes, features = len(self.tasks.classes), codes.shape[1]
                heads = StreamingHeads.empty(classes, features, options.prototypes)
            is_early = start < self.settling and not is_raw
            heads.learn(codes, self.tasks.train.y[start:stop], EARLY_WEIGHT if is_early else 1.0)
        assert heads is not None  # No task is empty.
        arrays = heads.to_arrays()
        shrinkage = options.raw_shrinkage if is_raw else options.shrinkage
        for name, scores in heads.scores(test_codes(), shrinkage).items():
            arrays |= studies.prefixed("accuracy", self.tasks.accuracies(name, scores, scores))
        return arrays

    def learn_tasks(self, name: str, learn_task: Callable[..., studies.Arrays]) -> studies.Arrays:
        """Call ``learn_task(task, heads)`` for each task, and return the accuracy matrices."""
        heads: studies.Arrays = {}
        rows = []
        edges = self.tasks.edges
        steps = [f"{name} heads {task}" for task in range(len(edges) - 1)]
        saved = sum(self.checkpoints.is_saved(step) for step in steps)
        with self.checkpoints.bar(name, edges[-1], edges[saved]) as bar:
            for task, step in enumerate(steps):
                heads = self.checkpoints.step(step, partial(learn_task, task, heads))
                rows.append(studies.section(heads, "accuracy"))
                if task >= saved:
                    bar.update(edges[task + 1] - edges[task])
        return tasks.stacked(rows)

    def with_fixed_code(self, name: str, encode: Callable[..., np.ndarray]) -> studies.Arrays:
        """Return the accuracy matrices for a code ``encode(samples, start)`` that never changes."""
        x = self.tasks.train.x
        learn_task = partial(
            self.learn_task,
            train_codes=lambda rows: encode(x[rows], rows.start),
            test_codes=cache(lambda: encode(self.tasks.test.x, len(x))),
            is_raw=name == "raw",
        )
        return self.learn_tasks(name, learn_task)


class LearningEncoder:
    """Encodes the stream with a model that learns from it, and saves the model after each task."""

    def __init__(self, stream: Stream, new_model: Callable[[], sp.SpNCN]) -> None:
        self._stream, self._new_model = stream, new_model
        self._model: Any = None
        #: The test part's codes, for as long as the model does not change.
        self._test_codes: np.ndarray | None = None
        #: The model as it was when its features had settled. The control is matched to it.
        self.settled: sp.SpNCN | None = None

    def model_before(self, task: int) -> sp.SpNCN:
        """Return the model at the start of a task. A resumed run loads it."""
        if self._model is None:
            self._model = self._stream.checkpoints.model(f"model {task}", self._new_model)
        return self._model

    def learn_task(self, task: int, heads: studies.Arrays) -> studies.Arrays:
        """Take the model and the heads through a task."""
        model = self.model_before(task)
        heads = self._stream.learn_task(task, heads, self._encode_train, self._encode_test)
        self._stream.checkpoints.keep(f"model {task + 1}", model)
        return heads

    def _encode_train(self, rows: slice) -> np.ndarray:
        stream, model = self._stream, self._model
        samples = stream.tasks.train.x[rows]
        if rows.start >= stream.settling and not stream.settings.lifelong.later_alpha:
            return stream.codes(model, samples, rows.start)
        self._test_codes = None
        codes = stream.codes(model, samples, learning=True)
        if rows.stop == stream.settling:
            stream.checkpoints.keep("settled", model)
            self.settled = model.copy()
            # Thresholds that went on following the present classes would give the task away.
            model.set(rule=later_rules(stream.settings), homeostasis=False, target_rate=None)
        return codes

    def _encode_test(self) -> np.ndarray:
        if self._test_codes is None:
            given = self._stream.tasks
            self._test_codes = self._stream.codes(self._model, given.test.x, len(given.train.x))
        return self._test_codes


def later_rules(settings: Settings) -> list[Any]:
    """Return each level's rule for the time after the features have settled."""
    rule, alpha = settings.model["rule"], settings.lifelong.later_alpha
    rules = rule if isinstance(rule, list) else [rule] * len(settings.model["hidden"])
    if alpha and not all(rule["kind"] == "STLRA" for rule in rules):
        raise sp.InputError("later_alpha is a learning rate of ST-LRA; set it to 0 for this rule.")
    return [rule | {"alpha": alpha} if alpha else sp.STLRA(0) for rule in rules]


def scores_of(matrices: studies.Arrays) -> studies.Metrics:
    """Return the discriminant's ACC and BWT, with those of the local head in a table."""
    local = tasks.head_metrics(matrices, "local")
    return tasks.head_metrics(matrices, "discriminant") | {"local_head": local}


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn the tasks with the model, with its control if asked for, and with no network."""
    later_rules(settings)  # A rule that has no later rate is refused before any work.
    data = settings.data.read(checkpoints, settings.model, labelled=True, capped=False)
    split = tasks.split_by_class(data, settings.lifelong.classes_per_task, settings.data)
    given = tasks.Tasks(split)
    checkpoints.say(f"  {given}")
    stream, train, test = Stream(settings, checkpoints, given), given.train.x, given.test.x
    if not settings.model.has_sheet:
        studies.note_unused(settings, "the model has no sheet", "heads.cells")
    if stream.settling == len(train):
        reason = "the stream ends before the features have settled"
        studies.note_unused(settings, reason, "lifelong.later_alpha")

    # Only the samples of settling may set the input's range, as the rest have not come yet.
    early = train[: stream.settling]
    untrained = sp.SpNCN(**settings.model.for_samples(early, data.image_shape), **settings.running)
    width = untrained.feature_layout(cells=stream.cells).width
    StreamingHeads.require_room(max(width, train.shape[1]))

    encoder = LearningEncoder(stream, lambda: settings.calibrated(untrained, early))
    matrices = stream.learn_tasks("learning", encoder.learn_task)
    model = encoder.model_before(given.count)
    measured = test[:: math.ceil(len(test) / MEASURED)]
    metrics = scores_of(matrices) | {"rate_hz": model.rates(measured)}
    metrics |= studies.effort(
        model, n_train=len(train), n_test=len(test), n_learned=model.samples_learned
    )
    if settings.control:
        settled = checkpoints.model("settled", lambda: encoder.settled)
        control = checkpoints.control(settled, early, len(early))
        frozen = stream.with_fixed_code("control", partial(stream.codes, control))
        metrics |= {"frozen": scores_of(frozen), "frozen_rate_hz": control.rates(measured)}
    metrics["raw"] = scores_of(stream.with_fixed_code("raw", lambda x, _: x.astype("f4")))
    arrays = studies.prefixed("accuracy", matrices) | studies.history_arrays(model)
    if settings.model.has_sheet:
        arrays |= studies.field_arrays(model)
    return studies.Result(metrics, model, arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report ACC and BWT for each head."""
    for label, scores in studies.sides(metrics, raw="raw inputs"):
        yield f"{label}discriminant head: {tasks.describe(scores)}{studies.at_rates(scores)}"
        yield f"{label}local head: {tasks.describe(scores['local_head'])}"


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot each task's accuracy along the stream, the learning curve and any receptive fields."""
    accuracy = tasks.accuracy_figure(studies.section(arrays, "accuracy"))
    return studies.usual_figures(arrays) | {"tasks": accuracy}
