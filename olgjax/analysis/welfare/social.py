"""Social welfare: the weighted sum of the utilities of the living and the unborn, as a consumption equivalent."""

import dataclasses
import json
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import standard_error
from olgjax.analysis.welfare.equivalents import Cohorts
from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.notes import note
from olgjax.olg.ageing import last_change, population_path
from olgjax.olg.names import labels
from olgjax.solver.economies import Economy

_WEIGHTS = checks.optional(checks.listed(checks.number(0)))
_SOCIAL = checks.section(
    True,
    discount_rate=checks.optional(checks.number(-0.1, 0.9, hint="Write 2% as 0.02.")),
    type_weights=_WEIGHTS,
    cohort_weights=checks.section(True, ages=checks.optional(checks.listed(checks.number())), values=_WEIGHTS),
)
_ONLY_THE_LONG_RUN = (
    "Future cohorts grow faster than social.discount_rate discounts them, so the social gain is that of the long run."
)


@dataclasses.dataclass(frozen=True)
class Planner:
    discount_rate: float
    type_weights: list[float]
    cohort_weights: dict[str, list[float]]  # linear in the age at the reform, and level beyond their `ages`

    @staticmethod
    def of(social: Any, economy: Economy) -> "Planner":
        """From the user's settings. By default all households count alike, and the planner is as patient as they."""
        given, types = _SOCIAL("social", {} if social is None else social), economy.income.types.count
        by_type, by_age = given.get("type_weights") or [1.0] * types, given.get("cohort_weights", {})
        if len(by_type) != types or not any(by_type):
            checks.refuse("social.type_weights", by_type, f"{types} weights, one for each type, and not all zero")
        ages, values = by_age.get("ages") or [], by_age.get("values") or []
        checks.same_length("social.cohort_weights.values", values, "social.cohort_weights.ages", ages)
        if np.any(np.diff(ages) <= 0):
            checks.refuse("social.cohort_weights.ages", ages, "increasing")
        if values and not any(values):
            raise InputError("social.cohort_weights.values are all zero. Give some cohort a weight.")
        rate = given.get("discount_rate")
        rate = float(np.asarray(economy.preferences.discount_rate)) if rate is None else rate
        return Planner(rate, by_type, {"ages": ages or [0.0], "values": values or [1.0]})

    def judged(self, cohorts: Cohorts, baseline: Economy) -> xarray.Dataset:
        """The gain, its Monte Carlo error, and each cohort's weight in it. The youngest stands for all after it."""
        values, weights = cohorts.values, self._by_cohort(cohorts, baseline)[:, None] * self.type_weights
        gain, scale = (
            np.einsum("ck,ckr->cr", weights, cohorts.by_type(table))
            for table in (values.after - values.before, values.scale)
        )
        with np.errstate(invalid="ignore"):
            found = cohorts.model.consumption_preferences.equivalent(gain.sum(axis=0), scale.sum(axis=0))
            shares = scale[:, 0] / scale[:, 0].sum()
        meaning = "the rise in everyone's baseline consumption that adds as much to social welfare as the reform"
        variables = {
            "social_welfare_gain": ((), found[0], labels("1", meaning)),
            "social_welfare_gain_error": ((), standard_error(found), labels("1", "its total error")),
            "social_weight": ("age_at_reform", shares, labels("1", "the weight of the cohort's gain in that one")),
        }
        return xarray.Dataset(variables, attrs={"social": json.dumps(dataclasses.asdict(self))})

    def _by_cohort(self, cohorts: Cohorts, baseline: Economy) -> np.ndarray:
        model, later, step = cohorts.model, cohorts.unborn, baseline.age_step
        living = np.asarray(model.population.mass, float)
        births, growth = np.full(later + 1, living[0]), np.full(later + 1, baseline.demography.population_growth)
        if last_change(baseline) is not None:
            path = population_path(baseline, later + 1)
            births, growth = path.mass[:, 0], path.growth
        # Values are net of the trend in utility, as households' own impatience is.
        impatience = self.discount_rate + float(model.impatience - model.preferences.discount_rate)
        factors = (1 + step * growth) / (1 + step * impatience)
        unborn, by_age = (
            births[1:] * np.cumprod(factors[:-1]),
            np.interp(cohorts.ages, self.cohort_weights["ages"], self.cohort_weights["values"]),
        )
        if factors[-1] < 1:
            unborn[-1] /= 1 - factors[-1]
        elif by_age[0] > 0:
            note(_ONLY_THE_LONG_RUN)
            return np.eye(len(by_age))[0]
        return np.r_[unborn[::-1], living] * by_age
