"""A model's diagram, and its table for a methods section."""

import numpy as np
from brian2 import ms
from matplotlib.patches import FancyArrowPatch

import spncn_brian as sp


def circuit():
    return sp.Circuit(
        sp.Input("image", (4, 4)),
        sp.Layer("v1", 6, neuron=sp.LIF(tau_m=7 * ms)),
        sp.Link("v1", predicts="image", name="sight", errors=sp.SpikingErrors()),
        sp.Link("v1", predicts="v1", delay=[2 * ms, 5 * ms]),
        sp.Population("pv", 3),
        sp.Projection(
            "v1[:3]", to="pv", name="drive", model="w : 1", on_pre="v += abs(w)", learned=["w"]
        ),
        sp.Projection("sight_plus", to="pv", on_pre="v += 0.1"),
        backend="numpy",
    )


def test_the_diagram_has_a_box_for_each_group_and_an_arrow_for_each_path():
    ax = sp.analysis.diagram(circuit())
    texts = {text.get_text(): text.get_position() for text in ax.texts}
    assert {"image\n4 x 4", "v1\n6", "pv\n3", "2, 5 ms", "learns"} <= texts.keys()
    assert texts["image\n4 x 4"][1] < texts["v1\n6"][1]
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == 5


def test_the_table_has_the_equations_and_the_values_as_they_are_now():
    model = circuit()
    model["v1.R"] = np.linspace(0.1, 0.6, 6)
    table = model.describe()
    values = table.set_index(["part", "formula"])["value"].to_dict()
    assert values["v1", r"$\tau_{\mathrm{m}}$"] == "7 ms"
    assert values["v1", "$R$"] == "0.1 to 0.6"
    assert any(part == "pv" and formula.startswith(r"$\frac{dv}{dt}") for part, formula in values)
    assert "at a spike of v1" in table[table["part"] == "drive"]["what"].tolist()
    assert {line.count("|") for line in model._repr_markdown_().splitlines()} == {5}
