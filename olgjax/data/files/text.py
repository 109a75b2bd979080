"""From the bytes of a text file to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import chardet

from olgjax.data.files.labels import clean, names_age
from olgjax.data.files.numbers import is_missing, is_number
from olgjax.errors import InputError

_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 mac-roman cp850 cp932"
_LONGEST_QUOTATION = 60  # lines; footnotes are shorter, so a longer one has swallowed the table
# A quoted phrase, or an age with the words that belong to it, or a word.
_TOKEN = re.compile(r'"[^"]*"|(?:under |< )?\d+(?: ?- ?\d+)?(?: (?:\+(?!\S)|[^\W\d]{2,}))*(?!\S)|\S+')

Row = tuple[int, list[str]]  # a line's number and its cells


def decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or chardet.detect(content, include_encodings=_ENCODINGS.split(), max_bytes=10**8)["encoding"]
    if encoding is None:
        raise InputError("it is neither text nor an xlsx workbook. Save it as CSV or xlsx, or give encoding=.")
    try:
        text = content.decode(encoding, errors="replace").lstrip("\ufeff")
    except (LookupError, ValueError):
        raise InputError(f"encoding={encoding} is unknown. Give one such as utf-8 or cp1250.") from None
    if re.match(r"\s*(<[!?a-z]|\{\s*\"|\[\s*[\[{])", text, re.I):
        raise InputError("it holds HTML, XML or JSON. Download the table as CSV or xlsx.")
    return re.sub("\r+\n?", "\n", text)


def find_separator(text: str) -> str:
    """The separator under which the most lines hold numbers."""
    lines = text.split("\n", 6000)[:6000]
    sample = [line[:5000] for line in lines[:: 1 + len(lines) // 300]]
    numbers = {separator: [_count_numbers(line, separator) for line in sample] for separator in "\t;|, "}
    useful = {separator: sum(map(bool, counts)) for separator, counts in numbers.items()}
    # Commas and spaces also occur inside numbers, so the other separators come first.
    for separator in "\t;|":
        if useful[separator] > max(useful.values()) / 2:
            return separator
    is_spaced = sum(numbers[" "]) > sum(numbers[","]) and useful[" "] >= useful[","]
    return " " if is_spaced and not re.match(r'[\w"]+,[\w"]', text.lstrip("0123456789")) else ","


def _count_numbers(line: str, separator: str) -> int:
    cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator))
    return sum(is_number(clean(cell)) for cell in cells) if len(cells) > 1 else 0


def split_at_separator(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, keys = 1, 1
    try:
        for cells in reader:
            if reader.line_num - line > _LONGEST_QUOTATION:
                raise csv.Error
            if cells and re.fullmatch(r"\w+(,\w+)+\\\w+", cells[0]):  # Eurostat packs keys: sex,age,geo\time
                keys = cells[0].count(",") + 1
            cells[:1] = cells[0].split(",", keys - 1) if cells else []
            yield line, list(map(clean, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} opens a quotation that is not closed. Correct it.") from None


def split_at_spaces(text: str) -> Iterator[Row]:
    """The phrases of a line that does not fill the columns go to those that they stand over."""
    # A no-break space between digits groups thousands; elsewhere it is a space.
    lines = re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)", " ", text).split("\n")
    records = [tokens for line in lines[:5000] if _is_data(tokens := list(_TOKEN.finditer(line)))]
    width = Counter(map(len, records)).most_common(1)[0][0] if records else 1
    full = next((tokens for tokens in records if len(tokens) == width), [])
    for number, line in enumerate(lines, 1):
        tokens = list(_TOKEN.finditer(line, line.startswith("# ")))
        is_heading = any(names_age(token[0]) or token[0].lower() == "state" for token in tokens)
        if _is_data(tokens):
            full = tokens if len(tokens) == width else full
        elif len(tokens) != width or not (is_heading or "  " in line.strip()):
            tokens = list(re.finditer(r"\S+(?: \S+)*", line))
        cells = [token[0] for token in tokens]
        if 1 < len(tokens) < width:
            cells = [""] * width
            for token in tokens:
                cells[min(range(width), key=lambda i: abs(sum(full[i].span()) - sum(token.span())))] += " " + token[0]
        yield number, [clean(cell).strip('"') for cell in cells]


def _is_data(tokens: list[re.Match[str]]) -> bool:
    return 0 < 2 * sum(is_number(token[0]) or is_missing(token[0]) for token in tokens) >= len(tokens)
