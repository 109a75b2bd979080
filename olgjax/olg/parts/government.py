"""The government: rules that move income between households, and balance their budgets at every date."""

import abc
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.olg.parts.firm import Scalar

ByAge = Float[Array, "age income"]
Probabilities = Float[Array, " state"]
PAID, COLLECTED = "paid_by_", "collected_by_"  # before a rule's name, in results


class Ledger(eqx.Module):
    """The economy at one date, before the government acts. Its tables have the axes (age cell, income state).

    Attributes:
        age: the cell's midpoint.
        mass: its households.
        labour: each one's effective labour.
        retired: the share of their age cell that they spend in retirement.
        income_level: their income state's level over the mean level. Retirees keep their last.
        wage: today's, per unit of effective labour. `interest_rate`, `capital` and `output` are today's too.
        steady_wage: the wage in the steady state.
    """

    age: ByAge
    mass: ByAge
    labour: ByAge
    retired: ByAge
    income_level: ByAge
    wage: Scalar
    steady_wage: Scalar
    interest_rate: Scalar
    capital: Scalar
    output: Scalar
    _probabilities: Probabilities  # of each shock state: one is certain, except in a steady state
    _shock_shares: Probabilities

    def total(self, per_household: ArrayLike) -> Scalar:
        """The sum over all households."""
        return jnp.sum(self.mass * per_household)

    def in_state(self, by_shock_state: ArrayLike) -> Scalar:
        """The entry of a list for the current shock state. In a steady state it is the stationary mean."""
        return jnp.sum(self._probabilities * jnp.asarray(by_shock_state))

    @property
    def mean_earnings(self) -> Scalar:
        """Of those at work, before contributions and taxes."""
        return self.wage * self.total(self.labour) / self.total(1 - self.retired)


class Rule(eqx.Module):
    """One of the government's programmes. Its fields are its parameters: numbers, or lists of numbers.

    What a rule collects and does not pay out is rebated to all households alike, and a deficit is charged to them in
    the same way. So every rule balances its budget at every date.
    """

    @abc.abstractmethod
    def transfers(self, ledger: Ledger) -> ArrayLike:
        """What each household receives a year, less what it pays: a table like the ledger's."""

    def wealth_tax(self, ledger: Ledger) -> ArrayLike:
        """The share of its wealth that each household pays a year: one number."""
        return 0.0


class Pension(Rule):
    """Pay as you go. Workers all pay the one rate on wages that covers today's benefits."""

    retirement_age: ArrayLike
    contribution_rate: ArrayLike  # one, or one for each shock state
    defined_benefit: ArrayLike  # the weight on a benefit that no shock moves
    replacement_rate: ArrayLike | None
    earnings_link: ArrayLike
    income_floor: ArrayLike

    def benefits(self, ledger: Ledger) -> ByAge:
        """For a year in retirement."""
        labour, retirees = ledger.total(ledger.labour), ledger.total(ledger.retired)
        contributed = ledger.in_state(self.contribution_rate) * ledger.wage / retirees
        if self.replacement_rate is None:
            promised = jnp.sum(ledger._shock_shares * self.contribution_rate) * ledger.steady_wage / retirees
        else:
            promised = ledger.steady_wage * self.replacement_rate / ledger.total(1 - ledger.retired)
        mean = labour * (contributed + (promised - contributed) * self.defined_benefit)
        return jnp.maximum(mean * (1 + (ledger.income_level - 1) * self.earnings_link), ledger.wage * self.income_floor)

    def mean_benefit(self, ledger: Ledger) -> Scalar:
        return self.cost(ledger) / ledger.total(ledger.retired)

    def cost(self, ledger: Ledger) -> Scalar:
        return ledger.total(self.benefits(ledger) * ledger.retired)

    def rate_paid(self, ledger: Ledger) -> Scalar:
        return self.cost(ledger) / (ledger.wage * ledger.total(ledger.labour))

    def transfers(self, ledger: Ledger) -> ByAge:
        return self.benefits(ledger) * ledger.retired - self.rate_paid(ledger) * ledger.wage * ledger.labour


class Taxes(Rule):
    """Flat rates. Those on consumption and bequests also change what a household's wealth buys it."""

    labour: ArrayLike
    capital_income: ArrayLike
    consumption: ArrayLike | None  # None spares the search for its revenue at every date
    bequests: ArrayLike

    def transfers(self, ledger: Ledger) -> ByAge:
        return -ledger.wage * ledger.labour * self.labour

    def wealth_tax(self, ledger: Ledger) -> Scalar:
        return ledger.interest_rate * self.capital_income


class Accounts(eqx.Module):
    """The economy at one date, after the government has acted. Flows are per household and year."""

    ledger: Ledger
    return_on_wealth: Scalar  # after taxes
    earnings: ByAge  # wages, what the rules pay and take, and the rebate
    inheritance: Float[Array, " age"]  # after tax
    rebate: Scalar


class Government(eqx.Module):
    pension: Pension
    taxes: Taxes
    rules: tuple[Rule, ...]

    @property
    def price(self) -> Scalar:
        """Of consumption, with its tax."""
        return jnp.asarray(1.0 if self.taxes.consumption is None else 1 + self.taxes.consumption)

    def payments(self, ledger: Ledger) -> dict[str, Scalar]:
        """What each of the user's rules pays to households and collects from them, under the name of its class."""
        found, names = {}, [type(rule).__name__ for rule in self.rules]
        for index, (rule, name) in enumerate(zip(self.rules, names, strict=True)):
            name += f"_{names[: index + 1].count(name)}" if name in names[:index] else ""
            transfers, on_wealth = jnp.asarray(rule.transfers(ledger)), ledger.capital * rule.wealth_tax(ledger)
            found[PAID + name] = ledger.total(jnp.maximum(transfers, 0.0)) + jnp.maximum(-on_wealth, 0.0)
            found[COLLECTED + name] = ledger.total(jnp.maximum(-transfers, 0.0)) + jnp.maximum(on_wealth, 0.0)
        return found

    def accounts(self, ledger: Ledger, inheritance: Float[Array, " age"], markets: Mapping[str, Scalar]) -> Accounts:
        """Apply every rule, given inheritances before tax and the unknowns of the date's markets."""
        rules = (self.pension, self.taxes, *self.rules)
        transfers = sum(rule.transfers(ledger) for rule in rules)
        wealth_tax = sum(rule.wealth_tax(ledger) for rule in rules)
        levied = inheritance * self.taxes.bequests
        revenue = ledger.capital * wealth_tax + ledger.total(levied[:, None])
        if self.taxes.consumption is not None:
            revenue += self.taxes.consumption * markets["consumption"]
        rebate = (revenue - ledger.total(transfers)) / ledger.total(1.0)
        earnings = ledger.wage * ledger.labour + transfers + rebate
        return Accounts(ledger, ledger.interest_rate - wealth_tax, earnings, inheritance - levied, rebate)
