"""Births, deaths, and who inherits from whom."""

from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.olg.parts.firm import Scalar

Profile = Float[Array, " age"]


class AgeCells(NamedTuple):
    """Arrays of NumPy or of JAX. The time step equals the age step, so ageing shifts each cell into the next."""

    step: Any
    ages: Any  # the midpoints
    death_rate: Any
    mass: Any


class Population(eqx.Module):
    """A demography on its grid."""

    step: Scalar
    ages: Profile
    death_rate: Profile
    mass: Profile
    growth: Scalar
    heirs: Float[Array, "age age"]  # the share of each cell's bequests (columns) that goes to each cell (rows)

    @property
    def deaths(self) -> Profile:
        """Deaths a year in each cell. All who live through the last one die."""
        return (self.death_rate * self.mass).at[-1].add(self.mass[-1] / self.step)

    @property
    def old_age_ratio(self) -> Scalar:
        """Those aged 65 and over, to those from 20 to 64."""
        adults, old = (self.mass @ share_past(age, self) for age in (20.0, 65.0))
        return old / (adults - old)

    def inheritance(self, wealth: Profile) -> Profile:
        """Per household and year, from mean wealth by age."""
        return self.heirs @ (self.deaths * wealth) / self.mass


def share_past(age: ArrayLike, cells: AgeCells | Population) -> Any:
    """The share of each age cell that lies past this age."""
    return 1 - ((age - (cells.ages - cells.step / 2)) / cells.step).clip(0.0, 1.0)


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

    def cells(self, count: int, xp: ModuleType = jnp) -> AgeCells:
        span = xp.subtract(self.last_age, self.first_age)
        step = span / count
        ages = step * xp.arange(count) + self.first_age + step / 2
        death_rate = xp.interp(ages, self.life_table.ages, self.life_table.death_rates)
        mass = step / span * xp.cumprod(1 / (1 + step * (death_rate + self.population_growth)))
        return AgeCells(step, ages, death_rate, mass)

    def on_grid(self, count: int) -> Population:
        cells, index = self.cells(count), jnp.arange(count)
        density = jnp.interp(cells.step * index, self.parent_age.ages, self.parent_age.density, 0.0, 0.0)
        age_gap = index[None, :] - index[:, None]
        to_children = jnp.where(age_gap >= 0, density[jnp.abs(age_gap)], 0.0) / density.sum()
        # Children who are too young to be in the economy leave their share to their parent's own cohort.
        heirs = to_children + jnp.diag(1 - to_children.sum(axis=0))
        return Population(*cells, growth=jnp.asarray(self.population_growth), heirs=heirs)
