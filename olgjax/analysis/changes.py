"""A reformed economy, and what the two steady states say about a newborn's gain."""

import dataclasses
import json
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from olgjax.analysis.welfare import equivalent
from olgjax.data import checks
from olgjax.errors import InputError, OlgjaxWarning
from olgjax.numerics import markov
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.lattice import Lattice, Profile
from olgjax.olg.life_cycle import solve_life_cycle
from olgjax.olg.parameters import Economy
from olgjax.olg.steady import SteadyState, crowding, lattice_of, on_grid

if TYPE_CHECKING:
    import xarray

_OTHER_PEOPLE = "the baseline's households, which the reform starts from, would be different ones"
_REFUSED = {
    "preferences": "utilities under different preferences cannot be compared",
    "firm.productivity_growth": "the bequest motive is tied to the trend, so another trend means other preferences",
    "grid": "the baseline's distribution is defined on its own grid",
    "demography.first_age": "the baseline's distribution is defined on its own age grid",
    "demography.last_age": "the baseline's distribution is defined on its own age grid",
    "demography.life_table": "the numbers alive at each age would have to jump",
    "demography.population_growth": "the numbers alive at each age would have to jump",
}


def reformed_economy(steady: SteadyState, change: Any) -> Economy:
    """The baseline with these changes. It keeps its scale of labour, so that working longer raises labour."""
    if not isinstance(change, Mapping):
        checks.refuse("change", change, 'sections of the model, as in {"pension": {"contribution_rate": 0.14}}')
    baseline = steady.economy.replace(income={"labour_scale": float(lattice_of(steady).labour_scale)})
    try:
        reformed = baseline.replace(**change)
    except InputError as error:
        raise InputError(f"In the reformed economy: {error}") from None
    if reformed.income.labour_scale is None:
        raise InputError("A reform keeps its baseline's income.labour_scale. Leave it out, or give a number.")
    for key in changed_keys(baseline, reformed):
        for refused, reason in _REFUSED.items():
            if f"{key}.".startswith(f"{refused}."):
                raise InputError(f"A reform cannot change {key}: {reason}. Solve that economy on its own.")
    if reformed.shape != baseline.shape:
        raise InputError(f"A reform cannot change the number of shock states or income states: {_OTHER_PEOPLE}.")
    with precision("float64"):
        old, new = (markov.stationary(on_device(each.income.switching_rates)) for each in (baseline, reformed))
    if not np.allclose(old, new, atol=1e-9):
        raise InputError(f"A reform cannot change the share of people in each income state: {_OTHER_PEOPLE}.")
    return _in_the_baselines_terms(baseline, reformed, change.get("income", {}))


def _in_the_baselines_terms(baseline: Economy, reformed: Economy, income: Mapping[str, Any]) -> Economy:
    """Hold what users expect to stay: labour under inputs that have no units, and a defined benefit."""
    changed, old = changed_keys(baseline, reformed), baseline.pension
    with precision("float64"):
        before, after = on_grid(baseline), on_grid(reformed)
        ratio = float(before.total_labour / after.retiring_at(old.retirement_age).total_labour)
        retirees = float(before.mass @ before.retired / before.mass.sum())
        rate = float(np.sum(np.asarray(before.shock_shares) * old.contribution_rate))
    if income.keys() & {"wage_profile", "ar1"} and "labour_scale" not in income:
        reformed = reformed.replace(income={"labour_scale": ratio * float(after.labour_scale)})
    implied = reformed.pension.replacement_rate is None and np.asarray(reformed.pension.defined_benefit) > 0
    if implied and "pension.retirement_age" in changed and "pension.contribution_rate" not in changed:
        reformed = reformed.replace(pension={"replacement_rate": rate * (1 - retirees) / retirees})
    return reformed


def changed_keys(baseline: Economy, reformed: Economy) -> dict[str, list[Any]]:
    """For each dotted key that differs, its old and its new value."""

    def differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
        if isinstance(old, dict):
            for name in old:
                yield from differences(old[name], new[name], f"{key}.{name}".lstrip("."))
        elif old != new:
            yield key, [old, new]

    return dict(differences(baseline.settings(), reformed.settings(), ""))


def described(steady: SteadyState, reformed: SteadyState) -> dict[str, str]:
    """Attributes for a result. They are JSON, since netCDF keeps nothing nested."""
    changed = changed_keys(steady.economy, reformed.economy)
    if np.isclose(lattice_of(steady).labour_scale, np.asarray(reformed.economy.income.labour_scale), rtol=1e-12):
        changed.pop("income.labour_scale", None)
    parts = {
        "change": changed,
        "economy": reformed.economy.settings(),
        "steady_state": reformed.summary(),
        "baseline_steady_state": steady.summary(),
    }
    return {name: json.dumps(part) for name, part in parts.items()}


def change_notes(baseline: Economy, reformed: Economy, phase_in: float = 0.0) -> list[str]:
    """Warn of what a change does that its author may not expect."""
    changed, pension, notes = changed_keys(baseline, reformed), reformed.pension, []
    old, new = (float(np.asarray(each.pension.retirement_age)) for each in (baseline, reformed))
    if new - old > phase_in:
        notes.append(
            f"The retirement age rises from {old:g} to {new:g} faster than people age. Those who have retired and are "
            "younger than the new age lose their pension until they reach it, and work in their last income state."
        )
    if "pension.contribution_rate" in changed and pension.defined_benefit == 1 and pension.replacement_rate is not None:
        notes.append("pension.contribution_rate has no effect here: pension.replacement_rate sets the whole benefit.")
    return _warned(notes)


def result_notes(found: "xarray.Dataset", reformed: Economy) -> list[str]:
    """Warn of figures that cannot be read at face value."""
    notes = []
    undefined = found["consumption_equivalent_by_wealth"].isnull().any("wealth_group")
    if (undefined := undefined | found["consumption_equivalent"].isnull()).any():
        first = undefined["age_at_reform"].values[undefined.values][0]
        notes.append(
            f"Some consumption equivalents are undefined, first at age {first:g}: utility is "
            "bounded, and no rise in consumption is worth that gain. Read the wealth equivalent there."
        )
    if crowding(float(found["mass_at_top"].sel(case="changed", statistic="mean").max()), reformed):
        notes.append("A reform keeps its baseline's grid, whose top is crowded. Solve the baseline on a larger one.")
    return _warned(notes)


def _warned(notes: list[str]) -> list[str]:
    for note in notes:
        warnings.warn(note, OlgjaxWarning, stacklevel=4)
    return notes


def steady_gains(steady: SteadyState, reformed: SteadyState, scale: np.ndarray) -> tuple[float, float]:
    """A newborn's consumption equivalent without aggregate risk: at the old prices and bequests, and in all."""
    old, new = lattice_of(steady), lattice_of(reformed)
    with precision("float64"):
        direct = _at_old_prices(*on_device((old, new, steady.profiles()["wealth"], np.asarray(steady.consumption))))
    before, direct, after = (
        np.asarray(value) @ old.income_shares
        for value in (np.asarray(steady.value)[0, 0], direct, np.asarray(reformed.value)[0, 0])
    )
    newborn_scale, sigma = scale[0, 0, :, 0] @ old.income_shares, old.preferences.risk_aversion
    return float(equivalent(direct - before, newborn_scale, sigma)), float(
        equivalent(after - before, newborn_scale, sigma)
    )


@eqx.filter_jit
def _at_old_prices(old: Lattice, new: Lattice, wealth: Profile, consumption: Array) -> Array:
    prices = old.ledger(old.mass @ wealth, old.shock_shares)
    kept = {name: getattr(prices, name) for name in ("wage", "steady_wage", "interest_rate", "output")}
    ledger = dataclasses.replace(new.ledger(prices.capital, new.shock_shares), **kept)
    accounts = new.government.accounts(ledger, old.heirs @ wealth, consumption)
    return solve_life_cycle(new, new.budget(accounts), differentiable=False).value[0, 0, :, 0]
