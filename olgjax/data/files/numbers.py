"""Numbers as any locale writes them."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from olgjax.data.files.labels import UNSURE
from olgjax.errors import InputError

_MISSING = re.compile(
    rf"([-.:?/x*]*|{UNSURE})(\s[a-z]{{1,3}})?|n\.?/?[ad]\.?|#n/?[av]|nan|null|none|missing|k\.\s?a\.", re.I
)
_CURRENCY = rf"(?:[$?]|(?![<>≤≥±]){UNSURE}|usd|eur|gbp|chf)"
_NUMBER = re.compile(
    rf"""['=]?"?(?P<sign>[-+]?){_CURRENCY}?\s?
    (?P<digits>\d{{1,3}}(?:(?:[\s']|(?!·){UNSURE})\d{{3}})+(?:[.,]\d+)? | \d{{1,3}}(?:,\d{{2,3}})*,\d{{3}}(?:\.\d+)?
        | \d{{1,3}}(?:\.\d{{3}})+(?:,\d+)? | \d+(?:[.,]\d*)? | [.,]\d+)
    (?P<exponent>e[-+]?\d{{1,3}})?\s?(?P<unit>[%‰]|{_CURRENCY})?"?
    (?:\s[bdeprsu]{{1,3}} | \s?\*+ | \s?[(\[]\w[)\]])?  # a status flag or a footnote mark
    """,
    re.I | re.X,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_UNITS = {"%": 100, "‰": 1000}

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def reads_either_way(cell: str) -> bool:
    """Whether a number's only mark may be a decimal mark or a thousands separator, as in 1.234."""
    match = _NUMBER.fullmatch(cell)
    return bool(match and not match["exponent"] and _EITHER_WAY.fullmatch(match["digits"]))


def parse_numbers(cells: Sequence[str], places: Sequence[str], *, grouping: str = "") -> Floats:
    """NaN where missing. The whole column settles what 1.234 means; failing that, `grouping` does."""
    for cell, place in zip(cells, places, strict=True):
        if not is_number(cell) and not is_missing(cell):
            raise InputError(f"{place} holds {cell[:40]!r} where a number should be. Correct that cell.")
    matches = list(map(_NUMBER.fullmatch, cells))

    def read(grouping: str) -> Floats:
        return np.array([_value(match, grouping) if match else np.nan for match in matches])

    if decimal_marks := {_own_decimal_mark(match) for match in matches if match} - {None}:
        return read("".join({".", ","} - decimal_marks))
    # In 870, 950, 1.040 the wrong reading jumps by a factor of a thousand.
    readings = read(grouping), read(""), read(".,")
    return min(readings, key=lambda values: np.abs(np.diff(np.log(values[values > 0]))).sum().round(6))


def _own_decimal_mark(match: re.Match[str]) -> str | None:
    """The decimal mark that a number proves by itself."""
    marks = re.findall("[.,]", match["digits"])
    if not marks or reads_either_way(match.string):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[0], "")


def _value(match: re.Match[str], grouping: str) -> float:
    kept = _own_decimal_mark(match) or {".", ","} - set(grouping)
    digits = "".join(each for each in match["digits"] if each.isdecimal() or each in kept).replace(",", ".")
    return float(match["sign"] + digits + (match["exponent"] or "")) / _UNITS.get(match["unit"], 1)
