"""The code object that Brian2 hands to the device, and its translation into a kernel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import prefs
from brian2.codegen.codeobject import CodeObject
from brian2.codegen.generators.base import CodeGenerator
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.core.base import weakproxy_with_fallback
from brian2.core.variables import ArrayVariable, Constant
from brian2.devices.cpp_standalone import CPPStandaloneCodeObject
from brian2.devices.device import Device, get_device

from spncn_brian.engine.kernel import Array, Kernel, Position, Scalar, Variable
from spncn_brian.engine.loops import ELEMENT, FIRST, Loop
from spncn_brian.engine.statements import statements_of
from spncn_brian.language.aliases import ambiguous_read


class Untranslatable(Exception):
    """Something cannot become C++. The message says why, and follows the object's name."""


class _Checks(CodeGenerator):
    """Gives Brian2's own errors and warnings about statements, and generates nothing."""

    def translate_one_statement_sequence(self, statements: Any, scalar: bool = False) -> None:
        self.arrays_helper(statements)


def dtype_of(variable: Any) -> type:
    """Return the NumPy type of one of Brian2's variables, if C++ has it."""
    dtype = np.dtype(variable.dtype)
    if dtype.kind not in "biu" and dtype not in (np.float32, np.float64):
        raise Untranslatable(f"has the variable {variable.name} of type {dtype}")
    return dtype.type


class AbstractCode(CPPStandaloneCodeObject):
    """What Brian2 knows of one block of a step, before any target has turned it into code.

    The base class makes Brian2 look for each function's C++. The templates, which only say what
    variables a block needs, are those of the NumPy target.
    """

    templater = NumpyCodeObject.templater

    def __init__(self, owner: Any, name: str, template_name: str, **request: Any) -> None:
        CodeObject.__init__(
            self,
            owner,
            request["abstract_code"][None],
            request["variables"],
            request["variable_indices"],
            template_name,
            template_source="",
            compiler_kwds=request["compiler_kwds"],
            name=name,
        )
        self.keywords = dict(request["template_kwds"] or {})
        # A cycle would keep the pathway and its groups alive, and their names taken.
        if "pathway" in self.keywords:
            self.keywords["pathway"] = weakproxy_with_fallback(self.keywords["pathway"])
        self._unguarded = request["override_conditional_write"]

    def __call__(self, **names: Any) -> Any:
        """Run the block once on NumPy, as ``StateMonitor.record_single_timestep`` asks."""
        device = get_device()
        for variable in self.variables.values():
            if isinstance(variable, ArrayVariable):
                variable.get_value()  # which brings a monitor up to date
        return Device.code_object(
            device,
            self.owner,
            f"{self.name}_once*",
            {None: self.code},
            self.variables,
            self.template_name,
            self.variable_indices,
            NumpyCodeObject,
            self.keywords,
            self._unguarded,
        )(**names)

    def run_block(self, block: str) -> None:
        """Do what Brian2's templates do before and after a run: a group's last events are over."""
        if block == "run":
            self()
        elif block == "after_run" and self.template_name == "threshold":
            self.keywords["eventspace_variable"].get_value()[-1] = 0

    def _add(self, name: str, found: dict[str, Variable], ends: Mapping[Any, str]) -> None:
        """Add the engine's variable for a name, and for the index of its array."""
        variable = self.variables[name] if name in self.variables else self.owner.variables[name]
        index = self.variable_indices[name]
        if isinstance(variable, Constant) and name != "inf":
            found[name] = Scalar(variable, dtype_of(variable))
        elif not isinstance(variable, ArrayVariable):
            return
        elif variable in ends and index == "_idx":
            found[name] = Position(ends[variable])
        else:
            if variable.scalar or index in ("0", "_idx"):
                index = ELEMENT if index == "_idx" and not variable.scalar else FIRST
            else:
                self._add(index, found, ends)
                if isinstance(position := found[index], Position):
                    index = position.index
            found[name] = Array(variable, dtype_of(variable), index, variable.unique)

    def kernel(
        self, loop: Loop, code: str | None = None, ends: Mapping[Any, str] | None = None
    ) -> Kernel:
        """Return the block as a kernel, whose functions are still Brian2's.

        Parameters
        ----------
        code
            Abstract code with the same meaning as the block's own, to be used in its place.
        ends
            The index arrays of synapses, and the index of the loop that stands for each.
        """
        template = getattr(self.templater, self.template_name)
        checks = _Checks(
            self.variables,
            self.variable_indices,
            self.owner,
            template.iterate_all,
            type(self),
            self.name,
            self.template_name,
            self._unguarded,
            template.allows_scalar_write,
        )
        checks.translate({None: self.code}, prefs.core.default_float_dtype)
        if ambiguity := ambiguous_read(self.code, self.variables, self.variable_indices):
            raise Untranslatable(f"{ambiguity}, on which Brian2's targets disagree (use one name)")
        scalar, vector = statements_of(
            self.code if code is None else code,
            self.variables,
            checks.get_conditional_write_vars(),
            prefs.codegen.loop_invariant_optimisations,
        )
        variables: dict[str, Variable] = {}
        for name in self.variables:
            self._add(name, variables, ends or {})
        return Kernel(loop, scalar, vector, variables)
