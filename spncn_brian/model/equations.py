"""Writes a model's equations as LaTeX, from the simulated strings, and lists its parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
import sympy
from brian2 import Equations
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy

from spncn_brian.language.values import plain
from spncn_brian.plan.groups import Integrate
from spncn_brian.plan.operations import Assign, OnSpike, Pathway, SparseSum, Statements, Sum, Update
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.variables import Lifetime
from spncn_brian.simulation.addresses import short_addresses
from spncn_brian.simulation.simulation import Simulation


class _Formula(NamedTuple):
    """An equation or a statement of one part."""

    part: str
    #: When it applies. It is empty for every step.
    when: str
    latex: str


def _math(expression: str) -> str:
    try:
        parsed = str_to_sympy(expression.replace("rand()", "U").replace("randn()", "Z"))
        parsed.free_symbols  # noqa: B018 (This raises for an expression that SymPy cannot print.)
    except Exception:  # SymPy lacks some of Brian2's functions.
        return r"\texttt{" + expression.replace("_", r"\_").replace("%", r"\%") + "}"
    return sympy.latex(
        parsed, mul_symbol=r"\,", symbol_names={s: _name(s.name) for s in parsed.free_symbols}
    )


def _name(name: str) -> str:
    if name.startswith("_"):  # an intermediate value of an integration method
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


def _formulas(plan: Plan) -> list[_Formula]:
    """Return every equation and statement of a plan."""
    formulas: list[_Formula] = []

    def add(part: str, rows: list[str], when: str = "") -> None:
        formulas.extend(_Formula(part, when, row) for row in rows)

    for group in plan.groups:
        add(group.name, _equations(group.declarations))
        for stage in group.stages:
            if isinstance(stage, Integrate):
                add(group.name, _equations(stage.equations))
            else:
                add(group.name, _statements(stage))
        if group.threshold:
            add(group.name, [rf"\text{{spike}} &: {_math(group.threshold)}"])
        add(group.name, _statements(group.reset), "at a spike")
    for operation in (*plan.step_operations, *plan.trial_end):
        match operation:
            case Sum() | SparseSum():
                target, term = _name(operation.target), _math(operation.expression)
                add(operation.owner, [rf"{target} &= \sum \left({term}\right)"])
            case OnSpike(owner=name, side=side, code=code):
                add(name, _statements(code), f"at a spike of {plan.connection(name).group(side)}")
            case Pathway(owner=name, side=side, code=code):
                add(name, _statements(code), f"at a spike of {plan.projection(name).group(side)}")
            case Statements(owner=name, code=code) if (
                operation.name and operation.slot != "trial_end"
            ):
                add(name, _statements(code))
            case Update(owner=name, code=code, slot="before_groups" | "end"):
                add(name, _statements(code))
            case Assign(owner=name, code=code, slot="before_groups" | "end"):
                add(name, _statements(code), "after the spikes")
            case Assign(owner=name, code=code, plastic=True):
                add(name, _statements(code), "after a sample")
    return formulas


def latex(plan: Plan) -> str:
    """Return all equations as one aligned LaTeX block."""
    rows = []
    for part, when, formula in _formulas(plan):
        label = f"{part}, {when}" if when else part
        rows.append(rf"{formula} && \text{{{label}}}")
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _parameters(simulation: Simulation) -> Iterator[tuple[str, str, str, str]]:
    """Yield a row of `table` for each parameter, with its value or its range."""
    for text in short_addresses(simulation.plan):
        address = simulation.address(text)
        variable, owner = address.variable, address.owner
        is_parameter = variable.name in owner.parameters and variable.lifetime is not Lifetime.TRIAL
        if address.is_timed_array or not is_parameter:
            continue
        values = simulation.value(address)
        if values.size:
            ends = dict.fromkeys(float(f"{end:.6g}") for end in (values.min(), values.max()))
            value = " to ".join(str(plain(address.with_unit(end))) for end in ends)
            yield owner.name, "parameter", f"${_name(variable.name)}$", value


def table(simulation: Simulation) -> pd.DataFrame:
    """Return the table of `Circuit.describe`, with each part's rows together."""
    rows = []
    for part, when, formula in _formulas(simulation.plan):
        rows.append((part, when or "in each step", f"${formula.replace('&', '')}$", ""))
    rows += _parameters(simulation)
    parts = list(dict.fromkeys(row[0] for row in rows))
    rows.sort(key=lambda row: parts.index(row[0]))
    rows.append(("all", "parameter", "$dt$", plain(simulation.graph.timing.dt)))
    return pd.DataFrame(rows, columns=["part", "what", "formula", "value"])


def markdown(rows: pd.DataFrame) -> str:
    """Write `table` as Markdown. A bar in a formula is replaced, as it would end its cell."""
    lines = [rows.columns, ["---"] * rows.shape[1], *rows.itertuples(index=False)]
    cells = ([cell.replace("|", r"\vert ") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
