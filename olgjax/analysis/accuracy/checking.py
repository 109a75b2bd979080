"""`check`: a solution's accuracy, by several measures and on states that training never saw."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from olgjax.analysis.accuracy.consumption_error import consumption_error
from olgjax.analysis.accuracy.forecast_error import fitting_sample, forecast_error
from olgjax.analysis.accuracy.value_error import value_error
from olgjax.analysis.simulation.path_accuracy import run_one, verdict
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.engine import devices
from olgjax.engine.sampling import CHAINS, DivergenceError
from olgjax.errors import ConvergenceError
from olgjax.notes import note, noting
from olgjax.numerics.precision import on_host, precision
from olgjax.solver.assessment import (
    assess_at,
    dates_to_check,
    fresh_states,
    fresh_states_by_date,
    residual_after_jumps,
    residual_by_date,
)
from olgjax.solver.dated_equation import equation_on
from olgjax.solver.histories import run_histories
from olgjax.solver.solution import (
    Solution,
    by_date_summary,
    equation_of,
    in_the_long_run,
    require_solution,
    scenario_of,
)

_CHECKING = 104729  # joined to the seed, so that no chain repeats one that `solve` drew
_IN_CALENDAR_TIME = (
    "In calendar time, the residual and the consumption error are over all dates checked, and the forecast error is "
    "the long run's. The value error is that of the cohort born at time 0, or with announced or phase_in a late one."
)


def check(
    solution: Solution,
    *,
    seed: int = 0,
    samples: int = 256,
    years: float = 1000,
    progress: Callable[[str], None] | None = None,
) -> dict[str, Any]:
    """Measure a solution's accuracy. Returns plain numbers under the keys of `accuracy.json`; errors are fractions.

    Args:
        samples: fresh distributions for the residual and the consumption error, rounded up to a multiple of 64. In
            calendar time there are 64 at each date checked.
        years: the length of the history for the forecast error and the goods market.
        progress: called with a line of text now and then; try `print`.

    Raises:
        ConvergenceError: if the solution cannot even be simulated.
    """
    require_solution(solution)
    seed, samples = SEED("seed", seed), checks.whole(1, 1_000_000)("samples", samples)
    years = checks.number(1, 1e6)("years", years)
    generators = np.random.default_rng([_CHECKING, seed]).spawn(4)
    try:
        with noting(solution.notes) as notes:
            found = _measure(solution, generators, samples, years, checks.progress("progress", progress))
    except DivergenceError as error:
        raise ConvergenceError(f"Nothing can be measured: {error}. The solution is: {solution.status}.") from None
    return found | {"notes": notes}


def _measure(
    solution: Solution, generators: list[np.random.Generator], samples: int, years: float, say: Callable[[str], None]
) -> dict[str, Any]:
    for_states, for_path, for_fit, for_lives = generators
    long_run, problem, relative = in_the_long_run(solution), equation_of(solution), {}
    policy = long_run.policy
    with precision(policy.precision):
        start, steps = policy.steady, max(2, math.ceil(years / float(problem.step)))
        require_memory(start.cohorts.nbytes * (samples + CHAINS), "samples")
        require_memory(72 * steps * len(problem.model.population.ages), "years")
        everywhere = devices.copied((problem, policy.operator))

        say("residual and consumption error, on fresh states")
        if solution is long_run:
            batches, capital = fresh_states(*everywhere, for_states, samples)
            born_into, equations = batches[-1], [everywhere] * len(batches)
        else:
            note(_IN_CALENDAR_TIME)
            dates, capital = dates_to_check(solution.policy), np.zeros(1)
            batches = list(fresh_states_by_date(solution.policy, dates, for_states))
            born_into, equations = (
                batches[0],
                (equation_on(everywhere, solution.policy.timeline, date) for date in dates),
            )
        residual, measures = assess_at(*everywhere, batches, capital, timeline=solution.policy.timeline)
        consumption = consumption_error(equations, batches)
        if solution is not long_run:
            relative = {"relative_residual": by_date_summary(residual_by_date(policy, dates, measures))}

        if solution is long_run and solution.economy.jumps.count:
            after_jumps = residual_after_jumps(*everywhere, batches[-1], for_states)
            relative = {"relative_residual": {"mean": residual.relative_mean, "after_jumps": after_jumps}}

        say(f"forecast error and goods market, over {years:,g} years")
        shares = np.asarray(problem.model.shocks.shares).round(4)  # or each processor would break a tie its own way
        likeliest = np.argmax(shares, keepdims=True)
        path = on_host(problem.model.shocks).draw(for_path, likeliest, steps)[:, 0]
        series, along = run_one(solution, solution.policy.steady, path)
        capital = (
            series["capital"]
            if solution is long_run
            else run_histories(policy, start, path[:, None])[1]["capital"][:, 0]
        )
        code = np.asarray(problem.encode(start), float)
        forecast = forecast_error(fitting_sample(*everywhere, for_fit), code, path, capital)

        say("value error, on simulated lives")
        lived = solution
        if scenario_of(solution).earlier is not None:
            lived, born_into = long_run, fresh_states(*everywhere, for_states, CHAINS)[0][-1]
        value = value_error(lived.economy, lived.policy, born_into, for_lives)
    judged, gaps = verdict(solution, along), np.abs(series["goods_market_gap"])
    return {
        "status": judged["status"],
        "residual": residual.residual(),
        **relative,
        "consumption_error": consumption,
        "forecast_error": forecast,
        "value_error": value,
        "goods_market_gap": {"mean": float(gaps.mean()), "max": float(gaps.max())},
        "path_relative_residual": along.summary()["relative_residual"],
        "lost_at_top": along.markets.lost_at_top,
        **({"bond_market_gap": along.markets.bond_market_gap} if solution.economy.bonds.traded else {}),
        "mass_at_top": residual.mass_at_top,
        "residual_map": {
            "age": np.asarray(solution.steady_state.ages).tolist(),
            "wealth": np.asarray(solution.steady_state.wealth_nodes).tolist(),
            "mean": residual.by_age_and_wealth.tolist(),
        },
    }
