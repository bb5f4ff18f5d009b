"""Rewrites ``rand()`` and its kin as functions of a key, a sample, a step and an index."""

import re
from collections.abc import Iterator, Sequence

_CALL = re.compile(r"\b(?:(randn?)\s*\(\s*\)(?=\s*(<)?)|(poisson|binomial)\s*\()")


def with_draws(text: str, sources: Sequence[str], sites: Iterator[int], index: str) -> str:
    """Replace each random function by one of `expressions.DRAWS`.

    Parameters
    ----------
    sources
        The names of the key's two halves, of the sample and of the step.
    sites
        Gives each use a number of its own.
    index
        The neuron or synapse that draws, or ``"0"`` if all draw alike.
    """

    def draw(match: re.Match[str]) -> str:
        function, is_compared, count = match.groups()
        arguments = f"{', '.join(sources)}, {next(sites)}, {index}"
        if count:
            return f"noise_{count}({arguments}, "
        if function == "randn":
            return f"noise_normal({arguments})"
        return f"noise_{'lot' if is_compared and index != '0' else 'uniform'}({arguments})"

    return _CALL.sub(draw, text)
