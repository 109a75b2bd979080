"""Find every series by age in a sheet, with the labels that say what it is.

A table is a column of ages beside columns of numbers. Rows of text cut it into blocks and give the blocks their
titles and headings. Key columns (a year, a sex, a country) split a block whose ages repeat. A table with ages in a row
is the same thing transposed.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from olgjax.data.files import labels
from olgjax.data.files.ages import AgeColumn
from olgjax.data.files.numbers import is_missing, is_number

_ROWS_OF_HEADINGS = 40

Labels = tuple[str, ...]


@dataclass(frozen=True)
class Series:
    """The cells of one column at some rows. Each tuple of labels has the nearest first."""

    table: AgeColumn
    column: int
    rows: list[int]
    keys: Labels
    headings: Labels
    titles: Labels
    inherited: Labels
    """Headings and titles of earlier blocks, which hold unless this block says otherwise."""

    @property
    def cells(self) -> Labels:
        return tuple(self.table.sheet.rows[row][self.column] for row in self.rows)

    @property
    def ages(self) -> tuple[labels.Age, ...]:
        return tuple(self.table.ages[row] for row in self.rows)

    @property
    def own_labels(self) -> Labels:
        return (
            self.headings + self.keys + (self.titles + self.inherited if self.inherited and not self.headings else ())
        )

    @property
    def all_labels(self) -> Labels:
        return self.headings + self.keys + self.titles + self.inherited + (self.table.sheet.name,)

    @property
    def position(self) -> int:
        """The number of its column in the file, or of its row."""
        return self.table.sheet.lines[self.column] if self.table.sheet.turned else self.column + 1


def series_of(table: AgeColumn) -> Iterator[Series]:
    sheet = table.sheet
    inherited: dict[int, Labels] = defaultdict(tuple)
    for above, rows in _blocks(table):
        values = [column for column in table.columns if _holds_values([sheet.rows[row][column] for row in rows])]
        if not values:
            continue
        if any(sum(map(bool, sheet.rows[row])) > 1 for row in above):
            sheet.check_row_lengths(above, rows)
        headings, titles = _headings(table, above, values), _titles(table, above, rows, values)
        sexes = [column for column in table.columns if above and labels.names_sex(sheet.rows[above[-1]][column])]
        keyed = [column for column in table.columns if column not in values or column in sexes]
        for keys, group in _groups(table, rows, keyed, sexes).items():
            for column in values:
                yield Series(table, column, group, keys, headings[column], titles[column], inherited[column])
        for column in values:
            inherited[column] = tuple(dict.fromkeys(headings[column] + titles[column] + inherited[column]))


def _blocks(table: AgeColumn) -> Iterator[tuple[list[int], list[int]]]:
    """The rows of text above each run of rows with ages, and that run."""
    above: list[int] = []
    rows: list[int] = []
    for index, row in enumerate(table.sheet.rows):
        has_numbers = any(is_number(row[column]) and not labels.year_of(row[column]) for column in table.columns)
        label = row[table.index]
        if index in table.ages:
            rows.append(index)
        elif index in table.skipped or (
            has_numbers and not labels.names_age(label) and (rows or labels.is_aside(label))
        ):
            continue  # numbers for no single age, such as 'all ages' or 'unknown'
        elif rows:
            yield above[-_ROWS_OF_HEADINGS:], rows
            above, rows = [index], []
        else:
            above.append(index)
    if rows:
        yield above[-_ROWS_OF_HEADINGS:], rows


def _holds_values(cells: list[str]) -> bool:
    present = [cell for cell in cells[:: 1 + len(cells) // 200] if not is_missing(cell)]
    is_year = len(set(cells)) <= len(cells) / 3 and all(map(labels.year_of, present))
    return sum(map(is_number, present)) > len(present) / 2 and not is_year


def _headings(table: AgeColumn, above: list[int], values: list[int]) -> dict[int, Labels]:
    """Each column's headings. A heading also spans the empty cells to its right, as merged cells do."""
    headings: dict[int, Labels] = dict.fromkeys(values, ())
    first = table.columns[0] if values[0] < table.index else table.index + 1
    for row in (table.sheet.rows[index] for index in reversed(above)):
        is_title = not any(row[1:]) and (first > 0 or any(headings.values()))
        is_remark = row[0].lower().startswith(("#", "note", "remark", "comment")) and not labels.names_age(
            row[table.index]
        )
        if is_title or is_remark:
            continue
        spanning = dict(enumerate(_filled(row[first:]), first)) | _centred_headings(row, headings)
        headings = {column: (*own, spanning[column]) if spanning[column] else own for column, own in headings.items()}
    return headings


def _filled(cells: list[str]) -> list[str]:
    """A label holds until the next one."""
    return list(accumulate(cells, lambda last, cell: cell or last))


def _centred_headings(row: list[str], below: dict[int, Labels]) -> dict[int, str]:
    """Where the headings below repeat once for each sex or year in `row`, pair them in order, wherever those stand."""
    names = [cell for cell in row if labels.sex_of(cell)] or [cell for cell in row if labels.year_of(cell)]
    repeats = defaultdict(list)
    for column, headings in below.items():
        repeats[headings].append(column)
    return {
        column: name
        for headings, columns in repeats.items()
        if headings and len(columns) == len(names) > 1
        for column, name in zip(columns, names, strict=True)
        if not row[column]
    }


def _titles(table: AgeColumn, above: list[int], rows: list[int], values: list[int]) -> dict[int, Labels]:
    """Text that stands before the table, and for each column the last such text that it follows."""
    cells = table.sheet.rows
    if not table.sheet.turned:
        margin = dict.fromkeys([*range(table.index, min(table.index, table.columns[0]) - 1, -1), 0])
        # What stands over the other columns in the row of headings is those columns' name.
        named = {"", *(cells[row][column] for row in above for column in values)}
        text = [cells[row][column] for row in reversed(above) for column in margin]
        return dict.fromkeys(values, tuple(cell for cell in text if cell not in named))
    # In the file these are lines of text between the lines of numbers.
    titles, seen = {}, ()
    for column in range(values[-1] + 1):
        titles[column] = seen
        if column != table.index and not any(cells[row][column] for row in rows[1:]):
            seen = (*filter(None, (cells[row][column] for row in [*above, rows[0]])), *seen)[:_ROWS_OF_HEADINGS]
    return titles


def _groups(table: AgeColumn, rows: list[int], keyed: list[int], sexes: list[int]) -> dict[Labels, list[int]]:
    """Split a block by as many key columns as it takes for no age to repeat."""
    ages = [table.ages[row] for row in rows]
    candidates = []
    for column in keyed:
        cells = _filled([table.sheet.rows[row][column] for row in rows])
        if any(cells) and len(set(cells)) <= 2 * len(rows) // len(set(ages)):
            candidates.append([f"sex {cell}" if column in sexes and cell.isdigit() else cell for cell in cells])
    keys: list[Labels] = [()] * len(rows)
    for cells in sorted(candidates, key=lambda cells: not _is_telling(cells[0])):
        finer = [(*key, cell) for key, cell in zip(keys, cells, strict=True)]
        parts_ages = len(set(zip(finer, ages, strict=True))) > len(set(zip(keys, ages, strict=True)))
        if parts_ages or len(set(finer)) == len(set(keys)):
            keys = finer
    groups = defaultdict(list)
    for key, row in zip(keys, rows, strict=True):
        groups[tuple(filter(None, key))].append(row)
    return groups


def _is_telling(key: str) -> bool:
    return bool(labels.sex_of(key) or labels.year_of(key) or labels.measure_of(key))
