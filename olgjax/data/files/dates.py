"""The dates of a table's rows, in years."""

import re
from contextlib import suppress

import numpy as np

from olgjax.data.files.labels import vocabulary, words, year_of
from olgjax.data.files.numbers import Floats, is_number, parse_numbers
from olgjax.data.files.sheets import Sheet
from olgjax.errors import InputError

_HEADING = vocabulary(
    r"(?P<step>^steps?$)|\b(?:(?P<month>months?|monat|mois|mes)|(?P<quarter>quarters?|quartal|trimestre)"
    r"|(?P<year>years?|jahr|année|año)|(?P<time>time|zeit|^t$|date|datum|fecha))\b"
)
_DATE = re.compile(r"\b\d{4}\W?[-/qm]\d|(\d[-/.]|(q\d|[a-z]{3})\W+)\d{4}\b|^(19|20)\d{4}(\d\d)?$", re.I)
_IN_A_YEAR = {"month": 12, "quarter": 4}


def years_of_rows(sheet: Sheet, names: list[str], rows: list[int]) -> Floats | None:
    """None if the rows have no dates, or count steps."""
    found = {}
    for column, name in enumerate(names):
        cells, places = sheet.cells(rows, column), sheet.places(rows, column)
        kind = match.lastgroup if (match := _HEADING.search(words(name))) else None
        if not kind and re.fullmatch("(p.riod[eo]?)?", words(name)) and all(map(year_of, cells)):
            kind = "year"
        if _DATE.search(cells[0]) and (kind or not is_number(cells[0])):
            found.setdefault("time", np.array(list(map(_date, cells, places))))
        elif kind:
            numbers = parse_numbers([cell.lstrip("QM") for cell in cells], places)
            found.setdefault(kind, numbers / _IN_A_YEAR.get(kind, 1))
    if not found:
        return None
    years = found.get("step", found.get("time", found.get("year", 0) + found.get("month", found.get("quarter", 0))))
    for back in np.flatnonzero(~(np.diff(years) > 0)):
        where = sheet.place(rows[back + 1], 0)
        raise InputError(f"the date does not increase at {where}. Give each once and in order, or choose a region=.")
    return None if "step" in found else years


def _date(cell: str, place: str) -> float:
    import pandas  # slow to import

    text = re.sub(r"^(\d{4})M?(\d\d?)$", r"\1-\2", re.sub(r"^(Q\d)\W*(\d{4})$", r"\2\1", cell.upper()))
    if not re.match(r"\d\d?\W\d\d?\W", text):  # the day or the month may come first
        with suppress(ValueError):
            date = pandas.Period(text.replace(" Q", "Q")).asfreq("D", "start")
            return date.year + (date.month - 1 + min(date.day - 1, 27) / 30) / 12
    raise InputError(f"{place} holds {cell!r}, which is no clear date. Write it as 2030-07-01, 2030-07 or 2030Q3.")
