"""Runs the simulation tests of the installed Brian2 on the device, and counts those that pass.

    python analysis/brian2_tests.py [--no-fallback] [--only EXPRESSION]

It needs pytest. The counts replace their like in figures/brian2_tests.csv.
"""

import argparse
from pathlib import Path

import brian2
import pandas as pd
import pytest
from brian2.tests import PreferencePlugin

import spncn_brian.device

TESTS = Path(brian2.__file__).parent / "tests"
TABLE = Path(__file__).parent.parent / "figures" / "brian2_tests.csv"
MARKERS = "not (long or gsl or standalone_only or cpp_standalone)"


class SimulationTests:
    """A pytest plugin that selects the tests which depend on the device, and keeps the reports."""

    def pytest_collection_modifyitems(self, items):
        """Drop the tests that run no code on a device."""

        def depends_on_device(test):
            # Brian2 marks its tests of Network as independent, but a device carries out their runs.
            is_marked = test.get_closest_marker("codegen_independent")
            return not is_marked or test.path.name == "test_network.py"

        items[:] = filter(depends_on_device, items)

    def pytest_terminal_summary(self, terminalreporter):
        """Keep the reports, by outcome."""
        self.reports = terminalreporter.stats

    def names(self, *outcomes):
        """Return the names of the tests that had one of some outcomes."""
        reports = (report for outcome in outcomes for report in self.reports.get(outcome, []))
        return [report.nodeid.partition("::")[2] for report in reports]


def record(row):
    """Put a row in the place of that with the same Brian2 and the same fallback."""
    table = pd.DataFrame([row])
    if TABLE.exists():
        table = pd.concat([pd.read_csv(TABLE), table])
    key = ["brian2", "fallback"]
    table.drop_duplicates(key, keep="last").to_csv(TABLE, index=False)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--no-fallback", action="store_true", help="refuse what cannot become C++")
    parser.add_argument("--only", default="", help="as pytest's -k; publishes nothing")
    options = parser.parse_args()

    preferences = PreferencePlugin({"codegen.target": "numpy"})
    preferences.device = "spncn"
    preferences.device_options = {"fallback": not options.no_fallback}
    tests = SimulationTests()
    arguments = [f"--config-file={TESTS / 'pytest.ini'}", f"--confcutdir={TESTS.parent}"]
    arguments += ["-q", "--tb=line", "-p", "no:cacheprovider", "-m", MARKERS, "-k", options.only]
    pytest.main([*arguments, str(TESTS)], plugins=[preferences, tests])

    failed = tests.names("failed", "error")
    row = {
        "brian2": brian2.__version__,
        "fallback": not options.no_fallback,
        "passed": len(tests.names("passed")),
        "failed": len(failed),
        "skipped": len(tests.names("skipped")),
        "failed_tests": " ".join(failed),
        "version": spncn_brian.__version__,
    }
    print(row)
    if not options.only:
        record(row)


if __name__ == "__main__":
    main()
