"""Packs a function with all that it uses, and makes a digest that changes when any of that does.

The user's own code travels by value, so that a worker runs exactly what the digest stands for.
Installed libraries travel by name.
"""

import dis
import functools
import hashlib
import importlib
import importlib.util
import io
import marshal
import numbers
import pickle
import pkgutil
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from brian2 import BrianObject, Equations, Function, Network, Quantity, TimedArray, second

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Specification

_ATOMS = (type(None), type(Ellipsis), bool, int, float, complex, str, bytes)
_STANDARD_LIBRARY = Path(pickle.__file__).parent
#: Brian2 gives these names a meaning of its own in every string.
_BRIANS_NAMES = {"i", "j", "t", "dt", "N"}
#: What Python keeps in a class or a module for its own use.
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(annotate_func|annotations_cache|builtins|cached|dict|file|firstlineno|loader|"
    r"path|slotnames|spec|warningregistry|weakref)__"
)


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    # On a cluster, each library may have a site-packages of its own, on PYTHONPATH.
    is_package = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_package or path.suffix != ".py" or path.is_relative_to(_STANDARD_LIBRARY)


def _is_users(module: str | None) -> bool:
    """Return whether a module is the user's script, notebook or file, and not a library."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    is_ours = module.partition(".")[0] in ("brian2", "spncn_brian")
    return not is_ours and not _is_installed(getattr(sys.modules[module], "__file__", None) or "")


@functools.cache
def _process_state() -> dict[int, str]:
    """Name the objects of which each process has its own, such as ``defaultclock`` and ``rand``.

    A copy of ``rand`` would draw from a copy of NumPy's generator, which no seed reaches.
    """
    return {
        id(value): f"{module}:{name}"
        for module in ("brian2", "numpy.random", "random")
        for name, value in vars(importlib.import_module(module)).items()
        if not isinstance(value, (*_ATOMS, ModuleType)) and not name.startswith("_")
    }


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _own_reduction(value: Any) -> Any:
    """Return the call that rebuilds an object, for those that cloudpickle would get wrong."""
    if id(value) in _process_state():
        return pkgutil.resolve_name, (_process_state()[id(value)],)
    if type(value) is TimedArray:  # Its automatic name could clash with another on a worker.
        return TimedArray, (Quantity(value.values, dim=value.dim), value.dt * second)
    if isinstance(value, functools._lru_cache_wrapper) and _is_users(value.__module__):
        return _cached, (value.__wrapped__, value.cache_parameters())
    return NotImplemented


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which tracebacks need.
            return marshal.loads, (marshal.dumps(value),)
        reduction = _own_reduction(value)
        return super().reducer_override(value) if reduction is NotImplemented else reduction


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of a function and of all functions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _suits_an_equation(value: object) -> bool:
    """Return whether a value is one that a name in a Brian2 string could stand for."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, numbers.Number | Function) or hasattr(value, "_arg_units")


def _members(owner: type | ModuleType) -> dict[str, Any]:
    return {name: v for name, v in sorted(vars(owner).items()) if not _BOOKKEEPING.fullmatch(name)}


class _Digester:
    """Walks through all that an object refers to, and makes a digest of its contents.

    A pickle's bytes would not do, as they change with a line's number or a notebook's cell.
    """

    def __init__(self) -> None:
        #: The user's functions and modules that were visited, and the words of all strings.
        self.functions: list[FunctionType] = []
        self.modules: set[str] = set()
        self.words: set[str] = set()
        #: The digest of each global name that a function uses.
        self.names: dict[str, str] = {}
        # Each object is stored with its digest, so that no other object can reuse its id.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: Any) -> str:
        if isinstance(value, np.generic) and not isinstance(value, np.longdouble):
            value = value.item()
        if type(value) in _ATOMS:
            if isinstance(value, str):
                self.words.update(re.findall(r"\w+", value))
            return hashlib.sha256(value).hexdigest() if isinstance(value, bytes) else repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {len(self._seen)}"
            text = repr([type(value).__name__, *map(self.digest, self._contents(value))])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(value)][1]

    def named(self, name: str, value: Any) -> str:
        """Make the digest of a global variable, and keep it under its name."""
        try:
            self.names[name] = self.digest(value)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The function uses {name}, which cannot be sent to a worker ({error}); "
                "make it, or import it, inside the function."
            ) from None
        return self.names[name]

    def _contents(self, value: Any) -> Iterable[Any]:
        if (reduction := _own_reduction(value)) is not NotImplemented:
            return reduction[1]
        match value:
            case BrianObject() | Network():
                raise TypeError(f"a {type(value).__name__} belongs to the process that made it")
            case list() | tuple():
                return [type(value), *value]
            case dict() if type(value) is dict:
                return value.items()
            case set() | frozenset():
                return sorted(map(self.digest, value))
            case np.ndarray() if type(value) is np.ndarray and not value.dtype.hasobject:
                return str(value.dtype), value.shape, value.tobytes()
            case Equations():
                return [str(value)]
            case Specification():
                return type(value), value._settings()
            case CodeType():
                names = value.co_names, value.co_varnames, value.co_freevars
                # As bytes, the names are not taken for the words of an equation.
                return value.co_code, value.co_exceptiontable, value.co_consts, repr(names).encode()
            case FunctionType():
                return self._of_function(value)
            case ModuleType():
                return self._of_module(value)
            case type() if _is_users(value.__module__):
                self.modules.add(value.__module__)
                return value.__bases__, _members(value)
            case type():
                return [f"{value.__module__}.{value.__qualname__}".encode()]
        if "__wrapped__" in getattr(value, "__dict__", ()):  # as in a function compiled by Numba
            return type(value), value.__wrapped__
        reduce = _Pickler.dispatch_table.get(type(value))
        reduction = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduction, str):
            return [reduction]
        return [list(part) if isinstance(part, Iterator) else part for part in reduction]

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        code, namespace = function.__code__, function.__globals__
        is_users = _is_users(namespace.get("__name__"))
        if not is_users:
            yield f"{function.__module__}.{function.__qualname__}".encode()
            if not _is_users(function.__module__) and "<" not in function.__qualname__:
                return
        self.modules.add(function.__module__)
        yield from (code, function.__defaults__, function.__kwdefaults__, vars(function))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                value = cell.cell_contents
            except ValueError:  # It has not been assigned yet.
                continue
            yield self.named(name, value)
        if not is_users:
            return
        self.functions.append(function)
        for instruction in _instructions(code):
            name = instruction.argval
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in namespace:
                yield self.named(name, namespace[name])
            elif instruction.opname == "IMPORT_NAME":
                yield self.named(name, _users_source(name))

    def _of_module(self, module: ModuleType) -> Iterator[Any]:
        yield module.__name__.encode()
        if _is_users(module.__name__):
            self.modules.add(module.__name__)
            yield from (self.named(name, value) for name, value in _members(module).items())

    def constants_of_equations(self) -> list[tuple[FunctionType, str, Any]]:
        """Find the global variables that only strings name, where Brian2 looks them up."""
        return [
            (function, name, function.__globals__[name])
            for function in self.functions
            for name in sorted((self.words & function.__globals__.keys()) - _BRIANS_NAMES)
            if name not in function.__code__.co_varnames + function.__code__.co_cellvars
            and _suits_an_equation(function.__globals__[name])
        ]


def _users_source(name: str) -> list[bytes]:
    """Read the files of a user's module or package, which a worker will import for itself."""
    package = name.partition(".")[0]
    if package in ("", "__main__", "brian2", "spncn_brian"):
        return []
    spec = importlib.util.find_spec(package)
    if not spec or not spec.origin or _is_installed(spec.origin):
        return []
    file = Path(spec.origin)
    files = sorted(file.parent.rglob("*.py")) if spec.submodule_search_locations else [file]
    return [path.read_bytes() for path in files]


@dataclass(frozen=True)
class Parcel:
    """An object on its way to a worker. It is only ever in memory, and never in a file.

    Attributes
    ----------
    digest : str
        Changes with the object's contents, and with any of the user's code or values that it uses.
    names : dict
        The digest of each global variable that the object uses, to report which has changed.
    """

    digest: str
    names: dict[str, str]
    _pickle: bytes = field(repr=False)

    def unpack(self) -> Any:
        """Make a new copy of the object."""
        value, constants = pickle.loads(self._pickle)
        for function, name, constant in constants:
            function.__globals__[name] = constant
        return value


def pack(value: object, strings: Iterable[str] = ()) -> Parcel:
    """Pack an object, with the global constants that its equations or these strings name."""
    digester = _Digester()
    digester.digest(list(strings))
    digest = digester.digest(value)
    constants = digester.constants_of_equations()
    digest += repr([(name, digester.named(name, constant)) for _, name, constant in constants])
    file = io.BytesIO()
    with ExitStack() as stack:
        by_name = (
            digester.modules & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        )
        for name in filter(_is_users, by_name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        _Pickler(file).dump((value, constants))
    return Parcel(hashlib.sha256(digest.encode()).hexdigest(), digester.names, file.getvalue())
