"""Running the full distribution along many histories of shocks at once, and what is recorded on the way."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from olgjax.engine import Operator, devices, take_stages
from olgjax.engine.values import Stages, Window, by_windows
from olgjax.errors import ConvergenceError
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import Field, settled, sum_rows
from olgjax.olg.master import MasterEquation
from olgjax.olg.records import aggregates, centred_consumption, consumption_profile, saving_past_top, wealth_shares

Series = dict[str, np.ndarray]  # by name, with time first and histories last
_CHUNK = 10  # steps in one call: every length of simulation shares one compilation


def run_histories(
    problem: MasterEquation, operator: Operator, states: Any, paths: np.ndarray, keep: tuple[str, ...] = ()
) -> tuple[Field, Series]:
    """The distributions after the last step, and the economy at the start of each. `paths` is (step, history).

    `keep` names larger records: `states`, `newborn_value`, or `policy` (all that is needed to find it again).
    """
    problem, operator = devices.copied((problem, operator))
    states, chunks = np.broadcast_to(states, (*states.shape[:-1], paths.shape[1])), []
    for first in range(0, len(paths), _CHUNK):
        part = paths[first : first + _CHUNK].astype(np.int32)
        padded = np.pad(part, ((0, _CHUNK - len(part)), (0, 0)), constant_values=-1)
        states, series = _run_chunk(problem, operator, devices.split(states), devices.split(padded), keep)
        chunks.append({name: np.asarray(values)[: len(part)] for name, values in series.items()})
    return states, {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def require_finite(series: Series, status: str) -> None:
    if not np.isfinite(series["capital"]).all():
        raise ConvergenceError(f"The simulation is no longer finite. The solution is: {status}.")


@compiled
def _run_chunk(
    problem: MasterEquation,
    operator: Operator,
    states: Field,
    paths: Int[Array, "_step _sample"],
    keep: tuple[str, ...],
) -> tuple[Field, dict[str, Array]]:
    def run(shared: tuple[MasterEquation, Operator], start: tuple[Field, Array]) -> tuple[Field, dict[str, Array]]:
        return jax.lax.scan(lambda states, shocks: _step(*shared, states, shocks, keep), *start)

    return devices.on_each(run, (problem, operator), (states, paths))


def _step(
    problem: MasterEquation, operator: Operator, states: Field, shocks: Array, keep: tuple[str, ...]
) -> tuple[Field, dict[str, Float[Array, "..."]]]:
    lattice, distribution = problem.lattice, problem.distribution
    padding, shocks = shocks < 0, jnp.maximum(shocks, 0)
    code, masses, wealth = problem.encode(states), distribution.masses(states), distribution.wealth(states)
    budget, tax_base = problem.budget_and_tax_base(operator, states, shocks)

    def move(stages: Stages) -> tuple[Field, list[Field]]:
        choice = jax.tree.map(lambda field: field[0], problem.choose(operator.at(code, shocks, stages), budget, stages))
        choice, here, aged = settled(choice), take_stages(masses, stages), settled(distribution.age(states, stages))
        entering = distribution.masses(aged) * centred_consumption(choice, lattice.nodes)
        means = [sum_rows(here * choice.consumption), saving_past_top(here, choice.saving), sum_rows(entering)]
        return distribution.move(aged, lattice.step * choice.saving), means

    moved, means = by_windows(move, len(lattice.ages), masses[:, 0].size)
    consumption, past_top, on_entering = (mean[0].sum(axis=1) for mean in means)
    flows = (
        lattice.mass @ flow for flow in (consumption, (distribution.wealth(moved) - wealth) / lattice.step, past_top)
    )

    def at_one_date(wealth: Array, shock: Array, tax_base: Array, *flows: Array) -> dict[str, Array]:
        return aggregates(lattice, lattice.accounts(wealth, lattice.certain(shock), tax_base), *flows)

    record = jax.vmap(at_one_date, -1, -1)(wealth, shocks, tax_base[0], *flows)
    record |= {"wealth_by_age": wealth, "consumption_by_age": consumption_profile(lattice, consumption, on_entering)}
    record |= {"wealth_shares": wealth_shares(lattice, masses), "inputs": operator._whitening(code)}
    if "states" in keep:
        record["states"] = states
    if "newborn_value" in keep:
        record["newborn_value"] = operator.at(code, shocks, Window(jnp.int32(0), 1)).level[0, :, 0]
    if "policy" in keep:
        record |= {"code": code, "budget_rate": budget.rate, "budget_income": budget.income}
    return jnp.where(padding, states, moved), record
