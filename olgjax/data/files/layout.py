"""Find every series by age in a sheet, with the labels that say what it is.

A table is a column of ages beside columns of numbers. Rows of text cut it into blocks, and give those their titles and
headings. Key columns (a year, a sex, a country) split a block whose ages repeat. Ages in a row are the same, turned.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from olgjax.data.files import labels
from olgjax.data.files.ages import Table
from olgjax.data.files.numbers import is_missing, is_number

_ROWS_OF_HEADINGS = 40

Labels = tuple[str, ...]


class Series(NamedTuple):
    """One column at some rows. Labels come nearest first; those of earlier blocks are `inherited`."""

    table: Table
    column: int
    rows: list[int]
    keys: Labels
    headings: Labels
    titles: Labels
    inherited: Labels
    year: str | None = None
    sex: str | None = None
    measure: str | None = None
    label: str = ""  # the one that names the measure

    @property
    def cells(self) -> dict[int, tuple[labels.Age, str]]:
        return {row: (self.table.ages[row], self.table.sheet.rows[row][self.column]) for row in self.rows}

    @property
    def own_labels(self) -> Labels:
        return self.all_labels if self.inherited and not self.headings else self.headings + self.keys

    @property
    def all_labels(self) -> Labels:
        return self.headings + self.keys + self.titles + self.inherited + (self.table.sheet.name,)

    @property
    def position(self) -> str:
        """The number of its column in the file, or of its row."""
        return str(self.table.sheet.lines[self.column] if self.table.sheet.turned else self.column + 1)


def series_of(table: Table) -> Iterator[Series]:
    sheet = table.sheet
    inherited: dict[int, Labels] = defaultdict(tuple)
    for above, rows in _blocks(table):
        values = [c for c in table.columns if _holds_values(sheet.cells(rows, c), _heading(table, above, c))]
        if not values:
            continue
        sheet.check_row_lengths([row for row in above if any(sheet.rows[row][1:])], rows)
        headings, titles = _headings(table, above, values), _titles(table, above, rows, values)
        for keys, group in _groups(table, above, rows, values).items():
            for column in values:
                yield Series(table, column, group, keys, headings[column], titles[column], inherited[column])
        for column in values:
            inherited[column] = tuple(dict.fromkeys(headings[column] + titles[column] + inherited[column]))


def _blocks(table: Table) -> Iterator[tuple[list[int], list[int]]]:
    """The rows of text above each run of rows with ages, and that run."""
    above, rows = [], []
    for index, row in enumerate(table.sheet.rows):
        label = row[table.age_column]
        if index in table.ages:
            rows.append(index)
        elif index in table.skipped or ((rows or labels.is_aside(label)) and _has_data(row, label)):
            continue  # numbers for no single age, such as 'all ages' or 'unknown'
        elif rows:
            yield above[-_ROWS_OF_HEADINGS:], rows
            above, rows = [index], []
        else:
            above.append(index)
    if rows:
        yield above[-_ROWS_OF_HEADINGS:], rows


def _has_data(row: list[str], label: str) -> bool:
    return any(is_number(cell) and not labels.year_of(cell) for cell in row) and not labels.names_age(label)


def _heading(table: Table, above: list[int], column: int) -> str:
    return table.sheet.rows[above[-1]][column].lower() if above else ""


def _holds_values(cells: list[str], heading: str) -> bool:
    present = [cell for cell in cells[:: 1 + len(cells) // 200] if not is_missing(cell)]
    is_key = (len(set(cells)) <= len(cells) / 3 or heading == "year") and not labels.WAGE.search(heading)
    return sum(map(is_number, present)) > len(present) / 2 and not (is_key and all(map(labels.year_of, present)))


def _filled(cells: list[str]) -> list[str]:
    """A label holds until the next one, as in merged cells."""
    return list(accumulate(cells, lambda last, cell: cell or last))


def _headings(table: Table, above: list[int], values: list[int]) -> dict[int, Labels]:
    headings: dict[int, Labels] = dict.fromkeys(values, ())
    first = table.columns[0] if values[0] < table.age_column else table.age_column + 1
    for row in (table.sheet.rows[index] for index in reversed(above)):
        is_title = not any(row[1:]) and (first > 0 or any(headings.values()))
        is_remark = not table.sheet.turned and row[0].lower().startswith(("#", "note", "remark", "comment"))
        if is_title or (is_remark and not any(map(labels.names_age, row))):
            continue
        spanning = dict(enumerate(_filled(row[first:]), first))
        # Where the headings below repeat once for each sex or year in this row, pair them in order.
        names = list(filter(labels.sex_of, row)) or list(filter(labels.year_of, row))
        for below in set(headings.values()) if len(names) > 1 else ():
            if below and len(columns := [column for column in values if headings[column] == below]) == len(names):
                spanning |= {column: row[column] or name for column, name in zip(columns, names, strict=True)}
        headings = {column: (*own, spanning[column]) if spanning[column] else own for column, own in headings.items()}
    return headings


def _titles(table: Table, above: list[int], rows: list[int], values: list[int]) -> dict[int, Labels]:
    sheet, ages = table.sheet, table.age_column
    if not sheet.turned:
        headings = {"", *(cell for column in values for cell in sheet.cells(above, column))}
        margin = [*range(ages, min(ages, table.columns[0]) - 1, -1), 0]
        text = (sheet.rows[row][column] for row in reversed(above) for column in margin)
        return dict.fromkeys(values, tuple(cell for cell in text if cell not in headings))
    titles, seen = {}, ()
    for column in range(values[-1] + 1):
        titles[column] = seen
        if column != ages and not any(sheet.cells(rows[1:], column)):
            seen = (*filter(None, sheet.cells([*above, rows[0]], column)), *seen)[:_ROWS_OF_HEADINGS]
    return titles


def _groups(table: Table, above: list[int], rows: list[int], values: list[int]) -> dict[Labels, list[int]]:
    """Split a block by as many key columns as it takes for no age to repeat."""
    ages = [table.ages[row] for row in rows]
    candidates = []
    for column in table.columns:
        is_sex = labels.words(_heading(table, above, column)) in ("sex", "sexe", "sexo", "gender", "geschlecht")
        cells = _filled(table.sheet.cells(rows, column))
        if (is_sex or column not in values) and len(set(cells)) <= 2 * len(rows) // len(set(ages)):
            candidates.append([f"sex {cell}" if is_sex and cell.isdigit() else cell for cell in cells])
    keys: list[Labels] = [()] * len(rows)
    telling = (labels.sex_of, labels.year_of, labels.measure_of)
    for cells in sorted(candidates, key=lambda cells: not any(read(cells[0]) for read in telling)):
        finer = [(*key, cell) for key, cell in zip(keys, cells, strict=True)]
        parts_ages = len(set(zip(finer, ages, strict=True))) > len(set(zip(keys, ages, strict=True)))
        if parts_ages or len(set(finer)) == len(set(keys)):
            keys = finer
    groups = defaultdict(list)
    for key, row in zip(keys, rows, strict=True):
        groups[tuple(filter(None, key))].append(row)
    return groups
