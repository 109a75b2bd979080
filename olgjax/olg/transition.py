"""A path without aggregate risk, on which everyone foresees productivity and depreciation."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from olgjax.data.memory import require_memory
from olgjax.errors import ConvergenceError, InputError
from olgjax.numerics import markov
from olgjax.numerics.anderson import Anderson
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.distributions import distribution_for
from olgjax.olg.household import Budget
from olgjax.olg.lattice import Lattice, discretise
from olgjax.olg.life_cycle import solve_cell
from olgjax.olg.steady import SteadyState, without_labels

_TOLERANCE = 1e-8
_MOST_ITERATIONS = 300
_MEMORY = 20
_DAMPING = 0.3
_LONGEST_MOVE = 0.2  # of capital, at any date: the supply of capital can be very elastic

Path = Float[Array, " _date"]
WealthPath = Float[Array, "_date _age"]


class Transition(eqx.Module):
    """Series hold the economy at the start of each age step, as those of `olgjax.simulate` do."""

    capital: ArrayLike
    interest_rate: ArrayLike
    wage: ArrayLike
    consumption: ArrayLike
    wealth_by_age: ArrayLike
    newborn_value: ArrayLike  # of those who enter during each step, before they know their income state
    first_value: ArrayLike  # at the first date, with axes (age, wealth, income state)
    gap: ArrayLike  # the largest gap between the wealth foreseen and the wealth chosen, over steady capital
    end_gap: ArrayLike  # the same between the path's end and the steady state: if it matters, lengthen the path


def perfect_foresight(
    steady: SteadyState, productivity: Any, depreciation: Any, start: ArrayLike | None = None
) -> Transition:
    """The equilibrium path of an economy that is expected to be in its steady state after the last date.

    Args:
        productivity, depreciation: one entry for each age step.
        start: the first distribution, like the `distribution` of `olgjax.simulate`; by default the steady state's.
            It may come from another economy on the same grid.

    Raises:
        ConvergenceError: if markets do not clear. The error holds the last path as `result`.
    """
    technology = _checked_technology(productivity, depreciation)
    _, points, ages, incomes = steady.economy.shape
    require_memory(8 * technology.shape[1] * ages * (4 * points * incomes + 6 * _MEMORY), "the number of dates")
    with precision("float64"):
        lattice = eqx.filter_jit(discretise)(on_device(without_labels(steady.economy)))
        states = steady._states if start is None else distribution_for(lattice).from_table(start)
        last_value = np.asarray(steady.value).swapaxes(0, 1)[..., None]
        arrays: Any = on_device((states, steady._states, last_value, *technology))
        found = on_host(_solve(lattice, *arrays))
    if not np.asarray(found.gap) <= _TOLERANCE:
        raise ConvergenceError(
            f"The perfect-foresight path did not converge: markets miss clearing by {found.gap:.1e}. Try a smaller "
            "change, or a longer path.",
            found,
        )
    return found


def _checked_technology(productivity: Any, depreciation: Any) -> np.ndarray:
    paths = [np.asarray(path) for path in (productivity, depreciation)]
    if any(path.dtype.kind not in "iuf" or path.ndim != 1 or not len(path) == paths[0].size > 0 for path in paths):
        raise InputError("productivity and depreciation must be lists of numbers of one length, one for each age step.")
    if not (np.isfinite(paths).all() and paths[0].min() > 0 and paths[1].min() >= 0):
        raise InputError("productivity must be finite and positive at every date, and depreciation not negative.")
    return np.array(paths, float)


@eqx.filter_jit
def _solve(
    lattice: Lattice, start: Field, end: Field, last_value: Field, productivity: Path, depreciation: Path
) -> Transition:
    """Iterate on mean wealth by date and age, which fixes prices and inheritances."""
    distribution = distribution_for(lattice)
    first_wealth, end_wealth = distribution.wealth(start)[:, 0], distribution.wealth(end)[:, 0]
    # In these units the norm of one date's row bounds its effect on capital, as a share of steady capital.
    scale = jnp.sqrt(lattice.mass * lattice.mass.sum()) / (lattice.mass @ end_wealth)

    def respond(wealth: WealthPath) -> Transition:
        saving, newborn_value, first_value = _plan(lattice, wealth, productivity, depreciation, last_value)
        last, (chosen, consumption) = _follow(lattice, start, wealth, productivity, depreciation, saving)
        capital = chosen @ lattice.mass
        ledger = eqx.filter_vmap(lattice.ledger)(capital, productivity, depreciation)
        return Transition(
            capital=capital,
            interest_rate=ledger.interest_rate,
            wage=ledger.wage,
            consumption=consumption,
            wealth_by_age=chosen,
            newborn_value=newborn_value,
            first_value=first_value[..., 0].swapaxes(0, 1),
            gap=jnp.linalg.norm(scale * (chosen - wealth), axis=1).max(),
            end_gap=jnp.linalg.norm(scale * (distribution.wealth(last)[:, 0] - end_wealth)),
        )

    def step(search: tuple[Any, ...]) -> tuple[Any, ...]:
        wealth, memory, _, count = search
        found = respond(wealth)
        point = (scale * wealth).ravel()
        proposal, memory = memory.propose(point, (scale * (found.wealth_by_age - wealth)).ravel(), _DAMPING)
        move = (proposal - point).reshape(wealth.shape)
        move = move * jnp.minimum(1.0, _LONGEST_MOVE / jnp.linalg.norm(move, axis=1).max())
        return jnp.maximum(wealth + move / scale, wealth / 2), memory, found, count + 1

    # The first guess has the initial gap fade over about a fifth of a life.
    fading = jnp.exp(-5 * jnp.arange(len(productivity)) / len(lattice.ages))
    guess = end_wealth + fading[:, None] * (first_wealth - end_wealth)
    series, one = jnp.zeros_like(productivity), jnp.ones(())
    unsolved = Transition(series, series, series, series, guess, series, last_value[..., 0].swapaxes(0, 1), one, one)
    search = (guess, Anderson.empty(guess.ravel(), _MEMORY), unsolved, jnp.zeros((), jnp.int32))
    return lax.while_loop(lambda s: (s[2].gap > _TOLERANCE) & (s[3] < _MOST_ITERATIONS), step, search)[2]


def _budget(lattice: Lattice, wealth: Float[Array, " _age"], productivity: Array, depreciation: Array) -> Budget:
    budget = lattice.budget_at(wealth[:, None], productivity[None, None], depreciation[None, None])
    return Budget(budget.rate[0], budget.income[0])


def _plan(
    lattice: Lattice, wealth: WealthPath, productivity: Path, depreciation: Path, last_value: Field
) -> tuple[Field, Path, Field]:
    """Saving and a newborn's value at every date, and the first date's value, backwards from `last_value`."""
    bequest = lattice.preferences.bequest_utility(column(lattice.nodes))
    rate, death_rate = lattice.implicit_rate[:, None, None], lattice.death_rate[:, None, None]

    def step_back(later: Field, date: tuple[Array, ...]) -> tuple[Field, tuple[Field, Array]]:
        expected = markov.mix_groups(lattice.income_transition, later)
        continuation = jnp.concatenate([expected[:, 1:], jnp.broadcast_to(bequest, later[:, :1].shape)], axis=1)
        source = continuation / lattice.step + death_rate * bequest
        life = solve_cell(lattice, _budget(lattice, *date), continuation, rate, source)
        return life.value, (life.saving, life.value[0, 0, :, 0] @ lattice.income_shares)

    first_value, (saving, newborn_value) = lax.scan(
        step_back, last_value, (wealth, productivity, depreciation), reverse=True
    )
    return saving, newborn_value, first_value


def _follow(
    lattice: Lattice, start: Field, wealth: WealthPath, productivity: Path, depreciation: Path, saving: Field
) -> tuple[Field, tuple[WealthPath, Path]]:
    """The distribution after the last date, and mean wealth by age and total consumption at each."""
    distribution = distribution_for(lattice)

    def step(states: Field, date: tuple[Array, ...]) -> tuple[Field, tuple[Array, Array]]:
        budget, saving = _budget(lattice, *date[:3]), date[3]
        consumption = budget.rate * column(lattice.nodes) + budget.income - saving
        totals = distribution.wealth(states)[:, 0], jnp.sum(distribution.population(states) * consumption)
        return distribution.move(distribution.age(states), lattice.step * saving), totals

    return lax.scan(step, start, (wealth, productivity, depreciation, saving))
