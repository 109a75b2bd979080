"""An economy's settings: checked by key, then made self-contained by reading the files that they name."""

import copy
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from olgjax.data import age_tables, checks, jumps, presets, processes, projections
from olgjax.data.checks import choice, listed, number, optional, section, whole
from olgjax.data.timetables import Timetable, setting, with_values
from olgjax.errors import InputError
from olgjax.notes import unnoted, warn

LONGEST_STEP = 5.0
HIGHEST_TOP = 1e9

_share = number(0, 0.9, hint="Write 12% as 0.12.")
_positive = number(0, 1e6, above=True)
_TABLE_BY_AGE = section(ages=listed(number(0, 130)), values=listed(number(0, 1e12, above=True)))


def _disutility(key: str, value: Any) -> Any:
    hint = "It may also be a table, as in {ages: [20, 60, 70], values: [1, 1, 2]}."
    return (_TABLE_BY_AGE if isinstance(value, Mapping) else number(0, 1e12, above=True, hint=hint))(key, value)


_MODEL = section(
    preferences=section(
        risk_aversion=number(0.1, 20),
        discount_rate=number(-0.1, 0.5),
        bequest_strength=number(0, 1e6, hint="It is the paper's φ1 times 1 - σ."),
        bequest_luxury=number(0, 1e4, above=True),
        intertemporal_elasticity=optional(number(0.05, 10)),
    ),
    labour=section(
        kind=choice("fixed", "separable", "leisure"),
        frisch_elasticity=number(1e-6, 10, hint="For none, set model.labour.kind to fixed."),
        disutility=optional(_disutility),
        leisure_share=number(0.01, 0.9),
    ),
    demography=section(
        first_age=number(0, 100),
        last_age=number(1, 130),
        population_growth=number(-0.05, 0.1),
        life_table=age_tables.LIFE_TABLE,
        mortality=number(0, 10, hint="It is a factor on death rates."),
        projection=projections.PROJECTION,
        parent_age=section(ages=listed(number(0, 130)), density=listed(number(0))),
        estates=choice("children", "equal"),
    ),
    income=section(
        levels=listed(_positive),
        **processes.CHAIN,
        types=section(
            shares=optional(listed(number(0, 1, above=True, hint="Write 25% as 0.25."))),
            levels=optional(listed(_positive)),
            mortality=optional(listed(number(0, 10, hint="It is a factor on death rates."))),
        ),
        labour_scale=optional(number(0, above=True)),
        wage_profile=age_tables.WAGE_PROFILE,
    ),
    pension=section(
        retirement_age=number(1, 130),
        contribution_rate=checks.one_or_listed(_share),
        defined_benefit=number(0, 1, hint="It is a weight: 0 for defined contributions, 1 for defined benefits."),
        replacement_rate=optional(number(0, 2, hint="Write 40% as 0.4.")),
        indexation=choice("steady", "wage"),
        earnings_link=number(0, 1),
        career_link=number(0, 1),
        bend_points=section(earnings=optional(listed(_positive)), rates=optional(listed(number(0, 2)))),
        income_floor=number(0, 1),
    ),
    taxes=section(
        labour=number(-0.9, 0.9, hint="Write 12% as 0.12."),
        progressivity=optional(number(0, 0.8, hint="The United States has about 0.18.")),
        capital_income=_share,
        consumption=optional(_share),
        bequests=_share,
    ),
    budget=section(
        spending=_share,
        debt=number(-10, 10, hint="It is over a year's output: write 60% as 0.6. So much would leave no capital."),
        closure=choice("rebate", "labour", "consumption", "capital_income", "spending"),
        adjustment=optional(number(0, 2, hint="It is a share a year: write 10% as 0.1.")),
    ),
    rules=lambda _, given: given,  # they are checked where they are built
    firm=section(capital_share=number(0.05, 0.9), productivity_growth=number(-0.05, 0.1)),
    shocks=section(
        productivity=listed(number(0, 100, above=True)),
        depreciation=listed(number(0, 1)),
        **processes.CHAIN,
    ),
    jumps=jumps.JUMPS,
    bonds=jumps.BONDS,
)
_GRID = section(
    age_steps=whole(8, 4800),
    wealth_points=whole(8, 5000),
    wealth_max=number(0, HIGHEST_TOP, above=True, hint="It may also be auto."),
)


def checked_economy(
    model: Mapping[str, Any], grid: Mapping[str, Any], timetables: Mapping[str, Timetable]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Plain settings that name no file. Checking them again changes nothing.

    The model has the first value of each timetable, and must be valid at each of their points too.
    """
    checked, grid = _checked_at_one_date(model, grid, timetables)
    if "budget.debt" in timetables and checked["budget"]["adjustment"] is None:
        raise InputError("A timetable for model.budget.debt needs a rule. Give budget.adjustment too, such as 0.1.")
    if (table := checked["demography"]["projection"]["population"]) is not None:
        fixed = f"The projection sets the numbers at each age until {table['years'][-1]:g}"
        if "demography.population_growth" in timetables:
            warn(f"{fixed}, so a change of demography.population_growth takes effect only after that.")
        if timetables.keys() & {"demography.mortality", "demography.life_table.death_rates"}:
            warn(f"{fixed}. Until then migration offsets the timetable for death rates, which changes only plans.")
    ours = {key: each for key, each in timetables.items() if not key.startswith("rules.") and _has(checked, key)}
    for key, timetable in ours.items():
        if not np.array_equal(setting(checked, key), timetable.first):
            raise InputError(f"model.{key} has a timetable, but a file or an ar1 replaces it. Give one or the other.")
    without_tables = with_values(
        checked, {"demography.projection": presets.preset("model", "agg")["demography"]["projection"]}
    )
    for time in sorted({time for timetable in ours.values() for time in timetable.times if time >= 0}):
        for side in ("left", "right"):
            then = {key: timetable.at(time, side=side).tolist() for key, timetable in ours.items()}
            try:
                with unnoted():
                    _checked_at_one_date(with_values(without_tables, then), grid, timetables)
            except InputError as error:
                raise InputError(f"By its timetables, after {time:g} years: {error}") from None
    return checked, grid


def _has(model: Mapping[str, Any], key: str) -> bool:
    """A user's own firm has fields that ours lacks."""
    section_name, _, name = key.rpartition(".")
    return name in setting(model, section_name)


def _checked_at_one_date(
    model: Mapping[str, Any], grid: Mapping[str, Any], timed: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    checked, checked_grid = _MODEL("model", model), _GRID("grid", grid)
    demography, income, pension = checked["demography"], checked["income"], checked["pension"]
    _check_ages(demography, pension, checked_grid)
    projections.resolve_death_rates(demography)
    age_tables.resolve_life_table(demography)
    projections.resolve_population(demography)
    _check_parent_age(demography, checked_grid)
    age_tables.resolve_wage_profile(income["wage_profile"], demography["first_age"], pension["retirement_age"])
    processes.resolve_chain("model.income", income, "levels")
    processes.resolve_shocks(checked["shocks"], checked["jumps"])
    jumps.check_risk(checked, (demography["last_age"] - demography["first_age"]) / checked_grid["age_steps"])
    _check_pension(pension, checked["taxes"], checked["shocks"], demography["estates"])
    _check_types(income["types"])
    _warn_of_unused(checked["labour"])
    _check_links(pension, income["types"])
    _check_weights(pension, timed)
    if isinstance(table := checked["labour"]["disutility"], Mapping):
        age_tables.check_table("model.labour.disutility", dict(table), "values")
    if (checked["budget"]["adjustment"] or 0) * (demography["last_age"] - demography["first_age"]) > checked_grid[
        "age_steps"
    ]:
        raise InputError("model.budget.adjustment repays more than all extra debt in one step. Raise grid.age_steps.")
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


def _check_pension(pension: dict[str, Any], taxes: dict[str, Any], shocks: dict[str, Any], estates: str) -> None:
    key, rates, weight = "model.pension", pension["contribution_rate"], pension["defined_benefit"]
    if isinstance(rates, list):
        checks.same_length(f"{key}.contribution_rate", rates, "model.shocks.productivity", shocks["productivity"])
    promised = np.max(rates) if pension["replacement_rate"] is None else pension["replacement_rate"]
    if (1 - weight) * np.min(rates) + weight * promised == 0 and pension["income_floor"] == 0 and estates != "equal":
        raise InputError(
            f"With no benefit ({key}.contribution_rate=0) and {key}.income_floor=0, the old with no wealth have "
            "nothing to eat. Raise one of them; a floor of 0.02 is small. Or set model.demography.estates to equal."
        )
    if np.max(rates) + taxes["labour"] > 0.95:
        raise InputError(f"{key}.contribution_rate and model.taxes.labour take over 95% of wages. Lower one of them.")


def _check_weights(pension: dict[str, Any], timed: Collection[str]) -> None:
    """A weight of 0 would silence these settings, unless a timetable raises it."""
    key = "model.pension"
    unused = {name for name in ("defined_benefit", "career_link") if not (pension[name] or f"pension.{name}" in timed)}
    if pension["replacement_rate"] is not None and "defined_benefit" in unused:
        raise InputError(f"{key}.replacement_rate sets a defined benefit. Give {key}.defined_benefit a weight above 0.")
    if pension["indexation"] != "steady" and "defined_benefit" in unused:
        warn(f"{key}.indexation has no effect: with {key}.defined_benefit=0, benefits follow today's wages already.")
    if all(pension["bend_points"].values()) and "career_link" in unused:
        raise InputError(f"{key}.bend_points shape a pension by career earnings. Set {key}.career_link to 1.")


def _warn_of_unused(labour: dict[str, Any]) -> None:
    usual = presets.preset("model", "agg")["labour"]
    for name, kind in {"frisch_elasticity": "separable", "disutility": "separable", "leisure_share": "leisure"}.items():
        if labour["kind"] != kind and labour[name] != usual[name]:
            warn(f"model.labour.{name} has no effect with model.labour.kind={labour['kind']}. It is for {kind}.")


def _check_types(types: dict[str, Any]) -> None:
    key, given = "model.income.types", [name for name, values in types.items() if values is not None]
    for name in given[1:]:
        checks.same_length(f"{key}.{name}", types[name], f"{key}.{given[0]}", types[given[0]])
    if types["shares"] is not None and abs(sum(types["shares"]) - 1) > 0.011:  # thirds may be rounded
        checks.refuse(f"{key}.shares", types["shares"], "shares that sum to 1")


def _check_links(pension: dict[str, Any], types: dict[str, Any]) -> None:
    key, (points, rates) = "model.pension.bend_points", pension["bend_points"].values()
    if pension["earnings_link"] + pension["career_link"] > 1 + 1e-12:
        raise InputError("model.pension.earnings_link and career_link are weights. Make them sum to at most 1.")
    if pension["career_link"] > 0 and all(values is None for values in types.values()):
        raise InputError("model.pension.career_link follows the earnings of one's type. Give model.income.types.")
    if points is None and rates is None:
        return
    if points is None or rates is None or len(rates) != len(points) + 1 or rates[0] == 0:
        raise InputError(f"Give {key}.earnings, and one more of {key}.rates, the first above 0.")
    if np.any(np.diff(points) <= 0):
        checks.refuse(f"{key}.earnings", points, "increasing")


def _check_parent_age(demography: dict[str, Any], grid: dict[str, Any]) -> None:
    key, table = "model.demography.parent_age", demography["parent_age"]
    age_tables.check_table(key, table, "density")
    step = (demography["last_age"] - demography["first_age"]) / grid["age_steps"]
    if not np.interp(step * np.arange(grid["age_steps"]), table["ages"], table["density"], 0, 0).any():
        raise InputError(
            f"{key}.density is zero at every multiple of the age step ({step:g} years) within a lifetime. "
            "Widen it, or raise grid.age_steps."
        )
