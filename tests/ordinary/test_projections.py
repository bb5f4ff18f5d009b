"""Populations and projections among layers and links, and through a model's whole life."""

import pickle
import warnings

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV
from helpers import assert_same_state, learning_scalars, on, spncn

import spncn_brian as sp
from spncn_brian.backends.fast.strategy import choose_strategy

CELL = sp.Neuron(
    "dv/dt = (j - v) / (5*ms) : 1 (unless refractory)", "v > 1", "v = 0", refractory=1 * ms
)
STDP = {
    "model": """w : 1
                dbefore/dt = -before / tau : 1 (event-driven)
                dafter/dt = -after / tau : 1 (event-driven)""",
    "on_pre": "j_post -= w; before += 1; w -= 0.01 * after",
    "on_post": "after += 1; w += 0.02 * before",
    "parameters": {"tau": 20 * ms},
    "initial": {"w": "0.5 * rand()"},
    "learned": ["w"],
}
DEPRESSING = {
    "model": "dx/dt = (1 - x) / (30*ms) : 1 (event-driven)",
    "on_pre": "v_post += 0.6 * x * (0.5 + rand()); x *= 0.7",
    "initial": {"x": 1},
    "delay": "2 * ms * rand()",
}


def mixed(**settings):
    """A predictive layer with inhibitory cells."""
    return sp.Circuit(
        sp.Input("image", 12, max_rate="400 Hz"),
        sp.Layer("a1", 10, input_scale=8),
        sp.Link("a1", predicts="image", name="seeing"),
        sp.Population("pv", 6, neuron=CELL, run_regularly="v += 0.02 * poisson(1.5)"),
        sp.Projection("a1[:8]", to="pv", name="excitation", connect={"p": 0.8}, **DEPRESSING),
        sp.Projection("pv", to="a1", name="inhibition", delay=1.5 * ms, **STDP),
        **{"stimulus": "20 ms", "rate_limit": "1000 Hz", "seed": 1} | settings,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "between"),
    [
        *(on(name, how) for name in ("numpy", "cpp_standalone") for how in ("reset", "silence")),
        on("cython", "silence"),
    ],
)
def test_every_back_end_gives_the_same_run(backend, between, images):
    fast, other = mixed(between=between), mixed(between=between, backend=backend)
    start = fast["inhibition.w"]
    for model in (fast, other):
        model.learn(images[:2])
        model.learn(images[2:4])
    assert np.abs(fast["inhibition.w"] - start).max() > 0.01
    assert_same_state(fast, other, 1e-9)


@pytest.mark.parametrize("between", ["reset", "silence"])
def test_with_learning_off_only_what_is_learned_is_frozen(between, images):
    model = mixed(between=between)
    names = ["inhibition.w", "inhibition.before", "excitation.x"]
    recording = model.record(images[:2], names)
    assert not np.ptp(recording["inhibition.w"], axis=0).any()
    assert recording["inhibition.before"].max() >= 1 > 0.7 >= recording["excitation.x"].min()
    stock = mixed(between=between, backend="numpy").record(images[:2], names)
    for name in names:
        np.testing.assert_allclose(recording[name], stock[name], atol=1e-9)
    transmitting = model.encode(images)["a1"].sum()
    model["inhibition.w"] = 0
    assert model.encode(images)["a1"].sum() > transmitting


def test_samples_on_several_cores_are_those_of_one(images):
    model = mixed()
    alone = [model.features(image, start=number) for number, image in enumerate(images)]
    assert (model.features(images) != np.vstack([row.toarray() for row in alone])).sum() == 0


@pytest.mark.parametrize("between", ["reset", "silence"])
def test_a_saved_or_pickled_model_goes_on_to_the_bit(between, images, tmp_path):
    whole, cut = mixed(between=between), mixed(between=between)
    for model in (whole, cut):
        model["inhibition.delay"] = 3 * ms
        model["inhibition.tau"] = 10 * ms
    whole.learn(images)
    cut.learn(images[:3])
    cut.save(tmp_path / "m.npz")
    for resumed in (sp.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(cut)), cut.copy()):
        resumed.learn(images[3:])
        assert_same_state(whole, resumed, 1e-12)
        np.testing.assert_array_equal(whole["inhibition.w"], resumed["inhibition.w"])


def test_short_calls_equal_a_long_one_across_a_save(images, tmp_path):
    whole, cut = mixed(), mixed()
    sp.Simulator(whole, learning=True).run(30 * ms, images[0])
    for _ in range(4):
        sp.Simulator(cut, learning=True).run(7.5 * ms, images[0])
        cut.save(tmp_path / "m.npz")
        cut = sp.load(tmp_path / "m.npz")
    whole.copy()
    assert_same_state(whole, cut)


def test_large_arrays_are_stored_as_arrays_and_indices_are_checked(tmp_path):
    matrix = np.random.default_rng(0).random((60, 60)) * mV
    projection = sp.Projection("cells", name="p", model="w : volt", connect=matrix)
    sp.Circuit(sp.Population("cells", 60), projection).save(tmp_path / "m.npz")
    arrays = dict(np.load(tmp_path / "m.npz"))
    assert len(arrays["meta"]) < 3000
    assert (sp.load(tmp_path / "m.npz")["p.w"] == matrix.ravel()).all()
    arrays["state/p.j"][0] = 60
    np.savez(tmp_path / "m.npz", **arrays)
    with pytest.raises(sp.InputError, match=r"m\.npz"):
        sp.load(tmp_path / "m.npz")


def test_pooled_traces_equal_per_synapse_traces(images):
    pooled, apart = mixed(between="silence"), mixed(between="silence")
    for model in (pooled, apart):
        model.learn(images[:2])
    apart["inhibition.before"] = apart["inhibition.before"]
    assert pooled._simulation.address("inhibition.after").is_pooled
    assert not apart._simulation.address("inhibition.after").is_pooled
    for model in (pooled, apart):
        model.learn(images[2:])
    for name in ("inhibition.w", "inhibition.before", "inhibition.after", "a1.v"):
        np.testing.assert_allclose(pooled[name], apart[name], atol=1e-10)


def test_the_control_keeps_the_wiring_and_does_not_learn(images):
    model = mixed()
    start = model["inhibition.w"]
    model.learn(images)
    control = model.control(images)
    np.testing.assert_array_equal(control["inhibition.w"], start)
    np.testing.assert_array_equal(control["excitation.j"], model["excitation.j"])
    assert control.rates(images)["a1"] == pytest.approx(model.rates(images)["a1"], rel=0.1)


def test_links_keep_their_shortcut_and_values_when_parts_are_added(images):
    parts = mixed()._simulation.graph.parts
    model = sp.Circuit(
        parts[:3], stimulus="20 ms", rate_limit="1000 Hz", dtype="float64", dt="0.5 ms"
    )
    model.learn(images)
    model["a1.R", :3] = 0.2
    larger = model.with_parts(parts[3:])
    for name in ("seeing.W", "a1.R", "a1.v_thr"):
        np.testing.assert_array_equal(larger[name], model[name])
    assert (larger.dt, larger.samples_learned, "pv.v" in model.variables) == (0.5 * ms, 6, False)
    methods = choose_strategy(larger._simulation.plan, learning_scalars(larger), True)
    assert [reading.link.name for reading in methods.learning] == ["seeing"]
    stock = larger.copy()
    stock.set(backend="numpy")
    for each in (larger, stock):
        each.learn(images[:2])
    assert_same_state(larger, stock, 1e-9)


def test_a_projection_that_writes_a_trace_takes_the_link_off_the_shortcut(images):
    models = [
        mixed(backend=backend).with_parts(sp.Projection("pv", "image", on_pre="z_post *= 0.9"))
        for backend in ("fast", "numpy")
    ]
    with pytest.warns(sp.SpncnWarning, match="full product"):
        for model in models:
            model.learn(images[:2])
    assert_same_state(*models, 1e-9)


def test_error_neurons_and_wide_spikes_project_once_for_a_spike(images):
    counter = sp.Neuron("errors : 1\nspikes : 1\nsteps_on : 1\ndtime_on/dt = steps_on / dt : 1")
    for backend in ("fast", "numpy"):
        model = sp.Circuit(
            sp.Input("image", 12, max_rate="400 Hz"),
            sp.Layer("a1", 10, input_scale=8, neuron=sp.LIF(spike_width="1 ms")),
            sp.Link("a1", predicts="image", name="seeing", errors="spiking"),
            sp.Population("tally", 1, neuron=counter),
            sp.Projection("seeing_plus", "tally", on_pre="errors += 1"),
            sp.Projection(
                "a1", "tally", model="steps_on_post = s_pre : 1 (summed)", on_pre="spikes += s_pre"
            ),
            backend=backend,
            rate_limit="1000 Hz",
        )
        simulator = sp.Simulator(model)
        counts = simulator.run(20 * ms, images[0])
        assert simulator["tally.errors"] == counts["seeing_plus"].sum() > 0
        assert simulator["tally.spikes"] == counts["a1"].sum() > 0
        assert 3.5 < simulator["tally.time_on"] / simulator["tally.spikes"] <= 4


def test_the_built_network_is_the_same_run(images):
    model = mixed()
    network = model.build(images[:2])
    network.add(spikes := b2.SpikeMonitor(network["pv"]))
    network.run(40 * ms, namespace={})
    neurons, times = model.record(images[:2], learning=True).spikes("pv")
    np.testing.assert_array_equal(spikes.i, neurons)
    np.testing.assert_allclose(spikes.t / ms, times / ms)
    np.testing.assert_allclose(network["inhibition"].w[:], model["inhibition.w"], atol=1e-9)


def test_a_weight_that_is_not_learned_is_reset_with_a_warning(images):
    def learned_with(learned):
        plastic = sp.Projection(
            "a1", "pv", name="p", model="w : 1", on_pre="w += 1", learned=learned
        )
        model = mixed(backend="numpy").with_parts(plastic)
        model.learn(images[0])
        return model["p.w"].any()

    with pytest.warns(sp.SpncnWarning, match=r"returns w of p .* learned=\['w'\]"):
        assert not learned_with(None)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sp.SpncnWarning)
        assert learned_with(["w"]) and not learned_with([])


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_random_sources_have_their_statistics(backend):
    draws = """few = poisson(0.7) : 1 (constant over dt)
               many = poisson(2000) : 1 (constant over dt)
               some = binomial(10, 0.3) : 1 (constant over dt)
               common = rand() : 1 (shared, constant over dt)"""
    rates = b2.TimedArray([10, 200] * Hz, dt=25 * ms)
    model = sp.Circuit(
        sp.Population("dice", 400, neuron=sp.Neuron(draws)),
        sp.Population(
            "noise",
            400,
            neuron=sp.Neuron("", "rand() < rates(t) * dt", parameters={"rates": rates}),
        ),
        backend=backend,
    )
    simulator = sp.Simulator(model, record=["few", "many", "some", "common"])
    counts = [simulator.run(25 * ms)["noise"].sum() for _ in range(2)]
    assert counts == [pytest.approx(100, abs=40), pytest.approx(2000, abs=180)]
    for name, mean, variance in (("few", 0.7, 0.7), ("many", 2000, 2000), ("some", 3, 2.1)):
        values = simulator.recording[name]
        assert values.mean() == pytest.approx(mean, abs=4 * (variance / values.size) ** 0.5)
        assert values.var() == pytest.approx(variance, rel=0.03)
    common = simulator.recording["common"]
    assert not np.ptp(common, axis=1).any() and 0.2 < common[:, 0].std() < 0.4


def test_a_list_of_spikes_begins_again_with_each_period_and_each_trial():
    clicks = sp.Population("clicks", 3, spikes=([2, 0, 2], [0, 1, 3] * ms), period=4 * ms)
    simulator = sp.Simulator(sp.Circuit(clicks, between="silence"))
    simulator.run(6 * ms)
    simulator.end_trial()
    simulator.run(2 * ms)
    neurons, times = simulator.recording.spikes("clicks")
    assert neurons.tolist() == [2, 0, 2, 2, 0, 2, 0]
    np.testing.assert_allclose(times / ms, [0, 1, 3, 4, 5, 6, 7])


@pytest.mark.usefixtures("no_figures")
def test_a_projection_is_written_in_a_config(tmp_path, capsys):
    (tmp_path / "c.toml").write_text("""
        experiment = "classification"
        [data]
        source = "digits"
        [circuit]
        stimulus = "20 ms"
        rate_limit = "1000 Hz"
        inputs = [{name = "image", max_rate = "400 Hz"}]
        layers = [{name = "a1", size = 20, input_scale = 6}]
        links = [{upper = "a1", predicts = "image"}]
        populations = [{name = "pv", size = 5}]
        [[circuit.projections]]
        source = "a1[:10]"
        to = "pv"
        name = "excitation"
        on_pre = "v_post += jump"
        connect = {p = 0.5}
        delay = "1 ms"
        parameters = {jump = 0.3}
    """)
    arguments = ["run", str(tmp_path / "c.toml"), "--train", "20", "--test", "10"]
    arguments += ["--set", "excitation.delay.pre=2 ms"]
    code, _, errors = spncn(capsys, *arguments, "--out", tmp_path / "run")
    assert code == 0, errors
    assert sp.load(tmp_path / "run/model.npz")["excitation.delay"] == 2 * ms
    assert spncn(capsys, "run", tmp_path / "run/config.toml", "--out", tmp_path / "again")[0] == 0
    assert_same_state(*(sp.load(tmp_path / name / "model.npz") for name in ("run", "again")))


VOLTS = sp.Neuron("dv/dt = -v / (5*ms) : volt\nI : amp\nc : 1 (constant)", "v > 1*mV")


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ({"on_pre": "v_post += 1"}, "units do not match", {"on_pre": "v_post += 1*mV"}),
        ({"on_pre": "vv_post += 1*mV"}, "did you mean 'v_post'", {"on_pre": "v_post += 1*mV"}),
        (
            {"on_pre": "v += w"},
            "'w', which is not defined; add it to parameters",
            {"on_pre": "v += w", "parameters": {"w": "1 mV"}},
        ),
        ({"on_pre": "c_post = 1"}, "may change only", {}),
        ({"on_pre": "v += exec(1)"}, "'exec', which is not defined", {}),
        ({"on_pre": "v += 1*mV; __import__('os')"}, "not defined|assignments", {}),
        ({"on_pre": 'v += 1*mV + ""'}, "not Brian2's syntax", {}),
        ({"to": "cells[2:9]"}, r"within \[0:4\]", {"to": "cells[2:4]"}),
        ({"to": "cell"}, "did you mean 'cells'", {"to": "cells"}),
        (
            {"source": "graded", "on_pre": "v += 1*mV"},
            r"never spikes.*\(summed\)",
            {"source": "graded", "model": "I_post = y_pre * amp : amp (summed)"},
        ),
        (
            {"model": "v_post = v_pre : volt (summed)"},
            "no equation",
            {"model": "I_post = v_pre / ohm : amp (summed)"},
        ),
        ({"model": "I_post = v_pre : amp (summed)"}, "units do not match", {}),
        (
            {"model": "w : volt", "initial": {"w": 1}},
            "give it in volt",
            {"model": "w : volt", "initial": {"w": "1 V"}},
        ),
        (
            {"model": "w : 1", "initial": {"w": [1, 2]}},
            "2 values for the 16 synapses",
            {"model": "w : 1", "initial": {"w": np.arange(16)}},
        ),
        (
            {"model": "w : 1", "learned": ["W"]},
            "choose from w",
            {"model": "w : 1", "learned": ["w"]},
        ),
        (
            {"model": "dx/dt = -x**2 / ms : 1 (event-driven)", "on_pre": "x += 1"},
            r"\(clock-driven\)",
            {"model": "dx/dt = -x**2 / ms : 1 (clock-driven)", "on_pre": "x += 1"},
        ),
        (
            {"on_pre": "v += 1*mV", "delay": 1},
            "a time from 0 on",
            {"on_pre": "v += 1*mV", "delay": "1 ms"},
        ),
        (
            {"on_pre": "v += 1*mV", "delay": "(rand() - 1) * ms"},
            "negative",
            {"on_pre": "v += 1*mV", "delay": "rand() * ms"},
        ),
        ({"delay": "1 ms"}, "give it on_pre", {"on_pre": "v += 1*mV", "delay": "1 ms"}),
        (
            {"on_pre": "v += 1*mV", "when": {"pre": "ends"}},
            "did you mean 'end'",
            {"on_pre": "v += 1*mV", "when": {"pre": "end"}},
        ),
        (
            {"model": "w : 1", "run_regularly": {"code": "w = 1", "dt": "0.3 ms"}},
            "whole number of steps",
            {"model": "w : 1", "run_regularly": {"code": "w = 1", "dt": "0.5 ms"}},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_projection_is_refused_with_a_remedy_that_works(wrong, message, right):
    def circuit(settings):
        groups = (
            sp.Population("cells", 4, neuron=VOLTS),
            sp.Population("graded", 4, neuron=sp.Neuron("y : 1")),
        )
        return sp.Circuit(
            groups,
            sp.Projection(**{"source": "cells", "to": "cells", "name": "p"} | settings),
            backend="numpy",
        )

    with pytest.raises(sp.InputError, match=message):
        circuit(wrong)
    assert "p.j" in circuit(right).variables


def test_two_sums_into_one_variable_are_refused_unless_their_neurons_differ():
    def summing(*targets):
        sums = [
            sp.Projection("cells", to, name=f"p{n}", model="I_post = 1*amp : amp (summed)")
            for n, to in enumerate(targets)
        ]
        return sp.Circuit(sp.Population("cells", 4, neuron=VOLTS), sums, backend="numpy")

    with pytest.raises(sp.InputError, match="p0 and p1 both sum into I"):
        summing("cells[:3]", "cells[2:]")
    simulator = sp.Simulator(summing("cells[:1]", "cells[2:]"))
    simulator.run(1 * ms)
    assert (simulator["cells.I"] / b2.amp).tolist() == [4, 0, 4, 4]


def test_a_model_shows_its_populations_and_projections():
    model = mixed()
    assert "pv to a1: 60 synapses, delay 1.5 ms, learns w" in repr(model)
    assert r"\text{inhibition, at a spike of pv}" in model._repr_latex_()


def test_a_circuit_without_layers_runs_and_says_what_it_cannot_do(images):
    cells, inputs = sp.Population("cells", 3), sp.Input("image", 12, max_rate="400 Hz")
    drive = sp.Projection("image", "cells", on_pre="v += 0.1")
    model = sp.Circuit(inputs, cells, drive, stimulus="10 ms", backend="numpy", dtype="float32")
    model.learn(images[:2])
    assert model.encode(images[0]) == {} and len(model.record(images[0]).spikes()[0]) > 0
    for call in (model.calibrate, model.features):
        with pytest.raises(sp.InputError, match="works on layers"):
            call(images)
    with pytest.raises(sp.InputError, match="run it with a Simulator"):
        sp.Circuit(cells).learn({})
