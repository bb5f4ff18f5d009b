import itertools
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian import presets
from spncn_brian.language.values import parse_quantity, plain
from spncn_brian.recipes.spncn import chain
from spncn_brian.studies.config import changed, completed, read_config, to_toml

OWN = '''
based_on = "digits"
[data]
source = "my data.csv"
[model]
hidden = [5, 4]
[[model.neuron]]
equations = """
dv/dt = (j - v) / tau : 1  # für später
"""
threshold = "v > 1"
parameters = { tau = "10 ms" }
[[model.neuron]]
kind = "Izhikevich"
'''


@pytest.mark.parametrize("name", presets.names())
def test_a_complete_preset_reads_back_the_same(name):
    config = completed(read_config(name))
    assert completed(tomllib.loads(to_toml(config))) == config


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "seed": st.integers(0, 2**40),
            "hidden": st.lists(st.integers(1, 10**4), min_size=1, max_size=3),
            "alpha": st.floats(0, 1),
            "tau_m": st.floats(1e-3, 1e3).map(lambda x: f"{x!r} ms"),
            "max_rate": st.floats(1e-3, 1).map(lambda x: f"{x!r}*kHz"),
            "bound": st.sampled_from([False, 20.0]),
            "homeostasis": st.booleans(),
            "label": st.text(min_size=1),
        },
    )
)
def test_any_config_survives_its_file(changes):
    config = completed(changed(read_config("mnist"), changes))
    assert completed(tomllib.loads(to_toml(config))) == config
    assert config["model"]["rule"]["alpha"] == changes.get(
        "alpha", config["model"]["rule"]["alpha"]
    )


@given(
    st.floats(-1e9, 1e9),
    st.sampled_from(["ms", "mV/ms", "mS/cm**2", "nA*ms", "/second", "Mohm", "V"]),
)
def test_a_quantity_survives_being_written(value, unit):
    quantity = parse_quantity(f"{value!r} {unit}")
    assert parse_quantity(plain(quantity)) == quantity


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_with_a_neuron_for_each_layer(encoding, tmp_path):
    (tmp_path / "c.toml").write_bytes(OWN.replace("\n", "\r\n").encode(encoding))
    config = completed(read_config(tmp_path / "c.toml"))
    assert config["data"]["source"] == str(tmp_path / "my data.csv")
    assert config["model"]["neuron"][0]["parameters"] == {"tau": "10 ms"}
    assert config["model"]["neuron"][1]["kind"] == "Izhikevich"
    assert config["model"]["max_rate"] == "250 Hz"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 99", "format 99.*upgrade"),
        ("[model]\ndt = 0.1 ms", "line 2.*quotes"),
        ('[data]\nsource = "C:\\Users\\me.csv"', "single quotes"),
        ("[modle]", "did you mean 'model'"),
        ("[model.neuron]\ntau = 1", "did you mean 'tau_m'"),
        ("[model]\ndt = \"print('x')\"", "finite number"),
        ('control = "yes"', "true or false"),
    ],
)
def test_a_faulty_file_is_refused(text, message, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(sp.InputError, match=message):
        completed(read_config(tmp_path / "c.toml"))


def test_a_short_key_reaches_every_layer_and_a_new_neuron_has_its_own_defaults():
    config = completed(changed({}, {"hidden": [3, 2], "tau_m": "5 ms"}))
    assert [(n["tau_m"], n["R"]) for n in config["model"]["neuron"]] == [
        ("5 ms", 0.3),
        ("5 ms", 0.4),
    ]
    config = completed(changed(read_config("digits"), {"neuron": "Izhikevich", "d": "2 mV/ms"}))
    assert config["model"]["neuron"]["d"] == "2 mV/ms"


@pytest.mark.parametrize("hidden", [[5], [5, 5], [5] * 4])
def test_a_presets_values_by_layer_fit_any_depth_but_a_users_must_match(hidden):
    config = changed(read_config("mnist-paper"), {"hidden": hidden, "tau_m": "5 ms"})
    design = chain(completed(config)["model"] | {"inputs": 1})
    kinds = [link.prediction for link in design.links.values()]
    assert kinds == ["spiking", "instant", "instant", "instant"][: len(hidden)]
    assert {str(layer.neuron.parameters["tau_m"]) for layer in design.layers.values()} == {"5. ms"}
    with pytest.raises(sp.InputError, match="gain has 3 entries"):
        completed(changed(config, {"gain": [0.1, 0.2, 0.3]}))


def model_of(tmp_path, text="", changes=None, based_on="digits"):
    (tmp_path / "c.toml").write_text(f'based_on = "{based_on}"\n{text}')
    return completed(changed(read_config(tmp_path / "c.toml"), changes or {}))["model"]


def test_a_change_leaves_the_other_settings_alone(tmp_path):
    usual = model_of(tmp_path)
    for text, changes, part, expected in (
        ('[model.rule]\nkind = "STLRA"\nbeta = 0.9', {}, "rule", {"beta": 0.9}),
        ("", {"rule": {"beta": 0.9}}, "rule", {"beta": 0.9}),
        ("", {"neuron": "LIF"}, "neuron", {}),
        ("[model.homeostasis]\nstep = 0.001", {}, "homeostasis", {"step": 0.001}),
        ("", {"step": 0.001}, "homeostasis", {"step": 0.001}),
    ):
        assert model_of(tmp_path, text, changes) == usual | {part: usual[part] | expected}
    assert model_of(tmp_path, changes={"rule": sp.STLRA(beta=0.9)})["rule"]["alpha"] == 0.001
    assert model_of(tmp_path, "[model.homeostasis]\nparameter = false")["homeostasis"] == {
        "parameter": False,
        "minimum": False,
        "step": 0.0005,
    }
    deeper = model_of(tmp_path, '[model.neuron]\ntau_m = "5 ms"', {"hidden": [3, 3]}, "xo")
    assert [(one["tau_m"], one["R"]) for one in deeper["neuron"]] == [("5 ms", 0.3), ("5 ms", 0.4)]


def test_the_order_of_changes_does_not_matter(tmp_path):
    changes = [("R", 0.2), ("neuron", "AdaptiveLIF"), ("hidden", [4, 4]), ("w_jump", 0.5)]
    first, *others = (
        model_of(tmp_path, changes=dict(order)) for order in itertools.permutations(changes)
    )
    assert (first["neuron"]["kind"], first["neuron"]["R"]) == ("AdaptiveLIF", 0.2)
    assert all(other == first for other in others)


@given(st.permutations([("step", 0.01), ("minimum", 0.1), ("parameter", "R")]))
def test_a_new_homeostasis_parameter_keeps_the_values_that_are_set_with_it(changes):
    config = completed(changed(read_config("digits"), dict(changes)))
    assert config["model"]["homeostasis"] == {"parameter": "R", "step": 0.01, "minimum": 0.1}


CIRCUIT = """
[data]
train = 200
test = 50
[circuit]
stimulus = "20 ms"
rate_limit = "1000 Hz"
inputs = [{ name = "image", max_rate = "400 Hz" }, { name = "digit" }]
layers = [{ name = "v1", size = 40, input_scale = 2.0, synapse = "conductance" }]
[[circuit.links]]
upper = "v1"
predicts = "image"
[[circuit.links]]
upper = "v1"
predicts = "digit"
prediction = { equations = "dmu/dt = -mu / tau_trace : 1", error = "2 * (z - mu)" }
"""


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_config_defines_a_circuit_that_runs_and_resumes(tmp_path):
    (tmp_path / "c.toml").write_text(CIRCUIT)
    changes = {"v1_image.rule.alpha": 0.002, "tau_e": "3 ms", "control": True}
    result = sp.experiments.run(tmp_path / "c.toml", changes, out=tmp_path / "run")
    model = sp.experiments.run(tmp_path / "run", out=tmp_path / "run", resume=True).model
    assert [model["v1_image.alpha"], model["v1_digit.alpha"], float(model["tau_e"])] == [
        0.002,
        0.001,
        0.003,
    ]
    assert (model["v1_digit.W"].shape, model.samples_learned) == ((10, 40), 200)
    assert result.metrics["test_error"] < 0.75  # Guessing gives 0.9.
    assert result.metrics["frozen_rate_hz"] == pytest.approx(result.metrics["rate_hz"], rel=0.15)
    with pytest.raises(sp.InputError, match=r"could be circuit\.v1_digit\.gain or"):
        changed(read_config(tmp_path / "c.toml"), {"gain": 1})
