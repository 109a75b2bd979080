"""Mortality by single year of age, and its extension to older ages."""

import math
from dataclasses import dataclass, replace

import numpy as np

from olgjax.data.files.numbers import Floats, Integers
from olgjax.errors import InputError
from olgjax.notes import warn

_FITTED_AGES = 20
_OLDEST_FITTED_AGE = 100  # beyond it, observed rates rest on a handful of deaths
_BOYS_PER_GIRL = 1.05


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Mortality at consecutive whole ages, each standing for the year up to the next birthday."""

    ages: Integers
    death_rates: Floats  # m, per year
    death_probabilities: Floats  # q
    description: str
    open_age: int | None = None  # where a last group such as 85+ begins

    def covering(self, first_age: float, last_age: float) -> "LifeTable":
        """This table, extended with a warning if it ends before `last_age`."""
        last, end = math.ceil(last_age), int(self.ages[-1])
        if first_age < self.ages[0]:
            raise InputError(f"The life table starts at age {self.ages[0]}. Raise the first age, now {first_age:g}.")
        if last <= (end if self.open_age is None else self.open_age):
            return self
        added = np.arange(end + 1, last + 1)
        if self.open_age is None:
            rates, growth = self._gompertz(added)
            ending, law = f"at age {end}", f"by Gompertz's law, the rate rising {math.expm1(growth):.1%} a year up to 1"
        else:
            rates = np.full(len(added), self.death_rates[-1])
            ending, law = f"with the open group {self.open_age}+", f"at its death rate of {self.death_rates[-1]:.3g}"
        note = f"ends {ending} and is extended to {last} {law}"
        warn(f"The life table {note}.")
        return replace(
            self,
            ages=np.append(self.ages, added),
            death_rates=np.append(self.death_rates, rates),
            death_probabilities=np.append(self.death_probabilities, -np.expm1(-rates)),
            description=f"{self.description}; {note}",
        )

    def _gompertz(self, ages: Integers) -> tuple[Floats, float]:
        """Rates at `ages` on a line through the log rates of the oldest reliable ages, up to 1; and its slope."""
        positive = np.flatnonzero(self.death_rates > 0)
        fitted = positive[self.ages[positive] <= _OLDEST_FITTED_AGE][-_FITTED_AGES:]
        if len(fitted) < 2:
            raise InputError(f"The life table has too few positive rates to be extended to age {ages[-1]}.")
        x, y = self.ages[fitted], np.log(self.death_rates[fitted])
        growth = max(float(np.polyfit(x, y, 1)[0]), 0.0)
        return np.exp(np.minimum(y.mean() + growth * (ages - x.mean()), 0)), growth

    def life_expectancy(self) -> float:
        """Years left at the first age, with the last rate held for ever."""
        alive = np.exp(-np.append(0, np.cumsum(self.death_rates)))
        return float(np.trapezoid(alive) + alive[-1] / (self.death_rates[-1] or np.inf))


def both_sexes(men: LifeTable, women: LifeTable) -> LifeTable:
    """The table of a cohort of men and women, at the ages that both tables have."""
    ages = np.intersect1d(men.ages, women.ages)
    rates = np.array([table.death_rates[ages - table.ages[0]] for table in (men, women)])
    dying = np.array([table.death_probabilities[ages - table.ages[0]] for table in (men, women)])
    alive = np.cumprod(np.column_stack([[_BOYS_PER_GIRL, 1], 1 - dying[:, :-1]]), axis=1)
    rate = -np.log(np.average(np.exp(-rates), axis=0, weights=alive))
    open_age = men.open_age and women.open_age and max(men.open_age, women.open_age)
    description = f"{men.description}; and {women.description}"
    return LifeTable(ages, rate, np.average(dying, axis=0, weights=alive), description, open_age)
