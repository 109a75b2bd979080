"""Words for what the settings know by keys and numbers: parameters, their values, and states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.data.timetables import is_timetable
from olgjax.report.typesetting import Symbol

PARAMETERS = {
    "demography.first_age": ("First age", None),
    "demography.last_age": ("Last age", None),
    "demography.life_table.source": ("Death rates", Symbol("π", r"\pi")),
    "demography.mortality": ("Factor on death rates", None),
    "demography.projection.population.source": ("Projected population", None),
    "demography.projection.death_rates.source": ("Projected death rates", None),
    "demography.population_growth": ("Population growth", Symbol("n", "n")),
    "preferences.discount_rate": ("Discount rate", Symbol("ρ", r"\rho")),
    "preferences.risk_aversion": ("Risk aversion", Symbol("σ", r"\sigma")),
    "preferences.intertemporal_elasticity": ("Intertemporal elasticity", Symbol("1/σ", r"1/\sigma")),
    "preferences.bequest_strength": ("Bequest strength", Symbol("θ", r"\theta")),
    "preferences.bequest_luxury": ("Bequest luxury", Symbol("φ₂", r"\phi_2")),
    "labour.kind": ("Labour supply", None),
    "labour.frisch_elasticity": ("Frisch elasticity", Symbol("φ", r"\phi")),
    "labour.disutility": ("Disutility of work", Symbol("χ", r"\chi")),
    "labour.disutility.ages": ("Disutility of work: ages", None),
    "labour.disutility.values": ("Disutility of work at those ages", Symbol("χ", r"\chi")),
    "labour.leisure_share": ("Weight on leisure", Symbol("η", r"\eta")),
    "demography.estates": ("Estates", None),
    "income.types.shares": ("Types: shares at birth", None),
    "income.types.levels": ("Types: wage levels", None),
    "income.types.mortality": ("Types: factors on death rates", None),
    "income.levels": ("Labour productivity", Symbol("ε", r"\varepsilon")),
    "income.switching_rates": ("Income switching rates", Symbol("Q(ε)", r"Q^\varepsilon")),
    "income.labour_scale": ("Labour scale", None),
    "pension.retirement_age": ("Retirement age", None),
    "pension.contribution_rate": ("Contribution rate", Symbol("ζ", r"\zeta")),
    "pension.defined_benefit": ("Weight on defined benefits", None),
    "pension.replacement_rate": ("Defined benefit, over mean earnings", None),
    "pension.indexation": ("A defined benefit is indexed to", None),
    "pension.earnings_link": ("Link of benefits to earnings", None),
    "pension.career_link": ("Link of benefits to career earnings", None),
    "pension.bend_points.earnings": ("Bend points, over mean earnings", None),
    "pension.bend_points.rates": ("Rates between the bend points", None),
    "taxes.labour": ("Tax on labour", None),
    "taxes.progressivity": ("Progressivity", Symbol("p", "p")),
    "taxes.capital_income": ("Tax on capital income", None),
    "taxes.consumption": ("Tax on consumption", None),
    "taxes.bequests": ("Tax on bequests", None),
    "budget.spending": ("Government spending, over output", None),
    "budget.debt": ("Debt, over output", None),
    "budget.closure": ("The budget is closed by", None),
    "budget.adjustment": ("Response to debt", Symbol("κ", r"\kappa")),
    "pension.income_floor": ("Least pension, over the wage", None),
    "firm.capital_share": ("Capital share", Symbol("α", r"\alpha")),
    "firm.productivity_growth": ("Productivity growth", Symbol("g", "g")),
    "shocks.productivity": ("Total factor productivity", Symbol("A", "A")),
    "shocks.depreciation": ("Depreciation", Symbol("δ", r"\delta")),
    "shocks.switching_rates": ("Shock switching rates", Symbol("Q(Z)", "Q^Z")),
    "jumps.sizes": ("Jumps in capital", Symbol("J", "J")),
    "jumps.rates": ("Rates of jumps", Symbol("λ", r"\lambda")),
    "jumps.to_states": ("Shock states after jumps", None),
    "bonds.most_leverage": ("Most capital per unit of wealth, with a safe bond", None),
}
_NOUNS = {
    "pension.replacement_rate": "Ratio of a defined benefit to mean earnings",
    "pension.indexation": "Indexation of a defined benefit",
    "budget.closure": "Instrument that closes the budget",
    "budget.debt": "Ratio of debt to output",
    "budget.spending": "Ratio of spending to output",
    "demography.estates": "Sharing of estates",
    "bonds.traded": "Trade in a safe bond",
    "rules": "Programmes",
    "income.ar1.variance": "Variance of income shocks",
    "income.ar1.persistence": "Persistence of income shocks",
    "shocks.ar1.variance": "Variance of productivity shocks",
    "shocks.ar1.persistence": "Persistence of productivity shocks",
}
_IN_PER_CENT = (
    *("taxes.labour", "taxes.capital_income", "taxes.consumption", "taxes.bequests", "budget.spending", "budget.debt"),
    *("pension.contribution_rate", "pension.replacement_rate", "pension.defined_benefit", "pension.income_floor"),
    *("pension.earnings_link", "pension.career_link", "demography.population_growth", "preferences.discount_rate"),
    *("shocks.depreciation", "jumps.sizes"),
)
_STARTS = {
    "mean": "the baseline's average distribution of wealth",
    "boom": "the end of a boom of five years",
    "slump": "the end of a slump of five years",
    "simulated": "a distribution of wealth drawn at random",
    "steady": "the baseline's steady state",
}


def key_name(key: str) -> str:
    """Any entry of a list is counted from 1."""
    whole, _, entry = key.rpartition(".")
    if entry.isdigit():
        return f"{key_name(whole)}, entry {int(entry) + 1}"
    spelt = key.replace(".", " ").replace("_", " ").capitalize()
    return _NOUNS.get(key) or PARAMETERS.get(key, [spelt])[0]


def lowered(title: str) -> str:
    return title[0].lower() + title[1:]


def in_per_cent(key: str) -> bool:
    return key.startswith(_IN_PER_CENT)


def value_name(key: str, value: Any, digits: int = 4) -> str:
    if is_timetable(value):
        years = [f"{'year ' * (year < 1000)}{year:g}" for year in value["years"]]
        points = [
            f"{value_name(key, each, digits)} in {year}" for each, year in zip(value["values"], years, strict=True)
        ]
        return ", ".join(points if len(points) < 7 else [*points[:3], "...", *points[-2:]])
    if isinstance(value, Mapping):
        return ", ".join(f"{name.replace('_', ' ')} {value_name(name, part)}" for name, part in value.items())
    if isinstance(value, list) and value:
        nested = any(isinstance(each, list | Mapping) for each in value)
        return ("; " if nested else ", ").join(value_name(key, each, digits) for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{100 * value:z.{digits}g}%" if in_per_cent(key) else f"{value:z.{digits}g}"
    return str(value).replace("_", " ") if value else "none"


def start_name(start: str) -> str:
    return _STARTS.get(start, "a given distribution of wealth")


def income_name(levels: Any, state: int) -> str:
    return f"{_rank(levels, state) or 'any'} income".capitalize()


def shock_name(shocks: Any, state: int) -> str:
    ranks = {name: _rank(getattr(shocks, name), state) for name in ("productivity", "depreciation")}
    return ", ".join(f"{rank} {name}" for name, rank in ranks.items() if rank).capitalize() or f"State {state}"


def type_name(steady: Mapping[str, Any], own: int) -> str:
    """From a steady state's summary."""
    earnings = steady["earnings_by_type"][own] / steady["mean_earnings"]
    return f"Earns {earnings:.2g} times the mean, dies at {steady['lifespan_by_type'][own]:.0f}"


def _rank(values: Any, state: int) -> str | None:
    """None if all states are alike."""
    levels = np.unique(values).tolist()
    place = levels.index(np.asarray(values)[state])
    words = {1: [None], 2: ["low", "high"], 3: ["low", "middle", "high"]}.get(len(levels))
    return words[place] if words else {0: "lowest", len(levels) - 1: "highest"}.get(place, f"level {place + 1} of")
