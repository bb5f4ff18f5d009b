"""The genn back end, through brian2genn."""

import os
import warnings
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2
from brian2 import CodeRunner
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.parsing.rendering import CPPNodeRenderer

from spncn_brian.backends import requirements
from spncn_brian.backends.base import Job
from spncn_brian.backends.stock.assembly import Assembly, merged
from spncn_brian.backends.stock.groups import opening_code
from spncn_brian.backends.stock.project import SAMPLES_IN_CPP, Project
from spncn_brian.backends.stock.standalone import StandaloneEngine
from spncn_brian.errors import InputError, SpncnError
from spncn_brian.network.plan import SHRINK, Assign, Bound, Mean, OnSpike, Plan, Update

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
    pathways = [(op.projection, op.side) for op in merged(plan.before) if isinstance(op, OnSpike)]
    lacking = {
        "prediction = 'instant' or 'spiking'": bool(plan.after),
        "bound_every = 'update'": any(isinstance(one, Bound) for one in plan.before),
        "recorded spikes as input": bool(plan.step_feeds),
        "spiking error neurons": any(one.role == "error" for one in plan.populations),
        "a rule with a model of its own": any(one.variables for one in plan.projections)
        or any(isinstance(one, Update) for one in plan.before),
        # Its synapses know one event only, and that event also resets the neuron.
        "spike_width": any(one.has_wide_spikes for one in plan.populations),
        "winners": any(one.competition for one in plan.populations),
        "fields, a pool or a delay": bool(plan.relays),
        "a TimedArray": any(one.time_courses for one in plan.populations),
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

    def _device(self) -> Any:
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

    def _preferences(self) -> dict[str, Any]:
        return {
            "codegen.generators.cpp.restrict_keyword": "__restrict",
            "codegen.loop_invariant_optimisations": False,
            "devices.genn.connectivity": "SPARSE",
        }

    def _add_run(self, device: Any, assembly: Assembly, project: Project, job: Job) -> None:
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

        closers: list[tuple[str, Any]] = []
        for operation in assembly.close:
            match operation:
                case Assign(population=name, code=code):
                    closers.append(("assign", on_host(name, code)))
                case Mean(source=source, target=target):
                    closers.append(("mean", (*source.split("."), target.partition(".")[2])))
                case Bound(projection=name):
                    closers.append(("bound", plan.projection(name)))
        template = (resources.files(__package__) / "genn_driver.cpp.j2").read_text()
        driver = jinja2.Template(template, trim_blocks=True, lstrip_blocks=True).render(
            plan=plan,
            groups={population.name: population for population in plan.populations},
            samples=SAMPLES_IN_CPP,
            openers=[on_host(p.name, opening_code(plan, p, job.feeds)) for p in plan.populations],
            results=[name.split(".") for name in job.results],
            closers=closers,
            shrink=CPPNodeRenderer().render_expr(SHRINK.format(norm="norm")),
        )
        for name in job.results:
            project.add_output(("result", name), name, assembly.variable(name).dtype)
        assembly.network.run(assembly.duration(1), namespace={})
        device.insert_code("before_network_run", driver)
        device.insert_code("after_network_run", "Network::_last_run_time = simulated;")
        # brian2genn's own run comes after the loop, and is given no time.
        project.command = ["./main", "run", "0"]

    def _compile(self, device: Any, project: Project, compile_it: bool) -> None:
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
