"""A series' numbers by age group."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from olgjax.data.files import labels
from olgjax.data.files.labels import Age
from olgjax.data.files.layout import Labels, Series
from olgjax.data.files.numbers import Floats, Integers, is_missing, is_number, parse_numbers
from olgjax.data.files.selection import parts_of
from olgjax.errors import InputError


@dataclass(frozen=True)
class ByAge:
    """Youngest first, with NaN for missing values. An open group has width 0."""

    parts: list[Series]
    starts: Integers
    widths: Integers
    values: Floats
    cells: Labels
    places: Labels
    has_ranges: bool


def by_age(columns: list[Series], *, clash: str = "two values", grouping: str = "") -> ByAge:
    parts = parts_of(columns)
    found: dict[Age, tuple[str, str]] = {}
    for series in parts:
        for row, (age, cell) in series.cells.items():
            place = series.table.sheet.place(row, series.column)
            if found.setdefault(age, (cell, place))[0] != cell:
                raise InputError(f"age {age.start:g} has {clash}, at {found[age][1]} and at {place}. Keep one.")
    # Where subtotals such as 0-4 or 65+ stand among finer ages, those count, unless they are empty from there on.
    last = max((age.start for age, (cell, _) in found.items() if not (age.is_open or is_missing(cell))), default=-1)
    ends = [age for age, (cell, _) in found.items() if age.is_open and age.start > last and not is_missing(cell)]
    finest = {age.start: age for age in sorted(found, key=lambda age: (not age.is_open, -(age.end or 0)))}
    ages = sorted(age for age in finest.values() if not ends or age.start < min(ends).start) + sorted(ends)[:1]
    cells, places = zip(*(found[age] for age in ages), strict=True)
    values = parse_numbers(cells, places, grouping=grouping)
    for bad in np.flatnonzero((values < 0) | np.isinf(values)):
        where = f"{places[bad]} holds {cells[bad]}, at age {ages[bad].start:g}"
        raise InputError(f"{where}. Give values that are finite and not negative.")
    starts = np.array([age.start for age in ages])
    return ByAge(parts, starts, _widths(ages), values, cells, places, any(age.end is not None for age in ages))


def _widths(ages: list[Age]) -> Integers:
    """A group that ends before the next begins leaves a gap."""
    steps = np.diff([age.start for age in ages]).tolist()
    usual = int(np.median(steps)) if steps else 1
    # The label 20-25 followed by 25-30 leaves out its end, and 20-24 followed by 25-29 includes it.
    meeting = [age.end == age.start + step for age, step in zip(ages, steps, strict=False) if age.end is not None]
    included = int(2 * sum(meeting) <= len(meeting))
    widths = []
    for index, (age, step) in enumerate(zip(ages, [*steps, None], strict=True)):
        if steps[index : index + 2] in ([5, 5], [10, 10]):  # single years may give way to groups at old ages
            usual = steps[index]
        if age.end is not None:
            width = max(1, age.end - age.start + included)
        else:
            width = 0 if step is None and (age.is_open or usual > 1) else usual
        widths.append(min(width, step or width))
    return np.array(widths)


def rows_without_age(series: Series) -> Iterator[str]:
    """A complaint for each row among or next to a series that has a number, but neither an age nor a sum."""
    table, sheet = series.table, series.table.sheet
    for row in range(max(series.rows[0] - 1, 0), len(sheet.rows)):
        label, cell = sheet.rows[row][table.age_column], sheet.rows[row][series.column]
        if row > series.rows[-1] and (row in table.ages or not is_number(cell)):
            return
        is_heading = labels.names_age(label) or (row < series.rows[0] and (labels.year_of(cell) or len(cell) == 1))
        if is_number(cell) and not (row in table.ages or row in table.skipped or is_heading or labels.is_aside(label)):
            yield f"{sheet.place(row, series.column)} holds {cell}, but {label!r} is no age"
