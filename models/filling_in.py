"""A higher level fills in a hole in a digit, across which no lower field can see. Takes [SIZE]."""

import sys

import numpy as np
from brian2 import Hz, ms
from sklearn.linear_model import Ridge

import spncn_brian as sp

data = sp.data.load("mnist").capped(int(sys.argv[1]) if len(sys.argv) > 1 else 4000, 200)
train, test = data.x_train / 255, data.x_test / 255
hole = np.zeros((28, 28), bool)
hole[8:16, 8:20] = True
hole = hole.ravel()

cells = {
    "neuron": sp.LIF(R=1, tau_m=5 * ms, refractory=None),
    "synapse": sp.Current(1 * ms),
    "homeostasis": sp.Homeostasis("v_thr", step=0.001, minimum=0.02),
}
model = sp.Circuit(
    sp.Input("image", (28, 28), code="regular", max_rate=150 * Hz),
    sp.Layer("v1", 32, winners=1, **cells),
    sp.Layer("v2", 1000, winners=16, **cells),
    sp.Link("v1", predicts="image", fields=sp.Patches(4, 4), gain=0.8, rule=sp.STLRA(0.0003)),
    sp.Link("v2", predicts="v1", name="feedback", gain=0.15, top_down=0.01, rule=sp.STLRA(0.0003)),
    dt=1 * ms,
    stimulus=60 * ms,
    tau_trace=40 * ms,
    batch=16,
)
model.learn(train, progress=True)

masked = np.ma.masked_array(test, np.tile(hole, (len(test), 1)))
guesses = {}
for name, network in {"learning": model, "learning off": model.control(train)}.items():
    # A neuron in the hole is silent for want of input, so its error must not go up.
    seen = 1 - hole.reshape(7, 4, 7, 4).mean(axis=(1, 3))
    network["feedback.E"] = network["feedback.E"] * seen.ravel().repeat(32)
    network.set(stimulus=300 * ms, top_down=2)
    guesses[name] = network.reconstruct(masked)[:, hole]
model.set(top_down=0)
guesses["no feedback"] = model.reconstruct(masked)[:, hole]
guesses["least squares"] = Ridge(10).fit(train[:, ~hole], train[:, hole]).predict(test[:, ~hole])
for name, guess in guesses.items():
    print(
        f"{name}: squared error in the hole {np.mean((guess.clip(0, 1) - test[:, hole]) ** 2):.3f}"
    )
