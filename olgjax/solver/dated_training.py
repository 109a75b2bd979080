"""The global solution in calendar time: the long run's first, and then the weights at each knot, backwards from it."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from olgjax.engine import Operator, SweepPhase, devices
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.calendar import Calendar, is_dated
from olgjax.solver.assessment import Assessment, assess_at, dates_to_check, fresh_states_by_date, residual_by_date
from olgjax.solver.courses import Course
from olgjax.solver.dated_equation import equation_on
from olgjax.solver.economies import Economy
from olgjax.solver.knots import KnotFitting, knots_of
from olgjax.solver.master import MasterEquation
from olgjax.solver.methods import build_phases
from olgjax.solver.policy import Policy
from olgjax.solver.posing import master_equation
from olgjax.solver.scenarios import Scenario, baseline_scenario
from olgjax.solver.solution import InCalendarTime, Solution, by_date_summary
from olgjax.solver.steady import SteadyState, widened
from olgjax.solver.timeline import NoRisk, Timeline
from olgjax.solver.tracing import traced
from olgjax.solver.training import solve_with
from olgjax.solver.verdicts import bond_failure, market_failure

_MOST = {"features": 32, "samples": 384}  # each knot holds weights of its own, and the error between knots is larger
_SPLIT_AT = 0.4  # of the tolerance
_FRESH = 7927  # joined to the seed
_NO_OPTAX = "In calendar time only the trainer's sweeps run, with at most 32 features. Its optax phases were left out."


def solve_economy(
    economy: Economy, method: dict[str, Any], progress: Callable[[str], None], *more: Any, **options: Any
) -> Solution:
    """In calendar time, if it has a projection or timetables. The other arguments are those of `solve_with`."""
    if not is_dated(economy):
        return solve_with(economy, method, progress, *more, **options)
    started, _ = time.perf_counter(), sweeps_alone(method)
    progress("solving the steady states")
    with noting():
        found = solve_scenario(*baseline_scenario(economy), method, progress, *more, **options)
    return dataclasses.replace(found, seconds=time.perf_counter() - started)


def solve_scenario(
    scenario: Scenario,
    end: SteadyState,
    method: dict[str, Any],
    progress: Callable[[str], None],
    *more: Any,
    **options: Any,
) -> Solution:
    """`end` is its long run. Only a baseline's may have a top that can be raised."""
    started, sweeping = time.perf_counter(), sweeps_alone(method)
    with noting() as notes:
        if len(build_phases(sweeping, end.economy)) < len(build_phases(method, end.economy)):
            note(_NO_OPTAX)
        long_run = solve_with(end.economy, sweeping, lambda text: progress(f"long run: {text}"), *more, **options)
        if (top := long_run.economy.grid.top) > end.economy.grid.top:
            scenario, end = baseline_scenario(widened(scenario.economy, top))
        course = Course.of(scenario, end, progress=progress)
        if not math.isfinite(course.path.gap):
            raise ConvergenceError(f"The path without aggregate risk is {course.status}")
        for caution in course.markets.cautions:
            warn(caution)
        planned = knots_of(course, method["accuracy"]["time_knots"])
        calendar, path, states = traced(course, long_run.policy.encoder, method["precision"], int(planned[-1]))
        facts, failure = InCalendarTime(scenario, end, course.path.unknowns, {}), course.status
        del course  # its plans are large
        with precision(method["precision"]):
            posed = _posed(end, long_run.policy.encoder, long_run.policy.operator, long_run._exact_steps)
            phase = [each for each in build_phases(sweeping, end.economy) if isinstance(each, SweepPhase)][-1]
            limit = max(_SPLIT_AT * method["tolerance"], 3 * long_run._assessment.relative_mean)
            fitting = KnotFitting(posed, Timeline(calendar, path, None, None), states, phase, progress)
            knots, weights, divergence = fitting.run(planned, method["accuracy"]["time_knots"], limit, method["seed"])
            policy = dated_policy(scenario, posed, calendar, path, knots, weights)
            del fitting, states, path, weights
            progress("checking the residual on fresh states, date by date")
            found, by_date = _assessed(posed, policy, method["seed"], long_run._assessment)
    facts = dataclasses.replace(facts, residual_by_date=by_date)
    if failure != "converged":
        status = f"{failure} (the path without aggregate risk)"
    else:
        status = divergence or (
            _judged(facts, found, method) if long_run.converged else f"{long_run.status} (the long run)"
        )
    kept = {"history": long_run.history, "_gpu_factor": long_run._gpu_factor, "_exact_steps": long_run._exact_steps}
    seconds = time.perf_counter() - started
    return Solution(
        scenario.start,
        status,
        method | {"head": long_run.method["head"]},
        notes=notes,
        seconds=seconds,
        policy=policy,
        _assessment=found,
        _calendar=facts,
        **kept,
    )


def restored_policy(facts: InCalendarTime, long_run: Policy, knots: np.ndarray, weights: np.ndarray) -> Policy:
    """From what a saved run holds. The path without risk is traced again, which is cheaper than storing it."""
    course = Course.of(facts.scenario, facts.end, known=facts.unknowns)
    calendar, path, _ = traced(course, long_run.encoder, long_run.precision)
    with precision(long_run.precision):
        posed = _posed(facts.end, long_run.encoder, long_run.operator, False)
        return dated_policy(facts.scenario, posed, calendar, path, knots, weights)


def dated_policy(
    scenario: Scenario,
    posed: tuple[MasterEquation, Operator],
    calendar: Calendar,
    path: NoRisk,
    knots: Any,
    weights: Any,
) -> Policy:
    timeline = jax.device_put(Timeline(on_device(calendar), path, knots, weights))
    first = dataclasses.replace(scenario.first, date=np.zeros(1, np.int32))
    model, operator, top_ratio = on_device((equation_on(posed, timeline, 0)[0].model, posed[1], posed[0].top_ratio))
    return Policy(model, posed[0].encoder, operator, top_ratio, on_device(first), timeline=timeline)


def sweeps_alone(method: dict[str, Any]) -> dict[str, Any]:
    phases = [phase for phase in method["trainer"]["phases"] if phase["kind"] == "sweep"]
    if not phases:
        raise InputError(
            f"trainer={method['trainer']['name']} has no sweeps, and only those solve an economy in calendar time. "
            "Choose trainer=sweep."
        )
    capped = [phase | {key: min(phase.get(key, most), most) for key, most in _MOST.items()} for phase in phases]
    accuracy = method["accuracy"] | {"fresh_samples": method["accuracy"]["fresh_samples"] // 2}  # the dates have theirs
    return method | {"trainer": method["trainer"] | {"phases": capped}, "accuracy": accuracy}


def _posed(end: SteadyState, encoder: Any, operator: Operator, exact_steps: bool) -> tuple[MasterEquation, Operator]:
    problem = master_equation(end, encoder, exact_steps=exact_steps)
    return devices.copied((problem, dataclasses.replace(operator, reference=problem.reference)))


def _assessed(
    posed: tuple[MasterEquation, Operator], policy: Policy, seed: int, long_run: Assessment
) -> tuple[Assessment, dict[float, float]]:
    dates = dates_to_check(policy)
    batches = fresh_states_by_date(policy, dates, np.random.default_rng([_FRESH, seed]))
    found, measures = assess_at(*posed, batches, np.zeros(1), timeline=policy.timeline, count=len(dates))
    kept = {name: getattr(long_run, name) for name in ("capital", "after_jumps", "origins")}
    found = dataclasses.replace(found, **kept)
    return found, residual_by_date(policy, dates, measures)


def _judged(facts: InCalendarTime, found: Assessment, method: dict[str, Any]) -> str:
    summary = by_date_summary(facts.residual_by_date)
    year, worst = summary["worst_year"], summary["worst"]
    if not worst < method["tolerance"]:
        return (
            f"not converged: the relative residual is {worst:.1e} in year {year:g}, above the tolerance of "
            f"{method['tolerance']:g}. Raise accuracy.time_knots, or phase the change in."
        )
    failure = bond_failure(found.bond_market_gap) or market_failure(0.0, found.lost_at_top, facts.scenario.economy)
    return f"not converged: in simulations, {failure}" if failure else "converged"
