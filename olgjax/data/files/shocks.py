"""Read a path of aggregate shock states."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from olgjax.data.files.dates import years_of_rows
from olgjax.data.files.labels import is_aside, vocabulary, words
from olgjax.data.files.numbers import is_number, parse_numbers
from olgjax.data.files.reading import SHOCK_KEYS, File, listed, reading
from olgjax.data.files.sheets import MAX_CELLS, FilePath, Sheet
from olgjax.errors import InputError

_HEADING = vocabulary(r"(shock |aggregate )?(states?|zustand|état|estado)( index| \d)?")

States = NDArray[np.int64]


def read_shocks(path: FilePath, *, states: int, step: float | None = None, **keys: Any) -> States:
    """One state, from 0 to `states - 1`, for each `step` years; or for each row, if there are no dates or no `step`."""
    with reading("shock path", path, keys, SHOCK_KEYS) as file:
        sheet, heading, column = _find_column(file)
        rows = _rows(file, sheet, heading, column)
        cells, places = [sheet.rows[row][column] for row in rows], [sheet.place(row, column) for row in rows]
        values = np.array(parse_numbers(cells, places))
        for wrong in np.flatnonzero(~np.isin(values, np.arange(states))):
            hint = " If yours are counted from 1, subtract 1." if values.min() >= 1 and values.max() == states else ""
            raise InputError(
                f"{places[wrong]} holds {'no state' if np.isnan(values[wrong]) else cells[wrong]}, but this economy's "
                f"states are the whole numbers from 0 to {states - 1}.{hint}"
            )
        years, values = years_of_rows(sheet, heading, rows, column), values.astype(np.int64)
        return values if years is None or step is None or len(rows) < 2 else _by_step(file, values, years, step)


def _find_column(file: File) -> tuple[Sheet, int | None, int]:
    """The sheet, the row of headings and the column of states."""
    name, first = file.keys["column"], file.sheets[0]
    wanted = _HEADING if name is None else re.compile(re.escape(words(name)))
    found = {
        (sheet.name, column): (sheet, row, column)
        for sheet in file.sheets
        for row, cells in reversed(list(enumerate(sheet.rows[:100])))
        for column, cell in enumerate(cells)
        if wanted.fullmatch(words(cell)) and not is_number(cell)
    }
    if len(found) > 1:
        places = listed(sheet.place(row, column) for sheet, row, column in found.values())
        raise InputError(f"it has several columns of states ({places}). Choose with sheet=, or column= its number.")
    for sheet, row, column in found.values():
        is_row = not any(map(is_number, sheet.column(column)[row:])) and any(map(is_number, sheet.rows[row]))
        return (sheet.transposed(), column, row) if is_row else (sheet, row, column)
    is_list = len(first.rows[0]) == 1 and all(map(is_number, first.column(0)))
    number = int(name) if name and name.isdecimal() else int(is_list and name is None)
    if len(file.sheets) == 1 and 1 <= number <= len(first.rows[0]):
        start = next((row for row, cell in enumerate(first.column(number - 1)) if is_number(cell)), 0)
        return first, start - 1 if start else None, number - 1
    start = listed(filter(None, first.rows[0]))[:80]
    raise InputError(f"it has no column headed {name or 'state'!r} (it starts with {start!r}). Name one with column=.")


def _rows(file: File, sheet: Sheet, heading: int | None, column: int) -> list[int]:
    """From the first record to the last, without comments. A bad row between them stays, to be refused."""
    names, start = (None, 0) if heading is None else (sheet.rows[heading], heading + 1)
    rows = [i for i, row in enumerate(sheet.rows[start:], start) if row != names and not is_aside("".join(row))]
    if (region := file.keys["region"]) is not None:
        rows = [row for row in rows if words(region) in map(words, sheet.rows[row])]
    records = [row for row in rows if _is_record(sheet.rows[row], column)]
    if not records:
        raise InputError(f"it has no rows of states{f' for region={region}' if region else ''}.")
    rows = [row for row in rows if records[0] <= row <= records[-1]]
    sheet.check_row_lengths([] if heading is None else [heading], rows)
    if not sheet.turned and len(sheet.rows[0]) == 1:  # here an empty line may be a state that was left out
        lines = sheet.lines[max(start - 1, 0) : rows[-1] + 1]
        empty = [line + 1 for line, following in pairwise(lines) if following > line + 1]
        file.notes.extend(f"line {line} is empty, and does not count as a step" for line in empty[:1])
    return rows


def _is_record(row: list[str], column: int) -> bool:
    """A lone word may be a mistyped state; a sentence is a footnote."""
    is_word = len(row) == 1 and re.fullmatch(r"\S*[^\s:=-]", row[0]) is not None
    return is_word or (len(row[column]) < 20 and any(is_number(cell) or re.match(r"\d{4}\b", cell) for cell in row))


def _by_step(file: File, states: States, years: NDArray[np.float64], step: float) -> States:
    """The state that lasts longest in each step. A row holds until the next, and the last as long as the one before."""
    edges = (np.append(years, 2 * years[-1] - years[-2]) - years[0]) / step
    if edges[-1] > MAX_CELLS:
        raise InputError(f"its dates span {edges[-1] * step:g} years. Give them in years, or head them 'step'.")
    bounds = np.arange(max(1, math.ceil(edges[-1] - 0.05)) + 1)  # rounded dates must not add a step
    kinds = np.unique(states)[:, None]
    elapsed = np.cumsum(np.insert(np.diff(edges) * (states == kinds), 0, 0, axis=1), axis=1)
    shares = np.diff([np.interp(bounds, edges, each) for each in elapsed])
    opening = states[np.searchsorted(edges[:-1], bounds[:-1] + 1e-6) - 1]
    path = kinds[np.argmax(shares + 1e-6 * (opening == kinds), axis=0), 0]
    spells = list(pairwise([0, *(np.flatnonzero(np.diff(states)) + 1), len(states)]))
    if lost := sum(states[a] not in path[int(edges[a] + 1e-6) : math.ceil(edges[b] - 1e-6)] for a, b in spells):
        file.notes.append(
            f"{lost} of its {len(spells)} spells are lost, being shorter than an age step of {step:.3g} years; "
            "a larger grid.age_steps keeps more"
        )
    return path
