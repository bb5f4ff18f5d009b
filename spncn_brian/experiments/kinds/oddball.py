"""The oddball experiment: what error neurons make of a deviant tone, and of an omitted one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from spncn_brian.analysis.style import PAGE, colour
from spncn_brian.backends.base import Arrays
from spncn_brian.data.trials import Frames, Trial
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.experiment import Config, Drawing, Experiment, at_rates
from spncn_brian.experiments.result import Metrics, Result
from spncn_brian.files import prefixed, section
from spncn_brian.language.values import whole_number
from spncn_brian.model.circuit import Circuit
from spncn_brian.parts.error_neurons import SpikingErrors
from spncn_brian.parts.links import Link
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.randomness import generator

#: The sounds. The last stands for a tone that is drawn from all but the deviant.
STANDARD, DEVIANT, SILENCE, ANY = 0, 1, -1, -2
#: The last trial of each run of this many is the one that is measured.
_RUN = 5
_REGULAR, _MIXED = (STANDARD,) * (_RUN - 1), (ANY,) * (_RUN - 1)
#: For each condition: the tones before, and what is then played.
CONDITIONS = {
    "standard": (_REGULAR, STANDARD),
    "deviant": (_REGULAR, DEVIANT),
    "control": (_MIXED, DEVIANT),
    "omission": (_REGULAR, SILENCE),
    "control omission": (_MIXED, SILENCE),
}
_SIGNS = {"plus": "positive", "minus": "negative"}
_BINS = 15
#: The scale of the link's first weights, which predict next to nothing.
_FAINT = 0.2


class _Response(NamedTuple):
    """Some error neurons' spikes while a tone is due and in the whole beat, and their rates."""

    due: float
    always: float
    rates: np.ndarray


def _spikes(responses: Mapping[str, _Response]) -> float:
    return sum(response.due for response in responses.values())


def _index(response: float, control: float) -> float:
    return float((response - control) / (response + control)) if response + control else np.nan


def _draw(figure: Figure, stored: Mapping[str, np.ndarray]) -> None:
    sides = {
        side: title
        for side, title in {"responses": "learned", "frozen_responses": "learning off"}.items()
        if section(stored, side)
    }
    axes, (stimulus, period) = (
        figure.subplots(2, len(sides), sharex=True, sharey=True, squeeze=False),
        stored["times"],
    )
    for column, (side, title) in zip(axes.T, sides.items(), strict=True):
        for ax, (sign, word) in zip(column, _SIGNS.items(), strict=True):
            for n, condition in enumerate(CONDITIONS):
                rates, style = (
                    stored[f"{side}/{condition}/{sign}"],
                    "--" if "control" in condition else "-",
                )
                ax.stairs(
                    rates,
                    np.linspace(0, period, len(rates) + 1),
                    baseline=None,
                    color=colour(n),
                    linestyle=style,
                    linewidth=1.5,
                    label=condition,
                )
            ax.axvspan(0, stimulus, color="0.92", zorder=0)
            ax.set(
                title=f"{title}: {word} error neurons",
                xlabel="time since a tone was due (ms)",
                ylabel="mean rate (Hz)",
            )
            ax.label_outer()
    axes[0, -1].legend(loc="upper left", bbox_to_anchor=(1, 1))


class Oddball(Experiment):
    """One tone is learned as it repeats. A link with a delay of one beat has the error neurons."""

    NAME = "oddball"
    SECTIONS: ClassVar = {
        "data": {"train": 300, "test": 40},
        "oddball": {
            "tones": 10,
            "channels": 8,
            "ahead_gain": 0.3,
            "ahead_alpha": 0.003,
            "lead": "4 ms",
        },
    }
    HEADLINES = ("deviance_index",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        options = config["oddball"]
        tones = whole_number("oddball.tones", options["tones"], least=3)
        # The last row is the silence.
        self._sounds = np.eye(tones + 1, tones).repeat(
            whole_number("oddball.channels", options["channels"]), axis=1
        )
        self.summary = f"{tones} tones, of which one is played {config['data']['train']:,} times"
        parts, timing = self.chain(self._sounds)
        if timing.between == "reset":
            raise InputError(
                "A reset between tones leaves nothing to expect; set between to 'silence'."
            )
        delay = timing.steps * timing.dt - timing.duration_of("lead", options["lead"])
        rule = STLRA(options["ahead_alpha"])
        ahead = Link(
            "layer1",
            "input",
            name="ahead",
            delay=delay,
            errors=SpikingErrors(),
            gain=options["ahead_gain"],
            weight_scale=_FAINT,
            rule=rule,
        )
        self.model = Circuit(*parts, ahead, **vars(timing), **self.running)
        self._untrained = self.model.copy()

    def _runs(self, before: Sequence[int], last: int) -> list[Trial]:
        """Runs of some tones, and then of one sound that is measured."""
        others = np.setdiff1d(np.arange(len(self._sounds) - 1), [DEVIANT])
        shape = self.config["data"]["test"], _RUN
        drawn = generator(self.config["seed"], "tones").choice(others, shape)
        runs = np.where(np.equal([*before, last], ANY), drawn, [*before, last])
        return [
            Trial(self._sounds[sound], condition="last" if place == _RUN - 1 else None)
            for run in runs
            for place, sound in enumerate(run)
        ]

    def _response(self, model: Circuit, before: Sequence[int], last: int) -> dict[str, _Response]:
        seen, found = model.record(self._runs(before, last)), {}
        is_last, period = seen.trials["condition"] == "last", float(model.stimulus + model.interval)
        for sign in _SIGNS:
            spikes = seen.psth(f"ahead_{sign}", model.dt)["last"].sum(axis=1) * float(model.dt)
            counts = seen.counts(f"ahead_{sign}", _BINS)[is_last].mean(axis=(0, 2))
            due = spikes[: round(float(model.stimulus / model.dt))].sum()
            found[sign] = _Response(float(due), float(spikes.sum()), counts * _BINS / period)
        return found

    def _measured(self, model: Circuit) -> tuple[Metrics, Arrays]:
        found = {name: self._response(model, *sounds) for name, sounds in CONDITIONS.items()}
        omission = found["omission"]["minus"]
        metrics = {
            "deviance_index": _index(_spikes(found["deviant"]), _spikes(found["control"])),
            "omission_index": _index(omission.due, found["control omission"]["minus"].due),
            "omission_on_time": omission.due / (omission.always or np.nan),
            "error_spikes": {
                name.replace(" ", "_"): {sign: response.due for sign, response in signs.items()}
                for name, signs in found.items()
            },
            "rate_hz": model.rates(self._runs(_REGULAR, STANDARD)),
        }
        echo = self._response(model, (ANY, ANY, ANY, STANDARD), SILENCE)["minus"]
        metrics["regularity_index"] = _index(omission.due, echo.due)
        rates = {f"{name}/{sign}": found[name][sign].rates for name in found for sign in _SIGNS}
        return metrics, rates

    def _after(self, stream: list[Trial]) -> dict[str, Circuit]:
        """A new model that has learned another sequence, and any control, by their prefixes."""
        self.model = self._untrained.copy()
        models = {"": self.started(stream[:20])}
        self.model.learn(stream)
        if self.config["control"]:
            models["frozen_"] = self.model.control(stream)
        return models

    def _other_sequences(self, metrics: Metrics) -> Metrics:
        """What tells a prediction from adaptation, and from an echo of the last sound."""
        count, found = self.config["data"]["train"], {}
        turns = [Trial(self._sounds[(STANDARD, DEVIANT)[beat % 2]]) for beat in range(count)]
        for side, model in self._after(turns).items():
            repeated = self._response(model, (DEVIANT, STANDARD) * 2, STANDARD)
            in_turn = self._response(model, (STANDARD, DEVIANT) * 2, STANDARD)
            found[f"{side}repetition_index"] = _index(_spikes(repeated), _spikes(in_turn))
        stimulus, dt = self.model.stimulus, self.model.dt
        beat = round(float((stimulus + self.model.interval) / dt))
        waits = generator(self.config["seed"], "jitter").integers(beat + 1, size=count) * dt
        tone = Frames(self._sounds[[STANDARD]], stimulus)
        for side, model in self._after([Trial(tone, stimulus + wait) for wait in waits]).items():
            jittered = self._response(model, _REGULAR, SILENCE)["minus"].due
            regular = metrics[f"{side}error_spikes"]["omission"]["minus"]
            found[f"{side}timing_index"] = _index(regular, jittered)
        return found

    @staticmethod
    def scores(metrics: Metrics, prefix: str) -> Iterator[str]:
        """Each response against its control."""
        names = ("deviance", "omission", "regularity", "timing", "repetition")
        keys = {name: key for name in names if (key := f"{prefix}{name}_index") in metrics}
        if keys:
            indices = ", ".join(f"{name} index {metrics[key]:+.2f}" for name, key in keys.items())
            yield indices + at_rates(metrics[f"{prefix}rate_hz"])

    @staticmethod
    def drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
        """The averaged responses."""
        if section(stored, "responses"):
            yield "responses", (PAGE, 4), lambda figure: _draw(figure, stored)

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn the regular sequence, and play each condition with learning off."""
        data = self.config["data"]
        stream = self._sounds[[STANDARD] * data["train"]]
        model = checkpoints.model("model", lambda: self.started(stream[:20]))
        checkpoints.learn(model, lambda model, part: model.learn(stream[part]), len(stream))
        metrics, responses = self._measured(model)
        metrics |= {
            "n_train": len(stream),
            "n_test": data["test"],
            "train_seconds": model.seconds_learning,
        }
        arrays = prefixed("responses", responses)
        if self.config["control"]:
            scores, responses = self._measured(checkpoints.control(model, stream, len(stream)))
            metrics |= {f"frozen_{name}": value for name, value in scores.items()}
            arrays |= prefixed("frozen_responses", responses)
        metrics |= self._other_sequences(metrics)
        times = 1000 * np.array([float(model.stimulus), float(model.stimulus + model.interval)])
        return Result(metrics, model, arrays | {"times": times})
