"""An economy: its parameters, as a tree of arrays, and the grid on which to solve it."""

import dataclasses
import functools
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from olgjax.data import presets
from olgjax.data.economies import changed_settings, checked_economy
from olgjax.errors import InputError
from olgjax.notes import noting
from olgjax.numerics import markov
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


class AgeCells(NamedTuple):
    """Arrays of NumPy or of JAX, with an entry for each cell."""

    step: Any
    ages: Any  # the midpoints
    death_rate: Any
    mass: Any


class Demography(eqx.Module):
    first_age: ArrayLike
    last_age: ArrayLike
    population_growth: ArrayLike
    life_table: LifeTable
    parent_age: ParentAge

    def _cells(self, count: int, xp: ModuleType = jnp) -> AgeCells:
        span = xp.subtract(self.last_age, self.first_age)
        step = span / count
        ages = step * xp.arange(count) + self.first_age + step / 2
        death_rate = xp.interp(ages, self.life_table.ages, self.life_table.death_rates)
        mass = step / span * xp.cumprod(1 / (1 + step * (death_rate + self.population_growth)))
        return AgeCells(step, ages, death_rate, mass)


def share_past(age: ArrayLike, midpoints: Any, step: Any) -> Any:
    """The share of each age cell that lies past this age."""
    return 1 - ((age - (midpoints - step / 2)) / step).clip(0.0, 1.0)


class WageProfile(eqx.Module):
    """Wages by age, on any scale: a table, or a polynomial with its constant first."""

    ages: ArrayLike | None
    wages: ArrayLike | None
    coefficients: ArrayLike | None

    def at(self, ages: Any, xp: ModuleType = jnp) -> Any:
        if self.ages is None or self.wages is None:
            return xp.polyval(xp.flip(xp.array(self.coefficients)), ages)
        return xp.interp(ages, self.ages, self.wages)


class Income(eqx.Module):
    levels: ArrayLike
    switching_rates: ArrayLike
    labour_scale: ArrayLike | None
    wage_profile: WageProfile

    def _efficiency(self, ages: Any, xp: ModuleType = jnp) -> Any:
        """Effective labour at work by age and income state, before `labour_scale`."""
        return xp.outer(xp.maximum(self.wage_profile.at(ages, xp), 0.0), xp.asarray(self.levels))


class Firm(eqx.Module):
    """Cobb-Douglas production. All quantities are divided by labour-augmenting productivity, which grows."""

    capital_share: ArrayLike
    productivity_growth: ArrayLike

    def output(self, productivity: ArrayLike, capital: Any, labour: Any) -> Any:
        """Gross of depreciation."""
        return capital**self.capital_share * productivity * labour ** (1 - self.capital_share)


class Shocks(eqx.Module):
    productivity: ArrayLike
    depreciation: ArrayLike
    switching_rates: ArrayLike

    def _described(self, state: int) -> str:
        productivity, depreciation = (np.asarray(part)[state] for part in (self.productivity, self.depreciation))
        return f"productivity {productivity:.4g}, depreciation {100 * depreciation:.4g}% a year"


class Grid(eqx.Module):
    age_steps: int = eqx.field(static=True)
    wealth_points: int = eqx.field(static=True)
    wealth_max: ArrayLike

    @property
    def _top(self) -> float:
        return float(np.asarray(self.wealth_max))


_aside = functools.partial(dataclasses.field, compare=False)  # economies with equal settings are equal


@dataclasses.dataclass(frozen=True)
class Origin:
    """How an economy came by its settings. It is one leaf, and no array, so it compiles nothing again."""

    scale_is_set: bool = _aside(default=True)  # whether the user gave `income.labour_scale`
    top_is_set: bool = _aside(default=True)  # and `grid.wealth_max`
    notes: tuple[str, ...] = _aside(default=())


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
    _origin: Any = Origin()  # None under a transformation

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

        It keeps its `income.labour_scale`, so that working longer raises labour. Inputs that have no units (a new wage
        profile or AR(1)) are scaled to leave labour as it was. `income={"labour_scale": None}` makes labour 1 again.

        A value may be traced by `jax.grad` or `jax.vmap`. It cannot be checked then.
        """
        _require_named_keys(changes)
        flat, tree = jax.tree_util.tree_flatten_with_path(changes, lambda part: isinstance(part, Rule))
        traced = {path: leaf for path, leaf in flat if is_traced(leaf)}
        standing = [_lookup(self, path) if path in traced else leaf for path, leaf in flat]
        # The rules themselves, since their names may have come to mean other classes.
        settings = self.settings() | {"rules": list(self.rules)}
        replaced = economy(**changed_settings(settings, jax.tree.unflatten(tree, standing)))
        for path, leaf in traced.items():
            if _lookup(replaced, path) is None:
                raise InputError(f"Give {'.'.join(str(entry.key) for entry in path)} a number before you trace it.")
            replaced = eqx.tree_at(lambda whole, path=path: _lookup(whole, path), replaced, leaf)
        income = changes.get("income", {})
        replaced = dataclasses.replace(replaced, _origin=self._origin_after(changes, replaced._origin))
        if "labour_scale" in income:
            return replaced
        return replaced._comparable_with(self, new_units=bool(income.keys() & {"wage_profile", "ar1"}))

    def _origin_after(self, changes: Mapping[str, Any], new: Origin) -> Origin:
        old, income = self._origin or Origin(), changes.get("income", {})
        grid = changes.get("grid") or {}
        new_top = isinstance(grid, str) or "wealth_max" in grid
        new_inputs = new_top or "wage_profile" in income or "life_table" in changes.get("demography", {})
        return Origin(
            scale_is_set=new.scale_is_set if "labour_scale" in income else old.scale_is_set,
            top_is_set=new.top_is_set if new_top else old.top_is_set,
            notes=new.notes if new_inputs else tuple(dict.fromkeys(old.notes + new.notes)),
        )

    def _comparable_with(self, baseline: "Economy", *, new_units: bool) -> "Economy":
        """With the baseline's scale of labour, carried over to this economy's units of wages and to its age grid.

        A scale that the user set holds on every grid.
        """
        same_people = dataclasses.replace(
            baseline,
            income=self.income if new_units else baseline.income,
            grid=baseline.grid if self._origin.scale_is_set else self.grid,
        )
        ratio = baseline._unscaled_labour() / same_people._unscaled_labour()
        return self._with_scale(baseline.income.labour_scale * ratio)

    def _unscaled_labour(self) -> Any:
        """Total effective labour at a scale of 1. NumPy finds it, unless a setting is traced."""
        xp = jnp if any(map(is_traced, jax.tree.leaves((self.demography, self.income, self.pension)))) else np
        cells = self.demography._cells(self.grid.age_steps, xp)
        at_work = cells.mass * (1 - share_past(self.pension.retirement_age, cells.ages, cells.step))
        shares = markov.stationary(xp.asarray(self.income.switching_rates), xp)
        return at_work @ self.income._efficiency(cells.ages, xp) @ shares

    def _with_scale(self, scale: Any) -> "Economy":
        income = dataclasses.replace(self.income, labour_scale=scale if is_traced(scale) else np.asarray(scale, float))
        return dataclasses.replace(self, income=income)

    def _with_top(self, top: float) -> "Economy":
        return dataclasses.replace(self, grid=dataclasses.replace(self.grid, wealth_max=np.asarray(top, float)))

    def _with_origin(self, **facts: Any) -> "Economy":
        return dataclasses.replace(self, _origin=dataclasses.replace(self._origin or Origin(), **facts))


def economy(name: str = "agg", *, grid: Mapping[str, Any] | str | None = None, **changes: Any) -> Economy:
    """Build an economy from a named one and changes to it.

    Unless `income.labour_scale` is given, it is chosen to make total labour 1. To compare economies, make one here and
    the others from it with `replace`, which keeps that scale.

    Args:
        name: `agg` (aggregate risk alone) or `agg_idio` (idiosyncratic risk too), the paper's two economies.
        grid: changes to `age_steps`, `wealth_points` and `wealth_max`, or the name of a grid such as `small`. Unless
            you give `wealth_max` a number, a solver raises it if households would save past it.
        changes: sections of the model, as in `pension={"contribution_rate": 0.14}`, or `rules=[...]`, a list of your
            own `Rule`s.

    Raises:
        InputError: naming the key that cannot be used.
    """
    model = presets.merged(presets.preset("model", name), changes)
    top_is_set = isinstance(grid, Mapping) and str(grid.get("wealth_max", "auto")) != "auto"
    if isinstance(grid, str):
        grid = presets.preset("grid", grid)
    named_grid = presets.merged({"grid": presets.preset("grid", name)}, {"grid": grid or {}})["grid"]
    if isinstance(named_grid, Mapping) and str(named_grid["wealth_max"]) == "auto":
        from olgjax.olg.wealth_top import chosen_top  # it solves steady states, which need this module

        trial = _checked(model, {**named_grid, "wealth_max": presets.preset("grid", name)["wealth_max"]}, False)
        return trial._with_top(chosen_top(trial))
    return _checked(model, named_grid, top_is_set)


def _checked(model: Mapping[str, Any], grid: Mapping[str, Any], top_is_set: bool) -> Economy:
    with noting() as notes:
        model, grid = checked_economy(model, grid)
    sizes = grid["age_steps"], len(model["income"]["levels"]), len(model["shocks"]["productivity"])
    origin = Origin(model["income"]["labour_scale"] is not None, top_is_set, tuple(notes))
    parts = {**model, "grid": grid, "rules": built_rules(model["rules"], *sizes), "_origin": origin}
    built = _from_settings(Economy, parts)
    return built if origin.scale_is_set else built._with_scale(1 / built._unscaled_labour())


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
        names = [field.name for field in dataclasses.fields(part) if not field.name.startswith("_")]
        return {name: _to_settings(getattr(part, name)) for name in names}
    return np.asarray(part).tolist()


def _require_named_keys(changes: Mapping[Any, Any], prefix: str = "model") -> None:
    for key, part in changes.items():
        if not isinstance(key, str):
            raise InputError(f"Unknown key {prefix}.{key}: keys are names.")
        if isinstance(part, Mapping):
            _require_named_keys(part, f"{prefix}.{key}")


def _lookup(part: Any, path: tuple[Any, ...]) -> Any:
    for entry in path:
        part = getattr(part, entry.key)
    return part
