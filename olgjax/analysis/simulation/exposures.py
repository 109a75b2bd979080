"""`exposure`: who bears aggregate risk."""

import json
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray
from jaxtyping import Array

from olgjax.analysis.simulation.averaging import Histories, mean_weights
from olgjax.analysis.simulation.path_accuracy import run_many, verdict
from olgjax.analysis.simulation.starts import Start, find_start
from olgjax.analysis.welfare.scale import scale_along
from olgjax.data.methods import SEED
from olgjax.engine.sampling import CHAINS
from olgjax.notes import noting
from olgjax.numerics.compiling import compiled
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.jumping import jumped
from olgjax.olg.names import BY_AGE, labels
from olgjax.olg.state import State
from olgjax.solver.histories import Series
from olgjax.solver.policy import Policy
from olgjax.solver.solution import Solution, fingerprint, require_solution

_MEANINGS = {
    "consumption_volatility": ("1", "standard deviation of the growth of the cohort's mean consumption, over a year"),
    "risky_share": BY_AGE["risky_share_by_age"],
    "wealth_loss": ("1", "share of the cohort's wealth that the jump destroys"),
    "consumption_loss": ("1", "share by which the cohort's consumption falls at once"),
    "welfare_loss": ("1", "share of all its remaining consumption that the jump is worth to the cohort"),
}


class Glance(NamedTuple):
    """Each cohort's means at one date, by age."""

    wealth: Any
    consumption: Any
    value: Any
    risky_share: Any
    masses: Any  # a field
    landed: list[State]  # just after each jump


def exposure(solution: Solution, *, start: Any = "mean", seed: int = 0) -> xarray.Dataset:
    """Who bears aggregate risk, by `age`, at one distribution and on average over the shock states.

    `consumption_volatility` counts switches of shock state and jumps at their rates, and leaves out households' own
    income risk. With jumps there are also `risky_share`, and by `jump` the cohort's `wealth_loss`, `consumption_loss`
    and `welfare_loss`. The last is a consumption equivalent. A gain is a negative loss.

    Args:
        start: the distribution, as in `olgjax.reform`.
    """
    require_solution(solution)
    economy, seed, states = solution.economy, SEED("seed", seed), solution.economy.shape[0]
    with noting(solution.notes) as notes:
        first = find_start(solution, start, None, seed)
        scale, judged = _scale(solution, first, seed)
    now = [glance(solution.policy, first.state, state) for state in range(states)]
    consumption = np.log([each.consumption for each in now])
    switching = np.asarray(economy.shocks.switching_rates)[..., None]
    variance, found = np.sum(switching * (consumption - consumption[:, None]) ** 2, axis=1), {}
    if economy.jumps.count:
        rates, to_states = economy.jumps.by_state(states, np)
        losses = [
            [_losses(solution.policy, each, jump, to_states[jump, state], scale) for state, each in enumerate(now)]
            for jump in range(len(rates))
        ]
        wealth, spent, welfare = np.moveaxis(np.array(losses), 2, 0)
        variance += np.sum(rates[..., None] * np.log1p(-spent) ** 2, axis=0)
        odds = (rates + 1e-12) * first.probabilities  # of the shock state in which the jump comes
        found["risky_share"] = first.probabilities @ np.array([each.risky_share for each in now])
        for name, loss in {"wealth_loss": wealth, "consumption_loss": spent, "welfare_loss": welfare}.items():
            found[name] = np.einsum("jz,jza->ja", odds / odds.sum(axis=1, keepdims=True), loss)
    found = {"consumption_volatility": np.sqrt(first.probabilities @ variance)} | found
    coordinates: dict[str, Any] = {
        "age": ("age", solution.steady_state.ages, labels("year", "midpoint of the age cell"))
    }
    if economy.jumps.count:
        coordinates["jump"] = 1 + np.arange(economy.jumps.count)
        coordinates["jump_size"] = "jump", np.asarray(economy.jumps.sizes), labels("1", "change of capital")
    return xarray.Dataset(
        {name: (("jump", "age")[-each.ndim :], each, labels(*_MEANINGS[name])) for name, each in found.items()},
        coordinates,
        {
            "kind": "exposure",
            "solution": fingerprint(solution),
            "start": first.name,
            **judged,
            "notes": json.dumps(notes),
        },
    )


def glance(policy: Policy, state: State, shock: int) -> Glance:
    """At one sample, on the host."""
    with precision(policy.precision):
        return on_host(_glance(policy, *on_device((state, np.array([shock], np.int32)))))


def _losses(policy: Policy, before: Glance, jump: int, to_state: int, scale: np.ndarray) -> list[np.ndarray]:
    after, model = glance(policy, before.landed[jump], to_state), policy.model
    mean_scale = np.sum(before.masses * scale, axis=(0, 2, 3))
    welfare = model.consumption_preferences.equivalent(after.value - before.value.astype(float), mean_scale)
    unheld = -float(model.shocks.sizes[jump]) * before.risky_share  # a cohort with no wealth, if it had a little
    with np.errstate(invalid="ignore", divide="ignore"):
        wealth = np.where(before.wealth > 1e-6, 1 - after.wealth / before.wealth, unheld)
    return [wealth, 1 - after.consumption / before.consumption, -welfare]


def _scale(solution: Solution, first: Start, seed: int) -> tuple[np.ndarray, dict[str, str]]:
    """Expected discounted c·u′(c) as a field, which only losses in a jump need, and the verdict on the way."""
    economy, policy = solution.economy, solution.policy
    if not economy.jumps.count:
        paths = Histories.draw(economy, first.probabilities, 1, CHAINS, seed).paths
        return np.ones(1), verdict(solution, run_many(solution, first.state, paths)[1])

    def digest(series: Series, paths: np.ndarray) -> Series:
        return {"scale": scale_along(policy, series.pop("decision"), paths)[0], **series}

    drawn = Histories.draw(economy, first.probabilities, economy.grid.age_steps, CHAINS, seed)
    series, accuracy = run_many(solution, first.state, drawn.paths, ("newborn_value", "decision"), digest=digest)
    return series["scale"] @ mean_weights(drawn.future[:1])[0, 0, :, None], verdict(solution, accuracy)


@compiled
def _glance(policy: Policy, state: State, shock: Array) -> Glance:
    decision = policy.decide(state, shock)
    dated, flows = decision.policy, decision.date.step_forward(state, decision.choices(), measure=True)[1]
    model, bonds = dated.model, decision.date.budget.bonds
    assert flows is not None
    masses, by_age = model.distribution.masses(state.cohorts), flows.by_age_and_wealth
    value = masses * (dated.operator.reference.level + dated.value(decision.code, shock).level)
    jumps = range(1, 1 + len(model.shocks.sizes) if model.shocks.at_risk else 0)
    return Glance(
        by_age["wealth_by_age"][:, 0],
        by_age["consumption_by_age"][:, 0],
        value.sum(axis=(0, 2, 3)),
        by_age.get("risky_share_by_age", 1 + 0 * by_age["wealth_by_age"])[:, 0],
        masses,
        [jumped(model, state, bonds, jnp.array([jump])) for jump in jumps],
    )
