"""Which figures and tables a run gets, and in what order."""

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from olgjax.analysis.simulation.paths import simulate
from olgjax.engine.sampling import DivergenceError
from olgjax.errors import ConvergenceError
from olgjax.olg.ageing import projection_of
from olgjax.report import ageing, figures, findings, policy, risk, tables, welfare
from olgjax.report.canvas import Plate, house_style
from olgjax.report.comparison import comparison_items
from olgjax.report.ergodic import sample_wealth, wealth_along
from olgjax.report.figures import NothingToDrawError
from olgjax.report.optimum import optimum_items
from olgjax.report.sources import Run, lookup, number
from olgjax.report.typesetting import Paragraph, Table
from olgjax.solver.solution import Solution, last_steady_state, residual_map
from olgjax.solver.steady import SteadyState
from olgjax.solver.verdicts import CROWDED_TOP

_BROKEN = "the value function is not finite"
_ERGODIC = "The ergodic set of wealth by age"


@dataclasses.dataclass(frozen=True)
class Sampling:
    """How much of a solution to simulate."""

    years: float = 200.0
    samples: int = 256
    seed: int = 0


@dataclasses.dataclass(frozen=True)
class Omission:
    """Stands where a figure could not be drawn."""

    title: str
    reason: str


Item = Paragraph | Plate | Table | Omission


def sections(run: Run, title: str, sampling: Sampling) -> dict[str, list[Item]]:
    broken = _is_broken(run.solution)
    with house_style(), ThreadPoolExecutor(2) as beside:
        dated = [] if broken else list(_calendar_time(run, sampling))  # two threads must not both use every device
        simulations = None if broken else beside.submit(contextvars.copy_context().run, _simulations, run, sampling)
        policies = None if broken else beside.submit(contextvars.copy_context().run, _compile_policies, run.solution)
        found = {
            "The best reform": list(optimum_items(run.reform)) if run.reform and "optimum" in run.parts else [],
            "Reform": [] if run.reform is None else list(welfare.reform_items(run.reform, run.summary)),
            "Comparison": [] if run.comparison is None else list(comparison_items(run.comparison)),
            "Calendar time": dated,
            "Steady state and policies": [],
            "Dynamics": [Omission("Simulations", _BROKEN)],
            "Impulse responses": [] if run.responses is None else list(policy.impulse_items(run.responses)),
            "Who bears risk": [] if run.exposure is None else list(risk.exposure_items(run.exposure)),
            "The business cycle": [] if run.cycle is None else list(policy.cycle_items(run.cycle)),
            "Calibration": [] if run.steady is None else list(_calibration(run, run.steady)),
            "Accuracy": list(_accuracy(run, broken)),
            "Settings": [tables.run_settings(run, title)],
        }
        if policies is not None:
            policies.result()
        if run.steady is not None:
            found["Steady state and policies"] = list(_steady_state(run, run.steady, broken))
        if simulations is not None:
            found["Dynamics"] = list(_dynamics(run, *simulations.result()))
    return {heading: items for heading, items in found.items() if items}


def cautions(run: Run, notes: list[str]) -> list[str]:
    """What a reader should know before trusting the figures, besides the status."""
    # The trainer's notes are lines of its progress, and the others are sentences.
    found = [note if note.endswith(".") else f"The solver took a fallback: {note}" for note in notes]
    shares = [number(run.summary, f"{part}.mass_at_top") for part in ("steady_state", "ergodic")]
    crowded = [share for share in (*shares, number(run.accuracy, "mass_at_top")) if share > CROWDED_TOP]
    if crowded and not any("sit at the top" in note for note in notes):  # format 1 did not always keep that warning
        found.append(
            f"{max(crowded):.2%} of households sit at the top of the wealth grid, which distorts the result. "
            "Raise grid.wealth_max."
        )
    if run.steady is not None:
        saved, drawn = number(run.summary, "steady_state.capital"), float(np.asarray(run.steady.capital))
        if math.isfinite(saved) and not math.isclose(saved, drawn, rel_tol=1e-5):
            found.append(
                f"The folder's settings now give capital of {drawn:.6g}, but its summary.json records {saved:.6g}. "
                "The life cycle, policies and parameters shown follow the settings, and the moments the summary."
            )
    return found


def _is_broken(solution: Solution | None) -> bool:
    """Upwinding turns undefined values into no saving, so such a solution's policies look finite but mean nothing."""
    if solution is None or solution.converged:
        return False
    steady, (shocks, _, _, incomes) = solution.steady_state, solution.economy.shape
    everywhere = np.ix_(np.asarray(steady.ages), np.asarray(steady.wealth_nodes), np.arange(incomes), np.arange(shocks))
    return not np.isfinite(solution.value(*everywhere)).all()


def _calendar_time(run: Run, sampling: Sampling) -> Iterator[Item]:
    if run.transition is not None:
        yield findings.of_transition(run.transition)
        yield from ageing.transition_items(run.transition, run.summary)
    elif (solution := run.solution) is not None and "calendar" in run.parts:
        found = _attempt("Pensions and debt by year", lambda: ageing.histories_from_time_0(solution, sampling.seed))
        if not isinstance(found, Omission):
            yield from ageing.pyramid(found, found["old_age_ratio"][0, 0].to_numpy())
        yield found if isinstance(found, Omission) else ageing.outlook(found)


def _accuracy(run: Run, broken: bool) -> Iterator[Item]:
    if run.reform is not None:
        yield welfare.reform_accuracy(run.summary)
    if run.transition is not None:
        yield ageing.path_accuracy(run.summary, "transition_accuracy", "Accuracy of the path", {})
    if (solution := run.solution) is not None:
        yield tables.residuals(run.summary)
        if "calendar" in run.parts and not broken:
            start_year = projection_of(solution.economy).start_year
            yield ageing.residual_by_date(run.summary, start_year, solution.method["tolerance"])
        yield _attempt("Loss by phase", lambda: figures.loss(solution.history))
    if run.accuracy:
        yield tables.accuracy(run.accuracy)
    if solution is not None or lookup(run.accuracy, "residual_map") is not None:
        yield _attempt("Errors over age and wealth", lambda: figures.error_map(*_residual_map(run)))


def _residual_map(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if run.solution is not None:
        steady = run.solution.steady_state
        return np.asarray(steady.ages), np.asarray(steady.wealth_nodes), residual_map(run.solution)
    with contextlib.suppress(LookupError, TypeError, ValueError):
        ages, wealth, mean = (np.array(run.accuracy["residual_map"][key], float) for key in ("age", "wealth", "mean"))
        if mean.ndim == 2 and mean.shape == ages.shape + wealth.shape and np.isfinite(np.r_[ages, wealth]).all():
            return ages, wealth, mean
    raise NothingToDrawError("the residual_map of accuracy.json is not a table by age and wealth")


def _simulations(run: Run, sampling: Sampling) -> tuple[Any, Any]:
    """Samples of wealth by age, and one path. Drawing takes one core, so these are made beside it."""
    solution, paths, seed = run.solution, run.paths, sampling.seed
    if solution is None:
        return None if paths is None else wealth_along(paths), paths
    if paths is None:
        paths = _attempt("Simulated prices", lambda: simulate(solution, years=sampling.years, seed=seed))
    return _attempt(_ERGODIC, lambda: sample_wealth(solution, sampling.samples, seed)), paths


def _compile_policies(solution: Solution | None) -> None:
    """Their figure would otherwise wait for that."""
    if solution is not None:
        solution.consumption(solution.economy.demography.first_age, 0.0)


def _dynamics(run: Run, wealth: Any, paths: Any) -> Iterator[Item]:
    steady = run.solution and last_steady_state(run.solution)
    if isinstance(wealth, Omission):
        yield wealth
    elif wealth is not None:
        ages = np.asarray(paths["age"] if steady is None else steady.ages)
        when = " in the long run" * (steady is not None and "calendar" in run.parts)
        yield _attempt(_ERGODIC, lambda: figures.ergodic_wealth(ages, wealth, steady, when))
    if isinstance(paths, Omission):
        yield paths
    elif (history := paths) is not None:
        level, shocks = None if "calendar" in run.parts else steady, steady and steady.economy.shocks
        yield _attempt("Simulated prices", lambda: figures.prices(history, level, shocks))
        yield tables.simulated_moments(history)


def _steady_state(run: Run, steady: SteadyState, broken: bool) -> Iterator[Item]:
    shares = tables.model_wealth_shares(run.summary)
    moments = steady.summary() | (lookup(run.summary, "steady_state") or {})
    yield findings.of_steady_state(moments)
    yield tables.steady_moments(moments, steady.economy)
    if steady.by_type:
        yield tables.types(steady.summary())
    yield _attempt("The life cycle", lambda: figures.life_cycle(steady))
    title = "Consumption and saving"
    yield Omission(title, _BROKEN) if broken else _attempt(title, lambda: figures.policies(steady, run.solution))
    yield _attempt("Wealth by age group", lambda: figures.wealth_shares(shares, run.wealth_data))
    yield tables.wealth_shares(shares, run.wealth_data)


def _calibration(run: Run, steady: SteadyState) -> Iterator[Item]:
    if isinstance(targets := run.summary.get("targets"), dict) and targets:
        yield tables.targets(targets)
    if isinstance(values := run.summary.get("free"), dict) and values:
        yield tables.calibrated(values)
    yield tables.calibration(steady.economy)
    yield _attempt("Profiles by age", lambda: figures.age_profiles(steady))


def _attempt(title: str, make: Callable[[], Any]) -> Any:
    """A run that diverged needs its page most, so what cannot be drawn is named and the rest goes on."""
    try:
        return make()
    except (NothingToDrawError, DivergenceError) as error:
        return Omission(title, str(error))
    except ConvergenceError:
        return Omission(title, "the simulation is not finite")
