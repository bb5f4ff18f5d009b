"""An input's code as variables and statements of its population."""

from brian2 import Quantity
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.network.codes import Code
from spncn_brian.network.drafts import Draft

_AT_ONSET = "{name} = int(step == 0) * ({value}) + int(step > 0) * {name}"


def add_code(draft: Draft, code: Code, max_rate: Quantity) -> str:
    """Give some neurons the variables of a code; return its condition for a spike."""
    own = draft.spell(code._dynamics, draft.name, "code")
    spellings = {"stimulus": "(stimulus_steps * dt)"} | own
    if code._reads("intensity"):
        spellings["intensity"] = f"(rate / {draft.new('full_rate', draft.name, max_rate)})"
    onset = []
    for line in draft.names.respelled(code.on_onset, spellings, "code").splitlines():
        name, assignment, value, _ = parse_statement(line)
        value = value if assignment == "=" else f"{name} {assignment[:-1]} ({value})"
        onset.append(_AT_ONSET.format(name=name, value=value) if name in own.values() else line)
    held, integrate = draft.include(code._dynamics, spellings)
    draft.stages += ["\n".join(onset), held, *[integrate] * bool(integrate.equations)]
    draft.reset.append(draft.names.respelled(code.reset, spellings, "code"))
    return word_substitute(code.threshold, spellings)
