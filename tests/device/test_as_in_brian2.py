"""Each feature of Brian2 leaves the same arrays on the device as on the NumPy target."""

import runpy
from pathlib import Path

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, Network, NeuronGroup, SpikeMonitor, StateMonitor, Synapses, ms
from on_device import assert_as_in_brian2, on_device

from spncn_brian.device import pooling
from spncn_brian.engine import calls, compiler, runtime

ROOT = Path(__file__).parents[2]
STDP = """w : 1
da/dt = -a / (10*ms) : 1 (event-driven)
db/dt = -b / (15*ms) : 1 (event-driven)"""


def cells(size=20, more="", **settings):
    group = NeuronGroup(
        size,
        f"dv/dt = (drive + g - v) / (5*ms) : 1\ndg/dt = -g / (3*ms) : 1\ndrive : 1\n{more}",
        **{"threshold": "v > 1", "reset": "v = 0", "method": "euler", "namespace": {}} | settings,
    )
    group.drive = np.linspace(1.1, 3, size)
    return group


def ran(*objects, duration=20 * ms, **names):
    network = Network(*objects)
    network.run(duration, namespace=names)
    return network


@pytest.mark.parametrize("method", ["exact", "exponential_euler", "rk2", "rk4", "heun", "milstein"])
def test_integrators(method):
    def script():
        text = "dv/dt = (2 - v + g) / tau : 1 (unless refractory)\ndg/dt = -g / (3*ms) : 1"
        group = NeuronGroup(
            5, text, threshold="v > 1", reset="v = 0", refractory=1 * ms, method=method
        )
        group.g = np.arange(5)
        return ran(group, SpikeMonitor(group), tau=4 * ms)

    assert_as_in_brian2(script)


@pytest.mark.parametrize("refractory", [0 * ms, 0.3 * ms, 1.25 * ms, "i * 0.1 * ms", "g < 0.1 * i"])
def test_refractoriness(refractory):
    def script():
        group = cells(refractory=refractory, threshold="v > 0.05")
        group.run_regularly("g = 3 * sin(t / ms)")
        return ran(group, SpikeMonitor(group), StateMonitor(group, "not_refractory", True))

    assert_as_in_brian2(script)


def test_arithmetic_has_pythons_meaning():
    formulas = [
        *("n // 3", "n % 3", "n % -4", "x // 0.3", "x % 0.1", "n / 4", "n ** 2", "2 ** abs(n)"),
        *(
            "int(x)",
            "int(n > 0) - int(x < 1)",
            "sign(x) * abs(n)",
            "clip(n, -2, 3) + clip(x, 0, inf)",
        ),
        *("floor(x) + ceil(x)", "exp(100 * x)", "expm1(x / 1e9)", "exprel(x)", "exprel(30 * x)"),
        *("log1p(abs(x)) + log10(5 + x)", "tanh(x) + arctan(x)", "abs(x) ** 0.5 + (x + 9) ** -2"),
        *("t_in_timesteps * 10000000 * 1000", "timestep(t + abs(x) * ms, dt)", "t % (0.3*ms) / ms"),
        *("int(not (n > 0 and x > 1) or n == 3)", "pi + e"),
    ]

    def script():
        declared = "\n".join(f"y{n} : 1" for n in range(len(formulas)))
        group = NeuronGroup(41, f"n : integer\nx : 1\n{declared}")
        group.n, group.x = np.arange(-20, 21), np.linspace(-4, 4, 41)
        group.run_regularly("\n".join(f"y{n} = {text}" for n, text in enumerate(formulas)))
        network = ran(group, duration=1 * ms)
        return network, {"log": np.log(group.y13[:])}

    assert_as_in_brian2(script, 1e-13)


def test_events_clocks_and_monitors():
    def script():
        group = cells(
            events={"up": "v > 0.5 and not high"}, more="high : boolean\nsum : 1 (shared)"
        )
        group.run_on_event("up", "high = True")
        group.run_regularly("sum += 1\nhigh = v > 0.5", dt=0.7 * ms, when="end")
        slow = cells(7, dt=0.25 * ms)
        synapses = Synapses(group[3:15], group[5:], on_pre="g += 0.01 * j", on_event="up")
        synapses.connect("i != j")
        return ran(
            group,
            slow,
            synapses,
            b2.EventMonitor(group, "up", ["v", "sum"]),
            SpikeMonitor(group[4:9], "g"),
            SpikeMonitor(slow, record=False),
            StateMonitor(group[2:], ["v", "high"], [5, 0], dt=0.3 * ms, when="before_resets"),
            StateMonitor(slow, "v", False),
            StateMonitor(slow, [], True),
            b2.PopulationRateMonitor(group[10:]),
        )

    assert_as_in_brian2(script)


def test_linked_variables_are_read_from_before_the_step():
    def script():
        ring = NeuronGroup(
            9, "dv/dt = (left + first - v) / ms : 1\nleft : 1 (linked)\nfirst : 1 (linked)"
        )
        one = NeuronGroup(1, "dx/dt = 1 / ms : 1", method="euler")
        ring.v, ring.state_updater.method_choice = np.arange(9), "euler"
        ring.left = b2.linked_var(ring, "v", index=np.roll(np.arange(9), 1))
        ring.first = b2.linked_var(one, "x")
        return ran(ring, one, duration=2 * ms)

    assert_as_in_brian2(script)


def test_both_ends_of_an_autapse_are_changed():
    def script():
        group = cells(3)
        synapses = Synapses(group, group, on_pre="g_pre += 0.1\ng_post += 0.2")
        synapses.connect(j="i")
        return ran(group, synapses)

    assert_as_in_brian2(script)


def test_timed_and_listed_inputs():
    def script():
        table = b2.TimedArray(np.arange(60.0).reshape(20, 3).T[:, :4], dt=2 * ms)
        line = b2.TimedArray([1, 4, 2] * b2.mV, dt=0.3 * ms)
        group = NeuronGroup(4, "dv/dt = (table(t, i) + line(t) / mV - v) / ms : 1", method="euler")
        clicks = b2.SpikeGeneratorGroup(4, [3, 0, 1], [0, 1.2, 1.2] * ms, period=3 * ms)
        synapses = Synapses(clicks, group, on_pre="v += 1", delay=0.5 * ms)
        synapses.connect(j="i")
        network = ran(group, clicks, synapses, duration=7 * ms, table=table, line=line)
        clicks.set_spikes([2, 2], [6, 8] * ms)
        line.values[-1] = 0.05
        network.run(4 * ms, namespace={"table": table, "line": line})
        return network

    b2.BrianLogger.suppress_name("ignored_spikes")
    assert_as_in_brian2(script)


@pytest.mark.parametrize("delay", ["0 * ms", "j * 0.1 * ms"])
def test_a_matrix_of_synapses(delay):
    def script():
        source, target = cells(24, "back : 1"), cells(30, "into : 1")
        model = """w : 1
        into_post = w * g_pre : 1 (summed)
        back_pre = w * v_post + 1 : 1 (summed)
        dx/dt = (v_post - x) / (5*ms) : 1 (clock-driven)"""
        on = {"on_pre": "g_post += 0.01 * w; x += 1", "on_post": "w += 0.01 * v_pre * x"}
        synapses = Synapses(source[2:], target[5:28], model, **on, method="euler")
        synapses.connect()
        synapses.w, synapses.delay, source.g[::3] = "sin(i + 3 * j)", delay, 1
        return ran(source, target, synapses)

    assert_as_in_brian2(script)


@pytest.mark.slow
def test_the_compiler_extra_serves_the_device(tmp_path, monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(calls, "_functions", {})
    assert compiler.is_zig(compiler.find_compiler()[0])
    runtime.runtime.cache_clear()
    test_a_matrix_of_synapses("0 * ms")
    runtime.runtime.cache_clear()


def test_synapses_onto_synapses():
    def script():
        group = cells(6)
        first = Synapses(group, group, "w : 1\nmodulation : 1", on_pre="g += w * modulation")
        first.connect("i < j")
        second = Synapses(
            group, first, "modulation_post = v_pre : 1 (summed)", on_pre="w_post += 0.01"
        )
        second.connect("j % 6 == i")
        return ran(group, first, second)

    assert_as_in_brian2(script)


def test_many_targets_are_reached_tile_by_tile():
    def script():
        source, target = cells(3), cells(7200)
        synapses = Synapses(source, target, "w : 1", on_pre="g += w", delay=1 * ms)
        synapses.connect("(i + j) % 3 > 0")
        synapses.w = "0.001 * (j % 7)"
        return ran(source, target, synapses, duration=4.5 * ms)

    assert_as_in_brian2(script)


# Brian2 itself compares the variables with 1e50 after a run.
@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:brian2.groups.group")
def test_float32():
    def script():
        group = NeuronGroup(
            3,
            "dv/dt = (i - v) / (5*ms) : 1\nn : integer",
            method="rk4",
            dtype={"v": np.float32, "n": np.int8},
        )
        group.run_regularly("n += 1", dt=1 * ms)
        return ran(group, StateMonitor(group, "v", True))

    assert_as_in_brian2(script, 1e-5)


@pytest.mark.parametrize(
    ("on_pre", "change", "pools"),
    [
        ("g += 0.02 * w; a += 0.1; w -= b", None, 2),
        ("a = 1 - 0.5 * a; g += 0.02 * w * a; w -= b", None, 2),
        ("g += 0.02 * w; a += 0.1; w -= b", "a", 1),
        ("g += 0.02 * w; a += 0.1; w -= b", "delay", 1),
        ("g += 0.02 * w; a += 0.1 * w", None, 0),
    ],
)
def test_traces_are_pooled_only_where_the_synapses_agree(on_pre, change, pools, monkeypatch):
    def script():
        group = cells(12)
        group.drive[:2] = 0  # Some synapses are never reached.
        synapses = Synapses(group, group[:10], STDP, on_pre, on_post="b += 0.05; w += 0.01 * a")
        synapses.connect("(i + j) % 3 != 2")
        synapses.w, synapses.a, synapses.delay = 1, "0.1 * i", 2 * ms
        network = ran(group, synapses, duration=100 * ms)
        if change:
            synapses.pre.variables[change].get_value()[:] *= np.linspace(1, 2, len(synapses))
        network.run(100 * ms, namespace={})
        return network

    closed, close = [], pooling.Pool.close
    monkeypatch.setattr(pooling.Pool, "close", lambda *given: closed.append(close(*given)))
    assert_as_in_brian2(script)
    assert len(closed) == pools


def test_traces_that_other_synapses_read_stay_in_their_own():
    def script():
        group = cells(6)
        plastic = Synapses(group, group, STDP, "a += 0.1; w -= b", on_post="b += 0.05", name="a")
        plastic.connect()
        reader = Synapses(group, plastic, "seen : 1", on_pre="seen += a_post", name="b")
        reader.connect("j % 6 == i")
        return ran(group, plastic, reader, duration=100 * ms)

    assert_as_in_brian2(script)


def test_a_long_recording_outgrows_its_buffers():
    def script():
        group = NeuronGroup(3000, "v : 1", threshold="i < t / dt")
        group.run_regularly("v += i")
        return ran(group, SpikeMonitor(group), StateMonitor(group, "v", True), duration=80 * ms)

    assert_as_in_brian2(script)


def test_steps_are_counted_beyond_32_bits():
    with on_device():
        group = NeuronGroup(1, "", threshold="True", refractory=0.3 * ms)
        spikes = SpikeMonitor(group)
        network = Network(group, spikes)
        network.t_ = 2**33 * 1e-4
        network.run(1 * ms, namespace={})
        assert np.rint(spikes.t_[:] / 1e-4 - 2**33).tolist() == [0, 3, 6, 9]


@pytest.mark.skipif(not hasattr(NeuronGroup, "run_at"), reason="Brian2 has run_at from 2.10 on")
def test_code_at_given_times():
    def script():
        group = cells(3)
        group.run_at("g += 1", [0.25, 1, 7] * ms)
        return ran(group, StateMonitor(group, "g", True), duration=5 * ms)

    assert_as_in_brian2(script)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("analysis/networks/*.py")), ids=lambda p: p.stem)
def test_a_published_network_fires_the_same_spikes(path):
    def script():
        network, _ = runpy.run_path(str(path))["build"](0.1)
        network.run((20 if path.stem == "hodgkin_huxley" else 100) * ms, namespace={})
        return network, {"spikes": network["spikes"].num_spikes}

    assert assert_as_in_brian2(script, 1e-6)["spikes"] > 50


def test_the_papers_model_with_its_hook():
    paper = runpy.run_path(str(ROOT / "models" / "paper_in_plain_brian2.py"))

    def script():
        random = np.random.default_rng(0)
        step, pixel = np.nonzero(random.random((200, 20)) < 0.03)
        weights = [random.normal(0, 0.3, (20, 18)), random.normal(0, 0.3, (18, 16))]
        network, levels = paper["spncn"](weights, pixel, step * paper["dt"])
        network.add(spikes := SpikeMonitor(levels[1][1]))
        network.run(50 * ms, namespace=paper["CONSTANTS"])
        return network, {"rate": spikes.num_spikes / (50 * ms) / Hz}

    assert assert_as_in_brian2(script)["rate"] > 100


def test_a_32_bit_integer_is_compared_rightly_with_any_64_bit_one():
    narrow = np.array([-(2**31), -1, 0, 1, 2**31 - 1])
    operators = {"<": np.less, "<=": np.less_equal, "==": np.equal, "!=": np.not_equal}
    operators |= {">=": np.greater_equal, ">": np.greater}
    model = "narrow : integer\nwide : integer (shared)\n"
    model += "\n".join(f"answer{n} : boolean" for n in range(len(operators)))
    code = "\n".join(f"answer{n} = narrow {sign} wide" for n, sign in enumerate(operators))
    with on_device(fallback=False):
        group = NeuronGroup(len(narrow), model, dtype={"wide": np.int64})
        group.narrow = narrow
        group.run_regularly(code)
        network = Network(group)
        for wide in (*narrow, -(2**32), -(2**31) - 1, 2**31, 2**32, 2**32 + 1):
            group.wide = wide
            network.run(0.1 * ms, namespace={})
            for n, operator in enumerate(operators.values()):
                assert getattr(group, f"answer{n}")[:].tolist() == operator(narrow, wide).tolist()
