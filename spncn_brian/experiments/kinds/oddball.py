"""The oddball experiment: what error neurons make of a deviant tone, and of an omitted one."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from spncn_brian.analysis.style import PAGE, colour
from spncn_brian.backends.base import Arrays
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

STANDARD, DEVIANT, SILENCE = 0, 1, -1
#: The last trial of each run of this many is the one that is measured.
_RUN = 5
#: For each condition: whether the tones before are all the standard, and what is then played.
CONDITIONS = {
    "standard": (True, STANDARD),
    "deviant": (True, DEVIANT),
    "control": (False, DEVIANT),
    "omission": (True, SILENCE),
    "control omission": (False, SILENCE),
}
_SIGNS = {"plus": "positive", "minus": "negative"}
_BINS = 15
#: The scale of the link's first weights, which predict next to nothing.
_FAINT = 0.2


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

    def _sequence(self, is_regular: bool, last: int) -> np.ndarray:
        """Runs that end with one sound. Before it come standards, or any tones but that one."""
        others = np.setdiff1d(np.arange(len(self._sounds) - 1), [DEVIANT])
        shape = self.config["data"]["test"], _RUN
        runs = (
            np.full(shape, STANDARD)
            if is_regular
            else generator(self.config["seed"], "tones").choice(others, shape)
        )
        runs[:, -1] = last
        return self._sounds[runs.ravel()]

    def _measured(self, model: Circuit) -> tuple[Metrics, Arrays]:
        period, responses, due, always = float(model.stimulus + model.interval), {}, {}, {}
        for condition, (is_regular, last) in CONDITIONS.items():
            sounds = self._sequence(is_regular, last)
            seen, runs = model.record(sounds), len(sounds) // _RUN
            for sign in _SIGNS:
                trial, time = np.divmod(
                    np.asarray(seen.spikes(f"ahead_{sign}")[1] + model.dt / 2), period
                )
                time = time[trial % _RUN == _RUN - 1]
                counts = np.histogram(time, _BINS, (0, period))[0]
                responses[f"{condition}/{sign}"] = (
                    counts * _BINS / (period * runs * sounds.shape[1])
                )
                due[condition, sign], always[condition, sign] = (
                    np.sum(time < float(model.stimulus)) / runs,
                    len(time) / runs,
                )
        spikes = {name: sum(due[name, sign] for sign in _SIGNS) for name in CONDITIONS}
        metrics = {
            "deviance_index": _index(spikes["deviant"], spikes["control"]),
            "omission_index": _index(due["omission", "minus"], due["control omission", "minus"]),
            "omission_on_time": float(
                due["omission", "minus"] / (always["omission", "minus"] or np.nan)
            ),
            "error_spikes": {
                name.replace(" ", "_"): {sign: float(due[name, sign]) for sign in _SIGNS}
                for name in CONDITIONS
            },
            "rate_hz": model.rates(self._sequence(True, STANDARD)),
        }
        return metrics, responses

    @staticmethod
    def scores(metrics: Metrics, prefix: str) -> Iterator[str]:
        """Each response against its control among many standards."""
        if f"{prefix}deviance_index" in metrics:
            deviance, omission = (
                metrics[f"{prefix}{name}_index"] for name in ("deviance", "omission")
            )
            rates = at_rates(metrics[f"{prefix}rate_hz"])
            yield f"deviance index {deviance:+.2f}, omission index {omission:+.2f}{rates}"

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
        times = 1000 * np.array([float(model.stimulus), float(model.stimulus + model.interval)])
        return Result(metrics, model, arrays | {"times": times})
