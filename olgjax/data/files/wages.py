"""Read wages by age."""

import re
from typing import Any

import numpy as np

from olgjax.data.files.by_age import ByAge, by_age, rows_without_age
from olgjax.data.files.labels import MAX_AGE, WAGE, Age, parse_age, words
from olgjax.data.files.layout import Series
from olgjax.data.files.numbers import Floats, is_missing, reads_either_way
from olgjax.data.files.reading import WAGE_KEYS, File, reading
from olgjax.data.files.selection import find_series, named, select
from olgjax.data.files.sheets import FilePath
from olgjax.errors import InputError


def read_wage_profile(path: FilePath, **keys: Any) -> tuple[Floats, Floats]:
    """Ages, in increasing order, and their wages."""
    with reading("wage profile", path, keys, WAGE_KEYS) as file:
        columns = select(file, _wage_columns(file), file.keys["sex"])
        found = by_age(columns, clash="several wages", grouping="," if file.sheets[0].separator == "," else "")
        _check(file, found)
        ages, known = _midpoints(found), ~np.isnan(found.values)
        if not known.all():
            file.notes.append(f"left out age {', '.join(f'{age:g}' for age in ages[~known])}, which has no wage")
        if known.sum() < 2 or not found.values[known].any():
            raise InputError("it needs wages at two ages or more, one of them positive.")
    return ages[known], found.values[known]


def _age(cell: str) -> Age | None:
    return parse_age(cell) or (Age(float(cell.replace(",", "."))) if re.fullmatch(r"\d+([.,]\d+)?", cell) else None)


def _wage_columns(file: File) -> list[Series]:
    if not (columns := find_series(file, _age)):
        raise InputError(
            "it has no column headed 'age' beside numbers, or fewer than two ages. For a bare list, give first_age=."
        )
    if file.keys["column"] is not None:
        return named(columns, file.keys["column"])
    for heading in ("^wages?$", WAGE):
        if found := [c for c in columns if any(re.search(heading, words(label)) for label in c.own_labels)]:
            return found
    for heading in filter(WAGE.search, map(words, columns[0].table.sheet.rows[columns[0].rows[0] - 1][1:])):
        raise InputError(f"{heading!r} holds no numbers. Choose another column=.")
    return [column for column in columns if column.headings] or columns


def _check(file: File, found: ByAge) -> None:
    if found.starts[-1] > MAX_AGE:
        raise InputError(f"{found.places[-1]} stands beside {found.starts[-1]:g}, which is no age.")
    for series in found.parts:
        for complaint in rows_without_age(series):
            raise InputError(f"{complaint}. Correct that row.")
        if series.headings and re.search(r"\b(log|ln)(\b|wage)", words(series.headings[0])):
            raise InputError(f"{series.headings[0]!r} holds logarithms. Choose a column= of wages in levels.")
    cells = [cell for cell in found.cells if not is_missing(cell)]
    if cells and all(map(reads_either_way, cells)) and ("," in cells[0]) != (file.sheets[0].separator == ";"):
        read = found.values[found.cells.index(cells[0])]
        file.notes.append(f"{cells[0]} is read as {read:g}; if that is wrong, drop the thousands separators")


def _midpoints(found: ByAge) -> Floats:
    """An open group, at either end, is as wide as its neighbour."""
    if not found.has_ranges or len(found.starts) < 2:
        return found.starts.astype(float)
    ages = found.starts + np.append(found.widths[:-1], found.widths[-1] or found.widths[-2]) / 2
    if found.starts[0] == 0:
        ages[0] = found.widths[0] - min(found.widths[:2]) / 2
    return ages
