"""A top for the wealth grid, from the wealth that households reach: for `auto`, and where a named top is too low."""

import math

import equinox as eqx
import numpy as np

from olgjax.data.economies import HIGHEST_TOP
from olgjax.olg.parameters import Economy, Origin
from olgjax.olg.steady import SteadyState, solve_steady

_TAIL = 1e-4  # the share of households allowed beyond the wealth that counts as reached
_WEALTH_TAIL = 1e-3  # and the share of all wealth: a rich few can hold much of it
_ROOM = 1.5  # over the steady state's reach; the paper's grids have 1.5 and 1.7
_ROOM_IN_BOOM = 1.2  # over the reach when the best shock state lasts for ever
_MOST_ROOM = 3.0  # a rare state never lasts long enough to need more
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_MOST_TRIES = 16
_MOST_WIDENINGS = 3
_WIDENED = "The top of the wealth grid was too low, so grid.wealth_max was raised to "


def with_room(steady: SteadyState) -> SteadyState:
    """This steady state or, if its top is too low and the user did not set it, that on a wider grid."""
    for _ in range(_MOST_WIDENINGS):
        if not (steady._crowding() and may_widen(steady.economy)):
            break
        steady = solve_steady(widened(steady.economy, chosen_top(steady.economy)))
    return steady


def may_widen(economy: Economy) -> bool:
    return not (economy._origin or Origin()).top_is_set and economy.grid._top < HIGHEST_TOP


def widened(economy: Economy, top: float = 0.0) -> Economy:
    """With this top, or with one a fifth higher if that is more. Its notes say so."""
    top = max(top, _rounded_up(1.2 * economy.grid._top))
    others = [note for note in economy._origin.notes if not note.startswith(_WIDENED)]
    return economy._with_top(top)._with_origin(notes=(*others, f"{_WIDENED}{top:g}."))


def with_fixed_top(economy: Economy) -> Economy:
    """For an economy that must share its grid with another."""
    return economy._with_origin(top_is_set=True)


def chosen_top(economy: Economy) -> float:
    """A round top well above the wealth that households reach, booms included. The economy's own top plays no part.

    Nothing is raised if no top suits: the steady state on the grid returned then says what is wrong.
    """
    top = _first_top(economy)
    for _ in range(_MOST_TRIES):
        steady = solve_steady(economy._with_top(top))
        reach = _reach(steady)
        if top / 8 <= reach <= top / 1.2 or (reach > top / 8 and top == HIGHEST_TOP):
            break
        # A reach that is cut off says little about the true one, and one on the first few nodes is blurred.
        top = _rounded_up(3 * reach)
    else:
        return top
    boom = solve_steady(_in_boom(steady)._with_top(_rounded_up(_MOST_ROOM * reach)), steady.interest_rate)
    wanted = _ROOM_IN_BOOM * _reach(boom) if boom._solved else math.inf
    return _rounded_up(min(max(wanted, _ROOM * reach), _MOST_ROOM * reach))


def _first_top(economy: Economy) -> float:
    """Wealth scales with the wage. This is the wage at a usual cost of capital, times the paper's ratio or so."""
    share, productivity = (
        float(np.asarray(part).mean()) for part in (economy.firm.capital_share, economy.shocks.productivity)
    )
    wage = (1 - share) * productivity * (share * productivity / 0.13) ** (share / (1 - share))
    return _rounded_up(wage * (30 if np.size(economy.income.levels) == 1 else 80))


def _reach(steady: SteadyState) -> float:
    nodes, masses = np.asarray(steady.wealth_nodes), np.asarray(steady.population).sum(axis=(0, 2))
    if not np.isfinite(masses).all():
        return float(nodes[-1])
    households, wealth = (np.cumsum(part[::-1])[::-1] for part in (masses, masses * nodes))
    reached = (households > _TAIL * households[0]) | (wealth > _WEALTH_TAIL * wealth[0])
    return float(nodes[-1 if steady._crowding() else max(np.count_nonzero(reached) - 1, 1)])


def _in_boom(steady: SteadyState) -> Economy:
    """The economy with the shock state of the highest net output held for ever."""
    shocks = steady.economy.shocks
    productivity, depreciation = np.asarray(shocks.productivity), np.asarray(shocks.depreciation)
    best = np.argmax(productivity / productivity.mean() * steady.output - depreciation * steady.capital)
    held = tuple(np.full_like(values, values[best]) for values in (productivity, depreciation))
    return eqx.tree_at(lambda whole: (whole.shocks.productivity, whole.shocks.depreciation), steady.economy, held)


def _rounded_up(top: float) -> float:
    unit = 10.0 ** math.floor(math.log10(top))
    return min(float(f"{next(step for step in _ROUND if step * unit >= top * (1 - 1e-9)) * unit:.2g}"), HIGHEST_TOP)
