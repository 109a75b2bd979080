"""The government's budget: taxes, spending, debt, and the instrument that closes it."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics.powers import power
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.ledger import COLLECTED, PAID, ByAge, Ledger, NoRule, Rule, transfers_at
from olgjax.olg.parts.pension import Pension

MOST_TAKEN = 0.98  # of earnings, of interest, or of the least income: no instrument that closes the budget takes more
SPREAD = "spread"  # among a date's markets, it is after the tax on capital income
HIGHEST_CONSUMPTION_TAX = 3.0
_LOWEST_CONSUMPTION_TAX = -0.9


class Taxes(eqx.Module):
    """Those on consumption and bequests also change what a household's wealth buys it."""

    labour: ArrayLike
    progressivity: ArrayLike | None  # None spares its powers
    capital_income: ArrayLike
    consumption: ArrayLike | None  # None spares the search for its revenue at every date
    bequests: ArrayLike

    def taxable(self, ledger: Ledger) -> ByAge:
        """y·(y/ȳ)^(-p), for the part of each cell at work. Households take home 1 - ζ - τ of it."""
        earnings = ledger.wage * ledger.labour
        if self.progressivity is None:
            return earnings
        relative = earnings / (jnp.maximum(1 - ledger.retired, 1e-9) * ledger.mean_earnings)
        return earnings * power(jnp.maximum(relative, 1e-9), jnp.negative(self.progressivity))


class PublicBudget(eqx.Module):
    spending: ArrayLike  # over output
    debt: ArrayLike  # over output, in the steady state
    closure: str = eqx.field(static=True)
    adjustment: ArrayLike | None  # with None, the budget balances at every date

    @property
    def closing_key(self) -> str:
        """The setting that is a result, since it closes the budget."""
        return "budget.spending" if self.closure == "spending" else f"taxes.{self.closure}"


class Anchors(eqx.Module):
    """The steady state's values that policy is tied to.

    On the path without risk of a population that changes, the wage, hours and the aim for debt `follow` that path.
    """

    wage: Scalar
    debt: Scalar
    instrument: Scalar  # that closes the budget
    base: Scalar  # what one unit of it raises
    shortfall: Scalar  # what it cannot raise, over output
    markets: dict[str, Scalar]
    follow: bool = eqx.field(static=True, default=False)


class Accounts(eqx.Module):
    """The economy at one date, after the government has acted. Tables are per household and year."""

    ledger: Ledger
    rates: dict[str, Scalar]  # of each instrument that may close the budget
    base: Scalar  # of the one that does
    return_on_wealth: Scalar  # after taxes
    take_home: ByAge  # earnings after contributions and taxes, at the ledger's hours
    transfers: ByAge  # from users' rules, at those hours
    benefits: ByAge  # the pension and the rebate
    inheritance: Float[Array, " age"]  # after tax
    revenue: Scalar  # of all taxes and rules, beside the pension's
    deficit: Scalar  # the change of debt, or else what the instrument cannot raise
    migrants_wealth: Scalar | float = 0.0  # what they bring a year
    spread: Scalar | None = None  # of the interest rate over the safe one, where a bond is traded

    @property
    def income(self) -> ByAge:
        """All but interest and inheritances."""
        return self.take_home + self.transfers + self.benefits


class Government(eqx.Module):
    pension: Pension
    taxes: Taxes
    budget: PublicBudget
    rules: tuple[Rule, ...]

    @property
    def taxes_consumption(self) -> bool:
        return self.taxes.consumption is not None or self.budget.closure == "consumption"

    @property
    def borrows(self) -> bool:
        """Whether debt moves, and so is part of the aggregate state."""
        return self.budget.adjustment is not None

    def transfers_at(self, ledger: Ledger, hours: ArrayLike) -> ByAge:
        """From all users' rules, to a household in each cell that works these hours."""
        return sum((transfers_at(rule, ledger, hours) for rule in self.rules), jnp.zeros_like(ledger.mass))

    def payments(self, ledger: Ledger, hours: ByAge | None) -> dict[str, Scalar]:
        """What each of the user's rules pays and collects, by its class, at each cell's mean hours if they vary."""
        found, names = {}, [type(rule).__name__ for rule in self.rules]
        for index, (rule, name) in enumerate(zip(self.rules, names, strict=True)):
            if isinstance(rule, NoRule):
                continue
            name += f"_{names[: index + 1].count(name)}" if name in names[:index] else ""
            transfers = jnp.asarray(rule.transfers(ledger)) if hours is None else transfers_at(rule, ledger, hours)
            on_wealth = ledger._wealth * rule.wealth_tax(ledger)
            found[PAID + name] = ledger.total(jnp.maximum(transfers, 0.0)) + jnp.maximum(-on_wealth, 0.0)
            found[COLLECTED + name] = ledger.total(jnp.maximum(-transfers, 0.0)) + jnp.maximum(on_wealth, 0.0)
        return found

    def accounts(
        self,
        ledger: Ledger,
        estates: Float[Array, " age"],
        markets: Mapping[str, Scalar],
        growth: Scalar,
        anchors: Anchors | None,
    ) -> Accounts:
        """Given inheritances before tax, the date's markets, and the growth of population and productivity together.

        Without `anchors` the date is a steady state, and debt keeps its level.
        """
        taxes, closure, zero = self.taxes, self.budget.closure, jnp.zeros_like(ledger.wage)
        earnings, taxable, wealth = ledger.wage * ledger.labour, taxes.taxable(ledger), ledger._wealth
        contribution_rate, pensions = self.pension.rate_paid(ledger), self.pension.benefits(ledger) * ledger.retired
        transfers = sum((rule.transfers(ledger) for rule in self.rules), jnp.zeros_like(earnings))
        wealth_tax = sum((rule.wealth_tax(ledger) for rule in self.rules), zero)
        inheritance = estates * (1 - taxes.bequests)

        # Each instrument raises its rate times its base.
        rates = {
            "labour": zero + taxes.labour,
            "consumption": zero if taxes.consumption is None else zero + taxes.consumption,
            "capital_income": zero + taxes.capital_income,
            "spending": zero + self.budget.spending,
            "rebate": zero,
        } | {closure: zero}
        bases = {
            "labour": ledger.total(taxable),
            "consumption": markets.get("consumption", zero),
            "capital_income": ledger.interest_rate * wealth,
            "spending": -ledger.output,
            "rebate": -ledger.total(1.0),
        }
        others = (1 - contribution_rate) * (earnings - taxable) - transfers + taxes.bequests * estates[:, None]
        other_revenue = ledger.total(others) + wealth_tax * wealth + markets.get("withheld", zero)
        # The government saves the spread on its debt, and loses the tax on it.
        spread = markets.get(SPREAD)
        needed = (ledger.interest_rate - growth) * ledger.debt - other_revenue
        needed -= sum(rates[name] * bases[name] for name in rates)
        needed -= 0.0 if spread is None else spread * ledger.debt

        if anchors is None or self.budget.adjustment is None:
            wanted = needed / bases[closure]
        else:
            aim = self.budget.debt * ledger.output if anchors.follow else anchors.debt
            wanted = anchors.instrument + self.budget.adjustment * (ledger.debt - aim) / anchors.base

        def take_home(labour_tax: Scalar) -> ByAge:
            return (1 - contribution_rate - labour_tax) * taxable

        least_income = jnp.min(take_home(rates["labour"]) + transfers + pensions + inheritance[:, None])
        limits: dict[str, tuple[Any, Any]] = {
            "labour": (None, MOST_TAKEN - contribution_rate),
            "consumption": (_LOWEST_CONSUMPTION_TAX, HIGHEST_CONSUMPTION_TAX),
            # A shock may leave so little interest that only a higher rate balances the budget.
            "capital_income": (None, MOST_TAKEN if anchors is None or self.borrows else None),
            "spending": (0.0, None),
            "rebate": (-MOST_TAKEN * jnp.maximum(least_income, 0.0), None),
        }
        low, high = limits[closure]
        rate = wanted if low is None else jnp.where(wanted < low, low, wanted)  # `clip` would halve a slope at a limit
        rates[closure] = rate if high is None else jnp.where(rate > high, high, rate)
        if spread is not None:
            spread = spread / (1 - rates["capital_income"])
            other_revenue -= rates["capital_income"] * spread * ledger.debt
        return Accounts(
            ledger=ledger,
            rates=rates,
            base=ledger.total(earnings) if closure == "labour" else bases[closure],
            return_on_wealth=ledger.interest_rate * (1 - rates["capital_income"]) - wealth_tax,
            take_home=take_home(rates["labour"]),
            transfers=jnp.asarray(transfers),
            benefits=pensions + rates["rebate"],
            inheritance=inheritance,
            revenue=other_revenue
            + sum(rates[name] * bases[name] for name in ("labour", "consumption", "capital_income")),
            deficit=needed - rates[closure] * bases[closure],
            spread=spread,
        )
