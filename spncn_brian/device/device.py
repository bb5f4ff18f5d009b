"""The device. Arrays and objects stay Brian2's own, and only a network's run is the engine's."""

import math
import time
from collections.abc import Mapping
from typing import Any

from brian2 import Function, Group, MagicNetwork, Network, Quantity, check_units, prefs, second
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.namespace import get_local_namespace
from brian2.core.variables import DynamicArrayVariable
from brian2.devices.device import RuntimeDevice, auto_target, runtime_device

from spncn_brian.device.abstract_code import AbstractCode
from spncn_brian.device.monitors import Monitor
from spncn_brian.device.noise import Noise
from spncn_brian.device.preparation import TEMPLATES, Preparation
from spncn_brian.device.run import Progress, Run
from spncn_brian.device.shortcuts import set_interval, sorted_objects
from spncn_brian.device.step import Step
from spncn_brian.engine.compiler import require_compiler
from spncn_brian.engine.memory import aligned
from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.values import flag, whole_number

WITHOUT_COMPILER = "Brian2's own device needs none."
OPTIONS = ("fallback", "threads", "profile")
#: In shorter runs, in seconds, the synapses see too few spikes to pay for pooling their traces.
_WORTH_POOLING = 0.1
#: With fewer pairs of neurons, NumPy connects them in less time than Cython takes to compile.
_WORTH_COMPILING = 5 * 10**8
_SECONDS = 10 * second


def _is_better_compiled(synapses: Any, variables: Mapping[str, Any]) -> bool:
    """Whether a ``connect`` that was meant for NumPy should run on Cython, as it does in Brian2."""
    # The Python version of a function that has one in Cython is often a mere stub.
    functions = (found for found in variables.values() if type(found) is Function)
    if any("cython" in function.implementations._implementations for function in functions):
        return True
    return len(synapses.source) * len(synapses.target) > _WORTH_COMPILING


class SpncnDevice(RuntimeDevice):
    """Runs the step of a Brian2 network as generated C++, on Brian2's own arrays.

    ``set_device("spncn")`` takes these options:

    fallback : bool, default True
        Whether what cannot become C++ runs on Brian2's own target. If not, it is refused with a
        ``NotImplementedError``.
    threads : int, optional
        The number of threads that compile and run a network. By default the device takes the
        usable cores where they make a run quicker. No result depends on it.
    profile : bool, default False
        Whether each run is profiled, as on Brian2's devices.
    """

    def __init__(self) -> None:
        super().__init__()
        # With these in common, objects that were made before `set_device` run here too.
        self.arrays, self.defaultclock = runtime_device.arrays, runtime_device.defaultclock
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._noise = Noise()
        self._preparation = Preparation(self._noise)
        self._runs: list[Run] = []
        #: The monitor behind each array whose last values may still be in a buffer.
        self._buffered: dict[Any, Monitor] = {}

    def __getstate__(self) -> dict[str, Any]:
        # Each of Brian2's variables refers to its device, so a pickled group holds one.
        for run in self._runs:
            run.step.flush()
        own = ("_noise", "_preparation", "_runs", "_buffered")
        return {name: value for name, value in super().__getstate__().items() if name not in own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._start_afresh()

    def activate(self, build_on_run: bool = True, **options: Any) -> None:
        """Become Brian2's device, with the options of ``set_device``."""
        for name in options.keys() - set(OPTIONS):
            raise InputError(f"The device has no option {name!r}; {suggestion(name, OPTIONS)}")
        flag("fallback", options.get("fallback", True))
        if options.get("threads") is not None:
            whole_number("threads", options["threads"])
        super().activate(build_on_run, **options)

    # Code

    def code_object_class(
        self, codeobj_class: Any = None, fallback_pref: str = "codegen.target"
    ) -> Any:
        """Choose a target. Unless the user has chosen, ``connect`` is not compiled."""
        if codeobj_class is None and fallback_pref == "codegen.target":
            if self._preparation.target:
                return self._preparation.target
            if prefs.codegen.target == "auto":
                return NumpyCodeObject
        return super().code_object_class(codeobj_class, fallback_pref)

    def code_object(self, **request: Any) -> Any:
        """Keep the abstract code of a step's work, and leave all other code to Brian2."""
        if request["codeobj_class"] is AbstractCode:
            if request["template_name"] in TEMPLATES:
                self._adopt(request["variables"])
                return AbstractCode(**request)
            request["codeobj_class"] = NumpyCodeObject
        is_connect = request["template_name"] == "synapses_create_generator"
        owner, is_auto = request["owner"], prefs.codegen.target == "auto"
        is_our_choice = is_connect and is_auto and owner.codeobj_class is None
        if is_our_choice and _is_better_compiled(owner, request["variables"]):
            request["codeobj_class"] = auto_target()
            # Cython's template draws with this, and NumPy's does not name it.
            request["variables"].setdefault("rand", DEFAULT_FUNCTIONS["rand"])
        return super().code_object(**request)

    # Arrays

    def add_array(self, var: Any) -> None:
        """Make room for a variable. That of a neuron starts on a cache line."""
        if isinstance(var, DynamicArrayVariable) or var.scalar:
            super().add_array(var)
        else:
            self.arrays[var] = aligned((var.size,), var.dtype)

    def _adopt(self, variables: Mapping[str, Any]) -> None:
        """Make this the device of some growing arrays, so that it sees them read or resized."""
        for variable in variables.values():
            if isinstance(variable, DynamicArrayVariable):
                variable.device = self

    def _flush(self, variable: Any) -> None:
        if variable in self._buffered:
            self._buffered[variable].flush()

    def get_value(self, var: Any, access_data: bool = True) -> Any:
        """Return a variable's array, with all that its monitor has recorded."""
        self._flush(var)
        return super().get_value(var, access_data)

    def fill_with_array(self, var: Any, arr: Any) -> None:
        """Set all values of a variable."""
        # `restore` may set a monitor's length, which is read-only, before its arrays.
        if var.read_only:
            for run in self._runs:
                run.step.flush()
        super().fill_with_array(var, arr)

    def resize(self, var: Any, new_size: Any) -> None:
        """Resize a variable, which may move it."""
        self._flush(var)
        for run in self._runs:
            run.is_stale = True
        super().resize(var, new_size)

    def resize_along_first(self, var: Any, new_size: Any) -> None:
        """Change the number of a table's rows."""
        self._flush(var)
        super().resize_along_first(var, new_size)

    # Noise

    def seed(self, seed: int | None = None) -> None:
        """Seed NumPy's generator, and with it all noise."""
        super().seed(seed)
        self._noise.forget()
        if any(run.step.is_noisy for run in self._runs):
            self._noise.follow_numpy()

    def get_random_state(self) -> dict[str, Any]:
        """Return the state of all noise, for ``store``."""
        return super().get_random_state() | {"spncn": self._noise.state()}

    def set_random_state(self, state: Mapping[str, Any]) -> None:
        """Go back to a stored state of the noise, which may be that of another device."""
        super().set_random_state(state)
        self._noise.restore(state.get("spncn", ([0, 0, 0], None)))

    # Runs

    def network_before_run(self, network: Network, run_namespace: Mapping[str, Any]) -> None:
        """Prepare the objects that have changed since their last run."""
        self._preparation.prepare(network, run_namespace, self.build_options.get("fallback", True))
        network._stopped = Network._globally_stopped = False

    def network_after_run(self, network: Network) -> None:
        """Do what ``Network.after_run`` does."""
        for obj in sorted_objects(network):
            if obj.active:
                obj.after_run()

    @check_units(duration=second, report_period=second)
    def network_run(
        self,
        network: Network,
        duration: Quantity,
        report: Any = None,
        report_period: Quantity = _SECONDS,
        namespace: Mapping[str, Any] | None = None,
        profile: bool | None = None,
        level: int = 0,
    ) -> None:
        """Do what ``Network.run`` does."""
        if float(duration) < 0:
            raise ValueError(f"The duration of a run is {duration}, and cannot be negative.")
        require_compiler(WITHOUT_COMPILER)
        objects, start = sorted_objects(network), network.t
        network._clocks, end = {obj.clock for obj in objects}, start + duration
        for clock in network._clocks:
            set_interval(clock, start, end)
        network.before_run(get_local_namespace(level + 3) if namespace is None else namespace)
        if not objects:
            return
        profile = self.build_options.get("profile", False) if profile is None else profile
        progress = Progress(report, report_period, start, duration)
        active = [obj for obj in objects if obj.active]
        progress.show(0, 0.0)
        threads = self.build_options.get("threads")
        # A profile times each object by itself.
        step = Step(active, self._preparation, self._noise, 1 if profile else threads)
        try:
            # A callback, or a report of the user's own, may read or change any array.
            if step.is_compiled and not callable(report):
                if float(duration) >= _WORTH_POOLING:
                    step.pool_traces()
                step.pack_constants()
            if not profile:
                step.fuse_thresholds()
            run = Run(network, step, self._noise, bool(profile), threads)
            started = time.perf_counter()
            self._run(run, progress)
        finally:
            step.finish()
        self._last_run_time = time.perf_counter() - started
        if not run.is_stopped:
            network.t_ = float(end)
        fraction = (network.t_ - float(start)) / float(duration) if float(duration) else 1.0
        self._last_run_completed_fraction = fraction
        for obj in objects:
            if isinstance(obj, Group):
                obj._check_for_invalid_states()
        progress.show(self._last_run_time, fraction)
        if type(network) is MagicNetwork:
            # Its own method also collects garbage, which takes far longer than a short run.
            self.network_after_run(network)
            network.objects.clear()
        else:
            network.after_run()
        timed = [(obj.name, run.seconds[obj.name] * second) for obj in active if profile]
        network._profiling_info = timed if profile else None

    def _run(self, run: Run, progress: Progress) -> None:
        """Run to the end, and meanwhile bring a monitor up to date whenever it is read."""
        if run.step.is_noisy:
            self._noise.follow_numpy()
        buffered = {found: monitor for monitor in run.step.monitors for found in monitor.variables}
        self._buffered |= buffered
        self._runs.append(run)
        Network._globally_running = True
        try:
            limit = self._maximum_run_time
            run.to_the_end(progress, math.inf if limit is None else float(limit))
        finally:
            self._runs.remove(run)
            Network._globally_running = bool(self._runs)
            for variable in buffered:
                del self._buffered[variable]
