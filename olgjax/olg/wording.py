"""How printed tables and reports name each figure, and its unit."""

from collections.abc import Iterable
from typing import NamedTuple

from olgjax.olg.parts.government import COLLECTED, PAID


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
    "capital_output_ratio": Wording("Capital over output", "years"),
    "interest_rate": Wording("Interest rate", "a year", True),
    "wage": Wording("Wage", f"{_FLOW} per unit of labour"),
    "mean_earnings": Wording("Mean earnings", f"{_FLOW} per worker"),
    "pension": Wording("Pension", f"{_FLOW} per retiree"),
    "replacement_rate": Wording("Replacement rate", "of mean earnings", True),
    "contribution_rate": Wording("Contribution rate", "of earnings", True),
    "pensions_to_output": Wording("Cost of pensions", "of output", True),
    "old_age_ratio": Wording("Old-age ratio", "of those aged 20 to 64", True),
    "rebate": Wording("Rebate", f"{_FLOW} per household"),
    "transfer_wealth_share": Wording("Transfer wealth share", "of capital", True),
    "small_bequest_share": Wording("Share of small bequests", "of deaths", True),
    "mass_at_top": Wording("Share at the top of the wealth grid", "of households", True),
    "lost_at_top": Wording("Saving lost at the top of the wealth grid", "of output", True),
    "goods_market_gap": Wording("Goods market gap", "of output", True),
}
_OTHERS = {
    "investment": Wording("Investment", _FLOW),
    "gini": Wording("Wealth Gini", "from 0 to 1"),
    "top_10_share": Wording("Top 10% wealth share", "of wealth", True),
    "top_1_share": Wording("Top 1% wealth share", "of wealth", True),
    "share_at_limit": Wording("Share at the borrowing limit", "of households", True),
    "discount_rate": Wording("Discount rate", "a year", True),
    "bequest_luxury": Wording("Bequest luxury", "goods"),
}
# What a reader of a pension system looks at first.
HEADLINES = (
    *("capital", "output", "consumption", "interest_rate", "wage", "mean_earnings", "pension"),
    *("replacement_rate", "contribution_rate", "pensions_to_output", "old_age_ratio"),
)


def wording(name: str) -> Wording:
    if name.startswith(PAID):
        return Wording(f"Paid by {name.removeprefix(PAID)}", _FLOW)
    if name.startswith(COLLECTED):
        return Wording(f"Collected by {name.removeprefix(COLLECTED)}", _FLOW)
    return (MOMENTS | _OTHERS).get(name) or Wording(name.replace("_", " ").capitalize(), "")


def of_rules(names: Iterable[object]) -> list[str]:
    """Those of these names that say what a user's rule pays or collects."""
    return [str(name) for name in names if str(name).startswith((PAID, COLLECTED))]
