"""Writes and reads model files: ``.npz`` archives of plain arrays, with JSON in ``meta``."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from spncn_brian import __version__, migrations
from spncn_brian.backends.base import Arrays
from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike, prefixed, section
from spncn_brian.language.values import Settings, plain, whole_number
from spncn_brian.model import readouts
from spncn_brian.model.readouts import FittedReadout
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.tables import circuit_settings
from spncn_brian.plan.groups import OBSERVED
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import WEIGHT_DERIVED_KINDS, Derived, State
from spncn_brian.plan.variables import Lifetime
from spncn_brian.readout.linear import Readout
from spncn_brian.simulation import running
from spncn_brian.simulation.addresses import Address
from spncn_brian.simulation.simulation import Simulation, TrialClock
from spncn_brian.simulation.value_checks import check_value

KIND = "a model file of spncn_brian"


def _checksum(state: State, keys: Iterable[str]) -> int:
    checksum = 0
    for key in keys:
        checksum = zlib.crc32(np.ascontiguousarray(state.arrays[key]).data, checksum)
    return checksum


def _products_to_store(simulation: Simulation) -> dict[Derived, np.ndarray]:
    """Return the products of weights that the back end has updated incrementally.

    Computed anew, they would be rounded differently, and a resumed run would not repeat exactly.
    """
    if not (simulation.clock.step or simulation.clock.samples % running.RECOMPUTE_EVERY):
        return {}
    products = {}
    for derived, array in simulation.state.derived.items():
        if derived.kind == "T" or derived.kind not in WEIGHT_DERIVED_KINDS:
            continue
        connection = simulation.plan.connection(derived.matrix)
        if not connection.batched and connection.places == 1:
            products[derived] = array
    return products


def contents(kind: str, simulation: Simulation, fitted: FittedReadout | None) -> Arrays:
    """Return the arrays of a model's file. ``kind`` is the name of the model's class."""
    state, plan, clock = simulation.state, simulation.plan, simulation.clock
    arrays, products = state.arrays, _products_to_store(simulation)
    tied = {
        link.E: link.W
        for link in plan.links
        if link.E and np.array_equal(arrays[link.E], arrays[link.W])
    }
    left_out = {*tied, *(key for key in plan.pending if not arrays[key].any())}
    sources = {derived.matrix: derived.sources for derived in products}
    large: list[np.ndarray] = []
    meta = {
        "format": migrations.MODEL.latest,
        "written_by": __version__,
        "kind": kind,
        "settings": plain(circuit_settings(simulation.graph), large),
        "seed": simulation.seed,
        "backend": simulation.backend,
        "dtype": simulation.real.name,
        "position": clock.samples,
        "step": clock.step,
        "seconds": clock.seconds,
        "same_as": tied,
        "assigned": simulation.assigned,
        "per_neuron": sorted(simulation.per_neuron),
        "assigned_later": sorted(simulation.assigned_later),
        "unchecked": [text for text, _ in _refused_values(simulation)],
        "columns": simulation.columns,
        "checksums": {matrix: _checksum(state, keys) for matrix, keys in sources.items()},
        "readout_is_stale": bool(fitted and fitted.revision != simulation.revision),
        "readout_cells": fitted.layout.cells if fitted else None,
        "readout_roots": fitted.layout.roots if fitted else None,
    }
    return {
        "meta": np.frombuffer(json.dumps(meta).encode(), np.uint8),
        **simulation.history_arrays,
        **prefixed("state", {key: array for key, array in arrays.items() if key not in left_out}),
        **prefixed("settings", {str(number): array for number, array in enumerate(large)}),
        **prefixed("start", simulation.starts),
        **prefixed("products", {derived.name: array for derived, array in products.items()}),
        **prefixed("readout", vars(fitted.readout) if fitted else {}),
        **({} if state.progress is None else {"progress": state.progress}),
    }


def upgraded(path: PathLike, arrays: Arrays) -> tuple[Settings, Arrays]:
    """Return the ``meta`` and the arrays of a model file, migrated to the latest format."""
    if "meta" not in arrays:
        raise InputError(f"{path} is not {KIND}; give a file that model.save wrote.")
    stored = json.loads(arrays["meta"].tobytes()) | {"arrays": arrays}
    meta = migrations.MODEL.upgraded(stored, path)
    return meta, meta.pop("arrays")


def restored(
    graph: Graph, meta: Settings, arrays: Arrays, backend: str | None
) -> tuple[Simulation, FittedReadout | None]:
    """Return the simulation and the readout that a model file holds."""
    state = section(arrays, "state")
    pairs = {f"{name}.{i}": state[f"{name}.{i}"] for name in graph.projections for i in "ij"}
    simulation = Simulation(
        graph,
        meta["seed"],
        backend or meta["backend"],
        meta["dtype"],
        is_restored=True,
        stored=pairs,
    )
    if meta["per_neuron"]:
        simulation.change(graph, per_neuron=meta["per_neuron"])
    plan, filled = simulation.plan, simulation.copy_of_state()
    _fill_arrays(plan, filled.arrays, meta, state)
    if _fill_products(plan, filled, meta, section(arrays, "products")):
        filled.progress = arrays.get("progress")
    clock = TrialClock(
        whole_number("position", meta["position"], least=0),
        whole_number("step", meta["step"], least=0),
        float(meta["seconds"]),
    )
    simulation.restore(
        filled,
        clock,
        assigned=_assigned_numbers(plan, meta),
        starts=section(arrays, "start"),
        assigned_later=map(str, meta["assigned_later"]),
        history=arrays,
    )
    _check_assigned(simulation, meta)
    columns = meta["columns"].items()
    simulation.keep_columns({name: list(map(str, names)) for name, names in columns})
    stored = section(arrays, "readout")
    if not stored:
        return simulation, None
    cells, roots = meta["readout_cells"], meta["readout_roots"]
    layout = readouts.feature_layout(simulation.graph, cells, roots)
    readout = Readout(**stored)
    readouts.check_shape(readout, layout)
    revision = -1 if meta["readout_is_stale"] else simulation.revision
    return simulation, FittedReadout(readout, layout, revision)


def _fill_arrays(plan: Plan, arrays: Arrays, meta: Settings, stored: Arrays) -> None:
    """Replace a new simulation's arrays with the stored ones."""
    stored |= {tied: stored[key].copy() for tied, key in meta["same_as"].items()}
    queues = {work.queue for work in plan.pathways}
    sums = {*plan.pending, *(link.summed_error for link in plan.links)}
    for key, fresh in arrays.items():
        # A mask is given anew with each sample, and sums that are zero need not be stored.
        is_optional = key.endswith(f".{OBSERVED}") or key in sums
        # The read-only arrays are the projections' pairs, which were given to the constructor.
        if key in queues or not fresh.flags.writeable or (key not in stored and is_optional):
            continue
        if stored[key].shape != fresh.shape:
            raise ValueError(f"{key} has the wrong shape")
        arrays[key] = stored[key].astype(fresh.dtype, order="C", copy=False)
    # The simulation resizes the queues to suit the delays, which may have been assigned.
    arrays |= {key: stored[key].astype(np.uint8).ravel() for key in queues}


def _refused_values(simulation: Simulation) -> Iterator[tuple[str, InputError]]:
    """Yield each parameter whose value an assignment would refuse, with the error."""
    values = {text: np.array(value) for text, value in simulation.assigned.items()}
    for text in simulation.per_neuron:
        variable = simulation.address(text).variable
        if variable.lifetime is Lifetime.CONSTANT:
            values[text] = simulation.arrays[variable.key]
    for text, numbers in values.items():
        try:
            check_value(simulation.graph, simulation.address(text), numbers, simulation.assigned)
        except InputError as error:
            yield text, error


def _assigned_numbers(plan: Plan, meta: Settings) -> dict[str, float]:
    for text, value in meta["assigned"].items():
        if not Address(plan, text).is_scalar or math.isnan(value):
            raise ValueError(f"{text} cannot be {value}")
    return {text: float(value) for text, value in meta["assigned"].items()}


def _check_assigned(simulation: Simulation, meta: Settings) -> None:
    for text, error in _refused_values(simulation):
        # A model that an earlier release accepted must open, also once it has been saved again.
        if text not in meta["unchecked"]:
            raise error
        note(f"The file has a value that can no longer be assigned. {error}")


def _fill_products(plan: Plan, state: State, meta: Settings, stored: Arrays) -> bool:
    """Restore the stored products whose weights are unedited; return whether all were restored."""
    for link in plan.links:
        size = len(state.arrays[link.W])
        kinds = Derived.of(link, "WE"), Derived.of(link, "EW"), Derived.of(link, "WW")
        products = {
            derived: stored[derived.name].reshape(size, size)
            for derived in kinds
            if derived.name in stored
        }
        real = state.arrays[link.W].dtype
        if not products or any(array.dtype != real for array in products.values()):
            continue
        if meta["checksums"][link.W] == _checksum(state, link.matrices):
            state.derived |= products
    return len(state.derived) == len(stored)
