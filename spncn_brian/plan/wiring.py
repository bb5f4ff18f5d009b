"""Draws the pairs that a projection joins. They depend on the seed alone, and not on a back end."""

from collections.abc import Callable, Iterator

import numpy as np
from brian2.utils.stringtools import get_identifiers

from spncn_brian.errors import InputError
from spncn_brian.language.expressions import evaluate_random
from spncn_brian.language.values import Settings
from spncn_brian.parts.ordinary.connect import ListedPairs, PairGenerator, Wiring

#: The number of candidate pairs that are tested at once.
_CHUNK = 2**18
#: Beyond so many candidates, the memory needed is first estimated from a few pilot neurons.
_MANY, _PILOTS = 2**24, 64
_SIDE = {"i": "source", "j": "target"}

Indices = tuple[np.ndarray, np.ndarray]


class PairBuilder:
    """Makes the synapses of one projection.

    Parameters
    ----------
    sizes
        The sizes of the source and of the target.
    values_at
        Returns the values of the names in an expression, for some ``i`` and ``j``.
    require_room
        Refuses a number of synapses that would not fit.
    """

    def __init__(
        self,
        name: str,
        sizes: tuple[int, int],
        values_at: Callable[[str, np.ndarray, np.ndarray], Settings],
        require_room: Callable[[float], None],
        random: np.random.Generator,
    ) -> None:
        self._name, self._shape, self._values_at = name, sizes, values_at
        #: The number of neurons that each index runs over.
        self._sizes = dict(zip(("i", "j"), sizes, strict=True))
        self._require_room, self._random = require_room, random

    def pairs(self, calls: tuple[Wiring, ...]) -> Indices:
        """Return ``i`` and ``j`` of each synapse, in the order in which Brian2 makes them."""
        sources, targets, count = [], [], 0
        for call in calls:
            chunks = (
                [self._listed(call)] if isinstance(call, ListedPairs) else self._generated(call)
            )
            for i, j in chunks:
                sources.append(i.astype(np.int32, copy=False))
                targets.append(j.astype(np.int32, copy=False))
                count += len(i)
                self._require_room(count)
        if not sources:
            return np.empty(0, np.int32), np.empty(0, np.int32)
        if len(sources) == 1:  # A copy would double the memory of a long list of pairs.
            return sources[0], targets[0]
        return np.concatenate(sources), np.concatenate(targets)

    def _evaluate(
        self, expression: str, i: np.ndarray, j: np.ndarray, **more: object
    ) -> np.ndarray:
        try:
            values = {**self._values_at(expression, i, j), **more}
        except IndexError:
            raise self._out_of_range("i" if i.max() >= self._sizes["i"] else "j") from None
        return evaluate_random(expression, values, len(i), self._random, f"pair of {self._name}")

    def _evaluate_integer(
        self, expression: str, i: np.ndarray, j: np.ndarray, **more: object
    ) -> np.ndarray:
        values = self._evaluate(expression, i, j, **more)
        if (values % 1).any():
            raise InputError(
                f"In the connect of {self._name}, {expression!r} is no whole number; use // or "
                "int()."
            )
        return values.astype(np.int64)

    def _out_of_range(self, index: str, remedy: str = "") -> InputError:
        return InputError(
            f"The connect of {self._name} has an index {index} out of range, as the {_SIDE[index]} "
            f"has {self._sizes[index]}, counted from 0; correct it{remedy}."
        )

    def _repeated(self, i: np.ndarray, j: np.ndarray, n: str, **more: object) -> Indices:
        if n == "1":
            return i, j
        copies = self._evaluate_integer(n, i, j, **more).clip(0)
        self._require_room(copies.sum(dtype=float))
        return i.repeat(copies), j.repeat(copies)

    def _listed(self, pairs: ListedPairs) -> Indices:
        i, j = pairs.i, pairs.j
        if pairs.shape and pairs.shape != self._shape:
            raise InputError(
                f"The connect of {self._name} is a matrix of the shape {pairs.shape}; give it the "
                f"shape (source, target), which is {self._shape}."
            )
        for index, values, size in zip("ij", (i, j), self._shape, strict=True):
            if values.max(initial=-1) >= size:
                raise self._out_of_range(index)
        if pairs.p not in ("1", "1.0"):
            kept = self._random.random(len(i)) < self._evaluate(pairs.p, i, j)
            i, j = i[kept], j[kept]
        return self._repeated(i, j, pairs.n)

    def _generated(self, generator: PairGenerator) -> Iterator[Indices]:
        """Return the pairs of a generator expression, in chunks."""
        neurons = np.arange(self._sizes["i" if generator.of == "pre" else "j"])
        ends = (neurons, 0 * neurons) if generator.of == "pre" else (0 * neurons, neurons)
        low, high, step = (
            self._evaluate_integer(text, *ends)
            for text in (generator.low, generator.high, generator.step)
        )
        if not step.all():
            raise InputError(f"A range in the connect of {self._name} has a step of 0; correct it.")
        lengths = (-((low - high) // step)).clip(0)  # len(range(low, high, step)) for each neuron
        counts = lengths
        if generator.p:
            counts = self._random.binomial(lengths, self._evaluate(generator.p, *ends).clip(0, 1))
        elif generator.size:
            counts = self._evaluate_integer(generator.size, *ends)
            if not generator.skip_if_invalid and ((counts < 0) | (counts > lengths)).any():
                raise InputError(
                    f"A sample in the connect of {self._name} has a size that its range cannot "
                    "give; correct it, or add skip_if_invalid=True."
                )
            counts = counts.clip(0, lengths)

        def synapses_of(chosen: np.ndarray) -> Indices:
            own, chosen_counts = chosen.repeat(counts[chosen]), counts[chosen]
            if generator.p or generator.size:
                draw = self._random.choice
                samples = (
                    draw(lengths[k], counts[k], replace=False, shuffle=False) for k in chosen
                )
                positions = np.concatenate([np.sort(sample) for sample in samples])
            else:
                positions = np.arange(len(own)) - (chosen_counts.cumsum() - chosen_counts).repeat(
                    chosen_counts
                )
            return self._accepted(generator, own, low[own] + step[own] * positions)

        candidates = counts.sum(dtype=float)
        if candidates > _MANY and generator.condition:
            self._require_room(counts.max())
            pilots = neurons[:: max(1, len(neurons) // _PILOTS)]
            found = sum(len(synapses_of(pilot[None])[0]) for pilot in pilots)
            self._require_room(found * len(neurons) / len(pilots))
        elif not generator.condition:
            self._require_room(candidates)
        edges = np.flatnonzero(np.diff(counts.cumsum() // _CHUNK)) + 1
        return (synapses_of(chosen) for chosen in np.split(neurons, edges) if len(chosen))

    def _accepted(
        self, generator: PairGenerator, own: np.ndarray, candidates: np.ndarray
    ) -> Indices:
        """Return the pairs for the values of the loop variable that meet the condition."""
        is_of_pre, loop = generator.of == "pre", {generator.variable: candidates}

        def ends(others: np.ndarray) -> Indices:
            return (own, others) if is_of_pre else (others, own)

        others = self._evaluate_integer(generator.element, *ends(0 * own), **loop)
        index, other = ("j", "post") if is_of_pre else ("i", "pre")
        size = self._sizes[index]
        is_valid = (others >= 0) & (others < size)
        kept = is_valid if generator.skip_if_invalid else np.ones(len(own), bool)
        if generator.condition:
            # A variable of a neuron that does not exist cannot decide that it is left out.
            names = get_identifiers(generator.condition) - {f"N_{other}"}
            reads_other = any(name.endswith(f"_{other}") for name in names)
            tested = np.where(is_valid, others, 0) if reads_other else others
            holds = self._evaluate(generator.condition, *ends(tested), **loop) != 0
            kept = kept & (holds | (reads_other & ~is_valid))
        if (kept & ~is_valid).any():
            raise self._out_of_range(index, ", or add skip_if_invalid=True")
        own = own[kept]
        return self._repeated(
            *ends(others[kept]), generator.n, **{generator.variable: candidates[kept]}
        )
