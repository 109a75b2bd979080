"""An economy in calendar time: its parameters at any time, and its `Model` at every date."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from olgjax.data.timetables import Timetable, setting
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.ageing import PopulationPath, last_change, timetable_for, with_population_at
from olgjax.olg.model import Model, on_grid
from olgjax.olg.parameters import Economy, Parameters, timetables_of, with_timetables
from olgjax.olg.parts.attitudes import Aversion, horizons_by_age
from olgjax.olg.parts.ledger import NoRule
from olgjax.olg.parts.population import share_past

FOR_EVER = 1e9  # years
RETIREMENT = "pension.retirement_age"


class Calendar(eqx.Module):
    """The last date lasts for ever."""

    models: tuple[Any, ...]  # one, or an old and a new; each array has the date first
    in_force: Any  # how far the new has replaced the old at each date, from 0 to 1
    heirs: Any  # these never change, and are too large to repeat
    follow: bool = eqx.field(static=True, default=False)  # as in `Anchors`

    @staticmethod
    def of(model: Model, dates: int = 1) -> "Calendar":
        """One model at every date."""
        return Calendar((stacked([model] * dates),), np.ones(dates), model.population.heirs)

    def __len__(self) -> int:
        return len(self.in_force)

    def during(self, dates: np.ndarray) -> "Calendar":
        """These dates alone, on the host."""
        models, in_force = jax.tree.map(lambda array: array.take(dates, 0, mode="clip"), (self.models, self.in_force))
        return dataclasses.replace(self, models=models, in_force=in_force)

    def on(self, date: Any) -> Model:
        def dated(model: Model) -> Model:
            assert model.anchors is not None
            population = dataclasses.replace(model.population, heirs=self.heirs)
            return dataclasses.replace(
                model, population=population, anchors=dataclasses.replace(model.anchors, follow=self.follow)
            )

        models, in_force = jax.tree.map(lambda array: at_date(array, date), (self.models, self.in_force))
        return dated(models[0]) if len(models) == 1 else _blended(dated(models[0]), dated(models[1]), in_force)


def at_date(array: Any, date: Any) -> Any:
    """Its row for this date, or its last."""
    return jax.lax.dynamic_index_in_dim(array, date, keepdims=False, allow_negative_indices=False)


def stacked(models: list[Model]) -> Any:
    """As one whose arrays have the date first, without its heirs."""
    bare = {
        id(each): eqx.tree_at(lambda m: m.population.heirs, each, None, is_leaf=_is_none)
        for each in {id(each): each for each in models}.values()
    }
    return jax.tree.map(lambda *arrays: np.stack(arrays), *(bare[id(each)] for each in models))


def is_dated(economy: Parameters) -> bool:
    """Whether calendar time matters."""
    return bool(timetables_of(economy)) or last_change(economy) is not None


def policy_timetables(economy: Parameters) -> dict[str, Timetable]:
    """All but the population's."""
    return {key: each for key, each in timetables_of(economy).items() if not key.startswith("demography.")}


def with_policy_at(economy: Economy, time: float, side: str = "right") -> Economy:
    """With no timetables: policy and technology are as they are at this time, and the population as at first."""
    return _with_policy(economy, {key: each.at(time, side=side) for key, each in policy_timetables(economy).items()})


def economy_at(economy: Economy, time: float) -> Economy:
    """The one in which everything stays as it is at this time."""
    if not is_dated(economy):
        return economy
    return dataclasses.replace(with_policy_at(economy, time), demography=with_population_at(economy, time).demography)


def models_by_date(economy: Parameters, population: PopulationPath | None, retirement_ages: np.ndarray) -> Any:
    """`stacked`, with no anchors. There is a retirement age for each date."""
    step, dates = economy.age_step, len(retirement_ages)
    values = {key: each.during(step * np.arange(dates), step) for key, each in policy_timetables(economy).items()}
    values, found = values | {RETIREMENT: retirement_ages}, []
    with precision("float64"):
        for date in range(dates):
            same = date > 0 and all(np.array_equal(each[date], each[date - 1]) for each in values.values())
            now = {key: each[date] for key, each in values.items()}
            found.append(found[-1] if same else on_host(on_grid(_with_policy(economy, now))))
    models = stacked(found)
    if population is None:
        return models
    within_type = models.workforce.composition / np.repeat(
        models.population.masses / models.population.mass[..., None], np.size(economy.income.levels), axis=-1
    )
    shares = np.repeat(population.masses / population.mass[..., None], np.size(economy.income.levels), axis=-1)
    return eqx.tree_at(
        lambda m: (*(getattr(m.population, name) for name in population._fields), m.workforce.composition),
        models.with_aversion(models.aversion and _aversion_by_date(models, population.death_rates)),
        (*population, within_type * shares),
    )


def _aversion_by_date(models: Model, death_rates: np.ndarray) -> Aversion:
    """Each cohort's horizon follows the death rates that it will meet. Those of the last date last for ever."""
    assert models.aversion is not None
    dates, ages = (np.arange(count)[:, None] for count in death_rates.shape[:2])
    births = np.arange(1 - len(ages), len(dates))
    met = death_rates[np.clip(births + ages, 0, len(dates) - 1), ages]  # (age, birth, type)
    tastes = jax.tree.map(
        lambda by_date: by_date[0], (models.impatience, models.preferences.bequest_strength, models.step)
    )
    with precision("float64"):
        found = on_host(horizons_by_age(*on_device((met, *tastes))))
    return Aversion(models.aversion.risk_aversion, *(each[ages.T, dates - ages.T - births[0]] for each in found))


def retirement_ages(economy: Parameters, dates: int) -> np.ndarray:
    return timetable_for(economy, RETIREMENT).during(economy.age_step * np.arange(dates), economy.age_step)


def implied_replacement_rate(economy: Parameters, contribution_rate: Any, retirement_age: Any = None) -> float:
    """What this rate pays for in the first population, on average over the shock states."""
    age = economy.pension.retirement_age if retirement_age is None else retirement_age
    cells = economy.demography.cells(economy.grid.age_steps, economy.income.types, np)
    retirees = np.average(share_past(np.asarray(age), cells), weights=cells.mass)
    rate = np.sum(economy.shocks.shares(economy.jumps, np) * contribution_rate)
    return float(rate * (1 - retirees) / retirees)


def _with_policy(economy: Economy, values: Mapping[str, Any]) -> Economy:
    """A defined benefit keeps the replacement rate that contributions pay for at first, however many retire later."""
    values, pension = dict(values), economy.pension
    is_promised = np.max(timetable_for(economy, "pension.defined_benefit").values) > 0
    if is_dated(economy) and is_promised and values.get("pension.replacement_rate", pension.replacement_rate) is None:
        rate = values.get("pension.contribution_rate", pension.contribution_rate)
        values["pension.replacement_rate"] = implied_replacement_rate(economy, rate)
    for key, value in values.items():
        economy = eqx.tree_at(lambda whole, key=key: setting(whole, key), economy, np.asarray(value), is_leaf=_is_none)
    return with_timetables(economy, {})


def _is_none(leaf: object) -> bool:
    return leaf is None


def _blended(old: Model, new: Model, in_force: Any) -> Model:
    """The new one with both as its sides, and with a mix of what households' own steps depend on."""
    old, new = _alike(old, new), _alike(new, old)
    both = dataclasses.replace(new, sides=(old, new), in_force=in_force)
    taxes = dataclasses.replace(
        new.government.taxes,
        bequests=1 - 1 / both.mixed(lambda side: 1 / (1 - side.government.taxes.bequests)),
        progressivity=both.mixed(lambda side: side.government.taxes.progressivity),
    )
    switching, shares = both.mixed(lambda side: (side.workforce.switching, side.shocks.shares))
    assert old.anchors is not None and new.anchors is not None
    return dataclasses.replace(
        both,
        government=dataclasses.replace(new.government, taxes=taxes),
        workforce=dataclasses.replace(new.workforce, switching=switching),
        shocks=dataclasses.replace(new.shocks, shares=shares),
        anchors=dataclasses.replace(new.anchors, markets=old.anchors.markets | new.anchors.markets),
    )


def _alike(model: Model, other: Model) -> Model:
    """With each part that only the other has, at zero, so that both have the same taxes and rules."""
    government, theirs = model.government, other.government
    lacks = {
        "consumption": theirs.taxes_consumption and government.taxes.consumption is None,
        "progressivity": theirs.taxes.progressivity is not None and government.taxes.progressivity is None,
    }
    taxes = dataclasses.replace(government.taxes, **{name: jnp.zeros(()) for name in lacks if lacks[name]})
    rules = government.rules or (NoRule(),) * bool(theirs.rules)
    return dataclasses.replace(model, government=dataclasses.replace(government, taxes=taxes, rules=rules))
