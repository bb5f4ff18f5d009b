"""Makes and caches a circuit's engines: one for each way in which its inputs can be given."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from spncn_brian.backends import make_engine
from spncn_brian.backends.base import Engine, Job
from spncn_brian.lowering.circuit import lowered
from spncn_brian.parts.graph import Graph
from spncn_brian.plan.plan import Plan
from spncn_brian.simulation import event_driven


class Variant(NamedTuple):
    """The properties of a job that need another plan. `Job` describes the three sets."""

    recorded: frozenset[str] = frozenset()
    masked: frozenset[str] = frozenset()
    stepped: frozenset[str] = frozenset()
    #: Whether all inputs may be left out.
    optional: bool = False


class Engines:
    """Makes the default engine at once, which may refuse the plan, and the others on demand.

    ``per_neuron`` names the parameters that have a value for each neuron in the plan.
    """

    def __init__(
        self, backend: str, graph: Graph, plan: Plan, real: np.dtype, per_neuron: Collection[str]
    ) -> None:
        self._backend, self._graph, self._per_neuron = backend, graph, per_neuron
        #: The engine for inputs that are all given rates, with no mask.
        self.default = make_engine(backend, plan, real)
        self._engines = {Variant(): self.default}

    def for_job(self, job: Job) -> Engine:
        """Return the engine that can run a job. In an open trial, any input may be left out."""
        optional = not job.ends or (bool(self._graph.inputs) and not job.shown)
        return self.for_variant(Variant(job.recorded, job.masked, job.stepped, optional))

    def for_variant(self, variant: Variant) -> Engine:
        """Return the engine for one variant of the plan."""
        if variant not in self._engines:
            plan = lowered(
                self._graph, variant.recorded, self._per_neuron, variant.optional, variant.masked
            )
            plan = event_driven.updated_each_step(plan, variant.stepped)
            self._engines[variant] = make_engine(self._backend, plan, self.default.real)
        return self._engines[variant]
