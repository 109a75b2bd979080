"""The results that a calibration can aim at, and how to read them."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

from olgjax.analysis.calibration.preferences import TARGETS
from olgjax.analysis.simulation.cycles import moments
from olgjax.data import checks
from olgjax.data.entries import dotted
from olgjax.data.presets import suggestion
from olgjax.errors import ConvergenceError, InputError
from olgjax.olg.calendar import is_dated
from olgjax.olg.wording import wording
from olgjax.solver.economies import Economy
from olgjax.solver.solution import Solution
from olgjax.solver.steady import SteadyState, is_solved, solve_steady
from olgjax.solver.training import solve_with

_PRICES = ("safe_rate", "equity_premium", "spread", "sharpe_ratio")
UNDER_RISK = (*_PRICES, "output_volatility", "consumption_volatility", "investment_volatility")
_SHARES = re.compile(
    r"gini|.*_share(_by_age\.\d)?|share_at_limit|old_age_ratio|pensions_to_output"
    r"|.*_rate|equity_premium|spread|.*_volatility|.*_tax"
)


def checked_targets(given: Any) -> dict[str, float]:
    """Under flat names. A list aims at each of its entries that is not null, and `steady_state.` may come first."""
    if not isinstance(given, Mapping):
        checks.refuse("targets", given, 'results and their values, as in {"hours": 0.33}')
    found = {}
    for name, value in dotted(given).items():
        entries = enumerate(value) if isinstance(value, list | tuple) else [("", value)]
        found |= {f"{name.removeprefix('steady_state.')}.{entry}".rstrip("."): each for entry, each in entries}
    share = checks.number(-1, 3, hint="Write 30% as 0.3.")
    rules = {
        name: TARGETS[name].rule if name in TARGETS else share if _SHARES.fullmatch(name) else checks.number()
        for name in found
    }
    return {name: rules[name](f"targets.{name}", value) for name, value in found.items() if value is not None}


def steady_results(steady: SteadyState) -> dict[str, float]:
    found = {}
    for name, figure in steady.summary().items():
        found |= (
            {f"{name}.{entry}": each for entry, each in enumerate(figure)}
            if isinstance(figure, list)
            else {name: figure}
        )
    return found


def require_results(targets: Mapping[str, float], steady: SteadyState) -> None:
    economy, known = steady.economy, [*steady_results(steady), *UNDER_RISK]
    for name in targets:
        if name not in known:
            raise InputError(f"Unknown key targets.{name}. {suggestion(name, known)}")
        if name in _PRICES and not (economy.bonds.traded and economy.jumps.count):
            raise InputError(f"targets.{name} needs jumps and a safe bond, as in model=crashes.")
        if name == "hours" and not economy.labour.is_elastic:
            raise InputError(
                "targets.hours needs hours that are chosen. Set model.labour.kind to separable or leisure."
            )
        if name in UNDER_RISK and is_dated(economy):
            raise InputError(
                f"targets.{name} is a long-run moment. Calibrate it without the projection and timetables."
            )


@dataclasses.dataclass
class Reader:
    """It solves economies one after another, each from the last. With a `method` it solves them globally too."""

    method: dict[str, Any] | None
    say: Callable[[str], None]
    rate: float = 0.03
    last: Solution | None = None

    def read(self, economy: Economy) -> tuple[SteadyState, dict[str, float]]:
        steady = solve_steady(economy, self.rate)
        if not is_solved(steady):
            raise ConvergenceError(steady.status, steady)
        self.rate = min(max(float(steady.interest_rate), -0.05), 0.2)  # pyright: ignore[reportArgumentType]
        if self.method is None:
            return steady, steady_results(steady)
        method = self.method | ({"head": self.last.method["head"]} if self.last else {})
        exact_steps = bool(self.last and self.last.summary()["exact_steps"])
        solution = solve_with(economy, method, lambda _: None, init=self.last, exact_steps=exact_steps)
        if not solution.converged:
            raise ConvergenceError(f"The solution is {solution.status}", solution)
        self.last, found = solution, moments(solution, seed=method["seed"])
        means, spreads = (found[name].to_series() for name in ("mean", "standard_deviation"))
        at_risk = means.filter(_PRICES).to_dict() | spreads.add_suffix("_volatility").to_dict()
        return solution.steady_state, steady_results(solution.steady_state) | at_risk


def in_words(results: Mapping[str, float]) -> str:
    return ", ".join(f"{wording(name).title.lower()} {value:.5g}" for name, value in results.items())
