"""The residual over the whole grid, for a batch of distributions."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, Sample, States
from olgjax.engine.sampling import observe_batch, sample_count
from olgjax.numerics.compiling import compiled_to_suit
from olgjax.numerics.grids import Field, sum_rows
from olgjax.numerics.stages import Stages, by_windows


class Scores(eqx.Module):
    size: Field  # the absolute residual
    sums: Float[Array, "measure shock sample"]  # over the grid: of its size, its square, and the model's measures


def score_batch(problem: Problem, operator: Operator, states: States) -> Scores:
    return score_sample(problem, operator, states, observe_batch(problem, operator, states))


@compiled_to_suit
def score_sample(problem: Problem, operator: Operator, states: States, sample: Sample) -> Scores:
    return devices.on_each(_scores, (problem, operator), (states, sample))


def _scores(shared: tuple[Problem, Operator], samples: tuple[States, Sample]) -> Scores:
    (problem, operator), (states, sample) = shared, samples

    def by_stage(stages: Stages) -> tuple[Field, list[Field]]:
        size, measures = problem._size_and_measures(operator, states, sample, stages)
        return size, [sum_rows(part) for part in (size, size * size, *measures)]

    shocks, nodes, stages, groups = operator.shape
    size, sums = by_windows(by_stage, stages, shocks * nodes * groups * sample_count(states))
    return Scores(size, jnp.stack(sums).sum(axis=(2, 3, 4)))
