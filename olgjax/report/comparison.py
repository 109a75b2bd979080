"""The figure and the table that set reforms side by side."""

import json
import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from xarray import Dataset

from olgjax.olg.wording import wording
from olgjax.report import findings
from olgjax.report.ageing import calendar_axis
from olgjax.report.canvas import COLOURS, GREY, Plate, finish, panels
from olgjax.report.naming import start_name, type_name
from olgjax.report.typesetting import Cell, Estimate, Paragraph, Shown, Table, printable
from olgjax.report.welfare import birth_years, cohort_axes, with_band

_ALWAYS = ("contribution_rate", "replacement_rate", "pensions_to_output")
_IF_THEY_DIFFER = ("debt_to_output", "labour_tax", "consumption_tax", "capital_income_tax")
_EXPOSED_AGES = (30, 50, 80)
_OF = {"pensions_to_output": " of output"}
_YEARS_ON, _WORKERS_AGE = 50, 35


def comparison_items(found: Dataset) -> Iterator[Paragraph | Plate | Table]:
    yield _ranking(found)
    yield _figure(found)
    yield comparison_table(found)
    rows: list[list[Cell]] = []
    for name, facts in json.loads(found.attrs["reforms"]).items():
        risk = f"From {start_name(facts['start'])}." if facts["aggregate_risk"] else "No aggregate risk."
        rows.append([name, f"Changes {findings.reform_in_words(facts)}. {findings.timing_of(facts)} {risk}"])
    yield Table("reforms", "The reforms", ["Reform", "What it does"], rows)


def comparison_table(found: Dataset) -> Table:
    reforms = [found.isel(reform=index) for index in range(found.sizes["reform"])]
    rows: list[list[Cell]] = [
        [title, None, *(findings.estimate_of(each, name) for each in reforms)]
        for name, title in findings.OVERALL.items()
        if name in found
    ]
    for age in reversed(findings.telling_ages(found)):
        cohorts = [each.sel(age_at_reform=age) for each in reforms]
        gains = (findings.estimate_of(each, "consumption_equivalent") for each in cohorts)
        rows.append([findings.cohort_name(cohorts[0]), None, *gains])
    workers = [each.sel(age_at_reform=_WORKERS_AGE, method="nearest") for each in reforms]
    for own, gains in enumerate(zip(*map(findings.by_type, workers), strict=True)):
        rows.append([f"{findings.cohort_name(workers[0])}, type {own}", None, *gains])
    votes = {
        "share_of_living_who_gain": "Living who prefer it to the baseline, %",
        "first_choice": "Living who like it best of these, %",
    }
    rows += [[title, None, *_per_cent(found[name], 0)] for name, title in votes.items()]
    later = found[_fiscal(found)].interp(time=min(_YEARS_ON, int(found["time"][-1])))
    when = f"in {float(later['year']):.0f}" if "year" in found.coords else f"after {float(later['time']):.0f} years"
    for name in _fiscal(found):
        rows.append([f"{wording(name).title} {when}, %{_OF.get(name, '')}", *_with_baseline(later[name], 1)])
    for age in _EXPOSED_AGES * ("consumption_volatility" in found):
        volatility = found["consumption_volatility"].sel(age=age, method="nearest")
        rows.append([f"Volatility of consumption at {float(volatility['age']):.0f}, %", *_with_baseline(volatility, 1)])
    planners = _planners(found)
    told = (
        set(planners.values()) if _has_one_planner(found) else [f"“{name}”: {text}" for name, text in planners.items()]
    )
    caption = " ".join([findings.meaning(found), *told, *_types(found, range(found.sizes.get("type", 0)))])
    return Table("comparison", "The reforms side by side", ["Measure", "Baseline", *_names(found)], rows, caption)


def _planners(found: Dataset) -> dict[str, str]:
    return {name: findings.planner_of(facts) for name, facts in json.loads(found.reforms).items() if facts["social"]}


def _has_one_planner(found: Dataset) -> bool:
    return len({json.dumps(facts["social"]) for facts in json.loads(found.reforms).values() if facts["social"]}) < 2


def _types(found: Dataset, types: Iterable[int]) -> list[str]:
    return [f"Type {own} {type_name(json.loads(found.baseline_steady_state), own).lower()}." for own in types]


def _names(found: Dataset) -> list[str]:
    return [str(name) for name in found["reform"].values]


def _per_cent(values: Any, digits: int) -> list[Cell]:
    return [
        None if math.isnan(each) else Shown(f"{each:z.{digits}f}", each) for each in (100 * np.ravel(values)).tolist()
    ]


def _baseline(series: Any) -> Any:
    """That of the first reform which has the series."""
    return series.sel(case="baseline").dropna("reform", how="all").isel(reform=0)


def _with_baseline(series: Any, digits: int) -> list[Cell]:
    return _per_cent(np.r_[_baseline(series), series.sel(case="changed")], digits)


def _fiscal(found: Dataset) -> list[str]:
    names = [*_ALWAYS, *(name for name in _IF_THEY_DIFFER if name in found and np.ptp(found[name].values) > 1e-4)]
    return [name for name in names if name in found]


def _ranking(found: Dataset) -> Paragraph:
    sentences, names = [], _names(found)
    for name, title in findings.OVERALL.items():
        gains = [findings.estimate_of(found.isel(reform=index), name) for index in range(len(names))]
        known = sorted((pair for pair in zip(gains, names, strict=True) if math.isfinite(pair[0].value)), reverse=True)
        if len(known) < 2 or (name == "social_welfare_gain" and not _has_one_planner(found)):
            continue
        (first, best), (second, following) = known[:2]
        lead = Estimate(first.value - second.value, *map(math.hypot, first[1:], second[1:]))
        subject = title if name == "long_run_total" else f"The {title.lower()}"
        sentences.append(f"{subject} is highest under “{best}”: {first.in_words('per cent of consumption')}.")
        sentences += [f"Its lead over “{following}” is within the errors."] * lead.is_unsure
        sentences += ["So the baseline beats them all."] * (first.value < 0 and not first.is_unsure)
    passing = [f"“{name}”" for name, share in zip(names, found["share_of_living_who_gain"], strict=True) if share > 0.5]
    sentences.append(f"A majority of the living prefers {' and '.join(passing) or 'none of them'} to the baseline.")
    return Paragraph(" ".join(sentences + findings.caveats(found)))


def _figure(found: Dataset) -> Plate:
    steady, types = json.loads(found.attrs["baseline_steady_state"]), found.sizes.get("type", 0)
    extremes = sorted({int(pick(steady["earnings_by_type"])) for pick in (np.argmin, np.argmax)}) if types else []
    fiscal, exposed = _fiscal(found), ["consumption_volatility"] * ("consumption_volatility" in found)
    titles = ["Gain, %", *(f"Gain of type {own}, %" for own in extremes), "Share who gain, %"]
    titles += [f"{wording(name).title}, %" for name in fiscal] + ["Consumption risk, %"] * len(exposed)
    others = ["capital", "interest_rate"][: -len(titles) % 3]
    titles += [wording(name).title + ", %" * wording(name).is_fraction for name in others]
    figure, axes = panels(titles, 3, 2.0 * len(titles) / 3 + 0.6)
    by_cohort, by_date, keys = axes[: 2 + len(extremes)], axes[2 + len(extremes) :], []
    for index, colour in enumerate(COLOURS[: found.sizes["reform"]]):
        one, style = found.isel(reform=index), {"color": colour, "linewidth": 1.1}
        keys.append(with_band(axes[0], found, 100 * one["consumption_equivalent"], 100 * one["total_error"], **style))
        for panel, own in zip(axes[1:], extremes, strict=False):
            gain, error = (
                100 * one[f"{name}_by_type"].sel(type=own) for name in ("consumption_equivalent", "total_error")
            )
            with_band(panel, found, gain, error, **style)
        by_cohort[-1].plot(birth_years(found), 100 * one["share_gaining"], **style)
    for panel in by_cohort:
        cohort_axes(panel, found)
    for panel, name in zip(by_date, [*fiscal, *exposed, *others], strict=True):
        axis, label = (found["age"], "Age") if name in exposed else (calendar_axis(found), "Year")
        series = (found[name] * (1 if name == "capital" else 100)).round(4)
        for line, colour in zip(series.sel(case="changed"), COLOURS, strict=False):
            panel.plot(axis, line, color=colour, linewidth=1.1)
        baseline = panel.plot(axis, _baseline(series), "--", color=GREY, linewidth=0.9)
        panel.set(xlabel=label, xlim=(axis[0], axis[-1]))
    legend = figure.legend(
        [*keys, *baseline], [""] * (len(keys) + 1), loc="outside lower center", ncols=min(len(keys) + 1, 4)
    )  # pyright: ignore
    for text, name in zip(legend.get_texts(), [*_names(found), "Baseline"], strict=True):
        text.set(text=textwrap.fill(printable(name), 24), parse_math=False)
    caption = "Gains are in per cent of remaining consumption, with two total errors to either side."
    caption += " The grey cohorts have not yet entered the economy."
    caption = " ".join([caption, *_types(found, extremes)])
    caption += " Consumption risk is the long-run standard deviation of a year's growth, from aggregate shocks." * len(
        exposed
    )
    return finish(figure, "comparison", "The reforms side by side", caption)
