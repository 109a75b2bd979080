"""The names, units and meanings of the series in results."""

from collections.abc import Iterable

from olgjax.olg.parts.ledger import COLLECTED, PAID

FLOW = "goods per year"
AGGREGATES = {
    "capital": ("goods", "capital"),
    "output": (FLOW, "output, gross of depreciation"),
    "consumption": (FLOW, "consumption"),
    "interest_rate": ("1/year", "interest rate, net of depreciation"),
    "wage": (FLOW, "wage per unit of effective labour"),
    "pension": (FLOW, "pension per retiree"),
    "contribution_rate": ("1", "share of wages paid for pensions"),
    "rebate": (FLOW, "lump sum per household"),
}
POLICY = {
    "labour": ("effective workers", "total effective labour"),
    "mean_earnings": (FLOW, "gross earnings per household at work"),
    "replacement_rate": ("1", "mean pension over mean earnings"),
    "old_age_ratio": ("1", "households aged 65 and over, to those from 20 to 64"),
    "pensions_to_output": ("1", "all pensions over output"),
    "labour_tax": ("1", "rate of the tax on labour"),
    "consumption_tax": ("1", "rate of the tax on consumption"),
    "hours": ("1", "mean hours of those at work"),
    "capital_income_tax": ("1", "rate of the tax on capital income"),
    "tax_revenue": (FLOW, "all taxes, less what users' rules pay; before the rebate, and without contributions"),
    "spending": (FLOW, "government spending"),
    "debt": ("goods", "government debt; a fund is negative"),
    "debt_to_output": ("year", "debt over a year's output"),
}
POPULATION = {
    "population_growth": ("1/year", "growth of the number of households"),
    "migrants_wealth": (FLOW, "wealth that migrants bring, less what they take"),
}
RISK = {
    "safe_rate": ("1/year", "interest rate on the safe bond"),
    "spread": ("1/year", "interest rate between jumps, less the safe rate"),
    "equity_premium": ("1/year", "expected return on capital, jumps included, less the safe rate"),
    "sharpe_ratio": ("1", "equity premium over the standard deviation of a year's jumps"),
}
MARKETS = {
    "goods_market_gap": ("1", "output less consumption and investment, over output"),
    "lost_at_top": ("1", "saving past the top of the wealth grid, over output"),
    "bond_market_gap": ("1", "bonds held less the government's debt, over all wealth"),
}
INEQUALITY = {
    "gini": ("1", "Gini coefficient of wealth"),
    "top_10_share": ("1", "share of wealth held by the richest tenth"),
    "top_1_share": ("1", "share of wealth held by the richest hundredth"),
    "share_at_limit": ("1", "share of households at the borrowing limit"),
    "mass_at_top": ("1", "share of households at the top of the wealth grid"),
}
BY_AGE = {
    "wealth_by_age": ("goods", "mean wealth"),
    "consumption_by_age": (FLOW, "mean consumption"),
    "risky_share_by_age": ("1", "share of the cohort's wealth that is held in capital"),
}
RECORDS = AGGREGATES | INEQUALITY | POLICY | RISK | MARKETS | POPULATION | BY_AGE


def labels(units: str, meaning: str) -> dict[str, str]:
    return {"units": units, "long_name": meaning}


def records_among(given: Iterable[object]) -> dict[str, tuple[str, str]]:
    """The units and meaning of each of these names that is a record. Users' rules add records of their own."""
    names = list(map(str, given))
    found = {name: meaning for name, meaning in RECORDS.items() if name in names}
    for name in sorted(names, key=lambda name: name.removeprefix(PAID).removeprefix(COLLECTED)):
        for prefix, verb in ((PAID, "pays to"), (COLLECTED, "collects from")):
            if name.startswith(prefix):
                found[name] = (FLOW, f"what the rule {name.removeprefix(prefix)} {verb} households")
    return found
