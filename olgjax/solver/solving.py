"""`solve`: from an economy to its global solution."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from olgjax.data import checks
from olgjax.data.methods import TOLERANCE, Named, checked_method
from olgjax.engine import DescentPhase, NetworkShape, Operator, SweepPhase, Trained, devices
from olgjax.engine.checkpoints import Keeper
from olgjax.engine.heads import HEADS
from olgjax.engine.session import Phase
from olgjax.engine.training import Trainer
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn, withdraw
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.markets import crowding, market_failure
from olgjax.olg.master import MasterEquation
from olgjax.olg.parameters import Economy
from olgjax.olg.steady import SteadyState, require_economy, steady_state
from olgjax.olg.wealth_top import may_widen, widened
from olgjax.solver.assessment import Assessment, assess
from olgjax.solver.methods import build_encoder, build_phases, gpu_factor, require_training_memory
from olgjax.solver.posing import extreme_distributions, needs_exact_steps, pose, with_smaller_shocks
from olgjax.solver.resuming import keeper_for
from olgjax.solver.solution import Solution, require_solution

_FRESH = 7919  # joined to the seed, so that no fresh chain repeats a training chain
_POOR = 2e-3  # a relative residual that is worth a second attempt
_WIDENINGS = 2  # of the wealth grid, each with a new training
# Relative residuals: rounding keeps every solve above the first, and a tolerance below the second is a mistake.
_ROUNDING = {"float32": (1e-7, 1e-10), "float64": (1e-14, 1e-17)}
_EXACT_STEPS = (
    "A shock moves capital too fast for the value's derivative to describe a step. So the master equation and its "
    "residual take the value at the next distribution itself. The grid's error is large then: measure it."
)
_STAGES = (0.4, 0.7)  # the sizes of the shocks on the way to it
_RICHER = {"samples": 384, "features": 40}  # the least budgets of its fine sweeps


def solve(
    economy: Economy,
    *,
    trainer: Named = "phased",
    accuracy: Named = "standard",
    encoder: Named = "moments",
    head: Named = "concave",
    init: Solution | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    precision: str = "float32",
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> Solution:
    """Solve an economy's master equation globally.

    Args:
        trainer: `phased` (sweeps, then optax), `sweep`, or `adam` (the paper's method).
        accuracy: `draft`, `standard` or `high`.
        encoder: `moments`, `spline` or `slices`.
        head: `concave`, `paper`, `monotone` or `unconstrained`. Each of these four arguments may also be a mapping of
            changes to a named setting, such as `accuracy={"name": "draft", "samples": 512}`.
        init: the solution of a nearby economy, on the same grid, to start from.
        tolerance: a solution is `converged` if the population-weighted mean of its relative residual on fresh
            simulated states is below this, and its goods market clears to within the grid's error.
        precision: `float32` or `float64`, for training. The steady state is always in float64.
        progress: called with a line of text now and then; try `print`.

    Raises:
        InputError: before any work, naming the setting that cannot be used.
        ConvergenceError: if the result is not `converged`, unless `throw=False`. The error holds it as `result`.
            A steady state whose capital market does not clear always raises.
    """
    require_economy(economy)
    method = checked_method(
        trainer=trainer,
        accuracy=accuracy,
        encoder=encoder,
        head=head,
        seed=seed,
        tolerance=tolerance,
        precision=precision,
    )
    if method["tolerance"] < _ROUNDING[method["precision"]][1]:
        raise InputError(f"tolerance={method['tolerance']:g} cannot be met. {_beyond_rounding(method)}")
    checks.flag("throw", throw)
    solution = solve_with(economy, method, checks.progress("progress", progress), init=init, throw=throw)
    if throw and not solution.converged:
        raise ConvergenceError(f"The solution is {solution.status}", solution)
    return solution


def solve_with(
    economy: Economy,
    method: dict[str, Any],
    progress: Callable[[str], None],
    *,
    init: Solution | None = None,
    restart: np.ndarray | None = None,
    exact_steps: bool = False,
    throw: bool = True,
) -> Solution:
    """With a checked method. Training also covers the way from the distribution `restart`.

    `exact_steps` asks for them even where they are not needed, for a solution that is to be compared with another.
    Without `throw` it trains even if the steady state's goods market does not clear.
    """
    started = time.perf_counter()
    phases = build_phases(method, economy)
    build_encoder(method["encoder"]).check(economy)
    require_training_memory(method, phases, economy)
    if init is not None:
        _check_init(init, economy, method)
    with noting() as notes:
        if advice := _beyond_rounding(method):
            warn(f"tolerance={method['tolerance']:g} will not be met. {advice}")
        for widenings in range(_WIDENINGS + 1):
            progress("solving the steady state")
            steady = steady_state(economy, throw=throw)
            if not steady._solved:
                raise ConvergenceError(steady.status, steady)
            economy = steady.economy
            progress(f"steady state: capital {steady.capital:.4f}, interest rate {steady.interest_rate:.5f}")
            exact_steps = exact_steps or needs_exact_steps(steady)
            trained, found = _trained(steady, method, phases, progress, init, restart, exact_steps)
            crowded = crowding(found.mass_at_top, found.lost_at_top, economy)
            # The simulations of a poor operator say nothing about the grid.
            if not (crowded and may_widen(economy) and found.relative_mean < _POOR and widenings < _WIDENINGS):
                break
            progress("booms carry households to the top of the wealth grid; solving again on a wider one")
            withdraw(steady._cautions())
            economy = widened(economy, 1.5 * economy.grid._top)
        for text in (*steady.notes, *trained.notes):
            note(text)
        if exact_steps:
            note(_EXACT_STEPS)
        if crowded and not steady._crowding():  # otherwise the steady state has warned already
            warn(crowded)
        if (factor := gpu_factor(method)) > 1 and any(isinstance(phase, DescentPhase) for phase in phases):
            note(f"On this GPU the optax phases took {factor} times a CPU's steps, by accuracy.gpu_factor.")
    status = trained.failure or _judged(found, method, economy)
    if status == "converged" and not steady.converged:
        status = f"not converged: {steady.status}"
    seconds = time.perf_counter() - started
    return Solution(
        steady, status, method, trained.history, notes, seconds, trained.operator, found, factor, exact_steps
    )


def _trained(
    steady: SteadyState,
    method: dict[str, Any],
    phases: list[Phase],
    progress: Callable[[str], None],
    init: Solution | None,
    restart: np.ndarray | None,
    exact_steps: bool,
) -> tuple[Trained, Assessment]:
    with precision(method["precision"]):
        problem = pose(steady, build_encoder(method["encoder"]), exact_steps=exact_steps)
        problem = _with_anchors(problem, steady, phases)
        initial = None if init is None else _around(init, problem)
        options = (HEADS[method["head"]["name"]], NetworkShape(**method["trainer"]["network"]))
        trainer = Trainer(*options, method["trainer"]["slowest_chain"], method["seed"], progress, on_device(restart))
        training = _Training(problem, phases, trainer, method, steady.economy)
        with devices.across_hosts():
            progress(f"training on {devices.described()}")
            trained, found = training.attempt("first", initial)
            if isinstance(phases[0], SweepPhase) and not found.relative_mean < max(method["tolerance"], _POOR):
                return training.in_stages(trained, found)
    return trained, found


@dataclasses.dataclass(frozen=True)
class _Training:
    problem: MasterEquation
    phases: list[Phase]
    trainer: Trainer
    method: dict[str, Any]
    economy: Economy

    def attempt(self, name: str, initial: Operator | None) -> tuple[Trained, Assessment]:
        trained = self.trainer.train(self.problem, self.phases, initial, self._keeper(name))
        self.trainer.progress("checking the residual on fresh states")
        generator = np.random.default_rng([_FRESH, self.method["seed"]])
        return trained, assess(self.problem, trained.operator, generator, self.method["accuracy"]["fresh_samples"])

    def in_stages(self, trained: Trained, found: Assessment) -> tuple[Trained, Assessment]:
        """After a poor result, solve with smaller shocks, each size from the last. Returns the better result."""
        cause = trained.failure or f"the relative residual was {found.relative_mean:.1e}"
        note = f"{cause}; raising the shocks in stages"
        self.trainer.progress(note)
        operator = None
        for size in _STAGES:
            smaller = with_smaller_shocks(self.problem, size)
            operator = self.trainer.train(smaller, self.phases[:1], operator, self._keeper(size)).operator
        second, found_second = self._richer().attempt("second", operator)
        if found_second.relative_mean < np.nan_to_num(found.relative_mean, nan=np.inf):
            return dataclasses.replace(second, notes=[*trained.notes, note, *second.notes]), found_second
        return dataclasses.replace(trained, notes=[*trained.notes, f"{note} did not help"]), found

    def _richer(self) -> "_Training":
        phases = list(self.phases)
        last = max(index for index, phase in enumerate(phases) if isinstance(phase, SweepPhase))
        budgets = {name: max(getattr(phases[last], name), least) for name, least in _RICHER.items()}
        phases[last] = dataclasses.replace(phases[last], **budgets)
        fits = False
        with contextlib.suppress(InputError):
            require_training_memory(self.method, phases, self.economy)
            fits = True
        return dataclasses.replace(self, phases=phases) if devices.agreed(fits) else self

    def _keeper(self, stage: object) -> Keeper | None:
        return keeper_for(self.economy, self.method, stage)


def _judged(found: Assessment, method: dict[str, Any], economy: Economy) -> str:
    if not math.isfinite(found.relative_mean):
        return "diverged: fresh simulations or their residuals are not finite"
    failure = market_failure(found.goods_market_gap, found.lost_at_top, economy)
    if not found.relative_mean < method["tolerance"]:
        advice = f"In simulations, {failure}" if failure else "Try a higher accuracy, or more age steps."
        return (
            f"not converged: the relative residual is {found.relative_mean:.1e}, above the tolerance of "
            f"{method['tolerance']:g}. {_beyond_rounding(method) or advice}"
        )
    return f"not converged: in simulations, {failure}" if failure else "converged"


def _beyond_rounding(method: dict[str, Any]) -> str | None:
    least = _ROUNDING[method["precision"]][0]
    if method["tolerance"] >= least:
        return None
    return (
        f"With precision={method['precision']}, rounding alone leaves a relative residual of about {least:g}, and the "
        "best solutions reach about 1e-6. Raise tolerance."
    )


def _with_anchors(problem: MasterEquation, steady: SteadyState, phases: list[Phase]) -> MasterEquation:
    if not any(isinstance(phase, DescentPhase) and phase.artificial > 0 for phase in phases):
        return problem
    return eqx.tree_at(lambda problem: problem.origins, problem, on_device(extreme_distributions(steady)))


def _check_init(init: Solution, economy: Economy, method: dict[str, Any]) -> None:
    require_solution(init, "init")
    if init.economy.shape != economy.shape:
        raise InputError(
            f"init has {init.economy.shape} shock states, wealth points, age steps and income states, but this economy "
            f"has {economy.shape}. Start from a run with the same numbers."
        )
    for group in ("encoder", "head"):
        if init.method[group] != method[group]:
            raise InputError(f"init was solved with {group} {init.method[group]}. Use the same {group}, or no init.")


def _around(init: Solution, problem: MasterEquation) -> Operator:
    """The same deviations, from this problem's steady state and at the same distances from its distribution."""
    with init._computing() as (before, _):
        old_centre = np.asarray(_steady_code(before), float)
    operator = dataclasses.replace(on_device(init._operator), reference=problem.reference)
    old, new = (
        operator._whitening.entries(code, np) for code in (old_centre, np.asarray(_steady_code(problem), float))
    )
    mean = np.asarray(operator._whitening.mean) + (new - old)[:, 0]
    return eqx.tree_at(lambda operator: operator._whitening.mean, operator, on_device(mean))


@eqx.filter_jit
def _steady_code(problem: MasterEquation) -> Array:
    return problem.encode(problem.start())
