"""Read a path of aggregate shock states."""

import re
import warnings
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from olgjax.data.files.labels import words
from olgjax.data.files.numbers import is_missing, is_number, parse_numbers
from olgjax.data.files.records import only, record_rows
from olgjax.data.files.sheets import FilePath, Sheet, naming, read_sheets
from olgjax.errors import InputError, OlgjaxWarning

_HEADING = re.compile(r"(shock |aggregate )?(states?|zustand|etat|estado)( index| \d)?")


def read_shocks(path: FilePath, *, states: int) -> NDArray[np.int64]:
    """Read the column `state`: one row per step, each a whole number from 0 to `states - 1`."""
    with naming("shock path", path):
        sheet, heading, column = _find_column(read_sheets(path))
        rows = record_rows(sheet, heading, column, is_number)
        if not rows:
            raise InputError("the column 'state' has no rows. Give one state for each step.")
        cells = [sheet.rows[row][column] for row in rows]
        places = [sheet.place(row, column) for row in rows]
        values = np.array(parse_numbers(cells, places))
        wrong = np.flatnonzero(~np.isin(values, np.arange(states)))
        if len(wrong):
            cell, place = cells[wrong[0]], places[wrong[0]]
            if is_missing(cell):
                raise InputError(f"{place} has no state. Every step needs one.")
            hint = " If yours are counted from 1, subtract 1." if values.min() >= 1 and values.max() == states else ""
            raise InputError(
                f"{place} holds {cell}, but this economy's states are the whole numbers from 0 to {states - 1}.{hint}"
            )
        if heading is not None:
            _check_order(sheet, heading, rows)
    if skipped := _empty_lines(sheet, heading, rows):
        message = f"Shock path {path}: line {skipped[0]} is empty. Empty lines do not count as steps."
        warnings.warn(message, OlgjaxWarning, stacklevel=2)
    return values.astype(np.int64)


def _empty_lines(sheet: Sheet, heading: int | None, rows: list[int]) -> list[int]:
    """In a file of one column, an empty line may be a state that was left out."""
    if sheet.turned or len(sheet.rows[0]) > 1:
        return []
    lines = sheet.lines[rows[0] if heading is None else heading : rows[-1] + 1]
    return [line + 1 for line, following in pairwise(lines) if following > line + 1]


def _find_column(sheets: list[Sheet]) -> tuple[Sheet, int | None, int]:
    found = [
        (sheet, row, column)
        for sheet in sheets
        for row, cells in enumerate(sheet.rows[:100])
        for column, cell in enumerate(cells)
        if _HEADING.fullmatch(words(cell))
    ]
    if found:
        sheet, row, column = only(found, "states")
        is_row = not any(is_number(cells[column]) for cells in sheet.rows[row:]) and any(
            map(is_number, sheet.rows[row])
        )
        return (sheet.transposed(), column, row) if is_row else (sheet, row, column)
    if len(sheets) == 1 and all(len(row) == 1 and is_number(row[0]) for row in sheets[0].rows):
        return sheets[0], None, 0
    start = ", ".join(filter(None, sheets[0].rows[0]))[:80]
    raise InputError(f"it has no column headed 'state' (it starts with {start!r}). Add that heading.")


def _check_order(sheet: Sheet, heading: int, rows: list[int]) -> None:
    """Rows are taken in the file's order, which a column of times must not contradict."""
    for column, name in enumerate(sheet.rows[heading]):
        cells = [sheet.rows[row][column] for row in rows]
        if words(name) in {"time", "t", "step"} and all(map(is_number, cells)):
            places = [sheet.place(row, column) for row in rows]
            back = np.flatnonzero(np.diff(parse_numbers(cells, places)) <= 0)
            if len(back):
                raise InputError(f"{name!r} does not increase at {places[back[0] + 1]}. Give each step once, in order.")
