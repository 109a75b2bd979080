"""The search for the paper's own targets, each of which frees one parameter of preferences.

The interest rate and the transfer wealth share move smoothly, and bounded least squares meets them together. The share
of small bequests can be a staircase, so an outer search brackets it, meeting the other two at each of its points.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from scipy import optimize

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.solver.steady import SteadyState, bequest_flow, is_solved, solve_steady
from olgjax.solver.steady_figures import LEAST_EXCESS_RETURN

# The search's coordinates are ρ, log(1 + θ) and log φ2, and it has one miss for each.
FREED = ("discount_rate", "bequest_strength", "bequest_luxury")
_RATE, _TRANSFERS, _SMALL = range(3)
_RATE_ALONE = np.arange(3) == _RATE
_LOWEST = np.array([-0.1, 0.0, math.log(0.01)])
_HIGHEST = np.array([0.5, math.log(1e6), math.log(1e3)])
_MOVE = np.array([0.03, 1.5, 1.0])  # a long one, in each coordinate
_RATE_UNIT = 0.03  # puts the first two misses on the scale of a share
_CLOSE = np.array([1e-6, 1e-6, 1e-5])  # the misses at which the search stops
_TRIFLE = 1e-3


class _Target(NamedTuple):
    frees: int
    rule: checks.Rule
    tolerance: float  # within which its target counts as met


TARGETS = {
    "interest_rate": _Target(_RATE, checks.number(-0.5, 0.5, hint="Write 3% as 0.03."), 1e-6),
    "capital_output_ratio": _Target(_RATE, checks.number(0.1, 100, hint="Write 300% as 3."), 1e-4),
    "transfer_wealth_share": _Target(_TRANSFERS, checks.number(0, 3, hint="Write 60% as 0.6."), 1e-4),
    "small_bequest_share": _Target(_SMALL, checks.number(0, 1, hint="Write 30% as 0.3."), 1e-4),
}


class _Point(NamedTuple):
    place: np.ndarray
    steady: SteadyState
    misses: np.ndarray  # infinite if there is no steady state


class Search:
    def __init__(self, steady: SteadyState, targets: Mapping[str, float], progress: Callable[[str], None]) -> None:
        self.economy, self.targets, self.progress = steady.economy, targets, progress
        self.growth: Any = self.economy.demography.population_growth + self.economy.firm.productivity_growth
        self.free = np.isin(range(3), [TARGETS[name].frees for name in targets])
        self.smooth = self.free & (np.arange(3) != _SMALL)
        rate, strength, luxury = map(float, _parameters(self.economy))
        place = np.array([rate, math.log1p(strength), math.log(luxury)])
        self.lowest, self.highest = np.minimum(_LOWEST, place), np.maximum(_HIGHEST, place)
        self.start = _Point(place, steady, self._misses(steady))

    def run(self) -> SteadyState:
        point, aim = self.start, self.targets.get("interest_rate", math.inf)
        if "capital_output_ratio" in self.targets:  # the firm decides which interest rate goes with it
            point = self._fit(point, _RATE_ALONE)
            aim = float(np.asarray(point.steady.interest_rate))
        if self.free[_TRANSFERS] and aim <= self.growth + LEAST_EXCESS_RETURN:
            raise InputError(
                f"The transfer wealth share is undefined unless the interest rate ({aim:.4g} at these targets) exceeds "
                f"the growth of population and productivity ({self.growth:.4g}) by {LEAST_EXCESS_RETURN:g}. Aim for a "
                "higher interest rate, or name the targets you want without targets.transfer_wealth_share."
            )
        point = self._settle(point)
        return (self._meet_small_share(point) if self.free[_SMALL] else point).steady

    def _misses(self, steady: Any) -> np.ndarray:
        """The transfer wealth share's miss is multiplied through by r - n - g, which removes its pole."""
        rate = steady.interest_rate - self.targets.get("interest_rate", 0.0)
        if ratio := self.targets.get("capital_output_ratio"):  # scaled like a miss in the rent of capital
            rate = self.economy.firm.capital_share * (1 / steady.capital_output_ratio - 1 / ratio)
        wanted = self.targets.get("transfer_wealth_share", 0.0) * (steady.interest_rate - self.growth)
        transfers = bequest_flow(steady) / (steady.capital + steady.debt) - wanted
        small = steady.small_bequest_share - self.targets.get("small_bequest_share", 0.0)
        return np.array([rate / _RATE_UNIT, transfers / _RATE_UNIT, small])

    def _at(self, place: np.ndarray, near: _Point) -> _Point:
        moved = [place[0], max(math.expm1(place[1]), 0.0), math.exp(place[2])]
        values = [np.asarray(value) for value in np.where(self.free, moved, _parameters(self.economy))]
        steady = solve_steady(eqx.tree_at(_parameters, self.economy, values), near.steady.interest_rate)
        return _Point(place, steady, self._misses(steady) if is_solved(steady) else np.full(3, np.inf))

    def _settle(self, point: _Point) -> _Point:
        """Meet the smooth targets, or failing that the interest rate."""
        point = self._fit(self._fit(point, self.smooth), self.smooth & _RATE_ALONE)
        reached = (f"{name.replace('_', ' ')} {getattr(point.steady, name):.5f}" for name in self.targets)
        self.progress(", ".join(reached))
        return point

    def _fit(self, start: _Point, wanted: np.ndarray) -> _Point:
        """The least of the wanted misses, over their own coordinates."""
        if not (wanted.any() and is_solved(start.steady)):
            return start

        @functools.cache
        def moved(*move: float) -> _Point:
            return self._at(start.place + np.eye(3)[:, wanted] @ move, start) if any(move) else start

        def misses(move: np.ndarray) -> np.ndarray:
            found = moved(*move).misses[wanted]
            return found * (np.abs(found) > _CLOSE[wanted]).any()  # zeros end the search

        def slopes(move: np.ndarray) -> np.ndarray:
            if not misses(move).any():
                return np.eye(len(move))
            found: Any = optimize.approx_fprime(move, lambda near: moved(*near).misses[wanted], 1e-4 * _MOVE[wanted])
            return np.atleast_2d(np.nan_to_num(found, posinf=0.0, neginf=0.0))

        room = (self.lowest - start.place)[wanted], (self.highest - start.place)[wanted]
        options: Any = {"jac": slopes, "bounds": room, "x_scale": _MOVE[wanted], "ftol": 1e-4, "max_nfev": 40}
        return moved(*optimize.least_squares(misses, np.zeros(wanted.sum()), method="dogbox", **options).x)

    def _meet_small_share(self, start: _Point) -> _Point:
        """Walk each way until the miss changes sign, and close in. Failing that, the nearest point."""
        tried = [start]
        if abs(start.misses[_SMALL]) <= _CLOSE[_SMALL]:
            return start
        # More luxury means more small bequests, as a rule.
        for direction in -np.sign(start.misses[_SMALL]) * np.array([1, -1]):
            here = start
            for ahead in self._walk(start, direction):
                tried.append(ahead)
                if ahead.misses[_SMALL] * here.misses[_SMALL] <= 0:
                    return self._nearest([*tried, *self._narrow(here, ahead)])
                here = ahead
        return self._nearest(tried)

    def _walk(self, start: _Point, direction: float) -> Iterator[_Point]:
        """Move the luxury parameter as far as its bound, or until the other targets are lost."""
        here, length, trend = start, _MOVE[_SMALL] / 4, np.eye(3)[_SMALL]
        bound = (self.highest if direction > 0 else self.lowest)[_SMALL]
        while (room := abs(bound - here.place[_SMALL])) > 1e-9:
            shift = direction * min(length, room)
            ahead = self._settle(self._at(np.clip(here.place + shift * trend, self.lowest, self.highest), here))
            if not is_solved(ahead.steady) or (any(self._unmet(ahead)) and not any(self._unmet(start))):
                return
            yield ahead
            here, length, trend = ahead, min(2 * length, _MOVE[_SMALL]), (ahead.place - here.place) / shift

    def _narrow(self, old: _Point, new: _Point) -> list[_Point]:
        """The points that Brent's method tries, on the way from one to the other."""
        tried = {0.0: old, 1.0: new}

        def miss(share: float) -> float:
            if share not in tried:
                tried[share] = self._settle(self._at(old.place + share * (new.place - old.place), new))
            found = tried[share].misses[_SMALL]
            return found if _CLOSE[_SMALL] < abs(found) < np.inf else 0.0

        optimize.brentq(miss, 0.0, 1.0, xtol=1e-7, maxiter=30, disp=False)
        return list(tried.values())

    def _unmet(self, point: _Point) -> list[float]:
        """The smooth misses, or zero for those that are closed."""
        misses = np.abs(point.misses)
        return np.where(misses > 10 * _CLOSE, misses, 0.0)[self.smooth].round(5).tolist()

    def _nearest(self, points: list[_Point]) -> _Point:
        """Earlier targets count first. A parameter does not go to an extreme for a trifling gain on a missed target."""
        least = min(map(self._unmet, points))
        points = [point for point in points if self._unmet(point) == least]
        miss = min(abs(point.misses[_SMALL]) for point in points)
        enough = miss if miss <= TARGETS["small_bequest_share"].tolerance else miss + _TRIFLE
        return next(point for point in points if abs(point.misses[_SMALL]) <= enough)


def _parameters(economy: Any) -> list[Any]:
    return [getattr(economy.preferences, name) for name in FREED]
