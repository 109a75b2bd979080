"""`simulate_households`: a panel of lives, for one cohort in one history of shocks."""

import json
import math
from typing import Any

import jax
import numpy as np
import scipy.integrate
import xarray
from numpy.typing import ArrayLike

from olgjax.analysis.simulation.cohort import follow_histories
from olgjax.analysis.simulation.lives import cell_edges, economies_met, integrate_lives
from olgjax.analysis.simulation.path_accuracy import run_one, verdict
from olgjax.analysis.simulation.paths import event_variables, start_and_events
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import noting
from olgjax.olg.names import AGGREGATES, FLOW, labels
from olgjax.olg.state import State
from olgjax.solver.economies import Economy
from olgjax.solver.scenarios import Scenario
from olgjax.solver.solution import Solution, date_of, require_solution, scenario_of, warn_if_far

_OWN_DRAWS = 15485863  # joined to the seed, so that households' draws are independent of the shocks'
_TYPES = 32452843
_BY_HOUSEHOLD_AND_AGE = {
    "wealth": ("goods", "wealth"),
    "consumption": (FLOW, "consumption"),
    "earnings": (FLOW, "wages or the pension, after taxes and transfers"),
    "hours": ("1", "hours of work"),
    "income_state": ("1", "income state"),
}
_BONDS = {"bonds": ("goods", "wealth held in the safe bond; a loan is negative")}
_BY_AGE = {
    **{name: AGGREGATES[name] for name in ("capital", "interest_rate", "wage", "pension")},
    "inheritance": (FLOW, "inheritance per household"),
}


def simulate_households(
    solution: Solution,
    *,
    households: int = 1000,
    seed: int = 0,
    ages: ArrayLike | None = None,
    shocks: ArrayLike | None = None,
    start: Any = None,
    jumps: ArrayLike | None = None,
) -> xarray.Dataset:
    """Follow households who are born together, with no wealth, through their own income switches to their deaths.

    Lives are integrated off the grid. Wealth, consumption, earnings and hours are NaN after death.

    Args:
        seed: draws the households' incomes and deaths, and the same shocks as `simulate` does.
        ages: when to record them, on the grid or not; by default at birth and after every age step.
        shocks: the shock state of each age step from birth, counted from 0. Steps after the last age are ignored.
        start: the distribution that they are born into, as in `simulate`.
        jumps: those that end each step, as in `simulate`. With a bond the result has each household's `bonds`.
    """
    require_solution(solution)
    households, seed = checks.whole(1, 100_000_000)("households", households), SEED("seed", seed)
    economy, edges = solution.economy, cell_edges(solution.economy)
    recorded = edges if ages is None else _checked_ages(ages, edges)
    require_memory(200 * households * (len(edges) + len(recorded)), "households")
    with noting(solution.notes) as notes:
        state, path = _start_and_life(solution, start, shocks, jumps, seed, edges)
        _require_one_economy(scenario_of(solution), date_of(state) * economy.age_step)
        series, accuracy = run_one(solution, state, path)
        warn_if_far(series["inputs"])
        judged = verdict(solution, accuracy)
    cohort = follow_histories(economy, solution.policy, state, path[:, None])
    generator = np.random.default_rng([_OWN_DRAWS, seed])
    types = economy.income.types
    own_type = np.random.default_rng([_TYPES, seed]).choice(types.count, households, p=types.listed("shares", np))
    economies = economies_met(economy, date_of(state))
    death_age = _draw_deaths(economies, edges, generator, types.listed("mortality", np)[own_type])
    between_edges = np.setdiff1d(recorded, edges)
    stops = np.column_stack([death_age, np.broadcast_to(between_edges, (households, len(between_edges)))])
    lives = integrate_lives(economies, solution.policy.model, cohort, generator, stops[None], own_type[None])
    if not np.isfinite(lives.utility).all():
        raise ConvergenceError(f"Simulated lives are no longer finite. The solution is: {solution.status}.")

    # Of several stops at one age, the last comes after every jump.
    wanted = np.column_stack([np.broadcast_to(recorded, (households, len(recorded))), death_age])
    stop = np.array([np.searchsorted(*pair, side="right") - 1 for pair in zip(lives.age[0], wanted, strict=True)])
    meanings = _BY_HOUSEHOLD_AND_AGE | (_BONDS if economy.bonds.traded else {})
    panel = {name: np.take_along_axis(getattr(lives, name)[0], stop, axis=1) for name in meanings}
    alive = recorded <= death_age[:, None]
    cell = np.searchsorted(edges[1:-1], recorded, side="right")
    met = jax.tree.map(lambda part: np.asarray(part[..., 0], float), cohort)

    variables = {"alive": (("household", "age"), alive, labels("1", "alive"))}
    for name, meaning in meanings.items():
        values = np.where(alive, panel[name][:, :-1], -1 if name == "income_state" else math.nan)
        variables[name] = (("household", "age"), values, labels(*meaning))
    others = {
        "type": ("household", own_type, labels("1", "permanent type")),
        "death_age": ("household", death_age, labels("year", "age at death")),
        "bequest": ("household", panel["wealth"][:, -1], labels("goods", "wealth at death")),
        "lifetime_utility": (
            "household",
            lives.utility[0],
            labels("utility", "discounted utility, averaged over the age at death"),
        ),
        **event_variables(economy, path[cell], "age"),
        **{name: ("age", getattr(met, name)[cell], labels(*meaning)) for name, meaning in _BY_AGE.items()},
    }
    coordinates = {
        "household": np.arange(households),
        "age": ("age", recorded, {"units": "year"}),
        "time": ("age", recorded - edges[0], labels("year", "time since birth")),
    }
    attributes = {"solution_status": solution.status, **judged, "notes": json.dumps(notes)}
    return xarray.Dataset({**variables, **others}, coordinates, attributes)


def _require_one_economy(scenario: Scenario, birth: float) -> None:
    if scenario.earlier is not None and birth < (end := scenario.announced + scenario.phase_in):
        raise InputError(
            f"simulate_households cannot follow lives through announced and phase_in, which last until year {end:g}. "
            "Start from a simulation that reaches that year, or give the reform a timetable."
        )


def _checked_ages(ages: ArrayLike, edges: np.ndarray) -> np.ndarray:
    listed = list(ages) if isinstance(ages, range) else getattr(ages, "values", ages)
    found = np.array(checks.listed(checks.number(float(edges[0]), float(edges[-1])))("ages", listed))
    if np.any(np.diff(found) <= 0):
        checks.refuse("ages", ages, "increasing")
    return found


def _start_and_life(
    solution: Solution, start: Any, shocks: ArrayLike | None, jumps: ArrayLike | None, seed: int, edges: np.ndarray
) -> tuple[State, np.ndarray]:
    steps, years = len(edges) - 1, edges[-1] - edges[0] if shocks is None and jumps is None else None
    state, path = start_and_events(solution, start, shocks, jumps, years, seed)
    if len(path) < steps:
        given = f"jumps has {len(path)} entries" if shocks is None else f"shocks has {len(path)} states"
        raise InputError(f"{given}, but a life has {steps} age steps. Give one for each.")
    return state, path[:steps]


def _draw_deaths(
    economies: list[Economy], edges: np.ndarray, generator: np.random.Generator, factors: np.ndarray
) -> np.ndarray:
    """By inverting the cumulative death rate, times each household's factor. Those who reach the last age die there."""
    ages = np.linspace(edges[0], edges[-1], 10_001)
    tables: list[Any] = [each.demography for each in economies]
    by_cell = [np.interp(ages, each.life_table.ages, each.life_table.death_rates) * each.mortality for each in tables]
    cell = np.minimum(np.searchsorted(edges[1:-1], ages), len(by_cell) - 1)
    rates = np.array(by_cell)[cell, np.arange(len(ages))]
    hazard = generator.exponential(size=len(factors)) / np.maximum(factors, 1e-300)
    return np.interp(hazard, scipy.integrate.cumulative_trapezoid(rates, ages, initial=0), ages)
