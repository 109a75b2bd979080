"""Find a sheet's ages, or count them from `first_age`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from olgjax.data.files import labels
from olgjax.data.files.labels import Age, parse_age
from olgjax.data.files.numbers import is_missing, is_number
from olgjax.data.files.sheets import Sheet
from olgjax.errors import InputError

ReadAge = Callable[[str], Age | None]


@dataclass(frozen=True)
class AgeColumn:
    """A column of ages, by row, and the columns that go with it."""

    sheet: Sheet
    index: int
    columns: list[int]
    ages: dict[int, Age]
    skipped: set[int]


def age_columns(sheet: Sheet, first_age: int | None, read_age: ReadAge) -> list[AgeColumn]:
    """Those under a heading that says 'age' if there are any, or else anything that looks like ages."""
    is_wide = len(sheet.rows) < len(sheet.rows[0]) or any(map(_counts_like_ages, sheet.rows[:200]))
    views = [sheet, sheet.transposed()] if is_wide else [sheet]
    for test in (_is_headed, _has_groups, _counts_like_ages) if first_age is None else (_is_headed,):
        if found := [table for view in views for table in _tables(view, test, read_age)]:
            if first_age is not None:
                raise InputError("it has ages of its own. Leave out first_age=, which is for files that have none.")
            return found
    if first_age is not None:
        return _counted(sheet, first_age)
    return list(_tables(sheet, lambda cells: all(map(parse_age, cells)), read_age)) if len(sheet.rows[0]) == 2 else []


def _is_headed(cells: Sequence[str]) -> bool:
    """Whether a label names ages, and is no title such as 'Wages by age'."""
    return any(labels.names_age(cell) and not re.search(r"\b(by|nach|par|por|selon)\b", cell) for cell in cells[:40])


def _has_groups(cells: Sequence[str]) -> bool:
    return len({age for cell in cells[:2000] if (age := parse_age(cell)) and age.end}) >= 3


def _counts_like_ages(cells: Sequence[str]) -> bool:
    starts = [age.start for cell in cells[:2000] if (age := parse_age(cell))]
    steps = [abs(b - a) for a, b in pairwise(starts) if a != b]
    is_counter = {"index", "id", "no.", "nr.", "row", "#"} & set(map(labels.fold, cells[:40]))
    return len(set(starts)) >= 8 and sum(step in (1, 4, 5, 10) for step in steps) >= 0.8 * len(steps) and not is_counter


def _tables(sheet: Sheet, test: Callable[[Sequence[str]], bool], read_age: ReadAge) -> Iterator[AgeColumn]:
    found: dict[int, dict[int, Age]] = {}
    has_values = True  # since the last column of ages; a group's label is often followed by its first and last age
    for column, cells in enumerate(zip(*sheet.rows, strict=True)):
        others = sum(is_number(cell) and not parse_age(cell) for cell in cells[:500])
        if has_values and test(cells):
            ages = {row: age for row, cell in enumerate(cells) if (age := read_age(cell))}
            if len(set(ages.values())) >= 2 and 2 * len(ages) >= sum(map(is_number, cells)):
                found[column], has_values = ages, False
                continue
        has_values = has_values or others > len(cells[:500]) / 4 or column > max(found) + 1
    for (index, ages), (left, right) in zip(
        found.items(), pairwise([0, *list(found)[1:], len(sheet.rows[0])]), strict=False
    ):
        skipped = _rows_of_infancy(sheet.column(index)) | {row for row in ages if _numbers_the_columns(sheet.rows[row])}
        if columns := [column for column in range(left, right) if column != index]:
            yield AgeColumn(sheet, index, columns, {row: ages[row] for row in ages if row not in skipped}, skipped)


def _rows_of_infancy(cells: list[str]) -> set[int]:
    """Rows that split the first year into weeks or months, up to the row where the whole years begin."""
    rows: set[int] = set()
    for index, cell in enumerate(cells):
        if cell[:1].isdigit() and not cell.isdigit() and labels.is_part_of_first_year(cell):
            following = [parse_age(later) for later in cells[index : index + 15]]
            rows.update(range(index, index + next((n for n, age in enumerate(following) if age and not age.start), 1)))
    return rows


def _numbers_the_columns(row: list[str]) -> bool:
    cells = [cell.strip("()") for cell in row if cell]
    return len(cells) > 3 and all(cell == str(number) for number, cell in enumerate(cells, 1))


def _counted(sheet: Sheet, first_age: int) -> list[AgeColumn]:
    """One year of age for each row of numbers, or for each column if there are more of those."""
    sheet = sheet.transposed() if len(sheet.rows) < len(sheet.rows[0]) else sheet
    rows = [
        index
        for index, row in enumerate(sheet.rows)
        if any(is_number(cell) or (cell and is_missing(cell)) for cell in row) and not labels.is_aside(row[0])
    ]
    if rows[1:] and _is_years(sheet.rows[rows[0]]) and not _is_years(sheet.rows[rows[1]]):
        del rows[0]
    for row, following in pairwise(rows):
        if following > row + 1 or (not sheet.turned and sheet.lines[following] > sheet.lines[row] + 1):
            raise InputError(f"first_age= cannot count across the gap after {sheet.place(row, 0)}. Close it.")
    width, ages = len(sheet.rows[0]), {row: Age(age) for age, row in enumerate(rows, first_age)}
    return [AgeColumn(replace(sheet, rows=[[*row, ""] for row in sheet.rows]), width, list(range(width)), ages, set())]


def _is_years(row: list[str]) -> bool:
    return all(labels.year_of(cell) for cell in row if is_number(cell))
