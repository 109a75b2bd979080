"""A path without aggregate risk, on which everyone foresees technology, policy and the population."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from jaxtyping import Array

from olgjax.engine.devices import require_memory
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.calendar import Calendar
from olgjax.olg.date import NEWTON_TOLERANCE
from olgjax.olg.names import records_among
from olgjax.olg.state import State
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.jacobian import Jacobian
from olgjax.solver.passes import Passes, unknowns_of
from olgjax.solver.steady import SteadyState, equilibrium_of

_SEARCH = {"most_steps": 200, "memory": 12, "damping": 1.0, "patience": 8}
_LONGEST_MOVE = 0.2  # of capital, at any date: the supply of capital can be very elastic
_ROUGHEST_PLANS = 1e-2  # each pass starts from the last one's plans, and needs them no closer than its gap


@dataclasses.dataclass(frozen=True)
class Transition:
    """Series hold the economy at the start of each age step, as those of `olgjax.simulate` do."""

    calendar: Calendar
    passes: Passes  # with households' plans at every date
    unknowns: np.ndarray  # (date, unknown)
    series: dict[str, np.ndarray]
    first_switching: Any  # the first step's transition of incomes
    gap: float  # the largest gap between the wealth foreseen and the wealth chosen, over steady capital
    gap_date: int  # where that is
    end_gap: float  # the same between the path's end and the steady state: if it matters, lengthen the path


def foreseen_path(
    calendar: Calendar,
    first: State,
    end: SteadyState,
    dates: int,
    tolerance: float,
    progress: Callable[[str], None] = lambda _: None,
    known: np.ndarray | None = None,
) -> Transition:
    """From the state `first`, in an economy that expects the steady state `end` after these dates.

    It seeks mean wealth by date and age, which fixes prices and inheritances, by Newton's method with the Jacobian at
    the end and Anderson's acceleration. `gap` says if it converged. With `known` unknowns it only traces their path.
    """
    _, points, ages, incomes = end.economy.shape
    require_memory(8 * dates * ages * (points * incomes + 6 * _SEARCH["memory"]), "years")
    after, goods, iterations = equilibrium_of(end), float(np.asarray(end.capital)), itertools.count(1)
    mass = np.asarray(after.model.population.masses).ravel()
    with precision("float64"), ThreadPoolExecutor(1) as beside:  # a pass keeps only one core busy
        given = (
            calendar.during(np.array([0, len(calendar)])),
            first,
            after,
            np.asarray(end.consumption),
            np.asarray(goods),
        )
        opening, steady, switching = on_host(_ends(*on_device(given)))
        passes = Passes(calendar, after, goods, steady, dates)
        jacobian = functools.cache(lambda: beside.submit(Jacobian.of, calendar, after, goods, steady, dates))
        scale = units_of(mass, goods, len(steady))
        is_wealth = np.arange(len(steady)) < len(mass)
        is_stock = is_wealth | (np.arange(len(steady)) >= len(steady) - len(first.stocks))

        def distances(gaps: np.ndarray) -> Any:
            return np.linalg.norm(scale * gaps, axis=-1)

        def is_over(unknowns: np.ndarray) -> bool:
            return bool(distances(unknowns - steady).max() < tolerance / 4)

        def traced(supposed: np.ndarray, newton_tolerance: float) -> tuple[np.ndarray, Transition]:
            passes.plan(supposed, newton_tolerance, is_over)
            chosen, series = passes.outcome(first, is_over)
            gap = np.zeros_like(supposed)
            gap[: len(chosen)] = chosen[:dates] - supposed[: len(chosen)]
            sizes, end_gap = distances(gap), float(distances((chosen[-1] - steady) * is_stock))
            accuracy = float(sizes.max()), int(sizes.argmax()), end_gap
            return gap, Transition(calendar, passes, supposed, series, switching, *accuracy)

        def respond(scaled: np.ndarray, best: Transition | None) -> tuple[np.ndarray, float, Transition]:
            if distances(opening - steady) > 100 * tolerance:
                jacobian()
            closeness = np.clip(10 * (np.inf if best is None else best.gap), NEWTON_TOLERANCE, _ROUGHEST_PLANS)
            gap, path = traced(scaled.reshape(dates, -1) / scale, float(closeness))
            progress(f"transition: iteration {next(iterations)}, markets miss clearing by {path.gap:.1e}")
            move = jacobian().result().newton(gap) if tolerance < path.gap < np.inf else gap
            return (scale * move).ravel(), path.gap, path

        def restrain(point: np.ndarray, move: np.ndarray, _: object, caution: Any) -> np.ndarray:
            longest = np.linalg.norm(move.reshape(dates, -1), axis=1).max()
            move = move * min(1.0, caution * _LONGEST_MOVE / max(longest, 1e-300))
            return np.where(np.tile(is_wealth, dates), np.maximum(move, -point / 2), move)

        if known is None:
            # The first guess has the initial gap fade over about a fifth of a life, once the change is in force.
            in_force = calendar.in_force.take(np.arange(dates), mode="clip")
            guess = steady + np.exp(-5 * np.cumsum(in_force) / ages)[:, None] * (opening - steady)
            best, _ = fixed_point(respond, (scale * guess).ravel(), tolerance=tolerance, restrain=restrain, **_SEARCH)
            if best.size <= tolerance or not np.isfinite(best.size):
                return best.result
            known = best.result.unknowns  # the plans at hand are those of a later trial
            passes = Passes(calendar, after, goods, steady, dates)
        return traced(np.asarray(known), NEWTON_TOLERANCE)[1]


def units_of(masses: np.ndarray, goods: float, count: int) -> np.ndarray:
    """In these, the norm of one date's unknowns bounds their effect on capital, as a share of steady capital."""
    return np.pad(np.sqrt(masses * masses.sum()) / goods, (0, count - len(masses)), constant_values=1.0)


def compile_passes(blank: Equilibrium) -> None:
    """Those of a reform that comes at once, and ends in an equilibrium of this shape."""
    unknowns = np.zeros(blank.model.population.masses.size + len(blank.model.markets) + len(blank.state.stocks))
    passes = Passes(Calendar.of(blank.model), blank, 1.0, unknowns, 1)
    passes.plan(unknowns[None], np.inf)
    passes.outcome(blank.state)


def steady_path(steady: SteadyState, dates: int) -> dict[str, np.ndarray]:
    """The series of an economy that stays in its steady state."""
    profiles, at_nodes = steady.profiles(), np.asarray(steady.population).sum(axis=(0, 2))
    record = {name: figure for name, figure in steady.summary().items() if name in records_among([name])}
    record |= {f"{name}_by_age": profiles[name] for name in ("wealth", "consumption")}
    record["wealth_shares"] = at_nodes / at_nodes.sum()
    return {name: np.broadcast_to(value, (dates, *np.shape(value))) for name, value in record.items()}


@compiled_quickly
def _ends(ends: Calendar, first: State, after: Equilibrium, consumption: Array, goods: Array) -> tuple[Any, Any, Any]:
    """The unknowns of the first state and of the last, with the last one's markets; and the first switch of incomes."""
    outcomes = {"consumption": consumption, "withheld": 0.0} | after.markets
    opening, steady = (unknowns_of(ends.on(k), state, outcomes, goods) for k, state in enumerate((first, after.state)))
    return opening, steady, ends.on(0).workforce.transition
