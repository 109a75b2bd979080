"""The HTML page, which holds its own styles and images and runs no script."""

import base64

import jinja2

from olgjax.report.canvas import TEXT_WIDTH
from olgjax.report.contents import Item, cautions
from olgjax.report.sources import Run
from olgjax.report.typesetting import Table, csv_rows, html_cell, latex_table, printable
from olgjax.storage.files import csv_text
from olgjax.storage.record import content_digest
from olgjax.storage.reports import SIGNATURE


def table_texts(table: Table) -> dict[str, str]:
    """Of its files. The page holds their digests, which vouch for them in a folder that has lost its record."""
    return {"csv": csv_text(csv_rows(table)), "tex": latex_table(table)}


def render_page(run: Run, title: str, sections: dict[str, list[Item]], notes: list[str]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.loader = jinja2.PackageLoader("olgjax", "report")
    environment.filters |= {"cell": html_cell, "base64": lambda content: base64.b64encode(content).decode()}
    environment.filters |= {"texts": table_texts, "digest": lambda text: content_digest(text.encode(errors="replace"))}
    return environment.get_template("page.html.jinja").render(
        signature=SIGNATURE,
        title=printable(title),
        run=run,
        cautions=cautions(run, notes),
        sections=sections,
        text_width=TEXT_WIDTH,
    )
