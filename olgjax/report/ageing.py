"""The figures and tables of calendar time: the pyramid, and policy by year."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from xarray import Dataset

from olgjax.analysis.simulation.averaging import Histories, checked_dates, mean_weights
from olgjax.analysis.simulation.calendar_time import PYRAMID, with_calendar
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.simulation.starts import find_start
from olgjax.engine.sampling import CHAINS
from olgjax.olg.wording import headlines, wording
from olgjax.report.canvas import BLUE, COLOURS, GREY, RED, Plate, finish, panels
from olgjax.report.sources import lookup
from olgjax.report.tables import measured, moment_rows, row_of
from olgjax.report.typesetting import Table
from olgjax.solver.histories import require_finite, run_histories
from olgjax.solver.solution import Solution

_YEARS = 100.0
_ALWAYS = ("contribution_rate", "replacement_rate", "debt_to_output", "pensions_to_output", "interest_rate", "wage")
_IF_THEY_MOVE = ("labour_tax", "consumption_tax", "capital_income_tax", "hours", "rebate", "spending")
_ACCURACY = {
    "market_gap": "Largest gap in the capital market, over capital",
    "market_gap_year": "Year of that gap",
    "goods_market_gap": "Largest gap in the goods market, over output",
    "end_gap": "Gap to the new steady state at the horizon",
}


def calendar_axis(found: Dataset) -> Any:
    return found.get("year", found["time"]).to_numpy()


def transition_items(found: Dataset, summary: Mapping[str, Any]) -> Iterator[Plate | Table]:
    yield from pyramid(found, found["old_age_ratio"].to_numpy())
    yield outlook(found.expand_dims(case=["baseline"], statistic=["mean"]))
    years = calendar_axis(found)
    shown = np.linspace(years[0], years[0] + math.floor(years[-1] - years[0]), 5)
    rows = [row_of(name, *np.interp(shown, years, found[name]).tolist()) for name in headlines(found)]
    yield Table(
        "by_year",
        "The path by year",
        ["Series", *(f"{year:g}" for year in shown), "Unit"],
        rows,
        "Quantities are per head, at the first year's population.",
    )
    rows = moment_rows(summary["steady_state"], summary["long_run_steady_state"])
    caption = "In the first, the pyramid, death rates and policy stay as they are before time 0."
    yield Table("steady_states", "The steady states", ["Moment", "First", "Last", "Unit"], rows, caption)


def path_accuracy(summary: Mapping[str, Any], name: str, title: str, more: Mapping[str, str]) -> Table:
    """Those of a path's measures, and of `more`, that the summary has."""
    return measured(
        name,
        title,
        summary,
        {key: text for key, text in {**more, **_ACCURACY}.items() if lookup(summary, key) is not None},
    )


def histories_from_time_0(solution: Solution, seed: int) -> Dataset:
    """Laid out like a reform's paths, with the baseline alone."""
    first, dates = find_start(solution, "steady", None, seed), checked_dates(_YEARS, solution.economy)
    drawn = Histories.draw(solution.economy, first.probabilities, dates, CHAINS, seed)
    series = run_histories(solution.policy, first.state, drawn.paths)[1]
    require_finite(series, solution.status)
    found = compared(series, series, mean_weights(drawn.past), solution.steady_state).sel(case=["baseline"])
    return with_calendar(found, solution.economy, pyramid=True)


def pyramid(found: Dataset, old_age_ratio: np.ndarray) -> Iterator[Plate]:
    """Nothing, unless the population changes."""
    if PYRAMID not in found:
        return
    figure, axes = panels(["Households by age, %", "The same over time", "Old-age ratio, %"], 3, 2.7)
    years, ages, shares = calendar_axis(found), found["age"], 100 * found[PYRAMID].to_numpy()
    for date, colour in zip(np.unique(np.linspace(0, len(years) - 1, 4).round().astype(int)), COLOURS, strict=False):
        axes[0].plot(shares[date], ages, color=colour, label=f"{years[date]:.0f}", linewidth=1.1)
    axes[0].set(ylabel="Age", xlabel="Per year of age", xlim=(0, None), ylim=(ages[0], ages[-1]))
    axes[0].legend(handlelength=1.0, fontsize=8, loc="lower left")
    mesh = axes[1].pcolormesh(years, ages, shares.T, cmap="viridis", rasterized=True)
    figure.colorbar(mesh, ax=axes[1], pad=0.02)
    axes[1].set_xlabel("Year")
    axes[2].plot(years, 100 * old_age_ratio, color=BLUE)
    axes[2].set(xlabel="Year", xlim=(years[0], years[-1]))
    caption = "A cohort moves up a diagonal. The old-age ratio is those aged 65 and over, to those from 20 to 64."
    yield finish(figure, "pyramid", "The pyramid over time", caption)


def outlook(found: Dataset) -> Plate:
    """Levels by year, for the baseline and for any changed economy."""
    cases = {case: colour for case, colour in (("baseline", GREY), ("changed", BLUE)) if case in found["case"]}
    cases, banded, years = (
        cases if len(cases) > 1 else {"baseline": BLUE},
        found.sizes["statistic"] > 1,
        calendar_axis(found),
    )
    means = found.sel(case=list(cases), statistic="mean")
    keys = [*_ALWAYS, *(key for key in _IF_THEY_MOVE if np.ptp(means[key].values) > 1e-5)]
    if not means["debt_to_output"].any():
        keys[keys.index("debt_to_output")] = "capital"
    titles = [wording(key).title + ", %" * wording(key).is_fraction for key in keys]
    figure, axes = panels(titles, 3, 1.8 * math.ceil(len(keys) / 3) + 0.6)
    for panel, key in zip(axes, keys, strict=True):
        for case, colour in cases.items():
            values = (found[key].sel(case=case) * (100 if wording(key).is_fraction else 1)).astype(float).round(4)
            for low, high, alpha in (("p05", "p95", 0.15), ("p25", "p75", 0.25)) if banded else ():
                panel.fill_between(years, *values.sel(statistic=[low, high]), color=colour, alpha=alpha, linewidth=0)
            label = "Baseline" if case == "baseline" else "Reformed"
            panel.plot(years, values.sel(statistic="mean"), "--" if colour == GREY else "-", color=colour, label=label)
        panel.margins(x=0)
    for panel in axes[-3:]:
        panel.set_xlabel("Year")
    if len(cases) > 1:
        figure.legend(handles=axes[0].get_legend_handles_labels()[0], loc="outside lower center", ncols=2)
    caption = (
        "Lines are means over histories of shocks; the bands hold half and 90% of them."
        if banded
        else "There is no aggregate risk."
    )
    return finish(
        figure,
        "outlook",
        "Pensions and debt by year",
        f"The replacement rate is the mean pension over mean earnings. {caption}",
    )


def residual_by_date(summary: Mapping[str, Any], start_year: float | None, tolerance: float) -> Plate:
    by_date = summary["relative_residual"]["by_date"]
    figure, (panel,) = panels([""], 1, 2.4, 4.4)
    panel.semilogy(
        np.add(by_date["time"], start_year or 0), np.array(by_date["mean"], float), "o-", color=BLUE, markersize=3
    )
    panel.axhline(tolerance, color=RED, linestyle="--", linewidth=0.8)
    panel.set(xlabel="Year", ylabel="Relative residual")
    caption = "Its mean over households, on fresh histories from time 0, at the dates where it is largest."
    caption += " The dashed line is the tolerance."
    return finish(figure, "residual_by_date", "The residual by date", caption)
