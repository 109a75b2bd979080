"""Open a text file or a workbook as sheets of text cells, within the size limits."""

import datetime
import io
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from zipfile import ZipFile

from olgjax.data.files import text
from olgjax.data.files.labels import clean, fold, listed
from olgjax.data.files.numbers import reads_either_way
from olgjax.errors import InputError

MAX_FILE_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 2_000_000

FilePath = str | os.PathLike[str]


class Sheet(NamedTuple):
    """A rectangle of cells without its empty rows, and each row's line in the file."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    turned: bool = False

    def cells(self, rows: Iterable[int], column: int) -> list[str]:
        return [self.rows[row][column] for row in rows]

    def places(self, rows: list[int], column: int) -> list[str]:
        return [self.place(row, column) for row in rows]

    def transposed(self) -> "Sheet":
        return Sheet(self.name, list(map(list, zip(*self.rows, strict=True))), self.lines, turned=True)

    def place(self, row: int, column: int) -> str:
        row, column = (column, row) if self.turned else (row, column)
        return f"{f'sheet {self.name!r}, row' if self.name else 'line'} {self.lines[row]}, column {column + 1}"

    def check_row_lengths(self, headings: list[int], rows: list[int]) -> None:
        """Refuse numbers beyond the last heading of a CSV: there a decimal comma has split a number in two."""
        width = 1 + max((index for row in headings for index, cell in enumerate(self.rows[row]) if cell), default=-1)
        for row in rows:
            if self.separator == "," and width and any(map(str.isdigit, self.rows[row][width:])):
                raise InputError(
                    f"line {self.lines[row]} has more cells than headings. With decimal commas, separate by semicolons."
                )


def read_sheets(path: FilePath, name: str | None, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """The sheets that hold anything. The content decides the format, whatever the extension."""
    try:
        with open(os.path.expanduser(str(path)), "rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        reason = "there is no such file" if isinstance(error, FileNotFoundError) else error.strerror
        raise InputError(f"{'it is a folder' if os.path.isdir(error.filename or '') else reason}.") from None
    _check_size(len(content), MAX_FILE_BYTES, f"{MAX_FILE_BYTES // 10**6} MB")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old xls workbook, or one with a password. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        try:
            with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles
                sheets = list(_worksheets(content, name, notes))
        except InputError:
            raise
        except Exception as error:  # from zipfile, the XML parser or openpyxl
            raise InputError(f"the workbook is damaged ({error}). Download or save it again.") from None
    elif name is not None:
        raise InputError("it is text, and has no sheets. Leave out sheet=.")
    else:
        lines = text.decode(content, encoding)
        separator = text.find_separator(lines)
        _check_size(lines.count("\n") + (lines.count(separator) if separator != " " else 0))
        rows = text.split_at_spaces(lines) if separator == " " else text.split_at_separator(lines, separator)
        sheets = [_sheet("", rows, separator)]
    if not (sheets := [sheet for sheet in sheets if sheet.rows]):
        raise InputError("it is empty.")
    return sheets


def _check_size(size: int, limit: int = MAX_CELLS, name: str = f"{MAX_CELLS:,} cells") -> None:
    if size > limit:
        raise InputError(f"it exceeds the limit of {name}. Keep only the rows and sheets that you need.")


def _sheet(name: str, rows: Iterable[text.Row], separator: str = "") -> Sheet:
    kept = {line: cells for line, cells in rows if any(cells)}
    width = max((index + 1 for cells in kept.values() for index, cell in enumerate(cells) if cell), default=0)
    _check_size(width * len(kept))
    return Sheet(name, [(cells + [""] * width)[:width] for cells in kept.values()], list(kept), separator)


def _worksheets(content: bytes, name: str | None, notes: list[str]) -> Iterator[Sheet]:
    from openpyxl import load_workbook  # slow to import

    archive = ZipFile(io.BytesIO(content))
    size = sum(part.file_size for part in archive.filelist)
    _check_size(size, MAX_UNPACKED_BYTES, f"what a workbook unpacks to, {MAX_UNPACKED_BYTES // 10**6} MB")
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("it is a zip archive or an ods file. Save the table as xlsx.")
    if b"purl.oclc.org/ooxml" in archive.read("xl/workbook.xml"):
        raise InputError("it is Strict Open XML. Save it as an ordinary xlsx workbook.")
    values, formulas = (load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False))
    if not (titles := [each.title for each in values.worksheets if name is None or fold(each.title) == fold(name)]):
        raise InputError(f"it has no sheet={name}. It has: {listed(values.sheetnames)}.")
    count = 0
    for title in titles:
        rows, pair = [], (values[title], formulas[title])
        for worksheet in pair:
            worksheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]  # often misstated
        for cells, written in zip(*pair, strict=True):
            _check_size(count := count + len(cells))
            rows.append([_cell_text(cell.value) for cell in cells])
            for cell, source in zip(cells, written, strict=True):
                if (source.data_type, cell.data_type, cell.value) == ("f", "n", None) and not notes:
                    where = f"{title}!{source.coordinate}"
                    notes.append(f"formulas such as {where} have no stored value until a spreadsheet saves the file")
        yield _sheet(title, enumerate(rows, 1))


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        digits = repr(value).removesuffix(".0")
        return digits + "0" if reads_either_way(digits) else digits  # a fourth decimal proves the decimal point
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else clean(str(value))
