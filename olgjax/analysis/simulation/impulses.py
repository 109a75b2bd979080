"""`impulse`: generalised impulse responses to a switch of shock state."""

import json
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import Histories, checked_count, checked_dates, mean_weights
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.simulation.path_accuracy import run_many, verdict
from olgjax.analysis.simulation.starts import find_start
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.errors import InputError
from olgjax.notes import noting
from olgjax.solver.solution import Solution, date_of, fingerprint, require_solution


def impulse(
    solution: Solution,
    from_state: int,
    to_state: int,
    *,
    start: Any = "mean",
    years: float = 40,
    histories: int = 256,
    seed: int = 0,
) -> xarray.Dataset:
    """How the economy responds when it is in `to_state` at time 0, and not in `from_state`.

    From then on shocks follow their own law, with the same random numbers in both cases. Each variable has the axes
    `case` (baseline, changed, difference), `statistic` (the mean, its standard error, and quantiles over histories) and
    `time`. The response is `.sel(case="difference", statistic="mean")`. The attribute `status` is `converged` if
    the solution is, and is accurate along these paths too. If not, it warns.

    Args:
        start: the first distribution, as in `olgjax.reform`.
        histories: how many pairs to average over, rounded up to a multiple of 64.
    """
    require_solution(solution)
    economy, (shocks, nodes, ages, _) = solution.economy, solution.economy.shape
    pair = [checks.whole(0, shocks - 1)(*named) for named in (("from_state", from_state), ("to_state", to_state))]
    if pair[0] == pair[1]:
        raise InputError(f"from_state and to_state are both {from_state}. Name two of the {shocks} shock states.")
    dates = checked_dates(years, economy)
    count, seed = checked_count(histories), SEED("seed", seed)
    require_memory(60 * count * dates * (nodes + 2 * ages), "histories or years")
    with noting(solution.notes) as notes:
        first = find_start(solution, start, None, seed)
        drawn = [Histories.draw(economy, np.eye(shocks)[state], dates, count, seed) for state in pair]
        sides, accuracies = zip(*(run_many(solution, first.state, each.paths) for each in drawn), strict=True)
        judged = verdict(solution, *accuracies)
    found = compared(sides[0], sides[1], mean_weights(*(each.past for each in drawn)), solution.steady_state)
    found = with_calendar(
        found.assign_coords(time=found["time"].copy(data=found["time"] + date_of(first.state) * economy.age_step)),
        economy,
    )
    settings = {"from_state": pair[0], "to_state": pair[1], "start": first.name, "histories": count, "seed": seed}
    meanings = {f"{key}_meaning": economy.shocks.described(settings[key]) for key in ("from_state", "to_state")}
    source = {"kind": "impulse", "solution": fingerprint(solution), "notes": json.dumps(notes)}
    return found.assign_attrs(**source, **judged, **settings, **meanings)
