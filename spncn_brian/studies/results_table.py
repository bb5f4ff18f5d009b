"""Writes metrics as the tidy rows of a ``results.csv``."""

from pathlib import Path

import numpy as np
import pandas as pd

from spncn_brian.files import write_text
from spncn_brian.studies.result import Metrics, flattened

COLUMNS = ["preset", "variant", "seed", "metric", "value"]


def result_rows(
    preset: str, variant: str, seed: int, metrics: Metrics
) -> list[tuple[str, str, int, str, float]]:
    """Return a row for each number. Nested keys and a matrix's indices, from 1, join with dots."""
    rows = []
    for key, value in flattened(metrics):
        for index, number in np.ndenumerate(value):
            name = key + "".join(f".{n + 1}" for n in index)
            rows.append((preset, variant, seed, name, float(number)))
    return rows


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file in which a spreadsheet takes no text for a formula."""

    def quoted(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    write_text(path, table.map(quoted).to_csv(index=False, lineterminator="\n"))
