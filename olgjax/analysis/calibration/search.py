"""The search behind `calibrate`.

The interest rate and the transfer wealth share move smoothly, and Newton's method meets them together. The share of
small bequests can be a staircase, so an outer search brackets it, meeting the other two at each of its points.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.parameters import without_labels
from olgjax.solver.economies import Economy
from olgjax.solver.steady import SteadyState, bequest_flow, is_solved, solve_steady
from olgjax.solver.steady_figures import LEAST_EXCESS_RETURN

# The search's coordinates are ρ, log(1 + θ) and log φ2, and it has one miss for each.
FREED = ("discount_rate", "bequest_strength", "bequest_luxury")
_RATE, _TRANSFERS, _SMALL = range(3)
_LOWEST = np.array([-0.1, 0.0, math.log(0.01)])
_HIGHEST = np.array([0.5, math.log(1e6), math.log(1e3)])
_LONGEST_MOVE = np.array([0.03, 1.5, 1.0])
_RATE_UNIT = 0.03  # puts the first two misses on the scale of a share
_CLOSE = np.array([1e-6, 1e-6, 1e-5])  # the misses at which the search stops
_TRIFLE = 1e-3
_MOST_NEWTON_STEPS = 30
_MOST_HALVINGS = 5
_MOST_NARROWINGS = 30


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


def goals_of(steady: SteadyState, targets: Mapping[str, float]) -> np.ndarray:
    """The interest rate and the two shares wanted, with zero for those that are not."""
    rate, economy = targets.get("interest_rate"), steady.economy
    if "capital_output_ratio" in targets:
        shortfall = 1 / targets["capital_output_ratio"] - 1 / steady.capital_output_ratio
        rate = float(np.asarray(steady.interest_rate + economy.firm.capital_share * shortfall))
    if rate is not None and "transfer_wealth_share" in targets and rate <= _growth(economy) + LEAST_EXCESS_RETURN:
        raise InputError(
            f"The transfer wealth share is undefined unless the interest rate ({rate:.4g} at these targets) exceeds "
            f"the growth of population and productivity ({_growth(economy):.4g}) by {LEAST_EXCESS_RETURN:g}. Aim for a "
            "higher interest rate, or name the targets you want without targets.transfer_wealth_share."
        )
    return np.array([rate or 0.0, targets.get("transfer_wealth_share", 0.0), targets.get("small_bequest_share", 0.0)])


def _growth(economy: Economy) -> Any:
    return economy.demography.population_growth + economy.firm.productivity_growth


def _misses(steady: Any, goals: Any) -> list[Any]:
    """The transfer wealth share's miss is multiplied through by r - n - g, which removes its pole."""
    bequests = bequest_flow(steady)
    transfers = bequests / steady.capital - goals[_TRANSFERS] * (steady.interest_rate - _growth(steady.economy))
    rate = steady.interest_rate - goals[_RATE]
    return [rate / _RATE_UNIT, transfers / _RATE_UNIT, steady.small_bequest_share - goals[_SMALL]]


def _parameters(economy: Economy) -> list[Any]:
    return [getattr(economy.preferences, name) for name in FREED]


@eqx.filter_jit
def _derivatives(economy: Economy, goals: Float[ArrayLike, " 3"], rate_guess: ArrayLike) -> Float[Array, "3 3"]:
    """Of the misses (rows) in the coordinates (columns)."""

    def misses(values: Array) -> Array:
        return jnp.stack(_misses(solve_steady(eqx.tree_at(_parameters, economy, list(values)), rate_guess), goals))

    values = jnp.stack(_parameters(economy))
    return jax.jacfwd(misses)(values) * jnp.array([1.0, 1.0 + values[1], values[2]])


class _Point(NamedTuple):
    place: np.ndarray
    steady: SteadyState
    misses: np.ndarray  # infinite if there is no steady state
    slopes: np.ndarray  # the derivatives here, or at an earlier point nearby


class Search:
    def __init__(
        self, economy: Economy, targets: Mapping[str, float], goals: np.ndarray, progress: Callable[[str], None]
    ) -> None:
        self.economy, self.targets, self.goals, self.progress = economy, targets, goals, progress
        self.free = np.isin(range(3), [TARGETS[name].frees for name in targets])
        self.smooth = self.free & (np.arange(3) != _SMALL)
        rate, strength, luxury = map(float, _parameters(economy))
        self.start = np.array([rate, math.log1p(strength), math.log(luxury)])
        self.lowest, self.highest = np.minimum(_LOWEST, self.start), np.maximum(_HIGHEST, self.start)

    def run(self, steady: SteadyState) -> SteadyState:
        start = _Point(self.start, steady, np.array(_misses(steady, self.goals)), np.eye(3))
        point = self._settle(self._differentiated(start)) if self.smooth.any() else start
        return (self._meet_small_share(point) if self.free[_SMALL] else point).steady

    def _at(self, place: np.ndarray, near: _Point) -> _Point:
        place = np.clip(place, self.lowest, self.highest)
        moved = [place[0], math.expm1(place[1]), math.exp(place[2])]
        values = [np.asarray(value) for value in np.where(self.free, moved, _parameters(self.economy))]
        steady = solve_steady(eqx.tree_at(_parameters, self.economy, values), near.steady.interest_rate)
        misses = np.array(_misses(steady, self.goals)) if is_solved(steady) else np.full(3, np.inf)
        return _Point(place, steady, misses, near.slopes)

    def _differentiated(self, point: _Point) -> _Point:
        steady = point.steady
        with precision("float64"):
            slopes = _derivatives(*on_device((without_labels(steady.economy), self.goals, steady.interest_rate)))
        return point._replace(slopes=np.nan_to_num(np.asarray(slopes)))

    def _newton_move(self, point: _Point, misses: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The move that closes the wanted misses, and which it closes: a parameter at a bound gives up its own."""
        active = wanted.copy()
        while True:
            move = np.zeros(3)
            move[active] = np.linalg.lstsq(point.slopes[np.ix_(active, active)], -misses[active], rcond=None)[0]
            held = ((point.place <= self.lowest) & (move < 0)) | ((point.place >= self.highest) & (move > 0))
            if not held.any():
                return move, active
            active[np.flatnonzero(held)[-1]] = False

    def _settle(self, point: _Point) -> _Point:
        """Meet the smooth targets, or failing that the interest rate."""
        point = self._newton(point, self.smooth)
        point = self._newton(point, self.smooth & (np.arange(3) == _RATE))
        reached = (f"{name.replace('_', ' ')} {getattr(point.steady, name):.5f}" for name in self.targets)
        self.progress(", ".join(reached))
        return point

    def _newton(self, point: _Point, wanted: np.ndarray) -> _Point:
        """Newton's method within the bounds, keeping old derivatives for as long as they work well."""
        fresh = False
        for _ in range(_MOST_NEWTON_STEPS):
            if not is_solved(point.steady):
                break
            move, active = self._newton_move(point, point.misses, wanted)
            if (np.abs(point.misses) <= _CLOSE)[active].all():
                break
            # A move stops just past a bound, and is then clipped to lie exactly on it.
            room = np.where(move < 0, point.place - self.lowest, self.highest - point.place) + 1e-12
            move = move / max(1.0, (np.abs(move) / np.minimum(room, _LONGEST_MOVE)).max())
            before, size = point, np.linalg.norm(point.misses[active])
            for halvings in range(_MOST_HALVINGS if fresh else 1):
                trial = self._at(point.place + move / 2**halvings, point)
                if np.linalg.norm(trial.misses[active]) < size:
                    point = trial
                    break
            if fresh and point is before:
                break
            fresh = np.linalg.norm(point.misses[active]) > size / 5
            point = self._differentiated(point) if fresh else point
        return point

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
        here, length = start, _LONGEST_MOVE[_SMALL] / 4
        bound = (self.highest if direction > 0 else self.lowest)[_SMALL]
        while (room := abs(bound - here.place[_SMALL])) > 1e-9:
            shift = direction * min(length, room)
            move = self._newton_move(here, shift * here.slopes[:, _SMALL], self.smooth)[0]
            move[_SMALL] = shift
            here = self._settle(self._at(here.place + move, here))
            if not is_solved(here.steady) or (any(self._unmet(here)) and not any(self._unmet(start))):
                return
            yield here
            length = min(2 * length, _LONGEST_MOVE[_SMALL])

    def _narrow(self, old: _Point, new: _Point) -> Iterator[_Point]:
        """The Illinois method, which keeps its bracket however steep a stair is."""
        weight = 1.0
        for _ in range(_MOST_NARROWINGS):
            if not is_solved(new.steady) or abs(new.misses[_SMALL]) <= _CLOSE[_SMALL]:
                return
            share = new.misses[_SMALL] / (new.misses[_SMALL] - weight * old.misses[_SMALL])
            between = self._settle(self._at(new.place + share * (old.place - new.place), new))
            yield between
            old, weight = (new, 1.0) if between.misses[_SMALL] * new.misses[_SMALL] < 0 else (old, weight / 2)
            new = between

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
