"""Who gains: consumption and wealth equivalents, from cohorts' values in two economies."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import xarray
from jaxtyping import Array

from olgjax.analysis.simulation.averaging import standard_error
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.distributions import Distribution, WealthCurve
from olgjax.olg.model import Model
from olgjax.olg.names import labels
from olgjax.olg.parts.preferences import Preferences
from olgjax.olg.state import State

WEALTH_GROUPS = 5
_NEWTON_STEPS = 12
_LEAST_GAIN = 1e-5  # as a share of consumption; less is rounding
_MEANINGS = {
    "consumption_equivalent": ("1", "the rise in all baseline consumption that is as good as the reform"),
    "wealth_equivalent": ("goods", "the wealth to add in the worse economy, negative if that is the reformed one"),
}


@dataclasses.dataclass(frozen=True)
class Values:
    """Tables with axes (node, cohort, income state, replicate). Each cohort enters an age cell."""

    before: np.ndarray
    after: np.ndarray
    scale: np.ndarray  # the baseline's expected discounted c·u′(c)

    def ahead_of(self, model: Model, *switching: np.ndarray) -> "Values":
        """Just before each economy's own switch of income state. Newborns have no earlier state."""
        old, new = (np.concatenate([np.eye(each.shape[-1])[None], each[1:]]) for each in switching)
        if model.aversion is None:
            pairs = (old, self.before), (new, self.after), (old, self.scale)
            return Values(*(np.einsum("aef,jafn->jaen", *pair) for pair in pairs))
        with precision("float64"):
            found = _certainty_equivalents(*on_device((model, old, new, (self.before, self.after, self.scale))))
        return Values(*map(np.asarray, found))

    def preceded_by(self, others: "Values") -> "Values":
        def join(name: str) -> np.ndarray:
            parts = getattr(others, name), getattr(self, name)
            replicates = max(part.shape[-1] for part in parts)
            return np.concatenate([np.broadcast_to(part, (*part.shape[:-1], replicates)) for part in parts], axis=1)

        return Values(*map(join, ("before", "after", "scale")))


@eqx.filter_jit
def _certainty_equivalents(model: Model, old: Array, new: Array, tables: tuple[Array, ...]) -> tuple[Array, ...]:
    attitude, (before, after, scale) = model.attitude(later=False), tables
    worth, change = jax.linearize(lambda value: attitude.over_incomes(old, value), before)
    return worth, attitude.over_incomes(new, after), jax.vmap(change, -1, -1)(scale[..., None, :])[..., 0, :]


@dataclasses.dataclass(frozen=True)
class Cohorts:
    """All who are compared, youngest first. `wealth` and `shares` have the axes (node, cohort, income state)."""

    model: Model
    values: Values
    wealth: np.ndarray
    shares: np.ndarray
    unborn: int  # how many of them

    @staticmethod
    def of(model: Model, state: State, living: Values, unborn: Values, switching: Sequence[Any]) -> "Cohorts":
        """`unborn` has the cohorts born one step on, two steps on, and so on.

        `switching` is each economy's transition of incomes in its first step. They differ for those whom the reform
        retires or recalls.
        """
        nodes, later = np.asarray(model.nodes, float), unborn.before.shape[1]
        with precision("float64"):
            distribution = _distribution(model)
            aged = np.concatenate([distribution.newborns(), np.asarray(state.cohorts)[:, :-1]], axis=1)
        values = living.ahead_of(model, *switching).preceded_by(
            Values(unborn.before[:, ::-1], unborn.after[:, ::-1], unborn.scale[:, ::-1])
        )
        aged = np.concatenate([np.repeat(aged[:, :1], later, axis=1), aged], axis=1)[..., 0].astype(float)
        if isinstance(distribution, WealthCurve):
            composition = np.vstack([np.tile(model.workforce.shares, (later + 1, 1)), model.workforce.composition[:-1]])
            return Cohorts(model, values, aged, composition[None].astype(float), later)
        wealth = np.broadcast_to(nodes[:, None, None], aged.shape)
        return Cohorts(model, values, wealth, aged / aged.sum(axis=(0, 2), keepdims=True), later)

    @property
    def ages(self) -> np.ndarray:
        """At the reform."""
        first, step = float(self.model.population.ages[0]), float(self.model.step)
        return (first + step * (np.arange(self.shares.shape[1]) - self.unborn - 0.5)).round(9)

    def by_type(self, table: np.ndarray) -> np.ndarray:
        """Each type's part of each cohort's mean, as (cohort, type, replicate)."""
        read = _read(table, np.asarray(self.model.nodes, float), self.wealth[..., None])[0]
        parts = np.sum(self.shares[..., None] * read, axis=0)
        return parts.reshape(len(parts), self.model.population.type_count, -1, parts.shape[-1]).sum(axis=2)


def welfare(cohorts: Cohorts) -> xarray.Dataset:
    """By age at the reform."""
    model, values, wealth, shares, later = cohorts.model, cohorts.values, cohorts.wealth, cohorts.shares, cohorts.unborn
    nodes, distribution = np.asarray(model.nodes, float), _distribution(model)
    one_wealth = isinstance(distribution, WealthCurve)
    groupings = {
        "": ((), shares[None]),
        "_by_income": (("income_state",), shares * np.eye(shares.shape[-1])[:, None, None]),
        "_by_wealth": (("wealth_group",), _wealth_groups(shares, wealth if one_wealth else None)),
    }
    if (types := model.population.type_count) > 1:
        groupings["_by_type"] = ("type",), shares * distribution.by_income_state(np.eye(types))[:, None, None]
    variables: dict[str, Any] = {}
    gains = _read((values.after - values.before) / values.scale, nodes, wealth[..., None])[0][..., 0] > _LEAST_GAIN
    for suffix, (axis, groups) in groupings.items():
        found = [_equivalents(values, nodes, wealth, members, model.consumption_preferences) for members in groups]
        for (name, (units, meaning)), replicates in zip(_MEANINGS.items(), np.stack(found, 2), strict=True):
            table, axes = replicates if axis else replicates[:, 0], ("age_at_reform", *axis)
            variables[name + suffix] = (axes, table[..., 0], labels(units, meaning))
            variables[f"{name}{suffix}_error"] = (axes, standard_error(table), labels(units, "its Monte Carlo error"))
    share, mass = np.sum(shares * gains, axis=(0, 2)), np.r_[np.zeros(later), np.asarray(model.population.mass, float)]
    variables["share_gaining"] = ("age_at_reform", share, labels("1", "share of the cohort who gain"))
    variables["population"] = ("age_at_reform", mass / mass.sum(), labels("1", "the cohort's share of the living"))
    variables["share_of_living_who_gain"] = ((), share @ mass / mass.sum(), labels("1", "share of the living who gain"))
    coordinates = {
        "age_at_reform": ("age_at_reform", cohorts.ages, labels("year", "below the first age for future cohorts")),
        "income_state": np.arange(shares.shape[-1]),
        "wealth_group": ("wealth_group", np.arange(WEALTH_GROUPS), labels("1", "fifth of the cohort, poorest first")),
    }
    return xarray.Dataset(variables, coordinates | ({"type": np.arange(types)} if types > 1 else {}))


def long_run_split(direct: float, without_risk: float, at_means: np.ndarray, total: np.ndarray) -> dict[str, Any]:
    """Variables for a newborn's long-run consumption equivalent, and its parts. The last two have replicates."""
    parts = {
        "direct": (direct, "without aggregate risk, at the baseline's prices and bequests"),
        "crowding_out": (without_risk - direct, "from prices, bequests and tax bases, without aggregate risk"),
        "aggregate_risk": (total[0] - without_risk, "from aggregate risk, precautionary capital included"),
        "means": (at_means[0] - without_risk, "the part of that from what risk does to mean transfers and prices"),
        "insurance": (total[0] - at_means[0], "the part of that from their swings around those means"),
        "total": (total[0], "a newborn's long-run consumption equivalent"),
        "error": (standard_error(total), "the Monte Carlo error of the total, and of the part from aggregate risk"),
        "insurance_error": (standard_error(total - at_means), "the Monte Carlo error of the part from insurance"),
    }
    return {f"long_run_{name}": ((), float(value), labels("1", meaning)) for name, (value, meaning) in parts.items()}


@precision("float64")
def _distribution(model: Model) -> Distribution:
    return on_device(model).distribution


def _wealth_groups(shares: np.ndarray, wealth: np.ndarray | None) -> np.ndarray:
    """Each fifth of each cohort. Those who share one wealth are divided among the fifths that they straddle.

    Shares are at the nodes, unless each type has its own `wealth`.
    """
    if wealth is None:
        at_node = shares.sum(axis=2, keepdims=True)
        below = np.cumsum(at_node, axis=0) - at_node
    else:
        others, own = wealth[..., None, :], wealth[..., None]
        at_node, below = (np.sum(shares[..., None, :] * counted, axis=-1) for counted in (others == own, others < own))
    limits = np.linspace(0, 1, WEALTH_GROUPS + 1)[:, None, None, None]
    return shares * np.diff(np.clip((limits - below) / np.maximum(at_node, 1e-300), 0, 1), axis=0)


def _equivalents(
    values: Values, nodes: np.ndarray, wealth: np.ndarray, members: np.ndarray, preferences: Preferences
) -> np.ndarray:
    """Both measures, as (measure, cohort, replicate), from the group's mean value and mean scale."""
    used = np.flatnonzero(members.any(axis=(1, 2)))
    with np.errstate(invalid="ignore"):  # an income state may be empty
        wealth, members = wealth[used, ..., None], (members / members.sum(axis=(0, 2), keepdims=True))[used, ..., None]

    def mean(table: np.ndarray, added: Any = 0.0) -> list[np.ndarray]:
        return [np.sum(members * part, axis=(0, 2), keepdims=True) for part in _read(table, nodes, wealth + added)]

    before, after, scale = (mean(table)[0] for table in (values.before, values.after, values.scale))
    worse, target = np.where(after > before, values.before, values.after), np.maximum(before, after)
    added = np.zeros_like(target[..., :1])
    for _ in range(_NEWTON_STEPS):  # from below on a concave function, so it cannot overshoot
        level, slope = mean(worse[..., :1], added)
        step = (target[..., :1] - level) / slope
        added += step
        if not np.any(np.abs(step) > 1e-7):
            break
    level, slope = mean(worse, added)  # the other replicates are near enough for one step
    added = added + (target - level) / slope
    return np.array([preferences.equivalent(after - before, scale), np.sign(after - before) * added])[:, 0, :, 0]


def _read(table: np.ndarray, nodes: np.ndarray, wealth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table's level and slope at some wealth: linear between nodes, and past the top."""
    node = np.searchsorted(nodes[1:-1], wealth, side="right")
    low, high = (np.take_along_axis(table, index, axis=0) for index in (node, node + 1))
    slope = (high - low) / (nodes[node + 1] - nodes[node])
    return low + slope * (wealth - nodes[node]), slope
