"""Judging a result by the goods market, which no solver targets, and by whether its wealth grid holds it.

By Walras's law the goods market clears once the capital market does, up to an error of the order of the age step. It
also misses by whatever households save past the top of the wealth grid, since the distribution cannot follow them.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.olg.parameters import Parameters, interest_rates

# Shares of output, times the number of age steps: on the paper's 150 they are 1%, 0.2% and 0.02%.
_MOST_GAP, _MOST_LOST, _NOTICEABLE_LOSS = 1.5, 0.3, 0.03
_MOST_CONSUMED = 0.3  # of a change in wealth, a year
_MOST_UNCLEARED = 1e-4
_LARGEST = ("clearing_gap", "unfinanced", "bond_market_gap")
_LARGE_GAP = 0.1  # of output, on any grid
CROWDED_TOP = 1e-3  # of households
_FEWEST_NODES, _TOO_FEW_NODES = 6, 3  # below mean wealth: to warn, and to fail


def markets_clear(gap: Any, lost_at_top: Any, economy: Parameters) -> Any:
    """Whether these shares of output are within the grid's error. They may be batches, or traced."""
    steps = economy.grid.age_steps
    return (abs(gap) <= _MOST_GAP / steps) & (lost_at_top <= _MOST_LOST / steps)


def market_failure(gap: float, lost_at_top: float, economy: Parameters) -> str | None:
    """Why a result with these shares of output cannot be trusted, if so."""
    if markets_clear(gap, lost_at_top, economy):
        return None
    if lost_at_top > _MOST_LOST / economy.grid.age_steps:
        return f"households save {lost_at_top:.2%} of output past the top of the wealth grid. {_raise_top(economy)}"
    return (
        f"the goods market misses clearing by {abs(gap):.2%} of output, where this grid allows "
        f"{_MOST_GAP / economy.grid.age_steps:.2%}. Steps of {economy.age_step:.3g} years are too long here. "
        "Raise grid.age_steps."
    )


def crowding(mass_at_top: float, lost_at_top: float, economy: Parameters) -> str | None:
    """What to tell the user, if the top of the wealth grid is too low."""
    if not (mass_at_top > CROWDED_TOP or lost_at_top > _NOTICEABLE_LOSS / economy.grid.age_steps):
        return None
    return (
        f"{mass_at_top:.2%} of households sit at the top of the wealth grid, and {lost_at_top:.2%} of output is lost "
        f"there, which distorts the result. {_raise_top(economy)}"
    )


def bond_failure(gap: float) -> str | None:
    """Why a result cannot be trusted, if bonds held miss the debt by this share of wealth."""
    if not gap > _MOST_UNCLEARED:
        return None
    return (
        f"no spread clears the bond market within the bounds on portfolios: it misses by up to {gap:.2%} of wealth. "
        "Raise bonds.most_leverage, or change budget.debt."
    )


def debt_failure(runaways: int, histories: int) -> str:
    return (
        f"Debt runs away in {runaways} of {histories} simulated histories, so under these shocks the economy may have "
        "no stable solution. Raise budget.adjustment, or lower budget.debt."
    )


def vanishing_base(economy: Parameters, capital: Any, labour: Any) -> str | None:
    """What to tell the user, if the rule for debt taxes interest, and a shock leaves none at this capital."""
    if economy.budget.closure != "capital_income" or economy.budget.adjustment is None:
        return None
    lowest = interest_rates(economy, capital, labour).min()
    advice = (
        f"In a slump the interest rate falls to {lowest:.3f}, so the rule's tax on interest raises nothing just when "
        "debt grows. Choose another budget.closure."
    )
    return advice if lowest <= 0 else None


def resolves(mean_wealth: Any, economy: Parameters) -> Any:
    """Whether the top leaves enough nodes below mean wealth. The goods market clears even if it does not."""
    cells = economy.grid.wealth_points - 1
    return mean_wealth >= economy.grid.wealth_max * min(_TOO_FEW_NODES / cells, 0.1) ** 2


def coarseness(mean_wealth: float, economy: Parameters) -> str | None:
    """What to tell the user, if a high top leaves few nodes where most households are."""
    top = economy.grid.top
    reached = np.sqrt(mean_wealth / top)  # the share of the nodes below mean wealth
    if not 0 < reached * (economy.grid.wealth_points - 1) < _FEWEST_NODES:
        return None
    return (
        f"Fewer than {_FEWEST_NODES} points of the wealth grid lie below mean wealth ({mean_wealth:.3g}, under a top "
        f"of {top:g}), so capital may be off by 1% or far more. Raise grid.wealth_points to "
        f"{np.ceil(2 * _FEWEST_NODES / reached):.0f} or lower grid.wealth_max, and measure the error with grid_error."
    )


def _raise_top(economy: Parameters) -> str:
    return f"Raise grid.wealth_max (now {economy.grid.wealth_max:g}), or set it to auto."


@dataclasses.dataclass(frozen=True)
class PathMarkets:
    """The goods market and the top of the grid along paths: means over histories, as shares of output."""

    economy: Parameters
    goods_market_gap: float
    unexplained_gap: float  # what the step's change of capital does not account for
    lost_at_top: float
    mass_at_top: float  # of households
    clearing_gap: float  # the largest in the markets within a date, relatively
    unfinanced: float  # the most that the instrument which closes the budget cannot raise
    bond_market_gap: float  # its largest

    @staticmethod
    def along(series: Mapping[str, np.ndarray], economy: Parameters, *, ergodic: bool = False) -> "PathMarkets":
        """At the worst date or, if `ergodic`, on average. Series have time first, and histories last."""
        gaps = np.abs(series["goods_market_gap"])
        # Interest and consumption are recorded on the wealth that a step starts with, and follow what it ends with.
        change = np.abs(series["capital_change"]) * economy.age_step / series["output"]
        unexplained = np.maximum(gaps - (_MOST_CONSUMED + np.abs(series["interest_rate"])) * change, 0)
        figures = (gaps, unexplained, series["lost_at_top"], series["wealth_shares"][:, -1])
        over_dates = np.mean if ergodic else np.max
        means = (float(over_dates(figure.mean(axis=-1))) for figure in figures)
        largest = (float(np.max(np.abs(series.get(name, 0.0)))) for name in _LARGEST)
        return PathMarkets(economy, *means, *largest)

    @property
    def failure(self) -> str | None:
        if self.unfinanced > _MOST_UNCLEARED:
            return (
                f"budget.closure={self.economy.budget.closure} reaches its limit, and misses closing the budget by up "
                f"to {self.unfinanced:.2%} of output. Choose another closure, or let debt help with budget.adjustment."
            )
        if failure := bond_failure(self.bond_market_gap):
            return failure
        if not self.clearing_gap < _MOST_UNCLEARED:
            return f"a market within a date misses clearing by {self.clearing_gap:.1e}. Try smaller taxes."
        return market_failure(self.unexplained_gap, self.lost_at_top, self.economy)

    @property
    def crowding(self) -> str | None:
        return crowding(self.mass_at_top, self.lost_at_top, self.economy)

    @property
    def cautions(self) -> list[str]:
        too_far = (
            f"Capital moves so far in a step of {self.economy.age_step:.3g} years that the goods market misses by "
            f"{self.goods_market_gap:.0%} of output, and the paths by as much. Raise grid.age_steps."
        )
        return [text for text in (self.crowding, too_far if self.goods_market_gap > _LARGE_GAP else None) if text]

    def summary(self) -> dict[str, float]:
        names = "goods_market_gap", "lost_at_top", "clearing_gap", *["bond_market_gap"] * self.economy.bonds.traded
        return {name: getattr(self, name) for name in names}
