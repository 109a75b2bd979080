"""Find a sheet's ages, or count them from `first_age`."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from olgjax.data.files.labels import Age, fold, is_aside, names_age, parse_age, year_of
from olgjax.data.files.numbers import is_missing, is_number
from olgjax.data.files.reading import File
from olgjax.data.files.sheets import Sheet
from olgjax.errors import InputError

ReadAge = Callable[[str], Age | None]


class Table(NamedTuple):
    """A column of ages, by row, and the columns that go with it."""

    sheet: Sheet
    age_column: int
    columns: list[int]
    ages: dict[int, Age]
    skipped: set[int]


def find_tables(file: File, sheet: Sheet, read_age: ReadAge) -> list[Table]:
    """Under a heading that says 'age', or else by anything that looks like ages."""
    first_age, is_wide = file.keys["first_age"], len(sheet.rows) < len(sheet.rows[0])
    views = [sheet, sheet.transposed()] if is_wide or any(map(_counts, sheet.rows[:200])) else [sheet]
    if first_age is not None:
        if any(table for view in views for table in _tables(view, _is_headed, parse_age)):
            raise InputError("it has ages of its own. Leave out first_age=.")
        return [_counted(views[is_wide], first_age, file.notes)]
    for test in (_is_headed, _has_groups, _counts):
        if found := [table for view in views for table in _tables(view, test, read_age)]:
            return found
    return list(_tables(sheet, lambda cells: all(map(read_age, cells)), read_age)) if len(sheet.rows[0]) == 2 else []


def _is_headed(cells: Sequence[str]) -> bool:
    names = set(filter(names_age, cells[:40]))
    return bool(names - {"x", "X"} or (names and _counts(cells)))  # x may be a missing value


def _has_groups(cells: Sequence[str]) -> bool:
    return len({age for age in map(parse_age, cells[:2000]) if age and age.end}) >= 3


def _counts(cells: Sequence[str]) -> bool:
    starts = [age.start for age in map(parse_age, cells[:2000]) if age]
    steps = [abs(b - a) in (1, 4, 5, 10) for a, b in pairwise(starts) if a != b]
    heading = next((fold(above) for above, cell in pairwise(cells) if parse_age(cell)), "")
    return (
        len(set(starts)) >= 8 and sum(steps) >= 0.8 * len(steps) and heading not in ("index", "id", "no.", "nr.", "#")
    )


def _tables(sheet: Sheet, test: Callable[[Sequence[str]], bool], read_age: ReadAge) -> Iterator[Table]:
    found: dict[int, dict[int, Age]] = {}
    columns = list(zip(*sheet.rows, strict=True))
    titles = {cell for row in sheet.rows[:40] if " " in (cell := "".join(row)) and cell in row}
    for column, cells in enumerate(columns):
        # A group's label is often followed at once by its first and last age.
        follows = column - 1 in found or (column - 2 in found and _counts(columns[column - 1]))
        if follows or not test([cell for cell in cells if cell not in titles]):
            continue
        ages = {row: age for row, age in enumerate(map(read_age, cells)) if age}
        if len(set(ages.values())) >= 2 and 2 * len(ages) >= sum(map(is_number, cells)):
            found[column] = ages
    for (column, ages), span in zip(found.items(), pairwise([0, *list(found)[1:], len(columns)]), strict=False):
        skipped = _infancy(columns[column], ages) | {row for row in ages if _numbers_the_columns(sheet.rows[row])}
        others = [other for other in range(*span) if other != column]
        yield Table(sheet, column, others, {row: ages[row] for row in ages if row not in skipped}, skipped)


def _infancy(cells: Sequence[str], ages: dict[int, Age]) -> set[int]:
    """Rows that split the first year into weeks or months, up to where the whole years begin."""
    rows = set()
    for row, cell in enumerate(cells):
        if re.match(r"\d[\d -]*(days?|weeks?|months?|tag|woche|monat|jour|mois|[日週月])", cell, re.I):
            rows.update(range(row, next((r for r in range(row, row + 15) if r in ages and not ages[r].start), row + 1)))
    return rows


def _numbers_the_columns(row: list[str]) -> bool:
    cells = [cell.strip("()") for cell in row if cell]
    return len(cells) > 3 and all(cell == str(number) for number, cell in enumerate(cells, 1))


def _counted(sheet: Sheet, first_age: int, notes: list[str]) -> Table:
    """One year of age for each row of numbers, below any row of years."""
    numbers = [
        [cell for cell in row if is_number(cell) or cell[:1] == "#" or (cell and is_missing(cell))]
        for row in sheet.rows
    ]
    rows = [row for row, cells in enumerate(numbers) if cells and not is_aside(sheet.rows[row][0])]
    if [all(map(year_of, numbers[row])) for row in rows[:2]] == [True, False]:
        del rows[0]
    for row, following in pairwise(rows):
        if (following - row if sheet.turned else sheet.lines[following] - sheet.lines[row]) > 1:
            raise InputError(f"first_age= cannot count across the gap after {sheet.place(row, 0)}. Close it.")
    if rows and (rows[0] + 1 if sheet.turned else sheet.lines[rows[0]]) > 2:
        notes.append(f"age {first_age} is taken to be at {sheet.place(rows[0], 0)}")
    width, ages = len(sheet.rows[0]), {row: Age(age) for age, row in enumerate(rows, first_age)}
    return Table(sheet._replace(rows=[[*row, ""] for row in sheet.rows]), width, list(range(width)), ages, set())
