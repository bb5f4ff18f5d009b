"""Users' own functions, what falls back to Brian2's target, and what is refused."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import Network, NeuronGroup, Synapses, check_units, implementation, ms, um
from on_device import assert_as_in_brian2, on_device

import spncn_brian as sp
from spncn_brian.errors import SpncnWarning


@check_units(x=1, result=1)
def only_python(x):
    return np.cbrt(x)


def test_a_function_in_cpp_with_its_table_its_header_and_its_noise(tmp_path):
    header = tmp_path / "factor.h"

    @implementation(
        "cpp",
        "double scaled(double x) { return FACTOR * _namespacetable[int(x)] + 1e-6 * rand(0); }",
        namespace={"table": np.array([1.0, 10, 100])},
        dependencies={"rand": b2.DEFAULT_FUNCTIONS["rand"]},
        headers=['"factor.h"'],
        include_dirs=[str(tmp_path)],
    )
    @check_units(x=1, result=1)
    def scaled(x):
        raise NotImplementedError

    with on_device(fallback=False):
        for factor in (2, 3):
            header.write_text(f"#define FACTOR {factor}\n")
            group = NeuronGroup(3, "y : 1")
            group.run_regularly("y = scaled(i)")
            Network(group).run(0.1 * ms, namespace={"scaled": scaled})
            rest = group.y[:] - factor * np.array([1, 10, 100])
            assert (rest > 0).all() and (rest < 1e-6).all() and len(set(rest.round(10))) == 3


def test_functions_in_cpp_may_have_any_name_and_call_each_other():
    @implementation("cpp", "double noise(double x) { return exp(x); }")
    @check_units(x=1, result=1)
    def noise(x):
        return np.exp(x)

    @implementation(
        "cpp", "double kernel(double x) { return 2 * noise(x); }", dependencies={"noise": noise}
    )
    @check_units(x=1, result=1)
    def kernel(x):
        return 2 * np.exp(x)

    def script():
        group = NeuronGroup(3, "y : 1")
        group.run_regularly("y = kernel(i) + noise(y)")
        network = Network(group)
        network.run(0.1 * ms, namespace={"kernel": kernel, "noise": noise})
        return network

    assert_as_in_brian2(script)


def test_a_function_may_make_its_table_anew_for_each_run():
    tables = iter([np.array([1.0]), np.array([10.0])])
    first = b2.Function(None, arg_units=[], return_unit=1, stateless=False)
    first.implementations.add_dynamic_implementation(
        "cpp",
        lambda owner: "double first() { return _namespacetable[0]; }",
        namespace=lambda owner: {"table": next(tables)},
    )
    with on_device(fallback=False):
        group = NeuronGroup(1, "y : 1")
        group.run_regularly("y += first()")
        network = Network(group)
        for _ in range(2):
            network.run(0.1 * ms, namespace={"first": first})
        assert group.y[0] == 11


def with_python_function():
    group = NeuronGroup(
        4,
        "dv/dt = (2 + i - v) / ms : 1",
        threshold="v > 1.5",
        reset="v = 0",
        method="euler",
        name="cells",
    )
    synapses = Synapses(
        group, group, "w : 1", on_pre="w = f(w + 0.1 * i); v += 0.1", delay=1 * ms, name="odd"
    )
    synapses.connect("i != j")
    network = Network(group, synapses)
    # The spikes in flight go from one kind of queue to the other, and back.
    for function in (
        b2.DEFAULT_FUNCTIONS["sin"],
        only_python,
        only_python,
        b2.DEFAULT_FUNCTIONS["cos"],
    ):
        network.run(2 * ms, namespace={"f": function})
    return network


def test_a_python_function_runs_on_brians_target_with_one_note():
    with pytest.warns(SpncnWarning, match="odd_pre calls f, which has no C") as notes:
        assert_as_in_brian2(with_python_function, fallback=True)
    assert [note.category for note in notes].count(SpncnWarning) == 1


def test_without_a_fallback_it_is_refused_by_name():
    with on_device(fallback=False), pytest.raises(NotImplementedError, match="odd_pre calls f"):
        with_python_function()


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("x += 1; seen = x_post", "changes x and then reads it as x_post"),
        ("x_post += 1  # first\nseen = 2 * x", "changes x_post and then reads it as x"),
        ("x += 1; seen = twice_post", "changes x and then reads it as"),
    ],
)
def test_a_variable_under_two_names_is_left_to_brians_target(code, names):
    def script():
        sources = NeuronGroup(3, "", threshold="True", reset="")
        target = NeuronGroup(1, "x : 1\ntwice = 2 * x : 1")
        synapses = b2.Synapses(sources, target, "seen : 1", on_pre=code)
        synapses.connect()
        network = Network(sources, target, synapses)
        network.run(0.2 * ms, namespace={})
        return network

    with pytest.warns(SpncnWarning, match=names):
        assert_as_in_brian2(script, fallback=True)


def test_what_brian2_itself_refuses_does_not_fall_back():
    with on_device(), pytest.raises(b2.BrianObjectException) as error:
        group = NeuronGroup(1, "dv/dt = (rand() - rand()) / ms : 1")
        Network(group).run(1 * ms, namespace={})
    assert "more than one call of rand" in str(error.value.__cause__)


def test_a_spatial_neuron():
    def script():
        cable = b2.Cylinder(length=300 * um, diameter=1 * um, n=10)
        model = "Im = (-v) * 1 * siemens / meter**2 : amp / meter**2\nI : amp (point current)"
        neuron = b2.SpatialNeuron(
            cable, model, threshold="v > 3*mV", refractory=1 * ms, name="cable"
        )
        neuron.I[0] = 0.02 * b2.nA
        network = Network(neuron, b2.SpikeMonitor(neuron), b2.StateMonitor(neuron, "v", [0, 9]))
        network.run(4 * ms, namespace={})
        return network

    with pytest.warns(SpncnWarning, match="cable_spatialstateupdater is part of a SpatialNeuron"):
        assert_as_in_brian2(script, fallback=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fallbak": False}, "did you mean 'fallback'"),
        ({"threads": 0}, "threads"),
        ({"fallback": "no"}, "fallback"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with on_device(), pytest.raises(sp.InputError, match=message):
        b2.get_device().activate(**options)


def test_without_a_compiler_the_message_says_how_to_get_one(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with on_device(), pytest.raises(sp.BackendError, match=r"install g\+\+.*\[compiler\]"):
        group = NeuronGroup(1, "v : 1")
        Network(group).run(1 * ms, namespace={})


def test_a_negative_delay_and_an_index_out_of_range_are_refused():
    with on_device():
        group = NeuronGroup(
            2, "v : 1\nx : 1 (linked)\nwhich : integer", threshold="x > 1", name="g"
        )
        group.x = b2.linked_var(group, "v", index="which")
        synapses = Synapses(group, group, on_pre="v += 1", name="s")
        synapses.connect()
        network, synapses.delay = Network(group, synapses), -1 * ms
        with pytest.raises(sp.InputError, match="A delay of s_pre is negative"):
            network.run(1 * ms, namespace={})
        synapses.delay, group.which = 0 * ms, 2
        with pytest.raises(IndexError, match="g_spike_thresholder has an index beyond 1 in which"):
            network.run(1 * ms, namespace={})
