"""Expected discounted c·u′(c), which turns a gain in utility into a share of consumption."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.analysis.histories import Series
from olgjax.engine import Operator, devices, stage_indices, take_stages
from olgjax.engine.values import Stages, by_windows
from olgjax.numerics import markov, upwind
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import Field, settled
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.household import Budget, Choice
from olgjax.olg.lattice import Lattice
from olgjax.olg.master import MasterEquation
from olgjax.olg.steady import SteadyState, lattice_of


def steady_scale(steady: SteadyState) -> np.ndarray:
    """A field with one sample."""
    grids = (np.asarray(grid).swapaxes(0, 1)[..., None] for grid in (steady.consumption_policy, steady.saving_policy))
    with precision("float64"):
        lattice, top_ratio, *choice = on_device((lattice_of(steady), steady._top_ratio, *grids))
        return np.asarray(_over_a_life(lattice, Choice(*choice), top_ratio))


def scale_along(
    problem: MasterEquation, operator: Operator, series: Series, paths: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What each history realises: at time 0 as a field, and for each date's newborns as (date, income, history).

    A cohort's figure is whole only if the histories last for the rest of its life.
    """
    code, rate, income, shocks = devices.split((series["code"], series["budget_rate"], series["budget_income"], paths))
    return jax.device_get(_backwards(*devices.copied((problem, operator)), (code, Budget(rate, income), shocks)))


@compiled
def _backwards(problem: MasterEquation, operator: Operator, dates: tuple[Array, Budget, Array]) -> tuple[Field, Array]:
    def run(shared: tuple[MasterEquation, Operator], dates: tuple[Array, Budget, Array]) -> tuple[Field, Array]:
        problem, operator = shared

        def step_back(later: Field, date: tuple[Array, Budget, Array]) -> tuple[Field, Float[Array, "_income _n"]]:
            code, budget, shocks = date

            def at(stages: Stages) -> Field:
                choice = problem.choose(operator.at(code, shocks, stages), budget, stages)
                choice = settled(jax.tree.map(lambda field: field[0], choice))
                return _step_back(problem.lattice, later, choice, problem.top_ratio, stages)

            now = by_windows(at, later.shape[1], later[:, 0].size)
            return now, now[0, 0]

        nothing = jnp.zeros((*problem.reference.level.shape[:3], dates[0].shape[-1]), dates[0].dtype)
        return jax.lax.scan(step_back, nothing, dates, reverse=True)

    return devices.on_each(run, (problem, operator), dates)


@eqx.filter_jit
def _over_a_life(lattice: Lattice, choice: Choice, top_ratio: Field) -> Field:
    def step_back(_: Array, later: Field) -> Field:
        return _step_back(lattice, later, choice, top_ratio, None)

    return jax.lax.fori_loop(0, len(lattice.ages), step_back, jnp.zeros_like(choice.consumption))


def _step_back(lattice: Lattice, later: Field, choice: Choice, top_ratio: Field, stages: Stages) -> Field:
    """The Bellman equation's own implicit step, for a given policy and with c·u′(c) in place of utility."""
    count = len(lattice.ages)
    after = 1 + stage_indices(stages, count)
    following = jnp.take(later, after, axis=1, mode="fill", fill_value=0.0)
    expected = markov.mix_groups(lattice.income_transition[jnp.minimum(after, count - 1)], following)
    flow = choice.consumption * lattice.preferences.marginal_utility(choice.consumption) + expected / lattice.step
    rate = take_stages(lattice.implicit_rate[None, :, None, None], stages)
    return upwind.discounted_sum(settled(flow), rate, choice.saving, take_stages(top_ratio, stages), lattice.nodes)
