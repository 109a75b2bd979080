"""The dates of a table's rows, in years."""

import re
from contextlib import suppress

import numpy as np

from olgjax.data.files.labels import vocabulary, words, year_of
from olgjax.data.files.numbers import Floats, is_number, parse_numbers
from olgjax.data.files.sheets import Sheet
from olgjax.errors import InputError

_HEADING = vocabulary(
    r"(?:(?:calendar|time|in) )*(?:(?P<step>steps?)"
    r"|(?P<year>years?|yrs?|jahr|année|año|time|zeit|t|(?:\w+ )?date|datum)"
    r"|(?P<quarter>quarters?|quartal|trimestre)|(?P<month>months?|monat|mois|mes)|(?P<week>weeks?)|(?P<day>days?))"
    r"(?: (?:since|from|after|index)\b.*)?"
)
_DATE = re.compile(r"^\d{4}\W?[-/qm]\d|^[\w ,./-]{1,14}[-/. ]\d{4}$", re.I)
_DATE_AS_NUMBER = re.compile(r"(19|20)\d{4}(\d\d)?|[01]\d\.(19|20)\d\d")
_IN_A_YEAR = {"month": 12, "quarter": 4, "week": 52.18, "day": 365.25}


def years_of_rows(sheet: Sheet, names: list[str], rows: list[int]) -> Floats | None:
    """None if the rows have no dates, or count steps."""
    found = {}
    for column, name in enumerate(names):
        cells, places = sheet.cells(rows, column), sheet.places(rows, column)
        kind = match.lastgroup if (match := _HEADING.fullmatch(words(name))) else None
        if all(map(str.isdecimal, cells)) and year_of(cells[0]) and set(np.diff(list(map(int, cells)))) <= {1, 5}:
            kind = kind or "year"
        dates = {cell for cell in cells if _DATE.search(cell) and not is_number(cell)}
        if len(dates) > (0 if kind else max(len(set(cells)) / 2, 1)) or (kind and _DATE_AS_NUMBER.fullmatch(cells[0])):
            kind, numbers = "date", np.array(list(map(_date, cells)))
        elif kind:
            numbers = parse_numbers([cell.lstrip("QM") for cell in cells], places)
        else:
            continue
        # 47484 is a spreadsheet's count of days, and 2030.25 no count of quarters.
        is_late = kind != "step" and numbers[0] > (1600 if kind in _IN_A_YEAR else 2200)
        for bad in np.flatnonzero(np.isnan(numbers) | is_late):
            raise InputError(f"{places[bad]} holds {cells[bad]!r}, which is no clear date. Write it as 2030-07-01.")
        found.setdefault(kind, numbers / _IN_A_YEAR.get(kind, 1))
    if not found:
        return None
    within = next((found[kind] for kind in _IN_A_YEAR if kind in found), 0)
    years = found.get("step", found.get("date", found.get("year", 0) + within))
    for back in np.flatnonzero(np.diff(years) <= 0):
        raise InputError(f"the date does not increase at {sheet.place(rows[back + 1], 0)}. Sort it, or give region=.")
    return None if "step" in found else years


def _date(cell: str) -> float:
    import pandas  # slow to import

    text = re.sub(r"^(\d{4})M?(\d\d?)$", r"\1-\2", re.sub(r"^(Q\d)\W*(\d{4})$", r"\2\1", cell.upper()))
    if not re.match(r"\d\d?\W\d\d?\W", text):  # the day or the month may come first
        with suppress(ValueError):
            date = pandas.Period(text.replace(" Q", "Q"), "D")
            return date.year + (date.month - 1 + min(date.day - 1, 27) / 30) / 12
    return np.nan
