"""Lowers an input to a group, with its code as variables and statements."""

from brian2 import Quantity
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language.expressions import assigned_value
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.drafts import FIXED, Draft, Names
from spncn_brian.parts.codes import Code
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.ordinary.schedule import When
from spncn_brian.plan.groups import OBSERVED, STIMULUS_ON
from spncn_brian.plan.operations import Assign

#: A graded input's trace is its value. It is set before anything reads it.
GRADED = f"z = rate / {{full_rate}} * {STIMULUS_ON}"
_FIRST = When("before_start", -2)
_AT_ONSET = "{name} = int(step == 0) * ({value}) + int(step > 0) * {name}"


def add_input(builder: Builder, part: Input, recorded: bool, optional: bool, masked: bool) -> None:
    """Add an input's neurons. An optional input may be left out of a sample."""
    draft = builder.draft(part.name, part.size, "input")
    draft.names = Names([*FIXED, "rate", "given", "shown", "code_steps"])
    draft.variables += ["rate : Hz", "given : 1"]
    draft.kept += ["rate", "given"]
    draft.expose("s", "rate", "given")
    if part._is_graded and recorded:
        raise InputError(f"The input {part.name!r} is graded; give it values, and not spikes.")
    if part._is_graded:
        draft.declare("z")
        # A link's prediction may decay with this.
        draft.add_parameters(tau_trace=builder.graph.tau_trace(part.name))
        code = GRADED.format(full_rate=draft.add_variable("full_rate", draft.name, part.max_rate))
        builder.schedule_at(_FIRST, Assign(part.name, code, name=f"{part.name}_value"))
    else:
        threshold = _add_code(draft, part._code, part.max_rate)
        if recorded:
            draft.threshold = part.RECORDED
        else:
            draft.threshold = part.DURING_STIMULUS.format(threshold=threshold)
    draft.add_observed()
    if masked:
        builder.feeds.append(f"{part.name}.{OBSERVED}")
        if draft.threshold:
            draft.threshold = f"({draft.threshold}) and {OBSERVED} > 0"
    if optional:
        draft.parameters["shown"] = 1.0
    if recorded:
        builder.step_feeds.append(f"{part.name}.given")
    else:
        builder.feeds.append(f"{part.name}.rate")


def _add_code(draft: Draft, code: Code, max_rate: Quantity) -> str:
    """Add the variables and statements of an input code; return its spike condition."""
    own = draft.register(code._dynamics, draft.name, "code")
    identifiers = {"stimulus": "(code_steps * dt)"} | own
    if code._reads("stimulus"):  # It stays as it was set, however long a trial goes on.
        draft.parameters["code_steps"] = draft.parameters["stimulus_steps"]
    if code._reads("intensity"):
        identifiers["intensity"] = (
            f"(rate / {draft.add_variable('full_rate', draft.name, max_rate)})"
        )
    onset = []
    for line in draft.names.renamed(code.on_onset, identifiers, "code").splitlines():
        name, operator, value, _ = parse_statement(line)
        value = assigned_value(name, operator, value)
        onset.append(_AT_ONSET.format(name=name, value=value) if name in own.values() else line)
    constant_over_dt, integrate = draft.include(code._dynamics, identifiers)
    draft.stages += ["\n".join(onset), constant_over_dt]
    if integrate.equations:
        draft.stages.append(integrate)
    draft.reset.append(draft.names.renamed(code.reset, identifiers, "code"))
    return word_substitute(code.threshold, identifiers)
