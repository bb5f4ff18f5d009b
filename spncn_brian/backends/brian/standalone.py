"""The cpp_standalone back end, which is also the base of the GPU back ends."""

import re

import numpy as np
from brian2 import prefs, second
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from spncn_brian.backends import requirements
from spncn_brian.backends.base import Engine, Job, Outcome, Stepper
from spncn_brian.backends.brian import exchange
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.isolation import TURN, isolated, logged_to
from spncn_brian.backends.brian.job_by_job import JobByJob, run_in_stretches
from spncn_brian.backends.brian.layout import samples_a_job
from spncn_brian.backends.brian.project import SAMPLES_IN_CPP, Project
from spncn_brian.backends.brian.projections import PUSH_IN_CPP, to_push
from spncn_brian.errors import InputError, SpncnError
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State

_KEPT_PROJECTS = 6
_projects: dict[tuple[object, ...], Project] = {}


def _run_lines(device: CPPStandaloneDevice) -> list[str]:
    """Return the C++ lines that run the network, as a list that can be edited in place."""
    return next(args[1] for action, args in device.main_queue if action == "run_network")


class StandaloneEngine(Engine):
    """Compiles a project for each kind of job, whatever the length of the stream."""

    name = "cpp_standalone"
    #: Whether the work between samples is scheduled in the network.
    scheduled = True
    preferred_samples: int

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        super().__init__(plan, real)
        self.preferred_samples = samples_a_job(plan, 8 if plan.step_feeds else 64)
        self._check()

    def _check(self) -> None:
        requirements.require(self.name)

    def _device(self) -> CPPStandaloneDevice:
        return CPPStandaloneDevice()

    def _preferences(self) -> dict[str, object]:
        return {}

    def _add_run(
        self, device: CPPStandaloneDevice, assembly: Assembly, project: Project, job: Job
    ) -> None:
        """Add the run, whose number of samples or steps the program reads when it starts."""
        assembly.network.run(assembly.duration(1) if job.ends else assembly.clock.dt, namespace={})
        lines = _run_lines(device)
        lines[:] = [re.sub(r"^spncn\.run\(", rf"\g<0>{SAMPLES_IN_CPP} * ", line) for line in lines]
        for closer in assembly.closers:
            closer.run()

    def _add_pushes(
        self, device: CPPStandaloneDevice, assembly: Assembly, project: Project, state: State
    ) -> None:
        """Have the program put the spikes in flight into its queues, before it runs."""
        for pathway in assembly.pathways if not self.plan.resets else ():
            rows = to_push(self.plan, pathway, state.arrays)
            if not rows.size:
                continue
            if self.name != "cpp_standalone":
                raise InputError(
                    f"The {self.name} back end cannot carry the spikes in the delay of "
                    f"{pathway.owner} from one run to the next; use 'fast' or 'cpp_standalone'."
                )
            table = device.static_array(f"{pathway.name}_in_flight", rows.astype(np.int32).ravel())
            project.add_input(pathway.queue, table, np.int32)
            lines = _run_lines(device)
            pushing = PUSH_IN_CPP.format(
                rows=len(rows),
                width=rows.shape[1],
                table=table,
                first=self.plan.projection(pathway.owner).first(pathway.side),
                runner=getattr(assembly.synapses[pathway.owner], pathway.pathway).name,
            )
            lines.insert(
                next(n for n, line in enumerate(lines) if line.startswith("spncn.run(")), pushing
            )

    def _compile(self, device: CPPStandaloneDevice, project: Project, compile_it: bool) -> None:
        device.build(str(project.folder), compile=False, run=False)
        project.join_sources()
        if compile_it:
            project.make()

    def build(self, state: State, job: Job, compile_it: bool = True) -> Project:
        """Generate the project for jobs like this one, and compile it."""
        plan, project, device = self.plan, Project(self.name), self._device()
        try:
            with logged_to(project.log), isolated(device, self.real, self._preferences()):
                device.activate(build_on_run=False)
                device.defaultclock.dt = plan.dt * second
                tables = exchange.padded_feeds(plan, state, job, self.preferred_samples)
                assembly = Assembly(
                    plan,
                    self.real,
                    job.learning,
                    job.steps,
                    tables,
                    exchange.values_of(state, job),
                    device.defaultclock,
                    self.scheduled,
                )
                for name, values in exchange.starting_values(plan, state, job).items():
                    project.set_from_file(device, name, assembly.variable(name), values.size)
                for name, feed in assembly.feeds.items():
                    project.add_input(f"feed {name}", f"{feed.name}_values", float)
                for name in exchange.changed_names(plan, state, job.learning):
                    variable = assembly.variable(name)
                    project.add_output(name, device.get_array_filename(variable), variable.dtype)
                for key, variable in exchange.add_monitors(assembly, state, job).items():
                    project.add_output(key, device.get_array_filename(variable), variable.dtype)
                self._add_run(device, assembly, project, job)
                self._add_pushes(device, assembly, project, state)
                self._compile(device, project, compile_it)
        except SpncnError:
            raise
        except Exception as error:
            raise self._build_failure(project, error) from error
        return project

    def _build_failure(self, project: Project, error: Exception) -> SpncnError:
        return project.failure("to build", error.__cause__ or error)

    def stepper(self, state: State, job: Job) -> Stepper:
        """Return a trial that runs a job for each stretch."""
        return JobByJob(self, state, job)

    def run(self, state: State, job: Job) -> Outcome:
        """Run the compiled program once."""
        if job.timetables:
            return run_in_stretches(self, state, job)
        # GeNN's own loop has its steps built in.
        plan, built = self.plan, exchange.as_built(job) if self.scheduled else job
        threads = prefs["devices.cpp_standalone.openmp_threads"]
        key = (self.name, threads, exchange.variant(plan, self.real, state, built))
        with TURN:
            project = _projects.pop(key) if key in _projects else self.build(state, built)
            _projects[key] = project  # The one that was used last goes last.
            if len(_projects) > _KEPT_PROJECTS:
                del _projects[next(iter(_projects))]
        tables = exchange.padded_feeds(plan, state, built, self.preferred_samples)
        feeds = {f"feed {name}": table for name, table in tables.items()}
        feeds |= {work.queue: to_push(plan, work, state.arrays) for work in plan.pathways}
        outputs, seconds = project.run(
            exchange.starting_values(plan, state, built) | feeds,
            job.samples if built is job else job.steps,
        )
        exchange.store_values(plan, state, job, outputs.__getitem__)
        return exchange.outcome_of(plan, job, outputs.__getitem__, seconds)
