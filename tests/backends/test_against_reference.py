"""Every back end against the plain NumPy transcription in reference.py."""

import numpy as np
import pytest
import reference
from helpers import on, small, spike_starts

import spncn_brian as sp
from spncn_brian.backends.base import Job
from spncn_brian.backends.codegen.numpy_noise import Draw, lot

F, I, S = "filtered", "instant", "spiking"  # noqa: E741

WIDE = {"spike_steps": 4}
PAPER = {"top_down": 1.0, "reset": False, "bound_every": "update", "R": 15.0}
NORMALISED = {"lower_bound": 1.0, "own_tau_traces": {0: 7.5, 2: 12.0}}
# Each case is the kinds of prediction, and the constants that differ from the defaults.
CASES = {
    "filtered": ([F], {}),
    "filtered3": ([F] * 3, {"top_down": 0.3}),
    "instant": ([I], {}),
    "instant3": ([I] * 3, {"top_down": 1.0, "bound_every": "update", "trace": "set"}),
    "spiking": ([S], {"R": 15.0}),
    "spiking3": ([S] * 3, {"beta": 0.7, "R": 150.0, "top_down": 0.1}),
    "paper": ([S, I, I], PAPER),
    "carried": ([F] * 3, {"reset": False, "beta": 0.6, "trace": "set", "top_down": 0.2}),
    "each-update": ([F] * 2, {"bound_every": "update", "beta": 0.5}),
    "clamped": ([F] * 2, {"reset": False, "clamp_from": 80}),
    "traced-input": ([S, I], {"input_trace": True}),
    "wide-paper": ([S, I, I], WIDE | PAPER | {"input_trace": True, "trace": "set"}),
    "wide-clamped": ([S, I], WIDE | PAPER | {"input_trace": True, "clamp_from": 80}),
    "wide-traced": ([S, S], WIDE | {"input_trace": True, "beta": 0.7, "R": 60.0, "top_down": 0.1}),
    "wide-spiking": ([S, S], {"spike_steps": 2, "R": 100.0}),
    "wide-filtered": ([F] * 2, {"spike_steps": 3, "reset": False, "beta": 0.6, "top_down": 0.2}),
    "normalised-paper": (
        [S, I, I],
        WIDE | PAPER | NORMALISED | {"input_trace": True, "trace": "set"},
    ),
    "normalised-instant": ([I] * 3, NORMALISED | {"top_down": 1.0, "beta": 0.6}),
    "normalised-filtered": ([F] * 3, NORMALISED | {"top_down": 0.3, "lower_bound": 0.98}),
    "tanh": ([F], {"phi_e": lambda x: 3 * np.tanh(x)}),
    # A factor of 1 would hide its place in an equation.
    "leaks": ([F], {"kappa_j": 0.25, "gamma_m": 0.5, "tau_j": 10, "tau_m": 20, "tau_trace": 12}),
}
FOR_GENN = ["filtered", "filtered3", "carried", "clamped", "normalised-filtered"]
#: This back end runs the objects that `numpy` runs, so each kind of level is tried once. Cython
#: takes minutes for a model, and is compared with `fast` in the tests of trials and of projections.
FOR_STANDALONE = ["filtered3", "instant3", "paper", "normalised-paper", "wide-filtered", "carried"]


def pair(case, backend, hook=False):
    kinds, changes = CASES[case]
    c = reference.Constants(**{"R": 6.0, "alpha": 0.01, "homeostasis": 0.005, **changes})
    between = "reset" if c.reset else "clamp" if "clamp_from" in changes else "silence"
    model = small(
        [21, 9, 7][: len(kinds)],
        backend=backend,
        prediction=kinds,
        neuron=sp.LIF(
            R=c.R,
            gamma_m=c.gamma_m,
            tau_m=f"{c.tau_m} ms",
            spike_width=f"{c.spike_steps * c.dt} ms",
        ),
        kappa_j=c.kappa_j,
        tau_j=f"{c.tau_j} ms",
        tau_trace=f"{c.tau_trace} ms",
        input_scale=1.0,
        rule=sp.STLRA(
            c.alpha, c.beta, lower_bound=c.lower_bound, bound_every=c.bound_every, hook=hook
        ),
        homeostasis=sp.Homeostasis("v_thr", c.homeostasis, 0.02),
        top_down=c.top_down,
        trace=c.trace,
        input_trace=c.input_trace,
        phi_e="3 * tanh(x)" if "phi_e" in changes else "x",
        between=between,
        interval="5 ms" if between == "clamp" else "0 ms",
    )
    for layer, tau in c.own_tau_traces.items():
        model[f"layer{layer}.tau_trace" if layer else "input.tau_trace"] = f"{tau} ms"
    if kinds[0] == F:
        return model, reference.Filtered(model.W, model.E, c)
    return model, reference.Algorithm1(model.W, model.E, c, kinds)


def learn_and_watch(model, samples):
    """The raster of every population, with learning on."""
    seen = spike_starts(model, samples)
    return [seen[name] for name in ("input", *model.layers)]


def expected_inputs(model, samples):
    """The input spikes that the seed, the sample's number, the step and the unit stand for."""
    low, high = Job(samples=1, steps=1, seed=1).seeds_of("input").values()
    key, steps = high % 2**32 << 32 | low % 2**32, model._simulation.graph.timing.steps
    chances = samples.astype(np.float32).astype(float) * 400 * 0.00025
    return [
        (lot(Draw(key, number, step), np.arange(12)) < chance) & (step < 80)
        for number, chance in enumerate(chances)
        for step in range(steps)
    ]


def assert_same_weights(model, truth):
    for ours, true in zip(model.W + model.E, truth.W + truth.E, strict=True):
        np.testing.assert_allclose(ours, true, rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:In level1 the error is clamped")
@pytest.mark.parametrize(
    ("backend", "case"),
    [
        *(on("fast", case) for case in CASES),
        *(on("numpy", case, slow=case not in ("filtered3", "paper")) for case in CASES),
        *(on("cpp_standalone", case) for case in FOR_STANDALONE),
        *(on("genn", case) for case in FOR_GENN),
        *(on("cuda", case, slow=True) for case in ("filtered3", "paper")),
    ],
)
def test_same_spikes_and_weights_with_learning_on(backend, case, images):
    model, truth = pair(case, backend)
    start = model.W[0]
    inputs, *layers = learn_and_watch(model, images)
    np.testing.assert_array_equal(inputs, expected_inputs(model, images))
    shown = [truth.present(raster) for raster in np.split(inputs, len(images))]
    for ours, *true in zip(layers, *shown, strict=True):
        np.testing.assert_array_equal(ours, np.concatenate(true))
        assert ours.sum() > 10
    assert_same_weights(model, truth)
    assert (layers[0].sum(axis=1) > 1).any(), "no step had several spikes"
    assert truth.times_lengthened > 0 if truth.c.lower_bound else truth.times_bounded > 0
    assert np.abs(model.W[0] - start).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "case"), [on("numpy", "filtered3"), on("numpy", "wide-paper")])
def test_the_hook_gives_the_same_weights(backend, case, images):
    model, truth = pair(case, backend, hook=True)
    inputs, *_ = learn_and_watch(model, images)
    for raster in np.split(inputs, len(images)):
        truth.present(raster)
    assert_same_weights(model, truth)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["filtered3", "instant", "spiking", "each-update", "wide-traced"])
def test_the_pruned_programs_of_learn_and_encode_are_right_too(case):
    samples = np.random.default_rng(1).random((40, 12))
    model, truth = pair(case, "fast")
    inputs, *_ = learn_and_watch(pair(case, "fast")[0], samples)
    model.learn(samples)
    for raster in np.split(inputs, len(samples)):
        truth.present(raster)
    assert_same_weights(model, truth)
    shown = np.split(model.record(samples[:3], "input.s")["input.s"], 3)
    expected = [truth.present(raster, learn=False) for raster in shown]
    for code, *true in zip(model.encode(samples[:3]), *expected, strict=True):
        np.testing.assert_allclose(code, np.mean(true, axis=1), atol=1e-12)
