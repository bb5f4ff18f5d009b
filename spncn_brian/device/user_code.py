"""Gathers the C++ that users give their own functions, with what it needs to compile."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Function, prefs
from brian2.codegen.generators.cpp_generator import CPPCodeGenerator
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.utils.stringtools import deindent, word_substitute

from spncn_brian.device.abstract_code import AbstractCode, dtype_of
from spncn_brian.device.noise import Noise
from spncn_brian.engine.calls import Buffer
from spncn_brian.engine.kernel import Support
from spncn_brian.engine.loops import Key
from spncn_brian.engine.names import c_type
from spncn_brian.engine.render import source_of

_NAMES = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan exp expm1 exprel log log10 log1p sqrt "
    "ceil floor abs sign clip int timestep rand randn poisson"
)
#: Brian2's own functions that the engine has, with their names. A script may replace one of them.
BUILT_IN: dict[Function, str] = {DEFAULT_FUNCTIONS[name]: name for name in _NAMES.split()}
_RANDOM = ("rand", "randn", "poisson")


class UserCode:
    """The users' functions of one kernel."""

    def __init__(self, code: AbstractCode, noise: Noise, stream: Buffer) -> None:
        self._code = code
        self._names: dict[Function, str] = {}
        self._definitions: list[str] = []
        sources = {"seed": noise.seed, "high": noise.seed_high, "tick": noise.ticks}
        self._noise = {
            f"_noise_{name}": key for name, key in (sources | {"stream": stream}).items()
        }
        self._pointers: dict[str, tuple[Key, type]] = {}

    def add(self, name: str, function: Function) -> str:
        """Add a function that the kernel calls, and return the name by which it does."""
        defined, call = self._define(name, function), f"call_{len(self._definitions)}"
        # The function may be a macro, or come from a header.
        names = [f"x{n}" for n in range(len(function._arg_units) + function.auto_vectorise)]
        parameters = ", ".join(f"auto {name}" for name in names)
        self._definitions.append(
            f"const auto {call} = []({parameters}) {{ return {defined}({', '.join(names)}); }};"
        )
        return f"user::{call}"

    def _define(self, name: str, function: Function) -> str:
        """Add a function after those that it depends on, and return its name in C++."""
        if function in self._names:
            return self._names[function]
        if BUILT_IN.get(function) in _RANDOM:
            self._pointers |= {name: (key, np.int64) for name, key in self._noise.items()}
            return f"_{BUILT_IN[function]}"
        implementation, owner = function.implementations[AbstractCode], self._code.owner
        self._names[function] = implementation.name or name
        needed = {
            word: self._define(word, other) for word, other in implementation.dependencies.items()
        }
        for word, values in (implementation.get_namespace(owner) or {}).items():
            if np.ndim(values) == 0:
                raise NotImplementedError(f"The namespace of {name} has {word}, which is no array.")
            array = np.ascontiguousarray(values)
            self._definitions.append(f"static {c_type(dtype_of(array))}* _namespace{word};")
            self._pointers[f"user::_namespace{word}"] = Buffer(array), array.dtype.type
        text = implementation.get_code(owner) or {}
        if isinstance(text, str):
            text = {"support_code": word_substitute(text, needed)}
        for part in ("hashdefine_code", "support_code"):
            self._definitions.append(deindent(text.get(part, "")))
        return self._names[function]

    def _setting(self, name: str) -> list[Any]:
        """Return the entries that the functions and Brian2's preferences give for one setting."""
        preference = f"codegen.cpp.{name}"
        return [*self._code.compiler_kwds.get(name, ()), *prefs.get(preference, ())]

    def support(self) -> Support | None:
        """Return all that was added, or None if the kernel calls no function of a user's."""
        if not self._names:
            return None
        headers, sources = self._setting("headers"), self._setting("sources")
        flags = [
            *("-fexceptions", "-frtti", f"-I{Path.cwd()}"),
            *(f"-I{folder}" for folder in self._setting("include_dirs")),
            *(
                f"-D{name}" if value is None else f"-D{name}={value}"
                for name, value in self._setting("define_macros")
            ),
            *(str(Path(source).absolute()) for source in sources),
            *(f"-L{folder}" for folder in self._setting("library_dirs")),
            *(f"-Wl,-rpath,{folder}" for folder in self._setting("runtime_library_dirs")),
            *(f"-l{library}" for library in self._setting("libraries")),
        ]
        lines = [
            # Its static variables are its own, as in Brian2.
            f"// {self._code.owner.name}, {self._code.template_name}",
            source_of(__package__, "user_code.h"),
            CPPCodeGenerator.universal_support_code,
            *(f"#include {header}" for header in headers),
            # There its names cannot clash with the engine's.
            "namespace user {",
            *self._definitions,
            "}",
        ]
        includes_own = any(re.search(r'#\s*include\s*"', text) for text in self._definitions)
        return Support(
            "\n".join(lines),
            self._pointers,
            "_noise_draws = 0;",
            tuple(flags),
            bool(headers or sources or includes_own),
        )
