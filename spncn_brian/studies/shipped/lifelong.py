"""Learning one task after another with nothing stored: no samples, and nothing about the tasks.

A network learns from the stream without labels, and two heads learn from its codes. The features
settle in the first samples, and then learn at ``later_alpha``. Neither they nor the heads are told
of the tasks, whose ends are only the moments at which the heads are scored.
"""

import itertools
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
#: Rates are given for this many test samples.
SHOWN = 500


@dataclass(frozen=True)
class Lifelong:
    """The tasks, and how long the features learn."""

    #: The classes that make one task.
    classes_per_task: studies.Count = 2
    #: The first samples, during which the features learn at their full rate.
    settling: studies.Count = 1000
    #: The learning rate after those.
    later_alpha: studies.NonNegative = 0.0


@dataclass(frozen=True)
class Heads:
    """The heads that read the codes."""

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
    """A data set is split into tasks by class. The caps on samples are shared among the tasks."""

    data: studies.Samples = studies.Samples()
    lifelong: Lifelong = Lifelong()
    heads: Heads = Heads()
    model: studies.Chain = studies.Chain()


class Stream:
    """The tasks in turn, which heads follow with one code or another."""

    def __init__(self, settings: Settings, checkpoints: studies.Checkpoints, given: tasks.Tasks):
        self.settings, self.checkpoints, self.tasks = settings, checkpoints, given
        self.settling = min(settings.lifelong.settling, len(given.train.x))
        self.cells = settings.heads.cells if settings.model.has_sheet else None
        #: The model as it was when its features had settled, which the control is matched to.
        self.settled: sp.SpNCN | None = None

    def codes(self, model: sp.SpNCN, samples: np.ndarray, start: int = 0, **how: Any) -> np.ndarray:
        """A model's code of each sample, as a dense matrix."""
        codes = model.features(samples, cells=self.cells, roots=True, start=start, **how)
        return codes.toarray() if sparse.issparse(codes) else codes

    def after_task(
        self,
        task: int,
        before: studies.Arrays,
        codes: Callable[[slice], np.ndarray],
        test_codes: Callable[[], np.ndarray],
        is_raw: bool = False,
    ) -> studies.Arrays:
        """The heads after one more task, and their accuracies."""
        options, heads = self.settings.heads, StreamingHeads.from_arrays(before) if before else None
        first, last = self.tasks.edges[task : task + 2]
        cuts = {*range(first, last, BLOCK), min(max(first, self.settling), last), last}
        for rows in itertools.starmap(slice, itertools.pairwise(sorted(cuts))):
            block, is_early = codes(rows), rows.start < self.settling and not is_raw
            shape = len(self.tasks.classes), block.shape[1]
            heads = heads or StreamingHeads.empty(*shape, options.prototypes)
            heads.learn(block, self.tasks.train.y[rows], EARLY_WEIGHT if is_early else 1.0)
        assert heads is not None  # No task is empty.
        kept, shrinkage = heads.to_arrays(), options.raw_shrinkage if is_raw else options.shrinkage
        for name, scores in heads.scores(test_codes(), shrinkage).items():
            kept |= studies.prefixed("accuracy", self.tasks.accuracies(name, scores, scores))
        return kept

    def follow(self, name: str, after: Callable[..., studies.Arrays]) -> studies.Arrays:
        """The accuracy matrices of heads that ``after`` takes through each task."""
        kept: studies.Arrays = {}
        rows = []
        with self.checkpoints.bar(name, self.tasks.edges[-1]) as bar:
            for task, samples in enumerate(np.diff(self.tasks.edges)):
                kept = self.checkpoints.step(f"{name} heads {task}", partial(after, task, kept))
                rows.append(studies.section(kept, "accuracy"))
                bar.update(samples)
        return tasks.stacked(rows)

    def with_learning(self, untrained: sp.SpNCN) -> tuple[sp.SpNCN, studies.Arrays]:
        """The model at the end of the stream, and its heads' accuracy matrices."""
        settings, checkpoints, x = self.settings, self.checkpoints, self.tasks.train.x
        #: The test part's codes, for as long as the model stays as it is.
        test: list[np.ndarray] = []
        model: Any = None

        def restore(task: int) -> sp.SpNCN:
            start = partial(settings.calibrated, untrained, x[: self.settling])
            return model or checkpoints.model(f"model {task}", start)

        def codes(rows: slice) -> np.ndarray:
            if rows.start >= self.settling and not settings.lifelong.later_alpha:
                return self.codes(model, x[rows], rows.start)
            test.clear()
            block = self.codes(model, x[rows], learning=True)
            if rows.stop == self.settling:
                checkpoints.keep("settled", model)
                self.settled = model.copy()
                # Thresholds that went on following the present classes would give the task away.
                model.set(rule=later_rules(settings), homeostasis=False, target_rate=None)
            return block

        def test_codes() -> np.ndarray:
            if not test:
                test.append(self.codes(model, self.tasks.test.x, len(x)))
            return test[0]

        def after(task: int, before: studies.Arrays) -> studies.Arrays:
            nonlocal model
            model = restore(task)
            kept = self.after_task(task, before, codes, test_codes)
            checkpoints.keep(f"model {task + 1}", model)
            return kept

        matrices = self.follow("learning", after)
        return restore(self.tasks.count), matrices

    def with_fixed_code(self, name: str, code: Callable[..., np.ndarray]) -> studies.Arrays:
        """The accuracy matrices on a code that never changes, given samples and their place."""
        x = self.tasks.train.x
        after = partial(
            self.after_task,
            codes=lambda rows: code(x[rows], rows.start),
            test_codes=cache(lambda: code(self.tasks.test.x, len(x))),
            is_raw=name == "raw",
        )
        return self.follow(name, after)


def later_rules(settings: Settings) -> list[Any]:
    """Each level's rule once the features have settled."""
    rule, alpha = settings.model["rule"], settings.lifelong.later_alpha
    rules = rule if isinstance(rule, list) else [rule] * len(settings.model["hidden"])
    if alpha and not all(rule["kind"] == "STLRA" for rule in rules):
        raise sp.InputError("later_alpha is a learning rate of ST-LRA; set it to 0 for this rule.")
    return [rule | {"alpha": alpha} if alpha else sp.STLRA(0) for rule in rules]


def scores_of(matrices: studies.Arrays) -> studies.Metrics:
    """The discriminant's ACC and BWT, with those of the local head in a table."""
    local = tasks.head_metrics(matrices, "local")
    return tasks.head_metrics(matrices, "discriminant") | {"local_head": local}


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Follow the stream with the model, with its control if asked for, and with no network."""
    later_rules(settings)  # A rule that has no later rate is refused before any work.
    data = settings.data.read(checkpoints, settings.model, labelled=True, capped=False)
    given = tasks.Tasks(
        tasks.split_by_class(data, settings.lifelong.classes_per_task, settings.data)
    )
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

    model, matrices = stream.with_learning(untrained)
    shown = test[:: -(-len(test) // SHOWN)]
    metrics = scores_of(matrices) | {"rate_hz": model.rates(shown)}
    metrics |= studies.effort(
        model, n_train=len(train), n_test=len(test), n_learned=model.samples_learned
    )
    if settings.control:
        settled = checkpoints.model("settled", lambda: stream.settled)
        control = checkpoints.control(settled, early, len(early))
        frozen = stream.with_fixed_code("control", partial(stream.codes, control))
        metrics |= {"frozen": scores_of(frozen), "frozen_rate_hz": control.rates(shown)}
    metrics["raw"] = scores_of(stream.with_fixed_code("raw", lambda x, _: x.astype("f4")))
    arrays = studies.prefixed("accuracy", matrices) | studies.history_arrays(model)
    arrays |= studies.field_arrays(model) if settings.model.has_sheet else {}
    return studies.Result(metrics, model, arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """ACC and BWT for each head."""
    for label, scores in studies.sides(metrics, raw="raw inputs"):
        yield f"{label}discriminant head: {tasks.in_words(scores)}{studies.at_rates(scores)}"
        yield f"{label}local head: {tasks.in_words(scores['local_head'])}"


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Each task's accuracy along the stream, the learning curve and any fields."""
    accuracy = tasks.accuracy_figure(studies.section(arrays, "accuracy"))
    return studies.usual_figures(arrays) | {"tasks": accuracy}
