"""With random rules, settings and sequences of calls, fast must equal numpy."""

import copy
import random

import numpy as np
import pytest
from brian2 import ms
from helpers import assert_same_state, seeds, small

import spncn_brian as sp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")]


def random_code(dice, weight, lower, upper):
    pick = lambda *choices: dice.choice(choices)  # noqa: E731
    factors = [f"err_{lower}", f"z_{lower}", f"z_{upper}", f"v_{upper}", f"j_{upper}", weight]
    factors += [f"s_{lower}", f"s_{upper}", f"mu_{lower}", f"int(z_{lower} > 0.7)"]
    change = f"eta * tanh({pick(*factors)} {pick('*', '-', '+')} {pick(*factors)})"
    return pick(
        f"{weight} += eta * err_{lower}",
        f"{weight} {pick('+', '-')}= {change}",
        f"{weight} = clip({weight} + {change}, -0.4, 0.4)",
        f"change = {change}\n{weight} *= 1 - eta\n{weight} += change",
    )


def random_rule(dice):
    pick = lambda *choices: dice.choice(choices)  # noqa: E731
    bound = {"bound": pick(1.0, 1.0, 0.6, None), "bound_every": pick("sample", "update")}
    if dice.random() < 0.55:
        variant = pick({}, {}, {}, {"alpha_halving": 3}, {"stdp": 0.3}, {"dale": True})
        return sp.STLRA(pick(0, 0.003, 0.01), pick(1.0, 1.0, 0.5, 0), **bound, **variant)
    sides = {"on_": ("W", "post", "pre"), "feedback_on_": ("E", "pre", "post")}
    ways = ["on_pre", "on_post", "feedback_on_pre", "feedback_on_post"]
    ways = pick(dice.sample(ways, dice.randint(0, 4)), ["on_pre", "feedback_on_post"])
    code = {way: random_code(dice, *sides[way[: way.rindex("_") + 1]]) for way in ways}
    if code.keys() >= {"on_pre"} and dice.random() < 0.4:
        code["model"] = f"dx/dt = -x / (3*ms) : 1 ({pick('event', 'clock')}-driven)"
        code["on_pre"] += "\nW -= eta * x\nx += 0.1 * z_post"
    return sp.Rule(**code, parameters={"eta": pick(0.002, 0.01)}, **bound)


def random_settings(dice):
    pick = lambda *choices: dice.choice(choices)  # noqa: E731
    hidden = [pick(1, 3, 9, 17, 70) for _ in range(pick(1, 1, 2, 3))]
    between = pick("reset", "reset", "silence", "clamp")
    own = sp.Prediction(
        pick("dmu/dt = -mu / tau_trace : 1", "dmu/dt = -mu / (9*ms) : 1", "mu : 1"),
        error=pick("z - mu", "0.8 * z - 1.1 * mu", "tanh(z - mu)", "s - mu"),
        initial=pick({}, {}, {"mu": 0.2}),
        instant=pick(False, True),
    )
    return {
        "hidden": hidden,
        "rule": random_rule(dice),
        "prediction": [pick("filtered", "filtered", "instant", "spiking", own) for _ in hidden],
        "errors": [pick("graded", "graded", "graded", "spiking") for _ in hidden],
        "synapse": pick("current", "current", "conductance"),
        "neuron": pick(sp.LIF(R=1.1), sp.LIF(R=1.3, refractory="0 ms"), sp.AdaptiveLIF(R=1.2)),
        "homeostasis": pick(True, False, sp.Homeostasis(step=0.01)),
        "between": between,
        "interval": "0 ms" if between == "reset" else pick("0 ms", "2 ms"),
        "stimulus": pick("8 ms", "8 ms", "8 ms", "0.25 ms"),
        "top_down": pick(0, 0.3),
        "trace": pick("add", "set"),
        "input_trace": pick(False, True),
        "split_errors": pick(False, False, True),
        "feedback": pick("transposed", "random"),
        "phi_e": pick("x", "3 * tanh(x)"),
        "rate_limit": "1e5 Hz",
        "batch": pick(None, None, None, 1, 2, 5),
        "winners": pick(None, None, 1, 2),
        "code": pick("poisson", "poisson", "regular"),
        "target_rate": pick(None, None, None, "100 Hz"),
    } | (random_sheets(dice, hidden) if dice.random() < 0.4 else {})


def random_sheets(dice, hidden):
    fields = [sp.Patches(size, shared=dice.random() < 0.6) for size in (2, 1, 1)]
    sheets = dice.randint(1, len(hidden))
    return {
        "inputs": (3, 4),
        "hidden": [min(size, 17) for size in hidden],
        "fields": fields[:sheets] + [None] * (len(hidden) - sheets),
        "pool": dice.choice([1, 2]),
    }


def call(dice, model, path):
    """Make one random call, and return the model to go on with and what the call gave."""
    random = np.random.default_rng(dice.getrandbits(32))
    samples, gave = random.random((dice.randint(1, 3), 12)), []
    kinds = ["spikes", "encode", "record", "load", "rule", "weights", "set", "assign", "copy"]
    match dice.choice(["learn"] * 3 + kinds):
        case "learn":
            model.learn(samples)
        case "spikes":
            model.learn(sp.Spikes(random.integers(12, size=40), random.uniform(0, 7, 40) * ms))
        case "encode":
            gave = [*model.encode(samples), model.reconstruct(samples)]
        case "record":
            seen = model.record(samples[:1], ["j", "bottom_up", "err"])
            gave = [seen[name] for name in seen.variables]
        case "load" | "rule" as kind:
            model.save(path)
            model = sp.load(path, rule=random_rule(dice) if kind == "rule" else None)
            model.learn(samples)
        case "weights":
            level = dice.randint(1, len(model.W))
            W = random.normal(0, 0.3, model.W[level - 1].shape)
            model.set_weights(level, W, dice.choice([None, 0.5 * W.T]))
        case "set":
            changes = {"gain": 0.3, "trace": "set", "tau_trace": "9 ms", "rule": random_rule(dice)}
            changes["batch"] = dice.choice([None, 3])
            model.set(**dict([dice.choice(list(changes.items()))]))
            model.learn(samples)
        case "assign":
            name = dice.choice(["level1.mu", "input.z", "layer1.v", "layer1.R", "E1", "W1"])
            model[name] = random.uniform(0, 0.4, np.shape(model[name]) or model.hidden[0])
            model.learn(samples)
        case "copy":
            model, original = dice.choice([copy.copy, copy.deepcopy])(model), model
            original.learn(samples)
    return model, gave


@seeds(2)
def test_a_randomised_session_is_the_same_on_fast_and_numpy(seed, tmp_path):
    dice = random.Random(seed)
    settings = random_settings(dice)
    models = [small(backend=backend, **settings) for backend in ("fast", "numpy")]
    for _ in range(6):
        number = dice.getrandbits(32)
        models, (ours, expected) = zip(
            *(call(random.Random(number), model, tmp_path / "m.npz") for model in models),
            strict=True,
        )
        for one, other in zip(ours, expected, strict=True):
            np.testing.assert_allclose(one, other, rtol=0, atol=1e-8)
        assert_same_state(*models, 1e-8)
