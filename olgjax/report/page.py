"""The HTML page, which holds its own styles and images and runs no script."""

import base64
import importlib.resources

import jinja2

from olgjax.report.canvas import TEXT_WIDTH, Plate
from olgjax.report.contents import Item, cautions
from olgjax.report.sources import Run
from olgjax.report.typesetting import Table, html_cell, printable
from olgjax.storage.reports import SIGNATURE


def render_page(run: Run, title: str, sections: dict[str, list[Item]], notes: list[str]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": html_cell, "base64": lambda content: base64.b64encode(content).decode()}
    environment.tests["plate"] = lambda item: isinstance(item, Plate)
    environment.tests["table"] = lambda item: isinstance(item, Table)
    template = importlib.resources.files("olgjax.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        signature=SIGNATURE,
        title=printable(title),
        status=run.status,
        failed=run.failed,
        cautions=cautions(run, notes),
        sections=sections,
        text_width=TEXT_WIDTH,
    )
