"""The figure and the table of who bears risk."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from xarray import Dataset

from olgjax.report.canvas import BLUE, COLOURS, TEXT_WIDTH, Plate, finish, panels
from olgjax.report.naming import start_name
from olgjax.report.typesetting import Cell, Table

_TITLES = {
    "consumption_volatility": "Volatility of consumption, % a year",
    "risky_share": "Wealth held in capital, %",
    "wealth_loss": "Wealth lost in a jump, %",
    "consumption_loss": "Consumption lost at once, %",
    "welfare_loss": "Welfare lost, % of consumption",
}
_AGES = 7  # in the table


def exposure_items(found: Dataset) -> Iterator[Plate | Table]:
    names = [name for name in _TITLES if name in found and (found[name] != 1).any()]
    caption = (
        f"Means of each cohort, from {start_name(found.attrs['start'])}. The volatility is that of the growth of its "
        "consumption, from aggregate risk alone."
    )
    caption += " Its loss of welfare is a share of all its remaining consumption." * ("jump" in found.dims)
    yield _figure(found, names, caption)
    shown = found.sel(age=np.linspace(float(found["age"][0]), float(found["age"][-1]), _AGES), method="nearest")
    rows: list[list[Cell]] = []
    for name in names:
        for label, values in _lines(shown, name):
            rows.append([_TITLES[name] + f" ({label.lower()})" * bool(label), *values.round(2).tolist()])
    yield Table("exposure", "Who bears risk, by age", ["Age", *(f"{age:.0f}" for age in shown["age"])], rows, caption)


def _figure(found: Dataset, names: list[str], caption: str) -> Plate:
    columns = min(len(names), 2)
    height, width = 0.4 + 1.9 * math.ceil(len(names) / columns), TEXT_WIDTH if columns > 1 else 4.4
    figure, axes = panels([_TITLES[name] for name in names], columns, height, width)
    for panel, name in zip(axes, names, strict=True):
        for (label, values), colour in zip(_lines(found, name), itertools.cycle(COLOURS)):
            panel.plot(found["age"], values, color=colour if label else BLUE, label=label)
        panel.update_datalim([(float(found["age"][0]), 0)])
        panel.set(xlabel="Age")
        panel.margins(x=0)
    if found.sizes.get("jump", 1) > 1:
        figure.legend(handles=axes[-1].get_legend_handles_labels()[0], loc="outside lower center", ncols=4)
    return finish(figure, "exposure", "Who bears risk", caption)


def _lines(found: Dataset, name: str) -> list[tuple[str, np.ndarray]]:
    """In per cent, with a label if there are several."""
    values = 100 * np.atleast_2d(found[name].to_numpy())
    if len(values) == 1:
        return [("", values[0])]
    return [(f"Jump of {size:+.0%}", each) for size, each in zip(found["jump_size"].to_numpy(), values, strict=True)]
