"""Trains pyramidal cells to respond only when seen and self-made motion disagree.

The circuit is that of Hertäg and Sprekeler (2020), eLife 9:e57541, in spikes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from brian2 import Hz, Quantity, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import studies

HEADLINES = ("selective",)
#: The speeds of the seen and of the self-made motion.
CONDITIONS = {"baseline": (0, 0), "matched": (1, 1), "mismatch": (0, 1), "playback": (1, 0)}
INTERNEURONS = ("pv", "som", "vip")
TITLES = {
    "frozen": "before learning",
    "coupled": "after coupled training",
    "uncoupled": "after uncoupled training",
    **{f"without_{name}": f"{name.upper()} cells silenced" for name in INTERNEURONS},
}
#: A trial has half a second at rest, and half a second of motion.
HALF, BIN, SILENCED = 500 * ms, 25 * ms, (750 * ms, 900 * ms)
#: A current that silences a cell, in units of its threshold.
SILENCING = -10.0
#: A selective cell responds to a mismatch so many times as strongly as to anything else.
SELECTIVE = 3

SOMA = """dv/dt = (I + {drive} + exc - inh - v) / tau + 0.25 * xi * tau**-0.5 : 1
dexc/dt = -exc / (5*ms) : 1
dinh/dt = -inh / (10*ms) : 1
"""
DENDRITE = """ddendrite/dt = (1.5 * made - shunt - dendrite) / tau : 1
dshunt/dt = -shunt / (20*ms) : 1
"""


def cells(name: str, size: int, drive: str, rest: float, more: str = "", **initial: Any) -> Any:
    """Make noisy integrate-and-fire cells, whose drive may read the seen and the made motion."""
    neuron = sp.Neuron(
        SOMA.format(drive=drive) + more,
        threshold="v > 1",
        reset="v = 0",
        parameters={"tau": 10 * ms, "I": rest},
        initial=initial,
        reads={word: f"{word}.z" for word in ("seen", "made") if word in drive + more},
    )
    return sp.Population(name, size, neuron=neuron)


def fixed(source: str, to: str, effect: str) -> sp.Projection:
    """Make synapses that do not learn, between half of all pairs."""
    return sp.Projection(source, to=to, on_pre=effect, connect={"p": 0.5}, delay=1 * ms)


CIRCUIT = studies.Parts(
    sp.Input("seen", 1, code="graded"),
    sp.Input("made", 1, code="graded"),
    cells("pc", 100, "seen + clip(dendrite, 0, inf)", 1.2, DENDRITE),
    # Three in four PV cells are driven by the seen motion, and the others by the self-made motion.
    cells(
        "pv",
        40,
        "visual * seen + motor * made",
        0.9,
        "visual : 1 (constant)\nmotor : 1 (constant)\n",
        visual="2 * rand() * int(i < 30)",
        motor="2 * rand() * int(i >= 30)",
    ),
    cells("som", 20, "1.5 * seen", 0.9),
    cells("vip", 20, "made", 0.7),
    fixed("pc", "pv", "exc_post += 0.02"),
    fixed("som", "pv", "inh_post += 0.005"),
    fixed("som", "vip", "inh_post += 0.03"),
    fixed("vip", "som", "inh_post += 0.15"),
    # These synapses grow while their target fires above the target rate (Vogels et al. 2011).
    sp.Projection(
        "pv",
        to="pc",
        model="""w : 1
                 darrived/dt = -arrived / (20*ms) : 1 (event-driven)
                 dfired/dt = -fired / (20*ms) : 1 (event-driven)""",
        on_pre="""inh_post += w
                  arrived += 1
                  w = clip(w + eta * (fired - 2 * target * 20*ms), 0, inf)""",
        on_post="fired += 1; w += eta * arrived",
        parameters={"eta": 0.0005, "target": 5 * Hz},
        initial={"w": "0.04 * rand()"},
        delay=1 * ms,
        learned=["w"],
    ),
    # The SOM cells' synapses grow while their target's dendrite is excited.
    sp.Projection(
        "som",
        to="pc",
        model="w : 1",
        on_pre="""shunt_post += w
                  w = clip(w + eta * (clip(dendrite_post, 0, inf) - 0.005), 0, inf)""",
        parameters={"eta": 0.0005},
        initial={"w": "0.01 * rand()"},
        delay=1 * ms,
        learned=["w"],
    ),
    dt=0.5 * ms,
    between="silence",
)


@dataclass(frozen=True)
class Data:
    """The numbers of trials."""

    #: The trials to learn from.
    train: studies.Count = 300
    #: How often each condition is repeated.
    test: studies.Count = 10


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The circuit needs the inputs seen and made, and cells pc, pv, som and vip."""

    #: The precision of all variables, which is `float32` or `float64`.
    dtype: Literal["float32", "float64"] = "float64"
    data: Data = Data()
    circuit: studies.Parts = CIRCUIT


def trial(
    seen: float, made: float, condition: str | None = None, changes: Sequence[sp.Change] = ()
) -> sp.Trial:
    """Return a trial with half a second at rest, and half a second of motion at these speeds."""
    motion = {"seen": sp.Frames([0, seen], HALF), "made": sp.Frames([0, made], HALF)}
    return sp.Trial(motion, condition=condition, changes=changes)


def training(settings: Settings, coupled: bool) -> list[sp.Trial]:
    """Return the training trials, in every other one of which the animal moves.

    With ``coupled`` it sees its own motion, and otherwise an unrelated one.
    """
    count = settings.data.train
    seen, unrelated = studies.generator(settings.seed, "motion").random((2, count))
    made = (seen if coupled else unrelated) * (np.arange(count) % 2)
    return list(map(trial, seen, made))


def bins(start: Quantity, stop: Quantity) -> slice:
    """Return the bins of a PSTH between two times."""
    return slice(round(float(start / BIN)), round(float(stop / BIN)))


def measure(
    model: sp.Circuit, repeats: int, changes: Sequence[sp.Change] = ()
) -> tuple[studies.Metrics, studies.Arrays]:
    """Measure the pyramidal cells' responses during the motion, or while the changes last."""
    trials = [trial(*speeds, name, changes) for name, speeds in CONDITIONS.items()]
    psth = model.record(trials * repeats).psth("pc", BIN)
    during = bins(*SILENCED) if changes else bins(HALF, 2 * HALF)
    rates = {name: psth[name][during].mean(axis=0) for name in CONDITIONS}
    responses = {name: rates[name] - rates["baseline"] for name in CONDITIONS}
    others = np.maximum(np.abs(responses["matched"]), np.abs(responses["playback"]))
    metrics = {
        "selective": float(np.mean(responses["mismatch"] > SELECTIVE * others)),
        "pc_hz": {name: float(rate.mean()) for name, rate in rates.items()},
    }
    return metrics, {name: psth[name].mean(axis=1) for name in CONDITIONS}


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Train the circuit in both ways, and test it before and after."""
    studies.note_unused(settings, "the circuit has no layer", "calibrate")
    studies.note_unused(settings, "the circuit is always tested before learning too", "control")
    untrained = sp.Circuit.from_settings(settings.circuit, **settings.running)
    missing = {"seen", "made", "pc", *INTERNEURONS} - untrained.parts.keys()
    if missing:
        raise sp.InputError(
            f"The circuit lacks {', '.join(sorted(missing))}; start from the preset mismatch."
        )
    checkpoints.say(f"{settings.data.train:,} trials of motion")
    model = checkpoints.learned(untrained.copy, training(settings, coupled=True))
    uncoupled = checkpoints.within("uncoupled").learned(
        untrained.copy, training(settings, coupled=False)
    )
    repeats = settings.data.test
    panels = {
        "coupled": measure(model, repeats),
        "frozen": measure(untrained, repeats),
        "uncoupled": measure(uncoupled, repeats),
    }
    for name in INTERNEURONS:
        silencing = sp.Change(f"{name}.I", SILENCING, *SILENCED)
        panels[f"without_{name}"] = measure(model, repeats, [silencing])
    metrics = studies.effort(model, n_train=settings.data.train, n_test=repeats)
    arrays: studies.Arrays = {}
    for panel, (scores, rates) in panels.items():
        prefix = "" if panel == "coupled" else f"{panel}_"
        metrics |= {prefix + name: value for name, value in scores.items()}
        arrays |= studies.prefixed(f"pc_rates/{panel}", rates)
    return studies.Result(metrics, model, arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the share of selective cells, and the cells' mean rate in each condition."""
    others = {panel: title for panel, title in TITLES.items() if panel not in ("frozen", "coupled")}
    for label, scores in studies.sides(metrics, **others):
        rates = ", ".join(f"{name} {hz:.0f} Hz" for name, hz in scores["pc_hz"].items())
        yield f"{label}{scores['selective']:.0%} of cells answer only a mismatch; {rates}"


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot the PSTH of each condition."""
    figure = Figure((7.2, 4))
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, (panel, title) in zip(axes.flat, TITLES.items(), strict=True):
        for number, condition in enumerate(CONDITIONS):
            rates = arrays[f"pc_rates/{panel}/{condition}"]
            edges = np.arange(len(rates) + 1) * float(BIN / ms)
            ax.stairs(rates, edges, baseline=None, color=f"C{number}", label=condition)
        if panel.startswith("without"):
            ax.axvspan(*(float(edge / ms) for edge in SILENCED), color="0.92", zorder=0)
        ax.set(title=title, xlabel="time (ms)", ylabel="pyramidal rate (Hz)")
        ax.label_outer()
    axes[0, 1].legend(loc="upper left")
    return {"mismatch": figure}
