"""The local-global paradigm: whether an error answers a rare pattern, or only a tone that differs.

A trial is a pattern of five tones. AAAAB is common and AAAAA is rare in one block of trials, and
they swap roles in another. The last tone of AAAAB is a *local* deviant in both blocks. The rare
pattern of a block is its *global* deviant, even if all its tones are alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from brian2 import Hz, Quantity, ms
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import studies

HEADLINES = ("global_index",)

#: The common pattern of each block, and its rare one.
BLOCKS = {"AAAAB": "AAAAA", "AAAAA": "AAAAB"}
#: The patterns that are tested after each block. The last lacks its fifth tone.
PATTERNS = ("AAAAB", "AAAAA", "AAAA-")
TONES = {"A": (1, 0), "B": (0, 1), "-": (0, 0)}
#: Each tone excites this many input neurons of its own.
CHANNELS = 8
#: The time step. As it is 1 ms, an array's row is also a time in ms.
DT = 1 * ms


@dataclass(frozen=True)
class Data:
    """The numbers of trials."""

    #: The trials of each block.
    train: studies.Count = 1000
    #: How often each pattern is tested after a block, with learning off.
    test: studies.Count = 20


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings of the sounds, and of the circuit that hears them."""

    data: Data = Data()
    #: The time from one tone's onset to the next. The circuit does not depend on it.
    beat: studies.Duration = "150 ms"
    #: The length of a tone.
    tone: studies.Duration = "50 ms"
    #: The share of a block's trials that have its rare pattern.
    rare: studies.Positive = 0.15
    #: The neurons of the layer.
    neurons: studies.Count = 80
    #: The longest delay of the link that can span a pattern.
    long_memory: studies.Duration = "1000 ms"
    #: The longest delay of the link that remembers only the last tone.
    short_memory: studies.Duration = "200 ms"
    #: The initial learning rate of the two delayed links.
    alpha: studies.NonNegative = 0.005


def steps(time: Quantity) -> int:
    """Return the number of time steps in a time."""
    return round(float(time / DT))


def delays(settings: Settings, longest: Quantity) -> np.ndarray:
    """Return a bank of delays, in steps. The first is too long for a tone to predict itself."""
    return np.arange(steps(settings.tone + 10 * ms), steps(longest) + 1, steps(20 * ms))


def check(settings: Settings) -> None:
    """Refuse settings with which this is no longer the paradigm."""
    for name in ("beat", "tone", "long_memory", "short_memory"):
        time = getattr(settings, name)
        if not np.isclose(time / DT, steps(time)):
            raise sp.InputError(f"{name} is {time}; give a whole number of ms.")
        if name.endswith("memory") and not len(delays(settings, time)):
            raise sp.InputError(f"{name} is {time}; make it at least 10 ms longer than a tone.")
    if steps(settings.tone) > steps(settings.beat):
        raise sp.InputError("The tones would overlap; make beat at least as long as tone.")
    if settings.rare >= 0.5:
        raise sp.InputError(f"rare is {settings.rare}; give a share below 0.5.")


def circuit(settings: Settings) -> sp.Circuit:
    """Make a layer that explains the present sound, and two links that predict it from the past."""

    def memory(name: str, longest: Quantity) -> sp.Link:
        return sp.Link(
            "cortex",
            predicts="sound",
            name=name,
            delay=list(delays(settings, longest) * DT),
            weights="zero",
            feedback=False,
            gain=0.1,
            # A falling rate makes the prediction depend less on the last few trials of a block.
            rule=sp.STLRA(settings.alpha, bound=20, alpha_halving=300),
        )

    return sp.Circuit(
        sp.Input("sound", 2 * CHANNELS, max_rate=400 * Hz),
        sp.Layer(
            "cortex",
            settings.neurons,
            # Without so long a refractory period a few neurons may take a tone for themselves.
            # Their fast rhythm then makes the weights of the delayed links grow into a ripple.
            neuron=sp.LIF(R=0.5, tau_m=5 * ms, refractory=10 * ms),
            synapse=sp.Current(1 * ms),
            winners=1,
            homeostasis=False,
        ),
        sp.Link("cortex", predicts="sound", gain=0.5, rule=sp.STLRA(0.002)),
        memory("long", settings.long_memory),
        memory("short", settings.short_memory),
        dt=DT,
        tau_trace=10 * ms,
        between="silence",
        **settings.running,
    )


def sound(settings: Settings, pattern: str) -> np.ndarray:
    """Return a pattern as (steps, tones), followed by a silence that no delay reaches across."""
    beat, tone = steps(settings.beat), steps(settings.tone)
    silence = steps(max(settings.long_memory, settings.short_memory, settings.beat))
    values = np.zeros((5 * beat + silence, 2))
    for place, name in enumerate(pattern):
        values[place * beat : place * beat + tone] = TONES[name]
    return values


def trial(settings: Settings, pattern: str) -> sp.Trial:
    """Return the trial that plays a pattern, in as few frames as it needs."""
    values, beat = sound(settings, pattern), steps(settings.beat)
    frame = np.gcd(beat, steps(settings.tone))
    frames = sp.Frames(values[: 5 * beat : frame].repeat(CHANNELS, axis=1), every=frame * DT)
    return sp.Trial(frames, duration=len(values) * DT, condition=pattern)


def block(settings: Settings, common: str) -> list[sp.Trial]:
    """Return the trials of the block in which a pattern is common, in a random order."""
    usual, rare = trial(settings, common), trial(settings, BLOCKS[common])
    places = studies.generator(settings.seed, common).permutation(settings.data.train)
    return [rare if place < settings.rare * len(places) else usual for place in places]


def link_errors(settings: Settings, model: sp.Circuit) -> dict[str, studies.Arrays]:
    """Return the mean absolute error as (steps, tones), for each link and pattern."""
    errors: dict[str, studies.Arrays] = {"long": {}, "short": {}}
    for pattern in PATTERNS:
        trials = [trial(settings, pattern)] * settings.data.test
        recording = model.record(trials, [f"{link}.err" for link in errors], spikes=False)
        for link in errors:
            by_tone = np.abs(recording[f"{link}.err"]).reshape(len(trials), -1, 2, CHANNELS)
            errors[link][pattern] = by_tone.mean(axis=(0, 3))
    return errors


def least_squares_errors(settings: Settings, common: str) -> studies.Arrays:
    """Return the errors of the best linear prediction from the noiseless sound at long delays."""
    sounds = {pattern: sound(settings, pattern) for pattern in PATTERNS}
    lags = delays(settings, settings.long_memory)
    # Only the final silence rolls round to the start.
    past = {name: np.hstack([np.roll(now, lag, 0) for lag in lags]) for name, now in sounds.items()}
    shares = {common: 1 - settings.rare, BLOCKS[common]: settings.rare}
    weights = np.linalg.lstsq(
        np.vstack([np.sqrt(share) * past[name] for name, share in shares.items()]),
        np.vstack([np.sqrt(share) * sounds[name] for name, share in shares.items()]),
    )[0]
    return {name: np.abs(sounds[name] - past[name] @ weights) for name in PATTERNS}


def contrast(response: float, reference: float) -> float:
    """Return an index from -1 to 1, which is positive if the response is the larger."""
    total = response + reference
    return float((response - reference) / total) if total else np.nan


def indices(settings: Settings, errors: dict[str, studies.Arrays]) -> studies.Metrics:
    """Return the indices for one predictor's errors, which are given by block and by pattern."""

    def during(common: str, pattern: str, place: int) -> np.ndarray:
        onset = (place - 1) * steps(settings.beat)
        return errors[common][pattern][onset : onset + steps(settings.tone)].mean(axis=0)

    common_b, rare_a = (during("AAAAB", pattern, 5).sum() for pattern in ("AAAAB", "AAAAA"))
    rare_b, common_a = (during("AAAAA", pattern, 5).sum() for pattern in ("AAAAB", "AAAAA"))
    # An omission shows which tone was expected. Its unit is the first tone, which is unexpected.
    missed = {c: during(c, "AAAA-", 5) / during(c, "AAAA-", 1).sum() for c in BLOCKS}
    return {
        "global_index": contrast(rare_a, common_b),
        # Here the rare pattern is also the local deviant, so a local effect alone is positive.
        "swapped_index": contrast(rare_b, common_a),
        # Each side of these two has a response from each block.
        "local_effect": contrast(common_b + rare_b, common_a + rare_a),
        "global_effect": contrast(rare_a + rare_b, common_a + common_b),
        "same_sound_index": {
            "AAAAA": contrast(rare_a, common_a),
            "AAAAB": contrast(rare_b, common_b),
        },
        "omission": {c: {"A": float(a), "B": float(b)} for c, (a, b) in missed.items()},
    }


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Let a new circuit learn each block, and test it on every pattern."""
    check(settings)
    models, learned, frozen, random_layer = {}, {}, {}, {}
    for common in BLOCKS:
        trials, saved = block(settings, common), checkpoints.within(common)
        untrained = settings.calibrated(circuit(settings), trials[:20])
        models[common] = saved.learned(untrained.copy, trials)
        learned[common] = link_errors(settings, models[common])
        frozen[common] = link_errors(settings, untrained)["long"]
        if settings.control:  # This stops the layer's learning. The delayed links still learn.
            control = saved.control(models[common], trials, len(trials))
            random_layer[common] = link_errors(settings, control)["long"]

    long, short = ({c: learned[c][link] for c in BLOCKS} for link in ("long", "short"))
    least_squares = {common: least_squares_errors(settings, common) for common in BLOCKS}
    metrics = indices(settings, long) | studies.frozen(indices(settings, frozen))
    metrics["short_memory"] = indices(settings, short)
    metrics["least_squares"] = indices(settings, least_squares)
    if random_layer:
        metrics["random_layer"] = indices(settings, random_layer)
    metrics |= studies.effort(
        models["AAAAB"], n_train=settings.data.train, n_test=settings.data.test
    )
    arrays = {
        f"{link}/{common}/{pattern}": learned[common][link][pattern]
        for link in ("long", "short")
        for common in BLOCKS
        for pattern in PATTERNS
    }
    arrays["beat_and_tone"] = np.array([steps(settings.beat), steps(settings.tone)])
    return studies.Result(metrics, models["AAAAB"], arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the main indices of the long link, and of each predictor that it is compared with."""
    others = {
        "random_layer": "only the layer's learning off",
        "short_memory": "short memory",
        "least_squares": "least squares",
    }
    for label, scores in studies.sides(metrics, **others):
        names = ("global_index", "swapped_index", "local_effect", "global_effect")
        yield label + ", ".join(f"{name.replace('_', ' ')} {scores[name]:+.2f}" for name in names)


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot each link's mean errors after each block, and its local and its global effect."""
    beat, tone = arrays["beat_and_tone"]
    figure = Figure((7.2, 3.9))
    axes = figure.subplots(2, 4, sharex="col", sharey=True, width_ratios=(5, 5, 3, 3))
    time = np.arange(1, 6 * beat + 1) - 4 * beat

    def effect(ax: Axes, name: str, deviants: list[np.ndarray], others: list[np.ndarray]) -> None:
        deviant, standard = np.mean(deviants, axis=0), np.mean(others, axis=0)
        ax.plot(time, deviant, color="C3", label=f"{name} deviant")
        ax.plot(time, standard, color="black", label=f"{name} standard")
        ax.fill_between(time, standard, deviant, color="C3", alpha=0.3, linewidth=0)
        ax.set(title=f"{name} effect", xlim=(-0.5 * tone, 2.5 * tone))

    for row, link in zip(axes, ("long", "short"), strict=True):
        error = {
            (common, pattern): arrays[f"{link}/{common}/{pattern}"][: len(time)].mean(axis=1)
            for common in BLOCKS
            for pattern in PATTERNS
        }
        for ax, common in zip(row, BLOCKS, strict=False):
            for pattern in PATTERNS:
                ax.plot(time, error[common, pattern], label=pattern.replace("-", ", omission"))
            ax.set(title=f"after {common} was common", xlim=(time[0], time[-1]))
        with_b = [error[common, "AAAAB"] for common in BLOCKS]
        without_b = [error[common, "AAAAA"] for common in BLOCKS]
        effect(row[2], "local", with_b, without_b)
        when_rare = [error[common, rare] for common, rare in BLOCKS.items()]
        when_common = [error[common, common] for common in BLOCKS]
        effect(row[3], "global", when_rare, when_common)

        row[0].set(ylabel=f"{link} memory:\nmean absolute error", ylim=(0, None))
    for ax in axes.flat:
        for onset in range(-4 * beat, 1, beat):
            ax.axvspan(onset, onset + tone, color="0.92", zorder=0)
    for ax in axes[0, [0, 2, 3]]:
        ax.legend(loc="upper left", handlelength=1)
    axes[0, 0].set_ylim(top=1.3 * axes[0, 0].get_ylim()[1])  # Leave room for the legends.
    figure.supxlabel("time from the fifth tone's onset (ms)", fontsize="medium")
    return {"responses": figure}
