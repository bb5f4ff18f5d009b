"""Oriented receptive fields, learned from patches of two photographs. Takes [PATCHES]."""

import sys

from brian2 import Hz, ms

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else 30000
patches = sp.data.photo_patches(size, 12)
model = sp.Circuit(
    sp.Input("retina", (12, 12), filter=sp.Whitening(), code="regular", max_rate=127.5 * Hz),
    sp.Layer(
        "v1",
        min(256, size),
        neuron=sp.LIF(refractory=None),
        synapse=sp.Current(1 * ms),
        homeostasis=sp.Homeostasis("v_thr", step=0.002, minimum=0.02),
        winners=1,
    ),
    sp.Link("v1", predicts="retina", gain=0.5),
    dt=1 * ms,
    stimulus=100 * ms,
    batch=64,
)
model.learn(patches, progress=True)

for name, network in {"learning": model, "learning off": model.control(patches)}.items():
    print(f"{name}: median Gabor R2 {sp.analysis.gabor_fits(network)['r2'].median():.2f}")
sp.analysis.receptive_fields(model).figure.savefig("fields.png")
