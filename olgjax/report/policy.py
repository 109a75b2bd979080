"""The figures and tables of reforms, impulse responses and the business cycle."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from xarray import Dataset

from olgjax.analysis.simulation.calendar_time import PYRAMID
from olgjax.data.timetables import is_timetable
from olgjax.olg.names import INEQUALITY
from olgjax.olg.parts.ledger import PAID
from olgjax.olg.wording import of_rules, wording
from olgjax.report import ageing
from olgjax.report.canvas import BLUE, COLOURS, GREY, RED, Plate, finish, panels
from olgjax.report.tables import in_words, moment_rows, types
from olgjax.report.typesetting import Cell, Table

_IN_PER_CENT = (
    "capital",
    "output",
    "consumption",
    "wage",
    "pension",
    "hours",
)  # of the baseline; the others are in points
_PANELS = (
    *("capital", "output", "consumption", "interest_rate", "wage", "pension"),
    *("replacement_rate", "contribution_rate", "pensions_to_output", "gini", "share_at_limit"),
)
_IF_THEY_MOVE = ("hours", "debt_to_output", "labour_tax", "consumption_tax", "capital_income_tax", "spending", "rebate")
_IF_THEY_MOVE += ("safe_rate", "equity_premium")
_SHORT = {
    "spending": "Spending, goods × 100",
    "share_at_limit": "At the limit, pts",
    "top_10_share": "Top 10% share, pts",
    "rebate": "Rebate, goods × 100",
}
_AT_ONCE = "The change is unexpected and permanent."
_MOST_RULES = 3  # with a panel each
_ACCURACY = {
    "residual.mean": "Residual in the long run: mean",
    "residual.p999": "Residual in the long run: 99.9th percentile",
    "transition_residual.mean": "Residual along the transition: mean",
    "transition_residual.p999": "Residual along the transition: 99.9th percentile",
    "transition_relative_residual.worst": "Relative residual along the transition: worst date",
    "relative_residual.worst": "Relative residual on fresh histories: worst date",
}


def reform_items(found: Dataset, summary: Mapping[str, Any]) -> Iterator[Plate | Table]:
    changed = [[key, *map(_shown, pair)] for key, pair in summary["change"].items()] or [["nothing", None, None]]
    timing = _AT_ONCE
    if any(is_timetable(new) for _, new in summary["change"].values()):
        timing = "Everyone learns of the timetables at time 0."
    if summary.get("announced") or summary.get("phase_in"):
        timing = "A change with no timetable" if "timetables" in timing else "The change"
        timing += " begins {announced:g} years after the news, and comes in over {phase_in:g}."
    risk = "There is no aggregate risk." if "horizon" in summary else f"It starts from: {summary['start']}."
    yield Table("change", "The reform", ["Key", "Baseline", "Reformed"], changed, f"{timing.format(**summary)} {risk}")
    yield _welfare(found)
    yield _gains(found)
    if "type" in found.dims:
        yield _welfare_by_type(found)
    if found.sizes["income_state"] > found.sizes.get("type", 1):
        yield _welfare_by_group(found)
    if PYRAMID in found or timing != _AT_ONCE or '"years"' in found.attrs["economy"]:
        yield from ageing.pyramid(found, found["old_age_ratio"][0, 0].to_numpy())
        yield ageing.outlook(found)
    yield _fans(found, "transition", "The transition", "The reformed economy less the baseline")
    yield _by_age(found, "transition_by_age", "The transition by age", "The reformed economy less the baseline")
    rows = moment_rows(summary["baseline_steady_state"], summary["steady_state"])
    caption = "In the long run, once the population has settled." * (PYRAMID in found)
    yield Table("steady_states", "The steady states", ["Moment", "Baseline", "Reformed", "Unit"], rows, caption)
    if "type" in found.dims:
        yield types(summary["baseline_steady_state"], summary["steady_state"])
    yield ageing.path_accuracy(summary, "reform_accuracy", "Accuracy of the reformed economy", _ACCURACY)


def impulse_items(found: Dataset) -> Iterator[Plate]:
    def state(key: str) -> str:
        meaning = found.attrs.get(f"{key}_meaning")
        return f"{found.attrs[key]} ({meaning})" if meaning else str(found.attrs[key])

    what = f"Shock state {state('to_state')} at time 0, less state {state('from_state')}"
    if "jump" in found.attrs:
        what = f"The effect of jump {found.attrs['jump']} ({found.attrs['jump_meaning']}) just before time 0"
        if found.attrs["from_state"] != found.attrs["to_state"]:
            what += f", from shock state {state('from_state')} to {found.attrs['to_state']}"
    yield _fans(found, "responses", "Impulse responses", what)
    yield _by_age(found, "responses_by_age", "Responses by age", what)


def cycle_items(found: Dataset) -> Iterator[Table]:
    def rows(names: list[str]) -> list[list[Cell]]:
        return [[wording(name).title, *(float(found[column].sel(series=name)) for column in columns)] for name in names]

    names, smoothing = found["series"].to_numpy().tolist(), found.attrs["smoothing"]
    columns = {
        "mean": "Mean",
        "standard_deviation": "Std. dev.",
        "relative_to_output": "Over output's",
        "autocorrelation": "Autocorr.",
        "correlation_with_output": "Corr. with output",
    }
    caption = (
        f"Averages over periods of {found.attrs['period']:g} years"
        + (f", less a Hodrick-Prescott trend with parameter {smoothing:g}." if smoothing else ", with no filter.")
        + " Quantities are in logs, except for the mean. Rates, ratios and what may be negative are in levels."
    )
    left_out = (*INEQUALITY, "rebate", "labour", "mean_earnings", "old_age_ratio", "debt")
    flows = [name for name in names if name not in left_out]
    yield Table("business_cycle", "Business-cycle moments", ["Series", *columns.values()], rows(flows), caption)
    del columns["relative_to_output"]
    measures = rows([name for name in names if name in INEQUALITY])
    yield Table("inequality", "Inequality of wealth", ["Measure", *columns.values()], measures, "Over all households.")


def _shown(value: Any) -> Cell:
    return in_words(value) if isinstance(value, float) or is_timetable(value) else json.dumps(value)


def _cohorts(found: Dataset) -> np.ndarray:
    """Their years of birth, where the result has a calendar."""
    return found.get("birth_year", found["age_at_reform"]).to_numpy()


def _cohort_axes(panel: Any, found: Dataset) -> None:
    cohorts = _cohorts(found)
    panel.axhline(0, color="0.6", linewidth=0.6)
    panel.axvspan(cohorts[0], cohorts[found["population"] > 0][0], color="0.94", linewidth=0, zorder=0)
    label = "Year of birth" if "birth_year" in found.coords else "Age at the reform"
    panel.set(xlabel=label, xlim=(cohorts.min(), cohorts.max()))


def _welfare(found: Dataset) -> Plate:
    figure, axes = panels(["Consumption equivalent, %", "Wealth equivalent, goods"], 2, 2.8)
    ages = _cohorts(found)
    for panel, (name, factor) in zip(axes, (("consumption_equivalent", 100), ("wealth_equivalent", 1)), strict=True):
        gain, error = factor * found[name], 2 * factor * found[f"{name}_error"]
        panel.fill_between(ages, gain - error, gain + error, color=BLUE, alpha=0.25, linewidth=0)
        panel.plot(ages, gain, color=BLUE)
        _cohort_axes(panel, found)
    caption = "Each cohort's gain. The grey cohorts have not yet entered the economy."
    if found.sizes["statistic"] > 1:
        caption += " The band, often too thin to see, is two Monte Carlo errors to either side."
    return finish(figure, "welfare", "Welfare by cohort", caption)


def _welfare_by_group(found: Dataset) -> Plate:
    figure, axes = panels(["By income state", "By fifth of wealth", "Share who gain, %"], 3, 2.6)
    ages, states = _cohorts(found), found.sizes["income_state"]
    shown = np.unique(np.linspace(0, states - 1, min(states, len(COLOURS))).round().astype(int))
    each = states // found.sizes.get("type", 1)
    names = [f"Type {state // each}, state {state % each}" if each < states else f"State {state}" for state in shown]
    lines = (
        [("_by_income", state, name) for state, name in zip(shown, names, strict=True)],
        [("_by_wealth", 0, "Poorest"), ("_by_wealth", 2, "Middle"), ("_by_wealth", 4, "Richest")],
    )
    for panel, groups in zip(axes, lines, strict=False):
        for (suffix, group, label), colour in zip(groups, COLOURS, strict=False):
            gain = found[f"consumption_equivalent{suffix}"][:, group]
            panel.plot(ages, 100 * gain, color=colour, label=label, linewidth=1.0)
        panel.legend(handlelength=1.0, fontsize=8)
    axes[0].set_ylabel("Consumption equivalent, %")
    axes[2].plot(ages, 100 * found["share_gaining"], color=BLUE, clip_on=False)
    axes[2].set_ylim(0, 100)
    for panel in axes:
        _cohort_axes(panel, found)
    caption = "Groups are within each cohort, at the reform. Those yet to enter have no wealth."
    return finish(figure, "welfare_by_group", "Welfare by income and wealth", caption)


def _welfare_by_type(found: Dataset) -> Plate:
    figure, axes = panels(["Consumption equivalent, %", "Wealth equivalent, goods"], 2, 2.8)
    for panel, (name, factor) in zip(axes, (("consumption_equivalent", 100), ("wealth_equivalent", 1)), strict=True):
        for own, colour in zip(found["type"].to_numpy(), itertools.cycle(COLOURS)):
            gain = factor * found[f"{name}_by_type"].sel(type=own)
            style = "-" if own < len(COLOURS) else "--"
            panel.plot(_cohorts(found), gain, style, color=colour, label=_type_name(found, own), linewidth=1.0)
        _cohort_axes(panel, found)
    figure.legend(handles=axes[0].get_legend_handles_labels()[0], loc="outside lower center", ncols=2)
    caption = "Each cohort's gain, for each permanent type. The grey cohorts have not yet entered the economy."
    return finish(figure, "welfare_by_type", "Welfare by type", caption)


def _type_name(found: Dataset, own: int) -> str:
    steady = json.loads(found.attrs["baseline_steady_state"])
    earnings = steady["earnings_by_type"][own] / steady["mean_earnings"]
    return f"Type {own}: earns {earnings:.2g} × mean, dies at {steady['lifespan_by_type'][own]:.0f}"


def _gains(found: Dataset) -> Table:
    parts = {
        "share_of_living_who_gain": "Share of the living who gain",
        "long_run_total": "A newborn's long-run gain",
        "long_run_direct": "of which direct",
        "long_run_crowding_out": "of which crowding out",
        "long_run_aggregate_risk": "of which aggregate risk",
        "long_run_means": "of that, from mean transfers and prices",
        "long_run_insurance": "of that, from insurance",
        "long_run_error": "Monte Carlo error of the gain",
        "long_run_insurance_error": "Monte Carlo error of insurance",
        "mean_benefit_change": "Long-run change in the mean pension",
    }
    absent = list(parts)[4:-1] if "horizon" in found.attrs else ()
    parts = {name: meaning for name, meaning in parts.items() if name in found and name not in absent}
    caption = (
        "Gains are consumption equivalents. The direct part holds prices, bequests and tax bases at the baseline's. "
        "Crowding out is what they add without aggregate risk, with any revenue lost to shorter hours and any new "
        "technology's effect. The rest is due to that risk, which moves the means of transfers and prices too. Only "
        "what their swings around those means add is insurance."
    )
    rows = [[meaning, round(100 * float(found[name]), 4) + 0.0] for name, meaning in parts.items()]
    return Table("gains", "Who gains", ["Measure", "Per cent"], rows, caption)


def _fans(found: Dataset, name: str, title: str, what: str) -> Plate:
    time, banded = ageing.calendar_axis(found), found.sizes["statistic"] > 1
    moving = [key for key in _IF_THEY_MOVE if key in found and abs(found[key].sel(case="difference")).max() > 1e-6]
    keys = [*(key for key in _PANELS if key in found), *(moving or ["top_10_share"])]
    keys += [key for key in of_rules(found.data_vars) if key.startswith(PAID)][:_MOST_RULES]
    in_per_cent = [key for key in _IN_PER_CENT if key in found and (found[key].sel(case="baseline")[0] > 0).all()]
    figure, axes = panels([_panel_title(key, in_per_cent) for key in keys], 3, 1.7 * math.ceil(len(keys) / 3) + 0.3)
    for panel, key in zip(axes, keys, strict=True):
        base = found[key].sel(case="baseline", statistic="mean") if key in in_per_cent else 1
        change = (100 * found[key].sel(case="difference") / base).round(4)
        panel.axhline(0, color=GREY, linewidth=0.5)
        for low, high, alpha in (("p05", "p95", 0.15), ("p25", "p75", 0.3)) if banded else ():
            panel.fill_between(time, *change.sel(statistic=[low, high]), color=BLUE, alpha=alpha, linewidth=0)
        panel.plot(time, change.sel(statistic="mean"), color=RED if banded else BLUE)
        panel.margins(x=0)
    figure.supxlabel("Year", size="medium")
    caption = f"{what}, in per cent of the baseline's mean or in percentage points."
    if banded:
        caption += " The line is the mean over histories with common shocks; the bands hold half and 90% of them."
    return finish(figure, name, title, caption)


def _panel_title(key: str, in_per_cent: list[str]) -> str:
    if key.startswith(PAID):
        return f"{key.removeprefix(PAID)},\ngoods paid × 100"
    unit = "%" if key in in_per_cent else "goods × 100" if key in _IN_PER_CENT else "pts"
    return _SHORT.get(key) or f"{wording(key).title}, {unit}"


def _by_age(found: Dataset, name: str, title: str, what: str) -> Plate:
    figure, axes = panels(["Consumption, %", "Wealth, goods"], 2, 2.8)
    mean = found.sel(statistic="mean")
    consumption = mean["consumption_by_age"]
    per_cent = 100 * consumption.sel(case="difference") / consumption.sel(case="baseline")
    for panel, change in zip(axes, (per_cent, mean["wealth_by_age"].sel(case="difference")), strict=True):
        mesh = panel.pcolormesh(
            ageing.calendar_axis(found), found["age"], change.T, norm=CenteredNorm(), cmap="RdBu", rasterized=True
        )
        figure.colorbar(mesh, ax=panel, pad=0.02)
        panel.set(xlabel="Year", ylabel="Age")
    return finish(figure, name, title, f"{what}, on average. A cohort moves up a diagonal.")
