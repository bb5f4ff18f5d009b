"""Has each of Brian2's objects make its code, and translates it or leaves it to Brian2's target."""

import gc
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from brian2 import BrianObject, BrianObjectException, Network, PoissonInput, Synapses, prefs
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.devices.device import runtime_device
from brian2.synapses.synapses import SynapticPathway

from spncn_brian.device import groups, monitors, synapses
from spncn_brian.device.abstract_code import AbstractCode, Untranslatable
from spncn_brian.device.dependencies import Dependencies, preferences
from spncn_brian.device.noise import Noise
from spncn_brian.device.shortcuts import sorted_objects
from spncn_brian.device.translation import Block, Translation
from spncn_brian.errors import SpncnError, note

#: What translates the code of each of Brian2's templates, but for state updates.
_TRANSLATORS: dict[str, Callable[[Block], Translation]] = {
    "threshold": groups.threshold,
    "reset": groups.reset,
    "spikegenerator": groups.spike_list,
    "synapses": synapses.Pathway,
    "summed_variable": synapses.Summed,
    "spikemonitor": monitors.events,
    "statemonitor": monitors.states,
    "ratemonitor": monitors.rate,
}
#: The engine's queue does the work of this template.
_PUSH = "synapses_push_spikes"
TEMPLATES = {*_TRANSLATORS, "stateupdate", _PUSH}


@dataclass
class Prepared:
    """What one object does in a step."""

    #: Whether its ``run`` is called, as a callback or on one of Brian2's own targets.
    runs_in_python: bool
    translations: list[tuple[Block, Translation]] = field(default_factory=list)
    dependencies: Dependencies | None = None


def _translate(block: Block, obj: Any) -> Translation:
    if block.code.template_name != "stateupdate":
        return _TRANSLATORS[block.code.template_name](block)
    if isinstance(obj, PoissonInput) and not isinstance(block.code.owner, Synapses):
        return groups.poisson_input(block, obj)
    return (synapses.Update if isinstance(block.code.owner, Synapses) else groups.update)(block)


def _forget_push(obj: Any) -> None:
    """Make a pathway give up the code object that it would keep, whatever its next target."""
    if isinstance(obj, SynapticPathway):
        obj._pushspikes_codeobj = None


def _missing_function(error: NotImplementedError) -> str:
    """Return the function that a target has no version of, or raise the error if it is another.

    After any other error, a second try could find Brian2's equations half made.
    """
    if found := re.match(r"Cannot use function '?(\w+)", str(error)):
        return found[1]
    raise error


def _has_own_run(obj: Any) -> bool:
    return type(obj).run is not BrianObject.run or "run" in vars(obj)


def _why_not(obj: Any) -> str:
    """Say why an object's code is none that the device translates."""
    if "GSL" in getattr(obj.codeobj_class, "__name__", ""):
        return "is integrated by GSL"
    if obj.codeobj_class is not None:
        return "has a codeobj_class of its own"
    return "is part of a SpatialNeuron" if "spatial" in obj.template else "has its own template"


class Preparation:
    """Prepares objects for a run, and keeps that work while nothing changes.

    Attributes
    ----------
    target : type or None
        The class of code object that the device should give to the object being prepared.
    """

    def __init__(self, noise: Noise) -> None:
        self.target: type | None = None
        self._noise = noise
        self._prepared: WeakKeyDictionary[BrianObject, Prepared] = WeakKeyDictionary()
        self._checked: WeakKeyDictionary[Network, list[Any]] = WeakKeyDictionary()
        self._noted: WeakSet[BrianObject] = WeakSet()

    def __getitem__(self, obj: BrianObject) -> Prepared:
        return self._prepared[obj]

    @contextmanager
    def _making(self, target: type, obj: Any) -> Iterator[None]:
        _forget_push(obj)
        self.target = target
        try:
            yield
        finally:
            self.target = None

    def _translated(self, obj: Any, namespace: Mapping[str, Any]) -> Prepared:
        try:
            with self._making(AbstractCode, obj):
                obj.before_run(namespace)
        except NotImplementedError as error:
            raise Untranslatable(
                f"calls {_missing_function(error)}, which has no C++ version"
            ) from error
        codes = [code.__repr__.__self__ for code in obj.code_objects]
        if codes and _has_own_run(obj):
            raise Untranslatable("has a run method of its own")
        if not all(isinstance(code, AbstractCode) for code in codes):
            raise Untranslatable(_why_not(obj))
        blocks = [Block(code, self._noise) for code in codes if code.template_name != _PUSH]
        translations = [(block, _translate(block, obj)) for block in blocks]
        dependencies = Dependencies(obj, codes, namespace)
        _forget_push(obj)
        return Prepared(_has_own_run(obj), translations, dependencies)

    def _on_brians_target(self, obj: Any, namespace: Mapping[str, Any]) -> Prepared:
        try:
            with self._making(runtime_device.code_object_class(), obj):
                obj.before_run(namespace)
        except NotImplementedError as error:
            # Left to choose, Brian2 takes Cython, which cannot call a function written in Python.
            if _missing_function(error) and prefs.codegen.target != "auto":
                raise
            with self._making(NumpyCodeObject, obj):
                obj.before_run(namespace)
        return Prepared(runs_in_python=True)

    def _prepare(self, obj: Any, namespace: Mapping[str, Any]) -> str:
        """Prepare one object. Return why it must run on Brian2's target, if it must."""
        self._prepared.pop(obj, None)
        try:
            self._prepared[obj] = self._translated(obj, namespace)
        except Untranslatable as reason:
            self._prepared[obj] = self._on_brians_target(obj, namespace)
            return f"{obj.name} {reason}"
        return ""

    def prepare(self, network: Network, namespace: Mapping[str, Any], fallback: bool) -> None:
        """Do what ``Network.before_run`` does, for all that has changed since the last run."""
        network.check_dependencies()  # which in a magic network may switch objects off
        objects = sorted_objects(network)
        active = [obj for obj in objects if obj.active]
        has_changed = self._prepare_all(active, namespace, fallback)
        members = [network.id, *(obj.id for obj in objects)]
        if has_changed or self._checked.get(network) != members:
            # With no object active, Brian2's own method makes only its checks of the whole.
            try:
                for obj in active:
                    obj._active = False
                Network.before_run.original_function(network, namespace)
            finally:
                for obj in active:
                    obj._active = True
            self._checked[network] = members

    def _prepare_all(
        self, objects: Sequence[Any], namespace: Mapping[str, Any], fallback: bool
    ) -> bool:
        """Prepare those objects that have changed, and say whether there were any."""
        settings = preferences()
        stale = [
            obj
            for obj in objects
            if not (
                (prepared := self._prepared.get(obj))
                and prepared.dependencies
                and prepared.dependencies.update(obj, namespace, settings)
            )
        ]
        # As in Brian2, this brings out its warning about objects that were lost.
        is_wanted = prefs.prefs.get("logging.warn_for_unused_objects", True)
        if is_wanted and any(obj not in self._prepared for obj in stale):
            gc.collect()
        reasons = {}
        for obj in stale:
            try:
                reasons[obj] = self._prepare(obj, namespace)
            except SpncnError:
                raise
            except Exception as error:
                message = "An error occurred when preparing an object."
                raise BrianObjectException(message, obj) from error
        self._report({obj: why for obj, why in reasons.items() if why}, fallback)
        return bool(stale)

    def _report(self, reasons: Mapping[Any, str], fallback: bool) -> None:
        if reasons and not fallback:
            raise NotImplementedError(
                f"This cannot become C++: {'; '.join(reasons.values())}. Without fallback=False, "
                "it runs on Brian2's own target."
            )
        if new := [why for obj, why in reasons.items() if obj not in self._noted]:
            note(f"This runs on Brian2's own target, which is slower: {'; '.join(new)}.")
            self._noted.update(reasons)
