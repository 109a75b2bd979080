"""The figures and tables of a reform."""

import itertools
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from xarray import Dataset

from olgjax.analysis.simulation.calendar_time import PYRAMID
from olgjax.data.timetables import is_timetable
from olgjax.report import ageing, findings, naming, policy
from olgjax.report.canvas import BLUE, COLOURS, Plate, finish, panels
from olgjax.report.tables import in_words, moment_rows, types
from olgjax.report.typesetting import Cell, Estimate, Paragraph, Shown, Table

_ACCURACY = {
    "residual.mean": "Residual in the long run: mean",
    "residual.p999": "Residual in the long run: 99.9th percentile",
    "transition_residual.mean": "Residual along the transition: mean",
    "transition_residual.p999": "Residual along the transition: 99.9th percentile",
    "transition_relative_residual.worst": "Relative residual along the transition: worst date",
    "relative_residual.worst": "Relative residual on fresh histories: worst date",
}
_PARTS = {
    "direct": "of which direct",
    "crowding_out": "of which crowding out",
    "aggregate_risk": "of which aggregate risk",
    "means": "of that, from mean transfers and prices",
    "insurance": "of that, from insurance",
}
_AUTHORITY = (
    "The efficiency gain is what every future cohort can get once lump sums have made the living as well off as "
    "before. Those are constant flows for life, so they also insure a little, and ease the borrowing limit."
)


def reform_items(found: Dataset, summary: Mapping[str, Any]) -> Iterator[Paragraph | Plate | Table]:
    yield findings.of_reform(found, summary)
    yield _welfare(found)
    yield _gains(found)
    yield _gains_by_cohort(found)
    if "type" in found.dims:
        yield _welfare_by_type(found)
    if found.sizes["income_state"] > found.sizes.get("type", 1):
        yield _welfare_by_group(found)
    if PYRAMID in found or summary.get("announced") or summary.get("phase_in") or '"years"' in found.attrs["economy"]:
        yield from ageing.pyramid(found, found["old_age_ratio"][0, 0].to_numpy())
        yield ageing.outlook(found)
    yield policy.fans(found, "transition", "The transition", "The reformed economy less the baseline")
    yield policy.by_age(found, "transition_by_age", "The transition by age", "The reformed economy less the baseline")
    yield _change(summary)
    rows = moment_rows(summary["baseline_steady_state"], summary["steady_state"])
    caption = "In the long run, once the population has settled." * (PYRAMID in found)
    yield Table("steady_states", "The steady states", ["Moment", "Baseline", "Reformed", "Unit"], rows, caption)
    if "type" in found.dims:
        yield types(summary["baseline_steady_state"], summary["steady_state"])


def reform_accuracy(summary: Mapping[str, Any]) -> Table:
    return ageing.path_accuracy(summary, "reform_accuracy", "Accuracy of the reformed economy", _ACCURACY)


def birth_years(found: Dataset) -> np.ndarray:
    """Without a calendar, the reform is in year 0."""
    return found.get("birth_year", -found["age_at_reform"]).to_numpy()


def cohort_axes(panel: Any, found: Dataset) -> None:
    cohorts = birth_years(found)
    panel.axhline(0, color="0.6", linewidth=0.6)
    panel.axvspan(cohorts[0], cohorts[found["population"] > 0][0], color="0.94", linewidth=0, zorder=0)
    label = "Year of birth" if "birth_year" in found.coords else "Year of birth (reform in 0)"
    panel.set(xlabel=label, xlim=(cohorts.min(), cohorts.max()))


def with_band(panel: Any, found: Dataset, gain: Any, error: Any, **style: Any) -> Any:
    """A line by cohort, and two errors to either side."""
    years, width = birth_years(found), 2 * np.nan_to_num(error)
    panel.fill_between(years, gain - width, gain + width, color=style["color"], alpha=0.25, linewidth=0)
    return panel.plot(years, gain, **style)[0]


def _change(summary: Mapping[str, Any]) -> Table:
    def stored(value: Any) -> Cell:
        return in_words(value) if isinstance(value, float) or is_timetable(value) else json.dumps(value)

    rows: list[list[Cell]] = [
        [Shown(naming.key_name(key), key), *(Shown(naming.value_name(key, each), stored(each)) for each in pair)]
        for key, pair in summary["change"].items()
    ]
    columns = [Shown("Policy", "Key"), "Baseline", "Reformed"]
    return Table("change", "The reform", columns, rows or [["nothing", None, None]], findings.timing_of(summary))


def _welfare(found: Dataset) -> Plate:
    figure, axes = panels(["Gain, % of remaining consumption", "The same in wealth, goods"], 2, 2.8)
    error = found.get("total_error", found["consumption_equivalent_error"])
    with_band(axes[0], found, 100 * found["consumption_equivalent"], 100 * error, color=BLUE)
    axes[1].plot(birth_years(found), found["wealth_equivalent"], color=BLUE)
    for panel in axes:
        cohort_axes(panel, found)
    caption = "Each cohort's consumption and wealth equivalent. The grey cohorts have not yet entered the economy."
    caption += " The band is two total errors to either side." * bool(
        found.get("total_error", np.nan * error).notnull().any()
    )
    return finish(figure, "welfare", "Welfare by cohort", caption)


def _welfare_by_group(found: Dataset) -> Plate:
    figure, axes = panels(["By income", "By fifth of wealth", "Share who gain, %"], 3, 3.3)
    levels, types = json.loads(found.attrs["economy"])["income"]["levels"], found.sizes.get("type", 1)
    years, states = birth_years(found), found.sizes["income_state"]
    shown = np.unique(np.linspace(0, states - 1, min(states, len(COLOURS))).round().astype(int))
    names = [
        naming.income_name(levels, state % len(levels)) + f", type {state // len(levels)}" * (types > 1)
        for state in shown
    ]
    lines = (
        [("_by_income", state, name) for state, name in zip(shown, names, strict=True)],
        [("_by_wealth", 0, "Poorest"), ("_by_wealth", 2, "Middle"), ("_by_wealth", 4, "Richest")],
    )
    for panel, groups in zip(axes, lines, strict=False):
        for (suffix, group, label), colour in zip(groups, COLOURS, strict=False):
            gain = found[f"consumption_equivalent{suffix}"][:, group]
            panel.plot(years, 100 * gain, color=colour, label=label, linewidth=1.0)
        panel.legend(handlelength=1.0, fontsize=8, loc="upper left", bbox_to_anchor=(0, -0.3))
    axes[0].set_ylabel("Gain, % of remaining consumption")
    axes[2].plot(years, 100 * found["share_gaining"], color=BLUE, clip_on=False)
    axes[2].set_ylim(0, 100)
    for panel in axes:
        cohort_axes(panel, found)
    figure.draw_without_rendering()  # legends that hang below their panels need a second layout
    caption = "Groups are within each cohort, at the reform. Those yet to enter have no wealth."
    return finish(figure, "welfare_by_group", "Welfare by income and wealth", caption)


def _welfare_by_type(found: Dataset) -> Plate:
    figure, axes = panels(["Gain, % of remaining consumption", "The same in wealth, goods"], 2, 2.8)
    steady = json.loads(found.attrs["baseline_steady_state"])
    for own, colour in zip(found["type"].to_numpy(), itertools.cycle(COLOURS)):
        one, style = found.sel(type=own), {"color": colour, "linestyle": "-" if own < len(COLOURS) else "--"}
        gain, error = 100 * one["consumption_equivalent_by_type"], 100 * one.get("total_error_by_type", 0.0)
        with_band(axes[0], found, gain, error, label=f"Type {own}. {naming.type_name(steady, own)}", **style)
        axes[1].plot(birth_years(found), one["wealth_equivalent_by_type"], **style)
    for panel in axes:
        cohort_axes(panel, found)
    figure.legend(handles=axes[0].get_legend_handles_labels()[0], loc="outside lower center", ncols=2)
    caption = "Each cohort's gain, for each permanent type. The grey cohorts have not yet entered the economy."
    return finish(figure, "welfare_by_type", "Welfare by type", caption)


def _gains(found: Dataset) -> Table:
    share, risky = 100 * float(found["share_of_living_who_gain"]), "horizon" not in found.attrs
    rows: list[list[Cell]] = [["Share of the living who gain", Shown(round(share), share)]]
    rows += [[title, findings.estimate_of(found, name)] for name, title in findings.OVERALL.items() if name in found]
    parts = [part for part in findings.PARTS[: None if risky else 2] if f"long_run_{part}" in found]
    rows += [[_PARTS[part], findings.part_of(found, part)] for part in parts]
    if risky:
        sampling = 100 * float(found["long_run_error"])
        rows.append(["Monte Carlo error of the gain", Shown(f"{sampling:.3f}", sampling)])
    if "mean_benefit_change" in found:
        change = 100 * float(found["mean_benefit_change"])
        rows.append(["Long-run change in the mean pension", Shown(round(change, 1) + 0.0, change)])
    caption = [
        findings.meaning(found),
        findings.planner_of(found.attrs),
        _AUTHORITY * ("efficiency_gain" in found),
    ]
    caption.append(
        "The direct part holds prices, bequests and tax bases at the baseline's. Crowding out is what they add without "
        "aggregate risk, with any revenue lost to shorter hours and any new technology's effect."
    )
    caption += ["The rest is due to that risk, and only what the swings around the means add is insurance."] * risky
    return Table("gains", "Who gains", ["Measure", "Per cent"], rows, " ".join(filter(None, caption)))


def _gains_by_cohort(found: Dataset) -> Table:
    rows: list[list[Cell]] = []
    for age in reversed(findings.telling_ages(found)):
        cohort = found.sel(age_at_reform=age)
        gains: list[Estimate] = [findings.estimate_of(cohort, "consumption_equivalent"), *findings.by_type(cohort)]
        rows.append([findings.cohort_name(cohort), *gains])
    columns = ["Cohort", "All", *(f"Type {own}" for own in range(found.sizes.get("type", 0)))]
    return Table("gains_by_cohort", "Gains by cohort", columns, rows, findings.meaning(found))
