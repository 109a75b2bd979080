"""Find every series by age in a sheet, with the labels that say what it is.

A table is a column of ages beside columns of numbers. Rows of text cut it into blocks and give the blocks their
titles and headings. Key columns (a year, a sex, a country) split a block whose ages repeat. A table with ages in a row
is the same thing transposed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from olgjax.data.files import labels
from olgjax.data.files.labels import Age, parse_age
from olgjax.data.files.numbers import is_missing, is_number
from olgjax.data.files.sheets import Sheet

_FEWEST_AGES = 3
_ROWS_OF_HEADINGS = 40


@dataclass(frozen=True)
class Series:
    """The cells of one column at some rows. Each tuple of labels has the nearest first."""

    sheet: Sheet
    column: int
    rows: tuple[int, ...]
    ages: tuple[Age, ...]
    keys: tuple[str, ...]
    headings: tuple[str, ...]
    titles: tuple[str, ...]
    inherited: tuple[str, ...]
    """Headings and titles of earlier blocks, which hold unless this block says otherwise."""

    @property
    def cells(self) -> list[str]:
        return [self.sheet.rows[row][self.column] for row in self.rows]


def find_series(sheet: Sheet) -> list[Series]:
    """Series under a heading that says 'age' if there are any, or else beside anything that counts like ages."""
    views = [sheet, sheet.transposed()] if any(map(_counts_like_ages, sheet.rows[:200])) else [sheet]
    for by_heading in (True, False):
        found = [series for view in views for series in _series_of(view, _age_columns(view, by_heading))]
        if found:
            return found
    return []


def _counts_like_ages(cells: Sequence[str]) -> bool:
    starts = [age.start for cell in cells[:2000] if (age := parse_age(cell))]
    steps = [abs(b - a) for a, b in pairwise(starts) if a != b]
    regular = sum(step in (1, 4, 5, 10) for step in steps)
    return len(set(starts)) >= 8 and regular >= 0.8 * len(steps)


def _age_columns(sheet: Sheet, by_heading: bool) -> list[int]:
    found: list[int] = []
    previous: list[int | None] = []
    for column, cells in enumerate(zip(*sheet.rows, strict=True)):
        if by_heading and not any(map(labels.names_age, cells[:_ROWS_OF_HEADINGS])):
            continue
        if not by_heading and (not _counts_like_ages(cells) or _is_row_counter(cells)):
            continue
        starts = [age.start if (age := parse_age(cell)) else None for cell in cells]
        others = sum(start is None and is_number(cell) for start, cell in zip(starts, cells, strict=True))
        if len(set(starts) - {None}) < _FEWEST_AGES or others > len(starts) - starts.count(None):
            continue
        # A group's label is often followed at once by its first and last age.
        if not (found and column - found[-1] <= 2 and _same_rows(starts, previous) and not _has_values(sheet, column)):
            found.append(column)
            previous = starts
    return found


def _same_rows(starts: list[int | None], previous: list[int | None]) -> bool:
    return sum((a is None) != (b is None) for a, b in zip(starts, previous, strict=True)) < len(starts) / 4


def _has_values(sheet: Sheet, column: int) -> bool:
    """Whether the column before `column` holds numbers that are no ages."""
    cells = [row[column - 1] for row in sheet.rows[:500] if parse_age(row[column])]
    return sum(is_number(cell) and not parse_age(cell) for cell in cells) > len(cells) / 2


def _is_row_counter(cells: Sequence[str]) -> bool:
    heading = next((above for above, cell in pairwise(cells) if parse_age(cell)), "")
    return labels.fold(heading) in {"index", "id", "no.", "nr.", "row", "#"}


def _series_of(sheet: Sheet, age_columns: list[int]) -> Iterator[Series]:
    bounds = [0, *age_columns[1:], len(sheet.rows[0])]
    for age_column, (left, right) in zip(age_columns, pairwise(bounds), strict=False):
        columns = [column for column in range(left, right) if column != age_column]
        inherited: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for above, rows in _blocks(sheet, age_column, columns):
            values = [column for column in columns if _holds_values(sheet, rows, column)]
            if not values:
                continue
            if len(rows) >= _FEWEST_AGES and any(sum(map(bool, sheet.rows[row])) > 1 for row in above):
                sheet.check_row_lengths(above, rows)
            headings = _headings(sheet, above, values, age_column, left)
            titles = _titles(sheet, above, rows, values, age_column, left)
            others = [column for column in columns if column not in values or _is_code(sheet, above, column)]
            for keys, group in _groups(sheet, above, rows, age_column, others):
                ages = tuple(age for row in group if (age := parse_age(sheet.rows[row][age_column])))
                for column in values:
                    yield Series(sheet, column, group, ages, keys, headings[column], titles[column], inherited[column])
            for column in values:
                inherited[column] = tuple(dict.fromkeys(headings[column] + titles[column] + inherited[column]))


def _blocks(sheet: Sheet, age_column: int, columns: list[int]) -> Iterator[tuple[list[int], list[int]]]:
    """Each run of rows with ages, and the rows of text above it."""
    above: list[int] = []
    rows: list[int] = []
    infancy = _rows_of_infancy([row[age_column] for row in sheet.rows])
    for index, row in enumerate(sheet.rows):
        if index in infancy:
            continue
        if parse_age(row[age_column]) and not _numbers_the_columns(row):
            rows.append(index)
        elif rows and _is_stray_data(row, age_column, columns):
            continue
        elif rows:
            yield above[-_ROWS_OF_HEADINGS:], rows
            above, rows = [index], []
        elif not _numbers_the_columns(row) and not (above and _is_stray_data(row, age_column, columns, strictly=True)):
            above.append(index)
    if rows:
        yield above[-_ROWS_OF_HEADINGS:], rows


def _rows_of_infancy(cells: list[str]) -> set[int]:
    """Rows that split the first year into weeks or months, up to the row where the whole years begin."""
    rows: set[int] = set()
    for index, cell in enumerate(cells):
        if cell[:1].isdigit() and not cell.isdigit() and labels.is_part_of_first_year(cell):
            following = [parse_age(later) for later in cells[index : index + 15]]
            rows.update(range(index, index + next((n for n, age in enumerate(following) if age and not age.start), 1)))
    return rows


def _numbers_the_columns(row: list[str]) -> bool:
    if "2" not in row and "(2)" not in row:
        return False
    cells = [cell.strip("()") for cell in row if cell]
    return len(cells) > 3 and cells == [str(number + 1) for number in range(len(cells))]


def _is_stray_data(row: list[str], age_column: int, columns: list[int], strictly: bool = False) -> bool:
    """A row of numbers for no single age, such as 'all ages' or 'unknown'."""
    if strictly and not labels.words(row[age_column]).startswith(("total", "all", "insgesamt", "tous", "todas")):
        return False
    numbers = any(is_number(row[column]) and not labels.year_of(row[column]) for column in columns)
    return numbers and not labels.names_age(row[age_column])


def _holds_values(sheet: Sheet, rows: list[int], column: int) -> bool:
    sample = [sheet.rows[row][column] for row in rows[:: 1 + len(rows) // 200]]
    present = [cell for cell in sample if not is_missing(cell)]
    return sum(map(is_number, present)) > len(present) / 2 and not all(map(labels.year_of, present[:50] + present[-9:]))


def _is_code(sheet: Sheet, above: list[int], column: int) -> bool:
    return any(labels.names_sex(sheet.rows[row][column]) for row in above[-1:])


def _headings(
    sheet: Sheet, above: list[int], values: list[int], age_column: int, left: int
) -> dict[int, tuple[str, ...]]:
    """Each column's headings. A heading also spans the empty cells to its right, as merged cells do."""
    headings: dict[int, tuple[str, ...]] = dict.fromkeys(values, ())
    first = min(left if values[0] < age_column else age_column + 1, values[0])
    for row in (sheet.rows[index] for index in reversed(above)):
        if not any(row[1:]) and (first > 0 or any(headings.values())):
            continue  # a title
        spanning, current = {}, ""
        for column in range(first, values[-1] + 1):
            current = row[column] or current
            spanning[column] = current
        spanning |= _centred_headings(row, headings)
        headings = {column: (*own, spanning[column]) if spanning[column] else own for column, own in headings.items()}
    return headings


def _centred_headings(row: list[str], below: dict[int, tuple[str, ...]]) -> dict[int, str]:
    """Where the headings below repeat once for each sex or year in `row`, pair them in order, wherever those stand."""
    names = [cell for cell in row if labels.sex_of(cell) or labels.year_of(cell)]
    if len(names) < 2 or len({labels.sex_of(name) is None for name in names}) > 1:
        return {}
    repeats = defaultdict(list)
    for column, headings in below.items():
        repeats[headings].append(column)
    return {
        column: name
        for headings, columns in repeats.items()
        if headings and len(columns) == len(names)
        for column, name in zip(columns, names, strict=True)
        if not row[column]
    }


def _titles(
    sheet: Sheet, above: list[int], rows: list[int], values: list[int], age_column: int, left: int
) -> dict[int, tuple[str, ...]]:
    """Text that stands before the table, and for each column the last such text that it follows."""
    if not sheet.turned:
        margin = [*dict.fromkeys([*range(age_column, left - 1, -1), 0])]
        cells = [sheet.rows[row][column] for row in reversed(above) for column in margin]
        # What stands over the other columns in the row of headings is those columns' name.
        named = {sheet.rows[row][column] for row in above for column in values}
        return dict.fromkeys(values, tuple(cell for cell in cells if cell and cell not in named))
    # In the file these are lines of text between the lines of numbers.
    titles, seen = {}, ()
    for column in range(values[-1] + 1):
        if column in values:
            titles[column] = seen
        elif column != age_column and not any(sheet.rows[row][column] for row in rows[1:]):
            text = [sheet.rows[row][column] for row in [*above, rows[0]]]
            seen = (*filter(None, text), *seen)[:_ROWS_OF_HEADINGS]
    return titles


def _groups(
    sheet: Sheet, above: list[int], rows: list[int], age_column: int, others: list[int]
) -> Iterator[tuple[tuple[str, ...], tuple[int, ...]]]:
    """Split a block by as many key columns as it takes for no age to repeat."""
    ages = [sheet.rows[row][age_column] for row in rows]
    most_groups = max(1, 2 * len(rows) // len(set(ages)))
    candidates = [_key_column(sheet, above, rows, column) for column in others]
    candidates = [cells for cells in candidates if any(cells) and len(set(cells)) <= most_groups]
    keys: list[tuple[str, ...]] = [()] * len(rows)
    for cells in sorted(candidates, key=lambda cells: not _is_telling(cells[0])):
        finer = [(*key, cell) for key, cell in zip(keys, cells, strict=True)]
        parts_ages = len(set(zip(finer, ages, strict=True))) > len(set(zip(keys, ages, strict=True)))
        if parts_ages or len(set(finer)) == len(set(keys)):
            keys = finer
    groups = defaultdict(list)
    for key, row in zip(keys, rows, strict=True):
        groups[key].append(row)
    for key, group in groups.items():
        yield tuple(filter(None, key)), tuple(group)


def _key_column(sheet: Sheet, above: list[int], rows: list[int], column: int) -> list[str]:
    """A key holds until the next one. Bare codes for the sexes keep their heading, since they say nothing alone."""
    prefix = "sex " if _is_code(sheet, above, column) else ""
    cells, current = [], ""
    for row in rows:
        cell = sheet.rows[row][column]
        current = prefix + cell if cell.isdigit() else cell or current
        cells.append(current)
    return cells


def _is_telling(key: str) -> bool:
    return bool(labels.sex_of(key) or labels.year_of(key) or labels.measure_of(key))
