"""Only a simulation's own methods change its values, and only two modules run engines on them."""

import ast
from pathlib import Path

import numpy as np
import pytest
from helpers import small

import spncn_brian as sp

PACKAGE = Path(sp.__file__).parent
#: What the package calls a `Simulation`.
NAMES = {"simulation", "_simulation", "control", "original"}


def is_simulation(node):
    return getattr(node, "id", None) in NAMES or getattr(node, "attr", None) in NAMES


def trespasses(source):
    """The lines that assign to something in a simulation, or that use its private members."""
    lines = set()
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Attribute | ast.Subscript):
            continue
        name = getattr(node, "attr", "")
        if name.startswith("_") and name not in NAMES and is_simulation(node.value):
            lines.add(node.lineno)
        inner = node
        while not isinstance(node.ctx, ast.Load) and hasattr(inner, "value"):
            if isinstance(inner, ast.Attribute) and is_simulation(inner.value):
                lines.add(node.lineno)
            inner = inner.value
    return sorted(lines)


def test_the_search_finds_writes_and_passes_reads():
    source = """simulation.revision += 1
self._simulation.assigned[text] = 1.0
control._state.derived.clear()
self._simulation = simulation
values[simulation.clock.step] = simulation.arrays[key]"""
    assert trespasses(source) == [1, 2, 3]


def test_no_other_file_writes_to_a_simulation():
    paths = [*PACKAGE.glob("simulation/**/*.py"), *PACKAGE.glob("model/**/*.py")]
    found = {
        path.name: lines
        for path in paths
        if path.name != "simulation.py" and (lines := trespasses(path.read_text()))
    }
    assert len(paths) > 20
    assert not found


def test_only_the_modules_that_run_trials_get_the_live_state():
    users = {path.name for path in PACKAGE.glob("**/*.py") if "live_state" in path.read_text()}
    assert users == {"simulation.py", "running.py", "open_trial.py"}


def test_what_a_simulation_hands_out_cannot_be_written_to():
    simulation = small(backend="numpy")._simulation
    states = simulation.state, simulation.state_with_batch_applied()
    for array in (
        simulation.arrays["W1"],
        simulation.history_arrays["history"],
        *(s.arrays["W1"] for s in states),
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError):
        simulation.clock.step = 1
    weights = simulation.arrays["W1"].copy()
    simulation.state.arrays["W1"] = 0 * weights
    simulation.copy_of_state().arrays["W1"][:] = 0
    np.testing.assert_array_equal(simulation.arrays["W1"], weights)
