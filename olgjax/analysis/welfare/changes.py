"""A reformed economy, and what the two steady states say about a newborn's gain."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
import xarray
from jaxtyping import Array

from olgjax.analysis.simulation.calendar_time import PYRAMID
from olgjax.analysis.welfare.timing import with_timing
from olgjax.data import checks
from olgjax.data.timetables import LONGEST, Timetable, is_timetable
from olgjax.errors import InputError
from olgjax.notes import warn
from olgjax.numerics import markov
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.ageing import GROWTH, last_change, timetable_for
from olgjax.olg.calendar import FOR_EVER, RETIREMENT, implied_replacement_rate, is_dated, with_policy_at
from olgjax.olg.date import Date
from olgjax.olg.household import Budget
from olgjax.olg.model import Model
from olgjax.olg.names import labels
from olgjax.olg.parameters import timetables_of, with_timetables
from olgjax.olg.parts.users import PART, SECTIONS
from olgjax.solver.economies import Economy, with_origin
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.life_cycle import plan_life
from olgjax.solver.resuming import hash_of
from olgjax.solver.scenarios import Scenario, with_the_same_debt
from olgjax.solver.steady import SteadyState, equilibrium_of, solve_steady

_MOST_ROUNDS = 30
_SAME_BENEFIT = 2e-4  # relatively; less is within the Monte Carlo error
_OTHER_PEOPLE = "the baseline's households, which the reform starts from, would be different ones"
_RATE = "pension.contribution_rate"
_OTHER_LIVES = "welfare is not compared across different death rates, so a change in them belongs to the baseline"
_REFUSED = {
    "preferences": "utilities under different preferences cannot be compared",
    "labour": "utilities under different preferences for work cannot be compared",
    "income.types.shares": _OTHER_PEOPLE,
    "income.types.mortality": "the numbers alive at each age would have to jump",
    "firm.productivity_growth": "the bequest motive is tied to the trend, so another trend means other preferences",
    "grid": "the baseline's distribution is defined on its own grid",
    "demography.first_age": "the baseline's distribution is defined on its own age grid",
    "demography.last_age": "the baseline's distribution is defined on its own age grid",
    **dict.fromkeys(("demography.life_table", "demography.mortality"), _OTHER_LIVES),
    "demography.projection": "a projection belongs to the baseline, so that both sides of a comparison have it",
}


@dataclasses.dataclass(frozen=True)
class Reform:
    """Two scenarios with one start. `announced` and `phase_in` time the changes that have no timetable."""

    baseline: Scenario
    reformed: Scenario
    change: Mapping[str, Any]
    announced: float
    phase_in: float

    @staticmethod
    def of(baseline: Scenario, change: Any, announced: Any = 0.0, phase_in: Any = 0.0) -> "Reform":
        if not isinstance(change, Mapping):
            checks.refuse("change", change, 'sections of the model, as in {"pension": {"contribution_rate": 0.14}}')
        timing = [checks.number(0, LONGEST)(*each) for each in (("announced", announced), ("phase_in", phase_in))]
        reformed = _reformed_scenario(baseline.start, baseline.economy, change, *timing)
        if baseline.earlier is not None:
            if sum(timing) > 0:
                raise InputError(
                    "This baseline is itself announced or phased in. Leave out announced and phase_in, and give the "
                    "further change a timetable."
                )
            earlier = _reformed_scenario(baseline.start, baseline.earlier, change, *timing).economy
            reformed = dataclasses.replace(baseline, economy=reformed.economy, earlier=earlier)
        return Reform(baseline, reformed, change, *timing)

    @property
    def changed(self) -> dict[str, list[Any]]:
        return changed_keys(self.baseline.economy, self.reformed.economy)

    def of_other(self, baseline: Scenario) -> "Reform":
        return Reform.of(baseline, self.change, self.announced, self.phase_in)

    def with_economy(self, economy: Economy) -> "Reform":
        return dataclasses.replace(self, reformed=dataclasses.replace(self.reformed, economy=economy))

    def long_run(self) -> SteadyState:
        advice = "A reform keeps its baseline's grid, so change the grid there."
        return self.reformed.long_run("In the reformed economy", advice)


def _reformed_scenario(
    start: SteadyState, baseline: Economy, change: Any, announced: float, phase_in: float
) -> Scenario:
    try:
        change, timetables = with_timing(baseline, change, announced, phase_in)
    except InputError as error:
        raise InputError(f"In the reformed economy: {error}") from None
    reformed = _reformed_economy(start, baseline, change)
    earlier = with_timetables(baseline, timetables_of(baseline) | timetables)
    untimed = changed_keys(baseline, reformed).keys() - timetables.keys()
    if announced + phase_in > 0 and (risks := sorted(key for key in untimed if key.startswith(("jumps.", "bonds.")))):
        raise InputError(f"{risks[0]} can only change at once. Leave out announced and phase_in.")
    return Scenario(start, reformed, earlier if untimed and announced + phase_in > 0 else None, announced, phase_in)


def _reformed_economy(steady: SteadyState, baseline: Economy, change: Mapping[str, Any]) -> Economy:
    """The baseline with these changes. It keeps its scale of labour, so that working longer raises labour."""
    if (
        isinstance(labour := change.get("labour"), Mapping)
        and labour.get("kind", baseline.labour.kind) != baseline.labour.kind
    ):
        raise InputError(f"A reform cannot change labour.kind: {_REFUSED['labour']}. Solve that economy on its own.")
    try:
        reformed = baseline.replace(**change)
    except InputError as error:
        raise InputError(f"In the reformed economy: {error}") from None
    if change.get("income", {}).get("labour_scale", 1) is None:
        raise InputError("A reform keeps its baseline's income.labour_scale. Leave it out, or give a number.")
    for key in changed_keys(baseline, reformed):
        for refused, reason in _REFUSED.items():
            if f"{key}.".startswith(f"{refused}."):
                raise InputError(f"A reform cannot change {key}: {reason}. Solve that economy on its own.")
    if reformed.shape != baseline.shape:
        raise InputError(f"A reform cannot change the number of shock states or income states: {_OTHER_PEOPLE}.")
    old, new = (markov.stationary(np.asarray(each.income.switching_rates), np) for each in (baseline, reformed))
    if not np.allclose(old, new, atol=1e-9):
        raise InputError(f"A reform cannot change the share of people in each income state: {_OTHER_PEOPLE}.")
    if reformed.budget.adjustment is None and baseline.budget.adjustment is not None:
        raise InputError(
            "A reform cannot remove budget.adjustment: debt would have to stop wherever shocks had left it. Compare "
            "the other way round, from a baseline that has none."
        )
    if reformed.budget.adjustment is None and reformed.budget.debt != baseline.budget.debt:
        raise InputError(
            "A reform of budget.debt needs a rule that takes debt there. Give budget.adjustment too, such as 0.1."
        )
    reformed = with_origin(_with_the_same_promise(baseline, reformed), scale_is_set=True)
    return reformed if is_dated(reformed) else with_the_same_debt(steady, reformed)


def _with_the_same_promise(baseline: Economy, reformed: Economy) -> Economy:
    """A new retirement age keeps a defined benefit, as users expect, unless a new contribution rate sets another."""
    changed = changed_keys(baseline, reformed)
    if RETIREMENT not in changed or not _implies_its_promise(reformed):
        return reformed
    rates, ages = timetable_for(reformed, _RATE), timetable_for(reformed, RETIREMENT)
    if _RATE not in changed:
        ages = Timetable.of([0.0], [baseline.pension.retirement_age])
    elif RETIREMENT not in timetables_of(reformed):
        return reformed
    points = [(time, side) for time in sorted({*rates.times, *ages.times}) for side in ("left", "right")]
    promised = [
        implied_replacement_rate(baseline, *(each.at(time, side=side) for each in (rates, ages)))
        for time, side in points
    ]
    promise = Timetable.of([time for time, _ in points], promised).settings() if np.ptp(promised) else promised[0]
    return reformed.replace(pension={"replacement_rate": promise})


def _implies_its_promise(economy: Economy) -> bool:
    weights = timetable_for(economy, "pension.defined_benefit").values
    return economy.pension.replacement_rate is None and max(weights) > 0


def with_mean_benefit(baseline: SteadyState, reformed: Economy, mean: float) -> Economy:
    """With the replacement rate at which the reformed economy's benefit has this long-run mean, as the baseline's has.

    Risk raises capital, and so the mean wage, above the steady state's. A benefit that follows wages shares in that.
    """
    old, new = (float(np.asarray(each.pension.defined_benefit)) for each in (baseline.economy, reformed))
    from_risk = (mean - baseline.pension) * ((1 - new) / (1 - old) if old < 1 else 0.0)
    rate = float(np.asarray(baseline.replacement_rate))
    for _ in range(_MOST_ROUNDS):  # the steady wage falls a little as the benefit rises
        reformed = with_the_same_debt(baseline, reformed.replace(pension={"replacement_rate": rate}))
        steady = solve_steady(reformed)
        if abs(miss := float(np.asarray(mean - from_risk - steady.pension))) < 1e-7 * mean:
            return reformed
        rate += miss / (new * float(np.asarray(steady.mean_earnings)))
        if not 0 < rate < 2:
            break
    raise InputError("keep_mean_benefit finds no replacement rate that keeps the mean benefit. Leave it out.")


def changed_keys(baseline: Economy, reformed: Economy) -> dict[str, list[Any]]:
    """For each dotted key that differs, its old and its new value."""

    def differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
        if all(isinstance(part, dict) and not is_timetable(part) for part in (old, new)):
            for name in old | new:
                yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        elif old != new:
            yield key, [old, new]

    old, new = baseline.settings(), reformed.settings()
    changed = dict(differences(old, new, ""))
    if reformed.budget.adjustment is None:  # the level of debt stays, whatever its ratio to output does
        changed.pop("budget.debt", None)
    if list(map(type, baseline.rules)) != list(map(type, reformed.rules)):  # a class may be new under an old name
        changed["rules"] = [old["rules"], new["rules"]]
    for name in SECTIONS:
        if type(getattr(baseline, name)) is not type(getattr(reformed, name)):
            changed[f"{name}.{PART}"] = [old[name].get(PART), new[name].get(PART)]
    return changed


def described(reform: Reform, before: SteadyState, after: SteadyState) -> dict[str, str]:
    """Attributes for a result, given both economies' long runs. They are JSON, since netCDF keeps nothing nested."""
    parts = {
        "change": reform.changed,
        "economy": reform.reformed.economy.settings(),
        "steady_state": after.summary(),
        "baseline_steady_state": before.summary(),
    }
    parts |= {"scenario": reform.reformed.settings()} if reform.reformed.is_dated else {}
    sides = reform.baseline.settings() | {"economy": reform.baseline.economy.settings()}
    on_any_grid = [side | {"grid": None} if isinstance(side, dict) else side for side in sides.values()]
    baseline = hash_of(json.loads(json.dumps(on_any_grid), parse_float=lambda text: f"{float(text):.7g}")).hex()[:16]
    return {name: json.dumps(part) for name, part in parts.items()} | {"baseline": baseline}


def warn_of_change(reform: Reform) -> None:
    """Of what a change does that its author may not expect."""
    baseline, reformed = reform.baseline.economy, reform.reformed.economy
    changed, pension = changed_keys(baseline, reformed), with_policy_at(reformed, FOR_EVER).pension
    ages = timetable_for(reformed, RETIREMENT)
    if RETIREMENT not in timetables_of(reformed):
        times = [reform.announced, reform.announced + reform.phase_in]
        ages = Timetable.of(times, [timetable_for(baseline, RETIREMENT).at(times[0]), *ages.values])
    for index in np.flatnonzero(np.diff(ages.values) > np.diff(ages.times))[: RETIREMENT in changed]:
        old, new = ages.values[index : index + 2]
        warn(
            f"The retirement age rises from {old:g} to {new:g} faster than people age. Those who have retired and are "
            "younger than the new age lose their pension until they reach it, and work in their last income state."
        )
    is_set = reformed.pension.replacement_rate is not None
    if (
        last_change(reformed) is not None
        and _implies_its_promise(reformed)
        and changed.keys() & {_RATE, "pension.defined_benefit"}
    ):
        promise = float(np.asarray(pension.replacement_rate))
        warn(
            f"The defined benefit becomes {promise:.1%} of mean earnings, which is what {_RATE} pays for in the "
            "population of time 0. Contributions then follow its cost. For another benefit, set "
            "pension.replacement_rate; to hold contributions, set pension.defined_benefit to 0."
        )
    if _RATE in changed and pension.defined_benefit == 1 and is_set:
        warn("pension.contribution_rate has no effect here: pension.replacement_rate sets the whole benefit.")
    if reform.announced + reform.phase_in > 0 and reform.reformed.earlier is None and GROWTH not in changed:
        warn("announced and phase_in have no effect here: they time the changes that have no timetable.")
    before, after = baseline.budget, reformed.budget
    if after.closing_key in changed:
        warn(f"{after.closing_key} has no effect here: with budget.closure={after.closure} it closes the budget.")
    if before.closure not in (after.closure, "rebate") and (key := before.closing_key) not in changed:
        warn(f"{key} no longer closes the budget, so it returns to the value set for it. To keep it, set it too.")


def warn_of_result(found: xarray.Dataset) -> None:
    """Of figures that cannot be read at face value."""
    undefined = found["consumption_equivalent_by_wealth"].isnull().any("wealth_group")
    if (undefined := undefined | found["consumption_equivalent"].isnull()).any():
        first = undefined["age_at_reform"].values[undefined.values][0]
        warn(
            f"Some consumption equivalents are undefined, first at age {first:g}: utility is "
            "bounded, and no rise in consumption is worth that gain. Read the wealth equivalent there."
        )
    change = float(found["mean_benefit_change"])
    is_about_risk = list(json.loads(found.attrs["change"])) == ["pension.defined_benefit"] and PYRAMID not in found
    if is_about_risk and abs(change) > _SAME_BENEFIT:
        has_promise = np.any(json.loads(found.attrs["economy"])["pension"]["defined_benefit"])
        remedy = "keep_mean_benefit=true holds it" + ("" if has_promise else ", in the opposite reform")
        remedy += ", if the change comes at once" * ("announced" in found.attrs)
        warn(
            f"This reform moves more than risk: the mean benefit changes by {change:+.2%} in the long run, since a "
            f"defined benefit follows the steady state's wage and not the mean wage. {remedy}."
        )


def benefit_change(old: Any, new: Any) -> dict[str, Any]:
    """A variable for a result. It is undefined if there was no pension and now there is one."""
    change = float(new / old - 1) if old > 0 else math.nan if new > 0 else 0.0
    return {"mean_benefit_change": ((), change, labels("1", "relative change in the long-run mean of the pension"))}


def steady_gains(steady: SteadyState, reformed: SteadyState, scale: np.ndarray) -> tuple[float, float]:
    """A newborn's consumption equivalent without aggregate risk: at the old prices and bequests, and in all."""
    old, new = equilibrium_of(steady), equilibrium_of(reformed)
    with precision("float64"):
        direct = np.asarray(at_old_prices(*on_device((old, new.model, np.asarray(steady.consumption)))))
    tables = (old.plan.value, direct, new.plan.value, scale)
    before, *after, newborn_scale = (table[0, 0, :, 0] @ old.model.workforce.shares for table in tables)
    return tuple(old.model.consumption_preferences.equivalent(np.subtract(after, before), newborn_scale).tolist())


def at_old_prices(old: Equilibrium, new: Model, consumption: Array) -> Array:
    """The value of the new rules, with a budget that balances on the old bases of its taxes."""
    return value_facing(new, _budget_at_old_prices(old, new, consumption))


@compiled_quickly
def value_facing(model: Model, budget: Budget) -> Array:
    """Of households whose budget stays like this."""
    return plan_life(Date.facing(model, budget)).value


@compiled_quickly
def _budget_at_old_prices(old: Equilibrium, new: Model, consumption: Array) -> Budget:
    before = jax.tree.map(lambda array: array[..., 0], old.date().aggregates)
    balanced = dataclasses.replace(new.government.budget, adjustment=None)
    new = eqx.tree_at(lambda model: model.government.budget, new, balanced)
    assert new.anchors is not None
    markets = new.anchors.markets | {
        "consumption": consumption,
        "hours": before.markets.get("hours", 1.0 + 0 * consumption),
    }
    prices = old.model.ledger(before.capital, before.probabilities, markets, {})
    kept = {name: getattr(prices, name) for name in ("wage", "steady_wage", "interest_rate", "output", "_steady_hours")}
    ledger = dataclasses.replace(new.ledger(before.capital, new.shocks.shares, markets, {}), **kept)
    estates = old.model.population.inheritance(before.wealth)
    accounts = new.government.accounts(ledger, estates, markets, new.growth, new.anchors)
    return new.budget(accounts)
