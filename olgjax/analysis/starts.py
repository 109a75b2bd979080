"""Where a reform or an impulse starts from: a distribution, and the odds of each shock state."""

import dataclasses
import math
from typing import Any

import numpy as np

from olgjax.analysis.averaging import Histories, mean_weights
from olgjax.analysis.histories import require_finite, run_histories
from olgjax.data import checks
from olgjax.engine.sampling import CHAINS
from olgjax.errors import InputError
from olgjax.solver.assessment import BURN_IN
from olgjax.solver.solution import Solution

NAMES = ("mean", "boom", "slump", "simulated", "steady")
_SPELL = 5.0  # years in the best or the worst shock state
_DATES, _APART = 4, 10.0  # of the ergodic mean, in each history; years
_STARTING = 611953  # joined to the seed


@dataclasses.dataclass(frozen=True)
class Start:
    name: str
    states: np.ndarray
    odds: np.ndarray
    knows_the_shock: bool = True  # if not, the odds are the stationary law


def find_start(solution: Solution, start: Any, shock_state: int | None, seed: int) -> Start:
    """`start` is one of `NAMES`, a distribution, or a simulation, which is taken at its end."""
    count = solution.economy.shape[0]
    state = checks.optional(checks.whole(0, count - 1))("shock_state", shock_state)
    with solution._computing() as (problem, _):
        shares, transition = (np.asarray(p, float) for p in (problem.lattice.shock_shares, problem.shock_transition))
    if isinstance(start, str):
        found = _named(solution, checks.choice(*NAMES)("start", start), shares / shares.sum(), seed)
    elif hasattr(start, "data_vars"):
        if not {"distribution", "state"} <= set(start.data_vars) or start.state.max() >= count:
            raise InputError(
                "start must be a name, a distribution, or a simulation of this economy by olgjax.simulate."
            )
        dated = "time" in start.distribution.dims  # then the last one is that of the last date, not the one after
        table, last = start.distribution.isel(time=-1) if dated else start.distribution, int(start.state[-1])
        found = Start("given", np.asarray(solution._states(table)), np.eye(count)[last] if dated else transition[last])
    else:
        found = Start("given", np.asarray(solution._states(start)), shares, False)
    odds = found.odds if state is None else np.eye(count)[state]
    return dataclasses.replace(found, odds=odds / odds.sum())


def _named(solution: Solution, name: str, shares: np.ndarray, seed: int) -> Start:
    steady = np.asarray(solution._states(None))
    if name == "steady":
        return Start(name, steady, shares, False)
    economy = solution.economy
    burn_in, apart, spell = (math.ceil(years / economy.age_step) for years in (BURN_IN, _APART, _SPELL))
    ends = [burn_in + apart * date for date in range(_DATES)]
    drawn = Histories.draw(economy, shares, ends[-1] + 1, CHAINS, [_STARTING, seed])
    weights, states, mean = mean_weights(drawn.past)[:, 0], steady, 0.0
    with solution._computing() as (problem, operator):
        for begin, end in zip([0, *ends], ends, strict=False):
            states, series = run_histories(problem, operator, states, drawn.paths[begin:end])
            require_finite(series, solution.status)
            if name == "simulated":
                return Start(name, np.asarray(states)[..., :1], np.eye(len(shares))[drawn.paths[end, 0]])
            mean = mean + np.asarray(states) @ weights[end - 1] / _DATES
        # Some weights are negative, which can leave a trace of negative mass in the tails.
        table = problem.distribution.to_table(np.maximum(mean, 0.0)[..., None])[1][0]
        mean = np.asarray(solution._states(table))
        if name == "mean":
            return Start(name, mean, shares, False)
        ranked = solution.steady_state._ranked_shock_states()
        state = ranked[-1 if name == "boom" else 0]
        states, _ = run_histories(problem, operator, mean, np.full((spell, CHAINS), state))
        return Start(name, np.asarray(states)[..., :1], np.eye(len(shares))[state])
