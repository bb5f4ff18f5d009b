"""Any Brian2 neuron, as the paper's spike-response model."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from brian2 import Equations, Quantity, get_dimensions, second
from brian2.equations.equations import SingleEquation
from brian2.utils.stringtools import get_identifiers

from spncn_brian.errors import InputError, note
from spncn_brian.network import language
from spncn_brian.network.expressions import in_order_of_need, written_out
from spncn_brian.network.values import (
    Specification,
    choice,
    measure,
    number,
    parse_quantity,
    plain,
    table,
    unit_name,
)

#: Names that the network defines in the same group as the neuron, and what each stands for.
RESERVED = {
    "j": "the current that the neuron receives",
    "z": "the spike trace",
    "s": "the spike of this step",
    "e": "Euler's number in Brian2",
    "W": "the prediction weights",
    "E": "the error weights",
    **dict.fromkeys(["mu", "s_mu", "predicted", "gain"], "part of the prediction"),
    **dict.fromkeys(["err", "err_plus", "err_minus", "top_down"], "part of the error"),
    **dict.fromkeys(["drive", "bottom_up", "bias", "input_scale"], "part of the neuron's input"),
    **dict.fromkeys(["tau_j", "kappa_j", "tau_trace"], "a constant of the network"),
    **dict.fromkeys(["count", "mean_count"], "a spike count"),
    **dict.fromkeys(["step", "stimulus_steps", "onset"], "the place in the sample"),
    **dict.fromkeys(["sample", "seed", "counter_rand"], "part of the random numbers"),
    **dict.fromkeys(["homeostasis_step", "homeostasis_minimum"], "part of homeostasis"),
    **dict.fromkeys(["W_norm", "E_norm", "bound"], "part of the norm bound"),
    "refractory_period": "the refractory period",
}
_GIVEN = ("j", "t", "i", "N", "lastspike", "not_refractory")
_METHODS = ("euler", "exact", "exponential_euler", "rk2", "rk4", "heun", "milstein")


class Neuron(Specification):
    """A spiking neuron, written as for a Brian2 ``NeuronGroup``.

    Parameters
    ----------
    equations : str or brian2.Equations
        The model. It must read ``j``, the current from the error neurons, which has no unit:
        a neuron with units scales it, as in ``I = j * I_0 : amp``. ``t`` is the time since the
        sample began.
    threshold : str
        The condition for a spike.
    reset : str, optional
        Statements to run after a spike.
    refractory : Quantity or str, optional
        A duration, an expression that gives one, or a condition under which the neuron stays
        refractory.
    method : str, list of str or None, default "euler"
        Brian2's name of the integration method. Of a list, the first that can integrate these
        equations is taken; None stands for Brian2's own list: exact, euler, heun.
    initial : dict, optional
        The value that each variable starts from and returns to between samples; zero otherwise.
    parameters : dict, optional
        The value of each constant. Here and in ``initial``, a vector or an expression such as
        ``"10*ms + 5*ms*rand()"`` gives each neuron its own.
    namespace : dict, optional
        As in Brian2: further constants, of which only those that the strings use are taken.

    Examples
    --------
    >>> qif = Neuron(
    ...     "dv/dt = (v * (v - v_c) + R * j) / tau : 1",
    ...     threshold="v > 1", reset="v = 0",
    ...     parameters={"tau": "10 ms", "v_c": 0.4, "R": 0.3},
    ... )
    """

    equations: str
    threshold: str
    reset: str
    refractory: Any
    method: str
    initial: Mapping[str, Any]
    parameters: Mapping[str, Any]

    def __init__(
        self,
        equations: str | Equations,
        threshold: str,
        reset: str = "",
        *,
        refractory: Any = None,
        method: str | Sequence[str] | None = "euler",
        initial: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        namespace: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(equations, Equations):
            equations = language.equation_text(equations.values())
        text = language.without_comments("equations", equations)
        threshold = language.without_comments("threshold", threshold)
        reset = language.without_comments("reset", reset or "")
        given, initial = table("parameters", parameters or {}), table("initial", initial or {})
        strings = (text, threshold, reset, refractory, *given.values(), *initial.values())
        code = "\n".join(one for one in strings if isinstance(one, str))
        defined = language.defined_names(text)
        own = [*defined, *given, *_GIVEN, *language.assigned_names(reset)]
        values = language.checked_values(
            "parameters", language.outside_values(code, own, namespace) | given
        )
        _refuse_our_names([*defined, *values])
        parsed = language.parse_equations(text, [*values, *_GIVEN])
        values |= _redeclared(parsed, values)
        refractory = None if refractory is False else refractory
        # Brian2 users declare "tau : second (constant)" and then give its value.
        kept = [
            _with_useful_flags(one, refractory)
            for one in parsed.values()
            if one.varname not in values
        ]
        for one in kept:
            if "shared" in one.flags:
                raise InputError(
                    f"{one.varname} is declared shared; drop the flag, or give it a value in "
                    "parameters."
                )
        with language.in_users_terms("the parameters"):
            whole = Equations(kept) + Equations(f"j : 1\n{language.declarations(values)}")
        known = language.symbols(whole, code)
        variables = [one.varname for one in kept if one.type != "subexpression"]
        self._set(
            equations=language.equation_text(kept),
            threshold=_checked_threshold(threshold, known),
            reset=language.checked_statements("reset", reset, known, variables),
            refractory=_checked_refractory(refractory, known),
            initial=MappingProxyType(_checked_initial(initial, variables, whole, known)),
            parameters=MappingProxyType(values),
        )
        if "j" not in get_identifiers(f"{self.equations}\n{self.threshold}"):
            raise InputError(
                "The neuron never reads j, the current that the network gives it; add it to an "
                "equation, as in 'dv/dt = (R * j - v) / tau : 1' or 'I = j * I_0 : amp'."
            )
        _check_equations(whole, known)
        self._set(method=_checked_method(whole, method))
        language.note_unused("The neuron", values, code)

    def _settings(self) -> dict[str, Any]:
        """The arguments that make this neuron again."""
        names = ("equations", "threshold", "reset", "refractory", "method", "initial", "parameters")
        return {name: getattr(self, name) for name in names}

    def __reduce__(self) -> tuple[Any, ...]:
        # Mapping proxies cannot be copied or sent to worker processes.
        return _rebuilt, (type(self), plain(self))


def _rebuilt(cls: type[Neuron], settings: dict[str, Any]) -> Neuron:
    settings.pop("kind", None)
    return cls(**settings)


def _refuse_our_names(names: list[str]) -> None:
    for name in names:
        if name in RESERVED or name in _GIVEN or name.startswith("initial_"):
            meaning = RESERVED.get(name, "defined by Brian2 or the network")
            raise InputError(
                f"The neuron defines {name!r}, which is already {meaning}; give yours another name."
            )


def _in_unit(value: Any, dimensions: Any) -> Any:
    """The value, where a bare zero takes any unit, as it does in Brian2."""
    is_bare = not isinstance(value, str | Quantity) and not np.any(value)
    return Quantity(value, dim=dimensions) if is_bare and not dimensions.is_dimensionless else value


def _redeclared(parsed: Equations, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the parameters that the equations declare too."""
    declared = {name: _in_unit(values[name], parsed[name].dim) for name in parsed.names & {*values}}
    for name, value in declared.items():
        if parsed[name].type != "parameter":
            raise InputError(
                f"{name!r} has both an equation and a value in parameters; "
                "a variable's first value goes in initial."
            )
        if not isinstance(value, str) and get_dimensions(value) != parsed[name].dim:
            raise InputError(
                f"The units do not match: {name} is declared in {unit_name(parsed[name].dim)}, "
                f"and its value is {plain(value)}."
            )
    return declared


def _with_useful_flags(equation: SingleEquation, refractory: Any) -> SingleEquation:
    flags = list(equation.flags)
    if "unless refractory" in flags and refractory is None:
        note(f"{equation.varname} is held 'unless refractory', but the neuron has no refractory=.")
        flags.remove("unless refractory")
    if "shared" in flags and equation.type == "subexpression":
        flags.remove("shared")  # Every neuron then works out the same value.
    parts = equation.type, equation.varname, equation.dim, equation.var_type, equation.expr
    return SingleEquation(*parts, flags)


def _checked_threshold(threshold: str, known: language.Symbols) -> str:
    language.check_tokens("threshold", threshold, known)
    threshold = " ".join(threshold.split())
    if not language.is_condition(f"the threshold {threshold!r}", threshold, known):
        raise InputError(f"threshold is {threshold!r}; it must be a condition, such as 'v > 1'.")
    return threshold


def _checked_refractory(refractory: Any, known: language.Symbols) -> Any:
    if refractory is None:
        return None
    if not isinstance(refractory, str) or parse_quantity(refractory) is not None:
        return number("refractory", refractory, "ms", least=0)
    refractory = " ".join(language.without_comments("refractory", refractory).split())
    language.check_tokens("refractory", refractory, known)
    what = f"refractory {refractory!r}"
    if not language.is_condition(what, refractory, known):
        language.check_dimensions(what, refractory, known, second.dim)
    return refractory


def _checked_initial(
    initial: Any, variables: list[str], equations: Equations, known: language.Symbols
) -> dict[str, Any]:
    values = language.checked_values("initial", initial, [*equations.names, "t"])
    for name, value in values.items():
        expected = known[choice("A name in initial", name, variables)].dim
        if isinstance(value, str):
            language.check_dimensions(f"initial {name} = {value!r}", value, known, expected)
            values[name] = written_out(value, equations)
            continue
        values[name] = _in_unit(value, expected)
        if get_dimensions(values[name]) is not expected:
            raise InputError(
                f"The units do not match: initial {name} is {plain(value)}, "
                f"and {name} is in {unit_name(expected)}."
            )
    return in_order_of_need(values)


def _check_equations(whole: Equations, known: language.Symbols) -> None:
    for name, equation in whole.items():
        if equation.expr is not None:
            if (
                equation.identifiers & {"rand", "randn"}
                and "constant over dt" not in equation.flags
            ):
                raise InputError(
                    f"{name} draws random numbers; flag it (constant over dt), or use xi for noise."
                )
            is_rate = equation.type == "differential equation"
            expected = equation.dim / second.dim if is_rate else equation.dim
            what = f"{language.equation_line(equation)!r}"
            language.check_dimensions(what, equation.expr.code.strip(), known, expected)
    with language.in_users_terms("the equations"):
        whole.check_flags(
            {
                "differential equation": ["unless refractory"],
                "parameter": ["constant", "shared"],
                "subexpression": ["constant over dt"],
            }
        )


def _checked_method(equations: Equations, method: Any) -> str:
    wanted = ("exact", "euler", "heun") if method is None else method
    names = [
        choice("method", "exact" if name in ("linear", "independent") else name, _METHODS)
        for name in (wanted if isinstance(wanted, list | tuple) and wanted else [wanted])
    ]
    stepped, _ = language.split_constant_over_dt(language.equation_text(equations.values()))
    for name in names:
        try:
            if equations.diff_eq_names and (equations.is_stochastic or name != "euler"):
                language.integration_code(Equations(stepped), name)
            return name
        except Exception as error:
            reason = error
    raise InputError(
        f"method {names[-1]!r} cannot integrate these equations ({reason}); choose another, such "
        "as 'euler', or 'heun' for multiplicative noise."
    )


class Homeostasis(Specification):
    """After each learned sample, make busy neurons harder to fire and quiet ones easier.

    The parameter moves by ``step * (the neuron's spike count - the layer's mean count)``.

    Parameters
    ----------
    parameter : str, optional
        A parameter of the neuron, such as its threshold. Without one, a bias is taken off the
        input of ``j``.
    step : float or Quantity, default 0.0005
        In the parameter's unit. Make it negative if raising the parameter excites the neuron.
    minimum : float or Quantity, optional
        The parameter never falls below this.
    """

    parameter: str | None
    step: Any
    minimum: Any

    def __init__(self, parameter: str | None = None, step: Any = 0.0005, minimum: Any = None):
        self._set(
            parameter=parameter,
            step=measure("The homeostasis step", step),
            minimum=None if minimum is None else measure("The homeostasis minimum", minimum),
        )

    def _check_against(self, neuron: Neuron) -> None:
        moved = 0.0
        if self.parameter is not None:
            name = choice("The homeostasis parameter", self.parameter, list(neuron.parameters))
            moved = Equations(language.declarations(neuron.parameters))[name]
        for value in (self.step, self.minimum):
            if value is not None and (
                language.varies(value) or get_dimensions(value) is not get_dimensions(moved)
            ):
                raise InputError(
                    f"Homeostasis moves {self.parameter or 'the bias'}, so its step and minimum "
                    f"must be single values in {unit_name(get_dimensions(moved))}."
                )
