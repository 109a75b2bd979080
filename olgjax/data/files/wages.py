"""Read wages by age."""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from olgjax.data.files.labels import MAX_AGE, names_age, parse_age, words
from olgjax.data.files.numbers import is_missing, is_number, parse_numbers, reads_either_way
from olgjax.data.files.records import only, record_rows
from olgjax.data.files.sheets import FilePath, Sheet, naming, read_sheets
from olgjax.errors import InputError, OlgjaxWarning

_WAGE = re.compile(
    r"wage|earning|income|salar|\bpay\b|productivity|efficiency|lohn|gehalt|verdienst|einkommen|salaire|revenu|ingreso"
)


def read_wage_profile(path: FilePath) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Read ages and wages, in increasing order of age. An age group stands at its midpoint."""
    with naming("wage profile", path):
        sheet, heading, age_column = _find_ages(read_sheets(path))
        rows = record_rows(sheet, heading, age_column, _is_age)
        if len(rows) < 2:
            raise InputError("it has fewer than two ages. Give a row for each age, under the headings age,wage.")
        ages = _ages(sheet, rows, age_column)
        wages, notes = _wages(sheet, rows, _wage_column(sheet, heading, rows, age_column))
        if np.isnan(wages).any():
            notes.append(f"left out age {', '.join(f'{age:g}' for age in ages[np.isnan(wages)])}, which has no wage")
        pairs = np.unique(np.column_stack([ages, wages])[~np.isnan(wages)], axis=0)
        if len(twice := np.flatnonzero(np.diff(pairs[:, 0]) == 0)):
            raise InputError(f"age {pairs[twice[0], 0]:g} has several wages. Keep the rows of one year and one group.")
        if len(pairs) < 2 or not pairs[:, 1].any():
            raise InputError("it needs wages at two ages or more, and one of them must be positive.")
    for note in notes:
        warnings.warn(f"Wage profile {path}: {note}.", OlgjaxWarning, stacklevel=2)
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def _is_age(cell: str) -> bool:
    return is_number(cell) or parse_age(cell) is not None


def _find_ages(sheets: list[Sheet]) -> tuple[Sheet, int | None, int]:
    for views in (sheets, (sheet.transposed() for sheet in sheets)):
        found = [
            (sheet, row, column)
            for sheet in views
            for row, cells in enumerate(sheet.rows[:100])
            for column, cell in enumerate(cells)
            if names_age(cell) and _heads_ages(sheet, row, column)
        ]
        if found:
            return only(found, "ages")
    rows = sheets[0].rows
    if len(sheets) == 1 and len(rows[0]) == 2 and all(_is_age(row[0]) for row in rows):
        return sheets[0], None, 0
    raise InputError("found no column headed 'age' with ages below and wages beside it. Use the headings age,wage.")


def _heads_ages(sheet: Sheet, row: int, column: int) -> bool:
    """Tell a heading from a title that mentions age: other headings stand beside it, and no nearer one below."""
    cells = sheet.rows[row]
    below = [later[column] for later in sheet.rows[row + 1 : row + 6]]
    first = next((index for index, cell in enumerate(below) if _is_age(cell)), None)
    if first is None or any(map(names_age, below[:first])) or _is_age(cells[column]):
        return False
    return sum(map(bool, cells)) > 1 and not (_WAGE.search(words(cells[column])) and not names_age(cells[column][:4]))


def _ages(sheet: Sheet, rows: list[int], column: int) -> NDArray[np.float64]:
    cells = [sheet.rows[row][column] for row in rows]
    places = [sheet.place(row, column) for row in rows]
    groups = [None if is_number(cell) else parse_age(cell) for cell in cells]
    ages = np.array(parse_numbers(["" if group else cell for cell, group in zip(cells, groups, strict=True)], places))
    closed = [group for group in groups if group and group.end is not None]
    included = not {group.start for group in closed} & {group.end for group in closed}
    widths = {group: (group.end or 0) + included - group.start for group in closed}
    open_width = widths[max(widths)] if widths else 0
    for index, group in enumerate(groups):
        if group:
            ages[index] = group.start + widths.get(group, open_width * group.is_open) / 2
    if len(wrong := np.flatnonzero(~((ages >= 0) & (ages <= MAX_AGE)))):
        raise InputError(f"{places[wrong[0]]} holds {cells[wrong[0]]!r}, which is no age from 0 to {MAX_AGE}.")
    return ages


def _wage_column(sheet: Sheet, heading: int | None, rows: list[int], age_column: int) -> int:
    if heading is None:
        return 1
    names = sheet.rows[heading]
    numeric = [c for c in range(len(names)) if c != age_column and any(is_number(sheet.rows[row][c]) for row in rows)]
    named = [column for column in range(len(names)) if column != age_column and _WAGE.search(words(names[column]))]
    exact = [column for column in named if words(names[column]) in ("wage", "wages")]
    options = exact or [c for c in named if c in numeric] or named or [c for c in numeric if names[c]] or numeric
    if not options:
        raise InputError("it has no column of numbers beside the ages. Add one headed 'wage'.")
    if len(options) > 1:
        listing = ", ".join(repr(names[column]) for column in options[:12])
        raise InputError(f"several columns could be the wage: {listing}. Head exactly one of them 'wage'.")
    if re.search(r"\b(log|ln)(\b|wage)", words(names[options[0]])):
        raise InputError(f"{names[options[0]]!r} holds logarithms. Give wages in levels, headed 'wage'.")
    return options[0]


def _wages(sheet: Sheet, rows: list[int], column: int) -> tuple[NDArray[np.float64], list[str]]:
    cells = [sheet.rows[row][column] for row in rows]
    places = [sheet.place(row, column) for row in rows]
    wages = np.array(parse_numbers(cells, places, grouping="," if sheet.separator == "," else ""))
    if len(wrong := np.flatnonzero((wages < 0) | np.isinf(wages))):
        raise InputError(f"{places[wrong[0]]} holds {cells[wrong[0]]}. Give wages in levels, finite and not negative.")
    present = [index for index, cell in enumerate(cells) if not is_missing(cell)]
    if present and all(reads_either_way(cells[index]) for index in present):
        cell = cells[present[0]]
        if ("," in cell) != (sheet.separator == ";"):
            return wages, [f"{cell} is read as {wages[present[0]]:g}; if that is wrong, drop the thousands separators"]
    return wages, []
