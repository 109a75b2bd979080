"""Where a reform or an impulse starts from: a distribution, and the probabilities of each shock state."""

import dataclasses
import itertools
import math
from typing import Any

import jax
import numpy as np

from olgjax.analysis.simulation.averaging import Histories, mean_weights
from olgjax.data import checks
from olgjax.engine.sampling import CHAINS
from olgjax.errors import InputError
from olgjax.numerics.precision import on_host
from olgjax.olg.state import State
from olgjax.solver.assessment import BURN_IN
from olgjax.solver.histories import require_finite, run_histories
from olgjax.solver.policy import Policy
from olgjax.solver.solution import DEBT_WITH, Solution, came_with, state_from
from olgjax.solver.steady import ranked_shock_states

NAMES = ("mean", "boom", "slump", "simulated", "steady")
_SPELL = 5.0  # years in the best or the worst shock state
_DATES, _APART = 4, 10.0  # of the ergodic mean, in each history; years
_STARTING = 611953  # joined to the seed


@dataclasses.dataclass(frozen=True)
class Start:
    name: str
    state: State
    probabilities: np.ndarray
    knows_the_shock: bool = True  # if not, the probabilities are the stationary law


def shock_law(policy: Policy) -> tuple[np.ndarray, np.ndarray]:
    """The stationary shares, and the probabilities of the next shock state after each event."""
    return np.asarray(policy.model.shocks.shares, float), on_host(policy.model.shocks).following


def find_start(solution: Solution, start: Any, shock_state: int | None, seed: int) -> Start:
    """`start` is one of `NAMES`, a distribution, or a simulation, which is taken at its end."""
    count = solution.economy.shape[0]
    state = checks.optional(checks.whole(0, count - 1))("shock_state", shock_state)
    shares, transition = shock_law(solution.policy)
    if isinstance(start, str):
        found = _named(solution, checks.choice(*NAMES)("start", start), shares / shares.sum(), seed)
    elif hasattr(start, "data_vars"):
        if not {"distribution", "state"} <= set(start.data_vars) or start.state.max() >= count:
            raise InputError(
                "start must be a name, a distribution, or a simulation of this economy by olgjax.simulate."
            )
        dated = "time" in start.distribution.dims  # then the last one is that of the last date, not the one after
        table, last = start.distribution.isel(time=-1) if dated else start.distribution, int(start.state[-1])
        event = last + count * int(start["jump"][-1]) if "jump" in start and solution.economy.jumps.count else last
        following = transition[event if event < len(transition) else last]
        found = Start("given", state_from(solution.policy, table), np.eye(count)[last] if dated else following)
    else:
        found = Start("given", state_from(solution.policy, start), shares, False)
    probabilities = found.probabilities if state is None else np.eye(count)[state]
    return dataclasses.replace(found, probabilities=probabilities / probabilities.sum())


def listed_start(start: Any) -> Any:
    """As plain values, to tell it from others."""
    if isinstance(start, str):
        return start
    distribution = getattr(start, "distribution", start)
    table, debt = np.asarray(distribution).tolist(), came_with(distribution, DEBT_WITH)
    return table if debt is None else [table, debt]


def _named(solution: Solution, name: str, shares: np.ndarray, seed: int) -> Start:
    policy, economy, certain = solution.policy, solution.economy, np.eye(len(shares))
    if name == "steady" or (name == "mean" and policy.timeline is not None):
        return Start("steady", policy.steady, shares, False)
    if policy.timeline is not None:
        raise InputError(
            f"start={name} has no meaning in calendar time, where time 0 has one distribution. Leave start out, and "
            "choose a shock state in its place."
        )
    burn_in, apart, spell = (math.ceil(years / economy.age_step) for years in (BURN_IN, _APART, _SPELL))
    ends = [burn_in + apart * date for date in range(_DATES)]
    drawn = Histories.draw(economy, shares, ends[-1] + 1, CHAINS, [_STARTING, seed])
    weights, state, dated = mean_weights(drawn.past)[:, 0], policy.steady, []
    for begin, end in itertools.pairwise([0, *ends]):
        state, series = run_histories(policy, state, drawn.paths[begin:end])
        require_finite(series, solution.status)
        if name == "simulated":
            return Start(name, _first_sample(state), certain[drawn.paths[end, 0] % len(shares)])
        dated.append(jax.tree.map(lambda array, end=end: array @ weights[end - 1][:, None], state))
    mean = jax.tree.map(lambda *arrays: np.mean(arrays, axis=0), *dated)
    # Some weights are negative, which can leave a trace of negative mass in the tails.
    table = policy.model.distribution.to_table(np.maximum(mean.cohorts, 0.0))[1][0]
    mean = State(state_from(policy, table).cohorts, mean.stocks)
    if name == "mean":
        return Start(name, mean, shares, False)
    shock = ranked_shock_states(solution.steady_state)[-1 if name == "boom" else 0]
    return Start(name, _first_sample(run_histories(policy, mean, np.full((spell, CHAINS), shock))[0]), certain[shock])


def _first_sample(state: State) -> State:
    return jax.tree.map(lambda array: array[..., :1], state)
