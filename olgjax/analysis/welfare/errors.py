"""The total error of each gain: that of the histories, of the solutions and of the grid.

The scheme is of first order in both the age step and the spacing of wealth. So one more grid, with both halved or both
doubled, gives the grid's error, and Richardson's extrapolation removes it.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray

from olgjax.errors import ConvergenceError, InputError
from olgjax.olg.names import labels
from olgjax.solver.economies import Economy, with_origin

AGE = "age_at_reform"
Regrid = Callable[[Economy], Economy]
Found = TypeVar("Found")
_GROUPS = ("", "_by_income", "_by_wealth", "_by_type")
# Each gain, with the names of its Monte Carlo error and of its total error.
_GAINS = {
    f"consumption_equivalent{by}": (f"consumption_equivalent{by}_error", f"total_error{by}") for by in _GROUPS
} | {
    "long_run_total": ("long_run_error", "long_run_total_error"),
    "long_run_aggregate_risk": ("long_run_error", "long_run_aggregate_risk_total_error"),
    "long_run_insurance": ("long_run_insurance_error", "long_run_insurance_total_error"),
    "social_welfare_gain": ("social_welfare_gain_error",) * 2,
    "efficiency_gain": ("efficiency_gain_error",) * 2,
}
_PARTS = ("direct", "crowding_out", "means")
_REFINED = (*_GAINS, *(f"wealth_equivalent{by}" for by in _GROUPS), *(f"long_run_{part}" for part in _PARTS))
_LONGEST_STEP, _FEWEST_POINTS = 2.6, 36  # of a coarser grid
_NEARBY = 5.0  # years: an error that changes sign is not known to vanish there
_SMOOTH_OVER = 6.0  # years: what extrapolation leaves is the coarser step over this, times what it removes
_RISK_PER_STEP, _RISK_PER_POINT = 0.08, 3.0  # the grid's share in what aggregate risk adds to a gain
LEAST_ERROR = 1e-5  # what the searches' tolerances leave


@dataclasses.dataclass(frozen=True)
class Grids:
    """The gains on the user's grid and on another."""

    own: xarray.Dataset
    other: xarray.Dataset

    @property
    def weight(self) -> float:
        """The error on the own grid is this many times the other's gain less the own."""
        return 1 / (_step(self.other) / _step(self.own) - 1)

    def errors(self) -> xarray.Dataset:
        """With their signs. The difference is smooth, so it is taken at the cohorts that both grids have."""
        names, coarser = [name for name in _REFINED if name in self.own], max(self.own, self.other, key=_step)
        shared = coarser.sel({AGE: slice(max(float(each[AGE][0]) for each in (self.own, self.other)), None)})
        return self.weight * _at(_at(self.other[names], shared) - _at(self.own[names], shared), self.own)


def on_another_grid(economy: Economy, work: Callable[[Regrid], Found]) -> Found:
    """On one that is half as fine, unless that is too coarse or fails, and else on one that is twice as fine."""
    ages, points = economy.grid.age_steps, economy.grid.wealth_points

    def to(**grid: int) -> Regrid:
        return lambda each: with_origin(each, scale_is_set=True, top_is_set=True).replace(grid=grid)

    if 2 * economy.age_step <= _LONGEST_STEP and points >= 2 * _FEWEST_POINTS:
        try:
            return work(to(age_steps=ages // 2, wealth_points=(points + 1) // 2))
        except (InputError, ConvergenceError):
            pass
    return work(to(age_steps=2 * ages, wealth_points=2 * points - 1))


def with_errors(found: xarray.Dataset, without_risk: Grids | None, points: int) -> xarray.Dataset:
    """The grid's error is that of the same reform without aggregate risk, and a share of what risk adds.

    Without those `Grids` it is unknown, and so is every total error.
    """
    names = [name for name in _GAINS if name in found]
    if without_risk is None:
        return _joined(found, noise(found), np.nan * found[names])
    measured, from_risk = _at(without_risk.errors()[names], found), found[names] - _at(without_risk.own[names], found)
    share = _RISK_PER_STEP * _step(found) + _RISK_PER_POINT / points
    return _joined(found, noise(found), _widened(measured) + share * _widened(from_risk))


def refined(grids: Grids) -> xarray.Dataset:
    """With its gains extrapolated to the limit of ever finer grids. That magnifies the other errors."""
    found, errors, weight = grids.own, grids.errors(), grids.weight
    own, other = noise(found), _at(noise(grids.other), found)
    left = min(max(_step(found), _step(grids.other)) / _SMOOTH_OVER, 1.0) * _widened(errors[list(own)])
    limits = {name: found[name].copy(data=(found[name] - errors[name]).values) for name in errors}
    return _joined(found.assign(limits), np.hypot((1 + weight) * own, weight * other), left).assign_attrs(refined=1)  # pyright: ignore


def noise(found: xarray.Dataset) -> xarray.Dataset:
    """The errors of the histories and of the solutions, under each gain's name."""
    by_cohort = found["solution_error"].reset_coords(drop=True)
    overall = {
        **{name: by_cohort[0].item() for name in _GAINS if name.startswith("long_run_")},
        "social_welfare_gain": (found["social_weight"] @ by_cohort).item(),
    }
    return xarray.Dataset(
        {
            name: np.hypot(found[sampling], overall.get(name, by_cohort if AGE in found[name].dims else 0.0))
            for name, (sampling, _) in _GAINS.items()
            if name in found
        }
    )


def reported(found: xarray.Dataset, dates: int) -> xarray.Dataset:
    """Without the cohorts that are born after these dates."""
    living = int((found["population"] > 0).sum())
    return found.isel({AGE: slice(-(living + dates - 1), None)})


def _joined(found: xarray.Dataset, others: Any, grid: Any) -> xarray.Dataset:
    totals, meaning = np.sqrt(others**2 + grid**2 + LEAST_ERROR**2), "the error from histories, solutions and the grid"
    variables = {_GAINS[name][1]: (found[name].dims, totals[name].values, labels("1", meaning)) for name in totals}
    variables["grid_error"] = AGE, grid["consumption_equivalent"].values, labels("1", "the grid's part of that")
    return found.assign(variables)


def _widened(errors: Any) -> xarray.Dataset:
    """Their size, or half the largest nearby."""
    window = 1 + 2 * max(round(_NEARBY / _step(errors)), 1)
    nearby = abs(errors).rolling({AGE: window}, center=True, min_periods=1).max()
    return np.fmax(abs(errors), nearby / 2)  # pyright: ignore[reportReturnType]


def _at(table: xarray.Dataset, cohorts: xarray.Dataset) -> xarray.Dataset:
    """At those cohorts: linear between its own, and level beyond them."""
    own, wanted = table[AGE].values, cohorts[AGE].values
    place = np.interp(wanted, own, np.arange(len(own))).round(6)
    below, above = (
        table.reset_coords(drop=True).isel({AGE: index.astype(int)}).assign_coords({AGE: wanted})
        for index in (np.floor(place), np.ceil(place))
    )
    share = xarray.DataArray(place % 1, {AGE: wanted})
    return below.map(lambda low: low + share * (above[low.name] - low) if AGE in low.dims else low).map(
        lambda part: part.transpose(AGE, ..., missing_dims="ignore")
    )


def _step(found: xarray.Dataset) -> float:
    return float(found[AGE][1] - found[AGE][0])
