"""The figures. Each is drawn inside `canvas.house_style`."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from xarray import Dataset

from olgjax.numerics.grids import hat_basis
from olgjax.olg.parameters import interest_rates
from olgjax.report.ageing import calendar_axis
from olgjax.report.canvas import BLUE, COLOURS, GREY, ORANGE, RED, TEXT_WIDTH, Plate, finish, panels
from olgjax.report.ergodic import Samples, quantile
from olgjax.report.naming import shock_name
from olgjax.report.sources import WealthData
from olgjax.report.tables import AGE_GROUP_NAMES
from olgjax.solver.solution import Solution
from olgjax.solver.steady import SteadyState

_NARROW = 4.4  # inches, for one panel
_MOST_NAMED = 6  # shock states
_LONGEST_PATH = 300.0  # years; a longer one is a blur
_POLICY_AGES = (2 / 15, 6 / 15, 10 / 15, 13 / 15)  # shares of the lifespan: 30, 50, 70 and 85 in the paper's
_IF_THEY_MOVE = {
    "safe_rate": ("Safe rate, % a year", 100),
    "equity_premium": ("Equity premium, % a year", 100),
    "hours": ("Hours", 1),
    "debt_to_output": ("Debt, % of output", 100),
    "labour_tax": ("Tax on labour, %", 100),
    "consumption_tax": ("Tax on consumption, %", 100),
    "capital_income_tax": ("Tax on capital income, %", 100),
}
_LINES: tuple[Literal["-", "--"], ...] = ("-", "--")  # for the best and the worst shock state


class NothingToDrawError(Exception):
    """The message says why a figure is left out."""


def loss(history: Sequence[Mapping[str, Any]]) -> Plate:
    if not any(0 < row["loss"] < np.inf for row in history):
        raise NothingToDrawError("training recorded no finite loss")
    figure, axes = panels(["Loss: mean squared residual", "Mean absolute residual"], 2, 2.7)
    phases = [(str(name), list(rows)) for name, rows in itertools.groupby(history, lambda row: row["phase"])]
    for panel, key in zip(axes, ("loss", "residual"), strict=True):
        panel.semilogy([row["seconds"] for row in history], [row[key] for row in history], color="0.75", linewidth=0.6)
        began = 0.0
        for (_, rows), colour in zip(phases, itertools.cycle(COLOURS)):
            seconds, size = [row["seconds"] for row in rows], 3.5 if len(rows) < 30 else 0
            panel.plot(seconds, [row[key] for row in rows], "o-", color=colour, markersize=size)
            panel.axvspan(began, seconds[-1], color=colour, alpha=0.08, linewidth=0)
            began = seconds[-1]
        panel.set(xlabel="Seconds of training", xlim=(0, None))
    legend = figure.legend(axes[0].lines[1:], ["phase"] * len(phases), loc="outside lower center", ncols=6)
    for text, (name, _) in zip(legend.get_texts(), phases, strict=True):
        text.set(text=name, parse_math=False)  # users name phases, and $ or _ must not be read as markup
    caption = "The master equation's residual on held-out simulated distributions, in each phase of training."
    return finish(figure, "loss", "Loss by phase", caption)


def error_map(
    ages: Float[np.ndarray, " age"], wealth: Float[np.ndarray, " node"], residual: Float[np.ndarray, "age node"]
) -> Plate:
    usable = residual[np.isfinite(residual) & (residual > 0)]
    if not usable.size:
        raise NothingToDrawError("no residual is finite")
    # A few points that are nearly exact would otherwise take up most of the colours.
    low = min(float(np.quantile(usable, 0.01)), usable.max() / 10)
    scale = LogNorm(low, usable.max())
    figure, axes = panels(["The whole grid", "Near the borrowing limit"], 2, 2.8)
    shown = np.maximum(residual, low).T
    meshes = [panel.pcolormesh(ages, wealth, shown, norm=scale, cmap="viridis", rasterized=True) for panel in axes]
    for panel, top in zip(axes, (wealth[-1], wealth[-1] / 20), strict=True):
        panel.set(xlabel="Age", ylabel="Wealth", ylim=(0, top))
    figure.colorbar(meshes[0], ax=axes, label="Mean absolute residual", pad=0.02)
    caption = (
        "The master equation's absolute residual, in utility per year, averaged over shock states, income states and "
        "fresh simulated distributions."
    )
    return finish(figure, "error_map", "Errors over age and wealth", caption)


def ergodic_wealth(
    ages: Float[np.ndarray, " age"], samples: Samples, steady: SteadyState | None, when: str = ""
) -> Plate:
    _require_finite("the simulated wealth", *samples.values())
    titles, width = ([name.capitalize() for name in samples], TEXT_WIDTH) if len(samples) > 1 else ([""], _NARROW)
    figure, axes = panels(titles, len(samples), 2.9, width)
    for panel, values in zip(axes, samples.values(), strict=True):
        least, low, high, most = np.quantile(values, [0, 0.05, 0.95, 1], axis=0)
        panel.plot(ages, values.mean(axis=0), color=BLUE, label="Mean over time", zorder=3)
        panel.fill_between(ages, low, high, color=BLUE, alpha=0.3, linewidth=0, label="5% to 95%")
        panel.fill_between(ages, least, most, color=BLUE, alpha=0.12, linewidth=0, label="Min. to max.")
        panel.set(xlabel="Age", xlim=(ages[0], ages[-1]), ylim=(0, None))
    if steady is not None:
        axes[0].plot(ages, steady.profiles()["wealth"], "--", color=RED, linewidth=0.9, label="Steady state", zorder=4)
    axes[0].set_ylabel("Wealth")
    if len(samples) > 1:
        figure.legend(loc="outside lower center", ncols=4, handles=axes[0].get_legend_handles_labels()[0])
    else:
        axes[0].legend(loc="upper left")
    what = "mean, median and 99th percentile of" if len(samples) > 1 else "mean"
    caption = f"The {what} wealth within each age, and the range over {len(samples['mean']):,} simulated dates{when}."
    if steady is not None and steady.economy.shape[3] == 1:
        caption += " With no idiosyncratic risk a cohort shares one wealth, so this is also every percentile."
    return finish(figure, "ergodic_wealth", "The ergodic set of wealth by age", caption)


def prices(paths: Dataset, steady: SteadyState | None, shocks: Any = None) -> Plate:
    shown = paths.sel(time=slice(None, float(paths["time"][0]) + _LONGEST_PATH))
    series = {
        "interest_rate": ("Interest rate, % a year", 100),
        "wage": ("Wage", 1),
        "capital": ("Capital", 1),
    }
    series |= {
        name: each for name, each in _IF_THEY_MOVE.items() if name in shown and np.ptp(shown[name].values) > 1e-5
    }
    heights = [1] * len(series) + [0.5]
    series["state"] = ("Shock state", 1)
    _require_finite("the simulation", *(shown[name] for name in series))
    figure, axes = panels(
        [title for title, _ in series.values()], 1, min(1.3 * len(series), 8.0), sharex=True, height_ratios=heights
    )
    for panel, (name, (_, factor)) in zip(axes, series.items(), strict=True):
        style = "default" if name == "capital" else "steps-post"  # prices switch with the shock state
        marker = "o" if shown.sizes["time"] == 1 else ""
        panel.plot(
            calendar_axis(shown), factor * shown[name], color=BLUE, linewidth=0.9, drawstyle=style, marker=marker
        )
        if hasattr(steady, name):
            panel.axhline(factor * float(getattr(steady, name)), color=RED, linestyle="--", linewidth=0.8)
        panel.margins(x=0)
    axes[-1].yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    axes[-1].set_xlabel("Year")
    caption = "One history of shocks." + (" Dashed lines mark the steady state." if steady is not None else "")
    caption += " The interest rate is that between jumps; a steady state's is net of their mean loss." * (
        "jump" in paths
    )
    if shocks is not None and 1 < (count := len(shocks.productivity)) <= _MOST_NAMED:
        caption += " The states are " + "; ".join(f"{z}: {shock_name(shocks, z).lower()}" for z in range(count)) + "."
    if shown.sizes["time"] < paths.sizes["time"]:
        caption += f" The first {_LONGEST_PATH:g} years are shown."
    return finish(figure, "prices", "Simulated prices and capital", caption)


def policies(steady: SteadyState, solution: Solution | None) -> Plate:
    ages, nodes = np.asarray(steady.ages), np.asarray(steady.wealth_nodes)
    demography = steady.economy.demography
    lifespan = np.array([demography.first_age, demography.last_age])
    chosen = np.unique(np.interp(_POLICY_AGES, [0, 1], lifespan).round().clip(*lifespan))
    _require_finite("the steady state", steady.population)
    richest = quantile(np.asarray(steady.population).sum(axis=(0, 2)), nodes, 0.99)
    kept = slice(max(int(np.searchsorted(nodes, richest)) + 1, 3))
    levels = steady.economy.income.state_levels(np)
    incomes = list(dict.fromkeys([int(levels.argmin()), int(levels.argmax())]))
    shocks = _extreme_shocks(steady) if solution is not None else [0]

    def policy(name: str) -> Float[np.ndarray, "age node income shock"]:
        if solution is None:
            grid = np.asarray(getattr(steady, f"{name}_policy"))[:, kept][:, :, incomes, None]
            return np.tensordot(hat_basis(chosen, ages), grid, 1)
        return getattr(solution, name)(*np.ix_(chosen, nodes[kept], np.array(incomes), np.array(shocks)))

    tables = {name: policy(name) for name in ("consumption", "saving")}
    _require_finite("the policy", *tables.values())
    ends = [", lowest income state", ", highest income state"] if len(incomes) > 1 else [""]
    figure, axes = panels([name.capitalize() + end for end in ends for name in tables], 2, 0.7 + 2.2 * len(incomes))
    for panel, (row, name) in zip(axes, itertools.product(range(len(incomes)), tables), strict=True):
        if name == "saving":
            panel.axhline(0, color="0.7", linewidth=0.6)
        for age, shock in itertools.product(range(len(chosen)), range(len(shocks))):
            panel.plot(nodes[kept], tables[name][age, :, row, shock], _LINES[shock], color=COLOURS[age], linewidth=1.1)
        panel.set(xlabel="Wealth", ylabel="Goods per year", xlim=(0, nodes[kept][-1]))
    keys = [Line2D([], [], color=COLOURS[k], label=f"Age {age:g}") for k, age in enumerate(chosen)]
    caption = "The steady state's policies, up to the 99th percentile of wealth."
    if solution is not None:
        caption = "Policies at the steady state's distribution, up to its 99th percentile of wealth."
    if len(shocks) > 1:
        keys += [
            Line2D([], [], color=GREY, linestyle=_LINES[k], label=shock_name(steady.economy.shocks, z))
            for k, z in enumerate(shocks)
        ]
        caption += " Solid lines are for the shock state with the highest interest rate, and dashed for the lowest."
    figure.legend(handles=keys, loc="outside lower center", ncols=3 if len(keys) > 4 else 4, columnspacing=1.2)
    return finish(figure, "policies", "Consumption and saving", caption)


def life_cycle(steady: SteadyState) -> Plate:
    _require_finite("the steady state", steady.population, steady.consumption_policy)
    profiles = steady.profiles()
    titles = {"wealth": "Wealth", "consumption": "Consumption per year", "inheritance": "Inheritance per year"}
    elastic = steady.economy.labour.is_elastic
    titles |= {"hours": "Hours"} if elastic else {}
    figure, axes = panels(list(titles.values()), 2 if elastic else 3, 4.0 if elastic else 2.2)
    for panel, name in zip(axes, titles, strict=True):
        _profile(panel, profiles["age"], profiles[name])
    caption = f"Means by age in the steady state{'. All but hours are' if elastic else ','} in goods."
    return finish(figure, "life_cycle", "The life cycle", caption)


def age_profiles(steady: SteadyState) -> Plate:
    _require_finite("the steady state", steady.population)
    profiles, demography = steady.profiles(), steady.economy.demography
    ages = profiles["age"]
    step = np.ptp(np.array([demography.first_age, demography.last_age])) / len(ages)
    births, density = np.asarray(demography.parent_age.ages), np.asarray(demography.parent_age.density)
    figure, axes = panels(["Demographic density", "Parent-age density", "Labour profile"], 3, 2.2)
    _profile(axes[0], ages, profiles["mass"] / step)
    around = np.r_[births[0] - 5, births[0], births, births[-1], births[-1] + 5]
    _profile(axes[1], around, np.r_[0, 0, density, 0, 0] / np.trapezoid(density, births))
    _profile(axes[2], ages, profiles["labour"])
    axes[1].set_xlabel("Parent's age at a birth")
    caption = (
        "Households per year of age; the age at which they have children, which decides who inherits; and their mean "
        "effective labour."
    )
    return finish(figure, "age_profiles", "Profiles by age", caption)


def wealth_shares(shares: Sequence[float], data: WealthData) -> Plate:
    _require_finite("the steady state", shares)
    figure, (panel,) = panels([""], 1, 2.5, _NARROW)
    places = np.arange(len(shares))
    for offset, values, colour in ((-0.19, shares, BLUE), (0.19, data.shares, ORANGE)):
        bars = panel.bar(places + offset, 100 * np.asarray(values), 0.36, color=colour)
        panel.bar_label(bars, fmt="%.1f", padding=1.5, fontsize=8)
    panel.set_xticks(places, AGE_GROUP_NAMES)
    panel.set(xlabel="Age", ylabel="Share of all wealth, %")
    panel.margins(y=0.1)
    legend = figure.legend(panel.containers, ["Model", "Data"], loc="outside lower center", ncols=2)
    legend.get_texts()[1].set(text=textwrap.fill(f"Data: {data.label}", 50), parse_math=False)
    return finish(figure, "wealth_shares", "Wealth by age group", f"The steady state beside the data. {data.credit}")


def _profile(panel: Any, ages: np.ndarray, values: np.ndarray) -> None:
    panel.plot(ages, values, color=BLUE, clip_on=False, zorder=3)
    panel.update_datalim([(ages[0], 0)])
    panel.set(xlabel="Age", xlim=(np.floor(ages[0]), np.ceil(ages[-1])), ylim=(0, None))


def _extreme_shocks(steady: SteadyState) -> list[int]:
    """The shock states with the highest and the lowest interest rate at the steady state's capital."""
    rates = interest_rates(steady.economy, steady.capital, steady.labour)
    return list(dict.fromkeys([int(rates.argmax()), int(rates.argmin())]))


def _require_finite(what: str, *arrays: Any) -> None:
    if not all(np.isfinite(np.asarray(array, float)).all() for array in arrays):
        raise NothingToDrawError(f"{what} is not finite")
