"""The numpy and cython back ends."""

import numpy as np
from brian2 import Clock, second

from spncn_brian.backends import requirements
from spncn_brian.backends.base import Engine, Job, Outcome, Stepper
from spncn_brian.backends.brian import exchange
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.isolation import isolated, runtime_device
from spncn_brian.backends.brian.job_by_job import JobByJob, run_in_stretches
from spncn_brian.backends.brian.layout import samples_a_job
from spncn_brian.backends.brian.projections import push_at_runtime
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State


class NumpyEngine(Engine):
    """Runs a plan on Brian2's NumPy target. It keeps its last network, and rewinds it."""

    target = "numpy"
    preferred_samples: int = 8

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        super().__init__(plan, real)
        self._variant: object = None
        self.preferred_samples = samples_a_job(plan, self.preferred_samples)

    def run(self, state: State, job: Job) -> Outcome:
        """Simulate the job in Brian2's runtime mode."""
        if job.timetables:
            return run_in_stretches(self, state, job)
        preferences = {"codegen.target": self.target, "codegen.string_expression_target": "numpy"}
        with isolated(runtime_device(), self.real, preferences):
            return self._run(state, job)

    def stepper(self, state: State, job: Job) -> Stepper:
        """Return a trial that runs a job for each stretch."""
        return JobByJob(self, state, job)

    def _run(self, state: State, job: Job) -> Outcome:
        plan, built = self.plan, exchange.as_built(job)
        tables = exchange.padded_feeds(plan, state, built, self.preferred_samples)
        values = exchange.values_of(state, job)
        variant = exchange.variant(plan, self.real, state, built)
        if self._variant != variant:
            self._variant = None
            clock = Clock(plan.dt * second, name="step_clock")
            self._assembly = Assembly(
                plan, self.real, job.learning, built.steps, tables, values, clock
            )
            self._monitored = exchange.add_monitors(self._assembly, state, job)
            self._assembly.network.store()
            self._variant = variant
        assembly = self._assembly
        assembly.network.restore()
        for name, table in tables.items():
            assembly.feeds[name].values[:] = table
        for name, start in exchange.starting_values(plan, state, built).items():
            assembly.variable(name).get_value()[:] = start
        for pathway in assembly.pathways if not plan.resets else ():
            runner = getattr(assembly.synapses[pathway.owner], pathway.pathway)
            push_at_runtime(plan, pathway, values, runner)
        # A value that stops being a number is reported by the model, with a remedy.
        with np.errstate(all="ignore"):
            assembly.network.run(job.samples * job.steps * plan.dt * second, namespace={})
            for closer in assembly.closers:
                closer.run()

        def read(key: str | tuple[str, str]) -> np.ndarray:
            variable = assembly.variable(key) if isinstance(key, str) else self._monitored[key]
            return variable.get_value()

        exchange.store_values(plan, state, job, read)
        return exchange.outcome_of(plan, job, read, runtime_device()._last_run_time)


class CythonEngine(NumpyEngine):
    """Runs a plan as `NumpyEngine` does, on Brian2's Cython target."""

    target = "cython"

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        requirements.require(self.target)
        super().__init__(plan, real)
