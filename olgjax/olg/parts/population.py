"""Births, deaths, and who inherits from whom."""

from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.olg.parts.firm import Scalar

Profile = Float[Array, " age"]
ByType = Float[Array, "age type"]


class AgeCells(NamedTuple):
    """Arrays of NumPy or of JAX. The time step equals the age step, so ageing shifts each cell into the next."""

    step: Any
    ages: Any  # the midpoints
    mass: Any
    masses: Any  # by age and type
    death_rates: Any


class Population(eqx.Module):
    """A demography on its grid."""

    step: Scalar
    ages: Profile
    mass: Profile
    masses: ByType
    death_rates: ByType
    growth: Scalar
    heirs: Float[Array, "age age"]  # the share of each cell's bequests (columns) that goes to each cell (rows)

    @property
    def type_count(self) -> int:
        return self.masses.shape[1]

    @property
    def type_shares(self) -> ByType:
        """Of each cohort."""
        return self.masses / self.mass[:, None]

    @property
    def deaths(self) -> ByType:
        """Deaths a year in each cell. All who live through the last one die."""
        return (self.death_rates * self.masses).at[-1].add(self.masses[-1] / self.step)

    @property
    def old_age_ratio(self) -> Scalar:
        """Those aged 65 and over, to those from 20 to 64."""
        adults, old = (self.mass @ share_past(age, self) for age in (20.0, 65.0))
        return old / (adults - old)

    def estates(self, wealth: Float[Array, " cell"]) -> Profile:
        """What each age leaves a year, from mean wealth by age and type."""
        return (self.deaths * wealth.reshape(self.masses.shape)).sum(axis=1)

    def inheritance(self, wealth: Float[Array, " cell"]) -> Profile:
        """Per household and year, from the same."""
        return self.heirs @ self.estates(wealth) / self.mass


def share_past(age: ArrayLike, cells: AgeCells | Population) -> Any:
    """The share of each age cell that lies past this age."""
    return 1 - ((age - (cells.ages - cells.step / 2)) / cells.step).clip(0.0, 1.0)


class Types(eqx.Module):
    """Households are born into a type and keep it. A list that is left out is the same for all types."""

    shares: ArrayLike | None
    levels: ArrayLike | None  # of wages
    mortality: ArrayLike | None  # factors on death rates

    @property
    def count(self) -> int:
        return max(np.size(part) for part in (self.shares, self.levels, self.mortality))  # pyright: ignore

    def listed(self, name: str, xp: ModuleType = jnp) -> Any:
        given = xp.ones(self.count) if getattr(self, name) is None else xp.asarray(getattr(self, name))
        return given / given.sum() if name == "shares" else given


class LifeTable(eqx.Module):
    ages: ArrayLike
    death_rates: ArrayLike
    source: str | None


class ParentAge(eqx.Module):
    ages: ArrayLike
    density: ArrayLike


class Demography(eqx.Module):
    first_age: ArrayLike
    last_age: ArrayLike
    population_growth: ArrayLike
    life_table: LifeTable
    parent_age: ParentAge
    estates: str = eqx.field(static=True)

    def cells(self, count: int, types: Types, xp: ModuleType = jnp) -> AgeCells:
        span = xp.subtract(self.last_age, self.first_age)
        step = span / count
        ages = step * xp.arange(count) + self.first_age + step / 2
        death_rate = xp.interp(ages, self.life_table.ages, self.life_table.death_rates)
        death_rates = xp.outer(death_rate, types.listed("mortality", xp))
        surviving = xp.cumprod(1 / (1 + step * (death_rates + self.population_growth)), axis=0)
        masses = step / span * surviving * types.listed("shares", xp)
        return AgeCells(step, ages, masses.sum(axis=1), masses, death_rates)

    def on_grid(self, count: int, types: Types) -> Population:
        cells = self.cells(count, types)
        heirs = self._children(cells) if self.estates == "children" else jnp.outer(cells.mass, jnp.ones(count))
        return Population(*cells, growth=jnp.asarray(self.population_growth), heirs=heirs / heirs.sum(axis=0))

    def _children(self, cells: AgeCells) -> Float[Array, "age age"]:
        index = jnp.arange(len(cells.ages))
        density = jnp.interp(cells.step * index, self.parent_age.ages, self.parent_age.density, 0.0, 0.0)
        age_gap = index[None, :] - index[:, None]
        to_children = jnp.where(age_gap >= 0, density[jnp.abs(age_gap)], 0.0) / density.sum()
        # Children who are too young to be in the economy leave their share to their parent's own cohort.
        return to_children + jnp.diag(1 - to_children.sum(axis=0))
