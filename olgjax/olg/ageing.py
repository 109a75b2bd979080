"""A population over calendar time, from a projection and from timetables for births and deaths. All of it is NumPy's.

Masses are divided by the trend of births. The scheme's survival differs from a table's by the order of the age step. A
table's numbers are taken relative to that, so that a stable population is exactly the steady state's.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from olgjax.data.projections import Projection, between_years, death_rates_in, log_survival
from olgjax.data.timetables import Timetable, setting
from olgjax.olg.parameters import Economy, Parameters, timetables_of
from olgjax.olg.parts.population import LifeTable, Pyramid, surviving

GROWTH, _MORTALITY, _RATES = (
    f"demography.{name}" for name in ("population_growth", "mortality", "life_table.death_rates")
)


class PopulationPath(NamedTuple):
    """Fields of a `Population`, with the date first."""

    mass: np.ndarray
    masses: np.ndarray
    death_rates: np.ndarray
    migrants: np.ndarray
    following: np.ndarray
    growth: np.ndarray


def projection_of(economy: Parameters) -> Projection:
    return economy.demography.projection or Projection()


def last_change(economy: Parameters) -> float | None:
    """When births, deaths and migration stop changing, if they ever change. The pyramid settles a lifetime later."""
    projection, timetables = projection_of(economy), timetables_of(economy)
    ends = [projection.times(table)[-1] for table in projection.tables.values()]
    ends += [timetables[key].times[-1] for key in (GROWTH, _MORTALITY, _RATES) if key in timetables]
    return float(max(*ends, 0.0)) if ends else None


def with_pyramid(economy: Economy) -> Economy:
    """With that of the projection's start year, if it has one."""
    projection = projection_of(economy)
    if (table := projection.population) is None:
        return economy
    first = _log_births(economy)[list(projection.times(table)).index(0)]
    pyramid = Pyramid(table.midpoints, first)
    return dataclasses.replace(economy, demography=dataclasses.replace(economy.demography, _pyramid=pyramid))


def with_population_at(economy: Economy, time: float) -> Economy:
    """With the stable population that the births and deaths of this time would give, of the same size as at first."""
    if last_change(economy) is None:
        return economy
    table, projected = economy.demography.life_table, projection_of(economy).death_rates
    ages = np.asarray(table.ages) if projected is None else projected.midpoints
    demography = dataclasses.replace(
        economy.demography,
        population_growth=np.asarray(timetable_for(economy, GROWTH).at(time)),
        mortality=np.asarray(timetable_for(economy, _MORTALITY).at(time)),
        life_table=LifeTable(ages, _death_rates(economy, time, ages), table.source),
        projection=Projection(start_year=projection_of(economy).start_year),
        _pyramid=None,
        _size=np.asarray(economy.demography.cells(economy.grid.age_steps, economy.income.types, np).mass.sum()),
    )
    return dataclasses.replace(economy, demography=demography)


def timetable_for(economy: Parameters, key: str) -> Timetable:
    """A key's own, or else one that holds its value."""
    return timetables_of(economy).get(key) or Timetable.of([0.0], [setting(economy, key)])


def population_path(economy: Parameters, dates: int) -> PopulationPath:
    """Cohorts age by one cell a step. While a table lasts, migration makes up what deaths do not explain."""
    step, types = economy.age_step, economy.income.types
    cells, starts = economy.demography.cells(economy.grid.age_steps, types, np), step * np.arange(dates + 1)
    growth, factor = (timetable_for(economy, key).during(starts, step) for key in (GROWTH, _MORTALITY))
    rates = np.array([_death_rates(economy, time, cells.ages) for time in starts])
    death_rates = (factor[:, None] * rates)[..., None] * types.listed("mortality", np)
    tabled, first_growth = (
        _tabled(economy, cells.ages, starts, rates),
        float(np.asarray(economy.demography.population_growth)),
    )
    growth[: max(len(tabled) - 1, 0)] = first_growth
    first_rates, at_birth = cells.death_rates[0] + first_growth, np.full((len(cells.ages), 1), first_growth)
    masses, migrants = [cells.masses], np.zeros_like(death_rates)
    born = cells.masses[0] * (1 + step * first_rates) / (1 + step * first_growth)
    for date in range(dates):
        # The scheme's survival depends a little on growth. Each cohort keeps that of its birth, and so keeps its size.
        at_birth = np.vstack([growth[date], at_birth[:-1]])
        survival = (1 + step * at_birth) / (1 + step * (death_rates[date] + at_birth))
        following = np.vstack([born, masses[-1][:-1] / (1 + step * growth[date])]) * survival
        if date + 1 < len(tabled):
            factors = tabled[date + 1] * (cells.mass[0] / tabled[0, 0]) / following.sum(axis=1)
            migrants[date, :-1] = masses[-1][:-1] * (factors[1:, None] - 1) / step
            following, born = following * factors[:, None], born * factors[0]
        masses.append(following)
    sizes = np.sum(masses, axis=(1, 2)) / cells.mass.sum()
    per_head, migrants = (np.array(part) / sizes[:, None, None] for part in (masses, migrants))
    total_growth = ((1 + step * growth[:-1]) * sizes[1:] / sizes[:-1] - 1) / step
    return PopulationPath(
        per_head[:-1].sum(axis=2), per_head[:-1], death_rates[:-1], migrants[:-1], per_head[1:], total_growth
    )


def _death_rates(economy: Parameters, time: float, ages: np.ndarray) -> np.ndarray:
    """Before any factor on them."""
    projection, table = projection_of(economy), economy.demography.life_table
    life_table = table.ages, timetable_for(economy, _RATES).at(time)
    return death_rates_in((projection.start_year or 0.0) + time, projection.death_rates, life_table, ages)


def _log_births(economy: Parameters) -> np.ndarray:
    """A `Pyramid`'s, for each year of the table. They are near 0 at the first age in the start year."""
    projection, first_age = projection_of(economy), np.asarray(economy.demography.first_age)
    table: Any = projection.population
    ages, times = table.midpoints, projection.times(table)
    survival = np.array([log_survival(ages, _death_rates(economy, time, ages)) for time in times])
    survival -= survival[:, [np.searchsorted(ages, first_age)]]
    # Children count only for the cohorts that enter between two of the table's years.
    numbers = np.where(
        (table.values > 0) | (ages > first_age), table.values, table.values[:, [np.searchsorted(ages, first_age)]]
    )
    found = np.log(numbers) - survival
    return found - np.interp(first_age, ages, found[list(times).index(0)])


def _tabled(economy: Parameters, ages: np.ndarray, starts: np.ndarray, death_rates: np.ndarray) -> np.ndarray:
    """The table's numbers in each cell, on any scale, at the dates that it covers. Between years, cohorts age."""
    projection, growth = projection_of(economy), np.asarray(economy.demography.population_growth)
    if (table := projection.population) is None:
        return np.empty((0, len(ages)))
    times, logs = projection.times(table), _log_births(economy)

    def in_year(time: float, index: int) -> np.ndarray:
        detrended = logs[index] + growth * (table.midpoints - times[index])
        return np.interp(ages + times[index] - time, table.midpoints, detrended)

    found = []
    for time, rates in zip(starts[starts <= times[-1] + 1e-9], death_rates, strict=False):
        births = np.exp(between_years(time, times, functools.partial(in_year, time)))
        found.append(births * surviving(rates + growth, economy.age_step, np))
    return np.array(found)
