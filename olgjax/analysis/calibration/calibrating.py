"""The paper's internal calibration: the preferences at which the steady state meets targets."""

import dataclasses
from collections.abc import Callable
from typing import Any

from olgjax.analysis.calibration.search import FREED, TARGETS, Search
from olgjax.data import checks, paper
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import warn
from olgjax.solver.economies import Economy, origin_of, require_economy
from olgjax.solver.solvency import require_solvency
from olgjax.solver.steady import SteadyState, cautions, is_solved, solve_steady, with_room

_MOST_ROUNDS = 8


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A calibrated `economy`, its `steady_state`, and the `targets` that it was to meet."""

    steady_state: SteadyState
    targets: dict[str, float]

    @property
    def economy(self) -> Economy:
        return self.steady_state.economy

    @property
    def reached(self) -> dict[str, float]:
        """The steady state's value of each target."""
        return {name: float(getattr(self.steady_state, name)) for name in self.targets}

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def status(self) -> str:
        """`converged`, or why not."""
        if not self.steady_state.converged:
            return self.steady_state.status
        preferences = self.economy.settings()["preferences"]
        missed = [
            f"the nearest {name} to {self.targets[name]:g} that was found is {reached:.5g}, at "
            f"{(freed := FREED[TARGETS[name].frees])}={preferences[freed]:.5g}"
            for name, reached in self.reached.items()
            if not abs(reached - self.targets[name]) <= TARGETS[name].tolerance
        ]
        return f"out of reach: {'; '.join(missed)}. Move that target or leave it out." if missed else "converged"

    def summary(self) -> dict[str, Any]:
        """The result as plain numbers, laid out like `summary.json`."""
        return {
            "status": self.status,
            "preferences": self.economy.settings()["preferences"],
            "targets": {name: {"target": self.targets[name], "reached": value} for name, value in self.reached.items()},
            "steady_state": self.steady_state.summary(),
            "notes": self.steady_state.notes,
            "wealth_max_was_set": origin_of(self.economy).top_is_set,
        }

    def __repr__(self) -> str:
        preferences = self.economy.settings()["preferences"]
        return f"Calibration({', '.join(f'{name}={preferences[name]:.5g}' for name in FREED)}, {self.status})"


def calibrate(
    economy: Economy,
    *,
    interest_rate: float | None = None,
    capital_output_ratio: float | None = None,
    transfer_wealth_share: float | None = None,
    small_bequest_share: float | None = None,
    throw: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Find the preferences at which the steady state meets the targets given, or with none, the paper's three.

    Each target frees one parameter, whose value in `economy` is the starting guess. Where the targets conflict, the
    earlier ones below are met first. A disutility of work that was left out is chosen again, for mean hours of 1.

    Args:
        interest_rate: frees the discount rate. The paper has 0.03.
        capital_output_ratio: capital over gross annual output, in place of the interest rate.
        transfer_wealth_share: frees the bequest strength. The paper has 0.6.
        small_bequest_share: frees the luxury parameter. The paper has 0.3.
        progress: called with a line of text at each step.

    Raises:
        ConvergenceError: if a target is out of reach, unless `throw=False`. Its `result` is the nearest calibration.
    """
    require_economy(economy)
    checks.flag("throw", throw)
    values = (interest_rate, capital_output_ratio, transfer_wealth_share, small_bequest_share)
    given = {name: value for name, value in zip(TARGETS, values, strict=True) if value is not None}
    targets = {name: TARGETS[name].rule(f"targets.{name}", value) for name, value in (given or paper.TARGETS).items()}
    if "interest_rate" in targets and "capital_output_ratio" in targets:
        raise InputError("Give targets.interest_rate or targets.capital_output_ratio, not both: each fixes the other.")

    say, steady = checks.progress("progress", progress), with_room(solve_steady(economy))
    require_solvency(steady.economy, vars(steady), rule=False)
    for _ in range(_MOST_ROUNDS):
        if not is_solved(steady):
            break
        found = Search(steady, targets, say).run()
        if (steady := with_room(_with_unit_hours(found))) is found:  # otherwise the economy has changed again
            break
    if is_solved(steady):
        require_solvency(steady.economy, vars(steady))
    result = Calibration(steady, targets)
    for caution in cautions(steady):
        warn(caution)
    if throw and not result.converged:
        raise ConvergenceError(result.status, result)
    return result


def _with_unit_hours(steady: SteadyState) -> SteadyState:
    """If the disutility of work was chosen for mean hours of 1, choose it again for these preferences."""
    economy = steady.economy
    if economy.labour.kind != "separable" or origin_of(economy).disutility_is_set or abs(steady.hours - 1) < 1e-6:
        return steady
    return solve_steady(economy.replace(labour={"disutility": None}), steady.interest_rate)
