"""The oddball experiment: whether error neurons answer a repeat among tones that take turns.

python models/oddball.py [PAIRS]: how often the two tones are heard in turn.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

pairs = int(sys.argv[1]) if len(sys.argv) > 1 else 150
tones = np.eye(10).repeat(8, axis=1)  # Each excites eight channels of its own.
beat = 150 * ms

model = sp.Circuit(
    sp.Input("sound", 80, code="regular", max_rate=200 * Hz),
    sp.Layer(
        "cortex",
        100,
        neuron=sp.LIF(R=0.5, tau_m=5 * ms),
        synapse=sp.Current(1 * ms),
        homeostasis=False,
        winners=1,
    ),
    # One link explains the present sound, and one predicts it from the spikes of a beat ago.
    sp.Link("cortex", predicts="sound", gain=0.5, rule=sp.STLRA(0.01)),
    sp.Link(
        "cortex",
        predicts="sound",
        name="ahead",
        delay=beat - 4 * ms,
        gain=0.3,
        weight_scale=0.2,
        rule=sp.STLRA(0.003),
        errors=sp.SpikingErrors(),
    ),
    dt=0.5 * ms,
    stimulus=50 * ms,
    between="silence",
    interval=beat - 50 * ms,
    tau_trace=10 * ms,
)
turns = tones[[0, 1] * pairs]
model.learn(turns)

# Tone 0 comes in its turn, or as a repeat. Adaptation would make the repeat the weaker one.
trials = []
for condition, before in {"in turn": [0, 1, 0, 1], "repeat": [1, 0, 1, 0]}.items():
    lead_in = [sp.Trial(tone) for tone in tones[before]]
    trials += 20 * [*lead_in, sp.Trial(tones[0], condition=condition)]

for name, network in {"learning": model, "learning off": model.control(turns)}.items():
    recording = network.record(trials)
    plus = recording.psth("ahead_plus", bin=50 * ms)
    minus = recording.psth("ahead_minus", bin=50 * ms)
    for condition in ("in turn", "repeat"):
        rate = np.mean([plus[condition][0], minus[condition][0]])  # while the tone sounds
        print(f"{name}, {condition}: error neurons at {rate:.1f} Hz")
