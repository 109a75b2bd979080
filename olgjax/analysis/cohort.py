"""What one cohort meets from birth to the last age, along histories of shocks: prices, and its own policy."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from olgjax.engine import Operator, devices
from olgjax.engine.sampling import CHAINS
from olgjax.engine.values import Window
from olgjax.numerics.grids import Field
from olgjax.olg.lattice import Lattice
from olgjax.olg.master import MasterEquation

Series = Float[ArrayLike, "cell *_history"]
Table = Float[ArrayLike, "cell node income *_history"]


class Cohort(eqx.Module):
    """The cohort spends step i of each history in age cell i."""

    capital: Series
    interest_rate: Series
    wage: Series
    net_wage: Series  # per unit of effective labour
    pension: Series
    inheritance: Series
    consumption: Table
    constrained: Bool[ArrayLike, "cell income *_history"]  # whether those with no wealth consume all their income
    value: Table  # on entering the cell
    surprise: Table  # that value, less its mean over the shock states that might have come
    inputs: Float[ArrayLike, "cell input *_history"]  # the whitened code


def follow_histories(
    problem: MasterEquation, operator: Operator, states: Field, paths: np.ndarray, transition: np.ndarray
) -> Cohort:
    """For a cohort born into each of `states`. `paths` is (step, history), drawn with the matrix `transition`."""
    odds = np.moveaxis(transition[paths[:-1]], -1, 1)
    certain = np.eye(len(transition))[:, paths[0]]  # newborns know the state that they are born in
    odds = np.concatenate([certain[None], odds]).astype(states.dtype)
    return jax.device_get(_follow(problem, operator, states, paths.astype(np.int32), odds))


@eqx.filter_jit
def _follow(problem: MasterEquation, operator: Operator, states: Field, paths: np.ndarray, odds: np.ndarray) -> Cohort:
    if states.shape[-1] % CHAINS:
        return _follow_locally((problem, operator), (states, paths, odds))
    return devices.on_each(_follow_locally, (problem, operator), (states, paths, odds))


def _follow_locally(shared: tuple[MasterEquation, Operator], histories: tuple[Field, ArrayLike, ArrayLike]) -> Cohort:
    (problem, operator), (states, paths, odds) = shared, histories
    lattice = problem.lattice

    def step(states: Field, now: tuple[Array, Array, Array]) -> tuple[Field, Cohort]:
        cell, shocks, odds = now
        code, stage, wealth = problem.encode(states), Window(cell, 1), problem.distribution.wealth(states)
        in_each, in_own = operator(code, stage).level[:, :, 0], operator.at(code, shocks, stage)
        capital, level = lattice.mass @ wealth, in_own.level[0, :, 0]
        interest_rate, wage, net_wage, pension = jax.vmap(lambda *date: _prices(lattice, *date))(capital, shocks)
        choice = problem.choose(in_own, problem.budget(states, shocks), stage)
        met = Cohort(
            capital=capital,
            interest_rate=interest_rate,
            wage=wage,
            net_wage=net_wage,
            pension=pension,
            inheritance=lattice.heirs[cell] @ wealth,
            consumption=choice.consumption[0, :, 0],
            constrained=choice.saving[0, 0, 0] <= 0,
            value=problem.reference.at(stage).level[:, 0] + level,
            surprise=level - jnp.sum(odds[:, None, None] * in_each, axis=0),
            inputs=operator.whitening(code),
        )
        return problem.advance(operator, states, shocks), met

    cells = jnp.arange(len(lattice.ages), dtype=jnp.int32)
    return jax.lax.scan(step, states, (cells, jnp.asarray(paths), jnp.asarray(odds)))[1]


def _prices(lattice: Lattice, capital: Array, shock: Int[Array, ""]) -> tuple[Array, Array, Array, Array]:
    ledger = lattice.ledger(capital, lattice.productivity[shock], lattice.depreciation[shock])

    def with_two_more(rows: Array, worker: float, retiree: float) -> Array:
        return jnp.vstack([rows, jnp.full_like(rows[:1], worker), jnp.full_like(rows[:1], retiree)])

    # A cell's earnings are an average over its ages. Households of no mass show what each status earns by itself.
    extended = dataclasses.replace(
        ledger,
        mass=with_two_more(ledger.mass, 0, 0),
        labour=with_two_more(ledger.labour, 1, 0),
        retired=with_two_more(ledger.retired, 0, 1),
    )
    net_wage, pension = lattice.earnings(extended)[-2:, 0]
    return ledger.interest_rate, ledger.wage, net_wage, pension
