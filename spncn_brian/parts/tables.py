"""A circuit's settings as tables, in the form that model files and configs have them."""

from collections.abc import Iterable

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, choice, from_arguments, table
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer, Output
from spncn_brian.parts.links import ChainLink, Link
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.projections import Projection
from spncn_brian.parts.ordinary.schedule import SCHEDULE, checked_schedule
from spncn_brian.parts.supervision import Feedforward, FilteredHead, SpikingHead, TaskContext
from spncn_brian.parts.timing import TIMING, Timing

#: The classes in each list of parts. An entry is of the first, unless it names another ``kind``.
KINDS: dict[str, tuple[type[Part], ...]] = {
    "inputs": (Input, TaskContext),
    "layers": (Layer, Output),
    "links": (Link, ChainLink, SpikingHead, FilteredHead),
    "populations": (Population,),
    "projections": (Projection,),
    "feedforward": (Feedforward,),
}
#: The settings that belong to the whole circuit.
SHARED = (*TIMING, "schedule")


def by_kind(parts: Iterable[object]) -> dict[str, list[Part]]:
    """Sort parts, or lists of them, into the lists of a circuit's settings."""
    listed: dict[str, list[Part]] = {key: [] for key in KINDS}
    for given in parts:
        for part in given if isinstance(given, list | tuple) else (given,):
            key = next((key for key, kinds in KINDS.items() if isinstance(part, kinds)), None)
            if key is None:
                raise InputError(
                    "A circuit is made of Input, Layer and Link, Population and Projection, and "
                    f"not of {part!r}."
                )
            listed[key].append(part)
    return listed


def graph_of(parts: Iterable[object], shared: Settings) -> Graph:
    """Check that some parts, or lists of them, form a circuit with these shared settings."""
    timing = table("The circuit", shared, SHARED)
    schedule = checked_schedule(timing.pop("schedule", None) or SCHEDULE)
    ordered = [part for listed in by_kind(parts).values() for part in listed]
    return Graph(ordered, Timing(**timing), schedule)


def shared_settings(graph: Graph) -> dict[str, object]:
    """Return the timing and the schedule of a circuit."""
    return vars(graph.timing) | {"schedule": graph.schedule}


def circuit_settings(graph: Graph) -> dict[str, object]:
    """Return the shared settings of a circuit, and a list of each kind of part."""
    listed = by_kind(graph.parts)
    if not listed["feedforward"]:  # Only the paper's baseline has that part.
        del listed["feedforward"]
    return shared_settings(graph) | listed


def from_settings(settings: object) -> Graph:
    """Make a circuit from settings in which each part is itself or a table of its arguments."""
    given, parts = table("The circuit", settings, [*KINDS, *SHARED]), []
    for key in KINDS:
        if not isinstance(entries := given.pop(key, []), list | tuple):
            raise InputError(
                f"The circuit's {key} must be a list; write [[circuit.{key}]] for each."
            )
        parts += [_from_table(f"An entry of {key}", KINDS[key], entry) for entry in entries]
    return graph_of(parts, given)


def _from_table(name: str, kinds: tuple[type[Part], ...], entry: object) -> Part:
    if isinstance(entry, kinds):
        return entry
    arguments, classes = table(name, entry), {kind.__name__: kind for kind in kinds}
    kind = choice("kind", arguments.pop("kind", kinds[0].__name__), list(classes))
    return from_arguments(name, classes[kind], arguments)
