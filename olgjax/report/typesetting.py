"""A table, and how its cells are written in HTML, LaTeX and CSV. Text is always escaped; only a `Symbol` is markup."""

import dataclasses
import json
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup, escape

_UNDEFINED = "undefined"
_LONGEST_LINE = 44  # characters in a LaTeX column before it wraps
_LATEX = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # At the start of a row, these two would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
}
_NEEDS = (
    r"% This table has text beyond ASCII. With pdfLaTeX, accented letters need \usepackage[T1]{fontenc}, and other",
    r"% scripts are printed as codes. To print them, use LuaLaTeX or XeLaTeX, with fontspec and a font that has them.",
)


@dataclasses.dataclass(frozen=True)
class Symbol:
    text: str
    latex: str


@dataclasses.dataclass(frozen=True)
class Shown:
    """What readers see, and what the CSV file holds in its place."""

    seen: Any
    stored: Any


class Estimate(NamedTuple):
    """It is shown up to the first digit of its error. Without one it has two decimals."""

    value: float
    error: float
    least_error: float = 0.0  # what is known of it, where it is NaN

    @property
    def is_unsure(self) -> bool:
        return abs(self.value) < 2 * (self.least_error if math.isnan(self.error) else self.error)

    @property
    def rounded(self) -> str:
        if not math.isfinite(self.value):
            return _UNDEFINED
        if not math.isfinite(self.error):
            return f"{self.value:+z.2f}"
        decimals = max(-int(f"{self.error:.0e}".split("e")[1]), 0)
        return f"{self.value:+z.{decimals}f} ± {self.error:.{decimals}f}"

    @property
    def spelt(self) -> str:
        return self.rounded + " (sign not known)" * self.is_unsure

    def in_words(self, unit: str) -> str:
        return f"{self.rounded} {unit}".replace("-", "−") + ", whose sign is not known" * self.is_unsure


@dataclasses.dataclass(frozen=True)
class Paragraph:
    text: str


# NaN is a number that is undefined, and None a cell that does not apply. A list is a vector or a matrix.
Cell = str | Symbol | Shown | Estimate | int | float | list[Any] | None


@dataclasses.dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[str | Shown]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds numbers alone, and so is set flush right."""
        columns = ([_stored(row[k]) for row in self.rows] for k in range(len(self.columns)))
        return [all(isinstance(cell, int | float | None) for cell in column) for column in columns]


def printable(text: str) -> str:
    """On one line, and fit for UTF-8: a path may hold bytes that are no characters."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text).encode("utf-8", "backslashreplace").decode()


def plain_cell(cell: Cell) -> Any:
    """For a terminal."""
    if isinstance(cell, Estimate):
        return cell.rounded + "†" * cell.is_unsure
    return printable(cell) if isinstance(cell := _seen(cell), str) else "" if cell is None else cell


def html_cell(cell: Any) -> Markup:
    if isinstance(cell := _seen(cell), Estimate):
        return escape(plain_cell(cell).replace("-", "−"))
    if isinstance(cell, list):
        lines = (", ".join(map(html_cell, row)) for row in np.atleast_2d(cell).tolist())
        return Markup("<br>").join(map(Markup, lines))
    if isinstance(cell, int | float):
        digits, power = _digits(cell)
        return Markup((digits if power is None else f"{digits}&nbsp;×&nbsp;10<sup>{power}</sup>").replace("-", "−"))
    return escape(printable(cell.text if isinstance(cell, Symbol) else cell or ""))


def latex_table(table: Table) -> str:
    """A `tabular` for `\\input`, which needs the package booktabs."""
    kinds = ""
    for column, numeric in enumerate(table.numeric):
        long = any(isinstance(cell := _seen(row[column]), str) and len(cell) > _LONGEST_LINE for row in table.rows)
        kinds += "r" if numeric else r"p{0.42\linewidth}" if long else "l"
    head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in (table.columns, *table.rows))
    lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    tabular = unicodedata.normalize("NFC", "\n".join(lines))  # pdfLaTeX cannot put an accent on the letter before it
    comment = printable(f"% {table.title}. {table.caption}").rstrip()
    return "\n".join([comment, *_stand_ins(tabular), tabular, ""])


def csv_rows(table: Table) -> list[dict[str, Any]]:
    """Numbers keep all their digits, and vectors and matrices are written as JSON. Errors follow in further columns."""

    def plain(cell: Cell) -> Any:
        if isinstance(cell := _stored(cell), list):
            return json.dumps(cell)
        return cell.text if isinstance(cell, Symbol) else printable(cell) if isinstance(cell, str) else cell

    names = [_stored(column).lower().replace(" ", "_") for column in table.columns]
    for index, name in enumerate(names):  # users' own headings may repeat others
        names[index] += f"_{index + 1}" * any(name in (each, f"{each}_error") for each in names[:index])
    return [
        dict(zip(names, map(plain, row), strict=True))
        | {f"{name}_error": cell.error for name, cell in zip(names, row, strict=True) if isinstance(cell, Estimate)}
        for row in table.rows
    ]


def _seen(cell: Cell) -> Any:
    return cell.seen if isinstance(cell, Shown) else cell


def _stored(cell: Cell) -> Any:
    return cell.stored if isinstance(cell, Shown) else cell.value if isinstance(cell, Estimate) else cell


def _stand_ins(text: str) -> list[str]:
    """Lines that have pdfLaTeX warn and print a code, where it would stop at a character that no package has set up.

    It looks each character up as the command `u8:` and its bytes. LuaLaTeX and XeLaTeX make no use of these.
    """
    lines = []
    for character in sorted({character for character in text if not character.isascii()}):
        code = f"U+{ord(character):04X}"
        stand_in = rf"\GenericWarning{{}}{{LaTeX Warning: {code} needs LuaLaTeX or XeLaTeX}}\texttt{{<{code}>}}"
        lines.append(rf"\expandafter\providecommand\csname u8:\detokenize{{{character}}}\endcsname{{{stand_in}}}%")
    return [*_NEEDS, *lines] if lines else []


def _latex_cell(cell: Any) -> str:
    if isinstance(cell := _seen(cell), Estimate):
        marked = cell.rounded.replace("±", r"\pm") + r"^{\dagger}" * cell.is_unsure
        return f"${marked}$" if math.isfinite(cell.value) else _UNDEFINED
    if isinstance(cell, Symbol):
        return f"${cell.latex}$"
    if isinstance(cell, list):
        matrix = np.atleast_2d(cell).tolist()
        if len(matrix) == 1:
            return ", ".join(map(_latex_cell, matrix[0]))
        body = r" \\ ".join(" & ".join(map(_latex_cell, row)) for row in matrix)
        return rf"$\left[\begin{{tabular}}{{@{{}}{'r' * len(matrix[0])}@{{}}}}{body}\end{{tabular}}\right]$"
    if isinstance(cell, int | float):
        digits, power = _digits(cell)
        return (
            digits if digits == _UNDEFINED else f"${digits}$" if power is None else rf"${digits} \times 10^{{{power}}}$"
        )
    escaped = "".join(_LATEX.get(character, character) for character in printable(cell or ""))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # doubled, these would fuse into a dash or a quotation mark


def _digits(value: float) -> tuple[str, int | None]:
    """Four significant digits, or three and a power of ten."""
    if isinstance(value, int):
        return str(value), None
    if not math.isfinite(value):
        return _UNDEFINED, None
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return np.format_float_positional(value + 0.0, 4, fractional=False, trim="-"), None
    digits, power = f"{value:.2e}".split("e")
    return digits, int(power)
