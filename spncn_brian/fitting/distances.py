"""Measures how far a candidate is from a recording, by sums that it updates as it runs.

Nothing is recorded, so memory does not grow with the number of candidates. Each function adds a
measure to the candidates, and returns the name of the variable that holds each trial's share of it.
"""

import numpy as np
from brian2 import Quantity
from scipy.signal import lfilter

from spncn_brian.fitting.candidates import Candidates

#: The time constants of the spike distance, in seconds. With only a short one, a neuron that
#: fires at the right rate and the wrong times would score worse than a silent one.
_TIME_CONSTANTS = (0.002, 0.008, 0.032, 0.128)


def add_trace_error(copies: Candidates, name: str, trace: np.ndarray) -> str:
    """Add the absolute error of a variable, relative to the error of the best constant.

    A squared error would be dominated by the few samples in which a spike is out of place.
    """
    is_known, dt = ~np.isnan(trace), copies.stimulus.dt
    dim, total = copies.group.variables[name].dim, f"fit_{name}_error"
    weights = is_known / np.nansum(np.abs(trace - np.nanmedian(trace)))
    recorded = copies.lookup(f"{name}_recorded", Quantity(np.nan_to_num(trace), dim=dim), dt)
    weight = copies.lookup(f"{name}_weight", Quantity(weights, dim=dim**-1), dt)
    copies.add_variable(total)
    copies.group.run_regularly(
        f"{total} += {weight} * abs({name} - {recorded})", clock=copies.sample_clock
    )
    return total


def add_spike_error(copies: Candidates, counts: np.ndarray) -> str:
    """Add the squared van Rossum distance, relative to the distance of a silent neuron.

    The distance is averaged over several time constants.
    """
    step, total = copies.stimulus.time_step, "fit_spikes_error"
    code = [f"fit_surplus = fit_spiked - {copies.lookup('spikes', counts, step)}"]
    for number, tau in enumerate(_TIME_CONSTANTS):
        decay, filtered = float(np.exp(-step / tau)), f"fit_filtered{number}"
        if_silent = np.sum(lfilter([1], [1, -decay], counts) ** 2)
        copies.add_variable(filtered)
        copies.group.namespace[f"fit_decay{number}"] = decay
        copies.group.namespace[f"fit_weight{number}"] = 1 / if_silent / len(_TIME_CONSTANTS)
        code += [
            f"{filtered} = fit_decay{number} * {filtered} + fit_surplus",
            f"{total} += fit_weight{number} * {filtered}**2",
        ]
    copies.add_variable(total)
    copies.group.run_regularly("\n".join([*code, "fit_spiked = 0"]), when="end")
    return total
