"""Making a model from its settings, and reading and changing it afterwards."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from spncn_brian.backends import BACKENDS, make_engine
from spncn_brian.errors import InputError, note
from spncn_brian.model import carrying, fitness, history
from spncn_brian.model.running import Running
from spncn_brian.model.variables import Variable, one_variable, short_addresses
from spncn_brian.network.graph import Graph
from spncn_brian.network.lowering import lowered
from spncn_brian.network.plan import Population
from spncn_brian.network.state import initial_state, neuron_arrays
from spncn_brian.network.values import choice, plain, whole_number

#: Settings that have had their effect once a model is made.
_ONLY_AT_THE_START = ("seed", "dtype", "weights", "weight_scale", "feedback", "inhibition")
#: Variables that the samples or the simulation overwrite.
_NOT_ASSIGNABLE = ("rate", "given", "count", "mean_count", "predicted", "full_prediction")


class Recipe(NamedTuple):
    """What a model's settings come to."""

    #: The settings, checked and complete.
    settings: dict[str, Any]
    graph: Graph
    #: Gives each setting that was changed and has no effect, with the reason.
    unused: Callable[[], Iterable[tuple[str, str]]]


class Live(Running, ABC):
    """A model whose variables can be read and assigned, and whose settings can be changed."""

    _settings: dict[str, Any]

    @classmethod
    @abstractmethod
    def _recipe(cls, settings: Mapping[str, Any]) -> Recipe:
        """The circuit that some settings stand for."""

    def _setup(
        self, settings: Mapping[str, Any], seed: Any, backend: Any, dtype: Any, quiet: bool = False
    ) -> None:
        recipe = self._recipe(settings)
        self._seed = whole_number("seed", seed, least=0)
        self._backend = choice("backend", backend, BACKENDS)
        wanted = None if dtype is None else fitness.checked_dtype(dtype)
        fitness.require_room(recipe.graph, np.dtype(wanted or np.float32), self._backend)
        plan = lowered(recipe.graph)
        fitness.check_time_step(recipe.graph)
        self._real = (
            np.dtype(wanted) if quiet else fitness.precision_for(recipe.graph, plan, wanted)
        )
        fitness.require_room(recipe.graph, self._real, self._backend)
        self._settings, self._assigned, self._per_neuron = recipe.settings, {}, frozenset()
        self._columns, self._told = {}, set()
        self._use(recipe.graph, make_engine(self._backend, plan, self._real))
        self._state = initial_state(plan, self._seed, self._real)
        self._position, self._seconds = 0, 0.0
        self._history = history.empty_history(len(plan.layers))
        self._tell_unused(() if quiet else recipe.unused())
        for link in () if quiet else recipe.graph.links.values():
            if unseen := " or ".join(recipe.graph.geometry.unseen(link)):
                note(f"No patch of {link.name} covers {unseen}; another size or stride would.")

    def _tell_unused(self, unused: Iterable[tuple[str, str]]) -> None:
        for name, reason in unused:
            if (line := f"The setting {name} has no effect, as {reason}.") not in self._told:
                self._told.add(line)
                note(line)

    def _change(
        self,
        settings: Mapping[str, Any],
        *,
        backend: str | None = None,
        per_neuron: Iterable[str] = (),
        is_given: Callable[[str], bool] = lambda _: False,
    ) -> Recipe:
        """Go on with other settings. If that fails, nothing has changed."""
        recipe, backend = (
            self._recipe(settings),
            choice("backend", backend or self._backend, BACKENDS),
        )
        fitness.require_room(recipe.graph, self._real, backend)
        with self._lock:
            fresh = neuron_arrays(self._plan, self._seed, self._real)
            settled = self._settled()
            moved = carrying.learned_parameters(self._plan, settled, fresh)
            per_neuron = self._per_neuron.union(per_neuron, moved)
            plan = lowered(recipe.graph, per_neuron=per_neuron)
            shapes = [
                {p.name: (one.shape(p.name), p.places) for p in one.projections}
                for one in (self._plan, plan)
            ]
            if shapes[0] != shapes[1] or recipe.graph.geometry.sizes != self._graph.geometry.sizes:
                raise InputError("That would change the shapes of the weights; make a new model.")
            fitness.check_time_step(recipe.graph)
            engine = make_engine(backend, plan, self._real)
            # A batch goes on, unless it would now end in another way.
            goes_on = (plan.batch, plan.batch_end) == (self._plan.batch, self._plan.batch_end)
            old = self._state if goes_on else settled
            self._state, self._assigned = carrying.carried_over(
                self._plan, plan, old, self._assigned, self._seed, is_given
            )
            self._state.arrays |= {name: old.arrays[name] for name in plan.pending if goes_on}
            self._settings, self._backend = recipe.settings, backend
            self._per_neuron = frozenset(per_neuron & plan.addresses.keys())
            self._use(recipe.graph, engine)
        return recipe

    @abstractmethod
    def _settings_with(self, part: str | None, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The settings after a change to one part, or to all that have them."""

    def set(self, part: str | None = None, /, **changes: Any) -> None:
        """Change any settings that leave the shapes alone. What has been learned stays.

        Parameters
        ----------
        part : str, optional
            The input, layer or link to change. By default, every part that has the setting.
        **changes
            Keywords of the model or of its parts, or ``backend``.

        Examples
        --------
        >>> model.set(rule=STLRA(alpha=0), stimulus="100 ms")  # doctest: +SKIP
        >>> model.set("layer1", input_scale=2.0)  # doctest: +SKIP
        """
        for name in changes.keys() & {*_ONLY_AT_THE_START}:
            raise InputError(
                f"{name} shapes only how a model starts; make a new model, or assign its weights."
            )
        backend = changes.pop("backend", None)
        if part is not None:
            choice("The part to set", part, [*self._graph.populations, *self._graph.links])

        def is_given(address: str) -> bool:
            owner, kind, name = address.split(".")
            return part in (None, owner) and bool({kind, name} & changes.keys())

        settings = self._settings_with(part, changes)
        recipe = self._change(settings, backend=backend, is_given=is_given)
        fitness.precision_for(recipe.graph, self._plan, self._real)
        self._tell_unused(recipe.unused())
        if changes.keys() - {"rule", "homeostasis", "rate_limit"}:
            self._codes_changed()

    def _setting_names(self) -> Iterable[str]:
        return self._settings

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        elif name in (*self._setting_names(), "backend", *_ONLY_AT_THE_START):
            self.set(**{name: value})
        elif hasattr(type(self), name) and not callable(getattr(type(self), name)):
            raise AttributeError(f"{name} cannot be assigned; assign to model[NAME], or call set.")
        else:
            if found := [one for one in self.variables if one.rpartition(".")[2] == name]:
                note(f"model.{name} is not used by the model; assign to model[{found[0]!r}].")
            super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_settings", ()):
            return copy.copy(self._settings[name])
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    @property
    def settings(self) -> dict[str, Any]:
        """Every argument that defines the network, as plain values."""
        return plain(self._settings)

    @property
    def variables(self) -> list[str]:
        """The name of every variable, parameter and matrix, for ``model[name]`` and `record`."""
        return short_addresses(self._plan)

    def _value(self, variable: Variable) -> np.ndarray:
        """A copy of a variable in SI units."""
        if variable.is_matrix:
            return variable.oriented(self._settled().arrays[variable.full].copy())
        if variable.is_scalar:
            return np.array(self._parameters()[variable.full])
        assert isinstance(variable.owner, Population)
        found = self._parameters() | self._settled().arrays
        return variable.worked_out(found, np.zeros(1, int), np.arange(variable.owner.size))

    def __getitem__(self, key: Any) -> Any:
        """A read-only copy of a variable, with its unit: ``model["layer1.v"]``.

        A matrix is (post, pre), so W is (lower, upper) and E is (upper, lower).
        """
        name, *index = key if isinstance(key, tuple) else (key,)
        variable = one_variable(self._plan, name)
        if variable.is_function:
            return (
                self._plan.population(variable.full).time_courses[variable.spelling].timed_array()
            )
        with self._lock:
            values = self._value(variable)
        values.flags.writeable = False
        return variable.with_unit(values[tuple(index)])

    def __setitem__(self, key: Any, value: Any) -> None:
        """Assign to a variable, or to some of its entries: ``model["layer1.R", :10] = 0``.

        If the state is reset between samples, a state variable now starts each from this value.
        """
        name, *index = key if isinstance(key, tuple) else (key,)
        variable = one_variable(self._plan, name)
        owner, address = variable.owner, variable.whole_address
        is_ours = ".network." in address and address.rpartition(".")[2] in (
            *_NOT_ASSIGNABLE,
            "s",
            "s_onset",
            "lastspike",
            "not_refractory",
        )
        if is_ours or variable.is_function or variable.is_subexpression:
            raise InputError(
                f"{name} follows from other things, so it cannot be assigned; use set."
            )
        numbers = variable.in_si_units(value)
        with self._lock:
            if variable.is_scalar and not (index or numbers.ndim):
                self._assigned[address] = float(numbers)
            elif variable.is_scalar and not isinstance(owner, Population):
                raise InputError(f"{name} is one number for all synapses; give it one number.")
            else:
                self._assign_array(variable, tuple(index), numbers)
        self._codes_changed()

    def _assign_array(
        self, variable: Variable, index: tuple[Any, ...], numbers: np.ndarray
    ) -> None:
        owner, values = variable.owner, self._value(variable)
        values = np.full(owner.size, values) if isinstance(owner, Population) else values
        if (
            isinstance(owner, Population)
            and not index
            and numbers.shape == (owner.size // owner.places,)
        ):
            numbers = np.tile(numbers, owner.places)  # A feature's value goes to all its places.
        try:
            values[index] = numbers
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{variable.address} has the shape {values.shape}, which the value or the index "
                f"does not fit ({error})."
            ) from None
        if not isinstance(owner, Population) or variable.spelling in owner.kept:
            self._state = self._settled()  # What is pending must not land on the new values.
        if not isinstance(owner, Population):
            self._state.arrays[variable.full] = np.array(variable.oriented(values), order="C")
            self._state.derived.clear()
            return
        is_start = self._plan.resets and variable.spelling in owner.transient
        if variable.is_scalar or is_start:
            self._change(self._settings, per_neuron=[variable.whole_address])
        for name in (variable.spelling, *[f"initial_{variable.spelling}"] * is_start):
            self._state.arrays[f"{owner.name}.{name}"][:] = values

    def copy(self) -> Self:
        """A model that is the same in everything, and shares nothing with this one."""
        with self._lock:
            return copy.deepcopy(self)

    __copy__ = copy

    def __getstate__(self) -> dict[str, Any]:
        # Engines hold compiled code, which cannot be copied or sent to another process.
        made_again = ("_graph", "_plan", "_engines", "_paces", "_health", "_lock")
        return {name: value for name, value in vars(self).items() if name not in made_again}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)
        graph = self._recipe(self._settings).graph
        plan = lowered(graph, per_neuron=self._per_neuron)
        self._use(graph, make_engine(self._backend, plan, self._real))
