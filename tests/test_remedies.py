"""Each refusal is provoked, and then each remedy that it names is followed.

A row has what to call, the arguments that are refused, words of the message, and for each remedy
the arguments that it changes. Those of projections and lab formats are followed in their own files.
"""

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms
from helpers import spncn

import spncn_brian as sp

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
QUICK = {"stimulus": "2 ms", "backend": "numpy", "rate_limit": "4000 Hz"}
LEAKY = "dv/dt = (j - v) / (10*ms) : 1"
SAMPLES = np.full((2, 4), 0.5)
STEPS = b2.TimedArray(np.ones((2, 2)), dt=1 * ms)


def model(inputs=4, hidden=(3,), **settings):
    return sp.SpNCN(inputs, list(hidden), **QUICK | settings)


def learned(samples=SAMPLES, **settings):
    model(**settings).learn(samples)


def neuron(equations=LEAKY, threshold="v > 1", reset="v = 0", dt="0.25 ms", **more):
    model(neuron=sp.Neuron(equations, threshold, reset, **more), dt=dt)


def rule(on_pre="W += err_post", neuron=None, **more):
    model(rule=sp.Rule(on_pre, **more), neuron=neuron or sp.LIF())


def prediction(equations="dmu/dt = -mu / tau_trace : 1", **more):
    model(prediction=sp.Prediction(equations, **more))


def circuit(*, image=4, cortex=sp.Layer, size=3, name="cortex", more=(), timing=None, **link):
    link = {"upper": name, "predicts": "image"} | link
    image = image if isinstance(image, sp.Input) else sp.Input("image", image)
    return sp.Circuit(image, cortex(name, size), sp.Link(**link), more, **QUICK | (timing or {}))


def recorded(variables=(), read=lambda recording: None, **options):
    read(model(hidden=(3, 3)).record(SAMPLES[:1], variables, **options))


def assigned(name, value):
    model(hidden=(3, 3))[name] = value


def simulated(duration="1 ms", inputs=None, **options):
    sp.Simulator(model(), **options).run(duration, inputs)


def in_mid_trial(then, ends=False):
    network = model()
    simulator = sp.Simulator(network, learning=True)
    simulator.run("1 ms", SAMPLES[0])
    if ends:
        (simulator if ends == "its own" else sp.Simulator(network, learning=True)).end_trial()
    then(network)


def events(y=1, x=1):
    return np.array([(x, y, 100, 1)], [("x", int), ("y", int), ("t", int), ("p", int)])


def monitored(record):
    group = b2.SpikeGeneratorGroup(4, [0], [1] * ms)
    b2.Network(group, monitor := b2.SpikeMonitor(group, record=record)).run(2 * ms, namespace={})
    learned(monitor)


def built(learning=True, shared=True):
    circuit(image=(4, 4), fields=sp.Patches(2, 2, shared=shared)).build(learning=learning)


def row(call, wrong, words, *remedies):
    return pytest.param(call, wrong, words, remedies, id=words[:50])


LAYER = sp.Layer("other", 3)
HELD = f"{LEAKY} (unless refractory)"
SUBEXPRESSION = f"{HELD}\nsince = t - lastspike : second"
NEURONS = [
    row(
        neuron,
        {"equations": "dv/dt = -v / ms : 1"},
        "never reads j",
        {"equations": "dv/dt = (R * j - v) / tau : 1", "parameters": {"R": 1, "tau": "9 ms"}},
        {
            "equations": "dv/dt = (I / amp - v) / (9*ms) : 1\nI = j * I_0 : amp",
            "parameters": {"I_0": "1 A"},
        },
    ),
    row(neuron, {"threshold": None}, "give it a threshold", {"threshold": "v > 1"}),
    row(neuron, {"threshold": "v"}, "must be a condition", {"threshold": "v > 1"}),
    row(neuron, {"threshold": "v > top"}, "add it to parameters", {"parameters": {"top": 1}}),
    row(neuron, {"reset": "v"}, "write assignments", {"reset": "v += 1"}),
    row(
        neuron,
        {"reset": "v = lastspike / second"},
        "only a neuron with refractory",
        {"refractory": "1 ms"},
    ),
    row(
        neuron,
        {"parameters": {"v": 1}},
        "first value goes in initial",
        {"parameters": {}, "initial": {"v": 1}},
    ),
    row(
        neuron,
        {"equations": f"{LEAKY}\ne : 1"},
        "give yours another name",
        {"equations": f"{LEAKY}\nerror : 1"},
    ),
    row(
        neuron,
        {"equations": f"{LEAKY}\nx = rand() : 1"},
        r"flag it \(constant over dt\), or use xi",
        {"equations": f"{LEAKY}\nx = rand() : 1 (constant over dt)"},
        {"equations": f"{LEAKY}\ndx/dt = xi * ms**-0.5 : 1"},
    ),
    row(neuron, {"equations": f"{LEAKY} (shared)"}, "drop the flag", {"equations": LEAKY}),
    row(
        neuron,
        {"equations": f"{LEAKY}\nx : 1 (linked)"},
        "reads=",
        {"equations": f"{LEAKY}\nx : 1", "reads": {"x": "layer1.v"}},
    ),
    row(
        neuron,
        {"equations": "dv/dt = (j - v**2) / (9*ms) : 1", "method": "exact"},
        "such as 'euler'",
        {"method": "euler"},
    ),
    row(
        neuron,
        {"equations": "dv/dt = (j - v) / (9*ms) + 0.1 * v * xi * ms**-0.5 : 1"},
        "'heun' for multiplicative",
        {"method": "heun"},
    ),
    row(
        neuron,
        {"equations": "dv/dt = (j - v) / tau : 1\ntau : second"},
        "give it a value in parameters or initial",
        {"parameters": {"tau": "9 ms"}},
        {"initial": {"tau": "9 ms"}},
    ),
    row(
        neuron,
        {"equations": "dv/dt = (0.1 * j - v) / (0.3*ms) : 1", "dt": "1 ms"},
        "Shorten dt, choose another method",
        {"dt": "0.25 ms"},
        {"method": "exact"},
    ),
    row(
        neuron,
        {"initial": {"v": [0, 0]}},
        "give one for each, or an expression",
        {"initial": {"v": [0, 0, 0]}},
        {"initial": {"v": "1 + 0.1 * randn()"}},
    ),
    row(
        neuron,
        {"threshold": "v > top(t, i)", "parameters": {"top": STEPS}},
        "give it one for each",
        {"parameters": {"top": b2.TimedArray(np.ones((2, 3)), dt=1 * ms)}},
    ),
    row(
        neuron, {"spike_width": "1 ms"}, "give the neuron refractory='1 ms'", {"refractory": "1 ms"}
    ),
    row(
        neuron,
        {"spike_width": "2 ms", "refractory": "1 ms"},
        "shorten it, or lengthen",
        {"spike_width": "1 ms"},
        {"refractory": "2 ms"},
    ),
]
RULES = [
    row(
        rule,
        {"on_pre": "W += rand()"},
        "write a random rule as a Hook",
        lambda: learned(rule=sp.Hook(lambda level: None)),
    ),
    row(
        rule,
        {"on_pre": "W += i"},
        "a variable of its own in model",
        {"on_pre": "W += place", "model": "place : 1"},
    ),
    row(
        rule,
        {"on_pre": "W += eta"},
        "add it to parameters, or declare it",
        {"parameters": {"eta": 1}},
        {"model": "eta : 1"},
        {"on_pre": "W += z_pre"},
    ),
    row(rule, {"model": "n : integer"}, "declare it with ': 1'", {"model": "n : 1"}),
    row(
        rule,
        {"model": "n : 1 (shared)"},
        "drop the flag, or make it a parameter",
        {"model": "n : 1"},
        {"model": "", "parameters": {"n": 1}},
    ),
    row(rule, {"initial": {"x": 1}}, "add it, or correct it", {"model": "x : 1"}),
    row(
        rule,
        {"model": "x : 1", "initial": {"x": "i"}},
        "give an array",
        {"initial": {"x": np.ones((4, 3))}},
    ),
    row(
        rule,
        {"model": "x : 1", "initial": {"x": np.ones((3, 4))}},
        r"that of the weights, \(4, 3\)",
        {"initial": {"x": np.ones((4, 3))}},
    ),
    row(
        rule,
        {"model": "dx/dt = -x / ms : 1 (event-driven)\ndy/dt = x / ms : 1 (clock-driven)"},
        "make both clock-driven",
        {"model": "dx/dt = -x / ms : 1 (clock-driven)\ndy/dt = x / ms : 1 (clock-driven)"},
    ),
    row(
        rule,
        {
            "on_pre": "W += since_pre / second",
            "neuron": sp.Neuron(SUBEXPRESSION, "v > 1", "v = 0", refractory=1 * ms),
        },
        r"flag it \(constant over dt\) in the neuron",
        {
            "neuron": sp.Neuron(
                f"{SUBEXPRESSION} (constant over dt)", "v > 1", "v = 0", refractory=1 * ms
            )
        },
    ),
    row(sp.STLRA, {"hook": True, "dale": True}, "drop it", {"hook": False}),
    row(
        model,
        {"rule": sp.Hook(print), "backend": "cpp_standalone"},
        "use the back end 'fast', 'numpy'",
        {"backend": "fast"},
        {"backend": "numpy"},
        {"rule": sp.Rule("W += err_post")},
    ),
    row(
        prediction,
        {"equations": "x : 1"},
        "A prediction defines mu",
        {"equations": "dmu/dt = -mu / tau_trace : 1"},
    ),
    row(prediction, {"on_spike": "mu += 1"}, "must read W", {"on_spike": "mu += gain * W"}),
    row(
        prediction,
        {"on_spike": "mu += W * rand()"},
        "put it in the prediction's equations",
        {
            "on_spike": "mu += W * x",
            "equations": "dmu/dt = -mu / tau_trace : 1\nx = rand() : 1 (constant over dt)",
        },
    ),
    row(
        prediction,
        {"on_spike": "mu += W * f(t, 0)", "parameters": {"f": STEPS}},
        "read it in an equation",
        {
            "on_spike": "mu += W * x",
            "equations": "dmu/dt = -mu / tau_trace : 1\nx = f(t, 0) : 1 (constant over dt)",
        },
    ),
    row(
        sp.Synapse,
        {"equations": "x = drive : 1"},
        "does not define j",
        {"equations": "dj/dt = (drive - j) / tau : 1", "parameters": {"tau": "2 ms"}},
    ),
    row(
        sp.Code,
        {"threshold": "rand() < 0.1"},
        "use rate or intensity",
        {"threshold": "rand() < rate * dt"},
        {"threshold": "intensity > 0.5"},
    ),
    row(
        model,
        {
            "neuron": sp.Neuron("du/dt = (j - u) / (9*ms) : 1", "u > 1", "u = 0"),
            "synapse": sp.Conductance(),
        },
        r"Conductance\(voltage=",
        {"synapse": sp.Conductance(voltage="u")},
    ),
    row(
        model,
        {"neuron": sp.Izhikevich(), "synapse": sp.Conductance()},
        "Give Conductance its E_e",
        {"synapse": sp.Conductance(E_e="0 mV", E_i="-80 mV", v_rest="-70 mV")},
    ),
]
CIRCUITS = [
    row(
        model,
        {"interval": "1 ms"},
        "set between to 'silence' or 'clamp'",
        {"between": "silence"},
        {"between": "clamp"},
    ),
    row(
        model,
        {"max_rate": "5000 Hz"},
        "lower it, or shorten dt",
        {"max_rate": "4000 Hz"},
        {"dt": "0.2 ms"},
    ),
    row(model, {"tau_trace": "0.2 ms"}, "shorten dt", {"dt": "0.2 ms"}),
    row(model, {"hidden": ()}, "give the size of each layer", {"hidden": (3, 2)}),
    row(
        model,
        {"input_scale": [1, 2]},
        "one value for all, or one for each",
        {"input_scale": 1},
        {"input_scale": [1]},
    ),
    row(model, {"input_range": [3]}, "least and greatest", {"input_range": [0, 255]}),
    row(model, {"filter": sp.OnOff()}, r"a shape such as \(28, 28\)", {"inputs": (28, 28)}),
    row(
        model,
        {"inputs": (4, 4), "fields": sp.Patches(5)},
        "make them smaller",
        {"fields": sp.Patches(4)},
    ),
    row(circuit, {"fields": sp.Patches(2)}, "give an input a shape", {"image": (4, 4)}),
    row(
        circuit,
        {"image": (2, 2), "fields": sp.Patches(2), "mask": np.ones((4, 3))},
        "take one of them out",
        {"mask": None},
        {"fields": None},
    ),
    row(circuit, {"name": "image"}, "give one of them another name", {"name": "cortex"}),
    row(
        circuit,
        {"name": "W_seen", "more": sp.Link("W_seen", "image", name="seen")},
        "rename the part",
        {"name": "cortex", "more": sp.Link("cortex", "image", name="seen")},
    ),
    row(circuit, {"delay": ["1 ms", "1 ms"]}, "give each once", {"delay": ["1 ms"]}),
    row(
        circuit,
        {"more": sp.Link("cortex", "cortex")},
        "let another layer predict it, or give the link a delay",
        {"more": [LAYER, sp.Link("other", "cortex")]},
        {"more": sp.Link("cortex", "cortex", delay="1 ms")},
    ),
    row(
        circuit,
        {"more": sp.Link("image", "cortex")},
        "swap the two, or give the link feedback=False",
        {"more": sp.Link("cortex", "image", name="again")},
        {"more": sp.Link("image", "cortex", feedback=False)},
    ),
    row(
        circuit,
        {"more": sp.Input("sound", 2)},
        "add Link",
        {"more": [sp.Input("sound", 2), sp.Link("cortex", predicts="sound")]},
    ),
    row(
        circuit,
        {"more": LAYER},
        "No input reaches",
        {"more": [LAYER, sp.Link("other", predicts="cortex")]},
    ),
    row(
        circuit,
        {"cortex": sp.Population},
        "make it a Layer, or give the link feedback=False",
        {"cortex": sp.Layer},
        {"feedback": False},
    ),
    row(
        circuit,
        {"into": "x", "feedback": False},
        "take that out of into",
        {"into": None, "cortex": sp.Population},
    ),
    row(
        circuit,
        {"image": sp.Input("image", (4, 4), code="graded"), "fields": sp.Patches(2)},
        "give it another code",
        {"image": (4, 4)},
    ),
    row(
        built,
        {},
        r"learning=False, or give the link Patches\(shared=False\)",
        {"learning": False},
        {"shared": False},
    ),
]
RUNNING = [
    row(learned, {"samples": np.ones((2, 5))}, "make a model whose input has 5", {"inputs": 5}),
    row(learned, {"samples": [[0, 1, np.nan, 0]]}, "fill it in", {"samples": [[0, 1, 0, 0]]}),
    row(
        learned,
        {"samples": "digits"},
        "data.load reads files",
        lambda: learned(sp.data.load("digits").x_train[:1] / 16, inputs=64),
    ),
    row(learned, {"samples": sp.Spikes([7], [1] * ms)}, "with more inputs", {"inputs": 8}),
    row(
        learned,
        {"samples": events(), "inputs": 5},
        r"\(rows, columns, 2\), or",
        {"inputs": (2, 2, 2)},
        {"inputs": (2, 2)},
    ),
    row(learned, {"samples": events(x=2), "inputs": (2, 2)}, "a larger shape", {"inputs": (2, 3)}),
    row(
        learned,
        {"input_scale": 1e3, "max_rate": "4000 Hz", "rate_limit": "100 Hz"},
        "lower its input_scale",
        {"input_scale": 0.01},
        {"neuron": sp.LIF(R=1e-6)},
    ),
    row(monitored, {"record": False}, "record=True", {"record": True}),
    row(
        sp.Spikes,
        {"indices": [0], "times": [1.0]},
        "multiply them by brian2.ms",
        {"times": [1.0] * ms},
    ),
    row(
        sp.Spikes,
        {"indices": [0], "times": [-1.0] * ms},
        "shift the recording",
        {"times": [0.0] * ms},
    ),
    row(
        sp.Spikes,
        {"indices": [0], "times": [3] * ms, "duration": 2 * ms},
        "lengthen it",
        {"duration": 4 * ms},
    ),
    row(recorded, {"spikes": False, "read": sp.Recording.spikes}, "spikes=True", {"spikes": True}),
    row(
        recorded,
        {"variables": "level1.alpha"},
        r"read it with model\[",
        lambda: model()["level1.alpha"],
    ),
    row(recorded, {"units": [3]}, "indices from 0 to 2", {"units": [2]}),
    row(recorded, {"start": 1, "learning": True}, "leave start out", {"start": 0}),
    row(assigned, {"name": "v", "value": 0}, "give the whole name", {"name": "layer1.v"}),
    row(assigned, {"name": "level1.alpha", "value": [1, 2]}, "give it one number", {"value": 1}),
    row(assigned, {"name": "layer1.tau_m", "value": "slow"}, "with their unit", {"value": "20 ms"}),
    row(simulated, {"every": "sample"}, "such as '5 ms'", {"every": "5 ms"}),
    row(simulated, {"inputs": SAMPLES}, "one for each call", {"inputs": SAMPLES[0]}),
    row(simulated, {"inputs": sp.Spikes([0], [3] * ms)}, "run longer", {"duration": "4 ms"}),
    row(
        in_mid_trial,
        {"then": lambda network: network.learn(SAMPLES)},
        "call its end_trial, or Simulator",
        {"ends": "its own"},
        {"ends": "another's"},
    ),
    row(
        in_mid_trial,
        {"then": lambda network: network.set(dt="0.5 ms")},
        "call end_trial first",
        {"ends": "its own"},
    ),
]


@pytest.mark.parametrize(
    ("call", "wrong", "words", "remedies"), NEURONS + RULES + CIRCUITS + RUNNING
)
def test_a_remedy_in_python_works(call, wrong, words, remedies):
    with pytest.raises(sp.SpncnError, match=words):
        call(**wrong)
    for remedy in remedies:
        remedy() if callable(remedy) else call(**wrong | remedy)


ROWS = "".join(f"{n % 7 / 7},{n % 5 / 5},{'ab'[n % 2]}\n" for n in range(40))
SPIKES = "".join(f"{n % 3},{37.5 * n}\n" for n in range(200))
A_CIRCUIT = """
[[circuit.inputs]]
name = "a"
[circuit]
populations = [{name = "b", size = 1}]
projections = [{source = "a", to = "b"}]
"""
SMALL = "--hidden 10 --set stimulus=20ms"
#: The files, the command, words of the message, and each command or file that follows a remedy.
COMMANDS = [
    (
        {},
        "run digits --hidden 10;20",
        "with commas between them",
        ["run digits --hidden 10,20 --train 20 --test 10"],
    ),
    (
        {"t.csv": f"x,y,label\n{ROWS},0.5,a\n"},
        "data check t.csv",
        "--set missing=drop",
        [f"run --data t.csv --set missing=drop {SMALL}"],
    ),
    (
        {"s.csv": f"neuron,time\n{SPIKES}"},
        "data check s.csv",
        "--time-unit ms",
        ["data check s.csv --time-unit ms"],
    ),
    ({"t.csv": ""}, "data check t.csv", "a sample in each row", [{"t.csv": ROWS}]),
    ({"t.csv": f"{ROWS}1,2,a,4\n"}, "data check t.csv", "correct or delete it", [{"t.csv": ROWS}]),
    (
        {"c.toml": "[model]\n[circuit]\n"},
        "show c.toml",
        "take one of them out",
        [{"c.toml": "[model]\n"}],
    ),
    (
        {"c.toml": "[circuit.inputs]\nname = 'a'\n"},
        "show c.toml",
        "[[circuit.inputs]]",
        [{"c.toml": A_CIRCUIT}],
    ),
    (
        {"out/kept.txt": "mine"},
        f"run digits --train 20 --test 10 {SMALL} --out out",
        "choose another --out",
        [f"run digits --train 20 --test 10 {SMALL} --out other"],
    ),
    (
        {},
        "run oddball --set between=reset --set interval=0ms",
        "set between to 'silence'",
        ["show oddball --set between=silence"],
    ),
]


@pytest.mark.parametrize(
    ("files", "command", "words", "remedies"), COMMANDS, ids=[r[2] for r in COMMANDS]
)
def test_a_remedy_on_the_command_line_works(
    files, command, words, remedies, tmp_path, monkeypatch, capsys
):
    def write(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.chdir(tmp_path)
    write(files)
    code, _, errors = spncn(capsys, *command.split())
    assert code and words in errors and "Traceback" not in errors
    for remedy in remedies:
        write(remedy if isinstance(remedy, dict) else {})
        code, _, errors = spncn(capsys, *(command if isinstance(remedy, dict) else remedy).split())
        assert not code, errors
