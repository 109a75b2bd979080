"""Which files belong to a report that has no record: its page holds each figure and table, and so vouches for them."""

import base64
import contextlib
import html
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from olgjax.storage.record import Entry
from olgjax.storage.reports import PAGE, SIGNATURE

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_POWER_OF_TEN = r"(?:&nbsp;×&nbsp;10<sup>| \\times 10\^\{)"
_LATEX_MARKUP = r"\\begin\{tabular\}(?:\{@\{\}r*@\{\}\}|\S*)|\\end\{tabular\}|\\char34|\\[a-zA-Z]+"
_ROUNDING = 6e-3  # the page shows three digits or four, and a CSV file all of them


def report_files_in(folder: Path) -> Iterator[str]:
    page = (folder / PAGE).read_text(encoding="utf-8-sig")
    if SIGNATURE not in page[:500]:
        return
    yield PAGE
    for name, image in re.findall(r'<figure id="figure-(\w+)">\s*<img [^>]*base64,([^"]*)"', page):
        png, pdf = f"figures/{name}.png", f"figures/{name}.pdf"
        if (folder / png).is_file() and (folder / png).read_bytes() == base64.b64decode(image):
            yield png
        if is_our_pdf(folder / pdf):
            yield pdf
    for name, *digests in re.findall(r'<table data-name="(\w+)" data-csv="(\w+)" data-tex="(\w+)">', page):
        files = f"tables/{name}.csv", f"tables/{name}.tex"
        yield from (file for file, own in zip(files, digests, strict=True) if Entry("", own).describes(folder / file))
    tables = (  # format 1 gives no digests
        r'<figure id="table-(\w+)">\s*<figcaption><strong>Table \d+\.(.*?)<span class="files">.*?<table>(.*?)</table>'
    )
    for name, caption, cells in re.findall(tables, page, re.DOTALL):
        csv, tex = f"tables/{name}.csv", f"tables/{name}.tex"
        with contextlib.suppress(OSError, ValueError):
            if _agree((folder / csv).read_text(encoding="utf-8-sig"), _shown(cells), _ROUNDING):
                yield csv
        with contextlib.suppress(OSError, ValueError):
            if _agree(_typeset((folder / tex).read_text(encoding="utf-8-sig")), _shown(caption + cells), 0):
                yield tex


def is_our_pdf(path: Path) -> bool:
    """Ours have a title and no date, which is the reverse of what matplotlib does unless it is told."""
    content = path.read_bytes() if path.is_file() else b""
    return b"/Producer (Matplotlib" in content and b"/Title" in content and b"/CreationDate" not in content


def _shown(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", " ", re.sub(_POWER_OF_TEN, "e", markup)))


def _typeset(latex: str) -> str:
    return re.sub(_LATEX_MARKUP, " ", re.sub(_POWER_OF_TEN, "e", latex))


def _agree(text: str, other: str, tolerance: float) -> bool:
    """Whether both have the same words and numbers, in the same order."""
    first, second = _words_and_numbers(text), _words_and_numbers(other)
    return len(first) == len(second) and all(
        one == two or (isinstance(one, float) and isinstance(two, float) and math.isclose(one, two, rel_tol=tolerance))
        for one, two in zip(first, second, strict=True)
    )


def _words_and_numbers(text: str) -> list[str | float]:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").lower()
    found = re.findall(f"({_NUMBER})|([a-z]+)", plain)
    return [word or float(number) for number, word in found if word != "undefined"]
