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
from olgjax.notes import noting
from olgjax.numerics import markov
from olgjax.numerics.precision import precision
from olgjax.solver.assessment import assess_at, fresh_states
from olgjax.solver.solution import Solution, equation_of, require_solution

_CHECKING = 104729  # joined to the seed, so that no chain repeats one that `solve` drew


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
        samples: fresh distributions for the residual and the consumption error, rounded up to a multiple of 64.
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
    policy, problem = solution.policy, equation_of(solution)
    with precision(policy.precision):
        start, steps = policy.steady, max(2, math.ceil(years / float(problem.step)))
        require_memory(start.cohorts.nbytes * (samples + CHAINS), "samples")
        require_memory(72 * steps * len(problem.model.population.ages), "years")
        everywhere = devices.copied((problem, policy.operator))

        say("residual and consumption error, on fresh states")
        batches, capital = fresh_states(*everywhere, for_states, samples)
        residual, _ = assess_at(*everywhere, batches, capital)
        consumption = consumption_error(*everywhere, batches)

        say(f"forecast error and goods market, over {years:,g} years")
        shares = np.asarray(problem.model.shocks.shares).round(4)  # or each processor would break a tie its own way
        likeliest = np.argmax(shares, keepdims=True)
        path = markov.draw_paths(for_path, np.asarray(problem.shock_transition), likeliest, steps)[:, 0]
        series, along = run_one(solution, start, path)
        code = np.asarray(problem.encode(start), float)
        forecast = forecast_error(fitting_sample(*everywhere, for_fit), code, path, series["capital"])

        say("value error, on simulated lives")
        value = value_error(solution.economy, policy, batches[-1], for_lives)
    judged, gaps = verdict(solution, along), np.abs(series["goods_market_gap"])
    return {
        "status": judged["status"],
        "residual": residual.residual(),
        "consumption_error": consumption,
        "forecast_error": forecast,
        "value_error": value,
        "goods_market_gap": {"mean": float(gaps.mean()), "max": float(gaps.max())},
        "path_relative_residual": along.summary()["relative_residual"],
        "lost_at_top": along.markets.lost_at_top,
        "mass_at_top": residual.mass_at_top,
        "residual_map": {
            "age": np.asarray(solution.steady_state.ages).tolist(),
            "wealth": np.asarray(solution.steady_state.wealth_nodes).tolist(),
            "mean": residual.by_age_and_wealth.tolist(),
        },
    }
