"""What can be checked of the GPU back ends, with and without GeNN or a GPU."""

import gc

import numpy as np
import pytest
from helpers import assert_same_state, small

import spncn_brian as sp
from spncn_brian.backends import requirements
from spncn_brian.backends.brian.genn import refuse_what_genn_lacks
from spncn_brian.simulation.running import completed_job

SOURCES = (".cu", ".cpp", ".h")


@pytest.fixture
def nothing_missing(monkeypatch):
    monkeypatch.setattr(requirements, "missing", lambda backend: [])


def project_of(model, samples, compile_it):
    job = completed_job(model._simulation, model._stream(samples).take(4), learning=True)
    return model._simulation.engines.default.build(model._simulation.state, job, compile_it)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"prediction": "instant"}, "'instant'"),
        ({"prediction": "spiking"}, "'spiking'"),
        ({"rule": sp.STLRA(bound_every="update")}, "bound_every"),
        ({"neuron": sp.LIF(spike_width="1 ms")}, "spike_width"),
    ],
)
def test_what_genn_cannot_express_is_refused_by_name(settings, named):
    with pytest.raises(sp.InputError, match=f"GeNN cannot express.*{named}.*'fast'"):
        small(backend="genn", **settings)


def test_the_shipped_rules_fit_genns_schedule():
    for rule in (sp.STLRA(), sp.STLRA(stdp=0.5, dale=True)):
        assert refuse_what_genn_lacks(small([4, 3], rule=rule)._simulation.plan) is None


@pytest.mark.parametrize("backend", ["genn", "cuda"])
def test_a_missing_bridge_is_named_with_its_remedy(backend, monkeypatch):
    monkeypatch.setattr(requirements, "version_of", lambda name: None)
    with pytest.raises(sp.BackendError, match=rf"brian2{backend} is not installed.*\[{backend}\]"):
        small(backend=backend)


def test_the_wrong_brian_and_missing_tools_are_named(monkeypatch, tmp_path):
    monkeypatch.setattr(requirements, "version_of", lambda name: "2.9.0")
    monkeypatch.setattr(requirements, "has_gpu", lambda: False)
    for variable in ("GENN_PATH", "CUDA_PATH"):
        monkeypatch.setenv(variable, str(tmp_path))
    genn, cuda = (" ".join(requirements.missing(name)) for name in ("genn", "cuda"))
    assert "needs Brian2 2.5.x, and this is 2.9.0" in genn
    assert "set GENN_PATH" in genn
    assert "nvcc was not found" in cuda
    assert "No NVIDIA GPU" in cuda


@pytest.mark.genn
@pytest.mark.builds_only
@pytest.mark.parametrize("neuron", [sp.LIF, sp.HodgkinHuxley])
def test_brian2genn_accepts_the_network(neuron, images, nothing_missing):
    model = small([5, 4, 3], backend="genn", neuron=neuron(), top_down=0.5, dt="0.1 ms")
    project = project_of(model, images, compile_it=False)
    source = (project.folder / "magicnetwork_model.cpp").read_text()
    assert source.count("model.addSynapsePopulation") == 6
    assert "SET_LEARN_POST_CODE" in source
    # Nothing but GeNN's own step is in the loop over time steps.
    engine = (project.folder / "engine.cpp").read_text()
    assert "_run_" not in engine.replace("_last_run_", "")


@pytest.mark.genn
@pytest.mark.builds_only
def test_a_rule_that_genn_cannot_express_is_refused(images, nothing_missing):
    model = small(backend="genn", rule=sp.Rule("W += 0.01 * z_pre"))
    with pytest.raises(sp.InputError, match="GeNN cannot express"):
        project_of(model, images, compile_it=False)
    with pytest.raises(sp.InputError, match="recorded spikes"):
        model.learn(sp.Spikes([0], [1] * model.dt))


OWN = {
    "equations": "dv/dt = (v * (v - 0.4) + 0.3 * j) / tau + 0.05 * xi * tau**-0.5 : 1",
    "threshold": "v > 1",
    "reset": "v = 0",
    "parameters": {"tau": "3*ms + 2*ms*rand()"},
}


@pytest.mark.genn
@pytest.mark.parametrize(
    "settings",
    [
        {"neuron": [sp.AdaptiveLIF(), sp.Izhikevich(), OWN], "top_down": 0.2},
        {
            "neuron": sp.HodgkinHuxley(),
            "dt": "0.05 ms",
            "rule": sp.STLRA(stdp=0.3, dale=True),
            "split_errors": True,
        },
    ],
    ids=["neurons", "rules"],
)
def test_genn_does_all_that_numpy_does(settings, images):
    ours, truth = (small([9, 7, 5], backend=name, **settings) for name in ("genn", "numpy"))
    for model in (ours, truth):
        model.learn(images)
    assert_same_state(ours, truth, 1e-9)
    assert truth.history["layer1_hz"].min() > 0
    np.testing.assert_array_equal(ours.encode(images)[0], truth.encode(images)[0])
    if "dt" not in settings:
        np.testing.assert_allclose(ours.reconstruct(images), truth.reconstruct(images), atol=1e-9)
        seen, expected = (model.record(images[:2], "v", units=[1, 3]) for model in (ours, truth))
        np.testing.assert_allclose(seen["layer1.v"], expected["layer1.v"], atol=1e-9)
        np.testing.assert_array_equal(seen.spikes("input")[0], expected.spikes("input")[0])


GENN_SCHEDULE = ["start", "synapses", "groups", "thresholds", "resets", "end"]


def ordinary(backend, between="silence", schedule=GENN_SCHEDULE, **plastic):
    cell = sp.Neuron(
        "dv/dt = (j + gap - v) / (5*ms) : 1 (unless refractory)\ndx/dt = -x / (9*ms) : 1\ngap : 1",
        "v > 1",
        "v = 0; x += 1",
        refractory="1 ms",
        initial={"v": "rand()"},
    )
    rule = {"on_pre": "j_post -= w; w -= 0.01", "on_post": "w += 0.02 * x_pre"} | plastic
    pairs = {"i": [0, 0, 1, 3, 5], "j": [7, 1, 2, 2, 1]}
    return sp.Circuit(
        sp.Input("input", 12, max_rate="400 Hz"),
        sp.Layer("a1", 10, input_scale=8),
        sp.Link("a1", predicts="input"),
        sp.Population("pv", 6, neuron=cell),
        sp.Projection("a1[2:]", "pv", on_pre="v_post += 0.5", connect={"p": 0.8}),
        sp.Projection("pv", name="gaps", model="gap_post = 0.1 * (x_pre - x_post) : 1 (summed)"),
        sp.Projection(
            "pv",
            "a1",
            name="plastic",
            model="w : 1",
            learned=["w"],
            connect=pairs,
            initial={"w": "rand()"},
            **rule,
        ),
        stimulus="20 ms",
        rate_limit="1000 Hz",
        between=between,
        schedule=schedule,
        backend=backend,
    )


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"]}, "schedule="),
        ({"on_post": "w += v_pre"}, "read pv.v, to which a pathway adds"),
        ({"delay": "1 ms"}, "the delay of plastic"),
        ({"run_regularly": "w *= 0.9"}, "run_regularly"),
        ({"on_post": {"late": "w += 1"}}, "named pathways of plastic"),
    ],
)
def test_a_projection_that_genn_cannot_express_is_refused_by_name(settings, named):
    with pytest.raises(sp.InputError, match=f"GeNN cannot express.*{named}"):
        ordinary("genn", **settings)


@pytest.mark.genn
@pytest.mark.parametrize("between", ["reset", "silence"])
def test_genn_runs_populations_and_projections(between, images):
    ours, truth = (ordinary(backend, between) for backend in ("genn", "numpy"))
    for model in (ours, truth):
        model.learn(images[:2])
        model.learn(images[2:])
    assert truth["pv.x"].any() or between == "reset"
    assert (truth["plastic.w"] != ordinary("numpy")["plastic.w"]).all()
    assert_same_state(ours, truth, 1e-9)


@pytest.mark.parametrize(
    "backend",
    [
        pytest.param("cuda", marks=[pytest.mark.cuda, pytest.mark.builds_only]),
        pytest.param("cpp_standalone", marks=pytest.mark.slow),
    ],
)
def test_the_source_of_a_project_does_not_depend_on_the_stream(backend, images, nothing_missing):
    def sources(samples, **settings):
        gc.collect()  # Brian2 would number its objects on from those of the last network.
        project = project_of(small(backend=backend, **settings), samples, compile_it=False)
        paths = [path for path in project.folder.rglob("*") if path.suffix in SOURCES]
        # Brian2 keeps the clocks in a set, so their lines come in any order.
        return {
            str(path.relative_to(project.folder)): sorted(path.read_text().splitlines())
            for path in paths
        }

    short = sources(images[:1])
    assert short == sources(1 - np.tile(images, (1000, 1)))
    assert short != sources(images[:1], phi_e="tanh(x)")


@pytest.mark.cuda
@pytest.mark.builds_only
@pytest.mark.slow
def test_the_cuda_project_compiles_and_links(images, nothing_missing):
    project = project_of(small(backend="cuda", dtype="float32"), images, compile_it=True)
    assert (project.folder / "main").stat().st_size > 100_000
