"""The steady state's Jacobian in sequence space, as in Auclert, Bardóczy, Rognlie and Straub, for Newton's method.

Households see wealth by age mainly through capital and estates. So the inputs are those two, the markets within a
date, and debt. A column for each, from one pass with a small change at one date, gives every date's by shifting it.
"""

import dataclasses

import numpy as np

from olgjax.numerics.precision import precision
from olgjax.olg.calendar import Calendar
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.passes import DATES, Passes

_NUDGE = 1e-4
_NOTICE, _MEMORY = 0.5, 0.6  # the lifetimes for which a column runs, before its date and after


@dataclasses.dataclass(frozen=True)
class Jacobian:
    """Of the unknowns that households choose, to those that are supposed."""

    inputs: np.ndarray  # (input, unknown): reads them from one date's unknowns
    more_wealth: np.ndarray  # the change of the unknowns that adds one unit of wealth, at all ages in proportion
    columns: np.ndarray  # (input, lag, unknown)
    notice: int  # the lags before 0
    carry: np.ndarray  # (unknown, unknown): what one date's deviations leave of themselves at the next
    factors: tuple  # of one less the inputs' response to themselves

    @staticmethod
    @precision("float64")
    def of(calendar: Calendar, end: Equilibrium, goods: float, steady: np.ndarray, dates: int) -> "Jacobian":
        """For a path of this many dates, whose calendar ends in the steady state with these unknowns."""
        from scipy import linalg  # slow to import

        inputs, directions = _inputs(end, steady)
        ages = end.model.age_steps
        notice = round(_NOTICE * ages)
        lags = DATES * -(-round((_NOTICE + _MEMORY) * ages) // DATES) - 1
        columns = []
        for direction in directions:
            passes, supposed = (
                Passes(calendar.during(np.array([len(calendar)])), end, goods, steady, lags),
                np.tile(steady, (lags, 1)),
            )
            supposed[notice] += _NUDGE * direction
            passes.plan(supposed, 1.0)
            columns.append((passes.outcome(end.state)[0] - steady) / _NUDGE)
        masses = end.model.population.masses.ravel()
        more_wealth = directions[0] / (masses @ directions[0, : len(masses)])
        carry = _carry(end, np.array(columns)[:, notice + 1 :])
        found = Jacobian(inputs, more_wealth, np.array(columns), notice, carry, ())
        return dataclasses.replace(found, factors=linalg.lu_factor(np.eye(len(inputs) * dates) - found._own(dates)))

    def newton(self, gap: np.ndarray) -> np.ndarray:
        """The change of the supposed unknowns (date, unknown) that would close this gap."""
        from scipy import linalg

        moves = linalg.lu_solve(self.factors, (self.inputs @ gap.T).ravel(), check_finite=False).reshape(-1, len(gap))
        places = np.arange(len(gap))[:, None] + self.notice - np.arange(self.columns.shape[1])
        response = np.einsum("itl,ilu->tu", _taken(moves, places), self.columns, optimize=True)
        unforeseen = response[0] * self.carry.any(axis=0)
        for row in response:
            row -= unforeseen
            unforeseen = self.carry @ unforeseen
        return gap + response

    def _own(self, dates: int) -> np.ndarray:
        """The inputs' response to themselves. Nobody acts before time 0, so what they would have saved is taken out."""
        count, lags = len(self.inputs), np.arange(dates)[:, None] - np.arange(dates) + self.notice
        shifted = _taken(np.einsum("ou,ilu->oil", self.inputs, self.columns), lags)
        readers = [self.inputs * self.carry.any(axis=0)]
        for _ in range(dates - 1):
            readers.append(readers[-1] @ self.carry)
        unforeseen = np.einsum("tou,ius->oits", readers, _taken(self.columns.swapaxes(1, 2), lags[0]), optimize=True)
        return (shifted - unforeseen).swapaxes(1, 2).reshape(count * dates, -1)


def _inputs(end: Equilibrium, steady: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How to read each input, and a direction that moves it alone by one unit."""
    population = end.model.population
    cells, masses = population.masses.size, np.asarray(population.masses)
    deaths = masses * population.death_rates
    deaths[-1] += masses[-1] / population.step
    readers, directions = np.zeros((2, len(steady) - cells + 2, len(steady)))
    readers[:2, :cells] = masses.ravel(), deaths.ravel()
    wealth = steady[:cells] + 0.01 * steady[:cells].mean()
    directions[:2, :cells] = wealth, wealth * (deaths / masses / (deaths / masses + 0.05)).ravel()
    readers[2:, cells:] = directions[2:, cells:] = np.eye(len(steady) - cells)
    return np.linalg.solve(readers @ directions.T, readers), directions


def _carry(end: Equilibrium, after: np.ndarray) -> np.ndarray:
    """From the columns after their date: extra wealth moves up an age and fades, and so does extra debt."""
    cells, types = end.model.population.masses.size, end.model.population.type_count
    source = np.r_[np.arange(cells - types), [after.shape[-1] - 1] * bool(end.state.stocks)].astype(int)
    target = np.where(source < cells, source + types, source)
    before, later = after[:, :-1, source], after[:, 1:, target]
    carry = np.zeros((after.shape[-1],) * 2)
    carry[target, source] = np.clip((before * later).sum((0, 1)) / ((before**2).sum((0, 1)) + 1e-12), 1e-6, 1.05)
    return carry


def _taken(array: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Along the last axis, with zeros outside it."""
    return np.where((places >= 0) & (places < array.shape[-1]), array.take(places, -1, mode="clip"), 0.0)
