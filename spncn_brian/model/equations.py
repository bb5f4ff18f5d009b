"""A model's equations as LaTeX, from the strings that are simulated, and its parameters."""

from collections.abc import Iterator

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


def _math(expression: str) -> str:
    try:
        parsed = str_to_sympy(expression.replace("rand()", "U").replace("randn()", "Z"))
        parsed.free_symbols  # noqa: B018
    except Exception:  # SymPy lacks some of Brian2's functions.
        return r"\texttt{" + expression.replace("_", r"\_").replace("%", r"\%") + "}"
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


def _noted_rows(plan: Plan) -> list[tuple[str, str]]:
    """Every equation of the plan, with its part and with when it holds."""

    def noted(note: str, rows: list[str]) -> list[tuple[str, str]]:
        return [(note, row) for row in rows]

    rows = []
    for population in plan.groups:
        own = _equations(population.declarations)
        for stage in population.stages:
            own += (
                _equations(stage.equations) if isinstance(stage, Integrate) else _statements(stage)
            )
        if population.threshold:
            own.append(rf"\text{{spike}} &: {_math(population.threshold)}")
        rows += noted(population.name, own)
        rows += noted(f"{population.name}, at a spike", _statements(population.reset))
    for operation in (*plan.step_operations, *plan.trial_end):
        match operation:
            case Sum(owner=name, target=target, expression=term):
                rows += noted(name, [rf"{_name(target)} &= \sum \left({_math(term)}\right)"])
            case OnSpike(owner=name, side=side, code=code):
                source = plan.connection(name).group(side)
                rows += noted(f"{name}, at a spike of {source}", _statements(code))
            case SparseSum(owner=name, target=target, expression=term):
                rows += noted(name, [rf"{_name(target)} &= \sum \left({_math(term)}\right)"])
            case Pathway(owner=name, side=side, code=code):
                source = plan.projection(name).group(side)
                rows += noted(f"{name}, at a spike of {source}", _statements(code))
            case Statements(owner=name, code=code) if (
                operation.name and operation.slot != "trial_end"
            ):
                rows += noted(name, _statements(code))
            case Update(owner=name, code=code, slot="before_groups" | "end"):
                rows += noted(name, _statements(code))
            case Assign(owner=name, code=code, slot="before_groups" | "end"):
                rows += noted(f"{name}, after the spikes", _statements(code))
            case Assign(owner=name, code=code, plastic=True):
                rows += noted(f"{name}, after a sample", _statements(code))
    return rows


def latex(plan: Plan) -> str:
    """All equations, aligned."""
    rows = (rf"{row} && \text{{{note}}}" for note, row in _noted_rows(plan))
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _parameters(simulation: Simulation) -> Iterator[tuple[str, str, str, str]]:
    for text in short_addresses(simulation.plan):
        address = simulation.address(text)
        if address.is_timed_array or address.variable.lifetime is Lifetime.TRIAL:
            continue
        if (
            address.variable.name in address.owner.parameters
            and (values := simulation.value(address)).size
        ):
            ends = dict.fromkeys(float(f"{end:.6g}") for end in (values.min(), values.max()))
            shown = " to ".join(str(plain(address.with_unit(end))) for end in ends)
            yield address.owner.name, "parameter", f"${_name(address.variable.name)}$", shown


def table(simulation: Simulation) -> pd.DataFrame:
    """See `Circuit.describe`."""
    rows = []
    for note, row in _noted_rows(simulation.plan):
        part, _, when = note.partition(", ")
        rows.append((part, when or "in each step", f"${row.replace('&', '')}$", ""))
    rows += _parameters(simulation)
    parts = list(dict.fromkeys(row[0] for row in rows))
    rows.sort(key=lambda row: parts.index(row[0]))
    rows.append(("all", "parameter", "$dt$", plain(simulation.graph.timing.dt)))
    return pd.DataFrame(rows, columns=["part", "what", "formula", "value"])


def markdown(rows: pd.DataFrame) -> str:
    """That table for a notebook. A bar in a formula would end its cell."""
    lines = [rows.columns, ["---"] * rows.shape[1], *rows.itertuples(index=False)]
    cells = ([cell.replace("|", r"\vert ") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
