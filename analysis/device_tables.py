"""The manual's tables of the checks of the device, which `tables.py` puts in place."""

import pandas as pd
from packaging.version import Version
from speed_tables import FIGURES, made_by

#: What each outcome of `compare_scripts.py` says of a script.
OUTCOMES = {
    "agrees": "Every array agreed.",
    "differs": "An array differed.",
    "runs in workers": "Not compared: it runs only in workers.",
    "no run": "Not compared: it ended without a run in its own process.",
    "error": "Not compared: it raised an error.",
    "too slow": "Not compared: it took over two minutes to come to a run.",
}


def brian2_tests():
    counts = pd.read_csv(FIGURES / "brian2_tests.csv", dtype={"brian2": str})
    counts = counts.sort_values("brian2", key=lambda names: names.map(Version), kind="stable")
    rows = [
        [row.brian2 + ("" if row.fallback else ", with `fallback=False`"), row.passed, row.failed]
        for row in counts.itertuples()
    ]
    return ["Brian2", "pass", "fail"], rows, made_by(counts)


def brian2_examples():
    scripts = pd.read_csv(FIGURES / "brian2_examples.csv")
    counts = scripts["outcome"].value_counts()
    rows = [[counts.get(outcome, 0), meaning] for outcome, meaning in OUTCOMES.items()]
    return ["scripts", "outcome"], rows, made_by(scripts)


TABLES = (brian2_tests, brian2_examples)
