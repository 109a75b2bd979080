"""Numbers as any locale writes them."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from olgjax.data.files.labels import UNSURE
from olgjax.errors import InputError

_MISSING = re.compile(
    rf"([-.:?/x*]*|{UNSURE})(\s[a-z]{{1,3}})?|n\.?/?[ad]\.?|#n/?[av]|nan|null|none|missing|k\.\s?a\.", re.I
)
_CURRENCY = rf"(?:[$?]|(?![<>≤≥±]){UNSURE}|usd|eur|gbp|chf)"
_NUMBER = re.compile(
    rf"""['=]?"?(?P<sign>[-+]?){_CURRENCY}?\s?
    (?P<digits>\d{{1,3}}(?:(?:[\s']|{UNSURE})\d{{3}})+(?:[.,]\d+)? | \d{{1,3}}(?:,\d{{2,3}})*,\d{{3}}(?:\.\d+)?
        | \d{{1,3}}(?:\.\d{{3}})+(?:,\d+)? | \d+(?:[.,]\d*)? | [.,]\d+)
    (?P<exponent>e[-+]?\d{{1,3}})?\s?(?P<unit>[%‰]|{_CURRENCY})?"?
    (?:\s[bdeprsu]{{1,3}} | \s?\*+ | \s?[(\[]\w[)\]])?  # a status flag or a footnote mark
    """,
    re.I | re.X,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_UNITS = {"%": 100.0, "‰": 1000.0}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def reads_either_way(cell: str) -> bool:
    """Whether a number's only mark may be a decimal mark or a thousands separator, as in 1.234."""
    match = _NUMBER.fullmatch(cell)
    return bool(match and not match["exponent"] and _EITHER_WAY.fullmatch(match["digits"]))


def parse_numbers(cells: Sequence[str], places: Sequence[str], *, grouping: str = "") -> list[float]:
    """Read one column, with NaN for missing values. `places` names each cell for messages.

    The column as a whole settles what 1.234 means. Where it cannot, the mark is decimal unless it is `grouping`.
    """
    matches = [_NUMBER.fullmatch(cell) for cell in cells]
    for cell, match, place in zip(cells, matches, places, strict=True):
        if match is None and not is_missing(cell):
            raise InputError(f"{place} holds {cell[:40]!r} where a number should be. Correct that cell.")
    decimal_marks = {_own_decimal_mark(match) for match in matches if match} - {None}
    if decimal_marks:
        return _values(matches, grouping="".join({".", ","} - decimal_marks))
    as_decimals, as_thousands = _values(matches, grouping=""), _values(matches, grouping=".,")
    # In 870, 950, 1.040 the wrong reading jumps by a factor of a thousand.
    gain = _roughness(as_decimals) - _roughness(as_thousands)
    if abs(gain) > 1e-6:
        return as_thousands if gain > 0 else as_decimals
    return _values(matches, grouping=grouping)


def _own_decimal_mark(match: re.Match[str]) -> str | None:
    """The decimal mark that a number proves by itself."""
    marks = re.findall("[.,]", match["digits"])
    if not marks or reads_either_way(match.string):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1]


def _values(matches: Sequence[re.Match[str] | None], grouping: str) -> list[float]:
    return [_value(match, grouping) if match else math.nan for match in matches]


def _value(match: re.Match[str], grouping: str) -> float:
    kept = _own_decimal_mark(match) or {".", ","} - set(grouping)
    digits = "".join(character for character in match["digits"] if character.isdigit() or character in kept)
    return float(match["sign"] + digits.replace(",", ".") + (match["exponent"] or "")) / _UNITS.get(match["unit"], 1.0)


def _roughness(values: Sequence[float]) -> float:
    return sum(abs(math.log(b / a)) for a, b in pairwise(value for value in values if 0 < value < math.inf))
