"""The HTML page, which holds its own styles and images and runs no script."""

import base64

import jinja2

from olgjax.report.canvas import TEXT_WIDTH
from olgjax.report.contents import Item, cautions
from olgjax.report.sources import Run
from olgjax.report.typesetting import html_cell, printable
from olgjax.storage.reports import SIGNATURE


def render_page(run: Run, title: str, sections: dict[str, list[Item]], notes: list[str]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.loader = jinja2.PackageLoader("olgjax", "report")
    environment.filters |= {"cell": html_cell, "base64": lambda content: base64.b64encode(content).decode()}
    return environment.get_template("page.html.jinja").render(
        signature=SIGNATURE,
        title=printable(title),
        run=run,
        cautions=cautions(run, notes),
        sections=sections,
        text_width=TEXT_WIDTH,
    )
