"""The genn back end, through brian2genn."""

import os
import warnings
from collections.abc import Mapping
from importlib import resources

import jinja2
import numpy as np
from brian2 import CodeRunner
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.parsing.rendering import CPPNodeRenderer

from spncn_brian.backends import requirements
from spncn_brian.backends.base import Job
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.groups import opening_code
from spncn_brian.backends.brian.isolation import SCHEDULE
from spncn_brian.backends.brian.matrices import merged
from spncn_brian.backends.brian.project import SAMPLES_IN_CPP, Project
from spncn_brian.backends.brian.standalone import StandaloneEngine
from spncn_brian.errors import InputError, SpncnError
from spncn_brian.language.syntax import names_in, statements
from spncn_brian.plan.operations import (
    RESCALE,
    Assign,
    Bound,
    Mean,
    OnSpike,
    Pathway,
    SparseSum,
    Statements,
    Update,
)
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State
from spncn_brian.plan.variables import Kind

# brian2genn lacks three of Brian2's functions, and its clip rounds to float32.
_FUNCTIONS = {
    "expm1": None,
    "log1p": None,
    "exprel": "double _exprel(double x) { return fabs(x) < 1e-16 ? 1 : expm1(x) / x; }",
    "clip": "double _clip(double x, double a, double b) { return x < a ? a : x > b ? b : x; }",
}
_ELSEWHERE = "use the back end 'fast', 'cpp_standalone' or 'cuda'"


def _lacking_for_ordinary_parts(plan: Plan) -> dict[str, bool]:
    """Return the features of populations and projections that GeNN lacks, and if each is used."""
    lacking = {
        f"the when of {group.name}": [time.slot for time in group.times] != SCHEDULE[2:5]
        for group in plan.groups
    }
    for synapses in plan.projections:
        name = synapses.name
        pathways = [work for work in plan.pathways if work.owner == name]
        sums = [w for w in plan.step_operations if isinstance(w, SparseSum) and w.owner == name]
        summed_sides = [work.side for work in sums]
        code = [*(work.code for work in pathways), *(work.expression for work in sums)]
        lacking |= {
            f"synapses onto synapses, as in {name}": not all(synapses.neurons.values()),
            f"the delay of {name}": any(plan.scalars.get(w.delay_key, 1) for w in pathways),
            f"the named pathways of {name}": any(w.pathway != w.side for w in pathways),
            f"more than one sum into the target of {name}": summed_sides not in ([], ["post"]),
            f"a sum beside a pathway, as in {name}": bool(sums and pathways),
            f"event-driven variables or the time in {name}": bool(
                synapses.pooled or "step" in names_in(*code)
            ),
            f"the variables of {name} that are not learned": bool(
                synapses.transient and plan.resets
            ),
            f"random numbers or a TimedArray in {name}": bool(
                synapses.number or synapses.time_courses
            ),
        }
    # GeNN adds what a pathway sends only when it updates the neuron.
    sent = {key for work in plan.pathways for key in work.writes(plan)} - plan.persistent_keys
    for work in plan.step_operations:
        reads = work.reads(plan)
        if isinstance(work, Statements):
            reads = plan.keys_of(work.owner, names_in(*(line[2] for line in statements(work.code))))
        for key in sorted(reads & sent):
            if plan.variables[key].kind is Kind.PER_NEURON:
                lacking[f"synapses that read {key}, to which a pathway adds"] = True
        if work.name and not isinstance(work, Pathway | SparseSum):
            kinds = (
                "reads, a graded input, run_regularly, clock-driven synapses or (constant over dt)"
            )
            lacking[f"{kinds}, as in {work.name}"] = True
    return lacking


def refuse_what_genn_lacks(plan: Plan) -> None:
    """Refuse a plan that GeNN cannot express, naming the first option at fault."""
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
    for option, used in (lacking | _lacking_for_ordinary_parts(plan)).items():
        if used:
            raise InputError(f"GeNN cannot express {option}; {_ELSEWHERE}.")
    for pathway in plan.pathways:
        if pathway.slot != "synapses" or not plan.runs_before_threshold(pathway):
            raise InputError(
                f"GeNN cannot express the pathways of {pathway.owner} after the thresholds; give "
                f"the circuit schedule={SCHEDULE}, or {_ELSEWHERE}."
            )


def uses_gpu() -> bool:
    """Return whether GeNN's CUDA back end is to be used, and not its CPU one."""
    return "CUDA_PATH" in os.environ and requirements.has_gpu()


class GennEngine(StandaloneEngine):
    """Runs a plan on GeNN, which has no second ``run``, so its program loops over samples."""

    name = "genn"
    scheduled = False

    def _check(self) -> None:
        refuse_what_genn_lacks(self.plan)
        super()._check()

    def build(self, state: State, job: Job, compile_it: bool = True) -> Project:
        """Build the project. Unsorted synapses are refused, as GeNN would reorder them."""
        for synapses in self.plan.projections:
            is_sorted = (np.diff(state.arrays[synapses.index_key("pre")]) >= 0).all()
            own = (work for work in self.plan.pathways if work.owner == synapses.name)
            if not is_sorted or any(job.scalars[work.delay_key] for work in own):
                raise InputError(
                    f"GeNN cannot express {synapses.name}; connect it in the order of i and give "
                    f"it no delay, or {_ELSEWHERE}."
                )
        return super().build(state, job, compile_it)

    def notes(self, scalars: Mapping[str, float]) -> list[str]:
        """Return a note if GeNN has no GPU to run on."""
        return [] if uses_gpu() else ["GeNN runs on the CPU, as it has no GPU or no CUDA_PATH."]

    def _device(self) -> CPPStandaloneDevice:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pkg_resources is deprecated")
            from brian2genn.device import GeNNDevice
            from brian2genn.genn_generator import GeNNCodeGenerator

        for name, code in _FUNCTIONS.items():
            implementations = DEFAULT_FUNCTIONS[name].implementations
            if code is None:  # C++ has a function of this name.
                implementations.add_implementation(GeNNCodeGenerator, None)
            else:
                implementations.add_implementation(
                    GeNNCodeGenerator, f"SUPPORT_CODE_FUNC {code}", name=f"_{name}"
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

        def on_host(group: str, code: str) -> str:
            """Generate a host function for some code; return its name. Only the driver calls it."""
            runner = CodeRunner(
                assembly.groups[group],
                "stateupdate",
                code,
                name=f"{group}_run_regularly_between{len(kept)}",
                check_units=False,
                override_conditional_write=["not_refractory"],
            )
            runner.create_code_objects({})
            kept.append(runner)
            return runner.codeobj.name

        closers: list[dict[str, object]] = []
        for operation in assembly.trial_end:
            match operation:
                case Assign(owner=name, code=code):
                    closers.append({"function": on_host(name, code)})
                case Mean(source=source, target=target):
                    closers.append(
                        {"mean_of": plan.variables[source], "into": plan.variables[target]}
                    )
                case Bound(owner=name):
                    closers.append({"bounded": plan.connection(name)})
        template = (resources.files(__package__) / "genn_driver.cpp.j2").read_text()
        driver = jinja2.Template(template, trim_blocks=True, lstrip_blocks=True).render(
            plan=plan,
            groups={group.name: group for group in plan.groups},
            samples=SAMPLES_IN_CPP,
            openers=[
                on_host(p.name, opening_code(plan, p, job.steps, job.feeds)) for p in plan.groups
            ],
            results=[plan.variables[key] for key in job.results],
            steps=job.steps,
            closers=closers,
            rescale=CPPNodeRenderer().render_expr(RESCALE.format(norm="norm")),
        )
        for name in job.results:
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
