"""An economy's life table and wage profile: their settings, and the numbers by age that those stand for."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from olgjax.data import checks
from olgjax.data.checks import listed, number, optional, section, text
from olgjax.data.files import read_life_table, read_wage_profile
from olgjax.data.files.reading import LIFE_TABLE_KEYS, WAGE_KEYS
from olgjax.errors import InputError

US_MORTALITY = Path(__file__).parent / "bundled" / "us_2015_mortality_hmd.csv"
# Hourly wages by age, fitted to the March 2009 Current Population Survey (the extract of Hansen's "Econometrics").
CPS_WAGE_PROFILE = [-17.468274, 1.7813547, -0.017686184]

_numbers = optional(listed(number()))
LIFE_TABLE = section(
    path=optional(text),
    **LIFE_TABLE_KEYS,
    ages=_numbers,
    death_rates=optional(listed(number(0, 50))),
    source=optional(text),
)
WAGE_PROFILE = section(path=optional(text), **WAGE_KEYS, ages=_numbers, wages=_numbers, coefficients=_numbers)


def check_table(key: str, table: dict[str, Any], values: str) -> None:
    if table["ages"] is None or table[values] is None:
        raise InputError(f"Give both {key}.ages and {key}.{values}, or neither.")
    if len(table["ages"]) < 2 or np.any(np.diff(table["ages"]) <= 0):
        checks.refuse(f"{key}.ages", table["ages"], "two or more increasing numbers")
    checks.same_length(f"{key}.{values}", table[values], f"{key}.ages", table["ages"])


def resolve_life_table(demography: dict[str, Any]) -> None:
    """A file's rate for the year from age x stands at x + 0.5. The paper puts its US rates at x."""
    key, table = "model.demography.life_table", demography["life_table"]
    first, last = demography["first_age"], demography["last_age"]
    if (read := from_file(key, table, LIFE_TABLE_KEYS, read_life_table)) is not None:
        read = read.covering(first, last)
        table.update(ages=(read.ages + 0.5).tolist(), death_rates=read.death_rates.tolist(), source=read.description)
    elif table["ages"] is None and table["death_rates"] is None:
        read = read_life_table(US_MORTALITY).covering(first, last)
        table.update(ages=read.ages.astype(float).tolist(), death_rates=read.death_rates.tolist())
        table.update(source="United States, 2015 (Human Mortality Database)")
    check_table(key, table, "death_rates")
    # The first and last rates are held level for half a year, to the ends of their years of age.
    if table["ages"][0] - 0.5 > first or table["ages"][-1] + 0.5 < last:
        raise InputError(
            f"{key}.ages runs from {table['ages'][0]:g} to {table['ages'][-1]:g}, but lives run from {first:g} to "
            f"{last:g}. Give more ages, or name a file with {key}.path, which is extended as far as needed."
        )


def resolve_wage_profile(profile: dict[str, Any], first_age: float, retirement_age: float) -> None:
    key = "model.income.wage_profile"
    if (read := from_file(key, profile, WAGE_KEYS, read_wage_profile)) is not None:
        ages, wages = read
        profile.update(ages=ages.tolist(), wages=wages.tolist(), coefficients=None)
    working_ages = np.linspace(first_age, retirement_age, 200)
    if all(profile[column] is None for column in ("ages", "wages")):
        profile["coefficients"] = profile["coefficients"] or CPS_WAGE_PROFILE
        wages = np.polyval(profile["coefficients"][::-1], working_ages)
    else:
        check_table(key, profile, "wages")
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


def from_file(
    key: str, table: dict[str, Any], names: Collection[str], read: Callable[..., Any], *, keys_under: str = ""
) -> Any:
    """Read the file that a section names, if any. That uses up its path and the keys that choose within it."""
    path, keys = table["path"], {name: table[name] for name in names if table[name] is not None}
    table.update(dict.fromkeys(["path", *names]))
    if path is None:
        if keys:
            raise InputError(f"{key}.{next(iter(keys))} chooses within a file. Name it with {key}.path.")
        return None
    try:
        return read(path, **keys)
    except InputError as error:
        raise InputError(re.sub(rf"(?<= )(?=({'|'.join(names)})=)", f"{keys_under or key}.", str(error))) from None
