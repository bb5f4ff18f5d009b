"""Projections: any Brian2 synapses, between any neurons."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from brian2 import Equations, have_same_dimensions, second

from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import Method, equations_as_text
from spncn_brian.language.specification import Part, ReadOnly
from spncn_brian.language.values import Settings, choice, flag, is_unset, plain, table
from spncn_brian.parts.neurons import checked_reads
from spncn_brian.parts.ordinary.connect import checked_connect
from spncn_brian.parts.ordinary.schedule import Regular, When, checked_regulars, checked_times
from spncn_brian.parts.ordinary.subgroups import checked_end

#: The indices and counts that Brian2 defines for synaptic code.
INDICES = ("i", "j", "N", "N_pre", "N_post", "N_incoming", "N_outgoing")
_PIECES = ("reads", "subexpression_updater", "summed", "state_updater")
_SUMMED = re.compile(r"(?m)^\s*(\w+_(?:pre|post))\s*=")


class PathwayCode(NamedTuple):
    """A pathway's side, its statements and its delay."""

    side: Literal["pre", "post"]
    code: str
    delay: Any


class Projection(Part):
    """Brian2 ``Synapses``, with its words and their meaning.

    The strings read and write the two sides' variables with ``_pre`` and ``_post``, and the
    target's also without. ``i`` and ``j`` are the indices within the subgroups, so a layer's
    current is ``j_post``. A pathway runs after the thresholds and before the resets.

    Parameters
    ----------
    source, to : str
        An input, a layer, a population, a link's ``<link>_plus`` or ``<link>_minus``, or another
        projection. ``"a1[:320]"`` is a subgroup. By default the target is the source.
    name : str, optional
        What addresses its variables, as in ``model["name.w"]``. By default it is the two names with
        ``_`` between them.
    model : str or brian2.Equations, optional
        Variables of each synapse: ``(event-driven)``, ``(clock-driven)``, or ``(summed)`` into a
        variable of one side.
    on_pre, on_post : str or dict, optional
        Statements for a spike of one side; or a dict of them, by the name of each pathway.
    connect : dict, list of dict, str or matrix
        The arguments of ``Synapses.connect``, for one call or several; a condition; or a dense or
        SciPy matrix of the shape (source, target), whose values are ``w`` unless they are boolean.
        By default all pairs are joined.
    delay : Quantity, str or dict, optional
        One delay for ``on_pre``, or a vector or an expression with one for each synapse; or a dict
        of these by pathway. It is rounded to whole steps.
    parameters, namespace : dict, optional
        As for `Neuron`. A parameter is a number, a vector or a ``TimedArray``.
    initial : dict, optional
        The value that each variable starts from: a number, a vector, or an expression such as
        ``"exp(-abs(x_pre - x_post)) * rand()"``. It is zero otherwise.
    reads : dict, optional
        Variables of other parts, as ``{"dopamine": "reward.z"}``, with the values that they have
        when a step begins. Each comes from one neuron, or from as many as one side has.
    learned : list of str, optional
        The variables that outlast a reset between samples, and are frozen with learning off.
    learns : bool
        With False they are always frozen, as they do in a control.
    method : str or list of str, optional
        For the clock-driven variables; by default the first of exact, euler and heun that can.
    run_regularly : str, dict or list of these, optional
        As for `Population`.
    when : dict, optional
        Another slot, or (slot, order), for a pathway, for a summed variable such as ``I_post``, or
        for any of ``reads``, ``subexpression_updater``, ``summed`` and ``state_updater``.

    Examples
    --------
    >>> depressing = Projection(
    ...     "a1", to="pv",
    ...     model="dx/dt = (1 - x) / tau : 1 (event-driven)",
    ...     on_pre="v_post += 0.1 * x; x *= 0.5",
    ...     connect={"p": 0.1}, delay="1 ms",
    ...     parameters={"tau": "100 ms"}, initial={"x": 1},
    ... )
    """

    source: str
    to: str
    model: str
    on_pre: str | Mapping[str, str]
    on_post: str | Mapping[str, str]
    connect: tuple[Settings, ...]
    delay: Settings | None
    parameters: Settings
    namespace: Settings | None
    initial: Settings
    reads: Settings | None
    learned: tuple[str, ...] | None
    learns: bool
    method: Method
    run_regularly: tuple[Regular, ...]
    when: Mapping[str, When] | None

    def __init__(
        self,
        source: str,
        to: str | None = None,
        *,
        name: str | None = None,
        model: str | Equations = "",
        on_pre: str | Mapping[str, str] = "",
        on_post: str | Mapping[str, str] = "",
        connect: Any = True,
        delay: object = None,
        parameters: Settings | None = None,
        namespace: Settings | None = None,
        initial: Settings | None = None,
        reads: Settings | None = None,
        learned: Sequence[str] | None = None,
        learns: bool = True,
        method: Method = None,
        run_regularly: str | Settings | Sequence[str | Settings] = (),
        when: Settings | None = None,
    ) -> None:
        source = checked_end("The source of a projection", source)
        to = checked_end("The target of a projection", source if to is None else to)
        usual_name = "_".join(re.findall(r"\w+", f"{source} {to}".replace(":", "to")))
        calls, weights = checked_connect(connect)
        self._set(
            source=source,
            to=to,
            name=syntax.checked_name("The name of a projection", name or usual_name),
            model=equations_as_text(model or ""),
            on_pre=_checked_pathways("on_pre", on_pre),
            on_post=_checked_pathways("on_post", on_post),
            connect=calls,
            reads=checked_reads(reads),
            learns=flag("learns", learns),
            method=method,
            run_regularly=checked_regulars(run_regularly),
            delay=None,
        )
        own = [name for name in syntax.defined_names(self.model) if name not in self._summed]
        if taken := {*own} & {*INDICES, "delay"}:
            raise InputError(f"{self.name} defines {min(taken)!r}, which is Brian2's; rename it.")
        if any(regular.subgroup for regular in self.run_regularly):
            raise InputError("A projection's run_regularly takes no subgroup; test i or j in it.")
        learned = [learned] if isinstance(learned, str) else learned
        self._set(
            when=checked_times(when, [*_PIECES, *self._pathways, *self._summed]),
            delay=self._checked_delays(delay),
            initial=self._checked_initial(table("initial", initial or {}), weights, own),
            learned=None
            if learned is None
            else tuple(_checked_variable("learned", n, own) for n in learned),
        )
        self._set_parameters(table("parameters", parameters or {}), namespace, own)

    @property
    def _summed(self) -> list[str]:
        return _SUMMED.findall(self.model)

    @property
    def _pathways(self) -> dict[str, PathwayCode]:
        """The pathways by name, in the alphabetical order in which Brian2 runs them."""
        found: dict[str, PathwayCode] = {}
        for side, given in (("pre", self.on_pre), ("post", self.on_post)):
            named = given if isinstance(given, Mapping) else {side: given}
            for name, code in sorted(named.items()):
                if name in found:
                    raise InputError(f"{self.name} has two pathways named {name!r}; rename one.")
                if code:
                    delay = (self.delay or {}).get(name, 0 * second)
                    found[name] = PathwayCode(side, code, delay)  # type: ignore[arg-type]
        return found

    def _strings(self) -> Iterator[str]:
        """Yield every string of the projection that is in Brian2's syntax."""
        yield self.model
        yield from (pathway.code for pathway in self._pathways.values())
        yield from (regular.code for regular in self.run_regularly)
        for values in (self.initial, self.delay or {}, *self.connect):
            yield from (value for value in values.values() if isinstance(value, str))

    def _undeclared_learning(self) -> list[str]:
        """Return the variables that look plastic but are missing from ``learned``.

        A pathway writes them, and they have no equation. An empty ``learned`` says that none learn.
        """
        written = syntax.assigned_names(
            "\n".join(pathway.code for pathway in self._pathways.values())
        )
        plain_variables = re.findall(r"(?m)^\s*(\w+)\s*:", self.model)
        if self.learned == ():
            return []
        return [n for n in plain_variables if n in written and n not in (self.learned or ())]

    def _checked_delays(self, delay: object) -> Settings | None:
        if is_unset(delay):
            return None
        checked = {}
        for name, value in (delay if isinstance(delay, Mapping) else {"pre": delay}).items():
            if name not in self._pathways:
                remedy = suggestion(name, self._pathways) if self._pathways else "give it on_pre."
                raise InputError(
                    f"{self.name} has a delay for {name!r}, but no such pathway; {remedy}"
                )
            value = checked[name] = _checked_value("delay", value)
            if isinstance(value, str):
                continue
            if not np.any(value):
                checked[name] = np.asarray(value) * second
            elif not have_same_dimensions(value, second) or (np.asarray(value) < 0).any():
                raise InputError(
                    f"The delay of {self.name} must be a time from 0 on, such as '1 ms'."
                )
        return ReadOnly(checked)

    def _checked_initial(self, initial: dict[str, Any], weights: Any, own: list[str]) -> Settings:
        if weights is not None and "w" in own and "w" not in initial:
            if len(weights):
                initial["w"] = weights
        elif weights is not None and (np.asarray(weights) != 1).any():
            note(
                f"{self.name} takes only its pairs from the matrix, and not its values; for those, "
                "declare w in model and leave it out of initial."
            )
        return ReadOnly(
            {
                _checked_variable("initial", name, own): _checked_value(name, v)
                for name, v in initial.items()
            }
        )

    def _set_parameters(self, parameters: dict[str, Any], namespace: Any, own: list[str]) -> None:
        strings = list(self._strings())
        # The target's variables go before the namespace, which is kept apart until they are known.
        known = [*own, *parameters, *INDICES, "t", *(self.reads or ())]
        outside = syntax.outside_values("\n".join(strings), known, namespace)
        usable: dict[str, Any] = {}
        for name, value in outside.items():
            with contextlib.suppress(InputError):  # It may be a script's monitor or its group.
                usable |= syntax.checked_values("namespace", {name: value})
        values = syntax.checked_values(
            "parameters", parameters, syntax.names_in(*parameters.values())
        )
        for name, value in values.items():
            if isinstance(value, str):
                raise InputError(
                    f"The parameter {name} is {plain(value)!r}; give a number with its unit, or "
                    "declare it in model and give the expression in initial."
                )
        usable = {name: value for name, value in usable.items() if not isinstance(value, str)}
        self._set(parameters=ReadOnly(values), namespace=ReadOnly(usable) if usable else None)
        syntax.note_unused(f"The projection {self.name}", values | {**(self.reads or {})}, *strings)


def _checked_variable(what: str, name: object, own: Sequence[str]) -> str:
    if not own:
        raise InputError(
            f"{what} names {name!r}, and the model declares nothing; add '{name} : 1'."
        )
    return choice(f"A name in {what}", name, own)


def _checked_value(name: str, value: object) -> Any:
    """Check a number, a vector or an expression. Its names are checked in lowering."""
    checked = syntax.checked_values("initial", {name: value}, syntax.names_in(value))[name]
    if syntax.is_function(checked):
        raise InputError(f"{name} cannot be a TimedArray; give that in parameters.")
    return checked


def _checked_pathways(what: str, given: object) -> str | Mapping[str, str]:
    if not isinstance(given, Mapping):
        return syntax.without_comments(what, given or "")
    return ReadOnly(
        {
            syntax.checked_name("The name of a pathway", name): syntax.without_comments(what, code)
            for name, code in given.items()
        }
    )
