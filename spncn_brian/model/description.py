"""A model in words, and its equations as text and as LaTeX."""

from collections.abc import Mapping
from typing import Any

import sympy
from brian2 import Equations
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy

from spncn_brian.network.graph import Graph
from spncn_brian.network.parts import Input, Layer, Link
from spncn_brian.network.plan import Assign, Integrate, OnSpike, Plan, Sum, Update
from spncn_brian.network.synapses import Current
from spncn_brian.network.values import plain


def _with_parameters(part: Any) -> str:
    values = plain(part.parameters).items()
    shown = ", ".join(f"{k}={'[...]' if isinstance(v, list | dict) else v}" for k, v in values)
    return f"{type(part).__name__}({shown})"


def _input(part: Input) -> str:
    code = {"poisson": "Poisson"}.get(part.code, part.code) if isinstance(part.code, str) else "own"
    rate = f", up to {plain(part.max_rate)}" * part._code._reads("rate")
    return f"{part.size} {code} trains{rate}" + f", after {type(part.filter).__name__}" * bool(
        part.filter
    )


def _layer(layer: Layer, shape: tuple[int, ...]) -> str:
    words = [f"{' x '.join(map(str, shape))} {_with_parameters(layer.neuron)}"]
    words += [f"winners={layer.winners}"] * bool(layer.winners)
    words += [f"held at {plain(layer.target_rate)}"] * (layer.target_rate is not None)
    if not isinstance(layer.synapse, Current):
        words.append(_with_parameters(layer.synapse))
    if not isinstance(layer.homeostasis, bool):
        words.append(f"homeostasis of {layer.homeostasis.parameter or 'a bias'}")
    return ", ".join(words)


def _link(link: Link) -> str:
    kind = link.prediction if isinstance(link.prediction, str) else "own"
    errors = link.errors if isinstance(link.errors, str) else "spiking"
    use = f"{errors} errors" if link.feedback else "no feedback"
    more = [f"pool {link.pool}"] * (link.pool > 1) + [repr(link.fields)] * bool(link.fields)
    more += [f"delay {' and '.join(plain(link.delay))}"] * bool(link.delay) + [repr(link.rule)]
    return f"{link.upper} predicts {link.predicts}: {kind} prediction, {use}, {', '.join(more)}"


def summary(graph: Graph, heading: str, assigned: Mapping[str, Any]) -> str:
    """A line on the timing, one for each part, and any numbers that were assigned."""
    timing = graph.timing
    lines = {
        **{n: _input(one) for n, one in graph.inputs.items()},
        **{
            n: _layer(one, graph.geometry.shapes[n])
            for n, one in graph.populations.items()
            if isinstance(one, Layer)
        },
        **{name: _link(link) for name, link in graph.links.items()},
        **{name: f"assigned {plain(value)}" for name, value in assigned.items()},
    }
    width = max(8, *map(len, (*graph.populations, *graph.links)))
    shown = f"{plain(timing.stimulus)} a sample, dt {plain(timing.dt)}, between: {timing.between}"
    return "\n".join(
        [heading, f"  {shown}", *(f"  {n:{width}} {line}" for n, line in lines.items())]
    )


def _math(expression: str) -> str:
    parsed = str_to_sympy(expression.replace("rand()", "U"))
    return sympy.latex(
        parsed, mul_symbol=r"\,", symbol_names={s: _name(s.name) for s in parsed.free_symbols}
    )


def _name(name: str) -> str:
    if name.startswith("_"):  # what an integration method has worked out on the way
        return "{" + _name(name.lstrip("_")) + "}'"
    head, _, tail = name.partition("_")
    greek = sympy.latex(sympy.Symbol(head))
    if len(head) > 1 and not greek.startswith("\\"):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    return greek + (r"_{\mathrm{" + tail.replace("_", ",") + "}}" if tail else "")


def _statements(code: str) -> list[str]:
    rows = []
    for line in filter(str.strip, code.splitlines()):
        name, operator, expression, _ = parse_statement(line)
        if operator != "=":
            expression = f"{name} {operator[:-1]} ({expression})"
        rows.append(rf"{_name(name)} &\leftarrow {_math(expression)}")
    return rows


def _equations(text: str) -> list[str]:
    rows = []
    for name, equation in Equations(text).items():
        if equation.expr is not None:
            is_rate = equation.type == "differential equation"
            left = rf"\frac{{d{_name(name)}}}{{dt}}" if is_rate else _name(name)
            rows.append(f"{left} &= {_math(equation.expr.code)}")
    return rows


def latex(plan: Plan) -> str:
    """Every equation of the plan, rendered from the strings that are simulated."""

    def noted(note: str, rows: list[str]) -> list[str]:
        return [rf"{row} && \text{{{note}}}" for row in rows]

    rows = []
    for population in plan.populations:
        own = _equations(population.variables)
        for stage in population.stages:
            own += (
                _equations(stage.equations) if isinstance(stage, Integrate) else _statements(stage)
            )
        own.append(rf"\text{{spike}} &: {_math(population.threshold)}")
        rows += noted(population.name, own)
        rows += noted(f"{population.name}, at a spike", _statements(population.reset))
    for operation in (*plan.before, *plan.after, *plan.close):
        match operation:
            case Sum(projection=name, target=target, expression=term):
                rows += noted(name, [rf"{_name(target)} &= \sum \left({_math(term)}\right)"])
            case OnSpike(projection=name, side=side, code=code):
                source = plan.projection(name).population(side)
                rows += noted(f"{name}, at a spike of {source}", _statements(code))
            case Update(projection=name, code=code) if operation not in plan.close:
                rows += noted(name, _statements(code))
            case Assign(population=name, code=code) if operation not in plan.close:
                rows += noted(f"{name}, after the spikes", _statements(code))
            case Assign(population=name, code=code, plastic=True):
                rows += noted(f"{name}, after a sample", _statements(code))
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
