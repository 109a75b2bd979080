"""What one cohort meets from birth to the last age, along histories of shocks: prices, and its own policy."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from olgjax.engine import Operator, devices
from olgjax.engine.values import Window
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import Field
from olgjax.olg.lattice import Lattice
from olgjax.olg.master import MasterEquation

Series = Float[ArrayLike, "cell *_history"]
ByIncome = Float[ArrayLike, "cell income *_history"]
Table = Float[ArrayLike, "cell node income *_history"]


class Cohort(eqx.Module):
    """The cohort spends step i of each history in age cell i."""

    capital: Series
    interest_rate: Series
    wage: Series
    net_wage: Series  # per unit of effective labour
    return_on_wealth: Series
    pension: Series  # the mean
    benefit: ByIncome
    transfer: ByIncome  # from the rebate and users' rules
    inheritance: Series
    consumption: Table
    constrained: Bool[ArrayLike, "cell income *_history"]  # whether those with no wealth consume all their income
    value: Table  # on entering the cell
    surprise: Table  # that value, less its mean over the shock states that might have come


def follow_histories(
    problem: MasterEquation, operator: Operator, states: Field, paths: np.ndarray, transition: np.ndarray
) -> Cohort:
    """For a cohort born into each of `states`. `paths` is (step, history), drawn with the matrix `transition`."""
    odds = np.moveaxis(transition[paths[:-1]], -1, 1)
    certain = np.eye(len(transition))[:, paths[0]]  # newborns know the state that they are born in
    odds = np.concatenate([certain[None], odds]).astype(states.dtype)
    return jax.device_get(_follow(problem, operator, states, paths.astype(np.int32), odds))


@compiled
def _follow(problem: MasterEquation, operator: Operator, states: Field, paths: np.ndarray, odds: np.ndarray) -> Cohort:
    return devices.on_each(_follow_locally, (problem, operator), (states, paths, odds))


def _follow_locally(shared: tuple[MasterEquation, Operator], histories: tuple[Field, ArrayLike, ArrayLike]) -> Cohort:
    (problem, operator), (states, paths, odds) = shared, histories
    lattice = problem.lattice

    def step(states: Field, now: tuple[Array, Array, Array]) -> tuple[Field, Cohort]:
        cell, shocks, odds = now
        code, stage, wealth = problem.encode(states), Window(cell, 1), problem.distribution.wealth(states)
        in_each, in_own = operator(code, stage).level[:, :, 0], operator.at(code, shocks, stage)
        budget, tax_base = problem.budget_and_tax_base(operator, states, shocks)
        prices = jax.vmap(functools.partial(_prices, lattice, cell), -1, -1)(wealth, shocks, tax_base[0])
        choice, level = problem.choose(in_own, budget, stage), in_own.level[0, :, 0]
        met = Cohort(
            **prices,
            consumption=choice.consumption[0, :, 0],
            constrained=choice.saving[0, 0, 0] <= 0,
            value=problem.reference.at(stage).level[:, 0] + level,
            surprise=level - jnp.sum(odds[:, None, None] * in_each, axis=0),
        )
        return problem.advance(operator, states, shocks), met

    cells = jnp.arange(len(lattice.ages), dtype=jnp.int32)
    return jax.lax.scan(step, states, (cells, jnp.asarray(paths), jnp.asarray(odds)))[1]


def _prices(lattice: Lattice, cell: Array, wealth: Array, shock: Int[Array, ""], tax_base: Array) -> dict[str, Array]:
    accounts, government = lattice.accounts(wealth, lattice.certain(shock), tax_base), lattice.government
    ledger, pension = accounts.ledger, government.pension
    own_rules = sum((rule.transfers(ledger) for rule in government.rules), jnp.zeros_like(ledger.mass))
    return {
        "capital": ledger.capital,
        "interest_rate": ledger.interest_rate,
        "return_on_wealth": accounts.return_on_wealth,
        "wage": ledger.wage,
        "net_wage": ledger.wage * (1 - pension.rate_paid(ledger) - government.taxes.labour),
        "pension": pension.mean_benefit(ledger),
        "benefit": pension.benefits(ledger)[cell],
        "transfer": jnp.asarray(own_rules)[cell] + accounts.rebate,
        "inheritance": accounts.inheritance[cell],
    }
