"""From a life table's column, in its own unit and age groups, to a force of mortality."""

from dataclasses import dataclass, replace

import numpy as np

from olgjax.data.files import labels
from olgjax.data.files.by_age import ByAge
from olgjax.data.files.numbers import Floats, Integers
from olgjax.errors import InputError

_SCALES = (1, 100, 1e3, 1e4, 1e5, 1e6)
# Wide bounds on the death rate of any national population, by age. At 80 they span one power of ten.
_AGES = (20, 40, 60, 80, 100)
_LOWEST = (1e-4, 3e-4, 2e-3, 0.02, 0.2)
_HIGHEST = (0.01, 0.02, 0.05, 0.2, 1.2)


@dataclass(frozen=True)
class Measured(ByAge):
    measure: str
    label: str
    scale: float = 1.0

    def hazards(self) -> Floats:
        """By age group: NaN where unknown, infinite where all die."""
        values, years = self.values / self.scale, np.maximum(self.widths, 1)
        following = np.append(np.where(np.diff(self.starts) == years[:-1], values[1:], np.nan), np.nan)
        with np.errstate(all="ignore"):
            return {
                "probability": -np.log1p(-values) / years,
                "rate": values,
                "survival": np.log(1 / values) / years,
                "survivors": np.log(values / following) / years,
                "expectancy": 1 / values,  # true of the open group only
            }[self.measure]

    def at(self, starts: Integers) -> Floats:
        known = dict(zip(self.starts, self.hazards(), strict=True))
        return np.array([known.get(start, np.nan) for start in starts])


def with_scale(measured: Measured, reference: Measured | None, notes: list[str]) -> Measured:
    """In the unit that agrees with `reference`, or else is stated, or is none, or alone gives human mortality."""
    series = measured.parts[0]
    stated = next(filter(None, map(labels.scale_of, (measured.label, *series.headings, *series.keys))), None)
    titled = next(filter(None, map(labels.scale_of, series.titles + series.inherited)), None)
    if reference and (confirmed := agreeing(measured, reference)):
        return confirmed
    options = [replace(measured, scale=scale) for scale in dict.fromkeys((stated, 1, titled, *_SCALES)) if scale]
    # A few numbers out of range are mistakes, which `check_range` names.
    possible = [option for option in options if _out_of_range(option).sum() <= 0.05 * len(option.starts) + 1]
    likely = [o for o in possible if o.scale == 1 or (o.scale in (stated, titled) and human_share(o, slack=10) > 0.5)]
    human = likely[:1] or [option for option in possible if human_share(option) > 0.8]
    if len(human) != 1:
        worst = np.nanargmax(measured.values)
        raise InputError(
            f"the unit of {measured.label!r} is unclear: {measured.places[worst]} holds {measured.cells[worst]}. "
            "Check column= and measure=, or put the unit in the heading, as in 'qx per 1000'."
        )
    # Cells that carry their own per cent sign are fractions already.
    if not likely or (stated not in (None, human[0].scale) and (stated, human[0].scale) != (100, 1)):
        notes.append(f"{measured.label!r} is read as per {human[0].scale:,.0f}, the only unit that fits its values")
    return human[0]


def as_its_values_show(measured: Measured, survivors: Measured | None) -> Measured:
    """A 'rate' may be a probability, and a 'survival probability' that falls from 1 may count from the first age."""
    values = measured.values[np.isfinite(measured.values)]
    if measured.measure == "survival" and values[0] == measured.scale and (np.diff(values) <= 0).all():
        return max(replace(measured, measure="survivors"), measured, key=human_share)
    if measured.measure == "rate" and survivors:
        ages = survivors.starts[survivors.values > survivors.values[0] / 100]  # fewer are too coarsely rounded
        readings = measured, replace(measured, measure="probability")
        return min(readings, key=lambda each: np.nansum(np.abs(each.at(ages) - survivors.at(ages))))
    return measured


def agreeing(measured: Measured, reference: Measured) -> Measured | None:
    """In the unit, if any, in which it describes the same mortality as `reference`, up to rounding."""
    for option in (replace(measured, scale=scale) for scale in _SCALES):
        with np.errstate(all="ignore"):
            gaps = np.abs(np.log(option.hazards() / reference.at(option.starts)))
        if np.isfinite(gaps).mean() >= 0.25 and np.median(gaps[np.isfinite(gaps)]) < 0.2:
            return option
    return None


def human_share(measured: Measured, slack: float = 1.0) -> float:
    """The share of adult ages with a death rate that people have."""
    hazards = measured.hazards()
    adult = (measured.starts >= 20) & (measured.starts <= 100) & np.isfinite(hazards)
    low, high = (np.exp(np.interp(measured.starts, _AGES, np.log(bound))) for bound in (_LOWEST, _HIGHEST))
    return float(np.mean(((hazards >= low / slack) & (hazards <= high * slack))[adult])) if adult.any() else 0.0


def _out_of_range(measured: Measured) -> np.ndarray:
    if measured.measure == "survivors":
        return np.append(False, np.diff(measured.values) > 0)
    # A handful of very old people can give rates far above 1.
    highest = np.interp(measured.starts, (60, 80, 110), (1, 3, 20)) if measured.measure == "rate" else 1
    return measured.values / measured.scale > highest


def check_range(measured: Measured) -> None:
    reasons = {"survivors": "more survivors than at the age before", "rate": "too high for a death rate"}
    for index in np.flatnonzero(_out_of_range(measured)):
        reason = reasons.get(measured.measure, "a probability above 1")
        raise InputError(f"{measured.places[index]} holds {measured.cells[index]}, {reason}. Check it and measure=.")
