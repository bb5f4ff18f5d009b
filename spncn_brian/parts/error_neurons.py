"""The error neurons of a link: one signed value, two rectified values, or spikes."""

from brian2 import Hz, Quantity, ms

from spncn_brian.language.specification import Specification
from spncn_brian.language.values import QuantityLike, choice, from_table, number
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import as_neuron

# The paper's equations 3 and 4: what the error neurons send through E.
GRADED = "err = {error}"
BOTTOM_UP = "E * err_pre"

# The appendix's future work: error neurons as two populations that are never negative.
SPLIT = """
err_plus = clip({error}, 0, inf)
err_minus = clip(-({error}), 0, inf)
err = err_plus - err_minus
"""


class SpikingErrors(Specification):
    """Positive and negative prediction-error neurons, whose spikes drive the layer through E.

    For each predicted neuron, one neuron of the population ``<link>_plus`` receives the error as
    its ``j``, and one of ``<link>_minus`` its negative. The link's ``err``, which rules read, is
    the difference of their traces. This is a departure from the paper, whose errors are graded.

    Parameters
    ----------
    neuron : Neuron, optional
        By default one with no leak, which fires at ``rate`` for each unit of error.
    rate : Quantity
        The firing rate that stands for an error of 1.
    tau : Quantity
        The time constant of the traces.

    Examples
    --------
    >>> errors = SpikingErrors(rate="400 Hz")
    """

    NEURON = "dv/dt = rate * clip(j, 0, inf) : 1"
    MISMATCH = "mismatch = {error}"
    #: The spikes of one step, in units of the error.
    VOLLEY = "volley = (s_plus - s_minus) / (error_rate * dt)"
    TRACE = "derr/dt = (volley - err) / tau_error : 1"
    BOTTOM_UP = "E * volley_pre"

    neuron: Neuron | None
    rate: Quantity
    tau: Quantity

    def __init__(
        self,
        neuron: Neuron | None = None,
        *,
        rate: QuantityLike = 200 * Hz,
        tau: QuantityLike = 10 * ms,
    ) -> None:
        if neuron is not None:
            neuron = as_neuron("The error neuron", neuron)._require_fit_for_a_layer()
        self._set(
            neuron=neuron,
            rate=number("rate", rate, "Hz", positive=True),
            tau=number("tau", tau, "ms", positive=True),
        )

    def _settings(self) -> dict[str, object]:
        return {"kind": "SpikingErrors", **vars(self)}

    def _neuron(self) -> Neuron:
        return self.neuron or Neuron(
            self.NEURON, "v >= 1", "v -= 1", parameters={"rate": self.rate}
        )


def checked_errors(name: str, value: object) -> str | SpikingErrors:
    """Check a link's ``errors``: "graded", "split", or `SpikingErrors` or their table."""
    if value is None or (isinstance(value, str) and value != "SpikingErrors"):
        kind = choice(name, value or "graded", ("graded", "split", "spiking"))
        return SpikingErrors() if kind == "spiking" else kind
    return from_table(name, value, SpikingErrors, [], [])
