"""An economy's parameters: its parts, and the grid on which to solve it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from olgjax.data.timetables import Timetable
from olgjax.numerics import markov
from olgjax.numerics.precision import is_traced
from olgjax.olg.parts.firm import Firm
from olgjax.olg.parts.government import PublicBudget, Taxes
from olgjax.olg.parts.income import Income
from olgjax.olg.parts.jumps import Bonds, CapitalJumps
from olgjax.olg.parts.labour import Labour
from olgjax.olg.parts.ledger import Rule
from olgjax.olg.parts.pension import Pension
from olgjax.olg.parts.population import Demography, share_past
from olgjax.olg.parts.preferences import Preferences
from olgjax.olg.parts.shocks import Shocks


class Grid(eqx.Module):
    age_steps: int = eqx.field(static=True)
    wealth_points: int = eqx.field(static=True)
    wealth_max: ArrayLike

    @property
    def top(self) -> float:
        return float(np.asarray(self.wealth_max))


@dataclasses.dataclass(frozen=True)
class Timetables:
    """It is one leaf, and no array, so it compiles nothing again."""

    by_key: tuple[tuple[str, Timetable], ...] = ()


class Parameters(eqx.Module):
    """Where a key has a timetable or a projection, the part holds its value just before time 0."""

    preferences: Preferences
    labour: Labour
    demography: Demography
    income: Income
    pension: Pension
    taxes: Taxes
    budget: PublicBudget
    rules: tuple[Rule, ...]
    firm: Firm
    shocks: Shocks
    jumps: CapitalJumps
    bonds: Bonds
    grid: Grid
    _timetables: Timetables | None = Timetables()  # None under a transformation

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of shock states, wealth points, age steps, and income states of all types together."""
        shocks, incomes = np.size(self.shocks.productivity), np.size(self.income.levels) * self.income.types.count
        return shocks, self.grid.wealth_points, self.grid.age_steps, incomes

    @property
    def age_step(self) -> float:
        """Years in an age cell, and in a step of a simulation."""
        return float(np.subtract(self.demography.last_age, self.demography.first_age)) / self.grid.age_steps


Economy = TypeVar("Economy", bound=Parameters)


def timetables_of(economy: Parameters) -> dict[str, Timetable]:
    return dict((economy._timetables or Timetables()).by_key)


def with_timetables(economy: Economy, timetables: Mapping[str, Timetable]) -> Economy:
    return dataclasses.replace(economy, _timetables=Timetables(tuple(sorted(timetables.items()))))


def with_top(economy: Economy, top: float) -> Economy:
    return dataclasses.replace(economy, grid=dataclasses.replace(economy.grid, wealth_max=np.asarray(top, float)))


def with_scale(economy: Economy, scale: Any) -> Economy:
    scale = scale if is_traced(scale) else np.asarray(scale, float)
    return dataclasses.replace(economy, income=dataclasses.replace(economy.income, labour_scale=scale))


def without_labels(economy: Economy) -> Economy:
    """Text is static under jit, so a new label would compile everything again."""
    return eqx.filter(economy, eqx.is_array)


def unscaled_labour(economy: Parameters) -> Any:
    """Total effective labour at a scale and hours of 1. NumPy finds it, unless a setting is traced."""
    income = economy.income
    xp = jnp if any(map(is_traced, jax.tree.leaves((economy.demography, income, economy.pension)))) else np
    cells = economy.demography.cells(economy.grid.age_steps, income.types, xp)
    at_work = cells.masses * (1 - share_past(economy.pension.retirement_age, cells))[:, None]
    stationary = markov.stationary(xp.asarray(income.switching_rates), xp)
    return xp.sum(xp.kron(at_work, stationary[None]) * income.efficiency(cells.ages, xp))


def net_output(economy: Parameters, capital: Any, labour: Any) -> np.ndarray:
    """Output less depreciation, in each shock state."""
    shocks = economy.shocks
    return np.asarray(economy.firm.output(shocks.productivity, capital, labour) - shocks.depreciation * capital)


def interest_rates(economy: Parameters, capital: Any, labour: Any) -> np.ndarray:
    """In each shock state, to a few digits."""
    more, less = (net_output(economy, factor * capital, labour) for factor in (1.001, 0.999))
    return (more - less) / (0.002 * capital)
