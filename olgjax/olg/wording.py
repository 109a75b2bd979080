"""How printed tables and reports name each figure, and its unit."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from olgjax.olg.parts.ledger import COLLECTED, PAID


class Wording(NamedTuple):
    title: str
    unit: str
    is_fraction: bool = False  # then the unit reads on from "%", as in "% of output"


_FLOW = "goods a year"
MOMENTS = {
    "capital": Wording("Capital", "goods"),
    "output": Wording("Output", _FLOW),
    "consumption": Wording("Consumption", _FLOW),
    "labour": Wording("Effective labour", "units of labour"),
    "hours": Wording("Hours", "per worker"),
    "capital_output_ratio": Wording("Capital over output", "years"),
    "interest_rate": Wording("Interest rate", "a year", True),
    "wage": Wording("Wage", f"{_FLOW} per unit of labour"),
    "mean_earnings": Wording("Mean earnings", f"{_FLOW} per worker"),
    "pension": Wording("Pension", f"{_FLOW} per retiree"),
    "replacement_rate": Wording("Replacement rate", "of mean earnings", True),
    "contribution_rate": Wording("Contribution rate", "of earnings", True),
    "pensions_to_output": Wording("Cost of pensions", "of output", True),
    "old_age_ratio": Wording("Old-age ratio", "of those aged 20 to 64", True),
    "population_growth": Wording("Population growth", "a year", True),
    "migrants_wealth": Wording("Wealth that migrants bring", _FLOW),
    "rebate": Wording("Rebate", f"{_FLOW} per household"),
    "labour_tax": Wording("Tax on labour", "of earnings", True),
    "consumption_tax": Wording("Tax on consumption", "of consumption", True),
    "capital_income_tax": Wording("Tax on capital income", "of interest", True),
    "tax_revenue": Wording("Tax revenue", _FLOW),
    "spending": Wording("Government spending", _FLOW),
    "debt": Wording("Government debt", "goods"),
    "debt_to_output": Wording("Debt over output", "of a year's output", True),
    "gini": Wording("Wealth Gini", "from 0 to 1"),
    "top_10_share": Wording("Top 10% wealth share", "of wealth", True),
    "transfer_wealth_share": Wording("Transfer wealth share", "of wealth", True),
    "small_bequest_share": Wording("Share of small bequests", "of deaths", True),
    "mass_at_top": Wording("Share at the top of the wealth grid", "of households", True),
    "lost_at_top": Wording("Saving lost at the top of the wealth grid", "of output", True),
    "goods_market_gap": Wording("Goods market gap", "of output", True),
}
_OTHERS = {
    "safe_rate": Wording("Safe rate", "a year", True),
    "spread": Wording("Spread over the safe rate", "a year", True),
    "equity_premium": Wording("Equity premium", "a year", True),
    "sharpe_ratio": Wording("Sharpe ratio", "over a year"),
    "investment": Wording("Investment", _FLOW),
    "top_1_share": Wording("Top 1% wealth share", "of wealth", True),
    "share_at_limit": Wording("Share at the borrowing limit", "of households", True),
    "earnings_by_type": Wording("Mean earnings by type", f"{_FLOW} per worker"),
    "pension_by_type": Wording("Pension by type", f"{_FLOW} per retiree"),
    "lifespan_by_type": Wording("Mean age at death by type", "years"),
    "wealth_share_by_age": Wording("Wealth by age group", "of wealth", True),
    "discount_rate": Wording("Discount rate", "a year", True),
    "bequest_luxury": Wording("Bequest luxury", "goods"),
}
# What a reader of a pension system looks at first.
HEADLINES = (
    *("capital", "output", "consumption", "interest_rate", "wage", "mean_earnings", "pension"),
    *("replacement_rate", "contribution_rate", "pensions_to_output", "old_age_ratio"),
)
BY_TYPE = tuple(name for name in _OTHERS if name.endswith("_by_type"))
# What the paper's economies lack, with the value that it has there.
_ABSENT = {"hours": 1.0} | dict.fromkeys(
    ("labour_tax", "consumption_tax", "capital_income_tax", "tax_revenue", "spending", "debt", "debt_to_output"), 0.0
)
_ABSENT |= {"population_growth": 0.0, "migrants_wealth": 0.0}
_MINOR = ("tax_revenue", "debt", "population_growth", "migrants_wealth")


def present(names: Iterable[str], *results: Mapping[Any, Any]) -> list[str]:
    """Those of these figures that the first result has, less hours, taxes and debt where no result has any."""

    def matters(name: str) -> bool:
        found = (np.asarray(each[name], float) for each in results if name in each)
        return name not in _ABSENT or any(np.abs(values - _ABSENT[name]).max() > 1e-6 for values in found)

    return [name for name in names if name in results[0] and matters(name)]


def headlines(*results: Mapping[Any, Any]) -> list[str]:
    priced = ("safe_rate", "equity_premium") * ("equity_premium" in results[0])  # without risk it is the interest rate
    return present((*HEADLINES, *priced, *(name for name in _ABSENT if name not in _MINOR)), *results)


def wording(name: str) -> Wording:
    if name.startswith(PAID):
        return Wording(f"Paid by {name.removeprefix(PAID)}", _FLOW)
    if name.startswith(COLLECTED):
        return Wording(f"Collected by {name.removeprefix(COLLECTED)}", _FLOW)
    whole, _, entry = name.rpartition(".")
    if entry.isdigit():
        return wording(whole)._replace(title=f"{wording(whole).title}, entry {int(entry) + 1}")
    if name.endswith("_volatility"):
        return Wording(f"Volatility of {wording(name.removesuffix('_volatility')).title.lower()}", "of its mean", True)
    return (MOMENTS | _OTHERS).get(name) or Wording(name.replace("_", " ").capitalize(), "")


def of_rules(names: Iterable[object]) -> list[str]:
    """Those of these names that say what a user's rule pays or collects."""
    return [str(name) for name in names if str(name).startswith((PAID, COLLECTED))]
