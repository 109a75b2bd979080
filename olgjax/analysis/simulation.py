"""Simulating a solved economy along one history of shocks."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from olgjax.analysis.histories import Series, require_finite, run_histories
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.engine import Operator
from olgjax.errors import InputError
from olgjax.numerics import markov
from olgjax.numerics.grids import Field
from olgjax.olg.master import MasterEquation
from olgjax.olg.records import RECORDS, labels, with_inequality
from olgjax.olg.steady import warn_if_crowded
from olgjax.solver.solution import Solution, require_solution

if TYPE_CHECKING:
    import xarray


def simulate(
    solution: Solution,
    *,
    years: float | None = None,
    seed: int = 0,
    shocks: ArrayLike | None = None,
    start: ArrayLike | None = None,
    every_distribution: bool = False,
) -> "xarray.Dataset":
    """Simulate the full distribution. Each row holds the economy at the start of one age step.

    Args:
        years: how long to draw shocks for; 500 if neither this nor `shocks` is given.
        shocks: the shock state of each step, counted from 0.
        start: the first distribution; by default the steady state's.
        every_distribution: keep the distribution of every date in `distribution`, not only the one after the last step.
    """
    import xarray

    require_solution(solution)
    with solution._computing() as (problem, operator):
        step = solution.economy.age_step
        path = given_shocks(solution, shocks, years) if shocks is not None else draw_shocks(solution, years, seed)
        states = solution._states(start)
        per_step = (
            3 * len(problem.lattice.ages) + 3 * len(problem.lattice.nodes) + (states.size if every_distribution else 0)
        )
        require_memory(24 * len(path) * per_step, "years")
        series = run_path(problem, operator, states, path, keep_states=every_distribution)
        solution._warn_if_far(series.pop("inputs"))
        axes, tables = problem.distribution.to_table(np.concatenate(series.pop("states"), axis=-1))
    require_finite(series, solution.status)
    warn_if_crowded(float(series["mass_at_top"].mean()), solution.economy)

    variables: dict[str, Any] = {"state": ("time", path, {"units": "1", "long_name": "shock state"})}
    for name, meaning in RECORDS.items():
        variables[name] = (("time", "age")[: series[name].ndim], series[name], labels(*meaning))
    meaning = labels("goods", "wealth") if axes == ("age",) else labels("1", "share of cohort")
    variables["distribution"] = (
        (("time", *axes), tables, meaning) if every_distribution else (axes, tables[-1], meaning)
    )
    steady = solution.steady_state
    coordinates = {
        "time": ("time", step * np.arange(len(path)), {"units": "year"}),
        "age": ("age", steady.ages, {"units": "year", "long_name": "midpoint of the age cell"}),
        "wealth": ("wealth", steady.wealth_nodes, {"units": "goods"}),
        "income_state": ("income_state", np.arange(solution.economy.shape[3])),
    }
    used = {name: coordinates[name] for name in ("time", *axes)}
    return xarray.Dataset(variables, used, {"solution_status": solution.status, "solution": solution._fingerprint()})


def draw_shocks(solution: Solution, years: float | None, seed: int) -> np.ndarray:
    """One history of shock states, starting from their stationary law."""
    length = checks.number(0, 1e6, above=True)("years", 500 if years is None else years)
    generator = np.random.default_rng(SEED("seed", seed))
    with solution._computing() as (problem, _):
        shares, transition = (
            np.asarray(part, float) for part in (problem.lattice.shock_shares, problem.shock_transition)
        )
    before = generator.choice(len(shares), 1, p=shares / shares.sum())
    return markov.draw_paths(generator, transition, before, math.ceil(length / solution.economy.age_step - 1e-9))[:, 0]


def run_path(
    problem: MasterEquation, operator: Operator, states: Field, path: np.ndarray, *, keep_states: bool = False
) -> Series:
    """Series by name, with time first. `states` holds those of every date, or else the one after the last."""
    last, series = run_histories(problem, operator, states, path[:, None], ("states",) * keep_states)
    series = {name: values.astype(float) for name, values in {"states": np.asarray(last)[None], **series}.items()}
    series = with_inequality(series, np.asarray(problem.lattice.nodes, float))
    return {name: values if name == "states" else values[..., 0] for name, values in series.items()}


def given_shocks(solution: Solution, shocks: ArrayLike, years: float | None) -> np.ndarray:
    if years is not None:
        raise InputError("Give either years or shocks, not both: a list of shocks sets its own length.")
    path, count = np.asarray(shocks), solution.economy.shape[0]
    if path.ndim != 1 or not len(path) or path.dtype.kind not in "iuf" or not np.isin(path, np.arange(count)).all():
        raise InputError(f"shocks must be a list of shock states from 0 to {count - 1}, one for each age step.")
    return path.astype(np.int32)
