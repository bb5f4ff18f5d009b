"""Fills the tables of the README and the manual from figures/*.csv and the package's equations.

python analysis/tables.py

A table stands between the comments `<!-- table: NAME -->` and `<!-- end -->`. Its function gives
a header, the rows, and any paragraphs that follow them. A table from figures/results.csv also gets
a line with the versions that made its rows.
"""

import re
import textwrap
from functools import partial
from pathlib import Path

import continual_tables
import device_tables
import prediction_tables
import reference_tables
import result_tables
import speed_tables
from results import ROWS_READ, provenance

import spncn_brian as sp

ROOT = Path(__file__).parent.parent
SOURCES = (
    result_tables,
    device_tables,
    prediction_tables,
    continual_tables,
    speed_tables,
    reference_tables,
)


def markdown(table):
    """Call a table's function, and return the table as Markdown."""
    ROWS_READ.clear()
    header, rows, *paragraphs = table()
    if ROWS_READ:
        paragraphs.insert(0, provenance())
    lines = (f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])
    return "\n\n".join(["\n".join(lines), *paragraphs])


def headline():
    def speed_up(case, batched=False):
        best = speed_tables.best_learning_times(case)
        return f"{best['cpp_standalone', False] / best['fast', batched]:,.0f}"

    ratios = speed_tables.sparse_speed_ups()
    speed = (
        "**[Speed](docs/results/speed.md), on two cores.** The cortical microcircuit runs"
        f" {speed_tables.microcircuit_speed_up():.0f} times faster than in NEST. Three other Brian2"
        f" scripts run {ratios.min():.1f} to {ratios.max():.1f} times faster than on"
        " `cpp_standalone`, and a loop of short runs"
        f" {speed_tables.device_speed_up('short_runs')[1]:.0f} times faster than on Cython. A"
        f" layer of 3,000 learns {speed_up('784-3000')} times faster than on `cpp_standalone`, or"
        f" {speed_up('784-3000', True)} times in batches."
    )
    return *result_tables.paper_beside_presets(), speed


def equations():
    model = sp.SpNCN(2, [2], backend="numpy")
    return model._repr_latex_().replace("$$", "\n$$\n").strip()


TABLES = {
    table.__name__: partial(markdown, table)
    for table in (headline, *(table for source in SOURCES for table in source.TABLES))
}


def wrapped(line):
    """Prose is wrapped as the rest of the manual is. Rows of tables and formulas stay whole."""
    if line.startswith("|") or "\\" in line:
        return line
    return textwrap.fill(line, 100, break_long_words=False, break_on_hyphens=False)


def filled(text, tables=TABLES):
    """The text with its tables made anew."""

    def made(match):
        if match[2] not in tables:
            return match[0]
        lines = map(wrapped, tables[match[2]]().split("\n"))
        return "\n".join([match[1], *lines, "<!-- end -->"])

    return re.sub(r"(<!-- table: (\w+) -->)\n.*?<!-- end -->", made, text, flags=re.S)


if __name__ == "__main__":
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        # SymPy's versions order terms differently, so only this script renders the equations.
        page.write_text(filled(page.read_text("utf-8"), TABLES | {"equations": equations}), "utf-8")
