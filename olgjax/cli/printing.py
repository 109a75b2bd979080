"""The rows of the table that a command ends with. Every number has its unit."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from olgjax.olg.parameters import Parameters
from olgjax.olg.wording import headlines, wording

Rows = dict[str, object]


def figure(name: str, *values: float, detail: str = "") -> Rows:
    """One row, with one figure or several in the same unit."""
    title, unit, is_fraction = wording(name)
    shown = "  ".join(per_cent(value) if is_fraction else _digits(value, 5) for value in values)
    return {f"{title[0].lower()}{title[1:]}{detail}": f"{shown} {unit}".strip()}


def work(economy: Parameters, hours: float) -> Rows:
    """Where hours are chosen: their mean, and the disutility, which may have been set to make that 1."""
    rows = figure("hours", hours) if economy.labour.is_elastic else {}
    if economy.labour.kind == "separable" and isinstance(weight := economy.labour.disutility, np.ndarray):
        rows |= figure("disutility_of_work", float(weight))
    return rows


def by_year(path: Any) -> Rows:
    """The headline series of one path, at five dates in its first century."""
    years = path.get("year", path["time"]).to_numpy()
    shown = years[0] + np.linspace(0, min(years[-1] - years[0], 100) // 1, 5)
    rows: Rows = {"year": "  ".join(f"{year:g}" for year in shown)}
    for name in headlines(path):
        rows |= figure(name, *np.interp(shown, years, path[name]).tolist())
    return rows


def path_accuracy(summary: Mapping[str, Any]) -> Rows:
    """Of a path without aggregate risk."""
    gap = [summary["market_gap"], f"of capital, in year {summary['market_gap_year']:.4g}"]
    rows: Rows = {"largest gap in the capital market": gap, "gap at the horizon": [summary["end_gap"], "of capital"]}
    return rows | figure("goods_market_gap", summary["goods_market_gap"], detail=", at its largest")


def worst_cases(residual: Mapping[str, Any]) -> Rows:
    """From a relative residual, if it was measured after jumps or by date."""
    rows: Rows = {}
    if "after_jumps" in residual:
        rows["relative residual just after a jump"] = [residual["after_jumps"], "of consumption times marginal utility"]
    if "by_date" not in residual:
        return rows
    where = f"after {residual['worst_year']:.4g} years, of {len(residual['by_date']['time'])} dates checked"
    return rows | {"relative residual at the worst date": [residual["worst"], where]}


def per_cent(value: float) -> str:
    return _digits(100 * round(value, 6), 4) + "%" * math.isfinite(value)


def events(economy: Parameters, shocks: Iterable[int] = (), jumps: Iterable[int] = ()) -> Rows:
    """What each of these shock states and jumps means."""
    rows: Rows = {f"shock state {state}": economy.shocks.described(state) for state in sorted(set(map(int, shocks)))}
    return rows | {f"jump {jump}": economy.jumps.described(jump) for jump in sorted(set(map(int, jumps)) - {0})}


def _digits(value: float, count: int) -> str:
    return f"{round(value, 6) + 0.0:.{count}g}" if math.isfinite(value) else "undefined"
