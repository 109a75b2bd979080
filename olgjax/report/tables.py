"""What the tables hold."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from xarray import Dataset

from olgjax.data.timetables import is_timetable
from olgjax.olg.calendar import is_dated
from olgjax.olg.parts.preferences import is_recursive
from olgjax.olg.parts.users import PART, SECTIONS
from olgjax.olg.wording import BY_TYPE, MOMENTS, headlines, of_rules, present, wording
from olgjax.report.ergodic import after_burn_in
from olgjax.report.naming import PARAMETERS, key_name, value_name
from olgjax.report.sources import Run, WealthData, lookup, number
from olgjax.report.typesetting import Cell, Shown, Symbol, Table
from olgjax.solver.economies import Economy
from olgjax.solver.steady_figures import AGE_GROUPS

AGE_GROUP_NAMES = (
    f"Under {AGE_GROUPS[0]:g}",
    *(f"{low:g} to {high - 1:g}" for low, high in itertools.pairwise(AGE_GROUPS)),
    f"{AGE_GROUPS[-1]:g} and over",
)
_ROUNDING = 1e-6  # of a series that is constant in float32
_USUAL = {
    "demography.mortality": 1.0,
    "pension.indexation": "steady",
    "labour.kind": "fixed",
    "demography.estates": "children",
    "budget.closure": "rebate",
}
_SEPARABLE = [key for key in PARAMETERS if key.startswith(("labour.frisch", "labour.disutility"))]
_UNUSED_BY = {
    "fixed": [*_SEPARABLE, "labour.leisure_share"],
    "separable": ["labour.leisure_share"],
    "leisure": _SEPARABLE,
}
_RESIDUALS = {
    "residual.mean": "Residual: mean",
    "residual.p999": "Residual: 99.9th percentile",
    "residual.max": "Residual: maximum",
    "residual.weighted_mean": "Residual: population-weighted mean",
}
_CHECKS = {
    **_RESIDUALS,
    "consumption_error.mean": "Consumption error: mean",
    "consumption_error.p999": "Consumption error: 99.9th percentile",
    "consumption_error.max": "Consumption error: maximum",
    "forecast_error.mean": "Forecast error: mean",
    "forecast_error.max": "Forecast error: maximum",
    "value_error.mean": "Value error: mean",
    "value_error.standard_error": "Value error: standard error",
    "goods_market_gap.mean": "Goods market gap: mean",
    "goods_market_gap.max": "Goods market gap: maximum",
    "mass_at_top": wording("mass_at_top").title,
}


def run_settings(run: Run, title: str) -> Table:
    rows: list[list[Cell]] = [["Name", title], ["Status", run.status or "not recorded"]]
    if run.folder is not None:
        rows.append(["Folder", str(run.folder)])
    if run.steady is not None:
        size = "{age_steps} age steps, {wealth_points} wealth points up to {wealth_max:g}"
        rows.append(["Grid", size.format(**run.steady.economy.settings()["grid"])])
    if run.solution is not None:
        method = run.solution.method
        rows += [[key.capitalize(), method[key]["name"]] for key in ("trainer", "accuracy", "encoder", "head")]
        rows += [[key.capitalize(), method[key]] for key in ("precision", "tolerance", "seed")]
    if math.isfinite(seconds := number(run.summary, "seconds")):
        rows.append(["Seconds", round(seconds, 1)])
    if isinstance(versions := run.summary.get("versions") or run.accuracy.get("versions"), Mapping):
        rows.append(["Versions", ", ".join(f"{name} {version}" for name, version in versions.items())])
    return Table("run", "The run", ["Setting", "Value"], rows)


def in_words(setting: Any) -> Any:
    """A timetable as text. Any other setting stays as it is."""
    if not is_timetable(setting):
        return setting
    points = [f"{np.round(value, 6).tolist()} in year {year:g}" for year, value in zip(*setting.values(), strict=True)]
    return ", ".join(points if len(points) < 7 else [*points[:3], "...", *points[-2:]])


def calibration(economy: Economy) -> Table:
    settings = economy.settings()
    optional = ("taxes.", "budget.", "pension.defined_benefit", "pension.earnings_link", "pension.career_link")
    unused = {economy.budget.closing_key, *_UNUSED_BY[economy.labour.kind]}
    unused |= {key for key, usual in _USUAL.items() if lookup(settings, key) == usual}
    unused |= set() if economy.bonds.traded else {"bonds.most_leverage"}
    shown = [key for key in PARAMETERS if lookup(settings, key) or not key.startswith(optional)]
    values = {key: in_words(lookup(settings, key)) for key in shown if key not in unused}
    if (states := values["jumps.to_states"]) is not None:
        values["jumps.to_states"] = ", ".join("the same" if state is None else str(state) for state in states)
    recursive = {"preferences.risk_aversion": ("Risk aversion", Symbol("γ", r"\gamma"))}
    titles = PARAMETERS | (recursive if is_recursive(economy.preferences) else {})
    rows = [[*titles[key], value] for key, value in values.items() if not isinstance(value, Mapping)]
    own = [("Rule", rule) for rule in settings["rules"]]
    own += [(name.capitalize(), settings[name]) for name in SECTIONS if PART in settings[name]]
    rows += [[kind, None, ", ".join(f"{name}: {value}" for name, value in part.items())] for kind, part in own]
    caption = "Rates are per year. The φ₁ of Achdou, Brumm and Frank is θ/(1 − σ)."
    columns = ["Parameter", "Symbol", "Value"]
    return Table("calibration", "Calibration", columns, [row for row in rows if row[-1] is not None], caption)


def targets(found: Mapping[str, Any]) -> Table:
    pairs = {name: (number(entry, "target"), number(entry, "reached")) for name, entry in found.items()}
    rows = [row_of(name, target, reached, reached - target) for name, (target, reached) in pairs.items()]
    return Table("targets", "Calibration targets", ["Moment", "Target", "Reached", "Difference", "Unit"], rows)


def calibrated(values: Mapping[str, Any]) -> Table:
    rows = [[Shown(key_name(key), key), Shown(value_name(key, value), value)] for key, value in values.items()]
    return Table("calibrated", "The calibrated parameters", ["Parameter", "Value"], rows)


def row_of(name: str, *values: float) -> list[Cell]:
    """A figure's title, its values and its unit. Pages show per cent, where files hold fractions."""
    title, unit, is_fraction = wording(name)
    if not is_fraction:
        return [title, *values, unit]
    return [title, *(Shown(100 * value, value) for value in values), Shown(f"% {unit}", f"fraction {unit}")]


def moment_rows(*sides: Mapping[str, Any]) -> list[list[Cell]]:
    """A row for each moment that these steady states' summaries have. A rule that one lacks pays nothing there."""
    rules = of_rules(dict.fromkeys(name for side in sides for name in side))
    filled = [dict.fromkeys(rules, 0.0) | dict(side) for side in sides]
    names = present((*MOMENTS, *rules), *filled)
    return [row_of(name, *(number(side, name) for side in filled)) for name in names]


def steady_moments(moments: Mapping[str, Any], economy: Economy) -> Table:
    caption = "Productivity and depreciation are fixed at their means."
    caption += " The mean loss in jumps counts as depreciation." * bool(economy.jumps.count)
    caption += " The pyramid, death rates and policy stay as they are before time 0." * is_dated(economy)
    return Table("steady_state", "The steady state", ["Moment", "Value", "Unit"], moment_rows(moments), caption)


def types(*sides: Mapping[str, Any]) -> Table:
    """From the summaries of a steady state, or of a baseline's and a reformed one."""
    labels = [""] if len(sides) == 1 else [", baseline", ", reformed"]
    rows: list[list[Cell]] = [
        [wording(name).title.removesuffix(" by type") + label, *side[name], wording(name).unit]
        for name in BY_TYPE
        for side, label in zip(sides, labels, strict=True)
    ]
    columns = ["Moment", *(f"Type {each}" for each in range(len(rows[0]) - 2)), "Unit"]
    return Table("types", "Permanent types", columns, rows, "In the steady state. Earnings are before taxes.")


def model_wealth_shares(summary: Mapping[str, Any]) -> list[float]:
    shares = lookup(summary, "steady_state.wealth_share_by_age")
    if not isinstance(shares, list) or len(shares) != len(AGE_GROUP_NAMES):
        return [math.nan] * len(AGE_GROUP_NAMES)
    return [share if isinstance(share, int | float) else math.nan for share in shares]


def wealth_shares(shares: list[float], data: WealthData) -> Table:
    rows = [[*row, data.label] for row in zip(AGE_GROUP_NAMES, shares, data.shares, strict=True)]
    return Table("wealth_shares", "Shares of wealth by age", ["Age", "Model", "Data", "Source"], rows, data.credit)


def residuals(summary: Mapping[str, Any]) -> Table:
    measures = {**_RESIDUALS, "relative_residual.mean": "Relative residual: population-weighted mean"}
    if lookup(summary, "relative_residual.worst") is not None:
        measures["relative_residual.worst"] = "Relative residual: worst date"
    if lookup(summary, "relative_residual.after_jumps") is not None:
        measures["relative_residual.after_jumps"] = "Relative residual: just after a jump"
    measures["ergodic.goods_market_gap"] = "Goods market gap, over output: mean"
    caption = (
        "The master equation's absolute residual, in utility per year, at every grid point of fresh simulated "
        "distributions. The relative residual divides it by consumption times marginal utility."
    )
    return measured("residuals", "Residuals after training", summary, measures, caption)


def accuracy(checked: Mapping[str, Any]) -> Table:
    caption = "From olgjax check. Residuals are in utility per year; the other errors are fractions, not per cent."
    return measured("accuracy", "Independent checks", checked, _CHECKS, caption)


def measured(name: str, title: str, found: Mapping[str, Any], meanings: Mapping[str, str], caption: str = "") -> Table:
    rows = [[meaning, number(found, key)] for key, meaning in meanings.items()]
    return Table(name, title, ["Measure", "Value"], rows, caption)


def simulated_moments(paths: Dataset) -> Table:
    kept = after_burn_in(paths)
    rows = []
    for name in (*headlines(paths), *of_rules(paths.data_vars)):
        series = kept[name].to_numpy()
        moves = series.std() > _ROUNDING * abs(series.mean())
        moments = series.mean(), series.std() * moves, series.min(), series.max()
        rows.append(row_of(name, *map(float, moments)))
    first, last = kept["time"].to_numpy()[[0, -1]]
    columns = ["Series", "Mean", "Standard deviation", "Minimum", "Maximum", "Unit"]
    caption = f"Over the years {first:g} to {last:g} of one history of shocks."
    return Table("simulation", "Simulated aggregates", columns, rows, caption)
