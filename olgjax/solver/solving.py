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

from olgjax.data.methods import Named, checked_method
from olgjax.engine import DescentPhase, NetworkShape, Operator, SweepPhase, Trained, devices
from olgjax.engine.checkpoints import Keeper
from olgjax.engine.heads import HEADS
from olgjax.engine.session import Phase
from olgjax.engine.training import Trainer
from olgjax.errors import ConvergenceError, InputError
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.master import MasterEquation
from olgjax.olg.parameters import Economy
from olgjax.olg.steady import SteadyState, crowding, require_economy, steady_state, warn_if_crowded
from olgjax.solver.assessment import Assessment, assess
from olgjax.solver.methods import build_encoder, build_phases, require_training_memory
from olgjax.solver.posing import extreme_distributions, pose, with_smaller_shocks
from olgjax.solver.resuming import keeper_for
from olgjax.solver.solution import Solution, require_solution

_FRESH = 7919  # joined to the seed, so that no fresh chain repeats a training chain
_POOR = 2e-3  # a relative residual that is worth a second attempt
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
    tolerance: float = 2e-3,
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
            simulated states is below this.
        precision: `float32` or `float64`, for training. The steady state is always in float64.
        progress: called with a line of text now and then; try `print`.

    Raises:
        InputError: before any work, naming the setting that cannot be used.
        ConvergenceError: if the result is not `converged`, unless `throw=False`. The error holds it as `result`.
            A steady state that does not converge always raises.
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
    solution = solve_with(economy, method, progress or (lambda _: None), init=init)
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
) -> Solution:
    """With a checked method. Training also covers the way from the distribution `restart`."""
    started = time.perf_counter()
    encoder, phases = build_encoder(method["encoder"]), build_phases(method, economy)
    encoder.check(economy)
    require_training_memory(method, phases, economy)
    if init is not None:
        _check_init(init, economy, method)
    progress("solving the steady state")
    steady = steady_state(economy)
    progress(f"steady state: capital {steady.capital:.4f}, interest rate {steady.interest_rate:.5f}")
    with precision(method["precision"]):
        problem = _with_anchors(pose(steady, encoder), steady, phases)
        initial = None if init is None else _around(init, problem)
        options = (HEADS[method["head"]["name"]], NetworkShape(**method["trainer"]["network"]))
        trainer = Trainer(*options, method["trainer"]["slowest_chain"], method["seed"], progress, on_device(restart))
        training = _Training(problem, phases, trainer, method, economy)
        with devices.across_hosts():
            progress(f"training on {devices.described()}")
            trained, found = training.attempt("first", initial)
            if isinstance(phases[0], SweepPhase) and not found.relative_mean < max(method["tolerance"], _POOR):
                trained, found = training.in_stages(trained, found)
    steady_mass = steady.summary()["mass_at_top"]
    if not crowding(steady_mass, economy):  # otherwise the steady state has warned already
        warn_if_crowded(found.mass_at_top, economy)
    crowded = crowding(max(found.mass_at_top, steady_mass), economy)
    notes = [*trained.notes, crowded] if crowded else trained.notes
    status = trained.failure or judged(found, method["tolerance"])
    seconds = time.perf_counter() - started
    return Solution(steady, status, method, trained.history, notes, seconds, trained.operator, found)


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
        return keeper_for(self.economy.settings(), self.method, stage)


def judged(found: Assessment, tolerance: float) -> str:
    if found.relative_mean < tolerance:
        return "converged"
    if not math.isfinite(found.relative_mean):
        return "diverged: fresh simulations or their residuals are not finite"
    return (
        f"not converged: the relative residual is {found.relative_mean:.1e}, above the tolerance of {tolerance:g}. "
        "Try a higher accuracy, or more age steps."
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
        old_centre = np.asarray(_steady_code(before))
    operator = dataclasses.replace(on_device(init._operator), reference=problem.reference)
    mean = np.asarray(operator._whitening.mean) + np.asarray(_steady_code(problem)) - old_centre
    return eqx.tree_at(lambda operator: operator._whitening.mean, operator, on_device(mean))


@eqx.filter_jit
def _steady_code(problem: MasterEquation) -> Array:
    return problem.encode(problem.start())[:, 0]
