"""Exports a recording to Neo, xarray and NWB."""

import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from brian2 import get_dimensions

from spncn_brian import __version__
from spncn_brian.errors import InputError
from spncn_brian.files import from_extra, replacing
from spncn_brian.language.values import parse_quantity
from spncn_brian.simulation.recordings.averages import readings_of, trial_of
from spncn_brian.simulation.recordings.conditions import condition_column, condition_labels
from spncn_brian.simulation.recordings.contents import Contents

if TYPE_CHECKING:
    import neo
    import xarray

#: NWB's tools expect a subject, although there is none.
_NO_ANIMAL = {
    "subject_id": "simulation",
    "description": "A simulated network.",
    "species": "http://purl.obolibrary.org/obo/NCBITaxon_32630",  # "synthetic construct"
    "sex": "U",
    "age": "P0D",
}


#: The units that Brian2 and Neo call by the same name. Others are written out in the base units.
_NEO_UNITS = {"volt", "siemens", "farad", "ohm", "hertz", "coulomb", "joule", "watt", "newton"}
_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")


def _neo_unit(name: str) -> str:
    if name in _NEO_UNITS:
        return name
    dimensions = get_dimensions(1 if name == "1" else parse_quantity(f"1 {name}"))
    powers = {unit: dimensions.get_dimension(unit) for unit in _BASE_UNITS}
    return "*".join(f"{unit}**{n:g}" for unit, n in powers.items() if n) or "dimensionless"


def _trains(recording: Contents, population: str, first: int, stop: int) -> list[np.ndarray]:
    """Return the steps of each recorded neuron's spikes from step ``first`` up to ``stop``."""
    places, steps = recording._spike_steps(population)
    within = (first <= steps) & (steps < stop)
    places, steps = places[within], steps[within]
    counts = np.bincount(places, minlength=len(recording._units[population]))
    return np.split(steps[np.argsort(places, kind="stable")], counts.cumsum()[:-1])


def _first_or_zero(steps: np.ndarray) -> int:
    return int(steps[0]) if len(steps) else 0


def _period(steps: np.ndarray, recording: Contents) -> int | None:
    """Return the steps between readings, or None if they are not evenly spaced."""
    if len(steps) < 2:
        _, every = recording._readings
        return every or int(steps.max(initial=1))
    gaps = set(np.diff(steps).tolist())
    return gaps.pop() if len(gaps) == 1 else None


def _neo_segment(recording: Contents, first: int, stop: int) -> "neo.Segment":
    """Return a segment of the steps from ``first`` up to ``stop``, timed from ``first``."""
    neo, quantities = (from_extra(name, "neo", "Export to Neo") for name in ("neo", "quantities"))
    segment, dt = neo.Segment(), recording._dt
    for population in recording._spikes:
        trains = _trains(recording, population, first, stop)
        for unit, steps in zip(recording._units[population], trains, strict=True):
            labels = {"name": f"{population}[{unit}]", "population": population, "unit": unit}
            segment.spiketrains.append(
                neo.SpikeTrain((steps - first) * dt, (stop - first) * dt, "s", **labels)
            )
    rows = readings_of(recording._reading_times, first, stop)
    steps = recording._reading_times[rows] - first
    for name, columns in recording._columns.items():
        values, unit = np.array(recording._flat(name)[rows]), _neo_unit(recording._unit_names[name])
        if columns.ndim == 1:
            labels = {"unit": columns}
        else:
            labels = {"row": columns[:, 0], "column": columns[:, 1]}
        details = {"name": name, "array_annotations": labels}
        if period := _period(steps, recording):
            timing = {
                "sampling_period": period * dt * quantities.s,
                "t_start": _first_or_zero(steps) * dt * quantities.s,
            }
            segment.analogsignals.append(neo.AnalogSignal(values, unit, **timing, **details))
        else:
            signal = neo.IrregularlySampledSignal(
                steps * dt * quantities.s, values, unit, **details
            )
            segment.irregularlysampledsignals.append(signal)
    return segment


def neo_segment(recording: Contents) -> "neo.Segment":
    """Return one Neo segment, with an epoch for the trials."""
    segment, edges = _neo_segment(recording, 0, recording._steps), recording._edges
    trials = from_extra("neo", "neo", "Export to Neo").Epoch(
        edges[:-1] * recording._dt,
        np.diff(edges) * recording._dt,
        np.array(condition_labels(recording._conditions, ""), str),
        units="s",
        name="trials",
    )
    segment.epochs.append(trials)
    return segment


def neo_block(recording: Contents) -> "neo.Block":
    """Return a Neo block with a segment for each trial."""
    block, edges = from_extra("neo", "neo", "Export to Neo").Block(), recording._edges
    for number, condition in enumerate(recording._conditions):
        segment = _neo_segment(recording, *edges[number : number + 2])
        segment.name, segment.index = f"trial {number}", number
        segment.annotate(condition=condition)
        block.segments.append(segment)
    return block


def dataset(recording: Contents) -> "xarray.Dataset":
    """Return the dataset that `Recording.to_xarray` describes."""
    xarray = from_extra("xarray", "xarray", "Export to xarray")
    dt, edges = recording._dt, recording._edges
    conditions = condition_column(recording._conditions, "")
    if conditions.dtype.kind == "U" and not all(
        isinstance(name, str | None) for name in recording._conditions
    ):
        conditions = np.array(recording._conditions, object)  # Numbers stay numbers among words.

    def within_trials(
        dimension: str, steps: np.ndarray, trials: np.ndarray, prefix: str = ""
    ) -> dict[str, Any]:
        return {
            f"{prefix}trial": (dimension, trials),
            f"{prefix}condition": (dimension, conditions[trials]),
            f"{prefix}time_in_trial": (dimension, (steps - edges[trials]) * dt, {"units": "s"}),
        }

    steps = recording._reading_times
    coordinates: dict[str, Any] = {"time": ("time", steps * dt, {"units": "s"})}
    coordinates |= within_trials("time", steps, trial_of(steps - 1, edges))
    arrays = {}
    for name, values in recording._values.items():
        owner, columns = name.partition(".")[0], recording._columns[name]
        # A population's variables share a dimension if they were read from the same neurons.
        is_of_group = owner in recording._units and all(
            np.array_equal(columns, others)
            for other, others in recording._columns.items()
            if other.startswith(f"{owner}.")
        )
        if values.ndim == 3:
            dimensions = [f"{name}_post", f"{name}_pre"]
        else:
            dimensions = [f"{owner}_neuron" if is_of_group else f"{name}_unit"]
            if columns.ndim == 1:
                coordinates[dimensions[0]] = (dimensions[0], columns)
            else:
                coordinates[f"{name}_post"] = (dimensions[0], columns[:, 0])
                coordinates[f"{name}_pre"] = (dimensions[0], columns[:, 1])
        arrays[name] = (["time", *dimensions], values, {"units": recording._unit_names[name]})
    for name, rows in recording._spikes.items():
        dimension = f"{name}_spike"
        arrays[f"{name}.spikes"] = ([dimension], rows[:, 1] * dt, {"units": "s"})
        coordinates[f"{dimension}_neuron"] = (dimension, rows[:, 0])
        coordinates |= within_trials(
            dimension, rows[:, 1], trial_of(rows[:, 1], edges), f"{dimension}_"
        )
    return xarray.Dataset(arrays, coordinates, {"dt": dt, "source": f"spncn_brian {__version__}"})


def _units(pynwb: ModuleType, recording: Contents, populations: Sequence[str]) -> Any:
    """Build NWB's table of units by columns, as adding rows takes minutes for a large network."""
    dt, stop = recording._dt, recording._steps
    trains = [train for name in populations for train in _trains(recording, name, 0, stop)]
    neurons = [recording._units[name] for name in populations]

    def column(name: str, description: str, values: object) -> Any:
        return pynwb.core.VectorData(name=name, description=description, data=values)

    def ragged(name: str, description: str, rows: Sequence[np.ndarray]) -> list[Any]:
        values = column(name, description, np.concatenate(rows) * dt)
        ends = np.cumsum([len(row) for row in rows])
        return [values, pynwb.core.VectorIndex(name=f"{name}_index", data=ends, target=values)]

    names = np.repeat(populations, list(map(len, neurons))).tolist()
    columns = [
        *ragged("spike_times", "The time of each spike, in s.", trains),
        *ragged("obs_intervals", "The whole simulation.", [np.array([[0, stop]])] * len(trains)),
        column("population", "The part of the model.", names),
        column("neuron", "The neuron's number in its population.", np.concatenate(neurons)),
    ]
    return pynwb.misc.Units(
        name="units",
        description="Simulated neurons.",
        columns=columns,
        id=np.arange(len(trains)),
        resolution=dt,
    )


def write_nwb(
    recording: Contents, path: Path, populations: Sequence[str], metadata: Mapping[str, object]
) -> None:
    """Write the file that `Recording.to_nwb` describes."""
    pynwb = from_extra("pynwb", "nwb", "Export to NWB")
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}; name a new file in a folder that exists.")
    usual = {
        "session_description": f"A simulation with spncn_brian {__version__}.",
        "identifier": str(uuid.uuid4()),
        "session_start_time": datetime.now(UTC),
        "subject": pynwb.file.Subject(**_NO_ANIMAL),
    }
    try:
        file = pynwb.NWBFile(**usual | dict(metadata))
    except TypeError as error:
        raise InputError(f"pynwb does not take this metadata ({error}); correct it.") from None
    has_conditions = any(name is not None for name in recording._conditions)
    if has_conditions:
        file.add_trial_column("condition", "The condition of the trial.")
    conditions = condition_column(recording._conditions, "none").tolist()
    for (start, stop, _), name in zip(recording.trials.to_numpy(), conditions, strict=True):
        file.add_trial(start, stop, **({"condition": name} if has_conditions else {}))
    if recording._spikes:
        file.units = _units(pynwb, recording, populations)
    steps, dt = recording._reading_times, recording._dt
    timing: dict[str, Any] = {"timestamps": steps * dt}
    if period := _period(steps, recording):
        timing = {"starting_time": float(_first_or_zero(steps) * dt), "rate": 1 / (period * dt)}
    for name, values in recording._values.items():
        unit, columns = recording._unit_names[name], recording._columns[name]
        which = f" of the units {columns.tolist()}" if values.ndim == 2 else ", as (post, pre)"
        series = pynwb.TimeSeries(
            name=name,
            data=pynwb.H5DataIO(values, compression="gzip") if values.size else values,
            unit="dimensionless" if unit == "1" else unit,
            description=f"The variable {name}{which}.",
            **timing,
        )
        file.add_acquisition(series)
    h5py = from_extra("h5py", "nwb", "Export to NWB")
    with (
        replacing(path) as partial,
        h5py.File(partial, "w") as hdf5,
        pynwb.NWBHDF5IO(file=hdf5, mode="w") as writer,
    ):
        writer.write(file)
