"""The look of every figure, and its files. Nothing here uses pyplot, so no window or backend is involved."""

import contextlib
import dataclasses
import io
import math
import string
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = BLUE, RED, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY = "#555555"
TEXT_WIDTH = 6.5  # inches
DOTS_PER_INCH = 300
_STYLE = {
    "font.family": "STIXGeneral",  # a Times that comes with matplotlib, so figures look the same everywhere
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


@dataclasses.dataclass(frozen=True)
class Plate:
    """A finished figure."""

    name: str
    title: str
    caption: str
    png: bytes
    pdf: bytes
    inches: float  # its width


def house_style() -> contextlib.AbstractContextManager[None]:
    """Our style whatever the user's own, which is back in force afterwards."""
    return matplotlib.style.context(["default", _STYLE])


def panels(
    titles: list[str], columns: int, height: float, width: float = TEXT_WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """A figure with a panel for each title, and those as a flat array. Several are lettered."""
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots(math.ceil(len(titles) / columns), columns, squeeze=False, **options).ravel()
    for letter, panel, title in zip(string.ascii_lowercase, axes, titles, strict=False):
        panel.set_title(f"({letter}) {title}" if len(titles) > 1 else title)
    for spare in axes[len(titles) :]:
        spare.remove()
    return figure, axes[: len(titles)]


def finish(figure: Figure, name: str, title: str, caption: str) -> Plate:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
    figure.set_layout_engine("none")  # laying out takes as long as drawing, and once is enough
    figure.savefig(pdf, format="pdf", dpi=DOTS_PER_INCH, metadata={"Title": title, "CreationDate": None})
    return Plate(name, title, caption, png.getvalue(), pdf.getvalue(), figure.get_figwidth())
