"""An assignment, a set or a Change takes effect whatever came before it, or is refused by name."""

import numpy as np
import pytest
from brian2 import TimedArray, ms
from helpers import small

import spncn_brian as sp
from spncn_brian.model.supervised import LabelledSpNCN

X = np.random.default_rng(0).random((4, 12))
BOTH = pytest.mark.parametrize("backend", ["fast", "numpy"])


def spike_list(name, times, size=1):
    return sp.Population(name, size, spikes=([0] * len(times), times * ms))


def ordinary(*parts, **settings):
    return sp.Circuit(*parts, **{"dt": 0.5 * ms, "between": "silence", **settings})


def fired(simulator, name):
    neurons, times = simulator.recording.spikes(name)
    return sorted(zip(np.round(times / ms, 1).tolist(), neurons.tolist(), strict=True))


@pytest.mark.parametrize(
    "settings",
    [
        {"errors": "spiking", "target_rate": "5 Hz", "code": "regular"},
        {"prediction": "spiking", "synapse": "Conductance", "hidden": [4, 3], "top_down": 1},
    ],
)
def test_set_replaces_every_assigned_parameter(settings):
    model = small(**settings)
    plan = model._simulation.plan
    wholes = (text for text in plan.addresses if text.count(".") == 2)
    names = [text for text in wholes if plan.addresses[text][0] in plan.scalars]
    names = [name for name in names if not name.endswith("full_prediction")]
    before = {name: model[name] for name in names}
    for name in names:
        model[name] = before[name] * 1.25 if float(before[name]) else before[name]
    fixed = ("inputs", "hidden", "weights", "weight_scale", "feedback")
    model.set(**{key: value for key, value in model.settings.items() if key not in fixed})
    assert len(names) > 20 and [name for name in names if model[name] != before[name]] == []


def test_set_leaves_alone_what_it_does_not_reach():
    own = sp.Neuron("dv/dt = (gain * j - v) / (9*ms) : 1", "v > 1", "v = 0", parameters={"gain": 1})
    model = sp.Circuit(
        sp.Input("x", 2),
        sp.Layer("l", 2, neuron=own),
        sp.Link("l", predicts="x"),
        sp.Population("p", 2),
    )
    model["l.neuron.gain"], model["p.R"] = 3, 0.7
    model.set(gain=0.5)
    assert model["l.neuron.gain"] == 3
    model.set(neuron=sp.LIF())
    assert model["p.R"] == 0.7


def test_set_replaces_the_assigned_rate_of_a_head():
    model = LabelledSpNCN(4, [3], 2)
    model["spiking_head.alpha"] = 0.5
    model.set(rule=sp.STLRA())
    assert model["spiking_head.alpha"] == 0.5
    model.set(spiking_alpha=0.01)
    assert model["spiking_head.alpha"] == 0.01


@pytest.mark.parametrize("between", ["reset", "silence"])
def test_set_replaces_assigned_initial_values(between):
    model = ordinary(
        sp.Population("g", 2, initial={"v": 0.1}),
        sp.Projection("g", name="s", model="w : 1", on_pre="v += w", initial={"w": 0.2}),
        between=between,
    )
    model["g.v"], model["s.w"] = 0.3, 0.9
    model.set("g", initial={"v": 0.1})
    model.set("s", initial={"w": 0.2})
    assert (model["g.v"] == 0.1).all() and (model["s.w"] == 0.2).all()


def test_an_assigned_threshold_is_replaced_by_set_until_it_has_learned():
    model = small()
    model["layer1.v_thr"] = 0.7
    model.set(neuron=sp.LIF())
    assert (model["layer1.v_thr"] == 0.4).all()
    model["layer1.v_thr"] = 0.3
    model.learn(X)
    learned = model["layer1.v_thr"]
    with pytest.warns(sp.SpncnWarning, match="layer1.v_thr keeps"):
        model.set(neuron=sp.LIF(tau_m=12 * ms))
    np.testing.assert_array_equal(model["layer1.v_thr"], learned)


def test_learned_weights_outlast_a_parameter_that_their_start_reads():
    plastic = sp.Projection(
        "a",
        name="s",
        model="w : 1",
        on_pre="w += 1",
        parameters={"w_max": 1},
        initial={"w": "w_max * rand()"},
        learned=["w"],
    )
    model = ordinary(spike_list("a", [1]), plastic, backend="numpy")
    model.learn([sp.Trial(duration=2 * ms)])
    learned = model["s.w"]
    model.set("s", parameters={"w_max": 0.5})
    assert model["s.w"] == learned > 1


def test_an_assigned_current_outlasts_a_reset_that_is_set_later():
    model = ordinary(sp.Population("g", 2))
    model["g.j"] = 2
    model.set(between="reset")
    assert (model["g.j"] == 2).all()


def traced(delay, backend):
    synapse = sp.Projection(
        "a",
        "b",
        name="s",
        model="w : 1\ndA/dt = -A / tau : 1 (event-driven)",
        on_pre="A += 1",
        on_post="w += A",
        parameters={"tau": 20 * ms},
        delay=delay,
    )
    return ordinary(spike_list("a", [5]), spike_list("b", [30]), synapse, backend=backend)


@BOTH
@pytest.mark.parametrize("delay", [0 * ms, "0*ms * i"], ids=["pooled", "by synapse"])
@pytest.mark.parametrize("way", ["change", "assign", "set"])
def test_a_time_constant_acts_for_just_as_long_as_it_holds(way, delay, backend):
    model = traced(delay, backend)
    if way == "change":
        change = sp.Change("s.tau", 5 * ms, start=10 * ms, stop=25 * ms)
        model.learn([sp.Trial(duration=40 * ms, changes=change)])
    else:
        simulator = sp.Simulator(model, learning=True)
        for duration, tau in [(10, 5), (15, 20), (15, 20)]:
            simulator.run(duration * ms)
            if way == "assign":
                model["s.tau"] = tau * ms
            else:
                model.set("s", parameters={"tau": tau * ms})
    assert model["s.w"][0] == pytest.approx(np.exp(-10 / 20 - 15 / 5), rel=1e-9)


def test_a_change_from_a_trials_start_leaves_the_time_before_it_alone():
    model = traced("0*ms * i", "fast")
    model.learn([sp.Trial(duration=15 * ms)])
    model.set("a", spikes=([], []))
    model.learn([sp.Trial(duration=40 * ms, changes=sp.Change("s.tau", 10 * ms))])
    assert model["s.w"][0] == pytest.approx(np.exp(-10 / 20 - 30 / 10), rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*much slower")
def test_a_rules_event_driven_trace_follows_a_change_as_a_clock_driven_one_does():
    weights = []
    # A clock-driven variable decays before a step's spikes, and so is a step ahead.
    for flag, ahead in [("event-driven", 0 * ms), ("clock-driven", 0.25 * ms)]:
        rule = sp.Rule(
            model=f"dx/dt = -x / tau : 1 ({flag})",
            on_post="x += 1",
            on_pre="W += 0.001 * x",
            parameters={"tau": 20 * ms},
            method="exact",
            bound=None,
        )
        model = small(rule=rule)
        start, change = model["W1"], sp.Change("level1.tau", 1 * ms, 5 * ms + ahead, 8 * ms + ahead)
        model.learn([sp.Trial(X[0], changes=change)])
        weights.append(model["W1"] - start)
    assert weights[0].max() > 0.001
    np.testing.assert_allclose(*weights, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("name", ["layer1.homeostasis_step", "level1.bound", "layer1.bottom_up"])
def test_a_change_that_could_not_act_is_refused(name):
    with pytest.raises(sp.InputError, match=name):
        small().learn([sp.Trial(X[0], changes=sp.Change(name, 0.5))])


def test_what_each_step_overwrites_cannot_be_assigned():
    neuron = sp.Neuron("dv/dt = (I + eta) / ms : 1\nI : 1\neta = rand() : 1 (constant over dt)")
    total = sp.Projection("g", model="I_post = 1 : 1 (summed)")
    model = ordinary(sp.Population("g", 2, neuron=neuron), total)
    for name in ("g.I", "g.eta"):
        with pytest.raises(sp.InputError, match=f"{name} follows from other things"):
            model[name] = 1


@BOTH
def test_a_new_list_of_spikes_goes_on_from_the_present(backend):
    model = ordinary(sp.Population("a", 2, spikes=([0, 1], [1, 2] * ms)), backend=backend)
    simulator = sp.Simulator(model, learning=True)
    simulator.run(5 * ms)
    with pytest.warns(sp.SpncnWarning, match="1 spike.* of a lie before the present 5 ms"):
        model.set("a", spikes=([0, 0, 1, 0], [3, 5, 7, 8] * ms))
    simulator.run(6 * ms)
    model.set("a", spikes=([1, 0], [0.5, 3.5] * ms), period=4 * ms)
    simulator.run(3 * ms)
    assert fired(simulator, "a") == [(1, 0), (2, 1), (5, 0), (7, 1), (8, 0), (11.5, 0), (12.5, 1)]


def relayed(backend, delay):
    target = sp.Population("b", 2, neuron=sp.Neuron("v : 1", "v > 0", "v = 0"))
    synapses = sp.Projection("a", "b", name="s", on_pre="v += 1", delay=delay)
    model = ordinary(spike_list("a", [0, 4, 8]), target, synapses, backend=backend)
    simulator = sp.Simulator(model, learning=True)
    simulator.run(6 * ms)
    return model, simulator


@BOTH
@pytest.mark.parametrize(("new", "last"), [(7, 15.5), (2, 10.5)])
def test_a_spike_in_flight_arrives_once_and_on_time_after_a_new_delay(backend, new, last):
    model, simulator = relayed(backend, 3 * ms)
    model["s.delay"] = new * ms
    simulator.run(14 * ms)
    assert [time for time, neuron in fired(simulator, "b") if neuron] == [3.5, 7.5, last]


def test_delays_that_would_lose_a_spike_in_flight_are_refused():
    model, simulator = relayed("fast", "3*ms + j * ms")
    with pytest.raises(sp.InputError, match="s has spikes in flight"):
        model["s.delay"] = 0 * ms
    model["s.delay"] = [5, 6] * ms
    simulator.run(14 * ms)
    expected = [(3.5, 0), (4.5, 1), (7.5, 0), (8.5, 1), (13.5, 0), (14.5, 1)]
    assert fired(simulator, "b") == expected


def test_a_new_dt_keeps_the_times_of_spikes_in_flight_and_of_traces():
    model = traced(2 * ms, "numpy")
    model.learn([sp.Trial(duration=6 * ms)])
    model.set("a", spikes=([], []))
    model.set(dt=0.25 * ms)
    model.learn([sp.Trial(duration=31 * ms)])
    assert model["s.w"][0] == pytest.approx(np.exp(-(36 - 7) / 20), rel=1e-9)


@pytest.mark.parametrize("holder", ["neuron", "population", "projection"])
def test_a_timed_array_can_be_assigned(holder):
    old, new = (TimedArray(values, dt=1 * ms) for values in ([1.0, 2.0], [5.0, 6.0, 7.0]))
    given = {"parameters": {"f": old}}
    if holder == "neuron":
        parts = [
            sp.Population("g", 1, neuron=sp.Neuron("x = f(t) : 1 (constant over dt)", **given))
        ]
    elif holder == "population":
        parts = [
            sp.Population("g", 1, neuron=sp.Neuron("x : 1"), run_regularly="x = f(t)", **given)
        ]
    else:
        parts = [sp.Population("g", 1, neuron=sp.Neuron("x : 1"))]
        parts.append(sp.Projection("g", name="s", run_regularly="x_post = f(t)", **given))
    simulator = sp.Simulator(ordinary(*parts, backend="numpy"))
    simulator.run(2 * ms)
    simulator["s.f" if holder == "projection" else "g.f"] = new
    simulator.run(0.5 * ms)
    assert simulator["g.x"] == 7


def test_a_setting_for_all_parts_is_unused_only_if_none_uses_it():
    lower = [sp.Input("x", 4), sp.Layer("v1", 3), sp.Link("v1", predicts="x")]
    model = sp.Circuit(lower, sp.Layer("v2", 2), sp.Link("v2", predicts="v1"))
    model.set(top_down=1)
    model.set(stimulus=10 * ms)
    assert model["v2_v1.top_down"] == 1
    with pytest.warns(sp.SpncnWarning, match="top_down of v1_x has no effect"):
        sp.Circuit(lower).set(top_down=1)


@BOTH
def test_the_norm_bound_acts_in_a_trial_that_switches_learning_on(backend):
    changed, plain = (small(rule=sp.STLRA(a, bound=0.5), backend=backend) for a in (0, 0.01))
    plain["W1"], plain["E1"] = changed["W1"], changed["E1"]
    changed.learn([sp.Trial(x, changes=sp.Change("level1.alpha", 0.01)) for x in X[:2]])
    plain.learn(X[:2])
    np.testing.assert_allclose(changed["W1"], plain["W1"], atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*much slower")
def test_an_assigned_variable_of_a_rule_starts_each_sample(tmp_path):
    def made(start):
        return small(rule=sp.Rule("W += 0.01 * x; x *= 0.9", model="x : 1", initial={"x": start}))

    assigned, expected = made(1), made(0.5)
    assigned["level1.x"] = 0.5
    assigned.save(tmp_path / "a.npz")
    assigned = sp.load(tmp_path / "a.npz")
    assigned.learn(X), expected.learn(X)
    np.testing.assert_array_equal(assigned["W1"], expected["W1"])


def test_set_changes_the_values_that_it_names_and_no_others():
    model = sp.Circuit(sp.Population("g", 2, parameters={"tau_m": 5 * ms, "R": 1}))
    model.set("g", parameters={"R": 2})
    assert (model["g.tau_m"], model["g.R"]) == (5 * ms, 2)
    model.set("g", neuron=sp.LIF(tau_m=20 * ms))
    assert (model["g.tau_m"], model["g.R"]) == (20 * ms, 2)


def test_an_assignment_that_could_not_mean_what_it_says_is_refused():
    neuron = sp.Neuron("v : 1\nb : 1 (shared)", parameters={"a": 1}, initial={"v": "2 * a"})
    model = sp.Circuit(sp.Population("g", 2, neuron=neuron))
    with pytest.raises(sp.InputError, match=r"g\.b is shared"):
        model["g.b", 0] = 3
    with pytest.raises(sp.InputError, match=r"No running code reads g\.a"):
        model["g.a"] = 3
    model.set("g", parameters={"a": 3})
    assert (model["g.v"] == 6).all()
