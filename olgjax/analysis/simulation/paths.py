"""Simulating a solved economy along one history of shocks."""

import json
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike

from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.events import draw_events, given_events
from olgjax.analysis.simulation.path_accuracy import run_one, verdict
from olgjax.analysis.simulation.starts import find_start
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.notes import noting
from olgjax.olg.names import labels, records_among
from olgjax.olg.state import State
from olgjax.solver.economies import Economy
from olgjax.solver.solution import DEBT_WITH, TIME_WITH, Solution, date_of, fingerprint, require_solution, warn_if_far


def simulate(
    solution: Solution,
    *,
    years: float | None = None,
    seed: int = 0,
    shocks: ArrayLike | None = None,
    start: Any = None,
    every_distribution: bool = False,
    jumps: ArrayLike | None = None,
) -> xarray.Dataset:
    """Simulate the full distribution. Each row holds the economy at the start of one age step.

    The attribute `status` is `converged` if the solution is, and is accurate along this history too. If not, it warns.

    Args:
        years: how long to draw shocks for; 500 if neither this nor `shocks` is given.
        shocks: the shock state of each step, counted from 0.
        start: the first distribution, or anything that `olgjax.reform` starts from, such as an earlier simulation. By
            default it is the steady state's, at time 0. In calendar time, an earlier simulation goes on from its end.
        every_distribution: keep the distribution of every date in `distribution`, not only the one after the last step.
        jumps: the number of the jump at the end of each step, from 1, or else 0. With `shocks` alone nothing jumps,
            and with `jumps` alone the shock states are drawn.
    """
    require_solution(solution)
    keep = ("cohorts",) * checks.flag("every_distribution", every_distribution)
    step, (_, nodes, ages, _) = solution.economy.age_step, solution.economy.shape
    with noting(solution.notes) as notes:
        state, path = start_and_events(solution, start, shocks, jumps, years, seed)
        require_memory(24 * len(path) * (3 * ages + 3 * nodes + state.cohorts.size * len(keep)), "years")
        series, accuracy = run_one(solution, state, path, keep)
        warn_if_far(series["inputs"])
        judged = verdict(solution, accuracy)
    axes, tables = solution.policy.model.distribution.to_table(np.concatenate(series["cohorts"], axis=-1))

    variables: dict[str, Any] = event_variables(solution.economy, path, "time")
    for name, meaning in records_among(series).items():
        variables[name] = (("time", "age")[: series[name].ndim], series[name], labels(*meaning))
    meaning = labels("goods", "wealth") if "wealth" not in axes else labels("1", "share of cohort")
    variables["distribution"] = (
        (("time", *axes), tables, meaning) if every_distribution else (axes, tables[-1], meaning)
    )
    steady = solution.steady_state
    coordinates = {
        "time": ("time", step * (date_of(state) + np.arange(len(path))), {"units": "year"}),
        "age": ("age", steady.ages, {"units": "year", "long_name": "midpoint of the age cell"}),
        "wealth": ("wealth", steady.wealth_nodes, {"units": "goods"}),
        "income_state": ("income_state", np.arange(solution.economy.shape[3])),
    }
    used: dict[str, Any] = {name: coordinates[name] for name in ("time", *axes)}
    for debt in series["stocks"].values():
        used[DEBT_WITH] = ("time",) * every_distribution, debt, labels("goods", "debt at the date of the distribution")
    if state.date is not None:
        times = coordinates["time"][1] if every_distribution else step * (date_of(state) + len(path))
        used[TIME_WITH] = ("time",) * every_distribution, times, labels("year", "time of the distribution")
    source = {"solution_status": solution.status, "solution": fingerprint(solution)}
    found = xarray.Dataset(variables, used, {**source, **judged, "notes": json.dumps(notes)})
    return with_calendar(found, solution.economy)


def start_and_events(
    solution: Solution, start: Any, shocks: ArrayLike | None, jumps: ArrayLike | None, years: float | None, seed: int
) -> tuple[State, np.ndarray]:
    """The first distribution, and the event of each step. Drawn shocks go on from those of `start`."""
    seed, (given, ends) = SEED("seed", seed), given_events(solution.economy, shocks, jumps, years)
    first = find_start(solution, "steady" if start is None else start, None, seed)
    probabilities = first.probabilities if first.knows_the_shock else None
    return first.state, draw_events(solution, years, seed, probabilities, ends) if given is None else given


def event_variables(economy: Economy, events: np.ndarray, axis: str) -> dict[str, Any]:
    jumps, states = np.divmod(events, economy.shape[0])
    found = {"state": (axis, states, labels("1", "shock state"))}
    if economy.jumps.count:
        found["jump"] = axis, jumps, labels("1", "number of the jump at the end of the step, or 0")
    return found
