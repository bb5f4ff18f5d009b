"""A population's work in one step as Brian2's abstract code, the same for every back end."""

from dataclasses import dataclass
from functools import lru_cache

from brian2 import Equations
from brian2.equations.refractory import add_refractoriness

from spncn_brian.backends.counter_rand import Draws
from spncn_brian.network import language
from spncn_brian.network.circuit import Integrate, Population


@dataclass(frozen=True)
class StepCode:
    """The statements that advance a population, its spike condition, and its reset."""

    update: str
    threshold: str
    reset: str
    refractory: str | None


@lru_cache(maxsize=256)
def _integrated(text: str, stage: Integrate, refractory: bool) -> str:
    moving = Equations(stage.equations).diff_eq_names
    if not moving:
        return ""
    lines = []
    for equation in Equations(text).values():
        line = language.equation_line(equation)
        if equation.type == "differential equation" and equation.varname not in moving:
            line = f"{equation.varname} : {language.unit_name(equation.dim)}"
        lines.append(line)
    equations = Equations("\n".join(lines))
    equations = add_refractoriness(equations) if refractory else equations
    return language.integration_code(equations, stage.method)


def step_code(population: Population) -> StepCode:
    """Integrate each stage with Brian2's state updaters, and make its noise repeatable."""
    refractory = population.refractory
    update = "\n".join(
        stage if isinstance(stage, str) else _integrated(population.text, stage, bool(refractory))
        for stage in population.stages
    )
    draws = Draws()
    return StepCode(
        draws.rewrite(update),
        draws.rewrite(population.threshold),
        draws.rewrite(population.reset),
        refractory and draws.rewrite(refractory),
    )
