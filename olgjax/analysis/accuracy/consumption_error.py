"""The consumption error: the policy against the consumption that its own continuation value implies."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.engine import Operator, Sample, devices
from olgjax.engine.sampling import observe_batch
from olgjax.engine.values import Value
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import Field, sum_rows
from olgjax.numerics.percentiles import Tail
from olgjax.numerics.stages import Stages, by_windows
from olgjax.olg.date import Date
from olgjax.olg.state import State
from olgjax.solver.master import MasterEquation

_SETTLED = 1e-3  # the largest relative change in a slope; Newton's method leaves about its square
_MOST_SOLVES = 20


def consumption_error(equations: Iterable[tuple[MasterEquation, Operator]], batches: list[State]) -> dict[str, float]:
    """|implied/chosen - 1| at every grid point and shock state, like the residual. Each batch has its own equation.

    The implied consumption solves one step of the Bellman equation from the next age's value. The borrowing limit
    holds in that step, so a household that rightly consumes its income has no error.
    """
    tail, means, weighted = Tail(len(batches)), [], []
    for (problem, operator), batch in zip(equations, batches, strict=True):
        errors, sums = _errors(problem, operator, batch, observe_batch(problem, operator, batch))
        errors = np.asarray(errors)
        tail.add(errors)
        means.append(errors.mean(dtype=float))
        weighted.append(np.asarray(sums).mean(dtype=float))
    found = {"mean": np.mean(means), "p999": tail.p999, "max": tail.max, "weighted_mean": np.mean(weighted)}
    return {name: float(figure) for name, figure in found.items()}


@compiled
def _errors(problem: MasterEquation, operator: Operator, states: State, sample: Sample) -> tuple[Field, Array]:
    return devices.on_each(_local_errors, (problem, operator), (states, sample))


def _local_errors(shared: tuple[MasterEquation, Operator], samples: tuple[State, Sample]) -> tuple[Field, Array]:
    (problem, operator), (states, sample) = shared, samples
    model, code = problem.model, jnp.asarray(sample.code)
    shocks, nodes, ages, incomes = operator.shape
    policy, date = problem.policy(operator), Date(model, sample.context.budget)

    def by_stage(stages: Stages) -> tuple[Field, Array]:
        value = operator(code, stages)
        implied = _implied(problem, stages, problem.at_next_age(operator, sample, stages), value, sample)
        chosen, wanted = (policy.choose(date, each, stages).consumption for each in (value, implied))
        errors = jnp.abs(wanted / chosen - 1)
        return errors, sum_rows(errors * model.distribution.households(states.cohorts, stages))

    errors, sums = by_windows(by_stage, ages, shocks * nodes * incomes * code.shape[-1])
    return errors, model.shocks.shares @ sums.sum(axis=(1, 2, 3)) / model.population.mass.sum()


def _implied(problem: MasterEquation, stages: Stages, later: tuple[Value, ...], value: Value, sample: Sample) -> Value:
    """`step_back` stops on its average change, which understates the largest errors. Repeat it until all settle."""
    base_slope = problem.reference.at(stages).slope

    def improve(state: tuple[Value, Array, Array]) -> tuple[Value, Array, Array]:
        guess, _, count = state
        better = problem.step_back(stages, later[0], later[1], guess, sample.context, *later[2:])
        return better, jnp.abs((better.slope - guess.slope) / (base_slope + better.slope)).max(), count + 1

    start = value, jnp.full((), jnp.inf, value.slope.dtype), jnp.zeros((), jnp.int32)
    return jax.lax.while_loop(lambda state: (state[1] > _SETTLED) & (state[2] < _MOST_SOLVES), improve, start)[0]
