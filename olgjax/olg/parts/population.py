"""Births, deaths, and who inherits from whom."""

from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.data.projections import Projection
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
    migrants: Any


class Population(eqx.Module):
    """A demography on its grid, at one date. Its total mass never changes, so all quantities are per head."""

    step: Scalar
    ages: Profile
    mass: Profile
    masses: ByType
    death_rates: ByType
    migrants: ByType  # net, a year
    following: ByType  # the masses one step on
    growth: Scalar
    heirs: Float[Array, "age age"] | None  # the share of each cell's bequests (columns) that goes to each cell (rows)

    @property
    def type_count(self) -> int:
        return self.masses.shape[1]

    @property
    def type_shares(self) -> ByType:
        """Of each cohort."""
        return self.masses / self.mass[:, None]

    @property
    def following_type_shares(self) -> ByType:
        return self.following / self.following.sum(axis=1, keepdims=True)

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
        """Per household and year, from the same. Without `heirs`, all the living share alike."""
        if self.heirs is None:
            return jnp.full_like(self.mass, self.estates(wealth).sum() / self.mass.sum())
        return self.heirs @ self.estates(wealth) / self.mass

    def migrants_wealth(self, wealth: Float[Array, " cell"]) -> Scalar:
        """What they bring a year, from the same. They come and go with their cohort's distribution of wealth."""
        return self.migrants.ravel() @ wealth


def surviving(rates: Any, step: Any, xp: ModuleType) -> Any:
    """The share left in each cell by the implicit scheme, at these rates by age."""
    return xp.cumprod(1 / (1 + step * rates), axis=0)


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


class Pyramid(eqx.Module):
    """The logarithm of the numbers at each age over their survival from birth. It is level if they were born alike."""

    ages: ArrayLike
    log_births: ArrayLike


class Demography(eqx.Module):
    first_age: ArrayLike
    last_age: ArrayLike
    population_growth: ArrayLike
    life_table: LifeTable
    mortality: ArrayLike
    projection: Projection | None  # None under a transformation
    parent_age: ParentAge
    estates: str = eqx.field(static=True)
    _pyramid: Pyramid | None = None  # that migration keeps up
    _size: ArrayLike | None = None  # all households, if not those that one birth a lifetime gives

    def cells(self, count: int, types: Types, xp: ModuleType = jnp) -> AgeCells:
        """In a population that keeps its shape."""
        span = xp.subtract(self.last_age, self.first_age)
        step = span / count
        ages = step * xp.arange(count) + self.first_age + step / 2
        death_rate = xp.interp(ages, self.life_table.ages, self.life_table.death_rates)
        death_rates = xp.outer(death_rate * self.mortality, types.listed("mortality", xp))
        masses = step / span * surviving(death_rates + self.population_growth, step, xp) * types.listed("shares", xp)
        size, migrants = masses.sum() if self._size is None else self._size, 0 * masses
        if self._pyramid is not None:
            births = xp.interp(
                ages, self._pyramid.ages, self._pyramid.log_births + self.population_growth * self._pyramid.ages
            )
            factors = xp.exp(births) * surviving(death_rate + self.population_growth, step, xp) / masses.sum(axis=1)
            masses = masses * factors[:, None]
            migrants = masses * xp.append(factors[1:] / factors[:-1] - 1, 0.0)[:, None] / step
        if self._pyramid is not None or self._size is not None:
            masses, migrants = (part * size / masses.sum() for part in (masses, migrants))
        return AgeCells(step, ages, masses.sum(axis=1), masses, death_rates, migrants)

    def on_grid(self, count: int, types: Types) -> Population:
        cells = self.cells(count, types)
        heirs = self._children(cells) if self.estates == "children" else None
        return Population(*cells, cells.masses, jnp.asarray(self.population_growth), heirs)

    def _children(self, cells: AgeCells) -> Float[Array, "age age"]:
        index = jnp.arange(len(cells.ages))
        density = jnp.interp(cells.step * index, self.parent_age.ages, self.parent_age.density, 0.0, 0.0)
        age_gap = index[None, :] - index[:, None]
        to_children = jnp.where(age_gap >= 0, density[jnp.abs(age_gap)], 0.0) / density.sum()
        # Children who are too young to be in the economy leave their share to their parent's own cohort.
        too_young = jnp.where(age_gap < 0, density[:, None], 0.0).sum(axis=0) / density.sum()
        return to_children + jnp.diag(too_young)
