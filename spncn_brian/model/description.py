"""A model in words, and its equations as text and as LaTeX."""

import sympy
from brian2 import Equations
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy

from spncn_brian.network.circuit import Assign, Circuit, Integrate, OnSpike, Sum
from spncn_brian.network.design import Design
from spncn_brian.network.values import plain


def summary(design: Design, heading: str) -> str:
    """A few lines on the layers, the rule and the stimulus."""
    lines = [
        heading,
        f"  input    {design.inputs} Poisson trains, up to {plain(design.max_rate)} for "
        f"{plain(design.stimulus)}, dt {plain(design.dt)}, {design.between} between samples",
    ]
    for index, (size, neuron) in enumerate(zip(design.hidden, design.neuron, strict=True)):
        values = plain(neuron.parameters)
        shown = ", ".join(f"{k}={'[...]' if isinstance(v, list) else v}" for k, v in values.items())
        homeostasis = design.homeostasis[index]
        moved = f", homeostasis of {homeostasis.parameter or 'a bias'}" if homeostasis else ""
        lines.append(
            f"  layer{index + 1}   {size} {type(neuron).__name__}({shown}), "
            f"{design.prediction[index]} prediction{moved}"
        )
    return "\n".join([*lines, f"  rule     {design.rule!r}"])


def _math(expression: str) -> str:
    parsed = str_to_sympy(expression.replace("rand()", "U"))
    return sympy.latex(
        parsed, mul_symbol=r"\,", symbol_names={s: _name(s.name) for s in parsed.free_symbols}
    )


def _name(name: str) -> str:
    head, _, tail = name.partition("_")
    greek = sympy.latex(sympy.Symbol(head))
    if len(head) > 1 and not greek.startswith("\\"):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    return greek + (r"_{\mathrm{" + tail.replace("_", ",") + "}}" if tail else "")


def _statements(code: str) -> list[str]:
    rows = []
    for line in code.splitlines():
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


def latex(circuit: Circuit) -> str:
    """Every equation of the circuit, rendered from the strings that are simulated."""

    def noted(note: str, rows: list[str]) -> list[str]:
        return [rf"{row} && \text{{{note}}}" for row in rows]

    rows = []
    for population in circuit.populations:
        own = _equations(population.variables)
        for stage in population.stages:
            own += (
                _equations(stage.equations) if isinstance(stage, Integrate) else _statements(stage)
            )
        own.append(rf"\text{{spike}} &: {_math(population.threshold)}")
        rows += noted(population.name, own)
        rows += noted(f"{population.name}, at a spike", _statements(population.reset))
    for operation in (*circuit.before, *circuit.after, *circuit.close):
        match operation:
            case Sum(projection=name, target=target, expression=term):
                rows += noted(name, [rf"{_name(target)} &= \sum \left({_math(term)}\right)"])
            case OnSpike(projection=name, side=side, code=code):
                source = circuit.projection(name).population(side)
                rows += noted(f"{name}, at a spike of {source}", _statements(code))
            case Assign(population=name, code=code) if operation not in circuit.close:
                rows += noted(f"{name}, after the spikes", _statements(code))
            case Assign(population=name, code=code, plastic=True):
                rows += noted(f"{name}, after a sample", _statements(code))
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
