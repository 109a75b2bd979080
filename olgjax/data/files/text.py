"""From the bytes of a text file to rows of cells: its encoding and its separator."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import chardet

from olgjax.data.files.labels import names_age
from olgjax.data.files.numbers import is_missing, is_number
from olgjax.errors import InputError

SPACES = " "
_ENCODINGS = [
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "mac-roman",
    "cp850",
    "cp932",
]
_SAMPLE_LINES = 300
_LONGEST_QUOTATION = 60  # lines; footnotes are shorter, so a longer one has swallowed the table
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad\x1a"), "") | dict.fromkeys(map(ord, "−–‐‑"), "-")
# A word, or an age with the words that belong to it, or a quoted phrase.
_TOKEN = re.compile(
    r'"[^"]*"|(?:under |< )?\d+(?: ?- ?\d+)?(?: (?:\+(?!\S)|[^\W\d]{2,}))*(?!\S)|[Bb]oth [Ss]exes|\S+',
)
_PHRASE = re.compile(r"\S+(?: \S+)*")

Row = tuple[int, list[str]]
"""A line number and that line's cells."""


def clean(cell: str) -> str:
    """A cell with plain digits, hyphens and single spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[¹²³⁰⁴-⁹]", "", cell)).translate(_INVISIBLE)
    return " ".join(cell.split()).strip("\x1a")


def decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or chardet.detect(content, include_encodings=_ENCODINGS, max_bytes=len(content))["encoding"]
    if encoding is None:
        raise InputError("it is neither text nor an xlsx workbook. Save it as CSV or xlsx, or give encoding=.")
    try:
        text = content.decode(encoding, errors="replace").lstrip("\ufeff")
    except (LookupError, ValueError):
        raise InputError(f"encoding={encoding} is unknown. Give one such as utf-8, cp1250 or shift_jis.") from None
    if re.match(r"\s*(<[!?a-z]|\{\s*\"|\[\s*[\[{])", text, re.I):
        raise InputError("it holds HTML, XML or JSON, not a table. Download or save the table as CSV or xlsx.")
    return re.sub("\r+\n?", "\n", text)


def find_separator(text: str) -> str:
    """The separator under which the most lines hold numbers."""
    lines = [line for line in text.split("\n", 20 * _SAMPLE_LINES)[:-1] or [text] if line.strip()]
    sample = [line[:5000] for line in lines[:: max(1, len(lines) // _SAMPLE_LINES)]]
    numbers = {separator: [_count_numbers(line, separator) for line in sample] for separator in "\t;|, "}
    useful = {separator: sum(count > 0 for count in counts) for separator, counts in numbers.items()}
    # Commas and spaces also occur inside numbers, so the other separators come first.
    for separator in "\t;|":
        if useful[separator] > max(useful.values()) / 2:
            return separator
    return SPACES if sum(numbers[SPACES]) > sum(numbers[","]) and useful[SPACES] >= useful[","] else ","


def _count_numbers(line: str, separator: str) -> int:
    cells = line.split() if separator == SPACES else next(csv.reader([line], delimiter=separator))
    return sum(is_number(clean(cell)) for cell in cells) if len(cells) > 1 else 0


def split_rows(text: str, separator: str) -> Iterator[Row]:
    if separator == SPACES:
        # A no-break space between digits groups thousands; elsewhere it is a space.
        return _split_at_spaces(re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)", " ", text).split("\n"))
    return _split_at_separator(text, separator)


def _split_at_separator(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, keys = 1, 1
    try:
        for cells in reader:
            if reader.line_num - line > _LONGEST_QUOTATION:
                raise csv.Error
            if cells and re.fullmatch(r"\w+(,\w+)+\\\w+", cells[0]):  # Eurostat packs keys, as in sex,age,geo\time
                keys = cells[0].count(",") + 1
            cells[:1] = cells[0].split(",", keys - 1) if cells else []
            yield line, [clean(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} opens a quotation that is not closed, or is too long. Correct it.") from None


def _split_at_spaces(lines: list[str]) -> Iterator[Row]:
    """Split columns aligned by spaces. Cells of a short line go to the columns that they stand over."""
    widths = Counter(len(tokens) for line in lines[:5000] if _is_data(tokens := list(_TOKEN.finditer(line))))
    width = widths.most_common(1)[0][0] if widths else 1
    full = next((t for line in lines if len(t := list(_TOKEN.finditer(line))) == width and _is_data(t)), [])
    for number, line in enumerate(lines, 1):
        tokens = list(_TOKEN.finditer(line))
        if _is_data(tokens):
            full = tokens if len(tokens) == width else full
        else:
            tokens = _headings_or_title(line, tokens, width)
        cells = _under_columns(tokens, full) if 1 < len(tokens) < width else [token[0] for token in tokens]
        yield number, [clean(cell.strip('"')) for cell in cells]


def _headings_or_title(line: str, tokens: list[re.Match[str]], width: int) -> list[re.Match[str]]:
    """One heading for each word if that fills the columns; otherwise only wider gaps part the phrases."""
    tokens = tokens[1:] if tokens and tokens[0][0] == "#" else tokens
    phrases = list(_PHRASE.finditer(line))
    is_title = len(phrases) == 1 and not any(names_age(token[0]) or token[0].lower() == "state" for token in tokens)
    return tokens if len(tokens) == width and not is_title else phrases


def _is_data(tokens: list[re.Match[str]]) -> bool:
    numbers = sum(is_number(token[0]) for token in tokens)
    return numbers > 0 and 2 * (numbers + sum(is_missing(token[0]) for token in tokens)) >= len(tokens)


def _under_columns(tokens: list[re.Match[str]], columns: list[re.Match[str]]) -> list[str]:
    cells = [""] * len(columns)
    for token in tokens:
        nearest = min(range(len(columns)), key=lambda index: abs(sum(columns[index].span()) - sum(token.span())))
        cells[nearest] = f"{cells[nearest]} {token[0]}"
    return cells
