"""Turn a column of a life table, in its own unit and age groups, into a force of mortality per year."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from olgjax.data.files import labels
from olgjax.data.files.labels import Age
from olgjax.data.files.numbers import parse_numbers
from olgjax.data.files.selection import Column
from olgjax.errors import InputError

Floats = NDArray[np.float64]

_SCALES = (1.0, 100.0, 1e3, 1e5, 1e6)
# Wide bounds on the death rate of any national population, by age. At 80 they span one power of ten.
_ANCHOR_AGES = (20, 40, 60, 80, 100)
_LOWEST = (1e-4, 3e-4, 2e-3, 0.02, 0.2)
_HIGHEST = (0.01, 0.02, 0.05, 0.2, 1.2)


@dataclass(frozen=True)
class Measured:
    """A column's numbers by age group, youngest first. An open group has width 0."""

    column: Column
    starts: NDArray[np.int64]
    widths: NDArray[np.int64]
    values: Floats
    places: list[str]
    has_ranges: bool
    scale: float = 1.0
    is_scale_inferred: bool = False

    def hazards(self) -> Floats:
        """The constant force of mortality in each group: NaN where it is unknown, infinite where all die."""
        values, years = self.values / self.scale, np.maximum(self.widths, 1)
        with np.errstate(all="ignore"):
            match self.column.measure:
                case "probability":
                    return -np.log1p(-values) / years
                case "survival":
                    return -np.log(values) / years + 0.0
                case "survivors":
                    adjacent = np.diff(self.starts) == years[:-1]
                    return np.append(np.where(adjacent, np.log(values[:-1] / values[1:]), np.nan), np.nan) / years
                case "expectancy":  # true of the open group only
                    return 1 / values
                case _:
                    return values

    def at(self, starts: NDArray[np.int64]) -> Floats:
        known = dict(zip(self.starts.tolist(), self.hazards().tolist(), strict=True))
        return np.array([known.get(start, np.nan) for start in starts.tolist()])


def measure(parts: list[Column]) -> Measured:
    """Join the parts of a series in the order of age."""
    ages = [age for part in parts for age in part.series.ages]
    cells = [cell for part in parts for cell in part.series.cells]
    places = [part.series.sheet.place(row, part.series.column) for part in parts for row in part.series.rows]
    kept = _one_row_per_age(ages, cells, places)
    ages, cells, places = [ages[i] for i in kept], [cells[i] for i in kept], [places[i] for i in kept]
    values = np.array(parse_numbers(cells, places))
    if len(bad := np.flatnonzero((values < 0) | np.isinf(values))):
        raise InputError(f"{places[bad[0]]} holds {cells[bad[0]]}, which is negative or infinite. Correct that cell.")
    starts = np.array([age.start for age in ages])
    return Measured(parts[0], starts, _widths(ages), values, places, any(age.end is not None for age in ages))


def _one_row_per_age(ages: list[Age], cells: list[str], places: list[str]) -> list[int]:
    first: dict[Age, int] = {}
    for index, age in enumerate(ages):
        if cells[first.setdefault(age, index)] != cells[index]:
            raise InputError(
                f"age {age.start} has two values, at {places[first[age]]} and at {places[index]}. "
                "Keep one table, or add a column that gives the year or the sex of each row."
            )
    # Where subtotals such as 0-4 or 65+ stand among the finer ages, the finer ones count.
    finest: dict[int, Age] = {}
    for age in sorted(first, key=lambda age: (age.start, age.is_open, age.end or 0)):
        finest.setdefault(age.start, age)
    return [first[age] for age in finest.values()]


def _widths(ages: list[Age]) -> NDArray[np.int64]:
    """The years in each group. A group that ends before the next begins leaves a gap."""
    steps = np.diff([age.start for age in ages]).tolist()
    usual = int(np.median(steps)) if steps else 1
    # The label 20-25 followed by 25-30 leaves out its end, and 20-24 followed by 25-29 includes it.
    meeting = [age.end == age.start + step for age, step in zip(ages, steps, strict=False) if age.end is not None]
    included = int(2 * sum(meeting) <= len(meeting))
    widths: list[int] = []
    for index, (age, step) in enumerate(zip(ages, [*steps, None], strict=True)):
        if steps[index : index + 2] in ([5, 5], [10, 10]):  # single years may give way to groups at old ages
            usual = steps[index]
        if age.end is not None:
            width = max(1, age.end - age.start + included)
        else:
            width = 0 if step is None and (age.is_open or usual > 1) else usual
        widths.append(min(width, step or width))
    return np.array(widths)


def with_scale(measured: Measured, reference: Measured | None) -> Measured:
    """Settle whether the numbers are fractions, per 1,000 or per 100,000.

    The unit is the one that agrees with `reference`, another column of the table; or else the one in the heading;
    or else none, if the numbers can be fractions; or else the only one that gives human mortality.
    """
    series = measured.column.series
    stated = next(filter(None, map(labels.scale_of, (measured.column.label, *series.headings, *series.keys))), None)
    titled = next(filter(None, map(labels.scale_of, series.titles + series.inherited)), None)
    options = [replace(measured, scale=scale) for scale in dict.fromkeys(filter(None, (stated, *_SCALES, titled)))]
    confirmed = next((option for option in options if reference and agree(option, reference)), None)
    if confirmed:
        return confirmed
    options = [option for option in options if _is_possible(option)]
    for scale in (stated, 1.0, titled):
        for option in options:
            if option.scale == scale and (scale == 1 or _human_share(option, slack=10) > 0.5):
                # Cells that carry their own per cent sign are fractions already.
                return replace(option, is_scale_inferred=stated not in (None, scale) and (stated, scale) != (100, 1))
    human = [option for option in options if _human_share(option) > 0.8]
    if len(human) != 1:
        worst = int(np.nanargmax(measured.values))
        raise InputError(
            f"the unit of {measured.column.label!r} is unclear: {measured.places[worst]} holds "
            f"{measured.values[worst]:g}. Correct it, or put the unit in the heading, as in 'qx per 1000'."
        )
    return replace(human[0], is_scale_inferred=True)


def as_cumulative_if_so(measured: Measured) -> Measured:
    """A 'survival probability' that falls from exactly 1 may count from the first age, as survivors do."""
    values = measured.values[np.isfinite(measured.values)]
    if measured.column.measure != "survival" or values[0] != measured.scale or (np.diff(values) > 0).any():
        return measured
    cumulative = replace(measured, column=replace(measured.column, measure="survivors"))
    return cumulative if _human_share(cumulative) >= _human_share(measured) else measured


def is_far_from_human(measured: Measured) -> bool:
    return _human_share(measured, slack=3) < 0.5


def agree(one: Measured, other: Measured) -> bool:
    """Whether two columns describe the same mortality, up to rounding."""
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(one.hazards() / other.at(one.starts)))
    gaps = gaps[np.isfinite(gaps)]
    return len(gaps) >= len(one.starts) / 4 and bool(np.median(gaps) < 0.2)


def _is_possible(measured: Measured) -> bool:
    """Whether most numbers are in range. A few that are not are mistakes, which `check_range` names."""
    values = measured.values[measured.starts < 100] / measured.scale
    return bool(np.sum(values > 1) <= 0.05 * len(values) + 1)


def _human_share(measured: Measured, slack: float = 1.0) -> float:
    """The share of adult ages at which the death rate is one that people have."""
    hazards = measured.hazards()
    adult = (measured.starts >= 20) & (measured.starts <= 100) & np.isfinite(hazards)
    low, high = (np.exp(np.interp(measured.starts, _ANCHOR_AGES, np.log(bound))) for bound in (_LOWEST, _HIGHEST))
    return float(np.mean(((hazards >= low / slack) & (hazards <= high * slack))[adult])) if adult.any() else 0.0


def check_range(measured: Measured) -> None:
    values = measured.values / measured.scale
    if measured.column.measure == "survivors":
        wrong, reason = np.append(False, np.diff(values) > 0), "more survivors than at the age before"
    elif measured.column.measure == "rate":  # a handful of very old people can give rates above 1
        wrong, reason = (values > 2) & (measured.starts < 90), "too high for a death rate"
    else:
        wrong, reason = values > 1, "a probability above 1"
    if wrong.any():
        index = int(np.argmax(wrong))
        raise InputError(f"{measured.places[index]} holds {measured.values[index]:g}, {reason}. Correct that cell.")
