"""Open a text file or a workbook as sheets of text cells, within the size limits."""

import datetime
import io
import os
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from olgjax.data.files.labels import fold
from olgjax.data.files.numbers import reads_either_way
from olgjax.data.files.text import Row, clean, decode, find_separator, split_rows
from olgjax.errors import InputError

MAX_FILE_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 2_000_000
_CUT_DOWN = "Keep only the rows and sheets that you need."

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Sheet:
    """A rectangle of cells without its empty rows. `lines` has each row's number in the file."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    turned: bool = False

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def transposed(self) -> "Sheet":
        return Sheet(self.name, [list(column) for column in zip(*self.rows, strict=True)], self.lines, turned=True)

    def place(self, row: int, column: int) -> str:
        """Where a cell is, as the user sees the file."""
        row, column = (column, row) if self.turned else (row, column)
        line = f"sheet {self.name!r}, row" if self.name else "line"
        return f"{line} {self.lines[row]}, column {column + 1}"

    def check_row_lengths(self, headings: Iterable[int], rows: Iterable[int]) -> None:
        """Refuse numbers beyond the last heading of a CSV: there a decimal comma has split a number in two."""
        if self.separator != ",":
            return
        width = 1 + max((index for row in headings for index, cell in enumerate(self.rows[row]) if cell), default=-1)
        for row in rows:
            if width and any(cell.isdigit() for cell in self.rows[row][width:]):
                raise InputError(
                    f"line {self.lines[row]} has more cells than there are headings. "
                    "If commas also mark decimals or thousands, separate the columns with semicolons."
                )


def read_sheets(path: FilePath, name: str | None, encoding: str | None, flaws: list[str]) -> list[Sheet]:
    """The sheets that hold anything. The content decides the format, whatever the file's extension."""
    content = _read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        sheets = _read_workbook(content, name, flaws)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old xls workbook, or one with a password. Save it as xlsx or CSV.")
    elif content.startswith((b"%PDF", b"\x1f\x8b")):
        raise InputError("it is a PDF or a compressed file. Give the table as text, CSV or xlsx.")
    elif name is not None:
        raise InputError("it is text, and has no sheets. Leave out sheet=.")
    else:
        text = decode(content, encoding)
        separator = find_separator(text)
        _check_cells(text.count("\n") + (text.count(separator) if separator != " " else 0))
        sheets = [_sheet("", split_rows(text, separator), separator)]
    if not any(sheet.rows for sheet in sheets):
        raise InputError("it is empty.")
    return [sheet for sheet in sheets if sheet.rows]


def _read_bytes(path: FilePath) -> bytes:
    try:
        if (file := Path(os.path.expanduser(str(path)))).is_dir():
            raise InputError("it is a folder. Give the path of a file in it.")
        with file.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{error.strerror or error}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. {_CUT_DOWN}")
    return content


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells. {_CUT_DOWN}")


def _sheet(name: str, rows: Iterable[Row], separator: str = "") -> Sheet:
    kept, lines, width = [], [], 0
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(cells)
            lines.append(line)
            width = max(width, len(cells))
            _check_cells(width * len(kept))
    return Sheet(name, [cells + [""] * (width - len(cells)) for cells in kept], lines, separator)


def _read_workbook(content: bytes, name: str | None, flaws: list[str]) -> list[Sheet]:
    try:
        _check_archive(zipfile.ZipFile(io.BytesIO(content)))
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles, which hold no data
            return _worksheets(content, name, flaws)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile, the XML parser or openpyxl
        raise InputError(f"the workbook is damaged ({error}). Download or save it again.") from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB. {_CUT_DOWN}")
    index = next((name for name in archive.namelist() if name.endswith("workbook.xml")), None)
    if index is None:
        raise InputError("it is a zip archive or an ods file, not an xlsx workbook. Unpack it, or save it as xlsx.")
    if b"purl.oclc.org/ooxml" in archive.read(index):
        raise InputError("it is a Strict Open XML workbook. Save it as an ordinary Excel workbook (xlsx), or as CSV.")


def _worksheets(content: bytes, name: str | None, flaws: list[str]) -> list[Sheet]:
    from openpyxl import load_workbook  # slow to import, and text files do not need it

    values, formulas = (load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False))
    titles = [each.title for each in values.worksheets if name is None or fold(each.title) == fold(name)]
    if not titles:
        raise InputError(f"it has no sheet={name}. It has: {', '.join(values.sheetnames)}.")
    sheets, count = [], 0
    for title in titles:
        rows, pair = [], (values[title], formulas[title])
        for worksheet in pair:
            worksheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]  # writers often misstate them
        for line, (cells, written) in enumerate(zip(*pair, strict=True), 1):
            _check_cells(count := count + len(cells))
            rows.append((line, [_cell_text(cell.value) for cell in cells]))
            for cell, source in zip(cells, written, strict=True):
                if source.data_type == "f" and cell.data_type == "n" and cell.value is None and not flaws:
                    flaws.append(
                        f"formulas such as {title}!{source.coordinate} have no stored value until the workbook is "
                        "opened in a spreadsheet and saved"
                    )
        sheets.append(_sheet(title, rows))
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" if reads_either_way(text) else text  # a fourth decimal shows that the point is decimal
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else clean(str(value))
