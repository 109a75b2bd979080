"""`impulse`: generalised impulse responses to a switch of shock state, or to a jump."""

import json
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import Histories, checked_count, checked_dates, mean_weights
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.simulation.exposures import glance
from olgjax.analysis.simulation.path_accuracy import run_many, verdict
from olgjax.analysis.simulation.starts import find_start
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.errors import InputError
from olgjax.notes import noting
from olgjax.solver.economies import Economy
from olgjax.solver.solution import Solution, date_of, fingerprint, require_solution


def impulse(
    solution: Solution,
    from_state: int | None = None,
    to_state: int | None = None,
    *,
    jump: int | None = None,
    start: Any = "mean",
    years: float = 40,
    histories: int = 256,
    seed: int = 0,
) -> xarray.Dataset:
    """How the economy responds when it is in `to_state` at time 0, and not in `from_state`; or else to a `jump`.

    From then on shocks follow their own law, with the same random numbers in both cases. Each variable has the axes
    `case` (baseline, changed, difference), `statistic` (the mean, its standard error, and quantiles over histories) and
    `time`. The response is `.sel(case="difference", statistic="mean")`. The attribute `status` is `converged` if
    the solution is, and is accurate along these paths too. If not, it warns.

    Args:
        jump: the number of one that comes just before time 0, counted from 1. `from_state` is then by default the
            state in which it comes most often, and `to_state` the one that it leads to.
        start: the first distribution, as in `olgjax.reform`.
        histories: how many pairs to average over, rounded up to a multiple of 64.
    """
    require_solution(solution)
    economy, (shocks, nodes, ages, _) = solution.economy, solution.economy.shape
    jump, pair = checked_impulse(economy, jump, from_state, to_state)
    dates = checked_dates(years, economy)
    count, seed = checked_count(histories), SEED("seed", seed)
    require_memory(60 * count * dates * (nodes + 2 * ages), "histories or years")
    with noting(solution.notes) as notes:
        first = find_start(solution, start, None, seed)
        drawn = [Histories.draw(economy, np.eye(shocks)[state], dates, count, seed) for state in pair]
        states = first.state, glance(solution.policy, first.state, pair[0]).landed[jump - 1] if jump else first.state
        runs = (run_many(solution, state, each.paths) for state, each in zip(states, drawn, strict=True))
        sides, accuracies = zip(*runs, strict=True)
        judged = verdict(solution, *accuracies)
    found = compared(sides[0], sides[1], mean_weights(*(each.past for each in drawn)), solution.steady_state)
    found = with_calendar(
        found.assign_coords(time=found["time"].copy(data=found["time"] + date_of(first.state) * economy.age_step)),
        economy,
    )
    settings = {"from_state": pair[0], "to_state": pair[1], "start": first.name, "histories": count, "seed": seed}
    meanings = {f"{key}_meaning": economy.shocks.described(settings[key]) for key in ("from_state", "to_state")}
    meanings |= {"jump": jump, "jump_meaning": economy.jumps.described(jump)} if jump else {}
    source = {"kind": "impulse", "solution": fingerprint(solution), "notes": json.dumps(notes)}
    return found.assign_attrs(**source, **judged, **settings, **meanings)


def checked_impulse(economy: Economy, jump: Any, from_state: Any, to_state: Any) -> tuple[int, list[int]]:
    """The number of the jump, or 0, and both shock states."""
    count = economy.shape[0]
    state = checks.whole(0, count - 1)
    if jump is None:
        pair = [state("from_state", from_state), state("to_state", to_state)]
        if pair[0] == pair[1]:
            other = ", or a jump" * bool(economy.jumps.count)
            raise InputError(
                f"from_state and to_state are both {pair[0]}. Name two of the {count} shock states{other}."
            )
        return 0, pair
    if not economy.jumps.count:
        raise InputError("jump names one of model.jumps, and this economy has none. Leave it out.")
    jump = checks.whole(1, economy.jumps.count)("jump", jump)
    rates, to_states = (part[jump - 1] for part in economy.jumps.by_state(count, np))
    likeliest = np.argmax((rates * economy.shocks.shares(economy.jumps, np)).round(9))
    before = state("from_state", likeliest if from_state is None else from_state)
    return jump, [before, state("to_state", to_states[before] if to_state is None else to_state)]
