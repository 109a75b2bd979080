"""The dates of a table's rows, in years."""

import datetime
import re
from contextlib import suppress

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from olgjax.data.files.labels import vocabulary, words
from olgjax.data.files.numbers import is_number, parse_numbers
from olgjax.data.files.sheets import Sheet
from olgjax.errors import InputError

_HEADINGS = vocabulary(
    r"\b(?:(?P<step>^steps?$)|(?P<month>months?|monat|mois|mes)|(?P<quarter>quarters?|quartal|trimestre)"
    r"|(?P<year>years?|jahr|année|año)|(?P<time>time|zeit|^t$|date|datum|fecha)|(?P<period>périod[eo]?))\b"
)
_YEARS_IN = {"month": 1 / 12, "quarter": 1 / 4}
_DATE = re.compile(r"\d{4}\W?[-/.qm]\d|\d[-/.]\d{4}\b|\b(q\d|[a-z]{3,9})\W+\d{4}$|^(19|20)\d{4}(\d\d)?$", re.I)


def years_of_rows(sheet: Sheet, heading: int | None, rows: list[int], values: int) -> NDArray[np.float64] | None:
    """None if the rows have no dates, or count steps."""
    found: dict[str | None, NDArray[np.float64]] = {}
    for column, name in enumerate(sheet.rows[heading] if heading is not None else [""] * len(sheet.rows[0])):
        cells, places = [sheet.rows[row][column] for row in rows], [sheet.place(row, column) for row in rows]
        kind = match.lastgroup if (match := _HEADINGS.search(words(name))) else None
        numbers = np.array(parse_numbers(cells, places)) if all(map(is_number, cells)) else None
        if column == values or not any(cells):
            continue
        if (
            numbers is not None
            and (kind or not name)
            and not all(re.fullmatch(r"(19|20)\d{4}(\d\d)?", c) for c in cells)
        ):
            if kind == "period" or not name:  # calendar years, or else a count of rows
                kind = "year" if 1600 <= numbers[0] < 2200 else None
            found.setdefault(kind, numbers * _YEARS_IN.get(kind or "", 1))
        elif kind in _YEARS_IN and all(re.fullmatch(r"[QM]\d+", cell) for cell in cells):
            found.setdefault(kind, np.array([int(cell[1:]) for cell in cells]) * _YEARS_IN[kind])
        elif kind or (numbers is None and all(map(_DATE.search, cells))):
            found.setdefault("time", _dates(cells, places))
    parts = [found[kind] for kind in ("year", "month" if "month" in found else "quarter") if kind in found]
    years = found.get("step", found.get("time", np.sum(parts, axis=0) if parts else None))
    for back in [] if years is None else np.flatnonzero(np.diff(years) <= 0):
        raise InputError(
            f"the date does not increase at {sheet.place(rows[back + 1], values)}. Give each once and in order, or "
            "choose a region=."
        )
    return None if "step" in found else years


def _dates(cells: list[str], places: list[str]) -> NDArray[np.float64]:
    readings = {
        tuple(_date(*each, day_first) for each in zip(cells, places, strict=True)) for day_first in (True, False)
    }
    # Only one order of day and month keeps monthly dates in order, or on the first of the month.
    for fits in (lambda dates: list(dates) == sorted(dates), lambda dates: all(date.day == 1 for date in dates)):
        readings = set(filter(fits, readings)) or readings
    if len(readings) > 1:
        raise InputError(f"dates such as {cells[-1]} may have the day or the month first. Write them as 2030-12-31.")
    return np.array([date.year + (date.month - 1 + min(date.day - 1, 27) / 30) / 12 for date in readings.pop()])


def _date(cell: str, place: str, day_first: bool) -> datetime.datetime:
    text = re.sub(r"^(\d{4})\W?m?(\d\d?)$", r"\1-\2", cell.lower())
    if quarter := re.search(r"q([1-4])", text):
        text = f"{text.replace(quarter[0], '').strip(' -/:')}-{3 * int(quarter[1]) - 2}"
    with suppress(ValueError, OverflowError):
        date = parser.parse(
            text, default=datetime.datetime.min, dayfirst=day_first and not text[:4].isdigit(), ignoretz=True
        )
        if re.search(r"\d{4}", text):
            return date
    raise InputError(f"{place} holds {cell[:40]!r} where a date should be. Write it as 2030.5, 2030-07 or 2030Q3.")
