"""`reform`: news of a permanent change to a solved economy, and who gains from it."""

import json
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.simulation import averaging
from olgjax.analysis.simulation.starts import listed_start
from olgjax.analysis.welfare import changes, errors
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.social import Planner
from olgjax.analysis.welfare.with_risk import Sampling, WithRisk
from olgjax.analysis.welfare.without_risk import Terms, WithoutRisk
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED, Named, checked_method
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import noting, unnoted
from olgjax.solver.dated_training import sweeps_alone
from olgjax.solver.resuming import hash_of
from olgjax.solver.solution import Solution, fingerprint, require_solution, scenario_of
from olgjax.storage.checkpoints import stores_in


def reform(
    solution: Solution,
    change: Mapping[str, Any],
    *,
    start: Any = "mean",
    shock_state: int | None = None,
    years: float = 100,
    histories: int = 64,
    accuracy: Named | None = None,
    keep_mean_benefit: bool = False,
    announced: float = 0,
    phase_in: float = 0,
    social: Mapping[str, Any] | None = None,
    grid_error: bool = True,
    refine: bool = False,
    return_solution: bool = False,
    seed: int = 0,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> Any:
    """Solve a reformed economy globally, and follow it and the baseline from one start under common shocks.

    The result has welfare by `age_at_reform` and the paths of both economies; docs/reforms.md lists its variables.

    Args:
        change: sections of the model, as in `{"pension": {"contribution_rate": 0.14}}`. A value may be a timetable,
            as in `{"years": [5, 17], "values": [65, 67]}`.
        start: the baseline's distribution at the reform: `mean` (the ergodic mean), `boom`, `slump`, `simulated` (one
            drawn with the seed), `steady`, a distribution, or the result of `olgjax.simulate`, taken at its end. A
            baseline in calendar time starts from its time 0.
        shock_state: the shock state at the reform, in place of the probabilities that go with `start`.
        years: how long to report paths and new cohorts for.
        histories: how many to average over, rounded up to a multiple of 64.
        accuracy: for the reformed economy; by default the baseline's.
        keep_mean_benefit: set the defined benefit so that the pension's long-run mean stays the baseline's.
        announced: the years from time 0 until the changes that have no timetable begin.
        phase_in: the years over which they then come in, along a line.
        social: the planner behind `social_welfare_gain`: its `discount_rate`, by default households'; its
            `type_weights`; and its `cohort_weights`, as `{"ages": [...], "values": [...]}` by the age at the reform.
        grid_error: measure it, from the same reform without aggregate risk on two grids. Otherwise every total error
            is NaN.
        refine: solve both economies on a second grid too, and extrapolate the gains to the limit of ever finer ones.
        return_solution: return the result and the reformed economy's solution, as a pair.
        checkpoints: a folder for them, as in `solve`.

    Raises:
        InputError: if the change cannot keep the baseline's households, or makes welfare incomparable.
        ConvergenceError: if either solution is not `converged`, in the long run or along the transition, unless
            `throw=False`. The error holds the result.
    """
    require_solution(solution)
    started, say = time.perf_counter(), checks.progress("progress", progress)
    terms = Terms(years, Planner.of(social, solution.economy))
    sampling = checked_sampling(solution, years, start, shock_state, histories, accuracy, seed, keep_mean_benefit)
    planned = Reform.of(scenario_of(solution), change, announced, phase_in)
    require_solvable(planned, sampling)
    checks.flag("grid_error", grid_error)
    if checks.flag("refine", refine) and not (isinstance(start, str) and start != "simulated"):
        raise InputError("refine needs a start that a second grid has too: mean, boom, slump or steady.")
    checks.flag("throw", throw)
    checks.flag("return_solution", return_solution)

    def settings() -> dict[str, Any]:
        origin = hash_of(
            [fingerprint(solution), listed_start(start), shock_state, sampling.histories, keep_mean_benefit]
        )
        return {"run": {"fingerprint": origin.hex()}, "model": planned.reformed.economy.settings(), **sampling.method}

    with noting(solution.notes) as notes, stores_in(checkpoints, "reform", settings) as stores:
        side = WithRisk(solution, terms, sampling, say, stores)
        changes.warn_of_change(planned)
        side.prepared([planned])
        other = errors.on_another_grid(solution.economy, lambda to: _elsewhere(side, planned, to)) if refine else None
        found, reformed = side.compare(planned)
        found = (
            with_errors(side, planned, found, grid_error)
            if other is None
            else errors.refined(errors.Grids(found, other))
        )
        changes.warn_of_result(found := errors.reported(found, averaging.checked_dates(years, solution.economy)))
    found.attrs |= {"notes": json.dumps(notes), "seconds": time.perf_counter() - started}
    if throw and found.status != "converged":
        raise ConvergenceError(f"The reform is {found.status}", found)
    return (found, reformed) if return_solution else found


def checked_sampling(
    solution: Solution,
    years: float,
    start: Any,
    shock_state: int | None,
    histories: int,
    accuracy: Named | None,
    seed: int,
    keep_mean_benefit: bool,
) -> Sampling:
    _, nodes, ages, incomes = solution.economy.shape
    count, seed = averaging.checked_count(histories), SEED("seed", seed)
    dates = averaging.checked_dates(years, solution.economy)
    require_memory(40 * count * max(dates, ages * 2) * incomes * (2 * nodes + 2 * ages), "histories or years")
    method: dict[str, Any] = solution.method | {"seed": seed}
    if accuracy is not None:
        method = checked_method(**method | {"trainer": solution.method["trainer"]["name"], "accuracy": accuracy})
    return Sampling(start, shock_state, count, seed, method, checks.flag("keep_mean_benefit", keep_mean_benefit))


def require_solvable(reform: Reform, sampling: Sampling) -> None:
    planned = reform.reformed
    if sampling.keep_mean_benefit and (planned.is_dated or reform.baseline.is_dated):
        raise InputError(
            "keep_mean_benefit is for a change that comes at once, to a baseline with no projection or timetable. Set "
            "pension.replacement_rate yourself."
        )
    if sampling.keep_mean_benefit and (
        planned.economy.pension.defined_benefit == 0 or "replacement_rate" in reform.change.get("pension", {})
    ):
        raise InputError(
            "keep_mean_benefit chooses pension.replacement_rate. Leave that out of the change, and give "
            "pension.defined_benefit a weight above 0."
        )
    if planned.is_dated:
        sweeps_alone(sampling.method)
    if planned.earlier and not np.array_equal(
        planned.earlier.shocks.switching_rates, planned.economy.shocks.switching_rates
    ):
        raise InputError(
            "Under aggregate risk, shocks.switching_rates can only change at once. Leave out announced and phase_in."
        )


def with_errors(side: WithRisk, reform: Reform, found: xarray.Dataset, grid_error: bool) -> xarray.Dataset:
    """What `side` found for this reform, with its total errors."""
    grids, points = None, side.solution.economy.shape[1]
    if grid_error:
        baseline = scenario_of(side.solution)
        with unnoted():
            calm = WithoutRisk(baseline, side.terms, lambda text: side.say(f"for the grid's error: {text}"))
            own = calm.compare(reform := reform.of_other(baseline))
        grids = calm.on_two_grids(reform, own)
    return errors.with_errors(found, grids, points)


def _elsewhere(side: WithRisk, reform: Reform, regrid: errors.Regrid) -> xarray.Dataset:
    """The gains on another grid. If that needs exact steps, `side` takes them too."""
    with unnoted():
        other = side.regridded(regrid)
        found = other.prepared([reform.of_other(scenario_of(other.solution))]).compare(reform)[0]
    if found.status != "converged":
        raise ConvergenceError(f"refine needs a second grid, and there the reform is {found.status}")
    side.prepared([], exact_steps=other.exact_steps)
    return found
