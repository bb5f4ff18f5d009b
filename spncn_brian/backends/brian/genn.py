"""The genn back end, through brian2genn."""

import os
import warnings
from collections.abc import Mapping
from importlib import resources

import jinja2
from brian2 import CodeRunner
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.parsing.rendering import CPPNodeRenderer

from spncn_brian.backends import requirements
from spncn_brian.backends.base import Job
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.groups import opening_code
from spncn_brian.backends.brian.matrices import merged
from spncn_brian.backends.brian.project import SAMPLES_IN_CPP, Project
from spncn_brian.backends.brian.standalone import StandaloneEngine
from spncn_brian.errors import InputError, SpncnError
from spncn_brian.plan.operations import SHRINK, Assign, Bound, Mean, OnSpike, Update
from spncn_brian.plan.plan import Plan

# brian2genn lacks three of Brian2's functions, and its clip rounds to float32.
_FUNCTIONS = {
    "expm1": None,
    "log1p": None,
    "exprel": "double _exprel(double x) { return fabs(x) < 1e-16 ? 1 : expm1(x) / x; }",
    "clip": "double _clip(double x, double a, double b) { return x < a ? a : x > b ? b : x; }",
}
_ELSEWHERE = "use the back end 'fast', 'cpp_standalone' or 'cuda'"


def refuse_what_genn_lacks(plan: Plan) -> None:
    """Name the first option that does not fit GeNN's schedule."""
    pathways = [
        (op.owner, op.side) for op in merged(plan.before_neurons) if isinstance(op, OnSpike)
    ]
    lacking = {
        "prediction = 'instant' or 'spiking'": bool(plan.after_neurons),
        "bound_every = 'update'": any(isinstance(work, Bound) for work in plan.before_neurons),
        "recorded spikes as input": bool(plan.step_feeds),
        "spiking error neurons": any(group.role == "error" for group in plan.groups),
        "a rule with a model of its own": any(matrix.declarations for matrix in plan.connections)
        or any(isinstance(work, Update) for work in plan.before_neurons),
        # Its synapses know one event only, and that event also resets the neuron.
        "spike_width": any(group.has_wide_spikes for group in plan.groups),
        "winners": any(group.competition for group in plan.groups),
        "fields, a pool or a delay": bool(plan.relays),
        "a TimedArray": any(group.time_courses for group in plan.groups),
        "this order of synaptic updates": len(pathways) > len(set(pathways)),
    }
    for option, used in lacking.items():
        if used:
            raise InputError(f"GeNN cannot express {option}; {_ELSEWHERE}.")


def uses_gpu() -> bool:
    """Whether GeNN's CUDA back end is to be used, and not its CPU one."""
    return "CUDA_PATH" in os.environ and requirements.has_gpu()


class GennEngine(StandaloneEngine):
    """GeNN has no second ``run``, so a loop in its program goes from sample to sample."""

    name = "genn"
    scheduled = False

    def _check(self) -> None:
        refuse_what_genn_lacks(self.plan)
        super()._check()

    def notes(self, scalars: Mapping[str, float]) -> list[str]:
        """Say so if there is no GPU to run on."""
        return [] if uses_gpu() else ["GeNN runs on the CPU, as it has no GPU or no CUDA_PATH."]

    def _device(self) -> CPPStandaloneDevice:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pkg_resources is deprecated")
            from brian2genn.device import GeNNDevice
            from brian2genn.genn_generator import GeNNCodeGenerator

        for name, code in _FUNCTIONS.items():
            DEFAULT_FUNCTIONS[name].implementations.add_implementation(
                GeNNCodeGenerator, code and f"SUPPORT_CODE_FUNC {code}", name=code and f"_{name}"
            )
        device = GeNNDevice()
        device.header_files |= {"<chrono>", "<fstream>", "<numeric>"}
        return device

    def _preferences(self) -> dict[str, object]:
        return {
            "codegen.generators.cpp.restrict_keyword": "__restrict",
            "codegen.loop_invariant_optimisations": False,
            "devices.genn.connectivity": "SPARSE",
        }

    def _add_run(
        self, device: CPPStandaloneDevice, assembly: Assembly, project: Project, job: Job
    ) -> None:
        plan = self.plan
        kept: list[CodeRunner] = []

        def on_host(population: str, code: str) -> str:
            """The name of a function that runs the code; the network never calls it."""
            runner = CodeRunner(
                assembly.groups[population],
                "stateupdate",
                code,
                name=f"{population}_run_regularly_between{len(kept)}",
                check_units=False,
                override_conditional_write=["not_refractory"],
            )
            runner.create_code_objects({})
            kept.append(runner)
            return runner.codeobj.name

        closers: list[tuple[str, object]] = []
        for operation in assembly.close:
            match operation:
                case Assign(owner=name, code=code):
                    closers.append(("assign", on_host(name, code)))
                case Mean(source=source, target=target):
                    closers.append(("mean", (plan.variables[source], plan.variables[target])))
                case Bound(owner=name):
                    closers.append(("bound", plan.connection(name)))
        template = (resources.files(__package__) / "genn_driver.cpp.j2").read_text()
        driver = jinja2.Template(template, trim_blocks=True, lstrip_blocks=True).render(
            plan=plan,
            groups={population.name: population for population in plan.groups},
            samples=SAMPLES_IN_CPP,
            openers=[
                on_host(p.name, opening_code(plan, p, job.steps, job.feeds)) for p in plan.groups
            ],
            results=[plan.variables[key] for key in job.watch.results],
            steps=job.steps,
            closers=closers,
            shrink=CPPNodeRenderer().render_expr(SHRINK.format(norm="norm")),
        )
        for name in job.watch.results:
            project.add_output(("result", name), name, assembly.variable(name).dtype)
        assembly.network.run(assembly.duration(1), namespace={})
        device.insert_code("before_network_run", driver)
        device.insert_code("after_network_run", "Network::_last_run_time = simulated;")
        # brian2genn's own run comes after the loop, and is given no time.
        project.command = ["./main", "run", "0"]

    def _compile(self, device: CPPStandaloneDevice, project: Project, compile_it: bool) -> None:
        # brian2genn expects to build inside run(), before it notes that there has been one.
        device.run_statement_used = False
        device.build(str(project.folder), compile=False, run=False, use_GPU=uses_gpu())
        if compile_it:
            device.compile_source(True, str(project.folder), uses_gpu())

    def _build_failure(self, project: Project, error: Exception) -> SpncnError:
        cause = error.__cause__ or error
        if isinstance(cause, NotImplementedError):
            return InputError(f"GeNN cannot express this model ({cause}); {_ELSEWHERE}.")
        return super()._build_failure(project, error)
