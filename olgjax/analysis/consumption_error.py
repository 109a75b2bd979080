"""The consumption error: the policy against the consumption that its own continuation value implies."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.engine import Operator, Sample, devices, take_stages
from olgjax.engine.sampling import observe_batch
from olgjax.engine.values import Stages, Value, by_windows
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import Field, settled
from olgjax.numerics.percentiles import largest
from olgjax.olg.master import MasterEquation

_SETTLED = 1e-3  # the largest relative change in a slope; Newton's method leaves about its square
_MOST_SOLVES = 20


def consumption_error(problem: MasterEquation, operator: Operator, batches: list[Field]) -> dict[str, float]:
    """|implied/chosen - 1| at every grid point and shock state, like the residual.

    The implied consumption solves one step of the Bellman equation from the next age's value. The borrowing limit
    holds in that step, so a household that rightly consumes its income has no error.
    """
    tail, means, weighted = np.empty(0, np.float32), [], []
    for batch in batches:
        errors, sums = _errors(problem, operator, batch, observe_batch(problem, operator, batch))
        errors = np.asarray(errors)
        tail = largest(tail, errors, len(batches))
        means.append(errors.mean(dtype=float))
        weighted.append(np.asarray(sums).mean(dtype=float))
    found = {"mean": np.mean(means), "p999": tail.min(), "max": tail.max(), "weighted_mean": np.mean(weighted)}
    return {name: float(figure) for name, figure in found.items()}


@compiled
def _errors(problem: MasterEquation, operator: Operator, states: Field, sample: Sample) -> tuple[Field, Array]:
    return devices.on_each(_local_errors, (problem, operator), (states, sample))


def _local_errors(shared: tuple[MasterEquation, Operator], samples: tuple[Field, Sample]) -> tuple[Field, Array]:
    (problem, operator), (states, sample) = shared, samples
    lattice, code = problem.lattice, jnp.asarray(sample.code)
    shocks, nodes, ages, incomes = operator.shape
    shares = problem.distribution.population(states) / lattice.mass.sum()

    def by_stage(stages: Stages) -> tuple[Field, Array]:
        value = operator(code, stages)
        following, motion = problem.following(operator, sample, stages)
        implied = _implied(problem, stages, (following, motion), value, sample)
        chosen, wanted = (problem.choose(each, sample.context, stages).consumption for each in (value, implied))
        errors = settled(jnp.abs(wanted / chosen - 1))
        weighted = errors * take_stages(shares, stages) * lattice.shock_shares[:, None, None, None, None]
        return errors, settled(weighted).sum(axis=(0, 1))

    errors, sums = by_windows(by_stage, ages, shocks * nodes * incomes * states.shape[-1])
    return errors, sums.sum(axis=(0, 1))


def _implied(
    problem: MasterEquation, stages: Stages, continuation: tuple[Value, Value], value: Value, sample: Sample
) -> Value:
    """`step_back` stops on its average change, which understates the largest errors. Repeat it until all settle."""
    base_slope = problem.reference.at(stages).slope

    def improve(state: tuple[Value, Array, Array]) -> tuple[Value, Array, Array]:
        guess, _, count = state
        better = problem.step_back(stages, *continuation, guess, sample.context)
        return better, jnp.abs((better.slope - guess.slope) / (base_slope + better.slope)).max(), count + 1

    start = value, jnp.full((), jnp.inf, value.slope.dtype), jnp.zeros((), jnp.int32)
    return jax.lax.while_loop(lambda state: (state[1] > _SETTLED) & (state[2] < _MOST_SOLVES), improve, start)[0]
