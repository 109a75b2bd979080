"""An economy's settings: checked by key, then made self-contained by reading the files that they name."""

import copy
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from olgjax.data import checks, presets
from olgjax.data.checks import listed, number, optional, section, text, whole
from olgjax.data.files import read_life_table, read_wage_profile
from olgjax.data.processes import ar1_chain
from olgjax.errors import InputError

US_MORTALITY = Path(__file__).parent / "bundled" / "us_2015_mortality_hmd.csv"
# Hourly wages by age, fitted to the March 2009 Current Population Survey (the extract of Hansen's "Econometrics").
CPS_WAGE_PROFILE = [-17.468274, 1.7813547, -0.017686184]
MOST_STATES = 64
LONGEST_STEP = 5.0

_numbers = listed(number())
_share = number(0, 0.9, hint="Write 12% as 0.12.")
_rates = listed(listed(number(-1e4, 1e4)))
_ar1 = section(
    persistence=optional(number(0, 0.9999, above=True)),
    variance=optional(number(0, 4)),
    states=optional(whole(1, MOST_STATES)),
)
_MODEL = section(
    preferences=section(
        risk_aversion=number(0.1, 20),
        discount_rate=number(-0.1, 0.5),
        bequest_strength=number(0, 1e6, hint="It is the paper's φ1 times 1 - σ."),
        bequest_luxury=number(0, 1e4, above=True),
    ),
    demography=section(
        first_age=number(0, 100),
        last_age=number(1, 130),
        population_growth=number(-0.05, 0.1),
        life_table=section(
            path=optional(text),
            year=optional(text),
            sex=optional(text),
            ages=optional(_numbers),
            death_rates=optional(listed(number(0, 50))),
            source=optional(text),
        ),
        parent_age=section(ages=listed(number(0, 130)), density=listed(number(0))),
    ),
    income=section(
        levels=listed(number(0, 1e6, above=True)),
        switching_rates=_rates,
        ar1=_ar1,
        labour_scale=optional(number(0, above=True)),
        wage_profile=section(
            path=optional(text), ages=optional(_numbers), wages=optional(_numbers), coefficients=optional(_numbers)
        ),
    ),
    pension=section(
        retirement_age=number(1, 130),
        contribution_rate=checks.one_or_listed(_share),
        defined_benefit=number(0, 1, hint="It is a weight: 0 for defined contributions, 1 for defined benefits."),
        replacement_rate=optional(number(0, 2, hint="Write 40% as 0.4.")),
        earnings_link=number(0, 1),
        income_floor=number(0, 1),
    ),
    taxes=section(labour=_share, capital_income=_share, consumption=optional(_share), bequests=_share),
    rules=lambda _, given: given,  # they are checked where they are built
    firm=section(capital_share=number(0.05, 0.9), productivity_growth=number(-0.05, 0.1)),
    shocks=section(
        productivity=listed(number(0, 100, above=True)),
        depreciation=listed(number(0, 1)),
        switching_rates=_rates,
        ar1=_ar1,
    ),
)
_GRID = section(
    age_steps=whole(8, 4800),
    wealth_points=whole(8, 5000),
    wealth_max=number(0, 1e5, above=True, hint="It may also be auto."),
)


def checked_economy(model: Mapping[str, Any], grid: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Plain settings that name no file. Checking them again changes nothing."""
    checked, checked_grid = _MODEL("model", model), _GRID("grid", grid)
    demography, income = checked["demography"], checked["income"]
    _check_ages(demography, checked["pension"], checked_grid)
    _resolve_life_table(demography)
    _check_parent_age(demography, checked_grid)
    _resolve_wage_profile(income["wage_profile"], demography["first_age"], checked["pension"]["retirement_age"])
    _resolve_chain("model.income", income, "levels")
    _resolve_shocks(checked["shocks"])
    _check_pension(checked["pension"], checked["taxes"], checked["shocks"])
    return checked, checked_grid


def changed_settings(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Checked settings with changes. A new wage profile or life table replaces the old one whole, label and all."""
    emptied = copy.deepcopy(dict(settings))
    for section_name, part in (("income", "wage_profile"), ("demography", "life_table")):
        changed = changes.get(section_name)
        if isinstance(changed, Mapping) and isinstance(new := changed.get(part), Mapping) and new:
            old = emptied[section_name][part]
            kept = ("ages",) if new.keys() & {"wages", "death_rates"} else ()
            emptied[section_name][part] = {key: old[key] if key in kept else None for key in old}
    return presets.merged(emptied, changes)


def _check_ages(demography: dict[str, Any], pension: dict[str, Any], grid: dict[str, Any]) -> None:
    first, last, retirement = demography["first_age"], demography["last_age"], pension["retirement_age"]
    if not first + 1 <= retirement <= last - 1:
        raise InputError(
            f"model.pension.retirement_age ({retirement:g}) must lie at least a year inside "
            f"model.demography.first_age ({first:g}) and model.demography.last_age ({last:g})."
        )
    if (last - first) / grid["age_steps"] > LONGEST_STEP:
        raise InputError(
            f"grid.age_steps={grid['age_steps']} makes steps longer than {LONGEST_STEP:g} years. "
            f"Use at least {math.ceil((last - first) / LONGEST_STEP)}."
        )


def _check_pension(pension: dict[str, Any], taxes: dict[str, Any], shocks: dict[str, Any]) -> None:
    key, rates, weight = "model.pension", pension["contribution_rate"], pension["defined_benefit"]
    if isinstance(rates, list):
        checks.same_length(f"{key}.contribution_rate", rates, "model.shocks.productivity", shocks["productivity"])
    if pension["replacement_rate"] is not None and weight == 0:
        raise InputError(f"{key}.replacement_rate sets a defined benefit. Give {key}.defined_benefit a weight above 0.")
    promised = np.max(rates) if pension["replacement_rate"] is None else pension["replacement_rate"]
    if (1 - weight) * np.min(rates) + weight * promised == 0 and pension["income_floor"] == 0:
        raise InputError(
            f"With no benefit ({key}.contribution_rate=0) and {key}.income_floor=0, the old with no wealth have "
            "nothing to eat. Raise one of them; a floor of 0.02 is small."
        )
    if np.max(rates) + taxes["labour"] > 0.95:
        raise InputError(f"{key}.contribution_rate and model.taxes.labour take over 95% of wages. Lower one of them.")


def _check_table(key: str, table: dict[str, Any], values: str) -> None:
    if table["ages"] is None or table[values] is None:
        raise InputError(f"Give both {key}.ages and {key}.{values}, or neither.")
    checks.increasing(f"{key}.ages", table["ages"])
    checks.same_length(f"{key}.{values}", table[values], f"{key}.ages", table["ages"])


def _resolve_life_table(demography: dict[str, Any]) -> None:
    key, table = "model.demography.life_table", demography["life_table"]
    first, last = demography["first_age"], demography["last_age"]
    if table["path"] is None and (table["year"] or table["sex"]):
        raise InputError(f"{key}.year and {key}.sex choose within a file. Name it with {key}.path.")
    if table["path"] is not None or (table["ages"] is None and table["death_rates"] is None):
        read = read_life_table(table["path"] or US_MORTALITY, year=table["year"], sex=table["sex"])
        read = read.covering(first, last)
        known = np.isfinite(read.death_rates)
        source = read.description if table["path"] else "United States, 2015 (Human Mortality Database)"
        table.update(path=None, year=None, sex=None, source=source)
        table.update(ages=read.ages[known].astype(float).tolist(), death_rates=read.death_rates[known].tolist())
    _check_table(key, table, "death_rates")
    if table["ages"][0] > first or table["ages"][-1] < last:
        raise InputError(
            f"{key}.ages runs from {table['ages'][0]:g} to {table['ages'][-1]:g}, but lives run from {first:g} to "
            f"{last:g}. Give more ages, or name a file with {key}.path, which is extended as far as needed."
        )


def _check_parent_age(demography: dict[str, Any], grid: dict[str, Any]) -> None:
    key, table = "model.demography.parent_age", demography["parent_age"]
    _check_table(key, table, "density")
    step = (demography["last_age"] - demography["first_age"]) / grid["age_steps"]
    if not np.interp(step * np.arange(grid["age_steps"]), table["ages"], table["density"], 0, 0).any():
        raise InputError(
            f"{key}.density is zero at every multiple of the age step ({step:g} years) within a lifetime. "
            "Widen it, or raise grid.age_steps."
        )


def _resolve_wage_profile(profile: dict[str, Any], first_age: float, retirement_age: float) -> None:
    key = "model.income.wage_profile"
    if profile["path"] is not None:
        ages, wages = read_wage_profile(profile["path"])
        profile.update(path=None, ages=ages.tolist(), wages=wages.tolist(), coefficients=None)
    working_ages = np.linspace(first_age, retirement_age, 200)
    if all(profile[column] is None for column in ("ages", "wages")):
        profile["coefficients"] = profile["coefficients"] or CPS_WAGE_PROFILE
        wages = np.polyval(profile["coefficients"][::-1], working_ages)
    else:
        _check_table(key, profile, "wages")
        if profile["coefficients"] is not None:
            raise InputError(f"{key} has both a table and coefficients. Set one or the other to null.")
        if profile["ages"][0] > first_age + 5 or profile["ages"][-1] < retirement_age - 5:
            raise InputError(
                f"{key} covers ages {profile['ages'][0]:g} to {profile['ages'][-1]:g}, but people work from "
                f"{first_age:g} to {retirement_age:g}. It is held level for five years at most: add ages."
            )
        wages = np.interp(working_ages, profile["ages"], profile["wages"])
    if wages.min() <= 0:
        raise InputError(
            f"{key} is not positive at age {working_ages[wages.argmin()]:.0f}. Give a profile that is positive from "
            "model.demography.first_age to model.pension.retirement_age."
        )


def _resolve_chain(key: str, chain: dict[str, Any], levels: str) -> None:
    given = [value is not None for value in chain["ar1"].values()]
    if all(given):
        chain[levels], chain["switching_rates"] = ar1_chain(**chain["ar1"])
        chain["ar1"] = dict.fromkeys(chain["ar1"])
    elif any(given):
        raise InputError(f"Give all of {key}.ar1.persistence, {key}.ar1.variance and {key}.ar1.states, or none.")
    if len(chain[levels]) > MOST_STATES:
        raise InputError(f"{key}.{levels} has {len(chain[levels])} states. The limit is {MOST_STATES}.")
    checks.rate_matrix(f"{key}.switching_rates", chain["switching_rates"], f"{key}.{levels}", len(chain[levels]))


def _resolve_shocks(shocks: dict[str, Any]) -> None:
    from_ar1 = shocks["ar1"]["states"] is not None
    _resolve_chain("model.shocks", shocks, "productivity")
    if from_ar1:
        shocks["depreciation"] = [float(np.mean(shocks["depreciation"]))] * len(shocks["productivity"])
    checks.same_length(
        "model.shocks.depreciation", shocks["depreciation"], "model.shocks.productivity", shocks["productivity"]
    )
