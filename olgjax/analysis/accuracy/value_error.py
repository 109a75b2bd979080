"""The value error: newborns' value function against the lifetime utility that simulated households realise."""

import numpy as np

from olgjax.analysis.simulation.cohort import follow_histories
from olgjax.analysis.simulation.lives import economies_met, integrate_lives
from olgjax.analysis.simulation.starts import shock_law
from olgjax.engine.sampling import sample_count
from olgjax.olg.model import shock_chain
from olgjax.olg.state import State
from olgjax.solver.economies import Economy
from olgjax.solver.policy import Policy
from olgjax.solver.solution import date_of

_HOUSEHOLDS = 16  # in each history, where incomes differ


def value_error(economy: Economy, policy: Policy, states: State, generator: np.random.Generator) -> dict[str, float]:
    """Realised utility less the value function, as a consumption equivalent, for a cohort born into each of `states`.

    A control variate is subtracted from each life: the value's jumps at shocks and income switches, less what
    was expected of them. That sum is a martingale for any function in the value's place, so a wrong value function
    widens the standard error and leaves the mean unbiased.

    Recursive utility is no mean of realised utility. But in continuous time it is one of utility less a cost of risk,
    which the value function itself gives. So each life bears that cost, and a wrong value fails to reproduce itself.
    An error in the value changes the cost too, so bad incomes count for more, as they do in the recursion. To first
    order the result is then the error of the value at birth.
    """
    histories, (_, _, cells, incomes) = sample_count(states), economy.shape
    shares = shock_law(policy)[0]
    before = generator.choice(len(shares), histories, p=shares / shares.sum())
    cohort = follow_histories(economy, policy, states, shock_chain(economy).draw(generator, before, cells))
    no_stops = np.empty((histories, _HOUSEHOLDS if incomes > 1 else 1, 0))
    lives = integrate_lives(economies_met(economy, date_of(states)), policy.model, cohort, generator, no_stops)

    # Households of one history share its shocks, so only histories are independent.
    gaps = np.mean(lives.surplus, axis=1) / lives.scale.mean()
    mean, margin = gaps.mean(), gaps.std(ddof=1) / np.sqrt(histories)
    low, middle, high = policy.model.consumption_preferences.equivalent(
        [mean - margin, mean, mean + margin], 1.0
    ).tolist()
    # Errors of opposite signs in booms and slumps cancel in the mean, but not here.
    typical = float(np.sqrt(np.mean(policy.model.consumption_preferences.equivalent(gaps, 1.0) ** 2)))
    return {"mean": middle, "standard_error": (high - low) / 2, "root_mean_square": typical}
