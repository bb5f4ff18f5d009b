"""Random neurons from Brian2's grammar must fire as a hand-built NeuronGroup does."""

import random
import re

import numpy as np
import pytest
from brian2 import Network, NeuronGroup, SpikeMonitor, TimedArray, ms, mV
from helpers import seeds, small

import spncn_brian as sp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")]

SIZE, SAMPLES = 5, 2


class Grammar:
    """Generates one random neuron. Every term is bounded and has no unit, so nothing blows up."""

    def __init__(self, dice):
        self.dice, self.pick = dice, lambda *choices: dice.choice(choices)
        self.unit = self.pick("1", "mV")
        self.is_refractory = dice.random() < 0.75
        self.method = self.pick("euler", "euler", "rk2", "rk4", "heun", "exponential_euler", None)
        self.terms = [f"(v / {self.unit})", "w", "j", "p", "q", "(i / N)", "n", "int(up)"]
        self.conditions = ["up"]

    def number(self, low=0.1, high=0.9):
        return f"{self.dice.uniform(low, high):.9f}"

    def span(self):
        # Whole numbers of steps, as users write them, make ties.
        return f"{self.pick(0.5, 1, 1.5, 2, 3)}*ms"

    def condition(self, depth=1):
        compare = self.pick("<", "<=", ">", ">=")
        kinds = [
            lambda: f"{self.term(depth - 1)} {compare} {self.number()}",
            lambda: self.pick(*self.conditions),
            lambda: f"n % {self.pick(2, 3)} {self.pick('==', '!=')} {self.pick(0, 1)}",
            lambda: f"t {compare} {self.pick(5, 10, 12.5)}*ms",
        ]
        if self.is_refractory:
            kinds += [lambda: f"(t - lastspike) {compare} {self.span()}", lambda: "not_refractory"]
        if depth > 0:
            kinds += [
                lambda: f"not ({self.condition(depth - 1)})",
                lambda: f"({self.condition(0)}) {self.pick('and', 'or')} ({self.condition(0)})",
            ]
        return self.pick(*kinds)()

    def term(self, depth=2):
        if depth <= 0:
            # The newest names are the likeliest, so that subexpressions nest.
            return f"tanh({self.pick(*self.terms, *self.terms[8:] * 3)})"
        a, b, c = self.term(depth - 1), self.term(depth - 1), self.number()
        return self.pick(
            lambda: f"({c} * {a} {self.pick('+', '-')} {self.number()} * {b})",
            lambda: f"({a} * {b})",
            lambda: f"({a} / (1 + {c} + {b}**2))",
            lambda: f"{self.pick('sin', 'cos', 'abs', 'arctan', 'expm1', 'exprel')}({c} * {a})",
            lambda: f"{self.pick('sqrt', 'log', 'log1p', 'log10')}(1 + {c} + abs({a}))",
            lambda: f"exp(-abs({a}))**{self.pick(2, 0.5, -1)}",
            lambda: f"(-(1 + {c} + {a}**2)**{self.pick(-2, -1, -0.5)})",
            lambda: f"clip({a}, -{c}, {c})",
            lambda: f"({self.pick('floor', 'ceil', 'sign', 'int')}(3 * {a} - {c}) / 3)",
            lambda: f"(({a} - {c}) % {self.number(0.5)})",
            lambda: f"tanh((n - 3) {self.pick('//', '%', '/')} {self.pick(2, 3, -2)})",
            lambda: f"({c} * int({self.condition(depth - 1)}))",
            lambda: f"sin(2 * pi * t / ({self.number(3, 9)}*ms))",
        )()

    def subexpressions(self):
        lines, flags = [], []
        for k in range(self.dice.randint(1, 4)):
            # Brian2 orders constant lines arbitrarily if a plain subexpression lies between them.
            held = " (constant over dt)"
            flags.append("" if held in flags[:-1] and not flags[-1] else self.pick("", held))
            flags[-1] = "" if held in flags[:-1] and "" in flags[flags.index(held) :] else flags[-1]
            if self.dice.random() < 0.25:
                lines.append(f"b{k} = {self.condition()} : boolean{flags[-1]}")
                self.conditions += [f"b{k}"] * 2
            else:
                plain = self.pick(*self.terms[:3], *self.terms[8:]).strip("()")
                lines.append(f"a{k} = {self.pick(self.term(), self.term(1), plain)} : 1{flags[-1]}")
                self.terms.append(f"a{k}")
        return lines

    def reset(self):
        unit, kept = self.unit, list(self.terms)
        lines = [f"before = {self.pick(f'w * {self.term(1)}', 'w')}"]
        self.terms.append("before")
        statements = [
            self.pick(f"v = 0.2 * {self.term(1)} * {unit}", f"v -= {unit}", "v *= 0.1"),
            f"w {self.pick('+=', '-=', '=')} 0.3 * {self.term(1)}",
            self.pick("n += 1", "n = (n + 2) % 5", f"n += int({self.condition(0)})"),
            f"up = {self.condition()}",
            f"before = {self.term(1)}",
            "w = 0.5 * w + 0.1 * tanh(before)",
        ]
        self.terms = kept
        chosen = statements[:1] + self.dice.sample(statements[1:], self.dice.randint(0, 5))
        return self.pick("\n", "; ").join(lines + self.dice.sample(chosen, len(chosen)))

    def neuron(self):
        lines, unit = self.subexpressions(), self.unit
        extra = [self.term(), self.term(1)]
        if self.method in ("exponential_euler", None):
            extra = ["w", self.pick("p", "q")]
        flags = [self.pick("", " (unless refractory)" * self.is_refractory) for _ in range(2)]
        lines += [
            f"dv/dt = ((1.7 + 0.1 * tanh(j) + 0.2 * {extra[0]}) * {unit} - v) / tau"
            f" : {'volt' if unit == 'mV' else 1}{flags[0]}",
            f"dw/dt = ({extra[1]} - w) / ({self.number(3, 9)}*ms) : 1{flags[1]}",
            f"over = v / {unit} - 1 + 0.1 * {self.term(1)} : 1",
            "excess = 2 * over : 1",
            "n : integer",
            "up : boolean",
        ]
        refractory = self.pick(
            self.span(),
            f"{self.span()} + 0.5*ms * (i % 3)",
            f"(1.3 + tanh({self.term(1)})) * ms",
            f"(t - lastspike) {self.pick('<', '<=')} {self.span()}",
            f"excess > -{self.number()}",
            f"({self.condition()}) and (t - lastspike) < 4.1*ms",
        )
        also = f"excess > 0 and (({self.condition()}) or over > 0.2)"
        return {
            "equations": "\n".join(self.dice.sample(lines, len(lines))),
            "threshold": self.pick(f"v > {unit}", "excess > 0", also),
            "reset": self.reset(),
            "refractory": refractory if self.is_refractory else False,
            "method": self.method,
            "initial": {
                "v": f"{self.number()} * {unit} * i / N",
                "w": self.pick(0, 0.3),
                "up": self.pick(True, False),
            },
            "parameters": {
                "tau": self.dice.uniform(2, 5) * ms,
                "p": self.dice.random(),
                "q": np.array([self.dice.random() for _ in range(SIZE)]),
            },
        }


def hand_built(parts, currents, dt):
    """The neuron and the step of each spike of a plain group that is given these currents."""
    values = parts["parameters"]
    # Without the sign, Brian2's NumPy target changes `before` along with w; its others do not.
    parts = parts | {"reset": re.sub(r"before = w(?=[;\n])", "before = +w", parts["reset"])}
    group = NeuronGroup(
        SIZE,
        f"{parts['equations']}\nj : 1\nq : 1 (constant)",
        **{key: parts[key] for key in ("threshold", "reset", "refractory", "method") if parts[key]},
        namespace={"tau": values["tau"], "p": values["p"], "given": TimedArray(currents, dt)},
        dt=dt,
    )
    group.set_states({"q": values["q"], **parts["initial"]})
    group.run_regularly("j = given(t, i)", when="before_thresholds")
    monitor = SpikeMonitor(group)
    Network(group, monitor).run(len(currents) * dt, namespace={"mV": mV})
    return list(zip(monitor.i[:].tolist(), np.rint(monitor.t[:] / dt).tolist(), strict=True))


@seeds(1, 49, 172)
def test_a_randomised_neuron_fires_as_in_plain_brian2(seed, images, monkeypatch):
    # Whether the step suits a neuron does not matter here.
    monkeypatch.setattr("spncn_brian.backends.neuron_check._is_known_to_be_safe", lambda *_: True)
    dice = random.Random(seed)
    arguments, dt = [Grammar(dice).neuron() for _ in range(2)], dice.choice([0.1, 0.25, 0.5]) * ms
    neurons, steps = [sp.Neuron(**parts) for parts in arguments], round(20 * ms / dt)
    settings = {"neuron": neurons, "dt": dt, "homeostasis": False, "rate_limit": "1e5 Hz"}
    fast, stock = (small([SIZE] * 2, backend=name, **settings) for name in ("fast", "numpy"))
    seen, on_numpy = (model.record(images[:SAMPLES], "j") for model in (fast, stock))
    for number, parts in enumerate(arguments):
        layer = f"layer{number + 1}"
        expected = [
            (neuron, step + sample * steps)
            for sample, currents in enumerate(np.split(seen[f"{layer}.j"], SAMPLES))
            for neuron, step in hand_built(parts, currents, dt)
        ]
        assert expected, parts
        for backend, recording in {"fast": seen, "numpy": on_numpy}.items():
            fired, times = recording.spikes(layer)
            found = list(zip(fired.tolist(), np.rint(times / dt).tolist(), strict=True))
            assert found == expected, (backend, parts)
        # Encoding has a program of its own, with all that it does not need left out.
        counts = np.bincount([neuron for neuron, _ in expected], minlength=SIZE)
        np.testing.assert_allclose(fast.encode(images[:SAMPLES])[number].sum(0) * steps, counts)
