"""A path without aggregate risk, on which everyone foresees technology and policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from olgjax.engine.devices import require_memory
from olgjax.numerics.anderson import Anderson
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.distributions import distribution_for
from olgjax.olg.government import Accounts
from olgjax.olg.household import Budget, Choice
from olgjax.olg.lattice import Lattice
from olgjax.olg.life_cycle import at_next_age, solve_cell
from olgjax.olg.records import (
    aggregates,
    centred_consumption,
    consumption_profile,
    records_among,
    saving_past_top,
    wealth_shares,
)
from olgjax.olg.steady import SteadyState, lattice_of

_MOST_ITERATIONS = 300
_MEMORY = 20
_DAMPING = 0.3
_LONGEST_MOVE = 0.2  # of capital, at any date: the supply of capital can be very elastic

Path = Float[ArrayLike, " _date"]
Unknowns = Float[Array, "_date _unknown"]  # mean wealth by age, and then total consumption


class Course(eqx.Module):
    """What is foreseen, with an entry for each age step."""

    in_force: Path  # how far the new economy has replaced the old, from 0 to 1
    productivity: Path  # added to the economy's own
    depreciation: Path


@dataclasses.dataclass(frozen=True)
class Transition:
    """Series hold the economy at the start of each age step, as those of `olgjax.simulate` do."""

    series: dict[str, np.ndarray]
    newborn_value: np.ndarray  # (date, node, income state), of those who enter during each step
    first_value: np.ndarray  # a field
    first_switching: np.ndarray  # the first step's `income_transition`
    gap: float  # the largest gap between the wealth foreseen and the wealth chosen, over steady capital
    gap_date: int  # where that is
    end_gap: float  # the same between the path's end and the steady state: if it matters, lengthen the path


def foreseen_path(
    old: SteadyState,
    new: SteadyState,
    course: Course,
    tolerance: float,
    start: np.ndarray | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Transition:
    """From the old steady state, or the states `start`, in an economy that expects the new one after the last date.

    It iterates on mean wealth by date and age, which fixes prices and inheritances. `gap` says if it converged.
    """
    (_, points, ages, incomes), dates = new.economy.shape, np.size(course.in_force)
    require_memory(8 * dates * ages * (3 * points * incomes + 6 * _MEMORY), "years")
    lattices, start = (lattice_of(old), lattice_of(new)), np.asarray(old._states) if start is None else start
    mass = np.asarray(lattices[1].mass)
    # In these units the norm of one date's row bounds its effect on capital, as a share of steady capital.
    scale = np.r_[np.sqrt(mass * mass.sum()), 1.0] / new.capital
    with precision("float64"):
        first = np.r_[distribution_for(lattices[0]).wealth(on_device(start))[:, 0], old.consumption]
        end = np.r_[new.profiles()["wealth"], new.consumption]
        # The first guess has the initial gap fade over about a fifth of a life, once the change is in force.
        guess = end + np.exp(-5 * np.cumsum(np.asarray(course.in_force)) / ages)[:, None] * (first - end)
        given = on_device((lattices, course, start, np.asarray(new.value).swapaxes(0, 1)[..., None]))
        memory = Anderson.empty(guess.ravel(), _MEMORY)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            series, newborn_value, first_value, last_wealth = on_host(_respond(*[*given, on_device(guess)]))
            gaps = scale * (np.column_stack([series["wealth_by_age"], series["consumption"]]) - guess)
            sizes = np.linalg.norm(gaps, axis=1)
            gap, gap_date = float(sizes.max()), int(sizes.argmax())
            progress(f"transition: iteration {iteration}, markets miss clearing by {gap:.1e}")
            if not gap > tolerance:
                break
            proposal, memory = memory.propose((scale * guess).ravel(), gaps.ravel(), _DAMPING)
            move = proposal.reshape(guess.shape) - scale * guess
            move *= min(1.0, _LONGEST_MOVE / np.linalg.norm(move, axis=1).max())
            guess = np.maximum(guess + move / scale, guess / 2)
        switching = np.asarray(_first_switching(*given[:2]))
    end_gap = float(np.linalg.norm(scale[:-1] * (last_wealth - end[:-1])))
    return Transition(series, newborn_value, first_value, switching, gap, gap_date, end_gap)  # pyright: ignore[reportPossiblyUnbound]


def steady_path(steady: SteadyState, dates: int) -> dict[str, np.ndarray]:
    """The series of an economy that stays in its steady state."""
    profiles, at_nodes = steady.profiles(), np.asarray(steady.population).sum(axis=(0, 2))
    record = {name: figure for name, figure in steady.summary().items() if name in records_among([name])}
    record |= {f"{name}_by_age": profiles[name] for name in ("wealth", "consumption")}
    record["wealth_shares"] = at_nodes / at_nodes.sum()
    return {name: np.broadcast_to(value, (dates, *np.shape(value))) for name, value in record.items()}


class _Date(eqx.Module):
    """Both economies at one date. Budgets and preferences are a mix of theirs, so each still balances."""

    lattices: tuple[Lattice, ...]
    in_force: Array

    @staticmethod
    def on(lattices: tuple[Lattice, Lattice], now: Course) -> "_Date":
        old, new = (jnp.asarray(lattice.government.pension.retirement_age) for lattice in lattices)

        def dated(lattice: Lattice) -> Lattice:
            shifted = {name: getattr(lattice, name) + getattr(now, name) for name in ("productivity", "depreciation")}
            return dataclasses.replace(lattice, **shifted).retiring_at(old + (new - old) * now.in_force)

        return _Date(tuple(map(dated, lattices)), jnp.asarray(now.in_force))

    def mix(self, old: Any, new: Any) -> Any:
        return old + (new - old) * self.in_force

    def mixed(self, part: Callable[[Lattice], Any]) -> Any:
        return jax.tree.map(self.mix, *map(part, self.lattices))

    def lattice(self) -> Lattice:
        """For the household's step and the distribution's."""
        lattice, taxes = self.lattices[1], self.lattices[1].government.taxes
        taxes = dataclasses.replace(taxes, consumption=self.mixed(lambda each: each.government.price) - 1)
        return dataclasses.replace(
            lattice,
            government=dataclasses.replace(lattice.government, taxes=taxes),
            income_switching=self.mixed(lambda each: each.income_switching),
            preferences=self.mixed(lambda each: each.preferences),
        )

    def budget(self, supposed: Array) -> Budget:
        return self.mixed(lambda lattice: lattice.budget(_accounts(lattice, supposed)))


@eqx.filter_jit
def _first_switching(lattices: tuple[Lattice, Lattice], course: Course) -> Array:
    return _Date.on(lattices, jax.tree.map(lambda path: path[0], course)).lattice().income_transition


def _accounts(lattice: Lattice, supposed: Array) -> Accounts:
    return lattice.accounts(supposed[:-1], lattice.shock_shares, supposed[-1])


@eqx.filter_jit
def _respond(
    lattices: tuple[Lattice, Lattice], course: Course, start: Field, last_value: Field, supposed: Unknowns
) -> tuple[Any, Any, Any, Any]:
    """Households plan backwards from `last_value`, and the distribution follows them forwards."""

    def step_back(later: Field, now: tuple[Course, Array]) -> tuple[Field, tuple[Field, Array]]:
        date = _Date.on(lattices, now[0])
        lattice = date.lattice()
        bequest = lattice.preferences.bequest_utility(column(lattice.nodes))
        continuation, rate = at_next_age(lattice, later, bequest), lattice.implicit_rate[:, None, None]
        source = continuation / lattice.step + lattice.death_rate[:, None, None] * bequest
        life = solve_cell(lattice, date.budget(now[1]), continuation, rate, source, False, guess=later)
        return life.value, (life.saving, life.value[:, 0, :, 0])

    def step(states: Field, now: tuple[Course, Array, Field]) -> tuple[Field, dict[str, Array]]:
        date, (_, supposed, saving) = _Date.on(lattices, now[0]), now
        lattice, budget = date.lattice(), date.budget(supposed)
        distribution = distribution_for(lattice)
        masses, wealth = distribution.masses(states), distribution.wealth(states)[:, 0]
        spending = budget.rate * column(lattice.nodes) + budget.income - saving
        choice, aged = Choice(spending / lattice.government.price, saving), distribution.age(states)
        moved, population = distribution.move(aged, lattice.step * saving), distribution.population(states)
        flows = (
            jnp.sum(population * choice.consumption),
            lattice.mass @ (distribution.wealth(moved)[:, 0] - wealth) / lattice.step,
            saving_past_top(population, saving).sum(),
        )
        old, new = (
            aggregates(each, _accounts(each, jnp.append(wealth, supposed[-1])), *flows) for each in date.lattices
        )
        # A rule that only one of the economies has pays nothing in the other.
        record = {name: date.mix(old.get(name, 0.0), new.get(name, 0.0)) for name in old | new}
        on_entering = jnp.sum(distribution.masses(aged) * centred_consumption(choice, lattice.nodes), axis=(0, 2))
        by_age = consumption_profile(lattice, jnp.sum(masses * choice.consumption, axis=(0, 2)), on_entering)[:, 0]
        shares = wealth_shares(lattice, masses)[:, 0]
        return moved, record | {"wealth_by_age": wealth, "consumption_by_age": by_age, "wealth_shares": shares}

    first_value, (saving, newborn_value) = lax.scan(step_back, last_value, (course, supposed), reverse=True)
    last, series = lax.scan(step, start, (course, supposed, saving))
    return series, newborn_value, first_value, distribution_for(lattices[1]).wealth(last)[:, 0]
