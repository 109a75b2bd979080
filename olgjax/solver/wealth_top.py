"""A top for the wealth grid, from the wealth that households reach: for `auto`, and where a named top is too low."""

import math
from typing import Any

import equinox as eqx
import numpy as np

from olgjax.data.economies import HIGHEST_TOP
from olgjax.olg.parameters import Parameters, net_output, with_top
from olgjax.solver.equilibrium import TOLERANCE
from olgjax.solver.steady_figures import steady_figures
from olgjax.solver.verdicts import crowding

_TAIL = 1e-4  # the share of households allowed beyond the wealth that counts as reached
_WEALTH_TAIL = 1e-3  # and the share of all wealth: a rich few can hold much of it
_ROOM = 1.5  # over the steady state's reach; the paper's grids have 1.5 and 1.7
_ROOM_IN_BOOM = 1.2  # over the reach when the best shock state lasts for ever
_MOST_ROOM = 3.0  # a rare state never lasts long enough to need more
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_MOST_TRIES = 16


def chosen_top(economy: Parameters) -> float:
    """A round top well above the wealth that households reach, booms included. The economy's own top plays no part.

    Nothing is raised if no top suits: the steady state on the grid returned then says what is wrong.
    """
    top = _first_top(economy)
    for _ in range(_MOST_TRIES):
        steady = steady_figures(with_top(economy, top))
        reach = _reach(economy, steady)
        if top / 8 <= reach <= top / 1.2 or (reach > top / 8 and top == HIGHEST_TOP):
            break
        # A reach that is cut off says little about the true one, and one on the first few nodes is blurred.
        top = rounded_up(3 * reach)
    else:
        return top
    boom = steady_figures(with_top(_in_boom(economy, steady), rounded_up(_MOST_ROOM * reach)), steady["interest_rate"])
    wanted = _ROOM_IN_BOOM * _reach(economy, boom) if boom["gap"] <= TOLERANCE else math.inf
    return rounded_up(min(max(wanted, _ROOM * reach), _MOST_ROOM * reach))


def _first_top(economy: Parameters) -> float:
    """Wealth scales with the wage. This is the wage at a usual rent of capital, times the paper's ratio or so."""
    productivity = np.mean(economy.shocks.productivity)
    capital = economy.firm.guess_capital(productivity, 0.13)
    wage = float((1 - economy.firm.capital_share) * economy.firm.output(productivity, capital, 1.0))
    return rounded_up(wage * (30 if np.size(economy.income.levels) == 1 else 80))


def _reach(economy: Parameters, steady: dict[str, Any]) -> float:
    nodes, masses = steady["wealth_nodes"], steady["population"].sum(axis=(0, 2))
    if not np.isfinite(masses).all() or crowding(steady["mass_at_top"], steady["lost_at_top"], economy):
        return float(nodes[-1])
    households, wealth = (np.cumsum(part[::-1])[::-1] for part in (masses, masses * nodes))
    reached = (households > _TAIL * households[0]) | (wealth > _WEALTH_TAIL * wealth[0])
    return float(nodes[max(np.count_nonzero(reached) - 1, 1)])


def _in_boom(economy: Parameters, steady: dict[str, Any]) -> Parameters:
    """The economy with the shock state of the highest net output held for ever."""
    best = np.argmax(net_output(economy, steady["capital"], steady["labour"]))
    levels = np.asarray(economy.shocks.productivity), np.asarray(economy.shocks.depreciation)
    held = tuple(np.full_like(values, values[best]) for values in levels)
    return eqx.tree_at(lambda whole: (whole.shocks.productivity, whole.shocks.depreciation), economy, held)


def rounded_up(top: float) -> float:
    unit = 10.0 ** math.floor(math.log10(top))
    return min(float(f"{next(step for step in _ROUND if step * unit >= top * (1 - 1e-9)) * unit:.2g}"), HIGHEST_TOP)
