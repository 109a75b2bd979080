"""The grid's error, estimated and mostly removed by Richardson extrapolation.

A figure on a grid is its limit plus a·(age step) + b·(wealth spacing), up to terms of second order. Three grids fix
the three unknowns: the user's, one with half its wealth points, and that one with half the age step. The age step is
halved, never doubled, so that one history of shocks fits all three, and a cell that retirement splits only shrinks.
"""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike

from olgjax.analysis.simulation.events import draw_events, refined
from olgjax.analysis.simulation.path_accuracy import run_one
from olgjax.analysis.simulation.paths import simulate
from olgjax.analysis.welfare.scale import newborn_equivalent
from olgjax.data import checks
from olgjax.data.methods import SEED, Named, checked_method
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn
from olgjax.olg.calendar import is_dated
from olgjax.solver.economies import Economy, require_economy, with_origin
from olgjax.solver.resuming import Stores
from olgjax.solver.solution import Solution
from olgjax.solver.steady import SteadyState, steady_state
from olgjax.solver.training import solve_with
from olgjax.storage.checkpoints import stores_in

BURN_IN = 100.0  # years that a history spends leaving the steady state, which count in no moment
_SERIES = ("capital", "output", "consumption", "interest_rate", "wage", "pension", "safe_rate", "spread")
_LARGE_ERROR = 0.03  # beyond this, what extrapolation leaves is no longer small

Figures = dict[str, float]


@dataclasses.dataclass(frozen=True)
class Estimate:
    """One figure. `error` is `on_grid - extrapolated`, and the sum of `error_from_age` and `error_from_wealth`.

    `relative_error` is the error over the extrapolated figure. For welfare it is a consumption equivalent instead: the
    share of lifetime consumption that the error is worth to a newborn.
    """

    on_grid: float
    extrapolated: float
    error: float
    relative_error: float
    error_from_age: float
    error_from_wealth: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GridError:
    """What `olgjax.grid_error` finds.

    Attributes:
        steady_state: estimates of `capital`, `interest_rate` and `newborn_welfare`, which is expected lifetime utility.
        aggregate_risk: estimates of `capital_mean`, `capital_std` and `newborn_welfare` along one history of shocks,
            and with a bond of the mean `safe_rate` and `equity_premium`. It is empty without `aggregate_risk=True`,
            and so is `solutions`.
        economies: the economy on each grid, the user's first.
        solutions: the global solution on each grid.
        notes: the warnings, on any of the grids.
    """

    steady_state: dict[str, Estimate]
    aggregate_risk: dict[str, Estimate]
    economies: list[Economy]
    solutions: list[Solution]
    notes: list[str] = dataclasses.field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Plain numbers, under the keys of `grid_error.json`."""
        parts = {"steady_state": self.steady_state, "aggregate_risk": self.aggregate_risk}
        return {
            "grids": [economy.settings()["grid"] for economy in self.economies],
            **{
                part: {name: dataclasses.asdict(estimate) for name, estimate in estimates.items()}
                for part, estimates in parts.items()
                if estimates
            },
            "notes": list(self.notes),
        }

    def simulate(
        self,
        *,
        years: float | None = None,
        seed: int = 0,
        shocks: ArrayLike | None = None,
        jumps: ArrayLike | None = None,
    ) -> xarray.Dataset:
        """The aggregates of `olgjax.simulate`, with its arguments, extrapolated date by date."""
        if not self.solutions:
            raise InputError("An extrapolated path needs global solutions. Call grid_error with aggregate_risk=True.")
        own = simulate(self.solutions[0], years=years, seed=seed, shocks=shocks, jumps=jumps)
        own, states = own[[name for name in ("state", "jump", *_SERIES) if name in own]], self.economies[0].shape[0]
        paths, events = [own], np.asarray(own["state"] + states * own.get("jump", 0))
        for solution in self.solutions[1:]:
            repeats = _steps_within(solution.economy, self.economies[0])
            ends, finer = np.divmod(refined(events, repeats, states), states)
            paths.append(simulate(solution, shocks=finer, jumps=ends).isel(time=slice(None, None, repeats)))
        limits = {}
        for name in filter(own.__contains__, _SERIES):
            series = [path[name].values for path in paths]
            limits[name] = own[name].copy(data=series[0] - sum(error_terms(self.economies, series)))
        statuses = (path.attrs["status"] for path in paths)
        return own.assign(limits).assign_attrs(status=next((s for s in statuses if s != "converged"), "converged"))

    def __repr__(self) -> str:
        capital, welfare = (self.steady_state[name].relative_error for name in ("capital", "newborn_welfare"))
        return f"GridError(steady capital {capital:+.3%}, newborn's welfare {welfare:+.3%} of consumption)"


def grid_error(
    economy: Economy,
    *,
    aggregate_risk: bool = False,
    accuracy: Named = "draft",
    years: float = 2000,
    seed: int = 0,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> GridError:
    """Estimate how far an economy's figures lie from their limit on ever finer grids, and extrapolate them to it.

    Args:
        aggregate_risk: also solve globally on each of the three grids, which takes about 2.5 times as long as `solve`.
        accuracy: of those solutions, as in `solve`.
        years: the length of the one history of shocks that they all simulate, after a burn-in.
        seed: of the solutions and of that history.
        checkpoints: a folder for them, as in `solve`.
        progress: called with a line of text now and then; try `print`.

    Raises:
        InputError: naming the setting that cannot be used.
        ConvergenceError: if the economy cannot be solved on one of the grids.
    """
    require_economy(economy)
    checks.flag("aggregate_risk", aggregate_risk)
    years, seed = checks.number(100, 1e5)("years", years), SEED("seed", seed)
    if aggregate_risk and is_dated(economy):
        raise InputError(
            "With aggregate_risk=true, grid_error measures long-run moments, so it takes no projection or timetable. "
            "Leave those out, or aggregate_risk."
        )
    three_grids(economy)  # to refuse before any work
    method = checked_method(accuracy=accuracy, seed=seed) if aggregate_risk else None
    say = checks.progress("progress", progress)
    with (
        noting() as notes,
        stores_in(checkpoints, "grid_error", lambda: {"model": economy.settings(), **(method or {})}) as stores,
    ):
        found = _extrapolated(economy, method, years, seed, say, stores)
    return dataclasses.replace(found, notes=notes)


def _extrapolated(
    economy: Economy,
    method: dict[str, Any] | None,
    years: float,
    seed: int,
    say: Callable[[str], None],
    stores: Stores | None,
) -> GridError:
    def solved(economy: Economy, say: Callable[[str], None], exact_steps: bool = False) -> Solution | SteadyState:
        found = solve_with(economy, method, say, stores, exact_steps=exact_steps) if method else steady_state(economy)
        if not found.converged:
            raise ConvergenceError(f"The solution is {found.status}", found)
        for text in found.notes:
            note(text)
        return found

    # The first may raise the top of its wealth grid, or need exact steps, and the others must do the same.
    results = _on_each([economy], say, solved)
    economies = three_grids(with_origin(results[0].economy, top_is_set=True))
    results += _on_each(
        economies[1:], say, functools.partial(solved, exact_steps=bool(method and results[0].summary()["exact_steps"]))
    )
    solutions = results if method else []
    steadies = [solution.steady_state for solution in solutions] or results
    without_risk = _estimates(economies, [steady_figures(steady) for steady in steadies], steadies[0])
    with_risk = {}
    if solutions:
        say("simulating one history on every grid")
        history = draw_events(solutions[0], BURN_IN + years, seed)
        figures = [
            ergodic_figures(each, refined(history, _steps_within(each.economy, economy), economy.shape[0]))
            for each in solutions
        ]
        with_risk = _estimates(economies, figures, steadies[0])
    _warn_if_coarse(without_risk)
    return GridError(without_risk, with_risk, economies, solutions)


def three_grids(economy: Economy) -> list[Economy]:
    """The economy on its own grid, on half the wealth points, and on those with twice the age steps."""
    ages, points = economy.grid.age_steps, economy.grid.wealth_points
    try:
        halved = [{"age_steps": steps, "wealth_points": (points + 1) // 2} for steps in (ages, 2 * ages)]
        return [economy, *(economy.replace(grid=grid) for grid in halved)]
    except InputError as error:
        raise InputError(
            f"The grid's error is measured on half the wealth points and twice the age steps, and there {error}"
        ) from None


def error_terms(economies: Sequence[Economy], figures: Sequence[Any]) -> tuple[Any, Any]:
    """The errors from age and from wealth in the first of the figures, which belong to `three_grids`."""
    own, fewer_points, shorter_step = figures
    spacing_ratio = (economies[0].grid.wealth_points - 1) / (economies[1].grid.wealth_points - 1)
    return 2 * (fewer_points - shorter_step), (fewer_points - own) / (spacing_ratio - 1)


def steady_figures(steady: SteadyState) -> Figures:
    newborns = np.asarray(steady.population)[0].sum(axis=0)
    return {
        "capital": float(np.asarray(steady.capital)),
        "interest_rate": float(np.asarray(steady.interest_rate)),
        "newborn_welfare": float(np.average(np.asarray(steady.value)[0, 0], weights=newborns)),
    }


def ergodic_figures(solution: Solution, history: np.ndarray) -> Figures:
    """Moments along a history of events, one for each age step, less its first `BURN_IN` years."""
    series, accuracy = run_one(solution, solution.policy.steady, history, ("newborn_value",))
    if accuracy.failure:
        raise ConvergenceError(f"Along the simulation on {_named(solution.economy)}, {accuracy.failure}")
    steady, kept = solution.steady_state, slice(round(BURN_IN / solution.economy.age_step), None)
    newborns = np.asarray(steady.population)[0].sum(axis=0)
    capital = series["capital"][kept]
    welfare = np.average(np.asarray(steady.value)[0, 0] + series["newborn_value"][kept, 0], axis=1, weights=newborns)
    moments = {"capital_mean": capital.mean(), "capital_std": capital.std(), "newborn_welfare": welfare.mean()}
    moments |= {name: series[name][kept].mean() for name in ("safe_rate", "equity_premium") if name in series}
    return {name: float(moment) for name, moment in moments.items()}


def _on_each(
    economies: Sequence[Economy], say: Callable[[str], None], work: Callable[[Economy, Callable[[str], None]], Any]
) -> list[Any]:
    """Do some work on every grid, naming the grid in its progress and in its failure."""
    results = []
    for economy in economies:
        name = _named(economy)
        say(f"solving on {name}")
        try:
            results.append(work(economy, lambda text, name=name: say(f"{name}: {text}")))
        except ConvergenceError as error:
            raise ConvergenceError(f"On {name}: {error}", error.result) from None
    return results


def _estimates(economies: Sequence[Economy], figures: Sequence[Figures], steady: SteadyState) -> dict[str, Estimate]:
    estimates = {}
    for name, own in figures[0].items():
        from_age, from_wealth = error_terms(economies, [each[name] for each in figures])
        error = from_age + from_wealth
        if name == "newborn_welfare":
            relative = newborn_equivalent(steady, error)
        else:
            relative = error / abs(own - error) if own != error else math.nan
        estimates[name] = Estimate(own, own - error, error, relative, from_age, from_wealth)
    return estimates


def _warn_if_coarse(estimates: dict[str, Estimate]) -> None:
    for name in ("capital", "newborn_welfare"):
        found = estimates[name]
        if not abs(found.relative_error) <= _LARGE_ERROR:
            key = "age_steps" if abs(found.error_from_age) > abs(found.error_from_wealth) else "wealth_points"
            warn(
                f"The grid's error in steady-state {name.replace('_', ' ')} is {found.relative_error:+.1%}, so large "
                f"that the extrapolated figures are rough too. Raise grid.{key}."
            )
            return


def _steps_within(finer: Economy, economy: Economy) -> int:
    return finer.grid.age_steps // economy.grid.age_steps


def _named(economy: Economy) -> str:
    return f"{economy.grid.age_steps} age steps × {economy.grid.wealth_points} wealth points"
