"""The rows of a plain table: those below its headings, without comments, repeated headings and footnotes."""

import re
from collections.abc import Callable, Sequence

from olgjax.data.files.labels import words
from olgjax.data.files.numbers import is_number
from olgjax.data.files.sheets import Sheet
from olgjax.errors import InputError

_SUMMARY = re.compile(r"(grand )?total|sum|summe|mean|average|all( ages)?|insgesamt|gesamt|ensemble|count")


def record_rows(sheet: Sheet, heading: int | None, column: int, is_record: Callable[[str], bool]) -> list[int]:
    """The rows from the first record to the last, judged by `column`. A bad row between them stays, to be refused."""
    start = 0 if heading is None else heading + 1
    rows = [
        index
        for index, row in enumerate(sheet.rows[start:], start)
        if not _is_remark(row) and (heading is None or row != sheet.rows[heading])
    ]

    def has_data(row: list[str]) -> bool:
        # A lone word may be a mistyped record; a sentence is a title or a footnote.
        lone_word = heading is not None and len(row) == 1 and re.fullmatch(r"\S*[^\s:]", row[0]) is not None
        return is_record(row[column]) or lone_word or (any(map(is_number, row)) and len(row[column]) < 20)

    records = [position for position, index in enumerate(rows) if has_data(sheet.rows[index])]
    rows = rows[records[0] : records[-1] + 1] if records else []
    if heading is not None:
        sheet.check_row_lengths([heading], rows)
    return rows


def _is_remark(row: list[str]) -> bool:
    first = next(cell for cell in row if cell) if any(row) else "#"
    if is_number(first):
        return False
    is_rule = all(re.fullmatch(r":?[-=]{3,}:?|", cell) for cell in row)
    return is_rule or re.match(r"#(?![A-Z/0]+[!?]?$)|//", first) is not None or bool(_SUMMARY.fullmatch(words(first)))


def only(found: Sequence[tuple[Sheet, int, int]], what: str) -> tuple[Sheet, int, int]:
    """The one cell that heads the wanted column, as a sheet, a row and a column."""
    first = {(id(sheet), column): (sheet, row, column) for sheet, row, column in reversed(found)}
    if len(first) > 1:
        places = "; ".join(sheet.place(row, column) for sheet, row, column in list(first.values())[::-1][:6])
        raise InputError(f"it has several columns of {what} ({places}). Keep only one.")
    return next(iter(first.values()))
