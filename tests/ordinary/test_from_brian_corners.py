"""The corners of Brian2's objects: from_brian gives Brian2's values, or refuses by name."""

import gc
import io
import logging

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV
from hypothesis import given, settings
from hypothesis import strategies as st

import spncn_brian as sp

TAKEN, REFUSED = [], []


def taken(script):
    TAKEN.append(pytest.param(script, id=script.__name__))
    return script


def refused(words):
    return lambda script: REFUSED.append(pytest.param(script, words, id=script.__name__))


def cells(more="", size=4, **options):
    usual = {"threshold": "v > 1", "reset": "v = 0", "method": "euler", "name": "cells"}
    equations = f"dv/dt = (2 + 0.37*i - v) / (2*ms) : 1\ntotal : 1\n{more}"
    return b2.NeuronGroup(size, equations, **usual | options)


def joined(source, target=None, model="", **options):
    synapses = b2.Synapses(source, target, model, name="path", **options)
    synapses.connect()
    return synapses


def after(duration, *objects):
    network = b2.Network(*objects)
    network.run(duration, namespace={})
    return network


def as_network(built):
    return built if isinstance(built, b2.Network) else b2.Network(built)


def assert_same_values(circuit, network):
    for owner in network.sorted_objects:
        if isinstance(owner, b2.NeuronGroup | b2.Synapses):
            equations = {**owner.equations, **(getattr(owner, "event_driven", None) or {})}
            for name in (n for n in equations if equations[n].type != "subexpression"):
                ours = np.asarray(circuit[f"{owner.name}.{name}"], float)
                theirs = np.asarray(getattr(owner, name)[:], float)
                np.testing.assert_allclose(
                    *np.broadcast_arrays(ours, theirs), 1e-9, 1e-12, True, name
                )


def assert_goes_on_alike(network, circuit):
    assert_same_values(circuit, network)
    sp.Simulator(circuit, learning=True).run(8 * ms)
    network.run(8 * ms, namespace={})
    assert_same_values(circuit, network)


# Clocks and times


@taken
def a_run_that_ends_between_two_steps():
    group = cells("now : second", refractory=0.5 * ms)
    group.run_regularly("now = t; total += 1", dt=0.3 * ms)
    trace = "dx/dt = -x / ms : 1 (event-driven)"
    return after(3.04 * ms, group, joined(group, model=trace, on_pre="x += 1", delay=1 * ms))


@taken
def a_list_of_spikes_after_such_a_run():
    clicks, group = b2.SpikeGeneratorGroup(1, [0, 0, 0], [2.9, 3.05, 3.1] * ms), cells()
    return after(3.04 * ms, clicks, group, joined(clicks, group, on_pre="total += t / ms"))


@taken
def synapses_on_another_clock_that_read_no_time():
    group = cells(dt=0.05 * ms)
    return group, joined(group, on_pre="total += v_pre")


@taken
def traces_after_a_change_of_dt():
    group = cells(dt=0.1 * ms)
    trace = "dx/dt = -x / ms : 1 (event-driven)"
    network = after(3 * ms, group, joined(group, None, trace, on_pre="x += 1", clock=group.clock))
    group.clock.dt = 0.25 * ms
    return network


@taken
def the_time_since_a_spike_that_never_was():
    return cells("gap = t - lastspike : second", refractory=1 * ms, threshold="v > 1 and i > 1")


@taken
def steps_beyond_32_bits():
    group = cells()
    group.run_regularly("total = t_in_timesteps * 1000000000")
    return group


@refused("path: it has a clock of its own")
def traces_on_another_clock():
    group = cells(dt=0.02 * ms)
    return group, joined(group, model="dx/dt = -x / ms : 1 (event-driven)", on_pre="x += 1")


@refused("path: it has a clock of its own")
def the_dt_of_synapses_behind_a_subexpression():
    group = cells()
    return group, joined(group, model="x = dt / ms : 1", on_pre="total += x", dt=1 * ms)


@refused("cells: .* must run at even intervals")
def regular_code_between_the_steps():
    group = cells()
    group.run_regularly("total += 1", dt=0.25 * ms)
    return group


@refused("cells: .* must run at even intervals")
def code_at_listed_times():
    group = cells()
    if not hasattr(group, "run_at"):
        pytest.skip("Brian2 has run_at from 2.10 on.")
    group.run_at("total += 1", [1, 2] * ms)
    return group


@refused("cells: .* would run it again")
def slow_code_whose_clock_is_within_rounding_of_its_last_tick():
    group = cells()
    group.run_regularly("total += 1", dt=10 * b2.second)
    network = b2.Network(group)
    network.t_ = 10.0005
    return network


@refused("cells: a lastspike")
def a_last_spike_between_two_steps():
    group = cells(refractory=1 * ms)
    group.lastspike = -0.25 * ms
    return group


@refused("cells: it was made refractory")
def refractory_without_a_threshold():
    group = cells(refractory=1 * ms, threshold=None, reset=None)
    group.lastspike = 0 * ms
    return group


@refused("clicks: it has missed")
def a_list_of_spikes_that_was_switched_off():
    clicks = b2.SpikeGeneratorGroup(1, [0], [1.5] * ms, name="clicks")
    network = after(1 * ms, clicks)
    clicks.active = False
    network.run(1 * ms, namespace={})
    clicks.active = True
    return network


@refused("clicks: its spikes are not in the order")
def a_list_of_spikes_that_is_not_sorted():
    return b2.SpikeGeneratorGroup(2, [0, 1], [2, 1] * ms, sorted=True, name="clicks")


@refused("clicks: the network has run into the middle of its period")
def a_period_that_has_begun():
    return after(1 * ms, b2.SpikeGeneratorGroup(1, [0], [0] * ms, period=2 * ms, name="clicks"))


@refused("cells: reset assigns to 'lastspike'")
def a_write_to_the_last_spike():
    return cells(refractory=1 * ms, reset="v = 0; lastspike = t - 0.5*ms")


# Names


@taken
def temporaries_with_the_names_of_constants():
    group = cells("dq/dt = a / ms : 1", namespace={"a": 2}, reset="a = 5; v = 0.1 * a")
    group.run_regularly("step = 2; j = step; total += j")
    code = {"on_pre": "a = 3; b = a; total += b", "on_post": "total += b"}
    return group, joined(group, namespace={"b": 7}, **code)


@taken
def variables_with_names_that_circuits_use():
    names = ["s", "z", "j", "count", "step", "seed", "drive"]
    group = cells("\n".join(f"{name} : 1" for name in names))
    group.set_states({name: number + 0.5 for number, name in enumerate(names)})
    group.run_regularly("\n".join(f"{name} += v" for name in names))
    return group, joined(group, on_pre="total += s_pre + z_post + j_post + count + j")


@taken
def shared_variables_that_only_others_read():
    group = cells("level : 1 (shared)\nspare : 1 (shared)")
    path = joined(group, model="gain : 1 (shared)", on_pre="total += level_pre")
    group.level, group.spare, path.gain = 2, 3, 4
    return group, path


@taken
def a_time_that_starts_at_minus_infinity():
    group = cells("last : second", reset="v = 0; total += exp((last - t) / ms); last = t")
    path = joined(group, model="seen : second", on_pre="total += exp((seen - t) / ms); seen = t")
    group.last, path.seen = -np.inf * ms, -np.inf * ms
    return group, path


@taken
def switches_and_an_infinite_limit():
    names = {"is_on": True, "refractory": False, "top": np.inf}
    model = "dq/dt = int(is_on) / ms : 1 (unless refractory)"
    code = {"threshold": "is_on and not refractory", "reset": "v = clip(0, -top, top)"}
    return cells(model, refractory=1 * ms, namespace=names, **code)


@refused("path: its on_pre uses delay")
def the_delay_in_a_pathway():
    group = cells()
    return group, joined(group, on_pre="total += delay / ms", namespace={"delay": 5 * ms})


@refused("path: its on_pre changes total and then reads it as total_post")
def one_variable_under_two_names():
    group = cells()
    return group, joined(group, model="seen : 1", on_pre="total += 1; seen = total_post")


@refused("path: it reads x_post, in which a means one thing")
def a_subexpression_that_synapses_read_with_their_own_constant():
    group = cells("x = a * v : 1", namespace={"a": 2})
    return group, joined(group, on_pre="total += x_post", namespace={"a": 3})


@refused("cells: its reset assigns to a, which x reads")
def a_temporary_that_a_subexpression_reads():
    return cells("x = a * v : 1", reset="a = 3; total += x; v = 0", namespace={"a": 2})


@refused("cells: it uses binomial")
def a_function_with_the_name_of_ours():
    own = b2.Function(lambda n, p: n * p, arg_units=[1, 1], return_unit=1)
    return cells(reset="v = binomial(1, 0.5)", namespace={"binomial": own})


@refused("cells: its subgroup .* has another namespace")
def a_subgroup_with_its_own_constants():
    group = cells(namespace={"a": 1})
    part = group[:2]
    part.namespace = {"a": 2}
    part.run_regularly("total += a")
    return group


@refused("cells: key is 9007199254740993")
def a_constant_beyond_53_bits():
    return cells(reset="v = key % 2", namespace={"key": 2**53 + 1})


@refused("path: k was added to its variables by hand")
def a_constant_that_was_added_by_hand():
    group = cells("dq/dt = k / ms : 1", namespace={"k": 1})
    path = joined(group, on_pre="total += k")
    path.variables.add_constant("k", 5)
    return group, path


@refused("cells: its total has a conditional write")
def a_condition_that_was_added_by_hand():
    group = cells(refractory=1 * ms)
    group.variables["total"].set_conditional_write(group.variables["not_refractory"])
    return group


# Types and methods


@taken
def methods_in_capitals_and_an_option():
    exact = cells(name="exact", method="Exact", method_options={"simplify": False})
    return cells(method="RK4"), cells(name="listed", method=["EXACT", "euler"]), exact


@refused("cells: its variable total is float32")
def single_precision():
    return cells(dtype=np.float32)


@refused("cells: its variable n is uint8")
def a_narrow_integer():
    return cells("n : integer", reset="v = 0; n += 100", dtype={"n": np.uint8})


@refused("path: its variable n ")
def an_integer_beyond_53_bits():
    group = cells()
    path = joined(group, model="n : integer", on_pre="n += 1", dtype={"n": np.int64})
    path.n = 2**53 + 1
    return group, path


@refused("cells: it has 'absolute_error' in its method_options")
def an_adaptive_method():
    return cells(method="gsl", method_options={"absolute_error": 1e-9})


# Links


@taken
def links_to_a_shared_variable_and_to_one_that_moves():
    holder = cells("level : 1 (shared)\nramp : 1 (shared)", size=3, name="holder")
    holder.level = 3
    holder.run_regularly("ramp += 0.1 * level")
    earlier, later = cells(name="before"), cells(name="later")
    links = {"a": (holder, "level"), "b": (holder, "ramp"), "c": (earlier, "v"), "d": (later, "v")}
    declarations = "\n".join(f"{name} : 1 (linked)" for name in links)
    group = cells(f"dq/dt = (a + b + c + d) / ms : 1\n{declarations}", method="rk2")
    for name, source in links.items():
        setattr(group, name, b2.linked_var(*source))
    return holder, earlier, later, group


@taken
def a_link_to_a_sum_that_is_made_just_before():
    source, group = cells(name="source"), cells("dq/dt = x / ms : 1\nx : 1 (linked)")
    group.x = b2.linked_var(source, "total")
    return source, group, joined(source, model="total_post = v_pre : 1 (summed)")


def linked(variable="v", index=None, **options):
    source = cells("twice = 2 * v : 1", name="source")
    group = cells("x : 1 (linked)\nhalf = x / 2 : 1", **options)
    group.x = b2.linked_var(source, variable, index=index)
    return source, group


@refused("cells: its linked variable x must lead to a variable that neurons declare")
def a_link_to_a_subexpression():
    return linked("twice")


@refused("cells: its linked variable x has an index")
def a_link_with_an_index():
    return linked(index=[3, 2, 1, 0])


@refused("cells: its linked variable x may be read by differential equations only")
def a_link_behind_a_threshold():
    return linked(threshold="half > 0.3")


@refused("path: it uses x, a linked variable of cells")
def a_link_that_synapses_write():
    source, group = linked()
    return source, group, joined(source, group, on_pre="x += 1")


@refused("path: it uses x, a linked variable of cells")
def a_link_behind_a_subexpression_that_synapses_read():
    source, group = linked()
    return source, group, joined(group[1:], source, on_pre="total += half_pre")


@refused("cells: it needs source")
def a_link_to_a_namesake_outside_the_network():
    source, group = linked()
    group.add_attribute("kept")
    group.kept = source
    return cells(name="source"), group


# Objects


@taken
def a_subclass_and_a_container_that_only_build():
    class Cells(b2.NeuronGroup):
        def __init__(self):
            super().__init__(2, "dv/dt = 1 / ms : 1", method="euler")

        def describe(self):
            return self.name

    container = b2.BrianObject()
    container.contained_objects.append(Cells())
    return container


@refused("cells: this Cells has a before_run method of its own")
def a_subclass_that_acts():
    class Cells(b2.NeuronGroup):
        def before_run(self, run_namespace=None):
            self.v = 1

    return Cells(2, "v : 1", name="cells")


@refused("spikes: this SpikeMonitor has a run method of its own")
def a_monitor_that_acts():
    group = cells()
    monitor = b2.SpikeMonitor(group, name="spikes")
    monitor.run = lambda: group.set_states({"v": 0})
    return group, monitor


@refused("extra: a circuit cannot run this CodeRunner for cells")
def a_runner_that_ignores_refractoriness():
    group = cells(refractory=1 * ms)
    options = {"name": "extra", "override_conditional_write": ["not_refractory"]}
    group.contained_objects.append(b2.CodeRunner(group, "stateupdate", "v += 1", **options))
    return group


@refused("extra: a circuit cannot run this CodeRunner for clicks")
def regular_code_of_a_list_of_spikes():
    clicks = b2.SpikeGeneratorGroup(1, [0], [1] * ms, name="clicks")
    clicks.run_regularly("x = 1", name="extra")
    return clicks


@refused("cells: cells_spike_resetter was taken out")
def a_reset_that_was_removed():
    group = cells()
    group.contained_objects.remove(group.resetter["spike"])
    return group


@refused("path: it is not active")
def inactive_synapses():
    group = cells()
    path = joined(group, on_pre="total += 1")
    path.active = False
    return group, path


@refused("path_post: it is not active.* Nor extra: it is not active")
def an_inactive_pathway_and_inactive_code():
    group = cells()
    path = joined(group, on_pre="total += 1", on_post="total += 2")
    path.post.active = group.run_regularly("total = 0", when="end", name="extra").active = False
    return group, path


@pytest.mark.parametrize("backend", ["fast", "numpy"])
@pytest.mark.parametrize("script", TAKEN)
def test_a_script_goes_on_as_in_brian2(script, backend):
    network = as_network(script())
    assert_goes_on_alike(network, sp.from_brian(network, {}, backend=backend))


@pytest.mark.parametrize(("script", "words"), REFUSED)
def test_a_script_is_refused_by_name_and_sent_to_the_device(script, words):
    with pytest.raises(sp.InputError, match=f"cannot take {words}") as refusal:
        sp.from_brian(as_network(script()), {}, backend="numpy")
    assert str(refusal.value).count('set_device("spncn")') == 1


@settings(max_examples=15)
@given(
    delays=st.lists(st.integers(0, 30), min_size=4, max_size=4),
    steps=st.integers(1, 16).map(lambda n: 2 * n),
    edit=st.sampled_from(["nothing", "connect", "delay", "halve dt", "double dt"]),
    new=st.integers(0, 30),
)
def test_spikes_in_flight_after_an_edit_arrive_as_in_brian2_or_are_refused(
    delays, steps, edit, new
):
    group = cells(size=2, dt=0.1 * ms)
    path = joined(group, on_pre="total += t / ms", clock=group.clock)
    path.delay = delays * group.clock.dt
    network = after(steps * 0.1 * ms, group, path)
    if edit == "connect":
        path.connect(i=1, j=0)
    if edit in ("connect", "delay"):
        path.delay[len(path) - 1] = new * 0.1 * ms
    group.clock.dt *= {"halve dt": 0.5, "double dt": 2}.get(edit, 1)
    try:
        circuit = sp.from_brian(network, {}, backend="numpy")
    except sp.InputError as error:
        assert edit != "nothing" and "path: its synapses, its delays or dt" in str(error)
    else:
        assert_goes_on_alike(network, circuit)


def test_a_refusal_by_the_circuit_points_to_the_device_and_a_mistake_does_not():
    network = b2.Network(cells())
    network.schedule = ["start", "thresholds", "groups", "synapses", "resets", "end"]
    with pytest.raises(sp.InputError, match=r"schedule is .*spncn brian SCRIPT"):
        sp.from_brian(network, {})
    lacking = b2.Network(b2.NeuronGroup(1, "dv/dt = -v / forgotten : 1", name="cells"))
    for arguments, words in (
        ({}, "cells: it uses forgotten"),
        ({"learned": "w"}, "learned names"),
        ({"backend": "quick"}, "backend is"),
    ):
        with pytest.raises(sp.InputError, match=words) as refusal:
            sp.from_brian(lacking, {}, **arguments)
        assert "device" not in str(refusal.value)


def test_preferences_that_change_a_run_are_refused(monkeypatch):
    monkeypatch.setitem(b2.prefs, "legacy.refractory_timing", True)
    with pytest.raises(sp.InputError, match=r"cells: .*refractory_timing"):
        sp.from_brian(b2.Network(cells(refractory=1 * ms)), {})
    monkeypatch.setitem(b2.prefs, "core.default_float_dtype", np.float32)
    with pytest.raises(sp.InputError, match=r"cells: .*float32"):
        sp.from_brian(b2.Network(cells()), {})
    assert sp.from_brian(b2.Network(cells()), {}, dtype="float32")["cells.v"].dtype == np.float32


def test_brian2_has_no_preference_about_a_run_that_is_unknown_here():
    known = {"core.default_float_dtype", "core.default_integer_dtype", "legacy.refractory_timing"}
    known |= {"core.network.default_schedule"}
    harmless = {"core.outdated_dependency_error", "core.stop_on_keyboard_interrupt"}
    assert {name for name in b2.prefs if name.startswith(("core.", "legacy."))} <= known | harmless


def test_noise_follows_brian2s_seed_and_is_fresh_without_one():
    def counts(**seed):
        network = b2.Network(b2.PoissonGroup(50, 500 * Hz, name="inputs"))
        return sp.Simulator(sp.from_brian(network, **seed)).run(20 * ms)["inputs"].tolist()

    b2.seed(1)
    first, second = counts(), counts()
    b2.seed(2)
    other = counts()
    b2.seed(1)
    assert first == counts() and first != second and first != other
    assert counts(seed=3) == counts(seed=3)


def test_a_draw_for_a_shared_variable_is_one_number():
    group = cells("level : 1 (shared)\ndrawn = rand() : 1 (shared, constant over dt)")
    group.run_regularly("level = rand()")
    simulator = sp.Simulator(sp.from_brian(b2.Network(group), {}))
    simulator.run(1 * ms)
    for name in ("cells.level", "cells.drawn"):
        assert len(np.unique(simulator[name])) == 1 and 0 < np.ravel(simulator[name])[0] < 1


def test_a_poisson_inputs_numbers_and_a_switch_are_parameters():
    def imported(count, rate, weight):
        group = b2.NeuronGroup(500, "v : volt\nsteps : 1", name="cells")
        group.run_regularly("steps += int(is_on)")
        drive = b2.PoissonInput(group, "v", count, rate, weight)
        return sp.from_brian(b2.Network(group, drive), {"is_on": True}, seed=0)

    circuit, other = imported(100, 20 * Hz, 0.5 * mV), imported(7, 1 * Hz, 2 * mV)
    assert circuit._simulation.plan.step == other._simulation.plan.step
    simulator = sp.Simulator(circuit)
    simulator.run(10 * ms)
    assert simulator["cells.v"].mean() / mV == pytest.approx(10, rel=0.05)
    simulator["cells.v_input_rate"], simulator["cells.is_on"] = 60 * Hz, False
    simulator.run(10 * ms)
    assert simulator["cells.v"].mean() / mV == pytest.approx(40, rel=0.05)
    assert (simulator["cells.steps"] == 100).all()


@pytest.mark.skipif(
    not hasattr(b2.BrianObject, "__del__"), reason="This Brian2 has no such warning."
)
def test_only_objects_that_were_not_imported_are_called_unused(monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(logging.getLogger("brian2"), "handlers", [logging.StreamHandler(log)])
    imported = b2.NeuronGroup(1, "v : 1", name="imported")
    forgotten = b2.NeuronGroup(1, "v : 1", name="forgotten")
    sp.from_brian(b2.Network(imported), {})
    b2.Network(imported)  # Brian2 would refuse this if the group were marked as run.
    del imported, forgotten
    gc.collect()
    assert "'forgotten'" in log.getvalue() and "'imported'" not in log.getvalue()


def test_a_saved_circuit_goes_on_as_the_network_does(tmp_path):
    groups = links_to_a_shared_variable_and_to_one_that_moves()
    network = after(1.04 * ms, groups, joined(groups[1], on_pre="total += t / ms", delay=1 * ms))
    sp.from_brian(network, {}, backend="numpy").save(tmp_path / "circuit.npz")
    assert_goes_on_alike(network, sp.load(tmp_path / "circuit.npz"))
