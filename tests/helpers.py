"""Small networks that are busy enough to test something."""

import os

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import spncn_brian as sp
from spncn_brian.backends import make_engine
from spncn_brian.backends.base import Job
from spncn_brian.cli import main
from spncn_brian.lowering.drafts import Draft
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State, group_arrays
from spncn_brian.simulation.running import completed_job
from spncn_brian.studies.config import changed, completed, read_config
from spncn_brian.studies.runner import result_of

SMALL = {"stimulus": "20 ms", "max_rate": "400 Hz", "input_scale": 6.0, "rate_limit": "1000 Hz"}


def small(hidden=(8,), inputs=12, **settings):
    return sp.SpNCN(inputs, list(hidden), **{"seed": 1, "dtype": "float64", **SMALL, **settings})


def on(backend, *values, slow=False):
    """A test case that carries its back end's marker. Brian2's compiled back ends are slow."""
    slow |= backend in ("cython", "cpp_standalone")
    marks = [getattr(pytest.mark, backend), *[pytest.mark.slow] * slow]
    return pytest.param(backend, *values, marks=marks)


def logistic(C, **options):
    """scikit-learn's logistic regression, whose later releases take 1 / C as alpha."""
    has_alpha = "alpha" in LogisticRegression().get_params()
    penalty = {"alpha": 1 / C} if has_alpha else {"C": C}
    return LogisticRegression(**{"max_iter": 300, **penalty, **options})


def assert_same_state(first, second, tolerance=0.0):
    assert first.samples_learned == second.samples_learned
    assert first._simulation.arrays.keys() == second._simulation.arrays.keys()
    for name, values in first._simulation.arrays.items():
        np.testing.assert_allclose(
            second._simulation.arrays[name], values, rtol=0, atol=tolerance, err_msg=name
        )


def learning_scalars(model):
    job = Job(samples=1, steps=1, shown=frozenset(model._simulation.graph.inputs))
    return completed_job(model._simulation, job, learning=True).scalars


def alone(neuron, currents, milliseconds, dt=0.01):
    """The spike times in ms of one neuron at each constant current, on the fast back end."""
    draft = Draft("cell", len(currents), "output")
    draft.add_neuron(neuron)
    draft.declare("j")
    draft.initial["j"] = np.array(currents, float)
    population, real = draft.finish(), np.dtype(float)
    plan = Plan((population,), dt / 1000)
    state = State(group_arrays(population, plan.dt, 0, real))
    probes, steps = {"cell.s": np.arange(len(currents))}, round(milliseconds / dt)
    job = Job(samples=1, steps=steps, scalars=plan.scalars, probes=probes)
    raster = make_engine("fast", plan, real).run(state, job).probes["cell.s"]
    return [np.flatnonzero(column) * dt for column in raster.T]


def spncn(capsys, *arguments):
    """The exit code, output and errors of the command."""
    with pytest.raises(SystemExit) as exit_info:
        main([str(argument) for argument in arguments])
    return exit_info.value.code, *capsys.readouterr()


#: Flags that make the digits preset take a moment.
TINY = [
    "--hidden",
    "30",
    "--train",
    "60",
    "--test",
    "30",
    "--set",
    "stimulus=20 ms",
    "--set",
    "R=0.6",
]
TINY_SETTINGS = {"hidden": [30], "train": 60, "test": 30, "stimulus": "20 ms", "R": 0.6}


def config_of(preset, changes):
    return completed(changed(read_config(preset), changes))


def study_result(preset, changes, folder=None):
    """What a study gives, with no run folder and no figures. A folder keeps its checkpoints."""
    return result_of(config_of(preset, changes), sp.studies.Checkpoints(folder))


def without_times(metrics):
    return {name: value for name, value in metrics.items() if not name.endswith("seconds")}


def seeds(quick, *once_failed):
    """The seeds of a randomised test: a few, or those of SPNCN_SEEDS=FIRST:LAST for a long run."""
    first, _, last = os.environ.get("SPNCN_SEEDS", f"0:{quick}").partition(":")
    more = () if "SPNCN_SEEDS" in os.environ else once_failed
    return pytest.mark.parametrize("seed", [*range(int(first), int(last)), *more])


def rasters(model, samples, learning=True):
    """Each population's (steps, neurons) zeros and ones."""
    seen = model.record(samples, "s", learning=learning, spikes=False)
    return {name.partition(".")[0]: seen[name] for name in seen.variables}


def spike_starts(model, samples, learning=True):
    """Likewise, from the recorded spikes."""
    seen, found = model.record(samples, learning=learning), {}
    for name in seen.populations:
        neurons, times = seen.spikes(name)
        found[name] = np.zeros((round(float(seen.duration / model.dt)), len(seen.units(name))))
        found[name][np.rint(times / model.dt).astype(int), neurons] = 1
    return found
