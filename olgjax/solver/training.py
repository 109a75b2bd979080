"""The work behind `solve`: the steady state, training with its fallbacks, and the verdict."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np

from olgjax.engine import DescentPhase, NetworkShape, Operator, SweepPhase, Trained, devices
from olgjax.engine.checkpoints import CheckpointStore
from olgjax.engine.heads import HEADS
from olgjax.engine.operator import recentred
from olgjax.engine.sampling import CHAINS, Origins
from olgjax.engine.session import Phase
from olgjax.engine.training import Trainer, starting_code
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn, withdraw
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.state import State
from olgjax.solver.assessment import Assessment, assess, runaway_debts
from olgjax.solver.economies import Economy
from olgjax.solver.master import MasterEquation
from olgjax.solver.methods import build_encoder, build_phases, gpu_factor, require_training_memory
from olgjax.solver.posing import extreme_states, master_equation, needs_exact_steps, with_smaller_shocks
from olgjax.solver.resuming import Stores, as_begun, checkpoint_names
from olgjax.solver.solution import Solution, require_solution
from olgjax.solver.solvency import require_room_for_capital
from olgjax.solver.steady import SteadyState, cautions, is_crowded, is_solved, may_widen, steady_state, widened
from olgjax.solver.verdicts import bond_failure, crowding, debt_failure, market_failure, vanishing_base

_FRESH = 7919  # joined to the seed, so that no fresh chain repeats a training chain
_POOR = 2e-3  # a relative residual that is worth a second attempt
_HOPELESS = 0.05  # and one that another head will not mend
_WIDENINGS = 2  # of the wealth grid, each with a new training
# Relative residuals: rounding keeps every solve above the first, and a tolerance below the second is a mistake.
_ROUNDING = {"float32": (1e-7, 1e-10), "float64": (1e-14, 1e-17)}
_EXACT_STEPS = (
    "Shocks or jumps move capital too fast for the value's derivative to describe a step. So the master equation and "
    "its residual take the value at the next distribution itself. The grid's error is large then: measure it."
)
_STAGES = (0.4, 0.7)  # the sizes of the shocks on the way to it
_RICHER = {"samples": 384, "features": 40}  # the least budgets of its fine sweeps


def require_reachable(method: dict[str, Any]) -> None:
    if method["tolerance"] < _ROUNDING[method["precision"]][1]:
        raise InputError(f"tolerance={method['tolerance']:g} cannot be met. {_beyond_rounding(method)}")


def solve_with(
    economy: Economy,
    method: dict[str, Any],
    progress: Callable[[str], None],
    stores: Stores | None = None,
    *,
    init: Solution | None = None,
    restart: State | None = None,
    exact_steps: bool = False,
    throw: bool = True,
) -> Solution:
    """With a checked method. Training also covers the way from the distribution `restart`.

    `exact_steps` asks for them even where they are not needed, for a solution that is to be compared with another.
    Without `throw` it trains even if the steady state's goods market does not clear.
    """
    started, method = time.perf_counter(), _suited(as_begun(economy, method, stores), economy)
    phases, encoder, budgets = build_phases(method, economy), build_encoder(method["encoder"]), method["trainer"]
    options = HEADS[method["head"]["name"]], NetworkShape(**budgets["network"]), budgets["slowest_chain"]
    encoder.check(economy)
    require_training_memory(method, phases, economy)
    if init is not None:
        _check_init(init, economy, method)
    with noting() as notes:
        if advice := _beyond_rounding(method):
            warn(f"tolerance={method['tolerance']:g} will not be met. {advice}")
        for widenings in range(_WIDENINGS + 1):
            progress("solving the steady state")
            steady = steady_state(economy, throw=throw)
            if not is_solved(steady):
                raise ConvergenceError(steady.status, steady)
            require_room_for_capital(economy := steady.economy, vars(steady))
            progress(f"steady state: capital {steady.capital:.4f}, interest rate {steady.interest_rate:.5f}")
            exact_steps = exact_steps or needs_exact_steps(steady)
            with precision(method["precision"]):
                problem = _with_anchors(master_equation(steady, encoder, exact_steps=exact_steps), steady, phases)
                trainer = Trainer(*options, method["seed"], progress, on_device(restart))
                trained, found = _Training(problem, phases, trainer, method, economy, stores).run(init)
                policy = problem.policy(trained.operator)
                status = _status(problem, trained, found, method, steady)
            crowded = crowding(found.mass_at_top, found.lost_at_top, economy)
            # The simulations of a poor operator say nothing about the grid.
            if not (crowded and may_widen(economy) and found.relative_mean < _POOR and widenings < _WIDENINGS):
                break
            progress("booms carry households to the top of the wealth grid; solving again on a wider one")
            withdraw(cautions(steady))
            economy = widened(economy, 1.5 * economy.grid.top)
        for text in (*steady.notes, *trained.notes):
            note(text)
        if exact_steps:
            note(_EXACT_STEPS)
        if crowded and not is_crowded(steady):  # otherwise the steady state has warned already
            warn(crowded)
        if (factor := gpu_factor(method)) > 1 and any(isinstance(phase, DescentPhase) for phase in phases):
            note(f"On this GPU the optax phases took {factor} times a CPU's steps, by accuracy.gpu_factor.")
    if status == "converged" and not steady.converged:
        status = f"not converged: {steady.status}"
    seconds = time.perf_counter() - started
    method = method | {"head": {"name": next(name for name in HEADS if HEADS[name] == trained.operator.head)}}
    return Solution(steady, status, method, trained.history, notes, seconds, policy, found, factor, exact_steps)


def _suited(method: dict[str, Any], economy: Economy) -> dict[str, Any]:
    """Jumps land beyond the samples, where the concave head's exponential of a fitted curvature runs away."""
    is_unsuited = economy.jumps.count and method["head"]["name"] == "concave"
    return method | {"head": {"name": "monotone"}} if is_unsuited else method


@dataclasses.dataclass(frozen=True)
class _Training:
    problem: MasterEquation
    phases: list[Phase]
    trainer: Trainer
    method: dict[str, Any]
    economy: Economy
    stores: Stores | None

    def run(self, init: Solution | None) -> tuple[Trained, Assessment]:
        initial, origins = (None, None) if init is None else _around(init, self.problem)
        with devices.across_hosts():
            self.trainer.progress(f"training on {devices.described()}")
            trained, found = self.attempt("first", initial, origins)
            for fallback in (self.in_stages, self.with_monotone_head) * isinstance(self.phases[0], SweepPhase):
                if not found.relative < max(self.method["tolerance"], _POOR):
                    trained, found = fallback(trained, found)
        return trained, found

    def attempt(
        self, name: str, initial: Operator | None, origins: Origins | None = None
    ) -> tuple[Trained, Assessment]:
        trained = self.trainer.train(self.problem, self.phases, initial, self._store(name), origins)
        self.trainer.progress("checking the residual on fresh states")
        generator = np.random.default_rng([_FRESH, self.method["seed"]])
        limits = self.method["accuracy"]["fresh_samples"], self.method["tolerance"]
        return trained, assess(self.problem, trained.operator, generator, *limits, trained._origins)

    def in_stages(self, trained: Trained, found: Assessment) -> tuple[Trained, Assessment]:
        """After a poor result, solve with smaller shocks, each size from the last. Returns the better result."""
        note, operator = self._announced(trained, found, "raising the shocks in stages"), None
        for size in _STAGES:
            smaller = with_smaller_shocks(self.problem, size)
            operator = self.trainer.train(smaller, self.phases[:1], operator, self._store(size)).operator
        return _better((trained, found), self._richer().attempt("second", operator), note)

    def with_monotone_head(self, trained: Trained, found: Assessment) -> tuple[Trained, Assessment]:
        """The concave head fits the curvature's logarithm, which swings widely where a limit binds only at times."""
        if self.method["head"]["name"] != "concave" or not found.relative_mean < _HOPELESS:
            return trained, found
        note = self._announced(trained, found, "solving with head=monotone")
        other = dataclasses.replace(self, trainer=dataclasses.replace(self.trainer, head=HEADS["monotone"]))
        return _better((trained, found), other.attempt("monotone", None), note)

    def _announced(self, trained: Trained, found: Assessment, plan: str) -> str:
        cause = trained.failure or f"the relative residual was {found.relative:.1e}"
        self.trainer.progress(note := f"{cause}; {plan}")
        return note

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

    def _store(self, stage: object) -> CheckpointStore | None:
        return self.stores and self.stores(checkpoint_names(self.economy, self.method, stage))


def _better(
    first: tuple[Trained, Assessment], second: tuple[Trained, Assessment], note: str
) -> tuple[Trained, Assessment]:
    if second[1].relative < np.nan_to_num(first[1].relative, nan=np.inf):
        return dataclasses.replace(second[0], notes=[*first[0].notes, note, *second[0].notes]), second[1]
    return dataclasses.replace(first[0], notes=[*first[0].notes, f"{note} did not help"]), first[1]


def _status(
    problem: MasterEquation, trained: Trained, found: Assessment, method: dict[str, Any], steady: SteadyState
) -> str:
    status = trained.failure or _judged(found, method, steady.economy)
    if status == "converged":
        return status
    if not (cause := vanishing_base(steady.economy, steady.capital, steady.labour)):
        runaways = runaway_debts(problem, trained.operator, np.random.default_rng([_FRESH, method["seed"]]))
        cause = debt_failure(runaways, CHAINS) if runaways else None
    return f"{status.rstrip('.')}. {cause}" if cause else status


def _judged(found: Assessment, method: dict[str, Any], economy: Economy) -> str:
    if not math.isfinite(found.relative_mean):
        return "diverged: fresh simulations or their residuals are not finite"
    if failure := bond_failure(found.bond_market_gap):
        return f"not converged: in simulations, {failure}"
    failure = market_failure(found.goods_market_gap, found.lost_at_top, economy)
    if not found.relative < method["tolerance"]:
        advice = f"In simulations, {failure}" if failure else "Try a higher accuracy, or more age steps."
        when = " just after a jump" * (found.relative > found.relative_mean)
        return (
            f"not converged: the relative residual is {found.relative:.1e}{when}, above the tolerance of "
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
    return eqx.tree_at(lambda problem: problem.starts, problem, on_device(extreme_states(steady)))


def _check_init(init: Solution, economy: Economy, method: dict[str, Any]) -> None:
    require_solution(init, "init")
    if init.economy.shape != economy.shape:
        raise InputError(
            f"init has {init.economy.shape} shock states, wealth points, age steps and income states, but this economy "
            f"has {economy.shape}. Start from a run with the same numbers."
        )
    if (init.economy.budget.adjustment is None) != (economy.budget.adjustment is None):
        raise InputError(
            "Only one of init and this economy has budget.adjustment, so their states differ. Give no init."
        )
    if bool(init.economy.jumps.count) != bool(economy.jumps.count):
        raise InputError("Only one of init and this economy has jumps, so they visit other states. Give no init.")
    if init.economy.income.types.count != economy.income.types.count:
        raise InputError("init has another number of income.types than this economy. Give no init.")
    for group in ("encoder", "head"):
        if init.method[group] != method[group]:
            raise InputError(f"init was solved with {group} {init.method[group]}. Use the same {group}, or no init.")


def _around(init: Solution, problem: MasterEquation) -> tuple[Operator, Origins | None]:
    """Its operator and its chains, as far from this problem's steady state as they were from their own.

    Its chains are of no use on other wealth nodes, or if the shock states come and go at other rates.
    """
    policy, origins = on_device(init.policy), init._assessment.origins
    codes = map(starting_code, (dataclasses.replace(problem, model=policy.model, starts=policy.steady), problem))
    theirs, ours = (on_host((each.model.nodes, each.model.shocks.transition)) for each in (policy, problem))
    if origins is None or not all(map(functools.partial(np.allclose, rtol=1e-4), theirs, ours)):
        origins = None
    else:
        distribution, old, new = on_host((problem.model.distribution, policy.steady, problem.start()))
        origins = origins._replace(states=distribution.moved_alike(origins.states, old, new))
    return recentred(policy.operator, problem.reference, *codes), origins
