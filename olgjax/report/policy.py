"""The figures and tables of responses, to an impulse or a reform, and of the business cycle."""

import math
from collections.abc import Iterator

from matplotlib.colors import CenteredNorm
from xarray import Dataset

from olgjax.olg.names import INEQUALITY
from olgjax.olg.parts.ledger import PAID
from olgjax.olg.wording import of_rules, wording
from olgjax.report import ageing
from olgjax.report.canvas import BLUE, GREY, RED, Plate, finish, panels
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
_MOST_RULES = 3  # with a panel each


def impulse_items(found: Dataset) -> Iterator[Plate]:
    old, new = (found.attrs.get(f"{key}_meaning") or f"state {found.attrs[key]}" for key in ("from_state", "to_state"))
    what = f"The effect of a switch at time 0, from {old} to {new}"
    if "jump" in found.attrs:
        what = f"The effect of a jump just before time 0 ({found.attrs['jump_meaning']})"
        what += f", with a switch from {old} to {new}" * (old != new)
    yield fans(found, "responses", "Impulse responses", what)
    yield by_age(found, "responses_by_age", "Responses by age", what)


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


def fans(found: Dataset, name: str, title: str, what: str) -> Plate:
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


def by_age(found: Dataset, name: str, title: str, what: str) -> Plate:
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
