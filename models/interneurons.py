"""Dale's law: excitatory cells predict a digit, and inhibitory cells keep their rate down.

The inhibitory synapses learn by the rule of Vogels et al. (2011), Science 334:1569.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

digits = sp.data.load("digits").x_train
count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
images, unseen = digits[:count], digits[-200:]

model = sp.Circuit(
    sp.Input("image", (8, 8), input_range=(0, 16), max_rate=250 * Hz),
    sp.Layer("pyramidal", 200, homeostasis=False, input_scale=2.5),
    # No weight of the link is ever negative, so the layer's cells only excite.
    sp.Link("pyramidal", predicts="image", rule=sp.STLRA(dale=True, inhibitory=0), gain=0.3),
    sp.Population("pv", 50, neuron=sp.LIF(tau_m=5 * ms)),
    sp.Projection("pyramidal", to="pv", on_pre="v_post += 0.15", connect={"p": 0.3}, delay=1 * ms),
    sp.Projection(
        "pv",
        to="pyramidal",
        name="inhibition",
        model="""w : 1
                 darrived/dt = -arrived / tau : 1 (event-driven)
                 dfired/dt = -fired / tau : 1 (event-driven)""",
        on_pre="""j_post -= w
                  arrived += 1
                  w = clip(w + eta * (fired - 2 * target * tau), 0, inf)""",
        on_post="""fired += 1
                   w += eta * arrived""",
        connect={"p": 0.5},
        delay=1 * ms,
        parameters={"tau": 20 * ms, "eta": 0.002, "target": 15 * Hz},
        learned=["w"],
    ),
    stimulus=100 * ms,
    batch=4,  # The link is then fast with any rule. The projections still learn at each spike.
    seed=1,
)
model.learn(images)
without_inhibition = model.copy()
without_inhibition["inhibition.w"] = 0

networks = {
    "learning": model,
    "learning, with the inhibition cut": without_inhibition,
    "learning off": model.control(images),
}
for name, network in networks.items():
    error = np.mean((network.reconstruct(unseen) - unseen) ** 2)
    rate = network.rates(unseen)["pyramidal"]
    print(f"{name}: squared error {error:.1f}, pyramidal cells at {rate:.1f} Hz")
print(f"the mean image: squared error {np.mean((images.mean(axis=0) - unseen) ** 2):.1f}")
