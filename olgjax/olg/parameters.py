"""An economy: its parameters, as a tree of arrays, and the grid on which to solve it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from olgjax.data import presets
from olgjax.data.economies import changed_settings, checked_economy
from olgjax.errors import InputError
from olgjax.numerics.precision import is_traced
from olgjax.olg.government import Pension, Rule, Taxes
from olgjax.olg.preferences import Preferences
from olgjax.olg.rules import built_rules, rule_settings


class LifeTable(eqx.Module):
    ages: ArrayLike
    death_rates: ArrayLike
    source: str | None


class ParentAge(eqx.Module):
    ages: ArrayLike
    density: ArrayLike


class Demography(eqx.Module):
    first_age: ArrayLike
    last_age: ArrayLike
    population_growth: ArrayLike
    life_table: LifeTable
    parent_age: ParentAge


class WageProfile(eqx.Module):
    """Wages by age, on any scale: a table, or a polynomial with its constant first."""

    ages: ArrayLike | None
    wages: ArrayLike | None
    coefficients: ArrayLike | None

    def at(self, ages: Array) -> Array:
        if self.ages is None or self.wages is None:
            return jnp.polyval(jnp.flip(jnp.array(self.coefficients)), ages)
        return jnp.interp(ages, self.ages, self.wages)


class Income(eqx.Module):
    levels: ArrayLike
    switching_rates: ArrayLike
    labour_scale: ArrayLike | None
    wage_profile: WageProfile


class Firm(eqx.Module):
    """Cobb-Douglas production. All quantities are divided by labour-augmenting productivity, which grows."""

    capital_share: ArrayLike
    productivity_growth: ArrayLike

    def output(self, productivity: ArrayLike, capital: Array, labour: Array) -> Array:
        """Gross of depreciation."""
        return capital**self.capital_share * productivity * labour ** (1 - self.capital_share)


class Shocks(eqx.Module):
    productivity: ArrayLike
    depreciation: ArrayLike
    switching_rates: ArrayLike


class Grid(eqx.Module):
    age_steps: int = eqx.field(static=True)
    wealth_points: int = eqx.field(static=True)
    wealth_max: ArrayLike


class Economy(eqx.Module):
    """An overlapping-generations economy. Make one with `olgjax.economy`; its fields mirror the config keys."""

    preferences: Preferences
    demography: Demography
    income: Income
    pension: Pension
    taxes: Taxes
    rules: tuple[Rule, ...]
    firm: Firm
    shocks: Shocks
    grid: Grid

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of shock states, wealth points, age steps and income states."""
        shocks, incomes = np.size(self.shocks.productivity), np.size(self.income.levels)
        return shocks, self.grid.wealth_points, self.grid.age_steps, incomes

    @property
    def age_step(self) -> float:
        """Years in an age cell, and in a step of a simulation."""
        return float(np.subtract(self.demography.last_age, self.demography.first_age)) / self.grid.age_steps

    def _preferences_after_tax(self) -> Preferences:
        """Over wealth at death. As in De Nardi (2004), the warm glow comes from what the heirs receive."""
        luxury = jnp.divide(self.preferences.bequest_luxury, 1 - self.taxes.bequests)
        return dataclasses.replace(self.preferences, bequest_luxury=luxury)

    def settings(self) -> dict[str, Any]:
        """Plain settings, by section, from which `olgjax.economy(**settings)` builds this economy again."""
        return _to_settings(self)

    def replace(self, **changes: Any) -> "Economy":
        """This economy with some keys changed, as in `replace(pension={"retirement_age": 67})`.

        A value may be traced by `jax.grad` or `jax.vmap`. It cannot be checked then.
        """
        flat, tree = jax.tree_util.tree_flatten_with_path(changes, lambda part: isinstance(part, Rule))
        traced = {path: leaf for path, leaf in flat if is_traced(leaf)}
        standing = [_lookup(self, path) if path in traced else leaf for path, leaf in flat]
        replaced = economy(**changed_settings(self.settings(), jax.tree.unflatten(tree, standing)))
        for path, leaf in traced.items():
            if _lookup(replaced, path) is None:
                raise InputError(f"Give {'.'.join(str(entry.key) for entry in path)} a number before you trace it.")
            replaced = eqx.tree_at(lambda whole, path=path: _lookup(whole, path), replaced, leaf)
        return replaced


def economy(name: str = "agg", *, grid: Mapping[str, Any] | str | None = None, **changes: Any) -> Economy:
    """Build an economy from a named one and changes to it.

    Args:
        name: `agg` (aggregate risk alone) or `agg_idio` (idiosyncratic risk too), the paper's two economies.
        grid: changes to `age_steps`, `wealth_points` and `wealth_max`, or the name of a grid such as `small`.
        changes: sections of the model, as in `pension={"contribution_rate": 0.14}`, or `rules=[...]`, a list of your
            own `Rule`s.

    Raises:
        InputError: naming the key that cannot be used.
    """
    model = presets.merged(presets.preset("model", name), changes)
    if isinstance(grid, str):
        grid = presets.preset("grid", grid)
    named_grid = presets.merged({"grid": presets.preset("grid", name)}, {"grid": grid or {}})["grid"]
    if isinstance(named_grid, Mapping) and str(named_grid["wealth_max"]) == "auto":
        from olgjax.olg.wealth_top import chosen_top  # it solves steady states, which need this module

        trial = _checked(model, {**named_grid, "wealth_max": presets.preset("grid", name)["wealth_max"]})
        return trial.replace(grid={"wealth_max": chosen_top(trial)})
    return _checked(model, named_grid)


def _checked(model: Mapping[str, Any], grid: Mapping[str, Any]) -> Economy:
    model, grid = checked_economy(model, grid)
    sizes = grid["age_steps"], len(model["income"]["levels"]), len(model["shocks"]["productivity"])
    return _from_settings(Economy, {**model, "grid": grid, "rules": built_rules(model["rules"], *sizes)})


_PARTS = {
    "preferences": Preferences,
    "demography": Demography,
    "life_table": LifeTable,
    "parent_age": ParentAge,
    "income": Income,
    "wage_profile": WageProfile,
    "pension": Pension,
    "taxes": Taxes,
    "firm": Firm,
    "shocks": Shocks,
    "grid": Grid,
}


def _from_settings(kind: type, settings: Mapping[str, Any]) -> Any:
    def convert(name: str, value: Any) -> Any:
        if name in _PARTS:
            return _from_settings(_PARTS[name], value)
        # Arrays, not floats, so that a new value does not compile anything again.
        return np.asarray(value, float) if isinstance(value, float | list) else value

    return kind(**{field.name: convert(field.name, settings[field.name]) for field in dataclasses.fields(kind)})


def _to_settings(part: Any) -> Any:
    if isinstance(part, tuple):
        return [rule_settings(rule) for rule in part]
    if dataclasses.is_dataclass(part):
        return {field.name: _to_settings(getattr(part, field.name)) for field in dataclasses.fields(part)}
    return np.asarray(part).tolist()


def _lookup(part: Any, path: tuple[Any, ...]) -> Any:
    for entry in path:
        part = getattr(part, entry.key)
    return part
