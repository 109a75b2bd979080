"""How accurate a solution is along the paths of one analysis, which may lead where training never went."""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from olgjax.engine import devices
from olgjax.engine.sampling import CHAINS, repeated
from olgjax.notes import warn
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.records import with_inequality
from olgjax.olg.state import State
from olgjax.solver.assessment import Assessment, assess_at
from olgjax.solver.histories import Series, in_sequence, require_finite, run_histories, steps_at_once
from olgjax.solver.solution import Solution, equation_of
from olgjax.solver.verdicts import PathMarkets, bond_failure

_CHECKED_YEARS = (0.0, 1.0, 5.0, 15.0, 40.0)
_WORST = 5.0  # the residual at any one date may be this many times the tolerance
_DATED = 7
_FARTHEST = 16  # of a single history's checked dates are those furthest from the training states


@dataclasses.dataclass(frozen=True)
class Visits:
    """One batch of distributions on the paths, each with its step's event and its date."""

    states: State
    events: np.ndarray
    dates: np.ndarray
    typical: int = CHAINS  # how many of them, from the first, count in a mean


@dataclasses.dataclass(frozen=True)
class PathAccuracy:
    """The residuals are relative, over households, and in the shock state that each path is in."""

    mean: float
    worst: float
    worst_year: float
    markets: PathMarkets
    on_grid: Assessment  # at the same distributions, over every grid point and shock state
    tolerance: float
    by_year: dict[float, float]

    @property
    def failure(self) -> str | None:
        if bond_failure(self.markets.bond_market_gap) or (
            self.mean < self.tolerance and self.worst < _WORST * self.tolerance
        ):
            return self.markets.failure
        return (
            f"the relative residual is {self.mean:.1e} on average and {self.worst:.1e} in year {self.worst_year:g}, "
            f"against a tolerance of {self.tolerance:g} and {_WORST:g} times that. The paths leave the states that the "
            "solution is accurate on. Solve it at a higher accuracy or with more age steps, or stay nearer to them."
        )

    def summary(self) -> dict[str, Any]:
        residual = {"mean": self.mean, "worst": self.worst, "worst_year": self.worst_year}
        return {"relative_residual": residual, **self.markets.summary()}


def run_many(
    solution: Solution,
    state: State,
    paths: np.ndarray,
    keep: tuple[str, ...] = (),
    *,
    years: Sequence[float] = _CHECKED_YEARS,
    ergodic: bool = False,
    digest: Callable[[Series, np.ndarray], Series] = lambda series, paths: series,
) -> tuple[Series, PathAccuracy]:
    """`run_histories` a batch at a time, keeping a `digest` of each. The first is checked in these years."""
    checked = sorted({min(math.ceil(year / solution.economy.age_step), len(paths) - 1) for year in years})
    batches, visits, policy = [], [], devices.copied(solution.policy)
    for batch in np.split(paths, paths.shape[1] // CHAINS, axis=1):
        reached, parts = state, []
        stops: list[int] = [0, *([] if batches else checked), len(paths)]
        for first, end in itertools.pairwise(stops):
            if first < end:
                reached, series = run_histories(policy, reached, batch[first:end], keep)
                require_finite(series, solution.status)
                parts.append(series)
            if end < len(paths):
                visits.append(Visits(repeated(reached, CHAINS), batch[end], np.full(CHAINS, end)))
        batches.append(digest(in_sequence(parts), batch))
    series = devices.joined(batches)
    return series, _accuracy(solution, visits, series, ergodic=ergodic)


def run_one(
    solution: Solution, state: State, path: np.ndarray, keep: tuple[str, ...] = ()
) -> tuple[Series, PathAccuracy]:
    """One history's series, with time first. `cohorts` and `stocks` are every date's if kept, or else the last.

    It is checked at evenly spaced dates, and at those furthest from the training states. In calendar time each date
    costs as much as all of those, so there are fewer, and they lie closer together at first.
    """
    policy, wanted = solution.policy, tuple(sorted({"state", *keep} - {"cohorts"}))
    even = np.linspace(0, len(path) - 1, CHAINS - _FARTHEST).round().astype(int)
    farthest = _FARTHEST
    if policy.timeline is not None:
        even, farthest = np.unique(((len(path) - 1) * np.linspace(0, 1, _DATED) ** 3).round().astype(int)), 2
    room, parts, held, distances, dates = steps_at_once(policy, 1, wanted), [], {}, np.empty(0), even
    for first in range(0, len(path), room):
        state, part = run_histories(policy, state, path[first : first + room, None], wanted)
        require_finite(part, solution.status)
        distances = np.append(distances, np.linalg.norm(part["inputs"][..., 0], axis=1))
        dates = np.r_[even, np.resize(np.argsort(-distances, kind="stable")[:farthest], farthest)]
        states = part.pop("state")
        held = {
            date: held[date] if date < first else jax.tree.map(lambda each, row=date - first: each[row].copy(), states)
            for date in dates[dates < len(distances)]
        }
        parts.append(part | {"cohorts": states.cohorts} if "cohorts" in keep else part)
    series = {name: values.astype(float) for name, values in in_sequence(parts).items()}
    if policy.timeline is None:
        visits = [Visits(devices.joined([held[date] for date in dates]), path[dates], dates, len(even))]
    else:
        visits = [Visits(repeated(held[date], CHAINS), path[[date] * CHAINS], np.full(CHAINS, date)) for date in held]
    accuracy = _accuracy(solution, visits, series, ergodic=True)
    cohorts = series.pop("cohorts", np.asarray(state.cohorts, float)[None])
    series = with_inequality(series, np.asarray(solution.steady_state.wealth_nodes))
    series = {name: values[..., 0] for name, values in series.items()}
    stocks = {name: series[name] if "cohorts" in keep else float(last[0]) for name, last in state.stocks.items()}
    return series | {"cohorts": cohorts, "stocks": stocks}, accuracy


def _accuracy(solution: Solution, visits: list[Visits], series: Series, *, ergodic: bool) -> PathAccuracy:
    """`ergodic` paths have their markets judged on average, and others at their worst date."""
    with precision(solution.policy.precision):
        batches = [devices.split(on_device(each.states)) for each in visits]
        on_grid, measures = assess_at(
            *devices.copied((equation_of(solution), solution.policy.operator)),
            batches,
            series["capital"],
            timeline=solution.policy.timeline,
        )
    residuals = [
        found.relative_residual[each.events % solution.economy.shape[0], np.arange(CHAINS)]
        for found, each in zip(measures, visits, strict=True)
    ]
    mean = np.mean([found[: each.typical].mean() for found, each in zip(residuals, visits, strict=True)])
    dates, which = np.unique([each.dates for each in visits], return_inverse=True)
    by_date = np.bincount(which.ravel(), np.ravel(residuals)) / np.bincount(which.ravel())
    worst, economy = int(by_date.argmax()), solution.economy
    markets = PathMarkets.along(series, economy, ergodic=ergodic)
    years = (economy.age_step * dates).tolist()
    by_year, tolerance = dict(zip(years, by_date.tolist(), strict=True)), solution.method["tolerance"]
    return PathAccuracy(float(mean), float(by_date[worst]), years[worst], markets, on_grid, tolerance, by_year)


def verdict(solution: Solution, *found: PathAccuracy) -> dict[str, str]:
    """The attributes `status` and `accuracy` of a result, from the worst of its sets of paths. A failure warns."""
    worst = max(found, key=lambda each: (each.failure is not None, each.worst))
    status = solution.status
    if solution.converged and worst.failure:
        status = f"not converged along these paths: {worst.failure}"
        warn(f"The result is {status}")
    else:
        for caution in max((each.markets.cautions for each in found), key=len):
            warn(caution)
    return {"status": status, "accuracy": json.dumps(worst.summary())}
