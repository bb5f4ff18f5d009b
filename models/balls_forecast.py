"""Forecast each frame of three bouncing balls before it arrives, from earlier spikes."""

import itertools
import sys

import numpy as np
from brian2 import Hz, ms
from sklearn.linear_model import Ridge

import spncn_brian as sp

count = int(sys.argv[1]) if len(sys.argv) > 1 else 20000
frames = np.reshape(list(itertools.islice(sp.data.bouncing_balls(1), count * 21 // 20)), (-1, 256))


def forecasting(upper, name, delays, alpha, partner):
    """One of two links whose mean is the forecast. Each learns from the error of that mean."""
    delta = sp.Rule(
        "W += alpha * (err_post + other - gain * W / 2)",
        parameters={"alpha": alpha},
        reads={"other": f"{partner}.err"},
        bound=None,
    )
    return sp.Link(
        upper, "video", name=name, delay=delays, rule=delta, gain=1, weights="zero", feedback=False
    )


model = sp.Circuit(
    sp.Input("video", (16, 16), code="regular", max_rate=500 * Hz),
    sp.Layer(
        "cortex",
        1000,
        neuron=sp.LIF(R=0.25, tau_m=3 * ms, refractory=None),
        synapse=sp.Current(1 * ms),
        winners=16,
    ),
    sp.Link("cortex", predicts="video", gain=0.15, rule=sp.STLRA(0.0003, alpha_halving=3000)),
    # The layer lags 8 ms behind its input, so these delays reach one and two frames ahead.
    forecasting("cortex", "ahead", [52 * ms, 112 * ms], alpha=1e-4, partner="direct"),
    forecasting("video", "direct", [59 * ms, 119 * ms], alpha=2e-5, partner="ahead"),
    dt=1 * ms,
    stimulus=60 * ms,
    between="silence",
    tau_trace=5 * ms,
)
seen, unseen = frames[:count], frames[count:]
model.learn(seen, progress=True)

last_two = np.hstack([frames[:-2], frames[1:-1]])
guesses = {
    "learning": model.forecast(unseen),
    "learning off": model.control(seen, probe=seen[-200:]).forecast(unseen),
    "least squares": Ridge().fit(last_two[: count - 2], seen[2:]).predict(last_two[count - 2 :]),
    "previous frame": frames[count - 1 : -1],
}
for name, guess in guesses.items():
    print(f"{name}: squared error {((guess.clip(0, 1) - unseen) ** 2).sum(axis=1).mean():.2f}")
