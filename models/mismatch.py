"""Pyramidal cells that learn to answer only when seen and self-made motion disagree.

The circuit is that of Hertäg and Sprekeler (2020), eLife 9:e57541, in spikes. Takes [TRIALS].
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

SOMA = """dv/dt = (I + drive + exc - inh - v) / tau + 0.25 * xi * tau**-0.5 : 1
          dexc/dt = -exc / (5*ms) : 1
          dinh/dt = -inh / (10*ms) : 1
"""


def cells(name, size, drive, rest, more="", **initial):
    """Noisy integrate-and-fire cells, whose drive may name the seen and the self-made motion."""
    neuron = sp.Neuron(
        f"{SOMA}drive = {drive} : 1\n{more}",
        threshold="v > 1",
        reset="v = 0",
        parameters={"tau": 10 * ms, "I": rest},
        initial=initial,
        reads={word: f"{word}.z" for word in ("seen", "made") if word in drive + more},
    )
    return sp.Population(name, size, neuron=neuron)


def fixed(source, to, effect):
    return sp.Projection(source, to=to, on_pre=effect, connect={"p": 0.5}, delay=1 * ms)


DENDRITE = """ddendrite/dt = (1.5 * made - shunt - dendrite) / tau : 1
              dshunt/dt = -shunt / (20*ms) : 1"""
model = sp.Circuit(
    sp.Input("seen", 1, code="graded"),
    sp.Input("made", 1, code="graded"),
    cells("pc", 100, "seen + clip(dendrite, 0, inf)", 1.2, DENDRITE),
    # Three in four of these are driven by what is seen, and the others by what is made.
    cells(
        "pv",
        40,
        "tuning * (seen * int(i < 30) + made * int(i >= 30))",
        0.9,
        "tuning : 1 (constant)",
        tuning="2 * rand()",
    ),
    cells("som", 20, "1.5 * seen", 0.9),
    cells("vip", 20, "made", 0.7),
    fixed("pc", "pv", "exc_post += 0.02"),
    fixed("som", "pv", "inh_post += 0.005"),
    fixed("som", "vip", "inh_post += 0.03"),
    fixed("vip", "som", "inh_post += 0.15"),
    # These synapses grow while their target fires above 5 Hz, as in Vogels et al. (2011).
    sp.Projection(
        "pv",
        to="pc",
        model="""w : 1
                 darrived/dt = -arrived / (20*ms) : 1 (event-driven)
                 dfired/dt = -fired / (20*ms) : 1 (event-driven)""",
        on_pre="""inh_post += w; arrived += 1
                  w = clip(w + eta * (fired - 2 * target * 20*ms), 0, inf)""",
        on_post="fired += 1; w += eta * arrived",
        parameters={"eta": 0.0005, "target": 5 * Hz},
        initial={"w": "0.04 * rand()"},
        delay=1 * ms,
        learned=["w"],
    ),
    # These grow while their target's dendrite is excited.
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
    seed=1,
)


def trial(seen, made, condition=None):
    """Half a second at rest, and half a second of motion."""
    motion = {"seen": [[0], [seen]], "made": [[0], [made]]}
    frames = {name: sp.Frames(values, every=500 * ms) for name, values in motion.items()}
    return sp.Trial(frames, condition=condition)


# The animal sees the motion that it makes, and at other times motion in the world.
speeds = np.random.default_rng(1).random(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
training = [trial(speed, speed * (number % 2)) for number, speed in enumerate(speeds)]
untrained = model.copy()
model.learn(training)

conditions = {"baseline": (0, 0), "matched": (1, 1), "mismatch": (0, 1), "playback": (1, 0)}
tests = [trial(*motion, condition) for condition, motion in conditions.items()] * 10
for name, network in {"learning": model, "learning off": untrained}.items():
    rates = {key: psth[1] for key, psth in network.record(tests).psth("pc", 500 * ms).items()}
    matched, mismatch, playback = (rates[key] - rates["baseline"] for key in list(conditions)[1:])
    selective = mismatch > 3 * np.maximum(abs(matched), abs(playback))
    means = ", ".join(f"{key} {rate.mean():.0f} Hz" for key, rate in rates.items())
    print(f"{name}: {selective.sum()} of 100 cells answer only a mismatch; {means}")
