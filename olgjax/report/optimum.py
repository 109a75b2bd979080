"""The figure and the table of the best reform."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas
from xarray import Dataset

from olgjax.report.canvas import BLUE, GREY, RED, TEXT_WIDTH, Plate, finish, panels
from olgjax.report.naming import in_per_cent, key_name, lowered, value_name
from olgjax.report.typesetting import Cell, Estimate, Paragraph, Shown, Table

_AIMS = {"newborn": "a newborn's long-run welfare", "social": "social welfare", "efficiency": "efficiency"}


def optimum_items(found: Dataset) -> Iterator[Paragraph | Plate | Table]:
    search = json.loads(found.attrs["search"])
    gain = Estimate(100 * search["objective_gain"], 100 * search["objective_error"])
    best = (f"the {lowered(key_name(key))} to {value_name(key, value, 3)}" for key, value in search["best"].items())
    aim, count = _AIMS[search["objective"]], len(search["trials"])
    sentences = [f"For {aim}, the best of {count} trials sets {' and '.join(best)}."]
    sentences.append(f"It gains {gain.in_words('per cent of consumption')}.")
    if search["floor"] is not None:
        binds = "That rules out better trials." if search["floor_binds"] else "That does not bind."
        sentences.append(f"No cohort's gain may be below {100 * search['floor']:z.3g}%. {binds}")
    sentences += [
        f"The {lowered(key_name(key))} is {_remark(search, key)}." for key in search["best"] if _remark(search, key)
    ]
    yield Paragraph(" ".join(sentences))
    yield _objective(search)
    rows: list[list[Cell]] = [
        [
            Shown(key_name(key), key),
            *(_shown(key, each) for each in (value, search["as_good"][key], search["ranges"][key])),
            _remark(search, key),
        ]
        for key, value in search["best"].items()
    ]
    caption = "Values that are as good give an objective within one total error of the best, with the others held."
    yield Table("optimum", "The best values", ["Policy", "Best", "As good", "Searched", "Remark"], rows, caption)


def _shown(key: str, value: Any) -> Shown:
    parts = value if isinstance(value, list) else [value]
    return Shown(" to ".join(value_name(key, part, 3) for part in parts), value)


def _remark(search: Mapping[str, Any], key: str) -> str:
    bound = search["on_bound"][key]
    return " and ".join([f"on its {bound} bound"] * bool(bound) + ["within the noise"] * search["within_noise"][key])


def _objective(search: Mapping[str, Any]) -> Plate:
    trials, keys = pandas.DataFrame(search["trials"]), list(search["best"])
    columns = min(len(keys), 2)
    height, width = 0.5 + 2.3 * math.ceil(len(keys) / columns), TEXT_WIDTH if columns > 1 else 4.4
    figure, axes = panels([key_name(key) + ", %" * in_per_cent(key) for key in keys], columns, height, width)
    for panel, key in zip(axes, keys, strict=True):
        line, factor = trials.iloc[search["along"][key]], 100 if in_per_cent(key) else 1
        values, gains = factor * line[key], 100 * line["objective"]
        panel.axvspan(*(factor * end for end in search["as_good"][key]), color="0.92", linewidth=0)
        panel.errorbar(values, gains, 200 * line["noise"], color=BLUE, marker="o", markersize=3, elinewidth=0.7)
        if search["floor"] is not None:
            barred = line["least_gain"] + line["noise"] < search["floor"] - 2e-5
            panel.plot(values[barred], gains[barred], "x", color=GREY, zorder=3)
        panel.plot(factor * search["best"][key], 100 * search["objective_gain"], "o", color=RED, zorder=4)
        panel.set(xlabel=panel.get_title("left").split(") ", 1)[-1])
        panel.set_title(panel.get_title("left")[:3] * (len(keys) > 1))
    for panel in axes[::columns]:
        panel.set_ylabel("Gain, % of consumption")
    caption = (
        f"The gain in {_AIMS[search['objective']]} along each policy, with any others at their best. The red point is "
        "the best, and grey values are within its total error. Any bars are two errors from histories and solutions."
    )
    caption += " Crosses miss the floor." * (search["floor"] is not None)
    return finish(figure, "objective", "The objective around the optimum", caption)
