"""A time step that an integration method cannot follow gets a better method, or is refused."""

import numpy as np
import pytest
from brian2 import ms, second
from helpers import small

import spncn_brian as sp

RELAXING = "dv/dt = (0.9 - v) / tau : 1"
OSCILLATOR = "dx/dt = -2*pi * 8*Hz * y : 1\ndy/dt = 2*pi * 8*Hz * x : 1"


def population(equations, *strings, **settings):
    neuron = sp.Neuron(equations, *strings, **settings)
    return sp.Circuit(sp.Population("g", 2, neuron=neuron), between="silence", backend="numpy")


@pytest.mark.parametrize("tau", [0.02, 0.2, 0.3])
def test_a_quick_neuron_relaxes_as_its_equation_says(tau, tmp_path):
    population(RELAXING, "v > 1", "v = 0", parameters={"tau": tau * ms}).save(tmp_path / "a.npz")
    simulator = sp.Simulator(sp.load(tmp_path / "a.npz"))
    assert not simulator.run(0.5 * ms)["g"].any()
    np.testing.assert_allclose(simulator["g.v"], 0.9 * -np.expm1(-0.5 / tau), rtol=0.005)


def test_a_shipped_neuron_gets_the_better_method_too():
    model = sp.Circuit(sp.Population("g", 1), backend="numpy")
    model.set("g", neuron=sp.LIF(tau_m=0.1 * ms), initial={"j": 1.3})
    assert not sp.Simulator(model).run(2 * ms)["g"].any()


def test_an_oscillator_keeps_its_amplitude():
    simulator = sp.Simulator(population(OSCILLATOR, initial={"x": 1}))
    simulator.run(0.25 * second)
    np.testing.assert_allclose(simulator["g.x"], 1, rtol=1e-6)
    with pytest.warns(sp.SpncnWarning, match="oscillation of x and y of g grow"):
        population(OSCILLATOR, initial={"x": 1}, method="euler")


@pytest.mark.parametrize(("method", "tau"), [("euler", 0.2), ("rk2", 0.12), ("rk4", 0.08)])
def test_a_chosen_method_that_cannot_follow_is_refused(method, tau):
    population(RELAXING, parameters={"tau": 1.3 * tau * ms}, method=method)
    with pytest.raises(sp.InputError, match=f"too long for v of g.*{tau} ms.*shorten dt"):
        population(RELAXING, parameters={"tau": tau * ms}, method=method)


def test_no_later_change_gets_round_the_check():
    model = population(RELAXING, parameters={"tau": 1 * ms}, method="euler")
    for change in (
        lambda: model.set(dt=2 * ms),
        lambda: model.set("g", parameters={"tau": 0.1 * ms}),
        lambda: model.__setitem__("g.tau", 0.1 * ms),
        lambda: model.__setitem__(("g.tau", 1), 0.1 * ms),
        lambda: model.learn([sp.Trial(changes=sp.Change("g.tau", 0.1 * ms, units=[1]))]),
    ):
        with pytest.raises(sp.InputError, match="too long for v of g"):
            change()
    assert np.all(model["g.tau"] == 1 * ms)


def test_the_equations_of_other_parts_are_checked():
    quick = "dx/dt = (1 - x) / (0.1*ms) : 1"
    with pytest.raises(sp.InputError, match="too long for x of g_g"):
        synapses = sp.Projection("g", model=f"{quick} (clock-driven)", method="euler")
        sp.Circuit(sp.Population("g", 2), synapses)
    with pytest.raises(sp.InputError, match="too long for x of W1"):
        small(rule=sp.Rule("W += x", model=f"{quick} (clock-driven)", method="euler"))
    with pytest.raises(sp.InputError, match="too long for j of layer1"):
        small(synapse=sp.Synapse("dj/dt = (drive - j) / (0.1*ms) : 1"))


def test_a_jump_in_an_equation_is_no_short_time_constant():
    population("dv/dt = -(sign(v) + int(v > 0)) / (10*ms) : 1", method="euler")


def test_a_conductance_that_grows_too_strong_gets_a_warning():
    equations = "dv/dt = (g * (0.9 - v) - v) / (10*ms) : 1\ndg/dt = 1/ms : 1"
    model = population(equations, "abs(v) > 1", "v = 0")
    with pytest.warns(sp.SpncnWarning, match="unstable.* v of g"):
        sp.Simulator(model).run(200 * ms)


def test_a_population_of_hodgkin_huxley_neurons_is_tried_as_a_layer_is():
    with pytest.raises(sp.InputError, match="too long for the neuron HodgkinHuxley"):
        sp.Circuit(sp.Population("g", 1, neuron=sp.HodgkinHuxley()), dt=1 * ms)


def test_noise_and_readings_by_sample_do_not_upset_the_checks():
    noisy = """dx/dt = (kick - x) / (5*ms) + xi / sqrt(second) : 1 (clock-driven)
               kick = poisson(2) + rand() : 1 (constant over dt)"""
    cells = sp.Population("g", 3, neuron=sp.Neuron(OSCILLATOR, initial={"x": 1}))
    model = sp.Circuit(cells, sp.Projection("g", model=noisy), backend="numpy")
    recording = model.record([sp.Trial(duration=1 * ms)] * 2, "g.x", every="sample")
    np.testing.assert_allclose(recording["g.x"], np.cos(2 * np.pi * 0.008), rtol=1e-6)
