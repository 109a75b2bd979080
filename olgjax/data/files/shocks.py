"""Read a path of aggregate shock states, and of jumps."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np

from olgjax.data.files.dates import years_of_rows
from olgjax.data.files.labels import is_aside, listed, vocabulary, words
from olgjax.data.files.numbers import Floats, Integers, is_number, parse_numbers
from olgjax.data.files.reading import SHOCK_KEYS, File, reading
from olgjax.data.files.sheets import MAX_CELLS, FilePath, Sheet
from olgjax.errors import InputError

_HEADING = vocabulary(r"(shock |aggregate )?(states?|zustand|état|estado)( index| \d)?")
_JUMPS = vocabulary(r"jumps?( number| index)?")


def read_shocks(path: FilePath, *, states: int, step: float | None = None, jumps: int = 0, **keys: Any) -> Integers:
    """A state for each `step` years; or for each row, if there are no dates or no `step`.

    A column headed `jump` adds `states` times the number of the jump that ends the step, of the economy's `jumps`.
    """
    with reading("shock path", path, keys, SHOCK_KEYS) as file:
        sheet, heading, column = _find_column(file)
        rows = _rows(file, sheet, heading, column)
        cells, places = sheet.cells(rows, column), sheet.places(rows, column)
        values = parse_numbers(cells, places)
        for wrong in np.flatnonzero(~np.isin(values, np.arange(states))):
            found = "no state" if np.isnan(values[wrong]) else cells[wrong]
            hint = " If yours are counted from 1, subtract 1." if values.min() >= 1 else ""
            raise InputError(f"{places[wrong]} holds {found}; states are whole numbers from 0 to {states - 1}.{hint}")
        years = years_of_rows(sheet, sheet.rows[heading] if heading >= 0 else [""] * column, rows)
        ends = _jumps(file, sheet, heading, column, rows, jumps)
        if years is not None and step is not None and len(rows) > 1:
            edges = (
                np.append(years, 2 * years[-1] - years[-2]) - years[0]
            ) / step  # the last row is like the one before
            values = _by_step(file, values, edges, step)
            ends = _jumps_by_step(ends, edges, len(values), step)
    return (values + states * ends).astype(np.int64)


def _jumps(file: File, sheet: Sheet, heading: int, of_states: int, rows: list[int], count: int) -> Floats:
    """At the end of each row. An empty cell is none."""
    names = sheet.rows[heading] if heading >= 0 else []
    columns = [column for column, name in enumerate(names) if _JUMPS.fullmatch(words(name)) and column != of_states]
    if not (count and columns):
        if count and any(re.search("jump|crash|disaster", words(name)) for name in names):
            file.notes.append("it has no column headed just 'jump', with the number of each, so nothing jumps")
        if any(cell.strip("0.,") for column in columns for cell in sheet.cells(rows, column)):
            file.notes.append("its column of jumps is left out, since the economy has no model.jumps")
        return np.zeros(len(rows))
    if len(columns) > 1:
        raise InputError(f"it has several columns of jumps ({listed(sheet.place(heading, each) for each in columns)}).")
    cells, places = sheet.cells(rows, columns[0]), sheet.places(rows, columns[0])
    values = parse_numbers([cell or "0" for cell in cells], places)
    for wrong in np.flatnonzero(~np.isin(values, np.arange(count + 1))):
        raise InputError(f"{places[wrong]} holds {cells[wrong]}; write 0, or the number of a jump from 1 to {count}.")
    return values


def _jumps_by_step(jumps: Floats, edges: Floats, steps: int, step: float) -> Floats:
    """Each moves to the end of the step in which its row ends."""
    found, places = np.zeros(steps), np.clip(np.ceil(edges[1:][jumps > 0] - 0.05).astype(int) - 1, 0, steps - 1)
    for place in places[1:][np.diff(places) == 0]:
        raise InputError(
            f"two jumps fall within one age step of {step:.3g} years, {place * step:.4g} years after its start. "
            "Move one, or raise grid.age_steps."
        )
    found[places] = jumps[jumps > 0]
    return found


def _find_column(file: File) -> tuple[Sheet, int, int]:
    """The sheet, the row of headings (-1 if there is none) and the column of states."""
    name, first = file.keys["column"], file.sheets[0]
    wanted = _HEADING if name is None else re.compile(words(name))
    found = {
        (sheet.name, column): (sheet, row, column)
        for sheet in file.sheets
        for row in reversed(range(len(sheet.rows[:100])))
        for column, cell in enumerate(sheet.rows[row])
        if wanted.fullmatch(words(cell)) and not is_number(cell)
    }
    if len(found) > 1:
        places = listed(sheet.place(row, column) for sheet, row, column in found.values())
        raise InputError(f"it has several columns of states ({places}). Give sheet=, or column= a number.")
    for sheet, row, column in found.values():
        is_row = any(map(is_number, sheet.rows[row])) and not any(is_number(each[column]) for each in sheet.rows[row:])
        return (sheet.transposed(), column, row) if is_row else (sheet, row, column)
    is_list = name is None and len(first.rows[0]) == 1 and is_number(first.rows[0][0])
    for column in range(len(first.rows[0])):
        if len(file.sheets) == 1 and (is_list or name == str(column + 1)):
            return first, next((row for row, each in enumerate(first.rows) if is_number(each[column])), 1) - 1, column
    raise InputError(f"it has no column headed {name or 'state'!r}. Name one with column=, and its sheet= if need be.")


def _rows(file: File, sheet: Sheet, heading: int, column: int) -> list[int]:
    """From the first record to the last, without comments. A bad row between them stays, to be refused."""
    region, rows = file.keys["region"], []
    for row, cells in enumerate(sheet.rows[heading + 1 :], heading + 1):
        is_text = is_aside(cells[0]) or (heading >= 0 and cells == sheet.rows[heading])
        if not is_text and (region is None or words(region) in map(words, cells)):
            rows.append(row)
    if not (records := [row for row in rows if _is_record(sheet.rows[row], column)]):
        raise InputError(f"it has no rows of states{f' for region={region}' if region else ''}.")
    rows = [row for row in rows if records[0] <= row <= records[-1]]
    sheet.check_row_lengths([max(heading, 0)], rows)
    if not sheet.turned and len(sheet.rows[0]) == 1:  # an empty line may be a state that was left out
        empty = [a + 1 for a, b in pairwise(sheet.lines[max(heading, 0) : rows[-1] + 1]) if b > a + 1]
        file.notes.extend(f"line {line} is empty, and does not count as a step" for line in empty[:1])
    return rows


def _is_record(row: list[str], column: int) -> bool:
    """A lone word may be a mistyped state; a sentence is a footnote."""
    is_word = len(row) == 1 and re.fullmatch(r"\S*[^\s:=`-]", row[0]) is not None
    return is_word or (len(row[column]) < 20 and any(is_number(cell) or re.match(r"\d{4}\b", cell) for cell in row))


def _by_step(file: File, states: Floats, edges: Floats, step: float) -> Floats:
    """The state that lasts longest in each step, given the rows' edges in steps."""
    if edges[-1] > MAX_CELLS:
        raise InputError(f"its dates span {edges[-1] * step:g} years. Give them in years, or head them 'step'.")
    bounds = np.arange(max(1, math.ceil(edges[-1] - 0.05)) + 1)  # rounded dates must not add a step
    kinds = np.unique(states)
    elapsed = [np.append(0, np.cumsum(np.diff(edges) * (states == kind))) for kind in kinds]
    # Steps shifted a little earlier give a tie to the earlier state.
    path = kinds[np.diff([np.interp(bounds - 1e-6, edges, each) for each in elapsed]).argmax(axis=0)]
    spells = pairwise([0, *(np.flatnonzero(np.diff(states)) + 1), len(states)])
    if lost := sum(states[a] not in path[int(edges[a] + 1e-6) : math.ceil(edges[b] - 1e-6)] for a, b in spells):
        file.notes.append(f"spells shorter than an age step of {step:.3g} years are lost, {lost} in all")
    return path
